"""A station's random times, as multiples of their mean.

Each station has a stream for each purpose. That gives two designs the same service times and routes, unit by unit,
so that their difference is sharp.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, int64, step
from ...kernels.streams import exponential, gamma, gamma_constants, gamma_trial, normal, poisson, uniform
from ...model.distributions import Shape
from ...model.graph import Floats

PURPOSES = ARRIVALS, SERVICES, ROUTES, FAILURES = range(4)
_FAMILIES = ("exponential", "constant", "gamma", "lognormal", "weibull", "normal", "uniform", "triangular", "observed")
EXPONENTIAL, _CONSTANT, _GAMMA, _LOGNORMAL, _WEIBULL, _NORMAL, _UNIFORM, _TRIANGULAR, _OBSERVED = range(len(_FAMILIES))
FAMILY, _FAILURES_PER_TIME, _REPAIR, _VALUES = range(4)


class Law(NamedTuple):
    """How one kind of time is drawn."""

    scv: float
    shape: Shape | None
    failures: float = 0.0  # in a mean time of work
    repair: float = 0.0  # over that mean

    def numbers(self) -> list[float]:
        plain = "exponential" if self.scv == 1 else "constant" if self.scv < 1e-14 else "gamma"
        values = self.shape.values if self.shape else (self.scv,)
        return [
            _FAMILIES.index(self.shape.family if self.shape else plain),
            self.failures,
            self.repair,
            len(values),
            *values,
        ]

    @property
    def can_tie(self) -> bool:
        return self.shape.family == "observed" if self.shape else self.scv < 1e-14


def pack_laws(laws: Sequence[Law]) -> tuple[Floats, np.ndarray]:
    """Their numbers end to end, and where each begins."""
    numbers = [law.numbers() for law in laws]
    return np.concatenate(numbers, dtype=np.float64), np.cumsum([0, *map(len, numbers[:-1])])


def seeded_streams(seed: np.random.SeedSequence, replications: int, stations: int) -> np.ndarray:
    """(replications, stations, purposes), with the stations in the user's order."""
    words = seed.generate_state(replications * stations * len(PURPOSES), np.uint64)
    early, late = np.split(words, [replications * stations * FAILURES])
    return np.concatenate([each.reshape(replications, stations, -1) for each in (early, late)], axis=2)


@inlined
def _work(laws: Floats, law: int, streams: np.ndarray, row: int, purpose: int) -> float:
    family, values = laws[law + FAMILY], law + _VALUES + 1
    if family == EXPONENTIAL:
        return exponential(streams, row, purpose)
    if family == _CONSTANT:
        return 1.0
    if family == _GAMMA:
        return laws[values] * gamma(streams, row, purpose, 1.0 / laws[values])
    if family == _OBSERVED:
        return laws[values + int(uniform(streams, row, purpose) * laws[law + _VALUES])]
    first, second = laws[values], laws[values + 1]
    if family == _LOGNORMAL:
        return math.exp(first + second * normal(streams, row, purpose))
    if family == _WEIBULL:
        return first * math.exp(second * math.log(exponential(streams, row, purpose)))
    if family == _NORMAL:
        time = -1.0
        while time < 0.0:
            time = first + second * normal(streams, row, purpose)
        return time
    share = uniform(streams, row, purpose)
    if family == _UNIFORM:
        return first + share * (second - first)
    most = laws[values + 2]
    if share * (most - first) < second - first:
        return first + math.sqrt(share * (most - first) * (second - first))
    return most - math.sqrt((1.0 - share) * (most - first) * (most - second))


@step
def draw(laws: Floats, law: int, streams: np.ndarray, row: int, purpose: int) -> float:
    """A time with its repairs. Work resumes after each, so the failures in it are Poisson."""
    time = _work(laws, law, streams, row, purpose)
    if laws[law + _FAILURES_PER_TIME] > 0.0:
        failures = poisson(streams, row, int64(FAILURES), time * laws[law + _FAILURES_PER_TIME])
        if failures > 0.0:
            time += laws[law + _REPAIR] * gamma(streams, row, int64(FAILURES), failures)
    return time


@step
def draw_many(laws: Floats, law: int, streams: np.ndarray, first_row: int, purpose: int, times: Floats) -> None:
    """Fill (steps, streams). The commonest laws have loops of their own, which are several times as fast."""
    family, scv, fails = laws[law + FAMILY], laws[law + _VALUES + 1], laws[law + _FAILURES_PER_TIME] > 0.0
    if family == _GAMMA and scv < 1.0 and not fails:
        offset, spread = gamma_constants(1.0 / scv)
        for index in range(times.shape[0]):
            for lane in range(times.shape[1]):
                row, time = first_row + lane, -1.0
                while time < 0.0:
                    time = gamma_trial(streams, row, purpose, normal(streams, row, purpose), offset, spread)
                times[index, lane] = scv * time
    elif family == EXPONENTIAL and not fails:
        for index in range(times.shape[0]):
            for lane in range(times.shape[1]):
                times[index, lane] = exponential(streams, first_row + lane, purpose)
    else:
        for index in range(times.shape[0]):
            for lane in range(times.shape[1]):
                times[index, lane] = draw(laws, law, streams, first_row + lane, purpose)
