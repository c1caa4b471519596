"""A network's insides, for the other folders: its graph, its numbers, and how settings change them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .arguments import as_numbers, shown
from .checker import Checker
from .features import FEATURE_FIELDS, Use, features_of
from .fields import FIELD_OF, FIELDS, SPELLINGS, stored_as
from .graph import Floats, Graph, build_graph, reachable
from .parameters import Parameters, Setting
from .routing import read_routing
from .stations import Stations


class Core(NamedTuple):
    stations: Stations
    graph: Graph
    checker: Checker
    parameters: Parameters  # one design
    # For each other spelling in use, the values as they were given; NaN at the stations given the field itself.
    spelt: dict[str, Floats]
    features: dict[str, Use]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The arcs by the user's indices, sorted."""
        return list(zip(self.checker.source.tolist(), self.checker.target.tolist()))

    def unreached(self) -> set[int]:
        """The stations that no unit can come to."""
        taken = [pair for pair, share in zip(self.pairs, self.parameters.routing[0].tolist()) if share > 0]
        entries = np.flatnonzero(self.parameters.arrival_rate[0]).tolist()
        return set(range(len(self.stations.labels))) - reachable(entries, taken)

    def given(self) -> dict[str, dict[int, Any]]:
        """Each station's values, under the words that it was given them in."""
        words: dict[str, dict[int, Any]] = {}
        for name, field in FIELDS.items():
            words[name] = dict(enumerate(getattr(self.parameters, name)[0].tolist()))
            if field.other and field.other.word in self.spelt:
                spelt = enumerate(self.spelt[field.other.word].tolist())
                words[field.other.word] = {station: value for station, value in spelt if value == value}
                for station in words[field.other.word]:
                    del words[name][station]
        return words

    def resolve(self, settings: Sequence[Setting]) -> Parameters:
        """The parameters with these settings in force. A station given waiting places keeps them."""
        base, changed = vars(self.parameters), {}

        def put(name: str, columns: Any, values: np.ndarray) -> None:
            if columns is None:
                changed[name] = values
                return
            current = changed.get(name, base[name])
            if name not in changed or len(current) != len(values) != 1:
                current = changed[name] = np.repeat(current, len(values), axis=0)
            current[:, columns[0] if len(columns) == 1 else columns] = values[:, 0] if len(columns) == 1 else values

        for word, columns, values in settings:
            if word == "servers":
                put(word, columns, values)
        servers = changed.get("servers", base["servers"])
        if changed and "waiting_places" in self.spelt:
            places = self.spelt["waiting_places"]
            kept = np.flatnonzero(~np.isnan(places))
            put("capacity", kept, places[kept] + servers[:, kept])
        for word, columns, values in settings:
            if word in SPELLINGS:
                values = SPELLINGS[word].to_field(values, servers if columns is None else servers[:, columns])
            if word != "servers":
                put(stored_as(word), columns, values)
        return Parameters(base | changed)

    def changed(self, settings: Sequence[Setting]) -> "Core":
        """One design, checked."""
        for setting in settings:
            self.checker.values(setting)
        parameters, spelt, features = self.resolve(settings), self.spelt, self.features
        for word, columns, values in settings:
            if word == "routing":
                parameters = parameters.changed(routing=self.checker.rescaled_routing(parameters.routing))
            elif (other := FIELD_OF[word].other) and (word == other.word or other.word in spelt):
                row = spelt[other.word].copy() if other.word in spelt else np.full(len(self.stations.labels), np.nan)
                row[slice(None) if columns is None else columns] = values[0] if word == other.word else np.nan
                spelt = spelt | {other.word: row}
        self.checker.combination(parameters)
        if not FEATURE_FIELDS.isdisjoint([setting.word for setting in settings]):
            features = features_of(parameters)
        return Core(self.stations, self.graph, self.checker, parameters, spelt, features)


def build_core(stations: Stations, fields: Mapping[str, Any], routing: Any) -> Core:
    labels = stations.labels
    probabilities = read_routing(routing, stations)
    try:
        graph = build_graph(labels, list(probabilities))
    except ModelError:
        # An arc that is never taken closes no cycle.
        probabilities = {arc: value for arc, value in probabilities.items() if value != 0}
        graph = build_graph(labels, list(probabilities))
    shares = np.array([list(probabilities.values())], dtype=np.float64)
    settings = [Setting("routing", None, shares), *read_settings(stations, fields)]
    for name, field in FIELDS.items():
        if field.default is None:
            given = {station for each in settings if stored_as(each.word) == name for station in each.indices}
            for station in sorted(set(range(len(labels))) - given):
                raise ModelError(f"station {labels[station]!r}: give {' or '.join(map(repr, field.words))}")
    defaults = {name: np.full((1, len(labels)), float(field.default or 0)) for name, field in FIELDS.items()}
    blank = Core(stations, graph, Checker(labels, graph), Parameters(defaults | {"routing": shares}), {}, {})
    return blank.changed(settings)


def read_settings(stations: Stations, fields: Mapping[str, Any]) -> list[Setting]:
    """One design's settings, each from one value, a sequence, a mapping or a labelled pandas object."""
    settings, count = [], len(stations.labels)
    for word, values in fields.items():
        values, columns = stations.by_name(word, values), None
        if isinstance(values, Mapping):
            by_index = stations.indexed(word, values)
            columns, values = list(by_index), list(by_index.values())
            for station, value in by_index.items():
                if (
                    type(value) not in (int, float)
                    and as_numbers(f"{word} of station {stations.labels[station]!r}", value).ndim
                ):
                    raise ModelError(
                        f"{word} of station {stations.labels[station]!r} must be one number, not {shown(value)}"
                    )
        array = as_numbers(word, values)
        if columns is None and array.shape not in ((), (count,)):
            raise ModelError(f"{word} has shape {array.shape}; give one value, or one for each of {count} stations")
        row = np.empty((1, count if columns is None else len(columns)))
        row[0] = array
        if row.size:
            settings.append(Setting(word, columns, row))
    check_no_overlap(stations, settings)
    return settings


def check_no_overlap(stations: Stations, settings: Sequence[Setting]) -> None:
    for setting in settings:
        if setting.word in SPELLINGS:
            name = stored_as(setting.word)
            direct = {station for each in settings if each.word == name for station in each.indices}
            for station in sorted(direct.intersection(setting.indices)):
                raise ModelError(f"station {stations.labels[station]!r}: give {name!r} or {setting.word!r}, not both")
