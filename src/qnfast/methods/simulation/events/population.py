"""A population is so many pallets. A unit takes one at the entry, and gives it back when it leaves."""

import numpy as np

from ....kernels.jit import hook, inlined, stays_apart, step
from .spans import note_span
from .state import LIMITED, PALLETS, Run
from .stations import admit, enter, reopen
from .units import Follower


@hook("population")
@inlined
def is_loading(run: Run, index: int) -> bool:
    """Until a closed network holds all its units, those outside go before any that are blocked."""
    return run.stations[np.uint64(index)].is_closed != 0 and run.counters[PALLETS] > 0


@hook("population")
@inlined
def lacks_pallet(run: Run, index: int) -> bool:
    return run.stations[np.uint64(index)].is_limited != 0 and run.counters[PALLETS] == 0


@hook("population")
@inlined
def count_round(run: Run, record: Follower, index: int, unit: int, now: float) -> None:
    """In a closed network, a unit is done each time that it passes the station with the population."""
    station, passing = run.stations[np.uint64(index)], run.units[np.uint64(unit)]
    if station.is_closed:
        station.exits += 1.0
        note_span(run, record, 3 * len(run.stations), now - passing.passed)
        passing.passed = now


@step
def _load(run: Run, record: Follower, index: int, now: float) -> None:
    stays_apart()
    admit(run, record, index, now)
    enter(run, record, index, now)


@hook("population")
@inlined
def refill(run: Run, record: Follower, now: float) -> None:
    """The entry may have gained room or a pallet."""
    index = run.counters[LIMITED]
    station = run.stations[np.uint64(index)]
    while run.counters[PALLETS] and station.count < station.capacity:
        if station.arrival_gap > 0.0 and not station.is_closed:
            return reopen(run, index, now) if station.awaits_room else None
        _load(run, record, index, now)
