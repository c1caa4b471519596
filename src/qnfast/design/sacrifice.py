"""Says so when a design meets its limits by turning units away."""

import numpy as np

from ..errors import ModelError, warn
from ..methods.registry import DEFAULT
from ..model.graph import Integers
from ..model.space import Space
from ..results.solution import Solution
from ..solving.many import make_request, solve_designs, solve_many
from .problem import Problem, Quantity

_GUARDS = {("loss_fraction", -1), ("loss_rate", -1), ("throughput", 1)}  # measures, and the ways that are wanted
_MANY_MORE, _LEAST_GAP = 2.0, 0.02
_OTHER_CHOICES = 32


def what_is_given_up(space: Space, problem: Problem, design: Integers, solution: Solution) -> tuple[str, ...]:
    """One remark, which is also a warning; or none. Designs are compared by their estimates, like with like."""
    aims = {(quantity.measure, sign) for quantity, _, sign in problem.constraints}
    aims |= {(problem.objective.measure, -problem.sign)} if isinstance(problem.objective, Quantity) else set()
    if not aims or aims & _GUARDS or not solution.loss_fraction > _LEAST_GAP:
        return ()
    others = space.as_sweep(np.vstack([design, space.scattered(np.random.default_rng(0), _OTHER_CHOICES)]))
    try:
        others.check_all()
    except ModelError:
        others = space.as_sweep(design[None])
    request = make_request(space.network, "loss_fraction", DEFAULT.name)
    losses = solve_designs(others, request, 1, False).loss_fraction
    as_given, least = solve_many(space.network, measures="loss_fraction").loss_fraction[0], np.fmin.reduce(losses)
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
