"""The second half of solving a station's chain: its levels are climbed from the bottom.

What has been passed is kept normalised, so no size overflows.
"""

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, at_least, fma, has_bit, lane_bits, magnitude, where
from ....kernels.rows import Row, filled, one_lane
from .levels import is_last_phase, moves_at, within_start
from .sharing import Counts, clear
from .workspace import LINGERING, NEGLIGIBLE, PHASE_STARTS, WORK_MATRICES, WardSpace, phases_at, phases_of

_WHOLE = 2.0**52  # added to a count, it puts the count's bits at the end of the float


@step
def climb(space: WardSpace, station: Row, split: Counts, merged: Counts, count: int, replaced: Lanes) -> None:
    """Set the laws of the blocked servers and of the units blocked for the station; the latter's 0 is a full station
    without any. `climb` is left with the other figures."""
    phases, counts, state, stride = space.phases, space.counts, space.climb[0], phases_at(split.most, split.most)
    clear(space, split)
    for phase in range(stride + 1):
        phases[phase].current = phases[phase].rising = phases[phase].total = 0.0
    rising, lingering = space.levels[0].rising, filled(state, 0.0)
    if split.most:  # the two phases of the empty station balance
        entering = rising * space.matrices[LINGERING].value
        lingering = entering / (entering + fma(rising, space.matrices[stride].value, station.easing))
    phases[0].current, phases[LINGERING].current = 1.0 - lingering, lingering
    phases[0].rising, phases[LINGERING].rising, counts[split.start].law = rising, rising, 1.0
    state.lingering, state.lingering_work = lingering, 0.0
    state.last, state.unqueued, state.waiting, state.clearing = 1.0, 1.0, 0.0, 0.0
    _record(space, filled(state, 0.0))
    top = count - 1 - merged.most
    for index in range(1, count):
        level = space.levels[index]
        if index == station.most_servers + 1 and lane_bits(station.deep_places > 0.0):
            _leap(space, station, stride)
        if not lane_bits(level.is_used > 0.0):
            continue
        for phase in range(level.phases):
            phases[phase].exit = phases[phase].current * phases[phase].rising
        ratio = _carried(space, level.matrix, level.phases, stride)
        is_used = (level.is_used > 0.0) & (ratio > 0.0)
        grown = where(is_used, at_least(state.last * ratio, NEGLIGIBLE), 0.0)
        kept, scale, clearing = 1.0 / (1.0 + grown), 1.0 / ratio, filled(state, 0.0)
        share = grown * kept
        for phase in range(level.phases):
            entry, rates = phases[phase], space.rates[level.rates + phase]
            entry.current = where(is_used, entry.following * scale, entry.current)
            entry.rising = where(is_used, moves_at(level, rates, replaced)[0], entry.rising)
            entry.total = fma(share, entry.current, entry.total * kept)
            clearing = fma(entry.current, rates.leaving + rates.releasing, clearing)
        state.last, state.waiting = where(is_used, share, state.last), fma(share, level.waiting, state.waiting * kept)
        state.clearing = fma(share * level.is_full, clearing, state.clearing * kept)
        _record(space, kept)
        if index <= station.most_servers:
            _add_blocked(space, station, split, index, kept)
        else:
            state.unqueued *= kept
        if index <= top:
            state.below, counts[merged.start].law = where(is_used, kept, state.below), state.last
        else:
            counts[merged.start + index - top].law, counts[merged.start + index - top].working = share, kept
    _add_blocked(space, station, split, station.most_servers, state.unqueued)
    left = filled(state, 1.0)
    for blocked in range(merged.most, 0, -1):
        entry = counts[merged.start + blocked]
        entry.law, left = entry.law * left, left * entry.working
    state.below, counts[merged.start].law = state.below * left, counts[merged.start].law * left


@inlined
def _carried(space: WardSpace, matrix: int, size: int, stride: int) -> Lanes:
    """Set `following` to `exit` times a matrix, and give its sum."""
    phases, whole = space.phases, filled(space.phases, 0.0)
    for column in range(size):
        total = filled(phases, 0.0)
        for row in range(size):
            total = fma(phases[row].exit, space.matrices[matrix + row * stride + column].value, total)
        phases[column].following, whole = total, whole + total
    return whole


