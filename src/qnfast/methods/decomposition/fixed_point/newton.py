"""Newton's method with pseudo-transient continuation.

The unknowns are log(1 + delay / service time). Each step is implicit Euler on dz/dt = round(z) - z, with a time
step that grows into a Newton step as the linear model earns trust. GMRES solves for it with differences of
rounds, so no Jacobian is stored; a long and narrow network takes the direct way of `banded`.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.jit import step
from ....model.graph import Floats
from ..equations import AnyWorkspace, run_round, solve_banded
from .convergence import Limits, allowed_imbalance, residual_of

_PROBE = 1e-7
_LINEAR_TOLERANCE = 1e-2
_LONGEST_STEP = 1.0
_LEAST_SHARE = 0.03
_STIFF_INERTIA = 20.0  # time steps this short do no better than relaxed rounds


class Vectors(NamedTuple):
    position: Floats
    drift: Floats  # round(position) - position
    move: Floats
    trial: Floats
    trial_drift: Floats
    basis: Floats
    triangle: Floats  # GMRES's Hessenberg matrix by columns, after its rotations
    rotations: Floats  # rows: cosine, sine and the rotated right side
    band: Floats  # empty unless the network is long and narrow


@step
def dot(left: Floats, right: Floats) -> float:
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
def norm(vector: Floats) -> float:
    return math.sqrt(dot(vector, vector))


@step
def combine(result: Floats, weight: float, vector: Floats, other_weight: float, other: Floats) -> None:
    for index in range(len(result)):
        result[index] = weight * vector[index] + other_weight * other[index]


@step
def accumulate(result: Floats, weight: float, vector: Floats) -> None:
    for index in range(len(result)):
        result[index] += weight * vector[index]


@step
def copy(values: Floats, into: Floats) -> None:
    for index in range(len(values)):
        into[index] = values[index]


@step
def evaluate(space: AnyWorkspace, position: Floats, drift: Floats) -> float:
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
def _solve_move(space: AnyWorkspace, vectors: Vectors, inertia: float, limits: Limits) -> None:
    """Solve (inertia - Jacobian) move = drift, where inertia is one over the time step."""
    position, drift, move, trial, trial_drift, basis, triangle, rotations, band = vectors
    if len(band):
        evaluate(space, position, drift)
        solve_banded(space, band, drift, inertia, move)
        return
    cosine, sine, right_side = rotations[0], rotations[1], rotations[2]
    size = right_side[0] = norm(drift)
    combine(basis[0], 1.0 / size, drift, 0.0, drift)
    used = 0
    while used < len(triangle) and abs(right_side[used]) > _LINEAR_TOLERANCE * size and may_go_on(space, limits):
        image, column = basis[used + 1], triangle[used]
        combine(trial, 1.0, position, _PROBE, basis[used])
        evaluate(space, trial, trial_drift)
        combine(image, 1.0, drift, -1.0, trial_drift)
        combine(image, 1.0 / _PROBE, image, inertia, basis[used])
        for row in range(used + 1):
            column[row] = dot(image, basis[row])
            accumulate(image, -column[row], basis[row])
        below = norm(image)
        combine(image, 1.0 / below, image, 0.0, image)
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
    combine(move, 0.0, drift, 0.0, drift)
    for row in range(used - 1, -1, -1):
        coefficient = right_side[row] / triangle[row, row]
        accumulate(right_side[:row], -coefficient, triangle[row])
        accumulate(move, coefficient, basis[row])


@step
def may_go_on(space: AnyWorkspace, limits: Limits) -> bool:
    return space.progress[0].rounds < limits.max_rounds and not limits.stop[0]


@step
def continuation(space: AnyWorkspace, vectors: Vectors, limits: Limits, steps: int) -> bool:
    position, drift, move, trial, trial_drift = vectors[:5]
    inertia = 0.1
    for _ in range(steps):
        if inertia > _STIFF_INERTIA:
            return False
        _solve_move(space, vectors, inertia, limits)
        if not may_go_on(space, limits):
            return False
        longest = 0.0
        for index in range(len(position)):
            longest = max(longest, abs(move[index]))
        share = min(1.0, _LONGEST_STEP / longest)
        for index in range(len(position)):
            trial[index] = max(position[index] + share * move[index], 0.0)
        if evaluate(space, trial, trial_drift) <= allowed_imbalance(space, limits.tol):
            return True
        # A linear map would leave the drift at (1 - share) drift + share inertia move.
        surprise = 0.0
        for index in range(len(position)):
            gap = trial_drift[index] - (1.0 - share) * drift[index] - share * inertia * move[index]
            surprise += gap * gap
        surprise = math.sqrt(surprise / dot(drift, drift))
        # A move against the drift means that the time step has outrun a growing mode.
        if surprise < 1.5 and (dot(move, drift) > 0.0 or dot(trial_drift, trial_drift) < 0.25 * dot(drift, drift)):
            copy(trial, position)
            copy(trial_drift, drift)
            inertia *= 0.1 if surprise < 0.2 else 0.5 if surprise < 0.7 else 1.0
        else:
            inertia *= 4.0
    return False


@step
def correct(space: AnyWorkspace, vectors: Vectors, limits: Limits, steps: int) -> bool:
    """Newton steps, halved until the drift shrinks. From nearby, they also find a point that repels the rounds."""
    position, drift, move, trial, trial_drift = vectors[:5]
    if evaluate(space, position, drift) <= allowed_imbalance(space, limits.tol):
        return True
    for _ in range(steps):
        _solve_move(space, vectors, 0.0, limits)
        share = 1.0
        while True:
            if share < _LEAST_SHARE or not may_go_on(space, limits):
                return False
            for index in range(len(position)):
                trial[index] = max(position[index] + share * min(max(move[index], -_LONGEST_STEP), _LONGEST_STEP), 0.0)
            if evaluate(space, trial, trial_drift) <= allowed_imbalance(space, limits.tol):
                copy(trial, position)
                return True
            if dot(trial_drift, trial_drift) < dot(drift, drift):
                break
            share *= 0.5
        copy(trial, position)
        copy(trial_drift, drift)
    return False
