"""A line's horizon by the recursion on departures. The lanes are replications.

Each unit goes the whole way before the next comes in, and only what falls within the horizon is counted. A lane whose
unit was scrapped goes on with times before 0, which count for nothing.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, kernel, loops_are_short, stays_apart, step
from ....kernels.lanes import WIDTH, Lanes, at_least, at_most, lane_bits, vector_zero, where
from ....kernels.rows import Row, one_lane, table_of
from ....kernels.streams import poisson
from ....model.graph import Floats, Integers
from ..times import draw_repairs
from .draws import Draws, draw_column, renew
from .layout import rows_of
from .scrap import FIRST_SLOT, LAST, ROOM, note_departure

# A station has `taken` so many steps. Its column of times has its own index.
_COUNTS = "servers places initial can_fail goes_on scrap_column follows_scrap ring first_in_hand taken"
STATION = np.dtype([("service_time", np.float64)] + [(name, np.int64) for name in _COUNTS.split()])
IN_HAND = ("entered", "came", "started", "finished")
# Times within the horizon; counts of what happened in it; and the sums of the spans that ended in it.
_TIMES = "queued busy down blocked full all_busy"
_EVENTS = "admitted lost starts services departures exits"
_SPANS = "held waiting_time admission_wait clearance_time sojourn_time lead_time"
SEEN = f"{_TIMES} {_EVENTS} {_SPANS}".split()
NO_UNIT = -2.0

_seen, _in_hand = table_of(per_lane=" ".join(SEEN)), table_of(per_lane=" ".join(IN_HAND))


class Horizon(NamedTuple):
    begins: float
    ends: float
    # An event counts if it is after the one, and not after the other. They allow for ties.
    after: float
    until: float


class Line(NamedTuple):
    stations: np.ndarray
    arrival_gap: float  # 0 if it is saturated
    horizon: Horizon
    draws: Draws  # the last column is the arrivals'
    positions: Integers  # (stations, lanes), in the rings
    # The rest lie under tables.
    tile: Floats
    times: Floats  # the stations' rings, and a spare row
    in_hand: Floats  # c - 1 units for each station


@inlined
def _within(horizon: Horizon, time: Lanes) -> Lanes:
    return at_most(at_least(time, horizon.begins), horizon.ends)


@inlined
def _counts(horizon: Horizon, time: Lanes) -> Lanes:
    return where((time > horizon.after) & (time <= horizon.until), 1.0, 0.0)


@inlined
def _seen_at(seen: Floats, index: int) -> Row:
    return _seen(int64(seen.ctypes.data), len(seen), vector_zero())[0][index]


@inlined
def _drawn(line: Line, column: int, number: int) -> Lanes:
    steps, columns = line.tile.shape[:2]
    offset = number & (steps - 1)
    if not offset:
        draw_column(line.draws, column, line.tile, steps)
    return rows_of(line.tile, 0, steps * columns)[offset * columns + column].value


@step
def _add_stops(line: Line, seen: Floats, index: int, failing: int) -> None:
    """To the finishes of these lanes. Their lifetimes are negative by the work that is left."""
    stays_apart()
    draws, station, horizon, finish = line.draws, line.stations[index], line.horizon, line.times[-1]
    for lane in range(WIDTH):
        while failing >> lane & 1 and draws.lifetimes[index, lane] < 0.0:
            left = -draws.lifetimes[index, lane]
            failed = finish[lane] - station.service_time * left
            repair = draw_repairs(draws.laws, draws.columns[index].law, draws.streams, 2 * index + 1, lane, 1.0)
            mended = failed + station.service_time * repair
            one_lane(_seen_at(seen, index), lane).down += _within(horizon, mended) - _within(horizon, failed)
            finish[lane] += station.service_time * repair
            renew(draws, index, lane)
            draws.lifetimes[index, lane] -= left * (mended <= horizon.until)


@inlined
def _finish(line: Line, seen: Floats, index: int, started: Lanes) -> Lanes:
    station = line.stations[np.uint64(index)]
    work = where(started >= 0.0, _drawn(line, index, station.taken), 0.0)
    finish = started + station.service_time * work
    if station.can_fail:
        lifetime, spare = rows_of(line.draws.lifetimes, index, 1)[0], rows_of(line.times, len(line.times) - 1, 1)[0]
        lifetime.value -= work
        failing = lane_bits(lifetime.value < 0.0)
        if failing:
            spare.value = finish
            _add_stops(line, seen, index, failing)
            finish = spare.value
    return finish


@inlined
def _exchanged(slot: Row, swaps: Lanes, unit: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    held = slot.entered, slot.came, slot.started, slot.finished
    slot.entered, slot.came = where(swaps, unit[0], held[0]), where(swaps, unit[1], held[1])
    slot.started, slot.finished = where(swaps, unit[2], held[2]), where(swaps, unit[3], held[3])
    entered, came = where(swaps, held[0], unit[0]), where(swaps, held[1], unit[1])
    return entered, came, where(swaps, held[2], unit[2]), where(swaps, held[3], unit[3])


@inlined
def _note_leaving(line: Line, index: int, left: Lanes) -> None:
    station, times = line.stations[np.uint64(index)], rows_of(line.times, 0, len(line.times))
    positions = line.positions[np.uint64(index)]
    if station.follows_scrap:
        return note_departure(times, station.ring, station.places, positions, left, left >= 0.0)
    times[station.ring + LAST].value = times[station.ring + FIRST_SLOT + positions[0]].value = at_least(left, 0.0)
    positions[0] = 0 if positions[0] == station.places else positions[0] + 1
    times[station.ring + ROOM].value = times[station.ring + FIRST_SLOT + positions[0]].value


@step
def _pass_on(line: Line, seen: Floats, first: int) -> None:
    """A unit comes into this station, at the time in the spare row. That settles its next departure, and so on."""
    horizon, times = line.horizon, rows_of(line.times, 0, len(line.times))
    entered = came = ready = times[len(line.times) - 1].value
    for index in range(first, len(line.stations)):
        station, own = line.stations[np.uint64(index)], _seen_at(seen, index)
        started = where(came >= 0.0, at_least(came, times[station.ring + LAST].value), NO_UNIT)
        finished = _finish(line, seen, index, started)
        full_from, busy_from, starts = _within(horizon, came), _within(horizon, started), _counts(horizon, started)
        own.queued += busy_from - full_from
        own.busy += _within(horizon, finished) - busy_from
        own.held += _counts(horizon, came) * (came - ready)
        own.starts += starts
        own.waiting_time += starts * (started - came)
        own.admission_wait += starts * (started - ready)
        own.services += _counts(horizon, finished)
        for place in range(station.first_in_hand, station.first_in_hand + station.servers - 1):
            slot = _in_hand(int64(line.in_hand.ctypes.data), len(line.in_hand), vector_zero())[0][place]
            unit = _exchanged(slot, slot.finished <= finished, (entered, came, started, finished))
            entered, came, started, finished = unit
        passed = finished
        if station.scrap_column:
            passed = where(_drawn(line, station.scrap_column, station.taken) > 0.5, NO_UNIT, finished)
        if station.goes_on:
            room = times[line.stations[np.uint64(index + 1)].ring + ROOM].value
            passed = where(passed >= 0.0, at_least(passed, room), NO_UNIT)
        left, station.taken = at_least(passed, finished), station.taken + 1
        _note_leaving(line, index, left)
        has_left, leaves, busy_to = left >= 0.0, _counts(horizon, left), _within(horizon, left)
        own.blocked += busy_to - _within(horizon, finished)
        own.all_busy += at_least(busy_to - busy_from, 0.0)
        own.full += where(has_left, at_least(_within(horizon, times[station.ring + ROOM].value) - full_from, 0.0), 0.0)
        own.departures += leaves
        own.clearance_time += leaves * (left - started)
        own.sojourn_time += leaves * (left - came)
        if station.scrap_column or not station.goes_on:
            exits = where(passed < 0.0, leaves, 0.0) if station.goes_on else leaves
            own.exits += exits
            own.lead_time += exits * (left - entered)
        if not lane_bits(passed >= 0.0):  # so that only scrap makes the lanes' rings differ
            return
        came, ready = passed, finished


@inlined
def _replicate(line: Line, seen: Floats) -> None:
    stations, horizon, times = line.stations, line.horizon, rows_of(line.times, 0, len(line.times))
    entering, entry, number = times[len(line.times) - 1], stations[0], 0
    for index in range(len(stations) - 1, -1, -1):
        for _ in range(stations[index].initial):
            entering.value = 0.0
            _pass_on(line, seen, index)
    entered = vector_zero()
    while True:
        entered = at_least(entered, times[entry.ring + ROOM].value)
        if line.arrival_gap:  # arrivals have no memory, so the next to get in comes a gap after there is room
            entered += line.arrival_gap * _drawn(line, line.tile.shape[1] - 1, number)
            _seen_at(seen, 0).admitted += _counts(horizon, entered)
        if not lane_bits((entered if line.arrival_gap else times[entry.ring + LAST].value) <= horizon.until):
            break
        entering.value, number = entered, number + 1
        _pass_on(line, seen, int64(0))
    for index in range(len(stations)):
        for _ in range(stations[index].servers - 1):  # units from beyond the horizon push out those still in hand
            entering.value = 2.0 * horizon.until
            _pass_on(line, seen, index)
    for lane in range(WIDTH if line.arrival_gap else 0):
        own = one_lane(_seen_at(seen, 0), lane)
        own.lost = poisson(line.draws.streams, len(line.draws.streams) - 1, lane, own.full / line.arrival_gap)


@inlined
def _fill(values: np.ndarray, value: float) -> None:
    for index in range(values.size):
        values.flat[index] = value


@kernel
def replicate(line: Line, streams: np.ndarray, seen: Floats) -> None:
    """Both go by groups of replications."""
    loops_are_short()
    for group in range(len(seen)):
        for index in range(line.draws.streams.size):
            line.draws.streams.flat[index] = streams[group].flat[index]
        _fill(line.times, 0.0)
        _fill(line.in_hand, NO_UNIT)
        for index in range(len(line.stations)):
            line.stations[index].taken = 0
            for lane in range(WIDTH if line.stations[index].can_fail else 0):
                renew(line.draws, index, lane)
        _replicate(line, seen[group])
