"""The checked search against the truth: python -m benches.decisions [SECTION ...]."""

import sys
import time
from functools import partial
from math import inf

import numpy as np

import qnfast as qn

from .real_networks import real_network
from .release import ROOT
from .workloads import baseline, draw, interleaved, ratio


def timed(function, *arguments, **keywords):
    started = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - started


def beds():
    hospital = qn.load(ROOT / "examples" / "hospital.toml")
    servers = dict(zip(hospital.labels, (range(3, 13), range(2, 10), range(12, 29), range(4, 14))))
    qn.simulate(hospital, precision=0.1)
    for seed in range(4):
        best, seconds = timed(qn.optimize, hospital, servers=servers, at_most={"loss_fraction": 0.05}, seed=seed)
        one = timed(qn.simulate, hospital, seed=0, precision=0.005)[1]
        print(
            best.network.servers,
            f"loss {best.solution.loss_fraction:.4f}; {seconds:.1f} s, {seconds / one:.0f} simulations",
        )


def small_problem(seed):
    """Three stations with breakdowns, a loop or several servers, small enough to enumerate by the exact chain."""
    random = np.random.default_rng([11, seed])
    network = real_network(random, ("line-down", "line-loop", "line-scv-servers")[seed % 3], (3, 3))
    network = network.replace(service_scv=1, waiting_places={0: 0})
    places = {station: range(6) for station in range(3) if network.arrival_rate[station] < inf}
    return network, places, qn.solve_many(network, qn.grid(network, waiting_places=places), method="exact"), random


def small():
    """The most throughput within a cap on work in process."""
    met, given_away = 0, []
    for seed in range(100):
        network, places, truth, random = small_problem(seed)
        cap = np.quantile(truth.work_in_process, random.uniform(0.2, 0.8))
        best = qn.optimize(network, waiting_places=places, maximize="throughput", at_most={"work_in_process": cap})
        exact = qn.solve(best.network, method="exact")
        met += exact.work_in_process <= cap * (1 + 1e-6)
        given_away.append(max(0, 1 - exact.throughput / truth.throughput[truth.work_in_process <= cap].max()))
    print(f"limits met in {met} of 100; given away: {np.mean(given_away):.3%} (worst {max(given_away):.2%})")


def long_lines():
    for machines in (30, 100, 200):
        call = partial(qn.allocate_buffers, qn.Network.line([1] * machines, 1), 3 * machines)
        yardstick, ours = interleaved(partial(baseline, *draw("A", 100_000)), call, repeats=3)
        print(f"{machines} machines: throughput {call().throughput:.7f} in {np.median(ours):.2f} s; ", end="")
        print(f"over a million baseline designs: {ratio(ours, 10 * yardstick)}", flush=True)


SECTIONS = {section.__name__: section for section in (beds, small, long_lines)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
