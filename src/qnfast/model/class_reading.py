"""Classes, overflow, holds by arc and repairers: from the forms that users give them in, and back."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, naming
from .arguments import as_numbers, shown
from .calendars import Calendar
from .classes import EVERY, Classes, Overflow
from .distributions import Shape, is_distribution, read_timing
from .fields import (
    ARC_HOLDS,
    BY_CLASS,
    CLASS_ROUTING,
    FIELDS,
    ROUNDING_EXCESS,
    SCV_FIELD_OF,
    SLOTS,
    STEP_WORDS,
    stored_as,
)
from .graph import Graph, build_graph
from .keys import keyed
from .layout import Layout
from .parameters import Parameters, Setting
from .places import class_index, parts_of, public_word
from .reading import read_settings, without_calendars
from .routing import by_pair, read_routing
from .stations import Stations

CLASS_KEYS = (*BY_CLASS, *STEP_WORDS, "overflow", "routing", "becomes")
ADDED_WORDS = ("classes", "overflow", "repairers")
Pairs = Mapping[tuple[int, int], float]


def without_arcs(holds: Any) -> tuple[Any, dict[Any, Any]]:
    """A hold_time as what goes by station, and what goes by arc."""
    if not isinstance(holds := by_pair(holds), Mapping) or not any(isinstance(key, tuple) for key in holds):
        return holds, {}
    by_arc = {key: value for key, value in holds.items() if isinstance(key, tuple)}
    return {key: value for key, value in holds.items() if key not in by_arc}, by_arc


class Reader:
    """`fields` has `ADDED_WORDS`, and under `ARC_HOLDS` the network's holds by arc."""

    def __init__(self, stations: Stations, routing: Pairs, fields: Mapping[str, Any]) -> None:
        self._stations, self._routing, given = stations, routing, fields.get("classes")
        if not isinstance(given := {} if given is None else given, Mapping):
            raise ModelError("classes must map each name to its words, such as {'urgent': {'priority': 1}}")
        for name in given:
            if not isinstance(name, str) or not name.strip() or set(name) & set("[]:="):
                raise ModelError(f"the name of a class is {shown(name)}; it must be text without [, ], : or =")
        self._names = tuple(given)
        self._routes: dict[tuple[int, int, int], float] = {}
        self._rerouted: set[tuple[int, int]] = set()
        self._holds: dict[tuple[int, int, int], Any] = {}
        self._overflow: dict[tuple[int, int], Overflow] = {}
        self._becomes: dict[tuple[int, int], dict[int, float]] = {}
        self._shapes: dict[tuple[str, int], Shape] = {}
        self.settings: list[Setting] = []
        self.calendars: dict[tuple[str, int], Calendar] = {}
        self._read_shared(EVERY, fields.get("overflow"), fields.get(ARC_HOLDS, {}))
        for kind, (name, words) in enumerate(given.items()):
            with naming(f"class {name!r}"):
                self._read_class(kind, keyed(words or {}, CLASS_KEYS))
        if not (fields.get("repairers") is None or fields["repairers"] is math.inf):
            self._set("repairers", 0, fields["repairers"])
        if routes := sorted(self._routes):
            shares = np.array([[self._routes[route] for route in routes]])
            self.settings.append(Setting(CLASS_ROUTING, list(range(len(routes))), shares))
        own_holds = self._place_holds()
        self.classes = Classes(
            self._names,
            frozenset(self._rerouted),
            tuple(routes),
            own_holds,
            self._overflow,
            self._becomes,
            self._shapes,
        )

    def with_graph(self, marks: Callable[[], Sequence[tuple[float, ...]]]) -> Classes:
        return dataclasses.replace(self.classes, graph=self._whole_graph(marks) if self._adds_arcs else None)

    @property
    def _adds_arcs(self) -> bool:
        return bool(self._rerouted or self._overflow)

    def _whole_graph(self, marks: Callable[[], Sequence[tuple[float, ...]]]) -> Graph:
        arcs: dict[tuple[int, int], float] = {}
        for (kind, source, target), share in self._ways().items():
            overflow = self.classes.overflow_at(kind, target) if source != target else None
            for end in (target, *(other for other in (overflow.targets if overflow else ()) if other != source)):
                arcs[source, end] = max(arcs.get((source, end), 0.0), share / (1 + (end != target)))
        return build_graph(len(self._stations.labels), dict(sorted(arcs.items())), marks)

    def _ways(self) -> dict[tuple[int, int, int], float]:
        """Each class's arcs."""
        shared = ((kind, *arc) for kind in range(len(self._names) or 1) for arc in self._routing)
        return {way: self._routing[way[1:]] for way in shared if way[:2] not in self._rerouted} | self._routes

    def _set(self, word: str, column: int, value: Any) -> None:
        if (number := as_numbers(public_word(word), value)).ndim:
            raise ModelError(f"{public_word(word)} must be one number, not {shown(value)}")
        self.settings.append(Setting(word, [column], np.array([[number]], np.float64)))

    def _read_class(self, kind: int, words: dict[str, Any]) -> None:
        words = {word: value for word, value in words.items() if value is not None}
        words["hold_time"], by_arc = without_arcs(words.get("hold_time", {}))
        self._read_shared(kind, words.get("overflow"), by_arc)
        for word in (word for word in BY_CLASS if word in words):
            self._set(word, kind, words[word])
        settings, shapes = read_settings(self._stations, {word: words[word] for word in STEP_WORDS if word in words})
        first = kind * len(self._stations.labels)
        for setting in settings:
            columns = [first + station for station in setting.indices]
            self.settings.append(Setting(f"class.{setting.word}", columns, setting.values))
        own = without_calendars({(f"class.{word}", first + at): shape for (word, at), shape in shapes.items() if shape})
        self._shapes, self.calendars = self._shapes | own[0], self.calendars | own[1]
        if "routing" in words:
            self._read_routing(kind, words["routing"])
        for station, changes in _by_station(self._stations, "becomes", words.get("becomes")).items():
            with naming(f"becomes at station {self._stations.labels[station]!r}"):
                changes = changes if isinstance(changes, Mapping) else {changes: 1}
                others = [class_index(self._names, name) for name in changes]
                self._becomes[kind, station] = dict(sorted(zip(others, _shares(changes.values()))))

    def _read_routing(self, kind: int, routing: Any) -> None:
        """`(station, None)` names a station whose units all leave."""
        named = set(range(len(self._stations.labels)))
        if isinstance(routing := by_pair(routing), Mapping):
            exits = [key for key in routing if isinstance(key, tuple) and key[1:] == (None,)]
            named = {self._stations.index(source) for source, _ in exits}
            routing = {arc: share for arc, share in routing.items() if arc not in exits}
        arcs = read_routing(routing, self._stations)
        self._routes |= {(kind, *arc): share for arc, share in arcs.items()}
        self._rerouted |= {(kind, source) for source in named.union(source for source, _ in arcs)}

    def _read_shared(self, kind: int, overflow: Any, holds: Mapping[Any, Any]) -> None:
        """The words that both a station and a class have."""
        self._holds |= {(kind, *self._stations.arc(arc)): time for arc, time in holds.items()}
        for station, given in overflow_by_index(self._stations, overflow).items():
            if given or kind != EVERY:
                shares = tuple(given.values()) if isinstance(given, dict) else None
                self._overflow[kind, station] = Overflow(tuple(given), shares)

    def _place_holds(self) -> tuple[tuple[int, int, int], ...]:
        columns = {(EVERY, *arc): column for column, arc in enumerate(self._routing)}
        own = tuple(sorted(self._holds.keys() - columns.keys()))
        ways = {way for kind, *ends in self._ways() for way in ((kind, *ends), (EVERY, *ends))} if own else set()
        columns |= {route: len(self._routing) + position for position, route in enumerate(own)}
        for route, time in self._holds.items():
            ends = tuple(self._stations.labels[station] for station in route[1:])
            with naming(f"hold_time of the arc {ends!r}"):
                if route in own and route not in ways:
                    owner = f" of class {self._names[route[0]]!r}" if route[0] >= 0 else ""
                    raise ModelError(f"the routing{owner} has no such arc")
                if is_distribution(time):
                    timing = read_timing(time, "hold_time")
                    self._shapes |= {(ARC_HOLDS, columns[route]): timing.shape} if timing.shape else {}
                    time = timing.mean if timing.rescaled_mean is None else timing.rescaled_mean
                self._set(ARC_HOLDS, columns[route], time)
        return own


