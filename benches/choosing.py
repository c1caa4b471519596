"""How `auto` fares beside the quicker of its two methods: python -m benches.choosing [COUNT [SEED]]."""

import sys
import warnings
from functools import partial

import numpy as np

import qnfast as qn
from qnfast.kernels.waiting import COMPILATIONS
from qnfast.methods.auto.driver import size_and_cost
from qnfast.model.lowering import lower

from . import pieces
from .kinds import MAKERS
from .workloads import interleaved, seconds

MOST_STATES = 400_000  # past this the chain takes seconds, and is counted as the slower


def small_plant(random):
    """Two to four exponential machines that break down, with buffers of any size."""
    count = random.integers(2, 5)
    mttr = 10 ** random.uniform(0, 2.5, count)
    stops = {"mttr": mttr, "mttf": mttr * random.uniform(3, 30, count), "service_scv": random.choice([1, 1, 0.5])}
    room = 1 + random.integers(0, random.choice([5, 30, 100]), count)
    return qn.Network.line(random.uniform(0.8, 1.2, count), room, random.choice([np.inf, 0.7]), **stops)


def markovian(count, seed):
    """Networks of every kind that the chain takes; where need be, with their times made exponential."""
    random = np.random.default_rng(seed)
    makers = [*MAKERS.values(), *[small_plant, pieces.with_any_field] * 6]
    for index in range(count):
        network = makers[index % len(makers)](random)
        scv = np.where(np.isin(network.service_scv, (0.25, 0.5)), network.service_scv, 1)
        yield network.replace(service_rate=network.service_rate, service_scv=scv, arrival_scv=1)


def timed(network, method, **settings):
    def call():
        qn.solve(network, method=method, **settings)

    try:
        before, first = COMPILATIONS.seconds, seconds(call)
        repeats = 2 if first < 0.1 else int(first < 1 or COMPILATIONS.seconds > before)
        return min([first, *(seconds(call) for _ in range(repeats))])
    except (qn.ModelError, qn.ConvergenceError, qn.UnstableError):
        return np.inf


def beside_the_quicker(network, chain):
    """The least times of `auto` and of the quicker method. They take turns, since the machine's speed drifts."""
    times = {"exact": chain, "simulation": timed(network, "simulation")}
    least = min(times.values())
    settings = {"auto": {}, "exact": {"max_states": MOST_STATES}, "simulation": {}}
    methods = ["auto", *(method for method in times if times[method] < 3 * least)]
    calls = (partial(qn.solve, network, method=method, **settings[method]) for method in methods)
    ours, *others = interleaved(*calls, repeats=4 if least < 0.15 else 1).min(axis=1)
    return ours, min(others)


def main(count=300, seed=1):
    warnings.simplefilter("ignore")
    found = []
    for network in markovian(int(count), int(seed)):
        if network.servers.max() < 200 and (chain := timed(network, "exact", max_states=MOST_STATES)) < np.inf:
            if qn.solve(network, method="exact").remarks:  # its lead time is not the true one, so it is no choice
                continue
            cost = size_and_cost(lower(network))[1]
            found.append((*beside_the_quicker(network, chain), chain / cost))
    ours, best, unit = np.array(found).T
    ratios = ours / best
    print(f"{len(found)} networks fit the chain. auto over the quicker: median {np.median(ratios):.2f}, ", end="")
    print(f"over 2 for {(ratios > 2).sum()}, worst {ratios.max():.1f}; in all {ours.sum() / best.sum():.2f}")
    print(f"the most time lost: {(ours - best).max():.2f} s")
    # The constants of the chain's cost fit if these are near the event engine's time for a service.
    print(f"ns for each unit of foretold cost, at 10, 50 and 90%: {np.percentile(1e9 * unit, [10, 50, 90]).round()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
