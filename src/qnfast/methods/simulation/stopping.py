"""Lengthens the replications until each design's intervals are narrow enough.

Each stretch ends at √2 times the last, on a ladder that all designs share, and so they share random numbers to the
end. Keeping four stretches drops the first quarter of the run as warm-up.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import UnstableError
from ...model.graph import Floats
from ...results.intervals import precision_scale
from ..protocol import MAX_SERVICES
from .cohort import Cohort
from .estimates import Estimates
from .stability import certain_overloads, instabilities, overloads
from .starts import Starts, first_start
from .tallies import BATCHES, Engine, Tally
from .window import STRETCHES, Window

DEFAULT_MEASURES = ("throughput", "work_in_process")
_GROWTH = math.sqrt(2)
_FIRST_EVENTS, _FIRST_EVENTS_PER_SERVER = 100, 10
_FIRST_LOOK = 7  # stretches; three are warm-up, in whose twelve batches the starts of a quick network meet


class Goal(NamedTuple):
    precision: float
    measures: tuple[str, ...] = DEFAULT_MEASURES
    max_services: float = MAX_SERVICES  # for each design
    least_length: float = 0.0  # in the engine's unit
    most_events: float = math.inf  # in that length, so that a design with far higher rates need not share it
    uses_controls: bool = True
    can_fill_any: bool = True  # False where each unit of a full start would take memory
    leeway: float = 1.0  # times the precision, for every measure but throughput
    most_skipped: int = 4  # stretches between looks
    keeps_replications: bool = False  # of a horizon, each by itself


class Verdict(NamedTuple):
    """On some designs that ran to the same length."""

    rows: np.ndarray
    estimates: Estimates
    ends: np.ndarray  # which of them go no further
    shortfalls: list[str]  # why each would have had to go on; empty if it need not
    errors: dict[int, UnstableError]  # by position
    may_be_unstable: np.ndarray
    services: Floats
    noise: Floats  # the widest interval from scatter alone, over the one allowed
    excess: Floats  # the same for the whole interval
    length: float
    replications: Any = None  # of a horizon


class _Attempt(NamedTuple):
    """Designs that are to run from their starts."""

    rows: np.ndarray
    start: Floats
    spent: Floats

    def take(self, rows: np.ndarray) -> "_Attempt":
        return _Attempt(*(array[rows] for array in self))


def verdicts(engine_for: Callable[[Cohort, Floats], Engine], cohort: Cohort, goal: Goal) -> Iterator[Verdict]:
    """At each look. `engine_for` takes designs and their full starts."""
    certain = certain_overloads(cohort)
    again = [_Attempt(np.arange(cohort.count), first_start(cohort), np.zeros(cohort.count))]
    while again:
        attempt, again = _Attempt(*map(np.concatenate, zip(*again))), []
        members = cohort.take(attempt.rows)
        yield from _run(engine_for(members, attempt.start), members, goal, attempt, certain, again)


def _run(
    engine: Engine, cohort: Cohort, goal: Goal, attempt: _Attempt, certain: Floats, again: list[_Attempt]
) -> Iterator[Verdict]:
    """A design whose start proves too low leaves for `again`."""
    starts = Starts(cohort, attempt.start, engine.loaded_at, engine.replications // 2)
    first, least = _first_and_least_rung(engine, cohort, goal)
    rung, services, next_look = first, np.zeros(cohort.count), np.full(cohort.count, least)
    tallies: list[Tally] = []
    while cohort.count:
        batch_ends = engine.unit * _GROWTH ** (rung + np.arange(1 - BATCHES, 1) / BATCHES)
        tallies = [*tallies[1 - STRETCHES :], engine.run(batch_ends)]
        starts.follow(tallies[-1])
        services, length = services + tallies[-1].work, starts.length
        spent, higher = attempt.spent + services, starts.raised(cohort)
        can_restart = spent + 4 * services < goal.max_services
        leaves = restarts = starts.is_too_low.any(axis=1) & can_restart
        is_last = (spent + 1.1 * (_GROWTH - 1) * services > goal.max_services) & (rung - first >= STRETCHES)
        due = ~restarts & (is_last | ((next_look <= rung) & (4 * starts.loaded_at <= length)))
        if (is_loading := ~restarts & ~due & (next_look <= rung)).any():
            # The empty half can show an overload while the other is still being filled.
            members, window = cohort.take(is_loading), Window([tally.take(is_loading) for tally in tallies], False)
            due[is_loading] = (overloads(members, window) & (members.values.capacity == np.inf)).any(axis=1)
        if due.any():
            members, looked = cohort.take(due), starts.take(due)
            window = Window([tally.take(due) for tally in tallies], goal.uses_controls)
            overloaded = overloads(members, window) if looked.is_partial.any() else np.zeros_like(looked.is_partial)
            errors = instabilities(members, window, overloaded, certain[attempt.rows[due]])
            capacity = members.values.capacity
            fills = overloaded & looked.is_partial & (capacity < np.inf) & can_restart[due, None] & goal.can_fill_any
            higher[due] = np.where(fills, capacity, looked.start)
            estimates = Estimates(members, window, looked)
            may_be_unstable = (looked.is_unproven & (capacity == np.inf)).any(axis=1)
            shortfalls, noise, excess = shortfalls_of(estimates, goal, may_be_unstable)
            ends = np.array([not shortfall for shortfall in shortfalls]) | is_last[due]
            ends[list(errors)] = True
            rows = attempt.rows[due]
            yield Verdict(rows, estimates, ends, shortfalls, errors, may_be_unstable, spent[due], noise, excess, length)
            # An interval narrows at best in proportion to the length, unless the starts have yet to meet.
            most = np.where(estimates.have_met & ~estimates.unseen.may_fill[:, 0], goal.most_skipped, 2)
            next_look[due] = rung + np.clip(2 * np.log2(np.maximum(excess, 1)), 1, most).astype(np.int64)
            restarts[due] = fills.any(axis=1) & ~ends
            leaves = restarts.copy()
            leaves[due] |= ends
        if restarts.any():
            again.append(_Attempt(attempt.rows, higher, spent).take(restarts))
        if leaves.any():
            stays = ~leaves
            attempt, cohort, starts = attempt.take(stays), cohort.take(stays), starts.take(stays)
            services, next_look, tallies = services[stays], next_look[stays], [tally.take(stays) for tally in tallies]
            engine.keep(stays)
        rung += 1


def _first_and_least_rung(engine: Engine, cohort: Cohort, goal: Goal) -> tuple[int, int]:
    servers = cohort.core.parameters.servers
    events = max(_FIRST_EVENTS, _FIRST_EVENTS_PER_SERVER * int(servers[servers < np.inf].sum()))
    events = max(4, min(events, int(goal.max_services // (engine.replications * 16))))
    length = engine.length_for(events)
    first = math.ceil(2 * math.log2(length / engine.unit))
    least = max(min(goal.least_length, length * goal.most_events / events), length)
    return first, max(round(2 * math.log2(least / engine.unit)), first + _FIRST_LOOK - 1)


def shortfalls_of(estimates: Estimates, goal: Goal, may_be_unstable: np.ndarray) -> tuple[list[str], Floats, Floats]:
    """Why each design must go on, and its noise and its widest interval over the one allowed."""
    designs = estimates.cohort.count
    shortfalls, noise, excess = [""] * designs, np.zeros(designs), np.zeros(designs)
    for name in goal.measures:
        scale = precision_scale(name, estimates.mean) * (1.0 if name == "throughput" else goal.leeway)
        widths = (np.nan_to_num(width, posinf=np.inf) for width in (estimates.noise(name), estimates.half_width(name)))
        with np.errstate(over="ignore"):
            scattered, whole = (
                np.nan_to_num(width / np.maximum(scale, 1e-300)).reshape(designs, -1).max(axis=1) for width in widths
            )
        noise, excess = np.maximum(noise, scattered), np.maximum(excess, whole)
        for row in np.flatnonzero(whole > goal.precision).tolist():
            share = f"{whole[row]:.2g} of it" if whole[row] < 1 else "wider than the figure itself"
            shortfalls[row] = shortfalls[row] or f"the half-width of {name.replace('_', ' ')} is {share}"
    is_unsettled = ~estimates.have_met | estimates.unseen.may_fill[:, 0]
    for row in range(designs):
        if may_be_unstable[row]:
            shortfalls[row] = "an unbounded queue was still drifting, so the network may be unstable"
        elif shortfalls[row] and is_unsettled[row]:
            shortfalls[row] += ", since the network was still drifting or had not forgotten how it started"
    return shortfalls, np.minimum(noise, 1e9) / goal.precision, np.minimum(excess, 1e9) / goal.precision
