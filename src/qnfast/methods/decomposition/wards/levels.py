"""The rates of one station's chain.

Its level is the number of units at the station or blocked for it, and its phase says how many of its own servers are
blocked. Within a phase that number has the law which it would have if no unit waited, which is a product form. That
law balances each step within the phase, so the chain conserves flow exactly.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, at_most, fma, where
from ....kernels.rows import Row, filled
from .sharing import Counts
from .workspace import LINGERING, PHASE_STARTS, TOP_PLACES, WardSpace, phases_at

_LEAST_SPREAD = -0.95  # a chain without any chance in it would fall apart


@inlined
def within_start(level: int, most_blocked: int) -> int:
    return level * (level + 1) // 2 if most_blocked else level


@inlined
def _crossing(phase: int) -> float:
    """Of the flow over the edge into a phase, the share that goes on from the middle of one to that of the next."""
    return 2.0 / (PHASE_STARTS[phase + 1] - PHASE_STARTS[phase - 1])


@step
def set_phase_rates(space: WardSpace, station: Row, split: Counts) -> None:
    """At each level up to the most servers. Beyond a design's own servers, nothing changes."""
    counts, within, stride = space.counts, space.within, phases_at(split.most, split.most)
    for level in range(station.most_servers + 1):
        units, start, most = at_most(station.servers, level), within_start(level, split.most), min(level, split.most)
        for phase in range(phases_at(level, split.most)):
            first, last = PHASE_STARTS[phase], min(max(PHASE_STARTS[phase + 1] - 1, 0), most)
            top = filled(within, 1.0)  # the chance of a number, among those up to it
            for blocked in range(first, last):
                grown = (
                    top * counts[split.start + blocked].rate * at_least(units - blocked, 0.0) * (1.0 / (blocked + 1))
                )
                within[start + blocked].value = top
                space.sharing[blocked].value = kept = 1.0 / (1.0 + grown)
                top = grown * kept
            within[start + last].value, left, working = top, filled(within, 1.0), top * (units - last)
            for blocked in range(last - 1, first - 1, -1):
                left *= space.sharing[blocked].value
                within[start + blocked].value *= left
                working = fma(within[start + blocked].value, units - blocked, working)
            rates, blocking = space.rates[level * stride + phase], filled(within, 0.0)
            if last < most and phase <= LINGERING:
                blocking = units * (station.lingering_chance if phase else station.fresh_chance)
            elif last < most:
                blocking = _crossing(phase + 1) * top * at_least(units - last, 0.0) * counts[split.start + last].chance
            rates.blocking, rates.releasing = station.rate * blocking, 0.0
            rates.leaving = station.rate * where(units >= first, at_least(working - blocking, 0.0), 1.0)
            if phase > LINGERING:
                edge = counts[split.start + first - 1]
                release = station.rate * first * edge.chance / edge.rate
                rates.releasing = where(units >= first, _crossing(phase) * left * release, 0.0)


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
        level.matrix = (index + 4) * stride * stride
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
