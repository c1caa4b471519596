"""Says so when a design meets its limits by turning units away."""

import numpy as np

from ..errors import ModelError, warn
from ..methods.protocol import Request
from ..methods.registry import DEFAULT
from ..methods.watch import Watch
from ..model.designs import ArrayDesigns, Designs
from ..model.graph import Floats, Integers
from ..model.network import core_of
from ..model.space import Space
from ..model.span import Span
from ..results.solution import Solution
from ..solving.blocks import solve_blocks
from .problem import Problem, Quantity

_GUARDS = {("loss_fraction", -1), ("loss_rate", -1), ("throughput", 1)}  # measures, and the ways that are wanted
_MANY_MORE, _LEAST_GAP = 2.0, 0.02
_OTHER_CHOICES = 32


def _estimated_losses(designs: Designs, span: Span) -> Floats:
    from ..methods.pooling import guide

    prepared = guide.prepare(designs, Request(DEFAULT.name, ("loss_fraction",), span=span), watch := Watch())
    return np.concatenate([block.values["loss_fraction"] for _, block in solve_blocks(designs, prepared, watch, 1)])


def what_is_given_up(space: Space, problem: Problem, design: Integers, solution: Solution) -> tuple[str, ...]:
    """One remark, which is also a warning; or none. Designs are compared by their estimates, like with like."""
    aims = {(quantity.measure, sign) for quantity, _, sign in problem.constraints}
    aims |= {(problem.objective.measure, -problem.sign)} if isinstance(problem.objective, Quantity) else set()
    # A class that is not limited may still be given up for the others.
    names = core_of(space.network).layout.classes.names
    are_guarded = [any((f"{name}.{measure}", way) in aims for measure, way in _GUARDS) for name in names]
    is_lost = [getattr(solution, f"{name}.loss_fraction") > _LEAST_GAP for name in names]
    is_guarded = aims & _GUARDS or (names and all(guarded or not lost for guarded, lost in zip(are_guarded, is_lost)))
    if not aims or is_guarded or not solution.loss_fraction > _LEAST_GAP:
        return ()
    others = space.as_sweep(np.vstack([design, space.scattered(np.random.default_rng(0), _OTHER_CHOICES)]))
    try:
        others.check_all()
    except ModelError:
        others = space.as_sweep(design[None])
    losses = _estimated_losses(others, solution.span)
    as_given, least = _estimated_losses(ArrayDesigns(space.network, [], 1), solution.span)[0], np.fmin.reduce(losses)
    chosen = solution.loss_fraction if np.isnan(losses[0]) else losses[0]
    references = [
        f"{f'about {loss:.1%}' if loss >= 0.001 else 'under 0.1%'} {words}"
        for words, loss in (("in the model as given", as_given), ("with another choice", least))
        if chosen > max(_MANY_MORE * loss, loss + _LEAST_GAP)
    ]
    if not references:
        return ()
    remark = (
        f"This design does well by turning away {solution.loss_fraction:.0%} of the units, against "
        f"{' and '.join(references)}. Limit loss_fraction too, or give the units room to wait."
    )
    warn(remark)
    return (remark,)
