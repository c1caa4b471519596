"""The values typed in options: ranges to sweep, and numbers by station."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np

from ..display.units import power_of
from ..errors import ModelError, naming, warn
from ..io.lookup import find_place
from ..model.fields import ARC_WORDS, BY_CLASS, FIELD_OF, SWEEPABLE, stored_as
from ..model.grids import Grid, grid
from ..model.keys import to_number
from ..model.network import Network, core_of
from ..model.places import key_of
from ..model.units import in_time_unit, split_unit
from .options import Command

_LONGEST_FRACTIONAL_RANGE = 10**7
_FORMS = dict.fromkeys(ARC_WORDS, "FROM->TO=VALUES") | dict.fromkeys(BY_CLASS, "CLASS=VALUES")
_FORMS |= {"reserve": "CLASS:STATION=VALUES", "repairers": "VALUES"}


def flag_of(word: str) -> str:
    return f"--{word.replace('_', '-')}"


def takes_ranges(command: Command) -> Command:
    for word in reversed(SWEEPABLE):
        metavar = _FORMS.get(word, "[STATION=]VALUES")
        command = click.option(flag_of(word), multiple=True, metavar=metavar)(command)
    return command


def choices_of(network: Network, ranges: dict[str, Sequence[str]]) -> dict[str, Any]:
    """The keywords of `grid`."""
    typed = [(word, text) for word, texts in ranges.items() for text in texts]
    chosen = _by_place(network, typed, lambda word: _default_stations(network, word), partial(_values, network))
    choices: dict[str, Any] = {}
    for (stored, place), (word, values) in chosen.items():
        key = key_for(network, stored, place)
        choices[word] = values if word == "repairers" else choices.get(word, {}) | {key: values}
    return choices


def key_for(network: Network, stored: str, column: int) -> Any:
    """In a mapping for `grid`."""
    return column if stored in FIELD_OF else key_of(core_of(network).layout, stored, column)


def grid_of(network: Network, ranges: dict[str, Sequence[str]]) -> Grid:
    return grid(network, **choices_of(network, ranges))


def per_station(network: Network, word: str, texts: Sequence[str], stations: Sequence[int]) -> dict[int, float]:
    """From [STATION=]VALUE, where a value without a station holds for all of `stations`."""
    chosen = _by_place(
        network, [(word, text) for text in texts], lambda word: stations, lambda word, text: number(text)
    )
    return {station: value for (_, station), (_, value) in chosen.items()}


def _by_place(
    network: Network,
    typed: list[tuple[str, str]],
    everywhere: Callable[[str], Sequence[int]],
    read: Callable[[str, str], Any],
) -> dict[tuple[str, int], tuple[str, Any]]:
    """The word and value for each field and place. A station's own value overrides the one for all."""
    chosen: dict[tuple[str, int], tuple[str, Any]] = {}
    earlier: dict[tuple[str, int | None], tuple[str, str]] = {}
    for word, text in sorted(typed, key=lambda pair: "=" in pair[1]):
        with naming(option := f"{flag_of(word)} {text}"):
            name, named, value = text.rpartition("=")
            stored, place = find_place(network, word, name) if named or word in _FORMS else (word, None)
            if (key := (stored_as(stored), place)) in earlier:
                if earlier[key][0] != word:
                    raise ModelError(f"{earlier[key][1]} sets the same parameter")
                warn(f"{earlier[key][1]} is dropped, since {option} sets the same; list several values as 1,2,5")
            earlier[key] = word, option
            places = everywhere(word) if place is None else [place]
            chosen |= dict.fromkeys([(key[0], place) for place in places], (word, read(word, value)))
    return chosen


def number(text: str) -> float:
    try:
        return to_number(text)
    except ValueError:
        raise ModelError(f"{text!r} is not a number") from None


def quantity(name: str, text: str, unit: str | None) -> float:
    """A value of a field or a measure, in this unit."""
    converted = in_time_unit(name, text, unit)
    return number(converted) if isinstance(converted, str) else converted


def _default_stations(network: Network, word: str) -> list[int]:
    unsaturated = network.arrival_rate < math.inf
    applies = {
        "population": network.population < math.inf,
        "capacity": unsaturated & (network.capacity < math.inf),
        "arrival_rate": unsaturated & (network.arrival_rate > 0),
    }
    stations = np.flatnonzero(applies.get(stored_as(word), np.ones(len(network)))).tolist()
    if not stations:
        raise ModelError(f"no station has a finite {word} to sweep; name one, as in STATION=VALUES")
    return stations


def _values(network: Network, word: str, text: str) -> Any:
    """Where only the last value has a unit, as in 30:120:30s, it holds for all."""
    texts = text.split(":" if ":" in text else ",")
    units = [split_unit(text, power_of(word))[1] for text in texts] if power_of(word) else [None]
    if not (last := units[-1]) or not (":" in text or not any(units[:-1])):
        return _plain_values([quantity(word, text, network.time_unit) for text in texts], text)
    # A range steps in the unit that it was typed in.
    values = _plain_values([quantity(word, text, last) for text in texts], text)
    if len(values) > _LONGEST_FRACTIONAL_RANGE:
        raise ModelError(f"a range with a unit may have at most {_LONGEST_FRACTIONAL_RANGE:,} values")
    quantity(word, texts[-1], network.time_unit)  # refuses a unit, if the network has none
    return in_time_unit(word, np.array(values, np.float64), network.time_unit, last)


def _plain_values(parts: list[float], text: str) -> Any:
    if ":" not in text:
        return parts
    first, last, step = (*parts, 1.0)[:3]
    if len(parts) > 3 or math.inf in parts or step <= 0 or last < first:
        raise ModelError("a range is FIRST:LAST or FIRST:LAST:STEP, finite and rising")
    if first < last < first + step * (1 - 1e-9):
        example = f"{first:g}:{last:g}:{(last - first) / 4:.6g}"
        raise ModelError(f"a step of {step:g} gives only the first value; give a step, as in {example}")
    if len(parts) == 2 and abs(math.remainder(last - first, 1)) > 1e-9:
        warn(f"the range {text} rises in steps of 1, and so misses its end; give a step, as in {text}:0.1")
    if first.is_integer() and step.is_integer():
        return range(int(first), math.floor(last) + 1, int(step))
    if (last - first) / step > _LONGEST_FRACTIONAL_RANGE:
        raise ModelError(f"a range of fractions may have at most {_LONGEST_FRACTIONAL_RANGE:,} values")
    values = first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    return values.round(12 - math.floor(math.log10(step)))  # 0.3, not 0.30000000000000004
