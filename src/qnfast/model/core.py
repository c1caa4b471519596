"""A network's insides, for the other folders: its graph, its numbers, and how settings change them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .checker import Checker, RowNames
from .distributions import Shape
from .features import FEATURE_FIELDS, Use, features_of
from .fields import ARC_WORDS, FIELD_OF, FIELDS, SCV_FIELD_OF, SPELLINGS, stored_as
from .graph import Floats, Graph, build_graph, has_loops, reachable
from .parameters import Parameters, Setting
from .pieces import PIECE_FEATURES, PIECE_WORDS, check_pieces, is_input
from .reading import Shapes, read_settings
from .routing import read_input_places, read_routing
from .stations import Stations

_KEPT_BESIDE = {"servers": "waiting_places", "mttr": "availability"}
_FEATURE_WORDS = {word for word in (*FIELD_OF, *ARC_WORDS) if stored_as(word) in FEATURE_FIELDS}
_LOWERED = {"scrap", "instants", "phased repairs", "shaped repairs"}


class Core(NamedTuple):
    stations: Stations
    graph: Graph
    checker: Checker
    parameters: Parameters  # one design
    # For each other spelling in use, the values as they were given; NaN at the stations given the field itself.
    spelt: dict[str, Floats]
    shapes: dict[tuple[str, int], Shape]  # by the word for the time, and the station; the rest are gamma
    features: dict[str, Use]
    time_unit: str | None = None
    needs_lowering: bool = False  # by `lowering.py`

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The arcs by the user's indices, sorted."""
        return list(zip(self.checker.source.tolist(), self.checker.target.tolist()))

    @property
    def has_pieces(self) -> bool:
        """Assembly, forks or a population."""
        return not PIECE_FEATURES.isdisjoint(self.features)

    def check_pieces(self, parameters: Parameters, settings: Sequence[Setting], rows: RowNames = None) -> None:
        for setting in (each for each in settings if each.word == "input_places"):
            for arc in set(setting.indices) - set(np.flatnonzero(is_input(self.checker, parameters)).tolist()):
                label = self.stations.labels[self.checker.target[arc]]
                raise ModelError(f"station {label!r} has input_places, which only a station that assembles can")
        check_pieces(self.checker, parameters, rows)

    def read(self, fields: Mapping[str, Any]) -> tuple[list[Setting], Shapes]:
        if "input_places" not in fields:
            return read_settings(self.stations, fields)
        return _read_all(self.stations, self.pairs, fields)

    def unreached(self) -> set[int]:
        """The stations that no unit can come to."""
        taken = [pair for pair, share in zip(self.pairs, self.parameters.routing[0].tolist()) if share > 0]
        entries = np.flatnonzero(
            (self.parameters.arrival_rate[0] > 0) | (self.parameters.population[0] < math.inf)
        ).tolist()
        return set(range(len(self.stations.labels))) - reachable(entries, taken)

    def given(self) -> dict[str, dict[Any, Any]]:
        """Each station's values, under the words that it was given them in."""
        words: dict[str, dict[Any, Any]] = {}
        for name, field in FIELDS.items():
            words[name] = dict(enumerate(getattr(self.parameters, name)[0].tolist()))
            if field.other and field.other.word in self.spelt:
                spelt = enumerate(self.spelt[field.other.word].tolist())
                words[field.other.word] = {station: value for station, value in spelt if value == value}
                for station in words[field.other.word]:
                    del words[name][station]
            if field.choices:
                words[name] = {station: field.choices[int(each)] for station, each in words[name].items()}
        places = self.parameters.input_places[0]
        if own := np.flatnonzero((places >= 0) & is_input(self.checker, self.parameters)).tolist():
            words["input_places"] = {self.pairs[arc]: places.item(arc) for arc in own}
        for (word, station), shape in self.shapes.items():
            for replaced in (stored_as(word), SCV_FIELD_OF.get(word, word)):
                words[replaced].pop(station, None)
            value = getattr(self.parameters, stored_as(word)).item(station)
            words.setdefault(word, {})[station] = shape.table_at(value, word in SCV_FIELD_OF)
        return words

    def resolve(self, settings: Sequence[Setting]) -> Parameters:
        """The parameters with these settings in force. A station given waiting places or availability keeps that."""
        base, changed = vars(self.parameters), {}

        def put(name: str, columns: Any, values: np.ndarray) -> None:
            if columns is None:
                changed[name] = values
                return
            current = changed.get(name, base[name])
            if name not in changed or len(current) != len(values) != 1:
                current = changed[name] = np.repeat(current, len(values), axis=0)
            current[:, columns[0] if len(columns) == 1 else columns] = values[:, 0] if len(columns) == 1 else values

        def put_spelt(word: str, columns: Any, values: np.ndarray) -> None:
            beside = changed.get(SPELLINGS[word].beside, base[SPELLINGS[word].beside])
            put(
                stored_as(word),
                columns,
                SPELLINGS[word].to_field(values, beside if columns is None else beside[:, columns]),
            )

        for word, columns, values in settings:
            if word in _KEPT_BESIDE:
                put(word, columns, values)
        for name in list(changed):
            if (given := self.spelt.get(_KEPT_BESIDE[name])) is not None and len(
                kept := np.flatnonzero(~np.isnan(given))
            ):
                put_spelt(_KEPT_BESIDE[name], kept, given[None, kept])
        for word, columns, values in settings:
            if word not in _KEPT_BESIDE:
                (put_spelt if word in SPELLINGS else put)(word, columns, values)
        return Parameters(base | changed)

    def changed(self, settings: Sequence[Setting], new_shapes: Shapes | None = None) -> "Core":
        """One design, checked. A station whose scv changes loses its shape."""
        words = set()
        for setting in settings:
            self.checker.values(setting)
            words.add(setting.word)
        parameters, spelt, features = self.resolve(settings), self.spelt, self.features
        for word, columns, values in settings:
            if word == "routing":
                parameters = parameters.changed(routing=self.checker.rescaled_routing(parameters))
            elif word in FIELD_OF and (other := FIELD_OF[word].other) and (word == other.word or other.word in spelt):
                row = spelt[other.word].copy() if other.word in spelt else np.full(len(self.stations.labels), np.nan)
                row[slice(None) if columns is None else columns] = values[0] if word == other.word else np.nan
                spelt = spelt | {other.word: row}
        self.checker.combination(parameters, settings)
        if (features and self.has_pieces) or words & PIECE_WORDS:
            self.checker.rescaled_routing(parameters)
            self.check_pieces(parameters, settings)
        shapes, needs_lowering = self.shapes, self.needs_lowering
        is_instant = parameters.service_rate is not self.parameters.service_rate and (
            "instants" in features or math.inf in parameters.service_rate.tolist()[0]
        )
        if is_instant or words & _FEATURE_WORDS:
            shapes = {
                (word, station): shape
                for (word, station), shape in (shapes | (new_shapes or {})).items()
                if shape and (word == "mttr" or shape.scv == getattr(parameters, SCV_FIELD_OF[word])[0, station])
            }
            features = features_of(parameters, self.graph, shapes)
            never_stops = (parameters.mttf < math.inf) & (parameters.mttr == 0)
            needs_lowering = bool(features.keys() & _LOWERED or never_stops.any())
        return Core(
            self.stations, self.graph, self.checker, parameters, spelt, shapes, features, self.time_unit, needs_lowering
        )


