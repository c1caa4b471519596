"""A floor under each interval, for what the scatter of a run cannot show because it has not happened.

A surge.       Losses, starving and the like come in bursts. One that no replication saw moves about as many units as
               chance can while the network still remembers its state, or as one long time holds up.
A rare input.  Until Cochran's rule is met, a rare stop, a rarely visited station or a heavy tail may be missing from
               the run. Its share of the time is known, and so is the most that it can do.
An edge.       A fixed time is cut at the same place in every replication.
Room above.    A part start that has not been shown high enough leaves its queue free to fill. So does a population
               whose scattered starts have not met, since they enclose nothing.
A long tail.   The wait at a lone server goes by the mean square of its times, and times too rare to be drawn may hold
               much of that.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.distributions import LONG_TAILED
from ...model.graph import Floats
from ...results.intervals import UNSEEN_BURSTS
from .cohort import Cohort
from .starts import Starts
from .tallies import halves
from .times import draws_needed
from .window import Window


class _Inputs(NamedTuple):
    """The stations' work, repairs and arrivals, as (kinds, designs, stations)."""

    draws: Floats  # expected in the window
    needed: Floats
    share: Floats  # of the station's time
    spread: Floats  # one draw's mean square, over its squared mean
    spell: Floats  # the length of the one under way at a random time
    backlog: Floats  # the units that this holds up
    variance: Floats  # that it adds to the count of units, per time


