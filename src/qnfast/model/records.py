"""Stations as records with the keys of a model file: from a document, a table or a DataFrame."""

import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from ..display.units import power_of
from ..errors import ModelError, naming, nearest_hint, warn
from .arguments import shown
from .distributions import is_distribution, read_timing
from .fields import FIELD_OF, SCV_FIELD_OF, TAKE_DISTRIBUTIONS, stored_as
from .keys import keyed, number_at, plain_key
from .reading import is_true
from .stations import Stations, is_labelled
from .units import split_unit

STATION_KEYS = ("name", *FIELD_OF, "to", "input_places")
# A name, a colon and a share, up to a comma or semicolon. A comma between digits is a decimal mark.
_TARGET = re.compile(r"\s*(.+?)\s*[:=]\s*([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+-]?\d+)?\s*%?)\s*(?:[,;\n]|$)", re.I)


def fields_of_records(
    rows: Any, line_by_default: bool
) -> tuple[Stations, dict[str, Any], dict[tuple[int, int], float]]:
    """The stations, each word's values by station, and the routing. Times and rates still have their units."""
    if is_labelled(rows) and rows.ndim == 2:
        rows = _frame_records(rows)
    if not isinstance(rows, Iterable) or isinstance(rows, str | Mapping) or not (rows := list(rows)):
        raise ModelError("stations must be a list with a mapping for each, or a DataFrame with a row for each")
    records, fields = [], {word: dict[Any, Any]() for word in FIELD_OF}
    for position, row in enumerate(rows):
        name = row.get("name", position) if isinstance(row, Mapping) else position
        with naming(f"station {shown(name)}"):
            records.append(record := keyed(row, STATION_KEYS))
            record["name"] = _name(record.get("name"))
            for word in record.keys() & FIELD_OF.keys():
                if (value := record[word]) is not None:
                    with naming(f"key {word!r}"):
                        has_unit = power_of(word) and split_unit(value, power_of(word))[1]
                    as_it_is = (
                        has_unit or FIELD_OF[word].choices or (word in TAKE_DISTRIBUTIONS and is_distribution(value))
                    )
                    fields[word][position] = value if as_it_is else number_at(word, value)
    names = [record["name"] for record in records]
    if None in names and any(name is not None for name in names):
        raise ModelError(f"station {names.index(None)}: key 'name' is missing; name every station or none")
    stations = Stations(None if None in names else names, len(records))
    known = {str(label): position for position, label in enumerate(stations.labels)}
    fields["input_places"] = {}
    for position, record in enumerate(records):
        with naming(f"station {stations.labels[position]!r}"):
            for source, places in _inputs(record.get("input_places")):
                fields["input_places"][_find_target(source, known, "input_places"), position] = number_at(
                    f"input_places.{source}", places
                )
    if line_by_default and not any("to" in record for record in records):
        if len(records) > 1 and not any(fields[word] for word in FIELD_OF["arrival_rate"].words):
            warn(f"the line has no arrival_rate, so its first station, {stations.labels[0]!r}, is taken as saturated")
            fields["arrival_rate"] = {0: math.inf}
        return stations, fields, {(station, station + 1): 1.0 for station in range(len(records) - 1)}
    routing = {}
    for position, record in enumerate(records):
        with naming(f"station {stations.labels[position]!r}"):
            for target, probability in _targets(record.get("to"), known, is_true(record.get("forks"))):
                if (position, index := _find_target(target, known)) in routing:
                    raise ModelError(f"key 'to' names {target!r} twice")
                routing[position, index] = number_at(f"to.{target}", probability)
    return stations, fields, routing


