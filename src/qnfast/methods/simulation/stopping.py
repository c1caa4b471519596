"""Lengthens the replications until each design's estimates are precise and steady."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import UnstableError
from ...model.graph import Floats
from ..registry import MAX_SERVICES
from .estimates import Estimates, half_width
from .stability import certain_overload, instabilities, is_significant
from .tallies import Batch, Engine, Tally, combine

DEFAULT_MEASURES = ("throughput", "work_in_process")
# A small measure is held to `precision` times this share of its natural scale, and not of itself.
FLOOR = 0.1
# Each stretch ends at √2 times the last. Keeping four drops the first quarter of the run as warm-up.
_GROWTH = math.sqrt(2)
_KEPT = 4
_FIRST_EVENTS_PER_SERVER = 40
_FIRST_EVENTS = 400
_LEAST_SERVICES = 100
_LEAST_FAILURES = 400
DRIFTING = "was still drifting, so the network had not settled and may be unstable"


class Goal(NamedTuple):
    precision: float
    measures: tuple[str, ...] = DEFAULT_MEASURES
    max_services: float = MAX_SERVICES  # for each design
    warm_up: float | None = None  # the least, in the engine's unit; designs that share it share a run's length
    most_warm_up_events: float = math.inf  # so that a design with far higher rates need not share it


class Verdict(NamedTuple):
    """On some designs that ran to the same length."""

    rows: np.ndarray
    batch: Batch
    tally: Tally
    shortfalls: list[str]  # why each would have had to go on; empty if it need not
    errors: dict[int, UnstableError]  # by position
    services: Floats
    needed_services: Floats  # by extrapolation
    warm_up: float


def verdicts(engine: Engine, batch: Batch, goal: Goal) -> Iterator[tuple[Verdict, np.ndarray]]:
    """After each stretch: the verdict on the designs still running, and which of them now end."""
    length = _warm_up(engine, batch, goal)
    rows, services, certain = np.arange(batch.size), _work(engine.run_to(length)), np.zeros_like(batch.net_rate)
    for row in np.flatnonzero((batch.parameters.capacity == np.inf).any(axis=1)).tolist():
        certain[row] = certain_overload(batch, row)
    tallies: list[Tally] = []
    while len(rows):
        length *= _GROWTH
        tallies = [*tallies[1 - _KEPT :], engine.run_to(length)]
        services = services + _work(tallies[-1])
        if len(tallies) < _KEPT:
            continue
        early, late = combine(tallies[:2]), combine(tallies[2:])
        kept, errors = combine([early, late]), instabilities(batch, certain, early, late)
        shortfalls, excess = _shortfalls(batch, goal, kept, early, late)
        ends = np.array([not each for each in shortfalls]) | (services * _GROWTH > goal.max_services)
        ends[list(errors)] = True
        yield (
            Verdict(rows, batch, kept, shortfalls, errors, services, services * excess**2, length / _GROWTH**_KEPT),
            ends,
        )
        if ends.any():
            rows, services, certain, batch = rows[~ends], services[~ends], certain[~ends], batch.take(~ends)
            tallies = [tally.take(~ends) for tally in tallies]
            engine.keep(~ends)


def _warm_up(engine: Engine, batch: Batch, goal: Goal) -> float:
    servers = batch.core.parameters.servers
    events = max(_FIRST_EVENTS, _FIRST_EVENTS_PER_SERVER * int(servers[servers < np.inf].sum()))
    events = max(8, min(events, int(goal.max_services // (engine.replications * 8))))
    least = engine.length_for(events)
    return min(goal.warm_up, least * goal.most_warm_up_events / events) if goal.warm_up else least


def _work(tally: Tally) -> Any:
    """Lost arrivals count where each is an event, so that a flood of them cannot outlast the budget."""
    return sum(tally.areas[name].sum(axis=(1, 2)) for name in ("services", "lost") if name in tally.areas)


def _shortfalls(batch: Batch, goal: Goal, kept: Tally, early: Tally, late: Tally) -> tuple[list[str], Floats]:
    """Why each design must go on, and its widest interval over the one allowed."""
    shortfalls, excess = [""] * batch.size, np.zeros(batch.size)
    whole, before, after = (Estimates(batch, tally) for tally in (kept, early, late))

    def worst(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(values.reshape(batch.size, -1)).max(axis=1)

    # Work in process settles last, so it is watched even if nobody asked for it.
    for name in dict.fromkeys([*goal.measures, "work_in_process"]):
        scale, words = _scale(whole, name), name.replace("_", " ")
        for row in np.flatnonzero(
            worst(is_significant(after[name] - before[name], goal.precision * scale / 2))
        ).tolist():
            shortfalls[row] = shortfalls[row] or f"{words} {DRIFTING}"
        if name in goal.measures:
            relative = worst(half_width(whole[name]) / np.where(scale > 0, scale, 1.0))
            excess = np.maximum(excess, relative / goal.precision)
            for row in np.flatnonzero(relative > goal.precision).tolist():
                shortfalls[row] = shortfalls[row] or f"the half-width of {words} is {relative[row]:.2g} of it"
    for row, reason in _unseen(batch, goal, kept, whole, np.array([not each for each in shortfalls])):
        shortfalls[row] = reason
    return shortfalls, excess


def _scale(estimates: Estimates, name: str) -> Any:
    """What `precision` is relative to."""
    if name.endswith(("_fraction", "_probability")) or name in ("mean_number", "mean_waiting"):
        natural = 1.0
    elif name == "loss_rate":
        natural = estimates.mean("throughput") + estimates.mean("loss_rate")
    elif name == "station_throughput":
        natural = estimates.mean("throughput")[:, None]
    elif name.endswith("_time") and name != "lead_time":
        # A station's time matters as far as its share of the visits lets it.
        flow = estimates.mean("station_throughput")
        natural = np.maximum(estimates.mean("sojourn_time"), 1 / np.where(flow > 0, flow, np.inf))
    else:
        natural = 0.0
    return np.maximum(estimates.mean(name), FLOOR * natural)


def _unseen(
    batch: Batch, goal: Goal, kept: Tally, estimates: Estimates, settled: np.ndarray
) -> Iterator[tuple[int, str]]:
    """A rare, slow station or a rare, long stop can matter greatly, and yet be invisible in a short run."""
    each, labels = batch.parameters, batch.core.stations.labels
    services, flow = kept.areas["services"].sum(axis=1), estimates.mean("station_throughput")
    work_in_process = estimates.mean("work_in_process")[:, None]
    # A stop costs its share of the time, and while it lasts a queue builds up.
    room = np.where(batch.saturated, each.servers, each.capacity).sum(axis=1, keepdims=True)
    down = np.minimum(flow / batch.net_rate, 1) * each.mttr / (each.mttf + each.mttr)
    matters = (
        down * np.maximum(np.minimum(flow * each.mttr, room), work_in_process) > goal.precision * work_in_process / 10
    )
    few_failures = matters & (services < _LEAST_FAILURES * np.where(matters, each.mttf, 0) * each.service_rate)
    for row, station in np.argwhere(few_failures & settled[:, None]).tolist():
        yield row, f"station {labels[station]!r} had failed too few times"
    few = services < _least_services(batch)
    for row in np.flatnonzero(few.any(axis=1) & settled).tolist():
        model, order = batch.ordered(row), batch.core.graph.user_station
        accepted = np.where(
            batch.saturated[row],
            flow[row],
            np.minimum(each.arrival_rate[row], 1e300) * (1 - kept.rate("full")[row].mean(axis=0)),
        )
        heavy = model.flows(accepted[order]) / model.net_rate > goal.precision * work_in_process[row] / 10
        for station in order[few[row, order] & heavy][:1]:
            yield row, f"station {labels[station]!r} had served too few units"


def _least_services(batch: Batch) -> Floats:
    """More where a few long times carry much of the mean."""
    least = np.maximum(_LEAST_SERVICES, 2000 * (batch.parameters.service_scv - 4))
    for (word, station), shape in batch.core.shapes.items():
        if word == "service_time" and shape.family == "observed":
            least[:, station] = np.maximum(least[:, station], min(50 * len(shape.values), 400 * max(shape.values)))
    return least
