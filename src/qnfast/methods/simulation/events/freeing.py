"""One start of an assembly can free several servers upstream, and a fork's server is free only when all its pieces
have gone. So freed servers wait on a stack for their turn, and each counts as blocked until then."""

import numpy as np

from ....kernels.jit import hook, inlined
from .accounts import account
from .matching import families_at, family_of, leaves_family
from .state import FREED, Run


@inlined
def free_server(run: Run, index: int) -> None:
    station = run.stations[np.uint64(index)]
    if not station.freed:
        station.next_freed, run.counters[FREED] = run.counters[FREED], index
    station.freed += 1


@hook("assembly", "forks", otherwise=-1)
@inlined
def next_freed(run: Run, now: float) -> int:
    """The station of the next one, which is then no longer blocked; or -1."""
    index = run.counters[FREED]
    if index >= 0:
        station = run.stations[np.uint64(index)]
        station.freed -= 1
        if not station.freed:
            run.counters[FREED] = station.next_freed
        account(run, index, now)
        station.stuck -= 1
    return index


@inlined
def settle_fork(run: Run, index: int) -> None:
    """Without classes pieces go on in order, so the units still held are as many as the slowest branch's pieces."""
    station, most, total = run.stations[np.uint64(index)], 0, 0
    for arc in range(station.first_arc, station.last_arc):
        most, total = max(most, run.arcs[np.uint64(arc)].blocked), total + run.arcs[np.uint64(arc)].blocked
    most = families_at(run, index) or most
    station.extra = total - most
    if most < station.stuck - station.freed:
        free_server(run, index)


@hook("forks")
@inlined
def leaves_a_fork(run: Run, unit: int, now: float) -> bool:
    """A blocked piece has gone on. If that was from a fork, see whether it was its unit's last."""
    piece = run.units[np.uint64(unit)]
    if not run.stations[np.uint64(piece.station)].forks:
        return False
    account(run, piece.station, now)
    run.arcs[np.uint64(piece.arc)].blocked -= 1
    leaves_family(run, piece.station, family_of(run, unit), now)
    settle_fork(run, piece.station)
    return True
