"""Random numbers: SplitMix64 streams in a table, so that each use can have its own."""

import math
from typing import Any

import numpy as np

from .jit import inlined, step


@inlined
def random_bits(streams: np.ndarray, row: int, column: int) -> Any:
    bits = streams[np.uint64(row), column] + np.uint64(0x9E3779B97F4A7C15)
    streams[np.uint64(row), column] = bits
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(streams: np.ndarray, row: int, column: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(random_bits(streams, row, column) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(streams: np.ndarray, row: int, column: int) -> float:
    return -math.log(uniform(streams, row, column))


@inlined
def normal(streams: np.ndarray, row: int, column: int) -> float:
    radius = math.sqrt(2.0 * exponential(streams, row, column))
    return radius * math.cos(2.0 * math.pi * uniform(streams, row, column))


@step
def gamma(streams: np.ndarray, row: int, column: int, shape: float) -> float:
    """By the rejection method of Marsaglia and Tsang (2000), with unit scale."""
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(-exponential(streams, row, column) / shape)
        shape += 1.0
    offset = shape - 1.0 / 3.0
    while True:
        deviate = normal(streams, row, column)
        root = 1.0 + deviate / math.sqrt(9.0 * offset)
        cube = root * root * root
        if root > 0.0:
            draw, square = uniform(streams, row, column), deviate * deviate
            # Their squeeze accepts nine in ten without a logarithm.
            if draw < 1.0 - 0.0331 * square * square or math.log(draw) < 0.5 * square + offset * (
                1.0 - cube + math.log(cube)
            ):
                return offset * cube * boost


@step
def poisson(streams: np.ndarray, row: int, column: int, mean: float) -> float:
    """The events of a unit-rate process within `mean`, taken in strides that fall short by seven deviations."""
    count = 0.0
    while mean > 100.0:
        stride = np.floor(mean - 7.0 * math.sqrt(mean))
        count, mean = count + stride, mean - gamma(streams, row, column, stride)
    draw = uniform(streams, row, column)
    if draw < 1.0 - mean:  # which is below exp(-mean)
        return count
    term, events = math.exp(-mean), 0.0
    while draw > term > 0.0:
        draw, events = draw - term, events + 1.0
        term *= mean / events
    return count + events
