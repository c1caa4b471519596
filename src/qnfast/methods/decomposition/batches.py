"""Runs the kernels for a block of designs."""

import math

import numpy as np

from ...errors import Status, TooLargeError
from ...model.designs import Designs
from ...model.graph import MOST_SOURCES, Floats
from ...model.lowering import Lowered
from ...model.network import core_of
from ...results.measures import Block, empty_block
from ..protocol import Request
from ..watch import Watch
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.iteration import iterate_in_lanes, iterate_in_single_precision, iterate_singly
from .fixed_point.rescue import rescue
from .grouping import blocking_work, fits_single_precision, groups, most_sources
from .inputs import Inputs
from .problem import Problem, measures_at, pose
from .stand_ins import with_stand_ins
from .widths import LANES

_ROUNDS_WORTH_A_START = 450  # with fewer, the lanes lead as near to the fixed point as a neighbour's does
_ALWAYS_ONE_BLOCK = 50_000  # of work, by a bound that spares a small sweep the count of its sources
_REAL_COST = 6  # of a round, over the paper's


def check_size(model: Lowered) -> None:
    sources = most_sources(model.layout, model.values)
    if sources.max() > MOST_SOURCES:
        label = model.layout.labels[model.layout.graph.user_station[sources.argmax()]]
        raise TooLargeError(
            f"station {label!r} can fill and is fed by {sources.max():,.0f} servers, and the decomposition "
            f"takes at most {MOST_SOURCES:,} there; use simulate, or give it unbounded room"
        )


def block_size(designs: Designs) -> int:
    """As many designs as take some tens of milliseconds."""
    core, extremes = core_of(designs.network), designs.extremes()
    servers = sum(count for count in extremes.servers[0].tolist() if count < math.inf)
    work = len(designs.network) * (1 + servers**2) + servers
    if work * designs.count > _ALWAYS_ONE_BLOCK:
        work = len(designs.network) + servers + blocking_work(core.layout, extremes)
    return max(LANES, int(2e6 / work / (_REAL_COST if core.traits else 1)))


def solve_block(
    model: Lowered, request: Request, watch: Watch, into: Block | None = None, start: Floats | None = None
) -> Block:
    model = with_stand_ins(model)
    if len(alike := groups(model, request.tol)) == 1:
        return _solve_alike(model, request, watch, into, start)
    block = into or empty_block(model.count, len(model.network), request.measures)
    for rows in alike:
        if not watch.stop[0]:
            block.fill(rows, part := _solve_alike(model.take(rows), request, watch, None, start))
            block = block._replace(refusal=block.refusal or part.refusal) if part.refusal else block
    return block


def fixed_point(problem: Problem, tol: float) -> tuple[int, Floats]:
    """Of the first design: the rounds that it took, or 0 if there is none; and the unknowns."""
    outcome = _converge(problem, Request("decomposition", (), tol), Watch(), None)
    return int(outcome.rounds[0]) * bool(outcome.status[0] == OK), outcome.delay[0]


def warm_start(model: Lowered, tol: float) -> Floats | None:
    """For designs near this one, if it is slow to settle. Their results are then within `tol` of those from
    nothing, and not equal to the bit."""
    if model.traits:
        return None
    rounds, unknowns = fixed_point(pose(model), tol)
    return unknowns if rounds > _ROUNDS_WORTH_A_START else None


def _solve_alike(model: Lowered, request: Request, watch: Watch, into: Block | None, start: Floats | None) -> Block:
    problem = pose(model)
    if not problem.fits_lanes and most_sources(model.layout, model.values).max() > MOST_SOURCES:
        return _solve_those_that_fit(model, request, watch)
    outcome = _converge(problem, request, watch, start)
    return Block(outcome.status, outcome.rounds, measures_at(problem, outcome, request.measures, into))


def _converge(problem: Problem, request: Request, watch: Watch, start: Floats | None) -> Outcome:
    limits = Limits(request.tol, request.max_iter or MAX_ROUNDS, watch.stop)
    outcome = problem.empty_outcome(problem.needs_report(request.measures))
    if start is not None:
        outcome.status[:], outcome.rounds[:], outcome.delay[:] = NOT_CONVERGED, 0, start
    elif isinstance(problem.inputs, Inputs) and fits_single_precision(problem.model, request.tol)[0]:
        iterate_in_single_precision(problem.graph, problem.inputs, limits, outcome)
        # Rounding must not let out more than comes in.
        np.minimum(outcome.throughput, problem.inputs.arrival_rate.sum(axis=1), out=outcome.throughput)
        if not len(left := np.flatnonzero(outcome.status != OK)):
            return outcome
        rest = pose(problem.model.take(left))
        again = rest.empty_outcome(outcome.keeps_delays)
        iterate_in_lanes(rest.graph, rest.inputs, limits, again)
        for whole, part in zip(outcome[:-1], again[:-1]):
            whole[left] = part
    else:
        # Both widths give the same bits. A block stays in lanes even when short, so that a sweep compiles only one.
        first = Limits(request.tol, min(limits.max_rounds, request.fast_rounds or MAX_ROUNDS), watch.stop)
        (iterate_in_lanes if problem.fits_lanes else iterate_singly)(problem.graph, problem.inputs, first, outcome)
    for design in np.flatnonzero(outcome.status == NOT_CONVERGED).tolist():
        if outcome.rounds[design] < limits.max_rounds and not watch.stop[0]:
            rescue(problem.graph, problem.inputs, limits, outcome, design)
    return outcome


def _solve_those_that_fit(model: Lowered, request: Request, watch: Watch) -> Block:
    block = empty_block(model.count, len(model.network), request.measures)
    for row in range(model.count):
        design = model.take(rows := slice(row, row + 1))
        try:
            check_size(design)
            block.fill(rows, _solve_alike(design, request, watch, None, None))
        except TooLargeError as error:
            block = block._replace(refusal=block.refusal or str(error))
            block.status[row], block.iterations[row] = Status.TOO_LARGE, 0
            for values in block.values.values():
                values[row] = np.nan
    return block
