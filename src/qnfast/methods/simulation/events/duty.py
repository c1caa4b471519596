"""A station's servers under a calendar. Its `servers` are those `on_duty`, and any more that still hold a unit.

Its room follows them, so that it keeps its waiting places.
"""

import numpy as np

from ....kernels.jit import hook, inlined
from .state import NO_LIMIT, Run


@inlined
def off_shares(run: Run, index: int) -> tuple[float, float]:
    """Of the servers at work, and of the blocked ones. Those at work are the first to count as on duty."""
    station = run.stations[np.uint64(index)]
    working = station.serving - station.paused
    left = max(station.on_duty - working, 0)
    return max(working - station.on_duty, 0) / max(working, 1), max(station.stuck - left, 0) / max(station.stuck, 1)


@hook("steps")
@inlined
def _resize_steps(run: Run, index: int) -> None:
    station = run.stations[np.uint64(index)]
    limited = station.next_limited
    while limited:
        row = run.stations[np.uint64(limited)]
        row.capacity, limited = min(row.most_room, station.servers + row.places), row.next_limited


@inlined
def resize(run: Run, index: int, servers: int) -> None:
    station = run.stations[np.uint64(index)]
    station.servers, station.capacity = servers, min(servers + station.places, NO_LIMIT)
    _resize_steps(run, index)


@hook("calendars")
@inlined
def leaves_duty(run: Run, index: int) -> bool:
    """A unit has left its server, which goes if it is not on duty. Returns whether that leaves no place free."""
    station = run.stations[np.uint64(index)]
    # The first test seldom passes, so it is quicker than one against the larger of the two.
    if station.servers > station.on_duty and station.servers > station.serving + station.stuck:
        resize(run, index, station.servers - 1)
    return station.count > station.capacity


@hook("calendars", otherwise=0)
@inlined
def servers_away(run: Run, index: int) -> int:
    return run.stations[np.uint64(index)].most_servers - run.stations[np.uint64(index)].servers
