"""Another tool's distributions of times, as keywords of a network."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, warn
from ..model.distributions import read_timing

# A rate and the scv of a gamma distribution, or a distribution's table.
Times = tuple[float, float] | Mapping[str, Any]
NO_ARRIVALS: Times = (0.0, 1.0)


def rate_and_scv(times: Times) -> tuple[float, float]:
    if isinstance(times, tuple):
        return times
    timing = read_timing(times)
    return 1 / timing.mean, timing.scv


def lognormal(log_mean: float, log_sd: float) -> Times:
    mean = math.exp(log_mean + log_sd**2 / 2)
    return {"distribution": "lognormal", "mean": mean, "sd": mean * math.sqrt(math.expm1(log_sd**2))}


def weibull(scale: float, shape: float) -> Times:
    mean, square = scale * math.gamma(1 + 1 / shape), scale**2 * math.gamma(1 + 2 / shape)
    return {"distribution": "weibull", "mean": mean, "sd": math.sqrt(max(square - mean**2, 0))}


def by_moments(what: str, mean: float, variance: float) -> Times:
    if not (0 < mean < math.inf and 0 <= variance < math.inf):
        raise ModelError("its distribution has no finite, positive mean and finite variance")
    scv = variance / mean**2
    warn(f"{what} is taken as a gamma distribution with the same mean, {mean:.6g}, and scv, {scv:.6g}")
    return 1 / mean, scv


def phase_type(what: str, initial: Sequence[float], rates: Any) -> Times:
    """`rates` is the generator among the phases."""
    try:
        remaining = np.linalg.solve(-np.array(rates, float), np.ones(len(initial)))
    except np.linalg.LinAlgError:
        raise ModelError("its distribution has a phase that never ends") from None
    mean, square = remaining @ initial, 2 * np.linalg.solve(-np.array(rates, float), remaining) @ initial
    return by_moments(what, float(mean), float(square - mean**2))


def merged(what: str, streams: Sequence[tuple[Times, float]]) -> Times:
    """The arrivals at a station that takes a share of each stream."""
    if len(streams) == 1 and streams[0][1] == 1:
        return streams[0][0]
    parts = [(*rate_and_scv(times), share) for times, share in streams]
    total = sum(rate * share for rate, _, share in parts)
    if all(isinstance(times, tuple) and times[1] == 1 for times, _ in streams):
        return total, 1.0
    scv = sum(rate * share * (share * scv + 1 - share) for rate, scv, share in parts) / total
    return by_moments(f"{what}, whose source is split or merged and not Poisson,", 1 / total, scv / total**2)


def as_keywords(arrivals: Sequence[Times], services: Sequence[Times]) -> dict[str, Any]:
    keywords: dict[str, dict[int, Any]] = {}
    for role, time_word, each in (("arrival", "interarrival_time", arrivals), ("service", "service_time", services)):
        for station, times in enumerate(each):
            given = zip((f"{role}_rate", f"{role}_scv"), times) if isinstance(times, tuple) else [(time_word, times)]
            for word, value in given:
                keywords.setdefault(word, {})[station] = value
    return keywords
