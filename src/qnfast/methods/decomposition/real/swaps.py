"""Rings. A blocked unit in a loop moves when a place frees, or when a ring closes, whichever comes first.

Each station of a ring passes on a unit and takes one, so the flows in rings are a circulation. They change no count,
and are left out of the chains: as a loop fills up, what remains for them tends to a network without loops, which
cannot lock. Rings are shared out in one pass, which may leave some unused, so `gridlock` checks that it did not.

An arc can give rings its offered rate b, times the probability φ that its target is full. Round a cycle,

    1 / R² = (1 + (Σ (1 - φ))⁸) max(1 / (min b φ)², Σ 1 / s²)

where s is the rate at which the source's service alone feeds the arc. A ring waits for its scarcest arc, whose offer
already holds its service, or for the longest of its stations' services; and it hardly forms once more than one of them
has room on average. The powers are fitted to simulations. Cycles that share an arc share what it can give, along the
plan of `cycles`. A ring then also waits for its units to choose it among the others, so the two terms add up. An arc
whose units would otherwise wait W at one of c servers has

    1 / (the share that waits) = (1 + R W / c) / (1 - R / b)

The logarithm of that is its unknown, which so keeps its digits when nearly all pass in rings.
"""

from ....kernels.elementary import decay, log_ratio
from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, square_root
from ....kernels.rows import Row, filled, row_count
from ..paper.sweeps import per_server
from .cycles import NONE
from .workspace import RealWorkspace

_MOST_IN_RINGS = 0.999  # of an arc's offered rate
_TINY = 1e-100


@step
def recall_waiting_shares(space: RealWorkspace) -> None:
    for number in range(row_count(space.streams)):
        stream = space.streams[number]
        if stream.on_cycle:
            stream.waiting_share = decay(space.arcs[stream.ring_unknown].delay)[0]


@step
def find_ring_flows(space: RealWorkspace) -> None:
    """From the chains that the forward sweep has solved."""
    for number in range(row_count(space.streams)):
        stream = space.streams[number]
        stream.ring_offer = 0.0
        if stream.on_cycle and space.stations[stream.target].sources:
            _offer_to_rings(space, stream)
    if space.cycles_overlap:
        for index in range(row_count(space.sides)):
            _trim_offers(space, index)
        for index in range(row_count(space.sides) - 1, -1, -1):
            _trim_offers(space, index)
    for number in range(row_count(space.links)):
        _load_link(space, space.links[number])
    for index in range(row_count(space.pivots)):
        pivot = space.pivots[index]
        for ring in range(pivot.rings):
            _close_ring(space, space.links[pivot.first_in + ring], space.links[pivot.first_out + ring])
        _join_links(space, pivot)
    for index in range(row_count(space.pivots) - 1, -1, -1):
        _trace_back(space, space.pivots[index])


@inlined
def _offer_to_rings(space: RealWorkspace, stream: Row) -> None:
    target, full = space.stations[stream.target], space.sides[stream.target].full
    # While a ring forms, a target keeps its room only for as long as it is at work, and not blocked itself.
    found_full = full / fma(1.0 - full, target.service_time / target.clearance_time, full)
    stream.ring_offer, stream.open_share = _MOST_IN_RINGS * stream.full_rate * found_full, 1.0 - found_full


@inlined
def _trim_offers(space: RealWorkspace, index: int) -> None:
    """A station passes on as much in rings as it takes. A larger offer would crowd out rings that can close."""
    if not space.sides[index].on_cycle:
        return
    station = space.stations[index]
    total_in = total_out = filled(station, 0.0)
    for number in range(station.first_in, station.last_in):
        total_in += space.streams[number].ring_offer
    for position in range(station.first_out, station.last_out):
        stream = space.streams[space.successors[position].arc]
        stream.ring_offer = at_most(stream.ring_offer, total_in)
        total_out += stream.ring_offer
    for number in range(station.first_in, station.last_in):
        space.streams[number].ring_offer = at_most(space.streams[number].ring_offer, total_out)


@inlined
def _load_link(space: RealWorkspace, link: Row) -> None:
    link.supply = link.slowness = link.openings = link.flow = 0.0
    if link.arc != NONE:
        arc = space.arcs[link.arc]
        link.supply, source = space.streams[link.arc].ring_offer, space.stations[arc.source]
        use = link.supply * per_server(source, source.service_time) / at_least(arc.routing, _TINY)
        link.slowness, link.openings = link.supply * use * use, link.supply * space.streams[link.arc].open_share


