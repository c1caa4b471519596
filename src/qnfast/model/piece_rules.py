"""The combinations of assembly, forks and populations that cannot work."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import ModelError, listed
from .checker import RowNames, design_name
from .graph import Arcs, Integers, reachable
from .layout import Layout
from .parameters import Parameters
from .pieces import alike_rows, has_pieces, population_of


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
        self.taken, self.population = layout.taken(values), population_of(layout, values)
        self.arcs, self.shares = Arcs(self.taken), dict(zip(layout.pairs, values.routing[0].tolist()))
        self.places, self.inputs = layout.arc_places(values), layout.is_input
        self.assembles, self.forks = values.assembles[0] > 0, values.forks[0] > 0
        is_bounded, drops = self.places[0] < math.inf, values.when_full[0, layout.target] > 0
        self.blocking = {pair for pair, blocks in zip(layout.pairs, is_bounded & ~drops) if blocks}
        self.dropping = {pair for pair, loses in zip(layout.pairs, is_bounded & drops) if loses}

        self.droppers, self.holding = {target for _, target in self.dropping}, Arcs(self.blocking | self.dropping)
        self.starts = {*np.flatnonzero(values.arrival_rate[0]).tolist(), self.population.station} - {-1}
        # A round of a closed loop begins at its population.
        first = self.population.station if self.population.is_closed else -1
        self.onward = Arcs(pair for pair in self.taken if pair[1] != first)

    def run(self) -> None:
        for station in np.flatnonzero(self.forks).tolist():
            self._fork(station)
        if self.population.station >= 0:
            self._population()
        for station in np.flatnonzero(self.assembles).tolist():
            self._assembly(station)
        if self.population.station >= 0:
            self._pieces_rejoin()
        for station in np.flatnonzero(self.assembles | self.forks).tolist() if self.layout.has_loops else ():
            self._loops_through(station)

    def _named(self, *stations: int) -> str:
        return listed(self.layout.labels[station] for station in stations)

    def _fork(self, fork: int) -> None:
        out = self.layout.source == fork
        if not out.any() or (self.values.routing[0, out] != 1).any() or (self.layout.target[out] == fork).any():
            self.refuse(f"station {self._named(fork)} forks, so `to` must list other stations, or give 1 for each")

    def _population(self) -> None:
        values, (station, is_closed, holds, is_mixed) = self.values, self.population
        name, limited = self._named(station), np.flatnonzero(values.population[0] < math.inf).tolist()
        if len(limited) > 1:
            self.refuse(f"stations {self._named(*limited)} each have a population; at most one may")
        if is_closed and (is_mixed or not self.starts <= self.arcs.ahead([station])):
            self.refuse(
                f"station {name} has a population and no arrivals, while others have arrivals "
                "that are not assembled with its units; put it at an entry"
            )
        if (values.service_rate[0, holds] == math.inf).all():
            self.refuse(f"the population of station {name} would circulate in no time")
        if not is_closed:
            return
        passed_on = np.bincount(self.layout.source, values.routing[0], len(holds))
        dropped = np.isin(np.arange(len(holds)), list(self.droppers))
        for leak in np.flatnonzero(holds & ((passed_on < 1 - 1e-12) | (values.scrap[0] > 0) | dropped)).tolist():
            self.refuse(
                f"station {name} has a population and no arrivals, so no unit may leave; at {self._named(leak)} some do"
            )
        for trap in sorted(set(np.flatnonzero(holds).tolist()) - self.arcs.ahead([station])):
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
        ahead = {feeder: self.onward.ahead([feeder], {join}) for feeder in feeders}
        for feeder in feeders:
            if self.starts.isdisjoint(ahead[feeder]) or not self.shares[feeder, join]:
                self.refuse(f"station {name} could never start: no part comes from {self._named(feeder)} until it has")
        flows = functools.cache(functools.partial(self._flows, join))
        for own, other in _unlike_pairs(ahead):
            self._branches(join, own, ahead[own] - ahead[other], flows)
        held_back = self.holding.ahead([join]) | {self.population.station}
        pushed = {feeder: found for feeder in feeders if (found := (ahead[feeder] & self.starts) - held_back)}
        first = next(iter(pushed), -1)
        for second in (feeder for feeder in pushed if pushed[feeder] != pushed[first]):
            self.refuse(
                f"station {name} assembles parts from {self._named(first, second)}, and can hold back neither, so "
                "the surplus of one would grow without end; bound the queues of all inputs but one"
            )

    def _branches(self, join: int, own: int, branch: set[int], flows: Callable[[int], dict[int, float]]) -> None:
        """Where the ways to two inputs part, each unit must give one piece to each, and none may come or go after."""
        sources, prefix = self.onward.predecessors, f"station {self._named(join)} can deadlock, since"
        firsts = [(source, target) for target in sorted(branch) for source in sources[target] if source != join]
        firsts = [arc for arc in firsts if arc[0] not in branch] + [(own, join)] * (own not in branch)
        for source, _ in (arc for arc in firsts if not self.forks[arc[0]]):
            self.refuse(f"{prefix} {self._named(source)} sends units to its inputs by chance; make that a fork")
        within = Arcs((source, target) for target in branch for source in sources[target] if source != join)
        inside = within.after(target for _, target in firsts if target != join)
        for station in sorted(inside):
            targets = self.onward.successors[station]
            kept = [target for target in targets if target in inside or (station, target) == (own, join)]
            is_lost = (
                self.values.scrap[0, station] > 0 or sum(self.shares[station, target] for target in kept) < 1 - 1e-12
            )
            if is_lost or station in self.droppers:
                self.refuse(
                    f"{prefix} a forked piece can be scrapped, dropped or routed away at {self._named(station)}"
                )
            is_fed = self.values.arrival_rate[0, station] > 0 or not inside.issuperset(
                branch.intersection(sources[station])
            )
            if is_fed and not self.assembles[station]:
                self.refuse(f"{prefix} other units mix with a fork's pieces at {self._named(station)}")
        for fork in {source for source, _ in firsts}:
            if (own, join) in self.dropping:
                self.refuse(f"{prefix} it can drop one piece of a unit that {self._named(fork)} forked")
            if abs(flows(fork)[own] * self.shares[own, join] - 1) > 1e-9:
                self.refuse(
                    f"{prefix} a unit forked at {self._named(fork)} gives it several pieces from {self._named(own)}"
                )

    def _flows(self, join: int, start: int) -> dict[int, float]:
        """Through each station, for one unit that leaves `start` and until it comes back or to the join."""
        from scipy import sparse
        from scipy.sparse import linalg

        number = {station: row for row, station in enumerate(sorted(self.onward.after([start], {join})))}
        entries = [(1.0, row, row) for row in number.values()]
        for target in number.keys() - {start}:
            ways = [source for source in self.onward.predecessors[target] if source in number and source != target]
            ways = ways[: 1 if self.assembles[target] else None] + [target] * ((target, target) in self.shares)
            entries += [(-self.shares[source, target], number[target], number[source]) for source in ways]
        shares, rows, columns = zip(*entries)
        first = np.arange(len(number)) == number[start]
        return dict(
            zip(number, np.atleast_1d(linalg.spsolve(sparse.csc_array((shares, (rows, columns))), 1.0 * first)))
        )

    def _pieces_rejoin(self) -> None:
        """A unit has left only when all of it has."""
        for fork in np.flatnonzero(self.forks & self.population.holds).tolist():
            branches = [self.arcs.after([target], {self.population.station}) for target in self.arcs.successors[fork]]
            if not any(self.assembles[station] for station in set.intersection(*branches)) and len(branches) > 1:
                self.refuse(
                    f"the pieces forked at {self._named(fork)} are never assembled, so a population cannot count them"
                )

    def _loops_through(self, station: int) -> None:
        """A ring of blocked units cannot move at once where units split or join, so it must never fill."""
        values, source, target, pairs = self.values, self.layout.source, self.layout.target, self.layout.pairs
        arcs = [
            arc
            for arc in self.layout.graph.user_arc.tolist()
            if pairs[arc] in self.blocking and self.shares[pairs[arc]] and source[arc] != target[arc]
        ]
        if station not in reachable(target[arcs][source[arcs] == station].tolist(), zip(source[arcs], target[arcs])):
            return
        room, least = self.places + values.servers[:, target], np.full((values.designs, len(self.forks)), math.inf)
        known = None
        while not np.array_equal(known, known := least.copy()):  # type: ignore[arg-type]
            for arc in arcs:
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


def _unlike_pairs(ahead: dict[int, set[int]]) -> Iterator[tuple[int, int]]:
    """Each feeder with those that share stations with it; but with only one of any that share the same ones."""
    feeders, sharers = list(ahead), defaultdict[int, int](int)
    for bit, stations in enumerate(ahead.values()):
        for station in stations:
            sharers[station] |= 1 << bit
    for bit, own in enumerate(feeders):
        masks = {sharers[station] for station in ahead[own]}
        groups = [functools.reduce(int.__or__, masks) & ~(1 << bit)]
        for mask in masks:
            groups = [part for group in groups for part in (group & mask, group & ~mask) if part]
        yield from ((own, feeders[group.bit_length() - 1]) for group in groups)
