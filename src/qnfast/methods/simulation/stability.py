"""Whether a queue grows without end."""

from typing import Any

import numpy as np

from ...errors import UnstableError
from .estimates import half_width
from .tallies import Batch, Tally


def is_significant(differences: np.ndarray, least: Any) -> Any:
    return np.abs(differences.mean(axis=1)) > np.maximum(1.5 * half_width(differences), least)


def certain_overload(batch: Batch, row: int) -> np.ndarray:
    """The flow that must reach each station, where that is too much for its servers; and otherwise 0."""
    model = batch.ordered(row)
    sure = model._replace(routing=model.routing * (model.blocks | model.unbounded)[model.graph.target])
    flow = sure.flows(np.where(model.unbounded, model.arrival_rate, 0.0))
    # With no randomness at all, a station can be busy all of the time and keep up.
    is_fixed: Any = (
        not (batch.parameters.service_scv[row].any() or model.failure_rate.any()) and np.isin(model.routing, 1).all()
    )
    is_fixed &= not (batch.parameters.arrival_scv[row] * (batch.parameters.arrival_rate[row] > 0)).any()
    overloaded = model.unbounded & (flow >= model.servers * model.net_rate * (1 + (1e-12 if is_fixed else -1e-12)))
    return (flow * overloaded)[np.argsort(model.graph.user_station)]


def instabilities(batch: Batch, certain: np.ndarray, early: Tally, late: Tally) -> dict[int, UnstableError]:
    """By design. A queue that merely wanders has an idle server in two replications of three, so never in any means
    overload. At a pure delay, the queue is the units that are blocked."""
    each = batch.parameters
    if not (unbounded := each.capacity == np.inf).any():
        return {}
    units, blocked = (late.rate(name) - early.rate(name) for name in ("units", "blocked"))
    growth = np.where((each.servers == np.inf)[:, None], blocked, units)
    growing = is_significant(growth, 1.0) & (growth.mean(axis=1) > 0)
    overloaded = growing & ((early.areas["spare"] + late.areas["spare"]).sum(axis=1) == 0)
    # A large buffer that is still filling will change the flows once it is full.
    overloaded &= ~(growing & ~unbounded).any(axis=1, keepdims=True)
    flow, in_use = late.rate("services").mean(axis=1), (late.rate("busy") + late.rate("blocked")).mean(axis=1)
    overloaded = (overloaded | (certain > 0)) & unbounded & (flow > 0)
    found, (source, target) = {}, (batch.core.checker.source, batch.core.checker.target)
    for row in np.flatnonzero(overloaded.any(axis=1)).tolist():
        station = next(index for index in batch.core.graph.user_station.tolist() if overloaded[row, index])
        inflow = each.arrival_rate[row, station] + (flow[row, source] * each.routing[row])[target == station].sum()
        servers, most = each.servers[row, station], flow[row, station]
        if servers < np.inf:
            most = servers * min(most / in_use[row, station], batch.net_rate[row, station])
        found[row] = UnstableError(
            batch.core.stations.labels[station], float(most), float(max(certain[row, station], inflow))
        )
    return found
