"""The flows of a network with pieces: those of its shadow, slowed by each loop and by each input that ended at a copy.

Each cause adds to the slowest station's time for a unit. They overlap, so their additions are combined by a norm.
"""

import math

import numpy as np

from ....kernels.jit import allocating, hook, inlined, int64, step
from ....kernels.lanes import at_least, at_most
from ....kernels.rows import Row, Rows, row_count
from ....model.pieces import MOST_CONVOLVED
from ..design import Design, share_of
from .casting import can_block
from .mean_values import marginals, mean_values
from .tables import Needs, Plan

_MOST_FORKED = 2000.0  # units in a branch; more would hardly ever bind
_DIGAMMA_OF_TWO = 0.42278433509846713


@inlined
def flow_at(plan: Plan, station: int) -> float:
    node = plan.nodes[station]
    return node.flow * node.scale * node.visits


@allocating
def estimate(needs: Needs, design: Design, plan: Plan) -> bool:
    """From the shadow's flows, set each node's `scale` to the true flow over its own. False if it is unstable.

    `backlog` is the share of time by which a cause further on holds a station up, `tightness` the share of the slowing
    that is due to the population, and `pooled` the units that would wait there if that were all.
    """
    for index in range(row_count(plan.nodes)):
        node = plan.nodes[index]
        node.scale, node.backlog, node.tightness, node.pooled = 1.0, 0.0, 0.0, 0.0
    if plan.whole[0].limited >= 0 and not can_block(design, plan):
        _solve_traffic(needs, design, plan)
    is_stable, index = True, 0
    while index < row_count(plan.parts):
        part = plan.parts[index]
        if part.last_loop > part.first_loop:
            is_stable &= _slow(plan, part, _pace_of_loops(needs, design, plan, part))
        else:
            index += 1
            is_stable &= _pair_up(plan, part, plan.parts[index])
        index += 1
    return is_stable


@hook("population")
@allocating
def _solve_traffic(needs: Needs, design: Design, plan: Plan) -> None:
    """Where nothing blocks, the flows are those of the traffic equations, to rounding however the rates differ."""
    count, entry = row_count(design.stations), plan.whole[0].limited
    equations = np.empty((count, count + 1))
    for row in range(count):
        for column in range(count + 1):
            equations[row, column] = row == column
    equations[entry, count] = plan.nodes[entry].flow
    for index in range(row_count(design.arcs)):
        arc = design.arcs[index]
        if plan.nodes[arc.source].holds and not (arc.target == entry and plan.whole[0].is_closed):
            equations[arc.target, arc.source] -= arc.share
    for pivot in range(count):
        for row in range(pivot + 1, count):
            if equations[row, pivot] != 0.0:
                factor = equations[row, pivot] / equations[pivot, pivot]
                for column in range(pivot, count + 1):
                    equations[row, column] -= factor * equations[pivot, column]
    for row in range(count - 1, -1, -1):
        for column in range(row + 1, count):
            equations[row, count] -= equations[row, column] * equations[column, count]
        equations[row, count] /= equations[row, row]
        if plan.nodes[row].holds:
            plan.nodes[row].flow = equations[row, count]


@step
def _norm(first: float, second: float, power: float) -> float:
    largest = at_least(at_least(first, second), 1e-300)
    return largest * (at_least(first / largest, 0.0) ** power + at_least(second / largest, 0.0) ** power) ** (1 / power)


@step
def _use(plan: Plan, part: Row) -> float:
    """Of the busiest station, or of the arrivals."""
    use = 1.0 * part.is_pushed
    for at in range(part.first_node, part.last_node):
        node = plan.nodes[plan.items[at].item]
        flow = node.flow * node.scale
        use = at_least(flow * (1.0 + node.mttr / node.mttf) / (node.service_rate * node.servers), use)
        use = at_least(share_of(min(flow, node.arrival_rate), node.arrival_rate), use)
    return min(use, 1.0)


@step
def _slow(plan: Plan, part: Row, factor: float) -> bool:
    """A part with an unbounded queue at or ahead of it cannot be slowed, but only be unstable."""
    if factor != factor or (part.is_pushed and factor >= 1.0 - 1e-6):
        return True
    for at in range(part.first_node, part.last_node):
        plan.nodes[plan.items[at].item].scale *= factor
    return not part.is_pushed


@step
def _hold_up(plan: Plan, part: Row, lost: float) -> None:
    for at in range(part.first_held, part.last_held if lost == lost else 0):
        node = plan.nodes[plan.items[at].item]
        node.backlog += (1.0 - node.backlog) * lost


