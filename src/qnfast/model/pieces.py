"""Assembly, forks and populations: what they make of a network, and the combinations that cannot work."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, listed
from .checker import RowNames, design_name
from .graph import Integers, reachable
from .layout import Layout
from .parameters import Parameters

PIECE_WORDS = frozenset({"assembles", "forks", "population", "input_places"})
MOST_CONVOLVED = 3000  # units, in the exact analysis of a closed network with several servers


def has_pieces(values: Parameters) -> np.ndarray:
    """For each design, or for all."""
    return np.asarray((values.population < math.inf).any(axis=1) | bool(values.assembles.any() or values.forks.any()))


class Population(NamedTuple):
    station: int  # -1 if there is none
    is_closed: bool
    holds: np.ndarray  # the stations that its units come to
    is_mixed: bool  # other units come to some of those too, and are not assembled with its own

    def bounds(self, station: int) -> bool:
        return bool(self.holds[station]) and not self.is_mixed


def population_of(layout: Layout, values: Parameters) -> Population:
    """Of the first design."""
    holds, limited = np.zeros(len(layout.labels), bool), np.flatnonzero(values.population[0] < math.inf).tolist()
    if not limited:
        return Population(-1, False, holds, False)
    arcs, entries = layout.taken(values), set(np.flatnonzero(values.arrival_rate[0]).tolist())
    holds[list(reachable(limited[:1], arcs))] = True
    others = reachable(
        entries - {limited[0]}, [arc for arc in arcs if not holds[arc[1]] or not values.assembles[0, arc[1]]]
    )
    return Population(limited[0], not entries, holds, bool(holds[list(others)].any()))


def within_population(layout: Layout, values: Parameters) -> Parameters:
    """With every queue's places spelt out, and `Layout.room` as the capacity. Each array has a row for each design.

    A queue that its population cannot fill gets one place more than that, which changes nothing but bounds it.
    """
    capacity, places = values.capacity.copy(), layout.arc_places(values)
    for rows in alike_rows(layout, values):
        station, _, holds, is_mixed = population_of(layout, values.take(rows[:1]))
        if station >= 0 and not is_mixed:
            most = values.population[rows, station, None] + 1
            capacity[rows] = np.minimum(
                capacity[rows], np.where(holds, np.maximum(most, values.servers[rows]), math.inf)
            )
            places[rows] = np.minimum(places[rows], np.where(holds[layout.source], most, math.inf))
    values = values.changed(capacity=capacity, input_places=places)
    return values.changed(capacity=layout.room(values))


def has_product_form(layout: Layout, values: Parameters) -> np.ndarray:
    """Which designs, of those that are alike, are a closed exponential network in which nothing is ever blocked."""
    station, _, holds, is_mixed = population_of(layout, values)
    if station < 0 or is_mixed or values.assembles.any() or values.forks.any():
        return np.zeros(values.designs, bool)
    is_exponential = ((values.service_scv == 1) & (values.mttf == math.inf)) | (values.servers == math.inf)
    has_room = (values.capacity >= values.population[:, [station]]) | (values.arrival_rate == math.inf)
    return np.broadcast_to(
        (is_exponential & has_room & (values.arrival_scv == 1))[:, holds].all(axis=1), values.designs
    )


def is_solved_exactly(layout: Layout, values: Parameters) -> np.ndarray:
    """Which designs have a product form that mean value analysis gives in full."""
    found = np.zeros(values.designs, bool)
    for rows in alike_rows(layout, values):
        alike = values.take(rows)
        units = alike.population.min(axis=1, keepdims=True)
        is_clear = (alike.capacity >= units) | ((alike.capacity == alike.servers) & (alike.servers == 1))
        is_single = (alike.servers == 1) | (alike.servers == math.inf) | (units <= MOST_CONVOLVED)
        is_whole = population_of(layout, alike).holds.all()
        found[rows] = has_product_form(layout, alike) & (is_clear & is_single).all(axis=1) & is_whole
    return found


def keeps_order(layout: Layout, values: Parameters) -> bool:
    """Whether the parts of a unit are always those that entered in the same turn."""
    arcs = layout.taken(values)
    feeders = [source for source, target in arcs if values.assembles[0, target] and source != target]
    ahead = list(reachable(feeders, [(target, source) for source, target in arcs]))
    is_sure = (values.routing[0, np.isin(layout.source, ahead)] == 1).all() and not values.scrap[0, ahead].any()
    ways_in = np.bincount([target for _, target in arcs], minlength=len(layout.labels)) + (values.arrival_rate[0] > 0)
    is_single = (values.servers[0] == 1) | (values.service_rate[0] == math.inf)
    is_plain = is_single & ((ways_in == 1) | (values.assembles[0] > 0))
    return bool(
        is_sure and is_plain[ahead].all() and not values.when_full[0, [*ahead, *layout.target[layout.is_input]]].any()
    )


def alike_rows(layout: Layout, values: Parameters) -> list[Integers]:
    """The designs, in groups that differ only in the sizes of their numbers."""
    places = layout.arc_places(values)
    marks = (values.routing > 0, values.routing < 1, values.scrap > 0, places < math.inf, values.capacity < math.inf)
    marks += (values.population < math.inf, values.arrival_rate > 0, values.arrival_rate < math.inf)  # type: ignore[assignment]
    marks += (values.service_rate < math.inf, values.servers < math.inf)  # type: ignore[assignment]
    varying = [mark[:, (mark != mark[0]).any(axis=0)] for mark in marks if len(mark) > 1]
    if not sum(mark.shape[1] for mark in varying):
        return [np.arange(values.designs)]
    kinds = np.unique(np.packbits(np.hstack(varying), axis=1), return_inverse=True, axis=0)[1].ravel()
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]


def check_pieces(layout: Layout, values: Parameters, names: RowNames = None) -> None:
    if not values.designs or not has_pieces(values).any():
        return
    for rows in alike_rows(layout, values):

        def refuse(message: str, row: int = 0, rows: Integers = rows) -> None:
            raise ModelError(design_name(names, int(rows[row])) + message)

        _Check(layout, values.take(rows), refuse).run()


def can_work(layout: Layout, values: Parameters) -> np.ndarray:
    """The designs that `check_pieces` would pass."""
    passes = np.ones(values.designs, bool)
    for rows in alike_rows(layout, values):

        def refuse(message: str, row: int | slice = slice(None), rows: Integers = rows) -> None:
            passes[rows[row]] = False

        _Check(layout, values.take(rows).spread(), refuse).run()
    return passes


class _Check:
    """Of designs that are alike."""

    def __init__(self, layout: Layout, values: Parameters, refuse: Callable[..., None]) -> None:
        self.layout, self.values, self.refuse = layout, values, refuse
        self.arcs, self.population = layout.taken(values), population_of(layout, values)
        self.places, self.inputs = layout.arc_places(values), layout.is_input
        self.assembles, self.forks = values.assembles[0] > 0, values.forks[0] > 0
        is_bounded, drops = self.places[0] < math.inf, values.when_full[0, layout.target] > 0
        self.pairs = layout.pairs
        self.blocking = {pair for pair, blocks in zip(self.pairs, is_bounded & ~drops) if blocks}
        self.dropping = {pair for pair, loses in zip(self.pairs, is_bounded & drops) if loses}

    def run(self) -> None:
        for station in np.flatnonzero(self.forks).tolist():
            self._fork(station)
        if self.population.station >= 0:
            self._population()
        for station in np.flatnonzero(self.assembles).tolist():
            self._assembly(station)
        if self.population.station >= 0:
            self._pieces_rejoin()
        for station in np.flatnonzero(self.assembles | self.forks).tolist():
            self._loops_through(station)

    def _named(self, *stations: int) -> str:
        return listed(self.layout.labels[station] for station in stations)

    def _fork(self, fork: int) -> None:
        out = self.layout.source == fork
        if not out.any() or (self.values.routing[0, out] != 1).any() or (self.layout.target[out] == fork).any():
            self.refuse(f"station {self._named(fork)} forks, so `to` must list other stations, or give 1 for each")

    def _population(self) -> None:
        values, (station, is_closed, holds, _) = self.values, self.population
        name, limited = self._named(station), np.flatnonzero(values.population[0] < math.inf).tolist()
        if len(limited) > 1:
            self.refuse(f"stations {self._named(*limited)} each have a population; at most one may")
        if not is_closed and not values.arrival_rate[0, station]:
            self.refuse(
                f"station {name} has a population and no arrivals, while others have arrivals; put it at an entry"
            )
        if (values.service_rate[0, holds] == math.inf).all():
            self.refuse(f"the population of station {name} would circulate in no time")
        if not is_closed:
            return
        passed_on = np.bincount(self.layout.source, values.routing[0], len(holds))
        dropped = np.isin(np.arange(len(holds)), [target for _, target in self.dropping])
        for leak in np.flatnonzero(holds & ((passed_on < 1 - 1e-12) | (values.scrap[0] > 0) | dropped)).tolist():
            self.refuse(
                f"the network has a population and no arrivals, so no unit may leave; at {self._named(leak)} some do"
            )
        for trap in sorted(set(np.flatnonzero(holds).tolist()) - reachable([station], _reversed(self.arcs))):
            self.refuse(
                f"units that come to station {self._named(trap)} never return to {name}, which has the population"
            )
        room = self.layout.room(values)[:, holds].sum(axis=1)
        for row in np.flatnonzero(values.population[:, station] > room).tolist():
            units, room = np.broadcast_arrays(values.population[:, station], room)
            self.refuse(f"a population of {units[row]:g} cannot fit: the stations hold {room[row]:g}", row)

    def _assembly(self, join: int) -> None:
        values, name, inputs = self.values, self._named(join), self.inputs & (self.layout.target == join)
        feeders = self.layout.source[inputs].tolist()
        if values.arrival_rate[0, join]:
            self.refuse(
                f"station {name} assembles, so it cannot have arrivals of its own; give them a station ahead of it"
            )
        if self.population.station == join:
            self.refuse(f"station {name} assembles, so the population cannot start there; put it on another station")
        if values.when_full[0, join]:
            for row in np.flatnonzero((self.places[:, inputs] == 0).sum(axis=1) > 1).tolist():
                self.refuse(f"station {name} drops what cannot wait, so parts with no places would never meet", row)
        starts = {*np.flatnonzero(values.arrival_rate[0]).tolist(), self.population.station} - {-1}
        arcs = [arc for arc in self.arcs if arc[0] != join]
        supplied = reachable(starts, arcs)
        for feeder in (source for source in feeders if source not in supplied or (source, join) not in arcs):
            self.refuse(f"station {name} could never start: no part comes from {self._named(feeder)} until it has")
        if self.population.is_closed:
            arcs = [arc for arc in arcs if arc[1] != self.population.station]
        ahead = {feeder: reachable([feeder], _reversed(arcs)) for feeder in feeders}
        for pair in itertools.permutations(feeders, 2):
            self._branches(join, *pair, ahead, arcs)
        held_back = reachable([join], _reversed(self.blocking | self.dropping)) | {self.population.station}
        pushed = {feeder: (ahead[feeder] & starts) - held_back for feeder in feeders}
        for first, second in itertools.combinations([feeder for feeder in feeders if pushed[feeder]], 2):
            if pushed[first] != pushed[second]:
                self.refuse(
                    f"station {name} assembles parts from {self._named(first, second)}, and can hold back neither, so "
                    "the surplus of one would grow without end; bound the queues of all inputs but one"
                )

    def _branches(
        self, join: int, own: int, other: int, ahead: dict[int, set[int]], arcs: list[tuple[int, int]]
    ) -> None:
        """Where the ways to two inputs part, each unit must give one piece to each, and none may come or go after."""
        branch = ahead[own] - ahead[other]
        firsts = [arc for arc in arcs if arc[0] in ahead[other] and (arc[1] in branch or arc == (own, join))]
        prefix = f"station {self._named(join)} can deadlock, since"
        for source, _ in (arc for arc in firsts if not self.forks[arc[0]]):
            self.refuse(f"{prefix} {self._named(source)} sends units to its inputs by chance; make that a fork")
        inside = reachable(
            [target for _, target in firsts if target != join], [arc for arc in arcs if arc[1] in branch]
        )
        for station in sorted(inside):
            out = [
                (target, share)
                for (source, target), share in zip(self.pairs, self.values.routing[0])
                if source == station
            ]
            onward = [share for target, share in out if target in inside or (station, target) == (own, join)]
            ways_in = [source for source, target in arcs if target == station and source not in inside]
            is_lost = self.values.scrap[0, station] > 0 or sum(onward) < 1 - 1e-12
            if is_lost or any(target == station for _, target in self.dropping):
                self.refuse(
                    f"{prefix} a forked piece can be scrapped, dropped or routed away at {self._named(station)}"
                )
            is_fed = len(ways_in) + (self.values.arrival_rate[0, station] > 0) > sum(
                arc[1] == station for arc in firsts
            )
            if not self.assembles[station] and is_fed:
                self.refuse(f"{prefix} other units mix with a fork's pieces at {self._named(station)}")
        for fork in {source for source, _ in firsts}:
            if (own, join) in self.dropping:
                self.refuse(f"{prefix} it can drop one piece of a unit that {self._named(fork)} forked")
            if abs(self._flows(fork, arcs)[own, join] - 1) > 1e-9:
                self.refuse(
                    f"{prefix} a unit forked at {self._named(fork)} gives it several pieces from {self._named(own)}"
                )

    def _flows(self, start: int, arcs: Sequence[tuple[int, int]]) -> dict[tuple[int, int], float]:
        """On each arc, for one unit that leaves `start` and until it comes back."""
        shares = dict(zip(self.pairs, self.values.routing[0].tolist()))
        matrix, seen = np.eye(len(self.forks)), reachable([start], arcs)
        for source, target in arcs:
            ways = [arc for arc in arcs if arc[1] == target != arc[0] and arc[0] in seen]
            if target != start and (not self.assembles[target] or source == target or [(source, target)] == ways[:1]):
                matrix[target, source] -= shares[source, target]
        visits = np.linalg.lstsq(matrix, np.eye(len(matrix))[start])[0]
        return {arc: visits[arc[0]] * shares[arc] for arc in arcs}

    def _pieces_rejoin(self) -> None:
        """A unit has left only when all of it has."""
        holds, arcs = self.population.holds, [arc for arc in self.arcs if arc[1] != self.population.station]
        for fork in np.flatnonzero(self.forks & holds).tolist():
            branches = [reachable([target], arcs) for source, target in self.arcs if source == fork]
            if not any(self.assembles[station] for station in set.intersection(*branches)) and len(branches) > 1:
                self.refuse(
                    f"the pieces forked at {self._named(fork)} are never assembled, so a population cannot count them"
                )

    def _loops_through(self, station: int) -> None:
        """A ring of blocked units cannot move at once where units split or join, so it must never fill."""
        values, source, target = self.values, self.layout.source, self.layout.target
        arcs = [
            arc
            for arc, pair in enumerate(self.pairs)
            if pair in self.blocking and pair in self.arcs and pair[0] != pair[1]
        ]
        if station not in reachable(target[arcs][source[arcs] == station].tolist(), zip(source[arcs], target[arcs])):
            return
        room, least = self.places + values.servers[:, target], np.full((values.designs, len(self.forks)), math.inf)
        for _, arc in itertools.product(self.forks, arcs):
            before = 0.0 if source[arc] == station else least[:, source[arc]]
            least[:, target[arc]] = np.minimum(least[:, target[arc]], before + room[:, arc])
        is_limited = self.population.bounds(station)
        units = values.population[:, self.population.station] if is_limited else math.inf
        for row in np.flatnonzero((least[:, station] <= units) & (least[:, station] < math.inf)).tolist():
            self.refuse(
                f"the loop through station {self._named(station)} holds {least[row, station]:g} units, and would "
                "deadlock when full; give it an unbounded queue, or a smaller population",
                row,
            )


def _reversed(arcs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(target, source) for source, target in arcs]
