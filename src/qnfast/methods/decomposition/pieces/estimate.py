"""The flows of a network with pieces: those of its shadow, slowed by each loop and by each input that ended at a copy.

Each cause adds to the slowest station's time for a unit. They overlap, so their additions are combined by a norm.
"""

import math
from typing import NamedTuple

import numpy as np

from ....errors import Status
from ....model.checker import Checker
from ....model.core import Core
from ....model.graph import Floats, reachable
from ....model.lowering import as_routed
from ....model.network import Network, network_of
from ....model.parameters import Parameters
from ....model.pieces import MOST_CONVOLVED, has_product_form
from ....results.measures import Block, share
from ...registry import Request
from ...watch import Watch
from .. import batches
from ..lowering import lowered
from .loops import marginals, mean_values
from .shadow import Loop, Shadow, ahead_of, can_block, shadow_of

_FLOWS = ("station_throughput",)
_QUEUES = ("full_probability", "blocked_fraction", "idle_fraction", "mean_waiting", "admission_wait")
# Fitted to simulations of `benches.pieces`. The norms' powers are for ordinary times, and then for stops alone.
_POPULATION_NORM, _BRANCH_NORM = (4.5, 1.7), (2.8, 1.2)
_SLACK_WORTH, _SLACK_FROM_STOPS = 1.6, 4.0
_MOST_FORKED = 2000  # units in a branch; more would hardly ever bind


class Estimate(NamedTuple):
    shadow: Shadow
    solved: Block  # the shadow's measures
    scale: Floats  # by its stations: the true flow over its own
    backlog: Floats  # by the user's stations: the share of time by which a cause further on holds each up
    tightness: Floats  # the share of the slowing that is due to the population
    pooled: Floats  # and the units that would wait there if that were all

    @property
    def flows(self) -> Floats:
        """By the user's stations."""
        visits = self.shadow.visits
        return (self.solved.values["station_throughput"] * self.scale)[:, : visits.shape[1]] * visits


def estimate(core: Core, given: Parameters, request: Request, watch: Watch, needs_queues: bool) -> Estimate:
    each, is_exact = lowered(core, given).spread(), has_product_form(core.checker, as_routed(core, given))
    shadow = shadow_of(core, each)
    inner = Request("decomposition", _FLOWS + _QUEUES * needs_queues, request.tol, request.max_iter, {})
    solved = batches.solve_block(first_network(shadow), shadow.core.parameters, inner, watch)
    scale = np.ones_like(solved.values["station_throughput"])
    found = Estimate(shadow, solved, scale, *np.zeros((3, *each.servers.shape)))
    if shadow.population.station >= 0:
        _set_visits(found, core, each, shadow.loops[-1])
    links = [*shadow.core.pairs, *(pair[::-1] for pair in shadow.core.pairs)]
    with np.errstate(invalid="ignore", divide="ignore"):
        for join, copy in shadow.copies:
            _pair_up(found, core, (join, copy), [sorted(reachable([station], links)) for station in (join, copy)])
            links += [(join, copy), (copy, join)]
        for part in sorted({tuple(sorted(reachable([loop.anchor], links))) for loop in shadow.loops}):
            _close_loops(found, core, each, list(part), is_exact)
    return found


def _set_visits(found: Estimate, core: Core, each: Parameters, loop: Loop) -> None:
    """Where nothing blocks, the flows are those of the traffic equations, to rounding however the rates differ."""
    if not len(rows := np.flatnonzero(~can_block(each, loop))):
        return
    is_onward, count = [pair in found.shadow.onward for pair in core.pairs], len(core.stations.labels)
    routing = each.routing[rows] if np.ptp(each.routing[rows], axis=0).any() else each.routing[rows[:1]]
    equations = np.tile(np.eye(count), (len(routing), 1, 1))
    equations[:, core.checker.target, core.checker.source] -= routing * is_onward
    inside, flows = np.array(loop.stations), found.solved.values["station_throughput"]
    visits = np.linalg.solve(equations[:, inside[:, None], inside], (inside == loop.anchor)[None, :, None] * 1.0)
    flows[rows[:, None], inside] = visits[..., 0] * flows[rows, loop.anchor, None]


