"""The event loop of one replication, which can stop at any time and go on later."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, kernel, step
from ....kernels.streams import exponential, poisson, uniform
from ....model.graph import Floats, Integers
from ..times import (
    ARRIVALS,
    FAILURES,
    FAILURES_PER_TIME,
    REPAIR,
    ROUTES,
    SERVICES,
    draw_repairs,
    draw_within,
    draw_work,
)
from .calendar import remove_first, schedule
from .units import Record, append, free_unit, note_time, take_unit

# The areas are integrals over time, or counts, since the last tally.
AREAS = ("units", "busy", "blocked", "full", "spare", "services", "exits", "lost", "dropped", "rings", "held")
# The draws less their means, which are the controls; the gaps drawn for arrivals, and those drawn for lost ones.
DRAWS = ("work_luck", "repair_luck", "gap_luck", "gaps", "lost_gaps")
_TALLIED = len(AREAS) + len(DRAWS)
_TIMES = "changed_at service_time arrival_gap leaving arrival_due"
_STATE = "count serving stuck awaits_room line_first line_last queue_first queue_last awaited awaiting_unit frontier"
# A law of -1 is the plain exponential. `supply` is what a saturated station starts with.
_LAYOUT = "capacity servers is_delay service_law arrival_law drops in_loop supply first_arc last_arc first_bin last_bin"
STATION = np.dtype(
    [(name, np.float64) for name in (*AREAS, *DRAWS, *_TIMES.split())]
    + [(name, np.int64) for name in (*_STATE.split(), *_LAYOUT.split())]
)
ARC = np.dtype([("routing", np.float64), ("taken", np.float64), ("source", np.int64), ("target", np.int64)])
# An arrival at station j has the code ~j. A completion has j, and its unit in the upper half. A unit that is about to
# be dropped has the number of stations plus its arc.
_UNIT_SHIFT = 32
# The units that have come in and not left, the most that the arrays can hold, the batch under way, and the draws for
# lost arrivals in this call.
COUNTERS = INSIDE, ROOM, BATCH, _LOST_GAPS = range(4)
_ROUNDING = 2.0**-43  # of the clock: what sums of fixed times can differ by, and still be one instant


class Replication(NamedTuple):
    stations: np.ndarray
    arcs: np.ndarray
    events: np.ndarray
    units: np.ndarray
    histogram: Floats
    streams: np.ndarray
    laws: Floats
    counters: Integers
    widest_tie: float  # 0 where no times can tie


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
def _tie(run: Replication, now: float) -> float:
    return min(now * _ROUNDING, run.widest_tie)


@inlined
def _time(run: Replication, law: int, index: int, purpose: int) -> float:
    if law < 0:
        return exponential(run.streams, index, purpose)
    return draw_work(run.laws, law, run.streams, index, int64(purpose))


@step
def _repairs(run: Replication, index: int, work: float) -> float:
    """Work resumes after each, so the failures in it are Poisson."""
    station, time = run.stations[np.uint64(index)], 0.0
    law = station.service_law
    failures = poisson(run.streams, index, int64(FAILURES), work * run.laws[law + FAILURES_PER_TIME])
    if failures > 0.0:
        time = draw_repairs(run.laws, law, run.streams, index, int64(FAILURES), failures)
    station.repair_luck += time - run.laws[law + FAILURES_PER_TIME] * run.laws[law + REPAIR]
    return time


@inlined
def _start(run: Replication, index: int, unit: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.serving += 1
    time = _time(run, station.service_law, index, SERVICES)
    station.work_luck += time - 1.0
    if station.service_law >= 0 and run.laws[station.service_law + FAILURES_PER_TIME] > 0.0:
        time += _repairs(run, index, time)
    schedule(run.events, now + station.service_time * time, index | unit << _UNIT_SHIFT)


@step
def _serve_next(run: Replication, record: Record | None, index: int, now: float) -> None:
    station, unit = run.stations[np.uint64(index)], 0
    if station.serving + station.stuck < min(station.count, station.servers):
        if record is not None:
            unit = station.queue_first
            station.queue_first = run.units[unit].next
            note_time(record, index, now - run.units[unit].arrived)
            note_time(record, len(run.stations) + index, now - run.units[unit].ready)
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
    run.counters[INSIDE] += 1
    if record is not None:
        _queue(run, record, index, take_unit(run.units, now), now)


@inlined
def _dismiss(run: Replication, record: Record | None, unit: int, now: float) -> None:
    run.counters[INSIDE] -= 1
    if record is not None:
        note_time(record, 2 * len(run.stations), now - run.units[unit].entered)
        free_unit(run.units, unit)


@step
def _await_arrival(run: Replication, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    gap = _time(run, station.arrival_law, index, ARRIVALS)
    station.gap_luck += gap - 1.0
    station.gaps += 1.0
    schedule(run.events, now + station.arrival_gap * gap, ~index)


@step
def _count_lost(run: Replication, index: int, now: float) -> None:
    """Arrivals at a full station need no events. One that is due just now may still find room."""
    station = run.stations[np.uint64(index)]
    if station.arrival_law >= 0 and station.arrival_due < now:
        span, tie = (now - station.arrival_due) / station.arrival_gap, _tie(run, now) / station.arrival_gap
        lost, wait, draws = draw_within(run.laws, station.arrival_law, run.streams, index, int64(ARRIVALS), span, tie)
        station.lost += lost
        station.lost_gaps += draws
        station.arrival_due = now + wait * station.arrival_gap
        run.counters[_LOST_GAPS] += draws


@step
def _reopen(run: Replication, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.awaits_room = False
    if station.arrival_law < 0:  # Poisson arrivals have no memory, and their losses follow from the time full
        _await_arrival(run, index, now)
    else:
        _count_lost(run, index, now)
        schedule(run.events, station.arrival_due, ~index)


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
        station.held += now - run.units[np.uint64(unit)].ready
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
        _reopen(run, index, now)
    _serve_next(run, record, index, now)


@inlined
def _arrive(run: Replication, record: Record | None, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if station.count < station.capacity:
        _admit(run, record, index, now)
        _enter(run, record, index, now)
        _await_arrival(run, index, now)
    else:
        station.awaits_room, station.arrival_due = True, now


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
        run.stations[target].held += now - run.units[unit].ready
        _queue(run, record, target, unit, now)
    _serve_next(run, record, index, now)


@step
def _repeat(run: Replication, record: Record | None, index: int, unit: int, now: float) -> None:
    if record is not None:
        note_time(record, index, 0.0)
        note_time(record, len(run.stations) + index, 0.0)
    _start(run, index, unit, now)


@inlined
def _block(run: Replication, index: int, target_index: int, unit: int) -> None:
    target = run.stations[np.uint64(target_index)]
    target.line_first, target.line_last = append(run.units, target.line_first, target.line_last, unit)
    run.units[np.uint64(unit)].station = index
    run.stations[np.uint64(index)].stuck += 1


@inlined
def _choose_arc(run: Replication, index: int) -> int:
    """The station's last_arc, if the unit leaves."""
    station = run.stations[np.uint64(index)]
    first, end = station.first_arc, station.last_arc
    if end - first > 1 or (end > first and station.leaving > 0.0):
        share, choice = uniform(run.streams, index, ROUTES), first
        for candidate in range(first, end):
            share -= run.arcs[np.uint64(candidate)].routing
            choice += share >= 0.0
        return choice if station.leaving > 0.0 else min(choice, end - 1)
    return first


