"""Many designs of a line, laid out for the recursion."""

import math

import numpy as np

from ...kernels.lanes import WIDTH
from ...kernels.rows import aligned_zeros
from ...model.graph import is_line
from ..watch import Watch
from .lines import BRIEF, COLUMN, DESIGN, DETAILED, HISTOGRAMS, STATION, SUMS, Lines, run_lines
from .tallies import Batch, Tally
from .times import ARRIVALS, SERVICES, Law, pack_laws, seeded_streams

LARGEST_CAPACITY = 2000
_LARGEST_WITH_HISTOGRAMS = 250
_MOST_SERVERS = 200  # sorting the finishes takes a step for each
_MOST_RING_ROWS = 2**19
_TILE_BYTES = 2**17
_STEPS_PER_CALL = 4096  # times the stations; few enough to answer Ctrl-C at once, with a column for each of 256 designs
_BRIEF_MEASURES = {"throughput", "work_in_process", "lead_time", "station_throughput", "mean_number", "sojourn_time"}


def fits_lines(batch: Batch, with_histograms: bool = False) -> np.ndarray:
    """Which designs the recursion takes."""
    if not is_line(batch.core.graph) or "drops" in batch.core.features:
        return np.zeros(batch.size, bool)
    each, (first, *others) = batch.parameters, batch.core.graph.user_station
    capacity = np.where(batch.saturated, each.servers, each.capacity).max(axis=1)
    return (
        (batch.saturated[:, first] | (batch.poisson_rate[:, first] > 0))
        & ~each.arrival_rate[:, others].any(axis=1)
        & (each.routing == 1).all(axis=1)
        & (each.servers.max(axis=1) <= _MOST_SERVERS)
        & (capacity <= (_LARGEST_WITH_HISTOGRAMS if with_histograms else LARGEST_CAPACITY))
        & (capacity * (len(others) + 2) <= _MOST_RING_ROWS / 2)
    )


class LineEngine:
    """Its lengths are units through the line."""

    replications = WIDTH

    def __init__(
        self,
        batch: Batch,
        seed: np.random.SeedSequence,
        watch: Watch,
        measures: tuple[str, ...],
        with_histograms: bool = False,
    ) -> None:
        self._watch, self._steps = watch, 0
        self._detail = HISTOGRAMS if with_histograms else BRIEF if set(measures) <= _BRIEF_MEASURES else DETAILED
        order, each = batch.core.graph.user_station, batch.parameters
        self._position = np.argsort(order)
        stations, designs = np.zeros(each.servers.shape, STATION), np.zeros(batch.size, DESIGN)
        stations["service_time"], stations["servers"] = 1 / each.service_rate[:, order], each.servers[:, order]
        stations["places"] = np.where(batch.saturated, 0, each.capacity - each.servers)[:, order]
        capacity, pending = stations["servers"] + stations["places"], stations["servers"] - 1
        ring = 2 ** np.ceil(np.log2(np.maximum(stations["places"] + 2, stations["servers"]).max(axis=1))).astype(
            np.int64
        )
        stations["first_pending"] = (ring * (len(order) + 1))[:, None] + pending.cumsum(axis=1) - pending
        stations["first_excess"] = capacity.cumsum(axis=1) - capacity
        designs["ring_mask"], designs["rows"] = ring - 1, ring * (len(order) + 1) + pending.sum(axis=1)
        designs["first_row"] = designs["rows"].cumsum() - designs["rows"]
        designs["arrival_gap"] = 1 / each.arrival_rate[:, order[0]]

        # Designs that differ only in a station's mean share its column of times.
        columns = {(order[0], ARRIVALS, Law(1.0, None)): 0}
        for index, station in enumerate(order.tolist()):
            fields = (each.service_scv, each.mttf, each.mttr, each.service_rate * (each.mttf < np.inf))
            _, rows, kinds = np.unique([field[:, station] for field in fields], True, True, axis=1)
            keys = [(station, SERVICES, batch.service_law(row, station)) for row in rows.tolist()]
            stations["column"][:, index] = np.array([columns.setdefault(key, len(columns)) for key in keys])[
                kinds.ravel()
            ]
        owners, purposes, laws = zip(*columns)
        numbers, starts = pack_laws(laws)
        streams = seeded_streams(seed, WIDTH, len(order)).transpose(1, 0, 2)[list(owners)]
        self._lines = Lines(
            designs,
            stations,
            np.array(list(zip(starts, purposes)), COLUMN),
            numbers,
            np.ascontiguousarray(streams).reshape(len(columns) * WIDTH, -1),
            aligned_zeros((max(8, _TILE_BYTES // (8 * WIDTH * len(columns))), len(columns), WIDTH), np.float64),
            aligned_zeros((int(designs["rows"].sum()), WIDTH), np.float64),
            aligned_zeros((*stations.shape, len(SUMS), WIDTH), np.float64),
            aligned_zeros((int(capacity[0].sum()) * with_histograms, WIDTH), np.float64),
            aligned_zeros((batch.size, WIDTH), np.float64),
        )

    def length_for(self, events: int) -> float:
        return max(events / self._lines.stations.shape[1], 8)

    def run_to(self, length: float) -> Tally:
        lines, steps = self._lines, math.ceil(length) - self._steps
        # Calls end at the same steps whatever the other designs, since each rounds the clocks.
        stride = max(4, _STEPS_PER_CALL // lines.stations.shape[1])
        for first in range(self._steps, self._steps + steps, stride):
            last = min(first + stride, self._steps + steps)
            run_lines(lines, first, last, self._detail)
            self._watch.check((last - first) * WIDTH * lines.stations.size)
        self._steps += steps
        sums = lines.sums[:, self._position].transpose(2, 0, 3, 1)
        areas = dict(zip(SUMS[: 1 if self._detail == BRIEF else None], sums))
        areas["services"], areas["exits"] = np.full(sums[0].shape, float(steps)), np.zeros(sums[0].shape)
        areas["exits"][..., self._position.argmax()] = steps
        tally = Tally(lines.duration.copy(), areas, self._histograms())
        lines.sums[:] = lines.excess[:] = lines.duration[:] = 0.0
        return tally

    def keep(self, rows: np.ndarray) -> None:
        lines = self._lines
        kept = len(designs := lines.designs[rows])
        self._lines = lines._replace(
            designs=designs, stations=lines.stations[rows], sums=lines.sums[:kept], duration=lines.duration[:kept]
        )

    def _histograms(self) -> list[np.ndarray]:
        """The time at each count is the second difference of the excesses."""
        if self._detail != HISTOGRAMS:
            return []
        lines = self._lines
        excesses = np.split(lines.excess.sum(axis=1), lines.stations["first_excess"][0, 1:])
        histograms = [np.diff([each[0] + lines.duration.sum(), *each, 0, 0], 2) for each in excesses]
        return [histograms[index] for index in self._position]
