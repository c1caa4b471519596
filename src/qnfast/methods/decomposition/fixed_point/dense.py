"""Gaussian elimination in place, for steps that may not allocate and need the determinant's sign."""

from ....kernels.jit import step
from ....model.graph import Floats, Integers
from .newton import accumulate, dot


@step
def factorise(matrix: Floats, exchanges: Integers) -> float:
    """Leave L and U in `matrix`, and return the sign of its determinant."""
    sign = 1.0
    for pivot in range(len(matrix)):
        best = pivot
        for row in range(pivot + 1, len(matrix)):
            if abs(matrix[row, pivot]) > abs(matrix[best, pivot]):
                best = row
        exchanges[pivot] = best
        top, chosen = matrix[pivot], matrix[best]
        for column in range(len(matrix)):
            top[column], chosen[column] = chosen[column], top[column]
        if (best != pivot) != (top[pivot] < 0.0):
            sign = -sign
        for row in range(pivot + 1, len(matrix)):
            if matrix[row, pivot] != 0.0:
                matrix[row, pivot] /= top[pivot]
                accumulate(matrix[row][pivot + 1 :], -matrix[row, pivot], top[pivot + 1 :])
    return sign


@step
def solve(matrix: Floats, exchanges: Integers, values: Floats) -> None:
    """With what `factorise` left. The solution replaces the right side."""
    for row in range(len(values)):
        values[row], values[exchanges[row]] = values[exchanges[row]], values[row]
        values[row] -= dot(matrix[row][:row], values)
    for row in range(len(values) - 1, -1, -1):
        values[row] = (values[row] - dot(matrix[row][row + 1 :], values[row + 1 :])) / matrix[row, row]
