"""The moves of a network with assembly, forks or a population. Every unit has an entry in the pool.

One start of an assembly can free several servers upstream, so freed servers wait on a stack for their turn. Each
counts as blocked until then.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, step
from ....model.graph import Floats, Integers
from . import moves
from .calendar import schedule
from .state import INSIDE, PALLETS, STACKED, UNIT_SHIFT
from .units import Record, append, free_unit, note_time, take_unit

# `freed` servers are on the stack. `extra` pieces are blocked at a fork, beyond one for each server. The inputs of a
# station that assembles are a slice of `inputs`. No service starts before it `opens_at`.
_JOINT = "assembles forks is_limited is_closed first_input last_input freed extra"
JOINT = np.dtype([("opens_at", np.float64)] + [(name, np.int64) for name in _JOINT.split()])
# Of each arc: the list of an input's pieces, whose `length` counts the blocked ones; and the pieces that a fork holds.
QUEUE = np.dtype([(name, np.int64) for name in ("places", "length", "first", "last", "first_blocked", "blocked")])
NO_LIMIT = 2**62


class PieceReplication(NamedTuple):
    stations: np.ndarray
    arcs: np.ndarray
    events: np.ndarray
    units: np.ndarray
    histogram: Floats
    streams: np.ndarray
    laws: Floats
    counters: Integers
    widest_tie: float
    joints: np.ndarray
    queues: np.ndarray
    inputs: Integers
    stack: Integers
    limited: int  # the station with the population, or -1


@step
def account(run: PieceReplication, index: int, now: float) -> None:
    station, joint = run.stations[index], run.joints[index]
    elapsed, spare = now - station.changed_at, station.spare
    moves.account(run, index, now)
    station.pieces += elapsed * joint.extra
    if joint.assembles and not station.is_delay:
        is_growing = False
        for position in range(joint.first_input, joint.last_input):
            queue = run.queues[run.inputs[position]]
            is_growing |= queue.places == NO_LIMIT and queue.length > 0
        station.spare = spare + elapsed * (not is_growing)


@step
def _serve_next(run: PieceReplication, record: Record, index: int, now: float) -> None:
    moves.serve_next(run, record, index, max(now, run.joints[index].opens_at))


@step
def _admit(run: PieceReplication, record: Record, index: int, now: float) -> None:
    unit = take_unit(run.units, now)
    run.units[unit].pallet = run.joints[index].is_limited
    run.counters[INSIDE] += 1
    run.counters[PALLETS] -= run.joints[index].is_limited
    moves.enqueue(run, record, index, unit, now)


@step
def _refill(run: PieceReplication, record: Record, index: int, now: float) -> None:
    """An entry has gained room or a pallet."""
    station, joint = run.stations[index], run.joints[index]
    while joint.is_limited and (station.arrival_gap == 0.0 or joint.is_closed):
        if not run.counters[PALLETS] or station.count >= station.capacity:
            break
        account(run, index, now)
        _admit(run, record, index, now)
        station.count += 1
        _serve_next(run, record, index, now)
    can_enter = station.arrival_law < 0 or not joint.is_limited or run.counters[PALLETS] > 0
    if station.awaits_room and station.count < station.capacity and can_enter:
        moves.reopen(run, index, now)


@step
def _dismiss(run: PieceReplication, record: Record, index: int, unit: int, now: float) -> None:
    pallet = run.units[unit].pallet
    run.stations[index].leads += now - run.units[unit].entered
    moves.dismiss(run, record, unit, now)
    if pallet:
        run.counters[PALLETS] += 1
        _refill(run, record, run.limited, now)


@inlined
def _free(run: PieceReplication, index: int) -> None:
    if not run.joints[index].freed:
        run.stack[run.counters[STACKED]] = index
        run.counters[STACKED] += 1
    run.joints[index].freed += 1


@step
def _settle_fork(run: PieceReplication, index: int) -> None:
    """Pieces go on in order, so the units still held are as many as the pieces of the slowest branch."""
    station, joint, most, total = run.stations[index], run.joints[index], 0, 0
    for arc in range(station.first_arc, station.last_arc):
        most, total = max(most, run.queues[arc].blocked), total + run.queues[arc].blocked
    joint.extra = total - most
    if most < station.stuck - joint.freed:
        _free(run, index)


@step
def _release(run: PieceReplication, unit: int, now: float) -> None:
    """A blocked piece goes on."""
    arc, source = run.units[unit].arc, run.units[unit].station
    run.stations[run.arcs[arc].target].held += now - run.units[unit].ready
    run.units[unit].arrived = now
    if run.joints[source].forks:
        account(run, source, now)
        run.queues[arc].blocked -= 1
        _settle_fork(run, source)
    else:
        _free(run, source)


@step
def _missing_inputs(run: PieceReplication, index: int) -> int:
    missing = 0
    for position in range(run.joints[index].first_input, run.joints[index].last_input):
        missing += run.queues[run.inputs[position]].length == 0
    return missing


@step
def _assemble(run: PieceReplication, record: Record, index: int, now: float) -> None:
    station, joint, units = run.stations[index], run.joints[index], run.units
    while station.serving + station.stuck < station.servers and not _missing_inputs(run, index):
        whole = int64(0)
        for position in range(joint.first_input, joint.last_input):
            queue = run.queues[run.inputs[position]]
            piece, blocked = queue.first, queue.first_blocked
            queue.first, queue.length = units[piece].next, queue.length - 1
            if blocked:
                queue.first_blocked = units[blocked].next
                _release(run, blocked, now)
            else:
                station.count -= 1
            note_time(record, index, now - units[piece].arrived)
            note_time(record, len(run.stations) + index, now - units[piece].ready)
            if whole:
                units[whole].entered = min(units[whole].entered, units[piece].entered)
                units[whole].pallet |= units[piece].pallet
                free_unit(units, piece)
                run.counters[INSIDE] -= 1
            whole = whole or piece
        station.count += 1
        moves.start(run, index, whole, max(now, joint.opens_at))


@step
def _vacate(run: PieceReplication, record: Record, now: float) -> None:
    """Each freed server takes its next unit, which may free others."""
    while run.counters[STACKED]:
        index = run.stack[run.counters[STACKED] - 1]
        station, joint = run.stations[index], run.joints[index]
        joint.freed -= 1
        run.counters[STACKED] -= joint.freed == 0
        account(run, index, now)
        station.stuck -= 1
        if joint.assembles:
            station.count -= 1
            _assemble(run, record, index, now)
            continue
        if station.supply or (joint.is_closed and run.counters[PALLETS]):
            _admit(run, record, index, now)
        elif station.line_first:
            unit = station.line_first
            station.line_first = run.units[unit].next
            _release(run, unit, now)
            moves.enqueue(run, record, index, unit, now)
        else:
            station.count -= 1
        _serve_next(run, record, index, now)
        _refill(run, record, index, now)


@step
def _send(run: PieceReplication, record: Record, arc: int, unit: int, now: float) -> bool:
    """Returns whether the piece is blocked."""
    index, queue, piece = run.arcs[arc].target, run.queues[arc], run.units[unit]
    target, assembles = run.stations[index], run.joints[index].assembles
    piece.arc, piece.station, piece.ready, piece.arrived = arc, run.arcs[arc].source, now, now
    run.arcs[arc].taken += 1.0
    account(run, index, now)
    is_full = queue.length >= queue.places if assembles else target.count >= target.capacity
    if is_full and target.drops:
        is_awaited = assembles and not queue.length and target.serving + target.stuck < target.servers
        if not (is_awaited and _missing_inputs(run, index) == 1):
            target.dropped += 1.0
            _dismiss(run, record, index, unit, now)
            return False
    target.count += not is_full
    if assembles:
        queue.first, queue.last = append(run.units, queue.first, queue.last, unit)
        queue.length, queue.first_blocked = queue.length + 1, queue.first_blocked or unit * is_full
    elif is_full:
        target.line_first, target.line_last = append(run.units, target.line_first, target.line_last, unit)
    else:
        moves.enqueue(run, record, index, unit, now)
        _serve_next(run, record, index, now)
    return is_full


@step
def _fork(run: PieceReplication, record: Record, index: int, unit: int, now: float) -> None:
    station, entered, pallet = run.stations[index], run.units[unit].entered, run.units[unit].pallet
    for arc in range(station.first_arc, station.last_arc):
        piece = unit if arc == station.first_arc else take_unit(run.units, now)
        run.units[piece].entered, run.units[piece].pallet = entered, pallet
        run.counters[INSIDE] += arc > station.first_arc
        run.queues[arc].blocked += _send(run, record, arc, piece, now)
    _settle_fork(run, index)


@step
def arrive(run: PieceReplication, record: Record, index: int, now: float) -> None:
    station = run.stations[index]
    has_pallet = not run.joints[index].is_limited or run.counters[PALLETS] > 0
    if station.count >= station.capacity or (not has_pallet and station.arrival_law >= 0):
        station.awaits_room, station.arrival_due = True, now
        return
    if has_pallet:
        account(run, index, now)
        _admit(run, record, index, now)
        station.count += 1
        _serve_next(run, record, index, now)
    else:
        station.lost += 1.0
    moves.await_arrival(run, index, now)


@step
def complete(run: PieceReplication, record: Record, code: int, unit: int, now: float) -> None:
    count = len(run.stations)
    index = run.arcs[code - count].source if code >= count else code
    arc = code - count if code >= count else moves.choose_arc(run, index)
    station, joint = run.stations[index], run.joints[index]
    target_index = run.arcs[arc].target if arc < station.last_arc else index
    target = run.stations[target_index]
    if target.drops and target_index != index and run.widest_tie > 0.0 and code < count:
        # As in `moves.complete`: a departure comes before the arrival that needs its place.
        turn = now + moves.tie_width(run, now) * (1 + count - index)
        return schedule(run.events, turn, count + arc | unit << UNIT_SHIFT)
    account(run, index, now)
    station.serving -= 1
    station.services += 1.0
    if joint.is_closed:
        station.exits += 1.0
        station.leads += now - run.units[unit].entered
        note_time(record, 2 * count, now - run.units[unit].entered)
        run.units[unit].entered = now
    is_refused = target.count >= target.capacity and not (joint.forks or run.joints[target_index].assembles)
    if arc < station.last_arc and target_index == index:
        run.arcs[arc].taken += 1.0
        return moves.repeat(run, record, index, unit, now)
    may_ring = arc < station.last_arc and is_refused and target.in_loop and target.stuck and not target.drops
    if may_ring and moves.finds_ring(run.stations, run.units, index, target_index):
        run.arcs[arc].taken += 1.0
        run.units[unit].ready = now
        return moves.move_ring(run, record, index, target_index, unit, now)
    station.stuck += 1
    if arc == station.last_arc:
        station.exits += 1.0
        _free(run, index)
        _dismiss(run, record, index, unit, now)
    elif joint.forks:
        _fork(run, record, index, unit, now)
    elif not _send(run, record, arc, unit, now):
        _free(run, index)
    for each in range(arc, station.last_arc if joint.forks else min(arc + 1, station.last_arc)):
        if run.joints[run.arcs[each].target].assembles:
            _assemble(run, record, run.arcs[each].target, now)
    _vacate(run, record, now)


@step
def begin(run: PieceReplication, record: Record, now: float) -> None:
    for index in range(len(run.stations)):
        station = run.stations[index]
        moves.draw_ahead(run, index)
        for _ in range(station.supply):
            _admit(run, record, index, now)
        for _ in range(min(station.count, station.servers)):
            _serve_next(run, record, index, now)
        _refill(run, record, index, now)
        moves.first_arrival(run, index, now)
