"""Anderson mixing of the rounds, for a vector that must stay positive."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel, step
from ...model.graph import Floats

DEPTH = 8
_REGULARISATION = 1 + 1e-10
# Mixing may scale an entry by no more than this, up or down.
_LARGEST_FACTOR = 4.0


class History(NamedTuple):
    """Rings of the last differences between rounds. Row DEPTH holds the last round itself."""

    residuals: Floats  # of the leading entries only: the probabilities
    results: Floats
    products: Floats


def empty_history(probabilities: int, entries: int) -> History:
    return History(np.zeros((DEPTH + 1, probabilities)), np.zeros((DEPTH + 1, entries)), np.zeros((DEPTH, DEPTH)))


@step
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@step
def _solve_in_place(system: Floats) -> None:
    """Gauss-Jordan on a positive definite matrix with its right side as the last column."""
    for pivot in range(len(system)):
        for row in range(len(system)):
            if row != pivot:
                factor = system[row, pivot] / system[pivot, pivot]
                for column in range(pivot, len(system) + 1):
                    system[row, column] -= factor * system[pivot, column]
    for row in range(len(system)):
        system[row, -1] /= system[row, row]


@kernel
def residual_size(before: Floats, after: Floats) -> float:
    total = 0.0
    for index in range(len(before)):
        total += abs(after[index] - before[index])
    return total


@kernel
def mix(history: History, before: Floats, after: Floats, age: int, damping: float) -> None:
    """Turn `after` into the next round's start. `age` counts the rounds since the history was last dropped."""
    residuals, results, products = history
    residual, used, newest = residuals[DEPTH], min(age, DEPTH), (age - 1) % DEPTH
    for index in range(len(residual)):
        change = after[index] - before[index]
        residuals[newest, index], residual[index] = change - residual[index], change
    for index in range(len(after)):
        after[index] = damping * after[index] + (1.0 - damping) * before[index]
        results[newest, index], results[DEPTH, index] = after[index] - results[DEPTH, index], after[index]
    system = np.empty((used, used + 1))
    for row in range(used):
        products[row, newest] = products[newest, row] = _dot(residuals[row], residuals[newest])
    for row in range(used):
        for column in range(used):
            system[row, column] = products[row, column]
        system[row, row] *= _REGULARISATION
        system[row, used] = _dot(residuals[row], residual)
    _solve_in_place(system)
    for row in range(used):
        if not math.isfinite(system[row, used]):
            return
        for index in range(len(after)):
            after[index] -= system[row, used] * results[row, index]
    advance = 0.0
    for index in range(len(residual)):
        advance += (after[index] - before[index]) * residual[index]
    # While congestion creeps along a line the residual grows, and mixing would undo that progress.
    factor = _LARGEST_FACTOR if advance > 0.0 else 1.0
    for index in range(len(after)):
        after[index] = min(max(after[index], results[DEPTH, index] / factor), results[DEPTH, index] * factor)
