"""Poisson arrivals at a rate that changes: a stream of rate 1 runs on its `phase`, the arrivals expected so far.

With calendars or a horizon every Poisson stream has such slots, and its losses are counted and not expected. The last
slot only ends the period. The phase is that of `next_due`, the arrival after the one that is awaited.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from ....kernels.lanes import either
from ....kernels.streams import exponential, poisson
from ..times import ARRIVALS
from .state import GUIDES_A_SLOT, LOST_GAPS, Run

_WORTH_A_STRIDE = 32.0  # lost arrivals


@step
def _find_slot(stations: np.ndarray, slots: np.ndarray, index: int, value: float, is_phase: bool) -> None:
    """Move to the one that holds this phase or time. Of slots without arrivals, a phase is in none."""
    stays_apart()
    row = stations[np.uint64(index)]
    end, slot, count = slots[np.uint64(row.last_slot)], row.first_slot, row.last_slot - row.first_slot
    periods = np.floor(value / (end.phase if is_phase else end.start)) if end.start < np.inf else 0.0
    phase, start = (periods * end.phase, periods * end.start) if periods else (0.0, 0.0)
    while count > 1:
        half = count >> 1
        middle = slots[np.uint64(slot + half)]
        is_past = phase + middle.phase <= value if is_phase else start + middle.start <= value
        slot, count = either(is_past, slot + half, slot), count - half
    row.slot, row.period_phase, row.period_start = slot, phase, start


@hook("calendars")
@inlined
def follows_calendar(run: Run, index: int) -> bool:
    return run.stations[np.uint64(index)].arrival_law < 0


@hook("calendars", otherwise=0.0)
@inlined
def next_due(run: Run, index: int) -> float:
    return run.stations[np.uint64(index)].next_due


@hook("calendars")
@inlined
def look_ahead(run: Run, index: int) -> None:
    """To the end of the gap that was just drawn, so that no event waits for the search."""
    row = run.stations[np.uint64(index)]
    row.phase += row.next_gap
    slots = run.calendars.slots
    if row.last_slot - row.first_slot == 1:  # only for speed: a steady rate needs no search
        row.next_due = row.phase * slots[np.uint64(row.first_slot)].value
        return
    within = max(row.phase - row.period_phase, 0.0)
    part = int64(min(within * row.guides_a_phase, GUIDES_A_SLOT * (row.last_slot - row.first_slot)))
    slot = run.calendars.guides[np.uint64(GUIDES_A_SLOT * row.first_slot + part)]
    row.slot = min(slot + (slots[np.uint64(slot + 1)].phase <= within), row.last_slot - 1)
    while row.period_phase + slots[np.uint64(row.slot + 1)].phase <= row.phase:
        _find_slot(run.stations, slots, index, row.phase, True)
        if row.period_phase + slots[np.uint64(row.slot + 1)].phase <= row.phase:  # by rounding, at a period's very end
            row.phase = np.nextafter(row.phase, np.inf)
    own = slots[np.uint64(row.slot)]
    row.next_due = row.period_start + own.start + max(row.phase - row.period_phase - own.phase, 1e-300) * own.value


@hook("calendars")
@step
def count_turned_away(run: Run, index: int, now: float) -> None:
    """One by one, so that other designs see the same arrivals; but a flood in one stride."""
    row, counted = run.stations[np.uint64(index)], 0.0
    while row.arrival_due < now:
        counted += 1.0
        row.arrival_due, row.gap_luck = row.next_due, row.gap_luck + (row.next_gap - 1.0)
        is_flood = counted > _WORTH_A_STRIDE and row.arrival_due < now
        if is_flood:
            _find_slot(run.stations, run.calendars.slots, index, now, False)
            own = run.calendars.slots[np.uint64(row.slot)]
            phase = max(row.period_phase + own.phase + (now - row.period_start - own.start) / own.value, row.phase)
            row.lost += poisson(run.streams, index, int64(ARRIVALS), phase - row.phase)
            row.phase = phase
        row.next_gap = exponential(run.streams, index, ARRIVALS)
        look_ahead(run, index)
        row.next_due = max(row.next_due, now) if is_flood else row.next_due
    row.lost, row.gaps, row.lost_gaps = row.lost + counted, row.gaps + counted, row.lost_gaps + counted
    run.counters[LOST_GAPS] += int64(counted)
