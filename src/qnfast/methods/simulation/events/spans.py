"""Waits, stays and other spans of time, as they end. With a horizon or steps they are summed, since Little's law holds
only in the long run."""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from .state import BATCH, PERIOD, ROUNDING, WINDOW, Run
from .units import Record, note_time

# The columns of a span's sums.
COUNT, SUM, BEYOND = range(3)


@inlined
def _add(run: Run, part: int, row: int, time: float) -> None:
    sums = run.calendars.spans
    sums[np.uint64(part), np.uint64(row), COUNT] += 1.0
    sums[np.uint64(part), np.uint64(row), SUM] += time
    sums[np.uint64(part), np.uint64(row), BEYOND] += time > run.calendars.limits[np.uint64(row)]


@step
def _add_by_step(run: Run, row: int, time: float) -> None:
    """To the one in which it began."""
    stays_apart()
    edges, now = run.calendars.edges, run.events[0].time
    began, period = max(now - time, 0.0) + 4.0 * ROUNDING * now, run.calendars.marks[PERIOD]
    began -= period * np.floor(began / period) if period < np.inf else 0.0
    if edges[0] <= began < edges[-1]:
        part = min(int((began - edges[0]) / (edges[-1] - edges[0]) * (len(edges) - 1)), len(edges) - 2)
        while not edges[part] <= began < edges[part + 1]:
            part += 1 if edges[part] <= began else -1
        _add(run, 1 + part, row, time)


@hook("calendars", otherwise=True)
@inlined
def is_counted(run: Run) -> bool:
    """With a horizon, only one batch is."""
    return run.counters[WINDOW] < 0 or run.counters[WINDOW] == run.counters[BATCH]


@hook("calendars")
@inlined
def sum_span(run: Run, row: int, time: float) -> None:
    if run.counters[WINDOW] == run.counters[BATCH]:
        _add(run, int64(0), row, time)
    if len(run.calendars.edges):
        _add_by_step(run, row, time)


@inlined
def note_span(run: Run, record: Record | None, row: int, time: float) -> None:
    """In the rows of a `Record`."""
    if is_counted(run):
        note_time(record, row, time)
    sum_span(run, row, time)


@hook("calendars")
@inlined
def note_clearance(run: Run, index: int, unit: int, now: float) -> None:
    """Its rows come last."""
    row = len(run.calendars.limits) - len(run.stations) + index
    sum_span(run, row, now - run.units[np.uint64(unit)].started)
