"""Trade throughput against the cost of places by differential evolution, a generation to each solve_many."""

import numpy as np
from scipy.optimize import differential_evolution

import qnfast as qn

PLACE_COST = 0.01
line = qn.Network.line([1.1, 1, 0.9, 1.2, 1], 1)


def loss(places):
    """SciPy passes a column for each candidate. The saturated first station needs no places."""
    capacity = 1 + np.vstack([np.zeros(places.shape[1]), places]).T
    throughput = qn.solve_many(line, capacity=capacity, measures=["throughput"]).throughput
    return PLACE_COST * places.sum(axis=0) - throughput


result = differential_evolution(
    loss, [(0, 10)] * 4, integrality=[True] * 4, vectorized=True, updating="deferred", polish=False, tol=1e-6, seed=0
)
print(f"places {result.x} give a profit of {-result.fun:.4f}")
