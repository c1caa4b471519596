"""The safeguard's strategy in a network with loops, whose fixed point may repel every round near it."""

import numpy as np

from ....kernels.jit import allocating, int64, step
from ....model.graph import Floats
from ..real.gridlock import is_gridlocked
from ..real.workspace import RealWorkspace, weaken_loops
from .attempts import persist, try_again
from .convergence import Limits
from .newton import Vectors, copy, correct, may_go_on
from .path import allocate_path, follow_path

_SOFTNESS = (300.0, 30.0, 3000.0, 3.0)  # of one path after another
# A path's slopes cost a round for each unknown. From the first number it goes second, and from the next it is left out.
_MANY_UNKNOWNS, _TOO_MANY_UNKNOWNS = 400, 1500
_MOST_LOCKS = 6
_FIRST_STRIDE, _LEAST_STRIDE = 0.25, 1e-4
_STEPS = 25


@step
def _close_loops_gradually(space: RealWorkspace, vectors: Vectors, limits: Limits, saved: Floats) -> bool:
    """Follow the fixed point from the network without loops. `saved` must be all 0."""
    copy(saved, vectors.position)
    weaken_loops(space, 0.0)
    strength, stride = 0.0, _FIRST_STRIDE
    persist(space, vectors, limits)
    while strength < 1.0 and may_go_on(space, limits):
        copy(vectors.position, saved)
        weaken_loops(space, min(strength + stride, 1.0))
        if stride < _LEAST_STRIDE:  # it folds back, so let the rounds find where it goes on
            is_solved = persist(space, vectors, limits)
        else:
            is_solved = correct(space, vectors, limits, int64(_STEPS))
        if is_solved:
            strength, stride = strength + stride, max(2.0 * stride, 0.01)
        else:
            stride *= 0.25
            copy(saved, vectors.position)
    weaken_loops(space, 1.0)
    return strength >= 1.0


@allocating
def persist_in_loops(space: RealWorkspace, vectors: Vectors, limits: Limits) -> bool:
    """Fresh starts take turns with attempts from where they got stuck. It gives up early only on gridlock."""
    unknowns, turn, locks = len(vectors.position), 0, 0
    if not space.has_loops:
        # Their results depend, to the tolerance, on starting afresh.
        copy(np.zeros(unknowns), vectors.position)
        return persist(space, vectors, limits)
    has_path = unknowns < _TOO_MANY_UNKNOWNS
    memory = allocate_path(unknowns * has_path)
    while may_go_on(space, limits) and locks < _MOST_LOCKS:
        # A start that leads nowhere must leave some rounds for the next.
        kept = (limits.max_rounds - int(space.progress[0].rounds)) // 8
        share = Limits(limits.tol, limits.max_rounds - kept, limits.stop)
        if turn == 1 and unknowns >= _MANY_UNKNOWNS:
            is_solved = _close_loops_gradually(space, vectors, share, np.zeros(unknowns))
        elif turn % 2 and has_path:
            is_solved = follow_path(space, vectors, share, memory, _SOFTNESS[turn // 2 % len(_SOFTNESS)])
        else:
            is_solved = try_again(space, vectors, limits, turn // 2)
        if is_solved and not is_gridlocked(space, int64(0)):
            return True
        turn, locks = turn + 1, locks + is_solved
    return False
