"""The numbers of a design's shadow."""

import numpy as np

from ....kernels.arrays import copied
from ....kernels.jit import compact_kernel, inlined, step
from ....kernels.rows import Row, keep_alive, row_count
from ....model.graph import Floats, Integers
from ..design import Design, design_in, lower_design, store_inputs
from .tables import Plan, plan_in

_PROMPT = 1e4  # speeds up arrivals whose delay is counted elsewhere
_TWIN_SPEED = 1.02  # of a copy; with two equal bottlenecks, nothing would settle which of them blocks
_TRICKLE = 1e-12
_LONGEST = 8.0  # times the units that can reach a queue
_DELAY_SERVERS = 32.0  # that stand for a pure delay in a loop


@step
def can_block(design: Design, plan: Plan) -> bool:
    """Of a population's loop: not if no queue is too short for it, and no unit is split or assembled."""
    loop = plan.loops[row_count(plan.loops) - 1]
    for at in range(loop.first_station, loop.last_station):
        station = design.stations[plan.items[at].item]
        if station.capacity < loop.units and station.arrival_rate < np.inf:
            return True
    return plan.whole[0].splits > 0


@inlined
def _count_branch_units(design: Design, plan: Plan, group: Row) -> None:
    """A fork can run ahead of one branch by no more than the others hold."""
    least = next_least = np.inf
    for number in range(group.first_way, group.last_way):
        way, loop = plan.ways[number], plan.loops[number]
        for at in range(loop.first_station, loop.last_station):
            plan.nodes[plan.items[at].item].reach = np.inf
        plan.nodes[group.station].reach = design.stations[group.station].servers
        for at in range(way.first_arc, way.last_arc):
            arc = design.arcs[plan.items[at].item]
            reach = plan.nodes[arc.source].reach + arc.places + design.stations[arc.target].servers
            plan.nodes[arc.target].reach = min(plan.nodes[arc.target].reach, reach)
        way.room = plan.nodes[design.arcs[way.arc].source].reach + design.arcs[way.arc].places
        least, next_least = min(least, way.room), min(next_least, max(least, way.room))
    for number in range(group.first_way, group.last_way):
        plan.loops[number].units = next_least if plan.ways[number].room == least else least


@inlined
def _stand_for_arrivals(source: Row, fed: Row) -> None:
    """Arrivals that can be lost are as a machine that can be blocked, with one place less."""
    source.service_rate, source.service_scv = source.arrival_rate, source.arrival_scv
    if source.places == 0.0:
        # A server with no queue waits for an arrival before each service; by Erlang's loss formula, for how long.
        time, lost = (1.0 + fed.mttr / fed.mttf) / fed.service_rate, 1.0
        for count in range(1, int(fed.servers) + 1):
            lost = lost / (lost + count / (fed.arrival_rate * time))
        stretch = 1.0 + max(fed.servers / (fed.arrival_rate * max(1.0 - lost, 1e-300)) - time, 0.0) * fed.service_rate
        fed.service_rate, fed.mttf = fed.service_rate / stretch, fed.mttf * stretch
        fed.service_scv = (fed.service_scv + (stretch - 1.0) * (stretch - 1.0)) / (stretch * stretch)
        source.service_rate *= _PROMPT
    source.servers, source.mttf, source.places = 1.0, np.inf, max(source.places - 1.0, 0.0)


@inlined
def _copy_stations(design: Design, plan: Plan) -> None:
    count, nodes = row_count(design.stations), plan.nodes
    for index in range(count):
        nodes[index].visits = 1.0
    for at in range(plan.whole[0].first_turn, plan.whole[0].last_turn):
        arc = design.arcs[plan.items[at].item]
        nodes[arc.source].visits = nodes[arc.target].visits / arc.share
    for index in range(row_count(nodes)):
        node = nodes[index]
        station = design.stations[node.origin]
        node.arrival_rate, node.service_rate, node.servers = station.arrival_rate, station.rate, station.servers
        node.service_scv, node.arrival_scv = station.scv, station.arrival_scv
        node.mttf, node.mttr, node.repeating = station.uptime, station.repair, 0.0
        node.places = (
            design.stations[node.buffer].places if node.buffer < count else design.arcs[node.buffer - count].places
        )
        if node.is_source:
            _stand_for_arrivals(node, nodes[node.origin])
    for index in range(row_count(nodes)):
        node = nodes[index]
        visits = nodes[node.origin].visits
        if index >= count or node.is_turned:
            node.arrival_rate = 0.0
        # A turned station's time is that for one good unit. Only the real stations' equations take a fork.
        node.service_rate = node.service_rate / visits * (_TWIN_SPEED if node.is_twin else 1.0)
        node.service_scv = (1.0 + (node.service_scv - 1.0) / visits) * (1.0 - 1e-12)


