"""The recursion for a line that scraps units, or lets them leave early.

A step is still one unit's entry. Past the station at which a unit leaves, its lane has no unit in that step and
nothing there changes. So each lane has a position of its own in each ring.

A scrapped unit is never blocked, and may overtake good ones. Several servers therefore keep the finishes of the two
kinds in separate sorted lists, and the next departure is the earlier of their heads.
"""

import numpy as np

from ....kernels.jit import inlined, kernel
from ....kernels.lanes import WIDTH, Lanes, at_least, at_most, lane_bits, where
from ....kernels.rows import Rows, one_lane, row_count
from ....model.graph import Integers
from .draws import Draws, draw_tile
from .layout import BRIEF, CLOCK, NO_UNIT, TRACED, Lines, is_free, rows_of, sums_of, times_of, trace
from .recursion import admit

# A station's rows from its `ring`: its last departure, when it will have room for the next unit, and the ring itself.
LAST, ROOM, FIRST_SLOT = range(3)


@inlined
def _insert(times: Rows, first: int, count: int, finish: Lanes) -> None:
    """Into a sorted list that ends in inf."""
    for row in range(first, first + count):
        times[row].value, finish = at_most(finish, times[row].value), at_least(finish, times[row].value)


@inlined
def _remove_first(times: Rows, first: int, count: int, mask: Lanes) -> None:
    for row in range(first, first + count - 1):
        times[row].value = where(mask, times[row + 1].value, times[row].value)
    times[first + count - 1].value = np.inf


@inlined
def note_departure(times: Rows, first: int, places: int, positions: Integers, departure: Lanes, real: Lanes) -> None:
    """The ring has a slot for each of the last places + 1 departures, and the oldest gives room."""
    times[first + LAST].value = where(real, departure, times[first + LAST].value)
    times[first + ROOM].value = where(real, departure, times[first + ROOM].value)
    moves = lane_bits(real)
    for lane in range(WIDTH if places else 0):
        room, position = one_lane(times[first + ROOM], lane), positions[lane]
        one_lane(times[first + FIRST_SLOT + position], lane).value = room.value
        position += moves >> lane & 1
        position = positions[lane] = 0 if position > places else position
        room.value = one_lane(times[first + FIRST_SLOT + position], lane).value


@inlined
def _step(lines: Lines, positions: Integers, design: int, drawn: Rows, now: int, offset: int, detail: int) -> None:
    times, sums, entry = times_of(lines, design), sums_of(lines, design), lines.stations[design, 0]
    arrival = admit(lines, design, times, drawn, times[entry.ring + ROOM].value, now)
    real, count = arrival < np.inf, row_count(sums)
    for index in range(count):
        station, total = lines.stations[np.uint64(design), np.uint64(index)], sums[index]
        start = at_least(arrival, times[station.ring + LAST].value)
        service = station.service_time * drawn[station.column].value
        scrapped = drawn[station.scrap_column].value * min(station.scrap_column, 1)
        if now < lines.designs[design].loaded_at:
            free = is_free(lines, station.free_steps, station.more_free_steps, now)
            service, scrapped = where(free, 0.0, service), where(free, 0.0, scrapped)
        finish = start + service
        good, bad = where(real & (scrapped < 0.5), finish, np.inf), where(real & (scrapped > 0.5), finish, np.inf)
        goods, bads = station.pending, station.pending + station.servers
        if station.servers > 1:
            _insert(times, goods, station.servers, good)
            _insert(times, bads, station.servers, bad)
            good, bad = times[goods].value, times[bads].value
        passed = good
        if index + 1 < count:
            passed = at_least(good, times[lines.stations[np.uint64(design), np.uint64(index + 1)].ring + ROOM].value)
        departure, passes = at_most(passed, bad), real & (passed <= bad)
        if station.servers > 1:
            _remove_first(times, goods, station.servers, passes)
            _remove_first(times, bads, station.servers, real & (bad < passed))
        note_departure(times, station.ring, station.places, positions[design, index], departure, real)
        blocked = where(passes, passed - good, 0.0)
        total.units += where(real, finish - arrival, 0.0) + blocked
        total.services += where(real, 1.0, 0.0)
        if detail != BRIEF:
            total.busy += where(real, service, 0.0)
            total.blocked += blocked
            total.waiting += where(real, start - arrival, 0.0)
            total.full += where(real, at_least(times[station.ring + ROOM].value - arrival, 0.0), 0.0)
            if detail == TRACED:
                trace(lines, offset, index, where(real, arrival, NO_UNIT), departure)
        arrival, real = departure, passes
    times[CLOCK].value = times[entry.ring + LAST].value


@kernel
def run_with_scrap(
    positions: Integers, lines: Lines, draws: Draws, first_column: int, first_step: int, last_step: int, detail: int
) -> None:
    tile_steps, columns = lines.tile.shape[:2]
    for first in range(first_step, last_step, tile_steps):
        steps = min(tile_steps, last_step - first)
        draw_tile(draws, lines.tile, first_column, steps)
        for design in range(len(lines.designs)):
            for now in range(first, first + steps):
                drawn = rows_of(lines.tile, (now - first) * columns, columns)
                _step(lines, positions, design, drawn, now, now - first_step, detail)
