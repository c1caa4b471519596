"""The event loop of one replication, which can stop at any time and go on later."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, int64, kernel, step
from ...kernels.streams import exponential, uniform
from ...model.graph import Floats, Integers
from .calendar import remove_first, schedule
from .times import ARRIVALS, ROUTES, SERVICES, draw
from .units import Record, append, free_unit, note_time, take_unit

# The areas are integrals over time, or counts, since the last tally.
AREAS = ("units", "busy", "blocked", "full", "spare", "services", "exits", "lost", "dropped", "rings")
_TIMES = "changed_at service_time arrival_gap leaving"
_STATE = "count serving stuck awaits_room line_first line_last queue_first queue_last awaited awaiting_unit frontier"
# A law of -1 is the plain exponential. `supply` is what a saturated station starts with.
_LAYOUT = "capacity servers is_delay service_law arrival_law drops in_loop supply first_arc last_arc first_bin last_bin"
STATION = np.dtype(
    [(name, np.float64) for name in (*AREAS, *_TIMES.split())]
    + [(name, np.int64) for name in (*_STATE.split(), *_LAYOUT.split())]
)
ARC = np.dtype([("routing", np.float64), ("target", np.int64)])
# An arrival at station j has the code ~j. A completion has j, and its unit in the upper half.
_UNIT_SHIFT = 32
INSIDE, ROOM = range(2)


class Replication(NamedTuple):
    stations: np.ndarray
    events: np.ndarray
    units: np.ndarray
    histogram: Floats
    streams: np.ndarray
    laws: Floats
    population: Integers  # the units that have come in and not left, and the most that the arrays can hold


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
    station.spare += elapsed * (station.stuck == 0 if station.is_delay else station.count < station.servers)
    run.histogram[np.uint64(min(station.first_bin + station.count, station.last_bin))] += elapsed


@inlined
def _time(run: Replication, law: int, index: int, purpose: int) -> float:
    if law < 0:
        return exponential(run.streams, index, purpose)
    return draw(run.laws, law, run.streams, index, int64(purpose))


@inlined
def _start(run: Replication, index: int, unit: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.serving += 1
    finish = now + station.service_time * _time(run, station.service_law, index, SERVICES)
    schedule(run.events, finish, index | unit << _UNIT_SHIFT)


@step
def _serve_next(run: Replication, record: Record | None, index: int, now: float) -> None:
    station, unit = run.stations[np.uint64(index)], 0
    if station.serving + station.stuck < min(station.count, station.servers):
        if record is not None:
            unit = station.queue_first
            station.queue_first = run.units[unit].next
            note_time(record, index, now - run.units[unit].arrived)
        _start(run, index, unit, now)


@inlined
def _queue(run: Replication, record: Record | None, index: int, unit: int, now: float) -> None:
    """A unit has come into a station."""
    if record is not None:
        station = run.stations[np.uint64(index)]
        run.units[unit].arrived = now
        station.queue_first, station.queue_last = append(run.units, station.queue_first, station.queue_last, unit)
    elif unit:
        free_unit(run.units, unit)


@inlined
def _admit(run: Replication, record: Record | None, index: int, now: float) -> None:
    run.population[INSIDE] += 1
    if record is not None:
        _queue(run, record, index, take_unit(run.units, now), now)


@inlined
def _dismiss(run: Replication, record: Record | None, unit: int, now: float) -> None:
    run.population[INSIDE] -= 1
    if record is not None:
        note_time(record, len(run.stations), now - run.units[unit].entered)
        free_unit(run.units, unit)


@step
def _await_arrival(run: Replication, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    schedule(run.events, now + station.arrival_gap * _time(run, station.arrival_law, index, ARRIVALS), ~index)


@inlined
def _enter(run: Replication, record: Record | None, index: int, now: float) -> None:
    _account(run, index, now)
    run.stations[np.uint64(index)].count += 1
    _serve_next(run, record, index, now)


@inlined
def _depart(run: Replication, record: Record | None, index: int, now: float) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    station = run.stations[np.uint64(index)]
    while station.line_first:
        unit = station.line_first
        station.line_first, upstream = run.units[np.uint64(unit)].next, run.units[np.uint64(unit)].station
        _queue(run, record, index, unit, now)
        _serve_next(run, record, index, now)
        index = upstream
        _account(run, index, now)
        station = run.stations[np.uint64(index)]
        station.stuck -= 1
    if station.supply:
        _admit(run, record, index, now)
    else:
        station.count -= 1
    if station.awaits_room:
        station.awaits_room = False
        _await_arrival(run, index, now)
    _serve_next(run, record, index, now)


@inlined
def _arrive(run: Replication, record: Record | None, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if station.count < station.capacity:
        _admit(run, record, index, now)
        _enter(run, record, index, now)
    elif station.arrival_law < 0:
        # Poisson arrivals have no memory, so the rest of those that would be lost need no events.
        station.awaits_room = True
        return
    else:
        station.lost += 1.0
    _await_arrival(run, index, now)


@step
def _finds_ring(stations: np.ndarray, units: np.ndarray, index: int, target: int) -> bool:
    """Search breadth first back along the lines, for the shortest ring and its longest-blocked units.

    Each station on the way notes its unit and the station that this awaits.
    """
    stations[index].awaited, stations[0].frontier, visited, found = index, index, 0, 1
    while visited < found and stations[target].awaited < 0:
        here = stations[visited].frontier
        unit, visited = stations[here].line_first, visited + 1
        while unit:
            upstream = stations[units[unit].station]
            if upstream.awaited < 0:
                upstream.awaited, upstream.awaiting_unit, stations[found].frontier = here, unit, units[unit].station
                found += 1
            unit = units[unit].next
    closes = stations[target].awaited >= 0
    for position in range(found):
        station = stations[stations[position].frontier]
        station.awaited = ~station.awaited  # negative again, and still readable
    return closes


@step
def _leave_line(stations: np.ndarray, units: np.ndarray, index: int, unit: int) -> None:
    station, ahead = stations[index], stations[index].line_first
    if ahead == unit:
        station.line_first = units[unit].next
        return
    while units[ahead].next != unit:
        ahead = units[ahead].next
    units[ahead].next = units[unit].next
    if station.line_last == unit:
        station.line_last = ahead


@step
def _move_ring(run: Replication, record: Record | None, index: int, target: int, unit: int, now: float) -> None:
    """Every station of the ring takes a unit and passes one on."""
    run.stations[index].rings += 1.0
    _queue(run, record, target, unit, now)
    while target != index:
        station = run.stations[target]
        _account(run, target, now)
        station.stuck -= 1
        _serve_next(run, record, target, now)
        unit, target = station.awaiting_unit, ~station.awaited
        _leave_line(run.stations, run.units, target, unit)
        _queue(run, record, target, unit, now)
    _serve_next(run, record, index, now)


@step
def _repeat(run: Replication, record: Record | None, index: int, unit: int, now: float) -> None:
    if record is not None:
        note_time(record, index, 0.0)
    _start(run, index, unit, now)


@inlined
def _block(run: Replication, index: int, target_index: int, unit: int) -> None:
    target = run.stations[np.uint64(target_index)]
    target.line_first, target.line_last = append(run.units, target.line_first, target.line_last, unit)
    run.units[np.uint64(unit)].station = index
    run.stations[np.uint64(index)].stuck += 1


@inlined
def _choose_arc(run: Replication, arcs: np.ndarray, index: int) -> int:
    """The station's last_arc, if the unit leaves."""
    station = run.stations[np.uint64(index)]
    first, end = station.first_arc, station.last_arc
    if end - first > 1 or (end > first and station.leaving > 0.0):
        share, choice = uniform(run.streams, index, ROUTES), first
        for candidate in range(first, end):
            share -= arcs[np.uint64(candidate)].routing
            choice += share >= 0.0
        return choice if station.leaving > 0.0 else min(choice, end - 1)
    return first