def build_core(
    stations: Stations, fields: Mapping[str, Any], routing: Any, time_unit: str | None, keeps_idle_loops: bool = True
) -> Core:
    """Unless it `keeps_idle_loops`, arcs of probability 0 are dropped if only they would make a loop."""
    labels = stations.labels
    probabilities = read_routing(routing, stations)
    settings, shapes = _read_all(stations, list(probabilities), fields)
    blank = {name: np.full((1, len(labels)), float(field.default or 0)) for name, field in FIELDS.items()}
    delays = {
        each.indices[column]
        for each in settings
        if each.word == "servers"
        for column in np.flatnonzero(each.values == np.inf)
    }
    blank["capacity"][:] = np.inf
    for name, field in FIELDS.items():
        if field.default is None:
            given = {station for each in settings if stored_as(each.word) == name for station in each.indices}
            for station in sorted(set(range(len(labels))) - given - (delays if name == "capacity" else set())):
                raise ModelError(f"station {labels[station]!r}: give {' or '.join(map(repr, field.words))}")
    graph = build_graph(len(labels), probabilities, lambda: _traits(len(labels), settings))
    if has_loops(graph) and not keeps_idle_loops:
        taken = {arc: value for arc, value in probabilities.items() if value != 0}
        if not has_loops(graph_of_taken := build_graph(len(labels), taken)):
            graph, probabilities = graph_of_taken, taken
            settings = _read_all(stations, list(taken), fields)[0]
    shares = np.array([list(probabilities.values())], dtype=np.float64)
    blank |= {"routing": shares, "input_places": np.full_like(shares, -1.0)}  # -1 for the station's waiting places
    core = Core(stations, graph, Checker(labels, graph), Parameters(blank), {}, {}, {}, time_unit)
    return core.changed([Setting("routing", None, shares), *settings], shapes)


def _read_all(
    stations: Stations, pairs: list[tuple[int, int]], fields: Mapping[str, Any]
) -> tuple[list[Setting], Shapes]:
    settings, shapes = read_settings(stations, {word: fields[word] for word in fields if word != "input_places"})
    if places := read_input_places(fields.get("input_places"), stations, pairs):
        settings.append(Setting("input_places", list(places), np.array([list(places.values())])))
    return settings, shapes


def _traits(stations: int, settings: Sequence[Setting]) -> list[tuple[float, ...]]:
    """In one spelling and roughly, so that a model has the same ones when it has been saved and read again."""
    found = np.zeros((stations, 2))
    for each in sorted(settings, key=lambda each: each.word == "population"):
        if each.word == "population":  # a closed network is swept from there
            found[each.indices, 0] += (each.values[0] < math.inf) * (found[each.indices, 0] == 0)
        elif (name := stored_as(each.word)) in ("arrival_rate", "service_rate"):
            with np.errstate(divide="ignore"):
                rates = each.values[0] if each.word == name else 1 / each.values[0]
            found[each.indices, int(name == "service_rate")] = rates
    return [tuple(float(f"{rate:.9g}") for rate in row) for row in np.nan_to_num(found, posinf=np.inf).tolist()]
