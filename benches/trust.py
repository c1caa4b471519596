"""Errors of real networks, and how well notes foretell them: python -m benches.trust [SEED [EACH [KIND...]]]."""

import collections
import functools
import json
import math
import sys
import warnings

import numpy as np

import qnfast as qn
from qnfast.results.solution import doubts

from .kinds import MAKERS, PLAIN, SURVEYED, network_at
from .release import ROOT

# Beyond these, throughput, the worst mean number and the loss mislead; and waiting gets a note too.
LIMITS = np.array([0.05, 0.2, 0.5, 0.3])


def figures(solution):
    return [solution.throughput, solution.loss_fraction, solution.mean_waiting.sum(), *solution.mean_number]


def truth_of(network, seed, **settings):
    """Its figures; None if it has no steady state, or is too slow to show it."""
    try:
        qn.solve(network, method="quick")
        run = qn.simulate(network, seed=seed, threads=1, **settings)
    except (qn.UnstableError, qn.ConvergenceError):
        return None
    return figures(run) if run.half_width.work_in_process < 0.05 * run.work_in_process else None


def cases(kind, seed, count, precision=0.005, max_services=30_000_000):
    """The index, the network and the truth of those that have one. They are kept under build/, for the next run."""
    known = _known(path := ROOT / "build" / f"truths_{seed}.jsonl")
    for index in range(count):
        network = network_at(kind, seed, index)
        if (kind, index) not in known:
            known[kind, index] = truth_of(network, index, precision=precision, max_services=max_services)
            with path.open("a") as file:
                print(json.dumps([kind, index, known[kind, index]]), file=file)
        if known[kind, index]:
            yield index, network, np.array(known[kind, index])


@functools.cache
def _known(path):
    path.parent.mkdir(exist_ok=True)
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else ())
    return {(kind, index): truth for kind, index, truth in rows}


def errors_of(found, truth):
    """Of throughput, the worst mean number, a loss above 0.5%, waiting by over a tenth of a unit in all, and the
    average station's mean number."""
    with np.errstate(all="ignore"):
        throughput, loss, waiting, *numbers = np.array(figures(found)) / truth
    numbers, waiting = np.abs(np.subtract(numbers, 1)), waiting / throughput if truth[2] > 0.1 else math.nan
    loss = loss if truth[1] > 0.005 else math.nan
    return np.abs([throughput - 1, np.nanmax(numbers), loss - 1, waiting - 1, np.nanmean(numbers)])


def row_of(errors):
    """Mean (worst) for each measure."""
    cells = (
        "" if np.isnan(each).all() else f"{np.nanmean(each):.1f}% ({np.nanmax(each):.0f}%)"
        for each in 100 * np.transpose(errors)
    )
    return " | ".join(cells)


def report(seed, count, kinds):
    """The quick method has a row where it differs."""
    counts = collections.defaultdict(lambda: np.zeros((2, 2), int))
    for kind in kinds:
        rows = []
        for method in ("decomposition", "quick"):
            errors, tally = [], np.zeros((2, 2), int)
            for _, network, truth in cases(kind, seed, count):
                errors.append(errors_of(found := qn.solve(network, method=method), truth))
                tally[int((errors[-1][:3] > LIMITS[:3]).any()), int(bool(doubts(found)))] += 1
            counts[method, "exponential without loops" if kind in PLAIN else "the rest"] += tally * (kind in SURVEYED)
            if (row := row_of(errors)) not in rows:
                print(
                    f"| {'by quick' if rows else kind} | {row} | {count - len(errors)} left out; {_said(tally)}",
                    flush=True,
                )
            rows.append(row)
    for name, tally in sorted(counts.items()):
        print(f"{', '.join(name)}: {_said(tally)}")


def _said(tally):
    (silent, needless), (missed, caught) = tally
    return f"a note on {caught} of {caught + missed} that mislead; silent on {silent} of {silent + needless} others"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report(*[*map(int, sys.argv[1:3]), *(2026, 50)[len(sys.argv) - 1 :]], sys.argv[3:] or MAKERS)
