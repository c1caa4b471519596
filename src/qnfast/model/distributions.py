"""Distributions of times: from a user's table to a mean, a squared coefficient of variation and a shape."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, nearest_hint
from .arguments import as_numbers, shown
from .fields import USUAL_SCV
from .keys import keyed, number_at, plain_key
from .phases import MOST_PHASES, Phases
from .scipy_times import table_of_scipy

# A saved table holds one of these where its own numbers cannot give a later rate, or mttr, to the last bit.
_RESCALED = {"rescaled_to_rate": "rate", "rescaled_to_mean": "rescaled_mean"}
_LISTS = ("probabilities", "means", "initial", "generator")
PHASE_TYPES = ("hyperexponential", "phase_type")
LONG_TAILED = ("pareto", "lognormal", "weibull")
_MOST_DRAWS = 1e9
_LEAST_SCV = 1e-14  # below this, a time is constant


def gini_of_gamma(scv: Any) -> Any:
    """To within 2%, and exact for exponential times."""
    return np.sqrt(scv / (math.pi + (4 - math.pi) * scv))


def gamma_with_gini(gini: Any) -> Any:
    """Its scv."""
    return math.pi * gini**2 / (1 - (4 - math.pi) * gini**2)


@dataclass(frozen=True)
class Shape:
    """A distribution that no field's scv describes, scaled to mean 1. `_FAMILIES` gives its `values`."""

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
        if self.family in PHASE_TYPES:
            return (Phases.unpacked(self.values).moment(3) - 3 * self.scv - 1) / self.scv**1.5
        if self.family == "pareto":
            # Its own may be infinite, so this is of the times that a simulation can meet.
            least, root = self.values
            spread = (3 * root - 1) * math.log(_MOST_DRAWS)
            third = least**3 * math.log(_MOST_DRAWS) * (math.expm1(spread) / spread if spread else 1.0)
            return max((third - 3 * self.scv - 1) / self.scv**1.5, 2.0)
        if self.family in ("gamma", "constant", "exponential"):
            return 2 * math.sqrt(self.scv)
        return 2.0 if self.family == "weibull" else 1.0  # the most that the others can have

    @functools.cached_property
    def gini(self) -> float:
        """Half the mean difference between two times. A rare long time counts for less in it than in the scv."""
        if self.family == "lognormal":
            return math.erf(self.values[1] / 2)
        if self.family == "weibull":
            return 1 - 2 ** -self.values[1]
        if self.family == "pareto":
            return self.values[1] / (2 - self.values[1])
        if self.family == "observed":
            times = np.sort(self.values)
            return float(times @ (2 * np.arange(len(times)) + 1 - len(times))) / len(times) ** 2
        if self.family in PHASE_TYPES:
            return 1 - Phases.unpacked(self.values).mean_of_shorter()
        return float(gini_of_gamma(self.scv))

    def moments_beyond(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of a long-tailed family: the parts of its mean and its mean square that are due to the longest so many."""
        from scipy import special

        def part(order: int) -> np.ndarray:
            if self.family == "pareto":
                return share ** (1 - order * self.values[1])
            if self.family == "lognormal":
                return special.ndtr(special.ndtri(share) + order * self.values[1])
            return special.gammaincc(1 + order * self.values[1], -np.log(share))

        return part(1), part(2) * (1 + self.scv)

    @property
    def phases(self) -> Phases | None:
        """If it is Markovian."""
        if self.family == "gamma" and is_erlang(np.array(self.scv)):
            return Phases.erlang(round(1 / self.scv))
        return Phases.unpacked(self.values) if self.family in PHASE_TYPES else None

    def table_at(self, value: float, is_rate: bool = True) -> dict[str, Any]:
        """A table that reads as this shape at this rate or mean, to the last bit."""
        factor = (1 / value if is_rate else value) / read_timing(self.table).mean if 0 < value < math.inf else 1.0
        factors = {"distribution": 0, "probabilities": 0, "initial": 0, "generator": 1 / factor}
        scaled = {
            key: (factors.get(key, factor) * np.array(entry)).tolist() if factors.get(key, factor) else entry
            for key, entry in self.table.items()
        }
        for table in (self.table, scaled):
            timing = read_timing(table)
            is_same = timing.shape == self if timing.shape else timing.scv == self.scv
            if is_same and (1 / timing.mean if is_rate else timing.mean) == value:
                return dict(table)
        return {**self.table, "rescaled_to_rate" if is_rate else "rescaled_to_mean": value}


def is_erlang(scv: np.ndarray) -> np.ndarray:
    """Where the scv is 1/k, to the five digits that someone might type."""
    phases = np.round(1 / np.maximum(scv, 0.5 / MOST_PHASES))
    return (phases <= MOST_PHASES) & (np.abs(phases * scv - 1) < 2e-5)


class Timing(NamedTuple):
    mean: float
    scv: float
    shape: Shape | None  # None for gamma, which includes exponential and constant times
    rate: float | None = None  # either of these overrides the mean
    rescaled_mean: float | None = None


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


def _pareto(mean: float, sd: float) -> Moments:
    """The values are the least time, and one over the tail's power."""
    if sd == 0:
        return mean, 0.0, None
    root = 1 / (1 + math.sqrt(1 + (mean / sd) ** 2))
    return mean, (sd / mean) ** 2, (1 - root, root)


def _phase_type(initial: Any, generator: Any) -> Moments:
    phases = Phases.checked(np.array(initial), np.array(generator))
    mean = phases.moment(1)
    scaled = phases._replace(generator=phases.generator * mean)
    return mean, scaled.moment(2) - 1, scaled.packed() if len(initial) > 1 else None


def _hyperexponential(probabilities: Any, means: Any) -> Moments:
    if np.ndim(means) != 1 or not all(1e-18 <= phase_mean <= 1e18 for phase_mean in means):
        raise ModelError("means must be a list of times, each from 1e-18 to 1e18")
    return _phase_type(probabilities, -np.diag(1 / np.array(means)))


_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Moments]]] = {
    "exponential": (("mean",), lambda mean: (mean, 1.0, None)),
    "constant": (("mean",), lambda mean: (mean, 0.0, None)),
    "gamma": (("mean", "sd"), _gamma),
    "lognormal": (("mean", "sd"), _lognormal),
    "weibull": (("mean", "sd"), _weibull),
    "normal": (("mean", "sd"), _normal),
    "uniform": (("min", "max"), _uniform),
    "triangular": (("min", "mode", "max"), _triangular),
    "pareto": (("mean", "sd"), _pareto),
    "hyperexponential": (("probabilities", "means"), _hyperexponential),
    "phase_type": (("initial", "generator"), _phase_type),
}
_FAMILY_OF = {family.replace("_", ""): family for family in _FAMILIES}


