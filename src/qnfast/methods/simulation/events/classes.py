"""Where units have classes: their accounts by step, and their order in a queue.

A step is a class at a station. Its row follows the stations' rows, and has the same fields, so that it draws its own
times and routes as a station would. Each unit is in one state at one step, and adds the time to that when it moves.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, step
from ....kernels.streams import random_bits
from ..times import ROUTES
from .duty import off_shares
from .spans import note_span
from .state import ASIDE, BLOCKED, HELD, NOWHERE, PIECE, SERVED, SHARE_BITS, TAGS, WAITING, Run
from .units import Follower

_FEW_CHOICES = 8


@inlined
def pick(run: Run, row: int, first: int, last: int) -> int:
    """One of these arcs, by their reach, from the row's stream."""
    if last - first > 1:
        share = np.int64(random_bits(run.streams, row, ROUTES) >> np.uint64(64 - SHARE_BITS))
        while last - first > _FEW_CHOICES:
            middle = (first + last) >> 1
            first, last = (middle, last) if share >= run.arcs[np.uint64(middle - 1)].reach else (first, middle)
        chosen = first
        for arc in range(first, last - 1):
            chosen += share >= run.arcs[np.uint64(arc)].reach
        first = chosen
    run.arcs[np.uint64(first)].taken += 1.0
    return first


@hook("steps", otherwise=0)
@inlined
def drawn_class(run: Run, index: int) -> int:
    """Of a unit from the station's own arrivals or supply."""
    station = run.stations[np.uint64(index)]
    return run.arcs[np.uint64(pick(run, index, station.first_share, station.last_share))].target


@hook("steps", otherwise=0)
@inlined
def placed_class(run: Run, index: int) -> int:
    """Of a unit that a replication begins with."""
    station = run.stations[np.uint64(index)]
    return run.arcs[np.uint64(pick(run, index, station.first_change, station.last_change))].target


@hook("steps", otherwise=0)
@inlined
def step_at(run: Run, unit: int, index: int) -> int:
    """The row that the unit has at a station. It is never 0."""
    return run.steps.rows[np.uint64(run.units[np.uint64(unit)].kind), np.uint64(index)]


@hook("calendars")
@inlined
def _settle_off_duty(run: Run, unit: int, now: float) -> None:
    entry = run.units[np.uint64(unit)]
    row = run.stations[np.uint64(entry.step)]
    station = run.stations[np.uint64(row.home)]
    working, stuck = station.working_clock, station.stuck_clock
    if station.servers > station.on_duty:
        shares, elapsed = off_shares(run, row.home), now - station.changed_at
        working, stuck = working + shares[0] * elapsed, stuck + shares[1] * elapsed
    if entry.is_paused or working != entry.working_clock or stuck != entry.stuck_clock:
        off = now - entry.moved if entry.is_paused else working - entry.working_clock
        row.busy_off += off * (entry.state == SERVED)
        row.holding_off += off * (entry.state == HELD)
        row.blocked_off += (stuck - entry.stuck_clock) * (entry.state == BLOCKED or entry.state == ASIDE)
        entry.working_clock, entry.stuck_clock = working, stuck


@hook("calendars")
@inlined
def count_admitted(run: Run, index: int, row: int) -> None:
    """At a station, or with -1 by a change of class; and at its step, if it has one."""
    if index >= 0:
        run.stations[np.uint64(index)].admitted += 1.0
    if row:
        run.stations[np.uint64(row)].admitted += 1.0


@inlined
def settle(run: Run, unit: int, now: float) -> None:
    entry = run.units[np.uint64(unit)]
    _settle_off_duty(run, unit, now)
    run.steps.stays[np.uint64(entry.step), np.uint64(entry.state)] += now - entry.moved
    entry.moved = now


@hook("steps")
@inlined
def set_state(run: Run, unit: int, state: int, now: float) -> None:
    settle(run, unit, now)
    run.units[np.uint64(unit)].state = state


@hook("steps")
@inlined
def set_paused(run: Run, unit: int, is_paused: int, now: float) -> None:
    settle(run, unit, now)
    run.units[np.uint64(unit)].is_paused = is_paused


@hook("steps")
@inlined
def takes_class(run: Run, unit: int, kind: int, now: float) -> None:
    """A unit has come into the network."""
    entry = run.units[np.uint64(unit)]
    run.counters[TAGS] += 1
    entry.kind, entry.step, entry.since, entry.tag = kind, 0, now, run.counters[TAGS]


