"""Means and 95% intervals from the replications' tallies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...model.graph import Floats
from ...results.measures import NETWORK_MEASURES, STATION_MEASURES
from ...results.solution import HalfWidths, Histograms, Solution
from .experiment import REPLICATIONS, Experiment, Tally

STUDENT_T = 2.0686576  # the 97.5% point for REPLICATIONS - 1 degrees of freedom


def half_width(samples: Floats) -> Any:
    return STUDENT_T / math.sqrt(REPLICATIONS) * samples.std(axis=0, ddof=1)


def mean_numbers(experiment: Experiment, tally: Tally) -> Floats:
    model = experiment.model
    capacity = experiment.network.capacity[model.graph.user_station]
    return np.where(model.arrival_rate == np.inf, capacity, tally.areas["units"] / tally.duration)


def throughputs(tally: Tally) -> Floats:
    return tally.areas["exits"].sum(axis=1) / tally.duration


def to_solution(experiment: Experiment, tally: Tally) -> Solution:
    model, network = experiment.model, experiment.network
    busy, blocked, full, flow = (tally.areas[name] / tally.duration for name in ("busy", "blocked", "full", "services"))
    number = mean_numbers(experiment, tally)
    samples = {
        "throughput": throughputs(tally),
        "loss_rate": (full * np.where(model.arrival_rate == np.inf, 0.0, model.arrival_rate)).sum(axis=1),
        "work_in_process": number.sum(axis=1),
        "lead_time": _ratio(number.sum(axis=1), throughputs(tally), math.nan),
        "station_throughput": flow,
        "mean_number": number,
        # A station that is reached but has served nobody yet has no estimate.
        "sojourn_time": _ratio(number, flow, unserved := np.where(model.capacity, math.nan, 1 / model.service_rate)),
        "clearance_time": _ratio(busy + blocked, flow, unserved),
        "full_probability": full,
        "busy_fraction": busy / model.servers,
        "blocked_fraction": blocked / model.servers,
        "idle_fraction": np.maximum(1 - (busy + blocked) / model.servers, 0),
    }
    means = {name: each.mean(axis=0) for name, each in samples.items()}
    widths = {name: half_width(each) for name, each in samples.items()}
    # Without randomness the replications agree, but a count is still only good to one unit at each end.
    for name in ("throughput", "station_throughput"):
        widths[name] = np.maximum(
            widths[name], (np.ptp(samples[name], axis=0) == 0) * (means[name] > 0) / tally.duration
        )

    position = np.argsort(model.graph.user_station)
    blank = experiment.blank[position]
    shares = tally.histogram / (REPLICATIONS * tally.duration)
    distributions = [shares[first : last + 1] for first, last in zip(blank["first_bin"], blank["last_bin"])]
    solution = Solution(
        network,
        "simulation",
        REPLICATIONS,
        (float(means["throughput"]), float(means["loss_rate"]), float(means["work_in_process"])),
        [means[name][position] for name in STATION_MEASURES],
        _Recorded(Histograms(distributions), network.capacity),
    )
    solution.half_width = HalfWidths(
        **{name: float(widths[name]) for name in NETWORK_MEASURES},
        **{name: widths[name][position] for name in STATION_MEASURES},
    )
    solution.services = int(experiment.services)
    return solution


def _ratio(numerators: Floats, denominators: Floats, undefined: Any) -> Floats:
    """Samples whose mean is the ratio of the means, and whose spread is that ratio's to first order."""
    scale = denominators.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = numerators.mean(axis=0) / scale
        return np.where(scale > 0, ratio + (numerators - ratio * denominators) / scale, undefined)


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
