"""The two sides of a buffer: the clearance time of the station behind it, and the stream that feeds it.

Either is a station's own service plus waits: for its successors, and on the feeding side also for work. A wait is
partly ordinary time and partly long stops. The ordinary part has two estimates of its scv:

    mixed     the station's own and its neighbours', by the time due to each. It is 1 in the paper's model.
    moments   Var = scv · s² (1 - 2 Σ w / (L + scv · s)) + 2 Σ w L - (Σ w)²

for waits of mean w, each of which lasts L once it has begun. The first sum is there because a long service shortens
the wait after it. A station's `realism`, which is 0 in the paper's model, leads from the one to the other.
"""

from typing import NamedTuple

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, where
from ....kernels.rows import Row, filled
from ..paper.sweeps import per_server
from .swaps import share_making_room
from .workspace import OVERSHOOT, SCV, STOP_LENGTH, STOP_SHARE, RealWorkspace

_MOST_SCV = 2000.0


class Waits(NamedTuple):
    """Sums over some of a unit's waits."""

    time: Lanes  # ordinary
    stop: Lanes
    stop_variance: Lanes
    mixed: Lanes  # Σ w · scv
    spread: Lanes  # Σ w L
    overlap: Lanes  # Σ w / (L + scv · s)


class Clearance(NamedTuple):
    scv: Lanes  # of ordinary time
    stop_share: Lanes
    stop_scv: Lanes


class Stream(NamedTuple):
    """All that is offered to a station."""

    rate: Lanes
    from_stations: Lanes  # the share that blocks when it is refused
    scv: Lanes  # of ordinary time
    stop_share: Lanes
    stop_scv: Lanes


@inlined
def no_waits(side: Row) -> Waits:
    zero = filled(side, 0.0)
    return Waits(zero, zero, zero, zero, zero, zero)


@inlined
def added(some: Waits, more: Waits) -> Waits:
    return Waits(
        some.time + more.time,
        some.stop + more.stop,
        some.stop_variance + more.stop_variance,
        some.mixed + more.mixed,
        some.spread + more.spread,
        some.overlap + more.overlap,
    )


@inlined
def one_wait(side: Row, time: Lanes, stop: Lanes, stop_variance: Lanes, scv: Lanes, overshoot: Lanes) -> Waits:
    overlap = time / at_least(fma(side.own_scv, side.own_time, overshoot), 1e-9 * side.own_time)
    return Waits(time, stop, stop_variance, time * scv, time * overshoot, overlap)


@inlined
def residual_share(scv: Lanes, floor: Lanes, certainty: Lanes) -> Lanes:
    """L over the other side's mean time: from a wait that begins at a random moment, to one that lasts all of it."""
    at_random = fma(2.0, scv, floor) * (1.0 / 3.0)
    return fma(certainty, fma(0.5, scv, 0.5 * floor) - at_random, at_random)


@inlined
def _unknown(space: RealWorkspace, row: int, is_fresh: bool) -> Lanes:
    return space.arcs[row].next_delay if is_fresh else space.arcs[row].delay


@inlined
def wait_on(space: RealWorkspace, index: int, arc: int, going_backward: bool) -> Waits:
    """The backward sweep uses what it has just found, but for a backward arc that is still to come.

    Such an arc shows only its target's own times, so that no variability comes round a loop to add to itself.
    """
    target, servers = space.streams[arc].target, space.stations[index].servers
    other, is_fresh = space.sides[target], going_backward and target > index
    stop_share = stop_length = filled(other, 0.0)
    if target > index:
        first = other.first_unknown
        scv, overshoot = _unknown(space, first + SCV, is_fresh), _unknown(space, first + OVERSHOOT, is_fresh)
        if space.has_stops:
            stop_share = at_most(_unknown(space, first + STOP_SHARE, is_fresh), 1.0)
            stop_length = _unknown(space, first + STOP_LENGTH, is_fresh) * space.scales[0].stop
    else:
        station = space.stations[target]
        scv, overshoot = other.own_scv, per_server(station, other.own_time) * fma(2.0, other.own_scv, 1.0) * (1.0 / 3.0)
        stop_share, stop_length = (
            other.own_stop / station.service_time,
            per_server(station, other.own_stop_variance) / station.service_time,
        )
    delay = _unknown(space, arc, is_fresh)
    return one_wait(
        space.sides[index],
        delay * (1.0 - stop_share),
        delay * stop_share,
        delay * stop_length * servers,
        scv,
        overshoot * servers,
    )


