"""Rings. A unit does not wait for a station that is itself waiting, directly or through others, for the unit's own.

So on an arc (i, j) in a loop, the share of units that pass at once is the share of j's clearance time that is due to
i. That is the probability of reaching i from j by a walk that takes each arc with its share of the clearance time.
As a loop fills up, this share grows until the waits can no longer feed on each other.
"""

from ....kernels.jit import step
from ....kernels.lanes import Lanes, at_least, at_most, fma
from ....kernels.rows import filled, row_count
from .workspace import RealWorkspace

_LONGEST_ODDS = 1e9


@step
def update_swaps(space: RealWorkspace) -> Lanes:
    """Returns a mask of the lanes that have run away to gridlock."""
    longest = filled(space.sides, 0.0)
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
                    target = space.sides[stream.target]
                    stream.swap_odds = at_most(target.reach / target.escape, _LONGEST_ODDS)
                    longest = at_least(longest, stream.swap_odds)
    return longest >= _LONGEST_ODDS


@step
def _find_reach(space: RealWorkspace, goal: int) -> None:
    """The probabilities that the walk comes to the goal, and that it ends in a service first.

    Each pass lets it take one more backward arc. Longer walks are left out of both, which hardly changes their ratio.
    """
    start, end = space.sides[goal].loop_start, space.sides[goal].loop_end
    for index in range(start, end + 1):
        space.sides[index].reach, space.sides[index].escape = 1.0 if index == goal else 0.0, 0.0
    for _ in range(space.sides[goal].loop_passes):
        for index in range(end, start - 1, -1):
            if index != goal:
                side, station = space.sides[index], space.stations[index]
                reach, escape = filled(side, 0.0), station.service_time
                for position in range(station.first_out, station.last_out):
                    arc = space.successors[position].arc
                    delay, target = space.arcs[arc].delay, space.streams[arc].target
                    if target > end:
                        escape += delay
                    else:
                        reach, escape = (
                            fma(delay, space.sides[target].reach, reach),
                            fma(delay, space.sides[target].escape, escape),
                        )
                side.reach, side.escape = reach * side.per_time, escape * side.per_time
