"""The flows of a network with pieces: those of its shadow, slowed by each loop and by each input that ended at a copy.

Each cause adds to the slowest station's time for a unit. They overlap, so their additions are combined by a norm.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from ....errors import Status
from ....model.graph import Arcs, Floats, reachable
from ....model.layout import Layout
from ....model.lowering import Lowered
from ....model.parameters import Parameters
from ....model.pieces import MOST_CONVOLVED, has_product_form
from ....results.measures import Block, share
from ...protocol import Request
from ...watch import Watch
from .. import batches
from ..stand_ins import with_stand_ins
from .mean_values import marginals, mean_values
from .shadow import Loop, Shadow, can_block, shadow_of

_FLOWS = ("station_throughput",)
_QUEUES = ("full_probability", "blocked_fraction", "idle_fraction", "mean_waiting", "admission_wait", "ring_rate")
# `python -m benches.fit_pieces` fits these. The norms' powers are for ordinary times, and then for stops alone.
_POPULATION_NORM, _BRANCH_NORM = (4.5, 1.7), (2.8, 1.2)
_SLACK_WORTH, _SLACK_FROM_STOPS = 1.6, 4.0
_CROWDING_NORM, _UNITS_IN_STEP, _SERVER_AS_PLACE = 8.0, 1.3, 0.5
_FAST_ROUNDS = 200  # which grow with a shadow's size, where those of Newton's method hardly do
_MOST_FORKED = 2000  # units in a branch; more would hardly ever bind


class Estimate(NamedTuple):
    shadow: Shadow
    solved: Block  # the shadow's measures
    pushed: set[int]  # its stations with an unbounded queue at or ahead of them, so that holding them up slows nothing
    scale: Floats  # by its stations: the true flow over its own
    backlog: Floats  # by the user's stations: the share of time by which a cause further on holds each up
    tightness: Floats  # the share of the slowing that is due to the population
    pooled: Floats  # and the units that would wait there if that were all

    @property
    def flows(self) -> Floats:
        """By the user's stations."""
        visits = self.shadow.visits
        return (self.solved.values["station_throughput"] * self.scale)[:, : visits.shape[1]] * visits


def estimate(model: Lowered, request: Request, watch: Watch, needs_queues: bool) -> Estimate:
    layout, values = model.layout, with_stand_ins(model).values.spread()
    shadow, is_exact = shadow_of(model.with_values(values)), has_product_form(layout, model.values)
    request = request._replace(measures=_FLOWS + _QUEUES * needs_queues, fast_rounds=_FAST_ROUNDS)
    solved = batches.solve_block(shadow.model, request, watch)
    scale = np.ones_like(solved.values["station_throughput"])
    inner = shadow.model.values
    unbounded = np.flatnonzero((inner.capacity[0] == math.inf) & (inner.arrival_rate[0] < math.inf)).tolist()
    pushed = reachable(unbounded, shadow.model.layout.pairs)
    found = Estimate(shadow, solved, pushed, scale, *np.zeros((3, *values.servers.shape)))
    if shadow.population.station >= 0:
        _set_visits(found, layout, values, shadow.loops[-1])
    pairs = shadow.model.layout.pairs
    links = Arcs([*pairs, *(pair[::-1] for pair in pairs)])
    with np.errstate(invalid="ignore", divide="ignore"):
        for join, copy in shadow.copies:
            _pair_up(found, layout, (join, copy), [sorted(links.after([station])) for station in (join, copy)])
            links.successors[join].append(copy)
            links.successors[copy].append(join)
        for part in sorted({tuple(sorted(links.after([anchor]))) for anchor in {loop.anchor for loop in shadow.loops}}):
            _close_loops(found, layout, values, list(part), is_exact)
    return found


def _set_visits(found: Estimate, layout: Layout, values: Parameters, loop: Loop) -> None:
    """Where nothing blocks, the flows are those of the traffic equations, to rounding however the rates differ."""
    if not len(rows := np.flatnonzero(~can_block(values, loop))):
        return
    is_onward, count = (layout.target != loop.anchor) | (not found.shadow.population.is_closed), len(layout.labels)
    routing = values.routing[rows] if np.ptp(values.routing[rows], axis=0).any() else values.routing[rows[:1]]
    equations = np.tile(np.eye(count), (len(routing), 1, 1))
    equations[:, layout.target, layout.source] -= routing * is_onward
    inside, flows = np.array(loop.stations), found.solved.values["station_throughput"]
    visits = np.linalg.solve(equations[:, inside[:, None], inside], (inside == loop.anchor)[None, :, None] * 1.0)
    flows[rows[:, None], inside] = visits[..., 0] * flows[rows, loop.anchor, None]


