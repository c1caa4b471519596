"""Simulated annealing over 20 waiting places, wholly in compiled code."""

import numba
import numpy as np

import qnfast as qn
from qnfast import compiled


@numba.njit
def anneal(flat, service_rate, capacity, steps):
    np.random.seed(0)
    current = compiled.throughput(flat, service_rate, capacity)
    best, best_capacity = current, capacity.copy()
    for step in range(steps):
        giver, taker = np.random.randint(1, len(capacity)), np.random.randint(1, len(capacity))
        capacity[giver] -= 1
        capacity[taker] += 1
        proposed = compiled.throughput(flat, service_rate, capacity)
        # A capacity of 0 gives NaN, which fails this comparison.
        if proposed > current + 0.003 * (1 - step / steps) * np.log(np.random.random()):
            current = proposed
            if current > best:
                best, best_capacity = current, capacity.copy()
        else:
            capacity[giver] += 1
            capacity[taker] -= 1
    return best, best_capacity


line = qn.Network.line([1.1, 1, 0.9, 1.2, 1, 1.05], [1, 5, 5, 5, 5, 5])
throughput, capacity = anneal(compiled.flatten(line), line.service_rate.copy(), line.capacity.copy(), 5_000)
print(f"capacities {capacity} give a throughput of {throughput:.4f}")
