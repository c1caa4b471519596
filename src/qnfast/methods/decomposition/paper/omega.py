"""The states in which a full station blocks others: the Ω recurrences of equations (3b) and (7) to (9).

A source is one upstream server, and its load x is its offered rate times the gap between departures here.
The state with n blocked sources weighs n! Ω_n(x) times the full state. A source sees the chain without itself,
and needs two sums over the Ω of the others: `found_full` = Σ n! Ω_n, and `awaited` = Σ (n + 1) n! Ω_n, the
departures that it must wait for. Every term is positive: a subtraction would give 0/0 under heavy load.
"""

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, fma, lane_bits, where
from ....kernels.rows import Row, Rows, filled
from .workspace import Workspace

# Past this, the weights of one recurrence span more than double precision does.
MOST_SOURCES = 2_000
# Scaling by a power of two is exact, so it changes no bits of a result.
_TOO_LARGE = 2.0**300
_SHRINK = 2.0**-300


@inlined
def _set_delay(arc: Row, gap: Lanes, open_weight: Lanes, full_weight: Lanes, found_full: Lanes, awaited: Lanes) -> None:
    """Equations (8) and (9)."""
    arc.next_delay = arc.routing * gap * awaited * full_weight / fma(full_weight, found_full, open_weight)


@inlined
def _sums_of_few(space: Workspace, station: Row, gap: Lanes, left_out: int) -> tuple[Lanes, Lanes]:
    """The two sums over at most three other sources, which fit in registers and cannot overflow."""
    omega_1 = omega_2 = omega_3 = filled(station, 0.0)
    for index in range(station.first_in, station.last_in):
        if index != left_out:
            load = space.arcs[index].offered_rate * gap
            omega_3 = fma(load, omega_2, omega_3)
            omega_2 = fma(load, omega_1, omega_2)
            omega_1 += load
    found_full = fma(6.0, omega_3, fma(2.0, omega_2, omega_1 + 1.0))
    return found_full, fma(24.0, omega_3, fma(6.0, omega_2, fma(2.0, omega_1, 1.0)))


@inlined
def _list_sources(space: Workspace, station: Row, gap: Lanes) -> None:
    """Set every source's load, and the remainders that the reverse pass starts from."""
    source = 0
    for index in range(station.first_in, station.last_in):
        arc = space.arcs[index]
        upstream = space.stations[arc.source]
        load = arc.offered_rate * gap / upstream.servers
        for _ in range(upstream.servers):
            space.sources[source].load = load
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
    scale = filled(station, 1.0)
    if station.sources == 1:
        return fma(space.arcs[station.first_in].offered_rate, gap, 1.0), scale
    if station.few_sources:
        found_full, awaited = _sums_of_few(space, station, gap, station.first_in)
        return fma(space.arcs[station.first_in].offered_rate * gap, awaited, found_full), scale
    _list_sources(space, station, gap)
    for source in range(station.sources - 1, -1, -1):
        scale = _absorb(space.sources, source, scale)
    return space.sources[0].remainder, scale


@inlined
def update_delays(space: Workspace, station: Row, gap: Lanes, open_weight: Lanes, full_weight: Lanes) -> None:
    """Set next_delay on the arcs into a station."""
    if station.sources == 1:
        _set_delay(space.arcs[station.first_in], gap, open_weight, full_weight, 1.0, 1.0)
        return
    if station.few_sources:
        for index in range(station.first_in, station.last_in):
            found_full, awaited = _sums_of_few(space, station, gap, index)
            _set_delay(space.arcs[index], gap, open_weight, full_weight, found_full, awaited)
        return
    # Joining the sources before each one to those after it gives all the sums in O(sources²).
    sources, prefixes = space.sources, space.prefixes
    _list_sources(space, station, gap)
    prefixes[0].weight = sources[0].scale = 1.0
    for source in range(1, station.sources):
        _extend(sources, prefixes, source)
    scale = filled(station, 1.0)
    index = station.last_in - 1
    servers_left = space.stations[space.arcs[index].source].servers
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
            scaled_open_weight = open_weight * (scale * sources[source].scale)
            _set_delay(space.arcs[index], gap, scaled_open_weight, full_weight, found_full, awaited)
            index -= 1
            servers_left = space.stations[space.arcs[max(index, 0)].source].servers
        scale = _absorb(sources, source, scale)
