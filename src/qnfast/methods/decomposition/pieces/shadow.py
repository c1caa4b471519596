"""A network without assembly or a population that is held up as the given one is.

A station waits for a missing part as it would for a missing place. So a feeder line is turned round, and becomes one
more branch of a fork, down which holes travel. An input that cannot be turned ends at a copy of its station instead.
The kernels take a fork as arcs that each have the probability 1.
"""

import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ....errors import ModelError
from ....model.core import Core
from ....model.fields import FIELDS
from ....model.graph import Arcs, Floats, Integers, build_graph
from ....model.lowering import Lowered, lower
from ....model.network import network_of
from ....model.parameters import Parameters
from ....model.pieces import Population, can_overflow, population_of
from ....model.stations import Stations

_PROMPT = 1e4  # speeds up arrivals whose delay is counted elsewhere
_TWIN_SPEED = 1.02  # of a copy; with two equal bottlenecks, nothing would settle which of them blocks
_TRICKLE = 1e-12
_LONGEST = 8.0  # times the units that can reach a queue


class Loop(NamedTuple):
    """Stations that can hold only so many units between them."""

    stations: list[int]
    anchor: int  # each of its units passes this station once
    units: Floats  # by design
    is_population: bool


class Shadow(NamedTuple):
    model: Lowered  # its values have a row for each design
    origin: Integers  # the station that each of its own stands for
    queue_of: Integers  # by the user's arc: its station whose queue that arc's units, or their holes, wait in
    is_turned: np.ndarray  # by the user's station
    visits: Floats  # of a turned station, for each unit assembled; otherwise 1
    onward: Arcs  # the user's arcs, but for those that close a population's loop
    copies: list[tuple[int, int]]  # of a join whose inputs are unrelated: the join and the copy
    sisters: list[tuple[int, list[int]]]  # each join's arcs that come from one fork, with that fork
    loops: list[Loop]
    population: Population


def shadow_of(model: Lowered) -> Shadow:
    """Of designs that are alike, with a row for each."""
    return _Builder(model).build()


def can_block(values: Parameters, loop: Loop) -> np.ndarray:
    """Not if no queue is too short for the population, and no unit is split or assembled."""
    is_short = (values.capacity < loop.units[:, None]) & (values.arrival_rate < math.inf)
    return is_short[:, loop.stations].any(axis=1) | values.assembles[0].any() | values.forks[0].any()


def _add_wait_for_arrival(arrays: dict[str, Floats], station: int, rows: np.ndarray) -> None:
    """A server with no queue waits for an arrival before each service; by Erlang's loss formula, for how long."""
    rate, scv, mttf, mttr, servers, arrival_rate = (
        arrays[name][rows, station]
        for name in ("service_rate", "service_scv", "mttf", "mttr", "servers", "arrival_rate")
    )
    time, lost = (1 + mttr / mttf) / rate, np.ones(len(rate))
    for count in range(1, int(servers.max(initial=0)) + 1):
        lost = np.where(count <= servers, lost / (lost + count / (arrival_rate * time)), lost)
    stretch = 1 + np.maximum(servers / (arrival_rate * np.maximum(1 - lost, 1e-300)) - time, 0) * rate
    arrays["service_rate"][rows, station], arrays["mttf"][rows, station] = rate / stretch, mttf * stretch
    arrays["service_scv"][rows, station] = (scv + (stretch - 1) ** 2) / stretch**2


