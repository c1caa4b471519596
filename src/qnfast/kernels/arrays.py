"""New arrays within kernels. Each form of `np.zeros` or `.copy()` would compile for a fifth of a second."""

import numpy as np

from .jit import allocating


@allocating
def zeros(length: int) -> np.ndarray:
    values = np.empty(length)
    for position in range(length):
        values[position] = 0.0
    return values


@allocating
def copied(values: np.ndarray) -> np.ndarray:
    copy = np.empty(len(values))
    for position in range(len(values)):
        copy[position] = values[position]
    return copy
