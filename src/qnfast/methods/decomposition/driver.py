"""Runs the kernels for one design."""

import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ...errors import ConvergenceError
from ...model.core import Core
from ...model.graph import Floats, Graph, Integers
from ...model.network import Network, core_of
from ...results.solution import Solution
from ..watch import Watch, awaited
from .batches import block_size, check_size, solve_block, warm_start
from .equations import count_unknowns
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.programming import line_buffers
from .fixed_point.rescue import rescue
from .fixed_point.shooting import line_throughputs
from .inputs import inputs_of, is_real, packed, real_inputs_of, without_repeats
from .instability import instability
from .lowering import lowered, restore
from .nearby import neighbourhood
from .occupancy import ChainOccupancy
from .paper.omega import MOST_SOURCES
from .paper.workspace import STATION_ROWS
from .single import ROUNDS, STATUS, SUMMARY_LENGTH, THROUGHPUT, solve_plain, solve_real

__all__ = ["block_size", "line_buffers", "line_throughputs", "neighbourhood", "solve_block", "solve_one", "warm_start"]


class _Layout(NamedTuple):
    graph: Graph
    numbers: Integers
    station_values: int


# By a network's checker, which it shares with every copy that has the same graph.
_layouts: weakref.WeakKeyDictionary[Any, _Layout] = weakref.WeakKeyDictionary()


def solve_one(network: Network, tol: float, max_iter: int | None) -> Solution:
    core = core_of(network)
    if core.features and core.has_pieces:
        from .pieces import solving

        return solving.solve_one(network, tol, max_iter, solve_one)
    layout, each = _layouts.get(core.checker) or _lay_out(core), core.parameters
    each = lowered(core, each) if core.needs_lowering else each
    if sum(each.servers.tolist()[0]) > MOST_SOURCES:
        check_size(core, each)
    inputs: Any = None
    if core.features and is_real(core, each)[0]:
        inputs = real_inputs_of(core, each)
        kernel, arguments, count = solve_real, (inputs,), count_unknowns(inputs, layout.graph)
    else:
        arguments = (each.arrival_rate, each.service_rate, each.capacity, each.servers, each.routing)  # type: ignore[assignment]
        kernel, count = solve_plain, each.routing.size  # type: ignore[assignment]
    max_rounds = max_iter or MAX_ROUNDS
    result, unknowns = np.empty(layout.station_values + SUMMARY_LENGTH), np.empty((1, count))
    kernel(layout.numbers, *arguments, tol, max_rounds, result, unknowns)
    summary = result[layout.station_values :]
    loss_rate, work_in_process, drop_rate, throughput, status, rounds = summary.tolist()
    if status == NOT_CONVERGED and rounds < max_rounds:
        _rescue(layout.graph, inputs or inputs_of(each), tol, max_rounds, summary, unknowns)
        kernel(layout.numbers, *arguments, tol, 0, result, unknowns)
        loss_rate, work_in_process, drop_rate, throughput, status, rounds = summary.tolist()
    rows = result[: layout.station_values].reshape(len(STATION_ROWS), -1)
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
        raise instability(network, layout.graph, dict(zip(STATION_ROWS, rows)), unknowns[0])
    totals = (throughput, loss_rate, work_in_process, throughput + drop_rate)
    solution = Solution(network, "decomposition", int(rounds), totals, rows, ChainOccupancy(network, rows))
    if core.needs_lowering:
        values = dict(zip(STATION_ROWS, rows[:, None])) | {
            "throughput": np.array([throughput]),
            "scrap_rate": np.zeros(1),
        }
        restore(core, core.parameters, each, values)
        solution.throughput, solution.scrap_rate = values["throughput"].item(), values["scrap_rate"].item()
    return solution


def _lay_out(core: Core) -> _Layout:
    graph = without_repeats(core.graph)
    return _layouts.setdefault(core.checker, _Layout(graph, packed(graph), len(STATION_ROWS) * len(graph.user_station)))


def _rescue(graph: Graph, inputs: Any, tol: float, max_rounds: int, summary: Floats, unknowns: Floats) -> None:
    """On a thread, because this can take seconds and a kernel is deaf to Ctrl-C."""
    outcome = Outcome(np.empty(1, np.int8), np.array([summary[ROUNDS]], np.int32), np.empty(1), unknowns, True)
    pool, watch = ThreadPoolExecutor(1), Watch()
    try:
        with watch.stopping_on_error():
            awaited(pool.submit(rescue, graph, inputs, Limits(tol, max_rounds, watch.stop), outcome, 0))
    finally:
        pool.shutdown(wait=False)
    summary[THROUGHPUT], summary[STATUS], summary[ROUNDS] = outcome.throughput[0], outcome.status[0], outcome.rounds[0]
