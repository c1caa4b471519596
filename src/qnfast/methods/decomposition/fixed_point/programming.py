"""The best buffers of a long line of single exponential servers, by dynamic programming.

Such a line runs at the pace of its worst stretch, so a local search crawls from one to the next. But for a throughput
X, all that a station sees of those after it is one delay, as in `shooting.py`, and less is better. So it is enough to
keep the least delay for each number of places spent on them.
"""

import numpy as np

from ....kernels.jit import kernel
from ....model.graph import Floats, Integers
from ....model.network import Network, core_of
from .shooting import line_throughputs

_MOST_ADDED, _MOST_STEPS = 40, 3e7  # places at a station; and steps in one pass
_POINTS, _HALVINGS = 8192, 20


def line_buffers(network: Network, least: Floats, most: Floats, budget: float, target: float | None) -> Floats | None:
    """Capacities: the fewest places over `least` that reach the target, or else the most throughput for the budget.

    None if it is not such a line, or that would take long.
    """
    order, most = core_of(network).layout.graph.user_station, np.minimum(most, least + _MOST_ADDED)
    budget = min(budget, (most - least).sum(), _MOST_STEPS / _MOST_ADDED / len(order) if target else np.inf)
    if budget * _MOST_ADDED * len(order) > _MOST_STEPS or line_throughputs(network, most[None]) is None:
        return None
    arrival_rate, service_time = network.arrival_rate[order[0]], 1 / network.service_rate[order]
    first, last = (np.minimum(bound[order], 100).astype(np.int64) for bound in (least, most))
    shares, found, low, high = _delay_shares(last.max()), None, 0.0, 1 / service_time.max()
    for _ in range(1 if target else _HALVINGS):
        throughput, added = target or (low + high) / 2, np.zeros(len(order), np.int64)
        if _cheapest(throughput, arrival_rate, service_time, first, last, int(budget), shares, added):
            found, low = least + added[np.argsort(order)], throughput
        else:
            high = throughput
    return found


def _delay_shares(most: int) -> Floats:
    """By capacity, and by X T from 0 to 1: the delay that a station causes, over 1 / X."""
    load, uses = np.geomspace(1e-5, 1e3, 4 * _POINTS), np.linspace(0, 1, _POINTS + 1)
    shares, total = np.ones((most + 1, _POINTS + 1)), 1 + load
    for capacity in range(1, most + 1):
        total = np.minimum(1 + load * total, 1e15)
        shares[capacity] = np.interp(uses, 1 - 1 / total, 1 - (1 - 1 / total) / load)
    return shares


@kernel
def _cheapest(
    throughput: float,
    arrival_rate: float,
    service_time: Floats,
    first: Integers,
    last: Integers,
    budget: int,
    shares: Floats,
    added: Integers,
) -> bool:
    delays, choice = np.full((len(added) + 1, budget + 1), np.inf), np.zeros((len(added), budget + 1), np.int8)
    delays[-1, 0] = 0.0
    for station in range(len(added) - 1, -1, -1):
        later, delay = delays[station + 1], delays[station]
        for spent in range(budget + 1):
            use = throughput * service_time[station] + later[spent]
            if use >= 1:
                continue
            point, load = int(use * _POINTS), min(arrival_rate * use / throughput, 1e3)
            for more in range(min(last[station] - first[station], budget - spent) + 1):
                row = shares[first[station] + more]
                share = row[point] + (use * _POINTS - point) * (row[point + 1] - row[point])
                if station == 0 and arrival_rate < np.inf:  # it must admit the throughput
                    idle = (1 - load) / (1 - load ** (first[0] + more + 1)) if load != 1 else 1 / (first[0] + more + 1)
                    share = 0.0 if 1 - idle >= use else np.inf
                if share < delay[spent + more]:
                    delay[spent + more], choice[station, spent + more] = share, more
    left = 0
    while left <= budget and delays[0, left] == np.inf:
        left += 1
    if left > budget:
        return False
    for station in range(len(added)):
        added[station] = choice[station, left]
        left -= added[station]
    return True
