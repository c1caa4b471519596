"""A unit that is done at a fork becomes a piece for each arc."""

import numpy as np

from ....kernels.jit import hook, inlined
from .freeing import settle_fork
from .passing import finds_no_room, send
from .state import INSIDE, Run
from .units import Follower, take_unit


@hook("forks")
@inlined
def may_drop_a_piece(run: Run, index: int) -> bool:
    station, may_drop = run.stations[np.uint64(index)], False
    for arc in range(station.first_arc, station.last_arc if station.forks else 0):
        target = run.arcs[np.uint64(arc)].target
        may_drop |= run.stations[np.uint64(target)].drops != 0 and finds_no_room(run, arc, target)
    return may_drop


@hook("forks")
@inlined
def split(run: Run, record: Follower, index: int, unit: int, now: float) -> None:
    """Its server counts as blocked, and goes on the stack if no piece is."""
    station, whole = run.stations[np.uint64(index)], run.units[np.uint64(unit)]
    history = whole.entered, whole.came, whole.pallet, whole.passed
    station.stuck += 1
    for arc in range(station.first_arc, station.last_arc):
        if arc > station.first_arc:
            unit = take_unit(run.units, now)
            piece = run.units[np.uint64(unit)]
            piece.entered, piece.came, piece.pallet, piece.passed = history
            run.counters[INSIDE] += 1
            run.arcs[np.uint64(arc)].taken += 1.0
        route = run.arcs[np.uint64(arc)]
        route.blocked += send(run, record, index, arc, route.target, unit, finds_no_room(run, arc, route.target), now)
    settle_fork(run, index)
