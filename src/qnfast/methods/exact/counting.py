"""The size of the chain, without building it."""

import math
from collections import Counter

from ...model.ordered import Ordered, blocking_patterns

_MOST_STEPS = 100_000


def count_states(model: Ordered) -> tuple[int, bool]:
    """The number of reachable states and True; or, where counting would be slow, a lower bound and False.

    Stations are taken in order, keeping count by how many units wait for each later station.
    """
    graph = model.graph
    ways: Counter[tuple[tuple[int, int], ...]] = Counter({(): 1})
    steps = 0
    for station, (capacity, servers) in enumerate(zip(model.capacity.tolist(), model.servers.tolist())):
        arcs = graph.successor_arc[graph.successor_start[station] : graph.successor_start[station + 1]]
        targets = [target for target in graph.target[arcs].tolist() if not model.unbounded[target]]
        saturated = model.arrival_rate[station] == math.inf
        extended: Counter[tuple[tuple[int, int], ...]] = Counter()
        for lengths, count in ways.items():
            for blocked in blocking_patterns(targets, servers):
                steps += 1
                if steps > _MOST_STEPS and blocked:
                    break
                waiting = dict(lengths)
                must_be_full = waiting.pop(station, 0) or saturated
                total = count * (1 if must_be_full else capacity + 1 - len(blocked))
                for target, units in Counter(blocked).items():
                    waiting[target] = waiting.get(target, 0) + units
                    total *= math.comb(waiting[target], units)  # the orders in which they may have been blocked
                extended[tuple(sorted(waiting.items()))] += total
        ways = extended if steps <= _MOST_STEPS else Counter(dict(extended.most_common(10)))
    return sum(ways.values()), steps <= _MOST_STEPS
