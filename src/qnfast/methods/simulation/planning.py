"""What all the designs of one sweep share, so that no result depends on the blocks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.counts import COUNT_WIDTH
from ...model.designs import Designs
from .clock.engine import ClockEngine, Envelope, envelope_of, fits_clock, total_rate
from .clock.kernel import TICKS_PER_SAMPLE
from .cohort import Cohort
from .events.engine import EventEngine
from .lines.engine import LARGEST_CAPACITY, fits_lines
from .schemes import (
    ASSEMBLIES,
    BUDGETS,
    CLOCK,
    DRAW_COST,
    EVENTS,
    LINES,
    SCRAP,
    SERVICE_COST,
    TICK_COST,
    Settings,
    by_scheme,
    cohort_of,
    run,
)
from .stopping import Goal

_PILOT_DESIGNS = 8
_MOST_LINES_AT_ONCE = 256
_RING_ROWS_AT_ONCE = 2**19
_STATIONS_AT_ONCE = 2**13  # of all a block's designs, which bounds its tallies
_SCANNED_AT_ONCE = 2**16  # entries


class SweepPlan(NamedTuple):
    envelope: Envelope | None
    goals: dict[str, Goal]  # by scheme
    block_size: int
    cost: float  # of a typical design, in services by events
    services: dict[str, float]  # of a typical design, by the schemes that the pilots took


def make_plan(
    designs: Designs, goal: Goal, settings: Settings, needs_cost: bool, budget: int | None = None
) -> SweepPlan:
    """Pick the schemes, and let a few designs set one least length for all: common random numbers need it."""
    rows = np.unique(np.linspace(0, designs.count - 1, _PILOT_DESIGNS).astype(np.int64))
    pilots = cohort_of(designs.lowered(rows), settings.span)
    settings = settings._replace(envelope=useful_envelope(designs, pilots))
    goals = {scheme: goal._replace(max_services=budget or usual) for scheme, usual in BUDGETS.items()}
    costs, typical = {}, {}
    for scheme, members in by_scheme(pilots, settings.envelope):
        if scheme == EVENTS:
            members = members[:: max(1, len(members) // 3)][: 1 + designs.count // 8]
        length, services = 0.0, 0.0
        if designs.count > 1 or needs_cost:
            length, services = _foretold(scheme, pilots.take(members), goals[scheme], settings)
        most_events = 2 * services / EventEngine.replications if scheme == EVENTS else math.inf
        goals[scheme] = goals[scheme]._replace(least_length=length, most_events=most_events)
        costs[scheme], typical[scheme] = _cost(scheme, services, length, designs.count), services
    return SweepPlan(settings.envelope, goals, _block_size(pilots, set(costs)), max(costs.values()), typical)


def _foretold(scheme: str, pilots: Cohort, goal: Goal, settings: Settings) -> tuple[float, float]:
    """A typical design's length and services. A pilot only has to foretell them, so it runs a quarter as long."""
    rough = goal._replace(precision=min(2 * goal.precision, 0.5), max_services=goal.max_services / 16)
    found = []
    for verdict in run(scheme, pilots, rough, settings):
        growth = np.maximum(np.maximum(4 * verdict.noise**2, 2 * verdict.excess), 1)
        for position in np.flatnonzero(verdict.ends):
            if position not in verdict.errors and not verdict.shortfalls[position]:
                found.append((verdict.length * growth[position], verdict.services[position] * growth[position]))
    return sorted(found)[len(found) * 5 // 8] if found else (0.0, rough.max_services)


def useful_envelope(designs: Designs, pilots: Cohort) -> Envelope | None:
    """None if so few of the ticks would do anything that events are quicker."""

    def candidates() -> Iterator[Cohort]:
        stride = max(1, _SCANNED_AT_ONCE // len(designs.network))
        for start in range(0, designs.count, stride):
            cohort = cohort_of(designs.lowered(slice(start, start + stride)))
            yield cohort.take(fits_clock(cohort) & ~fits_lines(cohort))

    members = np.flatnonzero(fits_clock(pilots) & ~fits_lines(pilots))
    if not len(members) or (envelope := envelope_of(candidates())) is None:
        return None
    model = pilots.ordered(members[len(members) // 2])
    most = model.servers * model.service_rate
    flow = model.flows(np.minimum(model.arrival_rate, most))
    useful = flow.sum() / max((flow / most).max(), 1) / total_rate(pilots, envelope)
    return envelope if useful * min(designs.count, COUNT_WIDTH) > 2 * TICK_COST else None


def _cost(scheme: str, services: float, length: float, designs: int) -> float:
    if scheme in (LINES, SCRAP, ASSEMBLIES):
        return services * (SERVICE_COST[scheme] + DRAW_COST / min(designs, _MOST_LINES_AT_ONCE))
    if scheme == CLOCK and length:
        return length * TICKS_PER_SAMPLE * ClockEngine.replications * TICK_COST / min(designs, COUNT_WIDTH)
    return services


def _block_size(pilots: Cohort, schemes: set[str]) -> int:
    most = max(_STATIONS_AT_ONCE // pilots.values.capacity.shape[1], 1)
    if schemes & {LINES, SCRAP, ASSEMBLIES}:
        rows = (8 if ASSEMBLIES in schemes else 2) * np.minimum(
            np.where(pilots.saturated, 1, pilots.values.capacity), LARGEST_CAPACITY
        ).sum(axis=1)
        return int(np.clip(_RING_ROWS_AT_ONCE // rows.max(), 1, min(_MOST_LINES_AT_ONCE, most)))
    return int(np.clip(most, COUNT_WIDTH, 2 * COUNT_WIDTH)) if CLOCK in schemes else 1
