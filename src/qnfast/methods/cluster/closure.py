"""One round over the clusters: each takes rates from the others, moves toward balance, and reports its own.

For a cluster C, and each of its members j:

    gather    supplied_C(x_j) = Σ own_D(x_j) over the other clusters D that hold j; ARRIVE is then taken per ROOM
    balance   move π_C toward π_C Q(supplied_C) = 0
    observe   own_C(x_j) = Σ π_C(y) rate(y) [y_j = x_j] / Σ π_C(y) [y_j = x_j], over C's own arcs

At the fixed point, x_j changes at the same total rates in every cluster that holds j. So it has the same distribution
in all of them, and flow is conserved.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating, kernel, step
from ...model.graph import Floats, Integers
from ...model.ordered import Ordered
from ..chains.balance import Transitions, rebalance_levels, sweep_both_ways
from .plan import ARRIVE, MASS, ROOM, Seating
from .states import fan_out, pattern_row, table_columns
from .transitions import Chains


class Iterate(NamedTuple):
    probability: Floats  # of every cluster's states
    own: Floats  # each seat's table: its station's distribution, and the rates due to its cluster's arcs
    supplied: Floats  # the same layout: the rates due to the other clusters' arcs


@step
def _gather(model: Ordered, plan: Seating, iterate: Iterate, seat: int) -> None:
    station, first, last = plan.seat_station[seat], plan.table_start[seat], plan.table_start[seat + 1]
    supplied = iterate.supplied[first:last]
    for entry in range(len(supplied)):
        supplied[entry] = 0.0
    for position in range(plan.station_seat_start[station], plan.station_seat_start[station + 1]):
        if plan.station_seats[position] != seat:
            other = iterate.own[plan.table_start[plan.station_seats[position]] :]
            for entry in range(len(supplied)):
                supplied[entry] += other[entry]
    for row in range(first, last, table_columns(model, station)):
        if iterate.own[row + ROOM] > 0.0:
            iterate.supplied[row + ARRIVE] /= iterate.own[row + ROOM]


@step
def _observe(model: Ordered, plan: Seating, chains: Chains, iterate: Iterate, cluster: int) -> None:
    own, probability = iterate.own, iterate.probability[chains.state_start[cluster] :]
    for entry in range(plan.table_start[plan.seat_start[cluster]], plan.table_start[plan.seat_start[cluster + 1]]):
        own[np.uint64(entry)] = 0.0
    for index in range(chains.sighting_start[cluster], chains.sighting_start[cluster + 1]):
        sighting = chains.sightings[np.uint64(index)]
        rate = sighting.coefficient * iterate.supplied[np.uint64(sighting.supplied)]
        own[np.uint64(sighting.entry)] += probability[np.uint64(sighting.state)] * rate
    for seat in range(plan.seat_start[cluster], plan.seat_start[cluster + 1]):
        columns = table_columns(model, plan.seat_station[seat])
        for row in range(plan.table_start[seat], plan.table_start[seat + 1], columns):
            if own[row + MASS] > 0.0:
                per_mass = 1.0 / own[row + MASS]
                for entry in range(row + MASS + 1, row + columns):
                    own[np.uint64(entry)] *= per_mass


@allocating
def _balance(plan: Seating, chains: Chains, iterate: Iterate, cluster: int) -> None:
    first, last = chains.state_start[cluster], chains.state_start[cluster + 1]
    if last - first == 1:
        return
    offset, end = chains.start[first], chains.start[last]
    start, rate, outflow = np.empty(last - first + 1, np.int64), np.empty(end - offset), np.zeros(last - first)
    origin, supplied, coefficient = (
        chains.origin[offset:end],
        chains.supplied[offset:end],
        chains.coefficient[offset:end],
    )
    for state in range(len(start)):
        start[state] = chains.start[first + state] - offset
    for entry in range(len(rate)):
        rate[entry] = coefficient[entry] * iterate.supplied[np.uint64(supplied[entry])]
        outflow[np.uint64(origin[entry])] += rate[entry]
    transitions, probability = Transitions(start, origin, rate, outflow), iterate.probability[first:last]
    for seat in range(plan.seat_start[cluster], plan.seat_start[cluster + 1]):
        sweep_both_ways(transitions, probability)
        rebalance_levels(
            transitions, chains.level[chains.level_start[seat] : chains.level_start[seat + 1]], probability
        )


@kernel
def run_round(model: Ordered, plan: Seating, chains: Chains, iterate: Iterate, order: Integers, balances: bool) -> None:
    """Visit the clusters in this order. Unless it `balances`, only read rates off the present guess."""
    for cluster in order:
        if balances:
            for seat in range(plan.seat_start[cluster], plan.seat_start[cluster + 1]):
                _gather(model, plan, iterate, seat)
            _balance(plan, chains, iterate, cluster)
        _observe(model, plan, chains, iterate, cluster)


@kernel
def disagreement(model: Ordered, plan: Seating, own: Floats) -> float:
    """The most probability by which two clusters differ on one station's distribution."""
    largest = 0.0
    for seat in range(len(plan.seat_station)):
        station, table = plan.seat_station[seat], plan.table_start[seat]
        first_table = plan.table_start[plan.station_seats[plan.station_seat_start[station]]]
        total = 0.0
        for row in range(0, plan.table_start[seat + 1] - table, table_columns(model, station)):
            total += abs(own[table + row + MASS] - own[first_table + row + MASS])
        largest = max(largest, total)
    return largest


@kernel
def read_stations(model: Ordered, plan: Seating, own: Floats, count_start: Integers) -> tuple[Floats, Floats]:
    """Every station's distribution of units, end to end; and three rows: mean servers at work, blocked, and held."""
    counts, servers = np.zeros(count_start[-1]), np.zeros((3, len(model.servers)))
    for station in range(len(model.servers)):
        if model.capacity[station] == 0:
            counts[count_start[station]] = 1.0
            continue
        table = plan.table_start[plan.station_seats[plan.station_seat_start[station]]]
        for local in range(plan.local_states[station]):
            mass = own[table + local * table_columns(model, station) + MASS]
            count = min(plan.lowest_level[station] + local // plan.patterns[station], model.capacity[station])
            blocked = 0
            for rank in range(fan_out(model, station)):
                units = plan.pattern_table[pattern_row(model, plan, station, local, rank), 0]
                arc = model.graph.successor_arc[model.graph.successor_start[station] + rank]
                servers[2, model.graph.target[arc]] += mass * units
                blocked += units
            counts[count_start[station] + count] += mass
            servers[0, station] += mass * (min(count, model.servers[station]) - blocked)
            servers[1, station] += mass * blocked
    return counts, servers
