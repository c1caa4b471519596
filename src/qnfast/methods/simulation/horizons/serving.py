"""A station's services, and what is seen of them within the horizon. Times before 0 count for nothing."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, stays_apart, step
from ....kernels.lanes import WIDTH, Lanes, at_least, at_most, lane_bits, vector_zero, where
from ....kernels.rows import Row, one_lane, table_of
from ....model.graph import Floats
from ..lines.draws import Draws, draw_column, renew
from ..lines.layout import NO_UNIT, rows_of
from ..times import draw_repairs

# A station has `taken` so many units. Its column of times has its own index.
_COUNTS = ("servers", "can_fail", "first_in_hand", "taken")
STATION = np.dtype([("service_time", np.float64)] + [(name, np.int64) for name in _COUNTS])
# A unit in hand. It is `passed` on from when it is finished, unless it is scrapped.
UNIT = ("entered", "came", "started", "finished", "passed")
# Times within the horizon; counts of what happened in it; and the sums of the spans that ended in it.
_TIMES = "queued busy down blocked full blocked_pieces"
_EVENTS = "admitted lost starts services departures exits"
_SPANS = "held waiting_time admission_wait clearance_time sojourn_time lead_time"
SEEN = f"{_TIMES} {_EVENTS} {_SPANS}".split()

Unit = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]
_seen, _in_hand = table_of(per_lane=" ".join(SEEN)), table_of(per_lane=" ".join(UNIT))


class Horizon(NamedTuple):
    begins: float
    ends: float
    # An event counts if it is after the one, and not after the other. They allow for ties.
    after: float
    until: float


class Shop(NamedTuple):
    stations: np.ndarray
    horizon: Horizon
    draws: Draws  # the stations' times, then their scrap, and last the arrivals
    # The rest lie under tables.
    tile: Floats
    times: Floats  # the stations' rings, and a spare row
    in_hand: Floats  # a unit for each server


@inlined
def within(horizon: Horizon, time: Lanes) -> Lanes:
    return at_most(at_least(time, horizon.begins), horizon.ends)


@inlined
def counts(horizon: Horizon, time: Lanes) -> Lanes:
    return where((time > horizon.after) & (time <= horizon.until), 1.0, 0.0)


@inlined
def seen_at(seen: Floats, index: int) -> Row:
    return _seen(int64(seen.ctypes.data), len(seen), vector_zero())[0][index]


@inlined
def in_hand(shop: Shop, place: int) -> Row:
    return _in_hand(int64(shop.in_hand.ctypes.data), len(shop.in_hand), vector_zero())[0][place]


@inlined
def drawn(shop: Shop, column: int, number: int) -> Lanes:
    steps, columns = shop.tile.shape[:2]
    offset = number & (steps - 1)
    if not offset:
        draw_column(shop.draws, column, shop.tile, steps)
    return rows_of(shop.tile, 0, steps * columns)[offset * columns + column].value


@step
def _add_stops(shop: Shop, seen: Floats, index: int, failing: int) -> None:
    """To the finishes of these lanes. Their lifetimes are negative by the work that is left."""
    stays_apart()
    draws, station, horizon, finish = shop.draws, shop.stations[index], shop.horizon, shop.times[-1]
    for lane in range(WIDTH):
        while failing >> lane & 1 and draws.lifetimes[index, lane] < 0.0:
            left = -draws.lifetimes[index, lane]
            failed = finish[lane] - station.service_time * left
            repair = draw_repairs(draws.laws, draws.columns[index].law, draws.streams, 2 * index + 1, lane, 1.0)
            mended = failed + station.service_time * repair
            one_lane(seen_at(seen, index), lane).down += within(horizon, mended) - within(horizon, failed)
            finish[lane] += station.service_time * repair
            renew(draws, index, lane)
            draws.lifetimes[index, lane] -= left * (mended <= horizon.until)


@inlined
def serve(shop: Shop, seen: Floats, index: int, ready: Lanes, came: Lanes, started: Lanes) -> Lanes:
    """Returns the finish."""
    station, horizon, own = shop.stations[np.uint64(index)], shop.horizon, seen_at(seen, index)
    work = where(started >= 0.0, drawn(shop, index, station.taken), 0.0)
    finish, station.taken = started + station.service_time * work, station.taken + 1
    if station.can_fail:
        lifetime, spare = rows_of(shop.draws.lifetimes, index, 1)[0], rows_of(shop.times, len(shop.times) - 1, 1)[0]
        lifetime.value -= work
        failing = lane_bits(lifetime.value < 0.0)
        if failing:
            spare.value = finish
            _add_stops(shop, seen, index, failing)
            finish = spare.value
    starts = counts(horizon, started)
    own.starts += starts
    own.waiting_time += starts * (started - came)
    own.admission_wait += starts * (started - ready)
    own.busy += within(horizon, finish) - within(horizon, started)
    own.services += counts(horizon, finish)
    return finish


@inlined
def note_wait(horizon: Horizon, own: Row, ready: Lanes, came: Lanes, started: Lanes) -> None:
    own.queued += within(horizon, started) - within(horizon, came)
    own.held += counts(horizon, came) * (came - ready)


@inlined
def note_leaving(horizon: Horizon, own: Row, unit: Unit, left: Lanes) -> None:
    leaves = counts(horizon, left)
    own.departures += leaves
    own.sojourn_time += leaves * (left - unit[1])
    own.clearance_time += leaves * (left - unit[2])
    own.blocked += within(horizon, left) - within(horizon, unit[3])


@inlined
def note_exit(own: Row, exits: Lanes, lead_time: Lanes) -> None:
    own.exits += exits
    own.lead_time += exits * lead_time


@inlined
def unit_in(slot: Row) -> Unit:
    return slot.entered, slot.came, slot.started, slot.finished, slot.passed


@inlined
def put(slot: Row, unit: Unit) -> None:
    slot.entered, slot.came, slot.started, slot.finished, slot.passed = unit


@inlined
def _chosen(mask: Lanes, one: Unit, other: Unit) -> Unit:
    entered, came = where(mask, one[0], other[0]), where(mask, one[1], other[1])
    return entered, came, where(mask, one[2], other[2]), where(mask, one[3], other[3]), where(mask, one[4], other[4])


@inlined
def leaves_at(unit: Unit, room: Lanes) -> Lanes:
    return where(unit[4] >= 0.0, at_least(unit[4], room), unit[3])


@inlined
def next_to_leave(shop: Shop, index: int, unit: Unit, scraps: int, room: Lanes) -> Unit:
    """Of this one and those in hand. Scrap may overtake one that waits for the next station's `room`."""
    station = shop.stations[np.uint64(index)]
    for place in range(station.first_in_hand, station.first_in_hand + station.servers - 1):
        held = unit_in(in_hand(shop, place))
        swaps = held[3] <= unit[3]
        if scraps:
            its_time, time = leaves_at(held, room), leaves_at(unit, room)
            swaps = (its_time < time) | ((its_time <= time) & swaps)
        put(in_hand(shop, place), _chosen(swaps, unit, held))
        unit = _chosen(swaps, held, unit)
    return unit


@inlined
def _fill(values: np.ndarray, value: float) -> None:
    for index in range(values.size):
        values.flat[index] = value


@inlined
def start_afresh(shop: Shop, streams: np.ndarray) -> None:
    for index in range(streams.size):
        shop.draws.streams.flat[index] = streams.flat[index]
    _fill(shop.times, 0.0)
    _fill(shop.in_hand, NO_UNIT)
    for index in range(len(shop.stations)):
        shop.stations[index].taken = 0
        for lane in range(WIDTH if shop.stations[index].can_fail else 0):
            renew(shop.draws, index, lane)
