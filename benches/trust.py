"""Errors of real networks, and how well notes foretell them: python -m benches.trust [SEED [EACH [KIND...]]]."""

import math
import sys
import warnings

import numpy as np

import qnfast as qn
from qnfast.results.solution import doubts

from .kinds import MAKERS, PLAIN, network_at

# Beyond these, throughput, the worst mean number and the loss mislead; and waiting gets a note too.
LIMITS = np.array([0.05, 0.2, 0.5, 0.3])


def figures(solution):
    return [solution.throughput, solution.loss_fraction, solution.mean_waiting.sum(), *solution.mean_number]


def truth_of(network, seed, **settings):
    """Its figures; None if it has no steady state, or is too slow to show it."""
    try:
        qn.solve(network)
        run = qn.simulate(network, seed=seed, threads=1, **settings)
    except (qn.UnstableError, qn.ConvergenceError):
        return None
    return figures(run) if run.half_width.work_in_process < 0.05 * run.work_in_process else None


def errors_of(found, truth):
    """Of throughput, the worst mean number, a loss above 0.5%, and waiting by over a tenth of a unit in all."""
    with np.errstate(all="ignore"):
        throughput, loss, waiting, *numbers = np.array(figures(found)) / truth
    waiting = waiting / throughput if truth[2] > 0.1 else math.nan
    return np.abs(
        [
            throughput - 1,
            np.nanmax(np.abs(np.subtract(numbers, 1))),
            loss - 1 if truth[1] > 0.005 else math.nan,
            waiting - 1,
        ]
    )


def report(seed, count, kinds):
    counts = {"exponential without loops": np.zeros((2, 2), int), "the rest": np.zeros((2, 2), int)}
    for kind in kinds:
        errors, tally = [], np.zeros((2, 2), int)
        for index in range(count):
            network = network_at(kind, seed, index)
            if truth := truth_of(network, index, precision=0.005, max_services=30_000_000):
                errors.append(errors_of(found := qn.solve(network), truth))
                tally[int((errors[-1] > LIMITS)[:3].any()), int(bool(doubts(found)))] += 1
        counts[list(counts)[kind not in PLAIN]] += tally
        cells = [
            "" if np.isnan(each).all() else f"{np.nanmean(each):.1f}% ({np.nanmax(each):.0f}%)"
            for each in 100 * np.transpose(errors)
        ]
        print(f"| {kind} | {' | '.join(cells)} | {count - len(errors)} left out; {_said(tally)}", flush=True)
    for name, tally in counts.items():
        print(f"{name}: {_said(tally)}")


def _said(tally):
    (silent, needless), (missed, caught) = tally
    return f"a note on {caught} of {caught + missed} that mislead; silent on {silent} of {silent + needless} others"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report(*[*map(int, sys.argv[1:3]), *(2026, 50)[len(sys.argv) - 1 :]], sys.argv[3:] or MAKERS)
