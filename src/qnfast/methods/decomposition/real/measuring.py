"""The measures of a real station, from the chain that the last round left."""

import numpy as np

from ....kernels.elementary import decay, log_ratio
from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, where
from ....kernels.rows import filled
from ..paper.measuring import StationMeasures, mean_waiting
from ..paper.workspace import PLACES_OFFSET, SATURATING_RATE
from .places import LEAST_LOAD, LEAST_SCV, MOST_LOAD, geometric_sum, real_places
from .sides import blocking_waits, clearance_of, making_room, merged_stream
from .workspace import RealWorkspace


@inlined
def _seen_by_the_queue(places: Lanes, time: Lanes, stop_share: Lanes, stop_scv: Lanes) -> tuple[Lanes, Lanes]:
    """One side's time and its stops' scv, when a stop can move the queue no further than its end.

    Stops of length R then move it by J = R M / (R + M). Their variance counts in full where M is far above R, and a
    sixth where it is far below, which gives the right mean for a queue that each stop fills or empties.
    """
    length = time * stop_scv / at_least(2.0 * stop_share, 1e-100)
    reach = where(places >= np.inf, 1.0, places / at_least(places + length, 1e-100))
    return time * (1.0 - stop_share * (1.0 - reach)), stop_scv * reach * reach * fma(5.0 / 6.0, reach, 1.0 / 6.0)


@inlined
def _queue(space: RealWorkspace, index: int) -> tuple[Lanes, Lanes]:
    """The share of the chain's queueing states in which there is room, and the ratio of successive probabilities.

    That ratio gives Kingman's formula at an unbounded station. The extra places stand for a full station whose
    source is still at work.
    """
    station, side, stream = space.stations[index], space.sides[index], merged_stream(space, index)
    clearance, gap = clearance_of(space, index, blocking_waits(space, index, False))
    clearance, places = making_room(space, index, clearance, gap)[0], station.places_code - PLACES_OFFSET
    one = filled(side, 1.0)
    feeding, feeding_stops = _seen_by_the_queue(places, one, stream.stop_share, stream.stop_scv)
    clearing, clearing_stops = _seen_by_the_queue(places, side.load, clearance.stop_share, clearance.stop_scv)
    steady_in, steady_out = 1.0 - stream.stop_share, 1.0 - clearance.stop_share
    stops = 0.5 * (feeding_stops + clearing_stops)
    scv = at_least(
        fma(0.5, fma(stream.scv, steady_in * steady_in, clearance.scv * steady_out * steady_out), stops), LEAST_SCV
    )
    load = at_most(at_least(clearing / feeding, LEAST_LOAD), MOST_LOAD)
    rising, falling = scv * at_most(load, 1.0), magnitude(1.0 - load)
    ratio = where(load > 1.0, (falling + rising) / rising, rising / (falling + rising))

    below = real_places(station) / scv
    top = at_least(side.extra_places, 0.0) + stream.from_stations * stops / (scv * scv)
    log_load = log_ratio(load, one)
    part, whole = geometric_sum(log_load, below)[1], geometric_sum(log_load, below + top)[1]
    share = where(below > 0.0, at_most(part * decay(top * at_least(log_load.log, 0.0))[0] / whole, 1.0), 0.0)
    return where(places >= np.inf, 1.0, share), ratio


@inlined
def _held_back(space: RealWorkspace, number: int) -> Lanes:
    """A delay's units have no end of room to wait in, so they wait as in any first-come queue.

    Each finds those blocked at other stations ahead of it, and those that came from delays during one wait.
    """
    index = space.streams[number].target
    station, side = space.stations[index], space.sides[index]
    ahead, from_delays = side.full, filled(side, 0.0)
    for other in range(station.first_in, station.last_in):
        arc = space.arcs[other]
        if space.sides[arc.source].is_delay:
            from_delays = fma(space.stations[arc.source].flow, arc.routing, from_delays)
        else:
            ahead = fma(space.stations[arc.source].flow, arc.delay, ahead)
    wait = side.gap * ahead / at_least(1.0 - from_delays * side.gap, 1e-9)
    return where(space.arcs[number].delay > 0.0, space.arcs[number].routing * wait, 0.0)


@inlined
def measure_station(space: RealWorkspace, index: int) -> StationMeasures:
    station, side = space.stations[index], space.sides[index]
    zero = filled(side, 0.0)
    blocked_time = zero
    for position in range(station.first_out, station.last_out):
        arc = space.successors[position].arc
        blocked_time += _held_back(space, arc) if side.is_delay else space.arcs[arc].delay
    clearance_time, flow = station.service_time + blocked_time, station.flow
    if side.is_delay:
        units = flow * clearance_time
        return StationMeasures(
            flow * side.visits,
            units,
            zero,
            clearance_time / side.visits,
            zero,
            zero,
            zero,
            zero + 1.0,
            zero,
            units,
            zero + 1.0,
            zero,
            zero,
            zero,
            zero,
            zero,
        )
    reached = where(flow > 0.0, 1.0, 0.0)
    share, ratio = _queue(space, index)
    queueing, occupied = reached * at_least(side.all_in_use - side.full, 0.0), reached * side.occupied
    not_full, full = share * queueing, fma(1.0 - share, queueing, reached * at_most(side.full, side.all_in_use))
    waiting = not_full * mean_waiting(ratio, station) + full * real_places(station)
    units, refused = occupied * station.servers + waiting, reached * side.full
    dropped = at_least(side.offered_rate - station.arrival_rate, 0.0) * refused if side.drops else zero
    ready, rings = waiting, zero
    for arc in range(station.first_in, station.last_in):
        source = space.arcs[arc].source
        delay = _held_back(space, arc) if space.sides[source].is_delay else space.arcs[arc].delay
        ready, stream = fma(space.stations[source].flow, delay, ready), space.streams[arc]
        if stream.on_cycle and source > index:  # every ring has an arc that leads back
            rings += space.stations[source].flow * stream.full_routing * (1.0 - stream.waiting_share)
    return StationMeasures(
        flow * side.visits,
        units,
        ready,
        clearance_time / side.visits,
        full,
        occupied * (station.service_time / clearance_time),
        occupied * (blocked_time / clearance_time),
        where(flow > 0.0, side.idle_time / (side.idle_time + clearance_time), 1.0),
        waiting,
        reached * side.load,
        side.spare,
        not_full,
        ratio,
        where(station.arrival_rate < SATURATING_RATE, station.arrival_rate * refused, 0.0) + dropped,
        dropped,
        rings,
    )
