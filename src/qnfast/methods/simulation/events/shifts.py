"""What the clock does by itself: servers change, and the steps of `over_time` end.

These are no future events, so that they cost those nothing. Servers change before any event of the same instant, and
a step ends after.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, step
from ....model.graph import Floats
from .accounts import account, account_on_duty
from .duty import resize
from .moves import free_places
from .pauses import pause, resume
from .state import CHANGE, LOST_GAPS, PERIOD, STEP, STEP_ENDS, STEP_PERIODS, Run
from .stations import tie_width
from .units import Record


@inlined
def _set_on_duty(run: Run, record: Record | None, index: int, servers: int, now: float) -> None:
    station = run.stations[np.uint64(index)]
    account(run, index, now)
    account_on_duty(run, index, now)
    station.on_duty = servers
    if station.pauses:
        pause(run, index, now)
        resume(run, index, now)
    if station.servers > servers:
        resize(run, index, max(servers, station.serving + station.stuck))
    while station.servers < servers:
        # As if the new server had come with a unit, which then leaves.
        resize(run, index, station.servers + 1)
        station.count += 1
        free_places(run, record, index, now)


@hook("calendars")
@inlined
def is_change_due(run: Run, time: float) -> bool:
    return run.calendars.marks[CHANGE] <= time + tie_width(run, time)


@hook("calendars")
@inlined
def change_servers(run: Run, record: Record | None) -> None:
    """Those that go do so first, so that none of them is given a unit by one that comes."""
    marks, slots = run.calendars.marks, run.calendars.slots
    run.events[0].time = now = max(marks[CHANGE], run.events[0].time)
    marks[CHANGE] = np.inf
    for are_coming in (False, True):
        for index in run.calendars.rosters:
            station = run.stations[np.uint64(index)]
            servers = int64(slots[np.uint64(station.next_shift)].value)
            if station.shift_ends <= now + tie_width(run, now) and (are_coming or servers < station.on_duty):
                _set_on_duty(run, record, index, servers, now)
                station.lost_gaps += 1.0  # it is work, for the budget
                run.counters[LOST_GAPS] += 1
                is_new_period = station.next_shift == station.last_shift
                station.periods += is_new_period
                station.next_shift = 1 + (station.first_shift if is_new_period else station.next_shift)
                begun = station.periods * slots[np.uint64(station.last_shift)].start if station.periods else 0.0
                station.shift_ends = begun + slots[np.uint64(station.next_shift)].start
            marks[CHANGE] = min(marks[CHANGE], station.shift_ends if are_coming else np.inf)


@hook("calendars", otherwise=0.0)
@inlined
def next_tally(run: Run, end: float) -> float:
    """Of a batch that ends then, or of a step."""
    return min(end, run.calendars.marks[STEP_ENDS])


@hook("calendars", otherwise=0.0)
@inlined
def last_event_before(run: Run, tally: float) -> float:
    change = run.calendars.marks[CHANGE]
    return change - tie_width(run, change) if is_change_due(run, tally) else tally + tie_width(run, tally)


@hook("calendars")
@step
def tally_step(run: Run, fields: Floats, now: float) -> None:
    """It adds the areas since the last tally to the step under way, and goes on to the next if that has ended."""
    marks, edges, areas = run.calendars.marks, run.calendars.edges, run.calendars.by_step
    if 0 <= run.counters[STEP] < len(areas):
        for index in range(areas.shape[1]):
            for field in range(areas.shape[2]):
                areas[run.counters[STEP], index, field] += fields[index, field]
    if now >= marks[STEP_ENDS]:
        run.counters[STEP] += 1
        if run.counters[STEP] == len(areas) and marks[PERIOD] < np.inf:
            run.counters[STEP], run.counters[STEP_PERIODS] = 0, run.counters[STEP_PERIODS] + 1
        begun = run.counters[STEP_PERIODS] * marks[PERIOD] if run.counters[STEP_PERIODS] else 0.0
        marks[STEP_ENDS] = begun + edges[run.counters[STEP] + 1] if run.counters[STEP] < len(areas) else np.inf
