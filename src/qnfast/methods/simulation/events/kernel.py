"""The event loop of one replication, which can stop at any time and go on later."""

from ....kernels.jit import int64, kernel, loops_are_short, step
from ....model.graph import Floats
from .accounts import account, account_on_duty
from .calendar import release, retire
from .classes import tally_steps
from .moves import arrive, begin, complete
from .repairs import is_a_stop
from .restarts import skip_if_drained, starts_afresh
from .shifts import change_servers, is_change_due, last_event_before, next_tally, tally_step
from .state import BATCH, INSIDE, LOST_GAPS, PLACE_BITS, ROOM, UNIT_SHIFT, Run, has_calendars
from .stations import count_lost, tie_width
from .units import Record


@step
def _tally(run: Run, now: float, fields: Floats, tallied: Floats, taken: Floats) -> None:
    """`fields` are the stations as plain numbers."""
    run.events[0].time = now
    tally_steps(run, now)
    for index in range(len(run.stations)):
        account(run, index, now)
        account_on_duty(run, index, now)
        if run.stations[index].awaits_room:
            count_lost(run, index, now)
    tally_step(run, fields, now)
    for index in range(len(run.stations)):
        for field in range(tallied.shape[1]):
            tallied[index, field], fields[index, field] = tallied[index, field] + fields[index, field], 0.0
    for arc in range(len(run.arcs)):
        taken[arc], run.arcs[arc].taken = taken[arc] + run.arcs[arc].taken, 0.0


@kernel
def advance(
    run: Run, record: Record | None, ends: Floats, fields: Floats, tallied: Floats, taken: Floats, most: int
) -> int:
    """Run through the batches and return -1; or return the events done, at about `most` or for lack of room."""
    loops_are_short()
    events, counters = run.events, run.counters
    done, counters[LOST_GAPS] = 0, 0
    while counters[BATCH] < len(ends) or starts_afresh(run, tallied):
        if events[0].time < 0.0:
            events[0].time = 0.0
            begin(run, record, events[0].time)
        tally = horizon = ends[counters[BATCH]]
        if has_calendars(run):
            if counters[INSIDE] >= counters[ROOM] or done + counters[LOST_GAPS] >= most:
                return done + counters[LOST_GAPS]
            tally = next_tally(run, tally)
            horizon = last_event_before(run, tally)
        while events[1].time <= horizon:
            if counters[INSIDE] >= counters[ROOM] or done + counters[LOST_GAPS] >= most:
                return done + counters[LOST_GAPS]
            now, leaf, code = events[1].time, int64(events[1].leaf), events[events[1].leaf].code
            place = code & PLACE_BITS
            if run.widest_tie > 0.0 and (
                now - events[0].time <= tie_width(run, now) or code >= 0 and place >= len(fields)
            ):
                now = events[0].time
            events[0].time, done = now, done + 1
            release(events, leaf)
            if code >= 0:
                complete(run, record, place, code >> UNIT_SHIFT, now)
            elif not is_a_stop(run, ~code, now):
                arrive(run, record, ~code, now)
            retire(events, leaf)
        if is_change_due(run, tally):
            change_servers(run, record)
            continue
        _tally(run, tally, fields, tallied[counters[BATCH]], taken[counters[BATCH]])
        if tally < ends[counters[BATCH]]:
            done += 1
            continue
        counters[BATCH] += 1
        skip_if_drained(run, ends)
    counters[BATCH] = 0
    return -1
