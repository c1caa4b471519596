"""The model file's schema, the same for TOML and JSON."""

import math
from typing import Any

from ..errors import ModelError
from ..model.fields import FIELD_OF, RULES, SPELLINGS
from ..model.keys import keyed, number_at, plain_key
from ..model.network import Network, core_of, network_from_records

VERSION = 2
# The order in which version 1 wrote its keys; any others follow.
_LEADING_FIELDS = ("arrival_rate", "service_rate", "servers", "capacity")


def to_document(network: Network) -> dict[str, Any]:
    stations: list[dict[str, Any]] = [{"name": name} for name in network.names or ()] or [{} for _ in network.labels]
    given = core_of(network).given()
    leading = [word for name in _LEADING_FIELDS for word in FIELD_OF[name].words]
    for word in dict.fromkeys([*leading, *given]):
        for station, value in given.get(word, {}).items():
            field = FIELD_OF[word]
            if word != field.name or value != (field.choices[0] if field.choices else field.default):
                is_count = RULES[word].whole and not field.choices and value < math.inf
                stations[station][word] = int(value) if is_count else value
    for (source, target), probability in network.routing.items():
        stations[network.index(source)].setdefault("to", {})[str(target)] = probability
    return {"version": _version_needed(network, stations), "station": stations}


def _version_needed(network: Network, stations: list[dict[str, Any]]) -> int:
    """So that older releases can read whatever they can."""
    words = {word for station in stations for word in station} & FIELD_OF.keys()
    keys = max((SPELLINGS[word] if word in SPELLINGS else FIELD_OF[word]).version for word in words)
    return max(keys, 2 if {"shapes", "delays", "loops"} & core_of(network).features.keys() else 1)


def from_document(document: Any) -> Network:
    version: Any = 1
    if isinstance(document, dict):
        version = next((value for key, value in document.items() if plain_key(key) == "version"), 1)
        if (version := number_at("version", version)) not in range(1, VERSION + 1):
            raise ModelError(f"version is {version:g}, and this release of qnfast reads versions 1 to {VERSION}")
    entries = keyed(document, ("version", "station")).get("station")
    if not isinstance(entries, list) or not entries:
        raise ModelError("key 'station' must be a list of stations; in TOML, begin each with [[station]]")
    return network_from_records(entries, line_by_default=False, keeps_idle_loops=version > 1)