@inlined
def _complete(run: Replication, record: Record | None, code: int, unit: int, now: float) -> None:
    is_last_try = code >= len(run.stations)
    index = run.arcs[np.uint64(code - len(run.stations))].source if is_last_try else code
    arc = code - len(run.stations) if is_last_try else _choose_arc(run, index)
    station = run.stations[np.uint64(index)]
    target_index = run.arcs[np.uint64(arc)].target if arc < station.last_arc else index
    target = run.stations[np.uint64(target_index)]
    is_refused = target_index != index and target.count >= target.capacity
    if is_refused and target.drops and run.widest_tie > 0.0 and not is_last_try:
        # A departure comes before the arrival that needs its place: try again at the end of this instant, from the
        # last station to the first.
        turn = now + _tie(run, now) * (1 + len(run.stations) - index)
        return schedule(run.events, turn, len(run.stations) + arc | unit << _UNIT_SHIFT)
    _account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    if arc == station.last_arc:
        station.exits += 1.0
        _dismiss(run, record, unit, now)
    else:
        run.arcs[np.uint64(arc)].taken += 1.0
        if record is not None:
            run.units[unit].ready = now
        if target_index == index:
            return _repeat(run, record, index, unit, now)
        if not is_refused:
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
        present = station.supply or station.count
        if record is None:
            run.counters[INSIDE] += present
        else:
            for _ in range(present):
                _admit(run, record, index, now)
        servers = min(station.count, station.servers)
        for server in range(servers):
            # Servers with steady times would stay in step for long, as they do after an empty start.
            delay = 0.0 if station.supply else station.service_time * server / servers
            _serve_next(run, record, index, now + delay)
        if 0.0 < station.arrival_gap < np.inf:
            # Regular arrivals at two entries must not keep in step.
            phase = uniform(run.streams, index, ARRIVALS) if station.arrival_law >= 0 else 0.0
            _await_arrival(run, index, now + phase * station.arrival_gap)


@step
def _tally(run: Replication, now: float, fields: Floats, tallied: Floats, taken: Floats) -> None:
    """`fields` are the stations as plain numbers."""
    run.events[0].time = now
    for index in range(len(run.stations)):
        _account(run, index, now)
        if run.stations[index].awaits_room:
            _count_lost(run, index, now)
        for field in range(_TALLIED):
            tallied[index, field], fields[index, field] = fields[index, field], 0.0
    for arc in range(len(run.arcs)):
        taken[arc], run.arcs[arc].taken = run.arcs[arc].taken, 0.0


@kernel
def advance(
    run: Replication, record: Record | None, ends: Floats, fields: Floats, tallied: Floats, taken: Floats, most: int
) -> int:
    """Run through the batches and return -1; or return the events done, at about `most` or for lack of room."""
    events, counters = run.events, run.counters
    if events[0].time < 0.0:
        events[0].time = 0.0
        _begin(run, record, events[0].time)
    done, counters[_LOST_GAPS] = 0, 0
    while counters[BATCH] < len(ends):
        horizon = ends[counters[BATCH]]
        while events[0].code > 0 and events[1].time <= horizon:
            if counters[INSIDE] >= counters[ROOM] or done + counters[_LOST_GAPS] >= most:
                return done + counters[_LOST_GAPS]
            now, code = events[1].time, events[1].code
            place = code & (1 << _UNIT_SHIFT) - 1
            if run.widest_tie > 0.0 and (now - events[0].time <= _tie(run, now) or code >= 0 and place >= len(fields)):
                now = events[0].time
            events[0].time, done = now, done + 1
            remove_first(events)
            if code < 0:
                _arrive(run, record, ~code, now)
            else:
                _complete(run, record, place, code >> _UNIT_SHIFT, now)
        _tally(run, horizon, fields, tallied[counters[BATCH]], taken[counters[BATCH]])
        counters[BATCH] += 1
    counters[BATCH] = 0
    return -1
