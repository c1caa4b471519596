"""A network's insides, for the other folders: its graph, its numbers, and how settings change them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, warn
from .arguments import as_numbers
from .calendar_rules import check_calendars, have_servers
from .checker import Checker, RowNames
from .class_reading import ADDED_WORDS, Reader, calendar_table, without_arcs, written_back
from .classes import NO_CLASSES
from .distributions import Shape, is_distribution
from .fields import (
    ARC_HOLDS,
    ARC_WORDS,
    CLASS_ROUTING,
    FEWEST,
    FIELD_OF,
    FIELDS,
    RULES,
    SCV_FIELD_OF,
    SLOTS,
    SPELLINGS,
    STEP_WORDS,
    USUAL_SCV,
    choices_for,
    stored_as,
)
from .graph import Floats, Graph, build_graph, has_loops
from .layout import Layout
from .parameters import Parameters, Setting
from .piece_rules import can_work, check_pieces
from .pieces import PIECE_WORDS
from .places import described, is_optional, public_word, width_of
from .reading import Shapes, read_settings, without_calendars
from .routing import read_input_places, read_routing
from .stations import Stations
from .step_rules import check_steps, steps_can_work
from .steps import Steps
from .traits import CALENDARS, PIECES, REPAIR_SHAPES, STEPS, TRAIT_FIELDS, Taker, Use, traits_of
from .words import Words, read_words

_KEPT_BESIDE = {"servers": "waiting_places", "mttr": "availability"}
_TRAIT_WORDS = {word for word in RULES if stored_as(word) in TRAIT_FIELDS}
# A class keeps the spelling that it was given, so a value in one takes away that in the other.
_OTHER_SPELLING = {
    f"class.{one}": f"class.{other}"
    for word in SPELLINGS.keys() & STEP_WORDS
    for one, other in ((word, stored_as(word)), (stored_as(word), word))
}
_PLAIN_ARRAYS = len(FIELDS) + len(ARC_WORDS)
_LOWERED = {"scrap", "instants"} | REPAIR_SHAPES


class Core(NamedTuple):
    stations: Stations
    layout: Layout
    checker: Checker
    parameters: Parameters  # one design
    # For each other spelling in use, the values as they were given; NaN at the stations given the field itself.
    spelt: dict[str, Floats]
    shapes: dict[tuple[str, int], Shape]  # by the word for the time, and the station; the rest are gamma
    traits: dict[str, Use]
    time_unit: str | None = None
    needs_lowering: bool = False  # False if `lower` has nothing to change, and no method needs a stand-in
    words: Words | None = None

    @classmethod
    def of(cls, stations: Stations, graph: Graph, parameters: Parameters) -> "Core":
        """Of values that are known to be valid."""
        layout = Layout(stations.labels, graph, parameters.assembles[0])
        return cls(stations, layout, Checker(layout), parameters, {}, {}, {}).with_parameters(parameters)

    def with_parameters(self, parameters: Parameters, new_shapes: Shapes | None = None) -> "Core":
        """With their layout and their traits. A station whose scv changes loses its shape."""
        layout = self.layout
        if (parameters.assembles != self.parameters.assembles).any():
            layout = Layout(layout.labels, layout.graph, parameters.assembles[0], layout.classes, layout.calendars)
        shapes = {
            (word, station): shape
            for (word, station), shape in (self.shapes | (new_shapes or {})).items()
            if shape and (word in USUAL_SCV or shape.scv == getattr(parameters, SCV_FIELD_OF[word])[0, station])
        }
        traits, never_stops = traits_of(parameters, layout, shapes), parameters.mttf < math.inf
        needs_lowering = bool(traits.keys() & _LOWERED or (never_stops & (parameters.mttr == 0)).any())
        return self._replace(
            layout=layout, parameters=parameters, shapes=shapes, traits=traits, needs_lowering=needs_lowering
        )

    def check_taken(self, taker: Taker) -> None:
        taker.check(self.stations.labels, self.traits)

    def has_steps(self, values: Parameters) -> bool:
        """Whether some designs go by `Steps`. All of a sweep's do if it sets such a word, whatever the values."""
        own = self.parameters
        return (
            values.hold_time is not own.hold_time
            or len(vars(values)) > _PLAIN_ARRAYS + 2 * bool(self.layout.rosters)
            or not STEPS.isdisjoint(self.traits)
        )

    def has_calendars(self, values: Parameters) -> bool:
        """Likewise. One whose values are all the same is none, unless a sweep sets them."""
        return bool(self.layout.calendars) and (
            getattr(values, SLOTS) is not getattr(self.parameters, SLOTS) or not CALENDARS.isdisjoint(self.traits)
        )

    def steps(self, values: Parameters) -> Steps:
        return Steps(self.layout, values, self.shapes)

    def check_together(self, parameters: Parameters, settings: Sequence[Setting], rows: RowNames = None) -> None:
        """The rules that involve several values."""
        if self.layout.calendars:
            check_calendars(self.layout, parameters, rows)
        self.checker.combination(parameters, settings, rows)
        if (
            PIECES.isdisjoint(self.traits)
            and PIECE_WORDS.isdisjoint([setting.word for setting in settings])
            and not self.has_steps(parameters)
        ):
            return
        self.checker.rescaled_routing(parameters, rows)
        for setting in (setting for setting in settings if setting.word == "input_places"):
            for arc in set(setting.indices) - set(np.flatnonzero(self.layout.is_input).tolist()):
                label = self.stations.labels[self.layout.target[arc]]
                raise ModelError(f"station {label!r} has input_places, which only a station that assembles can")
        if not self.has_steps(parameters):
            check_pieces(self.layout, parameters, rows)
        elif parameters.designs:
            check_steps(self.steps(parameters), rows)

    def can_work(self, parameters: Callable[[], Parameters]) -> np.ndarray | slice:
        """Of a search's designs: one may leave too little room for the population, or let a loop deadlock."""
        passes = [have_servers(self.layout, parameters())] if self.layout.rosters else []
        if not STEPS.isdisjoint(self.traits):
            passes.append(steps_can_work(self.steps(parameters())))
        elif self.layout.has_loops and not PIECES.isdisjoint(self.traits):
            passes.append(can_work(self.layout, parameters()))
        return np.logical_and.reduce(passes) if passes else slice(None)

    def read(self, fields: Mapping[str, Any]) -> tuple[list[Setting], Shapes]:
        """The words that `is_optional` come as mappings by column."""
        if FIELD_OF.keys() >= fields.keys():
            return read_settings(self.stations, fields)
        plain = {word: values for word, values in fields.items() if not is_optional(word)}
        settings, shapes = _read_all(self.stations, self.layout.pairs, plain)
        for word in (word for word in fields if word not in plain):
            numbers = [self._number(word, column, value) for column, value in fields[word].items()]
            settings.append(Setting(word, list(fields[word]), np.array([numbers], np.float64)))
        return settings, shapes

    def _number(self, word: str, column: int, value: Any) -> float:
        name = described(self.layout, word, column)
        if choices_for(public_word(word)) or is_distribution(value) or (number := as_numbers(name, value)).ndim:
            raise ModelError(f"here {name} can only be set to one number; for anything else, give all the classes")
        return float(number)

    def unreached(self) -> set[int]:
        if self.layout.classes == NO_CLASSES:
            return self.layout.unreached(self.parameters)
        steps = self.steps(self.parameters)
        return set(np.flatnonzero(steps.summed(steps.reach.served)[0] == 0).tolist())

    def given(self) -> dict[str, Any]:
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
                words[name] = {station: field.choices[int(code)] for station, code in words[name].items()}
        places = self.parameters.input_places[0]
        if own := np.flatnonzero((places >= 0) & self.layout.is_input).tolist():
            words["input_places"] = {self.layout.pairs[arc]: places.item(arc) for arc in own}
        for (word, station), shape in self.shapes.items():
            for replaced in (stored_as(word), SCV_FIELD_OF.get(word, word)):
                words[replaced].pop(station, None)
            value = getattr(self.parameters, stored_as(word)).item(station)
            words.setdefault(word, {})[station] = shape.table_at(value, word in SCV_FIELD_OF)
        for word, station in (place for place in self.layout.calendars if "." not in place[0]):
            words.get("interarrival_time" * (word != "servers"), {}).pop(station, None)
            words[word][station] = calendar_table(self.layout, self.parameters, word, station)
        added = written_back(self.layout, self.parameters)
        words["hold_time"] |= added.pop(ARC_HOLDS, {})
        return words | added | ({"words": self.words._asdict()} if self.words else {})

    def resolve(self, settings: Sequence[Setting]) -> Parameters:
        """The parameters with these settings in force. A station given waiting places or availability keeps that."""
        base, changed = vars(self.parameters), {}

        def put(name: str, columns: Any, values: np.ndarray) -> None:
            if columns is None:
                changed[name] = values
                return
            current = changed.get(name, base.get(name))
            if current is None:
                current = np.repeat(getattr(Parameters, name), width_of(self.layout, name), axis=1)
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
        if self.layout.rosters and any(setting.word in ("servers", SLOTS) for setting in settings):
            changed |= self._with_slots(changed.get("servers", base["servers"]), settings)
        for name in changed.keys() & _KEPT_BESIDE.keys():
            if (given := self.spelt.get(_KEPT_BESIDE[name])) is not None and len(
                kept := np.flatnonzero(~np.isnan(given))
            ):
                put_spelt(_KEPT_BESIDE[name], kept, given[None, kept])
        for word, columns, values in settings:
            if word == "mttf" and not values.all():  # sheets say so of a machine that never fails
                repairs = changed.get("mttr", base["mttr"])[:, slice(None) if columns is None else columns]
                values = np.where((values == 0) & (repairs == 0), math.inf, values)
            if (other := _OTHER_SPELLING.get(word)) in base:
                put(other, columns, np.full((1, values.shape[1]), np.nan))
            if word not in _KEPT_BESIDE and word != SLOTS:
                (put_spelt if word in SPELLINGS else put)(word, columns, values)
        return Parameters(base | changed)

    def _with_slots(self, servers: Floats, settings: Sequence[Setting]) -> dict[str, Floats]:
        """A station's own number is for all its slots, and a slot's goes before that."""
        rows, rosters = max(len(setting.values) for setting in settings), self.layout.rosters
        slots = np.broadcast_to(getattr(self.parameters, SLOTS), (rows, width_of(self.layout, SLOTS))).copy()
        whole = {station for setting in settings if setting.word == "servers" for station in setting.indices}
        for station in whole & rosters.keys():
            slots[:, rosters[station]] = servers[:, [station]]
        for setting in (setting for setting in settings if setting.word == SLOTS):
            slots[:, setting.indices] = setting.values
        most, fewest = (
            np.broadcast_to(servers, (rows, servers.shape[1])).astype(np.float64, order="C") for _ in range(2)
        )
        for station, own in rosters.items():
            most[:, station], fewest[:, station] = np.maximum(slots[:, own].max(axis=1), 1), slots[:, own].min(axis=1)
        return {"servers": most, SLOTS: slots, FEWEST: fewest}

    def changed(self, settings: Sequence[Setting], new_shapes: Shapes | None = None, is_whole: bool = True) -> "Core":
        """One design, checked. Unless it `is_whole`, its arcs or classes are yet to change."""
        words = set()
        for setting in settings:
            self.checker.values(setting)
            words.add(setting.word)
        parameters, spelt = self.resolve(settings), self.spelt
        for word, columns, values in settings:
            if word == "routing":
                parameters = parameters.changed(routing=self.checker.rescaled_routing(parameters))
            elif word in FIELD_OF and (other := FIELD_OF[word].other) and (word == other.word or other.word in spelt):
                row = spelt[other.word].copy() if other.word in spelt else np.full(len(self.stations.labels), np.nan)
                row[slice(None) if columns is None else columns] = values[0] if word == other.word else np.nan
                spelt = spelt | {other.word: row}
        if len(vars(parameters)) > _PLAIN_ARRAYS:
            arrays = vars(parameters).items()
            parameters = Parameters({name: array for name, array in arrays if not _is_unused(name, array)})
        is_instant = parameters.service_rate is not self.parameters.service_rate and (
            "instants" in self.traits or math.inf in parameters.service_rate.tolist()[0]
        )
        if is_instant or not words.isdisjoint(_TRAIT_WORDS):
            core = self.with_parameters(parameters, new_shapes)._replace(spelt=spelt)
        else:
            stations, layout, checker, _, _, shapes, traits, time_unit, needs_lowering, nouns = self
            core = Core(stations, layout, checker, parameters, spelt, shapes, traits, time_unit, needs_lowering, nouns)
        (core.check_together if is_whole else core.checker.combination)(parameters, settings)
        return core