class _Builder:
    def __init__(self, model: Lowered) -> None:
        layout, values = model.layout, model.values
        self.layout, self.values, self.count, self.base = layout, values, len(layout.labels), model.core.parameters
        self.population, self.places = population_of(layout, values), layout.arc_places(values)
        if self.population.is_mixed:
            raise ModelError(
                'the decomposition cannot tell a population from units that mix with it; use method="auto"'
            )
        self.arcs = {pair: arc for arc, pair in enumerate(layout.pairs) if values.routing[0, arc] > 0}
        first = self.population.station if self.population.is_closed else -1
        self.onward = Arcs(pair for pair in self.arcs if pair[1] != first)
        self.origin, self.queue_of = list(range(self.count)), layout.target.copy()
        self.room = list((values.capacity - np.where(values.servers < math.inf, values.servers, 0)).T)
        self.routing = {pair: values.routing[:, arc] for pair, arc in self.arcs.items()}
        self.is_turned, self.visits = np.zeros(self.count, bool), np.ones((values.designs, self.count))
        self.sources: list[int] = []  # the shadow's stations that stand for arrivals
        self.copies: list[tuple[int, int]] = []
        self.sisters: list[tuple[int, list[int]]] = []
        self.loops: list[Loop] = []
        self.aside: set[int] = set()  # the branches that end at a copy

    def build(self) -> Shadow:
        values, (limited, is_closed, holds, _) = self.values, self.population
        for join in self.layout.graph.user_station[::-1].tolist():
            if values.assembles[0, join] and not self.is_turned[join]:
                self._take_apart(join)
        if is_closed and (returning := [pair for pair in self.routing if pair[1] == limited != pair[0]]):
            self._end_at_copy(returning, self.room[limited])
        if limited >= 0:
            stations = [station for station in np.flatnonzero(holds).tolist() if station not in self.aside]
            self.loops.append(Loop(stations, limited, values.population[:, limited], True))
        parts = (np.array(self.origin), self.queue_of, self.is_turned, self.visits, self.onward, self.copies)
        return Shadow(self._model(np.column_stack(self.room)), *parts, self.sisters, self.loops, self.population)

    def _take_apart(self, join: int) -> None:
        inputs = np.flatnonzero(self.layout.is_input & (self.layout.target == join)).tolist()
        ahead = {arc: self.onward.ahead([self.layout.pairs[arc][0]], {join}) for arc in inputs}
        times = 1 / self.base.service_rate[0]

        def claim(arc: int) -> tuple[bool, bool, float]:
            stations = list(ahead[arc])
            return (
                bool(self.population.holds[stations].any()),
                not self._can_turn(arc, ahead[arc]),
                times[stations].sum(),
            )

        main, *others = sorted(inputs, key=claim, reverse=True)
        self.room[join] = self.places[:, main]
        for arc in others:
            if self._can_turn(arc, ahead[arc]):
                self._turn(arc, np.ones(self.values.designs))
                continue
            copy = self._end_at_copy([self.layout.pairs[arc]], self.places[:, arc])
            self.aside |= ahead[arc] - ahead[main]
            if not ahead[arc] & ahead[main]:
                self.copies.append((join, copy))
        self._note_loops(join, ahead)

    def _note_loops(self, join: int, ahead: dict[int, set[int]]) -> None:
        """A fork can run ahead of one branch by no more than the others hold."""
        all_forks = set(np.flatnonzero(self.values.forks[0]).tolist())
        kinds = Counter(frozenset(stations & all_forks) for stations in ahead.values())
        pairs = itertools.combinations_with_replacement(kinds, 2)
        shared = [first & second for first, second in pairs if first != second or kinds[first] > 1]
        for fork in sorted({max(common, key=self.layout.position.__getitem__) for common in shared if common}):
            after, sisters = self.onward.after([fork], {join}), [arc for arc in ahead if fork in ahead[arc]]
            self.sisters.append((fork, sisters))
            rooms = np.array([self._least_room(fork, arc, after & ahead[arc]) for arc in sisters])
            least, next_least = np.sort(rooms, axis=0)[:2]
            for arc, room in zip(sisters, rooms):
                units = np.where(room == least, next_least, least)
                self.loops.append(Loop(sorted(after & ahead[arc]), fork, units, False))

    def _least_room(self, fork: int, last_arc: int, branch: set[int]) -> Floats:
        """The units that can be forked and not yet joined, as far as this branch goes."""
        room = {fork: self.values.servers[:, fork]}
        for station in sorted(branch - {fork}, key=self.layout.position.__getitem__):
            sources = [source for source in self.onward.predecessors[station] if source in room]
            ways = [room[source] + self.places[:, self.arcs[source, station]] for source in sources]
            room[station] = np.minimum.reduce(ways or [np.inf * room[fork]]) + self.values.servers[:, station]
        return room[self.layout.pairs[last_arc][0]] + self.places[:, last_arc]

    def _can_turn(self, arc: int, feeder: set[int]) -> bool:
        """A tree of bounded queues that feeds nothing else, and in which only assembly merges."""
        values, stations, successors = self.values, list(feeder), self.onward.successors
        if self.population.holds[stations].any() or any(len(successors[station]) != 1 for station in stations):
            return False
        arcs = [self.arcs[station, successors[station][0]] for station in stations]
        has_arrivals = values.arrival_rate[0, stations] > 0
        ways_in = has_arrivals + np.array([len(self.onward.predecessors[station]) for station in stations])
        return bool(
            (self.places[0, arcs] < math.inf).all()
            and (values.capacity[0, stations][has_arrivals] < math.inf).all()
            and not values.when_full[0, self.layout.target[arcs]].any()
            and ((ways_in == 1) | (values.assembles[0, stations] > 0)).all()
        )

    def _turn(self, arc: int, visits: Floats) -> None:
        pending = [(arc, visits)]
        while pending:
            source = self._turn_one(*pending.pop())
            earlier = self.onward.predecessors[source][::-1]
            pending += [(self.arcs[station, source], self.visits[:, source]) for station in earlier]

    def _turn_one(self, arc: int, visits: Floats) -> int:
        source, target = self.layout.pairs[arc]
        self.is_turned[source], self.visits[:, source] = True, visits / self.routing.pop((source, target))
        own_room, self.room[source], self.queue_of[arc] = self.room[source], self.places[:, arc], source
        self.routing[target, source] = np.ones(len(visits))
        if 0 < self.values.arrival_rate[0, source] < math.inf:
            # Arrivals that can be lost are as a machine that can be blocked, with one place less.
            self.sources.append(self._added(source, np.maximum(own_room - 1, 0)))
            self.routing[source, self.sources[-1]] = np.ones(len(visits))
        return source

    def _added(self, station: int, room: Floats) -> int:
        self.origin.append(station)
        self.room.append(room)
        return len(self.origin) - 1

    def _end_at_copy(self, pairs: list[tuple[int, int]], room: Floats) -> int:
        copy = self._added(pairs[0][1], room)
        for pair in pairs:
            self.routing[pair[0], copy], self.queue_of[self.arcs[pair]] = self.routing.pop(pair), copy
        return copy

    def _model(self, places: Floats) -> Lowered:
        origin, limited = np.array(self.origin), self.population.station
        arrays = {name: getattr(self.values, name)[:, origin] for name in FIELDS}
        added, visits = np.arange(len(origin)) >= self.count, self.visits[:, origin]
        for source in self.sources:
            has_no_places = arrays["capacity"][:, source] == arrays["servers"][:, source]
            _add_wait_for_arrival(arrays, origin[source], has_no_places)
            arrays["arrival_rate"][:, source] *= np.where(has_no_places, _PROMPT, 1)
            arrays["service_rate"][:, source], arrays["service_scv"][:, source] = (
                arrays[name][:, source] for name in ("arrival_rate", "arrival_scv")
            )
            arrays["servers"][:, source], arrays["mttf"][:, source] = 1, math.inf
        arrays["arrival_rate"][:, added | self.is_turned[origin]] = 0
        arrays["when_full"][:, self.is_turned[origin]] = 0  # what it drops are arrivals, and never holes
        # A turned station's time is that for one good unit. Only the real stations' equations take a fork.
        arrays["service_rate"] /= visits
        arrays["service_scv"] = (1 + (arrays["service_scv"] - 1) / visits) * (1 - 1e-12)
        unrelated = [*self.sources, *(copy for _, copy in self.copies)]
        arrays["service_rate"][:, np.setdiff1d(np.flatnonzero(added), unrelated)] *= _TWIN_SPEED
        pairs = sorted(self.routing)
        places = self._bounded(places, arrays)
        if self.population.is_closed:
            arrays["arrival_rate"][:, limited] = math.inf
        if limited >= 0:
            # Where nothing blocks, the loop alone decides, and a trickle keeps the shadow from blocking either.
            is_free, rates = (
                ~can_block(self.values, self.loops[-1]),
                arrays["service_rate"] / (1 + arrays["mttr"] / arrays["mttf"]),
            )
            arrays["arrival_rate"][is_free, limited] = _TRICKLE * rates[is_free].min(axis=1)
            arrays["servers"][is_free] = np.where(self.population.holds[origin], 1, arrays["servers"][is_free])
            arrays["when_full"] *= can_overflow(self.layout, self.values)[:, origin] | ~self.population.holds[origin]
        arrays["capacity"] = np.where(arrays["arrival_rate"] == math.inf, 0, places) + arrays["servers"]
        for name in ("scrap", "assembles", "forks"):
            arrays[name] = np.zeros_like(places)
        arrays["population"] = np.full_like(places, math.inf)
        arrays["routing"] = np.column_stack([np.zeros((len(places), 0)), *(self.routing[pair] for pair in pairs)])
        arrays["input_places"] = np.full_like(arrays["routing"], -1.0)
        parameters = Parameters({name: np.ascontiguousarray(array) for name, array in arrays.items()})
        first_routing = dict(zip(pairs, np.ones(len(pairs))))
        graph = build_graph(
            len(origin), first_routing, lambda: [(float(rate > 0),) for rate in arrays["arrival_rate"][0]]
        )
        stations = Stations(None, len(origin))
        stations.labels = [self.layout.labels[station] for station in origin]  # for errors
        return lower(network_of(Core.of(stations, graph, parameters.take(slice(1)))), parameters)

    def _bounded(self, places: Floats, arrays: dict[str, Floats]) -> Floats:
        """A queue that its loop can seldom fill acts as a longer one; but none in a loop is unbounded."""
        origin, last_queues = np.array(self.origin), defaultdict(list)
        for arc in (arc for _, arcs in self.sisters for arc in arcs):
            last_queues[self.layout.pairs[arc][0]].append(self.queue_of[arc])
        for loop in self.loops:
            holds, units = self.population.holds & loop.is_population, loop.units[:, None]
            holds[loop.stations] = True
            holds[loop.anchor] = loop.is_population
            # A branch whose first arc is its last has the fork for its only station.
            ends = set(loop.stations) - {loop.anchor} or {loop.anchor}
            last = [queue for station in ends for queue in last_queues[station]] * (not loop.is_population)
            inside = np.union1d(np.flatnonzero(holds[origin]), last).astype(np.int64)
            is_delay = (arrays["servers"][:, inside] == math.inf) & (units < math.inf)
            arrays["service_rate"][:, inside] *= np.where(is_delay, np.maximum(units / 32, 1), 1)
            arrays["servers"][:, inside] = np.where(is_delay, np.minimum(units, 32), arrays["servers"][:, inside])
            places[:, inside] = np.minimum(places[:, inside], _LONGEST * units)
        return places
