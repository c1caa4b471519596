"""Independent replications of one design by the event loop, on threads and to the same times."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....errors import ModelError
from ....kernels.blas import worker_pool
from ....kernels.jit import IS_CHECKED
from ....model.graph import Floats
from ...watch import Watch, awaited
from ..ages import Ages
from ..cohort import Cohort
from ..starts import opening_times, placements
from ..tallies import Controls, Tally
from ..times import Law, choices_needed, pack_laws, seeded_streams
from .calendar import calendar_for
from .invariants import check_invariants, check_moving
from .kernel import advance
from .state import (
    ARC,
    AREAS,
    COUNTERS,
    DRAWS,
    FREED,
    HOOKED,
    INSIDE,
    LIMITED,
    NO_LIMIT,
    PALLETS,
    ROOM,
    SHARE_BITS,
    STATION,
    Run,
)
from .units import UNIT, Record, Unrecorded, empty_record, merged, with_room

_EVENTS_PER_CALL = 1_000_000  # few enough to answer Ctrl-C at once
_LEAST_WORTH_THREADS = 20_000  # services in a stretch
_HISTOGRAM_BINS = 50_000  # shared among the stations
_FIRST_ROOM = 256
_MOST_FOLLOWED = 100_000  # units at a saturated station
_WIDEST_TIE = 1e-6  # of the shortest mean time


class EventEngine:
    """Its lengths are times."""

    replications = 24

    def __init__(
        self,
        cohort: Cohort,
        start: Floats,
        seed: np.random.SeedSequence,
        watch: Watch,
        threads: int = 1,
        records_times: bool = False,
    ) -> None:
        self._cohort, self._model, self._watch = cohort, cohort.ordered(0), watch
        self._threads, self._records_times = min(threads, self.replications), records_times
        self._time = self._last_work = 0.0
        self._has_pieces = bool(cohort.has_pieces[0])
        # Whether its start can be put in place, with a pallet for each unit that needs one.
        is_whole = cohort.traits.keys().isdisjoint({"assembly", "forks"}) and not cohort.population.is_mixed
        self._is_placed = not self._has_pieces or (is_whole and not cohort.is_deterministic[0])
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
        self._blank = self._blank_stations()
        self._set_routes()
        self._set_laws()
        self._counters = self._set_pieces()
        # The last set of streams is the pilot's.
        streams = seeded_streams(seed, self.replications + 1, len(self._blank))[:, graph.user_station]
        placed = placements(cohort, start, seed, self.replications)
        opens_at = np.zeros_like(placed) if self._is_placed else opening_times(cohort, placed)
        self.loaded_at = opens_at.max(axis=(1, 2))
        # The pilot starts as the first replication does.
        placed, opens_at = (np.vstack([array[0], array[0, :1]])[:, graph.user_station] for array in (placed, opens_at))
        counts = np.minimum(placed * self._is_placed, self._model.capacity).astype(np.int64)
        ages = Ages(cohort, seed, self.replications + 1)
        first_times = {
            self._position[station]: ages.first_times(0, station, counts[:, self._position[station]])
            for _, station in ages.places
        }
        self._runs = [
            self._replication(
                np.ascontiguousarray(streams[index]),
                counts[index],
                opens_at[index],
                {station: times[index][times[index] > 0] for station, times in first_times.items()},
            )
            for index in range(len(streams))
        ]

    def length_for(self, events: int) -> float:
        record, never, tallies = self._empty_record(1), np.array([1e300]), self._empty_tallies(1, 1)
        while events > 0:
            if (done := self._advance(-1, record, never, *tallies, min(events, _EVENTS_PER_CALL))) < 0:
                return self.unit
            events -= done
        return float(self._runs[-1].events[0]["time"]) or 1e-6 * self.unit

    def run(self, ends: Floats) -> Tally:
        tallied, taken = self._empty_tallies(self.replications, len(ends))
        threads = self._threads if self._last_work > _LEAST_WORTH_THREADS else 1
        shared = self._empty_record(self.replications)

        def work(first: int) -> Record | None:
            record = shared and shared._replace(least=shared.least.copy(), most=shared.most.copy())
            for index in range(first, self.replications, threads):
                while self._advance(index, record, ends, tallied, taken, _EVENTS_PER_CALL) >= 0:
                    self._watch.check()
            return record

        records = [work(0)] if threads == 1 else self._on_threads(work, threads)
        lengths, self._time = np.diff(ends, prepend=self._time), ends[-1]
        found = dict(zip((*AREAS, *DRAWS), np.ascontiguousarray(tallied.T)))
        self._last_work = found["services"].sum() + found["lost_gaps"].sum()
        self._watch.check(self._last_work)
        if self._has_pieces:
            check_moving(self._cohort, self._runs)
            found["waiting"] = found["units"] - found["busy"] - found["blocked"]
            found["units"] += found["pieces"]
        record = None
        if shared:
            counts, *bins = merged([part for part in records if part], shared.counts)
            rows = [*(self._position + len(self._position) * np.arange(3)[:, None]).ravel(), -1]
            record = Record(counts[:, rows], *(bounds[rows] for bounds in bins))
        return Tally(
            lengths,
            np.repeat(lengths[None, None, :, None], self.replications, axis=3),
            {name: found[name][None, self._position] for name in found.keys() - {*DRAWS}},
            self._controls(found, taken.T),
            np.array([self._last_work]),
            self._histograms(),
            record,
        )

    def keep(self, rows: np.ndarray) -> None:
        """There is only the one."""

    def _controls(self, found: dict[str, Floats], taken: Floats) -> Controls:
        chosen = found["services"][self._arcs["source"]]
        route_luck = taken - chosen * self._routing[:, None, None]
        values = np.concatenate([found["gap_luck"], found["work_luck"], found["repair_luck"], route_luck])
        draws = np.concatenate([found["gaps"], found["services"], found["services"], chosen]).sum(axis=(1, 2))
        return Controls(values, draws / self._draws_needed, np.arange(len(values))[None])

    def _histograms(self) -> list[Floats]:
        histogram = np.add.reduce([run.histogram for run in self._runs[:-1]])
        for run in self._runs:
            run.histogram[:] = 0.0
        return [histogram[first : last + 1] for first, last in self._blank[["first_bin", "last_bin"]][self._position]]

    def _on_threads(self, work: Callable[[int], Record | None], threads: int) -> list[Record | None]:
        with worker_pool(threads) as pool, self._watch.stopping_on_error():
            return list(map(awaited, [pool.submit(work, first) for first in range(threads)]))

    def _advance(
        self, index: int, record: Record | None, ends: Floats, tallied: Floats, taken: Floats, most: int
    ) -> int:
        run = self._runs[index]
        if run.counters[INSIDE] >= run.counters[ROOM]:
            run = self._runs[index] = _with_more_room(run, int(run.counters[ROOM]))
        own: Any = (
            record._replace(counts=record.counts[index]) if record else Unrecorded() if self._has_pieces else None
        )
        fields = run.stations.view(np.float64).reshape(len(run.stations), -1)
        done = advance(run, own, ends, fields, tallied[index], taken[index], most)
        if IS_CHECKED:
            check_invariants(run)
        return done

    def _empty_tallies(self, replications: int, batches: int) -> tuple[Floats, Floats]:
        return (
            np.zeros((replications, batches, len(self._blank), len(AREAS) + len(DRAWS))),
            np.zeros((replications, batches, len(self._arcs))),
        )

    def _empty_record(self, replications: int) -> Record | None:
        if not self._records_times:
            return None
        times = np.where(self._takes_time, 1 / self._model.net_rate, self.unit)
        return empty_record(np.append([times] * 3, np.median(times) * len(times)), replications)

    def _blank_stations(self) -> np.ndarray:
        model = self._model
        stations, saturated = np.zeros(len(model.servers), STATION), self._cohort.saturated[0, model.graph.user_station]
        stations["service_time"] = 1 / model.service_rate
        with np.errstate(divide="ignore"):
            stations["arrival_gap"] = 1 / np.abs(model.arrival_rate)
        stations["capacity"], stations["servers"] = np.maximum(model.capacity, 1), model.servers
        stations["supply"] = stations["count"] = model.capacity * saturated
        if self._records_times or self._has_pieces:
            supply = np.where(saturated, self._cohort.values.capacity[0, model.graph.user_station], 0)
            if supply.max() > _MOST_FOLLOWED:
                raise ModelError(
                    f"distributions=True, assembly and forks need a capacity of at most {_MOST_FOLLOWED:,} at a "
                    "saturated station"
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

    def _set_laws(self) -> None:
        stations, order = self._blank, self._model.graph.user_station.tolist()
        services, arrivals = (
            [law_of(0, station) for station in order] for law_of in (self._cohort.service_law, self._cohort.arrival_law)
        )
        laws = services + arrivals
        self._laws, starts = pack_laws(laws)
        is_plain = [law == Law(1.0, None) for law in laws]
        stations["service_law"], stations["arrival_law"] = np.where(is_plain, -1, starts).reshape(2, -1)
        shortest = (
            stations["service_time"].min(initial=self.unit, where=self._takes_time)
            if any(law.can_tie for law in laws)
            else 0.0
        )
        self._widest_tie = float(_WIDEST_TIE * shortest)
        work, repairs = zip(*(law.draws_needed for law in services))
        gaps = [law.draws_needed[0] for law in arrivals]
        self._draws_needed = np.concatenate([gaps, work, repairs, choices_needed(self._routing)])

    def _set_pieces(self) -> np.ndarray:
        """Returns the counters to begin with."""
        layout, values, graph = self._cohort.layout, self._cohort.values, self._model.graph
        stations, arcs, counters = self._blank, self._arcs, np.zeros(len(COUNTERS), np.int64)
        stations["first_input"] = counters[FREED] = -1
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
        stations["count"] += start
        stations["opens_at"] = opens_at
        stations["aged"][list(aged)] = [len(times) for times in aged.values()]
        stations["last_aged"][list(aged)] = len(self._laws) + stations["aged"][list(aged)].cumsum()
        servers = int(model.servers[~model.is_delay].sum())
        events = calendar_for(servers + int((stations["arrival_gap"] < np.inf).sum()))
        units = with_room(np.zeros(1, UNIT), servers + 3 + 2 * (len(stations) + len(self._arcs)) * self._has_pieces)
        histogram, counters = np.zeros(stations["last_bin"][-1] + 1), self._counters.copy()
        arrays = (stations, self._arcs.copy(), events, units, histogram, streams, laws, counters)
        run = Run(*arrays, self._widest_tie, *(trait in self._cohort.traits or None for trait in HOOKED))
        if self._records_times or self._has_pieces or model.is_delay.any():
            return _with_more_room(run, int(stations["supply"].sum() + start.sum() + counters[PALLETS]) + _FIRST_ROOM)
        counters[ROOM] = np.iinfo(np.int64).max
        return run


def _with_more_room(run: Run, extra: int) -> Run:
    run.counters[ROOM] += extra
    units = with_room(run.units, len(run.units) + extra)
    events = calendar_for(len(units) + len(run.stations), run.events) if run.stations["is_delay"].any() else run.events
    return run._replace(events=events, units=units)
