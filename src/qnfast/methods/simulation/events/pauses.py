"""A paused service leaves the future events, and borrows an entry of the units: with its code as `arc`, and the time
that it has left as `ready`."""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from .calendar import cancel, schedule
from .classes import set_paused
from .state import PLACE_BITS, UNIT_SHIFT, Run
from .stations import tie_width
from .units import append, free_unit, take_unit


@inlined
def _mark(run: Run, index: int, code: int, change: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    if code < 0:  # see repairs.py
        entry = run.units[np.uint64(~code >> UNIT_SHIFT)]
        station.failed, code = station.failed - change * entry.pallet, entry.arc
    set_paused(run, code >> UNIT_SHIFT, int64(change > 0), now)
    station.paused += change


@step
def pause(run: Run, index: int, now: float) -> None:
    """Those beyond the servers on duty. To choose by the time that they have left would change its distribution."""
    station, events = run.stations[np.uint64(index)], run.events
    for leaf in range(len(events) // 2, len(events)):
        if station.serving - station.paused <= station.on_duty:
            return
        code, left = events[leaf].code, events[leaf].time - now
        is_own = code & PLACE_BITS == index if code >= 0 else ~code & PLACE_BITS == index != ~code
        if is_own and tie_width(run, now) < left < np.inf:
            spare = take_unit(run.units, now)
            run.units[np.uint64(spare)].arc, run.units[np.uint64(spare)].ready = code, left
            station.paused_first, station.paused_last = append(
                run.units, station.paused_first, station.paused_last, spare
            )
            cancel(events, leaf)
            _mark(run, index, code, int64(1), now)


@step
def _resume(run: Run, index: int, now: float) -> None:
    stays_apart()
    station = run.stations[np.uint64(index)]
    while station.paused and station.serving - station.paused < station.on_duty:
        spare = station.paused_first
        entry = run.units[np.uint64(spare)]
        station.paused_first = entry.next
        schedule(run.events, now + entry.ready, entry.arc)
        _mark(run, index, entry.arc, int64(-1), now)
        free_unit(run.units, spare)


@hook("calendars")
@inlined
def resume(run: Run, index: int, now: float) -> None:
    """The longest paused first, as far as servers on duty are not at work."""
    if run.stations[np.uint64(index)].paused:
        _resume(run, index, now)