class Unseen:
    """`time` is the share of all time that may be unlike what was seen. Arrays are (designs, stations or 1)."""

    def __init__(self, cohort: Cohort, window: Window, starts: Starts) -> None:
        self._cohort, values, length = cohort, cohort.values, starts.length
        time = np.maximum(window.time, 1e-300)
        self._flow = _expected_flows(cohort, window.count("services") / time, time)
        self._most_flow = flow = np.maximum(self._flow.max(axis=1, keepdims=True), 1e-150)
        kept = sum(tally.lengths.sum() for tally in window.tallies)
        met_at = np.median(starts.met_at, axis=2).max(axis=1, keepdims=True)
        memory = np.minimum(met_at, length) * time / (kept * window.replications)

        inputs = _inputs(cohort, self._flow, flow, time)
        is_seen = inputs.draws >= inputs.needed
        variance = (inputs.variance * is_seen).max(axis=2).sum(axis=0)[:, None] + flow * cohort.splits[:, None]
        spell, backlog = (inputs.spell * is_seen).max(axis=0), (inputs.backlog * is_seen).max(axis=(0, 2))[:, None]
        surge = np.maximum(np.sqrt(variance * memory), backlog) / flow  # as a time
        is_fixed = is_seen[[0, 2]] & (np.array([values.service_scv, values.arrival_scv]) == 0)
        # Only a saturated entry keeps a station's servers in step with each other.
        apart = np.where(cohort.saturated.any(axis=1, keepdims=True), 1.0, values.servers)
        edges = window.replications * (np.array([inputs.spell[0] / apart, inputs.spell[2]]) * is_fixed).max(axis=(0, 2))
        self._room = np.where(cohort.saturated, 0.0, values.capacity)
        self._places = np.where(values.servers < np.inf, np.maximum(self._room - cohort.finite_servers, 0), 0)
        self._backlog = 1 + backlog
        self._waiting = UNSEEN_BURSTS * np.maximum(spell, surge) * np.minimum(self._backlog, self._places) / time

        # Two standard errors of a rare input's mean, or all of it.
        error = np.minimum(2 * np.sqrt(inputs.spread / np.maximum(inputs.draws, 1e-150)), 1) * ~is_seen
        share, self._rare_flow = inputs.share * error, self._flow * error[0]
        self._rare_share = share[:2].sum(axis=0)
        self._rare_units = self._rare_flow / cohort.net_rate + share[1] * np.maximum(cohort.finite_servers, 1)
        self.time = (UNSEEN_BURSTS * surge + edges[:, None]) / time + _in_quadrature(share)

        # A backlog drains as fast as the full start did.
        backlogs = np.minimum(inputs.backlog, self._room.sum(axis=1, keepdims=True))
        draining = memory * np.maximum(backlogs / np.maximum(starts.start.sum(axis=1, keepdims=True), 1), 1)
        disturbed = share * (1 + draining / np.maximum(inputs.spell, 1e-150))
        self._held_up = _in_quadrature(disturbed * backlogs)
        self._tail = _behind_long_times(cohort, self._flow, time, self._places)
        self._disturbed = np.minimum(_in_quadrature(disturbed * np.minimum(backlogs, 1)), 1)

        is_loading = (starts.loaded_at > length - kept)[:, None]
        is_unmixed = starts.is_scattered & (starts.met_at.max(axis=(1, 2)) > (length - kept) * (1 + 1e-9))[:, None]
        self.may_fill = (starts.is_unproven | is_unmixed).any(axis=1, keepdims=True) | is_loading
        if self.may_fill.any():
            self.time = self.time + _growth(window, starts.is_unproven, is_unmixed) / flow + is_loading
        self.time = np.where(self._flow.any(axis=1, keepdims=True), self.time, 0.0)

    def floor(self, measure: str, mean: Floats, apart: Floats) -> Floats:
        """`apart` is the relative gap in throughput between starts that have not met. The two enclose the
        throughput and the queues, but a station in the middle is slower after either start."""
        cohort, parameters, flow, time = self._cohort, self._cohort.values, self._flow, self.time
        is_reached, served = flow > 0, np.maximum(flow, 1e-150)
        can_fill = (parameters.capacity < np.inf) & ~cohort.saturated & is_reached
        can_lose = (can_fill & ((cohort.outside_rate > 0) | (parameters.when_full > 0))).any(axis=1, keepdims=True)
        can_lose |= ((parameters.population < np.inf) & (cohort.outside_rate > 0)).any(axis=1, keepdims=True)
        match measure:
            case "throughput":
                return time * np.maximum((flow * cohort.good_shares).sum(axis=1, keepdims=True), mean)
            case "scrap_rate":
                return time * mean + (self._rare_flow * parameters.scrap).sum(axis=1, keepdims=True)
            case "admission_wait":
                blocks = can_fill & (parameters.when_full == 0)
                sources = np.zeros_like(flow)
                np.add.at(sources.T, cohort.layout.target, self._held_servers()[:, cohort.layout.source].T)
                held = np.minimum(time + apart, 1) * np.minimum(sources, self._backlog) * blocks
                return self.floor("waiting_time", mean, apart) + held / served
            case "held_fraction" | "overflow_rate":
                return 0 * flow
            case "ring_rate":
                return time * self._most_flow
            case "loss_rate":
                return time * self._most_flow * can_lose
            case "loss_fraction":
                offered = (cohort.outside_rate + flow * (parameters.arrival_rate == np.inf)).sum(axis=1, keepdims=True)
                return np.minimum(time * self._most_flow / np.maximum(offered, 1e-150), 1) * can_lose
            case "work_in_process" | "lead_time":
                units = self._units(*(values.sum(axis=1, keepdims=True) for values in (self._room, self._rare_units)))
                admitted = np.where(
                    parameters.population < np.inf, served, np.minimum(parameters.arrival_rate, served)
                ).sum(axis=1, keepdims=True)
                return time * mean + units / (np.maximum(admitted, 1e-150) if measure == "lead_time" else 1)
            case "station_throughput":
                return (time + apart) * mean + self._rare_flow
            case "mean_number" | "sojourn_time" | "mean_waiting" | "waiting_time":
                room, own = (self._places, self._waiting) if "waiting" in measure else (self._room, 0.0)
                units = self._units(room, own + self._rare_units) * is_reached
                return time * mean + units / served if measure.endswith("time") else time * mean * (room > 0) + units
            case "full_probability":
                return np.minimum(time + self._disturbed + self.may_fill, 1) * can_fill
            case "clearance_time":
                is_held = self._held_servers() / served
                return (time + apart) * (mean + is_held) * is_reached + self._rare_units / served
            case "blocked_fraction":
                return np.minimum(time + apart, 1) * (self._can_block() & (parameters.servers < np.inf))
        busy = (time + apart) * flow / (cohort.net_rate * parameters.servers) + self._rare_share
        busy = busy * ~cohort.is_instant
        if measure in ("idle_fraction", "occupied_fraction"):
            return np.minimum(busy + self.floor("blocked_fraction", mean, apart), 1) * ~cohort.saturated
        return np.minimum(busy, 1) * (
            1 if measure == "busy_fraction" else parameters.mttr / (parameters.mttf + parameters.mttr)
        )

    def _units(self, room: Floats, own: Floats) -> Floats:
        held_up = np.minimum(self._held_up, self._disturbed * np.minimum(room, 1e150))
        return np.where(self.may_fill, room, np.minimum(held_up + self._tail + own, room))

    def _held_servers(self) -> Floats:
        return self._can_block() * np.maximum(self._cohort.finite_servers, 1)

    def _can_block(self) -> np.ndarray:
        values, layout = self._cohort.values, self._cohort.layout
        blocks = ((values.capacity < np.inf) & (values.when_full == 0))[:, layout.target] & (values.routing > 0)
        found = np.zeros(values.capacity.shape, bool)
        np.logical_or.at(found.T, layout.source, (blocks & (layout.source != layout.target)).T)
        return found & (self._flow > 0)


