"""The fast path: designs iterate side by side, and a lane that finishes takes the next one."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ....kernels.jit import inlined, kernel, loops_are_short
from ....kernels.lanes import lane_bits, where
from ....kernels.rows import by_precision, filled, keep_alive, lane_count, one_lane, row_count
from ....model.graph import Graph
from ..equations import (
    HASTY,
    STAGES,
    allocate,
    always_guards,
    is_gridlocked,
    load_design,
    plan_stage,
    run_round,
)
from ..inputs import Inputs
from ..paper.workspace import Workspace
from ..widths import double_zero, single_zero
from .anderson import Mixture, apply_mixture, fit_mixture, guard_mixture
from .convergence import NOT_CONVERGED, Limits, Outcome, allowed_imbalance, record

_OVERLOAD, _SINGLE_OVERLOAD = 1 + 1e-9, 1 + 1e-6


@inlined
def _finish(space: Workspace, outcome: Outcome, lane: int, converged: bool) -> None:
    progress = one_lane(space.progress[0], lane)
    design = int(progress.design)
    record(outcome, design, converged, progress)
    outcome.rounds[design] += int(progress.rounds)
    if outcome.keeps_delays or not converged:
        for index in range(row_count(space.arcs)):
            outcome.delay[np.uint64(design), np.uint64(index)] = one_lane(space.arcs[index], lane).delay
    if not converged:
        # The next design multiplies this history by zero, which would not remove a NaN.
        for index in range(row_count(space.history)):
            one_lane(space.history[index], lane).relaxed = 0.0
            arc = one_lane(space.arcs[index // 2], lane)
            arc.delay = arc.next_delay = 0.0


@inlined
def _run_stage(space: Workspace, graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome, stage: int) -> None:
    """Iterate every design that has not converged yet."""
    progress = space.progress[0]
    designs, lanes = len(outcome.status), lane_count(space.stations)
    (most_rounds, start), is_hasty = plan_stage(space, stage), stage == HASTY
    is_guarded = always_guards(space) or not is_hasty
    free, running, waiting, turn = (1 << lanes) - 1, 0, 0, 0
    zero = filled(progress, 0.0)
    mixture = Mixture(zero, zero, zero, zero)
    while not limits.stop[0]:
        while free and waiting < designs:
            if outcome.status[waiting] == NOT_CONVERGED and outcome.rounds[waiting] < limits.max_rounds:
                lane = trailing_zeros(free)
                free ^= 1 << lane
                running |= 1 << lane
                load_design(space, graph, inputs, waiting, lane, False)
                started = one_lane(progress, lane)
                started.design, started.rounds, started.damping = waiting, 0.0, 1.0
                started.last_round = min(most_rounds, limits.max_rounds - outcome.rounds[waiting])
            waiting += 1
        if not running:
            break
        apply_mixture(space, turn, mixture, is_guarded)
        for index in range(row_count(space.successors) if start else 0):
            arc = space.arcs[index]
            arc.delay = where(progress.rounds > 0.0, arc.delay, start * space.stations[arc.source].service_time)
        turn = 1 - turn
        run_round(space, is_hasty)
        progress.rounds += 1.0
        mixture = fit_mixture(space, turn)
        if is_guarded:
            mixture = guard_mixture(space, turn, mixture)
        # Inflow beyond a station's means is normal at first, before any blocking has held it back.
        overloaded = lane_bits(progress.peak_use > by_precision(progress, _OVERLOAD, _SINGLE_OVERLOAD))
        allowed = allowed_imbalance(space, limits.tol)
        converged = lane_bits(mixture.imbalance <= allowed) & ~overloaded
        hopeless = (overloaded | ~lane_bits(allowed > 0.0)) & lane_bits(progress.rounds > 2.0)
        hopeless |= lane_bits(progress.rounds >= progress.last_round)
        finished = running & (converged | hopeless)
        running ^= finished
        free |= finished
        while finished:
            lane = trailing_zeros(finished)
            finished ^= 1 << lane
            _finish(space, outcome, lane, converged >> lane & 1 == 1 and not is_gridlocked(space, lane))


@inlined
def iterate(space: Workspace, graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome) -> None:
    for design in range(len(outcome.status)):
        outcome.status[design], outcome.rounds[design] = NOT_CONVERGED, 0
    for stage in range(STAGES):
        if plan_stage(space, stage)[0]:
            _run_stage(space, graph, inputs, limits, outcome, stage)


@kernel
def iterate_singly(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, 0.0)
    iterate(space, graph, inputs, limits, outcome)
    keep_alive(memory)


@kernel
def iterate_in_lanes(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, double_zero())
    iterate(space, graph, inputs, limits, outcome)
    keep_alive(memory)


@kernel
def iterate_in_single_precision(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, single_zero())
    iterate(space, graph, inputs, limits, outcome)
    keep_alive(memory)