def first_network(shadow: Shadow) -> Network:
    return network_of(shadow.core._replace(parameters=shadow.core.parameters.take(slice(1))))


def _norm(additions: list[Floats], power: Floats | float) -> Floats:
    largest = np.maximum(np.maximum.reduce(additions), 1e-300)
    return largest * sum(np.maximum(each / largest, 0) ** power for each in additions) ** (1 / power)


def _is_pushed(found: Estimate, station: int) -> bool:
    """Whether the shadow has an unbounded queue at or ahead of it, so that holding it up slows nothing."""
    inner = found.shadow.core
    ahead = list(ahead_of(station, inner.pairs))
    return bool(((inner.parameters.capacity == math.inf) & (inner.parameters.arrival_rate < math.inf))[0, ahead].any())


def _use(found: Estimate, part: list[int], is_pushed: bool) -> Floats:
    """Of the busiest station, or of the arrivals."""
    each, flows = found.shadow.core.parameters, found.solved.values["station_throughput"] * found.scale
    busy = flows * (1 + each.mttr / each.mttf) / (each.service_rate * each.servers)
    taken = share(np.minimum(flows, each.arrival_rate), each.arrival_rate)
    return np.clip(np.maximum(busy, np.nan_to_num(taken))[:, part].max(axis=1), float(is_pushed), 1)


def _slow(found: Estimate, part: list[int], factor: Floats, is_pushed: bool) -> None:
    factor = np.nan_to_num(factor, nan=1.0)
    if is_pushed:
        factor = np.where(factor < 1 - 1e-6, factor, 1.0)
        found.solved.status[(factor < 1) & (found.solved.status == Status.OK)] = Status.UNSTABLE
    found.scale[:, part] *= factor[:, None]


def _hold_up(found: Estimate, stations: set[int], lost: Floats) -> None:
    found.backlog[:, list(stations)] += (1 - found.backlog[:, list(stations)]) * np.nan_to_num(lost)[:, None]


def _pair_up(found: Estimate, core: Core, ends: tuple[int, int], parts: list[list[int]]) -> None:
    """A join and its copy go at one pace."""
    pushed = [_is_pushed(found, station) for station in ends]
    times = [1 / (found.solved.values["station_throughput"] * found.scale)[:, station] for station in ends]
    least = np.maximum(*(_use(found, part, is_pushed) * time for part, is_pushed, time in zip(parts, pushed, times)))
    time = least + _norm([time - least for time in times], _BRANCH_NORM[0])
    for station, part, is_pushed, own in zip(ends, parts, pushed, times):
        _slow(found, part, own / time, is_pushed)
        for arc in np.flatnonzero((found.shadow.queue_of == station) & (core.checker.target == ends[0])).tolist():
            _hold_up(found, ahead_of(core.pairs[arc][0], found.shadow.onward, ends[0]), 1 - own / time)


def _close_loops(found: Estimate, core: Core, each: Parameters, part: list[int], is_exact: np.ndarray) -> None:
    """Times are relative to the shadow's for a unit. A population's loop comes last."""
    flows = np.nan_to_num(found.flows)
    if not (loops := [loop for loop in found.shadow.loops if loop.anchor in part and loop.units[0] < math.inf]):
        return
    is_pushed = any(_is_pushed(found, loop.anchor) for loop in loops)
    use, stopping = _use(found, part, is_pushed), _stop_share(each, flows, loops)
    addition, times = 1 - use, [_loop_time(core.checker, each, loop, flows, is_exact) for loop in loops]
    if branches := [time - use for loop, (time, _) in zip(loops, times) if not loop.is_population]:
        addition = _norm([addition, *branches], np.interp(stopping, (0, 1), _BRANCH_NORM))
        forks = [loop.anchor for loop in loops if not loop.is_population]
        _hold_up(found, set().union(*(ahead_of(fork, found.shadow.onward) for fork in forks)), 1 - 1 / (use + addition))
    if (loop := loops[-1]).is_population:
        (time, waiting), power = times[-1], np.interp(stopping, (0, 1), _POPULATION_NORM)
        wanting, blocks = np.maximum(time - use, 0), can_block(each, loop)
        tightness = np.where(blocks, share(wanting, wanting + addition), 1.0)
        use, addition = np.where(blocks, use, time), blocks * _norm([addition, wanting], power)
        found.pooled[:, loop.stations], found.tightness[:, loop.stations] = waiting, tightness[:, None]
    _slow(found, part, 1 / (use + addition), is_pushed)


