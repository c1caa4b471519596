"""Solve seeded random networks and count the failures: python -m benches.stress [COUNT] [KIND] [FIRST_SEED].

KIND is decomposition, cluster, real, loops, dense, pieces, wards or lines.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy.sparse.csgraph import shortest_path

import qnfast as qn
from qnfast.results.measures import MEASURES

from . import pieces
from .networks import flow_imbalance, stress_network
from .real_networks import dense_loops, hard_line, hard_network, hard_wards

SIZES = {"decomposition": {}, "cluster": {"most_stations": 20, "largest_capacities": (3, 5, 10)}}
NETWORKS = {
    **{method: partial(stress_network, **sizes) for method, sizes in SIZES.items()},
    "real": partial(hard_network, with_loops=False),
    "loops": partial(hard_network, with_loops=True),
    "dense": lambda seed: dense_loops(np.random.default_rng(seed)),
    "pieces": pieces.hard_network,
    "wards": hard_wards,
    "lines": hard_line,
}


def work_over_its_bound(solution):
    """Near 0 in gridlock. In truth at least 1: while a station holds a unit, it or one that can block it is at work."""
    network = solution.network
    blocks = np.zeros((len(network), len(network)))
    blocks[tuple(np.transpose(list(network.routing)))] = 1
    blocks *= (network.capacity < np.inf) & (network.when_full == "block")
    at_work = solution.station_throughput / network.service_rate * (1 + network.mttr / network.mttf)
    held = solution.busy_fraction + solution.blocked_fraction
    return (np.isfinite(shortest_path(blocks)) @ at_work / np.maximum(held, 1e-300))[held > 0].min()


def check(kind, seed):
    """The rounds, the flow imbalance and whether a block gave way; None if a delay makes it unstable."""
    network = NETWORKS[kind](seed)
    try:
        solution = qn.solve(network, method=kind if kind in SIZES else "decomposition")
    except qn.UnstableError:
        assert (network.servers == np.inf).any(), seed
        return None
    values = np.hstack([getattr(solution, name) for name in MEASURES])
    assert np.isfinite(values).all() and (values >= 0).all(), seed
    if kind == "pieces":
        return solution.iterations, pieces.imbalance(solution), False
    assert (solution.mean_number <= network.capacity + 1e-9).all(), seed
    assert kind not in ("loops", "dense") or work_over_its_bound(solution) > 0.8, seed
    return solution.iterations, flow_imbalance(solution), kind != "cluster" and bool(solution.remarks)


def main(count=100_000, kind="decomposition", first_seed=0):
    warnings.filterwarnings("ignore", ".*endless supply")
    failures, results, start = [], [], time.perf_counter()
    for seed in range(int(first_seed), int(first_seed) + int(count)):
        try:
            results.append(check(kind, seed))
        except (qn.ConvergenceError, qn.ModelError, AssertionError) as error:
            failures.append(seed)
            print(f"seed {seed}: {error!r}", flush=True)
    rounds, imbalance, gave_way = np.array([each for each in results if each]).T
    print(f"{int(count):,} networks in {time.perf_counter() - start:.0f} s: {results.count(None):,} unstable")
    print(f"{len(failures)} failures {failures}, worst flow imbalance {imbalance.max():.1e}")
    print(f"rounds: median {np.median(rounds):.0f}, 99% {np.percentile(rounds, 99):.0f}, most {rounds.max():,.0f}")
    print(f"{gave_way.sum():,.0f} were left to the quick equations by a block that did not settle")
    return bool(failures) or not imbalance.max() <= 1e-6


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
