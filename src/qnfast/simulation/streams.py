"""Random numbers, a SplitMix64 stream for each station and purpose.

Separate streams give two designs the same service times and routes, unit by unit, so that their difference is sharp.
"""

import math

import numpy as np

from ..jit import inlined, step

ARRIVALS, SERVICES, ROUTES = range(3)


@inlined
def uniform(streams: np.ndarray, station: int, purpose: int) -> float:
    """Strictly between 0 and 1."""
    bits = streams[np.uint64(station), purpose] + np.uint64(0x9E3779B97F4A7C15)
    streams[np.uint64(station), purpose] = bits
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def exponential(streams: np.ndarray, station: int, purpose: int) -> float:
    return -math.log(uniform(streams, station, purpose))


@step
def _gamma(streams: np.ndarray, station: int, shape: float) -> float:
    """By the rejection method of Marsaglia and Tsang (2000), with unit scale."""
    boost = 1.0
    if shape < 1.0:
        boost = math.exp(-exponential(streams, station, SERVICES) / shape)
        shape += 1.0
    offset = shape - 1.0 / 3.0
    while True:
        radius = math.sqrt(2.0 * exponential(streams, station, SERVICES))
        normal = radius * math.cos(2.0 * math.pi * uniform(streams, station, SERVICES))
        root = 1.0 + normal / math.sqrt(9.0 * offset)
        cube = root * root * root
        if root > 0.0:
            bound = 0.5 * normal * normal + offset * (1.0 - cube + math.log(cube))
            if -exponential(streams, station, SERVICES) < bound:
                return offset * cube * boost


@inlined
def service_multiple(streams: np.ndarray, station: int, scv: float) -> float:
    """A service time over its mean."""
    if scv == 1.0:
        return exponential(streams, station, SERVICES)
    return 1.0 if scv < 1e-14 else scv * _gamma(streams, station, 1.0 / scv)
