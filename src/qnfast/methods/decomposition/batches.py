"""Runs the kernels for a block of designs."""

import math
from typing import Any

import numpy as np

from ...errors import Status, TooLargeError
from ...model.core import Core
from ...model.designs import Designs
from ...model.graph import Floats
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...model.pieces import has_pieces
from ...results.measures import STATION_MEASURES, Block, empty_block
from ..registry import Request
from ..watch import Watch
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.iteration import iterate_in_lanes, iterate_in_single_precision, iterate_singly
from .fixed_point.rescue import rescue
from .grouping import blocking_work, fit_lanes, fits_single_precision, groups, most_sources
from .inputs import Inputs
from .paper.omega import MOST_SOURCES
from .problem import Problem, measures_at, pose
from .widths import REAL_WIDTH

_ROUNDS_WORTH_A_START = 450  # with fewer, the lanes lead as near to the fixed point as a neighbour's does
_MOST_ENTRIES = 2**21  # of a block's results
_ALWAYS_ONE_BLOCK = 50_000  # of work, by a bound that spares a small sweep the count of its sources
_REAL_COST = 6  # of a round, over the paper's


def check_size(core: Core, parameters: Parameters) -> None:
    sources = most_sources(core, parameters)
    if sources.max() > MOST_SOURCES:
        label = core.stations.labels[core.graph.user_station[sources.argmax()]]
        raise TooLargeError(
            f"bounded station {label!r} is fed by {sources.max():,.0f} servers, and the decomposition takes at most "
            f"{MOST_SOURCES:,}; make it unbounded, or use simulate"
        )


def block_size(designs: Designs, request: Request) -> int:
    """As many designs as take some tens of milliseconds."""
    core, extremes = core_of(designs.network), designs.extremes()
    servers = sum(each for each in extremes.servers[0].tolist() if each < math.inf)
    work = len(designs.network) * (1 + servers**2) + servers
    if work * designs.count > _ALWAYS_ONE_BLOCK:
        work = len(designs.network) + servers + blocking_work(core, extremes)
    size = int(2e6 / work / (_REAL_COST if core.features else 1))
    if entries := len(designs.network) * sum(name in STATION_MEASURES for name in request.measures):
        size = min(size, _MOST_ENTRIES // entries)
    return max(REAL_WIDTH, size)


def solve_block(
    network: Network, parameters: Parameters, request: Request, watch: Watch, into: Block | None = None
) -> Block:
    core = core_of(network)
    if (core.has_pieces or parameters.population is not core.parameters.population) and has_pieces(parameters).any():
        from .pieces import solving

        return solving.solve_block(network, parameters, request, watch, into)
    alike = groups(core, parameters, request.tol)
    if len(alike) == 1:
        return _solve_alike(core, parameters, request, watch, into)
    block = into or empty_block(parameters.designs, len(network), request.measures)
    for rows in alike:
        if not watch.stop[0]:
            block.fill(rows, part := _solve_alike(core, parameters.take(rows), request, watch))
            block = block._replace(refusal=block.refusal or part.refusal) if part.refusal else block
    return block


def fixed_point(network: Network, tol: float) -> tuple[int, Floats]:
    """The rounds that it took, or 0 if there is none; and the unknowns."""
    core = core_of(network)
    outcome = _converge(pose(core, core.parameters), Request("decomposition", (), tol, None, {}), Watch())
    return int(outcome.rounds[0]) * bool(outcome.status[0] == OK), outcome.delay[0]


def warm_start(network: Network, tol: float) -> dict[str, Any]:
    """Options of a request for designs near this one, if it is slow to settle: Newton's method then starts from
    its fixed point. The results are within `tol` of those without, and not equal to the bit."""
    if core_of(network).features:
        return {}
    rounds, unknowns = fixed_point(network, tol)
    return {"start": unknowns} if rounds > _ROUNDS_WORTH_A_START else {}


def _solve_alike(
    core: Core, parameters: Parameters, request: Request, watch: Watch, into: Block | None = None
) -> Block:
    if not fit_lanes(core, parameters) and most_sources(core, parameters).max() > MOST_SOURCES:
        return _solve_those_that_fit(core, parameters, request, watch)
    problem = pose(core, parameters)
    outcome = _converge(problem, request, watch)
    values = measures_at(problem, outcome, request.measures, into)
    return Block(outcome.status, outcome.rounds, {name: values[name] for name in request.measures})


def _converge(problem: Problem, request: Request, watch: Watch) -> Outcome:
    limits = Limits(request.tol, request.max_iter or MAX_ROUNDS, watch.stop)
    outcome = problem.empty_outcome(problem.needs_report(request.measures))
    if "start" in request.options:
        outcome.status[:], outcome.rounds[:], outcome.delay[:] = NOT_CONVERGED, 0, request.options["start"]
    elif isinstance(problem.inputs, Inputs) and fits_single_precision(problem.core, problem.given, request.tol)[0]:
        iterate_in_single_precision(problem.graph, problem.inputs, limits, outcome)
        # Rounding must not let out more than comes in.
        np.minimum(outcome.throughput, problem.inputs.arrival_rate.sum(axis=1), out=outcome.throughput)
        if not len(left := np.flatnonzero(outcome.status != OK)):
            return outcome
        rest = pose(problem.core, problem.given.take(left))
        again = rest.empty_outcome(outcome.keeps_delays)
        iterate_in_lanes(rest.graph, rest.inputs, limits, again)
        for whole, part in zip(outcome[:-1], again[:-1]):
            whole[left] = part
    else:
        # Both widths give the same bits. A block stays in lanes even when short, so that a sweep compiles only one.
        (iterate_in_lanes if problem.fits_lanes else iterate_singly)(problem.graph, problem.inputs, limits, outcome)
    for design in np.flatnonzero(outcome.status == NOT_CONVERGED).tolist():
        if outcome.rounds[design] < limits.max_rounds and not watch.stop[0]:
            rescue(problem.graph, problem.inputs, limits, outcome, design)
    return outcome


def _solve_those_that_fit(core: Core, parameters: Parameters, request: Request, watch: Watch) -> Block:
    block = empty_block(parameters.designs, len(core.stations.labels), request.measures)
    for row in range(parameters.designs):
        design = parameters.take(rows := slice(row, row + 1))
        try:
            check_size(core, design)
            block.fill(rows, _solve_alike(core, design, request, watch))
        except TooLargeError as error:
            block = block._replace(refusal=block.refusal or str(error))
            block.status[row], block.iterations[row] = Status.TOO_LARGE, 0
            for values in block.values.values():
                values[row] = np.nan
    return block
