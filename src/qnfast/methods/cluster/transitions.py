"""Lists each cluster's transitions, and the sightings from which its neighbours learn their rates.

In the notation of `plan.py`, the events at a member j are these. Capitals are rates that the other clusters supply.

    event                          rate                  effect
    outside arrival, if l_j < N    λ_j                   l_j + 1
    arrival on an outside arc      room · ARRIVE         l_j + 1
    service, then leaves           f μ (1 - Σ r_jk)      j departs
    service, own arc to k          f μ r_jk              l_k + 1; and b_jk + 1 if k was full, or else j departs
    service, an outside arc        DEPART                j departs
      and is blocked by k          BLOCK_k               b_jk + 1
    k takes the blocked unit       RELEASE_k             b_jk - 1, and j departs

When j departs, l_j falls by one. If it blocked w units, each is the next in with probability 1 / w: with probability
b_ij / w that is one at the member i, which lowers b_ij and departs in turn.

So each rate is a coefficient times one supplied entry, and entry 0 is the constant 1. A sighting is one term
π(y) · rate_e(y) of the closure's sums: it adds a state's probability times such a rate to an entry of a seat's table.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel, step
from ...model.graph import Floats, Integers
from ...model.ordered import Ordered
from .plan import ARRIVE, DEPART, FIRST_BLOCK, MASS, ROOM, Seating
from .states import View, decode, enter_cluster, fan_out, pattern_row, table_row

_CONSTANT = 0
_SPARE_ROOM = 0.01  # small, so that the spare place is used only where nothing else will do
SIGHTING = np.dtype(
    [("coefficient", np.float64), ("state", np.int32), ("supplied", np.int32), ("entry", np.int64)], align=True
)


class Chains(NamedTuple):
    """All clusters end to end. `origin` and a sighting's state count from their cluster's first state."""

    state_start: Integers  # by cluster
    level_start: Integers  # by seat
    sighting_start: Integers  # by cluster
    level: np.ndarray
    start: Integers  # the transitions into each state
    origin: np.ndarray
    supplied: np.ndarray
    coefficient: Floats
    sightings: np.ndarray


class _Builder(NamedTuple):
    chains: Chains
    current: View
    number: np.ndarray  # of each code's state
    pending: Integers  # a stack of departures: (station, code)
    pending_share: Floats
    cluster: int
    fills: bool  # or only counts


@inlined
def _link(builder: _Builder, code: int, new_code: int, coefficient: float, supplied: int) -> None:
    chains = builder.chains
    if new_code != code:
        # Counting goes two ahead and filling one, which leaves `start` right at the end.
        state = chains.state_start[builder.cluster] + builder.number[new_code]
        if builder.fills:
            entry = chains.start[state + 1]
            chains.origin[entry], chains.supplied[entry] = builder.number[code], supplied
            chains.coefficient[entry] = coefficient
        chains.start[state + 2 - builder.fills] += 1


@inlined
def _sight(builder: _Builder, code: int, coefficient: float, supplied: int, entry: int) -> None:
    if builder.fills:
        sighting = builder.chains.sightings[builder.chains.sighting_start[builder.cluster + 1]]
        sighting.coefficient, sighting.supplied, sighting.entry = coefficient, supplied, entry
        sighting.state = builder.number[code]
    builder.chains.sighting_start[builder.cluster + 1] += 1


@inlined
def _is_shared(plan: Seating, station: int) -> bool:
    return plan.station_seat_start[station + 1] - plan.station_seat_start[station] > 1


@inlined
def _pattern_shift(plan: Seating, view: View, station: int, pattern: int) -> int:
    return (pattern - view.local[station] % plan.patterns[station]) * view.stride[station]


@step
def _link_departure(
    model: Ordered, plan: Seating, builder: _Builder, station: int, code: int, shift: int, rate: float, supplied: int
) -> None:
    """A unit leaves a station, after a change of `shift` to the code. Any unit that it blocks may be the next in."""
    view, pending, graph = builder.current, builder.pending, model.graph
    pending[0, 0], pending[0, 1], builder.pending_share[0] = station, code + shift, rate
    depth = 1
    while depth:
        depth -= 1
        here, new_code, share = pending[depth, 0], pending[depth, 1], builder.pending_share[depth]
        if model.arrival_rate[here] < np.inf:
            new_code -= plan.patterns[here] * view.stride[here]
        waiting = view.level[here] - model.capacity[here]
        if waiting <= 0:
            _link(builder, code, new_code, share, supplied)
            continue
        if waiting > view.own_waiting[here]:
            _link(builder, code, new_code, share * (waiting - view.own_waiting[here]) / waiting, supplied)
        for arc in range(graph.predecessor_start[here], graph.predecessor_start[here + 1]):
            if plan.arc_cluster[arc] != builder.cluster:
                continue
            source, rank = graph.source[arc], plan.arc_rank[arc]
            row = pattern_row(model, plan, source, view.local[source], rank)
            released = share * plan.pattern_table[row, 0] / waiting
            if released > 0.0:
                if _is_shared(plan, source):
                    _sight(
                        builder,
                        code,
                        released,
                        supplied,
                        table_row(model, plan, view, source) + FIRST_BLOCK + 2 * rank + 1,
                    )
                pending[depth, 0] = source
                pending[depth, 1] = new_code + _pattern_shift(plan, view, source, plan.pattern_table[row, 2])
                builder.pending_share[depth] = released
                depth += 1


@step
def _link_arrivals(model: Ordered, plan: Seating, builder: _Builder, station: int, code: int) -> None:
    """The first two rows of the table above."""
    view = builder.current
    table, raised = table_row(model, plan, view, station), code + plan.patterns[station] * view.stride[station]
    waiting = view.level[station] - model.capacity[station]
    if waiting < 0 and model.arrival_rate[station] > 0.0:
        _link(builder, code, raised, model.arrival_rate[station], _CONSTANT)
    # At a full station, arrivals on other clusters' arcs come from the sources that are not blocked yet.
    room = float(min(view.other_sources[station], 1))
    if waiting >= 0:
        unblocked = view.other_sources[station] - waiting + view.own_waiting[station]
        room = 0.0 if model.unbounded[station] else unblocked + _SPARE_ROOM * plan.spare_place[station]
    if room > 0:
        _link(builder, code, raised, room, table + ARRIVE)
        _sight(builder, code, room, _CONSTANT, table + ROOM)


@step
def _link_services(model: Ordered, plan: Seating, builder: _Builder, station: int, code: int) -> None:
    """The other rows. Events on the cluster's own arcs are also sighted, where another cluster needs their rates."""
    view, graph = builder.current, model.graph
    table, shared = table_row(model, plan, view, station), _is_shared(plan, station)
    completion_rate = view.free[station] * model.service_rate[station]
    if completion_rate * model.leaving[station] > 0.0:
        _link_departure(model, plan, builder, station, code, 0, completion_rate * model.leaving[station], _CONSTANT)
    has_other_arcs = False
    for rank in range(fan_out(model, station)):
        arc = graph.successor_arc[graph.successor_start[station] + rank]
        target, row = graph.target[arc], pattern_row(model, plan, station, view.local[station], rank)
        block, blocked_code = (
            table + FIRST_BLOCK + 2 * rank,
            code + _pattern_shift(plan, view, station, plan.pattern_table[row, 1]),
        )
        if plan.arc_cluster[arc] != builder.cluster:
            has_other_arcs = True
            if completion_rate > 0.0 and not model.unbounded[target]:
                _link(builder, code, blocked_code, 1.0, block)
            if plan.pattern_table[row, 0]:
                unblocking = _pattern_shift(plan, view, station, plan.pattern_table[row, 2])
                _link_departure(model, plan, builder, station, code, unblocking, 1.0, block + 1)
        elif completion_rate > 0.0:
            rate, full = completion_rate * model.routing[arc], view.level[target] >= model.capacity[target]
            entry = 0 if full and model.unbounded[target] else plan.patterns[target] * view.stride[target]
            blocks = full and not model.unbounded[target]
            if blocks:
                _link(builder, code, blocked_code + entry, rate, _CONSTANT)
            else:
                _link_departure(model, plan, builder, station, code, entry, rate, _CONSTANT)
            if shared:
                _sight(builder, code, rate, _CONSTANT, block if blocks else table + DEPART)
            if entry and _is_shared(plan, target):
                _sight(builder, code, rate, _CONSTANT, table_row(model, plan, view, target) + ARRIVE)
    if has_other_arcs and completion_rate > 0.0:
        _link_departure(model, plan, builder, station, code, 0, 1.0, table + DEPART)


