"""Rings. A unit does not wait for a station that is itself waiting, directly or through others, for the unit's own.

So on an arc (i, j) in a loop, the share of units that pass at once is the share of j's clearance time that is due to
i. That is the probability of reaching i from j by a walk that takes each arc with its share of the clearance time.
As a loop fills up, this share grows until the waits can no longer feed on each other.
"""

from ....kernels.jit import step
from ....kernels.lanes import fma
from ....kernels.rows import filled, row_count
from .workspace import RealWorkspace


@step
def update_swaps(space: RealWorkspace) -> None:
    for index in range(row_count(space.sides)):
        station = space.stations[index]
        time = station.service_time
        for position in range(station.first_out, station.last_out):
            time += space.arcs[space.successors[position].arc].delay
        space.sides[index].per_time = 1.0 / time
    for index in range(row_count(space.sides)):
        if space.sides[index].loop_passes:
            _find_reach(space, index)
            for position in range(space.stations[index].first_out, space.stations[index].last_out):
                stream = space.streams[space.successors[position].arc]
                if stream.can_swap:
                    stream.swap_share = space.sides[stream.target].reach


@step
def _find_reach(space: RealWorkspace, goal: int) -> None:
    """Each pass lets the walk take one more backward arc."""
    start, end = space.sides[goal].loop_start, space.sides[goal].loop_end
    for index in range(start, end + 1):
        space.sides[index].reach = 1.0 if index == goal else 0.0
    for _ in range(space.sides[goal].loop_passes):
        for index in range(end, start - 1, -1):
            if index != goal:
                waited = filled(space.sides, 0.0)
                for position in range(space.stations[index].first_out, space.stations[index].last_out):
                    arc = space.successors[position].arc
                    if space.streams[arc].target <= end:
                        waited = fma(space.arcs[arc].delay, space.sides[space.streams[arc].target].reach, waited)
                space.sides[index].reach = waited * space.sides[index].per_time
