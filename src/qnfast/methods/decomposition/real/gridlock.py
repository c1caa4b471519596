"""Tells a fixed point at which the equations have locked, which the network itself cannot.

A ring moves at once, so whatever blocks a unit leads to a server at work. The mean number at work, at a station and at
all that it waits for, is therefore at least the share of the time that the station holds a unit.
"""

from ....kernels.jit import inlined, step
from ....kernels.rows import Row, one_lane, row_count
from .cycles import NONE
from .workspace import RealWorkspace

_LEAST_SHARE_OF_THE_BOUND = 0.8
_MOSTLY_BLOCKED = 0.5  # of a station's servers
_RARELY_BLOCKED = 1e-3  # mean units on an arc


@inlined
def _at_work(station: Row) -> float:
    return station.flow * station.service_time


@step
def _finds_work(space: RealWorkspace, lane: int, start: int, needed: float) -> bool:
    """Breadth first along the arcs that block, until enough is found."""
    index = last = start
    space.sides[start].seen_from, space.sides[start].seen_next = start, NONE
    while index != NONE:
        station, flow = space.stations[index], one_lane(space.stations[index], lane).flow
        needed -= _at_work(one_lane(station, lane))
        if needed <= 0.0:
            return True
        for position in range(station.first_out, station.last_out):
            arc = space.successors[position].arc
            target = space.streams[arc].target
            if (
                space.sides[target].seen_from != start
                and flow * one_lane(space.arcs[arc], lane).delay > _RARELY_BLOCKED
            ):
                space.sides[target].seen_from, space.sides[target].seen_next = start, NONE
                space.sides[last].seen_next = last = target
        index = space.sides[index].seen_next
    return False


@step
def is_gridlocked(space: RealWorkspace, lane: int) -> bool:
    """Only at a fixed point, where flows and clearance times belong together."""
    if not space.has_loops:
        return False
    for index in range(row_count(space.sides)):
        space.sides[index].seen_from = NONE
    for index in range(row_count(space.sides)):
        if space.sides[index].on_cycle and not space.sides[index].is_delay:
            station = one_lane(space.stations[index], lane)
            held = station.flow * station.clearance_time / station.servers
            is_suspect = held - _at_work(station) / station.servers > _MOSTLY_BLOCKED
            if is_suspect and not _finds_work(space, lane, index, _LEAST_SHARE_OF_THE_BOUND * held):
                return True
    return False
