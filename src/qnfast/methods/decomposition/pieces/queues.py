"""Where the units of a network with pieces wait. That is rougher than what follows from its flows."""

import math

import numpy as np

from ....kernels.jit import hook, inlined, step
from ....kernels.lanes import at_least, at_most
from ....kernels.rows import Row, row_count
from ....model.graph import Floats
from ..design import BLOCKED, IDLE, READY, WAITING, Design, is_saturated, share_of
from .estimate import flow_at
from .tables import Needs, Plan

_LATER_PIECE = 0.44  # of the branches' spread: what the later of two exponential pieces adds, after Flatto and Hahn


@inlined
def servers_of(design: Design, plan: Plan, station: int) -> Row:
    """As a buffer, in which the blocked units wait."""
    return plan.buffers[row_count(design.stations) + row_count(design.arcs) + station]


@step
def fill_queues(needs: Needs, design: Design, plan: Plan, solved: Floats) -> None:
    """Set each buffer's `waiting`, and each station's `units` and `duplicates`. `solved` has the shadow's findings."""
    _set_blocked(design, plan, solved)
    _set_waiting(design, plan, solved)
    for index in range(row_count(plan.groups) - 1, -1, -1):
        if plan.groups[index].is_fork:
            _wait_for_sisters(needs, design, plan, plan.groups[index])
    if plan.whole[0].limited >= 0:
        _fit_population(needs, design, plan)
    for index in range(row_count(plan.buffers)):
        plan.buffers[index].waiting = max(plan.buffers[index].waiting, 0.0)
    _count_units(design, plan)


@inlined
def _held_for(solved: Floats, node: int) -> float:
    return max(solved[READY, node] - solved[WAITING, node], 0.0)


@inlined
def _set_blocked(design: Design, plan: Plan, solved: Floats) -> None:
    """A turned station is blocked when its shadow is idle, and starved when that waits for a hole."""
    count = row_count(design.stations)
    for index in range(count):
        station, node, servers = design.stations[index], plan.nodes[index], servers_of(design, plan, index)
        node.working = flow_at(plan, index) * station.slowing / station.service_rate
        servers.places = max(station.servers - node.working, 0.0)
        servers.waiting = node.servers * solved[BLOCKED, index] if station.servers < np.inf else 0.0
    for index in range(row_count(design.arcs)):
        arc, queue = design.arcs[index], plan.buffers[count + index].node
        if plan.nodes[arc.source].is_turned:
            servers_of(design, plan, arc.target).waiting -= _held_for(solved, arc.source)
        elif design.stations[arc.source].servers == np.inf and arc.source != arc.target:
            sent = share_of(plan.nodes[arc.source].flow * arc.share, plan.nodes[queue].flow)
            servers_of(design, plan, arc.source).waiting += _held_for(solved, queue) * sent
    for index in range(count):
        station, node, servers = design.stations[index], plan.nodes[index], servers_of(design, plan, index)
        finite = station.servers if station.servers < np.inf else 0.0
        blocked = max(servers.waiting, 0.0) * min(node.scale, 1.0) + node.backlog * finite
        if node.is_turned:
            blocked = finite * (1.0 - (1.0 - solved[IDLE, index]) * node.scale)
        blocked = at_most(at_least(blocked, 0.0), servers.places) * (1.0 - node.tightness * node.tightness)
        servers.waiting = servers.places if is_saturated(station) else blocked


@inlined
def _set_waiting(design: Design, plan: Plan, solved: Floats) -> None:
    count = row_count(design.stations)
    for index in range(count + row_count(design.arcs)):
        buffer = plan.buffers[index]
        station, node = design.stations[buffer.station], plan.nodes[buffer.station]
        if index < count:
            buffer.places = station.places if station.servers < np.inf and not station.assembles else 0.0
        else:
            buffer.places = design.arcs[index - count].places if design.arcs[index - count].is_input else 0.0
        own = solved[WAITING, buffer.node] * min(plan.nodes[buffer.node].scale, 1.0)
        room = buffer.places if buffer.places < np.inf else 0.0
        waiting = room - own if buffer.has_holes else own + plan.nodes[buffer.source].backlog * room
        waiting = room if index < count and station.arrival_rate == np.inf else min(max(waiting, 0.0), buffer.places)
        buffer.waiting = waiting + buffer.is_pooled * node.tightness * (min(node.pooled, buffer.places) - waiting)


@step
def _count_units(design: Design, plan: Plan) -> None:
    """The duplicates at a join are the pieces on all but the fullest of the ways to it."""
    count = row_count(design.stations)
    for index in range(count):
        plan.nodes[index].units, plan.nodes[index].duplicates = plan.nodes[index].working, 0.0
    for index in range(row_count(plan.buffers)):
        plan.nodes[plan.buffers[index].station].units += plan.buffers[index].waiting
    for index in range(row_count(plan.groups)):
        group, total, fullest = plan.groups[index], 0.0, -np.inf
        if not group.is_fork:
            for number in range(group.first_way, group.last_way):
                pieces = _pieces_on(design, plan, plan.ways[number])
                total, fullest = total + pieces, max(fullest, pieces)
            plan.nodes[group.station].duplicates = total - fullest


