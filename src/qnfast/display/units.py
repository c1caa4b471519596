"""Units of time: their spellings, which names are times or rates, and how a person reads them."""

import functools
import re
from typing import Any, NamedTuple

import numpy as np

from .languages import folded, unit_names

TIME_UNITS = ("s", "min", "h", "d")  # that a model can be in
SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400, "wk": 604_800}
SECONDS |= {"month": 365.25 / 12 * 86_400, "yr": 365.25 * 86_400}
_SPELLINGS = {
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds sek sekunden seg сек",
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
_PER = re.compile(r"\s*/\s*|(?:^|\s)(?:per|an|a|pro|je|par|por|al|cada)\s(?:la\s)?")
_MAGNITUDES = {"k": 1e3, "thousand": 1e3, "thousands": 1e3, "tsd": 1e3, "tausend": 1e3, "mille": 1e3, "milliers": 1e3}
_MAGNITUDES |= {"mil": 1e3, "miles": 1e3, "hundred": 100, "hundreds": 100, "dozen": 12, "dozens": 12, "doz": 12}
_MAGNITUDES |= {"million": 1e6, "millions": 1e6, "mio": 1e6, "kpcs": 1e3, "kunits": 1e3, "千": 1e3, "万": 1e4}
# The power of time that a quantity has.
TIME, RATE = 1, -1
_OF_A_RUN = ("horizon", "warm_up", "step")
_READABLE_RATE = 10
_SHARES = ("scrap", "availability", "routing", "share")


class Unit(NamedTuple):
    name: str
    power: int
    factor: float = 1.0  # for a number in it, as 0.01 in "min/100 pcs"
    counted: str = ""  # what it is of, or for


def read_unit(text: str) -> tuple[str, int] | None:
    """The unit and its power, from such text as "min", "s/part", "/h" or "patients per day". None if it is scaled."""
    return unit[:2] if (unit := read_scaled_unit(text)) and unit.factor == 1 else None


@functools.lru_cache(maxsize=1024)
def read_scaled_unit(text: str, language: str = "") -> Unit | None:
    """Every part of the text must be understood. A heading's own language may settle a short name."""
    if len(sides := _PER.split(folded(text.replace("_", " ")))) > 2 or len(text) > 60:
        return None
    (above, first), (below, second) = (_scaled_words(side) for side in (*sides, "")[:2])
    if not above * below > 0:
        return None
    # English first, so that other languages are seldom loaded.
    for names in (lambda: UNIT_OF, lambda: unit_names(language) if language else {}, unit_names):
        time, rate = (names().get(words) if words else None for words in (first, second))
        if time or rate:
            unit = Unit(time or rate or "", TIME if time else RATE, above / below, second if time else first)
            return None if (time and rate) or re.search(r"[\d%()]", unit.counted) else unit
    return None


def unit_named_in(text: str) -> str | None:
    """Of such a text as "Seconds", "Times (min)" or "times in hours": the part that is the unit."""
    ending = re.search(r"[(\[](?:in\s)?([^(\[]*)[)\]]\s*$|\s(?:in|en)\s(.*)$", text)
    parts = (*filter(None, ending.groups() if ending else ()), text.strip())
    return next((part for part in parts if part and read_scaled_unit(part)), None)


def _scaled_words(text: str) -> tuple[float, str]:
    """From such text as "1,000 bottles" or "thousand parts". A number that could be two is NaN."""
    match = re.fullmatch(r"\s*[x×]?\s*(\d[\d.,' ]*)(.*)", text, re.S)
    number, words = match.groups() if match else ("", text)
    digits = re.sub(r"[.,' ](?=000)|\s+$", "", number or "1")
    factor, rest = float(digits) if digits.isdecimal() else float("nan"), words.split()
    while rest and rest[0] in _MAGNITUDES:
        factor *= _MAGNITUDES[rest.pop(0)]
    return factor if _MAGNITUDES.keys().isdisjoint(rest) else float("nan"), " ".join(rest).rstrip(".")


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
