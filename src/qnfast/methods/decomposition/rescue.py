"""The safeguard, for designs that the fast path leaves."""

import math

import numpy as np

from ...kernels.jit import by_first_argument, int64, kernel, step
from ...kernels.rows import keep_alive, row_count
from ...model.graph import Floats, Graph
from .convergence import Limits, Outcome, allowed_imbalance, record
from .equations import allocate, half_band, load_design
from .inputs import Inputs
from .newton import Vectors, continuation, correct, evaluate, may_go_on
from .real.workspace import RealWorkspace, weaken_loops
from .relaxation import relaxed_round
from .workspace import Workspace

_LARGEST_BASIS = 400
_STEPS = 50
_WARM_STEPS = 12  # of plain Newton, for a design that starts from a neighbour's fixed point
_SHARES = (0.3, 0.06, 0.015)
_RELAXED_TIME = 120.0  # rounds times their share
_ROUNDS_PER_CHECK = 20
_FIRST_STRIDE, _LEAST_STRIDE = 0.25, 1e-4


@step
def _has_converged(space: Workspace, vectors: Vectors, limits: Limits) -> bool:
    return evaluate(space, vectors.position, vectors.drift) <= allowed_imbalance(space, limits.tol)


@step
def _attempt(space: Workspace, vectors: Vectors, limits: Limits, attempt: int) -> bool:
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
def _persist(space: Workspace, vectors: Vectors, limits: Limits, saved: Floats) -> bool:
    if len(vectors.band) and space.progress[0].rounds == 0.0 and correct(space, vectors, limits, int64(_WARM_STEPS)):
        return True
    attempt = 0
    while may_go_on(space, limits):
        if _attempt(space, vectors, limits, attempt):
            return True
        attempt += 1
    return False


@step
def _copy(values: Floats, into: Floats) -> None:
    for index in range(len(values)):
        into[index] = values[index]


@step
def _close_loops_gradually(space: RealWorkspace, vectors: Vectors, limits: Limits, saved: Floats) -> bool:
    """Far from the fixed point a loop can run away to gridlock, so follow that point from the network without loops."""
    _copy(saved, vectors.position)
    if not space.has_loops:
        return _persist(space, vectors, limits, saved)  # type: ignore[arg-type]
    weaken_loops(space, 0.0)
    if not _persist(space, vectors, limits, saved):  # type: ignore[arg-type]
        return False
    strength, stride = 0.0, _FIRST_STRIDE
    while strength < 1.0 and may_go_on(space, limits):  # type: ignore[arg-type]
        _copy(vectors.position, saved)
        weaken_loops(space, min(strength + stride, 1.0))
        if stride < _LEAST_STRIDE:  # the path folds back, so let the rounds find where it goes on
            is_solved = _persist(space, vectors, limits, saved)  # type: ignore[arg-type]
        else:
            is_solved = correct(space, vectors, limits, int64(_STEPS // 2))  # type: ignore[arg-type]
        if is_solved:
            strength, stride = strength + stride, max(2.0 * stride, 0.01)
        else:
            stride *= 0.25
            _copy(saved, vectors.position)
    return strength >= 1.0


_safeguard = by_first_argument({Workspace: _persist, RealWorkspace: _close_loops_gradually})


@kernel
def rescue(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome, design: int) -> None:
    """Take one design on from where the fast path left it."""
    space, memory = allocate(inputs, graph, 0.0)
    load_design(space, graph, inputs, design, 0, False)
    arcs = row_count(space.arcs)
    half = half_band(space)
    size, band = min(arcs, _LARGEST_BASIS) * (half == 0), np.empty((2 * arcs * (half > 0), 3 * half + 2))
    store = np.zeros((size + 7, arcs))
    small = np.zeros((size + 3, size + 1))
    vectors = Vectors(store[0], store[1], store[2], store[3], store[4], store[6:], small[3:], small[:3], band)
    for index in range(arcs):
        start = math.log1p(outcome.delay[design, index] / space.stations[space.arcs[index].source].service_time)
        vectors.position[index] = start if start < math.inf else 0.0
    progress = space.progress[0]
    progress.rounds = outcome.rounds[design]
    record(outcome, design, _safeguard(space, vectors, limits, store[5]), progress)
    outcome.rounds[design] = int(progress.rounds)
    for index in range(arcs):
        outcome.delay[design, index] = space.arcs[index].delay
    keep_alive(memory)
