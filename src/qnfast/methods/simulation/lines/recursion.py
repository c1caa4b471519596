"""Lines with any times, by a recursion on departures. The lanes are replications.

In step t, station j takes the unit that left its predecessor in that step, and passes one on:

    finish    = max(D_{j-1}[t], D_j[t - 1]) + a service time, repairs included
    D_j[t]    = max(the earliest finish not yet used, D_{j+1}[t - M_{j+1} - 1])

where M is waiting places. With c servers, c - 1 finishes stay pending. D_0 is admission: at once if the line is
saturated, and otherwise an exponential gap after there is room. The station is full from D_{j-1}[t] to D_j[t - M_j].
Each station keeps its last departures in a ring.
"""

import numpy as np

from ....kernels.jit import inlined, kernel
from ....kernels.lanes import Lanes, at_least, at_most, where
from ....kernels.rows import Rows, row_count
from .draws import Draws, draw_tile
from .layout import ADMITTED, BRIEF, CLOCK, TRACED, Lines, is_free, rows_of, sums_of, times_of, trace


@inlined
def admit(lines: Lines, design: int, times: Rows, drawn: Rows, room: Lanes, now: int) -> Lanes:
    layout = lines.designs[design]
    if layout.arrival_gap == 0.0:
        return times[CLOCK].value
    gap = layout.arrival_gap * drawn[0].value
    if now < layout.loaded_at:
        gap = where(is_free(lines, layout.free_steps, layout.more_free_steps, now), 0.0, gap)
    times[ADMITTED].value = at_least(times[ADMITTED].value, room) + gap
    return times[ADMITTED].value


@inlined
def _earliest(times: Rows, first: int, pending: int, finish: Lanes) -> Lanes:
    """Sort a finish into those pending, and take out the least."""
    earliest, carried = at_most(finish, times[first].value), at_least(finish, times[first].value)
    for row in range(first + 1, first + pending):
        times[row - 1].value, carried = at_most(carried, times[row].value), at_least(carried, times[row].value)
    times[first + pending - 1].value = carried
    return earliest


@inlined
def _departed(times: Rows, station: np.void, step: int) -> Lanes:
    return times[station["ring"] + (step & station["ring_mask"])].value


@inlined
def _step(lines: Lines, design: int, times: Rows, drawn: Rows, sums: Rows, now: int, offset: int, detail: int) -> None:
    entry, count, is_loading = lines.stations[design, 0], row_count(sums), now < lines.designs[design].loaded_at
    arrival = admit(lines, design, times, drawn, _departed(times, entry, now - entry.places - 1), now)
    for index in range(count):
        station, total = lines.stations[np.uint64(design), np.uint64(index)], sums[index]
        start = at_least(arrival, _departed(times, station, now - 1))
        service = station.service_time * drawn[station.column].value
        if is_loading:
            service = where(is_free(lines, station.free_steps, station.more_free_steps, now), 0.0, service)
        departure = earliest = finish = start + service
        if station.servers > 1:
            departure = earliest = _earliest(times, station.pending, station.servers - 1, finish)
        if index + 1 < count:
            following = lines.stations[np.uint64(design), np.uint64(index + 1)]
            departure = at_least(earliest, _departed(times, following, now - following.places - 1))
        times[station.ring + (now & station.ring_mask)].value = departure
        total.units += (finish - arrival) + (departure - earliest)
        if detail != BRIEF:
            total.busy += service
            total.blocked += departure - earliest
            total.waiting += start - arrival
            total.full += at_least(_departed(times, station, now - station.places) - arrival, 0.0)
            if detail == TRACED:
                trace(lines, offset, index, arrival, departure)
        arrival = departure
    times[CLOCK].value = _departed(times, entry, now)


@kernel
def run_lines(lines: Lines, draws: Draws, first_column: int, first_step: int, last_step: int, detail: int) -> None:
    tile_steps, columns = lines.tile.shape[:2]
    for first in range(first_step, last_step, tile_steps):
        steps = min(tile_steps, last_step - first)
        draw_tile(draws, lines.tile, first_column, steps)
        for design in range(len(lines.designs)):
            times, sums = times_of(lines, design), sums_of(lines, design)
            for now in range(first, first + steps):
                drawn = rows_of(lines.tile, (now - first) * columns, columns)
                _step(lines, design, times, drawn, sums, now, now - first_step, detail)
