"""Simulates one design, or a block of a sweep."""

import math
from collections.abc import Iterator

import numpy as np

from ...errors import warn
from ...model.arguments import check_threads
from ...model.designs import Designs
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...results.measures import MEASURES, Block, empty_block
from ...results.solution import Solution
from ..registry import Request
from ..watch import Watch
from .clock.engine import LARGEST_CAPACITY
from .cohort import Cohort
from .planning import make_plan
from .reporting import to_block, to_solution
from .schemes import BUDGETS, CLOCK, DRAW_COST, EVENTS, SERVICE_COST, Settings, by_scheme, run
from .stopping import DEFAULT_MEASURES, Goal, Verdict

_MOST_FORETOLD = 16


def solve_one(
    network: Network,
    tol: float,
    max_iter: int | None,
    seed: np.random.SeedSequence,
    precision: float,
    watch: Watch | None = None,
    max_services: int | None = None,
    threads: int | None = None,
    distributions: bool = False,
    worth: float = math.inf,
    effort: float = 1.0,
) -> Solution | None:
    """None as soon as it is plain that the run would cost more than `worth`, in services by events.

    `effort` is the share of its engine's usual budget that it may spend.
    """
    cohort = Cohort.of(core_of(network), core_of(network).parameters)
    scheme = next(by_scheme(cohort, None, distributions))[0]
    settings = Settings(seed, watch or Watch(), MEASURES, None, check_threads(threads), distributions)
    budget = max_services or int(effort * BUDGETS[scheme])
    # Controls would shorten the run, and do nothing for the distributions.
    goal = Goal(precision, max_services=budget, uses_controls=not distributions)
    cost = SERVICE_COST[scheme] + DRAW_COST * (scheme != EVENTS)
    for verdict in run(scheme, cohort, goal, settings):
        # Until the starts have met, their gap passes for noise.
        growth = np.clip(verdict.noise[0] ** 2, 1.4, math.inf if verdict.estimates.have_met[0] else _MOST_FORETOLD)
        if not verdict.ends[0] and cost * verdict.services[0] * (growth - 0.5) > worth:
            return None
    if verdict.errors:
        raise verdict.errors[0]
    solution = to_solution(network, verdict, seed)
    if not solution.precision_met:
        note = f"The budget of max_services={budget:,} ended before precision {precision:g}: {verdict.shortfalls[0]}."
        solution.remarks = (note,)
        warn(note, RuntimeWarning)
    return solution


def prepare(designs: Designs, request: Request, watch: Watch, needs_cost: bool = False) -> Request:
    goal = Goal(request.options["precision"], request.precise_measures or DEFAULT_MEASURES)
    plan = make_plan(designs, goal, Settings(request.options["seed"], watch, request.measures), needs_cost)
    return request._replace(options=request.options | {"plan": plan})


def block_size(designs: Designs, request: Request) -> int:
    return request.options["plan"].block_size


def solve_block(
    network: Network, parameters: Parameters, request: Request, watch: Watch, into: Block | None = None
) -> Block:
    block = into or empty_block(parameters.designs, len(network), request.columns)
    for rows, verdict in final_verdicts(network, parameters, request, watch):
        block.fill(rows, to_block(verdict, request.measures).take(verdict.ends))
    return block


def final_verdicts(
    network: Network, parameters: Parameters, request: Request, watch: Watch, records_times: bool = False
) -> Iterator[tuple[np.ndarray, Verdict]]:
    """Each with the rows that it `ends`. A later one replaces an earlier."""
    cohort, plan = Cohort.of(core_of(network), parameters), request.options["plan"]
    settings = Settings(request.options["seed"], watch, request.measures, plan.envelope, 1, records_times)
    overflowed: list[int] = []

    def solve(scheme: str, members: np.ndarray) -> Iterator[tuple[np.ndarray, Verdict]]:
        for verdict in run(scheme, cohort.take(members), plan.goals[scheme], settings):
            if verdict.ends.any():
                yield members[verdict.rows[verdict.ends]], verdict
            if scheme == CLOCK:
                estimates = verdict.estimates
                is_cut = (estimates.starts.start > LARGEST_CAPACITY) | (estimates.window.count("full") > 0)
                is_cut &= estimates.cohort.parameters.capacity == np.inf
                overflowed.extend(members[verdict.rows[verdict.ends & is_cut.any(axis=1)]])

    for scheme, members in by_scheme(cohort, plan.envelope, records_times):
        yield from solve(scheme, members)
    yield from solve(EVENTS, np.array(overflowed, dtype=np.int64))
