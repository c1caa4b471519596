"""Errors of real networks, and how well notes foretell them: python -m benches.trust [SEED [EACH [KIND...]]]."""

import math
import sys
import warnings

import numpy as np

import qnfast as qn

from . import accuracy
from .real_networks import KINDS, dense_loops, heavy_loops, real_network


def hospital(random):
    """The example's pathway, with other stays, shares and beds."""
    stay = np.array([0.25, 3, 4, 10]) * random.uniform(0.6, 1.5, 4)
    critical, admitted, rehabilitated = random.uniform([0.04, 0.15, 0.08], [0.12, 0.4, 0.25])
    arrivals = random.uniform(6, 20)
    ward = admitted + 0.85 * critical
    load = arrivals * np.array([1, critical, ward, ward * rehabilitated]) * stay
    beds = np.ceil(load + np.sqrt(load) * random.uniform(0.3, 3, 4))
    routing = {(0, 1): critical, (0, 2): admitted, (1, 2): 0.85, (2, 3): rehabilitated}
    return qn.Network({0: arrivals}, 1 / stay, beds + [random.integers(0, 9), 0, 0, 0], routing, servers=beds)


def queue_ahead_of_a_ward(random):
    servers = random.integers([1, 4], [4, 30])
    share, load = random.uniform(0.1, 1), random.uniform([0.2, 0.4], [0.6, 0.85])
    places = [random.choice([2, 10, math.inf]), random.integers(0, 4)]
    return qn.Network([1, 0], [1, share] / (load * servers), servers + places, {(0, 1): share}, servers=servers)


def plain(kind, random):
    loads, capacities = (list(each.values())[random.integers(3)] for each in (accuracy.LOADS, accuracy.CAPACITIES))
    return accuracy.draw(random, kind, loads, capacities)


MAKERS = {kind: lambda random, kind=kind: plain(kind, random) for kind in accuracy.KINDS}
MAKERS |= {"hospital": hospital, "queue ahead of a ward": queue_ahead_of_a_ward}
SURVEY = list(MAKERS)
MAKERS |= {kind: lambda random, kind=kind: real_network(random, kind) for kind in KINDS}
MAKERS |= {"heavy loops": heavy_loops, "dense loops": dense_loops}


def measured(kind, seed, count):
    """Each network with its errors in throughput, the worst mean number, loss and waiting; None if it is refused."""
    for index in range(count):
        network = MAKERS[kind](np.random.default_rng([seed, list(MAKERS).index(kind), index]))
        try:
            found, truth = qn.solve(network), qn.simulate(network, seed=index, precision=0.005, threads=1)
        except (qn.UnstableError, qn.ConvergenceError):
            yield network, None
            continue
        loss = found.loss_fraction / truth.loss_fraction - 1 if truth.loss_fraction > 0.005 else math.nan
        waiting = truth.mean_waiting.sum() / truth.throughput
        waits = found.mean_waiting.sum() / found.throughput / waiting - 1 if waiting else math.nan
        number = np.abs(found.mean_number / truth.mean_number - 1).max()
        yield network, np.abs([found.throughput / truth.throughput - 1, number, loss, waits])


def misleads(errors):
    return bool((errors[:3] > [0.05, 0.2, 0.5]).any())


def report(results):
    counts = {"survey": np.zeros((2, 2), int), "real": np.zeros((2, 2), int)}
    for kind, found in results.items():
        errors = 100 * np.array([each for _, each in found if each is not None])
        cells = [
            "" if np.isnan(each).all() else f"{np.nanmean(each):.1f}% ({np.nanmax(each):.0f}%)" for each in errors.T
        ]
        print(f"| {kind} | {' | '.join(cells)} | {len(found) - len(errors)} |")
        for network, each in found:
            if each is not None:
                counts["survey" if kind in SURVEY else "real"][
                    int(misleads(each)), int(bool(qn.solve(network).notes))
                ] += 1
    for name, ((silent, needless), (missed, caught)) in counts.items():
        print(
            f"{name}: a note on {caught} of {caught + missed} that mislead; "
            f"silent on {silent} of {silent + needless} others"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seed, count = [*map(int, sys.argv[1:3]), *(2026, 50)[len(sys.argv) - 1 :]]
    report({kind: list(measured(kind, seed, count)) for kind in sys.argv[3:] or MAKERS})
