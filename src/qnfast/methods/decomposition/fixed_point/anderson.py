"""Anderson mixing of depth two, with damping for the designs that oscillate. Each lane has its own history."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, where
from ....kernels.rows import by_precision, filled, row_count
from ..equations import is_follower
from ..paper.workspace import Workspace
from .convergence import residual_of, weight_of

_DAMPING_FACTOR, _RECOVERY = 0.8, 1.05
_LEAST_DAMPING = 0.25
_REGULARISATION, _SINGLE_REGULARISATION = 1 + 1e-10, 1 + 1e-5
# How far mixing may move a delay from the plain step, in clearance times of its source.
_LARGEST_CUT, _LARGEST_RISE = 0.3, 0.5


class Mixture(NamedTuple):
    imbalance: Lanes
    recent: Lanes  # the coefficients of the last two steps
    earlier: Lanes
    damping: Lanes


@inlined
def _record_residuals(space: Workspace, turn: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The imbalance; and the residual's latest change times itself, the change before, and the residual."""
    imbalance = square = cross = fit = filled(space.arcs, 0.0)
    for index in range(row_count(space.arcs)):
        residual = residual_of(space, space.arcs[index])
        imbalance += magnitude(residual)
        if not is_follower(space, index):
            last, before = space.history[2 * index + turn], space.history[2 * index + 1 - turn]
            change = residual - last.residual
            cross = fma(change, last.residual - before.residual, cross)
            square, fit, before.residual = fma(change, change, square), fma(change, residual, fit), residual
    return imbalance, square, cross, fit


@inlined
def fit_mixture(space: Workspace, turn: int) -> Mixture:
    """Record this round, and find the mixture of the last three with the least residual. `turn` alternates 0 and 1."""
    progress = space.progress[0]
    imbalance, recent_square, cross, recent_fit = _record_residuals(space, turn)
    regularisation = by_precision(progress, _REGULARISATION, _SINGLE_REGULARISATION)
    # The first round starts too far away to be worth mixing, and older rows belong to the lane's previous design.
    has_recent, has_earlier = progress.rounds > 2.0, progress.rounds > 3.0
    # The last round's recent step is this round's earlier one.
    earlier_square = where(has_earlier, progress.recent_square * regularisation, 1.0)
    cross, earlier_fit = where(has_earlier, cross, 0.0), where(has_earlier, progress.recent_fit + cross, 0.0)
    progress.recent_square, progress.recent_fit = recent_square, recent_fit
    recent_square *= regularisation
    determinant = recent_square * earlier_square - cross * cross
    recent = (recent_fit * earlier_square - earlier_fit * cross) / determinant
    earlier = (earlier_fit * recent_square - recent_fit * cross) / determinant
    is_solved = has_recent & (determinant > 0.0)
    return Mixture(imbalance, where(is_solved, recent, 0.0), where(is_solved, earlier, 0.0), progress.damping)


@inlined
def guard_mixture(space: Workspace, turn: int, mixture: Mixture) -> Mixture:
    """For heavy load: damp the lanes that swing, and keep a mixture from going back on the step."""
    progress = space.progress[0]
    damping, recent_fit = progress.damping, progress.recent_fit
    square = recent_advance = earlier_advance = filled(progress, 0.0)
    for index in range(row_count(space.arcs)):
        if not is_follower(space, index):
            arc = space.arcs[index]
            relaxed = fma(damping, arc.next_delay - arc.delay, arc.delay)
            last, before = space.history[2 * index + turn], space.history[2 * index + 1 - turn]
            residual = before.residual  # which this round has just replaced
            direction, square = residual * weight_of(space, arc), fma(residual, residual, square)
            recent_advance = fma(relaxed - last.relaxed, direction, recent_advance)
            earlier_advance = fma(last.relaxed - before.relaxed, direction, earlier_advance)
    # While congestion creeps along a line the residual grows, and mixing would undo that progress. Repeating the
    # last step on top of the new one instead takes the square root of the rounds.
    advances = fma(mixture.recent, recent_advance, mixture.earlier * earlier_advance) < damping * square
    creeps = (recent_advance > 0.0) & (recent_fit < 0.3 * square)
    oscillates = (progress.rounds > 1.0) & (recent_fit > square) & (square > 0.5 * progress.last_square)
    damping = where(oscillates, damping * _DAMPING_FACTOR, damping * _RECOVERY)
    progress.damping, progress.last_square = at_most(at_least(damping, _LEAST_DAMPING), 1.0), square
    recent = where(advances, mixture.recent, where(creeps & (progress.rounds > 2.0), -1.0, 0.0))
    return Mixture(mixture.imbalance, recent, where(advances, mixture.earlier, 0.0), mixture.damping)


@inlined
def apply_mixture(space: Workspace, turn: int, mixture: Mixture, is_guarded: bool) -> None:
    """Set the delays for the next round. A lane that has just taken a new design starts from none."""
    ceiling = where(space.progress[0].rounds > 0.0, np.inf, 0.0)
    for index in range(row_count(space.arcs)):
        arc = space.arcs[index]
        last, before = space.history[2 * index + turn], space.history[2 * index + 1 - turn]
        relaxed = fma(mixture.damping, arc.next_delay - arc.delay, arc.delay) if is_guarded else arc.next_delay
        mixed = fma(mixture.earlier, before.relaxed - last.relaxed, relaxed)
        mixed, before.relaxed = fma(mixture.recent, last.relaxed - relaxed, mixed), relaxed
        if is_guarded:
            reach = space.stations[arc.source].clearance_time
            mixed = at_most(at_least(mixed, fma(-_LARGEST_CUT, reach, relaxed)), fma(_LARGEST_RISE, reach, relaxed))
        arc.delay = at_most(at_least(mixed, 0.0), ceiling)
