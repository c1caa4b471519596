"""Which engine takes a design, and what that costs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.span import LONG_RUN, Span, with_initial_reached
from ..protocol import MAX_SERVICES, RecordedTimes
from ..watch import Watch
from . import replicating
from .clock.engine import ClockEngine, Envelope, fits_clock
from .cohort import Cohort
from .events.engine import EventEngine
from .events.step_engine import StepEngine
from .horizons.engine import HorizonEngine, fits_horizon
from .lines.assembly_engine import AssemblyEngine, fits_assemblies
from .lines.engine import LineEngine, fits_lines
from .step_cohort import StepCohort
from .stopping import Goal, Verdict, verdicts
from .tallies import Engine

EVENTS, LINES, SCRAP, ASSEMBLIES, CLOCK = "events", "lines", "lines with scrap", "assemblies", "clock"
# Roughly, in the time of one service by events: a service in lanes, a time drawn for them, and a tick of the clock.
SERVICE_COST, DRAW_COST, TICK_COST = {EVENTS: 1.0, LINES: 0.01, SCRAP: 0.03, ASSEMBLIES: 0.02}, 0.03, 0.7
# Where the user sets no budget, the quicker engines get more.
BUDGETS = {EVENTS: MAX_SERVICES, CLOCK: MAX_SERVICES, LINES: 10 * MAX_SERVICES, SCRAP: 5 * MAX_SERVICES}
BUDGETS[ASSEMBLIES] = BUDGETS[SCRAP]


class Settings(NamedTuple):
    """What an engine needs beside its designs."""

    seed: np.random.SeedSequence
    watch: Watch
    measures: tuple[str, ...]
    envelope: Envelope | None = None  # None where the clock is not used
    threads: int = 1
    records_times: RecordedTimes = False
    span: Span = LONG_RUN


def cohort_of(model: Lowered, span: Span = LONG_RUN) -> Cohort:
    return (StepCohort if model.has_steps else Cohort).of(with_initial_reached(model, span), span)


def by_scheme(
    cohort: Cohort, envelope: Envelope | None, records_times: RecordedTimes = False
) -> Iterator[tuple[str, np.ndarray]]:
    in_line = fits_lines(cohort) & (not records_times)
    on_clock = fits_clock(cohort) & ~in_line & envelope.covers(cohort) if envelope else np.zeros_like(in_line)
    joined, limits = fits_assemblies(cohort, cohort.initial) & (not records_times), cohort.values.population < np.inf
    entries = np.where(limits.any(axis=1), limits.argmax(axis=1), -1)
    for scheme, members in (
        (LINES, in_line & ~cohort.splits),
        (SCRAP, in_line & cohort.splits),
        (CLOCK, on_clock),
        *((ASSEMBLIES, joined & (entries == entry)) for entry in np.unique(entries[joined])),
        (EVENTS, ~in_line & ~on_clock & ~joined),  # it takes all that the method lists
    ):
        if members.any():
            yield scheme, np.flatnonzero(members)


def run(scheme: str, cohort: Cohort, goal: Goal, settings: Settings) -> Iterator[Verdict]:
    seed, watch, measures, envelope, threads, records_times, _ = settings
    has_steps = isinstance(cohort, StepCohort)

    def engine_for(members: Cohort, start: Floats) -> Engine:
        if scheme == EVENTS:
            return (StepEngine if has_steps else EventEngine)(members, start, seed, watch, threads, records_times)
        if scheme == CLOCK and envelope:
            return ClockEngine(members, start, seed, watch, envelope)
        return (AssemblyEngine if scheme == ASSEMBLIES else LineEngine)(
            members, start, seed, watch, (*measures, *goal.measures)
        )

    if scheme != EVENTS:
        yield from verdicts(engine_for, cohort, goal._replace(can_fill_any=False))
        return
    for row in np.arange(cohort.count)[:, None]:
        design = cohort.take(row)
        follows_units = records_times or has_steps or design.has_pieces[0] or (design.values.servers == np.inf).any()
        if cohort.span.has_horizon:
            in_lanes = not records_times and fits_horizon(design)
            engine: Any = (
                HorizonEngine(design, seed, watch, threads) if in_lanes else engine_for(design, 0 * design.net_rate)
            )
            looks = replicating.verdicts(engine, design, goal, seed)
        else:
            looks = verdicts(engine_for, design, goal._replace(can_fill_any=not (follows_units or cohort.span.step)))
        for verdict in looks:
            yield verdict._replace(rows=row)