@inlined
def end_spell(run: Run, record: Follower, unit: int, now: float) -> None:
    """A unit stops being of its class."""
    entry = run.units[np.uint64(unit)]
    row = run.stations[np.uint64(entry.step)]
    row.spells += 1.0
    row.leads += now - entry.since
    note_span(run, record, 3 * len(run.stations) + 1 + row.kind, now - entry.since)
    entry.since = now


@hook("steps")
@inlined
def leaves_class(run: Run, record: Follower, unit: int, now: float) -> None:
    end_spell(run, record, unit, now)
    set_state(run, unit, NOWHERE, now)


@hook("steps")
@inlined
def leaves_step(run: Run, record: Follower, unit: int, now: float) -> None:
    entry = run.units[np.uint64(unit)]
    note_span(run, record, 2 * len(run.stations) + entry.step, now - entry.stepped)
    entry.stepped = now


@hook("steps")
@inlined
def comes_to(run: Run, record: Follower, index: int, unit: int, now: float) -> None:
    entry = run.units[np.uint64(unit)]
    if run.stations[np.uint64(index)].is_closed and entry.step:
        end_spell(run, record, unit, now)
    set_state(run, unit, WAITING, now)
    entry.step, entry.stepped = step_at(run, unit, index), now
    run.stations[np.uint64(entry.step)].held += now - entry.ready


@inlined
def rank_of(run: Run, unit: int) -> int:
    """Its class's place among the priorities, from 0."""
    return run.steps.ranks[np.uint64(run.units[np.uint64(unit)].kind)]


@hook("steps")
@inlined
def queues_by_rank(run: Run, index: int, unit: int) -> bool:
    """Behind the last unit that is at least as urgent."""
    station, rank, ahead = run.stations[np.uint64(index)], rank_of(run, unit), int64(0)
    level = rank if station.queue_first else -1
    while level >= 0 and not ahead:
        ahead, level = run.steps.tails[np.uint64(index), np.uint64(level)], level - 1
    run.steps.tails[np.uint64(index), np.uint64(rank)] = unit
    if ahead:
        run.units[np.uint64(unit)].next, run.units[np.uint64(ahead)].next = run.units[np.uint64(ahead)].next, unit
    else:
        run.units[np.uint64(unit)].next, station.queue_first = station.queue_first, unit
    return True


@hook("steps")
@inlined
def leaves_queue(run: Run, index: int, unit: int) -> None:
    rank = np.uint64(rank_of(run, unit))
    if run.steps.tails[np.uint64(index), rank] == unit:
        run.steps.tails[np.uint64(index), rank] = 0


@hook("steps")
@inlined
def note_waits(run: Run, record: Follower, unit: int, waited: float, since_ready: float) -> None:
    row = run.units[np.uint64(unit)].step
    run.stations[np.uint64(row)].waits += 1.0
    note_span(run, record, row, waited)
    note_span(run, record, len(run.stations) + row, since_ready)


@hook("steps", otherwise=0)
@inlined
def starts_service(run: Run, unit: int, now: float) -> int:
    """Returns its row."""
    set_state(run, unit, SERVED, now)
    return run.units[np.uint64(unit)].step


@hook("steps")
@inlined
def account_limits(run: Run, index: int, elapsed: float) -> None:
    """For the classes that find the station full sooner than others."""
    station = run.stations[np.uint64(index)]
    limited = station.next_limited
    while limited:
        row = run.stations[np.uint64(limited)]
        row.full += elapsed * (station.count >= row.capacity)
        limited = row.next_limited


@hook("steps")
@step
def tally_steps(run: Run, now: float) -> None:
    """From the times by state to the steps' areas."""
    for unit in range(1, len(run.units)):
        settle(run, unit, now)
    for index in range(run.steps.rows.shape[1], len(run.stations)):
        row, stays = run.stations[index], run.steps.stays
        row.queued, row.busy, row.holding = stays[index, WAITING], stays[index, SERVED], stays[index, HELD]
        row.blocked = stays[index, BLOCKED] + stays[index, ASIDE]
        row.units = row.queued + row.busy + row.holding + stays[index, BLOCKED] + stays[index, PIECE]
        for state in range(stays.shape[1]):
            stays[index, state] = 0.0
