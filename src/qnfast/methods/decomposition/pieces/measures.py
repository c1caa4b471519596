"""The totals of a network with pieces, from those of its shadow."""

import math

import numpy as np

from ....errors import Status
from ....kernels.arrays import copied
from ....kernels.jit import allocating, compact_kernel, hook, inlined, step
from ....kernels.rows import keep_alive, row_count
from ....model.graph import Floats, Integers
from ....model.pieces import MOST_CONVOLVED
from ..design import (
    BLOCKED,
    BUSY,
    CLEARANCE,
    DROP_RATE,
    EXIT_RATE,
    FLOW,
    FULL,
    IDLE,
    LOSS_RATE,
    NUMBER,
    OPEN_UNITS,
    READY,
    RING_RATE,
    UNITS,
    WAITING,
    Design,
    is_saturated,
    share_of,
)
from .casting import take_up
from .estimate import estimate, flow_at, has_product_form, set_demands
from .mean_values import marginals
from .queues import fill_queues, servers_of
from .symmetry import even_out
from .tables import Needs, Plan, plan_in

_OK, _UNSTABLE = int(Status.OK), int(Status.UNSTABLE)


@allocating
def measure_design(needs: Needs, design: Design, plan: Plan, solved: Floats, found: Floats, sums: Floats) -> bool:
    """False if it is unstable. `sums` comes with the shadow's ring rate, and `solved` is left with the true flows."""
    for index in range(row_count(plan.nodes)):
        plan.nodes[index].flow = solved[FLOW, index]
    is_stable = estimate(needs, design, plan)
    _set_flows(design, plan, found, sums)
    _set_queues(needs, design, plan, solved, found, sums)
    for index in range(row_count(plan.nodes)):
        solved[FLOW, index] *= plan.nodes[index].scale
    for index in range(row_count(design.stations)):
        station, flow, busy, blocked = (
            design.stations[index],
            found[FLOW, index],
            found[BUSY, index],
            found[BLOCKED, index],
        )
        found[CLEARANCE, index] = (busy + blocked) / flow if flow else station.slowing / station.service_rate
        found[BUSY, index], found[BLOCKED, index] = busy / station.servers, blocked / station.servers
        idle = 0.0 if is_saturated(station) else max(station.servers - busy - blocked, 0.0) / station.servers
        found[IDLE, index] = idle if station.servers < np.inf else 1.0
    return is_stable


@hook("queues")
@allocating
def _set_queues(needs: Needs, design: Design, plan: Plan, solved: Floats, found: Floats, sums: Floats) -> None:
    if needs.queues:
        fill_queues(needs, design, plan, solved)
        _set_full(design, plan, solved, found)
        _set_exact_full(needs, design, plan, found)
        _set_numbers(design, plan, found, sums)
        if plan.whole[0].splits:
            even_out(needs, design, plan, found)


@inlined
def _set_flows(design: Design, plan: Plan, found: Floats, sums: Floats) -> None:
    """BUSY and BLOCKED count servers, until the end."""
    for index in range(row_count(design.stations)):
        station, flow = design.stations[index], flow_at(plan, index)
        found[FLOW, index], found[BLOCKED, index] = flow, 0.0
        found[BUSY, index] = min(flow * station.slowing / station.service_rate, station.servers)
        plan.nodes[index].offered = 0.0
    for index in range(row_count(design.arcs)):
        arc = design.arcs[index]
        # An assembling station takes a piece from each input.
        plan.nodes[arc.target].offered += found[FLOW, arc.source] * arc.share - arc.is_input * found[FLOW, arc.target]
    sums[LOSS_RATE] = sums[DROP_RATE] = sums[EXIT_RATE] = 0.0
    for index in range(row_count(design.stations)):
        station, flow = design.stations[index], found[FLOW, index]
        sums[EXIT_RATE] += flow * station.leaving
        is_bounded = station.room < np.inf or station.assembles > 0.0 or station.population < np.inf
        if is_bounded and station.arrival_rate < np.inf and station.arrival_rate + station.when_full > 0.0:
            offered = plan.nodes[index].offered + station.arrival_rate
            lost = max(offered - flow * (1.0 - station.assembles), 0.0)
            sums[LOSS_RATE] += lost
            sums[DROP_RATE] += lost * station.when_full * (1.0 - share_of(station.arrival_rate, offered))


