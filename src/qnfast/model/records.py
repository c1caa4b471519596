"""Stations as records with the keys of a model file: from a document, a table or a DataFrame."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import ModelError, naming, warn
from .arguments import shown
from .calendars import TAKE_CALENDARS, read_calendar
from .cells import Known, entries_of, find_target, holds_in, is_by_station, name_of, overflow_in, shares_in, typed
from .class_records import classes_have_arrivals, refuse_class_words, typed_classes, with_rows
from .distributions import read_timing
from .fields import BY_CLASS, FIELD_OF, SCV_FIELD_OF, TAKE_DISTRIBUTIONS, stored_as
from .keys import keyed, number_at, plain_key
from .reading import is_true
from .stations import Stations, is_labelled

CLASS_ROW_KEYS = ("class", *BY_CLASS, "reserve", "becomes")
STATION_KEYS = ("name", *FIELD_OF, "to", "input_places", "overflow", "hold_time_to", *CLASS_ROW_KEYS)


def fields_of_records(
    rows: Any, line_by_default: bool, whole: Mapping[str, Any]
) -> tuple[Stations, dict[str, Any], dict[tuple[int, int], float]]:
    """The stations, each word's values by station, and the routing. Times and rates still have their units.

    `whole` has the words that belong to no station.
    """
    records, class_rows = _records(rows)
    names = [record["name"] for record in records]
    if None in names and any(name is not None for name in names):
        raise ModelError(f"station {names.index(None)}: key 'name' is missing; name every station or none")
    stations = Stations(None if None in names else names, len(records))
    known = {str(label): position for position, label in enumerate(stations.labels)}
    fields: dict[str, Any] = {word: {} for word in (*FIELD_OF, "input_places", "overflow")} | dict(whole)
    dispatches = [plain_key(record.get("dispatch") or "random") != "random" for record in records]
    routing: dict[tuple[int, int], float] = {}
    for position, record in enumerate(records):
        with naming(f"station {shown(stations.labels[position])}"):
            _read_station(record, position, known, fields)
            shares = shares_in(record.get("to"), known, is_true(record.get("forks")), dispatches[position])
            routing |= {(position, target): share for target, share in shares.items()}
    placed = [(_own_row(record, known), record) for record in class_rows]
    fields["classes"] = typed_classes(with_rows(fields.get("classes"), placed, records), known, dispatches)
    if fields.get("repairers") is not None:
        fields["repairers"] = number_at("repairers", fields["repairers"])
    if line_by_default and not any("to" in record for record in records):
        is_fed = any(fields[word] for word in FIELD_OF["arrival_rate"].words) or classes_have_arrivals(
            fields["classes"]
        )
        if len(records) > 1 and not is_fed:
            warn(f"the line has no arrival_rate, so its first station, {stations.labels[0]!r}, is taken as saturated")
            fields["arrival_rate"] = {0: math.inf}
        routing = {(station, station + 1): 1.0 for station in range(len(records) - 1)}
    return stations, fields, routing


def _records(rows: Any) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The stations' own, and those that have a class."""
    if is_labelled(rows) and rows.ndim == 2:
        rows = _frame_records(rows)
    if not isinstance(rows, Iterable) or isinstance(rows, str | Mapping) or not (rows := list(rows)):
        raise ModelError("stations must be a list with a mapping for each, or a DataFrame with a row for each")
    own, of_classes = list[dict[str, Any]](), list[dict[str, Any]]()
    for position, row in enumerate(rows):
        name = row.get("name", position) if isinstance(row, Mapping) else position
        with naming(f"station {shown(name)}"):
            record = keyed(row, STATION_KEYS)
            record["name"] = name_of(record.get("name"))
            (own if record.get("class") is None else of_classes).append(record)
    return own, of_classes


def _own_row(record: Mapping[str, Any], known: Known) -> int:
    if record["name"] not in known:
        raise ModelError(
            f"station {record['name']!r} has a row for class {record['class']!r}, but none of its own; name the "
            "station in each row, and give it one without a class, for its servers and its room"
        )
    return known[record["name"]]


def _read_station(record: dict[str, Any], position: int, known: Known, fields: dict[str, Any]) -> None:
    refuse_class_words(record)
    for word in record.keys() & FIELD_OF.keys():
        if word == "hold_time" and is_by_station(record[word]):
            fields[word] |= holds_in(record[word], known, position)
        elif record[word] is not None:
            fields[word][position] = typed(word, record[word])
    fields["hold_time"] |= holds_in(record.get("hold_time_to"), known, position)
    if record.get("overflow") is not None:
        fields["overflow"][position] = overflow_in(record["overflow"], known)
    for name, places in entries_of(
        record.get("input_places"), "input_places", "places by predecessor, as in 'door: 10'"
    ):
        arc = find_target(name, known, "input_places"), position
        fields["input_places"][arc] = number_at(f"input_places.{name}", places)


def _frame_records(frame: Any) -> list[dict[str, Any]]:
    """Empty cells are None. An index of text gives the names, as in `Network.to_pandas`."""
    if frame.columns.has_duplicates:
        raise ModelError(f"key {frame.columns[frame.columns.duplicated()][0]!r} is given twice")
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    for record in records:
        for word in TAKE_CALENDARS:
            if table := record.pop(f"{word}_calendar", None):
                record |= _with_calendar(word, table, record)
        # `Network.to_pandas` has a distribution's table beside the numbers that follow from it.
        for word in TAKE_DISTRIBUTIONS:
            record.pop(word.replace("_time", "") + "_shape", None)
            if table := record.pop(word.replace("_time", "") + "_distribution", None):
                rate, scv = record.pop(stored_as(word), None), record.pop(SCV_FIELD_OF.get(word, word), None)
                record |= _with_shape(word, table, rate, scv)
    if "name" not in map(plain_key, frame.columns) and all(isinstance(label, str) for label in frame.index):
        return [{"name": name, **record} for name, record in zip(frame.index, records)]
    return records


def _with_calendar(word: str, table: Any, record: dict[str, Any]) -> dict[str, Any]:
    """As in `replace`, a changed rate rescales the calendar, and changed servers replace it."""
    if (value := record.get(word)) not in (None, read_calendar(word, table)[1]):
        return {} if word == "servers" else {word: table | {"rescaled_to_rate": value}}
    if word == "servers" and value and record.get("capacity") is not None:
        return {word: table, "waiting_places": record.pop("capacity") - value}
    return {word: table}


def _with_shape(word: str, table: Any, value: Any, scv: Any) -> dict[str, Any]:
    """As in `replace`, a changed rate rescales the distribution, and a changed scv makes it gamma."""
    shape = read_timing(table, word).shape
    if shape is None or value is None:
        return {word: table}
    if word in SCV_FIELD_OF and scv not in (None, shape.scv):
        return {stored_as(word): value, SCV_FIELD_OF[word]: scv}
    return {word: shape.table_at(number_at(word, value), word in SCV_FIELD_OF)}
