"""Solve seeded random networks and count the failures: python -m benches.stress [COUNT] [METHOD]."""

import sys
import time

import numpy as np

import qnfast as qn

from .networks import flow_imbalance, stress_network

SIZES = {"decomposition": {}, "cluster": {"most_stations": 20, "largest_capacities": (3, 5, 10)}}


def main(count=100_000, method="decomposition", first_seed=0):
    failures, worst, rounds, seconds = [], 0.0, [], 0.0
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        network = stress_network(seed, **SIZES[method])
        start = time.perf_counter()
        try:
            solution = qn.solve(network, method=method)
        except (qn.ConvergenceError, qn.ModelError) as error:
            failures.append(seed)
            print(f"seed {seed}: {error}", flush=True)
            continue
        seconds += time.perf_counter() - start
        worst = max(worst, flow_imbalance(solution))
        rounds.append(solution.iterations)
    print(f"{int(count):,} networks, {len(failures)} failures {failures}, worst flow imbalance {worst:.1e}")
    print(f"rounds: median {np.median(rounds):.0f}, 99% {np.percentile(rounds, 99):.0f}, most {max(rounds):,}")
    print(f"{1e3 * seconds / len(rounds):.2f} ms a solve")
    return bool(failures) or not worst <= 1e-6


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
