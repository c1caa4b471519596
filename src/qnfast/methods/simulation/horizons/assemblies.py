"""The horizon of a network with pieces. Its rings hold zeros at first, and that is the empty start."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined, int64, kernel, loops_are_short
from ....kernels.lanes import Lanes, at_least, at_most, lane_bits, vector_zero
from ....kernels.rows import Rows
from ....model.graph import Floats
from ..lines.assembly import at, full_since, ready_and_came, server_and_start
from ..lines.layout import rows_of
from .serving import (
    Shop,
    counts,
    in_hand,
    next_to_leave,
    note_exit,
    note_leaving,
    note_wait,
    put,
    seen_at,
    serve,
    start_afresh,
    unit_in,
    within,
)


class Assembly(NamedTuple):
    """As for the long run."""

    stages: np.ndarray
    arcs: np.ndarray


@inlined
def _take_unit(assembly: Assembly, shop: Shop, seen: Floats, times: Rows, index: int, now: int) -> Lanes:
    """Returns a time before which nothing more happens at this station and its inputs."""
    stage, station, arcs = assembly.stages[np.uint64(index)], shop.stations[np.uint64(index)], assembly.arcs
    horizon, own, row = shop.horizon, seen_at(seen, index), now & stage.mask
    leaving = in_hand(shop, station.first_in_hand + station.servers - 1)
    freed, start = server_and_start(times, stage, arcs, now)
    times[stage.starts + row].value, times[stage.departures + row].value = start, freed
    if station.taken >= station.servers:
        note_leaving(horizon, own, unit_in(leaving), freed)
        if stage.first_output == stage.last_output:
            note_exit(own, counts(horizon, freed), freed - leaving.entered)
    entered = ready = came = at(times, stage.starts, stage.mask, now - max(stage.supply, 0))
    settled = start
    for position in range(stage.first_input, stage.last_input):
        arc = arcs[np.uint64(position)]
        ready, came = ready_and_came(times, stage, arc, now)
        if arc.source >= 0:
            seen_at(seen, arc.source).blocked_pieces += within(horizon, came) - within(horizon, ready)
            entered = at_most(entered, at(times, arc.entries, arc.mask, now - arc.back))
        else:  # a pallet, which nothing holds up
            entered = ready = came
        note_wait(horizon, own, ready, came, start)
        settled = at_most(settled, ready)
    finish = serve(shop, seen, index, ready, came, start)
    put(leaving, next_to_leave(shop, index, (entered, came, start, finish, finish), int64(0), vector_zero()))
    times[stage.finishes + row].value = at_least(leaving.finished, 0.0)
    times[stage.entries + row].value = at_least(leaving.entered, 0.0)
    earlier = now - stage.look_back
    until = within(horizon, at(times, stage.departures, stage.mask, earlier))
    own.full += at_least(until - within(horizon, full_since(times, stage, arcs, earlier)), 0.0)
    return at_most(settled, leaving.finished)


@kernel
def replicate_assembly(assembly: Assembly, shop: Shop, streams: np.ndarray, seen: Floats) -> None:
    """The last two go by groups of replications."""
    loops_are_short()
    times = rows_of(shop.times, 0, len(shop.times))
    for group in range(len(seen)):
        start_afresh(shop, streams[group])
        now, goes_on = 0, 1
        while goes_on:
            goes_on = 0
            for index in range(len(shop.stations)):
                if now < assembly.stages[np.uint64(index)].lag:
                    goes_on = 1
                else:
                    settled = _take_unit(assembly, shop, seen[group], times, index, now)
                    goes_on |= lane_bits(settled <= shop.horizon.until)
            now += 1
