"""The safeguard, for designs that the fast path leaves: Newton's method with pseudo-transient continuation.

The unknowns are log(1 + delay / service time). Each step is implicit Euler on dz/dt = round(z) - z, with a time
step that grows into a Newton step as the linear model earns trust. GMRES solves for it with differences of
rounds, so no Jacobian is ever stored.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel, step
from ...kernels.rows import keep_alive, row_count
from ...model.graph import Floats, Graph
from .convergence import Limits, Outcome, allowed_imbalance, record, residual_of
from .equations import allocate, load_design, run_round
from .inputs import Inputs
from .relaxation import relaxed_round
from .workspace import Workspace

_LARGEST_BASIS = 400
_PROBE = 1e-7
_LINEAR_TOLERANCE = 1e-2
_LONGEST_STEP = 1.0
_STEPS = 50
_STIFF_INERTIA = 20.0  # time steps this short do no better than relaxed rounds
_SHARES = (0.3, 0.06, 0.015)
_RELAXED_TIME = 120.0  # rounds times their share
_ROUNDS_PER_CHECK = 20


class _Vectors(NamedTuple):
    position: Floats
    drift: Floats  # round(position) - position
    move: Floats
    trial: Floats
    trial_drift: Floats
    basis: Floats
    triangle: Floats  # GMRES's Hessenberg matrix by columns, after its rotations
    rotations: Floats  # rows: cosine, sine and the rotated right side


@step
def _dot(left: Floats, right: Floats) -> float:
    # Four sums, because one would wait on each addition.
    first = second = third = fourth = 0.0
    whole = len(left) & ~3
    for index in range(0, whole, 4):
        at = np.uint64(index)
        first += left[at] * right[at]
        second += left[at + np.uint64(1)] * right[at + np.uint64(1)]
        third += left[at + np.uint64(2)] * right[at + np.uint64(2)]
        fourth += left[at + np.uint64(3)] * right[at + np.uint64(3)]
    for index in range(whole, len(left)):
        first += left[index] * right[index]
    return (first + second) + (third + fourth)


@step
def _combine(result: Floats, weight: float, vector: Floats, other_weight: float, other: Floats) -> None:
    for index in range(len(result)):
        result[index] = weight * vector[index] + other_weight * other[index]


@step
def _accumulate(result: Floats, weight: float, vector: Floats) -> None:
    for index in range(len(result)):
        result[index] += weight * vector[index]


@step
def _evaluate(space: Workspace, position: Floats, drift: Floats) -> float:
    """Run a round from `position`, fill in its drift, and return the flow imbalance."""
    for index in range(len(position)):
        arc = space.arcs[index]
        arc.delay = space.stations[arc.source].service_time * math.expm1(position[index])
    run_round(space, False)
    space.progress[0].rounds += 1.0
    imbalance = 0.0
    for index in range(len(position)):
        arc = space.arcs[index]
        service_time = space.stations[arc.source].service_time
        drift[index] = math.log((service_time + arc.next_delay) / (service_time + arc.delay))
        imbalance += abs(residual_of(space, arc))
    return imbalance


@step
def _solve_move(space: Workspace, vectors: _Vectors, inertia: float, limits: Limits) -> None:
    """GMRES on (inertia - Jacobian) move = drift, where inertia is one over the time step."""
    position, drift, move, trial, trial_drift, basis, triangle, rotations = vectors
    cosine, sine, right_side = rotations[0], rotations[1], rotations[2]
    size = right_side[0] = math.sqrt(_dot(drift, drift))
    _combine(basis[0], 1.0 / size, drift, 0.0, drift)
    used = 0
    while used < len(triangle) and abs(right_side[used]) > _LINEAR_TOLERANCE * size and _may_go_on(space, limits):
        image, column = basis[used + 1], triangle[used]
        _combine(trial, 1.0, position, _PROBE, basis[used])
        _evaluate(space, trial, trial_drift)
        _combine(image, 1.0, drift, -1.0, trial_drift)
        _combine(image, 1.0 / _PROBE, image, inertia, basis[used])
        for row in range(used + 1):
            column[row] = _dot(image, basis[row])
            _accumulate(image, -column[row], basis[row])
        below = math.sqrt(_dot(image, image))
        _combine(image, 1.0 / below, image, 0.0, image)
        for row in range(used):
            upper, lower = column[row], column[row + 1]
            column[row] = cosine[row] * upper + sine[row] * lower
            column[row + 1] = cosine[row] * lower - sine[row] * upper
        length = math.sqrt(column[used] * column[used] + below * below)
        cosine[used], sine[used] = column[used] / length, below / length
        column[used] = length
        right_side[used + 1] = -sine[used] * right_side[used]
        right_side[used] *= cosine[used]
        used += 1
    _combine(move, 0.0, drift, 0.0, drift)
    for row in range(used - 1, -1, -1):
        coefficient = right_side[row] / triangle[row, row]
        _accumulate(right_side[:row], -coefficient, triangle[row])
        _accumulate(move, coefficient, basis[row])


@step
def _may_go_on(space: Workspace, limits: Limits) -> bool:
    return space.progress[0].rounds < limits.max_rounds and not limits.stop[0]


@step
def _continuation(space: Workspace, vectors: _Vectors, limits: Limits, steps: int) -> bool:
    position, drift, move, trial, trial_drift = vectors[:5]
    inertia = 0.1
    for _ in range(steps):
        if inertia > _STIFF_INERTIA:
            return False
        _solve_move(space, vectors, inertia, limits)
        if not _may_go_on(space, limits):
            return False
        longest = 0.0
        for index in range(len(position)):
            longest = max(longest, abs(move[index]))
        share = min(1.0, _LONGEST_STEP / longest)
        for index in range(len(position)):
            trial[index] = max(position[index] + share * move[index], 0.0)
        if _evaluate(space, trial, trial_drift) <= allowed_imbalance(space, limits.tol):
            return True
        # A linear map would leave the drift at (1 - share) drift + share inertia move.
        surprise = 0.0
        for index in range(len(position)):
            gap = trial_drift[index] - (1.0 - share) * drift[index] - share * inertia * move[index]
            surprise += gap * gap
        surprise = math.sqrt(surprise / _dot(drift, drift))
        # A move against the drift means that the time step has outrun a growing mode.
        if surprise < 1.5 and (_dot(move, drift) > 0.0 or _dot(trial_drift, trial_drift) < 0.25 * _dot(drift, drift)):
            _combine(position, 1.0, trial, 0.0, trial)
            _combine(drift, 1.0, trial_drift, 0.0, trial)
            inertia *= 0.1 if surprise < 0.2 else 0.5 if surprise < 0.7 else 1.0
        else:
            inertia *= 4.0
    return False


@step
def _rescue(space: Workspace, vectors: _Vectors, limits: Limits) -> bool:
    """Alternate ever longer attempts at continuation with relaxed rounds of several strengths."""
    attempt = 0
    while _may_go_on(space, limits):
        if _has_converged(space, vectors, limits) or _continuation(space, vectors, limits, _STEPS * (attempt + 1)):
            return True
        share = _SHARES[attempt % len(_SHARES)]
        for count in range(int(_RELAXED_TIME / share)):
            if not _may_go_on(space, limits):
                return False
            if count % _ROUNDS_PER_CHECK == 0 and _has_converged(space, vectors, limits):
                return True
            relaxed_round(space, vectors.position, share)
        attempt += 1
    return False


@step
def _has_converged(space: Workspace, vectors: _Vectors, limits: Limits) -> bool:
    return _evaluate(space, vectors.position, vectors.drift) <= allowed_imbalance(space, limits.tol)


@kernel
def rescue(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome, design: int) -> None:
    """Take one design on from where the fast path left it."""
    space, memory = allocate(inputs, graph, 0.0)
    load_design(space, graph, inputs, design, 0, False)
    arcs = row_count(space.arcs)
    size = min(arcs, _LARGEST_BASIS)
    store = np.zeros((size + 6, arcs))
    small = np.zeros((size + 3, size + 1))
    vectors = _Vectors(store[0], store[1], store[2], store[3], store[4], store[5:], small[3:], small[:3])
    for index in range(arcs):
        start = math.log1p(outcome.delay[design, index] / space.stations[space.arcs[index].source].service_time)
        vectors.position[index] = start if start < math.inf else 0.0
    progress = space.progress[0]
    progress.rounds = outcome.rounds[design]
    record(outcome, design, _rescue(space, vectors, limits), progress)
    outcome.rounds[design] = int(progress.rounds)
    for index in range(arcs):
        outcome.delay[design, index] = space.arcs[index].delay
    keep_alive(memory)
