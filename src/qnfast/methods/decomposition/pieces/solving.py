"""Solves designs with assembly, forks or a population."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....errors import ConvergenceError, ModelError, UnstableError
from ....model.graph import MOST_SOURCES, Floats
from ....model.lowering import Lowered, lower
from ....model.network import Network
from ....model.pieces import alike_rows, has_pieces
from ....results.measures import FLOW_MEASURES, Block, empty_block
from ....results.solution import Solution
from ....results.totals import Totals
from ...protocol import Request
from ...watch import Watch
from .. import batches, solution
from ..borrowing import kernel_or_loan
from ..design import FLOW, FOUND_ROWS, INPUTS, RING_RATE, SUMS
from ..fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK
from ..inputs import RealInputs
from ..paper.workspace import STATION_ROWS, TOTAL_ROWS
from ..problem import pose
from ..single import ROUNDS, STATUS, SUMMARY_LENGTH, solve_real
from .measures import measure_designs
from .plan import Planned, planned_for

FAST_ROUNDS = 200  # which grow with a shadow's size, where those of Newton's method hardly do
_FLOWS, _QUEUES, _DISTRIBUTIONS = range(3)
_SOLVED = ("station_throughput", "ready", "full_probability", "blocked_fraction", "idle_fraction", "mean_waiting")
_SUMS = (*TOTAL_ROWS, "exit_rate", "open_units")


def solve_block(model: Lowered, request: Request, watch: Watch, into: Block | None) -> Block:
    block = into or empty_block(model.count, len(model.network), request.measures)
    for rows in alike_rows(model.layout, model.given):
        alike = model.take(rows)
        part = (_solve_alike if has_pieces(alike.given).any() else batches.solve_block)(alike, request, watch)
        block.fill(rows, part)
        block = block._replace(refusal=block.refusal or part.refusal)
    return block


def _solve_alike(model: Lowered, request: Request, watch: Watch) -> Block:
    planned, values = planned_for(model)
    wanted = _FLOWS if FLOW_MEASURES.issuperset(request.measures) else _QUEUES
    inner = request._replace(measures=(*_SOLVED, "ring_rate") if wanted else _SOLVED[:1], fast_rounds=FAST_ROUNDS)
    block = batches.solve_block(planned.shadow_model(*planned.cast(values)), inner, watch)
    solved, sums = np.empty((model.count, FOUND_ROWS, len(planned.labels))), np.zeros((model.count, SUMS))
    for name in block.values.keys() & _SOLVED:
        solved[:, STATION_ROWS.index(name)] = block.values[name]
    sums[:, RING_RATE], found = (
        block.values.get("ring_rate", 0),
        np.empty((model.count, FOUND_ROWS, len(model.network))),
    )
    _measure(planned, wanted, values, solved, block.status, found, sums)
    found[block.status != OK] = sums[block.status != OK] = np.nan
    totals = Totals(model, [*zip(STATION_ROWS, found.swapaxes(0, 1)), *zip(_SUMS, sums.T)])
    return block._replace(values=totals.measures(request.measures))


def _measure(planned: Planned, wanted: int, *arrays: np.ndarray) -> Floats:
    needs, images = planned.needs[wanted > _FLOWS], (planned.design_image, planned.image, planned.positions)
    distributes = needs.population and needs.queues and wanted == _DISTRIBUTIONS
    return measure_designs(needs, *images, *arrays, distributes)  # type: ignore[arg-type, call-arg]


class _Found(NamedTuple):
    rounds: int
    rows: Floats
    sums: Floats
    distributions: Floats


def _solve_one(model: Lowered, request: Request, wanted: int) -> _Found:
    planned, values = planned_for(model)
    fields, routing = planned.cast(values)
    if sum(fields[INPUTS.index("servers"), 0].tolist()) > MOST_SOURCES:
        batches.check_size(planned.shadow_model(fields, routing))
    has_stops, nodes = min(fields[INPUTS.index("mttf"), 0].tolist()) < math.inf, len(planned.labels)
    arrays = [*fields]
    inputs = RealInputs(*arrays[:4], routing, *arrays[4:], planned.cycles, has_stops)  # type: ignore[call-arg]
    result = np.empty(len(STATION_ROWS) * nodes + SUMMARY_LENGTH)
    unknowns = np.empty((1, planned.unknowns[has_stops]))
    tol, max_rounds = request.tol, request.max_iter or MAX_ROUNDS
    kernel: Any = solve_real
    if not kernel.overloads:
        kernel = kernel_or_loan(kernel, lambda: pose(planned.shadow_model(fields, routing)).fits_lanes)
    kernel(planned.packed_graph, inputs, tol, min(max_rounds, FAST_ROUNDS), result, unknowns)
    if result[STATUS - SUMMARY_LENGTH] == NOT_CONVERGED and result[ROUNDS - SUMMARY_LENGTH] < max_rounds:
        solution.rescue_one(planned.graph, inputs, tol, max_rounds, result[-SUMMARY_LENGTH:], unknowns)
        kernel(planned.packed_graph, inputs, tol, 0, result, unknowns)
    summary, solved = result[-SUMMARY_LENGTH:], result[:-SUMMARY_LENGTH].reshape(1, -1, nodes)
    status, found = np.array([summary[STATUS]], np.int8), np.empty((1, FOUND_ROWS, len(model.network)))
    rounds, sums = int(summary[ROUNDS]), summary[None, :SUMS]
    chances = _measure(planned, wanted, values, solved, status, found, sums)
    if status.item() != OK:
        raise _failure(planned, planned.shadow_model(fields, routing), solved[0, FLOW], request)
    return _Found(rounds, found[0], sums[0], chances)


def solve(model: Lowered, request: Request) -> Solution:
    found = _solve_one(model, request, _QUEUES)
    totals = solution.Rows(zip(_SUMS, found.sums.tolist()))
    totals.model, totals.rows = model, found.rows
    return Solution(model.network, request.method, found.rounds, totals, LoopOccupancy(model.network))


@dataclass
class LoopOccupancy:
    network: Network

    @functools.cached_property
    def distributions(self) -> dict[int, Floats]:
        """Each station's, if the network is solved exactly."""
        return dict(enumerate(_solve_one(lower(self.network), Request("quick"), _DISTRIBUTIONS).distributions))

    def __call__(self, station: int, largest: int) -> Floats:
        if station not in self.distributions:
            raise ModelError(
                "with assembly, forks or a population that is blocked, the decomposition gives only means; use "
                'method="auto" for a distribution'
            )
        chances, capacity = self.distributions[station].copy(), self.network.capacity[station]
        if capacity < len(chances):  # of a saturated entry, whose spare pallets wait outside
            chances = np.append(chances[: int(capacity)], chances[int(capacity) :].sum())
        return np.pad(chances, (0, max(largest + 1 - len(chances), 0)))[: largest + 1]


def _failure(planned: Planned, shadow: Lowered, flows: Floats, request: Request) -> Exception:
    """In the user's stations."""
    try:
        unslowed = solution.solve(shadow, request).station_throughput
    except UnstableError as error:
        return error
    for node in shadow.layout.graph.user_station.tolist():
        if shadow.values.capacity[0, node] == math.inf and flows[node] < unslowed[node] * (1 - 1e-7):
            return UnstableError(planned.labels[node], flows[node], unslowed[node])
    return ConvergenceError('the decomposition did not settle; use method="auto"')
