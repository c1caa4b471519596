"""The size of the chain, without building it."""

import math
from collections import Counter

from ...model.graph import has_loops
from ...model.ordered import Ordered, blocking_patterns
from .encoding import count_stages

_MOST_STEPS = 100_000


def count_states(model: Ordered) -> tuple[int, bool]:
    """The number of reachable states and True; or, where counting would be slow, a lower bound and False.

    Stations are taken in order, keeping count by how many units wait for each later station. The states in which
    a unit waits for an earlier one are left out.
    """
    graph, stages = model.graph, count_stages(model).tolist()
    ways: Counter[tuple[tuple[int, int], ...]] = Counter({(): 1})
    steps = 0
    for station, (capacity, servers) in enumerate(zip(model.capacity.tolist(), model.servers.tolist())):
        arcs = graph.successor_arc[graph.successor_start[station] : graph.successor_start[station + 1]]
        targets = [target for target in graph.target[arcs].tolist() if model.blocks[target] and target > station]
        saturated = model.arrival_rate[station] == math.inf
        extended: Counter[tuple[tuple[int, int], ...]] = Counter()
        for lengths, count in ways.items():
            for blocked in blocking_patterns(targets, servers):
                steps += 1
                if steps > _MOST_STEPS and blocked:
                    break
                waiting = dict(lengths)
                must_be_full = waiting.pop(station, 0) or saturated
                total = count * _own_states(capacity, servers, stages[station], len(blocked), must_be_full)
                for target, units in Counter(blocked).items():
                    waiting[target] = waiting.get(target, 0) + units
                    total *= math.comb(waiting[target], units)  # the orders in which they may have been blocked
                extended[tuple(sorted(waiting.items()))] += total
        ways = extended if steps <= _MOST_STEPS else Counter(dict(extended.most_common(10)))
    return sum(ways.values()), steps <= _MOST_STEPS and not has_loops(graph)


def _own_states(capacity: int, servers: int, stages: int, blocked: int, is_full: object) -> int:
    """The counts that a station can have, each with every way to spread its working servers over the stages."""
    working = min(servers, capacity) - blocked
    if working < 0:
        return 0
    all_in_use = math.comb(working + stages - 1, working)
    return all_in_use if is_full else math.comb(working + stages, working) + max(capacity - servers, 0) * all_in_use
