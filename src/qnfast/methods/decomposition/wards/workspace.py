"""The tables of the wards' chains, and how a design gets into its lane."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import allocating, inlined, int64, step
from ....kernels.lanes import Lanes
from ....kernels.rows import Rows, lane_count, one_lane, row_count, table_of
from ....model.graph import Floats, Integers
from ..blocks.mixing import Mixer, place_mixer

# What an arc does when its target is full.
BLOCKS, LOSES, RETURNS = range(3)
# The most waiting places below the top that are solved one by one, until the chain has forgotten that it has a top.
TOP_PLACES = 2048
WORK_MATRICES = 5
RARE, NEGLIGIBLE = 1e-60, 1e-100  # the least that a rate's factor and a probability are taken as
# The least number of blocked servers in each phase. Fibonacci's numbers keep 2,000 servers to 19 phases. In the second,
# none is blocked, but the target that took the last is still full: a backlog then blocks again at once.
LINGERING = 1
PHASE_STARTS = (0, 0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 2**62)
_LEAST_STEP = 0.1  # two overloaded targets can take turns at holding a station's servers
REPORTED = ("flow", "waiting", "blocked", "held", "full", "offered")

_stations = table_of(
    "rate servers places outside service_spread arrival_spread flow waiting blocked held full offered "
    "fresh_chance lingering_chance easing deep_places",
    "first_in last_in first_out last_out most_servers most_places is_delay",
)
# `release` is where the arc's unknowns start: its chance of refusal and its release rates, or else its flow. Just
# before those is the chance that its target is full while it has none blocked. `early_offers` go to one with room.
_arcs = table_of("share early_offers", "source target kind successor release offers merged holds split")
# A law over the number of blocked units, on one arc or on several together. See `sharing.py`.
_counts = table_of("rate chance law working")
_levels = table_of("rising spread waiting is_used is_full", "phases rates matrix")
_rates = table_of("leaving blocking releasing")
_phases = table_of("rising exit current following total moment")
# As shares of the levels so far: the last, those below it, those without a queue; the mean queue, and the departures
# from a full station; the lingering phase, and the servers at work in it.
_climb = table_of("last below unqueued waiting clearing lingering lingering_work", "recorded")
_numbers = table_of("value")


class WardInputs(NamedTuple):
    """In the graph's order. The values have a row for each design."""

    stations: Floats  # (designs, stations, the six that `load_design` reads)
    shares: Floats  # (designs, arcs)
    source: Integers
    target: Integers
    kind: Integers
    most_servers: Integers  # of any design; 0 for a pure delay
    watched: int  # the station whose lowest levels go into `record`, or -1
    record: Floats  # each one's share of those up to it; and last, the probability of them all


class WardSpace(NamedTuple):
    mixer: Mixer  # two unknowns for each station come first
    stations: Rows
    arcs: Rows
    counts: Rows  # the first two stand for no arcs out, and none in
    sharing: Rows
    levels: Rows
    rates: Rows  # by level and phase
    within: Rows  # by level: the chance of each number of blocked servers within its phase
    phases: Rows
    climb: Rows
    matrices: Rows  # WORK_MATRICES, and then one for each level
    watched: int
    record: Floats


@inlined
def phases_of(blocked: int) -> int:
    """Those that hold 0 to so many blocked servers."""
    count = 2
    while PHASE_STARTS[count] <= blocked:
        count += 1
    return count


@inlined
def phases_at(level: int, blockable: int) -> int:
    """With one to spare, for a design whose servers are all blocked."""
    most = min(level, blockable)
    return phases_of(most - 1) + 1 if most else 1 + (blockable > 0)