def _stop_share(each: Parameters, flows: Floats, loops: list[Loop]) -> Floats:
    """Of the variance of the loops' work."""
    stations, work = [station for loop in loops for station in loop.stations], flows / each.service_rate
    stops = (2 * work * flows * each.mttr**2 / each.mttf)[:, stations].sum(axis=1)
    return share(stops, stops + (each.service_scv * work**2)[:, stations].sum(axis=1))


def _loop_time(
    checker: Checker, each: Parameters, loop: Loop, flows: Floats, is_exact: np.ndarray
) -> tuple[Floats, Floats]:
    """The time between two units if nothing blocked, and the units that would wait at each station."""
    units = np.minimum(loop.units, math.inf if loop.is_population else _MOST_FORKED)
    demand, servers, variability = demands(checker, each, loop, flows)
    weights = demand / servers
    typical = np.sqrt(share((variability * weights).sum(axis=1), weights.sum(axis=1)))
    time, waiting = mean_values(demand, servers, typical[:, None], units)
    has_several = ((servers > 1) & (servers < math.inf)).any(axis=1) & (demand.sum(axis=1) > 0)
    for row in np.flatnonzero(is_exact & has_several & (units <= MOST_CONVOLVED)).tolist():
        time[row], chances = marginals(demand[row], servers[row], int(units[row]))
        waiting[row] = (np.maximum(np.arange(units[row] + 1) - servers[row, :, None], 0) * chances).sum(axis=1)
    # A stop of a lone server halts the whole loop, unless the units have time to spare.
    repair = (flows / each.service_rate * each.mttr / each.mttf / each.servers**2)[:, loop.stations]
    total = repair.sum(axis=1)
    length = share((repair * (each.mttr * flows / each.servers)[:, loop.stations]).sum(axis=1), total)
    slack = np.maximum(units * time - demand.sum(axis=1), 0) + _SLACK_FROM_STOPS * total * (1 - 1 / units)
    halts = total * (1 - share(time, demand.sum(axis=1))) * share(length, length + _SLACK_WORTH * slack)
    return time + halts, waiting[:, : len(loop.stations)]


def demands(checker: Checker, each: Parameters, loop: Loop, flows: Floats) -> tuple[Floats, Floats, Floats]:
    """The work of a loop's stations at these flows, with their servers and their variability without stops."""
    slowing = 1 + each.mttr / each.mttf
    found = [
        values[:, loop.stations]
        for values in (flows * slowing / each.service_rate, each.servers, each.service_scv / slowing)
    ]
    if loop.is_population and 0 < each.arrival_rate[0, loop.anchor] < math.inf:
        # Pallets wait for arrivals as for one more station.
        returning = ((flows[:, checker.source] * each.routing)[:, checker.target == loop.anchor]).sum(axis=1)
        waiting = np.minimum((flows[:, loop.anchor] - returning) / each.arrival_rate[:, loop.anchor], 1)
        extra = (waiting, np.ones_like(waiting), each.arrival_scv[:, loop.anchor])
        found = [np.column_stack(pair) for pair in zip(found, extra)]
    return found[0], found[1], found[2]
