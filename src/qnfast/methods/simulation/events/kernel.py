"""The event loop of one replication, which can stop at any time and go on later."""

import numpy as np

from ....kernels.jit import int64, kernel, loops_are_short, step
from ....kernels.streams import uniform
from ....model.graph import Floats
from ..times import ARRIVALS
from .calendar import release, retire
from .moves import account, admit, arrive, await_arrival, complete, count_lost, draw_ahead, serve_next, tie_width
from .state import BATCH, INSIDE, LOST_GAPS, ROOM, TALLIED, UNIT_SHIFT, Replication
from .units import Record


@step
def _begin(run: Replication, record: Record | None, now: float) -> None:
    for index in range(len(run.stations)):
        station = run.stations[index]
        draw_ahead(run, index)
        present = station.supply or station.count
        if record is None:
            run.counters[INSIDE] += present
        else:
            for _ in range(present):
                admit(run, record, index, now)
        servers = min(station.count, station.servers)
        for server in range(servers):
            # Servers with steady times would stay in step for long, as they do after an empty start.
            delay = 0.0 if station.supply else station.service_time * server / servers
            serve_next(run, record, index, now + delay)
        if 0.0 < station.arrival_gap < np.inf:
            # Regular arrivals at two entries must not keep in step.
            phase = uniform(run.streams, index, ARRIVALS) if station.arrival_law >= 0 else 0.0
            await_arrival(run, index, now + phase * station.arrival_gap)


@step
def _tally(run: Replication, now: float, fields: Floats, tallied: Floats, taken: Floats) -> None:
    """`fields` are the stations as plain numbers."""
    run.events[0].time = now
    for index in range(len(run.stations)):
        account(run, index, now)
        if run.stations[index].awaits_room:
            count_lost(run, index, now)
        for field in range(TALLIED):
            tallied[index, field], fields[index, field] = fields[index, field], 0.0
    for arc in range(len(run.arcs)):
        taken[arc], run.arcs[arc].taken = run.arcs[arc].taken, 0.0


@kernel
def advance(
    run: Replication, record: Record | None, ends: Floats, fields: Floats, tallied: Floats, taken: Floats, most: int
) -> int:
    """Run through the batches and return -1; or return the events done, at about `most` or for lack of room."""
    loops_are_short()
    events, counters = run.events, run.counters
    if events[0].time < 0.0:
        events[0].time = 0.0
        _begin(run, record, events[0].time)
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
