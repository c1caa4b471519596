"""The fixed point of a network with loops, by following a path to it from a problem that is trivial.

With long buffers a station is nearly a switch, either starved or blocked, and in a loop such switches can flip each
other for ever. So take Newton's unknowns z and a share ε that falls from 1 to 0, and follow

    z = (1 - ε) round(z)

from z = 0, while every buffer sees an extra scv of ε times a softness, which makes it as smooth as a short one. The
path can fold back, so its parameter is its own length (pseudo-arclength continuation). A point is z and then a time,
in which ε first decays and at last falls linearly: on a logarithmic scale, a station that drifts slowly from starved
to blocked would make the path too crooked to follow.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.jit import allocating, step
from ....model.graph import Floats, Integers
from ..real.workspace import RealWorkspace, soften
from .convergence import Limits, allowed_imbalance
from .dense import factorise, solve
from .newton import Vectors, accumulate, combine, copy, dot, evaluate, may_go_on, norm

_END = 5.0  # the time at which ε is 0
_PROBE = 1e-9  # a chain of full stations can have slopes of 1e5
_NEAR_THE_PATH = 1e-4
_CORRECTIONS = 12
_FIRST_STRIDE, _LONGEST_STRIDE, _LEAST_STRIDE = 0.3, 1.0, 1e-7
# A longer stride that finds the determinant's sign changed may have jumped to another branch.
_STRIDE_OVER_A_FOLD = 1e-2
_STRAIGHT = 0.99  # the cosine between chord and tangent above which the last slopes may still serve
_VECTORS = 7


class Path(NamedTuple):
    point: Floats
    tangent: Floats
    chord: Floats  # the direction of the last stride
    predicted: Floats
    trial: Floats
    gap: Floats  # by how much the trial misses each equation, and a last 0
    scratch: Floats
    moves: Floats  # of the corrector
    matrix: Floats  # the gap's slopes, and a tangent as the last row
    exchanges: Integers
    softness: float


@allocating
def allocate_path(unknowns: int) -> tuple[Floats, Integers]:
    return np.empty((_VECTORS + _CORRECTIONS + unknowns + 1, unknowns + 1)), np.empty(unknowns + 1, np.int64)


@step
def _point_along_time(vector: Floats) -> None:
    for index in range(len(vector)):
        vector[index] = index == len(vector) - 1


@step
def _find_gap(space: RealWorkspace, vectors: Vectors, path: Path, gap: Floats) -> float:
    """At the trial. Returns the round's flow imbalance."""
    position, drift, share = vectors.trial, vectors.trial_drift, math.expm1(_END - path.trial[-1]) / math.expm1(_END)
    for index in range(len(position)):
        position[index] = max(path.trial[index], 0.0)
    soften(space, path.softness * max(share, 0.0))
    imbalance = evaluate(space, position, drift)
    soften(space, 0.0)
    for index in range(len(position)):
        gap[index] = (1.0 - share) * drift[index] - share * position[index] + (position[index] - path.trial[index])
    gap[-1] = 0.0
    return imbalance


@step
def _linearise(space: RealWorkspace, vectors: Vectors, path: Path, last_row: Floats) -> float:
    """Factorise the slopes at the trial, whose gap must be known. Returns the determinant's sign."""
    copy(last_row, path.matrix[-1])
    for column in range(len(path.trial)):
        kept = path.trial[column]
        path.trial[column] += _PROBE
        _find_gap(space, vectors, path, path.scratch)
        per_probe, path.trial[column] = 1.0 / (path.trial[column] - kept), kept
        for row in range(len(path.trial) - 1):
            path.matrix[row, column] = (path.scratch[row] - path.gap[row]) * per_probe
    return factorise(path.matrix, path.exchanges)


@step
def _find_tangent(path: Path, sign: float) -> None:
    _point_along_time(path.scratch)
    solve(path.matrix, path.exchanges, path.scratch)
    combine(path.tangent, sign / norm(path.scratch), path.scratch, 0.0, path.scratch)


@step
def _predict(space: RealWorkspace, vectors: Vectors, path: Path, stride: float, direction: Floats) -> None:
    combine(path.predicted, 1.0, path.point, stride, direction)
    copy(path.predicted, path.trial)
    _find_gap(space, vectors, path, path.gap)


