"""A line's horizon. Each unit goes the whole way before the next comes in; a lane goes on with none after scrap."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, kernel, loops_are_short, step
from ....kernels.lanes import WIDTH, Lanes, at_least, lane_bits, vector_zero, where
from ....kernels.rows import one_lane
from ....kernels.streams import poisson
from ....model.graph import Floats, Integers
from ..lines.layout import NO_UNIT, rows_of
from ..lines.scrap import FIRST_SLOT, LAST, ROOM, note_departure
from .serving import (
    Shop,
    counts,
    drawn,
    leaves_at,
    next_to_leave,
    note_exit,
    note_leaving,
    note_wait,
    seen_at,
    serve,
    start_afresh,
    within,
)

STAGE = np.dtype([(name, np.int64) for name in ["places", "initial", "scraps", "follows_scrap", "ring"]])
_NEVER = 1e100


class Line(NamedTuple):
    stages: np.ndarray
    arrival_gap: float  # 0 if it is saturated
    positions: Integers  # (stations, lanes), in the rings


@inlined
def _free_place(line: Line, shop: Shop, index: int, left: Lanes) -> None:
    stage, times = line.stages[np.uint64(index)], rows_of(shop.times, 0, len(shop.times))
    positions = line.positions[np.uint64(index)]
    if stage.follows_scrap:
        return note_departure(times, stage.ring, stage.places, positions, left, left >= 0.0)
    times[stage.ring + LAST].value = times[stage.ring + FIRST_SLOT + positions[0]].value = at_least(left, 0.0)
    positions[0] = 0 if positions[0] == stage.places else positions[0] + 1
    times[stage.ring + ROOM].value = times[stage.ring + FIRST_SLOT + positions[0]].value


@step
def _pass_on(line: Line, shop: Shop, seen: Floats, first: int) -> None:
    """A unit comes into this station, at the time in the spare row. That settles its next departure, and so on."""
    horizon, times, count = shop.horizon, rows_of(shop.times, 0, len(shop.times)), len(line.stages)
    entered = came = ready = times[len(shop.times) - 1].value
    for index in range(first, count):
        stage, own, number = line.stages[np.uint64(index)], seen_at(seen, index), shop.stations[np.uint64(index)].taken
        started = where(came >= 0.0, at_least(came, times[stage.ring + LAST].value), NO_UNIT)
        note_wait(horizon, own, ready, came, started)
        passed = finished = serve(shop, seen, index, ready, came, started)
        if stage.scraps:
            passed = where(drawn(shop, count + index, number) > 0.5, NO_UNIT, finished)
        room = times[line.stages[np.uint64(index + 1)].ring + ROOM].value if index + 1 < count else vector_zero()
        unit = next_to_leave(shop, index, (entered, came, started, finished, passed), stage.scraps, room)
        left, goes_on = leaves_at(unit, room), unit[4] >= 0.0
        _free_place(line, shop, index, left)
        note_leaving(horizon, own, unit, left)
        full = within(horizon, times[stage.ring + ROOM].value) - within(horizon, came)
        own.full += where(left >= 0.0, at_least(full, 0.0), 0.0)
        if index + 1 == count:
            note_exit(own, counts(horizon, left), left - unit[0])
        elif stage.scraps:
            note_exit(own, where(goes_on, 0.0, counts(horizon, left)), left - unit[0])
        if not lane_bits(goes_on):  # so that only scrap makes the lanes' rings differ
            return
        entered, came, ready = unit[0], where(goes_on, left, NO_UNIT), unit[3]


@inlined
def _replicate(line: Line, shop: Shop, seen: Floats) -> None:
    stages, horizon, times = line.stages, shop.horizon, rows_of(shop.times, 0, len(shop.times))
    entering, entry, number = times[len(shop.times) - 1], stages[0], 0
    for index in range(len(stages) - 1, -1, -1):
        for _ in range(stages[index].initial):
            entering.value = 0.0
            _pass_on(line, shop, seen, index)
    entered = vector_zero()
    while True:
        entered = at_least(entered, times[entry.ring + ROOM].value)
        if line.arrival_gap:  # arrivals have no memory, so the next to get in comes a gap after there is room
            entered += line.arrival_gap * drawn(shop, shop.tile.shape[1] - 1, number)
            seen_at(seen, 0).admitted += counts(horizon, entered)
        if not lane_bits((entered if line.arrival_gap else times[entry.ring + LAST].value) <= horizon.until):
            break
        entering.value, number = entered, number + 1
        _pass_on(line, shop, seen, int64(0))
    for index in range(len(stages)):
        for _ in range(shop.stations[index].servers - 1):  # units from beyond the horizon push out those in hand
            entering.value = _NEVER
            _pass_on(line, shop, seen, index)
    for lane in range(WIDTH if line.arrival_gap else 0):
        own = one_lane(seen_at(seen, 0), lane)
        own.lost = poisson(shop.draws.streams, len(shop.draws.streams) - 1, lane, own.full / line.arrival_gap)


@kernel
def replicate_line(line: Line, shop: Shop, streams: np.ndarray, seen: Floats) -> None:
    """The last two go by groups of replications."""
    loops_are_short()
    for group in range(len(seen)):
        start_afresh(shop, streams[group])
        _replicate(line, shop, seen[group])
