"""Units as linked lists in one pool, and the record of their times.

A blocked unit always has an entry. The others have one only while times are being recorded, or where there are pieces.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ....kernels.jit import by_first_argument, inlined, stays_apart, step

# Entry 0 stands for no unit, and its `next` heads the free ones.
# It `entered` the network, was `ready` for its station, and `arrived` there. It `came` to the one that
# holds it, which differs while it is blocked. A pallet last `passed` its entry. With calendars, its service `started`.
UNIT = np.dtype(
    [(name, np.int64) for name in ("next", "station", "arc", "pallet")]
    + [(name, np.float64) for name in ("entered", "ready", "arrived", "came", "passed", "started")]
)
# With classes, it took its `kind` at `since`, came to its `step` at `stepped`, and took its `state` at `moved`.
# A fork's piece has its unit's entry as its `family`, and that entry holds there the count of such pieces.
# The clocks are its station's, as they stood at `moved`.
CLASSED_UNIT = np.dtype(
    UNIT.descr
    + [
        (name, np.int64)
        for name in ("kind", "step", "state", "way", "is_good", "awaited", "tag", "family", "is_paused")
    ]
    + [(name, np.float64) for name in ("since", "stepped", "moved", "working_clock", "stuck_clock")]
)
BINS = 4096  # 128 to each doubling


class Record(NamedTuple):
    """Rows of the stations' waits, then of their waits for admission, and of their stays; and one for lead times."""

    counts: np.ndarray  # (replications, rows, bins); the kernel is given one replication's
    least: np.ndarray
    most: np.ndarray
    first_bin: np.ndarray  # the leading bits of the shortest time that a row tells apart


class PartRecord(NamedTuple):
    """One that keeps only some of its rows, or none. After the lead times come those of each class."""

    counts: np.ndarray
    least: np.ndarray
    most: np.ndarray
    first_bin: np.ndarray
    kept: np.ndarray  # where each row is kept, or -1


class Unrecorded(NamedTuple):
    """In place of a Record: units are followed, and their times are not kept."""

    nothing: int = 0


Follower: TypeAlias = Any  # one of those three; a network with pieces or classes always has one


def empty_record(typical_times: np.ndarray, replications: int) -> Record:
    shape = (len(typical_times), BINS)
    first_bin = (typical_times.astype(np.float32).view(np.int32) >> 16) - BINS * 3 // 8
    counts = np.zeros((replications, *shape), np.uint32)
    return Record(counts, np.full(shape, np.inf, np.float32), np.zeros(shape, np.float32), first_bin)


def merged(records: list[Record], counts: np.ndarray) -> Record:
    _, least, most, _ = zip(*(record[:4] for record in records))
    return Record(counts, np.minimum.reduce(least), np.maximum.reduce(most), records[0].first_bin)


def with_room(units: np.ndarray, size: int) -> np.ndarray:
    """A pool of this size, whose new entries are free."""
    grown = np.concatenate([units, np.zeros(size - len(units), units.dtype)])
    grown["next"][len(units) :] = np.append(np.arange(len(units) + 1, size), units["next"][0])
    grown["next"][0] = len(units)
    return grown


@inlined
def take_unit(units: np.ndarray, now: float) -> int:
    unit = units[0].next
    units[0].next = units[np.uint64(unit)].next
    units[np.uint64(unit)].entered = units[np.uint64(unit)].ready = now
    return unit


@inlined
def free_unit(units: np.ndarray, unit: int) -> None:
    units[np.uint64(unit)].next, units[0].next = units[0].next, unit


@inlined
def append(units: np.ndarray, first: int, last: int, unit: int) -> tuple[int, int]:
    """A list's first and last unit after this one joins it."""
    units[np.uint64(unit)].next = 0
    if not first:
        return unit, unit
    units[np.uint64(last)].next = unit
    return first, unit


@step
def leave_line(stations: np.ndarray, units: np.ndarray, index: int, unit: int) -> None:
    station, ahead = stations[index], stations[index].line_first
    if ahead == unit:
        station.line_first = units[unit].next
        return
    while units[ahead].next != unit:
        ahead = units[ahead].next
    units[ahead].next = units[unit].next
    if station.line_last == unit:
        station.line_last = ahead


@inlined
def _note_time(record: Record, row: int, time: float) -> None:
    rounded: Any = np.float32(time)
    position = min(max((np.float32(time).view(np.int32) >> 16) - record.first_bin[row], 1), BINS - 1) if rounded else 0
    record.counts[row, position] += 1
    record.least[row, position] = min(record.least[row, position], rounded)
    record.most[row, position] = max(record.most[row, position], rounded)


@step
def _note_apart(record: Any, row: int, time: float) -> None:
    stays_apart()
    _note_time(record, row, time)


@inlined
def _note_if_kept(record: PartRecord, row: int, time: float) -> None:
    if len(record.counts) and record.kept[np.uint64(row)] >= 0:
        _note_apart(record, record.kept[np.uint64(row)], time)


note_time = by_first_argument({Record: _note_time, PartRecord: _note_if_kept, Unrecorded: False})