@inlined
def _bound_queues(plan: Plan, loop: Row) -> None:
    """A queue that its loop can seldom fill acts as a longer one; but none in a loop is unbounded."""
    for at in range(loop.first_node, loop.last_node):
        node = plan.nodes[plan.items[at].item]
        if node.servers == np.inf and loop.units < np.inf:
            node.service_rate *= max(loop.units / _DELAY_SERVERS, 1.0)
            node.servers = min(loop.units, _DELAY_SERVERS)
        node.places = min(node.places, _LONGEST * loop.units)


@inlined
def _open_population(design: Design, plan: Plan) -> None:
    nodes, entry = plan.nodes, plan.nodes[plan.whole[0].limited]
    if plan.whole[0].is_closed:
        entry.arrival_rate = np.inf
    if not can_block(design, plan):
        # The loop alone decides, and a trickle keeps the shadow from blocking either.
        slowest = np.inf
        for index in range(row_count(nodes)):
            node = nodes[index]
            slowest = min(slowest, node.service_rate / (1.0 + node.mttr / node.mttf))
            node.servers = 1.0 if node.holds else node.servers
        entry.arrival_rate = _TRICKLE * slowest


@step
def cast(design: Design, plan: Plan) -> None:
    """Set the loops' units and the nodes' fields, from a lowered design."""
    limited = plan.whole[0].limited
    for index in range(row_count(plan.groups)):
        if plan.groups[index].is_fork:
            _count_branch_units(design, plan, plan.groups[index])
    if limited >= 0:
        plan.loops[row_count(plan.loops) - 1].units = design.stations[limited].population
    _copy_stations(design, plan)
    for index in range(row_count(plan.loops)):
        _bound_queues(plan, plan.loops[index])
    if limited >= 0:
        _open_population(design, plan)
    for index in range(row_count(plan.nodes)):
        node = plan.nodes[index]
        node.capacity = node.servers + (node.places if node.arrival_rate < np.inf else 0.0)


@step
def store_shadow(design: Design, plan: Plan, inputs: Floats, routing: Floats, row: int) -> None:
    for index in range(row_count(plan.links)):
        link = plan.links[index]
        routing[row, index] = share = design.arcs[link.arc].share if link.arc >= 0 else 1.0
        if link.source == link.target:
            plan.nodes[link.source].repeating = share
    for index in range(row_count(plan.nodes)):
        node = plan.nodes[index]
        first = (node.arrival_rate, node.service_rate, node.capacity, node.servers, node.service_scv)
        store_inputs(
            inputs, row, index, first + (node.arrival_scv, node.mttf, node.mttr, 1.0 * node.drops, node.repeating)
        )


@step
def take_up(image: Floats, plan: Plan, positions: Integers, values: Floats, row: int) -> Design:
    """Put a design's values at these positions of the image, and cast its shadow."""
    for column in range(len(positions)):
        image[positions[column]] = values[row, column]
    design = design_in(image)
    lower_design(design)
    cast(design, plan)
    return design


@compact_kernel
def cast_shadows(
    design_image: Floats, plan_image: Floats, positions: Integers, values: Floats, inputs: Floats, routing: Floats
) -> Floats:
    """Fill in each design's shadow, and give the plan as the last design left it."""
    image, memory = copied(design_image), copied(plan_image)  # so that threads can share the originals
    plan = plan_in(memory)
    for row in range(len(values)):
        store_shadow(take_up(image, plan, positions, values, row), plan, inputs, routing, row)
    keep_alive(image)
    return memory
