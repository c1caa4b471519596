"""The model file's schema, the same for TOML and JSON."""

import math
from typing import Any

from ..errors import ModelError
from ..model.fields import FIELD_OF, RULES, SPELLINGS
from ..model.keys import keyed, number_at, plain_key
from ..model.network import Network, core_of, network_from_records

VERSION = 3
_NEW_FAMILIES = ("hyperexponential", "phase_type", "pareto")  # in version 3
# The order in which version 1 wrote its keys; any others follow.
_LEADING_FIELDS = ("arrival_rate", "service_rate", "servers", "capacity")


def to_document(network: Network) -> dict[str, Any]:
    stations: list[dict[str, Any]] = [{"name": name} for name in network.names or ()] or [{} for _ in network.labels]
    given = core_of(network).given()
    places = given.pop("input_places", {})
    leading = [word for name in _LEADING_FIELDS for word in FIELD_OF[name].words]
    for word in dict.fromkeys([*leading, *given]):
        for station, value in given.get(word, {}).items():
            field = FIELD_OF[word]
            is_needed = word == "mttr" and network.mttf[station] < math.inf
            if is_needed or word != field.name or value != (field.choices[0] if field.choices else field.default):
                is_count = RULES[word].whole and not field.choices and value < math.inf
                stations[station][word] = int(value) if is_count else value
    for (source, target), probability in network.routing.items():
        stations[network.index(source)].setdefault("to", {})[str(target)] = probability
    for (source, target), count in places.items():
        stations[target].setdefault("input_places", {})[str(network.labels[source])] = (
            int(count) if count < math.inf else count
        )
    unit = {"time_unit": network.time_unit} if network.time_unit else {}
    return {"version": _version_needed(network, stations), **unit, "station": stations}


def _version_needed(network: Network, stations: list[dict[str, Any]]) -> int:
    """So that older releases can read whatever they can."""
    core = core_of(network)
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
    document = keyed(document, ("version", "time_unit", "station"))
    entries = document.get("station")
    if not isinstance(entries, list) or not entries:
        raise ModelError("key 'station' must be a list of stations; in TOML, begin each with [[station]]")
    return network_from_records(entries, False, document.get("time_unit", time_unit), keeps_idle_loops=version > 1)