@inlined
def _set_full(design: Design, plan: Plan, solved: Floats, found: Floats) -> None:
    """The shadow's chance where it has the same queue; elsewhere that of a geometric queue with this mean."""
    count, limited = row_count(design.stations), plan.whole[0].limited
    for index in range(count):
        found[FULL, index] = 1.0
    for index in range(count + row_count(design.arcs)):
        buffer = plan.buffers[index]
        fill = buffer.waiting / buffer.places if buffer.places else 1.0
        chance = fill / (1.0 + buffer.places * max(1.0 - fill, 0.0)) if buffer.places < np.inf else 0.0
        found[FULL, buffer.station] *= chance
    for index in range(count):
        station, node = design.stations[index], plan.nodes[index]
        occupied = (node.working + servers_of(design, plan, index).waiting) / station.servers
        full = min(found[FULL, index], occupied ** math.sqrt(station.servers))
        if not (node.is_turned or node.holds or station.assembles):
            full = solved[FULL, index] * min(node.scale, 1.0) + node.backlog
        most = design.stations[limited].population if node.holds else np.inf
        can_fill = station.assembles > 0.0 or (station.capacity < np.inf and station.capacity <= most)
        found[FULL, index] = 1.0 if is_saturated(station) else min(max(full, 0.0), 1.0) * can_fill


@step
def _is_solved_exactly(design: Design, plan: Plan) -> bool:
    """As `model.pieces` has it, if the population is small enough for each station's distribution."""
    if plan.whole[0].limited < 0 or not has_product_form(design, plan):
        return False
    units = design.stations[plan.whole[0].limited].population
    for index in range(row_count(design.stations)):
        station = design.stations[index]
        if not (plan.nodes[index].holds and (station.capacity >= units or station.capacity == station.servers == 1.0)):
            return False
    return units <= MOST_CONVOLVED


@allocating
def _distributions(design: Design, plan: Plan) -> Floats:
    loop = plan.loops[row_count(plan.loops) - 1]
    return marginals(plan.members, set_demands(design, plan, loop), int(loop.units))[1]


@hook("population")
@allocating
def _set_exact_full(needs: Needs, design: Design, plan: Plan, found: Floats) -> None:
    least = np.inf
    for index in range(row_count(design.stations)):
        least = min(least, design.stations[index].capacity)
    if _is_solved_exactly(design, plan) and least <= design.stations[plan.whole[0].limited].population:
        chances = _distributions(design, plan)
        for index in range(row_count(design.stations)):
            found[FULL, index] = 0.0
            for units in range(int(min(design.stations[index].capacity, 1e6)), chances.shape[1]):
                found[FULL, index] += chances[index, units]


@inlined
def _cause(design: Design, found: Floats, number: int) -> float:
    """How much of its source's blocking is due to an arc, beside the source's others."""
    arc = design.arcs[number]
    blocks = arc.source != arc.target and arc.places < np.inf and design.stations[arc.target].when_full == 0.0
    return arc.share * (found[FULL, arc.target] + 1e-9) * blocks


@inlined
def _set_numbers(design: Design, plan: Plan, found: Floats, sums: Floats) -> None:
    count, whole = row_count(design.stations), plan.whole[0]
    sums[UNITS] = sums[OPEN_UNITS] = room = most_flow = 0.0
    for index in range(count):
        node = plan.nodes[index]
        found[NUMBER, index], found[BLOCKED, index] = node.units, servers_of(design, plan, index).waiting
        found[WAITING, index] = found[READY, index] = node.causes = 0.0
        sums[UNITS] += node.units
        sums[OPEN_UNITS] += (node.units - node.duplicates) * node.counted
        room, most_flow = room + design.stations[index].room, max(most_flow, found[FLOW, index])
    for index in range(count + row_count(design.arcs)):
        found[WAITING, plan.buffers[index].station] += plan.buffers[index].waiting
        found[READY, plan.buffers[index].station] += plan.buffers[index].waiting
    for index in range(row_count(design.arcs)):
        plan.nodes[design.arcs[index].source].causes += _cause(design, found, index)
    for index in range(row_count(design.arcs)):
        arc = design.arcs[index]
        due = share_of(_cause(design, found, index), plan.nodes[arc.source].causes)
        found[READY, arc.target] += found[BLOCKED, arc.source] * due
    scale = np.inf
    for index in range(row_count(plan.nodes)):
        scale = min(scale, plan.nodes[index].scale)
    # A closed loop without a free place moves in step.
    is_locked = whole.is_closed and room == design.stations[whole.limited].population
    sums[RING_RATE] = most_flow if is_locked else sums[RING_RATE] * scale


@compact_kernel
def measure_designs(
    needs: Needs,
    design_image: Floats,
    plan_image: Floats,
    positions: Integers,
    values: Floats,
    solved: Floats,
    status: np.ndarray,
    found: Floats,
    sums: Floats,
    distributes: bool | None,
) -> Floats:
    """Of the designs whose shadow has an answer. If it `distributes`, it gives each station's distribution too.

    That takes a population, and a last design that is solved exactly.
    """
    image, memory, chances = copied(design_image), copied(plan_image), np.empty((0, 0))
    plan = plan_in(memory)
    for row in range(len(values)):
        if status[row] == _OK:
            design = take_up(image, plan, positions, values, row)
            if not measure_design(needs, design, plan, solved[row], found[row], sums[row]):
                status[row] = _UNSTABLE
            elif distributes is not None and distributes and _is_solved_exactly(design, plan):
                chances = _distributions(design, plan)
    keep_alive(image)
    keep_alive(memory)
    return chances