@step
def _add_blocked(space: WardSpace, station: Row, split: Counts, level: int, kept: Lanes) -> None:
    """Move each phase's `total` into the law of the blocked servers, as it is spread at this level."""
    units, start, most = station.servers, within_start(level, split.most), min(level, split.most)
    units = where(units < level, units, level)
    state, lingering = space.climb[0], space.phases[LINGERING].total
    state.lingering, state.lingering_work = (
        fma(state.lingering, kept, lingering),
        fma(state.lingering_work, kept, lingering * units),
    )
    space.phases[0].total, space.phases[LINGERING].total = 0.0, space.phases[0].total + lingering
    halted = filled(station, 0.0)
    for phase in range(LINGERING + 2, phases_at(level, split.most)):
        entry, is_last = space.phases[phase], is_last_phase(station, phase)
        halted, entry.total = where(is_last, entry.total, halted), where(is_last, 0.0, entry.total)
    for phase in range(LINGERING, phases_of(most)):
        total, space.phases[phase].total = space.phases[phase].total, 0.0
        for blocked in range(PHASE_STARTS[phase], min(PHASE_STARTS[phase + 1], most + 1)):
            entry, chance = space.counts[split.start + blocked], total * space.within[start + blocked].value
            chance += where(magnitude(station.servers - blocked) < 0.5, halted, 0.0)
            entry.law, entry.working = (
                fma(entry.law, kept, chance),
                fma(entry.working, kept, chance * (units - blocked)),
            )


@inlined
def _record(space: WardSpace, kept: Lanes) -> None:
    state, record = space.climb[0], space.record
    if state.recorded >= 0:
        if state.recorded < len(record) - 1:
            record[state.recorded], record[-1] = one_lane(state, 0).last, 1.0
        else:
            space.sharing[0].value = kept
            record[-1] *= one_lane(space.sharing[0], 0).value
        state.recorded += 1


@step
def _leap(space: WardSpace, station: Row, size: int) -> None:
    """Over the deep waiting places. Each is the last times one matrix, so they go by doubling.

    For a stretch of levels, the first matrix is that power, the second the sum of the powers, and `moment` their row
    sums times their exponents; all three are multiplied by `unit`.
    """
    phases, matrices, area = space.phases, space.matrices, size * size
    for row in range(size):
        phases[row].moment = 0.0
        for entry in range(row * size, (row + 1) * size):
            ratio = phases[row].rising * matrices[(WORK_MATRICES - 1) * area + entry].value
            matrices[entry].value = matrices[area + entry].value = ratio
            phases[row].moment += ratio
    places, unit, passed, length = station.deep_places, filled(station, 1.0), filled(station, 0.0), 1
    while 0 <= space.climb[0].recorded < len(space.record) and lane_bits(places > 0.0):
        _pass_stretch(space, size, places > 0.0, passed, unit)
        places, passed = places - 1.0, passed + 1.0
    while lane_bits(places >= length):
        is_due = has_bit(places + _WHOLE, length)
        _pass_stretch(space, size, is_due, passed, unit)
        passed, unit, length = passed + where(is_due, length, 0.0), _double(space, size, length, unit), 2 * length


@step
def _pass_stretch(space: WardSpace, size: int, is_due: Lanes, passed: Lanes, unit: Lanes) -> None:
    phases, state, moment = space.phases, space.climb[0], filled(space.phases, 0.0)
    for phase in range(size):
        phases[phase].exit, moment = phases[phase].current, fma(phases[phase].current, phases[phase].moment, moment)
    mass = _carried(space, size * size, size, size)
    whole = fma(state.last, mass, unit)
    kept, gain = where(is_due, unit / whole, 1.0), where(is_due, state.last / whole, 0.0)
    for phase in range(size):
        phases[phase].total = fma(gain, phases[phase].following, phases[phase].total * kept)
    state.waiting, state.unqueued = fma(gain, fma(passed, mass, moment), state.waiting * kept), state.unqueued * kept
    ratio = _carried(space, 0, size, size)
    for phase in range(size):
        phases[phase].current = where(
            is_due & (ratio > NEGLIGIBLE), phases[phase].following / ratio, phases[phase].current
        )
    state.last = where(is_due, at_least(gain * ratio, NEGLIGIBLE), state.last)
    _record(space, kept)


@inlined
def _double(space: WardSpace, size: int, length: int, unit: Lanes) -> Lanes:
    """Give the new unit."""
    phases, matrices, area = space.phases, space.matrices, size * size
    largest = unit * unit
    for row in range(size):
        phases[row].exit = phases[row].moment
        for column in range(size):
            phases[row].exit = fma(length, matrices[area + row * size + column].value, phases[row].exit)
    for row in range(size):
        phases[row].moment *= unit
        for column in range(size):
            power, total = filled(phases, 0.0), unit * matrices[area + row * size + column].value
            for inner in range(size):
                factor = matrices[row * size + inner].value
                power = fma(factor, matrices[inner * size + column].value, power)
                total = fma(factor, matrices[area + inner * size + column].value, total)
            matrices[2 * area + row * size + column].value, matrices[3 * area + row * size + column].value = (
                power,
                total,
            )
            phases[row].moment = fma(matrices[row * size + column].value, phases[column].exit, phases[row].moment)
            largest = at_least(largest, power)
    scale = 1.0 / largest
    for entry in range(2 * area):
        matrices[entry].value = matrices[2 * area + entry].value * scale
    for row in range(size):
        phases[row].moment *= scale
    return unit * unit * scale
