"""One round for a real network: forward for the streams, backward for the delays."""

import numpy as np

from ....kernels.elementary import log_ratio
from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, square_root, where
from ....kernels.rows import filled, row_count
from ..paper.omega import blocking_weight, update_delays
from ..paper.sweeps import blocking_gap, per_server
from ..paper.workspace import any_unbounded
from .feedback import eliminate, substitute
from .places import LEAST_LOAD, MOST_LOAD, effective_buffer, real_places, real_weights
from .sides import (
    Stream,
    Waits,
    added,
    blocking_waits,
    clearance_of,
    making_room,
    merged_stream,
    one_wait,
    ordinary_scv,
    prior_waits,
    residual_share,
    wait_on,
)
from .swaps import find_ring_flows, pass_rings, recall_waiting_shares
from .workspace import (
    OVERSHOOT,
    SCV,
    STOP_LENGTH,
    STOP_SHARE,
    RealWorkspace,
)

_LEAST_UNBLOCKED = 1e-3  # of a delay's sources; with less, it is unstable


@inlined
def _set_stream(space: RealWorkspace, arc: int, rate: Lanes, scv: Lanes, stop_share: Lanes, stop_scv: Lanes) -> None:
    stream = space.streams[arc]
    if stream.on_cycle:
        waiting, stream.full_rate = stream.waiting_share, rate
        rate, scv, stop_scv = waiting * rate, fma(waiting, scv - 1.0, 1.0), waiting * stop_scv
    space.arcs[arc].offered_rate, stream.scv, stream.stop_share, stream.stop_scv = rate, scv, stop_share, stop_scv


@inlined
def _publish(
    space: RealWorkspace, index: int, arc: int, rate: Lanes, scv: Lanes, stop_share: Lanes, stop_scv: Lanes
) -> None:
    """Set an arc's stream, or for a backward arc the next round's rate."""
    if space.streams[arc].target > index:
        _set_stream(space, arc, rate, scv, stop_share, stop_scv)
    else:
        space.arcs[space.streams[arc].rate_unknown].next_delay = rate / space.scales[0].flow


@inlined
def _recall_backward_streams(space: RealWorkspace) -> None:
    """They show only their source's own times."""
    for number in range(row_count(space.streams)):
        arc = space.arcs[number]
        if space.streams[number].target < arc.source:
            source, station = space.sides[arc.source], space.stations[arc.source]
            rate = space.arcs[space.streams[number].rate_unknown].delay * space.scales[0].flow
            routing = filled(source, 0.0) if source.is_delay else arc.routing
            per_cycle = where(
                routing > 0.0, at_most(per_server(station, rate) / routing, 1.0 / station.service_time), 0.0
            )
            stop_scv = routing * source.own_stop_variance * per_cycle * per_cycle
            _set_stream(
                space, number, rate, fma(routing, source.own_scv - 1.0, 1.0), source.own_stop * per_cycle, stop_scv
            )


@inlined
def _offer(space: RealWorkspace, index: int, idle: Waits) -> None:
    """Equations (13) and (14): each arc gets a cycle of service, idleness and the waits on the other arcs."""
    station, side, others = space.stations[index], space.sides[index], idle
    servers = where(station.flow > 0.0, station.servers, 0.0)
    for position in range(station.last_out - 1, station.first_out - 1, -1):
        arc = space.successors[position].arc
        stream, routing = space.streams[arc], space.arcs[arc].routing
        waits = added(others, prior_waits(stream)) if position > station.first_out else others
        per_cycle = 1.0 / (station.service_time + waits.time + waits.stop)
        rate, stop_share, stop_scv = routing * servers * per_cycle, filled(side, 0.0), filled(side, 0.0)
        if space.has_stops:
            stop_share = (side.own_stop + waits.stop) * per_cycle
            stop_scv = routing * (side.own_stop_variance + waits.stop_variance) * per_cycle * per_cycle
        scv = ordinary_scv(side, waits)
        _publish(space, index, arc, rate, fma(routing, scv - 1.0, 1.0), stop_share, stop_scv)
        if position > station.first_out:
            others = added(others, wait_on(space, index, arc, False))


@inlined
def _pass_through_delay(space: RealWorkspace, index: int, stream: Stream) -> Lanes:
    """Blocking does not slow a delay. The more its units overtake each other, the nearer to Poisson they leave."""
    station, side = space.stations[index], space.sides[index]
    station.flow, station.clearance_time, slack = stream.rate, station.service_time, filled(side, 1.0)
    spread = square_root(fma(side.own_scv, side.own_time * side.own_time, side.own_stop_variance))
    kept = 1.0 / fma(stream.rate, spread, 1.0)
    for position in range(station.first_out, station.last_out):
        number = space.successors[position].arc
        arc = space.arcs[number]
        unblocked = 1.0 - per_server(station, stream.rate * arc.delay)
        rate, scv = (
            arc.routing * stream.rate / at_least(unblocked, _LEAST_UNBLOCKED),
            fma(arc.routing * kept, stream.scv - 1.0, 1.0),
        )
        _publish(space, index, number, rate, scv, kept * stream.stop_share, arc.routing * kept * stream.stop_scv)
        station.clearance_time += arc.delay
        slack = where(unblocked > _LEAST_UNBLOCKED, slack, -1.0)
    return slack


