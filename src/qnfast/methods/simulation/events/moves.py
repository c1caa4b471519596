"""What an arrival or a finished service does to a replication."""

import numpy as np

from ....kernels.jit import inlined, int64, stays_apart, step
from ....kernels.streams import exponential, poisson, random_bits, uniform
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
from .calendar import schedule
from .state import INSIDE, LOST_GAPS, ROUNDING, SHARE_BITS, UNIT_SHIFT, Run
from .units import Record, append, free_unit, note_time, take_unit


@inlined
def account(run: Run, index: int, now: float) -> None:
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
def tie_width(run: Run, now: float) -> float:
    return min(now * ROUNDING, run.widest_tie)


@inlined
def _time(run: Run, law: int, index: int, purpose: int) -> float:
    if law < 0:
        return exponential(run.streams, index, purpose)
    return draw_work(run.laws, law, run.streams, index, int64(purpose))


@step
def _repairs(run: Run, index: int, work: float) -> float:
    """Work resumes after each, so the failures in it are Poisson."""
    stays_apart()
    station, time = run.stations[np.uint64(index)], 0.0
    law = station.service_law
    failures = poisson(run.streams, index, int64(FAILURES), work * run.laws[law + FAILURES_PER_TIME])
    if failures > 0.0:
        time = draw_repairs(run.laws, law, run.streams, index, int64(FAILURES), failures)
    station.repair_luck += time - run.laws[law + FAILURES_PER_TIME] * run.laws[law + REPAIR]
    return time