@inlined
def _complete(run: Replication, arcs: np.ndarray, record: Record | None, index: int, unit: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    _account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    arc = _choose_arc(run, arcs, index)
    if arc == station.last_arc:
        station.exits += 1.0
        _dismiss(run, record, unit, now)
    else:
        target_index = arcs[np.uint64(arc)].target
        target = run.stations[np.uint64(target_index)]
        if target_index == index:
            return _repeat(run, record, index, unit, now)
        if target.count < target.capacity:
            _queue(run, record, target_index, unit, now)
            _enter(run, record, target_index, now)
        elif target.drops:
            target.dropped += 1.0
            _dismiss(run, record, unit, now)
        elif target.in_loop and target.stuck and _finds_ring(run.stations, run.units, index, target_index):
            return _move_ring(run, record, index, target_index, unit, now)
        else:
            return _block(run, index, target_index, unit or take_unit(run.units, now))
    _depart(run, record, index, now)


@step
def _begin(run: Replication, record: Record | None, now: float) -> None:
    for index in range(len(run.stations)):
        station = run.stations[index]
        for _ in range(station.supply):
            _admit(run, record, index, now)
        for _ in range(station.count):
            _serve_next(run, record, index, now)
        if 0.0 < station.arrival_gap < np.inf:
            # Regular arrivals at two entries must not keep in step.
            phase = uniform(run.streams, index, ARRIVALS) if station.arrival_law >= 0 else 0.0
            _await_arrival(run, index, now + phase * station.arrival_gap)


@kernel
def advance(run: Replication, arcs: np.ndarray, record: Record | None, horizon: float, most_events: int) -> int:
    """Run to the horizon and return -1; or return the events done, at `most_events` or for lack of room."""
    events = run.events
    if events[0].time < 0.0:
        events[0].time = 0.0
        _begin(run, record, events[0].time)
    for done in range(most_events):
        if events[0].code == 0 or events[1].time > horizon:
            for index in range(len(run.stations)):
                _account(run, index, horizon)
            return -1
        if run.population[INSIDE] >= run.population[ROOM]:
            return done
        now, code = events[1].time, events[1].code
        events[0].time = now
        remove_first(events)
        if code < 0:
            _arrive(run, record, ~code, now)
        else:
            _complete(run, arcs, record, code & (1 << _UNIT_SHIFT) - 1, code >> _UNIT_SHIFT, now)
    return most_events
