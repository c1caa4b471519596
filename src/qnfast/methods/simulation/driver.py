"""Lengthens the replications until the estimates are precise and steady."""

import math
from typing import Any

import numpy as np

from ...errors import UnstableError
from ...model.network import Network
from ...model.ordered import Ordered, label_of
from ...results.solution import Solution
from .estimates import half_width, mean_numbers, throughputs, to_solution
from .experiment import REPLICATIONS, Experiment, Tally, combine

# Each stretch ends at √2 times the last. Keeping four drops the first quarter of the run as warm-up.
_GROWTH = math.sqrt(2)
_KEPT = 4
_FIRST_EVENTS_PER_SERVER = 40
_FIRST_EVENTS = 400
_LEAST_SERVICES = 100


def run_to_precision(
    network: Network, seed: np.random.SeedSequence, precision: float, max_services: int, threads: int
) -> tuple[Solution, float]:
    """The estimates, and the simulated time that they took."""
    with Experiment(network, seed, threads) as experiment:
        events = max(_FIRST_EVENTS, _FIRST_EVENTS_PER_SERVER * int(experiment.model.servers.sum()))
        events = max(8, min(events, max_services // (REPLICATIONS * 8)))
        experiment.run_to(experiment.time_for(events))
        tallies: list[Tally] = []
        while True:
            tallies = [*tallies[1 - _KEPT :], experiment.run_to(experiment.time * _GROWTH)]
            if len(tallies) < _KEPT:
                continue
            kept, early, late = combine(tallies), combine(tallies[:2]), combine(tallies[2:])
            _check_stability(experiment, early, late)
            shortfall = _shortfall(experiment, kept, early, late, precision)
            if not shortfall or experiment.services * _GROWTH > max_services:
                break
        solution = to_solution(experiment, kept)
    solution.precision_met = not shortfall
    if shortfall:
        solution.notes = (
            f"The budget of max_services={max_services:,} ended before precision {precision:g}: {shortfall}.",
        )
    return solution, experiment.time


def run_to_horizon(network: Network, seed: np.random.SeedSequence, horizon: float, threads: int) -> Solution:
    """A run of fixed length, for comparing designs on common random numbers."""
    with Experiment(network, seed, threads) as experiment:
        experiment.run_to(horizon / 4)
        early, late = experiment.run_to(horizon / 2), experiment.run_to(horizon)
        _check_stability(experiment, early, late)
        return to_solution(experiment, combine([early, late]))


def _shortfall(experiment: Experiment, kept: Tally, early: Tally, late: Tally, precision: float) -> str:
    """Why the run must go on; empty if it need not."""
    model = experiment.model
    for name, measure in (
        ("throughput", throughputs),
        ("work in process", lambda tally: mean_numbers(experiment, tally).sum(axis=1)),
    ):
        samples = measure(kept)
        mean, width = samples.mean(), half_width(samples)
        if _is_significant(measure(late) - measure(early), precision * mean / 2):
            return f"{name} was still drifting, so the network had not settled and may be unstable"
        if width > precision * mean:
            return f"the half-width of {name} is {width / mean:.2g} of it"
    # A rare, slow station can matter greatly and yet be invisible in a short run.
    services = kept.areas["services"].sum(axis=0)
    flow = services / (REPLICATIONS * kept.duration)
    expected = model.flows(np.where(model.arrival_rate == np.inf, flow, model.arrival_rate) * _accepting(model, kept))
    unseen = (services < _LEAST_SERVICES) & (expected / model.service_rate > precision * mean / 10)
    return f"station {label_of(experiment.network, unseen.argmax())!r} had served too few units" if unseen.any() else ""


def _accepting(model: Ordered, tally: Tally) -> Any:
    return np.where(model.arrival_rate == np.inf, 1.0, 1 - tally.areas["full"].mean(axis=0) / tally.duration)


def _is_significant(differences: np.ndarray, least: Any) -> Any:
    return np.abs(differences.mean(axis=0)) > np.maximum(1.5 * half_width(differences), least)


def _check_stability(experiment: Experiment, early: Tally, late: Tally) -> None:
    """A queue that merely wanders has an idle server in two replications of three, so never in any means overload."""
    model = experiment.model
    if not model.unbounded.any():
        return
    growth = mean_numbers(experiment, late) - mean_numbers(experiment, early)
    growing = _is_significant(growth, 1.0) & (growth.mean(axis=0) > 0)
    # A large buffer that is still filling will change the flows once it is full.
    overloaded = growing & ((early.areas["spare"] + late.areas["spare"]).sum(axis=0) == 0)
    overloaded &= not (growing & ~model.unbounded).any()
    certain_flow = model.flows(np.where(model.unbounded, model.arrival_rate, 0.0))
    overloaded |= certain_flow >= model.servers * model.service_rate * (1 - 1e-12)
    services = late.areas["services"].sum(axis=0)
    for station in np.flatnonzero(overloaded & model.unbounded & (services > 0)).tolist():
        in_use = (late.areas["busy"] + late.areas["blocked"])[:, station].sum()
        inflow = model.inflow(services, station)
        offered = max(certain_flow[station], model.arrival_rate[station] + inflow / (REPLICATIONS * late.duration))
        most = model.servers[station] * min(services[station] / in_use, model.service_rate[station])
        raise UnstableError(label_of(experiment.network, station), float(most), float(offered))
