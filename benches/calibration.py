"""Calibrated sweeps against independent truth: python -m benches.calibration [SEEDS [SWEEP ...]].

The truth of each sweep is simulated once, on other seeds, and kept under build/.
"""

import sys
import warnings
from functools import partial

import numpy as np

import qnfast as qn

from .release import ROOT
from .workloads import baseline, draw, hospital_beds, interleaved, ratio, seconds, unreliable_line, varied_line

CHECKED = 200
TRUTH_SEEDS = 8
TRUTH_PRECISION = {
    "eight": 0.004,
    "hospital": 0.004,
    "bottling": 0.006,
}  # also of work in process, the slower to settle


def _example(name, word, values, first=0):
    network = qn.load(ROOT / "examples" / f"{name}.toml")
    return network, {"designs": qn.grid(network, **{word: dict.fromkeys(network.labels[first:], values)})}


SWEEPS = {
    "eight": partial(_example, "eight_stations", "capacity", range(1, 7)),
    "hospital": hospital_beds,
    "bottling": partial(_example, "bottling_line", "waiting_places", range(21), 1),
    "rework": partial(_example, "rework", "waiting_places", range(11)),
    "breakdowns": partial(unreliable_line, 1, 100_000),
    "twenty": partial(varied_line, 0, 100_000),
}
MEASURES = ("throughput", "work_in_process", "loss_fraction")


def truth_of(name):
    """Random designs and then the hundred that are estimated best; with each measure and its half-width."""
    if not (path := ROOT / "build" / f"truth_{name}.npz").exists():
        network, designs = SWEEPS[name]()
        estimates = qn.solve_many(network, **designs, measures="throughput")
        rows = np.append(np.random.default_rng(9).choice(len(estimates), CHECKED), estimates.best(k=100).index)
        method = (
            {"method": "exact"}
            if name == "rework"
            else {"method": "simulation", "precision": TRUTH_PRECISION.get(name, 0.01)}
        )
        runs = [
            qn.solve_many(
                network,
                estimates[rows],
                **method,
                measures=MEASURES[:2] if name != "hospital" else MEASURES,
                seed=10**6 + seed,
            )
            for seed in range(1 if name == "rework" else TRUTH_SEEDS)
        ]
        values = {each: np.array([getattr(run, each) for run in runs]) for each in runs[0].measures}
        path.parent.mkdir(exist_ok=True)
        np.savez(path, rows=rows, **values)
    return dict(np.load(path))


def accuracy(name, seeds):
    (network, designs), truth = SWEEPS[name](), truth_of(name)
    rows = truth.pop("rows")
    call = partial(qn.solve_many, network, **designs, method="calibrated", measures=list(truth))
    runs = []
    taken = seconds(lambda: runs.extend(call(seed=seed)[rows] for seed in range(seeds))) / seeds
    estimates = qn.solve_many(network, runs[0], method="quick")
    print(f"{name}: {np.mean([run.calibration.designs for run in runs]):.0f} designs simulated, {taken:.1f} s")
    for measure, values in truth.items():
        true, noise = values.mean(axis=0), values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))
        scale = np.ones_like(true) if measure == "loss_fraction" else true
        errors = np.abs([getattr(run, measure) - true for run in runs])
        widths = np.array([run.half_width[measure] for run in runs])
        holds = errors <= np.hypot(widths, 2 * noise)
        typical = slice(CHECKED)
        print(
            f"   {measure}: before {(np.abs(getattr(estimates, measure) - true) / scale)[typical].mean():.2%}, "
            f"after {(errors / scale)[:, typical].mean():.2%} "
            f"(worst seed {(errors / scale)[:, typical].mean(axis=1).max():.2%}, "
            f"claimed {np.mean([run.calibration.error_after[measure] for run in runs]):.2%}, "
            f"truth's noise {(noise / scale).mean():.2%}); half-width {(widths / scale)[:, typical].mean():.2%}; "
            f"holds {holds[:, typical].mean():.1%}, of the best {holds[:, CHECKED:].mean():.1%}",
            flush=True,
        )


def speed():
    (network, designs), workload = SWEEPS["eight"](), draw("A", 100_000)
    call = partial(qn.solve_many, network, **designs, method="calibrated", measures="throughput", threads=1)
    yardstick, ours = interleaved(partial(baseline, *workload), call, repeats=5)
    share = ratio(ours / len(designs["designs"]), yardstick / len(workload[1]))
    print(f"the eight stations' grid: {np.median(ours):.2f} s; over the baseline's time: {share}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[2:] or [*SWEEPS, "speed"]:
        speed() if chosen == "speed" else accuracy(chosen, int((sys.argv[1:] or [10])[0]))
