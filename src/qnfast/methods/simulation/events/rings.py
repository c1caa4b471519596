"""Blocked units that each wait for the next one's station all move at once."""

import numpy as np

from ....kernels.jit import step
from .accounts import account
from .duty import leaves_duty
from .state import Run
from .stations import end_stay, enqueue, serve_next_apart
from .units import Record, leave_line


@step
def finds_ring(stations: np.ndarray, units: np.ndarray, index: int, target: int) -> bool:
    """Search breadth first back along the lines, for the shortest ring and its longest-blocked units.

    Each station on the way notes its unit and the station that this awaits.
    """
    stations[index].awaited, stations[0].frontier, visited, found = index, index, 0, 1
    while visited < found and stations[target].awaited < 0:
        here = stations[visited].frontier
        unit, visited = stations[here].line_first, visited + 1
        while unit:
            upstream = stations[units[unit].station]
            if upstream.awaited < 0:
                upstream.awaited, upstream.awaiting_unit, stations[found].frontier = here, unit, units[unit].station
                found += 1
            unit = units[unit].next
    closes = stations[target].awaited >= 0
    for position in range(found):
        station = stations[stations[position].frontier]
        station.awaited = ~station.awaited  # negative again, and still readable
    return closes


@step
def move_ring(run: Run, record: Record | None, index: int, target: int, unit: int, now: float) -> None:
    """Every station of the ring takes a unit and passes one on."""
    run.stations[index].rings += 1.0
    end_stay(run, record, index, unit, now)
    enqueue(run, record, target, unit, now)
    while target != index:
        station = run.stations[target]
        account(run, target, now)
        station.stuck -= 1
        leaves_duty(run, target)
        serve_next_apart(run, record, target, now)
        end_stay(run, record, target, station.awaiting_unit, now)
        unit, target = station.awaiting_unit, ~station.awaited
        leave_line(run.stations, run.units, target, unit)
        run.stations[target].held += now - run.units[unit].ready
        enqueue(run, record, target, unit, now)
    leaves_duty(run, index)
    serve_next_apart(run, record, index, now)
