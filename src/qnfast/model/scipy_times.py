"""SciPy's distributions as tables of a model file."""

import math
from typing import Any

import numpy as np

from ..errors import ModelError, warn

_FAMILIES = {"expon": "exponential", "gamma": "gamma", "erlang": "gamma", "lognorm": "lognormal"}
_FAMILIES |= {"weibull_min": "weibull", "norm": "normal", "truncnorm": "normal", "uniform": "uniform"}
_FAMILIES |= {"triang": "triangular", "pareto": "pareto"}
_CLASSES = {"Normal": "norm", "StandardNormal": "norm", "Uniform": "uniform"}
_QUANTILES = 10_000
_NOTICEABLE = 1e-3  # share of negative draws


def table_of_scipy(given: Any) -> dict[str, Any]:
    """From a frozen distribution, or from one of SciPy's newer classes."""
    name = getattr(getattr(given, "dist", None), "name", None) or _CLASSES.get(type(given).__name__)
    if name not in _FAMILIES:
        raise ModelError(
            f"{name or type(given).__name__} is not a frozen scipy.stats distribution of a known family "
            f"({', '.join(_FAMILIES)}); give samples of it as {{'observed': [...]}}"
        )
    family, (least, most), mean = _FAMILIES[name], given.support(), given.mean()
    if np.ndim(mean) or np.isnan(mean):
        raise ModelError(f"the {name} distribution must have one valid value for each parameter")
    sd = given.std() if hasattr(given, "std") else given.standard_deviation()
    if name == "truncnorm":
        return _truncated(given, least, most)
    if name == "norm" and (negative := given.cdf(0)) > _NOTICEABLE:
        warn(f"{negative:.1%} of the normal distribution is below 0; such times are drawn again, which raises its mean")
    start = mean * (1 - 1 / (1 + math.sqrt(1 + (mean / sd) ** 2))) if name == "pareto" and sd < math.inf else 0
    if most == math.inf and family != "normal" and sd < math.inf and abs(least - start) > 1e-9 * start:
        raise ModelError(
            f"the {name} distribution is shifted (loc={least - start:g}); give samples of it as {{'observed': [...]}}"
        )
    numbers = {"min": least, "max": most} if most < math.inf else {"mean": mean, "sd": sd}
    if family == "triangular":
        numbers["mode"] = min(max(3 * mean - least - most, least), most)
    if family == "exponential":
        del numbers["sd"]
    return {"distribution": family} | {key: float(value) for key, value in numbers.items()}


def _truncated(given: Any, least: float, most: float) -> dict[str, Any]:
    """Cut at 0 alone, it is our normal. Otherwise evenly spaced quantiles stand for it."""
    arguments = {"loc": 0, "scale": 1} | dict(zip(("a", "b", "loc", "scale"), given.args)) | given.kwds
    if least < -1e-9 * arguments["scale"]:
        raise ModelError(f"the truncnorm distribution starts at {least:g}; a time cannot be below 0")
    if least <= 1e-9 * arguments["scale"] and most == math.inf and arguments["loc"] > 0:
        return {"distribution": "normal", "mean": float(arguments["loc"]), "sd": float(arguments["scale"])}
    times = given.ppf((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return {"observed": (times * given.mean() / times.mean()).tolist()}
