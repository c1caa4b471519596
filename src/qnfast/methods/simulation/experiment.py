"""Independent replications, run on threads to the same times."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from ...model.network import Network
from ...model.ordered import put_in_order
from .events import AREAS, EVENT, STATION, Replication, advance

REPLICATIONS = 24
_EVENTS_PER_CALL = 1_000_000  # few enough to answer Ctrl-C at once
_HISTOGRAM_BINS = 50_000  # shared among the stations


class Tally(NamedTuple):
    """What the replications saw in one stretch of time."""

    duration: float
    areas: dict[str, Floats]  # each (replications, stations)
    histogram: Floats  # summed over replications


def combine(tallies: list[Tally]) -> Tally:
    return Tally(
        sum(tally.duration for tally in tallies),
        {name: np.add.reduce([tally.areas[name] for tally in tallies]) for name in AREAS},
        np.add.reduce([tally.histogram for tally in tallies]),
    )


class Experiment:
    """Use it in a `with` block, which ends its threads."""

    def __init__(self, network: Network, seed: np.random.SeedSequence, threads: int) -> None:
        self.network, self.model = network, put_in_order(network)
        self.time = self.services = 0.0
        self.blank = self._blank_stations()
        # Streams go by the user's index, and the last set is the pilot's.
        streams = seed.generate_state((REPLICATIONS + 1) * len(network) * 3, np.uint64).reshape(-1, len(network), 3)
        *self._runs, self._pilot = (self._replication(each[self.model.graph.user_station]) for each in streams)
        self._threads = min(threads, REPLICATIONS)
        self._pool, self._stopped = ThreadPoolExecutor(self._threads, thread_name_prefix="qnfast"), False

    def __enter__(self) -> "Experiment":
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopped = True
        self._pool.shutdown()

    def time_for(self, events: int) -> float:
        """The simulated time that a replication takes for so many events."""
        return (
            1.0 if advance(self.model, self._pilot, 1e300, events) else float(self._pilot.events[0]["time"]) or 1e-300
        )

    def run_to(self, horizon: float) -> Tally:
        def work(runs: list[Replication]) -> None:
            for run in runs:
                while not self._stopped and not advance(self.model, run, horizon, _EVENTS_PER_CALL):
                    pass

        list(self._pool.map(work, [self._runs[first :: self._threads] for first in range(self._threads)]))
        # A station's areas are its first fields, and plain columns are much quicker to gather than named ones.
        columns = [run.stations.view(np.float64).reshape(len(self.blank), -1)[:, : len(AREAS)] for run in self._runs]
        areas = dict(zip(AREAS, np.array(columns).transpose(2, 0, 1)))
        tally = Tally(horizon - self.time, areas, np.add.reduce([run.histogram for run in self._runs]))
        for run, each in zip(self._runs, columns):
            each[:] = run.histogram[:] = 0.0
        self.time, self.services = horizon, self.services + areas["services"].sum()
        return tally

    def _blank_stations(self) -> np.ndarray:
        model = self.model
        stations = np.zeros(len(model.servers), STATION)
        stations["service_time"] = 1 / model.service_rate
        stations["scv"] = self.network.service_scv[model.graph.user_station]
        with np.errstate(divide="ignore"):
            stations["arrival_gap"] = 1 / np.abs(model.arrival_rate)
        stations["capacity"], stations["servers"] = np.maximum(model.capacity, 1), model.servers
        stations["count"] = np.where(model.arrival_rate == np.inf, model.capacity, 0)
        stations["line_size"] = model.sources()
        stations["line_start"] = np.cumsum(stations["line_size"]) - stations["line_size"]
        bins = np.minimum(model.capacity, model.servers + max(100, _HISTOGRAM_BINS // len(stations))) + 1
        stations["last_bin"] = np.cumsum(bins) - 1
        stations["first_bin"] = stations["last_bin"] - bins + 1
        return stations

    def _replication(self, streams: np.ndarray) -> Replication:
        events = np.zeros(self.model.servers.sum() + len(self.blank) + 2, EVENT)
        events["time"][0] = -1.0  # not started
        lines = np.zeros(self.blank["line_size"].sum(), np.int64)
        return Replication(self.blank.copy(), events, lines, np.zeros(self.blank["last_bin"][-1] + 1), streams)
