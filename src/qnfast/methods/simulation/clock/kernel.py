"""Exponential networks without loops, by Vakili's standard clock (1991). The lanes are designs.

One Poisson stream of possible events drives them all. A tick is an outside arrival, or the completion of a station's
s-th server toward one arc. It happens in the designs that have over s servers at work there, and where a design's
rate is below the stream's it is thinned. The state at every so many ticks is an unbiased sample of the steady state.
"""

from typing import NamedTuple

import numpy as np

from ....kernels.counts import COUNT_WIDTH, Counts, any_lane, counts_zero, lesser
from ....kernels.jit import inlined, int64, kernel, step
from ....kernels.rows import Row, Rows, table_of
from ....kernels.streams import random_bits
from ....model.graph import Floats, Integers

# `leaving` marks the lanes in which a unit is about to depart, and `empties` those in which none takes its place.
STATE = ("count", "blocked", "line_length", "leaving", "capacity", "servers", "empties")
SUMS = ("units", "busy", "blocked", "full", "spare", "held")
THINNING_BITS = 15  # twice over
TICKS_PER_SAMPLE = 32
OUTSIDE = -1
# A tick is drawn by Walker's alias method, from a table as long as a power of two.
# `thinning` is its row of thresholds, or -1. The count of the ticks with the same `control` is a control variate.
_TICK_FIELDS = ("source", "target", "slot", "rank", "thinning", "alias", "control")
TICK = np.dtype([(name, np.int32) for name in _TICK_FIELDS] + [("keep", np.uint64)], align=True)
STATION = np.dtype([(name, np.int64) for name in ("first_in", "last_in", "first_place", "is_leaving")])

_states = table_of(per_lane=" ".join(STATE))
_sums = table_of(per_lane=" ".join(SUMS))
_places = table_of(per_lane="rank")
_thresholds = table_of(per_lane="high low")


class Clock(NamedTuple):
    ticks: np.ndarray
    stations: np.ndarray
    source: Integers  # of each arc
    samples_per_flush: int  # before a sum could overflow


class Group(NamedTuple):
    """One replication of COUNT_WIDTH designs. All but the last two lie under tables."""

    state: np.ndarray
    places: np.ndarray  # the lines of blocked units at merges, as shift registers of their arcs' ranks
    thresholds: np.ndarray
    sums: np.ndarray
    totals: Floats  # by batch
    tick_counts: Integers  # by batch and control


@inlined
def _choose(mask: Counts, chosen: Counts, otherwise: Counts) -> Counts:
    return otherwise ^ (mask & (otherwise ^ chosen))


@inlined
def _join_line(places: Rows, first: int, length: Counts, joining: Counts, rank: int) -> None:
    place = 0
    while any_lane(joining):
        here = joining & (length == place)
        places[first + place].rank = _choose(here, counts_zero() + rank, places[first + place].rank)
        joining, place = joining ^ here, place + 1


@inlined
def _advance_line(places: Rows, first: int, length: Counts, moving: Counts) -> None:
    """`length` is without the unit that has left."""
    place, moving = 0, moving & (length > 0)
    while any_lane(moving):
        places[first + place].rank = _choose(moving, places[first + place + 1].rank, places[first + place].rank)
        place += 1
        moving &= length > place


