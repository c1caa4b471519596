"""With a horizon, one `Run` goes through many replications without returning to Python."""

import numpy as np

from ....kernels.jit import hook, inlined, stays_apart, step
from ....kernels.streams import skipped
from ....model.graph import Floats
from .calendar import empty
from .state import BATCH, CUT_SHORT, FRESH_COUNTERS, LIMITED, NOWHERE, REPLICATION, WANTED, WINDOW, Run, has_population


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@hook("steps")
@inlined
def _empty_steps(run: Run) -> None:
    for unit in range(len(run.units)):
        run.units[unit].state, run.units[unit].is_paused = NOWHERE, 0
    for station in range(run.steps.tails.shape[0]):
        for rank in range(run.steps.tails.shape[1]):
            run.steps.tails[station, rank] = 0
    for repairer in range(len(run.steps.repairers)):
        run.steps.repairers[repairer] = 0.0


@hook("calendars")
@step
def skip_if_drained(run: Run, ends: Floats) -> None:
    """The batches after the horizon only let the waits that began before it end."""
    stays_apart()
    units, window = run.units, run.counters[WINDOW]
    if window < 0 or run.counters[BATCH] <= window or len(ends) == window + 1:
        return
    free, is_drained = units[0].next, True
    while free:
        units[free].entered, free = np.inf, units[free].next
    goes_round = has_population(run) and run.stations[run.counters[LIMITED]].is_closed != 0
    for unit in range(1, len(units)):
        is_drained &= max(units[unit].entered, units[unit].passed if goes_round else 0.0) >= ends[window]
    run.counters[CUT_SHORT] += run.counters[BATCH] == len(ends) and not is_drained
    run.counters[BATCH] = len(ends) if is_drained else run.counters[BATCH]


@hook("calendars")
@step
def starts_afresh(run: Run, tallied: Floats) -> bool:
    """After the last batch: it keeps the replication's figures, and returns whether another is wanted."""
    stays_apart()
    own, counters = run.calendars, run.counters
    if counters[WINDOW] < 0:
        return False
    for index in range(tallied.shape[1]):
        for field in range(tallied.shape[2]):
            own.areas[counters[REPLICATION], index, field] = tallied[counters[WINDOW], index, field]
            tallied[counters[WINDOW], index, field] = 0.0
    for row in range(own.spans.shape[1]):
        for column in range(own.spans.shape[2]):
            own.sums[counters[REPLICATION], row, column], own.spans[0, row, column] = own.spans[0, row, column], 0.0
    _copy(own.fresh, own.state)
    for counter in range(FRESH_COUNTERS):
        counters[counter] = own.fresh_counters[counter]
    for row in range(run.streams.shape[0]):
        for purpose in range(run.streams.shape[1]):
            run.streams[row, purpose] = own.streams[row, purpose] = skipped(own.streams[row, purpose], 1)
    for unit in range(len(run.units)):
        run.units[unit].next = unit + 1 if unit + 1 < len(run.units) else 0
    _empty_steps(run)
    empty(run.events)
    counters[REPLICATION] += 1
    return counters[REPLICATION] < counters[WANTED]
