"""Many designs of a line, laid out for the recursion."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ....kernels.jit import IS_CHECKED
from ....kernels.lanes import WIDTH
from ....kernels.rows import aligned_zeros
from ....model.graph import Floats, is_line
from ....model.traits import TIMES
from ...watch import Watch
from ..ages import Ages
from ..cohort import Cohort
from ..tallies import Controls, Tally, halves
from ..times import ARRIVALS, FAILURES, ROUTES, SERVICES, Law, choices_needed, pack_laws, seeded_streams
from .draws import Draws
from .layout import BRIEF, CLOCK, COLUMN, DESIGN, DETAILED, FIRST_RING, STATION, SUMS, TRACED, Lines, lanes_of_zeros
from .occupancy import Occupancy
from .recursion import run_lines
from .scrap import FIRST_SLOT, run_with_scrap

TAKES = TIMES | {"scrap"}
LARGEST_CAPACITY = 10_000
MOST_SERVERS = 200  # sorting the finishes takes a step for each
_MOST_UNITS = 2**17  # in the whole line
_TILE_BYTES = 2**17
_SERVICES_PER_CALL = 2**17  # in each lane; few enough to answer Ctrl-C at once
_STEPS_PER_ZERO = 2**16  # each clock goes back to zero this often, so that it loses no digits however long the run
_TRACED_SERVICES = 2**13
BRIEF_MEASURES = {
    "throughput",
    "work_in_process",
    "lead_time",
    "station_throughput",
    "mean_number",
    "sojourn_time",
    "scrap_rate",
}


def fits_lines(cohort: Cohort) -> np.ndarray:
    """Which designs the recursion takes in lanes."""
    if not (fits := cohort.fit(TAKES)).any() or not is_line(cohort.layout.graph):
        return np.zeros(cohort.count, bool)
    values, (first, *others) = cohort.values, cohort.layout.graph.user_station
    capacity = np.where(cohort.saturated, values.servers, values.capacity)
    return (
        fits
        & (cohort.saturated[:, first] | ((cohort.outside_rate > 0) & cohort.is_poisson)[:, first])
        & ~values.arrival_rate[:, others].any(axis=1)
        & (values.routing > 0).all(axis=1)
        & (values.servers.max(axis=1) <= MOST_SERVERS)
        & (capacity.max(axis=1) <= LARGEST_CAPACITY)
        & (capacity.sum(axis=1) <= _MOST_UNITS)
    )


class LineEngine:
    """Its lengths are units into the line. Either all of its designs scrap units, or none."""

    replications = WIDTH
    unit = 1.0
    sums: tuple[str, ...] = SUMS
    brief_measures = BRIEF_MEASURES

    def __init__(
        self, cohort: Cohort, start: Floats, seed: np.random.SeedSequence, watch: Watch, measures: tuple[str, ...]
    ) -> None:
        self._watch, self._steps, self._scraps = watch, 0, bool(cohort.splits.any())
        self._detail = BRIEF if set(measures) <= self.brief_measures else DETAILED
        order = cohort.layout.graph.user_station
        self._position = np.argsort(order)
        designs, stations = self._lay_out(cohort, start)
        self.loaded_at = designs["loaded_at"].astype(np.float64)
        self._draws, self._draws_needed = _set_columns(cohort, stations, seed)
        self._first_column = int(not designs["arrival_gap"].any())
        columns = len(self._draws.columns)
        self._lines = lines = Lines(
            designs,
            stations,
            lanes_of_zeros(1),
            lanes_of_zeros(max(8, _TILE_BYTES // (8 * WIDTH * columns)), columns),
            lanes_of_zeros(int(designs["rows"].sum())),
            lanes_of_zeros(*stations.shape, len(self.sums)),
            lanes_of_zeros(0, len(order), 2),
        )
        halves(lines.starts_full)[1][:] = 1.0
        self._set_start(cohort, start, seed)
        self._positions = np.zeros((*stations.shape, WIDTH) if self._scraps else (cohort.count, 0, 0), np.int64)
        if self._scraps:
            # All but the c - 1 finishes that start out pending are to come.
            for design, index in np.argwhere(stations["servers"] > 1).tolist():
                servers, first = stations["servers"][design, index], stations["pending"][design, index]
                lines.times[designs["first_row"][design] + first :][servers - 1 : 2 * servers] = np.inf

    def _set_start(self, cohort: Cohort, start: Floats, seed: np.random.SeedSequence) -> None:
        """The finishes that are pending at first are those of the services in hand."""
        ages, lines = Ages(cohort, seed, WIDTH), self._lines
        for design, index in ages.places:
            station = lines.stations[design, self._position[index]]
            first, count = lines.designs["first_row"][design] + station["pending"], station["servers"] - 1
            times = np.sort(ages.first_times(design, index)[:, :count], axis=1)
            lines.times[first : first + count] = station["service_time"] * times.T

    def length_for(self, events: int) -> float:
        return max(events / self._lines.stations.shape[1], 16)

    def run(self, ends: Floats) -> Tally:
        lines, luck = self._lines, self._draws.luck
        steps = np.diff(np.floor(ends), prepend=self._steps)
        names = self.sums[: 1 + self._scraps] if self._detail == BRIEF else self.sums
        sums = np.empty((len(names), *lines.stations.shape, len(ends), WIDTH))
        duration = np.empty((len(lines.designs), 1, len(ends), WIDTH))
        values = np.empty((len(luck), len(ends), WIDTH))
        for batch, end in enumerate(ends.tolist()):
            duration[:, 0, batch] = self._run_to(int(end))
            sums[:, :, :, batch] = lines.sums[:, self._position, : len(names)].transpose(2, 0, 1, 3)
            values[:, batch] = luck
            lines.sums[:] = luck[:] = 0.0
        areas = dict(zip(names, sums))
        if IS_CHECKED:
            assert (sums >= 0).all() and (duration >= 0).all(), "no unit leaves before it came"
        areas["exits"] = np.broadcast_to(steps[:, None], duration.shape)
        if not self._scraps:
            areas["services"] = np.broadcast_to(steps[:, None], sums.shape[1:])
        work = areas["services"].sum(axis=(1, 2, 3))
        self._watch.check(work.sum())
        evidence = steps.sum() * WIDTH / self._draws_needed
        return Tally(steps, duration, self._completed(areas), Controls(values, evidence, self._control_rows()), work)

    def keep(self, rows: np.ndarray) -> None:
        lines, self._positions = self._lines, self._positions[rows]
        designs = lines.designs[rows]
        self._lines = lines._replace(designs=designs, stations=lines.stations[rows], sums=lines.sums[: len(designs)])

    def occupancy(self, warm_up: float, length: float) -> list[Floats]:
        """In place of running: each station's time by count, for the one design."""
        stations = self._lines.stations[0]
        found = [Occupancy(servers, servers + places) for servers, places in stations[["servers", "places"]].tolist()]
        trace = lanes_of_zeros(-(-_TRACED_SERVICES // len(stations)), len(stations), 2)
        self._lines, self._detail = self._lines._replace(trace=trace), TRACED
        for end in (warm_up, length):
            for station in found:
                station.histogram[:] = 0.0
            for steps in self._calls(int(end), len(trace)):
                for index, station in enumerate(found):
                    station.add(trace[:steps, index])
        return [found[index].histogram for index in self._position]

    def _lay_out(self, cohort: Cohort, start: Floats) -> tuple[np.ndarray, np.ndarray]:
        designs, stations = _laid_out(cohort, self._scraps)
        _set_free_steps(designs, stations, start[:, cohort.layout.graph.user_station])
        return designs, stations

    def _kernel(self) -> Callable[..., None]:
        return functools.partial(run_with_scrap, self._positions) if self._scraps else run_lines

    def _completed(self, areas: dict[str, Floats]) -> dict[str, Floats]:
        if "blocked" in areas:
            # The last station is never blocked, so it stands in for the first one's predecessor.
            areas["held"] = areas["blocked"][:, np.argsort(self._position)[self._position - 1]]
        return areas

    def _calls(self, end: int, most: int) -> Iterator[int]:
        """Run on, and yield the steps of each call."""
        run = self._kernel()
        while self._steps < end:
            first, self._steps = self._steps, min(self._steps + most, end)
            run(self._lines, self._draws, self._first_column, first, self._steps, self._detail)
            self._watch.check()
            yield self._steps - first

    def _run_to(self, end: int) -> Floats:
        """Returns the time that passed."""
        lines = self._lines
        clocks = lines.designs["first_row"] + CLOCK
        elapsed = -lines.times[clocks]
        while self._steps < end:
            zero = self._steps - self._steps % _STEPS_PER_ZERO + _STEPS_PER_ZERO
            for _ in self._calls(min(end, zero), max(len(lines.tile), _SERVICES_PER_CALL // lines.stations.size)):
                pass
            if self._steps == zero:
                elapsed += lines.times[clocks]
                for first, rows in lines.designs[["first_row", "rows"]].tolist():
                    lines.times[first : first + rows] -= lines.times[first + CLOCK].copy()
        return elapsed + lines.times[clocks]

    def _control_rows(self) -> np.ndarray:
        """Row 1 is the arrivals' repairs, which never count; it stands for a control that a design lacks."""
        designs, stations = self._lines.designs, self._lines.stations
        arrivals = (designs["arrival_gap"] == 0)[:, None]
        scrap = np.maximum(2 * stations["scrap_column"], 1)
        return np.hstack([arrivals, 2 * stations["column"], 2 * stations["column"] + 1, scrap])


def _laid_out(cohort: Cohort, scraps: bool) -> tuple[np.ndarray, np.ndarray]:
    order, values = cohort.layout.graph.user_station, cohort.values
    stations, designs = np.zeros(values.servers.shape, STATION), np.zeros(cohort.count, DESIGN)
    stations["service_time"], stations["servers"] = 1 / values.service_rate[:, order], values.servers[:, order]
    stations["places"] = np.where(cohort.saturated, 0, values.capacity - values.servers)[:, order]
    servers, slots = stations["servers"], stations["places"] + 1
    ring = FIRST_SLOT + slots if scraps else 2 ** np.ceil(np.log2(slots)).astype(np.int64)
    rows = ring + (2 * servers * (servers > 1) if scraps else servers - 1)
    stations["ring"], stations["ring_mask"] = FIRST_RING + rows.cumsum(axis=1) - rows, ring - 1
    stations["pending"] = stations["ring"] + ring
    designs["rows"] = FIRST_RING + rows.sum(axis=1)
    designs["first_row"] = designs["rows"].cumsum() - designs["rows"]
    designs["arrival_gap"] = 1 / values.arrival_rate[:, order[0]]
    return designs, stations


def _set_free_steps(designs: np.ndarray, stations: np.ndarray, start: Floats) -> None:
    """A station starts with the units that reach it for free, less those that pass it for free.

    Its pending finishes are c - 1 more units that leave at time 0.
    """
    pending = stations["servers"] - 1
    empty = pending.cumsum(axis=1) - pending
    full = empty - start.cumsum(axis=1).astype(np.int64)
    admitted = np.maximum(-full.min(axis=1), 0)
    stations["free_steps"], stations["more_free_steps"] = empty, full + admitted[:, None] - empty
    designs["more_free_steps"] = admitted
    designs["loaded_at"] = admitted + empty[:, -1]


def _set_columns(cohort: Cohort, stations: np.ndarray, seed: np.random.SeedSequence) -> tuple[Draws, Floats]:
    """Designs that differ only in a station's mean share its column of times. Also gives what each control needs."""
    graph, values = cohort.layout.graph, cohort.values
    columns: dict[tuple[int, int, Law | float], int] = {(graph.user_station[0], ARRIVALS, Law(1.0, None)): 0}

    def numbered(fields: list[Floats], key_of: Callable[[int], tuple[int, int, Law | float] | None]) -> np.ndarray:
        is_alike = all((field == field[0]).all() for field in fields)
        rows, kinds = (np.zeros(1, int),) * 2 if is_alike else np.unique(fields, True, True, axis=1)[1:]
        keys = map(key_of, rows.tolist())
        return np.array([columns.setdefault(key, len(columns)) if key else 0 for key in keys])[kinds.ravel()]

    def scrap_key(station: int, chances: Floats, row: int) -> tuple[int, int, float] | None:
        return (station, ROUTES, chances.item(row)) if chances[row] > 0 else None

    def service_key(station: int, row: int) -> tuple[int, int, Law]:
        return station, SERVICES, cohort.service_law(row, station)

    fields = (values.service_scv, values.mttf, values.mttr, values.service_rate * (values.mttf < np.inf))
    for index, station in enumerate(graph.user_station.tolist()):
        own = [field[:, station] for field in fields]
        stations["column"][:, index] = numbered(own, functools.partial(service_key, station))
        if index < len(graph.user_arc) and (chances := 1 - values.routing[:, graph.user_arc[index]]).any():
            stations["scrap_column"][:, index] = numbered([chances], functools.partial(scrap_key, station, chances))

    owners, purposes, kinds = map(list, zip(*columns))
    laws = [kind if isinstance(kind, Law) else Law(0.0, None) for kind in kinds]
    chances = np.array([0.0 if isinstance(kind, Law) else kind for kind in kinds])
    numbers, starts = pack_laws(laws)
    table = np.array(list(zip(np.where(chances > 0, -1, starts), chances)), COLUMN)
    seeded = seeded_streams(seed, WIDTH, len(graph.user_station)).transpose(1, 2, 0)
    streams = aligned_zeros((2 * len(table), WIDTH), np.uint64)
    streams[::2], streams[1::2] = seeded[owners, purposes], seeded[owners, FAILURES]
    lifetimes = lanes_of_zeros(len(table))
    lifetimes[:] = np.nan
    needed = np.array([law.draws_needed for law in laws])
    needed[chances > 0, 0] = choices_needed(chances[chances > 0])
    return Draws(table, numbers, streams, lanes_of_zeros(2 * len(table)), lifetimes), needed.ravel()
