"""The flows of a network with pieces: those of its shadow, slowed by each loop and by each input that ended at a copy.

Each cause adds to the slowest station's time for a unit. They overlap, so their additions are combined by a norm.
"""

import math
from typing import NamedTuple

import numpy as np

from ....errors import Status
from ....model.core import Core
from ....model.graph import Floats, reachable
from ....model.network import network_of
from ....model.parameters import Parameters
from ....model.pieces import has_product_form
from ....results.measures import Block, share
from ...registry import Request
from ...watch import Watch
from .. import batches
from .loops import MOST_CONVOLVED, marginals, mean_values
from .shadow import Loop, Shadow, shadow_of

_FLOWS, _QUEUES = ("station_throughput",), ("full_probability", "blocked_fraction", "mean_waiting", "admission_wait")
# Fitted to simulations of `benches.pieces`.
NORM, STOP_DAMPING, SHARPNESS, SPREAD = 2.0, 1.0, 1.0, 0.5
_MOST_FORKED = 2000  # units in a branch; more would hardly ever bind


class Estimate(NamedTuple):
    shadow: Shadow
    solved: Block  # the shadow's measures
    scale: Floats  # by its stations: the true flow over its own
    tightness: Floats  # by the user's stations: the share of the slowing that is due to the population
    pooled: Floats  # and the units that would wait there if that were all


def estimate(core: Core, each: Parameters, request: Request, watch: Watch, needs_queues: bool) -> Estimate:
    shadow = shadow_of(core, each)
    inner = Request("decomposition", _FLOWS + _QUEUES * needs_queues, request.tol, request.max_iter, {})
    parameters = shadow.core.parameters
    single = shadow.core._replace(parameters=parameters.take(slice(1)))
    solved = batches.solve_block(network_of(single), parameters, inner, watch)
    flows = solved.values["station_throughput"]
    found = Estimate(shadow, solved, np.ones_like(flows), *np.zeros((2, *each.servers.shape)))
    links = [*shadow.core.pairs, *(pair[::-1] for pair in shadow.core.pairs)]
    with np.errstate(invalid="ignore", divide="ignore"):
        for join, copy in shadow.copies:
            parts = [sorted(reachable([station], links)) for station in (join, copy)]
            links += [(join, copy), (copy, join)]
            times = [1 / (flows * found.scale)[:, station] for station in (join, copy)]
            least = np.maximum(*(_use(found, part) * time for part, time in zip(parts, times)))
            time = least + _norm([time - least for time in times])
            for part, own in zip(parts, times):
                _slow(found, each, part, own / time)
        for part in {tuple(sorted(reachable([loop.anchor], links))) for loop in shadow.loops}:
            _close_loops(found, core, each, list(part))
    return found


def _norm(additions: list[Floats]) -> Floats:
    largest = np.maximum(np.maximum.reduce(additions), 1e-300)
    return largest * sum(np.maximum(each / largest, 0) ** NORM for each in additions) ** (1 / NORM)


def _use(found: Estimate, part: list[int]) -> Floats:
    """Of the busiest station, or of the arrivals."""
    each, flows = found.shadow.core.parameters, found.solved.values["station_throughput"] * found.scale
    busy = flows * (1 + each.mttr / each.mttf) / (each.service_rate * each.servers)
    taken = share(np.minimum(flows, each.arrival_rate), each.arrival_rate) * (each.arrival_rate < math.inf)
    return np.minimum(np.maximum(busy, np.nan_to_num(taken))[:, part].max(axis=1), 1)


def _slow(found: Estimate, each: Parameters, part: list[int], factor: Floats) -> None:
    """An entry that refuses nothing cannot be slowed, and is unstable instead."""
    inner = found.shadow.core.parameters
    if ((inner.capacity == math.inf) & (inner.arrival_rate > 0))[0, part].any():
        found.solved.status[(factor < 1 - 1e-6) & (found.solved.status == Status.OK)] = Status.UNSTABLE
    else:
        found.scale[:, part] *= np.nan_to_num(factor, nan=1.0)[:, None]


def _close_loops(found: Estimate, core: Core, each: Parameters, part: list[int]) -> None:
    """Times are relative to the shadow's for a unit."""
    use, count = _use(found, part), each.servers.shape[1]
    flows = (found.solved.values["station_throughput"] * found.scale)[:, :count] * found.shadow.visits
    additions, is_exact = [1 - use], has_product_form(core.checker, each)
    for loop in (loop for loop in found.shadow.loops if loop.anchor in part and loop.units[0] < math.inf):
        time, waiting = _loop_time(each, loop, np.nan_to_num(flows), is_exact)
        additions.append(np.maximum(time - use, 0))
        if loop.is_population:
            found.pooled[:, loop.stations] = waiting
            additions[0] = additions[0] * _can_block(each, loop)
            weights = np.array(additions) ** NORM
            tightness = np.where(additions[0] > 0, share(weights[-1], weights.sum(axis=0)), 1.0)
            found.tightness[:, loop.stations] = tightness[:, None]
            use = np.where(is_exact, np.minimum(use, time), use)
    _slow(found, each, part, 1 / (use + _norm(additions)))


def _can_block(each: Parameters, loop: Loop) -> Floats:
    """0 if no queue is too short for the population, and each unit meets no other kind."""
    is_short = (each.capacity < loop.units[:, None]) & (each.arrival_rate < math.inf)
    return (is_short[:, loop.stations].any(axis=1) | each.assembles[0].any() | each.forks[0].any()) * 1.0


def _loop_time(each: Parameters, loop: Loop, flows: Floats, is_exact: np.ndarray) -> tuple[Floats, Floats]:
    work, stops = 1 / each.service_rate[:, loop.stations], (each.mttr / each.mttf)[:, loop.stations]
    servers, units = each.servers[:, loop.stations], np.minimum(loop.units, math.inf if loop.is_population else _MOST_FORKED)
    demand, repair = flows[:, loop.stations] * work * (1 + stops), each.mttr[:, loop.stations]
    # No stop holds up more units than there are.
    held_up = repair * flows[:, loop.stations] / units[:, None]
    variability = each.service_scv[:, loop.stations] + 2 * stops * repair / work / (1 + stops) ** 2 / (1 + STOP_DAMPING * held_up)
    variability = np.where(servers < math.inf, variability, 1.0)
    if loop.is_population and 0 < each.arrival_rate[0, loop.anchor] < math.inf:
        # Pallets wait for arrivals as for one more station.
        repeated = np.minimum(flows[:, loop.anchor], np.inf) / each.arrival_rate[:, loop.anchor]
        extra = (repeated, np.ones_like(repeated), each.arrival_scv[:, loop.anchor])
        demand, servers, variability = (np.column_stack(pair) for pair in zip((demand, servers, variability), extra))
    typical = share((variability * demand).sum(axis=1), demand.sum(axis=1))[:, None]
    time, waiting = mean_values(demand, servers, (SPREAD * typical + (1 - SPREAD) * variability) ** SHARPNESS, units)
    has_several = ((servers > 1) & (servers < math.inf)).any(axis=1) & (demand.sum(axis=1) > 0)
    for row in np.flatnonzero(is_exact & has_several & (units <= MOST_CONVOLVED)).tolist():
        time[row], chances = marginals(demand[row], servers[row], int(units[row]))
        waiting[row] = (np.maximum(np.arange(units[row] + 1) - servers[row, :, None], 0) * chances).sum(axis=1)
    return time, waiting[:, : len(loop.stations)]
