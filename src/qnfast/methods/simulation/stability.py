"""Whether a queue grows without end. Only the replications that started empty can tell."""

import numpy as np

from ...errors import UnstableError
from ...model.graph import Floats
from ...results.intervals import scatter
from .cohort import Cohort
from .step_cohort import StepCohort
from .tallies import halves
from .window import Window


def certain_overloads(cohort: Cohort) -> Floats:
    """The flow that must reach each unbounded station, where that is too much for its servers; and otherwise 0."""
    found = np.zeros_like(cohort.net_rate)
    if isinstance(cohort, StepCohort):
        flow, steps = cohort.pool.sure_flow, cohort.steps
        load = steps.summed(flow * cohort.pool.time) / cohort.lasting_servers
        is_over = load >= 1 + np.where(cohort.is_deterministic, 1e-9, -1e-9)[:, None]
        return found + steps.summed(flow) * (is_over & (cohort.values.capacity == np.inf) & ~cohort.has_pieces[:, None])
    for row in np.flatnonzero((cohort.values.capacity == np.inf).any(axis=1) & ~cohort.has_pieces).tolist():
        model = cohort.ordered(row)
        sure = model._replace(routing=model.routing * (model.blocks | model.unbounded)[model.graph.target])
        flow = sure.flows(np.where(model.unbounded, model.arrival_rate, 0.0))
        # With no randomness at all, a station can be busy all of the time and keep up.
        servers = cohort.lasting_servers[row, model.graph.user_station]
        most = servers * model.net_rate * (1 + (1e-12 if cohort.is_deterministic[row] else -1e-12))
        found[row, model.graph.user_station] = flow * (model.unbounded & (flow >= most))
    return found


def overloads(cohort: Cohort, window: Window) -> np.ndarray:
    """A queue that merely wanders has an idle server in two replications of three, so never in any means overload.

    At a pure delay, the queue is the units that are blocked.
    """
    values = cohort.values
    if not window.has("spare"):
        return np.zeros(values.capacity.shape, bool)
    units, blocked = (_rate(window, name, 2) - _rate(window, name, 0) for name in ("units", "blocked"))
    growth = np.where((values.servers == np.inf)[..., None], blocked, units)
    growing = growth.mean(axis=2) > np.maximum(1.5 * scatter(growth), 1.0)
    is_never_idle = ~np.any([halves(tally.areas["spare"])[0].any(axis=(2, 3)) for tally in window.tallies], axis=0)
    # A large buffer that is still filling will change the flows once it is full.
    is_bounded = values.capacity < np.inf
    return growing & is_never_idle & (is_bounded | ~(growing & is_bounded).any(axis=1, keepdims=True))


def instabilities(cohort: Cohort, window: Window, overloaded: np.ndarray, certain: Floats) -> dict[int, UnstableError]:
    """By design."""
    values = cohort.values
    if not (overloaded := (overloaded | (certain > 0)) & (values.capacity == np.inf)).any():
        return {}
    flow, busy, blocked = (_rate(window, name, 2).mean(axis=2) for name in ("services", "busy", "blocked"))
    overloaded &= flow > 0
    found, (source, target) = {}, (cohort.layout.source, cohort.layout.target)
    for row in np.flatnonzero(overloaded.any(axis=1)).tolist():
        station = next(index for index in cohort.layout.graph.user_station.tolist() if overloaded[row, index])
        if isinstance(cohort, StepCohort) and not values.assembles[row, station]:
            found[row] = _starved(cohort, window, row, station, bool(certain[row, station]))
            continue
        inflows, assembles = (
            (flow[row, source] * values.routing[row])[target == station],
            values.assembles[row, station],
        )
        inflow = inflows.max() if assembles else values.arrival_rate[row, station] + inflows.sum()
        servers, most = values.servers[row, station], flow[row, station]
        if servers < np.inf and not assembles and station not in cohort.source.layout.rosters:
            most = servers * min(most / (busy + blocked)[row, station], cohort.net_rate[row, station])
        most = min(most, cohort.lasting_servers[row, station] * cohort.net_rate[row, station])
        found[row] = UnstableError(
            cohort.layout.labels[station], float(most), float(max(certain[row, station], inflow))
        )
    return found


def _starved(cohort: StepCohort, window: Window, row: int, station: int, is_certain: bool) -> UnstableError:
    """Of the class whose queue grows fastest; or, before that shows, of the last in line."""
    steps, own = cohort.steps, slice(station, None, cohort.steps.stations)
    early, late = (_rate(window, "step.units", first).mean(axis=2)[row, own] for first in (0, 2))
    served = _rate(window, "step.visits", 2).mean(axis=2)[row, own]
    sure, time, priority, limit = (
        array[row % len(array)]
        for array in (cohort.pool.sure_flow[:, own], cohort.pool.time[:, own], steps.priority, steps.limit[:, own])
    )
    if is_certain:
        kind = max(np.flatnonzero(sure > 0).tolist(), key=lambda kind: (limit[kind], priority[kind], sure[kind]))
        is_level = priority == priority[kind]
        left = max(cohort.lasting_servers[row, station] - (sure * time)[priority < priority[kind]].sum(), 0)
        most, offered = sure[kind] * min(left / (sure * time)[is_level].sum(), 1), sure[kind]
    else:
        kind = int((late - early).argmax())
        between = sum(tally.lengths.sum() for tally in window.tallies) / 2
        most, offered = served[kind], served[kind] + (late - early)[kind] / between
    error = UnstableError(cohort.layout.labels[station], float(most), float(offered))
    error.class_name = steps.classes.names[kind] if steps.classes.names else None
    return error


def _rate(window: Window, name: str, first: int) -> Floats:
    """Over two stretches."""
    one, other = window.tallies[first : first + 2]
    return halves((one.areas[name] + other.areas[name]).sum(axis=2) / (one.duration + other.duration).sum(axis=2))[0]
