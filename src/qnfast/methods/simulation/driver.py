"""Picks an engine for one design or for a sweep, and turns its verdicts into results."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import Status, warn
from ...kernels.counts import COUNT_WIDTH
from ...model.arguments import check_threads
from ...model.designs import Designs
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...results.measures import MEASURES, Block, empty_block
from ...results.solution import Solution
from ..registry import Request
from ..watch import Watch
from .clock_engine import ClockEngine, Envelope, envelope_of, fits_clock, total_rate
from .estimates import Estimates, to_solution
from .event_engine import EventEngine
from .line_engine import LARGEST_CAPACITY, LineEngine, fits_lines
from .stopping import DEFAULT_MEASURES, DRIFTING, MAX_SERVICES, Goal, Verdict, verdicts
from .tallies import Batch, Engine

EVENTS, LINES, CLOCK = SCHEMES = ("events", "lines", "clock")
# Roughly, in the time of one service by events: a service in lanes, a time drawn for them, and a tick of the clock.
_LINE_SERVICE_COST, _DRAW_COST, _TICK_COST = 0.01, 0.2, 0.7
_PILOT_DESIGNS = 8
_MOST_LINES_AT_ONCE = 256
_RING_ROWS_AT_ONCE = 2**19
_SCANNED_AT_ONCE = 2**16  # entries


class Plan(NamedTuple):
    """What all the designs of one sweep share, so that no result depends on the blocks."""

    envelope: Envelope | None  # None where the clock is not used
    goals: dict[str, Goal]  # by scheme
    block_size: int
    cost: float  # of a typical design, in services by events


def solve_one(
    network: Network,
    tol: float,
    max_iter: int | None,
    seed: np.random.SeedSequence,
    precision: float,
    watch: Watch | None = None,
    max_services: int = MAX_SERVICES,
    threads: int | None = None,
    distributions: bool = False,
    worth: float = math.inf,
    shared_warm_ups: dict[type, float] | None = None,
) -> Solution | None:
    """None as soon as it is plain that the run would cost more than `worth`, in services by events.

    Calls with the same `shared_warm_ups` run as long as the first did, so that they share random numbers to the end.
    """
    batch, watch = Batch(core_of(network), core_of(network).parameters), watch or Watch()
    engine: Engine
    if not distributions and fits_lines(batch, with_histograms=True)[0]:
        engine, cost = LineEngine(batch, seed, watch, MEASURES, with_histograms=True), _DRAW_COST
    else:
        engine, cost = EventEngine(batch, seed, watch, check_threads(threads), distributions), 1.0
    warm_ups = {} if shared_warm_ups is None else shared_warm_ups
    warm_up = warm_ups.get(type(engine))
    goal = Goal(2 * precision if warm_up else precision, max_services=max_services, warm_up=warm_up)
    for verdict, ends in verdicts(engine, batch, goal):
        if (
            not ends[0]
            and cost * (max(verdict.needed_services[0], 1.4 * verdict.services[0]) - verdict.services[0] / 2) > worth
        ):
            return None
    if verdict.errors:
        raise verdict.errors[0]
    warm_ups.setdefault(type(engine), verdict.warm_up)
    solution = to_solution(network, batch, verdict.tally)
    solution.services, solution.precision_met = int(verdict.services[0]), not verdict.shortfalls[0]
    if not solution.precision_met:
        budget = f"The budget of max_services={max_services:,}"
        note = f"{budget} ended before precision {precision:g}: {verdict.shortfalls[0]}."
        solution.remarks = (note,)
        warn(note, RuntimeWarning)
    elif shared_warm_ups is not None:
        solution.precision_met = None  # its length was not set by its own precision
    return solution


def prepare(designs: Designs, request: Request, watch: Watch) -> Request:
    """Pick the schemes, and let a few designs set one least length for all: common random numbers need it."""
    core = core_of(designs.network)
    rows = np.unique(np.linspace(0, designs.count - 1, _PILOT_DESIGNS).astype(np.int64))
    pilots = Batch.of(core, designs.parameters(rows))
    plan = Plan(_useful_envelope(designs, pilots), {}, 1, 0.0)
    goal, costs = _goal(request), []
    # A pilot only has to foretell the length, so it runs a quarter as long.
    rough = goal._replace(precision=min(2 * goal.precision, 0.5), max_services=goal.max_services / 16)
    for scheme, members in _by_scheme(pilots, plan):
        batch = pilots.take(
            members if scheme != EVENTS else members[:: max(1, len(members) // 3)][: 1 + designs.count // 8]
        )
        warm_ups = [
            (verdict.warm_up * growth, verdict.services[position] * growth)
            for verdict, ends in _run(scheme, batch, request, plan, rough, watch)
            for position in np.flatnonzero(ends)
            if position not in verdict.errors and not verdict.shortfalls[position]
            if (growth := max(4 * verdict.needed_services[position] / verdict.services[position], 1.0))
        ]
        warm_up, services = sorted(warm_ups)[len(warm_ups) * 5 // 8] if warm_ups else (0.0, goal.max_services / 16)
        most_events = 2 * services / EventEngine.replications if scheme == EVENTS else math.inf
        plan.goals[scheme] = goal._replace(warm_up=warm_up, most_warm_up_events=most_events)
        costs.append(_cost(scheme, services, warm_up, designs.count))
    plan = plan._replace(block_size=_block_size(pilots, plan), cost=max(costs))
    return request._replace(options=request.options | {"plan": plan})


def block_size(designs: Designs, request: Request) -> int:
    return request.options["plan"].block_size


def solve_block(network: Network, parameters: Parameters, request: Request, watch: Watch) -> Block:
    batch, plan = Batch.of(core_of(network), parameters), request.options["plan"]
    block = empty_block(batch.size, len(network), request.columns)

    def run(scheme: str, members: np.ndarray) -> None:
        goal = plan.goals.get(scheme, _goal(request))
        for verdict, ends in _run(scheme, batch.take(members), request, plan, goal, watch):
            if ends.any():
                block.fill(members[verdict.rows[ends]], _results(verdict, request).take(ends))
            if scheme == CLOCK:
                at_the_cut = verdict.tally.areas["full"].any(axis=1) & (verdict.batch.parameters.capacity == np.inf)
                overflowed.extend(members[verdict.rows[ends & at_the_cut.any(axis=1)]])

    overflowed: list[int] = []
    for scheme, members in _by_scheme(batch, plan):
        run(scheme, members)
    run(EVENTS, np.array(overflowed, dtype=np.int64))
    return block


def _goal(request: Request) -> Goal:
    return Goal(request.options["precision"], request.precise_measures or DEFAULT_MEASURES)


def _by_scheme(batch: Batch, plan: Plan) -> Iterator[tuple[str, np.ndarray]]:
    in_line = fits_lines(batch)
    on_clock = fits_clock(batch) & ~in_line & (plan.envelope is not None)
    for scheme, members in ((LINES, in_line), (CLOCK, on_clock), (EVENTS, ~in_line & ~on_clock)):
        if members.any():
            yield scheme, np.flatnonzero(members)


def _run(
    scheme: str, batch: Batch, request: Request, plan: Plan, goal: Goal, watch: Watch
) -> Iterator[tuple[Verdict, np.ndarray]]:
    seed = request.options["seed"]
    if scheme == LINES:
        yield from verdicts(LineEngine(batch, seed, watch, (*request.measures, *goal.measures)), batch, goal)
    elif scheme == CLOCK and plan.envelope:
        yield from verdicts(ClockEngine(batch, seed, watch, plan.envelope), batch, goal)
    else:
        for row in np.arange(batch.size)[:, None]:
            for verdict, ends in verdicts(EventEngine(batch.take(row), seed, watch), batch.take(row), goal):
                yield verdict._replace(rows=row), ends


def _results(verdict: Verdict, request: Request) -> Block:
    estimates, (designs, replications) = Estimates(verdict.batch, verdict.tally), verdict.tally.duration.shape
    status = np.array(
        [Status.NOT_CONVERGED if each.endswith(DRIFTING) else Status.OK for each in verdict.shortfalls], np.int8
    )
    status[list(verdict.errors)] = Status.UNSTABLE
    values = {name: estimates.mean(name) for name in request.measures}
    values |= {f"{name}_half_width": estimates.half_width(name) for name in request.measures}
    for each in values.values():
        each[status != Status.OK] = np.nan
    values["precision_met"] = np.array([not each for each in verdict.shortfalls]) & (status == Status.OK)
    return Block(status, np.full(designs, replications, np.int32), values)


def _useful_envelope(designs: Designs, pilots: Batch) -> Envelope | None:
    """None if so few of the ticks would do anything that events are quicker."""

    def candidates() -> Iterator[Batch]:
        stride = max(1, _SCANNED_AT_ONCE // len(designs.network))
        for start in range(0, designs.count, stride):
            batch = Batch.of(pilots.core, designs.parameters(slice(start, min(start + stride, designs.count))))
            yield batch.take(fits_clock(batch) & ~fits_lines(batch))

    members = np.flatnonzero(fits_clock(pilots) & ~fits_lines(pilots))
    if not len(members) or (envelope := envelope_of(candidates())) is None:
        return None
    model = pilots.ordered(members[len(members) // 2])
    most = model.servers * model.service_rate
    flow = model.flows(np.minimum(model.arrival_rate, most))
    useful = flow.sum() / max((flow / most).max(), 1) / total_rate(pilots, envelope)
    return envelope if useful * min(designs.count, COUNT_WIDTH) > 2 * _TICK_COST else None


def _cost(scheme: str, services: float, warm_up: float, designs: int) -> float:
    if scheme == LINES:
        return services * (_LINE_SERVICE_COST + _DRAW_COST / min(designs, _MOST_LINES_AT_ONCE))
    if scheme == CLOCK and warm_up:
        return 4 * warm_up * ClockEngine.replications * _TICK_COST / min(designs, COUNT_WIDTH)
    return services


def _block_size(pilots: Batch, plan: Plan) -> int:
    if LINES in plan.goals:
        capacity = pilots.parameters.capacity
        rows = 2 * (capacity.shape[1] + 1) * min(np.where(pilots.saturated, 1, capacity).max(), LARGEST_CAPACITY)
        return int(np.clip(_RING_ROWS_AT_ONCE // rows, 1, _MOST_LINES_AT_ONCE))
    return 2 * COUNT_WIDTH if CLOCK in plan.goals else 1
