"""The recursion for saturated networks with assembly, forks or a population, in which every unit goes everywhere.

With S the k-th start of a station, F its k-th finish, c its servers, and M the places on an arc:

    S_j[k] = max(F_j[k - c], S_l[k - c - M] of every output l, F_i[k] of every input i)

and a piece passes an arc at max(F_i[k], S_j[k - M]). A population N is one more input of its entry, F_exit[k - N].
F[k] is known once S[k + c - 1] is, so in step t a station takes its unit t - lag. Times are kept in rings, by step.
"""

import numpy as np

from ....kernels.jit import inlined, int64, kernel
from ....kernels.lanes import Lanes, at_least, at_most, vector_zero, where
from ....kernels.rows import Rows, filled, row_count, table_of
from .draws import Draws, draw_tile
from .layout import BRIEF, CLOCK, Lines, rows_of, times_of

# `starts`, `finishes`, `entries` and `departures` are the first rows of its rings. A station is `full` by what it saw
# `look_back` units ago. `supply` is the waiting places of one that is saturated, and otherwise -1. No service
# starts before the time in its row `opening`.
_STATION = "column scrap_column servers pending lag mask starts finishes entries departures look_back supply opening"
_ARCS = "first_input last_input first_output last_output"
STATION = np.dtype([("service_time", float)] + [(name, int) for name in f"{_STATION} {_ARCS}".split()])
# The other end's ring, and how many steps back to read it. The source of a population's arc is -1.
ARC = np.dtype([(name, int) for name in ("ring", "entries", "mask", "back", "places", "source")])
SUMS = ("units", "leads", "busy", "blocked", "waiting", "full", "held")
_sums = table_of(per_lane=" ".join(SUMS))


@inlined
def at(times: Rows, ring: int, mask: int, step: int) -> Lanes:
    return times[ring + (step & mask)].value


@inlined
def _earliest(times: Rows, station: np.void, finish: Lanes, entered: Lanes) -> tuple[Lanes, Lanes]:
    """Sort a finish into those pending, each with the entry of its unit, and take out the least."""
    first, count = station["pending"], station["servers"] - 1
    for row in range(first + count - 1, first - 1, -1):
        held, held_entry = times[row].value, times[row + count].value
        is_later = finish > held
        times[row].value, times[row + count].value = at_least(finish, held), where(is_later, entered, held_entry)
        finish, entered = at_most(finish, held), where(is_later, held_entry, entered)
    return finish, entered


@inlined
def full_since(times: Rows, station: np.void, arcs: np.ndarray, step: int) -> Lanes:
    """When the last queue had filled behind the unit before. It stays full until a server comes free for this one."""
    since = at(times, station["starts"], station["mask"], step - 1)
    for position in range(station["first_input"], station["last_input"]):
        arc = arcs[np.uint64(position)]
        if arc.places:
            since = at_least(since, at(times, arc.ring, arc.mask, step - 1 + arc.places - arc.back))
    return since


@inlined
def server_and_start(times: Rows, station: np.void, arcs: np.ndarray, now: int) -> tuple[Lanes, Lanes]:
    """When a server comes free for this step's unit, and when all its pieces are there too."""
    freed = at(times, station["finishes"], station["mask"], now - 1)
    for position in range(station["first_output"], station["last_output"]):
        arc = arcs[np.uint64(position)]
        freed = at_least(freed, at(times, arc.ring, arc.mask, now - arc.back))
    start = freed
    for position in range(station["first_input"], station["last_input"]):
        arc = arcs[np.uint64(position)]
        start = at_least(start, at(times, arc.ring, arc.mask, now - arc.back))
    return freed, start


@inlined
def ready_and_came(times: Rows, station: np.void, arc: np.void, now: int) -> tuple[Lanes, Lanes]:
    """Of this step's piece on an input, once the start is in its ring."""
    ready = at(times, arc["ring"], arc["mask"], now - arc["back"])
    return ready, at_least(ready, at(times, station["starts"], station["mask"], now - arc["places"]))


@inlined
def _serve(
    lines: Lines,
    station: np.void,
    arcs: np.ndarray,
    times: Rows,
    sums: Rows,
    index: int,
    work: Lanes,
    now: int,
    detail: int,
) -> None:
    total, mask = sums[index], station["mask"]
    finished = at(times, station["finishes"], mask, now - 1)
    freed, start = server_and_start(times, station, arcs, now)
    if now - station["lag"] < station["servers"]:
        start = at_least(start, times[station["opening"]].value)
    times[station["starts"] + (now & mask)].value = entered = start
    waiting = filled(sums, 0.0)
    for position in range(station["first_input"], station["last_input"]):
        arc = arcs[np.uint64(position)]
        ready, came = ready_and_came(times, station, arc, now)
        waiting += start - came
        if arc.source >= 0:
            sums[arc.source].units += came - ready
        if detail != BRIEF and arc.source >= 0:
            total.held += came - ready
            came = at(times, arc.entries, arc.mask, now - arc.back)
        entered = at_most(entered, came)
    if station["supply"] > 0:
        entered = at(times, station["starts"], mask, now - station["supply"])
    service = station["service_time"] * work
    finish = start + service
    if station["servers"] > 1:
        finish, entered = _earliest(times, station, finish, entered)
    times[station["finishes"] + (now & mask)].value = finish
    total.units += waiting + service
    if detail != BRIEF:
        times[station["entries"] + (now & mask)].value, times[station["departures"] + (now & mask)].value = (
            entered,
            freed,
        )
        total.busy, total.blocked, total.waiting = (
            total.busy + service,
            total.blocked + (freed - finished),
            total.waiting + waiting,
        )
        earlier = now - station["look_back"]
        until = at(times, station["departures"], mask, earlier)
        total.full += at_least(until - full_since(times, station, arcs, earlier), 0.0)
        if station["first_output"] == station["last_output"]:
            total.leads += finish - entered


@kernel
def run_assemblies(
    arcs: np.ndarray, lines: Lines, draws: Draws, first_column: int, first_step: int, last_step: int, detail: int
) -> None:
    tile_steps, columns = lines.tile.shape[:2]
    for first in range(first_step, last_step, tile_steps):
        steps = min(tile_steps, last_step - first)
        draw_tile(draws, lines.tile, first_column, steps)
        for design in range(len(lines.designs)):
            times, own_arcs, stations = times_of(lines, design), arcs[design], lines.stations[design]
            sums = _sums(int64(lines.sums[design].ctypes.data), len(stations), vector_zero())[0]
            for now in range(first, first + steps):
                drawn = rows_of(lines.tile, (now - first) * columns, columns)
                for index in range(row_count(sums)):
                    station = stations[np.uint64(index)]
                    if now >= station.lag:
                        _serve(lines, station, own_arcs, times, sums, index, drawn[station.column].value, now, detail)
            times[CLOCK].value = at(times, stations[0].starts, stations[0].mask, first + steps - 1)
