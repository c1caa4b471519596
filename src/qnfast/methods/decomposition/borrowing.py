"""A few solves after a sweep use the sweep's kernels, which give the same bits, and need not wait for their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...model.graph import Floats, Integers
from ..watch import Watch
from .fixed_point.convergence import Limits, Outcome
from .fixed_point.iteration import iterate_in_lanes
from .inputs import Inputs, RealInputs, unpacked
from .paper.workspace import STATION_ROWS, TOTAL_ROWS
from .single import ROUNDS, STATUS, SUMMARY_LENGTH, THROUGHPUT, solve_plain
from .totals import report_in_lanes

# More than these are a loop, which is worth the wait.
solves_left = 20


def kernel_or_loan(kernel: Any, fits_lanes: Callable[[], bool]) -> Any:
    """In place of `solve_plain` or `solve_real`, while that is not loaded."""
    global solves_left
    kind = Inputs if kernel is solve_plain else RealInputs
    for lender in (iterate_in_lanes, report_in_lanes):
        if all(signature[1].instance_class is not kind for signature in lender.signatures):  # type: ignore[union-attr]
            return kernel
    if solves_left <= 0 or not fits_lanes():
        return kernel
    solves_left -= 1
    return _solve_in_lanes


def _solve_in_lanes(graph_numbers: Integers, *arguments: Any) -> None:
    *fields, tol, max_rounds, result, unknowns = arguments
    graph, inputs, summary = (
        unpacked(graph_numbers),
        Inputs(*fields) if fields[1:] else fields[0],
        result[-SUMMARY_LENGTH:],
    )
    if max_rounds:
        outcome = Outcome(np.empty(1, np.int8), np.empty(1, np.int32), np.empty(1), unknowns, True)
        iterate_in_lanes(graph, inputs, Limits(tol, max_rounds, Watch().stop), outcome)
        summary[[STATUS, ROUNDS, THROUGHPUT]] = np.concatenate(outcome[:3])
    rows: Floats = result[:-SUMMARY_LENGTH].reshape(len(STATION_ROWS), 1, -1)
    report_in_lanes(graph, inputs, unknowns, (*rows, *summary[: len(TOTAL_ROWS), None, None]))
