"""A station's random times, as multiples of their mean.

Each station has a stream for each purpose. That gives two designs the same service times and routes, unit by unit,
so that their difference is sharp.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import stays_apart, step
from ...kernels.streams import exponential, gamma, normal, uniform
from ...model.distributions import PHASE_TYPES, Shape
from ...model.graph import Floats

PURPOSES = ARRIVALS, SERVICES, ROUTES, FAILURES = range(4)
_FAMILIES = ("exponential", "constant", "gamma", "lognormal", "weibull", "normal", "uniform", "triangular", "observed")
EXPONENTIAL, CONSTANT, GAMMA, _LOGNORMAL, _WEIBULL, _NORMAL, _UNIFORM, _TRIANGULAR, _OBSERVED = range(len(_FAMILIES))
_PARETO, _PHASED = len(_FAMILIES), len(_FAMILIES) + 1
_CODES = {family: code for code, family in enumerate((*_FAMILIES, "pareto"))} | dict.fromkeys(PHASE_TYPES, _PHASED)
# The numbers of a law; those of its repairs follow its values. From `_LEAST_SUMMED` draws on, a gamma deviate stands
# for their sum.
FAMILY, SCV, FAILURES_PER_TIME, REPAIR, _LEAST_SUMMED, _VALUES = range(6)
_MOST_WALKED = 1e5


def draws_needed(skewness: Any) -> Any:
    """For their sum to be nearly normal, by Cochran's rule with the constant of Sugden, Smith and Jones (2000)."""
    return 28 + 25 * skewness**2


def choices_needed(probability: Any) -> Any:
    """The same for a count of events that each have this probability; inf if there is no chance in it."""
    variance = probability * (1 - probability)
    return np.where(
        variance > 1e-12, draws_needed((1 - 2 * probability) / np.sqrt(np.maximum(variance, 1e-12))), np.inf
    )


def failures_needed(repairs: Shape | None) -> float:
    """The same for the sum of a Poisson count of repairs."""
    scv, skewness = (repairs.scv, repairs.skewness) if repairs else (1.0, 2.0)
    return draws_needed((skewness * scv**1.5 + 3 * scv + 1) / (1 + scv) ** 1.5)


class Law(NamedTuple):
    """How one kind of time is drawn."""

    scv: float
    shape: Shape | None
    failures: float = 0.0  # in a mean time of work
    repair: float = 0.0  # over that mean
    repair_shape: Shape | None = None

    def numbers(self) -> list[float]:
        plain = "exponential" if self.scv == 1 else "constant" if self.can_tie else "gamma"
        family = _CODES[self.shape.family if self.shape else plain]
        values = self.shape.values if self.shape else (self.scv,)
        least_summed = min(self.draws_needed[0], _MOST_WALKED) if family > GAMMA else 1
        repairs = (
            Law(self.repair_shape.scv if self.repair_shape else 1.0, self.repair_shape).numbers()
            if self.failures
            else []
        )
        return [family, self.scv, self.failures, self.repair, least_summed, len(values), *values, *repairs]

    @property
    def can_tie(self) -> bool:
        return self.shape.family == "observed" if self.shape else self.scv < 1e-14

    @property
    def draws_needed(self) -> tuple[float, float]:
        """Before the work, and the repairs, serve as controls; inf for one that never varies."""
        skewness = self.shape.skewness if self.shape else 2 * math.sqrt(self.scv)
        return (
            draws_needed(skewness) if self.scv >= 1e-14 else math.inf,
            max(failures_needed(self.repair_shape) / self.failures, draws_needed(skewness))
            if self.failures
            else math.inf,
        )


def pack_laws(laws: Sequence[Law]) -> tuple[Floats, np.ndarray]:
    """Their numbers end to end, and where each begins."""
    numbers = [law.numbers() for law in laws]
    return np.concatenate(numbers, dtype=np.float64), np.cumsum([0, *map(len, numbers[:-1])])


