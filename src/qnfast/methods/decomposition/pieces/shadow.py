"""The shape of a network without assembly or a population that is held up as the given one is.

A station waits for a missing part as it would for a missing place. So a feeder line is turned round, and becomes one
more branch of a fork, down which holes travel. An input that cannot be turned ends at a copy of its station instead.
The kernels take a fork as arcs that each have the probability 1.
"""

import itertools
import math
from collections import Counter

import numpy as np

from ....errors import ModelError
from ....model.graph import Arcs, Floats, Integers
from ....model.lowering import Lowered

SURE = -1  # in place of the user's arc, for one of the probability 1


class Shadow:
    """Of the first design. Its stations are called nodes, and the first of them stand for the user's."""

    def __init__(self, model: Lowered) -> None:
        layout, values = model.layout, model.values.take(slice(1))
        self.layout, self.values, self.count = layout, values, len(layout.labels)
        self.population, self._places = model.population, layout.arc_places(values)[0]
        if self.population.is_mixed:
            raise ModelError(
                'the decomposition cannot tell a population from units that mix with it; use method="auto"'
            )
        limited, is_closed = self.population[:2]
        self.arcs = {pair: arc for arc, pair in enumerate(layout.pairs) if values.routing[0, arc] > 0}
        self.onward = Arcs(pair for pair in self.arcs if not (is_closed and pair[1] == limited))
        self.origin = list(range(self.count))  # by node: the station that it stands for
        self.buffer = list(range(self.count))  # and the user's buffer whose places it has
        self.links = dict(self.arcs)  # its arcs, each with the user's that gives its probability
        self.queue_of = layout.target.copy()  # by the user's arc: the node where its units, or their holes, wait
        self.is_turned = np.zeros(self.count, bool)
        self.turns: list[int] = []  # the arcs, each after the one that it leads to
        self.sources: list[int] = []  # the nodes that stand for arrivals
        self.copies: list[tuple[int, int]] = []  # of a join whose inputs are unrelated: the join and the copy
        self.sisters: list[tuple[int, dict[int, set[int]]]] = []  # a fork, and its branch to each input of a join
        self.aside: set[int] = set()  # the branches that end at a copy

        inputs = np.flatnonzero(layout.is_input).tolist()
        self._ahead = {arc: self.onward.ahead(layout.pairs[arc][:1], layout.pairs[arc][1:]) for arc in inputs}
        starts = {limited, *np.flatnonzero(values.arrival_rate[0]).tolist()}
        for arc in (arc for arc in inputs if layout.pairs[arc] not in self.arcs or starts.isdisjoint(self._ahead[arc])):
            feeder, join = (layout.labels[station] for station in layout.pairs[arc])
            raise ModelError(f"station {join!r} could never start: every part from {feeder!r} is scrapped")
        self._feeders = np.array([station for arc in inputs for station in sorted(self._ahead[arc])], np.int64)
        self._fed = np.repeat(np.arange(len(inputs)), [len(self._ahead[arc]) for arc in inputs])
        self.ranking = self.ranking_at(model.core.parameters.service_rate)
        for join in layout.graph.user_station[::-1].tolist():
            if values.assembles[0, join] and not self.is_turned[join]:
                self._take_apart(join, [inputs[rank] for rank in self.ranking if layout.target[inputs[rank]] == join])
        if is_closed and (returning := [pair for pair in self.links if pair[1] == limited != pair[0]]):
            self._end_at_copy(returning, self.buffer[limited])

    def ranking_at(self, service_rate: Floats) -> list[int]:
        """The inputs, with the most work ahead of them first. Nothing else in the shape rests on a rate."""
        if not len(self._fed):
            return []
        work: Integers = np.bincount(self._fed, -1 / service_rate[0][self._feeders])
        return work.argsort(kind="stable").tolist()

    def _take_apart(self, join: int, inputs: list[int]) -> None:
        ahead = self._ahead
        main, *others = sorted(
            inputs, key=lambda arc: (not self.population.holds[list(ahead[arc])].any(), self._can_turn(arc))
        )
        self.buffer[join] = self.count + main
        for arc in others:
            if self._can_turn(arc):
                self._turn(arc)
                continue
            copy = self._end_at_copy([self.layout.pairs[arc]], self.count + arc)
            self.aside |= ahead[arc] - ahead[main]
            if not ahead[arc] & ahead[main]:
                self.copies.append((join, copy))
        self._note_sisters(join, {arc: ahead[arc] for arc in sorted(inputs)})

    def _note_sisters(self, join: int, ahead: dict[int, set[int]]) -> None:
        all_forks = set(np.flatnonzero(self.values.forks[0]).tolist())
        kinds = Counter(frozenset(stations & all_forks) for stations in ahead.values())
        pairs = itertools.combinations_with_replacement(kinds, 2)
        shared = [first & second for first, second in pairs if first != second or kinds[first] > 1]
        for fork in sorted({max(common, key=self.layout.position.__getitem__) for common in shared if common}):
            after = self.onward.after([fork], {join})
            self.sisters.append((fork, {arc: after & stations for arc, stations in ahead.items() if fork in stations}))

    def _can_turn(self, arc: int) -> bool:
        """A tree of bounded queues that feeds nothing else, and in which only assembly merges."""
        values, stations, successors = self.values, list(self._ahead[arc]), self.onward.successors
        if self.population.holds[stations].any() or any(len(successors[station]) != 1 for station in stations):
            return False
        arcs = [self.arcs[station, successors[station][0]] for station in stations]
        has_arrivals = values.arrival_rate[0, stations] > 0
        ways_in = has_arrivals + np.array([len(self.onward.predecessors[station]) for station in stations])
        return bool(
            (self._places[arcs] < math.inf).all()
            and (values.capacity[0, stations][has_arrivals] < math.inf).all()
            and not values.when_full[0, self.layout.target[arcs]].any()
            and ((ways_in == 1) | (values.assembles[0, stations] > 0)).all()
        )

    def _turn(self, last_arc: int) -> None:
        pending = [last_arc]
        while pending:
            source, target = self.layout.pairs[arc := pending.pop()]
            self.turns.append(self.links.pop((source, target)))
            self.is_turned[source], self.buffer[source], self.queue_of[arc] = True, self.count + arc, source
            self.links[target, source] = SURE
            if 0 < self.values.arrival_rate[0, source] < math.inf:
                self.sources.append(self._added(source, source))
                self.links[source, self.sources[-1]] = SURE
            pending += [self.arcs[station, source] for station in self.onward.predecessors[source][::-1]]

    def _added(self, station: int, buffer: int) -> int:
        self.origin.append(station)
        self.buffer.append(buffer)
        return len(self.origin) - 1

    def _end_at_copy(self, pairs: list[tuple[int, int]], buffer: int) -> int:
        copy = self._added(pairs[0][1], buffer)
        for pair in pairs:
            self.links[pair[0], copy], self.queue_of[self.arcs[pair]] = self.links.pop(pair), copy
        return copy
