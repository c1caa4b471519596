"""Simulated annealing over 20 waiting places, wholly in compiled code."""

import numba
import numpy as np

import qnfast as qn
from qnfast.compiled import evaluate


@numba.njit
def anneal(flat, places, steps):
    np.random.seed(0)
    throughput, current, best, best_places = np.empty(1), 0.0, 0.0, places.copy()
    for step in range(steps):
        giver, taker = np.random.randint(len(places)), np.random.randint(len(places))
        places[giver] -= 1
        places[taker] += 1
        evaluate(flat, places, throughput)
        # Fewer than no places give NaN, which fails this comparison.
        if throughput[0] > current + 0.003 * (1 - step / steps) * np.log(np.random.random()):
            current = throughput[0]
            if current > best:
                best, best_places = current, places.copy()
        else:
            places[giver] += 1
            places[taker] -= 1
    return best, best_places


line = qn.Network.line([1.1, 1, 0.9, 1.2, 1, 1.05], 1)
f = qn.evaluator(line, "throughput", waiting_places=dict.fromkeys(range(1, 6), (0, 20)))
throughput, places = anneal(f.flat, np.full(5, 4.0), 5_000)
print(f"places {places} give a throughput of {throughput:.4f}")
