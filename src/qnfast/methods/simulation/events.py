"""The event loop of one replication, which can stop at any time and go on later."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel, step
from ...kernels.streams import exponential, uniform
from ...model.graph import Floats, Integers
from ...model.ordered import Ordered
from .times import ARRIVALS, ROUTES, service_multiple

# The areas are integrals over time since the last tally.
AREAS = ("units", "busy", "blocked", "full", "spare", "services", "exits")
STATION = np.dtype(
    [(name, np.float64) for name in (*AREAS, "changed_at", "service_time", "scv", "arrival_gap")]
    + [(name, np.int64) for name in ("count", "serving", "stuck", "awaits_room", "capacity", "servers")]
    + [(name, np.int64) for name in ("line_start", "line_size", "line_head", "line_length", "first_bin", "last_bin")]
)
# An arrival at station j has code ~j, and a completion j.
EVENT = np.dtype([("time", np.float64), ("code", np.int64)])


class Replication(NamedTuple):
    stations: np.ndarray
    events: np.ndarray  # a binary heap from row 1; row 0 holds the clock and the heap's size
    lines: Integers  # a ring of blocked units' stations for each station
    histogram: Floats
    streams: np.ndarray


@inlined
def _schedule(events: np.ndarray, time: float, code: int) -> None:
    events[0].code += 1
    hole = np.uint64(events[0].code)
    while hole > 1 and events[hole >> np.uint64(1)].time > time:
        events[hole] = events[hole >> np.uint64(1)]
        hole >>= np.uint64(1)
    events[hole].time, events[hole].code = time, code


@inlined
def _remove_first(events: np.ndarray) -> None:
    size = np.uint64(events[0].code)
    events[0].code -= 1
    time, code = events[size].time, events[size].code
    # The vacated row is the last child's sibling, so the choice of child needs no branch.
    events[size].time = np.inf
    hole, child = np.uint64(1), np.uint64(2)
    while child < size:
        child += np.uint64(events[child + np.uint64(1)].time < events[child].time)
        if events[child].time >= time:
            break
        events[hole] = events[child]
        hole, child = child, child + child
    events[hole].time, events[hole].code = time, code


@inlined
def _account(run: Replication, index: int, now: float) -> None:
    """Add the time since the station last changed to its areas."""
    station = run.stations[np.uint64(index)]
    elapsed = now - station.changed_at
    station.changed_at = now
    station.units += elapsed * station.count
    station.busy += elapsed * station.serving
    station.blocked += elapsed * station.stuck
    station.full += elapsed * (station.count == station.capacity)
    station.spare += elapsed * (station.count < station.servers)
    run.histogram[np.uint64(min(station.first_bin + station.count, station.last_bin))] += elapsed


@step
def _serve_next(run: Replication, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if station.serving + station.stuck < min(station.count, station.servers):
        station.serving += 1
        _schedule(run.events, now + station.service_time * service_multiple(run.streams, index, station.scv), index)


@step
def _await_arrival(run: Replication, index: int, now: float) -> None:
    gap = run.stations[np.uint64(index)].arrival_gap * exponential(run.streams, index, ARRIVALS)
    _schedule(run.events, now + gap, ~index)


@inlined
def _enter(run: Replication, index: int, now: float) -> None:
    _account(run, index, now)
    run.stations[np.uint64(index)].count += 1
    _serve_next(run, index, now)


@inlined
def _depart(run: Replication, index: int, now: float) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    station = run.stations[np.uint64(index)]
    while station.line_length:
        _serve_next(run, index, now)
        index = run.lines[station.line_start + station.line_head]
        station.line_head = station.line_head + 1 if station.line_head + 1 < station.line_size else 0
        station.line_length -= 1
        _account(run, index, now)
        station = run.stations[np.uint64(index)]
        station.stuck -= 1
    if station.arrival_gap > 0.0:
        station.count -= 1
    if station.awaits_room:
        station.awaits_room = False
        _await_arrival(run, index, now)
    _serve_next(run, index, now)


@inlined
def _arrive(run: Replication, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if station.count < station.capacity:
        _enter(run, index, now)
        _await_arrival(run, index, now)
    else:
        # Poisson arrivals have no memory, so the rest of those that would be lost need no events.
        station.awaits_room = True


@inlined
def _complete(model: Ordered, run: Replication, index: int, now: float) -> None:
    graph, station = model.graph, run.stations[np.uint64(index)]
    _account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    position, end = graph.successor_start[index], graph.successor_start[index + 1]
    if end - position > 1 or (end > position and model.leaving[index] > 0.0):
        draw, choice = uniform(run.streams, index, ROUTES), position
        for candidate in range(position, end):
            draw -= model.routing[np.uint64(graph.successor_arc[np.uint64(candidate)])]
            choice += draw >= 0.0
        position = choice if model.leaving[index] > 0.0 else min(choice, end - 1)
    if position == end:
        station.exits += 1.0
    else:
        target_index = graph.target[np.uint64(graph.successor_arc[np.uint64(position)])]
        target = run.stations[np.uint64(target_index)]
        if target.count == target.capacity:
            place = target.line_head + target.line_length
            run.lines[target.line_start + (place if place < target.line_size else place - target.line_size)] = index
            target.line_length += 1
            station.stuck += 1
            return
        _enter(run, target_index, now)
    _depart(run, index, now)


@kernel
def advance(model: Ordered, run: Replication, horizon: float, most_events: int) -> bool:
    """Run to the horizon and return True, or stop after `most_events` and return False."""
    events = run.events
    if events[0].time < 0.0:
        events[0].time = 0.0
        for index in range(len(run.stations)):
            for _ in range(run.stations[index].servers):
                _serve_next(run, index, events[0].time)
            if 0.0 < run.stations[index].arrival_gap < np.inf:
                _await_arrival(run, index, events[0].time)
    for _ in range(most_events):
        if events[0].code == 0 or events[1].time > horizon:
            for index in range(len(run.stations)):
                _account(run, index, horizon)
            return True
        now, code = events[1].time, events[1].code
        events[0].time = now
        _remove_first(events)
        if code < 0:
            _arrive(run, ~code, now)
        else:
            _complete(model, run, code, now)
    return False