@inlined
def _slowness_at(link: Row, rate: Lanes) -> Lanes:
    """The sum of squares above for the link's arcs, times the square of a rate up to its supply."""
    per_supply = 1.0 / at_least(link.supply, _TINY)
    return link.slowness * per_supply * (rate * per_supply) * (rate * per_supply)


@inlined
def _mean_openings(link: Row) -> Lanes:
    return link.openings / at_least(link.supply, _TINY)


@inlined
def _close_ring(space: RealWorkspace, inward: Row, outward: Row) -> None:
    scarcest = at_most(inward.supply, outward.supply)
    with_room = _mean_openings(inward) + _mean_openings(outward)
    fourth_power = (with_room * with_room) * (with_room * with_room)
    rarity = fma(fourth_power, fourth_power, 1.0)
    services = _slowness_at(inward, scarcest) + _slowness_at(outward, scarcest)
    slowness = 1.0 + services if space.cycles_overlap else at_least(services, 1.0)
    flow = scarcest / square_root(slowness * rarity)
    inward.flow = outward.flow = flow


@inlined
def _join_links(space: RealWorkspace, pivot: Row) -> None:
    """What the rings have left goes from each link in to each link out, in proportion to both."""
    total_in = total_out = filled(space.links, 0.0)
    for number in range(pivot.first_in, pivot.first_out):
        total_in += space.links[number].supply - space.links[number].flow
    for number in range(pivot.first_out, pivot.last_out):
        total_out += space.links[number].supply - space.links[number].flow
    per_total, join = 1.0 / at_least(at_least(total_in, total_out), _TINY), pivot.first_join
    for number in range(pivot.first_in, pivot.last_out):
        link = space.links[number]
        link.left, link.openings = link.supply - link.flow, _mean_openings(link)
        link.slowness = _slowness_at(
            link, link.left * per_total * (total_out if number < pivot.first_out else total_in)
        )
    pivot.per_total = per_total
    for first in range(pivot.first_in, pivot.first_out):
        inward = space.links[first]
        for second in range(pivot.first_out, pivot.last_out):
            if space.joins[join].link != NONE:
                outward, joined = space.links[second], space.links[space.joins[join].link]
                supply = inward.left * per_total * outward.left
                joined.supply += supply
                joined.openings = fma(supply, inward.openings + outward.openings, joined.openings)
                joined.slowness = fma(supply, inward.slowness + outward.slowness, joined.slowness)
            join += 1


@inlined
def _trace_back(space: RealWorkspace, pivot: Row) -> None:
    """Give each of the pivot's links its part of the flow on the links that it joined into."""
    join = pivot.first_join
    for first in range(pivot.first_in, pivot.first_out):
        inward = space.links[first]
        for second in range(pivot.first_out, pivot.last_out):
            if space.joins[join].link != NONE:
                outward, joined = space.links[second], space.links[space.joins[join].link]
                flow = inward.left * pivot.per_total * outward.left * (joined.flow / at_least(joined.supply, _TINY))
                inward.flow += flow
                outward.flow += flow
            join += 1


@step
def pass_rings(space: RealWorkspace, index: int) -> None:
    """Shorten the new delays on a station's arcs in by their rings."""
    station = space.stations[index]
    for number in range(station.first_in, station.last_in):
        arc, stream = space.arcs[number], space.streams[number]
        if stream.on_cycle:
            link = space.links[stream.link]
            flow = stream.ring_offer * (link.flow / at_least(link.supply, _TINY))
            wait = per_server(space.stations[arc.source], arc.next_delay) / at_least(arc.routing, _TINY)
            passed, waiting = fma(flow, wait, 1.0), 1.0 - flow / at_least(stream.full_rate, _TINY)
            stream.waiting_share = waiting / passed
            space.arcs[stream.ring_unknown].next_delay = log_ratio(passed, waiting).log
            arc.next_delay *= stream.waiting_share


@inlined
def share_making_room(space: RealWorkspace, index: int) -> Lanes:
    """Of a station's departures, those that no ring replaces."""
    station = space.stations[index]
    share = pieces = space.sides[index].leaving
    for position in range(station.first_out, station.last_out):
        stream = space.streams[space.successors[position].arc]
        share += stream.full_routing * stream.waiting_share if stream.on_cycle else stream.full_routing
        pieces += stream.full_routing
    return share / at_least(pieces, 1.0)  # at a fork, one departure takes every arc