def _norm(additions: list[Floats], power: Floats | float) -> Floats:
    largest = np.maximum(np.maximum.reduce(additions), 1e-300)
    return largest * sum(np.maximum(addition / largest, 0) ** power for addition in additions) ** (1 / power)


def _use(found: Estimate, part: list[int], is_pushed: bool) -> Floats:
    """Of the busiest station, or of the arrivals."""
    values, flows = found.shadow.model.values, found.solved.values["station_throughput"] * found.scale
    busy = flows * (1 + values.mttr / values.mttf) / (values.service_rate * values.servers)
    taken = share(np.minimum(flows, values.arrival_rate), values.arrival_rate)
    return np.clip(np.maximum(busy, np.nan_to_num(taken))[:, part].max(axis=1), float(is_pushed), 1)


def _slow(found: Estimate, part: list[int], factor: Floats, is_pushed: bool) -> None:
    factor = np.nan_to_num(factor, nan=1.0)
    if is_pushed:
        factor = np.where(factor < 1 - 1e-6, factor, 1.0)
        found.solved.status[(factor < 1) & (found.solved.status == Status.OK)] = Status.UNSTABLE
    found.scale[:, part] *= factor[:, None]


def _hold_up(found: Estimate, stations: set[int], lost: Floats) -> None:
    found.backlog[:, list(stations)] += (1 - found.backlog[:, list(stations)]) * np.nan_to_num(lost)[:, None]


def _pair_up(found: Estimate, layout: Layout, ends: tuple[int, int], parts: list[list[int]]) -> None:
    """A join and its copy go at one pace."""
    pushed = [station in found.pushed for station in ends]
    times = [1 / (found.solved.values["station_throughput"] * found.scale)[:, station] for station in ends]
    least = np.maximum(*(_use(found, part, is_pushed) * time for part, is_pushed, time in zip(parts, pushed, times)))
    time = least + _norm([time - least for time in times], _BRANCH_NORM[0])
    for station, part, is_pushed, own in zip(ends, parts, pushed, times):
        _slow(found, part, own / time, is_pushed)
        for arc in np.flatnonzero((found.shadow.queue_of == station) & (layout.target == ends[0])).tolist():
            _hold_up(found, found.shadow.onward.ahead([layout.pairs[arc][0]], ends[:1]), 1 - own / time)


def _close_loops(found: Estimate, layout: Layout, values: Parameters, part: list[int], is_exact: np.ndarray) -> None:
    """Times are relative to the shadow's for a unit. A population's loop comes last."""
    flows = np.nan_to_num(found.flows)
    if not (loops := [loop for loop in found.shadow.loops if loop.anchor in part and loop.units[0] < math.inf]):
        return
    is_pushed = any(loop.anchor in found.pushed for loop in loops)
    use, stopping = _use(found, part, is_pushed), _stop_share(values, flows, loops)
    addition, times = 1 - use, [_loop_time(layout, values, loop, flows, is_exact) for loop in loops]
    if branches := [time - use for loop, (time, _) in zip(loops, times) if not loop.is_population]:
        addition = _norm([addition, *branches], np.interp(stopping, (0, 1), _BRANCH_NORM))
        forks = [loop.anchor for loop in loops if not loop.is_population]
        _hold_up(found, found.shadow.onward.ahead(forks), 1 - 1 / (use + addition))
    if (loop := loops[-1]).is_population:
        (time, waiting), power = times[-1], np.interp(stopping, (0, 1), _POPULATION_NORM)
        wanting, blocks = np.maximum(time - use, 0), can_block(values, loop)
        tightness = np.where(blocks, share(wanting, wanting + addition), 1.0)
        use, addition = np.where(blocks, use, time), blocks * _norm([addition, wanting], power)
        if found.shadow.population.is_closed:
            crowding = _crowded_time(layout, values, loop, flows) - use
            addition = blocks * _norm([addition, crowding], _CROWDING_NORM)
        found.pooled[:, loop.stations], found.tightness[:, loop.stations] = waiting, tightness[:, None]
    _slow(found, part, 1 / (use + addition), is_pushed)