@step
def _number_states(model: Ordered, plan: Seating, view: View, cluster: int, number: np.ndarray) -> int:
    codes = enter_cluster(model, plan, view, cluster)
    code = states = 0
    while code < codes:
        skip = decode(model, plan, view, cluster, code)
        if len(number):
            number[code] = states
        states += skip == 0
        code += max(skip, 1)
    return states


@kernel
def count_states(model: Ordered, plan: Seating, view: View) -> Integers:
    counts = np.zeros(len(plan.seat_start) - 1, np.int64)
    for cluster in range(len(counts)):
        counts[cluster] = _number_states(model, plan, view, cluster, np.zeros(0, np.int32))
    return counts


@kernel
def list_transitions(model: Ordered, plan: Seating, view: View, chains: Chains, fills: bool) -> None:
    """Count the transitions and sightings; or, given room for them, fill them in."""
    pending, pending_share = np.zeros((len(model.routing) + 1, 2), np.int64), np.zeros(len(model.routing) + 1)
    for cluster in range(len(plan.seat_start) - 1):
        number = np.zeros(enter_cluster(model, plan, view, cluster), np.int32)
        _number_states(model, plan, view, cluster, number)
        builder = _Builder(chains, view, number, pending, pending_share, cluster, fills)
        chains.sighting_start[cluster + 1] = chains.sighting_start[cluster]
        code = 0
        while code < len(number):
            skip = decode(model, plan, view, cluster, code)
            if skip == 0:
                for seat in range(plan.seat_start[cluster], plan.seat_start[cluster + 1]):
                    station = plan.seat_station[seat]
                    chains.level[chains.level_start[seat] + number[code]] = (
                        view.level[station] - plan.lowest_level[station]
                    )
                    _sight(builder, code, 1.0, _CONSTANT, table_row(model, plan, view, station) + MASS)
                    _link_arrivals(model, plan, builder, station, code)
                    _link_services(model, plan, builder, station, code)
            code += max(skip, 1)