def _by_station(stations: Stations, word: str, given: Any) -> dict[int, Any]:
    if not isinstance(given := stations.by_name(word, {} if given is None else given), Mapping):
        raise ModelError(f"{word} must be a mapping by station, not {shown(given)}")
    return {station: value for station, value in stations.indexed(word, given).items() if value is not None}


def overflow_by_index(stations: Stations, overflow: Any) -> dict[int, list[int] | dict[int, float]]:
    found: dict[int, Any] = {}
    for station, given in _by_station(stations, "overflow", overflow).items():
        with naming(f"overflow of station {stations.labels[station]!r}"):
            if isinstance(given, set | frozenset):
                raise ModelError("a set has no order; give a list")
            is_one = isinstance(given, str) or not isinstance(given, Iterable)
            targets = [stations.index(target) for target in ([given] if is_one else given)]
            if station in targets or len(set(targets)) < len(targets):
                raise ModelError("it must name other stations, and each of them once")
            found[station] = dict(zip(targets, _shares(given.values()))) if isinstance(given, Mapping) else targets
    return found


def _shares(given: Iterable[Any]) -> tuple[float, ...]:
    shares = as_numbers("share", list(given)).astype(np.float64)
    if shares.ndim != 1 or not (shares >= 0).all() or not shares.sum() <= 1 + ROUNDING_EXCESS:
        raise ModelError(
            f"its probabilities are {shown(shares.tolist())}; they must be from 0, and add up to at most 1"
        )
    return tuple((shares / (shares.sum() if shares.sum() > 1 + 1e-12 else 1)).tolist())


