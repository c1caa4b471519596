"""One design's values, from any of the forms that users give them in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, naming, nearest_hint
from .arguments import as_numbers, shown
from .calendars import TAKE_CALENDARS, Calendar, is_calendar, read_calendar
from .distributions import is_distribution, read_timing
from .fields import FIELD_OF, RULES, SCV_FIELD_OF, TAKE_DISTRIBUTIONS, choices_for, stored_as
from .keys import plain_key
from .parameters import Setting
from .places import public_word
from .stations import Stations

Shapes = dict[tuple[str, int], Any]  # by the word and the station: a time's `Shape` or None, or a `Calendar`
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1", "1.0"), 1) | dict.fromkeys(("false", "no", "n", "0", "0.0"), 0)


def is_true(value: Any) -> bool:
    return bool(_FLAGS.get(plain_key(value)))


def is_one_value(word: str, values: Any, names: Sequence[str] = ()) -> bool:
    """A word, a distribution or a calendar, which holds for every station though it may look like several values."""
    if word in TAKE_CALENDARS:
        return is_calendar(values)
    if word in TAKE_DISTRIBUTIONS and isinstance(values, Mapping):
        return any(plain_key(key) in ("distribution", "observed") and key not in names for key in values)
    return (
        is_distribution(values)
        if word in TAKE_DISTRIBUTIONS
        else isinstance(values, str | bool | np.bool_) and bool(choices_for(word))
    )


def read_settings(stations: Stations, fields: Mapping[str, Any]) -> tuple[list[Setting], Shapes]:
    """Each word has one value, a sequence, a mapping or a labelled pandas object."""
    settings: list[Setting] = []
    shapes: Shapes = {}
    for word, values in fields.items():
        if not (isinstance(values, np.ndarray) and values.dtype.kind in "iuf") or choices_for(word):
            values = _by_index(stations, word, values)
        if isinstance(values, dict):
            _take_calendars(stations, word, values, shapes)
        if isinstance(values, dict) and word in TAKE_DISTRIBUTIONS:
            settings += _take_distributions(stations, word, values, shapes)
        if not isinstance(values, dict):
            settings.append(_whole_setting(word, values, len(stations.labels)))
        elif values:
            numbers = [_number(stations.labels[station], word, value) for station, value in values.items()]
            settings.append(Setting(word, list(values), np.array([numbers], dtype=np.float64)))
    if len(settings) > 1:
        check_no_overlap(stations, settings)
    return settings, shapes


def check_no_overlap(stations: Stations, settings: Sequence[Setting]) -> None:
    first: dict[tuple[str, int], tuple[str, float]] = {}
    names = [setting.word.replace(word := public_word(setting.word), stored_as(word)) for setting in settings]
    for name, setting in zip(names, settings):
        for position, station in enumerate(setting.indices if names.count(name) > 1 and len(setting.values) else ()):
            given = (setting.word, setting.values[0, position])
            earlier = first.setdefault((name, station), given)
            if earlier is not given and earlier != given:
                label, other = stations.labels[station % len(stations.labels)], {earlier[0], given[0]} - {name}
                if earlier[0] != given[0]:
                    raise ModelError(
                        f"station {label!r}: give {public_word(name)!r} or {public_word(*other)!r}, not both"
                    )
                raise ModelError(f"station {label!r}: its distribution sets {name}, so leave that out")


def _by_index(stations: Stations, word: str, values: Any) -> Any:
    """A dict by station, unless the values are plain numbers for all."""
    count = len(stations.labels)
    if is_one_value(word, values, stations.names or ()):
        return dict.fromkeys(range(count), values)
    values = stations.by_name(word, values)
    if isinstance(values, Mapping):
        return stations.indexed(word, values)
    if has_entries(word, values):
        if len(values) != count:
            raise ModelError(f"{word} has {len(values)} entries; give one value, or one for each of {count} stations")
        return dict(enumerate(values))
    return values


def has_entries(word: str, values: Any) -> bool:
    """A sequence that holds words, distributions or calendars."""
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        return False
    if word in TAKE_CALENDARS:
        return any(map(is_calendar, values))
    return bool(choices_for(word)) or (word in TAKE_DISTRIBUTIONS and any(map(is_distribution, values)))


def _take_calendars(stations: Stations, word: str, values: dict[int, Any], shapes: Shapes) -> None:
    """One of a single step is just its number."""
    for station in [station for station, value in values.items() if is_calendar(value)]:
        with naming(f"{word} of station {stations.labels[station]!r}"):
            if word not in TAKE_CALENDARS:
                raise ModelError("only arrival_rate and servers can have a calendar")
            calendar, values[station] = read_calendar(word, values[station])
        if len(calendar.values) > 1 or (word == "servers" and not calendar.values[0]):
            shapes[word, station] = calendar


def without_calendars(shapes: Shapes) -> tuple[Shapes, dict[tuple[str, int], Calendar]]:
    calendars = {place: shape for place, shape in shapes.items() if isinstance(shape, Calendar)}
    return {place: shape for place, shape in shapes.items() if place not in calendars}, calendars


def _take_distributions(stations: Stations, word: str, values: dict[int, Any], shapes: Shapes) -> list[Setting]:
    """Leave each distribution's mean in `values` and its shape in `shapes`, and give what else it sets."""
    scv, rates = {}, {}
    for station, value in list(values.items()):
        if is_distribution(value):
            with naming(f"{word} of station {stations.labels[station]!r}"):
                mean, scv[station], shapes[word, station], rate, rescaled = read_timing(value, word)
            values[station] = mean if rescaled is None else rescaled
            if rate is not None:
                rates[station] = rate
                del values[station]
    if word not in SCV_FIELD_OF:
        return []
    pairs = ((SCV_FIELD_OF[word], scv), (stored_as(word), rates))
    return [Setting(name, list(entry), np.array([list(entry.values())])) for name, entry in pairs if entry]


def _whole_setting(word: str, values: Any, count: int) -> Setting:
    if choices_for(word):
        raise ModelError(f"{word} is {shown(values)}; it must be {FIELD_OF[word].rule.description}")
    array = as_numbers(word, values)
    if array.shape not in ((), (count,)):
        raise ModelError(f"{word} has shape {array.shape}; give one value, or one for each of {count} stations")
    row = np.empty((1, count))
    row[0] = array
    return Setting(word, None, row)


def _number(label: str | int, word: str, value: Any) -> float:
    if True in (choices := choices_for(word)) and plain_key(value) not in choices:
        if plain_key(value) not in _FLAGS or str(value).startswith("-"):
            raise ModelError(f"{word} of station {label!r} is {shown(value)}; it must be {RULES[word].description}")
        return _FLAGS[plain_key(value)]
    if choices:
        if plain_key(value) not in choices:
            raise ModelError(f"{word} of station {label!r} is {shown(value)}; {nearest_hint(value, choices)}")
        return choices.index(plain_key(value))
    if type(value) is float or (type(value) is int and abs(value) < 2**62):
        return value
    if (array := as_numbers(f"{word} of station {label!r}", value)).ndim:
        raise ModelError(f"{word} of station {label!r} must be one number, not {shown(value)}")
    return float(array)
