"""The model file's schema, the same for TOML and JSON."""

import math
from typing import Any

from ..errors import ModelError
from ..model.calendars import is_calendar
from ..model.class_reading import without_arcs
from ..model.class_records import in_file_form
from ..model.fields import FIELD_OF, RULES, SPELLINGS
from ..model.keys import keyed, number_at, plain_key
from ..model.network import Network, core_of, network_from_records
from ..model.traits import STEPS

VERSION = 4
_NEW_FAMILIES = ("hyperexponential", "phase_type", "pareto")  # in version 3
# The order in which version 1 wrote its keys; any others follow.
_LEADING_FIELDS = ("arrival_rate", "service_rate", "servers", "capacity")


def to_document(network: Network) -> dict[str, Any]:
    stations: list[dict[str, Any]] = [{"name": name} for name in network.names or ()] or [{} for _ in network.labels]
    given = core_of(network).given()
    places = given.pop("input_places", {})
    given = {word: given[word] for word in given if word in FIELD_OF}
    given["hold_time"], by_arc = without_arcs(given["hold_time"])
    leading = [word for name in _LEADING_FIELDS for word in FIELD_OF[name].words]
    for word in dict.fromkeys([*leading, *given]):
        for station, value in given.get(word, {}).items():
            field = FIELD_OF[word]
            is_needed = word == "mttr" and network.mttf[station] < math.inf
            if is_needed or word != field.name or value != (field.choices[0] if field.choices else field.default):
                is_count = RULES[word].whole and not field.choices and not is_calendar(value) and value < math.inf
                stations[station][word] = int(value) if is_count else value
    for (source, target), probability in network.routing.items():
        stations[network.index(source)].setdefault("to", {})[str(target)] = probability
    for (source, target), count in places.items():
        stations[target].setdefault("input_places", {})[str(network.labels[source])] = (
            int(count) if count < math.inf else count
        )
    unit = {"time_unit": network.time_unit} if network.time_unit else {}
    holds = {(network.labels[source], network.labels[target]): time for (source, target), time in by_arc.items()}
    for word, rows in in_file_form({"overflow": network.overflow, "hold_time": holds}).items():
        for station, label in zip(stations, network.labels):
            station |= {word: rows[str(label)]} if str(label) in rows else {}
    classes = {name: _with_counts(in_file_form(words)) for name, words in network.classes.items()}
    whole: dict[str, Any] = {"repairers": int(network.repairers)} if network.repairers < math.inf else {}
    whole |= {"words": network.words} if core_of(network).words else {}
    version = 4 if whole or by_arc else _version_needed(network, stations)
    return {"version": version, **unit, **whole, "station": stations} | ({"class": classes} if classes else {})


def _with_counts(words: dict[str, Any]) -> dict[str, Any]:
    """Whole numbers without a decimal point."""

    def counted(value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value

    for word in words.keys() & {"capacity", "waiting_places", "reserve"}:
        words[word] = {station: counted(value) for station, value in words[word].items()}
    return {word: counted(value) if word == "priority" else value for word, value in words.items()}


def _version_needed(network: Network, stations: list[dict[str, Any]]) -> int:
    """So that older releases can read whatever they can."""
    core = core_of(network)
    if (
        core.layout.calendars
        or not STEPS.isdisjoint(core.traits)
        or any({"hold_time", "off_duty"} & {*row} for row in stations)
    ):
        return 4
    if core.time_unit or core.needs_lowering or any(shape.family in _NEW_FAMILIES for shape in core.shapes.values()):
        return 3
    words = {word for station in stations for word in station} & FIELD_OF.keys()
    keys = max((SPELLINGS[word] if word in SPELLINGS else FIELD_OF[word]).version for word in words)
    return max(keys, 2 if {"shapes", "delays", "loops"} & core.traits.keys() else 1)


def from_document(document: Any, time_unit: str | None = None) -> Network:
    """`time_unit` serves if the document has none."""
    version: Any = 1
    if isinstance(document, dict):
        version = next((value for key, value in document.items() if plain_key(key) == "version"), 1)
        if (version := number_at("version", version)) not in range(1, VERSION + 1):
            raise ModelError(f"version is {version:g}, and this release of qnfast reads versions 1 to {VERSION}")
    document = keyed(document, ("version", "time_unit", "station", "class", "repairers", "words"))
    entries = document.get("station")
    if not isinstance(entries, list) or not entries:
        raise ModelError("key 'station' must be a list of stations; in TOML, begin each with [[station]]")
    if not isinstance(document.get("class", {}), dict):
        raise ModelError("key 'class' must be a table by name; in TOML, begin each class with [class.NAME]")
    whole = {"classes": document.get("class"), "repairers": document.get("repairers"), "words": document.get("words")}
    return network_from_records(entries, False, document.get("time_unit", time_unit), version > 1, whole=whole)
