"""Runs the kernels for one design or a block of them."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...errors import ConvergenceError, ModelError, UnstableError
from ...kernels.lanes import WIDTH
from ...model.graph import Floats, Graph, all_upstream_servers
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...results.measures import STATION_MEASURES, Block, empty_block
from ...results.solution import Solution
from ..registry import Request
from .convergence import LEAST_SLACK, MAX_ROUNDS, NOT_CONVERGED, OK, UNSTABLE, Limits, Outcome
from .inputs import Inputs, inputs_of
from .iteration import iterate_in_lanes, iterate_singly
from .newton import rescue
from .occupancy import ChainOccupancy
from .omega import MOST_SOURCES
from .report import STATION_ROWS, TOTAL_ROWS, report_in_lanes, report_singly

# The recurrence's triangle grows as the square of the sources, and lanes multiply it.
_MOST_SOURCES_IN_LANES = 256
_ALL_ROWS = np.arange(len(STATION_ROWS))
_NEVER = np.zeros(1, np.bool_)


def solve_one(network: Network, tol: float, max_iter: int | None) -> Solution:
    core = core_of(network)
    graph, inputs = core.graph, inputs_of(core.parameters)
    if sum(inputs.servers[0].tolist()) > MOST_SOURCES:
        check(network, core.parameters)
    outcome = _empty_outcome(graph, 1, True)
    limits = Limits(tol, max_iter or MAX_ROUNDS, _NEVER)
    iterate_singly(graph, inputs, limits, outcome)
    if outcome.status[0] == NOT_CONVERGED and outcome.rounds[0] < limits.max_rounds:
        _rescue_one(graph, inputs, limits, outcome)
    status, rounds = outcome.status.item(), outcome.rounds.item()
    if status == NOT_CONVERGED:
        raise ConvergenceError(
            f"the decomposition did not reach tol={tol:g} in {rounds:,} rounds; raise max_iter or tol"
        )
    out, totals = np.empty((len(STATION_ROWS), 1, len(graph.user_station))), np.empty((len(TOTAL_ROWS), 1))
    report_singly(graph, inputs, outcome.delay, _ALL_ROWS, out, totals)
    rows = out[:, 0]
    if status == UNSTABLE:
        raise _instability(network, rows[STATION_ROWS.index("load")], rows[STATION_ROWS.index("clearance_time")])
    overall = (outcome.throughput.item(), totals.item(0), totals.item(1), outcome.throughput.item())
    return Solution(network, "decomposition", rounds, overall, rows, ChainOccupancy(network, rows))


def _instability(network: Network, load: Floats, clearance_time: Floats) -> UnstableError:
    overloaded = (network.capacity == math.inf) & (1.0 - load <= LEAST_SLACK)
    station = next(index for index in core_of(network).graph.user_station if overloaded[index])
    sustainable = float(network.servers[station] / clearance_time[station])
    return UnstableError(network.labels[station], sustainable, float(load[station] * sustainable))


def _rescue_one(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome) -> None:
    """On a thread, because this can take seconds and a kernel is deaf to Ctrl-C."""
    limits = limits._replace(stop=np.zeros(1, np.bool_))
    pool = ThreadPoolExecutor(1)
    try:
        pool.submit(rescue, graph, inputs, limits, outcome, 0).result()
    finally:
        limits.stop[0] = True
        pool.shutdown(wait=False)


def check(network: Network, parameters: Parameters) -> None:
    """Refuse designs beyond the method's reach."""
    sources = _sources(core_of(network).graph, parameters)
    if sources.max() > MOST_SOURCES:
        label = network.labels[core_of(network).graph.user_station[sources.argmax()]]
        raise ModelError(
            f"bounded station {label!r} is fed by {sources.max():,.0f} servers, and the decomposition takes at most "
            f"{MOST_SOURCES:,}; make it unbounded, or use simulate"
        )


def block_size(network: Network, parameters: Parameters) -> int:
    """As many designs as take some tens of milliseconds."""
    work = (
        len(network) + parameters.servers.max(axis=0).sum() + (_sources(core_of(network).graph, parameters) ** 2).sum()
    )
    return max(WIDTH, int(2e6 / work))


def solve_block(network: Network, parameters: Parameters, request: Request, stop: np.ndarray) -> Block:
    if len(parameters.servers) == 1:
        return _solve_alike(core_of(network).graph, parameters, request, stop)
    # Lanes share their servers, because those decide the length of every loop.
    block = empty_block(parameters.designs, len(network), request.measures)
    order = np.lexsort(parameters.servers.T)
    changes = np.flatnonzero(np.diff(parameters.servers[order], axis=0).any(axis=1))
    for rows in np.split(order, changes + 1):
        if not stop[0]:
            alike = parameters.take(rows).changed(servers=parameters.servers[rows[:1]])
            block.fill(rows, _solve_alike(core_of(network).graph, alike, request, stop))
    return block


def _solve_alike(graph: Graph, parameters: Parameters, request: Request, stop: np.ndarray) -> Block:
    designs, stations, inputs = parameters.designs, len(graph.user_station), inputs_of(parameters)
    needs_report = request.measures != ("throughput",)
    # Both widths give the same bits. A block stays in lanes even when short, so that a sweep compiles only one.
    in_lanes = parameters.servers.sum() <= _MOST_SOURCES_IN_LANES or (
        _sources(graph, parameters).max() <= _MOST_SOURCES_IN_LANES
    )
    outcome = _empty_outcome(graph, designs, needs_report)
    limits = Limits(request.tol, request.max_iter or MAX_ROUNDS, stop)
    (iterate_in_lanes if in_lanes else iterate_singly)(graph, inputs, limits, outcome)
    for design in np.flatnonzero(outcome.status == NOT_CONVERGED).tolist():
        if outcome.rounds[design] < limits.max_rounds and not stop[0]:
            rescue(graph, inputs, limits, outcome, design)
    values = {"throughput": outcome.throughput}
    if needs_report:
        names = [name for name in STATION_MEASURES if name in request.measures]
        rows = np.array([STATION_ROWS.index(name) for name in names], dtype=np.int64)
        out, totals = np.empty((len(rows), designs, stations)), np.empty((len(TOTAL_ROWS), designs))
        (report_in_lanes if in_lanes else report_singly)(graph, inputs, outcome.delay, rows, out, totals)
        unanswered = np.flatnonzero(outcome.status != OK)
        out[:, unanswered] = totals[:, unanswered] = np.nan
        values |= dict(zip(names, out)) | dict(zip(TOTAL_ROWS, totals))
        with np.errstate(invalid="ignore", divide="ignore"):
            values["lead_time"] = values["work_in_process"] / outcome.throughput
    return Block(outcome.status, outcome.rounds, {name: values[name] for name in request.measures})


def _empty_outcome(graph: Graph, designs: int, keeps_delays: bool) -> Outcome:
    delay = np.empty((designs, len(graph.source)))
    return Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), delay, keeps_delays)


def _sources(graph: Graph, parameters: Parameters) -> np.ndarray:
    """The most servers that each station can block in any of the designs."""
    bounded = parameters.capacity.min(axis=0)[graph.user_station] < math.inf
    return all_upstream_servers(graph, parameters.servers.max(axis=0)) * bounded
