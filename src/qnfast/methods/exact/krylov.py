"""BiCGSTAB on the balance equations, with symmetric Gauss-Seidel as its preconditioner.

Over each state's outflow the equations are (I - L - U) p = 0, where L has the rates from earlier states and U those
from later ones. By Eisenstat's trick the preconditioned product reads each rate once:

    (I - L)⁻¹ (I - L - U) (I - U)⁻¹ v = t + (I - L)⁻¹ (v - t),    with t = (I - U)⁻¹ v

SciPy's BiCGSTAB would spend as long on its temporary vectors as on that.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel, loops_are_short
from ...model.graph import Floats
from ..chains.balance import Transitions

_STEPS = 60


class Triangles(NamedTuple):
    """The rows of L, and then those of U from the last state back."""

    start: np.ndarray
    origin: np.ndarray
    share: Floats


def triangles_of(transitions: Transitions) -> Triangles:
    start = np.zeros(2 * len(transitions.outflow) + 1, np.int64)
    triangles = Triangles(start, np.empty_like(transitions.origin), np.empty_like(transitions.rate))
    _split(transitions, triangles)
    return triangles


@kernel
def _split(transitions: Transitions, triangles: Triangles) -> None:
    start, origin, rate, outflow = transitions
    states, filled = len(outflow), 0
    for row in range(2 * states):
        state = min(row, 2 * states - 1 - row)
        for entry in range(start[state], start[state + 1]):
            if (origin[entry] < state) == (row < states):
                triangles.origin[filled], triangles.share[filled] = origin[entry], rate[entry] / outflow[state]
                filled += 1
        triangles.start[row + 1] = filled


@inlined
def _row_times(triangles: Triangles, row: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(np.uint64(triangles.start[np.uint64(row)]), np.uint64(triangles.start[np.uint64(row + 1)])):
        total += triangles.share[entry] * vector[np.uint64(triangles.origin[entry])]
    return total


@kernel
def _apply(triangles: Triangles, anchor: Floats, vector: Floats, back: Floats, forth: Floats, image: Floats) -> None:
    """The product, plus `anchor` times the vector's sum, which makes it regular. It leaves t in `back`."""
    loops_are_short()
    states, total = len(vector), 0.0
    for row in range(states, 2 * states):
        state = np.uint64(2 * states - 1 - row)
        back[state] = vector[state] + _row_times(triangles, row, back)
        total += vector[state]
    for row in range(states):
        state = np.uint64(row)
        forth[state] = vector[state] - back[state] + _row_times(triangles, row, forth)
        image[state] = back[state] + forth[state] + total * anchor[state]


@kernel
def _combine(result: Floats, weight: float, other_weight: float, other: Floats) -> None:
    for index in range(len(result)):
        result[index] = weight * result[index] + other_weight * other[index]


@kernel
def _precondition(triangles: Triangles, probability: Floats, result: Floats) -> None:
    """(I - U) p."""
    for state in range(len(result)):
        result[state] = probability[state] - _row_times(triangles, 2 * len(result) - 1 - state, probability)


def krylov_steps(triangles: Triangles, guess: Floats, tol: float) -> tuple[Floats, int]:
    """A better distribution than the guess, but for its sum; and the steps taken."""
    anchor, back, forth, residual, direction, image, second, correction = np.zeros((8, len(guess)))

    def dot(left: Floats, right: Floats) -> float:
        return float(np.einsum("i,i", left, right))  # BLAS would wake its threads

    _precondition(triangles, guess, direction)
    _apply(triangles, anchor, direction, back, forth, residual)
    anchor[:] = guess
    size = np.abs(residual).sum()
    if size == 0:
        return guess, 0
    residual /= -size
    shadow, direction[:], overlap = residual.copy(), residual, dot(residual, residual)
    wanted = min(1e-3, tol * 1e-3 / size) ** 2 * overlap
    with np.errstate(all="ignore"):
        for steps in range(1, _STEPS + 1):  # noqa: B007 (it is returned)
            _apply(triangles, anchor, direction, back, forth, image)
            stride = np.divide(overlap, dot(shadow, image))
            if not np.isfinite(stride):
                break
            _combine(correction, 1.0, stride, direction)
            _combine(residual, 1.0, -stride, image)
            if dot(residual, residual) <= wanted:
                break
            _apply(triangles, anchor, residual, back, forth, second)
            smoothing = np.divide(dot(second, residual), dot(second, second))
            _combine(correction, 1.0, smoothing, residual)
            _combine(residual, 1.0, -smoothing, second)
            if dot(residual, residual) <= wanted:
                break
            overlap, last_overlap = dot(shadow, residual), overlap
            _combine(direction, 1.0, -smoothing, image)
            _combine(direction, np.divide(overlap * stride, last_overlap * smoothing), 1.0, residual)
    _apply(triangles, anchor, correction, back, forth, image)
    return guess + size * back if np.isfinite(back).all() else guess, steps
