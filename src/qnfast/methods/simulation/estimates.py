"""Means and 95% intervals from the replications' tallies."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...model.graph import Floats, has_loops
from ...model.network import Network
from ...results.measures import MEASURES, NETWORK_MEASURES, STORED_STATION_MEASURES
from ...results.solution import HalfWidths, Histograms, Solution
from ...results.times import TimeDistribution
from .tallies import Batch, Tally, ratio

STUDENT_T = {16: 2.1314495, 24: 2.0686576}  # the 97.5% point, by the number of replications


def half_width(samples: Floats) -> Any:
    return STUDENT_T[samples.shape[1]] / math.sqrt(samples.shape[1]) * samples.std(axis=1, ddof=1)


class Estimates:
    """Each measure as samples: (designs, replications), or with a last axis of stations."""

    def __init__(self, batch: Batch, tally: Tally) -> None:
        self._batch, self._tally, self._rate = batch, tally, functools.cache(tally.rate)
        self._samples: dict[str, Floats] = {}

    def __getitem__(self, measure: str) -> Floats:
        if measure not in self._samples:
            self._samples[measure] = self._compute(measure)
        return self._samples[measure]

    def mean(self, measure: str) -> Any:
        mean = self[measure].mean(axis=1)
        return np.clip(mean, 0, 1 if measure.endswith(("fraction", "probability")) else None)

    def half_width(self, measure: str) -> Any:
        """Where the replications agree, a count is still only good to a few units."""
        samples, duration = self[measure], self._tally.duration
        width, agree = half_width(samples), np.ptp(samples, axis=1) <= 1e-7 * np.abs(samples[:, 0])
        if measure in ("throughput", "station_throughput"):
            floor = (samples[:, 0] > 0) / duration.mean(axis=1).reshape(-1, *[1] * (samples.ndim - 2))
        elif measure in ("loss_rate", "loss_fraction"):
            each = self._batch.parameters
            can_lose = (
                (each.capacity < np.inf) & ~self._batch.saturated & ((each.arrival_rate > 0) | (each.when_full > 0))
            )
            # None seen puts the count below three, at 95%.
            seen = duration if measure == "loss_rate" else self._tally.areas["exits"].sum(axis=2)
            floor = 3 * can_lose.any(axis=1) / np.maximum(seen.sum(axis=1), 1e-300 if measure == "loss_rate" else 3)
        else:
            return width
        return np.maximum(width, floor * agree)

    def _compute(self, measure: str) -> Floats:
        rate, batch = self._rate, self._batch
        saturated, servers, capacity = (
            each[:, None] for each in (batch.saturated, batch.parameters.servers, batch.parameters.capacity)
        )
        match measure:
            case "throughput":
                return rate("exits").sum(axis=2)
            case "loss_rate":
                return (rate("full") * batch.poisson_rate[:, None] + rate("lost") + rate("dropped")).sum(axis=2)
            case "loss_fraction":
                return ratio(self["loss_rate"], self["loss_rate"] + self["throughput"], 0.0)
            case "work_in_process":
                return self["mean_number"].sum(axis=2)
            case "lead_time":
                return ratio(self["work_in_process"], self["throughput"] + rate("dropped").sum(axis=2), math.nan)
            case "station_throughput":
                return rate("services")
            case "mean_number":
                return np.where(saturated, capacity, rate("units"))
            case "mean_waiting":
                waiting = (
                    rate("waiting")
                    if "waiting" in self._tally.areas
                    else rate("units") - rate("busy") - rate("blocked")
                )
                is_dust = waiting.mean(axis=1, keepdims=True) < 1e-11 * rate("units").mean(axis=1, keepdims=True)
                return np.where(saturated, capacity - np.where(saturated, servers, 0), np.where(is_dust, 0.0, waiting))
            case "sojourn_time":
                return self._time_spent(self["mean_number"])
            case "clearance_time":
                return self._time_spent(rate("busy") + rate("blocked"))
            case "waiting_time":
                return ratio(self["mean_waiting"], rate("services"), 0.0)
            case "full_probability":
                return np.where(saturated, 1.0, rate("full"))
            case "busy_fraction" | "blocked_fraction":
                return rate(measure.removesuffix("_fraction")) / servers
            case "idle_fraction":
                return 1 - self["busy_fraction"] - self["blocked_fraction"]
            case _:
                each = batch.parameters
                return self["busy_fraction"] * (each.mttr / (each.mttf + each.mttr))[:, None]

    def _time_spent(self, units: Floats) -> Floats:
        """A station that is reached but has served nobody yet has no estimate."""
        batch, flow = self._batch, self._rate("services")
        unserved = np.full_like(batch.net_rate, math.nan)
        for row in np.flatnonzero((flow.sum(axis=1) == 0).sum(axis=1)).tolist():
            unreached = list(batch.core._replace(parameters=batch.take(np.array([row])).parameters).unreached())
            unserved[row, unreached] = 1 / batch.net_rate[row, unreached]
        return ratio(units, flow, unserved[:, None])


def to_solution(network: Network, batch: Batch, tally: Tally) -> Solution:
    estimates = Estimates(batch, tally)
    throughput, loss_rate, work_in_process = (estimates.mean(name).item() for name in NETWORK_MEASURES[:3])
    admitted = throughput + float(tally.rate("dropped").sum(axis=2).mean())
    histograms = [np.maximum(each, 0) for each in tally.histograms]
    solution = Solution(
        network,
        "simulation",
        tally.duration.shape[1],
        (throughput, loss_rate, work_in_process, admitted),
        [estimates.mean(name)[0] for name in STORED_STATION_MEASURES],
        _Recorded(Histograms([each / each.sum() for each in histograms]), network.capacity),
    )
    widths = {name: estimates.half_width(name)[0] for name in MEASURES}
    solution.half_width = HalfWidths(**{name: width if width.ndim else float(width) for name, width in widths.items()})
    if has_loops(batch.core.graph):
        solution.ring_rate = float(tally.rate("rings").sum(axis=2).mean())
    if tally.record:
        distributions = map(TimeDistribution, *tally.record[:3])
        solution.times = dict(zip([*range(len(network)), None], distributions))
    return solution


@dataclass
class _Recorded:
    """Occupancy whose last bin may stand for all longer queues too."""

    histograms: Histograms
    capacity: Floats

    def __call__(self, station: int, largest: int) -> Floats:
        distribution = self.histograms.distributions[station]
        last = len(distribution) - 1
        if 0 < last < self.capacity[station] and largest >= last and distribution[last] > 0:
            raise ModelError(f"the simulation recorded this station's occupancy only up to {last - 1}: lower up_to")
        return self.histograms(station, largest)
