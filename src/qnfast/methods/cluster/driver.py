"""Builds the clusters and iterates them to their common fixed point."""

import math

import numpy as np

from ...errors import ConvergenceError
from ...model.designs import Designs
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.network import Network
from ...model.ordered import Ordered, put_in_order
from ...results.solution import Solution
from ..chains.steady import Steady, to_solution
from ..chains.truncation import solve_truncated
from ..protocol import OneByOne, Request
from ..watch import Watch
from .closure import Iterate, disagreement, read_stations, run_round
from .mixing import empty_history, mix, residual_size
from .plan import Seating, make_plan, too_large
from .states import View
from .transitions import SIGHTING, Chains, count_states, list_transitions

MAX_STATES = 500_000
MAX_ROUNDS = 5_000
_PATIENCE = 30  # rounds without a new least residual, before the mixing starts afresh


def solve(lowered: Lowered, request: Request, watch: Watch) -> Solution:
    network, tol, max_states = lowered.network, request.tol, request.max_states or MAX_STATES
    max_rounds = request.max_iter or MAX_ROUNDS

    def solver(model: Ordered) -> Steady:
        plan, split = make_plan(network, model, max_states)
        own, rounds = _iterate(model, plan, _build(network, model, plan, max_states), tol, max_rounds)
        count_start = np.append(0, np.cumsum(model.capacity + 1))
        counts, (busy, blocked, held) = read_stations(model, plan, own, count_start)
        notes = (f"Triangles left split between clusters, to keep those small: {split}.",) if split else ()
        return Steady(np.split(counts, count_start[1:-1]), busy, blocked, held, rounds, notes=notes)

    model = put_in_order(lowered)
    return to_solution(lowered, model, "cluster", solve_truncated(network, model, solver, tol))


def prepare(designs: Designs, request: Request, watch: Watch) -> OneByOne:
    return OneByOne(request, solve)


def _build(network: Network, model: Ordered, plan: Seating, max_states: int) -> Chains:
    view = View(*np.zeros((len(View._fields), len(network)), np.int64))
    states = count_states(model, plan, view)
    for cluster in np.flatnonzero(states > max_states):
        members = plan.seat_station[plan.seat_start[cluster] : plan.seat_start[cluster + 1]]
        raise too_large(network, members.tolist(), max_states)
    state_start = np.append(0, np.cumsum(states))
    level_start = np.append(0, np.cumsum(np.repeat(states, np.diff(plan.seat_start))))
    sighting_start, start = np.zeros_like(state_start), np.zeros(state_start[-1] + 2, np.int64)
    frame = (state_start, level_start, sighting_start, np.empty(level_start[-1], np.int32), start)

    def with_room(transitions: int, sightings: int) -> Chains:
        indices = np.empty((2, transitions), np.int32)
        return Chains(*frame, indices[0], indices[1], np.empty(transitions), np.empty(sightings, SIGHTING))

    list_transitions(model, plan, view, with_room(0, 0), False)
    np.cumsum(start, out=start)
    chains = with_room(start[-1], sighting_start[-1])
    list_transitions(model, plan, view, chains, True)
    return chains


def _iterate(model: Ordered, plan: Seating, chains: Chains, tol: float, max_rounds: int) -> tuple[Floats, int]:
    """The seats' tables at the fixed point, and the rounds taken."""
    sizes, states = np.diff(chains.state_start), chains.state_start[-1]
    values = np.append(np.repeat(1 / sizes, sizes), np.zeros(plan.table_start[-1]))
    # Any positive rates will do for a start, and these follow a change of time unit.
    supplied = np.append(1.0, np.repeat(model.service_rate[plan.seat_station], np.diff(plan.table_start)))
    iterate = Iterate(values[:states], values[states:], supplied)
    downstream = np.arange(len(sizes))
    order = np.append(downstream, downstream[-2::-1])
    run_round(model, plan, chains, iterate, downstream, False)
    history, before = empty_history(states, len(values)), values.copy()
    allowed = max(tol, 1e-15 * plan.local_states[plan.seat_station].sum())
    age, least, since_least, damping = 0, math.inf, 0, 1.0
    for rounds in range(1, max_rounds + 1):
        before[:] = values
        run_round(model, plan, chains, iterate, order, True)
        residual = residual_size(before[:states], iterate.probability)
        if residual <= allowed:
            gap = disagreement(model, plan, iterate.own)
            if gap <= 10 * allowed:
                return iterate.own, rounds
            # Two visits in a round can swing a cluster back and forth, and leave it where it began.
            if len(order) > len(downstream) and gap > 1000 * residual:
                order, age, least, damping = downstream, 0, math.inf, 0.5
                continue
        if not math.isfinite(residual):
            break
        least, since_least = (residual, 0) if residual < least else (least, since_least + 1)
        if since_least == _PATIENCE:
            age, least, damping = 0, math.inf, damping / 2 if damping > 0.2 else 1.0
        mix(history, before, values, age, damping)
        age += rounds > 1
    raise ConvergenceError(f"the cluster method did not reach tol={tol:g} in {rounds:,} rounds; raise max_iter or tol")
