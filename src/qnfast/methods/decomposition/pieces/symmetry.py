"""Stations that are alike get equal figures, although the shadow has to treat one input of a join as the main one."""

import numpy as np

from ....kernels.jit import allocating, hook, inlined
from ....kernels.rows import row_count
from ....model.graph import Floats
from ..design import Design
from .tables import Needs, Plan


@inlined
def _mixed(mark: int, bits: int) -> int:
    """A hash of both."""
    mark = (mark ^ bits) * -0x40A7B892E31B1A47
    mark = (mark ^ (mark >> 29 & 2**35 - 1)) * -0x6B2FB644ECCEEE15
    return mark ^ (mark >> 32 & 2**32 - 1)


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@allocating
def _count_kinds(plan: Plan, count: int) -> int:
    """Set each station's `kind` to the first that has its mark."""
    slots, kinds = np.empty(2 * count, np.int64), 0
    for slot in range(len(slots)):
        slots[slot] = 0
    for index in range(count):
        node = plan.nodes[index]
        slot = node.mark % len(slots)
        while slots[slot] and plan.nodes[slots[slot] - 1].mark != node.mark:
            slot = (slot + 1) % len(slots)
        if not slots[slot]:
            slots[slot], kinds = index + 1, kinds + 1
        node.kind, node.ahead, node.behind = slots[slot] - 1, 0, 0
    return kinds


@hook("splits")
@allocating
def even_out(needs: Needs, design: Design, plan: Plan, found: Floats) -> None:
    """In place, by their mean. They have the same values, and the same kinds of neighbour."""
    count, nodes = row_count(design.stations), plan.nodes
    for index in range(count):
        station, mark = design.stations[index], 0
        sizes = (station.capacity, station.servers, station.population, station.when_full, station.assembles)
        times = (station.arrival_rate, station.arrival_scv, station.service_rate, station.service_scv)
        for value in sizes + times + (station.uptime, station.mttr, station.scrap, station.forks):
            mark = _mixed(mark, _bits(value))
        nodes[index].mark = mark
    known = 0
    while True:
        kinds = _count_kinds(plan, count)
        if kinds in (known, count):
            break
        known = kinds
        for index in range(row_count(design.arcs)):
            arc = design.arcs[index]
            mark = _mixed(_mixed(_bits(arc.share), count), _bits(arc.places))
            nodes[arc.source].ahead += _mixed(mark, nodes[arc.target].mark)
            nodes[arc.target].behind += _mixed(mark, nodes[arc.source].mark)
        for index in range(count):
            nodes[index].mark = _mixed(_mixed(nodes[index].mark, nodes[index].ahead), nodes[index].behind)
    for index in range(count):
        nodes[nodes[index].kind].ahead += 1  # its members
    for row in range(len(found) if kinds < count else 0):
        for index in range(count):
            if nodes[index].kind != index:
                found[row, nodes[index].kind] += found[row, index]
        for index in range(count - 1, -1, -1):
            found[row, index] = found[row, nodes[index].kind] / nodes[nodes[index].kind].ahead
