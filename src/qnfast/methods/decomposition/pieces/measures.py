"""The measures of a network with pieces. Its queues are rougher than what follows from its flows."""

import math
from collections.abc import Sequence

import numpy as np

from ....model.core import Core
from ....model.graph import Floats
from ....model.lowering import good_shares, leaving_shares
from ....model.parameters import Parameters
from ....model.pieces import arc_places, is_input, station_room
from ....results.measures import share
from .estimate import Estimate
from .shadow import ahead_of

FLOW_MEASURES = frozenset(
    {"throughput", "loss_rate", "loss_fraction", "scrap_rate", "station_throughput", "busy_fraction", "down_fraction"}
)
_LATER_PIECE = 0.44  # of the branches' spread: what the later of two exponential pieces adds, after Flatto and Hahn


def flow_measures(core: Core, each: Parameters, found: Estimate) -> dict[str, Floats]:
    """Of designs that are routed, with a row for each."""
    flows, checker, population = found.flows, core.checker, found.shadow.population
    offered, inputs = np.where(each.arrival_rate < math.inf, each.arrival_rate, 0), is_input(checker, each)
    carried = flows[:, checker.source] * each.routing
    # An assembling station takes a piece from each input.
    offered = offered + _by_station(carried - inputs * flows[:, checker.target], checker.target, flows.shape[1])
    is_bounded = (station_room(checker, each) < math.inf) | (each.assembles > 0) | (each.population < math.inf)
    can_lose = is_bounded & (each.arrival_rate < math.inf) & ((each.arrival_rate > 0) | (each.when_full > 0))
    lost = can_lose * np.maximum(offered - flows * (each.assembles == 0), 0)
    dropped = (lost * (each.when_full > 0) * (1 - share(each.arrival_rate * can_lose, offered))).sum(
        axis=1, where=can_lose
    )
    good, leaving = ((flows * shares(core, each)).sum(axis=1) for shares in (good_shares, leaving_shares))
    return {
        "throughput": flows[:, population.station] if population.is_closed else good,
        "loss_rate": lost.sum(axis=1),
        "scrap_rate": (flows * each.scrap).sum(axis=1),
        "admitted_rate": flows[:, population.station] if population.is_closed else leaving + dropped,
        "station_throughput": flows,
        "busy_fraction": np.minimum(flows * (1 + each.mttr / each.mttf) / each.service_rate / each.servers, 1),
    }


def _by_station(by_arc: Floats, station: np.ndarray, stations: int) -> Floats:
    total = np.zeros((stations, len(by_arc)))
    np.add.at(total, station, by_arc.T)
    return total.T


def _softly_capped(units: Floats, room: Floats) -> Floats:
    """A mean falls short of a limit well before it comes to it."""
    units, room = np.maximum(units, 0), np.maximum(room, 0)
    return np.where(room < math.inf, share(units * room, np.hypot(units, room)), units)


