"""The true figures that a page adds to a result."""

import contextlib
import copy
import warnings
from typing import NamedTuple

import numpy as np

from ..design.brief import Brief
from ..design.problem import Quantity
from ..errors import ModelError
from ..methods.registry import METHODS, TRUTH, UNNAMED
from ..model.fields import RULES
from ..model.graph import Floats, Integers
from ..model.grids import Axis
from ..model.lowering import lower
from ..model.network import Network
from ..model.space import Space
from ..model.span import BY_CALENDAR, LONG_RUN, Span, check_room
from ..results.solution import Solution
from ..solving.many import make_request, solve_designs
from ..solving.single import answer_or_reason

MOST_STEPPED = 12  # choices
MOST_STATES, _SHARE_OF_BUDGET = 200_000, 0.25
_RUNS, _STUDENT = 8, 2.365  # and the 97.5% point for seven degrees of freedom
_RUN_PRECISION = 0.02


def checked(
    network: Network, seed: int, precision: float, with_times: bool = False, span: Span = LONG_RUN
) -> Solution | str:
    """Or the reason that it has no figures. A run that ends short of the precision says so in its notes."""
    request = TRUTH.request(1e-6, None, MOST_STATES, seed, precision)._replace(effort=_SHARE_OF_BUDGET, span=span)
    if with_times:
        request = request._replace(method="simulation", max_services=50_000_000, records_times=True)
    return answer_or_reason(network, request)


def with_steps(solution: Solution) -> Solution:
    """A copy that has figures over time, if it has calendars."""
    if solution.over_time or not lower(solution.network).has_calendars:
        return solution
    run = checked(solution.network, solution.seed or 0, 0.01, span=solution.span._replace(step=BY_CALENDAR))
    if not isinstance(run, str):
        solution = copy.copy(solution)
        solution.over_time, solution.worst, solution.notes = run.over_time, run.worst, solution.remarks + run.worst
    return solution


class Steps(NamedTuple):
    """What one step down, and one up, of some choices would change. Arrays are (choices, 2, ...)."""

    axes: list[int]
    values: Floats  # NaN where there is no such step
    changes: Floats  # by quantity; NaN where there is no steady state
    half_widths: Floats


def steps_from(brief: Brief, quantities: list[Quantity], seed: int) -> Steps:
    """A run's designs share their random numbers, so their differences are sharp; independent runs show how sharp."""
    chosen = brief.space.values(brief.design[None])[0]
    axes = [
        axis._replace(values=_around(axis, at, value))
        for axis, at, value in zip(brief.space.axes, brief.design, chosen)
    ]
    space, centre = Space(brief.space.network, axes, np.zeros(len(axes))), np.ones(len(axes), np.int64)
    designs = centre + np.eye(len(axes), dtype=np.int64)[:, None] * np.array([[-1], [1]])
    is_valid = np.array([[_is_valid(space, design, brief.span) for design in pair] for pair in designs])
    kept = np.flatnonzero(is_valid.any(axis=1))
    if len(kept) > MOST_STEPPED:
        estimates = np.zeros(is_valid.shape)
        estimates[is_valid] = _changes(space, centre, designs[is_valid], quantities[:1], UNNAMED, 0, brief.span)[0][
            :, 0
        ]
        kept = np.sort(
            np.argsort(-np.nan_to_num(np.abs(estimates).max(axis=1), nan=np.inf), kind="stable")[:MOST_STEPPED]
        )
    designs, is_valid, method, runs = designs[kept], is_valid[kept], TRUTH.name, list[Floats]()
    while len(runs) < (_RUNS if METHODS[method].is_random else 1):
        changes, method = _changes(
            space, centre, designs[is_valid], quantities, method, seed + len(runs) + 1, brief.span
        )
        runs.append(changes)
    found = Steps(kept.tolist(), np.full(is_valid.shape, np.nan), *np.zeros((2, *is_valid.shape, len(quantities))))
    found.values[is_valid] = space.values(designs[is_valid])[np.arange(is_valid.sum()), kept[is_valid.nonzero()[0]]]
    found.changes[is_valid] = np.mean(runs, axis=0)
    if len(runs) > 1:
        found.half_widths[is_valid] = _STUDENT * np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
    return found


def _around(axis: Axis, position: int, value: float) -> Floats:
    """One more or fewer of what is counted, even past the range searched; otherwise the neighbours in that range."""
    if RULES[axis.word].whole:
        return value + np.array([-1.0, 0, 1])
    return axis.at(np.clip(position + np.array([-1, 0, 1]), 0, len(axis.values) - 1))


def _is_valid(space: Space, design: Integers, span: Span) -> bool:
    with contextlib.suppress(ModelError):
        space.as_sweep(design[None]).check_all()
        check_room(space.as_sweep(design[None]).lowered(), span)
        return bool((space.values(design[None]) != space.values(np.ones_like(design)[None])).any())
    return False


def _changes(
    space: Space, centre: Integers, designs: Integers, quantities: list[Quantity], method: str, seed: int, span: Span
) -> tuple[Floats, str]:
    """And the method that was chosen."""
    measures = [quantity.measure for quantity in quantities]
    sweep = space.as_sweep(np.vstack([centre, designs]))
    request = make_request(sweep, measures, method, 1e-9, None, None, seed, _RUN_PRECISION, span=span)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        results = solve_designs(sweep, request, None, False)
    figures = np.column_stack([quantity.mean_of(results, space.network) for quantity in quantities])
    changes = figures[1:] - figures[0]
    return np.where(np.abs(changes) < 1e-7 * np.abs(figures[0]), 0.0, changes), results.method
