"""Two moves toward a chain's stationary distribution: Gauss-Seidel sweeps, and rebalancing one station's levels."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel, loops_are_short
from ...model.graph import Floats

# Keeps every state's probability, and so every conditional rate, above zero.
LEAST_PROBABILITY = 1e-250


class Transitions(NamedTuple):
    """Rates between different states, grouped by the state that they enter."""

    start: np.ndarray
    origin: np.ndarray
    rate: Floats
    outflow: Floats  # each state's total


@kernel
def sweep_both_ways(transitions: Transitions, probability: Floats) -> None:
    """One symmetric Gauss-Seidel sweep."""
    loops_are_short()
    start, origin, rate, outflow = transitions
    states = len(probability)
    for visit in range(2 * states - 1):
        state = np.uint64(abs(states - 1 - visit))
        inflow = 0.0
        for entry in range(np.uint64(start[state]), np.uint64(start[state + np.uint64(1)])):
            inflow += rate[entry] * probability[np.uint64(origin[entry])]
        probability[state] = max(inflow / outflow[state], LEAST_PROBABILITY)


@kernel
def rebalance_levels(transitions: Transitions, level: np.ndarray, probability: Floats) -> float:
    """Rescale the states of each level so that as much flows up across each cut as down, and normalise.

    No event moves a station's level by more than one, so the levels form a birth-death chain. Sweeps need time
    quadratic in its length to do this. The result is the probability moved: a measure of error that slow rates
    cannot hide from.
    """
    start, origin, rate, _ = transitions
    levels = 0
    for state in range(len(level)):
        levels = max(levels, level[state] + 1)
    into_from_above, into_from_below, factor, level_mass = (
        np.zeros(levels),
        np.zeros(levels),
        np.zeros(levels),
        np.zeros(levels),
    )
    for state in range(len(level)):
        here = level[state]
        level_mass[here] += probability[state]
        from_above = from_below = 0.0
        for entry in range(np.uint64(start[state]), np.uint64(start[state + 1])):
            previous = np.uint64(origin[entry])
            flow = rate[entry] * probability[previous]
            from_above += flow if level[previous] > here else 0.0
            from_below += flow if level[previous] < here else 0.0
        into_from_above[here] += from_above
        into_from_below[here] += from_below
    log_factor, peak = 0.0, -math.inf
    for here in range(levels):
        if here and into_from_below[here] > 0.0 and into_from_above[here - 1] > 0.0:
            log_factor += math.log(into_from_below[here]) - math.log(into_from_above[here - 1])
        factor[here] = log_factor
        if level_mass[here] > 0.0:
            peak = max(peak, log_factor + math.log(level_mass[here]))
    mass = new_mass = moved = 0.0
    for here in range(levels):
        factor[here] = math.exp(factor[here] - peak) if level_mass[here] > 0.0 else 0.0
        mass += level_mass[here]
        new_mass += level_mass[here] * factor[here]
    for here in range(levels):
        factor[here] /= new_mass
        moved += level_mass[here] * abs(factor[here] - 1.0 / mass)
    for state in range(len(level)):
        probability[state] = max(probability[state] * factor[level[state]], LEAST_PROBABILITY)
    return moved
