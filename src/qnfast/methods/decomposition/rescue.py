"""The safeguard, for designs that the fast path leaves."""

import math

import numpy as np

from ...kernels.jit import allocating, by_first_argument, int64, kernel, step
from ...kernels.rows import keep_alive, row_count
from ...model.graph import Graph
from .convergence import Limits, Outcome, allowed_imbalance, record
from .equations import allocate, half_band, is_gridlocked, load_design
from .inputs import Inputs
from .newton import Vectors, continuation, correct, evaluate, may_go_on
from .path import allocate_path, follow_path
from .real.workspace import RealWorkspace
from .relaxation import relaxed_round
from .workspace import Workspace

_LARGEST_BASIS = 400
_STEPS = 50
_WARM_STEPS = 12  # of plain Newton, for a design that starts from a neighbour's fixed point
_SHARES = (0.3, 0.06, 0.015)
_RELAXED_TIME = 120.0  # rounds times their share
_ROUNDS_PER_CHECK = 20
_SOFTNESS = (300.0, 30.0, 3000.0, 3.0)
_MOST_UNKNOWNS_ON_A_PATH = 1500  # with more, the rounds allowed are too few for its slopes
_MOST_LOCKS = 6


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
def _persist(space: Workspace, vectors: Vectors, limits: Limits) -> bool:
    if len(vectors.band) and space.progress[0].rounds == 0.0 and correct(space, vectors, limits, int64(_WARM_STEPS)):
        return True
    attempt = 0
    while may_go_on(space, limits):
        if _attempt(space, vectors, limits, attempt):
            return True
        attempt += 1
    return False


@allocating
def _persist_in_loops(space: Workspace, vectors: Vectors, limits: Limits) -> bool:
    """Attempts take turns with paths, and go on from where a path got stuck. Rounds are left only after gridlock."""
    if not space.has_loops:  # type: ignore[attr-defined]
        return _persist(space, vectors, limits)
    has_path = len(vectors.position) <= _MOST_UNKNOWNS_ON_A_PATH
    memory, attempt, locks = allocate_path(len(vectors.position) * has_path), 0, 0
    while may_go_on(space, limits) and locks < _MOST_LOCKS:
        if attempt % 2 and has_path:
            # A path that never ends must leave some rounds for the next.
            rounds = limits.max_rounds - (limits.max_rounds - int(space.progress[0].rounds)) // 8
            softness = _SOFTNESS[attempt // 2 % len(_SOFTNESS)]
            is_solved = follow_path(space, vectors, Limits(limits.tol, rounds, limits.stop), memory, softness)  # type: ignore[arg-type]
        else:
            is_solved = _attempt(space, vectors, limits, attempt // 2)
        if is_gridlocked(space, int64(0)):
            locks += 1
        elif is_solved:
            return True
        attempt += 1
    return False


_safeguard = by_first_argument({Workspace: _persist, RealWorkspace: _persist_in_loops})


@kernel
def rescue(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome, design: int) -> None:
    """Take one design on from where the fast path left it."""
    space, memory = allocate(inputs, graph, 0.0)
    load_design(space, graph, inputs, design, 0, False)
    arcs = row_count(space.arcs)
    half = half_band(space)
    size, band = min(arcs, _LARGEST_BASIS) * (half == 0), np.empty((2 * arcs * (half > 0), 3 * half + 2))
    store = np.zeros((size + 6, arcs))
    small = np.zeros((size + 3, size + 1))
    vectors = Vectors(store[0], store[1], store[2], store[3], store[4], store[5:], small[3:], small[:3], band)
    for index in range(arcs):
        start = math.log1p(outcome.delay[design, index] / space.stations[space.arcs[index].source].service_time)
        vectors.position[index] = start if start < math.inf else 0.0
    progress = space.progress[0]
    progress.rounds = outcome.rounds[design]
    record(outcome, design, _safeguard(space, vectors, limits), progress)
    outcome.rounds[design] = int(progress.rounds)
    for index in range(arcs):
        outcome.delay[design, index] = space.arcs[index].delay
    keep_alive(memory)
