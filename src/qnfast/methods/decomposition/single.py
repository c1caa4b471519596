"""One design in one call, with few arguments: passing them would otherwise take longer than the iteration."""

from ...kernels.arrays import zeros
from ...kernels.jit import allocating, int64, kernel
from ...kernels.rows import keep_alive, row_count
from ...model.graph import Floats, Integers
from .equations import allocate
from .fixed_point.convergence import Limits, Outcome
from .fixed_point.iteration import iterate
from .inputs import Inputs, RealInputs, unpacked
from .paper.workspace import TOTAL_ROWS
from .totals import measure

# The last row of the result holds these, after TOTAL_ROWS.
THROUGHPUT, STATUS, ROUNDS = range(len(TOTAL_ROWS), len(TOTAL_ROWS) + 3)
SUMMARY_LENGTH = ROUNDS + 1


@allocating
def _solve(
    graph_numbers: Integers, inputs: Inputs, tol: float, max_rounds: int, result: Floats, unknowns: Floats
) -> None:
    """Fill `result` with STATION_ROWS and the summary, and `unknowns` with where the iteration ended.

    With no rounds allowed, it reports on the unknowns given.
    """
    graph = unpacked(graph_numbers)
    space, memory = allocate(inputs, graph, 0.0)
    summary = result[len(result) - SUMMARY_LENGTH :]
    if max_rounds:
        # Views of the summary, because each new type of array takes a while to compile.
        outcome = Outcome(
            summary[STATUS : STATUS + 1], summary[ROUNDS:], summary[THROUGHPUT:], unknowns, max_rounds > 0
        )
        iterate(space, graph, inputs, Limits(tol, max_rounds, zeros(int64(1))), outcome)
    for row in range(row_count(space.arcs)):
        space.arcs[row].delay = unknowns[0, row]
    measure(space, graph, True, None, int64(0))
    for row in range(len(result) - SUMMARY_LENGTH + len(TOTAL_ROWS)):
        result[row] = space.report[row].value
    keep_alive(memory)


@kernel
def solve_plain(
    graph_numbers: Integers,
    arrival_rate: Floats,
    service_rate: Floats,
    capacity: Floats,
    servers: Floats,
    routing: Floats,
    tol: float,
    max_rounds: int,
    result: Floats,
    unknowns: Floats,
) -> None:
    _solve(
        graph_numbers, Inputs(arrival_rate, service_rate, capacity, servers, routing), tol, max_rounds, result, unknowns
    )


@kernel
def solve_real(
    graph_numbers: Integers, inputs: RealInputs, tol: float, max_rounds: int, result: Floats, unknowns: Floats
) -> None:
    _solve(graph_numbers, inputs, tol, max_rounds, result, unknowns)  # type: ignore[arg-type]
