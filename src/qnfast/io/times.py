"""Another tool's distributions of times, as keywords of a network."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, warn

# A rate, which may be a calendar, and the scv of a gamma distribution; or a distribution's table.
Times = tuple[Any, float] | Mapping[str, Any]
NO_ARRIVALS: Times = (0.0, 1.0)
NO_TIME: Times = (math.inf, 0.0)


def lognormal(log_mean: float, log_sd: float) -> Times:
    mean = math.exp(log_mean + log_sd**2 / 2)
    return {"distribution": "lognormal", "mean": mean, "sd": mean * math.sqrt(math.expm1(log_sd**2))}


def weibull(scale: float, shape: float) -> Times:
    mean, square = scale * math.gamma(1 + 1 / shape), scale**2 * math.gamma(1 + 2 / shape)
    return {"distribution": "weibull", "mean": mean, "sd": math.sqrt(max(square - mean**2, 0))}


def pareto(power: float, least: float) -> Times:
    if not power > 2:
        raise ModelError("its distribution has no finite, positive mean and finite variance")
    mean = power * least / (power - 1)
    return {"distribution": "pareto", "mean": mean, "sd": mean / math.sqrt(power * (power - 2))}


def phase_type(initial: Sequence[float], rates: Any) -> Times:
    """`rates` is the generator among the phases."""
    return {"distribution": "phase_type", "initial": list(initial), "generator": np.array(rates, float).tolist()}


def constant(time: float) -> Times:
    return NO_TIME if time == 0 else (1 / time, 0.0)


def is_exponential(times: Times) -> bool:
    return isinstance(times, tuple) and times[1] == 1


def as_keywords(arrivals: Mapping[int, Times], services: Mapping[int, Times]) -> dict[str, Any]:
    keywords: dict[str, dict[int, Any]] = {}
    for role, time_word, laws in (("arrival", "interarrival_time", arrivals), ("service", "service_time", services)):
        for station, times in laws.items():
            given = zip((f"{role}_rate", f"{role}_scv"), times) if isinstance(times, tuple) else [(time_word, times)]
            for word, value in given:
                keywords.setdefault(word, {})[station] = value
    return keywords


def with_classes(classes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Keywords of a network, from each class's own with its whole routing. One class is just the network."""
    if len(classes) == 1:
        return dict(*classes.values())
    shared = next(iter(classes.values()))["routing"]
    is_shared = all(words["routing"] == shared for words in classes.values())
    found = {}
    for name, words in classes.items():
        absent = {at for at, rate in words.get("arrival_rate", {}).items() if not rate}
        own = {word: value for word, value in words.items() if word != "routing" or not is_shared}
        for word in own.keys() & {"arrival_rate", "arrival_scv"}:
            own[word] = {at: value for at, value in own[word].items() if at not in absent}
        found[name] = own
    return {"routing": shared if is_shared else {}, "classes": found}


def warn_of_round_robin() -> None:
    warn("round-robin routing is taken as a random split, which is burstier: losses and waits may be far off")