def _crowded_time(layout: Layout, values: Parameters, loop: Loop, flows: Floats) -> Floats:
    """The time between two units of a closed loop that is short of free places.

    With none it moves in step, so each round takes the longest of its stations' times and every stop. Free places
    travel backward as units do forward, so each gains as much as one more unit would in a loop that lacks those.
    """
    demand, servers, variability = demands(layout, values, loop, flows)
    holes = layout.room(values)[:, loop.stations].sum(axis=1) - loop.units
    if not (is_bounded := holes < math.inf).any():
        return np.zeros(len(holes))
    pace, stops = demand / servers, (values.mttr / (values.mttf + values.mttr))[:, loop.stations]
    work, slowest = pace * (1 - stops / servers), pace.max(axis=1)
    spread, longest = work * np.sqrt(variability / (1 - stops)), work.max(axis=1)
    # Each station that comes near the longest counts as one more exponential time, of which the latest is wanted.
    rivals = np.exp(share(work - longest[:, None], np.maximum(spread, 1e-9 * work)))
    typical = share((rivals * spread).sum(axis=1), rivals.sum(axis=1))
    in_step = longest + typical * (digamma(rivals.sum(axis=1) + 1) - digamma(2)) + (pace - work).sum(axis=1)
    least = np.maximum(np.round(_UNITS_IN_STEP * share(demand.sum(axis=1), in_step)), 1)
    spare = np.where(is_bounded, holes + _SERVER_AS_PLACE * (servers - 1).sum(axis=1), 0)
    none, some = (
        _loop_time(layout, values, loop._replace(units=units), flows, np.zeros(len(holes), bool))[0] - slowest
        for units in (least, least + np.minimum(np.round(spare), _MOST_FORKED))
    )
    return (slowest + (in_step - slowest) * np.where(spare > 0, share(some, none), 1)) * is_bounded


def _stop_share(values: Parameters, flows: Floats, loops: list[Loop]) -> Floats:
    """Of the variance of the loops' work."""
    stations, work = [station for loop in loops for station in loop.stations], flows / values.service_rate
    stops = (2 * work * flows * values.mttr**2 / values.mttf)[:, stations].sum(axis=1)
    return share(stops, stops + (values.service_scv * work**2)[:, stations].sum(axis=1))


def _loop_time(
    layout: Layout, values: Parameters, loop: Loop, flows: Floats, is_exact: np.ndarray
) -> tuple[Floats, Floats]:
    """The time between two units if nothing blocked, and the units that would wait at each station."""
    units = np.minimum(loop.units, math.inf if loop.is_population else _MOST_FORKED)
    demand, servers, variability = demands(layout, values, loop, flows)
    weights = demand / servers
    typical = np.sqrt(share((variability * weights).sum(axis=1), weights.sum(axis=1)))
    time, waiting = mean_values(demand, servers, typical[:, None], units)
    has_several = ((servers > 1) & (servers < math.inf)).any(axis=1) & (demand.sum(axis=1) > 0)
    for row in np.flatnonzero(is_exact & has_several & (units <= MOST_CONVOLVED)).tolist():
        time[row], chances = marginals(demand[row], servers[row], int(units[row]))
        waiting[row] = (np.maximum(np.arange(units[row] + 1) - servers[row, :, None], 0) * chances).sum(axis=1)
    # A stop of a lone server halts the whole loop, unless the units have time to spare.
    repair = (flows / values.service_rate * values.mttr / values.mttf / values.servers**2)[:, loop.stations]
    total = repair.sum(axis=1)
    length = share((repair * (values.mttr * flows / values.servers)[:, loop.stations]).sum(axis=1), total)
    slack = np.maximum(units * time - demand.sum(axis=1), 0) + _SLACK_FROM_STOPS * total * (1 - 1 / units)
    halts = total * (1 - share(time, demand.sum(axis=1))) * share(length, length + _SLACK_WORTH * slack)
    return time + halts, waiting[:, : len(loop.stations)]


def demands(layout: Layout, parameters: Parameters, loop: Loop, flows: Floats) -> tuple[Floats, Floats, Floats]:
    """The work of a loop's stations at these flows, with their servers and their variability without stops."""
    slowing = 1 + parameters.mttr / parameters.mttf
    found = [
        values[:, loop.stations]
        for values in (flows * slowing / parameters.service_rate, parameters.servers, parameters.service_scv / slowing)
    ]
    if loop.is_population and 0 < parameters.arrival_rate[0, loop.anchor] < math.inf:
        # Pallets wait for arrivals as for one more station.
        returning = ((flows[:, layout.source] * parameters.routing)[:, layout.target == loop.anchor]).sum(axis=1)
        waiting = np.minimum((flows[:, loop.anchor] - returning) / parameters.arrival_rate[:, loop.anchor], 1)
        extra = (waiting, np.ones_like(waiting), parameters.arrival_scv[:, loop.anchor])
        found = [np.column_stack(pair) for pair in zip(found, extra)]
    return found[0], found[1], found[2]
