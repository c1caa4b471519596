"""Units of time: their spellings, which names are times or rates, and how a person reads them."""

import functools
import re
from typing import Any

import numpy as np

TIME_UNITS = ("s", "min", "h", "d")  # that a model can be in
SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400, "wk": 604_800}
SECONDS |= {"month": 365.25 / 12 * 86_400, "yr": 365.25 * 86_400}
_SPELLINGS = {
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds sek sekunden",
    "min": "mins mn minute minutes minuten",
    "h": "hr hrs hour hours std stunden",
    "d": "day days tag tage",
    "wk": "wks week weeks",
    "month": "mo mos mth months",
    "yr": "yrs year years",
}
UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_IN_WORDS = {"s": "a second", "min": "a minute", "h": "an hour", "d": "a day", "wk": "a week", "month": "a month"}
_IN_WORDS |= {"ms": "a millisecond", "yr": "a year"}
_RATE = re.compile(r"(?:.*?[\s_])??(?:per|an|a|pro)[\s_]+(\w+)|[^/]*/\s*(\w+)")
# The power of time that a quantity has.
TIME, RATE = 1, -1
_OF_A_RUN = ("horizon", "warm_up", "step")
_READABLE_RATE = 10
_SHARES = ("scrap", "availability", "routing", "share")


def read_unit(text: str) -> tuple[str, int] | None:
    """The unit and its power, from such text as "min", "s/part", "/h" or "patients per day"."""
    text = text.strip().casefold().rstrip(".")
    if text in UNIT_OF:
        return UNIT_OF[text], TIME
    if (match := _RATE.fullmatch(text)) and (word := match[1] or match[2]) in UNIT_OF:
        return UNIT_OF[word], RATE
    numerator = re.split(r"\s*/|\s+per\s", text)[0]
    return (UNIT_OF[numerator], TIME) if numerator in UNIT_OF else None


@functools.lru_cache(maxsize=256)
def power_of(name: str) -> int:
    """Of a field, a measure or a heading such as mttr[fill]; 0 if it is neither a time nor a rate."""
    name = name.partition("[")[0].partition(" of '")[0].partition(" @")[0].removesuffix("_half_width")
    name = name.rpartition(".")[2]  # of a class
    if name.endswith(("_rate", "throughput")):
        return RATE
    return TIME if name.endswith("_time") or name in ("mttf", "mttr", "admission_wait", *_OF_A_RUN) else 0


def is_share(name: str) -> bool:
    return name.endswith(("_fraction", "_probability")) or name.rpartition(".")[2] in _SHARES


def in_unit(value: Any, unit: str, wanted: str, power: int) -> Any:
    """By the larger unit over the smaller, which keeps 8 min at exactly 480 s."""
    above, below = (SECONDS[unit], SECONDS[wanted])[::power]
    return value * (above / below) if above >= below else value / (below / above)


def readable_rate_unit(rates: Any, unit: str) -> str:
    """The shortest in which the largest of these rates is some tens."""
    rates = np.asarray(rates, np.float64)
    largest = rates[np.isfinite(rates)].max(initial=0.0)
    return next(
        (candidate for candidate in TIME_UNITS if in_unit(largest, unit, candidate, RATE) >= _READABLE_RATE), "d"
    )


def unit_words(unit: str, power: int) -> str:
    """To follow a figure."""
    return unit if power == TIME else _IN_WORDS[unit]


def heading_words(unit: str, power: int) -> str:
    """To stand in brackets after a name."""
    return unit if power == TIME else f"per {_IN_WORDS[unit].split()[1]}"


def as_read(name: str, values: Any, unit: str | None) -> tuple[str, Any]:
    """The label of an axis, and the values in its unit."""
    if unit is None or not (power := power_of(name)):
        return name, values
    wanted = unit if power == TIME else readable_rate_unit(values, unit)
    return f"{name} ({heading_words(wanted, power)})", in_unit(values, unit, wanted, power)


def figure_text(name: str, value: float, unit: str | None, form: str = ".6g") -> str:
    """For a message."""
    if unit is None or not (power := power_of(name)):
        return format(value, form)
    wanted = unit if power == TIME else readable_rate_unit(value, unit)
    return f"{in_unit(value, unit, wanted, power):{form}} {unit_words(wanted, power)}"