@inlined
def blocking_waits(space: RealWorkspace, index: int, going_backward: bool) -> Waits:
    """Also sets the clearance time, by equation (10)."""
    station, waits = space.stations[index], no_waits(space.sides[index])
    for position in range(station.first_out, station.last_out):
        arc = space.successors[position].arc
        if position > station.first_out and not going_backward:
            stream = space.streams[arc]
            stream.prior_time, stream.prior_stop, stream.prior_stop_variance = waits[:3]
            stream.prior_mixed, stream.prior_spread, stream.prior_overlap = waits[3:]
        waits = added(waits, wait_on(space, index, arc, going_backward))
    station.clearance_time = station.service_time + waits.time + waits.stop
    return waits


@inlined
def prior_waits(stream: Row) -> Waits:
    return Waits(
        stream.prior_time,
        stream.prior_stop,
        stream.prior_stop_variance,
        stream.prior_mixed,
        stream.prior_spread,
        stream.prior_overlap,
    )


@inlined
def ordinary_scv(side: Row, waits: Waits) -> Lanes:
    per_time, own = 1.0 / (side.own_time + waits.time), side.own_scv * side.own_time
    mixed = (own + waits.mixed) * per_time
    waiting_variance = at_least(2.0 * waits.spread - waits.time * waits.time, 0.0)
    variance = at_least(fma(own * side.own_time, 1.0 - 2.0 * waits.overlap, waiting_variance), 0.0)
    return at_most(fma(side.realism, variance * per_time * per_time - mixed, mixed), _MOST_SCV)


@inlined
def merged_stream(space: RealWorkspace, index: int) -> Stream:
    """A merge averages by flow."""
    station, side = space.stations[index], space.sides[index]
    zero = filled(side, 0.0)
    if station.last_in - station.first_in == 1 and not station.has_arrivals:
        only = space.streams[station.first_in]
        return Stream(
            space.arcs[station.first_in].offered_rate,
            zero + (1.0 - side.drops),
            only.scv,
            only.stop_share,
            only.stop_scv,
        )
    inner = scv = stop_share = stop_scv = zero
    for arc in range(station.first_in, station.last_in):
        stream, offered = space.streams[arc], space.arcs[arc].offered_rate
        inner += offered
        scv, stop_share = fma(offered, stream.scv, scv), fma(offered, stream.stop_share, stop_share)
        stop_scv = fma(offered, stream.stop_scv, stop_scv)
    rate = inner + station.arrival_rate
    per_rate = 1.0 / at_least(rate, 1e-250)
    scv = fma(station.arrival_rate, side.arrival_scv, scv) * per_rate
    merged = Stream(rate, inner * (1.0 - side.drops) * per_rate, scv, stop_share * per_rate, stop_scv * per_rate)
    if station.last_in - station.first_in != 1:
        return merged
    # A lane without arrivals must get the bits that it would among its own kind.
    only, mixes = space.streams[station.first_in], station.arrival_rate > 0.0
    return Stream(
        rate,
        where(mixes, merged.from_stations, 1.0 - side.drops),
        where(mixes, merged.scv, only.scv),
        where(mixes, merged.stop_share, only.stop_share),
        where(mixes, merged.stop_scv, only.stop_scv),
    )


@inlined
def clearance_of(space: RealWorkspace, index: int, waits: Waits) -> tuple[Clearance, Lanes]:
    """Its variability, and the mean gap between departures while all servers are in use."""
    side, station = space.sides[index], space.stations[index]
    scv, gap = ordinary_scv(side, waits), per_server(station, station.clearance_time)
    stop_share = stop_scv = filled(side, 0.0)
    if space.has_stops:
        per_time = 1.0 / station.clearance_time
        stop_share, stop_scv = (
            (side.own_stop + waits.stop) * per_time,
            (side.own_stop_variance + waits.stop_variance) * per_time * per_time,
        )
    return Clearance(scv, stop_share, stop_scv), gap


@inlined
def making_room(space: RealWorkspace, index: int, clearance: Clearance, gap: Lanes) -> tuple[Clearance, Lanes]:
    """The same for the departures that the chain sees: those that no ring replaces."""
    if not space.sides[index].on_cycle:
        return clearance, gap
    kept = share_making_room(space, index)
    return Clearance(
        fma(kept, clearance.scv, at_least(1.0 - kept, 0.0)), clearance.stop_share, kept * clearance.stop_scv
    ), gap / kept
