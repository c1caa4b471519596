"""How good the chosen buffers are: python -m benches.allocation."""

import math

import numpy as np

import qnfast as qn
from qnfast.design.buffers import read_buffers

from .networks import random_network


def design_problem(seed, stations, places_per_station):
    random = np.random.default_rng(seed)
    kind, count = ("line", "mesh")[seed % 2], int(random.integers(*stations))
    network = random_network(random, kind, count, random.uniform(0.7, 1.5), (1, 1))
    if seed % 4 == 0:
        network = network.replace(arrival_rate={0: math.inf})
    return network, int(count * random.uniform(*places_per_station))


def search_shortfall(seed, with_costs=False, stations=(4, 9)):
    network, budget = design_problem(seed, stations, (1, 2.5))
    cost = np.random.default_rng(seed).choice([1, 1.5, 2, 3], len(network)) if with_costs else 1
    found, best = (
        qn.allocate_buffers(network, budget, cost=cost, exhaustive=each).throughput for each in (False, True)
    )
    return 1 - found / best


def true_losses(seed):
    """The share of the best exact throughput that each way of choosing gives away."""
    network, budget = design_problem(seed, (3, 6), (0.8, 1.6))
    space = read_buffers(network, None, 0, None, 1).within(budget, is_spent=True)
    capacity = space.capacity(np.concatenate(list(space.everything())))
    best = qn.solve_many(network, capacity=capacity, method="exact", measures="throughput").throughput.max()
    chosen = (qn.allocate_buffers(network, budget, refine=refine).network for refine in (None, "cluster", "exact"))
    return [1 - qn.solve(each, method="exact").throughput / best for each in chosen]


if __name__ == "__main__":
    for costs in (False, True):
        short = np.array([search_shortfall(seed, costs) for seed in range(100)])
        print(f"search, costs {costs}: the optimum in {(short < 1e-9).sum()} of 100, at worst {short.max():.4%} short")
    for name, losses in zip(("unrefined", "cluster", "exact"), np.array([true_losses(seed) for seed in range(100)]).T):
        print(
            f"{name}: the true optimum in {(losses < 1e-8).sum()} of 100; gives away {losses.mean():.3%}, "
            f"at worst {losses.max():.3%}"
        )