@inlined
def _depart(clock: Clock, state: Rows, places: Rows, index: int, leaving: Counts) -> None:
    """Units leave a station. The first in line takes each place, which frees a place upstream, and so on."""
    lowest = index
    while True:
        station, layout = state[index], clock.stations[np.uint64(index)]
        refilled = leaving & (station.line_length > 0)
        station.count += (leaving ^ refilled) & station.empties
        if any_lane(refilled):
            station.line_length += refilled
            is_merge = layout.last_in - layout.first_in > 1
            for arc in range(layout.first_in, layout.last_in):
                released = (
                    refilled & (places[layout.first_place].rank == arc - layout.first_in) if is_merge else refilled
                )
                upstream = clock.source[np.uint64(arc)]
                state[upstream].blocked += released
                state[upstream].leaving |= released
                clock.stations[np.uint64(upstream)].is_leaving |= any_lane(released)
                lowest = min(lowest, upstream)
            if is_merge:
                _advance_line(places, layout.first_place, station.line_length, refilled)
        index -= 1
        while index >= lowest and not clock.stations[np.uint64(index)].is_leaving:
            index -= 1
        if index < lowest:
            return
        leaving, state[index].leaving = state[index].leaving, counts_zero()
        clock.stations[np.uint64(index)].is_leaving = 0


@inlined
def _thinned(threshold: Row, bits: int) -> Counts:
    high, low = bits >> THINNING_BITS & (1 << THINNING_BITS) - 1, bits & (1 << THINNING_BITS) - 1
    return (threshold.high > high) | (threshold.high == high) & (threshold.low > low - 1)


@inlined
def _tick(
    clock: Clock, state: Rows, places: Rows, thresholds: Rows, counts: Integers, streams: np.ndarray, replication: int
) -> None:
    bits = random_bits(streams, replication, 0)
    drawn = bits >> np.uint64(40) & np.uint64(len(clock.ticks) - 1)
    is_kept = bits & np.uint64(2**40 - 1) < clock.ticks[drawn].keep
    tick = clock.ticks[drawn if is_kept else np.uint64(clock.ticks[drawn].alias)]
    counts[np.uint64(tick.control)] += 1
    happens = counts_zero() - 1
    if tick.thinning >= 0:
        happens = _thinned(thresholds[tick.thinning], int64(random_bits(streams, replication, 1) >> np.uint64(8)))
    if tick.source != OUTSIDE:
        source = state[tick.source]
        happens &= lesser(source.count, source.servers) > source.blocked + tick.slot
    if tick.target != OUTSIDE:
        target, layout = state[tick.target], clock.stations[np.uint64(tick.target)]
        refused = happens & (target.count == target.capacity)
        happens ^= refused
        target.count -= happens
        if tick.source == OUTSIDE:
            return
        if layout.last_in - layout.first_in > 1:
            _join_line(places, layout.first_place, target.line_length, refused, tick.rank)
        target.line_length -= refused
        state[tick.source].blocked -= refused
    _depart(clock, state, places, int64(tick.source), happens)


@step
def _flush(sums: np.ndarray, totals: Floats) -> None:
    for index in range(sums.shape[0]):
        for name in range(len(SUMS)):
            for lane in range(COUNT_WIDTH):
                totals[index, name, lane] += sums[index, name, lane]
                sums[index, name, lane] = 0


@kernel
def run_clock(clock: Clock, group: Group, streams: np.ndarray, replication: int, batch: int, samples: int) -> None:
    counts = group.tick_counts[batch]
    zero, stations = counts_zero(), len(clock.stations)
    state, sums = (
        _states(int64(group.state.ctypes.data), stations, zero)[0],
        _sums(int64(group.sums.ctypes.data), stations, zero)[0],
    )
    places = _places(int64(group.places.ctypes.data), len(group.places), zero)[0]
    thresholds = _thresholds(int64(group.thresholds.ctypes.data), len(group.thresholds), zero)[0]
    for first in range(0, samples, clock.samples_per_flush):
        for _ in range(min(clock.samples_per_flush, samples - first)):
            for _ in range(TICKS_PER_SAMPLE):
                _tick(clock, state, places, thresholds, counts, streams, replication)
            for index in range(stations):
                station, total = state[index], sums[index]
                total.units += station.count
                total.busy += lesser(station.count, station.servers) - station.blocked
                total.blocked += station.blocked
                total.held += station.line_length
                total.full -= station.count == station.capacity
                total.spare -= station.servers > station.count
        _flush(group.sums, group.totals[batch])
