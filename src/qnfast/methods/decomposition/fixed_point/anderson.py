"""Anderson mixing of depth two, with damping for the designs that oscillate. Each lane has its own history."""

from typing import NamedTuple

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, where
from ....kernels.rows import filled, row_count
from ..equations import is_follower
from ..paper.workspace import Workspace
from .convergence import residual_of, weight_of

_DAMPING_FACTOR, _RECOVERY = 0.8, 1.05
_LEAST_DAMPING = 0.25
_REGULARISATION = 1 + 1e-10
# How far mixing may move a delay from the plain step, in clearance times of its source.
_LARGEST_CUT, _LARGEST_RISE = 0.3, 0.5


class Mixture(NamedTuple):
    imbalance: Lanes
    recent: Lanes  # the coefficients of the last two steps
    earlier: Lanes


@inlined
def fit_mixture(space: Workspace, turn: int) -> Mixture:
    """Record this round, and find the mixture of the last three with the least residual. `turn` alternates 0 and 1.

    It leaves the damped step in each arc's next_delay.
    """
    progress = space.progress[0]
    damping = progress.damping
    imbalance = square = recent_square = cross = recent_fit = recent_advance = earlier_advance = filled(progress, 0.0)
    for index in range(row_count(space.arcs)):
        arc = space.arcs[index]
        residual = residual_of(space, arc)
        arc.next_delay = relaxed = fma(damping, arc.next_delay - arc.delay, arc.delay)
        imbalance += magnitude(residual)
        if is_follower(space, index):
            continue
        last, before = space.history[2 * index + turn], space.history[2 * index + 1 - turn]
        recent = residual - last.residual
        cross = fma(recent, last.residual - before.residual, cross)
        before.residual = residual
        direction = residual * weight_of(space, arc)
        recent_advance = fma(relaxed - last.relaxed, direction, recent_advance)
        earlier_advance = fma(last.relaxed - before.relaxed, direction, earlier_advance)
        square = fma(residual, residual, square)
        recent_square = fma(recent, recent, recent_square)
        recent_fit = fma(recent, residual, recent_fit)
    # The last round's recent step is this round's earlier one.
    earlier_square, earlier_fit = progress.recent_square, progress.recent_fit + cross
    progress.recent_square, progress.recent_fit = recent_square, recent_fit

    # The first round starts too far away to be worth mixing, and older rows belong to the lane's previous design.
    has_recent, has_earlier = progress.rounds > 2.0, progress.rounds > 3.0
    recent_square *= _REGULARISATION
    earlier_square = where(has_earlier, earlier_square * _REGULARISATION, 1.0)
    cross, earlier_fit = where(has_earlier, cross, 0.0), where(has_earlier, earlier_fit, 0.0)
    determinant = recent_square * earlier_square - cross * cross
    recent = (recent_fit * earlier_square - earlier_fit * cross) / determinant
    earlier = (earlier_fit * recent_square - recent_fit * cross) / determinant
    # While congestion creeps along a line the residual grows, and mixing would undo that progress. Repeating the
    # last step on top of the new one instead takes the square root of the rounds.
    advances = fma(recent, recent_advance, earlier * earlier_advance) < damping * square
    trusted = has_recent & advances & (determinant > 0.0)
    creeps = has_recent & (recent_advance > 0.0) & (recent_fit < 0.3 * square)

    oscillates = (progress.rounds > 1.0) & (recent_fit > square) & (square > 0.5 * progress.last_square)
    damping = where(oscillates, damping * _DAMPING_FACTOR, damping * _RECOVERY)
    progress.damping, progress.last_square = at_most(at_least(damping, _LEAST_DAMPING), 1.0), square
    return Mixture(imbalance, where(trusted, recent, where(creeps, -1.0, 0.0)), where(trusted, earlier, 0.0))


@inlined
def apply_mixture(space: Workspace, turn: int, mixture: Mixture) -> None:
    """Set the delays for the next round. A lane that has just taken a new design starts from none."""
    started = space.progress[0].rounds > 0.0
    for index in range(row_count(space.arcs)):
        arc = space.arcs[index]
        last, before = space.history[2 * index + turn], space.history[2 * index + 1 - turn]
        relaxed = arc.next_delay
        correction = fma(mixture.recent, last.relaxed - relaxed, mixture.earlier * (before.relaxed - last.relaxed))
        before.relaxed = relaxed
        reach = space.stations[arc.source].clearance_time
        correction = at_most(at_least(correction, -_LARGEST_CUT * reach), _LARGEST_RISE * reach)
        arc.delay = where(started, at_least(relaxed + correction, 0.0), 0.0)