@inlined
def forward_station(space: RealWorkspace, index: int, stream: Stream) -> Lanes:
    """Solve the station's chain, offer its flow, and return its slack."""
    station, side, scales = space.stations[index], space.sides[index], space.scales[0]
    clearance, gap = clearance_of(space, index, blocking_waits(space, index, False))
    clearance, gap = making_room(space, index, clearance, gap)
    load = at_most(at_least(stream.rate * gap, LEAST_LOAD), MOST_LOAD)
    log_load = log_ratio(load, filled(side, 1.0))
    buffer = effective_buffer(
        station, side, stream, clearance, load, log_load, space.has_stops, scales.softness, scales.faint_wait
    )
    spare, _, all_in_use, full, spare_utilisation = real_weights(station, load, log_load, buffer.places)
    slack = where(station.places_code >= np.inf, 1.0 - load, 1.0) if any_unbounded(station) else filled(side, 1.0)
    if station.sources:
        blocking, scale = blocking_weight(space, station, blocking_gap(station, gap))  # type: ignore[arg-type]
        spare, all_in_use, full = spare * scale, fma(full, blocking - scale, all_in_use * scale), full * blocking
    occupied, per_total = fma(spare, spare_utilisation, all_in_use), 1.0 / (spare + all_in_use)
    idle = station.clearance_time * spare * (1.0 - spare_utilisation) / occupied
    station.flow = where(stream.rate > 0.0, station.servers / (station.clearance_time + idle), 0.0)
    side.spare, side.all_in_use, side.full = spare * per_total, all_in_use * per_total, full * per_total
    side.occupied = occupied * per_total
    side.effective_places, side.extra_places = buffer.places, buffer.extra_places
    side.blocked_stop_share, side.residual_floor = buffer.blocked_stop_share, buffer.blocked_floor
    side.load, side.offered_rate, side.gap, side.idle_time = load, stream.rate, gap, idle
    if station.last_out > station.first_out:
        arrival_gap = gap * station.servers / load
        stop = stop_variance = filled(side, 0.0)
        overshoot = arrival_gap * residual_share(stream.scv, buffer.starved_floor, 1.0 - side.occupied)
        if space.has_stops:
            stop, overshoot = idle * buffer.starved_stop_share, overshoot * (1.0 - stream.stop_share)
            stop_variance = stop * arrival_gap * stream.stop_scv / at_least(stream.stop_share, 1e-100)
        wait = one_wait(side, at_least(idle - stop, 0.0), stop, stop_variance, stream.scv, overshoot)
        # With room to queue, the next unit's arrival no longer depends on this one's service.
        tightness = where(station.places_code >= np.inf, 0.0, 1.0 / (1.0 + real_places(station)))
        _offer(space, index, Waits(wait.time, stop, stop_variance, wait.mixed, wait.spread, wait.overlap * tightness))
    return slack


@inlined
def forward_sweep(space: RealWorkspace, is_hasty: bool) -> None:
    progress = space.progress[0]
    throughput, slack = filled(progress, 0.0), filled(progress, 1.0)
    if space.has_loops:
        recall_waiting_shares(space)
        _recall_backward_streams(space)
    for index in range(row_count(space.sides)):
        stream = merged_stream(space, index)
        if space.sides[index].is_delay:
            slack = at_most(_pass_through_delay(space, index, stream), slack)
        else:
            slack = at_most(forward_station(space, index, stream), slack)
        if is_hasty:
            eliminate(space, space.stations[index], space.sides[index])
        throughput = fma(space.stations[index].flow, space.sides[index].leaving, throughput)
    progress.throughput, progress.slack = throughput, slack
    if space.has_loops:
        find_ring_flows(space)


@inlined
def _update_arcs_in(space: RealWorkspace, index: int, gap: Lanes) -> None:
    """With the effective places that the forward sweep found."""
    station, side = space.stations[index], space.sides[index]
    load = at_most(at_least(side.offered_rate * gap, LEAST_LOAD), MOST_LOAD)
    _, has_room, _, full, _ = real_weights(station, load, log_ratio(load, filled(side, 1.0)), side.effective_places)
    update_delays(space, station, blocking_gap(station, gap), has_room, full)  # type: ignore[arg-type]


@inlined
def backward_station(space: RealWorkspace, index: int) -> None:
    """Update the clearance time from the arcs out, then what the station's sources see, and their delays."""
    if index == row_count(space.sides) or space.sides[index].is_delay:
        return
    station, side = space.stations[index], space.sides[index]
    clearance, gap = clearance_of(space, index, blocking_waits(space, index, True))
    if station.sources:
        # An unbounded lane must get the unknowns that it would among its own kind.
        seen, first = where(station.places_code >= np.inf, 0.0, 1.0), side.first_unknown
        overshoot = seen * gap * residual_share(clearance.scv, side.residual_floor, side.full)
        if space.has_stops:
            overshoot *= 1.0 - clearance.stop_share
            length = gap * clearance.stop_scv / at_least(clearance.stop_share, 1e-100)
            space.arcs[first + STOP_SHARE].next_delay = seen * side.blocked_stop_share
            space.arcs[first + STOP_LENGTH].next_delay = seen * side.blocked_stop_share * length / space.scales[0].stop
        space.arcs[first + SCV].next_delay, space.arcs[first + OVERSHOOT].next_delay = seen * clearance.scv, overshoot
        _update_arcs_in(space, index, making_room(space, index, clearance, gap)[1])
        if side.on_cycle:
            pass_rings(space, index)


@step
def run_round(space: RealWorkspace, is_hasty: bool) -> None:
    """From each unknown find its next value, and note in `progress` what the forward sweep saw."""
    is_hasty = is_hasty and not space.has_stops  # with stops, the effective places move too much to be held
    forward_sweep(space, is_hasty)
    for index in range(row_count(space.sides) - 1, -1, -1):
        backward_station(space, index)
        if is_hasty:
            substitute(space, space.stations[index], space.sides[index])