def _is_unused(name: str, array: Floats) -> bool:
    return is_optional(name) and bool((array == math.inf if name == "repairers" else np.isnan(array)).all())


def build_core(
    stations: Stations, fields: Mapping[str, Any], routing: Any, time_unit: str | None, keeps_idle_loops: bool = True
) -> Core:
    """Unless it `keeps_idle_loops`, arcs of probability 0 are dropped if only they would make a loop."""
    labels = stations.labels
    probabilities = read_routing(routing, stations)
    fields = dict(fields)
    added = {word: fields.pop(word, None) for word in ADDED_WORDS}
    fields["hold_time"], added[ARC_HOLDS] = without_arcs(fields.get("hold_time", {}))
    words, reader = read_words(fields.pop("words", None)), Reader(stations, probabilities, added)
    settings, shapes = _read_all(stations, list(probabilities), fields)
    shapes, calendars = without_calendars(shapes)
    # A station needs no service time of its own if the classes that come there have theirs.
    lent = _lent_services(len(labels), settings, reader.settings)
    settings += lent
    delays = {
        setting.indices[column]
        for setting in settings
        if setting.word == "servers"
        for column in np.flatnonzero(setting.values == np.inf)
    }
    for name, field in FIELDS.items():
        if field.default is None:
            given = {station for setting in settings if stored_as(setting.word) == name for station in setting.indices}
            for station in sorted(set(range(len(labels))) - given - (delays if name == "capacity" else set())):
                raise ModelError(f"station {labels[station]!r}: give {' or '.join(map(repr, field.words))}")
    marks = functools.partial(_marks, len(labels), [*settings, *_by_station(len(labels), reader.settings)])
    graph = build_graph(len(labels), probabilities, marks)
    if has_loops(graph) and not (keeps_idle_loops or reader.settings or reader.classes != NO_CLASSES):
        taken = {arc: value for arc, value in probabilities.items() if value != 0}
        if not has_loops(graph_of_taken := build_graph(len(labels), taken)):
            graph, probabilities = graph_of_taken, taken
            settings = _read_all(stations, list(taken), fields)[0]
    shares = np.array([list(probabilities.values())], dtype=np.float64)
    layout = Layout(labels, graph, np.zeros(len(labels)), reader.with_graph(marks), calendars | reader.calendars)
    blank = {name: np.full((1, len(labels)), float(field.default or 0)) for name, field in FIELDS.items()}
    blank["capacity"][:] = np.inf
    blank |= {"routing": shares, "input_places": np.full_like(shares, -1.0)}  # -1 for the station's waiting places
    core = Core(stations, layout, Checker(layout), Parameters(blank), {}, {}, {}, time_unit, words=words)
    if slots := [value for station in layout.rosters for value in calendars["servers", station].values]:
        settings.append(Setting(SLOTS, list(range(len(slots))), np.array([slots])))
    core = _keeping_places(core.changed([Setting("routing", None, shares), *settings, *reader.settings], shapes))
    if lent:
        _check_own_services(core, [station for setting in lent for station in setting.indices])
    return core


