"""Distributions of times: from a user's table to a mean, a squared coefficient of variation and a shape."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, nearest_hint
from .arguments import as_numbers, shown
from .keys import keyed, number_at, plain_key

# A saved table holds this where its own numbers cannot give a later rate to the last bit.
RESCALED = "rescaled_to_rate"
_LEAST_SCV = 1e-14  # below this, a time is constant


@dataclass(frozen=True)
class Shape:
    """A distribution other than gamma, scaled to mean 1. `values` are those that `_FAMILIES` gives."""

    family: str
    values: tuple[float, ...]
    scv: float
    table: Mapping[str, Any] = field(compare=False)  # as it was given

    @functools.cached_property
    def skewness(self) -> float:
        if self.family == "lognormal":
            return (self.scv + 3) * math.sqrt(self.scv)
        if self.family == "weibull" and self.scv > 1:
            third = math.exp(3 * math.log(self.values[0]) + math.lgamma(1 + 3 * self.values[1]))
            return (third - 3 * self.scv - 1) / self.scv**1.5
        if self.family == "observed":
            return float(np.mean((np.array(self.values) - 1) ** 3)) / self.scv**1.5
        return 2.0 if self.family == "weibull" else 1.0  # the most that the others can have

    def table_at(self, rate: float) -> dict[str, Any]:
        """A table that reads as this shape at this rate, to the last bit."""
        factor = 1 / (rate * read_timing(self.table).mean) if 0 < rate < math.inf else 1.0
        scaled = {
            key: each if key == "distribution" else (factor * np.array(each)).tolist()
            for key, each in self.table.items()
        }
        for table in (self.table, scaled):
            timing = read_timing(table)
            if timing.shape == self and 1 / timing.mean == rate:
                return dict(table)
        return {**self.table, RESCALED: rate}


class Timing(NamedTuple):
    mean: float
    scv: float
    shape: Shape | None  # None for gamma, which includes exponential and constant times
    rate: float | None = None  # that overrides the mean


Moments = tuple[float, float, tuple[float, ...] | None]  # the mean, the scv, and a Shape's values


def _gamma(mean: float, sd: float) -> Moments:
    return mean, (sd / mean) ** 2, None


def _lognormal(mean: float, sd: float) -> Moments:
    """The values are the mean and deviation of the logarithm."""
    variance = math.log1p((sd / mean) ** 2)
    return mean, (sd / mean) ** 2, (-variance / 2, math.sqrt(variance))


def _weibull(mean: float, sd: float) -> Moments:
    """The values are the scale, and one over the shape parameter."""
    from scipy.optimize import brentq

    target = math.log1p((sd / mean) ** 2)
    power = brentq(lambda power: math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power) - target, 0, 500, xtol=1e-15)
    return mean, (sd / mean) ** 2, (math.exp(-math.lgamma(1 + power)), power)


def _normal(mean: float, sd: float) -> Moments:
    """Drawing again if negative raises the mean and narrows the spread. The values are those before that."""
    if sd == 0:
        return mean, 0.0, None
    margin = min(mean / sd, 40)
    lift = math.exp(-(margin**2) / 2) / math.sqrt(math.pi / 2) / math.erfc(-margin / math.sqrt(2))
    true_mean = mean + sd * lift
    return true_mean, (sd / true_mean) ** 2 * (1 - lift * (margin + lift)), (mean / true_mean, sd / true_mean)


def _uniform(least: float, most: float) -> Moments:
    mean = (least + most) / 2
    return mean, ((most - least) / mean) ** 2 / 12, (least / mean, most / mean)


def _triangular(least: float, mode: float, most: float) -> Moments:
    mean = (least + mode + most) / 3
    scv = sum((gap / mean) ** 2 for gap in (most - least, most - mode, mode - least)) / 36
    return mean, scv, (least / mean, mode / mean, most / mean)


_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Moments]]] = {
    "exponential": (("mean",), lambda mean: (mean, 1.0, None)),
    "constant": (("mean",), lambda mean: (mean, 0.0, None)),
    "gamma": (("mean", "sd"), _gamma),
    "lognormal": (("mean", "sd"), _lognormal),
    "weibull": (("mean", "sd"), _weibull),
    "normal": (("mean", "sd"), _normal),
    "uniform": (("min", "max"), _uniform),
    "triangular": (("min", "mode", "max"), _triangular),
}
_SCIPY_FAMILIES = {"expon": "exponential", "gamma": "gamma", "erlang": "gamma", "lognorm": "lognormal"}
_SCIPY_FAMILIES |= {"weibull_min": "weibull", "norm": "normal", "uniform": "uniform", "triang": "triangular"}


def is_distribution(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "ppf") or hasattr(value, "icdf")


def read_timing(given: Any) -> Timing:
    table = dict(given) if isinstance(given, Mapping) else _from_scipy(given)
    rate = next((number_at(key, table.pop(key)) for key in list(table) if plain_key(key) == RESCALED), None)
    if "observed" in map(plain_key, table):
        family, times = "observed", _observations(keyed(table, ("observed",))["observed"])
        table, mean = {"observed": times.tolist()}, float(times.mean())
        scv, values = float((times / mean).var()), tuple((times / mean).tolist())
    else:
        family, table = _checked_table(table)
        mean, scv, values = _FAMILIES[family][1](*list(table.values())[1:])  # type: ignore[assignment]
    if scv < _LEAST_SCV:
        return Timing(mean, 0.0, None, rate)
    return Timing(mean, scv, None if values is None else Shape(family, values, scv, table), rate)


def _checked_table(table: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    name = next((value for key, value in table.items() if plain_key(key) == "distribution"), None)
    if name is None:
        raise ModelError("a distribution's table needs the key 'distribution' or 'observed'")
    if (family := plain_key(name).replace("_", "")) not in _FAMILIES:
        raise ModelError(f"unknown distribution {shown(name)}; {nearest_hint(name, _FAMILIES)}")
    keys = _FAMILIES[family][0]
    table = keyed(table, ("distribution", *keys))
    if missing := [key for key in keys if key not in table]:
        raise ModelError(f"a {family} distribution needs {' and '.join(keys)}; {missing[0]} is missing")
    numbers = {key: number_at(key, table[key]) for key in keys}
    for key, value in numbers.items():
        least = 1e-18 if key in ("mean", "max") else 0
        if not least <= value <= 1e18:
            raise ModelError(f"the {family} distribution's {key} is {value:g}; it must be from {least:g} to 1e18")
    for low, high in zip(keys, keys[1:]) if "min" in keys else ():
        if numbers[low] > numbers[high]:
            raise ModelError(
                f"the {family} distribution's {low} is {numbers[low]:g}, above its {high} of {numbers[high]:g}"
            )
    return family, {"distribution": family, **numbers}


def _observations(given: Any) -> np.ndarray:
    times = as_numbers("observed", given).astype(np.float64)
    if times.ndim != 1 or not len(times):
        raise ModelError("observed must be a list of one or more times")
    for position in np.flatnonzero(~((times >= 0) & (times <= 1e18))):
        raise ModelError(f"observed time {position + 1} is {times[position]:g}; each must be from 0 to 1e18")
    if not times.any():
        raise ModelError("the observed times are all 0")
    return times


def _from_scipy(frozen: Any) -> dict[str, Any]:
    name = getattr(getattr(frozen, "dist", None), "name", None)
    if name not in _SCIPY_FAMILIES:
        raise ModelError(
            f"{name or type(frozen).__name__} is not a frozen scipy.stats distribution of a known family "
            f"({', '.join(_SCIPY_FAMILIES)}); give samples of it as {{'observed': [...]}}"
        )
    family, (least, most), mean = _SCIPY_FAMILIES[name], frozen.support(), frozen.mean()
    if np.ndim(mean) or np.isnan(mean):
        raise ModelError(f"the {name} distribution must have one valid value for each parameter")
    if least != 0 and most == math.inf and family != "normal":
        raise ModelError(
            f"the {name} distribution is shifted (loc={least:g}); give samples of it as {{'observed': [...]}}"
        )
    numbers = {"mean": mean, "sd": frozen.std(), "min": least, "max": most}
    if family == "triangular":
        numbers["mode"] = min(max(3 * mean - least - most, least), most)
    return {"distribution": family} | {key: float(numbers[key]) for key in _FAMILIES[family][0]}
