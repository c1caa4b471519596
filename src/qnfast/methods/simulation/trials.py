"""Runs whose length a search decides: of many designs on shared random numbers, and of one until it has seen enough.

Effort is counted in services by events.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.designs import Designs
from ...model.graph import Floats
from ...model.lowering import Lowered, lower
from ...model.network import Network
from ...model.span import Span
from ...results.measures import MEASURES, NETWORK_MEASURES, Block, empty_block
from ...results.solution import Solution
from ..protocol import Request
from ..watch import Watch
from .cohort import Cohort
from .driver import Simulator
from .lines.draws import draw_cost
from .planning import SweepPlan, useful_envelope
from .reporting import distributions_of, to_block, to_solution
from .schemes import BUDGETS, CLOCK, EVENTS, LINES, SERVICE_COST, TICK_COST, Settings, by_scheme, cohort_of, run
from .step_cohort import StepCohort
from .stopping import DEFAULT_MEASURES, Goal

FOLDS = 8
_STEP_COST = 2  # of a service, over one in a plain network
_NEVER_MET, _NEVER_DUE = 1e-12, 1e200


class Batch(NamedTuple):
    """What the designs of one batch share. Any part of it can be run apart."""

    simulator: Simulator
    single_effort: float = 0.0  # of a run as long as these, for one design alone
    tails: Sequence[tuple[Any, float]] = ()  # a row of `Solution.times`, and the time whose `sf` is wanted

    def run(self, model: Lowered, watch: Watch) -> Block:
        """Each measure, and "tails", has its `_half_width` and its `_folds`: independent estimates on a last axis."""
        measures, count = self.simulator.request.measures, model.count
        block = empty_block(count, len(model.network), self.simulator.request.columns)
        extra = {f"{name}_folds": np.empty((*block.values[name].shape, FOLDS)) for name in measures}
        tails: Floats = np.zeros((count, len(self.tails), 2 + FOLDS))
        extra["is_settled"] = np.empty(count, bool)
        for rows, verdict in self.simulator.final_verdicts(model, watch):
            block.fill(rows, to_block(verdict, measures).take(verdict.ends))
            extra["is_settled"][rows] = verdict.estimates.have_met[verdict.ends] | block.values["precision_met"][rows]
            for name in measures:
                folds = verdict.estimates.folds(name, FOLDS)[verdict.ends]
                extra[f"{name}_folds"][rows] = folds[:, 0] if name in NETWORK_MEASURES else folds
            times = distributions_of(verdict.estimates) if self.tails else {}
            for column, (row, time) in enumerate(self.tails):
                tails[rows, column] = times[row].sf(time), times[row].half_width(time), *times[row].folds(time, FOLDS)
        extra |= {"tails": tails[..., 0], "tails_half_width": tails[..., 1], "tails_folds": tails[..., 2:]}
        return block._replace(values=block.values | extra)


def plan_batch(
    designs: Designs,
    measures: tuple[str, ...],
    tails: Sequence[tuple[Any, float]],
    effort: float,
    seed: Any,
    span: Span,
) -> Batch:
    cohort = cohort_of(designs.lowered(), span)
    envelope = None if tails else useful_envelope(designs, cohort)
    goals, single_effort = {}, 0.0
    for scheme in BUDGETS:
        # A pass of the clock serves every design, and about half of its ticks are services.
        cost = 2 * TICK_COST / designs.count if scheme == CLOCK else _service_cost(scheme, cohort)
        services = effort / designs.count / cost
        goals[scheme] = Goal(_NEVER_MET, measures, services, _NEVER_DUE, uses_controls=not tails)
    for scheme, _ in by_scheme(cohort, envelope, bool(tails)):
        alone = _service_cost(EVENTS if scheme == CLOCK else scheme, cohort.take(np.zeros(1, np.int64)))
        single_effort = max(single_effort, goals[scheme].max_services * alone)
    request = Request(
        "simulation",
        measures,
        seed=seed,
        has_intervals=True,
        records_times=frozenset(row for row, _ in tails),
        span=span,
    )
    plan = SweepPlan(envelope, goals, designs.count, effort / designs.count, {})
    return Batch(Simulator(request, plan), single_effort, tails)


def looks(network: Network, settings: Settings, precision: float) -> Iterator[tuple[Solution | None, float]]:
    """One run, each time that it has doubled, with its effort so far. None while it may have no steady state."""
    cohort = cohort_of(lower(network), settings.span)
    scheme = next(by_scheme(cohort, None, settings.records_times))[0]
    goal = Goal(_NEVER_MET, max_services=1e15, uses_controls=not settings.records_times, most_skipped=2)
    for verdict in run(scheme, cohort, goal, settings._replace(measures=MEASURES)):
        if verdict.errors:
            raise verdict.errors[0]
        solution = None if verdict.may_be_unstable[0] else to_solution(network, verdict, settings.seed)
        if solution and (widths := solution.half_width):
            solution.precision_met = all(
                widths[name] <= precision * getattr(solution, name) for name in DEFAULT_MEASURES
            )
        yield solution, float(verdict.services[0]) * _service_cost(scheme, cohort)


def _service_cost(scheme: str, cohort: Cohort) -> float:
    """In lanes, each service passes over all its station's servers, and the designs share the cost of its draw."""
    if scheme == EVENTS:
        return SERVICE_COST[scheme] * (_STEP_COST if isinstance(cohort, StepCohort) else 1)
    draws = [draw_cost(cohort.service_law(0, station)) for station in range(cohort.values.servers.shape[1])]
    servers = np.minimum(cohort.values.servers, 200).mean()
    return SERVICE_COST[scheme] + SERVICE_COST[LINES] * (servers - 1) + float(np.mean(draws)) / cohort.count