class Queues:
    """Units by station; but those that wait are by queue: one for each station, and then one for each arc."""

    def __init__(self, core: Core, each: Parameters, found: Estimate) -> None:
        self.core, self.each, self.found, self.count = core, each, found, each.servers.shape[1]
        self.flows, self.inputs = found.flows, np.flatnonzero(is_input(core.checker, each)).tolist()
        self.working = self.flows * (1 + each.mttr / each.mttf) / each.service_rate
        self.spare = np.maximum(each.servers - self.working, 0)
        self.is_saturated = (each.arrival_rate == math.inf) & (each.population == math.inf)
        own = np.where((each.assembles > 0) | (each.servers == math.inf), 0, each.capacity - each.servers)
        self.places = np.hstack([own, np.where(is_input(core.checker, each), arc_places(core.checker, each), 0)])
        self.station_of = np.append(np.arange(self.count), core.checker.target)
        self.blocked, self.waiting = self._blocked(), self._waiting()
        for fork, arcs in found.shadow.sisters[::-1]:
            self._wait_for_sisters(fork, arcs)
        if found.shadow.population.station >= 0:
            self._fit_population()
        self.blocked, self.waiting = np.maximum(self.blocked, 0), np.maximum(self.waiting, 0)

    def _blocked(self) -> Floats:
        """A turned station is blocked when its shadow is idle, and starved when that waits for a hole."""
        shadow, values, servers = self.found.shadow, self.found.solved.values, self.found.shadow.core.parameters.servers
        held = np.maximum(values["admission_wait"] * values["station_throughput"] - values["mean_waiting"], 0)
        is_delay = (self.each.servers == math.inf)[:, shadow.origin]
        own = np.where(is_delay, 0, servers) * values["blocked_fraction"]
        blocked = own[:, : self.count].copy()
        for arc, (source, target) in enumerate(self.core.pairs):
            if shadow.is_turned[source]:
                blocked[:, target] -= held[:, source]
            elif is_delay[0, source] and source != target:
                inflow = values["station_throughput"][:, [source, shadow.queue_of[arc]]]
                blocked[:, source] += held[:, shadow.queue_of[arc]] * share(
                    inflow[:, 0] * self.each.routing[:, arc], inflow[:, 1]
                )
        scale, backlog = self.found.scale[:, : self.count], self.found.backlog
        blocked = np.maximum(blocked, 0) * np.minimum(scale, 1) + backlog * np.where(
            is_delay[:, : self.count], 0, self.each.servers
        )
        in_use = (1 - values["idle_fraction"][:, : self.count]) * scale
        blocked = np.where(shadow.is_turned, self.each.servers * (1 - in_use), blocked)
        blocked = np.clip(np.nan_to_num(blocked, posinf=0.0), 0, self.spare) * (1 - self.found.tightness**2)
        return np.where(self.is_saturated, self.spare, blocked)

    def _waiting(self) -> Floats:
        shadow, found, source = self.found.shadow, self.found, self.core.checker.source
        stands_for = np.append(np.arange(self.count), shadow.queue_of)
        are_holes = np.append(shadow.is_turned, shadow.is_turned[source])
        for arc, (feeder, target) in enumerate(self.core.pairs):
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
            self.each.arrival_rate == math.inf, room[:, : self.count], waiting[:, : self.count]
        )
        tightness, pooled = found.tightness[:, self.station_of], found.pooled[:, self.station_of]
        is_pooled = np.append(np.ones(self.count, bool), shadow.population.holds[source] & ~shadow.is_turned[source])
        return waiting + is_pooled * tightness * (np.minimum(pooled, self.places) - waiting)

    def _units(self) -> Floats:
        return self.working + self.blocked + _by_station(self.waiting, self.station_of, self.count)

    def _branches(self, arcs: Sequence[int]) -> list[list[int]]:
        """The stations that lead to each of a join's inputs, and not to all of them."""
        ahead = [ahead_of(self.core.pairs[arc][0], self.found.shadow.onward, self.core.pairs[arc][1]) for arc in arcs]
        return [sorted(each - set.intersection(*ahead)) for each in ahead]

    def _wait_for_sisters(self, fork: int, arcs: list[int]) -> None:
        """Every branch holds a piece of each unit. Those that are early wait at the join, and then back up."""
        units, branches = self._units() - self._duplicates(), self._branches(arcs)
        pieces = [
            units[:, branch].sum(axis=1) + self.waiting[:, self.count + arc] for branch, arc in zip(branches, arcs)
        ]
        spreads = [
            ((units[:, branch] ** 2) * self.each.service_scv[:, branch].clip(0.25, 1)).sum(axis=1)
            for branch in branches
        ]
        latest = pieces[0]
        for each, spread in zip(pieces[1:], spreads[1:]):
            latest = (latest + each) / 2 + np.hypot(
                (latest - each) / 2, _LATER_PIECE * np.sqrt((spread + spreads[0]) / 2)
            )
        # No branch holds more than the shortest has room for, unless they are at work.
        room = np.min(
            [loop.units for loop in self.found.shadow.loops if loop.anchor == fork and not loop.is_population], axis=0
        )
        working = [self.working[:, branch].sum(axis=1) for branch in branches]
        least = np.max(working, axis=0)
        latest = least + _softly_capped(latest - least, room - least)
        for each, at_work, branch, arc in zip(pieces, working, branches, arcs):
            kept = np.where(each > latest, share(latest - at_work, each - at_work), 1.0)[:, None]
            self.waiting[
                :, np.isin(self.station_of, branch) | (np.arange(len(self.station_of)) == self.count + arc)
            ] *= kept
            self.blocked[:, branch] *= kept
            early, station = np.maximum(latest - each, 0), self.core.pairs[arc][0]
            early = early - self._add_waiting(self.count + arc, early)
            while station in branch:
                blocked = np.minimum(early, self.spare[:, station] - self.blocked[:, station]) * (1 - 1 / (2 + early))
                self.blocked[:, station] += blocked
                early = early - blocked - self._add_waiting(station, early - blocked)
                branch = [other for other in branch if other != station]
                station = next((source for source, target in self.found.shadow.onward if target == station), fork)

    def _add_waiting(self, queue: int, units: Floats) -> Floats:
        """As many of them as find room."""
        added = _softly_capped(units, self.places[:, queue] - self.waiting[:, queue])
        self.waiting[:, queue] += added
        return added

    def _duplicates(self) -> Floats:
        """At each join, the pieces on all but the fullest of the ways to it."""
        units, duplicates = self._units(), np.zeros_like(self.flows)
        for join in self.core.graph.user_station.tolist():
            if arcs := [arc for arc in self.inputs if self.core.pairs[arc][1] == join]:
                ways = zip(self._branches(arcs), arcs)
                pieces = [
                    (units - duplicates)[:, way].sum(axis=1) + self.waiting[:, self.count + arc] for way, arc in ways
                ]
                duplicates[:, join] = np.sum(pieces, axis=0) - np.max(pieces, axis=0)
        return duplicates

    def _fit_population(self) -> None:
        """Shrink the queues to what the population allows; in a closed network, also swell them to it."""
        station, is_closed, holds, _ = self.found.shadow.population
        queues = np.append(holds, holds[self.core.checker.source])
        foreign = _by_station(self.waiting * ~queues, self.station_of, self.count)
        duplicates = np.where(self.each.forks[0].any(), np.maximum(self._duplicates() - foreign, 0), 0)
        idle = ((self._units() - self.working - foreign - duplicates) * holds).sum(axis=1)
        working = (self.working * holds).sum(axis=1)
        allowed = np.maximum(self.each.population[:, station] - working, 0)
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
            use = np.nan_to_num(self.working / self.each.servers)
            weights = free * np.hstack([use[:, self.station_of], use]) ** 8
            added = np.minimum(share(weights, weights.sum(axis=1)[:, None]) * missing[:, None], free)
            added += (free - added) * np.clip(share(missing - added.sum(axis=1), (free - added).sum(axis=1)), 0, 1)[
                :, None
            ]
            self.waiting += added[:, : -self.count]
            self.blocked += added[:, -self.count :]

    def _full(self) -> Floats:
        """The shadow's chance where it has the same queue; elsewhere that of a geometric queue with this mean."""
        each, found, places = self.each, self.found, np.where(self.places < math.inf, self.places, 1)
        fill = np.where(places > 0, share(self.waiting, places), 1.0)
        chances = np.where(self.places < math.inf, fill / (1 + places * np.maximum(1 - fill, 0)), 0.0)
        product = np.ones((self.count, len(chances)))
        np.multiply.at(product, self.station_of, chances.T)
        guess = np.minimum(product.T, ((self.working + self.blocked) / each.servers) ** np.sqrt(each.servers))
        own = (found.solved.values["full_probability"] * np.minimum(found.scale, 1))[:, : self.count] + found.backlog
        is_same = ~found.shadow.is_turned & (each.assembles == 0) & ~found.shadow.population.holds
        can_fill = (each.capacity < math.inf) & ~(
            found.shadow.population.holds
            & (each.assembles == 0)
            & (each.capacity > each.population.min(axis=1, keepdims=True))
        )
        return np.where(
            self.is_saturated, 1.0, np.clip(np.where(is_same, own, guess), 0, 1) * (can_fill | (each.assembles > 0))
        )

    def _counted(self) -> Floats:
        """The units whose time adds up to the lead times of all that leave."""
        units, onward = self._units() - self._duplicates(), self.found.shadow.onward
        rejoined = {fork for fork, _ in self.found.shadow.sisters}
        counted = units.sum(axis=1)
        for fork in set(np.flatnonzero(self.each.forks[0]).tolist()) - rejoined:
            counted += (sum(source == fork for source, _ in onward) - 1) * units[:, list(ahead_of(fork, onward))].sum(
                axis=1
            )
        return counted

    def measures(self, admitted_rate: Floats) -> dict[str, Floats]:
        each, flows, (source, target) = self.each, self.flows, (self.core.checker.source, self.core.checker.target)
        units, waiting, full = self._units(), _by_station(self.waiting, self.station_of, self.count), self._full()
        can_block = (
            (source != target) & (each.when_full[:, target] == 0) & (arc_places(self.core.checker, each) < math.inf)
        )
        causes = each.routing * can_block * (full[:, target] + 1e-9)
        held = self.blocked[:, source] * share(causes, _by_station(causes, source, self.count)[:, source])
        service_time = (1 + each.mttr / each.mttf) / each.service_rate
        stay = each.population.min(axis=1) if self.found.shadow.population.is_closed else self._counted()
        return {
            "work_in_process": units.sum(axis=1),
            "lead_time": stay / admitted_rate,
            "mean_number": units,
            "sojourn_time": service_time + share(self.blocked + waiting, flows),
            "clearance_time": service_time + share(self.blocked, flows),
            "full_probability": full,
            "blocked_fraction": self.blocked / each.servers,
            "idle_fraction": np.maximum(1 - (self.working + self.blocked) / each.servers, 0) * ~self.is_saturated,
            "mean_waiting": waiting,
            "admission_wait": share(waiting + _by_station(held, target, self.count), flows),
        }
