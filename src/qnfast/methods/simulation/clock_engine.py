"""Many designs of an exponential network, laid out for the standard clock."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernels.counts import COUNT_WIDTH
from ...kernels.rows import aligned_zeros
from ...model.graph import Floats, all_upstream_servers
from ..watch import Watch
from .clock import OUTSIDE, STATE, STATION, SUMS, THINNING_BITS, TICK, TICKS_PER_SAMPLE, Clock, Group, run_clock
from .tallies import Batch, Tally

LARGEST_CAPACITY = 4000  # an unbounded station is cut here, and a design that reaches the cut is run again by events
_SAMPLES_PER_CALL = 20_000  # few enough to answer Ctrl-C at once


class Envelope(NamedTuple):
    """The stream that drives a whole sweep, so that a design's result does not depend on its block."""

    least: Floats  # of each kind of tick's rate, over the designs: arrivals, exits, and then arcs
    most: Floats
    servers: Floats  # the most at each station


def fits_clock(batch: Batch) -> np.ndarray:
    """Which designs the clock takes."""
    each = batch.parameters
    if batch.core.features.keys() & {"shapes", "drops", "loops"}:
        return np.zeros(batch.size, bool)
    capacity = np.where(batch.saturated | (each.capacity == np.inf), 0, each.capacity)
    is_plain = (each.service_scv == 1) & (each.arrival_scv == 1) & (each.mttf == np.inf)
    fits = (is_plain & (capacity <= LARGEST_CAPACITY)).all(axis=1)
    return fits & (each.servers.sum(axis=1) <= LARGEST_CAPACITY) & each.arrival_rate.any(axis=1)


def envelope_of(batches: Iterable[Batch]) -> Envelope | None:
    parts = [
        (rates.min(axis=0), rates.max(axis=0), batch.parameters.servers.max(axis=0))
        for batch in batches
        if batch.size and (rates := _rates(batch)).size
    ]
    if not parts:
        return None
    least, most, servers = zip(*parts)
    return Envelope(np.min(least, axis=0), np.max(most, axis=0), np.max(servers, axis=0))


def total_rate(batch: Batch, envelope: Envelope) -> float:
    return float(envelope.most @ _slots(batch, envelope))


def _slots(batch: Batch, envelope: Envelope) -> np.ndarray:
    servers = envelope.servers.astype(np.int64)
    return np.concatenate([np.ones_like(servers), servers, servers[batch.core.checker.source]])


def _leaving(batch: Batch) -> Floats:
    leaving = np.ones_like(batch.parameters.service_rate)
    np.subtract.at(leaving.T, batch.core.checker.source, batch.parameters.routing.T)
    return np.where(leaving > 1e-12, leaving, 0.0)


def _rates(batch: Batch) -> Floats:
    rate = batch.parameters.service_rate
    return np.hstack(
        [batch.poisson_rate, rate * _leaving(batch), rate[:, batch.core.checker.source] * batch.parameters.routing]
    )


