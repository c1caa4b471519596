"""Simulates one design, or a block of a sweep."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...errors import warn
from ...model.arguments import check_threads
from ...model.designs import Designs
from ...model.lowering import Lowered
from ...results.measures import MEASURES, Block, empty_block
from ...results.solution import Solution
from ..protocol import Prepared, Request
from ..watch import Watch
from .clock.engine import LARGEST_CAPACITY
from .planning import SweepPlan, make_plan
from .reporting import to_block, to_solution
from .schemes import BUDGETS, CLOCK, DRAW_COST, EVENTS, SERVICE_COST, Settings, by_scheme, cohort_of, run
from .stopping import DEFAULT_MEASURES, Goal, Verdict

_REACH = 3  # of a forecast, over the run's cost so far; to wait for a surer one then adds little
_CLOSING_COST = 70_000  # of the last look, and of the solution
_LOOKS_IN_A_SHORT_RUN = 5

Alternative = Callable[[float], Solution | None]  # costs are in the time of one service by events


def short_run_cost(model: Lowered) -> float:
    """Of a network that soon settles, where the statistics take longer than the services."""
    return _LOOKS_IN_A_SHORT_RUN * _look_cost(next(by_scheme(cohort_of(model), None))[0])


def _look_cost(scheme: str) -> float:
    return 70_000 if scheme == EVENTS else 35_000


def solve(model: Lowered, request: Request, watch: Watch, instead: Alternative | None = None) -> Solution:
    """At each look, `instead` gets what the rest of the run is likely to cost, and may answer in its place."""
    cohort = cohort_of(model, request.span)
    seed, precision, records_times = request.seeds, request.precision, request.records_times
    scheme = next(by_scheme(cohort, None, records_times))[0]
    settings = Settings(seed, watch, MEASURES, None, check_threads(request.threads), records_times)
    budget = request.max_services or int(request.effort * BUDGETS[scheme])
    # Controls would shorten the run, and do nothing for the distributions.
    goal = Goal(precision, max_services=budget, uses_controls=not records_times, keeps_replications=True)
    draws = 2 if "breakdowns" in model.traits else 1
    cost = SERVICE_COST[scheme] + DRAW_COST * draws * (scheme != EVENTS)
    look_cost = _look_cost(scheme)
    for looks, verdict in enumerate(run(scheme, cohort, goal, settings), 1):
        # An early interval narrows faster than by the square root, as the starts meet and rare events show.
        work, growth = cost * verdict.services[0], max(verdict.excess[0] ** 1.5, 1.4)
        rest = work * (growth - 0.5) + look_cost * math.log2(growth) + _CLOSING_COST
        if instead and not verdict.ends[0] and (solution := instead(min(rest, _REACH * (work + looks * look_cost)))):
            return solution
    if verdict.errors:
        raise verdict.errors[0]
    solution = to_solution(model.network, verdict, seed)
    if not (solution.precision_met or request.span.replications):
        is_empty = request.span.has_horizon and not solution.throughput
        cause = "The run" if is_empty else f"The budget of max_services={budget:,}"
        note = f"{cause} ended before precision {precision:g}: {verdict.shortfalls[0]}."
        solution.remarks += (note,)
        warn(note, RuntimeWarning)
    return solution


@dataclass
class Simulator(Prepared):
    request: Request
    plan: SweepPlan

    def __post_init__(self) -> None:
        self.block_size = self.plan.block_size

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        block = into or empty_block(model.count, len(model.network), self.request.columns)
        for rows, verdict in self.final_verdicts(model, watch):
            block.fill(rows, to_block(verdict, self.request.measures).take(verdict.ends))
        return block

    def final_verdicts(self, model: Lowered, watch: Watch) -> Iterator[tuple[np.ndarray, Verdict]]:
        """Each with the rows that it `ends`. A later one replaces an earlier."""
        cohort, request, plan = cohort_of(model, self.request.span), self.request, self.plan
        settings = Settings(request.seeds, watch, request.measures, plan.envelope, 1, request.records_times)
        overflowed: list[int] = []

        def ending(scheme: str, members: np.ndarray) -> Iterator[tuple[np.ndarray, Verdict]]:
            for verdict in run(scheme, cohort.take(members), plan.goals[scheme], settings):
                if verdict.ends.any():
                    yield members[verdict.rows[verdict.ends]], verdict
                if scheme == CLOCK:
                    estimates = verdict.estimates
                    is_cut = (estimates.starts.start > LARGEST_CAPACITY) | (estimates.window.count("full") > 0)
                    is_cut &= estimates.cohort.values.capacity == np.inf
                    overflowed.extend(members[verdict.rows[verdict.ends & is_cut.any(axis=1)]])

        for scheme, members in by_scheme(cohort, plan.envelope, request.records_times):
            yield from ending(scheme, members)
        yield from ending(EVENTS, np.array(overflowed, dtype=np.int64))


def prepare(designs: Designs, request: Request, watch: Watch, needs_cost: bool = False) -> Simulator:
    goal = Goal(request.precision, request.precise_measures or DEFAULT_MEASURES)
    settings = Settings(request.seeds, watch, request.measures, span=request.span)
    plan = make_plan(designs, goal, settings, needs_cost, request.max_services)
    return Simulator(request._replace(has_intervals=True), plan)