@inlined
def _pair_up(plan: Plan, join: Row, copy: Row) -> bool:
    """A join and its copy go at one pace."""
    own = 1.0 / (plan.nodes[join.node].flow * plan.nodes[join.node].scale)
    other = 1.0 / (plan.nodes[copy.node].flow * plan.nodes[copy.node].scale)
    least = max(_use(plan, join) * own, _use(plan, copy) * other)
    time = least + _norm(own - least, other - least, plan.whole[0].branch_norm) if own + other < np.inf else np.nan
    _hold_up(plan, join, 1.0 - own / time)
    _hold_up(plan, copy, 1.0 - other / time)
    return _slow(plan, join, own / time) & _slow(plan, copy, other / time)


@allocating
def _pace_of_loops(needs: Needs, design: Design, plan: Plan, part: Row) -> float:
    """Times are relative to the shadow's for a unit."""
    whole, use, stopping = plan.whole[0], _use(plan, part), _stop_share(design, plan, part)
    addition = 1.0 - use
    for at in range(part.first_loop, part.last_loop):
        loop = plan.loops[plan.items[at].item]
        time = _loop_time(
            needs, design, plan, loop, loop.units, loop.is_population > 0 and has_product_form(design, plan)
        )
        if not loop.is_population:
            power = whole.branch_norm + stopping * (whole.branch_stop_norm - whole.branch_norm)
            addition = _norm(addition, time - use, power)
        if not loop.is_population and (at + 1 == part.last_loop or plan.loops[plan.items[at + 1].item].is_population):
            _hold_up(plan, part, 1.0 - 1.0 / (use + addition))
        if loop.is_population:
            wanting, blocks = max(time - use, 0.0), can_block(design, plan)
            for member in range(loop.last_station - loop.first_station):
                node = plan.nodes[plan.items[loop.first_station + member].item]
                node.pooled = plan.members[member].waiting
                node.tightness = share_of(wanting, wanting + addition) if blocks else 1.0
            if not blocks:
                return 1.0 / time
            power = whole.population_norm + stopping * (whole.population_stop_norm - whole.population_norm)
            addition = _norm(addition, wanting, power)
            if whole.is_closed:
                addition = _norm(addition, _crowded_time(needs, design, plan, loop) - use, whole.crowding_norm)
    return 1.0 / (use + addition)


@step
def has_product_form(design: Design, plan: Plan) -> bool:
    """As `model.pieces` has it."""
    units = design.stations[plan.whole[0].limited].population
    for index in range(row_count(design.stations)):
        station = design.stations[index]
        is_exponential = (station.service_scv == 1.0 and station.uptime == np.inf) or station.servers == np.inf
        has_room = station.capacity >= units or station.arrival_rate == np.inf
        if plan.nodes[index].holds and not (is_exponential and has_room and station.arrival_scv == 1.0):
            return False
    return not plan.whole[0].splits


@inlined
def _digamma(value: float) -> float:
    shifted = 0.0
    while value < 16.0:
        shifted, value = shifted + 1.0 / value, value + 1.0
    small = 1.0 / (value * value)
    return (
        math.log(value) - 0.5 / value - small * (1 / 12 - small * (1 / 120 - small * (1 / 252 - small / 240))) - shifted
    )


@hook("population", otherwise=0.0)
@allocating
def _crowded_time(needs: Needs, design: Design, plan: Plan, loop: Row) -> float:
    """The time between two units of a closed loop that is short of free places.

    With none it moves in step, so each round takes the longest of its stations' times and every stop. Free places
    travel backward as units do forward, so each gains as much as one more unit would in a loop that lacks those.
    """
    count, whole, spare = set_demands(design, plan, loop), plan.whole[0], -loop.units
    total = slowest = longest = in_step = all_rivals = all_spread = 0.0
    for index in range(count):
        member, station = plan.members[index], design.stations[plan.items[loop.first_station + index].item]
        pace, stopped = member.demand / member.servers, 1.0 - 1.0 / station.slowing
        member.found = work = pace * (1.0 - stopped / member.servers)
        member.waiting = work * math.sqrt(member.variability * station.slowing)
        total, slowest, longest = total + member.demand, max(slowest, pace), max(longest, work)
        in_step, spare = in_step + (pace - work), spare + station.room + whole.server_as_place * (member.servers - 1.0)
    if spare == np.inf:
        return 0.0
    for index in range(count):
        work, spread = plan.members[index].found, plan.members[index].waiting
        # Each station that comes near the longest counts as one more exponential time, of which the latest is wanted.
        rivals = math.exp(share_of(work - longest, max(spread, 1e-9 * work)))
        all_rivals, all_spread = all_rivals + rivals, all_spread + rivals * spread
    in_step += longest + share_of(all_spread, all_rivals) * (_digamma(all_rivals + 1.0) - _DIGAMMA_OF_TWO)
    if spare <= 0.0:
        return in_step
    least = max(np.rint(whole.units_in_step * share_of(total, in_step)), 1.0)
    is_exact = bool(int64(0))
    none = _loop_time(needs, design, plan, loop, least, is_exact) - slowest
    some = _loop_time(needs, design, plan, loop, least + min(np.rint(spare), _MOST_FORKED), is_exact) - slowest
    return slowest + (in_step - slowest) * share_of(some, none)


