"""What a finished service does to a state."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...kernels.jit import inlined, int64, step
from ...model.graph import Integers
from .encoding import Encoding, add, get

Model: TypeAlias = Any  # an Ordered, or a PieceModel
LEAVES = -1  # in place of an arc
MOVED, DROPPED, RING = range(3)


class Scratch(NamedTuple):
    """By station."""

    blocked: Integers
    awaited: Integers  # in the search for a ring: the station that its blocked unit waits for, or -1
    place: Integers  # and that unit's place in the line there
    frontier: Integers


@inlined
def waiting_arc(model: Model, encoding: Encoding, key: Integers, station: int, place: int) -> int:
    first = encoding.line_start[station]
    choice = get(encoding, key, first + place) if encoding.line_start[station + 1] > first else 0
    return model.graph.predecessor_start[station] + choice


@inlined
def _waiting_source(model: Model, encoding: Encoding, key: Integers, station: int, place: int) -> int:
    return model.graph.source[waiting_arc(model, encoding, key, station, place)]


@inlined
def join_line(model: Model, encoding: Encoding, key: Integers, arc: int) -> None:
    target = model.graph.target[arc]
    length_field = len(model.servers) + target
    if encoding.line_start[target + 1] > encoding.line_start[target]:
        place = encoding.line_start[target] + get(encoding, key, length_field)
        add(encoding, key, place, arc - model.graph.predecessor_start[target])
    add(encoding, key, length_field, 1)


@inlined
def count_blocked(model: Model, encoding: Encoding, key: Integers, blocked: Integers) -> None:
    stations = len(blocked)
    for station in range(stations):
        blocked[station] = 0
    for station in range(stations):
        for place in range(get(encoding, key, stations + station)):
            blocked[_waiting_source(model, encoding, key, station, place)] += 1


@inlined
def leave_line(encoding: Encoding, key: Integers, station: int, place: int) -> None:
    add(encoding, key, len(encoding.phases) + station, -1)
    end = encoding.line_start[station + 1]
    for field in range(encoding.line_start[station] + place, end):
        behind = get(encoding, key, field + 1) if field + 1 < end else 0
        add(encoding, key, field, behind - get(encoding, key, field))


@inlined
def _depart(model: Model, encoding: Encoding, key: Integers, station: int) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    while get(encoding, key, len(model.servers) + station):
        upstream = _waiting_source(model, encoding, key, station, 0)
        leave_line(encoding, key, station, int64(0))
        station = upstream
    if model.arrival_rate[station] < np.inf:
        add(encoding, key, station, -1)


@step
def move_ring(model: Model, encoding: Encoding, key: Integers, scratch: Scratch, station: int, target: int) -> bool:
    """If blocked units lead from the target back to the station, they all move, and no count changes.

    The search goes breadth first back along the lines, so it finds the shortest ring and its longest-blocked units.
    """
    _, awaited, place, frontier = scratch
    for other in range(len(awaited)):
        awaited[other] = -1
    awaited[station], frontier[0], visited, found = station, station, 0, 1
    while visited < found and awaited[target] < 0:
        here = frontier[visited]
        visited += 1
        for position in range(get(encoding, key, len(awaited) + here)):
            upstream = _waiting_source(model, encoding, key, here, position)
            if awaited[upstream] < 0:
                awaited[upstream], place[upstream], frontier[found] = here, position, upstream
                found += 1
    if awaited[target] < 0:
        return False
    while target != station:
        leave_line(encoding, key, awaited[target], place[target])
        target = awaited[target]
    return True


@inlined
def complete(model: Model, encoding: Encoding, key: Integers, scratch: Scratch, station: int, arc: int) -> int:
    """A unit that has finished takes an arc. Returns MOVED, DROPPED or RING."""
    outcome = MOVED
    if arc != LEAVES:
        target = model.graph.target[arc]
        if target == station:
            return MOVED
        if get(encoding, key, target) < model.capacity[target]:
            add(encoding, key, target, 1)
        elif not model.blocks[target]:
            outcome = MOVED if model.unbounded[target] else DROPPED
        elif scratch.blocked[target] and move_ring(model, encoding, key, scratch, station, target):
            return RING
        else:
            join_line(model, encoding, key, arc)
            return MOVED
    _depart(model, encoding, key, station)
    return outcome


@inlined
def can_arrive(model: Model, encoding: Encoding, key: Integers, station: int) -> bool:
    return model.arrival_rate[station] > 0 and get(encoding, key, station) < model.capacity[station]


@inlined
def arrive(model: Model, encoding: Encoding, key: Integers, station: int) -> None:
    add(encoding, key, station, 1)


@inlined
def begin(model: Model, encoding: Encoding, key: Integers, scratch: Scratch) -> None:
    for station in range(len(model.servers)):
        if model.arrival_rate[station] == np.inf:
            add(encoding, key, station, model.capacity[station])
