"""Newton's method in turn with relaxed rounds, for as long as the limits allow."""

from ....kernels.jit import int64, step
from ..equations import AnyWorkspace
from .convergence import Limits, allowed_imbalance
from .newton import Vectors, continuation, correct, evaluate, may_go_on
from .relaxation import relaxed_round

_STEPS = 50
_WARM_STEPS = 12  # of plain Newton, for a design that starts from a neighbour's fixed point
_SHARES = (0.3, 0.06, 0.015)
_RELAXED_TIME = 120.0  # rounds times their share
_ROUNDS_PER_CHECK = 20


@step
def _has_converged(space: AnyWorkspace, vectors: Vectors, limits: Limits) -> bool:
    return evaluate(space, vectors.position, vectors.drift) <= allowed_imbalance(space, limits.tol)


@step
def try_again(space: AnyWorkspace, vectors: Vectors, limits: Limits, attempt: int) -> bool:
    """Continuation, and then relaxed rounds. Later attempts are longer, and take turns at several strengths."""
    if _has_converged(space, vectors, limits) or continuation(space, vectors, limits, _STEPS * (attempt + 1)):
        return True
    share = _SHARES[attempt % len(_SHARES)]
    for count in range(int(_RELAXED_TIME / share)):
        if not may_go_on(space, limits):
            return False
        if count % _ROUNDS_PER_CHECK == 0 and _has_converged(space, vectors, limits):
            return True
        relaxed_round(space, vectors.position, share)
    return False


@step
def persist(space: AnyWorkspace, vectors: Vectors, limits: Limits) -> bool:
    if len(vectors.band) and space.progress[0].rounds == 0.0 and correct(space, vectors, limits, int64(_WARM_STEPS)):
        return True
    attempt = 0
    while may_go_on(space, limits):
        if try_again(space, vectors, limits, attempt):
            return True
        attempt += 1
    return False
