"""The time that a station spends in each state."""

import numpy as np

from ....kernels.jit import hook, inlined
from .classes import account_limits
from .duty import off_shares
from .matching import lacks_set
from .spans import is_counted
from .state import Run, has_assembly, has_calendars, has_forks


@hook("calendars")
@inlined
def _account_duty(run: Run, index: int, elapsed: float) -> None:
    station = run.stations[np.uint64(index)]
    if not (station.failed | (station.servers - station.on_duty)):
        return
    station.down += elapsed * station.failed
    if station.servers > station.on_duty:
        working, stuck = off_shares(run, index)
        station.working_clock += elapsed * working
        station.stuck_clock += elapsed * stuck
        station.busy_off += elapsed * (working * (station.serving - station.paused) + station.paused)
        station.blocked_off += elapsed * stuck * station.stuck
        station.down -= elapsed * working * station.failed


@hook("calendars")
@inlined
def account_on_duty(run: Run, index: int, now: float) -> None:
    """Before the servers on duty change, and at each tally."""
    station = run.stations[np.uint64(index)]
    elapsed, station.on_duty_since = now - station.on_duty_since, now
    station.duty += elapsed * station.on_duty
    station.stood_still += elapsed * (station.pauses and not station.on_duty)


@inlined
def account(run: Run, index: int, now: float) -> None:
    """Add the time since the station last changed to its areas."""
    station = run.stations[np.uint64(index)]
    elapsed = now - station.changed_at
    station.changed_at = now
    station.units += elapsed * station.count
    station.busy += elapsed * station.serving
    station.blocked += elapsed * station.stuck
    may_be_over = has_calendars(run) and not (has_assembly(run) and station.assembles)
    station.full += elapsed * (station.count >= station.capacity if may_be_over else station.count == station.capacity)
    has_spare = station.stuck == 0 if station.is_delay else station.count < station.servers
    if has_assembly(run) and station.assembles and not station.is_delay:
        has_spare = station.growing == 0 or lacks_set(run, index)
    account_limits(run, index, elapsed)
    _account_duty(run, index, elapsed)
    station.spare += elapsed * has_spare
    if has_forks(run):
        station.pieces += elapsed * station.extra
    if is_counted(run):
        run.histogram[np.uint64(min(station.first_bin + station.count, station.last_bin))] += elapsed


@hook("calendars")
@inlined
def count_failed(run: Run, index: int, change: int) -> None:
    run.stations[np.uint64(index)].failed += change


@hook("calendars", otherwise=0.0)
@inlined
def time_paused(run: Run, index: int) -> float:
    """For which the whole station has stood still so far."""
    return run.stations[np.uint64(index)].stood_still