class ClockEngine:
    """Its lengths are ticks."""

    replications = 24

    def __init__(self, batch: Batch, seed: np.random.SeedSequence, watch: Watch, envelope: Envelope) -> None:
        self._batch, self._watch, self._samples = batch, watch, 0
        self._sample_time = TICKS_PER_SAMPLE / total_rate(batch, envelope)
        self._streams = seed.generate_state(2 * self.replications, np.uint64).reshape(-1, 2)
        graph, each = batch.core.graph, batch.parameters
        stations = np.zeros(len(graph.user_station), STATION)
        stations["first_in"], stations["last_in"] = graph.predecessor_start[:-1], graph.predecessor_start[1:]
        places = (all_upstream_servers(graph, envelope.servers) + 1) * (np.diff(graph.predecessor_start) > 1)
        stations["first_place"] = places.cumsum() - places
        capacity = np.where(batch.saturated, each.servers, np.minimum(each.capacity, LARGEST_CAPACITY))
        is_thinned = envelope.least < envelope.most
        self._clock = Clock(_ticks(batch, envelope, is_thinned), stations, graph.source, 32767 // int(capacity.max()))

        # The designs are the last axis of these, and are cut into groups for each stretch.
        start = {
            "count": capacity * batch.saturated,
            "capacity": capacity,
            "servers": each.servers,
            "empties": batch.saturated - 1,
        }
        state = np.array([start.get(name, 0 * capacity) for name in STATE], np.int16).transpose(2, 0, 1)[
            graph.user_station
        ]
        self._state = np.repeat(state[None], self.replications, axis=0)
        self._places = np.zeros((self.replications, places.sum(), batch.size), np.int16)
        # A tick happens if its random bits are at most the threshold.
        thresholds = (
            np.round((_rates(batch)[:, is_thinned] / envelope.most[is_thinned]).T * 4**THINNING_BITS).astype(np.int64)
            - 1
        )
        self._thresholds = np.stack(np.divmod(thresholds, 2**THINNING_BITS), axis=1).astype(np.int16)

    def length_for(self, events: int) -> float:
        return max(2.0 * events, 8.0 * TICKS_PER_SAMPLE)

    def run_to(self, length: float) -> Tally:
        samples = math.ceil(length / TICKS_PER_SAMPLE) - self._samples
        self._samples += samples
        batch, stations = self._batch, len(self._clock.stations)
        totals = np.empty((self.replications, stations, len(SUMS), batch.size))
        for first in range(0, batch.size, COUNT_WIDTH):
            streams = self._streams.copy()
            self._run_group(slice(first, min(first + COUNT_WIDTH, batch.size)), streams, samples, totals)
        self._streams = streams
        in_users_order = totals[:, np.argsort(batch.core.graph.user_station)]
        areas = dict(zip(SUMS, in_users_order.transpose(2, 3, 0, 1) * self._sample_time))
        areas["services"] = areas["busy"] * batch.parameters.service_rate[:, None]
        areas["exits"] = areas["services"] * _leaving(batch)[:, None]
        return Tally(np.full((batch.size, self.replications), samples * self._sample_time), areas)

    def keep(self, rows: np.ndarray) -> None:
        self._batch = self._batch.take(rows)
        self._state, self._places, self._thresholds = (
            each[..., rows] for each in (self._state, self._places, self._thresholds)
        )

    def _run_group(self, designs: slice, streams: np.ndarray, samples: int, totals: Floats) -> None:
        def in_lanes(values: np.ndarray) -> np.ndarray:
            lanes = aligned_zeros((*values.shape[:-1], COUNT_WIDTH), np.int16)
            lanes[..., used] = values[..., designs]
            return lanes

        used = slice(designs.stop - designs.start)
        state, places, thresholds = map(in_lanes, (self._state, self._places, self._thresholds))
        sums = aligned_zeros((*totals.shape[1:3], COUNT_WIDTH), np.int16)
        found = np.zeros((self.replications, *sums.shape))
        rates = (
            self._batch.parameters.service_rate[designs][:, self._batch.core.graph.user_station].T * self._sample_time
        )
        for replication in range(self.replications):
            group = Group(state[replication], places[replication], thresholds, sums, found[replication])
            for first in range(0, samples, _SAMPLES_PER_CALL):
                run_clock(self._clock, group, streams, replication, min(_SAMPLES_PER_CALL, samples - first))
                self._watch.check()
            self._watch.check((found[replication, :, SUMS.index("busy"), used] * rates).sum())
        self._state[..., designs], self._places[..., designs], totals[..., designs] = (
            state[..., used],
            places[..., used],
            found[..., used],
        )


def _ticks(batch: Batch, envelope: Envelope, is_thinned: np.ndarray) -> np.ndarray:
    graph = batch.core.graph
    position, arc = np.argsort(graph.user_station), np.argsort(graph.user_arc)
    outside = np.full_like(position, OUTSIDE)
    kinds = np.zeros(len(envelope.most), TICK)
    kinds["source"] = np.concatenate([outside, position, graph.source[arc]])
    kinds["target"] = np.concatenate([position, outside, graph.target[arc]])
    kinds["rank"][2 * len(position) :] = arc - graph.predecessor_start[graph.target[arc]]
    kinds["thinning"] = np.where(is_thinned, is_thinned.cumsum() - 1, -1)
    slots = _slots(batch, envelope) * (envelope.most > 0)
    ticks = np.zeros(1 << int(slots.sum() - 1).bit_length(), TICK)
    ticks[: slots.sum()] = np.repeat(kinds, slots)
    ticks["slot"][: slots.sum()] = np.concatenate([np.arange(count) for count in slots])
    weights = np.pad(np.repeat(envelope.most, slots), (0, len(ticks) - slots.sum()))
    ticks["keep"], ticks["alias"] = _alias_table(weights)
    return ticks


def _alias_table(weights: Floats) -> tuple[np.ndarray, list[int]]:
    shares, alias = (weights * len(weights) / weights.sum()).tolist(), list(range(len(weights)))
    small, large = ([index for index, share in enumerate(shares) if (share < 1) == side] for side in (True, False))
    while small and large:
        short, rich = small.pop(0), large[-1]
        alias[short], shares[rich] = rich, shares[rich] + shares[short] - 1
        if shares[rich] < 1:
            small.append(large.pop())
    return np.round(np.array(shares) * 2**40).astype(np.uint64), alias
