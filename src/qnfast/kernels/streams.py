"""Random numbers: SplitMix64 streams in a table, so that each use can have its own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inlined, int64, stays_apart, step
from .lanes import VECTOR, WIDTH

_INCREMENT, _FIRST_MIXER, _SECOND_MIXER = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB


@inlined
def random_bits(streams: np.ndarray, row: int, column: int) -> Any:
    bits = streams[np.uint64(row), column] + np.uint64(_INCREMENT)
    streams[np.uint64(row), column] = bits
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(_FIRST_MIXER)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(_SECOND_MIXER)
    return bits ^ (bits >> np.uint64(31))


@inlined
def skipped(state: Any, times: Any) -> Any:
    """A stream 2^36 draws on, so many times."""
    return state + np.uint64(times) * (np.uint64(_INCREMENT) << np.uint64(36))


@intrinsic
def uniform_lanes(typing: Any, state: Any) -> Any:
    """A row of streams, read as a vector, one step on; and what `uniform` would give for each."""
    result = types.UniTuple(VECTOR, 2)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, doubles = ir.VectorType(ir.IntType(64), WIDTH), values[0].type
        bits = stepped = builder.add(builder.bitcast(values[0], words), words(_INCREMENT))
        for shift, mixer in ((30, _FIRST_MIXER), (27, _SECOND_MIXER), (31, 1)):
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, words(shift))), words(mixer))
        above_one = builder.bitcast(builder.or_(builder.lshr(bits, words(12)), words(0x3FF << 52)), doubles)
        deviates = builder.fsub(above_one, doubles(1 - 2.0**-53))
        return context.make_tuple(builder, result, [builder.bitcast(stepped, doubles), deviates])

    return result(VECTOR), lower


@inlined
def uniform(streams: np.ndarray, row: int, column: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(random_bits(streams, row, column) >> np.uint64(12)) + 0.5) * 2.0**-52


def _ziggurat(density: Callable[[float], float], inverse: Callable[[float], float], tail: float, beyond: float) -> Any:
    """The widths of layers of equal area. The first is the base, widened to stand for the area beyond the tail."""
    area = tail * density(tail) + beyond
    edges = [area / density(tail), tail]
    while len(edges) < _LAYERS:
        edges.append(inverse(area / edges[-1] + density(edges[-1])))
    return np.array([*edges, 0.0])


_LAYERS = 256
_TAIL, _EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013105  # where each must start for the top layer to close
_EDGES = _ziggurat(
    lambda x: math.exp(-(x**2) / 2),
    lambda height: math.sqrt(-2 * math.log(height)),
    _TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2)),
)
_EXPONENTIAL_EDGES = _ziggurat(
    lambda x: math.exp(-x), lambda height: -math.log(height), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)


@inlined
def exponential(streams: np.ndarray, row: int, column: int) -> float:
    """Above 0, by the same ziggurat as `normal`."""
    bits = random_bits(streams, row, column)
    layer = bits & np.uint64(_LAYERS - 1)
    deviate = (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52 * _EXPONENTIAL_EDGES[layer]
    if deviate < _EXPONENTIAL_EDGES[layer + np.uint64(1)]:
        return deviate
    return _exponential_at_an_edge(streams, row, int64(column), layer, deviate)


@step
def _exponential_at_an_edge(streams: np.ndarray, row: int, column: int, layer: Any, deviate: float) -> float:
    """One draw in fifty. A fresh one, after a refusal or beyond the tail, is by the logarithm."""
    stays_apart()
    if layer > 0:
        bottom, top = math.exp(-_EXPONENTIAL_EDGES[layer]), math.exp(-_EXPONENTIAL_EDGES[layer + np.uint64(1)])
        if bottom + uniform(streams, row, column) * (top - bottom) < math.exp(-deviate):
            return deviate
    return (0.0 if layer > 0 else _EXPONENTIAL_TAIL) - math.log(uniform(streams, row, column))


@inlined
def normal(streams: np.ndarray, row: int, column: int) -> float:
    """By the ziggurat of Marsaglia and Tsang (2000). All but one draw in seventy end at the first test."""
    while True:
        bits = random_bits(streams, row, column)
        layer = bits & np.uint64(_LAYERS - 1)
        wide, narrow = _EDGES[layer], _EDGES[layer + np.uint64(1)]
        deviate = (np.int64(bits) >> 11) * 2.0**-52 * wide
        if abs(deviate) < narrow:
            return deviate
        if layer == 0:
            while True:
                beyond = exponential(streams, row, column) / _TAIL
                if 2.0 * exponential(streams, row, column) > beyond * beyond:
                    return math.copysign(_TAIL + beyond, deviate)
        bottom, top = math.exp(-0.5 * wide * wide), math.exp(-0.5 * narrow * narrow)
        if bottom + uniform(streams, row, column) * (top - bottom) < math.exp(-0.5 * deviate * deviate):
            return deviate


@inlined
def gamma_constants(shape: float) -> tuple[float, float]:
    offset = shape - 1.0 / 3.0
    return offset, 1.0 / math.sqrt(9.0 * offset)


@inlined
def gamma_trial(streams: np.ndarray, row: int, column: int, deviate: float, offset: float, spread: float) -> float:
    """From a normal deviate, a gamma one of shape 1 or more, or -1 to try again (Marsaglia and Tsang, 2000)."""
    root = 1.0 + deviate * spread
    if root <= 0.0:
        return -1.0
    draw, square, cube = uniform(streams, row, column), deviate * deviate, root * root * root
    # Their squeeze accepts nine in ten without a logarithm.
    if draw < 1.0 - 0.0331 * square * square or math.log(draw) < 0.5 * square + offset * (1.0 - cube + math.log(cube)):
        return offset * cube
    return -1.0


@step
def gamma(streams: np.ndarray, row: int, column: int, shape: float) -> float:
    """With unit scale."""
    boost, value = 1.0, -1.0
    if shape < 1.0:
        boost = math.exp(-exponential(streams, row, column) / shape)
        shape += 1.0
    offset, spread = gamma_constants(shape)
    while value < 0.0:
        value = gamma_trial(streams, row, column, normal(streams, row, column), offset, spread)
    return boost * value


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
