"""The model file's schema, the same for TOML and JSON."""

import math
from typing import Any

from ..errors import ModelError
from ..model.fields import FIELD_OF, RULES
from ..model.network import Network, core_of, network_from_records
from ..model.records import keyed, number_at, plain_key

VERSION = 1
# The order in which version 1 wrote its keys; any others follow.
_LEADING_FIELDS = ("arrival_rate", "service_rate", "servers", "capacity")


def to_document(network: Network) -> dict[str, Any]:
    stations: list[dict[str, Any]] = [{"name": name} for name in network.names or ()] or [{} for _ in network.labels]
    given = core_of(network).given()
    leading = [word for name in _LEADING_FIELDS for word in FIELD_OF[name].words]
    for word in dict.fromkeys([*leading, *given]):
        for station, value in given.get(word, {}).items():
            if word != FIELD_OF[word].name or value != FIELD_OF[word].default:
                stations[station][word] = int(value) if RULES[word].whole and value < math.inf else value
    for (source, target), probability in network.routing.items():
        stations[network.index(source)].setdefault("to", {})[str(target)] = probability
    return {"version": VERSION, "station": stations}


def from_document(document: Any) -> Network:
    if isinstance(document, dict):
        version = next((value for key, value in document.items() if plain_key(key) == "version"), VERSION)
        if number_at("version", version) != VERSION:
            raise ModelError(f"version is {version!r}, and this release of qnfast reads version {VERSION}")
    entries = keyed(document, ("version", "station")).get("station")
    if not isinstance(entries, list) or not entries:
        raise ModelError("key 'station' must be a list of stations; in TOML, begin each with [[station]]")
    return network_from_records(entries, line_by_default=False)