def is_distribution(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "ppf") or hasattr(value, "icdf")


def read_timing(given: Any, word: str = "") -> Timing:
    """`word` is that of the time, which matters if it has a `USUAL_SCV`."""
    table = dict(given) if isinstance(given, Mapping) else table_of_scipy(given)
    rescaled = {
        _RESCALED[plain_key(key)]: number_at(key, table.pop(key)) for key in list(table) if plain_key(key) in _RESCALED
    }
    if "observed" in map(plain_key, table):
        family, times = "observed", _observations(keyed(table, ("observed",))["observed"])
        table, mean = {"observed": times.tolist()}, float(times.mean())
        scv, values = float((times / mean).var()), tuple((times / mean).tolist())
    else:
        family, table = _checked_table(table)
        mean, scv, values = _FAMILIES[family][1](*list(table.values())[1:])  # type: ignore[assignment]
    if scv < _LEAST_SCV:
        family, scv, values = "constant", 0.0, None  # type: ignore[assignment]
    if values is None and scv != USUAL_SCV.get(word, scv):
        values = (scv,)
    return Timing(mean, scv, None if values is None else Shape(family, values, scv, table), **rescaled)


def without_logs(table: Mapping[str, Any]) -> Mapping[str, Any]:
    """A lognormal's `meanlog` and `sdlog` as its mean and sd, which can take a unit."""
    plain = {plain_key(key): value for key, value in table.items()}
    if plain_key(plain.get("distribution")).replace("_", "") != "lognormal" or not plain.keys() & {"meanlog", "sdlog"}:
        return table
    if plain.keys() != {"distribution", "meanlog", "sdlog"}:
        raise ModelError("a lognormal distribution needs mean and sd, or mean and median, or meanlog and sdlog")
    centre, spread = (number_at(key, plain[key]) for key in ("meanlog", "sdlog"))
    if not (abs(centre) <= 40 and 0 <= spread <= 3):
        raise ModelError(f"meanlog is {centre:g} and sdlog {spread:g}; they must be from -40 to 40, and from 0 to 3")
    mean = math.exp(centre + spread**2 / 2)
    return {"distribution": "lognormal", "mean": mean, "sd": mean * math.sqrt(math.expm1(spread**2))}


def _without_median(table: dict[str, Any]) -> dict[str, Any]:
    if (table := keyed(table, ("distribution", "mean", "median", "sd"))).keys() != {"distribution", "mean", "median"}:
        raise ModelError("a lognormal distribution's median goes with its mean, and with no sd")
    mean, median = (number_at(key, table[key]) for key in ("mean", "median"))
    if not 1e-18 <= median <= mean <= 1e18:
        raise ModelError(f"a lognormal's median is above 0 and at most its mean, but here {median:g} and {mean:g}")
    return {"distribution": "lognormal", "mean": mean, "sd": mean * math.sqrt((mean / median) ** 2 - 1)}


def _checked_table(table: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    name = next((value for key, value in table.items() if plain_key(key) == "distribution"), None)
    if name is None:
        raise ModelError("a distribution's table needs the key 'distribution' or 'observed'")
    if (family := _FAMILY_OF.get(plain_key(name).replace("_", ""))) is None:
        raise ModelError(f"unknown distribution {shown(name)}; {nearest_hint(name, _FAMILIES)}")
    keys, table = _FAMILIES[family][0], dict(without_logs(table))
    if family == "lognormal" and "median" in map(plain_key, table):
        table = _without_median(table)
    table = keyed(table, ("distribution", *keys))
    if missing := [key for key in keys if key not in table]:
        raise ModelError(f"a {family} distribution needs {' and '.join(keys)}; {missing[0]} is missing")
    if keys[0] in _LISTS:
        return family, {"distribution": family} | {key: (1.0 * as_numbers(key, table[key])).tolist() for key in keys}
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
