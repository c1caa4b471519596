"""A loop that holds so many units and never blocks, by mean value analysis.

A unit waits v times the work that it finds, where v stands for the loop's variability. At v = 1 that is exact for
single servers and delays. Several servers count as one that is so much faster, and a delay for the rest of the time;
where that would lose the exact result, `marginals` gives it.
"""

from collections.abc import Iterator

import numpy as np

from ....model.graph import Floats, Integers


def mean_values(demand: Floats, servers: Floats, variability: Floats, units: Floats) -> tuple[Floats, Floats]:
    """The time between two units, and each station's units that wait. All but `units` are (designs, stations)."""
    pace, total = demand / servers, demand.sum(axis=1)
    slowest, found, cycle, waiting = pace.max(axis=1), np.zeros_like(demand), total.copy(), np.zeros_like(demand)
    for count in range(1, int(units.max()) + 1):
        waits = pace * variability * found
        time = (total + waits.sum(axis=1)) / count
        # What steady times do not queue by chance, they queue at the slowest station.
        now = np.maximum(time, slowest)
        found = (pace + waits) / now[:, None]
        if (rows := np.flatnonzero(units == count)).size:
            is_slowest = pace[rows] == slowest[rows, None]
            surplus = count * (1 - time[rows] / now[rows]) / is_slowest.sum(axis=1)
            cycle[rows], waiting[rows] = now[rows], waits[rows] / now[rows, None] + is_slowest * surplus[:, None]
    return cycle, waiting


def marginals(demand: Floats, servers: Floats, units: int) -> tuple[float, Floats]:
    """For one exponential design: the time between two units, and each station's distribution of units."""
    counts = np.arange(units + 1)
    with np.errstate(divide="ignore"):
        steps = np.log(demand)[:, None] - np.log(np.minimum(counts[1:], servers[:, None]))
    weights = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    is_single, nothing = (servers == 1) & (demand > 0), np.where(counts, -np.inf, 0.0)

    def adding(constants: Floats, stations: Integers) -> Floats:
        for station in stations:
            constants = _convolved(constants, weights[station], servers[station])
        return constants

    def without_each(constants: Floats, stations: Integers) -> Iterator[Floats]:
        """By halves, so that a station is added only as often as their number can be halved."""
        if len(stations) == 1:
            yield constants
        elif len(stations):
            first, second = np.array_split(stations, 2)
            yield from without_each(adding(constants, second), first)
            yield from without_each(adding(constants, first), second)

    singles, rest, chances = adding(nothing, np.flatnonzero(is_single)), np.flatnonzero(~is_single), weights.copy()
    constants = adding(singles, rest)
    at_least = np.exp(weights[is_single] + constants[::-1] - constants[-1])
    chances[is_single] = np.maximum(-np.diff(at_least, append=0.0), 0)
    for station, others in zip(rest, without_each(singles, rest)):
        chances[station] = np.exp(weights[station] + others[::-1] - constants[-1])
    return float(np.exp(constants[-1] - constants[-2])), chances


def _convolved(constants: Floats, weights: Floats, servers: float) -> Floats:
    """Of logarithms. Once every server is busy the weights are geometric, and those take a single pass."""
    if weights[1] == -np.inf:
        return constants
    found, count = np.full(len(constants), -np.inf), len(constants)
    if (first := int(min(servers - 1, count))) < count:
        tail = weights[first:] - weights[first]
        found[first:] = weights[first:] + np.logaddexp.accumulate(constants[: count - first] - tail)
    for units in range(first):
        found[units:] = np.logaddexp(found[units:], weights[units] + constants[: count - units])
    return found
