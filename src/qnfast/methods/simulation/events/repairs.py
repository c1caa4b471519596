"""With shared repairers or calendars, each failure and each repair's end is an event. Otherwise a service's repairs are
drawn with it.

A service that is to fail borrows an entry of the units. That has its row as `station`, its own code as `arc`, the work
that is left as `ready`, and as `pallet` whether it is down.
"""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from ....kernels.streams import exponential
from ..times import FAILURES, FAILURES_PER_TIME, REPAIR, draw_repairs
from .accounts import account, count_failed, time_paused
from .calendar import schedule
from .state import LOST_GAPS, PLACE_BITS, UNIT_SHIFT, Run
from .units import free_unit, take_unit


@hook("steps")
@inlined
def shares_repairers(run: Run) -> bool:
    return len(run.steps.repairers) > 0


@hook("steps", "calendars")
@step
def work_on(run: Run, index: int, code: int, work: float, now: float) -> None:
    """Until the service of this row ends or fails. The work is in mean times."""
    stays_apart()
    row = run.stations[np.uint64(index)]
    rate = run.laws[row.service_law + FAILURES_PER_TIME]
    done = min(exponential(run.streams, index, FAILURES) / rate, work)
    row.repair_luck -= done * rate * run.laws[row.service_law + REPAIR]
    if done < work:
        spare = take_unit(run.units, now)
        entry = run.units[np.uint64(spare)]
        entry.station, entry.arc, entry.ready, entry.pallet = index, code, work - done, 0
        code = ~(code & PLACE_BITS | spare << UNIT_SHIFT)
    schedule(run.events, now + row.service_time * done, code)


@hook("steps", otherwise=0.0)
@inlined
def _wait_for_a_repairer(run: Run, index: int, repair: float, now: float) -> float:
    """First failed, first repaired: so it waits until the first repairer is through with those before it."""
    free_at, first = run.steps.repairers, 0
    if not len(free_at):
        return 0.0
    for repairer in range(len(free_at)):
        first = repairer if free_at[repairer] < free_at[first] else first
    wait = max(free_at[first] - now, 0.0)
    free_at[first] = now + wait + repair
    run.stations[np.uint64(index)].unattended += wait
    return wait


@step
def _fail_or_mend(run: Run, index: int, spare: int, now: float) -> None:
    stays_apart()
    entry = run.units[np.uint64(spare)]
    row, entry.pallet = run.stations[np.uint64(entry.station)], 1 - entry.pallet
    account(run, index, now)
    count_failed(run, index, 2 * entry.pallet - 1)
    if not entry.pallet:
        free_unit(run.units, spare)
        return work_on(run, entry.station, entry.arc, entry.ready, now)
    repair = draw_repairs(run.laws, row.service_law, run.streams, entry.station, int64(FAILURES), 1.0)
    row.repair_luck += repair
    row.lost_gaps += 1.0  # it is work, for the budget
    run.counters[LOST_GAPS] += 1
    wait = _wait_for_a_repairer(run, entry.station, row.service_time * repair, now - time_paused(run, index))
    schedule(run.events, now + wait + row.service_time * repair, ~(index | spare << UNIT_SHIFT))


@hook("steps", "calendars")
@inlined
def is_a_stop(run: Run, code: int, now: float) -> bool:
    """Of an event that ends no service. If it is no arrival either, it is dealt with."""
    if code >> UNIT_SHIFT:
        _fail_or_mend(run, code & PLACE_BITS, code >> UNIT_SHIFT, now)
    return code >> UNIT_SHIFT != 0
