"""A fitted regression at many designs, one to a lane, so that each gets the same bits in any block."""

import numpy as np

from ...kernels.jit import inlined, int64, kernel
from ...kernels.lanes import Lanes, fma
from ...kernels.rows import Rows, filled, keep_alive, lane_count, one_lane, table_of
from ...model.graph import Floats
from ..decomposition.widths import zero_for

AT_ONCE = 4  # rows of a matrix, which must have a multiple of it
_values = table_of(per_lane="value")


@inlined
def _multiply(matrix: np.ndarray, vector: Rows, product: Rows) -> None:
    for row in range(0, len(matrix), AT_ONCE):
        first = second = third = fourth = filled(vector, 0.0)
        for column in range(matrix.shape[1]):
            value: Lanes = vector[column].value
            at = np.uint64(column)
            first = fma(value, matrix[np.uint64(row), at], first)
            second = fma(value, matrix[np.uint64(row + 1), at], second)
            third = fma(value, matrix[np.uint64(row + 2), at], third)
            fourth = fma(value, matrix[np.uint64(row + 3), at], fourth)
        product[row].value, product[row + 1].value = first, second
        product[row + 2].value, product[row + 3].value = third, fourth


@kernel
def evaluate(
    features: np.ndarray, centres: np.ndarray, norms: np.ndarray, weights: np.ndarray, linear: float, out: Floats
) -> None:
    """From features as (columns, designs), fill `out` with a row for each of the weights, and last the density."""
    zero = zero_for(weights)
    end = _values(int64(0), len(features) + len(centres) + len(weights), zero)[1]
    memory = np.zeros(end // 8 + 32)
    point, address = _values(int64(memory.ctypes.data), len(features), zero)
    basis, address = _values(address, len(centres), zero)
    sums = _values(address, len(weights), zero)[0]
    for first in range(0, features.shape[1], lane_count(point)):
        lanes, norm = min(lane_count(point), features.shape[1] - first), filled(point, 1.0)
        for column in range(len(features)):
            for lane in range(lanes):
                one_lane(point[column], lane).value = features[np.uint64(column), np.uint64(first + lane)]
            norm = fma(point[column].value, point[column].value, norm)
        _multiply(centres, point, basis)
        density = filled(point, 0.0)
        for centre in range(len(centres)):
            product = basis[centre].value
            nearness = 1.0 / fma(product, -2.0, norm + norms[centre])
            nearness *= nearness
            basis[centre].value = fma(product, linear, nearness)
            nearness *= nearness
            density = fma(nearness * nearness, nearness * nearness, density)
        _multiply(weights, basis, sums)
        for row in range(len(out)):
            if row == len(out) - 1:
                sums[0].value = density
            for lane in range(lanes):
                out[np.uint64(row), np.uint64(first + lane)] = one_lane(sums[row % (len(out) - 1)], lane).value
    keep_alive(memory)
