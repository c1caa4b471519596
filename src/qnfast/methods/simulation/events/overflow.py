"""Where a unit goes if its station is full for it: to the first of its overflow that has room.

A blocked unit stands in the line of the station that it was routed to. A station that frees a place looks along its
own line, and along those of the stations that overflow to it.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from .calendar import schedule
from .classes import drawn_class, pick, rank_of, step_at
from .population import lacks_pallet
from .state import ANY, Run
from .stations import await_arrival, enqueue, enter, new_unit, tie_width
from .units import Follower, leave_line


@inlined
def _has_room(run: Run, kind: int, index: int, leaving: int) -> bool:
    row = run.stations[np.uint64(run.steps.rows[np.uint64(kind), np.uint64(index)])]
    return run.stations[np.uint64(index)].count - leaving < row.capacity


@step
def _other_with_room(run: Run, index: int, source: int) -> tuple[int, int]:
    """For a unit of this step: the station, or -1; and the one that it may still wait for, or ANY of its list."""
    stays_apart()
    row = run.stations[np.uint64(index)]
    first, last, awaited = row.first_spill, row.last_spill, int64(ANY)
    if row.draws_spill:
        first = pick(run, index, first, last)
        last, awaited = first + 1, run.arcs[np.uint64(first)].target
    for arc in range(first, last):
        other = run.arcs[np.uint64(arc)].target
        if other >= 0 and other != source and _has_room(run, row.kind, other, int64(0)):
            row.overflowed += 1.0
            return other, awaited
    return -1, awaited


@hook("steps")
@inlined
def can_overflow(run: Run, index: int, unit: int) -> bool:
    row = run.stations[np.uint64(step_at(run, unit, index))]
    return row.first_spill < row.last_spill


@hook("steps", otherwise=-1)
@inlined
def overflow_of(run: Run, source: int, index: int, unit: int) -> int:
    """For a unit that finds this station full: another that has room, or -1."""
    other, run.units[np.uint64(unit)].awaited = _other_with_room(run, step_at(run, unit, index), source)
    return other


@inlined
def _would_take(run: Run, unit: int, routed_to: int, index: int) -> bool:
    entry, row = run.units[np.uint64(unit)], run.stations[np.uint64(step_at(run, unit, routed_to))]
    is_listed = False
    for arc in range(row.first_spill, row.last_spill):
        is_listed |= run.arcs[np.uint64(arc)].target == index
    return is_listed and entry.station != index and (entry.awaited == ANY or entry.awaited == index)


@inlined
def _first_blocked(run: Run, index: int) -> int:
    station, best, line = run.stations[np.uint64(index)], int64(0), int64(0)
    for arc in range(station.first_spill, station.last_spill):
        routed_to = run.arcs[np.uint64(arc)].target
        unit = run.stations[np.uint64(routed_to)].line_first
        while unit:
            entry = run.units[np.uint64(unit)]
            may_enter = _has_room(run, entry.kind, index, int64(1))
            if may_enter and (routed_to == index or _would_take(run, unit, routed_to, index)):
                lead = rank_of(run, best) - rank_of(run, unit)
                if not best or lead > 0 or (lead == 0 and entry.ready < run.units[np.uint64(best)].ready):
                    best, line = unit, routed_to
                if not rank_of(run, unit):  # none behind it can go first
                    break
            unit = entry.next
    if best:
        leave_line(run.stations, run.units, line, best)
        run.stations[np.uint64(step_at(run, best, line))].overflowed += line != index
    return best


@hook("steps", otherwise=0)
@inlined
def takes_blocked(run: Run, index: int) -> int:
    """As a unit leaves: the blocked one that gets its place, and is then in no line; or 0."""
    station = run.stations[np.uint64(index)]
    return _first_blocked(run, index) if station.line_first or station.last_spill - station.first_spill > 1 else 0


@hook("steps")
@inlined
def arrives_by_class(run: Run, record: Follower, index: int, now: float) -> bool:
    """From the stream of a station or of a step. Each lost arrival is an event, since it may overflow."""
    stream = run.stations[np.uint64(index)]
    home, is_last_try = stream.home, stream.retried > 0
    kind = stream.retried - 1 if is_last_try else stream.kind if index != home else drawn_class(run, home)
    row, has_pallet = run.steps.rows[np.uint64(kind), np.uint64(home)], not lacks_pallet(run, home)
    target = home if has_pallet and _has_room(run, kind, home, int64(0)) else -1
    if target < 0 and run.widest_tie > 0.0 and not is_last_try:
        # After every departure of this instant.
        stream.retried, stream.arrival_due = kind + 1, now
        schedule(run.events, now + tie_width(run, now) * (2 + len(run.stations)), ~index)
        return True
    if target < 0 and has_pallet and run.stations[np.uint64(row)].first_spill:
        target = _other_with_room(run, row, int64(-1))[0]
    if target >= 0:
        enqueue(run, record, target, new_unit(run, home, kind, now), now)
        enter(run, record, target, now)
    else:
        run.stations[np.uint64(row)].lost += 1.0
        stream.lost_gaps += 1.0
    stream.retried = 0
    await_arrival(run, index, stream.arrival_due if is_last_try else now)
    return True