@allocating
def _placed(address: int, inputs: WardInputs, zero: Lanes) -> tuple[WardSpace, int]:
    unknowns, counts = 2 * len(inputs.most_servers), 2
    levels = rates = entries = shares = most_blocked = 0
    for station in range(len(inputs.most_servers)):
        sources, blockable, servers = 0, 0, inputs.most_servers[station]
        for arc in range(len(inputs.source)):
            if inputs.source[arc] == station and inputs.kind[arc] == BLOCKS:
                blockable = servers
            if inputs.target[arc] == station:
                feeding = inputs.most_servers[inputs.source[arc]] * (inputs.kind[arc] == BLOCKS)
                sources += feeding
                unknowns, counts = unknowns + feeding + 2, counts + 3 * feeding + sources + 4
        places = 0
        for design in range(len(inputs.stations)):
            places = max(places, int(min(inputs.stations[design, station, 2], TOP_PLACES)))
        count, phases = servers + places + sources + 1, phases_at(servers, blockable)
        levels, rates, entries = (
            max(levels, count),
            max(rates, (servers + 1) * phases),
            max(entries, (count + WORK_MATRICES) * phases**2),
        )
        shares, most_blocked = max(shares, (servers + 1) * (blockable + 2) // 2), max(most_blocked, blockable)
    mixer, end = place_mixer(address, unknowns, _LEAST_STEP, zero)
    stations, end = _stations(end, len(inputs.most_servers), zero)
    arcs, end = _arcs(end, len(inputs.source), zero)
    count_rows, end = _counts(end, counts, zero)
    sharing, end = _numbers(end, most_blocked + 2, zero)
    level_rows, end = _levels(end, levels, zero)
    rate_rows, end = _rates(end, rates, zero)
    within, end = _numbers(end, shares, zero)
    phase_rows, end = _phases(end, phases_of(most_blocked) + 2, zero)
    climb, end = _climb(end, int64(1), zero)
    matrices, end = _numbers(end, entries, zero)
    tables = (stations, arcs, count_rows, sharing, level_rows, rate_rows, within, phase_rows, climb, matrices)
    return WardSpace(mixer, *tables, inputs.watched, inputs.record), end


@allocating
def allocate(inputs: WardInputs, zero: Lanes) -> tuple[WardSpace, np.ndarray]:
    memory = np.zeros(_placed(int64(0), inputs, zero)[1] + 64, np.uint8)
    space = _placed(int64(memory.ctypes.data), inputs, zero)[0]
    _link(space, inputs)
    return space, memory


@step
def _link(space: WardSpace, inputs: WardInputs) -> None:
    unknowns, counts, first_in, first_out = 2 * row_count(space.stations), 2, 0, 0
    for index in range(row_count(space.stations)):
        station, sources = space.stations[index], 0
        station.first_in, station.first_out, station.is_delay = first_in, first_out, inputs.most_servers[index] == 0
        for number in range(row_count(space.arcs)):
            arc = space.arcs[number]
            if inputs.source[number] == index:
                space.arcs[first_out].successor, first_out = number, first_out + 1
            if inputs.target[number] == index:
                arc.source, arc.target, arc.kind = inputs.source[number], index, inputs.kind[number]
                feeding = inputs.most_servers[arc.source] * (arc.kind == BLOCKS)
                arc.release, arc.offers, arc.holds = unknowns + 1, counts, counts + feeding + 1
                arc.split, arc.merged, sources = counts + 2 * feeding + 2, counts + 3 * feeding + 3, sources + feeding
                unknowns, counts, first_in = unknowns + feeding + 2, arc.merged + sources + 1, number + 1
        station.last_in, station.last_out = first_in, first_out


@step
def load_design(space: WardSpace, inputs: WardInputs, design: int, lane: int) -> None:
    """With nothing blocked."""
    for index in range(row_count(space.mixer.unknowns)):
        unknown = one_lane(space.mixer.unknowns[index], lane)
        unknown.value, unknown.weight = 0.0, 0.0
    for index in range(row_count(space.stations)):
        station, values = one_lane(space.stations[index], lane), inputs.stations[design, index]
        station.rate, station.servers, station.places = values[0], values[1], values[2]
        station.outside, station.service_spread, station.arrival_spread = values[3], values[4], values[5]
        servers = places = 0.0
        for other in range(lane_count(space.stations)):
            neighbour = one_lane(space.stations[index], other)
            servers, places = max(servers, neighbour.servers), max(places, neighbour.places)
        space.stations[index].most_servers, space.stations[index].most_places = int(servers), int(places)
    for number in range(row_count(space.arcs)):
        one_lane(space.arcs[number], lane).share = inputs.shares[design, number]


@step
def store_design(space: WardSpace, lane: int, found: Floats) -> None:
    """REPORTED, by station."""
    for index in range(row_count(space.stations)):
        station = one_lane(space.stations[index], lane)
        found[index, 0], found[index, 1], found[index, 2] = station.flow, station.waiting, station.blocked
        found[index, 3], found[index, 4], found[index, 5] = station.held, station.full, station.offered