@inlined
def start(run: Run, index: int, unit: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.serving += 1
    time = station.next_work
    station.work_luck += time - 1.0
    if station.service_law >= 0 and run.laws[station.service_law + FAILURES_PER_TIME] > 0.0:
        time += _repairs(run, index, time)
    schedule(run.events, now + station.service_time * time, index | unit << UNIT_SHIFT)
    station.next_work = _time(run, station.service_law, index, SERVICES)


@inlined
def _serve_next(run: Run, record: Record | None, index: int, now: float) -> None:
    station, unit = run.stations[np.uint64(index)], 0
    if station.serving + station.stuck < min(station.count, station.servers):
        if record is not None:
            unit = station.queue_first
            station.queue_first = run.units[unit].next
            note_time(record, index, now - run.units[unit].arrived)
            note_time(record, len(run.stations) + index, now - run.units[unit].ready)
        start(run, index, unit, now)


@inlined
def enqueue(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    """A unit has come into a station."""
    if record is not None:
        station = run.stations[np.uint64(index)]
        run.units[unit].arrived = now
        station.queue_first, station.queue_last = append(run.units, station.queue_first, station.queue_last, unit)
    elif unit:
        free_unit(run.units, unit)


@inlined
def admit(run: Run, record: Record | None, index: int, now: float) -> None:
    run.counters[INSIDE] += 1
    if record is not None:
        enqueue(run, record, index, take_unit(run.units, now), now)


@inlined
def dismiss(run: Run, record: Record | None, unit: int, now: float) -> None:
    run.counters[INSIDE] -= 1
    if record is not None:
        note_time(record, 2 * len(run.stations), now - run.units[unit].entered)
        free_unit(run.units, unit)


@inlined
def _await_arrival(run: Run, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.gap_luck += station.next_gap - 1.0
    station.gaps += 1.0
    schedule(run.events, now + station.arrival_gap * station.next_gap, ~index)
    station.next_gap = _time(run, station.arrival_law, index, ARRIVALS)


# Seldom-taken paths call these, which keeps the kernel small.
@step
def serve_next(run: Run, record: Record | None, index: int, now: float) -> None:
    stays_apart()
    _serve_next(run, record, index, now)


@step
def await_arrival(run: Run, index: int, now: float) -> None:
    stays_apart()
    _await_arrival(run, index, now)


@step
def count_lost(run: Run, index: int, now: float) -> None:
    """Arrivals at a full station need no events. One that is due just now may still find room."""
    stays_apart()
    station = run.stations[np.uint64(index)]
    if station.arrival_law >= 0 and station.arrival_due < now:
        span, tie = (now - station.arrival_due) / station.arrival_gap, tie_width(run, now) / station.arrival_gap
        lost, wait, draws = draw_within(run.laws, station.arrival_law, run.streams, index, int64(ARRIVALS), span, tie)
        station.lost += lost
        station.lost_gaps += draws
        station.arrival_due = now + wait * station.arrival_gap
        run.counters[LOST_GAPS] += draws


@step
def reopen(run: Run, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    station.awaits_room = False
    if station.arrival_law < 0:  # Poisson arrivals have no memory, and their losses follow from the time full
        await_arrival(run, index, now)
    else:
        count_lost(run, index, now)
        schedule(run.events, station.arrival_due, ~index)


@inlined
def _enter(run: Run, record: Record | None, index: int, now: float) -> None:
    account(run, index, now)
    run.stations[np.uint64(index)].count += 1
    _serve_next(run, record, index, now)


@inlined
def _depart(run: Run, record: Record | None, index: int, now: float) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    station = run.stations[np.uint64(index)]
    while station.line_first:
        unit = station.line_first
        station.line_first, upstream = run.units[np.uint64(unit)].next, run.units[np.uint64(unit)].station
        station.held += now - run.units[np.uint64(unit)].ready
        enqueue(run, record, index, unit, now)
        _serve_next(run, record, index, now)
        index = upstream
        account(run, index, now)
        station = run.stations[np.uint64(index)]
        station.stuck -= 1
    if station.supply:
        admit(run, record, index, now)
    else:
        station.count -= 1
    if station.awaits_room:
        reopen(run, index, now)
    _serve_next(run, record, index, now)


@inlined
def arrive(run: Run, record: Record | None, index: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if station.count < station.capacity:
        admit(run, record, index, now)
        _enter(run, record, index, now)
        _await_arrival(run, index, now)
    else:
        station.awaits_room, station.arrival_due = True, now


@step
def finds_ring(stations: np.ndarray, units: np.ndarray, index: int, target: int) -> bool:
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
def move_ring(run: Run, record: Record | None, index: int, target: int, unit: int, now: float) -> None:
    """Every station of the ring takes a unit and passes one on."""
    run.stations[index].rings += 1.0
    enqueue(run, record, target, unit, now)
    while target != index:
        station = run.stations[target]
        account(run, target, now)
        station.stuck -= 1
        serve_next(run, record, target, now)
        unit, target = station.awaiting_unit, ~station.awaited
        _leave_line(run.stations, run.units, target, unit)
        run.stations[target].held += now - run.units[unit].ready
        enqueue(run, record, target, unit, now)
    serve_next(run, record, index, now)


@step
def repeat(run: Run, record: Record | None, index: int, unit: int, now: float) -> None:
    if record is not None:
        note_time(record, index, 0.0)
        note_time(record, len(run.stations) + index, 0.0)
    start(run, index, unit, now)


@inlined
def _block(run: Run, index: int, target_index: int, unit: int) -> None:
    target = run.stations[np.uint64(target_index)]
    target.line_first, target.line_last = append(run.units, target.line_first, target.line_last, unit)
    run.units[np.uint64(unit)].station = index
    run.stations[np.uint64(index)].stuck += 1


@inlined
def choose_arc(run: Run, index: int) -> int:
    """The arc that was drawn ahead, or the station's last_arc if the unit leaves."""
    station = run.stations[np.uint64(index)]
    arc, share = station.next_arc, np.int64(random_bits(run.streams, index, ROUTES) >> np.uint64(64 - SHARE_BITS))
    choice = station.first_arc + (share >= station.first_reach) + (share >= station.second_reach)
    while station.first_arc + 2 <= choice < station.last_arc and share >= run.arcs[np.uint64(choice)].reach:
        choice += 1
    station.next_arc = choice
    return arc


@step
def draw_ahead(run: Run, index: int) -> None:
    station = run.stations[np.uint64(index)]
    station.next_work = _time(run, station.service_law, index, SERVICES)
    station.next_gap = _time(run, station.arrival_law, index, ARRIVALS)
    choose_arc(run, index)


@inlined
def complete(run: Run, record: Record | None, code: int, unit: int, now: float) -> None:
    is_last_try = code >= len(run.stations)
    index = run.arcs[np.uint64(code - len(run.stations))].source if is_last_try else code
    arc = code - len(run.stations) if is_last_try else choose_arc(run, index)
    station = run.stations[np.uint64(index)]
    target_index = run.arcs[np.uint64(arc)].target if arc < station.last_arc else index
    target = run.stations[np.uint64(target_index)]
    is_refused = target_index != index and target.count >= target.capacity
    if is_refused and target.drops and run.widest_tie > 0.0 and not is_last_try:
        # A departure comes before the arrival that needs its place: try again at the end of this instant, from the
        # last station to the first.
        turn = now + tie_width(run, now) * (1 + len(run.stations) - index)
        return schedule(run.events, turn, len(run.stations) + arc | unit << UNIT_SHIFT)
    account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    if arc == station.last_arc:
        station.exits += 1.0
        dismiss(run, record, unit, now)
    else:
        run.arcs[np.uint64(arc)].taken += 1.0
        if record is not None:
            run.units[unit].ready = now
        if target_index == index:
            return repeat(run, record, index, unit, now)
        if not is_refused:
            enqueue(run, record, target_index, unit, now)
            _enter(run, record, target_index, now)
        elif target.drops:
            target.dropped += 1.0
            dismiss(run, record, unit, now)
        elif target.in_loop and target.stuck and finds_ring(run.stations, run.units, index, target_index):
            return move_ring(run, record, index, target_index, unit, now)
        else:
            return _block(run, index, target_index, unit or take_unit(run.units, now))
    _depart(run, record, index, now)


@step
def first_arrival(run: Run, index: int, now: float) -> None:
    station = run.stations[index]
    if 0.0 < station.arrival_gap < np.inf:
        # Regular arrivals at two entries must not keep in step.
        phase = uniform(run.streams, index, ARRIVALS) if station.arrival_law >= 0 else 0.0
        await_arrival(run, index, now + phase * station.arrival_gap)


@step
def begin(run: Run, record: Record | None, now: float) -> None:
    for index in range(len(run.stations)):
        station = run.stations[index]
        draw_ahead(run, index)
        present = station.supply or station.count
        if record is None:
            run.counters[INSIDE] += present
        else:
            for _ in range(present):
                admit(run, record, index, now)
        servers = min(station.count, station.servers)
        for server in range(servers):
            # Servers with steady times would stay in step for long, as they do after an empty start.
            delay = 0.0 if station.supply else station.service_time * server / servers
            serve_next(run, record, index, now + delay)
        first_arrival(run, index, now)