@inlined
def _stop_share(design: Design, plan: Plan, part: Row) -> float:
    """Of the variance of the loops' work."""
    stops = services = 0.0
    for number in range(part.first_loop, part.last_loop):
        loop = plan.loops[plan.items[number].item]
        for at in range(loop.first_station, loop.last_station):
            station, flow = design.stations[plan.items[at].item], flow_at(plan, plan.items[at].item)
            work = flow / station.rate
            stops += 2.0 * work * flow * station.repair * station.repair / station.uptime
            services += station.scv * work * work
    return share_of(stops, stops + services)


@hook("population", otherwise=0.0)
@allocating
def _convolved_time(needs: Needs, members: Rows, count: int, units: int) -> float:
    time, chances = marginals(members, count, units)
    for index in range(count):
        members[index].waiting = 0.0
        for here in range(units + 1):
            members[index].waiting += max(here - members[index].servers, 0.0) * chances[index, here]
    return time


@allocating
def _loop_time(needs: Needs, design: Design, plan: Plan, loop: Row, units: float, is_exact: bool) -> float:
    """The time between two units if nothing blocked. It leaves the units that would wait at each member."""
    units, members = units if loop.is_population else min(units, _MOST_FORKED), plan.members
    count, total, weights, variability, has_several = set_demands(design, plan, loop), 0.0, 0.0, 0.0, False
    for index in range(count):
        weight = members[index].demand / members[index].servers
        total, weights = total + members[index].demand, weights + weight
        variability += members[index].variability * weight
        has_several |= 1.0 < members[index].servers < np.inf
    if is_exact and has_several and total > 0.0 and units <= MOST_CONVOLVED:
        time = _convolved_time(needs, members, count, int(units))
    else:
        time = mean_values(members, count, math.sqrt(share_of(variability, weights)), units)
    # A stop of a lone server halts the whole loop, unless the units have time to spare.
    repairs = length = 0.0
    for at in range(loop.first_station, loop.last_station):
        station, flow = design.stations[plan.items[at].item], flow_at(plan, plan.items[at].item)
        repair = flow / station.rate * station.repair / station.uptime / (station.servers * station.servers)
        repairs, length = repairs + repair, length + repair * (station.repair * flow / station.servers)
    length, whole = share_of(length, repairs), plan.whole[0]
    slack = max(units * time - total, 0.0) + whole.slack_from_stops * repairs * (1.0 - 1.0 / units)
    return time + repairs * (1.0 - share_of(time, total)) * share_of(length, length + whole.slack_worth * slack)


@step
def set_demands(design: Design, plan: Plan, loop: Row) -> int:
    """The work of a loop's stations at the present flows, with their variability without stops; and their number."""
    count, anchor = loop.last_station - loop.first_station, design.stations[loop.anchor]
    for index in range(count):
        member, number = plan.members[index], plan.items[loop.first_station + index].item
        station = design.stations[number]
        member.demand = flow_at(plan, number) * station.slowing / station.rate
        member.servers, member.variability = station.servers, station.scv / station.slowing
    if not (loop.is_population and 0.0 < anchor.arrival_rate < np.inf):
        return count
    # Pallets wait for arrivals as for one more station.
    entering, member = flow_at(plan, loop.anchor), plan.members[count]
    for index in range(row_count(design.arcs)):
        if design.arcs[index].target == loop.anchor:
            entering -= flow_at(plan, design.arcs[index].source) * design.arcs[index].share
    member.demand, member.servers = at_most(entering / anchor.arrival_rate, 1.0), 1.0
    member.variability = anchor.arrival_scv
    return count + 1