def seeded_streams(seed: np.random.SeedSequence, replications: int, stations: int) -> np.ndarray:
    """(replications, stations, purposes), with the stations in the user's order."""
    return seed.generate_state(replications * stations * len(PURPOSES), np.uint64).reshape(replications, stations, -1)


@step
def _phased(laws: Floats, values: int, streams: np.ndarray, row: int, column: int) -> float:
    """The values are the number of phases, and then rows: the probabilities to begin with, and the generator."""
    count, time = int(laws[values]), 0.0
    phase, total = -1, 1.0
    while True:
        rest, weights = total * uniform(streams, row, column), values + 1 + (phase + 1) * count
        following = 0
        while following < count and (following == phase or rest >= laws[weights + following]):
            rest -= 0.0 if following == phase else laws[weights + following]
            following += 1
        if following == count:
            return time
        phase, total = following, -laws[values + 1 + (following + 1) * count + following]
        time += exponential(streams, row, column) / total


@step
def draw_work(laws: Floats, law: int, streams: np.ndarray, row: int, column: int) -> float:
    """A time without its repairs."""
    stays_apart()
    family, values = laws[law + FAMILY], law + _VALUES + 1
    if family == EXPONENTIAL:
        return exponential(streams, row, column)
    if family == CONSTANT:
        return 1.0
    if family == GAMMA:
        return laws[values] * gamma(streams, row, column, 1.0 / laws[values])
    if family == _OBSERVED:
        return laws[values + int(uniform(streams, row, column) * laws[law + _VALUES])]
    if family == _PHASED:
        return _phased(laws, values, streams, row, column)
    first, second = laws[values], laws[values + 1]
    if family == _PARETO:
        return first * math.exp(second * exponential(streams, row, column))
    if family == _LOGNORMAL:
        return math.exp(first + second * normal(streams, row, column))
    if family == _WEIBULL:
        return first * math.exp(second * math.log(exponential(streams, row, column)))
    if family == _NORMAL:
        time = -1.0
        while time < 0.0:
            time = first + second * normal(streams, row, column)
        return time
    share = uniform(streams, row, column)
    if family == _UNIFORM:
        return first + share * (second - first)
    most = laws[values + 2]
    if share * (most - first) < second - first:
        return first + math.sqrt(share * (most - first) * (second - first))
    return most - math.sqrt((1.0 - share) * (most - first) * (most - second))


@step
def draw_repairs(laws: Floats, law: int, streams: np.ndarray, row: int, column: int, failures: float) -> float:
    """The sum of one or more."""
    own, total = law + _VALUES + 1 + int(laws[law + _VALUES]), 0.0
    if laws[own + FAMILY] == CONSTANT:
        total = failures
    elif failures > laws[own + _LEAST_SUMMED]:
        total = laws[own + SCV] * gamma(streams, row, column, failures / laws[own + SCV])
    else:
        for _ in range(int(failures)):
            total += draw_work(laws, own, streams, row, column)
    return laws[law + REPAIR] * total


@step
def draw_within(
    laws: Floats, law: int, streams: np.ndarray, row: int, column: int, span: float, tie: float
) -> tuple[float, float, int]:
    """A renewal is due at the start of a span. Gives how many fall in it, the wait from its end to the next, and
    the draws that this took. One within `tie` of the end is not in the span.

    They are taken in strides that fall short by seven deviations, so a flood costs no more than a trickle.
    """
    count, draws, scv = 0.0, 0, laws[law + SCV]
    while span > tie:
        stride = np.floor(span - tie - 7.0 * math.sqrt(span * scv))
        if stride > laws[law + _LEAST_SUMMED]:
            span -= stride if laws[law + FAMILY] == CONSTANT else scv * gamma(streams, row, column, stride / scv)
            count += stride
        else:
            span -= draw_work(laws, law, streams, row, column)
            count += 1.0
        draws += 1
    return count, max(-span, 0.0), draws