@step
def _pieces_on(design: Design, plan: Plan, way: Row) -> float:
    pieces = plan.buffers[row_count(design.stations) + way.arc].waiting
    for at in range(way.first_station, way.last_station):
        pieces += plan.nodes[plan.items[at].item].units - plan.nodes[plan.items[at].item].duplicates
    return pieces


@step
def _softly_capped(units: float, room: float) -> float:
    """A mean falls short of a limit well before it comes to it."""
    units, room = max(units, 0.0), max(room, 0.0)
    return share_of(units * room, math.hypot(units, room)) if room < np.inf else units


@inlined
def _add_waiting(buffer: Row, units: float) -> float:
    """As many of them as find room."""
    added = _softly_capped(units, buffer.places - buffer.waiting)
    buffer.waiting += added
    return added


@hook("splits")
@inlined
def _wait_for_sisters(needs: Needs, design: Design, plan: Plan, group: Row) -> None:
    """Every branch holds a piece of each unit. Those that are early wait at the join, and then back up."""
    _count_units(design, plan)
    latest = first_spread = most_working = 0.0
    for number in range(group.first_way, group.last_way):
        way, spread = plan.ways[number], 0.0
        way.pieces, way.working = _pieces_on(design, plan, way), 0.0
        for at in range(way.first_station, way.last_station):
            node, scv = plan.nodes[plan.items[at].item], design.stations[plan.items[at].item].service_scv
            units = node.units - node.duplicates
            spread, way.working = spread + units * units * min(max(scv, 0.25), 1.0), way.working + node.working
        most_working = max(most_working, way.working)
        if number == group.first_way:
            latest, first_spread = way.pieces, spread
        else:
            later = math.hypot((latest - way.pieces) / 2, _LATER_PIECE * math.sqrt((spread + first_spread) / 2))
            latest = (latest + way.pieces) / 2 + later
    # No branch holds more than the shortest has room for, unless they are at work.
    room = np.inf
    for index in range(row_count(plan.loops)):
        if plan.loops[index].anchor == group.station and not plan.loops[index].is_population:
            room = min(room, plan.loops[index].units)
    latest = most_working + _softly_capped(latest - most_working, room - most_working)
    for number in range(group.first_way, group.last_way):
        way = plan.ways[number]
        for at in range(way.first_buffer, way.last_buffer if way.pieces > latest else 0):
            plan.buffers[plan.items[at].item].waiting *= share_of(latest - way.working, way.pieces - way.working)
        early = max(latest - way.pieces, 0.0)
        early -= _add_waiting(plan.buffers[row_count(design.stations) + way.arc], early)
        for at in range(way.first_back, way.last_back):
            servers = servers_of(design, plan, plan.items[at].item)
            blocked = min(early, servers.places - servers.waiting) * (1.0 - 1.0 / (2.0 + early))
            servers.waiting += blocked
            early -= blocked + _add_waiting(plan.buffers[plan.items[at].item], early - blocked)


@hook("population")
@inlined
def _fit_population(needs: Needs, design: Design, plan: Plan) -> None:
    """Shrink the queues to what the population allows; in a closed network, also swell them to it."""
    _count_units(design, plan)
    buffers, allowed, idle = plan.buffers, design.stations[plan.whole[0].limited].population, 0.0
    for index in range(row_count(buffers)):
        if buffers[index].holds:
            idle += buffers[index].waiting
        else:
            plan.nodes[buffers[index].station].duplicates -= buffers[index].waiting  # parts that need no pallet
    for index in range(row_count(design.stations)):
        node = plan.nodes[index]
        if node.holds:
            allowed, idle = allowed - node.working, idle - max(node.duplicates, 0.0) * plan.whole[0].forks
    allowed = max(allowed, 0.0)
    missing = max(allowed - idle, 0.0) * plan.whole[0].is_closed
    weights = 0.0
    for index in range(row_count(buffers)):
        buffer = buffers[index]
        buffer.waiting *= allowed / idle if buffer.holds and idle > allowed else 1.0
        buffer.free = max(min(buffer.places - buffer.waiting, allowed), 0.0) * buffer.holds
        weights += _attraction(design, plan, buffer)
    left, still_free = missing, 0.0
    for index in range(row_count(buffers)):
        buffer = buffers[index]
        added = min(share_of(_attraction(design, plan, buffer), weights) * missing, buffer.free)
        buffer.waiting, buffer.free = buffer.waiting + added, buffer.free - added
        left, still_free = left - added, still_free + buffer.free
    for index in range(row_count(buffers)):
        buffers[index].waiting += buffers[index].free * min(max(share_of(left, still_free), 0.0), 1.0)


@inlined
def _attraction(design: Design, plan: Plan, buffer: Row) -> float:
    """The units that are left over queue at the bottleneck, if it has room."""
    return buffer.free * (plan.nodes[buffer.station].working / design.stations[buffer.station].servers) ** 8.0
