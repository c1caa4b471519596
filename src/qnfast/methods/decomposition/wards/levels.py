"""The rates of one station's chain.

Its level is the number of units at the station or blocked for it, and its phase says how many of its own servers are
blocked. Within a phase that number has the law which it would have if no unit waited, which is a product form. That
law balances each step within the phase, so the chain conserves flow exactly.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, where
from ....kernels.rows import Row, filled
from .sharing import Counts
from .workspace import LINGERING, PHASE_STARTS, TOP_PLACES, WORK_MATRICES, WardSpace, phases_at

_LEAST_SPREAD = -0.95  # a chain without any chance in it would fall apart


@inlined
def within_start(level: int, most_blocked: int) -> int:
    return level * (level + 1) // 2 if most_blocked else level


@inlined
def _crossing(phase: int) -> float:
    """Of the flow over the edge into a phase, the share that goes on from the middle of one to that of the next."""
    return 2.0 / (PHASE_STARTS[phase + 1] - PHASE_STARTS[phase - 1])


@inlined
def is_last_phase(station: Row, phase: int) -> Lanes:
    """Where all its servers blocked would share the phase before this with fewer, they take this one instead."""
    return (station.servers > PHASE_STARTS[phase - 1]) & (station.servers < PHASE_STARTS[phase])


@step
def set_phase_rates(space: WardSpace, station: Row, split: Counts) -> None:
    """At each level up to the most servers. Beyond a design's own servers, nothing changes."""
    counts, stride = space.counts, phases_at(split.most, split.most)
    last_chance = last_release = filled(station, 0.0)
    for blocked in range(split.most):
        edge, is_short = counts[split.start + blocked], station.servers > blocked
        last_chance = where(is_short, edge.chance, last_chance)
        last_release = where(is_short, (blocked + 1) * edge.chance / edge.rate, last_release)
    for level in range(station.most_servers + 1):
        units, start, most = at_most(station.servers, level), within_start(level, split.most), min(level, split.most)
        one_free = filled(station, 0.0)  # the chance of that, within the phase before
        for phase in range(phases_at(level, split.most)):
            rates, before = space.rates[level * stride + phase], one_free
            first, last = PHASE_STARTS[phase], min(max(PHASE_STARTS[phase + 1] - 1, 0), most)
            leaving, blocking, releasing = filled(station, 1.0), filled(station, 0.0), filled(station, 0.0)
            if first <= most:
                working, one_free = _spread_within(space, station, split.start, start, first, last, units)
                if last < most and phase <= LINGERING:
                    blocking = units * (station.lingering_chance if phase else station.fresh_chance)
                elif last < most:
                    at_edge = space.within[start + last].value * at_least(units - last, 0.0)
                    blocking = _crossing(phase + 1) * at_edge * counts[split.start + last].chance
                leaving = where(units >= first, at_least(working - blocking, 0.0), 1.0)
                if phase > LINGERING:
                    edge = counts[split.start + first - 1]
                    release = space.within[start + first].value * first * edge.chance / edge.rate
                    releasing = where(units >= first, _crossing(phase) * release, 0.0)
            if phase > LINGERING + 1:
                is_last = is_last_phase(station, phase) & (units >= station.servers)
                crossing, previous = (
                    2.0 / (station.servers + (1 - PHASE_STARTS[phase - 1])),
                    space.rates[level * stride + phase - 1],
                )
                moved = where(is_last, station.rate * crossing * before * last_chance, 0.0)
                previous.blocking, previous.leaving = previous.blocking + moved, at_least(previous.leaving - moved, 0.0)
                leaving, releasing = where(is_last, 0.0, leaving), where(is_last, crossing * last_release, releasing)
            rates.leaving, rates.blocking = station.rate * leaving, station.rate * blocking
            rates.releasing = station.rate * releasing


@inlined
def _spread_within(
    space: WardSpace, station: Row, counts: int, start: int, first: int, last: int, units: Lanes
) -> tuple[Lanes, Lanes]:
    """Set the law within a phase. Give the servers at work, and the chance that all but one are blocked."""
    within, top = space.within, filled(station, 1.0)  # the chance of a number, among those up to it
    for blocked in range(first, last):
        unblocked = where(station.servers > blocked + 1, at_least(units - blocked, 0.0), 0.0)
        grown = top * (space.counts[counts + blocked].rate * unblocked * (1.0 / (blocked + 1)))
        within[start + blocked].value = top
        space.sharing[blocked].value = kept = 1.0 / (1.0 + grown)
        top = grown * kept
    within[start + last].value, space.sharing[last].value = top, 1.0
    left, working, one_free = filled(station, 1.0), filled(station, 0.0), filled(station, 0.0)
    for blocked in range(last, first - 1, -1):
        left *= space.sharing[blocked].value
        within[start + blocked].value = chance = within[start + blocked].value * left
        working, one_free = (
            fma(chance, units - blocked, working),
            where(station.servers <= blocked + 1, one_free + chance, one_free),
        )
    return working, one_free


@step
def set_levels(space: WardSpace, station: Row, merged: Counts, blockable: int, inflow: Lanes) -> int:
    """Give their number. Those of the servers are counted from the bottom, and the waiting places from the top.

    `inflow` is the rate of all arrivals while there is room.
    """
    servers, places = station.most_servers, min(station.most_places, TOP_PLACES)
    stride, count = phases_at(blockable, blockable), servers + places + merged.most + 1
    for index in range(count):
        level, over = space.levels[index], index - servers - places
        if index <= servers:
            beyond, is_used = index - station.servers, station.servers >= index
        else:
            beyond = station.places + over
            is_used = beyond > 0.0
        is_full = beyond >= station.places
        offers = space.counts[merged.start + max(over, 0)].rate
        level.rising, level.is_used = where(is_full, offers, inflow), where(is_used, 1.0, 0.0)
        spread = station.arrival_spread + where(beyond >= 0.0, station.service_spread, 0.0)
        level.spread = at_least(spread, _LEAST_SPREAD) if index else filled(level, 0.0)
        level.is_full = where(is_full, 1.0, 0.0)
        level.waiting = at_most(at_least(beyond, 0.0), station.places)
        level.phases, level.rates = phases_at(index, blockable), min(index, servers) * stride
        level.matrix = (index + WORK_MATRICES) * stride * stride
    return count


@inlined
def moves_at(level: Row, rates: Row, replaced: Lanes) -> tuple[Lanes, Lanes]:
    """The rates up and down within a phase.

    Times that are not exponential add the same to both, which changes the variance and not the flow. That gives the
    formulas of Pollaczek and Khinchine and of Erlang, and between them Kimura's (1996) for M/G/c/K.
    """
    leaving = rates.leaving * (1.0 - level.is_full * replaced)
    extra = level.spread * at_most(level.rising, leaving)
    return level.rising + extra, leaving + extra
