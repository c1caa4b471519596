"""Where repairers are shared, each failure is an event. Otherwise a service's repairs are drawn with it."""

import numpy as np

from ....kernels.jit import hook, inlined, int64, stays_apart, step
from ....kernels.streams import exponential
from ..times import FAILURES, FAILURES_PER_TIME, REPAIR, draw_repairs
from .calendar import schedule
from .state import LOST_GAPS, UNIT_SHIFT, Run


@hook("steps")
@inlined
def shares_repairers(run: Run) -> bool:
    return len(run.steps.repairers) > 0


@hook("steps", otherwise=0.0)
@step
def until_failure(run: Run, index: int, unit: int, work: float) -> float:
    """The part of this work, in mean times, that is done before the next failure. The unit keeps the rest."""
    stays_apart()
    row, entry = run.stations[np.uint64(index)], run.units[np.uint64(unit)]
    rate = run.laws[row.service_law + FAILURES_PER_TIME]
    done = min(exponential(run.streams, index, FAILURES) / rate, work)
    entry.work_left, entry.repair = work - done, 0.0
    if done < work:
        entry.repair = draw_repairs(run.laws, row.service_law, run.streams, index, int64(FAILURES), 1.0)
    row.repair_luck += entry.repair - done * rate * run.laws[row.service_law + REPAIR]
    return done


@step
def fail(run: Run, index: int, unit: int, now: float) -> None:
    """First failed, first repaired: so its repair begins when the first repairer is through with those before it."""
    stays_apart()
    entry, free_at, first = run.units[np.uint64(unit)], run.steps.repairers, 0
    for repairer in range(len(free_at)):
        first = repairer if free_at[repairer] < free_at[first] else first
    row, begins = run.stations[np.uint64(entry.step)], max(now, free_at[first])
    free_at[first] = ends = begins + row.service_time * entry.repair
    row.unattended += begins - now
    row.lost_gaps += 1.0  # it is work, for the budget
    run.counters[LOST_GAPS] += 1
    work = until_failure(run, entry.step, unit, entry.work_left)
    schedule(run.events, ends + row.service_time * work, index | unit << UNIT_SHIFT)