def _keeping_places(core: Core) -> Core:
    """A station with a calendar of servers keeps its waiting places, also if it was given a capacity."""
    for station in core.layout.rosters:
        values, given = core.parameters, core.spelt.get("waiting_places")
        if given is None or np.isnan(given[station]):
            places, slots = values.capacity.item(station) - values.servers.item(station), getattr(values, SLOTS)[0]
            if places < math.inf and len(set(slots[core.layout.rosters[station]].tolist()) - {0}) > 1:
                warn(
                    f"station {core.layout.labels[station]!r} keeps {places:g} waiting places as its servers change, "
                    "so "
                    "it has its whole capacity only with all of them; give waiting_places"
                )
            core = core.changed([Setting("waiting_places", [station], np.array([[places]]))])
    return core


def _by_station(stations: int, of_classes: Sequence[Setting]) -> list[Setting]:
    """Each class's settings by station, as if they were the stations' own."""
    return [
        Setting(public_word(word), [step % stations for step in columns or ()], values)
        for word, columns, values in of_classes
        if word.startswith("class.") and word != CLASS_ROUTING
    ]


def _lent_services(stations: int, settings: Sequence[Setting], of_classes: Sequence[Setting]) -> list[Setting]:
    """The first class's mean, for each station that gives none."""
    given = {
        station for setting in settings if stored_as(setting.word) == "service_rate" for station in setting.indices
    }
    found = []
    for word, columns, values in _by_station(stations, of_classes):
        for station, value in zip(columns or (), values[0]) if stored_as(word) == "service_rate" else ():
            if station not in given and RULES[word].allows([value]):
                found.append(Setting(word, [station], np.array([[value]])))
                given.add(station)
    return found


