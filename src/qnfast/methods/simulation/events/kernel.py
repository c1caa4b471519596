"""The event loop of one replication, which can stop at any time and go on later."""

from ....kernels.jit import int64, kernel, loops_are_short, step
from ....model.graph import Floats
from .calendar import release, retire
from .classes import tally_steps
from .moves import arrive, begin, complete
from .state import BATCH, INSIDE, LOST_GAPS, ROOM, UNIT_SHIFT, Run
from .stations import account, count_lost, tie_width
from .units import Record


@step
def _tally(run: Run, now: float, fields: Floats, tallied: Floats, taken: Floats) -> None:
    """`fields` are the stations as plain numbers."""
    run.events[0].time = now
    tally_steps(run, now)
    for index in range(len(run.stations)):
        account(run, index, now)
        if run.stations[index].awaits_room:
            count_lost(run, index, now)
        for field in range(tallied.shape[1]):
            tallied[index, field], fields[index, field] = fields[index, field], 0.0
    for arc in range(len(run.arcs)):
        taken[arc], run.arcs[arc].taken = run.arcs[arc].taken, 0.0


@kernel
def advance(
    run: Run, record: Record | None, ends: Floats, fields: Floats, tallied: Floats, taken: Floats, most: int
) -> int:
    """Run through the batches and return -1; or return the events done, at about `most` or for lack of room."""
    loops_are_short()
    events, counters = run.events, run.counters
    if events[0].time < 0.0:
        events[0].time = 0.0
        begin(run, record, events[0].time)
    done, counters[LOST_GAPS] = 0, 0
    while counters[BATCH] < len(ends):
        horizon = ends[counters[BATCH]]
        while events[1].time <= horizon:
            if counters[INSIDE] >= counters[ROOM] or done + counters[LOST_GAPS] >= most:
                return done + counters[LOST_GAPS]
            now, leaf, code = events[1].time, int64(events[1].leaf), events[events[1].leaf].code
            place = code & (1 << UNIT_SHIFT) - 1
            if run.widest_tie > 0.0 and (
                now - events[0].time <= tie_width(run, now) or code >= 0 and place >= len(fields)
            ):
                now = events[0].time
            events[0].time, done = now, done + 1
            release(events, leaf)
            if code < 0:
                arrive(run, record, ~code, now)
            else:
                complete(run, record, place, code >> UNIT_SHIFT, now)
            retire(events, leaf)
        _tally(run, horizon, fields, tallied[counters[BATCH]], taken[counters[BATCH]])
        counters[BATCH] += 1
    counters[BATCH] = 0
    return -1
