"""The states in which a full station blocks others: the Ω recurrences of equations (3b) and (7) to (9).

A source is one upstream server, and its load x is its offered rate times the gap between departures here.
The state with n blocked sources weighs n! Ω_n(x) times the full state. A source sees the chain without itself,
and needs two sums over the Ω of the others: `found_full` = Σ n! Ω_n, and `awaited` = Σ (n + 1) n! Ω_n, the
departures that it must wait for. Every term is positive: a subtraction would give 0/0 under heavy load.
"""

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, fma, lane_bits, where
from ....kernels.rows import Row, Rows, filled
from .workspace import FEW_SOURCES, Workspace

# Scaling by a power of two is exact, so it changes no bits of a result.
_TOO_LARGE = 2.0**300
_SHRINK = 2.0**-300


@inlined
def _delay(arc: Row, gap: Lanes, open_weight: Lanes, full_weight: Lanes, found_full: Lanes, awaited: Lanes) -> Lanes:
    """Equations (8) and (9)."""
    return gap * full_weight * (arc.routing * awaited) / fma(full_weight, found_full, open_weight)


@inlined
def _sums_of_one_arc(space: Workspace, station: Row, gap: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The two sums over the other servers of the only station upstream, by Horner's rule; and their scale."""
    found_full = awaited = scale = filled(station, 1.0)
    if station.sources > 1:
        arc = space.arcs[station.first_in]
        upstream = space.stations[arc.source]
        load = arc.offered_rate * gap * upstream.per_server
        for to_come in range(station.sources - 1, 0, -1):
            ratio = at_least(upstream.servers - to_come, 0.0) * load
            found_full = fma(ratio, found_full, scale)
            awaited = fma(ratio, awaited, found_full)
            if lane_bits(found_full > _TOO_LARGE):
                factor = where(found_full > _TOO_LARGE, _SHRINK, 1.0)
                found_full, awaited, scale = found_full * factor, awaited * factor, scale * factor
    return found_full, awaited, scale


@inlined
def _has_few_sources(space: Workspace, station: Row) -> Lanes:
    """The lanes that `_sums_of_pair` can take. They must, to get the bits that they would among their own kind."""
    sources = filled(station, 0.0)
    for index in range(station.first_in, station.last_in):
        sources += space.stations[space.arcs[index].source].servers
    return sources <= min(station.last_in - station.first_in, FEW_SOURCES)


@inlined
def _load_of(space: Workspace, station: Row, gap: Lanes, index: int) -> Lanes:
    return space.arcs[index].offered_rate * gap if index < station.last_in else filled(station, 0.0)


@inlined
def _sums_of_pair(space: Workspace, station: Row, gap: Lanes, index: int) -> tuple[Lanes, Lanes, Lanes]:
    """Σ n! Ω_n, Σ (n + 1)! Ω_n and Σ (n + 2)! Ω_n over this arc and the next, where the station has them.

    With one more source of load x, each sum gains x times the next. So four sources fit in registers.
    """
    if index >= station.last_in:
        return filled(station, 1.0), filled(station, 1.0), filled(station, 2.0)
    load, other = space.arcs[index].offered_rate * gap, _load_of(space, station, gap, index + 1)
    omega_1, omega_2 = load + other, load * other
    found_full, awaited = fma(2.0, omega_2, omega_1 + 1.0), fma(6.0, omega_2, fma(2.0, omega_1, 1.0))
    return found_full, awaited, fma(24.0, omega_2, fma(6.0, omega_1, 2.0))


@inlined
def _update_pair(
    space: Workspace, station: Row, gap: Lanes, open_weight: Lanes, full_weight: Lanes, index: int, others: int
) -> None:
    """The later arc first, since the sweep comes to its source sooner."""
    found_full, awaited, beyond = _sums_of_pair(space, station, gap, others)
    arc, found, waits = space.arcs[index], found_full, awaited
    if index + 1 < station.last_in:
        later, load = space.arcs[index + 1], arc.offered_rate * gap
        found, waits = fma(load, awaited, found_full), fma(load, beyond, awaited)
        later.next_delay = _delay(later, gap, open_weight, full_weight, found, waits)
        load = later.offered_rate * gap
        found, waits = fma(load, awaited, found_full), fma(load, beyond, awaited)
    arc.next_delay = _delay(arc, gap, open_weight, full_weight, found, waits)


@inlined
def _list_sources(space: Workspace, station: Row, gap: Lanes) -> None:
    """Set every source's load, and the remainders that the reverse pass starts from.

    A server that only other lanes have gets no load, and so changes no sum.
    """
    source = 0
    for index in range(station.first_in, station.last_in):
        arc = space.arcs[index]
        upstream = space.stations[arc.source]
        load = arc.offered_rate * gap * upstream.per_server
        for server in range(upstream.most_servers):
            space.sources[source].load = where(upstream.servers > server, load, 0.0)
            space.sources[source].remainder = 1.0
            source += 1
    space.sources[source].remainder = 1.0


@inlined
def _absorb(sources: Rows, source: int, scale: Lanes) -> Lanes:
    """One step of the reverse pass: remainder[n] becomes the weight that the sources from here on add to n blocked."""
    load = sources[source].load
    for blocked in range(source + 1):
        row = sources[blocked]
        row.remainder = fma(load * (blocked + 1), sources[blocked + 1].remainder, row.remainder)
    too_large = sources[source].remainder > _TOO_LARGE
    if not lane_bits(too_large):
        return scale
    factor = where(too_large, _SHRINK, 1.0)
    for blocked in range(source + 1):
        sources[blocked].remainder *= factor
    return scale * factor


@inlined
def _extend(sources: Rows, prefixes: Rows, source: int) -> None:
    """One step of the forward pass: row s of the triangle holds n! Ω_n of the sources before s, times their scale."""
    start = source * (source + 1) // 2
    previous = start - source
    load, scale = sources[source - 1].load, sources[source - 1].scale
    total = load * source * prefixes[start - 1].weight
    prefixes[start].weight = prefixes[previous].weight
    prefixes[start + source].weight = total
    for blocked in range(1, source):
        weight = fma(load * blocked, prefixes[previous + blocked - 1].weight, prefixes[previous + blocked].weight)
        prefixes[start + blocked].weight = weight
        total += weight
    too_large = total > _TOO_LARGE
    if lane_bits(too_large):
        factor = where(too_large, _SHRINK, 1.0)
        for blocked in range(source + 1):
            prefixes[start + blocked].weight *= factor
        scale *= factor
    sources[source].scale = scale


@inlined
def blocking_weight(space: Workspace, station: Row, gap: Lanes) -> tuple[Lanes, Lanes]:
    """Σ n! Ω_n over all sources, times a scale that prevents overflow; and that scale."""
    first_rate = space.arcs[station.first_in].offered_rate
    if station.last_in - station.first_in == 1:
        found_full, _, scale = _sums_of_one_arc(space, station, gap)
        return fma(first_rate * found_full, gap, scale), scale
    of_few = scale = filled(station, 1.0)
    if station.last_in - station.first_in <= FEW_SOURCES:
        found_full, awaited, beyond = _sums_of_pair(space, station, gap, station.first_in + 2)
        load = space.arcs[station.first_in + 1].offered_rate * gap
        of_few = fma(first_rate * gap, fma(load, beyond, awaited), fma(load, awaited, found_full))
        if station.few_sources:
            return of_few, scale
    _list_sources(space, station, gap)
    for source in range(station.sources - 1, -1, -1):
        scale = _absorb(space.sources, source, scale)
    has_few = _has_few_sources(space, station)
    return where(has_few, of_few, space.sources[0].remainder), where(has_few, 1.0, scale)


@inlined
def update_delays(space: Workspace, station: Row, gap: Lanes, open_weight: Lanes, full_weight: Lanes) -> None:
    """Set next_delay on the arcs into a station."""
    if station.last_in - station.first_in == 1:
        arc = space.arcs[station.first_in]
        if station.sources == 1:
            arc.next_delay = _delay(arc, gap, open_weight, full_weight, 1.0, 1.0)
        else:
            found_full, awaited, scale = _sums_of_one_arc(space, station, gap)
            arc.next_delay = _delay(arc, gap, open_weight * scale, full_weight, found_full, awaited)
        return
    if station.last_in - station.first_in <= FEW_SOURCES:
        if station.last_in - station.first_in > 2:
            _update_pair(space, station, gap, open_weight, full_weight, station.first_in + 2, station.first_in)
        _update_pair(space, station, gap, open_weight, full_weight, station.first_in, station.first_in + 2)
        if station.few_sources:
            return
    has_few = _has_few_sources(space, station)
    # Joining the sources before each one to those after it gives all the sums in O(sources²).
    sources, prefixes = space.sources, space.prefixes
    _list_sources(space, station, gap)
    prefixes[0].weight = sources[0].scale = 1.0
    for source in range(1, station.sources):
        _extend(sources, prefixes, source)
    scale = filled(station, 1.0)
    index = station.last_in - 1
    servers_left = space.stations[space.arcs[index].source].most_servers
    for source in range(station.sources - 1, -1, -1):
        servers_left -= 1
        # The servers of one station are alike, so one of them speaks for the arc.
        if servers_left == 0:
            start = source * (source + 1) // 2
            found_full = awaited = filled(station, 0.0)
            for blocked in range(source + 1):
                weight = prefixes[start + blocked].weight
                found_full = fma(weight, sources[blocked].remainder, found_full)
                awaited = fma(weight * (blocked + 1), sources[blocked + 1].remainder, awaited)
            arc, scaled_open_weight = space.arcs[index], open_weight * (scale * sources[source].scale)
            delay = _delay(arc, gap, scaled_open_weight, full_weight, found_full, awaited)
            arc.next_delay = where(has_few, arc.next_delay, delay)
            index -= 1
            servers_left = space.stations[space.arcs[max(index, 0)].source].most_servers
        scale = _absorb(sources, source, scale)
