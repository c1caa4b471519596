"""A station that assembles has a list of pieces for each input, in which the blocked ones come last."""

import numpy as np

from ....kernels.jit import hook, inlined, int64
from .accounts import account
from .classes import comes_to
from .freeing import free_server, leaves_a_fork
from .matching import lacks_set, line_up, match, merges_class
from .state import INSIDE, NO_LIMIT, Run
from .stations import end_stay, end_wait, start
from .units import Follower, append, free_unit


@inlined
def _can_start(station: np.void, missing: int) -> bool:
    return station["missing"] == missing and station["serving"] + station["stuck"] < station["servers"]


@inlined
def _resize(station: np.void, buffer: np.void, change: int) -> None:
    was_empty = buffer["length"] == 0
    buffer["length"] += change
    emptied = int64(buffer["length"] == 0) - int64(was_empty)
    station["missing"] += emptied
    station["growing"] -= emptied * (buffer["places"] == NO_LIMIT)


@inlined
def _assemble(run: Run, record: Follower, index: int, now: float) -> None:
    station, whole = run.stations[np.uint64(index)], int64(0)
    arc = station.first_input
    line_up(run, index)
    while arc >= 0:
        buffer = run.arcs[np.uint64(arc)]
        unit, piece, arc = buffer.first, run.units[np.uint64(buffer.first)], buffer.next_input
        buffer.first = piece.next
        _resize(station, buffer, int64(-1))
        if buffer.first_blocked:
            blocked = run.units[np.uint64(buffer.first_blocked)]
            station.held += now - blocked.ready
            end_stay(run, record, buffer.source, buffer.first_blocked, now)
            comes_to(run, record, index, buffer.first_blocked, now)
            if not leaves_a_fork(run, buffer.first_blocked, now):
                free_server(run, buffer.source)
            blocked.arrived, buffer.first_blocked = now, blocked.next
        else:
            station.count -= 1
        end_wait(run, record, index, unit, now)
        if whole:
            merges_class(run, record, whole, unit, now)
            run.units[np.uint64(whole)].entered = min(run.units[np.uint64(whole)].entered, piece.entered)
            run.units[np.uint64(whole)].came = min(run.units[np.uint64(whole)].came, piece.came)
            if piece.pallet:
                run.units[np.uint64(whole)].pallet, run.units[np.uint64(whole)].passed = piece.pallet, piece.passed
            free_unit(run.units, unit)
            run.counters[INSIDE] -= 1
        whole = whole or unit
    station.count += 1
    start(run, index, whole, now)


@hook("assembly")
@inlined
def input_is_full(run: Run, arc: int) -> bool:
    """The last piece that an idle server awaits needs no place."""
    buffer = run.arcs[np.uint64(arc)]
    is_awaited = not buffer.length and _can_start(run.stations[np.uint64(buffer.target)], int64(1))
    return buffer.length >= buffer.places and not is_awaited


@hook("assembly")
@inlined
def joins_input(run: Run, record: Follower, arc: int, unit: int, is_blocked: bool, now: float) -> bool:
    """Whether the arc is an input, which then has the piece."""
    buffer = run.arcs[np.uint64(arc)]
    station = run.stations[np.uint64(buffer.target)]
    if not station.assembles:
        return False
    account(run, buffer.target, now)
    station.count += not is_blocked
    buffer.first, buffer.last = append(run.units, buffer.first, buffer.last, unit)
    buffer.first_blocked, run.units[np.uint64(unit)].arrived = buffer.first_blocked or unit * is_blocked, now
    _resize(station, buffer, int64(1))
    if not is_blocked:
        comes_to(run, record, buffer.target, unit, now)
    match(run, buffer.target, unit, now)
    if _can_start(station, int64(0)) and not lacks_set(run, buffer.target):
        _assemble(run, record, buffer.target, now)
    return True


@hook("assembly")
@inlined
def takes_next_set(run: Run, record: Follower, index: int, now: float) -> bool:
    """Whether the station that a unit has left assembles. It then starts again if it can."""
    station = run.stations[np.uint64(index)]
    if not station.assembles:
        return False
    station.count -= 1
    if _can_start(station, int64(0)) and not lacks_set(run, index):
        _assemble(run, record, index, now)
    return True
