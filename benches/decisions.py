"""The checked search against the truth: python -m benches.decisions [SECTION ...]."""

import sys
import time
from functools import partial
from math import inf

import numpy as np

import qnfast as qn

from .networks import BUFFER_PROBLEMS, literature_line
from .real_networks import real_network
from .release import ROOT
from .workloads import baseline, draw, interleaved, ratio

SEEDS = range(20)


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


def baseline_seconds():
    """For a million designs."""
    return 10 * np.median(interleaved(partial(baseline, *draw("A", 100_000)), repeats=3))


def erlang_loss(load, servers):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = load * loss / (count + load * loss)
    return loss


def guarantee():
    """By simulation alone, with limits just inside the loss of some design, which is then the worst trap."""
    for load, scv, servers in ((20, 2, 38), (5, 0.5, 7), (200, 3, 215)):
        ward = qn.Network([load], [1], routing={}, waiting_places=0, service_scv=scv)
        limit = {"loss_fraction": 0.995 * erlang_loss(load, servers)}
        call = partial(qn.optimize, ward, servers={0: range(1, 501)}, at_most=limit, refine="simulation", threads=1)
        costs, seconds = zip(*((best.cost, taken) for best, taken in (timed(call, seed=seed) for seed in SEEDS)))
        counts = dict(zip(*(each.tolist() for each in np.unique(np.subtract(costs, servers + 1), return_counts=True))))
        print(f"{load} erlangs: runs by servers over the optimum {counts}; {np.median(seconds):.1f} s", flush=True)


def literature(names=BUFFER_PROBLEMS):
    for name in names:
        case, line = BUFFER_PROBLEMS[name], literature_line(name)
        bounds = {word: case[word] for word in ("min_places", "max_places")}
        qn.allocate_buffers(line, case["best_known"], **bounds, refine="auto", time_limit=1)
        for seed in SEEDS[:3]:
            found, seconds = timed(
                qn.minimize_buffers, line, case["target"], **bounds, refine="auto", seed=seed, threads=1
            )
            truth = qn.solve_many(found.network, method="simulation", measures="throughput", precision=3e-4, seed=10**6)
            margin, width = truth.throughput[0] / case["target"] - 1, truth.half_width.throughput[0] / case["target"]
            print(
                f"{name}: {found.cost:g} places, best known {case['best_known']}; {margin:+.3%} +- {width:.3%}; doubt "
                f"{found.doubt or 0:.1%}; {seconds:.1f} s, {seconds / baseline_seconds():.1f} million baseline designs",
                found.network.waiting_places[1:].astype(int).tolist(),
                flush=True,
            )


def totals():
    choices = {"service_rate": dict.fromkeys(range(3), range(1, 127)), "capacity": dict.fromkeys((1, 2), range(1, 128))}
    call = partial(qn.optimize, qn.Network.line([1, 1, 1], 1), **choices, maximize="throughput", threads=1)
    ways = {
        "total": {"service_rate": 128, "capacity": 128},
        "where": lambda each: (each.service_rate.sum(axis=1) == 128) & (each.capacity[:, 1:].sum(axis=1) == 128),
    }
    for way in (*ways, "total"):
        best, seconds = timed(call, **{way: ways[way]})
        print(f"{way}: {best.solution.throughput:.4f} at {list(best.chosen.values())}; {seconds:.1f} s, ", end="")
        print(f"{seconds / baseline_seconds():.2f} million baseline designs", flush=True)


def long_lines():
    for machines, spread in ((30, 0), (200, 0), (200, 0.1), (200, 0.3)):
        line = qn.Network.line(np.random.default_rng(0).uniform(1 - spread, 1 + spread, machines), 1)
        call = partial(qn.allocate_buffers, line, 3 * machines, threads=1)
        yardstick, ours = interleaved(partial(baseline, *draw("A", 100_000)), call, repeats=3)
        print(f"{machines} machines, rates 1 +- {spread}: throughput {call().throughput:.7f} in ", end="")
        print(f"{np.median(ours):.2f} s; over a million baseline designs: {ratio(ours, 10 * yardstick)}", flush=True)


SECTIONS = {section.__name__: section for section in (beds, small, guarantee, literature, totals, long_lines)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
