"""Independent replications of one design by the event loop, on threads and to the same times."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...errors import ModelError
from ...model.graph import has_loops
from ..watch import Watch
from .calendar import EVENT
from .events import ARC, AREAS, INSIDE, ROOM, STATION, Replication, advance
from .tallies import Batch, Tally
from .times import Law, pack_laws, seeded_streams
from .units import UNIT, Record, empty_record, merged, with_room

_EVENTS_PER_CALL = 1_000_000  # few enough to answer Ctrl-C at once
_HISTOGRAM_BINS = 50_000  # shared among the stations
_FIRST_ROOM = 256
_MOST_FOLLOWED = 100_000  # units at a saturated station
# Where fixed times meet, a departure comes before the arrival that needs its place.
_TIE_BREAK = 1e-8


class EventEngine:
    replications = 24

    def __init__(
        self, batch: Batch, seed: np.random.SeedSequence, watch: Watch, threads: int = 1, records_times: bool = False
    ) -> None:
        self._batch, self._model, self._watch = batch, batch.ordered(0), watch
        self._threads, self._records_times = min(threads, self.replications), records_times
        self._time = 0.0
        graph = self._model.graph
        self._position = np.argsort(graph.user_station)
        self._arcs = np.zeros(len(graph.source), ARC)
        self._arcs["routing"], self._arcs["target"] = (
            self._model.routing[graph.successor_arc],
            graph.target[graph.successor_arc],
        )
        self._blank = self._blank_stations()
        self._laws = self._set_laws()
        # The last set of streams is the pilot's.
        streams = seeded_streams(seed, self.replications + 1, len(self._blank))[:, graph.user_station]
        self._runs = [self._replication(np.ascontiguousarray(each)) for each in streams]

    def length_for(self, events: int) -> float:
        record = self._empty_record()
        while events > 0:
            if (done := self._advance(-1, record, 1e300, min(events, _EVENTS_PER_CALL))) < 0:
                return 1.0
            events -= done
        return float(self._runs[-1].events[0]["time"]) or 1e-300

    def run_to(self, length: float) -> Tally:
        def work(first: int) -> Record | None:
            record = self._empty_record()
            for index in range(first, self.replications, self._threads):
                while self._advance(index, record, length, _EVENTS_PER_CALL) >= 0:
                    self._watch.check()
            return record

        records = [work(0)] if self._threads == 1 else self._on_threads(work)
        runs = self._runs[:-1]
        # A station's areas are its first fields, and plain columns are much quicker to gather than named ones.
        columns = [run.stations.view(np.float64).reshape(len(self._blank), -1)[:, : len(AREAS)] for run in runs]
        areas = dict(zip(AREAS, np.array(columns)[None, :, self._position].transpose(3, 0, 1, 2)))
        histogram = np.add.reduce([run.histogram for run in runs])
        histograms = [
            histogram[first : last + 1] for first, last in self._blank[["first_bin", "last_bin"]][self._position]
        ]
        for run, each in zip(runs, columns):
            each[:] = run.histogram[:] = 0.0
        record = None
        if self._records_times:
            record = Record(*(each[[*self._position, -1]] for each in merged([each for each in records if each])))
        duration, self._time = np.full((1, self.replications), length - self._time), length
        self._watch.check(areas["services"].sum())
        return Tally(duration, areas, histograms, record)

    def keep(self, rows: np.ndarray) -> None:
        """There is only the one."""

    def _on_threads(self, work: Callable[[int], Record | None]) -> list[Record | None]:
        with ThreadPoolExecutor(self._threads, thread_name_prefix="qnfast") as pool, self._watch.stopping_on_error():
            return list(pool.map(work, range(self._threads)))

    def _advance(self, index: int, record: Record | None, horizon: float, most_events: int) -> int:
        run = self._runs[index]
        if run.population[INSIDE] >= run.population[ROOM]:
            run = self._runs[index] = _with_more_room(run, int(run.population[ROOM]))
        return advance(run, self._arcs, record, horizon, most_events)

    def _empty_record(self) -> Record | None:
        times = 1 / self._model.net_rate
        return empty_record(np.append(times, np.median(times) * len(times))) if self._records_times else None

    def _blank_stations(self) -> np.ndarray:
        model = self._model
        stations, saturated = np.zeros(len(model.servers), STATION), model.arrival_rate == np.inf
        stations["service_time"], stations["leaving"] = 1 / model.service_rate, model.leaving
        with np.errstate(divide="ignore"):
            stations["arrival_gap"] = 1 / np.abs(model.arrival_rate)
        stations["capacity"], stations["servers"] = np.maximum(model.capacity, 1), model.servers
        stations["supply"] = stations["count"] = model.capacity * saturated
        if self._records_times:
            supply = np.where(saturated, self._batch.parameters.capacity[0, model.graph.user_station], 0)
            if supply.max() > _MOST_FOLLOWED:
                raise ModelError(
                    f"distributions=True needs a capacity of at most {_MOST_FOLLOWED:,} at a saturated station"
                )
            stations["supply"] = supply
        stations["is_delay"], stations["drops"], stations["in_loop"] = (
            model.is_delay,
            ~model.blocks,
            has_loops(model.graph),
        )
        stations["first_arc"], stations["last_arc"] = model.graph.successor_start[:-1], model.graph.successor_start[1:]
        stations["awaited"] = -1
        bins = (
            np.minimum(model.capacity, model.servers * ~model.is_delay + max(100, _HISTOGRAM_BINS // len(stations))) + 1
        )
        stations["last_bin"] = np.cumsum(bins) - 1
        stations["first_bin"] = stations["last_bin"] - bins + 1
        return stations

    def _set_laws(self) -> np.ndarray:
        stations, order = self._blank, self._model.graph.user_station.tolist()
        laws = [
            law_of(0, station) for law_of in (self._batch.service_law, self._batch.arrival_law) for station in order
        ]
        numbers, starts = pack_laws(laws)
        is_plain = [law == Law(1.0, None) for law in laws]
        stations["service_law"], stations["arrival_law"] = np.where(is_plain, -1, starts).reshape(2, -1)
        service_ties, arrival_ties = np.reshape([law.can_tie for law in laws], (2, -1))
        stations["service_time"] *= 1 - _TIE_BREAK * (service_ties & ~self._model.blocks & ~self._model.unbounded)
        stations["arrival_gap"] *= 1 + _TIE_BREAK * arrival_ties
        return numbers

    def _replication(self, streams: np.ndarray) -> Replication:
        model, stations = self._model, self._blank
        servers = int(model.servers[~model.is_delay].sum())
        events = np.zeros(servers + len(stations) + 2, EVENT)
        events["time"][0] = -1.0  # not started
        units = with_room(np.zeros(1, UNIT), servers + 3)
        population = np.array([0, 2**62])
        run = Replication(
            stations.copy(), events, units, np.zeros(stations["last_bin"][-1] + 1), streams, self._laws, population
        )
        if not (self._records_times or model.is_delay.any()):
            return run
        population[ROOM] = 0
        return _with_more_room(run, int(stations["supply"].sum()) + _FIRST_ROOM)


def _with_more_room(run: Replication, extra: int) -> Replication:
    run.population[ROOM] += extra
    events = np.concatenate([run.events, np.zeros(extra, EVENT)])
    return run._replace(events=events, units=with_room(run.units, len(run.units) + extra))