def written_back(layout: Layout, values: Parameters, label: Callable[[int], Any] = int) -> dict[str, Any]:
    """What `Reader` takes, of the first design. `label` gives a station's key."""
    classes, found = layout.classes, dict[str, Any]()
    words: dict[str | None, dict[str, Any]] = {None: found} | {name: {} for name in classes.names}
    for stored in (stored for stored in vars(values) if stored.startswith(("class.", "arc.", *BY_CLASS))):
        row, word = getattr(values, stored)[0], public_word(stored)
        for column in np.flatnonzero(~np.isnan(row)).tolist():
            (name, stations), value = parts_of(layout, stored, column), row.item(column)
            if not stations:
                words[name][word] = value
                continue
            key = label(stations[0]) if len(stations) == 1 else tuple(map(label, stations))
            choices = FIELDS[word].choices if word in FIELDS else ()
            entries = words[name].setdefault(word if name else stored, {})
            entries[key] = choices[int(value)] if choices else value
    for (stored, column), shape in shapes_in_force(classes, values).items():
        (name, stations), word = parts_of(layout, stored, column), public_word(stored)
        key, own = label(stations[0]) if len(stations) == 1 else tuple(map(label, stations)), words[name]
        rate = own.get(stored_as(word), {}).pop(key, None) if word in SCV_FIELD_OF else None
        own.get(SCV_FIELD_OF.get(word, ""), {}).pop(key, None)
        times = own.setdefault(word if name else stored, {})
        times[key] = shape.table_at(times[key] if rate is None else rate, rate is not None)
    for stored, step in (place for place in layout.calendars if place[0].startswith("class.")):
        own, key = words[classes.names[step // len(layout.labels)]], label(step % len(layout.labels))
        own.get("interarrival_time", {}).pop(key, None)
        own.setdefault("arrival_rate", {})[key] = calendar_table(layout, values, stored, step)
    for kind, source in sorted(classes.rerouted - {route[:2] for route in classes.routes}):
        words[classes.names[kind]].setdefault("routing", {})[label(source), None] = 1.0
    for (kind, station), (targets, shares) in classes.overflow.items():
        ends = [label(target) for target in targets]
        owner = words[classes.names[kind] if kind >= 0 else None]
        owner.setdefault("overflow", {})[label(station)] = ends if shares is None else dict(zip(ends, shares))
    for (kind, station), changes in classes.becomes.items():
        named = {classes.names[other]: share for other, share in changes.items()}
        words[classes.names[kind]].setdefault("becomes", {})[label(station)] = named
    if classes.names:
        found["classes"] = {
            name: {word: words[name][word] for word in CLASS_KEYS if words[name].get(word, {}) != {}}
            for name in classes.names
        }
    return found | ({"repairers": values.repairers.item(0)} if values.repairers.item(0) < math.inf else {})


def calendar_in_force(layout: Layout, values: Parameters, stored: str, column: int) -> Calendar:
    """With the values of the first design."""
    calendar = layout.calendars[stored, column]
    if stored == "servers":
        return calendar._replace(values=tuple(getattr(values, SLOTS)[0, layout.rosters[column]].tolist()))
    rate = mean_arrivals(values, stored, column).item(0)
    return calendar if rate == calendar.mean else calendar._replace(values=tuple((rate * calendar.factors).tolist()))


def mean_arrivals(values: Parameters, stored: str, column: int) -> np.ndarray:
    """By design. A class keeps the spelling that it was given."""
    rates, gaps = (getattr(values, word) for word in (stored, "class.interarrival_time"))
    rate, gap = (array[:, column % array.shape[1]] for array in (rates, gaps))
    return np.where(np.isnan(rate), 1 / np.maximum(gap, 1e-300), rate)


def calendar_table(layout: Layout, values: Parameters, stored: str, column: int) -> dict[str, Any]:
    """Of the first design, to the last bit."""
    if stored == "servers":
        return calendar_in_force(layout, values, stored, column).table(is_whole=True)
    calendar, rate = layout.calendars[stored, column], mean_arrivals(values, stored, column).item(0)
    return calendar.table() | ({} if rate == calendar.mean else {"rescaled_to_rate": rate})


def shapes_in_force(classes: Classes, values: Parameters) -> dict[tuple[str, int], Shape]:
    """In the first design. A time whose scv has been changed has lost its shape."""
    return {
        (stored, column): shape
        for (stored, column), shape in classes.shapes.items()
        if (scv := SCV_FIELD_OF.get(public_word(stored))) is None
        or getattr(values, f"class.{scv}").item(column) == shape.scv
    }
