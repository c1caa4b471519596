"""Lines with any times, by a recursion on departures. The lanes are replications.

In step t, station j takes the unit that left its predecessor in that step, and passes one on:

    finish    = max(D_{j-1}[t], D_j[t - 1]) + a service time, repairs included
    D_j[t]    = max(the earliest finish not yet used, D_{j+1}[t - M_{j+1} - 1])

where M is waiting places. With c servers, c - 1 finishes stay pending. D_0 is admission: at once if the line is
saturated, and otherwise an exponential gap after there is room. The time integral of (units - m + 1)⁺ at a station is

    excess(m) = Σ (D_j[t - max(m - c, 0)] - D_{j-1}[t - max(c - m, 0)])⁺

which gives its mean number at m = 1, its mean waiting at c + 1, and its time full at its capacity.
Times are drawn a tile at a time, and every design runs over the tile while that is in the cache.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, int64, kernel, step
from ...kernels.lanes import WIDTH, Lanes, at_least, at_most, fma, vector_zero
from ...kernels.rows import Rows, row_count, table_of
from ...model.graph import Floats
from .times import draw_many

DESIGN = np.dtype([(name, np.int64) for name in ("first_row", "ring_mask", "rows")] + [("arrival_gap", np.float64)])
_STATION_FIELDS = ("column", "servers", "places", "first_pending", "first_excess")
STATION = np.dtype([("service_time", np.float64)] + [(name, np.int64) for name in _STATION_FIELDS])
COLUMN = np.dtype([("law", np.int64), ("purpose", np.int64)])
SUMS = ("units", "busy", "blocked", "waiting", "full")
BRIEF, DETAILED, HISTOGRAMS = range(3)

_values = table_of(per_lane="value")
_sums = table_of(per_lane=" ".join(SUMS))


class Lines(NamedTuple):
    designs: np.ndarray
    stations: np.ndarray  # (designs, stations)
    columns: np.ndarray  # of the tile; the first is the arrivals'
    laws: Floats
    streams: np.ndarray  # (columns * WIDTH, purposes)
    # The rest lie under tables, and end in an axis of lanes.
    tile: Floats  # (steps, columns)
    times: Floats  # each design's ring of steps, with a row for admission and each station; then its pending finishes
    sums: Floats  # (designs, stations, SUMS)
    excess: Floats
    duration: Floats  # (designs,)


@inlined
def _values_at(values: Floats, first: int, rows: int) -> Rows:
    return _values(int64(values.ctypes.data) + first * WIDTH * 8, rows, vector_zero())[0]


@step
def _draw_tile(lines: Lines, steps: int) -> None:
    has_arrivals = False
    for design in range(len(lines.designs)):
        has_arrivals |= lines.designs[design].arrival_gap > 0.0
    for column in range(0 if has_arrivals else 1, len(lines.columns)):
        law, purpose = lines.columns[column].law, lines.columns[column].purpose
        draw_many(lines.laws, law, lines.streams, column * WIDTH, purpose, lines.tile[:steps, column])


@inlined
def _earliest(times: Rows, first: int, pending: int, finish: Lanes) -> Lanes:
    """Sort a finish into those pending, and take out the least."""
    earliest, carried = at_most(finish, times[first].value), at_least(finish, times[first].value)
    for row in range(first + 1, first + pending):
        times[row - 1].value, carried = at_most(carried, times[row].value), at_least(carried, times[row].value)
    times[first + pending - 1].value = carried
    return earliest


@inlined
def _excess(times: Rows, mask: int, width: int, now: int, index: int, servers: int, level: int) -> Lanes:
    left = times[((now - max(level - servers, 0)) & mask) * width + index + 1].value
    return at_least(left - times[((now - max(servers - level, 0)) & mask) * width + index].value, 0.0)


@inlined
def _step(lines: Lines, design: int, times: Rows, drawn: Rows, sums: Rows, excess: Rows, now: int, detail: int) -> None:
    mask, count = lines.designs[design].ring_mask, row_count(sums)
    width, gap = count + 1, lines.designs[design].arrival_gap
    present, last = (now & mask) * width, ((now - 1) & mask) * width
    arrival = times[last + 1].value
    if gap > 0.0:
        room = times[((now - lines.stations[design, 0].places - 1) & mask) * width + 1].value
        arrival = fma(gap, drawn[0].value, at_least(times[last].value, room))
    times[present].value = arrival
    for index in range(count):
        station, total = lines.stations[np.uint64(design), np.uint64(index)], sums[index]
        start, service = (
            at_least(arrival, times[last + index + 1].value),
            station.service_time * drawn[station.column].value,
        )
        departure = finish = start + service
        if station.servers > 1:
            departure = finish = _earliest(times, station.first_pending, station.servers - 1, finish)
        if index + 1 < count:
            places = lines.stations[np.uint64(design), np.uint64(index + 1)].places
            departure = at_least(finish, times[((now - places - 1) & mask) * width + index + 2].value)
        times[present + index + 1].value = departure
        total.units += departure - times[((now - station.servers + 1) & mask) * width + index].value
        if detail != BRIEF:
            capacity = station.servers + station.places
            total.busy += service
            total.blocked += departure - finish
            total.waiting += start - arrival
            total.full += _excess(times, mask, width, now, index, station.servers, capacity)
            for level in range(1, capacity + 1 if detail == HISTOGRAMS else 0):
                excess[station.first_excess + level - 1].value += _excess(
                    times, mask, width, now, index, station.servers, level
                )
        arrival = departure


@kernel
def run_lines(lines: Lines, first_step: int, last_step: int, detail: int) -> None:
    tile_steps, columns = lines.tile.shape[:2]
    excess = _values_at(lines.excess, 0, len(lines.excess))
    stations = lines.stations.shape[1]
    for start in range(first_step, last_step, tile_steps):
        steps = min(tile_steps, last_step - start)
        _draw_tile(lines, steps)
        for design in range(len(lines.designs)):
            times = _values_at(lines.times, lines.designs[design].first_row, lines.designs[design].rows)
            sums = _sums(int64(lines.sums[design].ctypes.data), stations, vector_zero())[0]
            for offset in range(steps):
                drawn = _values_at(lines.tile, offset * columns, columns)
                _step(lines, design, times, drawn, sums, excess, start + offset, detail)
    # Each clock goes back to zero, so that it loses no digits however long the run.
    for design in range(len(lines.designs)):
        times = _values_at(lines.times, lines.designs[design].first_row, lines.designs[design].rows)
        elapsed = times[((last_step - 1) & lines.designs[design].ring_mask) * (stations + 1) + stations].value
        _values_at(lines.duration, design, 1)[0].value += elapsed
        for row in range(row_count(times)):
            times[row].value -= elapsed