def _check_own_services(core: Core, stations: list[int]) -> None:
    steps = core.steps(core.parameters)
    lacks = np.isnan(steps.own("service_rate")) & np.isnan(steps.own("service_time")) & steps.reach.served
    for step in np.flatnonzero(lacks[0] & np.isin(steps.station, stations)).tolist():
        raise ModelError(
            f"station {core.layout.labels[step % steps.stations]!r}: give 'service_rate' or 'service_time', for the "
            f"station or for class {steps.classes.names[step // steps.stations]!r}, which comes there"
        )


def _read_all(
    stations: Stations, pairs: list[tuple[int, int]], fields: Mapping[str, Any]
) -> tuple[list[Setting], Shapes]:
    settings, shapes = read_settings(stations, {word: fields[word] for word in fields if word != "input_places"})
    if places := read_input_places(fields.get("input_places"), stations, pairs):
        settings.append(Setting("input_places", list(places), np.array([list(places.values())])))
    return settings, shapes


def _marks(stations: int, settings: Sequence[Setting]) -> list[tuple[float, ...]]:
    """In one spelling and roughly, so that a model has the same ones when it has been saved and read again."""
    found = np.zeros((stations, 2))
    for setting in sorted(settings, key=lambda setting: setting.word == "population"):
        if setting.word == "population":  # a closed network is swept from there
            found[setting.indices, 0] += (setting.values[0] < math.inf) * (found[setting.indices, 0] == 0)
        elif (name := stored_as(setting.word)) in ("arrival_rate", "service_rate"):
            with np.errstate(divide="ignore"):
                rates = setting.values[0] if setting.word == name else 1 / setting.values[0]
            found[setting.indices, int(name == "service_rate")] = rates
    return [tuple(float(f"{rate:.9g}") for rate in row) for row in np.nan_to_num(found, posinf=np.inf).tolist()]
