"""Many designs of an exponential network, laid out for the standard clock."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....kernels.counts import COUNT_WIDTH
from ....kernels.jit import IS_CHECKED
from ....kernels.rows import aligned_zeros
from ....model.graph import Floats, Integers, all_upstream_servers
from ....model.traits import REPAIR_SHAPES
from ...watch import Watch
from ..cohort import Cohort
from ..tallies import Controls, Tally, halves
from ..times import choices_needed
from .kernel import OUTSIDE, STATE, STATION, SUMS, THINNING_BITS, TICK, TICKS_PER_SAMPLE, Clock, Group, run_clock

TAKES = REPAIR_SHAPES | {"scrap"}  # a shape of repairs counts only with breakdowns
LARGEST_CAPACITY = 4000  # an unbounded station is cut here, and a design that reaches the cut is run again by events
_SAMPLES_PER_CALL = 20_000  # few enough to answer Ctrl-C at once


class Envelope(NamedTuple):
    """The stream that drives a whole sweep, so that a design's result does not depend on its block."""

    least: Floats  # of each kind of tick's rate, over the designs: arrivals, exits, and then arcs
    most: Floats
    servers: Floats  # the most at each station

    def covers(self, cohort: Cohort) -> np.ndarray:
        """It may have been drawn up for other designs, as for an evaluator or from a calibration's pilots."""
        rates = _rates(cohort)
        is_thinned_enough = (rates <= self.most) & ((rates == self.most) | (self.least < self.most))
        return is_thinned_enough.all(axis=1) & (cohort.values.servers <= self.servers).all(axis=1)


def fits_clock(cohort: Cohort) -> np.ndarray:
    """Which designs the clock takes."""
    values = cohort.values
    capacity = np.where(cohort.saturated | (values.capacity == np.inf), 0, values.capacity)
    fits = cohort.fit(TAKES) & (capacity <= LARGEST_CAPACITY).all(axis=1)
    return fits & (values.servers.sum(axis=1) <= LARGEST_CAPACITY) & values.arrival_rate.any(axis=1)


def envelope_of(cohorts: Iterable[Cohort]) -> Envelope | None:
    parts = [
        (rates.min(axis=0), rates.max(axis=0), cohort.values.servers.max(axis=0))
        for cohort in cohorts
        if cohort.count and (rates := _rates(cohort)).size
    ]
    if not parts:
        return None
    least, most, servers = zip(*parts)
    return Envelope(np.min(least, axis=0), np.max(most, axis=0), np.max(servers, axis=0))


def total_rate(cohort: Cohort, envelope: Envelope) -> float:
    return float(envelope.most @ _slots(cohort, envelope))


def _slots(cohort: Cohort, envelope: Envelope) -> np.ndarray:
    servers = envelope.servers.astype(np.int64)
    return np.concatenate([np.ones_like(servers), servers, servers[cohort.layout.source]])


def _rates(cohort: Cohort) -> Floats:
    rate = cohort.values.service_rate
    return np.hstack(
        [
            cohort.poisson_rate,
            rate * cohort.leaving_shares,
            rate[:, cohort.layout.source] * cohort.values.routing,
        ]
    )


