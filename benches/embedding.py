"""The evaluator's costs, and how well an outside optimiser does over it: python -m benches.embedding [SECTION ...]."""

import sys
from functools import partial

import numba
import numpy as np
from scipy.optimize import differential_evolution

import qnfast as qn
from qnfast.compiled import evaluate

from .networks import hospital
from .pieces import KINDS, reference_like
from .workloads import baseline, draw, interleaved, ratio


@numba.njit
def _in_numba(flat, x, out):
    for row in range(len(x)):
        evaluate(flat, x[row], out[row])


def _each(f, arguments):
    return [*map(f, arguments)]


def calls():
    network, capacity = draw("A", 5_000)
    x = capacity.astype(float)
    for method, measures in (("decomposition", ["throughput"]), ("decomposition", None), ("calibrated", None)):
        f = qn.evaluator(network, measures or ["throughput", "work_in_process"], method=method, capacity=(1, 8))
        yardstick, *ours = interleaved(
            partial(baseline, network, capacity),
            partial(_each, f, [*x]),
            partial(_each, f, np.split(x, 50)),
            partial(_in_numba, f.flat, x, np.empty((len(x), len(f.measures)))),
        )
        for name, times in zip(("one design", "each of 100", "in @njit"), ours):
            print(f"{method}, {' and '.join(f.measures)}, {name}: {ratio(times, yardstick)} baseline designs")


def pieces():
    for kind in KINDS:
        networks = [reference_like(np.random.default_rng(seed), kind) for seed in range(20)]
        times = [np.median(interleaved(partial(qn.solve, each, method="quick"), repeats=30)) for each in networks]
        print(
            f"{kind}: a solve takes {1e6 * np.median(times):.0f} us, {1e6 * min(times):.0f} to {1e6 * max(times):.0f}"
        )


def jacobians():
    random = np.random.default_rng(0)
    rates = random.uniform(0.9, 1.1, 300)
    stops = {"service_scv": 0, "mttf": random.uniform(50, 300, 300), "mttr": random.uniform(5, 15, 300)}
    for name, line in {
        "balanced": qn.Network.line([1] * 300, 3),
        "uneven": qn.Network.line(rates, 4),
        "fed at 0.8": qn.Network.line(rates, 6, 0.8),
        "fed at 0.6": qn.Network.line(rates, 8, 0.6),
        "scv 0.5": qn.Network.line(rates, 4, service_scv=0.5),
        "scv 0.5, fed at 0.6": qn.Network.line(rates, 6, 0.6, service_scv=0.5),
        "breakdowns": qn.Network.line(rates, 20, **stops),
        "breakdowns, equal cycles": qn.Network.line([1] * 300, 20, **stops),
    }.items():
        for measure in ("throughput", "work_in_process"):
            f, x = qn.evaluator(line, measure, service_rate=(0.5, 2), threads=1), line.service_rate.copy()
            one, slopes = interleaved(partial(f, x), partial(f.jacobian, x), repeats=7)  # in turn, as an optimiser does
            print(f"{name}, {measure}: {1e3 * np.median(slopes):.3g} ms, or {np.median(slopes / one):.0f} evaluations")


def evolution(seeds=4):
    """The cheapest beds that lose at most so many. The truth is a simulation to 0.02 points."""
    network, price = hospital(), np.array([1.5, 4, 1, 0.8])
    bounds = dict(zip(network.labels, ((3, 12), (2, 9), (12, 28), (4, 13))))
    for limit in (0.05, 0.02):
        choices = {name: range(low, high + 1) for name, (low, high) in bounds.items()}
        prices = {"servers": dict(zip(network.labels, price))}
        best = qn.optimize(network, servers=choices, cost=prices, at_most={"loss_fraction": limit})
        print(f"limit {limit}: optimize costs {best.cost:g}")
        for method, seed in [("decomposition", 0), *(("calibrated", seed) for seed in range(seeds))]:
            f = qn.evaluator(network, "loss_fraction", servers=bounds, method=method, seed=seed, precision=0.02)

            def cost(x, f=f, limit=limit):
                return price @ x + 1e4 * np.maximum(f(x.T)[:, 0] - limit, 0)

            for _ in range(2 if f.calibration else 1):
                settings = {"vectorized": True, "updating": "deferred", "tol": 1e-4, "seed": seed}
                x = differential_evolution(cost, f.bounds, integrality=f.integrality, **settings).x
                f = f.refine(x) if f.calibration else f
            truth = qn.solve_many(f.network(x), measures="loss_fraction", method="simulation", precision=0.002)
            print(f"   {method}, seed {seed}: {price @ x / best.cost - 1:+.1%}, and loses {truth.loss_fraction[0]:.2%}")


SECTIONS = {section.__name__: section for section in (calls, pieces, jacobians, evolution)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
