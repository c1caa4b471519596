"""Rings. A blocked unit in a loop moves when a place frees, or when a ring closes, whichever comes first.

For a backward arc (i, j), a ring closes at the rate κ = (the probability that routes lead from j to i through full
stations) / (how long their services outlast i's). A unit that would otherwise wait w then passes in a ring with odds
κ w, and waits w / (1 + κ w) on average. Each station of a ring passes on a unit and takes one, so the same flow is
traced back along the forward arcs. It changes no count, and is left out of the chains: as a loop fills up, what
remains for them tends to a network without loops, which cannot lock.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, where
from ....kernels.rows import filled, row_count
from ..sweeps import per_server
from .workspace import RealWorkspace

# Past this many departures in rings for each that makes room, rings are slowed too, or they would outrun the station.
_MOST_PASSED_OVER = 300.0
_MOST_IN_RINGS = 0.999  # of a forward arc's flow


@inlined
def _outlasting(time: Lanes, other_time: Lanes) -> Lanes:
    """The mean time by which one exponential time outlasts another."""
    return time * time / (time + other_time)


@step
def update_ring_rates(space: RealWorkspace) -> None:
    """From the chains that the forward sweep has solved."""
    for index in range(row_count(space.sides)):
        station = space.stations[index]
        if space.sides[index].closes_loop:
            _walk_back_to(space, index)
            for position in range(station.first_out, station.last_out):
                stream = space.streams[space.successors[position].arc]
                if stream.can_swap and stream.target < index:
                    target = space.sides[stream.target]
                    time = at_least(_outlasting(target.ring_time, per_server(station, station.service_time)), 1e-100)
                    stream.ring_rate = target.reach / time
                    stream.coming_round = target.route * space.stations[stream.target].flow


@step
def _walk_back_to(space: RealWorkspace, goal: int) -> None:
    """Along forward arcs, each station's probability of a `route` to the goal; that of one through full stations,
    its `reach`; and the longest service on the way."""
    space.sides[goal].route = space.sides[goal].reach = 1.0
    space.sides[goal].ring_time = 0.0
    for index in range(goal - 1, space.sides[goal].loop_start - 1, -1):
        side, station = space.sides[index], space.stations[index]
        route = reach = weighted_time = filled(side, 0.0)
        for position in range(station.first_out, station.last_out):
            arc = space.successors[position].arc
            target = space.streams[arc].target
            if index < target <= goal and space.stations[target].sources:
                onward, routing = space.sides[target], space.arcs[arc].routing
                share = routing * onward.full * onward.reach
                route = fma(routing, onward.route, route)
                reach, weighted_time = reach + share, fma(share, onward.ring_time, weighted_time)
        own = per_server(station, station.service_time)
        side.route, side.reach = route, reach
        side.ring_time = own + _outlasting(weighted_time / at_least(reach, 1e-100), own)


@step
def pass_rings(space: RealWorkspace, index: int) -> None:
    """Shorten the new delays on a station's arcs in by their rings, and find the share of its departures replaced."""
    station, side = space.stations[index], space.sides[index]
    replaced = space.arcs[side.swap_unknown]
    untraced = forward_flow = swapped = filled(side, 0.0)
    for position in range(station.first_out, station.last_out):
        number = space.successors[position].arc
        stream = space.streams[number]
        if stream.target < index:
            untraced = fma(
                station.flow * space.arcs[number].routing, at_most(space.arcs[stream.ring_unknown].delay, 1.0), untraced
            )
        elif stream.target <= side.loop_end and space.stations[stream.target].sources:
            untraced += stream.ring_flow
    # The arcs in come by source, so the backward ones are last.
    for number in range(station.last_in - 1, station.first_in - 1, -1):
        arc, stream = space.arcs[number], space.streams[number]
        flow = space.stations[arc.source].flow * arc.routing
        if arc.source > index and stream.can_swap:
            # Units that did not come round from here could otherwise crowd out those that did.
            strangers = at_least(1.0 - stream.coming_round / space.stations[arc.source].flow, 0.0)
            crowding = fma(replaced.delay * strangers, 1.0 / _MOST_PASSED_OVER, 1.0)
            odds = stream.ring_rate * arc.next_delay / (at_least(arc.routing, 1e-100) * crowding)
            swapped += _shorten(space, number, 1.0 / (1.0 + odds))
            untraced = fma(0.0 - flow, space.arcs[stream.ring_unknown].next_delay, untraced)
        elif side.loop_start <= arc.source < index:
            forward_flow += flow
    share = where(untraced > 0.0, at_most(untraced / forward_flow, 1.0), 0.0) * _MOST_IN_RINGS
    for number in range(station.first_in, station.last_in):
        arc, stream = space.arcs[number], space.streams[number]
        if side.loop_start <= arc.source < index:
            stream.ring_flow = share * space.stations[arc.source].flow * arc.routing
            if stream.can_swap:
                # Without rivals for the place, leaving the rings out would change neither the load nor the wait.
                has_rivals = station.arrival_rate + float(station.last_in - station.first_in - 1) > 0.0
                swapped += _shorten(space, number, where(has_rivals, 1.0 - share, 1.0))
    replaced.next_delay = swapped * (1.0 + replaced.delay) / at_least(station.flow, 1e-250)


@inlined
def _shorten(space: RealWorkspace, number: int, waiting_share: Lanes) -> Lanes:
    """Returns the flow that passes in rings."""
    arc, stream = space.arcs[number], space.streams[number]
    arc.next_delay *= waiting_share
    space.arcs[stream.ring_unknown].next_delay = 1.0 - waiting_share
    wait = per_server(space.stations[arc.source], arc.next_delay) / at_least(arc.routing, 1e-100)
    return (1.0 - waiting_share) * stream.full_rate / fma(stream.full_rate, wait, 1.0)
