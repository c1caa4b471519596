"""Runs the kernels for one design."""

import functools
import weakref
from typing import Any, NamedTuple

import numpy as np

from ...errors import ConvergenceError
from ...kernels.blas import worker_pool
from ...model.graph import MOST_SOURCES, Floats, Graph, Integers, without_repeats
from ...model.layout import Layout
from ...model.lowering import Lowered
from ...results.solution import Solution
from ...results.totals import OneDesign
from ..protocol import Request
from ..watch import Watch, awaited
from .batches import check_size
from .borrowing import kernel_or_loan
from .equations import count_unknowns
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.rescue import rescue
from .grouping import fit_lanes
from .inputs import inputs_of, is_real, packed, real_inputs_of
from .instability import instability
from .occupancy import ChainOccupancy
from .paper.workspace import STATION_ROWS
from .single import ROUNDS, STATUS, SUMMARY_LENGTH, THROUGHPUT, solve_plain, solve_real
from .stand_ins import restore, with_stand_ins


class _Packed(NamedTuple):
    graph: Graph
    numbers: Integers
    station_values: int


_graphs: weakref.WeakKeyDictionary[Layout, _Packed] = weakref.WeakKeyDictionary()


class Rows(OneDesign):
    """Each is taken on demand: making all the views would cost as much as a small solve."""

    rows: Floats  # the first of STATION_ROWS
    __init__ = dict.__init__  # which is quicker than one in Python

    def __missing__(self, name: str) -> Any:
        return (
            self.rows[STATION_ROWS.index(name)] if name in STATION_ROWS[: len(self.rows)] else super().__missing__(name)
        )


def solve(model: Lowered, request: Request, is_small: bool = False) -> Solution:
    core, tol, max_rounds = model.core, request.tol, request.max_iter or MAX_ROUNDS
    model = with_stand_ins(model) if core.needs_lowering else model
    (graph, numbers, station_values), values = _graphs.get(core.layout) or _pack(core.layout), model.values
    if not is_small and sum(values.servers.tolist()[0]) > MOST_SOURCES:
        check_size(model)
    inputs: Any = None
    kernel: Any
    if core.traits and is_real(model)[0]:
        inputs = real_inputs_of(model)
        kernel, arguments, count = solve_real, (inputs,), count_unknowns(inputs, graph)
    else:
        arguments = (values.arrival_rate, values.service_rate, values.capacity, values.servers, values.routing)  # type: ignore[assignment]
        kernel, count = solve_plain, values.routing.size
    if not kernel.overloads:
        kernel = kernel_or_loan(kernel, functools.partial(fit_lanes, core.layout, values))
    result, unknowns = np.empty(station_values + SUMMARY_LENGTH), np.empty((1, count))
    kernel(numbers, *arguments, tol, max_rounds, result, unknowns)
    summary = result[station_values:]
    loss_rate, units, drop_rate, ring_rate, exit_rate, status, rounds = summary.tolist()
    if status == NOT_CONVERGED and rounds < max_rounds:
        rescue_one(graph, inputs or inputs_of(values), tol, max_rounds, summary, unknowns)
        kernel(numbers, *arguments, tol, 0, result, unknowns)
        loss_rate, units, drop_rate, ring_rate, exit_rate, status, rounds = summary.tolist()
    rows = result[:station_values].reshape(len(STATION_ROWS), -1)
    if status == NOT_CONVERGED and rounds < max_rounds:
        raise ConvergenceError(
            "the decomposition's equations run away to gridlock in this network's loops, which the network itself "
            'does not; use method="auto"'
        )
    if status == NOT_CONVERGED:
        raise ConvergenceError(
            f"the decomposition did not reach tol={tol:g} in {rounds:,.0f} rounds; raise max_iter or tol, "
            'or use method="auto"'
        )
    if status != OK:
        raise instability(model, graph, dict(zip(STATION_ROWS, rows)), unknowns[0])
    totals = Rows(
        loss_rate=loss_rate, work_in_process=units, drop_rate=drop_rate, exit_rate=exit_rate, ring_rate=ring_rate
    )
    totals.model, totals.rows = model, rows
    solution = Solution(model.network, request.method, int(rounds), totals, ChainOccupancy(model.network, rows))
    if core.needs_lowering:
        restore(model, dict(zip(STATION_ROWS, rows[:, None])))
    else:
        solution.throughput = exit_rate  # it is read after nearly every solve
    return solution


def _pack(layout: Layout) -> _Packed:
    graph = without_repeats(layout.graph)
    return _graphs.setdefault(layout, _Packed(graph, packed(graph), len(STATION_ROWS) * len(layout.labels)))


def rescue_one(graph: Graph, inputs: Any, tol: float, max_rounds: int, summary: Floats, unknowns: Floats) -> None:
    """On a thread, because this can take seconds and a kernel is deaf to Ctrl-C."""
    outcome = Outcome(np.empty(1, np.int8), np.array([summary[ROUNDS]], np.int32), np.empty(1), unknowns, True)
    pool, watch = worker_pool(1), Watch()
    try:
        with watch.stopping_on_error():
            awaited(pool.submit(rescue, graph, inputs, Limits(tol, max_rounds, watch.stop), outcome, 0))
    finally:
        pool.shutdown(wait=False)
    summary[THROUGHPUT], summary[STATUS], summary[ROUNDS] = outcome.throughput[0], outcome.status[0], outcome.rounds[0]
