"""A unit that is done at a fork becomes a piece for each arc."""

import numpy as np

from ....kernels.jit import hook, inlined
from .freeing import settle_fork
from .matching import copies_class, family_of, leaves_family, opens_family
from .passing import drops, finds_no_room, send
from .state import INSIDE, Run
from .units import Follower, take_unit


@hook("forks")
@inlined
def may_drop_a_piece(run: Run, index: int, unit: int) -> bool:
    station, may_drop = run.stations[np.uint64(index)], False
    for arc in range(station.first_arc, station.last_arc if station.forks else 0):
        target = run.arcs[np.uint64(arc)].target
        may_drop |= drops(run, target, unit) and finds_no_room(run, arc, target, unit)
    return may_drop


@hook("forks")
@inlined
def split(run: Run, record: Follower, index: int, unit: int, now: float) -> None:
    """Its server counts as blocked, and goes on the stack if no piece is."""
    station, whole = run.stations[np.uint64(index)], run.units[np.uint64(unit)]
    history = whole.entered, whole.came, whole.pallet, whole.passed
    station.stuck += 1
    opens_family(run, index, unit, now)
    family = family_of(run, unit)
    for arc in range(station.first_arc, station.last_arc):
        if arc > station.first_arc:
            unit = take_unit(run.units, now)
            piece = run.units[np.uint64(unit)]
            piece.entered, piece.came, piece.pallet, piece.passed = history
            copies_class(run, family, unit, now)
            run.counters[INSIDE] += 1
            run.arcs[np.uint64(arc)].taken += 1.0
        route = run.arcs[np.uint64(arc)]
        is_refused = finds_no_room(run, arc, route.target, unit)
        route.blocked += send(run, record, index, arc, route.target, unit, is_refused, now)
    leaves_family(run, index, family, now)
    settle_fork(run, index)