class ClockEngine:
    """Its lengths are samples."""

    replications = 24
    unit = 1.0

    def __init__(
        self, cohort: Cohort, start: Floats, seed: np.random.SeedSequence, watch: Watch, envelope: Envelope
    ) -> None:
        self._cohort, self._watch, self._samples = cohort, watch, 0
        self.loaded_at = np.zeros(cohort.count)
        self._sample_time = TICKS_PER_SAMPLE / total_rate(cohort, envelope)
        self._streams = seed.generate_state(2 * self.replications, np.uint64).reshape(-1, 2)
        graph, values = cohort.layout.graph, cohort.values
        stations = np.zeros(len(graph.user_station), STATION)
        stations["first_in"], stations["last_in"] = graph.predecessor_start[:-1], graph.predecessor_start[1:]
        places = (all_upstream_servers(graph, envelope.servers) + 1) * (np.diff(graph.predecessor_start) > 1)
        stations["first_place"] = places.cumsum() - places
        capacity = np.where(cohort.saturated, values.servers, np.minimum(values.capacity, LARGEST_CAPACITY))
        is_thinned = envelope.least < envelope.most
        ticks, self._tick_shares = _ticks(cohort, envelope, is_thinned)
        self._clock = Clock(ticks, stations, graph.source, 32767 // int(max(capacity.max(), envelope.servers.sum())))

        # The designs are the last axis of these, and are cut into groups for each stretch.
        empty = {
            "count": capacity * cohort.saturated,
            "capacity": capacity,
            "servers": values.servers,
            "empties": cohort.saturated - 1,
        }
        state = np.array([empty.get(name, 0 * capacity) for name in STATE], np.int16).transpose(2, 0, 1)[
            graph.user_station
        ]
        self._state = np.repeat(state[None], self.replications, axis=0)
        counts = self._state[:, :, STATE.index("count")].T
        halves(counts)[1][:] += np.minimum(start, capacity).astype(np.int16)[:, graph.user_station, None]
        self._places = np.zeros((self.replications, places.sum(), cohort.count), np.int16)
        # A tick happens if its random bits are at most the threshold.
        thresholds = (
            np.round((_rates(cohort)[:, is_thinned] / envelope.most[is_thinned]).T * 4**THINNING_BITS).astype(np.int64)
            - 1
        )
        self._thresholds = np.stack(np.divmod(thresholds, 2**THINNING_BITS), axis=1).astype(np.int16)

    def length_for(self, events: int) -> float:
        return max(2.0 * events / TICKS_PER_SAMPLE, 16.0)

    def run(self, ends: Floats) -> Tally:
        samples: Integers = np.diff(np.floor(ends), prepend=self._samples).astype(np.int64)
        self._samples += samples.sum()
        cohort, stations = self._cohort, len(self._clock.stations)
        totals = np.empty((self.replications, len(ends), stations, len(SUMS), cohort.count))
        for first in range(0, cohort.count, COUNT_WIDTH):
            streams = self._streams.copy()
            counts = self._run_group(slice(first, min(first + COUNT_WIDTH, cohort.count)), streams, samples, totals)
        self._streams = streams
        if IS_CHECKED:
            _check_invariants(*self._state.transpose(2, 1, 0, 3)[:6])
        in_users_order = totals[:, :, cohort.layout.position].transpose(3, 4, 2, 1, 0)
        areas = dict(zip(SUMS, np.multiply(in_users_order, self._sample_time, order="C")))
        areas["services"] = areas["busy"] * cohort.values.service_rate[..., None, None]
        areas["exits"] = (areas["services"] * cohort.leaving_shares[..., None, None]).sum(axis=1, keepdims=True)
        ticks = samples * TICKS_PER_SAMPLE
        controls = Controls(
            counts.T - np.outer(self._tick_shares, ticks)[..., None],
            ticks.sum() * self.replications / choices_needed(self._tick_shares),
            np.tile(np.arange(len(self._tick_shares)), (cohort.count, 1)),
        )
        duration = np.tile(samples[:, None] * self._sample_time, (cohort.count, 1, 1, self.replications))
        work = areas["services"].reshape(cohort.count, -1).sum(axis=1)
        return Tally(samples.astype(np.float64), duration, areas, controls, work)

    def keep(self, rows: np.ndarray) -> None:
        self._cohort = self._cohort.take(rows)
        self._state, self._places, self._thresholds = (
            array[..., rows] for array in (self._state, self._places, self._thresholds)
        )

    def _run_group(self, designs: slice, streams: np.ndarray, samples: Integers, totals: Floats) -> Integers:
        """Returns the counts of ticks, which are the same for every group."""

        def in_lanes(values: np.ndarray) -> np.ndarray:
            lanes = aligned_zeros((*values.shape[:-1], COUNT_WIDTH), np.int16)
            lanes[..., used] = values[..., designs]
            return lanes

        used = slice(designs.stop - designs.start)
        state, places, thresholds = map(in_lanes, (self._state, self._places, self._thresholds))
        sums = aligned_zeros((*totals.shape[2:4], COUNT_WIDTH), np.int16)
        found = np.zeros((self.replications, len(samples), *sums.shape))
        counts = np.zeros((self.replications, len(samples), len(self._tick_shares)), np.int64)
        rates = self._cohort.values.service_rate[designs][:, self._cohort.layout.graph.user_station].T
        for index in range(self.replications):
            group = Group(state[index], places[index], thresholds, sums, found[index], counts[index])
            for batch, count in enumerate(samples.tolist()):
                for first in range(0, count, _SAMPLES_PER_CALL):
                    run_clock(self._clock, group, streams, index, batch, min(_SAMPLES_PER_CALL, count - first))
                    self._watch.check()
        self._watch.check((found[:, :, :, SUMS.index("busy"), used] * rates).sum() * self._sample_time)
        self._state[..., designs], self._places[..., designs], totals[..., designs] = (
            state[..., used],
            places[..., used],
            found[..., used],
        )
        return counts


def _check_invariants(*state: np.ndarray) -> None:
    count, blocked, line_length, leaving, capacity, servers = state
    assert ((blocked >= 0) & (blocked <= np.minimum(count, servers)) & (count <= capacity)).all(), "units fit"
    assert (blocked.sum(axis=0) == line_length.sum(axis=0)).all() and not leaving.any(), "blocked units are conserved"
    assert (count == capacity)[line_length > 0].all(), "only a full station blocks"


def _ticks(cohort: Cohort, envelope: Envelope, is_thinned: np.ndarray) -> tuple[np.ndarray, Floats]:
    """The table, and each control's share of the ticks."""
    graph = cohort.layout.graph
    position, arc = np.argsort(graph.user_station), np.argsort(graph.user_arc)
    outside = np.full_like(position, OUTSIDE)
    kinds = np.zeros(len(envelope.most), TICK)
    kinds["source"] = np.concatenate([outside, position, graph.source[arc]])
    kinds["target"] = np.concatenate([position, outside, graph.target[arc]])
    kinds["rank"][2 * len(position) :] = arc - graph.predecessor_start[graph.target[arc]]
    kinds["thinning"] = np.where(is_thinned, is_thinned.cumsum() - 1, -1)
    slots = _slots(cohort, envelope) * (envelope.most > 0)
    ticks = np.zeros(1 << int(slots.sum() - 1).bit_length(), TICK)
    ticks[: slots.sum()] = np.repeat(kinds, slots)
    ticks["slot"][: slots.sum()] = np.concatenate([np.arange(count) for count in slots])
    weights = np.pad(np.repeat(envelope.most, slots), (0, len(ticks) - slots.sum()))
    ticks["keep"], ticks["alias"] = _alias_table(weights)
    # A station's first servers are nearly always at work and its last ones seldom, so their ticks count apart.
    upper = 2 * ticks["slot"][: slots.sum()] >= np.repeat(slots, slots)
    ticks["control"][: slots.sum()] = np.repeat(np.arange(len(slots)), slots) + len(slots) * upper
    return ticks, np.bincount(ticks["control"], weights) / weights.sum()


def _alias_table(weights: Floats) -> tuple[np.ndarray, list[int]]:
    shares, alias = (weights * len(weights) / weights.sum()).tolist(), list(range(len(weights)))
    small, large = ([index for index, share in enumerate(shares) if (share < 1) == side] for side in (True, False))
    while small and large:
        short, rich = small.pop(0), large[-1]
        alias[short], shares[rich] = rich, shares[rich] + shares[short] - 1
        if shares[rich] < 1:
            small.append(large.pop())
    return np.round(np.array(shares) * 2**40).astype(np.uint64), alias
