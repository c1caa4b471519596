"""Trade throughput against the cost of places by differential evolution, with a generation to each call."""

from scipy.optimize import differential_evolution

import qnfast as qn

PLACE_COST = 0.01
line = qn.Network.line([1.1, 1, 0.9, 1.2, 1], 1)
f = qn.evaluator(line, "throughput", waiting_places=dict.fromkeys(range(1, 5), (0, 10)))


def loss(places):
    """SciPy passes a column for each candidate."""
    return PLACE_COST * places.sum(axis=0) - f(places.T)[:, 0]


result = differential_evolution(
    loss, f.bounds, integrality=f.integrality, vectorized=True, updating="deferred", polish=False, tol=1e-6, seed=0
)
print(f"places {result.x} give a profit of {-result.fun:.4f}")
