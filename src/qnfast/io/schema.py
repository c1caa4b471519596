"""The model file's schema, the same for TOML and JSON."""

import math
from typing import Any

from ..errors import ModelError
from ..network import Network
from ..routing import nearest_hint
from .text import naming, plain_key, to_number

VERSION = 1
_STATION_KEYS = (
    "name",
    "arrival_rate",
    "service_rate",
    "service_time",
    "capacity",
    "waiting_places",
    "servers",
    "service_scv",
    "to",
)
_DEFAULTS = {"arrival_rate": 0, "servers": 1, "service_scv": 1}


def to_document(network: Network) -> dict[str, Any]:
    stations: list[dict[str, Any]] = [{"name": name} for name in network.names or ()] or [{} for _ in network.labels]
    for key in ("arrival_rate", "service_rate", "servers", "capacity", "service_scv"):
        for station, value in zip(stations, getattr(network, key).tolist()):
            if value != _DEFAULTS.get(key):
                station[key] = int(value) if key == "capacity" and value < math.inf else value
    for (source, target), probability in network.routing.items():
        stations[network.index(source)].setdefault("to", {})[str(target)] = probability
    return {"version": VERSION, "station": stations}


def from_document(document: Any) -> Network:
    if isinstance(document, dict):
        version = next((value for key, value in document.items() if plain_key(key) == "version"), VERSION)
        if _number("version", version) != VERSION:
            raise ModelError(f"version is {version!r}, and this release of qnfast reads version {VERSION}")
    entries = _table(document, ("version", "station")).get("station")
    if not isinstance(entries, list) or not entries:
        raise ModelError("key 'station' must be a list of stations; in TOML, begin each with [[station]]")
    stations = []
    for position, entry in enumerate(entries):
        with naming(f"station {(entry.get('name', position) if isinstance(entry, dict) else position)!r}"):
            stations.append(_station(_table(entry, _STATION_KEYS)))
    names = [station["name"] for station in stations]
    if None in names and any(name is not None for name in names):
        raise ModelError(f"station {names.index(None)}: key 'name' is missing; name every station or none")
    known = {str(position) if name is None else name: position for position, name in enumerate(names)}
    routing = {}
    for position, station in enumerate(stations):
        for target, probability in station["to"].items():
            if (index := known.get(target, known.get(target.strip()))) is None:
                label = station["name"] or position
                raise ModelError(
                    f"station {label!r}: key 'to' has unknown station {target!r}; {nearest_hint(target, known)}"
                )
            if (position, index) in routing:
                raise ModelError(f"station {station['name'] or position!r}: key 'to' names {target!r} twice")
            routing[position, index] = probability
    fields = {key: [station[key] for station in stations] for key in ("service_rate", "capacity", *_DEFAULTS)}
    return Network(**fields, routing=routing, names=None if None in names else names)


def _station(entry: dict[str, Any]) -> dict[str, Any]:
    station: dict[str, Any] = {key: _number(key, entry.get(key, default)) for key, default in _DEFAULTS.items()}
    key, value = _one_of(entry, "service_rate", "service_time")
    if key == "service_time" and not 0 < value < math.inf:
        raise ModelError(f"key 'service_time' is {value:g}; it must be above 0 and finite")
    station["service_rate"] = value if key == "service_rate" else 1 / value
    key, value = _one_of(entry, "capacity", "waiting_places")
    if key == "waiting_places" and not (value >= 0 and (value == math.inf or value.is_integer())):
        raise ModelError(f"key 'waiting_places' is {value:g}; it must be a whole number of at least 0, or inf")
    station["capacity"] = value if key == "capacity" else value + station["servers"]
    name, targets = entry.get("name"), entry.get("to", {})
    station["name"] = str(name) if type(name) is int else name
    if name is not None and not isinstance(station["name"], str):
        raise ModelError(f"key 'name' must be text, not {name!r}")
    if type(targets) in (str, int):
        targets = {str(targets): 1}
    if not isinstance(targets, dict):
        raise ModelError(f"key 'to' must be a station's name, or a table of names and probabilities, not {targets!r}")
    station["to"] = {target: _number(f"to.{target}", value) for target, value in targets.items()}
    return station


def _table(table: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ModelError(f"expected a table with the keys {', '.join(keys)}, not {str(table)[:40]}")
    plain: dict[str, Any] = {}
    for key, value in table.items():
        if plain_key(key) not in keys:
            raise ModelError(f"unknown key {key!r}; {nearest_hint(key, keys)}")
        if plain_key(key) in plain:
            raise ModelError(f"key {key!r} is given twice")
        plain[plain_key(key)] = value
    return plain


def _one_of(entry: dict[str, Any], key: str, other: str) -> tuple[str, float]:
    if (key in entry) == (other in entry):
        raise ModelError(f"give {key!r} or {other!r}{', not both' if key in entry else ''}")
    chosen = key if key in entry else other
    return chosen, _number(chosen, entry[chosen])


def _number(key: str, value: Any) -> float:
    try:
        if type(value) in (int, float, str):
            return to_number(value) if isinstance(value, str) else float(value)
    except (ValueError, OverflowError):
        pass
    raise ModelError(f"key {key!r} must be a number with a decimal point, or inf, not {repr(value)[:40]}")
