"""Times and rates that are given with their units, wherever they stand in a field's values."""

import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..display.units import RATE, TIME, TIME_UNITS, UNIT_OF, in_unit, power_of, read_unit
from ..errors import ModelError, listed, naming
from .arguments import shown
from .calendars import from_clock, holds_calendar, is_calendar
from .distributions import without_logs
from .keys import plain_key, to_number
from .stations import is_labelled

_NUMBER_AND_UNIT = re.compile(r"\s*([+\-−]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([^\d\s.,%].*?)\s*", re.I)
# The keys of a distribution's table that have a unit.
_POWER_OF_KEY = dict.fromkeys(
    ("mean", "sd", "median", "min", "max", "mode", "observed", "means", "rescaled_to_mean"), TIME
)
_POWER_OF_KEY |= dict.fromkeys(("generator", "rescaled_to_rate"), RATE)
_NEAREST_UNIT = {"ms": "s", "wk": "d", "month": "d", "yr": "d"}

Visitor = Callable[[Any, int, Any], Any]  # takes a value, its power of time and its station's key


def check_time_unit(unit: Any) -> str | None:
    if unit is None:
        return None
    if (found := UNIT_OF.get(plain_key(unit))) not in TIME_UNITS:
        raise ModelError(f"time_unit is {shown(unit)}; it must be one of {listed(TIME_UNITS)}")
    return found


def split_unit(value: Any, power: int) -> tuple[Any, str | None]:
    """A number and its unit; or anything else as it is, and None."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        number, found = float(np.timedelta64(value, "ns") / np.timedelta64(1, "s")), ("s", TIME)
    elif isinstance(value, str) and (match := _NUMBER_AND_UNIT.fullmatch(value)):
        try:
            return to_number(value), None
        except ValueError:
            if (read := read_unit(match[2])) is None:
                raise ModelError(f"{value!r} has an unknown unit; use {listed(TIME_UNITS)}, or '12/h'") from None
            number, found = to_number(match[1]), read
    else:
        return value, None
    if found[1] != power:
        kinds = {TIME: "a time, such as '8 min'", RATE: "a rate, such as '12/h'", 0: "a number without a unit"}
        raise ModelError(f"{shown(value)} is {kinds[found[1]].partition(',')[0]}; give {kinds[power]}")
    return number, found[0]


def in_time_unit(name: str, values: Any, unit: str | None, bare_unit: str | None = None) -> Any:
    """The values of a field, or a limit on a measure, as numbers in `unit`. Bare ones are in `bare_unit`, or in it."""
    if name == "classes":
        return _in_classes(values, lambda word, given: in_time_unit(word, given, unit, bare_unit))
    if not is_timed(name, values) or (bare_unit is None and _is_plain(values)):
        return values

    def converted(value: Any, power: int, key: Any) -> Any:
        number, own = split_unit(value, power)
        if own and unit is None:
            raise ModelError(f"{shown(value)} has a unit, and the model has none; give the model a time_unit")
        own = own or (bare_unit if isinstance(number, Real | np.ndarray) and not isinstance(number, bool) else None)
        return in_unit(number, own, unit, power) if own and unit else number

    with naming(name):
        return _visited(values, power_of(name), None, converted)


def is_timed(word: str, values: Any) -> bool:
    return bool(power_of(word)) or (word == "servers" and holds_calendar(values))


def _in_classes(classes: Any, convert: Callable[[str, Any], Any]) -> Any:
    """Each word is given as "class.word". What is not of the right form gets its error later."""
    if not isinstance(classes, Mapping) or not all(isinstance(words, Mapping | None) for words in classes.values()):
        return classes
    return {
        name: {word: convert(f"{name}.{plain_key(word)}", given) for word, given in (words or {}).items()}
        for name, words in classes.items()
    }


def with_unit(values: Any, power: int, unit: str) -> Any:
    """The bare numbers among these values, as text in this unit."""

    def marked(value: Any, power: int, key: Any) -> Any:
        is_bare = type(value) in (int, float) and abs(value) < math.inf
        return f"{value!r} {'/' * (power == RATE)}{unit}" if is_bare else value

    return _visited(values, power, None, marked)


def in_one_unit(fields: Mapping[str, Any], given: Any, names: Any = None) -> tuple[dict[str, Any], str | None]:
    """A new model's fields, and its unit: the one given, or else that of the first service time that has one."""
    unit = check_time_unit(given) or common_unit(fields, names)
    return {word: in_time_unit(word, values, unit) if unit else values for word, values in fields.items()}, unit


def common_unit(fields: Mapping[str, Any], names: Any) -> str | None:
    fields = dict(fields)
    _in_classes(fields.get("classes"), fields.setdefault)
    words = sorted(
        (word for word in fields if is_timed(word, fields[word])),
        key=lambda word: (not word.endswith("service_time"), not word.endswith("service_rate")),
    )
    if all(_is_plain(fields[word]) for word in words):
        return None
    units: dict[str, str] = {}
    bare: dict[str, None] = {}
    for word in words:

        def note(value: Any, power: int, key: Any, word: str = word) -> None:
            number, unit = split_unit(value, power)
            label = names[key] if isinstance(names, Sequence) and key in range(len(names)) else key
            place = word if label is None else f"{word} of {label}"
            if unit:
                units.setdefault(place, unit)
            elif not _needs_no_unit(number):
                bare[place] = None

        with naming(word):
            _visited(fields[word], power_of(word), None, note)
    if units and bare:
        raise ModelError(
            f"{next(iter(units))} has a unit, and these have none: {listed(bare)}; give each its unit, or say with "
            "time_unit (--time-unit) what unit they are in"
        )
    return next((_NEAREST_UNIT.get(unit, unit) for unit in units.values()), None)


def _needs_no_unit(value: Any) -> bool:
    try:
        return value is None or bool(
            np.isin(to_number(value) if isinstance(value, str) else value, (0, math.inf)).all()
        )
    except (ValueError, TypeError):
        return True  # it gets an error of its own


def _is_plain(values: Any) -> bool:
    """Surely without units, as far as a quick look can tell."""
    if isinstance(values, list):
        try:
            values = np.asarray(values)
        except ValueError:
            return False
    return isinstance(values, int | float | range) or getattr(getattr(values, "dtype", None), "kind", "O") in "iuf"


def _visited_calendar(table: Mapping[str, Any], power: int, key: Any, visit: Visitor) -> dict[str, Any]:
    found = {}
    for name, entry in table.items():
        if plain_key(name) == "starts" and isinstance(entry, list | tuple):
            entry = list(map(from_clock, entry))
        found[name] = _visited(entry, TIME if plain_key(name) in ("every", "starts") else power, key, visit)
    return found


def _visited(values: Any, power: int, key: Any, visit: Visitor) -> Any:
    if is_calendar(values):
        return _visited_calendar(values, power, key, visit)
    if isinstance(values, Mapping):
        if not any(plain_key(entry) in ("distribution", "observed") for entry in values):
            return {station: _visited(entry, power, station, visit) for station, entry in values.items()}
        values = without_logs(values)
        powers = {name: _POWER_OF_KEY.get(plain_key(name), 0) for name in values}
        return {
            name: _visited(entry, powers[name], key, visit) if powers[name] else entry for name, entry in values.items()
        }
    if is_labelled(values):
        return values.map(lambda entry: _visited(entry, power, key, visit))
    if isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.ndim and not _is_plain(values)):
        return [_visited(entry, power, index if key is None else key, visit) for index, entry in enumerate(values)]
    return visit(values, power, key) if power else values
