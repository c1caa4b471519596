"""What an arrival or a finished service does to a replication."""

import numpy as np

from ....kernels.jit import hook, inlined, step
from .accounts import account
from .assembly import takes_next_set
from .calendar import schedule
from .choices import chosen_arc, stays_on
from .classes import placed_class
from .duty import leaves_duty, servers_away
from .forks import may_drop_a_piece, split
from .freeing import leaves_a_fork, next_freed
from .overflow import arrives_by_class, can_overflow, overflow_of, takes_blocked
from .passing import drops, finds_no_room, send
from .pauses import resume
from .population import count_round, is_loading, lacks_pallet, refill
from .rings import finds_ring, move_ring
from .state import INSIDE, UNIT_SHIFT, Run, has_assembly, has_forks, has_steps
from .stations import (
    admit,
    await_arrival,
    choose_arc,
    dismiss,
    draw_ahead,
    end_stay,
    enqueue,
    enter,
    first_arrival,
    new_unit,
    reopen,
    repeat,
    serve_next,
    serve_next_apart,
    tie_width,
)
from .units import Record


@inlined
def _awaits_pallet(run: Run, index: int) -> bool:
    """Poisson arrivals are still drawn without one, since their other losses follow from the time full."""
    return lacks_pallet(run, index) and run.stations[np.uint64(index)].arrival_law >= 0


@inlined
def arrive(run: Run, record: Record | None, index: int, now: float) -> None:
    if arrives_by_class(run, record, index, now):
        return
    station = run.stations[np.uint64(index)]
    if station.count >= station.capacity or _awaits_pallet(run, index):
        station.awaits_room, station.arrival_due = True, now
        return
    if lacks_pallet(run, index):
        station.lost += 1.0
    else:
        admit(run, record, index, now)
        enter(run, record, index, now)
    await_arrival(run, index, now)


@inlined
def _depart(run: Run, record: Record | None, index: int, now: float) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    station = run.stations[np.uint64(index)]
    is_crowded = leaves_duty(run, index)
    while not is_loading(run, index):
        unit = takes_blocked(run, index) if has_steps(run) else 0 if is_crowded else station.line_first
        if not unit:
            break
        if not has_steps(run):
            station.line_first = run.units[np.uint64(unit)].next
        upstream = run.units[np.uint64(unit)].station
        station.held += now - run.units[np.uint64(unit)].ready
        end_stay(run, record, upstream, unit, now)
        enqueue(run, record, index, unit, now)
        serve_next(run, record, index, now)
        if leaves_a_fork(run, unit, now):
            return
        index = upstream
        account(run, index, now)
        station = run.stations[np.uint64(index)]
        station.stuck -= 1
        is_crowded = leaves_duty(run, index)
    if takes_next_set(run, record, index, now):
        return
    if (station.supply or is_loading(run, index)) and not is_crowded:
        admit(run, record, index, now)
    else:
        station.count -= 1
    if station.awaits_room and not _awaits_pallet(run, index):
        reopen(run, index, now)
    serve_next(run, record, index, now)


@inlined
def free_places(run: Run, record: Record | None, index: int, now: float) -> None:
    while index >= 0:
        _depart(run, record, index, now)
        index = next_freed(run, now)
    refill(run, record, now)


@inlined
def complete(run: Run, record: Record | None, code: int, unit: int, now: float) -> None:
    is_last_try = code >= len(run.stations)
    index = run.arcs[np.uint64(code - len(run.stations))].source if is_last_try else code
    if not is_last_try and stays_on(run, record, index, unit, now):
        return
    arc = (
        code - len(run.stations) if is_last_try else chosen_arc(run, unit) if has_steps(run) else choose_arc(run, index)
    )
    station = run.stations[np.uint64(index)]
    target_index = run.arcs[np.uint64(arc)].target if arc < station.last_arc else index
    target = run.stations[np.uint64(target_index)]
    is_refused = target_index != index and finds_no_room(run, arc, target_index, unit)
    is_dropped, may_overflow = (
        is_refused and drops(run, target_index, unit),
        is_refused and can_overflow(run, target_index, unit),
    )
    may_miss = is_dropped or may_overflow or (target_index != index and may_drop_a_piece(run, index, unit))
    if may_miss and run.widest_tie > 0.0 and not is_last_try:
        # A departure comes before the arrival that needs its place: try again at the end of this instant, from the
        # last station to the first.
        turn = now + tie_width(run, now) * (1 + len(run.stations) - index)
        return schedule(run.events, turn, len(run.stations) + arc | unit << UNIT_SHIFT)
    if may_overflow:
        other = overflow_of(run, index, target_index, unit)
        target_index, is_refused = (other, False) if other >= 0 else (target_index, True)
    account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    if arc == station.last_arc or target_index != index:
        resume(run, index, now)
    count_round(run, record, index, unit, now)
    if arc == station.last_arc:
        station.exits += 1.0
        end_stay(run, record, index, unit, now)
        dismiss(run, record, index, unit, now)
    else:
        run.arcs[np.uint64(arc)].taken += 1.0
        if record is not None:
            run.units[np.uint64(unit)].ready = now
        if target_index == index:
            return repeat(run, record, index, unit, now)
        if has_forks(run) and station.forks:
            split(run, record, index, unit, now)
            index = next_freed(run, now)
        elif (
            is_refused
            and not is_dropped
            and _may_ring(run, target)
            and finds_ring(run.stations, run.units, index, target_index)
        ):
            return move_ring(run, record, index, target_index, unit, now)
        elif send(run, record, index, arc, target_index, unit, is_refused, now):
            station.stuck += 1
            return
    free_places(run, record, index, now)


@inlined
def _may_ring(run: Run, target: np.void) -> bool:
    is_join = has_assembly(run) and target["assembles"] != 0
    return target["in_loop"] != 0 and target["stuck"] > 0 and not is_join


@hook("calendars", otherwise=-1)
@inlined
def _given_class(run: Run, index: int, position: int) -> int:
    first = run.stations[np.uint64(index)].first_placed
    return run.calendars.placed[first + position] if first >= 0 else -1


@hook("calendars")
@inlined
def _forget_admissions(run: Run) -> None:
    """The first units are no arrivals."""
    for index in range(len(run.stations)):
        run.stations[index].admitted = 0.0


@step
def begin(run: Run, record: Record | None, now: float) -> None:
    for index in range(len(run.stations)):
        draw_ahead(run, index)
    for index in range(len(run.stations)):
        station = run.stations[index]
        present = station.supply - servers_away(run, index) if station.supply else station.count
        if record is None:
            run.counters[INSIDE] += present
        else:
            for position in range(present):
                kind = _given_class(run, index, position)
                kind = placed_class(run, index) if kind < 0 else kind
                enqueue(run, record, index, new_unit(run, index, kind, now), now)
        for _ in range(min(station.count, station.servers)):
            serve_next_apart(run, record, index, now)
        first_arrival(run, index, now)
    refill(run, record, now)
    _forget_admissions(run)
