"""Independent replications of one design by the event loop, on threads and to the same times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import ModelError
from ....kernels.jit import IS_CHECKED
from ....model.graph import Floats
from ....model.span import LONG_RUN
from ....results.times import RECORDED
from ...protocol import RecordedTimes
from ...watch import Watch
from ..ages import Ages
from ..cohort import Cohort
from ..starts import opening_times, placements
from ..tallies import NO_CONTROLS, Controls, Tally
from ..times import Law, choices_needed, pack_laws, seeded_streams
from .calendar import calendar_for
from .invariants import check_invariants, check_moving
from .kernel import advance
from .state import (
    ARC,
    COUNTERS,
    CUT_SHORT,
    DRAWS,
    FREED,
    HOOKED,
    INSIDE,
    LIMITED,
    NO_LIMIT,
    PALLETS,
    ROOM,
    SHARE_BITS,
    WIDEST_TIE,
    WINDOW,
    Run,
    row_type,
    tallied_fields,
)
from .timetable import Timetable
from .units import UNIT, Record, Unrecorded, empty_record, merged, with_room

_EVENTS_PER_CALL = 1_000_000  # few enough to answer Ctrl-C at once
_LEAST_WORTH_THREADS = 20_000  # services in a stretch
_HISTOGRAM_BINS = 50_000  # shared among the stations
_FIRST_ROOM = 256
_MOST_FOLLOWED = 100_000  # units at a saturated station


class EventEngine:
    """Its lengths are times."""

    replications = 24
    _draws_needed: Floats  # by control
    _unit_type, _has_steps = UNIT, False

    def __init__(
        self,
        cohort: Cohort,
        start: Floats,
        seed: np.random.SeedSequence,
        watch: Watch,
        threads: int = 1,
        records_times: RecordedTimes = False,
    ) -> None:
        self._cohort, self._model, self._watch = cohort, cohort.ordered(0), watch
        self._threads, self._records_times = min(threads, self.replications), records_times
        self._time = self._last_work = 0.0
        self._has_pieces = bool(cohort.has_pieces[0])
        self._follows_units = self._has_steps or self._has_pieces or cohort.span != LONG_RUN  # also without a record
        self._tallied = tallied_fields(self._has_steps, cohort.is_timed)
        # Whether its start can be put in place, with a pallet for each unit that needs one.
        is_whole = cohort.traits.keys().isdisjoint({"assembly", "forks"}) and not cohort.population.is_mixed
        self._is_placed = not self._has_pieces or (
            is_whole and (cohort.span.has_horizon or not cohort.is_deterministic[0])
        )
        base = cohort.core.parameters
        self.unit = 1 / next(
            (rate for rate in (*base.service_rate[0], *base.arrival_rate[0]) if 0 < rate < np.inf), 1.0
        )
        graph = self._model.graph
        self._position, self._takes_time = cohort.layout.position, ~cohort.is_instant[0, graph.user_station]
        self._arcs = np.zeros(len(graph.source), ARC)
        self._arcs["source"], self._arcs["target"] = (
            graph.source[graph.successor_arc],
            graph.target[graph.successor_arc],
        )
        self._routing = self._model.routing[graph.successor_arc]
        self._stream_order, self._streams = graph.user_station, len(graph.user_station)
        self._lay_out()
        self._counters = self._set_pieces()
        self.timetable = self._timetable() if cohort.is_timed else None
        # The last set of streams is the pilot's.
        streams = seeded_streams(seed, self.replications + 1, self._streams)[:, self._stream_order]
        placed = placements(cohort, start, seed, self.replications)
        opens_at = np.zeros_like(placed) if self._is_placed else opening_times(cohort, placed)
        self.loaded_at = opens_at.max(axis=(1, 2))
        # The pilot starts as the first replication does.
        placed, opens_at = (np.vstack([array[0], array[0, :1]])[:, graph.user_station] for array in (placed, opens_at))
        counts = np.minimum(placed * self._is_placed, self._model.capacity).astype(np.int64)
        if self.timetable and cohort.span.has_horizon:
            counts, opens_at, first_times = 0 * counts + self.timetable.initial_counts(), 0 * opens_at, {}
        else:
            room = self._blank[: len(graph.user_station)]
            counts = np.minimum(counts, room["capacity"] - room["count"]) if self.timetable else counts
            first_times = self._first_times(Ages(cohort, seed, self.replications + 1), counts)
        self._runs = [
            self._replication(
                np.ascontiguousarray(streams[index]),
                counts[index],
                opens_at[index],
                {station: times[index][times[index] > 0] for station, times in first_times.items()},
            )
            for index in range(len(streams))
        ]

    def _lay_out(self) -> None:
        self._blank, order = self._blank_stations(), self._model.graph.user_station.tolist()
        self._set_routes()
        laws = ([law_of(0, at) for at in order] for law_of in (self._cohort.service_law, self._cohort.arrival_law))
        self._set_laws(*laws)
        self._draws_needed = np.append(self._draws_needed, choices_needed(self._routing))

    def _first_times(self, ages: Ages, counts: np.ndarray) -> dict[int, Floats]:
        """By row."""
        rows = {self._position[station]: station for _, station in ages.places}
        return {row: ages.first_times(0, station, counts[:, row]) for row, station in rows.items()}

    def _timetable(self) -> Timetable:
        """It changes the rows to those of time 0."""
        timetable = Timetable(self._cohort, self._blank, len(self._tallied), dict(self._span_keys()))
        for station, row in enumerate(self._position.tolist()):
            timetable.add_arrivals(row, "arrival_rate", station)
        return timetable

    def _hooks(self) -> tuple[Any, ...]:
        return tuple(trait in self._cohort.traits or None for trait in HOOKED)

    def length_for(self, events: int) -> float:
        record, never, tallies = self._empty_record(1), np.array([1e300]), self._empty_tallies(1, 1)
        while events > 0:
            if (done := self._advance(-1, record, never, *tallies, min(events, _EVENTS_PER_CALL))) < 0:
                return self.timetable.period if self.timetable else self.unit
            events -= done
        length = float(self._runs[-1].events[0]["time"]) or 1e-6 * self.unit
        return max(length, self.timetable.period) if self.timetable else length

    def run(self, ends: Floats) -> Tally:
        ends = self.timetable.in_whole_periods(ends, self._time) if self.timetable else ends
        tallied, taken, record = self._through(ends, range(self.replications))
        lengths, self._time = np.diff(ends, prepend=self._time), ends[-1]
        found = self._by_field(tallied)
        self._count_work(found)
        return Tally(
            lengths,
            np.repeat(lengths[None, None, :, None], self.replications, axis=3),
            self._areas(found),
            self._controls(found, taken.T),
            np.array([self._last_work]),
            self._histograms(),
            record,
            self._kept_rows() if record else {},
            self._by_step(),
        )

    def replicate(self, count: int) -> Tally:
        """So many more times through the horizon, by each run in turn. The tally's one batch is the horizon."""
        assert self.timetable
        ends, shares = self.timetable.ends, np.bincount(np.arange(count) % self.replications)
        for index, share in enumerate(shares.tolist()):
            self._runs[index] = self.timetable.wanting(self._runs[index], share)
        record, first = self._through(ends, range(len(shares)))[2], self._runs[0].calendars
        areas, sums = (np.empty((count, *array.shape[1:])) for array in (first.areas, first.sums))
        for index, run in enumerate(self._runs[: len(shares)]):
            areas[index :: self.replications], sums[index :: self.replications] = (
                run.calendars.areas,
                run.calendars.sums,
            )
        found, horizon = self._by_field(areas[:, None]), self._cohort.span.horizon
        self._count_work(found, 1 + self._cohort.span.warm_up / horizon)
        return Tally(
            np.array([horizon]),
            np.full((1, 1, 1, count), horizon),
            self._areas(found) | self._spans(sums[:, None]),
            NO_CONTROLS,
            np.array([self._last_work]),
            self._histograms(),
            record,
            self._kept_rows() if record else {},
            self._by_step(),
        )

    @property
    def cut_short(self) -> int:
        """The replications in which some wait of the horizon had not ended long after it."""
        return sum(int(run.counters[CUT_SHORT]) for run in self._runs)

    def _through(self, ends: Floats, runs: range) -> tuple[Floats, Floats, Record | None]:
        tallied, taken = self._empty_tallies(self.replications, len(ends))
        threads = self._threads if self._last_work > _LEAST_WORTH_THREADS else 1
        shared = self._empty_record(self.replications)

        def work(first: int) -> Record | None:
            record = shared and shared._replace(least=shared.least.copy(), most=shared.most.copy())
            for index in runs[first::threads]:
                while self._advance(index, record, ends, tallied, taken, _EVENTS_PER_CALL) >= 0:
                    self._watch.check()
            return record

        records = self._watch.on_threads(work, threads)
        if self._has_pieces:
            check_moving(self._cohort, self._runs)
        is_recorded = shared and self._records_times
        return tallied, taken, merged([*filter(None, records)], shared.counts) if shared and is_recorded else None

    def _by_field(self, tallied: Floats) -> dict[str, Floats]:
        """From (replications, batches, rows, fields) to (rows, batches, replications)."""
        return dict(zip(self._tallied, np.ascontiguousarray(tallied.T)))

    def _count_work(self, found: dict[str, Floats], factor: float = 1.0) -> None:
        self._last_work = factor * (found["services"][: len(self._position)].sum() + found["lost_gaps"].sum())
        self._watch.check(self._last_work)

    def _by_step(self) -> dict[str, Floats]:
        """The areas since it was last asked, with the steps of `over_time` as their batches."""
        if not self.timetable or not len(self.timetable.edges):
            return {}
        tables = [run.calendars for run in self._runs[:-1]]
        found = self._areas(self._by_field(np.array([own.by_step for own in tables])))
        found |= self._spans(np.array([own.spans[1:] for own in tables]))
        for own in tables:
            own.by_step[:], own.spans[1:] = 0.0, 0.0
        return found

    def _spans(self, sums: Floats) -> dict[str, Floats]:
        """As areas, named as "waiting_time.sum", from (replications, batches, rows of spans, 3)."""
        parts = dict(zip(("count", "sum", "beyond"), np.ascontiguousarray(sums.T)))
        return {f"{name}.{part}": parts[part][None, rows] for name, rows in self._span_rows().items() for part in parts}

    def _span_rows(self) -> dict[str, np.ndarray]:
        rows = len(self._blank)
        found = {name: self._position + rows * block for block, name in enumerate(RECORDED[:-1])}
        return found | {"lead_time": np.array([3 * rows]), "clearance_time": self._position - rows}

    def _areas(self, found: dict[str, Floats]) -> dict[str, Floats]:
        areas = {name: found[name][None, self._position] for name in found.keys() - {*DRAWS}}
        if self._has_pieces:
            areas["waiting"] = areas["units"] - areas["busy"] - areas["blocked"]
            areas["units"] += areas["pieces"]
        return areas

    def _span_keys(self) -> list[tuple[Any, int]]:
        """Of `Solution.times`, each with its row in the kernel."""
        rows = (self._position + len(self._blank) * np.arange(3)[:, None]).ravel().tolist()
        return [*enumerate(rows), (None, 3 * len(self._blank))]

    def _record_keys(self) -> list[tuple[Any, int]]:
        return self._span_keys()

    def _kept_rows(self) -> dict[Any, int]:
        return dict(self._record_keys())

    def keep(self, rows: np.ndarray) -> None:
        """There is only the one."""

    def _controls(self, found: dict[str, Floats], taken: Floats) -> Controls:
        chosen = found["services"][self._arcs["source"]]
        return self._as_controls(found, found["services"], taken - chosen * self._routing[:, None, None], chosen)

    def _as_controls(self, found: dict[str, Floats], services: Floats, route_luck: Floats, chosen: Floats) -> Controls:
        values = np.concatenate([found["gap_luck"], found["work_luck"], found["repair_luck"], route_luck])
        draws = np.concatenate([found["gaps"], services, services, chosen]).sum(axis=(1, 2))
        return Controls(values, draws / self._draws_needed, np.arange(len(values))[None])

    def _histograms(self) -> list[Floats]:
        histogram = np.zeros_like(self._runs[0].histogram)
        for run in self._runs[:-1]:
            histogram += run.histogram  # in place, since an unbounded queue has many bins
        for run in self._runs:
            run.histogram[:] = 0.0
        return [histogram[first : last + 1] for first, last in self._blank[["first_bin", "last_bin"]][self._position]]

    def _advance(
        self, index: int, record: Record | None, ends: Floats, tallied: Floats, taken: Floats, most: int
    ) -> int:
        run = self._runs[index]
        if run.counters[INSIDE] >= run.counters[ROOM]:
            run = self._runs[index] = _with_more_room(run, int(run.counters[ROOM]))
        own: Any = (
            record._replace(counts=record.counts[index]) if record else Unrecorded() if self._follows_units else None
        )
        fields = run.stations.view(np.float64).reshape(len(run.stations), -1)
        done = advance(run, own, ends, fields, tallied[index], taken[index], most)
        if IS_CHECKED:
            check_invariants(run)
        return done

    def _empty_tallies(self, replications: int, batches: int) -> tuple[Floats, Floats]:
        return (
            np.zeros((replications, batches, len(self._blank), len(self._tallied))),
            np.zeros((replications, batches, len(self._arcs))),
        )

    def _empty_record(self, replications: int) -> Record | None:
        if not self._records_times:
            return None
        times = np.where(self._takes_time, 1 / self._model.net_rate, self.unit)
        return empty_record(np.append([times] * 3, np.median(times) * len(times)), replications)

    def _blank_stations(self) -> np.ndarray:
        model = self._model
        stations, saturated = (
            np.zeros(len(model.servers), row_type(self._has_steps, self._cohort.is_timed)),
            self._cohort.saturated[0, model.graph.user_station],
        )
        stations["service_time"] = 1 / model.service_rate
        with np.errstate(divide="ignore"):
            stations["arrival_gap"] = 1 / np.abs(model.arrival_rate)
        stations["capacity"], stations["servers"] = np.maximum(model.capacity, 1), model.servers
        stations["supply"] = stations["count"] = model.capacity * saturated
        if self._records_times or self._follows_units:
            supply = np.where(saturated, self._cohort.values.capacity[0, model.graph.user_station], 0)
            if supply.max() > _MOST_FOLLOWED:
                raise ModelError(
                    "distributions=True, a horizon, classes, assembly and forks need a capacity of at most "
                    f"{_MOST_FOLLOWED:,} at a saturated station"
                )
            stations["supply"] = supply
        stations["is_delay"], stations["drops"], stations["in_loop"] = (
            model.is_delay,
            self._cohort.values.when_full[0, model.graph.user_station],
            self._cohort.layout.has_loops,
        )
        stations["first_arc"], stations["last_arc"] = model.graph.successor_start[:-1], model.graph.successor_start[1:]
        stations["awaited"] = -1
        bins = (
            np.minimum(model.capacity, model.servers * ~model.is_delay + max(100, _HISTOGRAM_BINS // len(stations))) + 1
        )
        stations["last_bin"] = np.cumsum(bins) - 1
        stations["first_bin"] = stations["last_bin"] - bins + 1
        return stations

    def _set_routes(self) -> None:
        forks = self._cohort.values.forks[0, self._model.graph.user_station]
        for station, leaving, is_fork in zip(self._blank, self._model.leaving, forks):
            arcs = slice(station["first_arc"], station["last_arc"])
            reach = np.append(self._routing[arcs] if is_fork else np.cumsum(self._routing[arcs]), [1.0, 1.0])
            if leaving <= 0:  # rounding must not let a unit out
                reach[reach == reach[:-2].max(initial=0.0)] = 1.0
            reach = (reach * 2.0**SHARE_BITS).astype(np.int64)
            self._arcs["reach"][arcs], (station["first_reach"], station["second_reach"]) = reach[:-2], reach[:2]

    def _shortest_time(self) -> float:
        return self._blank["service_time"].min(initial=self.unit, where=self._takes_time)

    def _set_laws(self, services: list[Law], arrivals: list[Law], others: Sequence[Law] = ()) -> np.ndarray:
        """The first two have one for each row. Returns where the others begin."""
        laws, stations = [*services, *arrivals, *others], self._blank
        self._laws, starts = pack_laws(laws)
        codes = np.where([law == Law(1.0, None) for law in laws], -1, starts)[: 2 * len(stations)]
        stations["service_law"], stations["arrival_law"] = codes.reshape(2, -1)
        self._widest_tie = float(WIDEST_TIE * self._shortest_time() * any(law.can_tie for law in laws))
        work, repairs = zip(*(law.draws_needed for law in services))
        gaps = [law.draws_needed[0] for law in arrivals]
        self._draws_needed = np.concatenate([gaps, work, repairs])
        return starts[2 * len(stations) :]

    def _set_pieces(self) -> np.ndarray:
        """Returns the counters to begin with."""
        layout, values, graph = self._cohort.layout, self._cohort.values, self._model.graph
        stations, arcs = self._blank[: len(graph.user_station)], self._arcs[: len(graph.source)]
        counters = np.zeros(COUNTERS, np.int64)
        stations["first_input"] = counters[FREED] = counters[WINDOW] = -1
        if not self._has_pieces:
            return counters
        stations["assembles"], stations["forks"] = (
            values.assembles[0, graph.user_station],
            values.forks[0, graph.user_station],
        )
        user_arc = graph.user_arc[graph.successor_arc]
        arcs["places"] = np.minimum(layout.arc_places(values)[0, user_arc], NO_LIMIT)
        for arc in np.flatnonzero(layout.is_input[user_arc])[::-1].tolist():
            station = stations[arcs["target"][arc]]
            arcs["next_input"][arc], station["first_input"] = station["first_input"], arc
            station["missing"] += 1
        if (population := self._cohort.population).station >= 0:
            counters[PALLETS], counters[LIMITED] = values.population.min(), self._position[population.station]
            stations["is_limited"][counters[LIMITED]] = True
            stations["is_closed"][counters[LIMITED]] = population.is_closed
            stations["takes_pallet"] = (
                population.holds[graph.user_station] if self._is_placed else stations["is_limited"]
            )
        return counters

    def _replication(self, streams: np.ndarray, start: np.ndarray, opens_at: Floats, aged: dict[int, Floats]) -> Run:
        model, stations, laws = self._model, self._blank.copy(), np.concatenate([self._laws, *aged.values()])
        stations["count"][: len(start)] += start
        stations["opens_at"][: len(start)] = opens_at
        stations["aged"][list(aged)] = [len(times) for times in aged.values()]
        stations["last_aged"][list(aged)] = len(self._laws) + stations["aged"][list(aged)].cumsum()
        servers = int(model.servers[~model.is_delay].sum())
        events = calendar_for(servers + int((stations["arrival_gap"] < np.inf).sum()))
        # A server may borrow an entry for a stop and one for a pause, and a new one may bring a unit in.
        entries = servers * (4 if self.timetable or self._has_steps else 1) + 3
        units = with_room(
            np.zeros(1, self._unit_type), entries + 2 * (len(stations) + len(self._arcs)) * self._has_pieces
        )
        histogram, counters = np.zeros(stations["last_bin"][-1] + 1), self._counters.copy()
        arrays = (stations, self._arcs.copy(), events, units, histogram, streams, laws, counters)
        run = Run(*arrays, self._widest_tie, *self._hooks())
        run = self.timetable.attached(run) if self.timetable else run
        if self._records_times or self._follows_units or model.is_delay.any():
            spare = _FIRST_ROOM // (8 if self._cohort.span.has_horizon else 1)  # each replication clears them all
            return _with_more_room(run, int(stations["supply"].sum() + start.sum() + counters[PALLETS]) + spare)
        counters[ROOM] = np.iinfo(np.int64).max
        return run


def _with_more_room(run: Run, extra: int) -> Run:
    run.counters[ROOM] += extra
    stops = bool((run.steps or run.calendars) and run.stations["is_delay"].any())  # see repairs.py
    units = with_room(run.units, len(run.units) + extra * (1 + stops + bool(run.steps and run.forks)))  # matching.py
    events = calendar_for(len(units) + len(run.stations), run.events) if run.stations["is_delay"].any() else run.events
    return run._replace(events=events, units=units)
