"""The arrays that the kernels of a line share."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64
from ....kernels.lanes import WIDTH, Lanes, fma, vector_zero
from ....kernels.rows import Rows, aligned_zeros, table_of
from ....model.graph import Floats

# In the first steps, units pass for free to their places in the start: for `free_steps` in the lanes that start empty,
# and `more_free_steps` more in the others. No lane is free after `loaded_at`.
_FREE = ("free_steps", "more_free_steps")
DESIGN = np.dtype([(name, np.int64) for name in ("first_row", "rows", "loaded_at", *_FREE)] + [("arrival_gap", float)])
# `column` and `scrap_column` are the tile's. `ring` and `pending` are first rows among the design's times.
_STATION_FIELDS = ("column", "scrap_column", "servers", "places", "ring", "ring_mask", "pending", *_FREE)
STATION = np.dtype([("service_time", np.float64)] + [(name, np.int64) for name in _STATION_FIELDS])
# A column with a law of -1 holds 1 for a unit that is scrapped, which has this chance, and otherwise 0.
COLUMN = np.dtype([("law", np.int64), ("chance", np.float64)])
SUMS = ("units", "services", "busy", "blocked", "waiting", "full")
BRIEF, DETAILED, TRACED = range(3)
ADMITTED, CLOCK, FIRST_RING = range(3)  # rows of a design's times; the clock is the first station's last departure
NO_UNIT = -2.0  # in place of a time

_values = table_of(per_lane="value")
_sums = table_of(per_lane=" ".join(SUMS))


class Lines(NamedTuple):
    designs: np.ndarray
    stations: np.ndarray  # (designs, stations)
    # The rest lie under tables, and end in an axis of lanes.
    starts_full: Floats  # one row of 0 and 1
    tile: Floats  # (steps, columns); the first column is the arrivals'
    times: Floats  # each design's rows
    sums: Floats  # (designs, stations, SUMS)
    trace: Floats  # (steps, stations, 2): when a unit came and when one left


def lanes_of_zeros(*shape: int) -> Floats:
    return aligned_zeros((*shape, WIDTH), np.float64)


@inlined
def rows_of(values: np.ndarray, first: int, rows: int) -> Rows:
    return _values(int64(values.ctypes.data) + first * WIDTH * 8, rows, vector_zero())[0]


@inlined
def times_of(lines: Lines, design: int) -> Rows:
    return rows_of(lines.times, lines.designs[design].first_row, lines.designs[design].rows)


@inlined
def sums_of(lines: Lines, design: int) -> Rows:
    return _sums(int64(lines.sums[design].ctypes.data), lines.stations.shape[1], vector_zero())[0]


@inlined
def is_free(lines: Lines, free_steps: int, more_free_steps: int, now: int) -> Lanes:
    return fma(rows_of(lines.starts_full, 0, 1)[0].value, more_free_steps, free_steps) > now


@inlined
def trace(lines: Lines, offset: int, index: int, came: Lanes, left: Lanes) -> None:
    rows = rows_of(lines.trace, 2 * (offset * lines.stations.shape[1] + index), 2)
    rows[0].value, rows[1].value = came, left
