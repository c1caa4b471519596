"""Assembly and forks where units have classes: which pieces join, and whose server a fork's pieces block.

A piece has the `tag` of the unit that it came from. A spare entry of the pool stands for a forked unit while any of its
pieces is blocked, and one for each set of the same unit's pieces while that waits for a server.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from .classes import end_spell, leaves_queue, leaves_step, queues_by_rank, rank_of, set_state
from .state import ASIDE, NOWHERE, Run
from .units import Follower, free_unit, take_unit


@inlined
def _stand_in(run: Run, unit: int, now: float) -> int:
    ticket = take_unit(run.units, now)
    entry, original = run.units[np.uint64(ticket)], run.units[np.uint64(unit)]
    entry.kind, entry.step, entry.tag, entry.moved = original.kind, original.step, original.tag, now
    entry.since, entry.stepped = original.since, original.stepped
    return ticket


@hook("steps")
@inlined
def opens_family(run: Run, index: int, unit: int, now: float) -> None:
    """Until `leaves_family`, the splitting itself counts as one of its blocked pieces."""
    ticket = _stand_in(run, unit, now)
    run.units[np.uint64(ticket)].state, run.units[np.uint64(ticket)].family = ASIDE, 1
    run.stations[np.uint64(index)].families += 1
    run.units[np.uint64(unit)].family = ticket


@hook("steps", otherwise=0)
@inlined
def family_of(run: Run, unit: int) -> int:
    return run.units[np.uint64(unit)].family


@hook("steps")
@inlined
def copies_class(run: Run, ticket: int, unit: int, now: float) -> None:
    entry, whole = run.units[np.uint64(unit)], run.units[np.uint64(ticket)]
    entry.kind, entry.step, entry.tag, entry.family = whole.kind, whole.step, whole.tag, ticket
    entry.moved, entry.since, entry.stepped = now, whole.since, whole.stepped


@hook("steps")
@inlined
def leaves_family(run: Run, index: int, ticket: int, now: float) -> None:
    run.units[np.uint64(ticket)].family -= 1
    if not run.units[np.uint64(ticket)].family:
        set_state(run, ticket, NOWHERE, now)
        free_unit(run.units, ticket)
        run.stations[np.uint64(index)].families -= 1


@hook("steps", otherwise=0)
@inlined
def families_at(run: Run, index: int) -> int:
    return run.stations[np.uint64(index)].families


@inlined
def _tagged(run: Run, first: int, tag: int) -> int:
    while first and run.units[np.uint64(first)].tag != tag:
        first = run.units[np.uint64(first)].next
    return first


@hook("steps")
@step
def match(run: Run, index: int, unit: int, now: float) -> None:
    """If this piece completes a set, that queues for a server. Its tags turn negative, not to be matched twice."""
    stays_apart()
    station, tag = run.stations[np.uint64(index)], run.units[np.uint64(unit)].tag
    if not station.joins_same or station.missing:
        return
    for is_complete in range(2):
        arc = station.first_input
        while arc >= 0:
            buffer = run.arcs[np.uint64(arc)]
            piece, arc = unit if buffer.last == unit else _tagged(run, buffer.first, tag), buffer.next_input
            if not piece:
                return
            run.units[np.uint64(piece)].tag = -tag if is_complete else tag
    queues_by_rank(run, index, _stand_in(run, unit, now))


@hook("steps")
@inlined
def lacks_set(run: Run, index: int) -> bool:
    station = run.stations[np.uint64(index)]
    return station.joins_same != 0 and not station.queue_first


@step
def _move_ahead(run: Run, arc: int, ahead: int, stop: int, tag: int) -> int:
    """Of an input's pieces after `ahead` and before `stop`, the tagged or else the most urgent one comes first."""
    stays_apart()
    buffer = run.arcs[np.uint64(arc)]
    first = best = unit = run.units[np.uint64(ahead)].next if ahead else buffer.first
    before_best = ahead
    while run.units[np.uint64(best)].tag != tag if tag else rank_of(run, best) > 0:
        before, unit = unit, run.units[np.uint64(unit)].next
        if unit == stop:
            break
        if tag or rank_of(run, unit) < rank_of(run, best):
            before_best, best = before, unit
    if best != first:
        run.units[np.uint64(before_best)].next = run.units[np.uint64(best)].next
        run.units[np.uint64(best)].next = first
        buffer.last = before_best if buffer.last == best else buffer.last
        if ahead:
            run.units[np.uint64(ahead)].next = best
        else:
            buffer.first = best
    return best


@hook("steps")
@step
def line_up(run: Run, index: int) -> None:
    """Put first in each input the piece that is to be assembled, and first of its blocked ones that to be let in."""
    stays_apart()
    station, tag = run.stations[np.uint64(index)], int64(0)
    if station.joins_same:
        ticket = station.queue_first
        tag, station.queue_first = run.units[np.uint64(ticket)].tag, run.units[np.uint64(ticket)].next
        leaves_queue(run, index, ticket)
        free_unit(run.units, ticket)
    arc = station.first_input
    while arc >= 0:
        buffer, ahead = run.arcs[np.uint64(arc)], int64(0)
        if buffer.first != buffer.first_blocked:
            ahead = _move_ahead(run, arc, ahead, buffer.first_blocked, tag)
        if buffer.first_blocked:
            while ahead and run.units[np.uint64(ahead)].next != buffer.first_blocked:
                ahead = run.units[np.uint64(ahead)].next
            buffer.first_blocked = _move_ahead(run, arc, ahead, int64(0), int64(0))
        run.units[np.uint64(buffer.first)].tag = abs(run.units[np.uint64(buffer.first)].tag)
        arc = buffer.next_input


@hook("steps")
@step
def merges_class(run: Run, record: Follower, whole: int, unit: int, now: float) -> None:
    """The whole is of its most urgent piece's class; among equals, of the first input's."""
    stays_apart()
    entry, piece = run.units[np.uint64(whole)], run.units[np.uint64(unit)]
    set_state(run, unit, NOWHERE, now)
    if piece.kind == entry.kind:
        entry.since, entry.stepped = min(entry.since, piece.since), min(entry.stepped, piece.stepped)
        run.stations[np.uint64(entry.step)].waits -= 1.0  # the pieces' waits add up to the unit's, as the station's do
        return
    ended = whole if rank_of(run, unit) < rank_of(run, whole) else unit
    run.stations[np.uint64(run.units[np.uint64(ended)].step)].visits += 1.0
    leaves_step(run, record, ended, now)
    end_spell(run, record, ended, now)
    if ended == whole:
        set_state(run, whole, NOWHERE, now)
        entry.kind, entry.step, entry.since, entry.stepped = piece.kind, piece.step, piece.since, piece.stepped