def _in_quadrature(values: Floats) -> Floats:
    return np.sqrt((values**2).sum(axis=0).sum(axis=1, keepdims=True))


def _behind_long_times(cohort: Cohort, flow: Floats, time: Floats, places: Floats) -> Floats:
    """The units that they would hold up, by Pollaczek and Khinchine. Spare servers would let those pass."""
    values, units = cohort.values, np.zeros_like(time)
    for station, shape, per_service, mean in cohort.shaped_times:
        rate, servers = flow[:, [station]], values.servers[:, [station]]
        if shape.family in LONG_TAILED:
            draws = rate * per_service
            first, second = shape.moments_beyond(np.minimum(UNSEEN_BURSTS / np.maximum(draws * time, 1e-150), 1))
            spare = np.minimum(servers, 1e9) - rate / cohort.net_rate[:, [station]]
            held = rate * draws * mean**2 * second / (2 * np.minimum(servers, 1e9) * np.maximum(spare, 1e-3))
            room = np.minimum(places.sum(axis=1, keepdims=True), 1e150)
            units += np.minimum(held, room * draws * mean * first) * (spare <= 1)
    return units


def _expected_flows(cohort: Cohort, seen: Floats, time: Floats) -> Floats:
    """As seen; but where that was little, as the traffic equations have it."""
    is_rare = seen * time < draws_needed(0.0)
    if not is_rare.any():
        return seen
    values = cohort.values
    most = values.servers * cohort.net_rate
    flow = np.where(is_rare, np.minimum(values.arrival_rate, most), seen)
    for arc, source, target in cohort.arcs():
        more = np.minimum(flow[:, target] + flow[:, source] * values.routing[:, arc], most[:, target])
        flow[:, target] = np.where(is_rare[:, target], more, flow[:, target])
    return flow


def _inputs(cohort: Cohort, flow: Floats, most_flow: Floats, time: Floats) -> _Inputs:
    values, (repair_scv, failures_needed) = cohort.values, cohort.repair_moments()
    work, arrivals = flow / values.service_rate, np.minimum(cohort.outside_rate, flow)
    failures = work / values.mttf

    def held_up(spell: Floats) -> Floats:
        """A station holds up the others only if it fills meanwhile."""
        own = flow * spell / values.servers
        return np.maximum(own, most_flow * spell / values.servers * np.minimum(own, 1) ** values.capacity)

    def share(servers: Floats) -> Floats:
        return np.minimum(servers / values.servers, 1)

    service, stop = (1 + values.service_scv) / values.service_rate, (1 + repair_scv) * values.mttr * (failures > 0)
    gaps = 1 + values.arrival_scv
    kinds = [
        _Inputs(
            flow * time,
            draws_needed(cohort.skewness("service_time", values.service_scv)),
            share(work),
            1 + values.service_scv,
            service,
            held_up(service),
            flow * values.service_scv,
        ),
        _Inputs(
            failures * time,
            failures_needed,
            share(failures * values.mttr),
            1 + repair_scv,
            stop,
            held_up(stop),
            (1 + repair_scv) * failures * (values.mttr * cohort.net_rate * (failures > 0)) ** 2,
        ),
        _Inputs(
            cohort.outside_rate * time,
            draws_needed(cohort.skewness("interarrival_time", values.arrival_scv)),
            arrivals / most_flow,
            gaps,
            gaps / np.where(arrivals > 0, cohort.outside_rate, math.inf),
            gaps * (arrivals > 0),
            arrivals * values.arrival_scv,
        ),
    ]
    return _Inputs(*map(np.array, zip(*kinds)))


def _growth(window: Window, growing: np.ndarray, drifting: np.ndarray) -> Floats:
    """Of these stations' queues, in units per time. Once they are full, the network must shed that much."""
    first, last = window.tallies[0], window.tallies[-1]
    rises = [half.mean(axis=2) for half in halves(last.rates("units") - first.rates("units"))]
    outer = (first.duration + last.duration).sum(axis=3).sum(axis=2)
    between = np.maximum(window.time - outer / 2, 1e-150) / window.replications
    change = np.maximum(np.maximum(*rises), 0) * growing + np.abs(np.add(*rises)) / 2 * drifting
    return change.sum(axis=1, keepdims=True) / between
