"""The totals of a network with pieces. Its queues are rougher than what follows from its flows."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ....model.graph import Floats
from ....model.layout import by_station
from ....model.lowering import Lowered
from ....results.measures import share
from .estimate import Estimate

FLOW_MEASURES = frozenset(
    {"throughput", "loss_rate", "loss_fraction", "scrap_rate", "station_throughput", "busy_fraction", "down_fraction"}
)
_LATER_PIECE = 0.44  # of the branches' spread: what the later of two exponential pieces adds, after Flatto and Hahn


def flow_totals(model: Lowered, found: Estimate) -> dict[str, Floats]:
    """Of designs with a row for each."""
    flows, layout, values = found.flows, model.layout, model.values
    offered, inputs = np.where(values.arrival_rate < math.inf, values.arrival_rate, 0), layout.is_input
    carried = flows[:, layout.source] * values.routing
    # An assembling station takes a piece from each input.
    offered = offered + by_station(carried - inputs * flows[:, layout.target], layout.target, flows.shape[1])
    is_bounded = (layout.room(values) < math.inf) | (values.assembles > 0) | (values.population < math.inf)
    can_lose = is_bounded & (values.arrival_rate < math.inf) & ((values.arrival_rate > 0) | (values.when_full > 0))
    lost = can_lose * np.maximum(offered - flows * (values.assembles == 0), 0)
    dropped = (lost * (values.when_full > 0) * (1 - share(values.arrival_rate * can_lose, offered))).sum(
        axis=1, where=can_lose
    )
    leaving = (flows * model.leaving_shares).sum(axis=1)
    return {
        "exit_rate": leaving,
        "loss_rate": lost.sum(axis=1),
        "drop_rate": dropped,
        "station_throughput": flows,
        "busy": np.minimum(flows * (1 + values.mttr / values.mttf) / values.service_rate, values.servers),
    }


def _softly_capped(units: Floats, room: Floats) -> Floats:
    """A mean falls short of a limit well before it comes to it."""
    units, room = np.maximum(units, 0), np.maximum(room, 0)
    return np.where(room < math.inf, share(units * room, np.hypot(units, room)), units)


class Queues:
    """Units by station; but those that wait are by buffer."""

    def __init__(self, model: Lowered, found: Estimate) -> None:
        layout, values = model.layout, model.values
        self.layout, self.values, self.found, self.count = layout, values, found, values.servers.shape[1]
        self.flows, self.inputs = found.flows, defaultdict(list)
        for arc in np.flatnonzero(layout.is_input).tolist():
            self.inputs[layout.pairs[arc][1]].append(arc)
        self.working = self.flows * (1 + values.mttr / values.mttf) / values.service_rate
        self.spare = np.maximum(values.servers - self.working, 0)
        self.is_saturated, self.places, self.station_of = (
            model.saturated,
            layout.buffer_places(values),
            layout.buffer_station,
        )
        self.blocked, self.waiting = self._blocked(), self._waiting()
        for fork, arcs in found.shadow.sisters[::-1]:
            self._wait_for_sisters(fork, arcs)
        if found.shadow.population.station >= 0:
            self._fit_population()
        self.blocked, self.waiting = np.maximum(self.blocked, 0), np.maximum(self.waiting, 0)

    def _blocked(self) -> Floats:
        """A turned station is blocked when its shadow is idle, and starved when that waits for a hole."""
        shadow, values, servers = self.found.shadow, self.found.solved.values, self.found.shadow.model.values.servers
        held = np.maximum(values["admission_wait"] * values["station_throughput"] - values["mean_waiting"], 0)
        is_delay = (self.values.servers == math.inf)[:, shadow.origin]
        own = np.where(is_delay, 0, servers) * values["blocked_fraction"]
        blocked = own[:, : self.count].copy()
        for arc, (source, target) in enumerate(self.layout.pairs):
            if shadow.is_turned[source]:
                blocked[:, target] -= held[:, source]
            elif is_delay[0, source] and source != target:
                inflow = values["station_throughput"][:, [source, shadow.queue_of[arc]]]
                blocked[:, source] += held[:, shadow.queue_of[arc]] * share(
                    inflow[:, 0] * self.values.routing[:, arc], inflow[:, 1]
                )
        scale, backlog = self.found.scale[:, : self.count], self.found.backlog
        blocked = np.maximum(blocked, 0) * np.minimum(scale, 1) + backlog * np.where(
            is_delay[:, : self.count], 0, self.values.servers
        )
        in_use = (1 - values["idle_fraction"][:, : self.count]) * scale
        blocked = np.where(shadow.is_turned, self.values.servers * (1 - in_use), blocked)
        blocked = np.clip(np.nan_to_num(blocked, posinf=0.0), 0, self.spare) * (1 - self.found.tightness**2)
        return np.where(self.is_saturated, self.spare, blocked)

    def _waiting(self) -> Floats:
        shadow, found, source = self.found.shadow, self.found, self.layout.source
        stands_for = np.append(np.arange(self.count), shadow.queue_of)
        are_holes = np.append(shadow.is_turned, shadow.is_turned[source])
        for arc, (feeder, target) in enumerate(self.layout.pairs):
            if shadow.queue_of[arc] != target != feeder:
                stands_for[target] = shadow.queue_of[arc]
        for added in range(self.count, len(shadow.origin)):
            if shadow.is_turned[shadow.origin[added]]:
                stands_for[shadow.origin[added]] = added
        own = (found.solved.values["mean_waiting"] * np.minimum(found.scale, 1))[:, stands_for]
        backlog = np.hstack([found.backlog, found.backlog[:, source]])
        room = np.where(self.places < math.inf, self.places, 0)
        waiting = np.clip(np.where(are_holes, room - own, own + backlog * room), 0, self.places)
        waiting[:, : self.count] = np.where(
            self.values.arrival_rate == math.inf, room[:, : self.count], waiting[:, : self.count]
        )
        tightness, pooled = found.tightness[:, self.station_of], found.pooled[:, self.station_of]
        is_pooled = np.append(np.ones(self.count, bool), shadow.population.holds[source] & ~shadow.is_turned[source])
        return waiting + is_pooled * tightness * (np.minimum(pooled, self.places) - waiting)

    def _units(self) -> Floats:
        return self.working + self.blocked + by_station(self.waiting, self.station_of, self.count)

    def _branches(self, arcs: Sequence[int]) -> list[list[int]]:
        """The stations that lead to each of a join's inputs, and not to all of them."""
        pairs = self.layout.pairs
        ahead = [self.found.shadow.onward.ahead(pairs[arc][:1], pairs[arc][1:]) for arc in arcs]
        common = set.intersection(*ahead)
        return [sorted(stations - common) for stations in ahead]

    def _wait_for_sisters(self, fork: int, arcs: list[int]) -> None:
        """Every branch holds a piece of each unit. Those that are early wait at the join, and then back up."""
        units, branches = self._units() - self._duplicates(), self._branches(arcs)
        pieces = [
            units[:, branch].sum(axis=1) + self.waiting[:, self.count + arc] for branch, arc in zip(branches, arcs)
        ]
        spreads = [
            ((units[:, branch] ** 2) * self.values.service_scv[:, branch].clip(0.25, 1)).sum(axis=1)
            for branch in branches
        ]
        latest = pieces[0]
        for held, spread in zip(pieces[1:], spreads[1:]):
            latest = (latest + held) / 2 + np.hypot(
                (latest - held) / 2, _LATER_PIECE * np.sqrt((spread + spreads[0]) / 2)
            )
        # No branch holds more than the shortest has room for, unless they are at work.
        room = np.min(
            [loop.units for loop in self.found.shadow.loops if loop.anchor == fork and not loop.is_population], axis=0
        )
        working = [self.working[:, branch].sum(axis=1) for branch in branches]
        least = np.max(working, axis=0)
        latest = least + _softly_capped(latest - least, room - least)
        for held, at_work, branch, arc in zip(pieces, working, branches, arcs):
            kept = np.where(held > latest, share(latest - at_work, held - at_work), 1.0)[:, None]
            self.waiting[
                :, np.isin(self.station_of, branch) | (np.arange(len(self.station_of)) == self.count + arc)
            ] *= kept
            self.blocked[:, branch] *= kept
            early, station = np.maximum(latest - held, 0), self.layout.pairs[arc][0]
            early = early - self._add_waiting(self.count + arc, early)
            while station in branch:
                blocked = np.minimum(early, self.spare[:, station] - self.blocked[:, station]) * (1 - 1 / (2 + early))
                self.blocked[:, station] += blocked
                early = early - blocked - self._add_waiting(station, early - blocked)
                branch = [other for other in branch if other != station]
                station = next(iter(self.found.shadow.onward.predecessors[station]), fork)

    def _add_waiting(self, queue: int, units: Floats) -> Floats:
        """As many of them as find room."""
        added = _softly_capped(units, self.places[:, queue] - self.waiting[:, queue])
        self.waiting[:, queue] += added
        return added

    def _duplicates(self) -> Floats:
        """At each join, the pieces on all but the fullest of the ways to it."""
        units, duplicates = self._units(), np.zeros_like(self.flows)
        for join in sorted(self.inputs, key=self.layout.position.__getitem__):
            if arcs := self.inputs[join]:
                ways = zip(self._branches(arcs), arcs)
                pieces = [
                    (units - duplicates)[:, way].sum(axis=1) + self.waiting[:, self.count + arc] for way, arc in ways
                ]
                duplicates[:, join] = np.sum(pieces, axis=0) - np.max(pieces, axis=0)
        return duplicates

    def _fit_population(self) -> None:
        """Shrink the queues to what the population allows; in a closed network, also swell them to it."""
        station, is_closed, holds, _ = self.found.shadow.population
        queues = np.append(holds, holds[self.layout.source])
        foreign = by_station(self.waiting * ~queues, self.station_of, self.count)
        duplicates = np.where(self.values.forks[0].any(), np.maximum(self._duplicates() - foreign, 0), 0)
        idle = ((self._units() - self.working - foreign - duplicates) * holds).sum(axis=1)
        working = (self.working * holds).sum(axis=1)
        allowed = np.maximum(self.values.population[:, station] - working, 0)
        factor = np.minimum(np.where(idle > 0, share(allowed, idle), 1.0), 1)[:, None]
        self.blocked *= np.where(holds, factor, 1)
        self.waiting *= np.where(queues, factor, 1)
        if is_closed:
            free = np.hstack(
                [
                    np.minimum(self.places - self.waiting, allowed[:, None]) * queues,
                    holds * np.minimum(self.spare - self.blocked, allowed[:, None]),
                ]
            )
            free, missing = np.maximum(free, 0), np.maximum(allowed - idle, 0)
            # Those left over queue at the bottleneck, if it has room.
            use = np.nan_to_num(self.working / self.values.servers)
            weights = free * np.hstack([use[:, self.station_of], use]) ** 8
            added = np.minimum(share(weights, weights.sum(axis=1)[:, None]) * missing[:, None], free)
            added += (free - added) * np.clip(share(missing - added.sum(axis=1), (free - added).sum(axis=1)), 0, 1)[
                :, None
            ]
            self.waiting += added[:, : -self.count]
            self.blocked += added[:, -self.count :]

    def _full(self) -> Floats:
        """The shadow's chance where it has the same queue; elsewhere that of a geometric queue with this mean."""
        values, found, places = self.values, self.found, np.where(self.places < math.inf, self.places, 1)
        fill = np.where(places > 0, share(self.waiting, places), 1.0)
        chances = np.where(self.places < math.inf, fill / (1 + places * np.maximum(1 - fill, 0)), 0.0)
        product = np.ones((self.count, len(chances)))
        np.multiply.at(product, self.station_of, chances.T)
        guess = np.minimum(product.T, ((self.working + self.blocked) / values.servers) ** np.sqrt(values.servers))
        own = (found.solved.values["full_probability"] * np.minimum(found.scale, 1))[:, : self.count] + found.backlog
        is_same = ~found.shadow.is_turned & (values.assembles == 0) & ~found.shadow.population.holds
        can_fill = (values.capacity < math.inf) & ~(
            found.shadow.population.holds
            & (values.assembles == 0)
            & (values.capacity > values.population.min(axis=1, keepdims=True))
        )
        return np.where(
            self.is_saturated, 1.0, np.clip(np.where(is_same, own, guess), 0, 1) * (can_fill | (values.assembles > 0))
        )

    def _counted(self) -> Floats:
        """The units whose time adds up to the lead times of all that leave."""
        units, onward = self._units() - self._duplicates(), self.found.shadow.onward
        rejoined = {fork for fork, _ in self.found.shadow.sisters}
        counted = units.sum(axis=1)
        for fork in set(np.flatnonzero(self.values.forks[0]).tolist()) - rejoined:
            counted += (len(onward.successors[fork]) - 1) * units[:, list(onward.ahead([fork]))].sum(axis=1)
        return counted

    def totals(self) -> dict[str, Floats]:
        values, source, target = self.values, self.layout.source, self.layout.target
        units, waiting, full = self._units(), by_station(self.waiting, self.station_of, self.count), self._full()
        can_block = (
            (source != target) & (values.when_full[:, target] == 0) & (self.layout.arc_places(values) < math.inf)
        )
        causes = values.routing * can_block * (full[:, target] + 1e-9)
        held = self.blocked[:, source] * share(causes, by_station(causes, source, self.count)[:, source])
        # A closed loop without a free place moves in step.
        is_locked = self.layout.room(values).sum(axis=1) == values.population.min(axis=1)
        rings = self.found.solved.values["ring_rate"] * self.found.scale.min(axis=1)
        return {
            "ring_rate": np.where(is_locked & self.found.shadow.population.is_closed, self.flows.max(axis=1), rings),
            "open_units": self._counted(),
            "mean_number": units,
            "full_probability": full,
            "blocked": self.blocked,
            "mean_waiting": waiting,
            "held": by_station(held, target, self.count),
        }