def _frame_records(frame: Any) -> list[dict[str, Any]]:
    """Empty cells are None. An index of text gives the names, as in `Network.to_pandas`."""
    if frame.columns.has_duplicates:
        raise ModelError(f"key {frame.columns[frame.columns.duplicated()][0]!r} is given twice")
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    for record in records:
        # `Network.to_pandas` has a distribution's table beside the numbers that follow from it.
        for word in TAKE_DISTRIBUTIONS:
            record.pop(word.replace("_time", "") + "_shape", None)
            if table := record.pop(word.replace("_time", "") + "_distribution", None):
                rate, scv = record.pop(stored_as(word), None), record.pop(SCV_FIELD_OF.get(word, word), None)
                record |= _with_shape(word, table, rate, scv)
    if "name" not in map(plain_key, frame.columns) and all(isinstance(label, str) for label in frame.index):
        return [{"name": name, **record} for name, record in zip(frame.index, records)]
    return records


def _with_shape(word: str, table: Any, value: Any, scv: Any) -> dict[str, Any]:
    """As in `replace`, a changed rate rescales the distribution, and a changed scv makes it gamma."""
    shape = read_timing(table, word == "mttr").shape
    if shape is None or value is None:
        return {word: table}
    if word in SCV_FIELD_OF and scv not in (None, shape.scv):
        return {stored_as(word): value, SCV_FIELD_OF[word]: scv}
    return {word: shape.table_at(number_at(word, value), word in SCV_FIELD_OF)}


def _name(name: Any) -> str | None:
    if name is None or isinstance(name, str):
        return name
    if not _is_whole(name):
        raise ModelError(f"key 'name' must be text, not {shown(name)}")
    return str(int(name))


def _is_whole(value: Any) -> bool:
    # A DataFrame's column of whole numbers holds floats once it has an empty cell.
    is_integral = isinstance(value, Integral) and not isinstance(value, bool)
    return (is_integral or (isinstance(value, float) and value.is_integer())) and abs(value) < 1e30


def _targets(to: Any, known: Mapping[str, int], is_fork: bool = False) -> list[tuple[str, Any]]:
    if isinstance(to, Mapping):
        return [(str(target), probability) for target, probability in to.items()]
    if to is None or _is_whole(to):
        return [] if to is None else [(str(int(to)), 1)]
    if isinstance(to, list | tuple):
        return [pair for destination in to for pair in _targets(_name(destination), known)]
    if not isinstance(to, str):
        raise ModelError(
            f"key 'to' must be a station's name, a list for a fork, or a table of names and probabilities, "
            f"not {shown(to)}"
        )
    if not to.strip():
        return []
    targets, end = [], 0
    while to.strip() not in known and (match := _TARGET.match(to, end)):
        targets.append((match[1], match[2].replace(",", ".")))
        end = match.end()
    if targets and to[end:].strip():
        raise ModelError(f"key 'to' gives no probability for {to[end:].strip()!r}; write it as 'ward: 0.3, icu: 0.08'")
    names = [name.strip() for name in re.split("[,;]", to)]
    return targets or [(name, 1) for name in (names if is_fork and to.strip() not in known else [to])]


def _inputs(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(str(source), places) for source, places in given.items()]
    entries = [
        re.fullmatch(r"\s*(.+?)\s*[:=]\s*([^\s:=]+)\s*", part) for part in re.split("[,;]", str(given).strip("{} "))
    ]
    if given not in (None, "") and not all(entries):
        raise ModelError(f"key 'input_places' must give places by predecessor, as in 'door: 10', not {shown(given)}")
    return [(entry[1], entry[2]) for entry in entries if entry]


def _find_target(target: str, known: Mapping[str, int], key: str = "to") -> int:
    if (index := known.get(target, known.get(target.strip()))) is not None:
        return index
    alike = [index for name, index in known.items() if plain_key(name) == plain_key(target)]
    if len(alike) == 1:
        return alike[0]
    several = "; several are written as 'ward: 0.3, icu: 0.08'" * bool(re.search("[,;]", target))
    raise ModelError(f"key {key!r} has unknown station {shown(target)}; {nearest_hint(target, known)}{several}")
