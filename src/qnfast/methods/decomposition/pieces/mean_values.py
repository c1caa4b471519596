"""A loop that holds so many units and never blocks, by mean value analysis.

A unit waits v times the work that it finds, where v stands for the loop's variability. At v = 1 that is exact for
single servers and delays. Several servers count as one that is so much faster, and a delay for the rest of the time;
where that would lose the exact result, `marginals` gives it.
"""

import numpy as np

from ....model.graph import Floats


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
    # A single server's weights are geometric, so it takes one pass and no convolution.
    is_single, constants = (servers == 1) & (demand > 0), np.where(counts, -np.inf, 0.0)
    for own in weights[is_single]:
        constants = own + np.logaddexp.accumulate(constants - own)
    rest, before, after = weights[~is_single], [constants], [np.where(counts, -np.inf, 0.0)]
    for first, last in zip(rest, rest[::-1]):
        before.append(_convolved(before[-1], first))
        after.append(_convolved(after[-1], last))
    constants, chances = before[-1], np.empty_like(weights)
    at_least = np.exp(weights[is_single] + constants[::-1] - constants[-1])
    chances[is_single] = np.maximum(-np.diff(at_least, append=0.0), 0)
    for index, station in enumerate(np.flatnonzero(~is_single)):
        chances[station] = np.exp(rest[index] + _convolved(before[index], after[-2 - index])[::-1] - constants[-1])
    return float(np.exp(constants[-1] - constants[-2])), chances


def _convolved(first: Floats, second: Floats) -> Floats:
    """Of logarithms."""
    padded = np.append(np.full(len(second) - 1, -np.inf), second)
    terms = np.lib.stride_tricks.sliding_window_view(padded, len(first)) + first[::-1]
    largest = np.maximum(terms.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        return largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
