"""95% intervals from a simulation's samples, which lie along the last axis."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..model.graph import Floats

# The 97.5% point, by degrees of freedom.
STUDENT_T = {3: 3.1824463, 7: 2.3646243, 11: 2.2009852, 15: 2.1314495, 23: 2.0686576}
STUDENT_T |= {24: 2.0638986, 36: 2.0280940, 48: 2.0106348, 72: 1.9934636}
# If none was seen, the upper end of the score interval for a count of bursts.
UNSEEN_BURSTS = STUDENT_T[15] ** 2
# A small measure is held to `precision` times this share of its natural scale, and not of itself.
FLOOR = 0.1
_SKEW_WEIGHT = (2 * 1.96**2 + 1) / (6 * 1.96)


def ratio(numerators: Floats, denominators: Floats, undefined: Floats | float) -> Floats:
    """Samples whose mean is the ratio of the means, and whose spread is that ratio's to first order."""
    if numerators.shape[-1] == denominators.shape[-1] == 1:
        return np.where(denominators > 0, numerators / np.where(denominators > 0, denominators, 1.0), undefined)
    scale = denominators.mean(axis=-1, keepdims=True)
    safe = np.where(scale > 0, scale, 1.0)
    mean = numerators.mean(axis=-1, keepdims=True) / safe
    return np.where(scale > 0, mean + (numerators - mean * denominators) / safe, undefined)


def scatter(samples: Floats, stretches: int = 1) -> Any:
    """The half-width from replications, each of which has so many consecutive samples.

    A run that stops at its first narrow interval favours a variance that is low by chance. The stretches give a
    second one, which has more degrees of freedom but misses their correlation; the larger of the two is taken.
    """
    count = samples.shape[-1] // stretches
    deviations = samples - samples.mean(axis=-1, keepdims=True)
    means = deviations.reshape(*samples.shape[:-1], count, stretches).mean(axis=-1)
    between = STUDENT_T[count - 1] * _standard_error(means)
    if stretches == 1:
        return between
    error = _standard_error(deviations)
    # Replications that repeat each other count as one. Stretches are uneven, which costs a quarter of their freedom.
    factor = np.where(between <= 1e-6 * error, STUDENT_T[stretches - 1] * math.sqrt(count), STUDENT_T[3 * count])
    # Rare long spells skew the samples, and a run that missed them is both low and narrow. This is the first term of
    # the Edgeworth series for Student's statistic, on the longer arm.
    scaled = deviations / (np.where(error > 0, error, 1.0) * samples.shape[-1])[..., None]
    cubes = (scaled * scaled * scaled).sum(axis=-1)
    return np.maximum(between, factor * error) * (1 + _SKEW_WEIGHT * np.abs(cubes))


def _standard_error(deviations: Floats) -> Any:
    count = deviations.shape[-1]
    return np.sqrt((deviations * deviations).sum(axis=-1) / (count * (count - 1)))


def skewed(half_width: Any, distance: Any) -> Any:
    """The longer arm of the score interval, for a figure at this distance from its nearest bound.

    Near a bound the variance grows with the distance, so a run that came out too near also understates its error.
    """
    shift = half_width * half_width / np.maximum(np.maximum(2 * distance, half_width), 1e-300)
    return shift + np.hypot(half_width, shift)


def enclosing(centre: Any, intervals: Sequence[tuple[Any, Any]], floor: Any) -> Any:
    """The half-width about `centre` that holds each (mean, half-width), widened by the floor."""
    return np.fmax.reduce([np.abs(mean - centre) + np.hypot(width, floor) for mean, width in intervals])


def natural_scale(name: str, value_of: Callable[[str], Any]) -> Any:
    """Beside which a measure counts as small; 0 for one that never is."""
    whole, name = name, name.rpartition(".")[2]
    if name.endswith(("_fraction", "_probability")) or name in ("mean_number", "mean_waiting"):
        return 1.0
    if name in ("loss_rate", "scrap_rate"):
        return value_of("throughput") + value_of(whole)
    if whole != name and name in ("throughput", "work_in_process"):  # a class may have none
        return FLOOR * value_of(name)
    if name in ("station_throughput", "overflow_rate"):
        return value_of("throughput")[:, None]
    if name.endswith(("_time", "_wait")) and name != "lead_time":
        # A station's time matters as far as its share of the visits lets it.
        flow = value_of("station_throughput")
        return np.maximum(value_of("sojourn_time"), 1 / np.where(flow > 0, flow, np.inf))
    return 0.0


def with_scales(names: Sequence[str]) -> list[str]:
    """With the network's own work in process, if that is the natural scale of a class's."""
    return [*names, *["work_in_process"] * any(name.endswith(".work_in_process") for name in names)]


def precision_scale(name: str, value_of: Callable[[str], Any]) -> Any:
    """What `precision` is relative to."""
    return np.maximum(value_of(name), FLOOR * natural_scale(name, value_of))