@step
def _return_to_path(space: RealWorkspace, vectors: Vectors, path: Path, reach: float) -> int:
    """Broyden's method, across the tangent and within reach of the prediction. Returns its moves, or 0 if it fails."""
    for count in range(_CORRECTIONS):
        move = path.moves[count]
        combine(move, -1.0, path.gap, 0.0, path.gap)
        solve(path.matrix, path.exchanges, move)
        for earlier in range(count):
            overlap = dot(path.moves[earlier], move) / dot(path.moves[earlier], path.moves[earlier])
            if earlier + 1 < count:
                accumulate(move, overlap, path.moves[earlier + 1])
            else:
                combine(move, 1.0 / (1.0 - overlap), move, 0.0, move)
        accumulate(path.trial, 1.0, move)
        combine(path.scratch, 1.0, path.trial, -1.0, path.predicted)
        if not norm(path.scratch) < max(reach, 10.0 * _NEAR_THE_PATH):
            break
        _find_gap(space, vectors, path, path.gap)
        if norm(move) < min(_NEAR_THE_PATH, 0.05 * reach) and norm(path.gap) < _NEAR_THE_PATH:
            return (count + 1) * (path.trial[-1] < _END)
    return 0


@step
def _can_go_on(space: RealWorkspace, path: Path, limits: Limits) -> bool:
    """With room for the dearest stride, so that the rounds never pass their limit."""
    spare = len(path.point) + 2 * _CORRECTIONS + 2
    return may_go_on(space, Limits(limits.tol, limits.max_rounds - spare, limits.stop))


@step
def _finish(space: RealWorkspace, vectors: Vectors, path: Path, limits: Limits) -> bool:
    """Newton's method at the end of the path, from the trial."""
    path.trial[-1] = _END
    for _ in range(_CORRECTIONS):
        if _find_gap(space, vectors, path, path.gap) <= allowed_imbalance(space, limits.tol):
            return True
        if not _can_go_on(space, path, limits):
            break
        _point_along_time(path.scratch)
        _linearise(space, vectors, path, path.scratch)
        solve(path.matrix, path.exchanges, path.gap)
        for index in range(len(path.gap) - 1):
            path.trial[index] -= min(max(path.gap[index], -1.0), 1.0)
    return False


@step
def _advance(space: RealWorkspace, vectors: Vectors, path: Path, stride: float, is_straight: bool, side: float) -> int:
    """Try one stride. `side` is the determinant's sign when the tangent points onward."""
    direction, moves = path.chord if is_straight else path.tangent, 0
    if is_straight:
        _predict(space, vectors, path, stride, direction)
        moves = _return_to_path(space, vectors, path, 0.3 * stride)
    if not moves:
        _predict(space, vectors, path, stride, direction)
        turn = side * _linearise(space, vectors, path, path.tangent)
        if turn > 0.0 or stride < _STRIDE_OVER_A_FOLD:
            moves = _return_to_path(space, vectors, path, stride)
        if not moves:
            return 0
        _find_tangent(path, turn)
    combine(path.scratch, 1.0, path.trial, -1.0, path.point)
    combine(path.chord, 1.0 / norm(path.scratch), path.scratch, 0.0, path.scratch)
    copy(path.trial, path.point)
    return moves


@step
def _start(space: RealWorkspace, vectors: Vectors, path: Path) -> float:
    """Returns the determinant's sign."""
    _point_along_time(path.tangent)
    combine(path.point, 0.0, path.tangent, 0.0, path.tangent)
    copy(path.point, path.chord)
    _predict(space, vectors, path, 0.0, path.tangent)
    side = _linearise(space, vectors, path, path.tangent)
    _find_tangent(path, 1.0)
    return side


@step
def follow_path(
    space: RealWorkspace, vectors: Vectors, limits: Limits, memory: tuple[Floats, Integers], softness: float
) -> bool:
    """If it fails, `vectors.position` is as far as it got."""
    rows, exchanges = memory
    moves, matrix = rows[_VECTORS : _VECTORS + _CORRECTIONS], rows[_VECTORS + _CORRECTIONS :]
    path = Path(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], moves, matrix, exchanges, softness)
    if not _can_go_on(space, path, limits):
        return False
    side, stride = _start(space, vectors, path), _FIRST_STRIDE
    while stride > _LEAST_STRIDE and path.point[-1] >= 0.0 and _can_go_on(space, path, limits):
        is_straight = dot(path.chord, path.tangent) > _STRAIGHT
        direction = path.chord if is_straight else path.tangent
        if path.point[-1] + stride * direction[-1] > _END:
            stride = (_END - path.point[-1]) / direction[-1]
            combine(path.trial, 1.0, path.point, stride, direction)
            if _finish(space, vectors, path, limits):
                return True
            stride *= 0.5
        else:
            count = _advance(space, vectors, path, stride, is_straight, side)
            stride = min(stride * (0.4 if not count else 2.0 if 2 * count <= _CORRECTIONS else 1.2), _LONGEST_STRIDE)
    for index in range(len(vectors.position)):
        vectors.position[index] = max(path.point[index], 0.0)
    return False
