"""Solve seeded random networks and count the failures: python -m benches.stress [COUNT] [KIND] [FIRST_SEED].

KIND is decomposition, cluster, real or loops.
"""

import sys
import time
from functools import partial

import numpy as np

import qnfast as qn
from qnfast.results.measures import MEASURES

from .networks import flow_imbalance, stress_network
from .real_networks import hard_network

SIZES = {"decomposition": {}, "cluster": {"most_stations": 20, "largest_capacities": (3, 5, 10)}}
NETWORKS = {
    **{method: partial(stress_network, **sizes) for method, sizes in SIZES.items()},
    "real": partial(hard_network, with_loops=False),
    "loops": partial(hard_network, with_loops=True),
}


def check(kind, seed):
    """The rounds and the flow imbalance; None for a network that is unstable, as one with a delay can be."""
    network = NETWORKS[kind](seed)
    try:
        solution = qn.solve(network, method=kind if kind in SIZES else "decomposition")
    except qn.UnstableError:
        assert (network.servers == np.inf).any(), seed
        return None
    values = np.hstack([getattr(solution, name) for name in MEASURES])
    assert (
        np.isfinite(values).all() and (values >= 0).all() and (solution.mean_number <= network.capacity + 1e-9).all()
    ), seed
    return solution.iterations, flow_imbalance(solution)


def main(count=100_000, kind="decomposition", first_seed=0):
    failures, results, start = [], [], time.perf_counter()
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        try:
            results.append(check(kind, seed))
        except (qn.ConvergenceError, qn.ModelError, AssertionError) as error:
            failures.append(seed)
            print(f"seed {seed}: {error!r}", flush=True)
    rounds, imbalance = np.array([each for each in results if each]).T
    print(f"{int(count):,} networks in {time.perf_counter() - start:.0f} s: {results.count(None):,} unstable")
    print(f"{len(failures)} failures {failures}, worst flow imbalance {imbalance.max():.1e}")
    print(f"rounds: median {np.median(rounds):.0f}, 99% {np.percentile(rounds, 99):.0f}, most {rounds.max():,.0f}")
    return bool(failures) or not imbalance.max() <= 1e-6


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
