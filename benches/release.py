"""This tree beside a released commit, in one run: python -m benches.release [SECTION ...]. It needs the git history.

Each side has a process of its own, because Numba dispatches slowly between named tuples that share a name.
"""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np

import qnfast as qn

from .networks import hospital
from .pieces import KINDS, reference_like
from .workloads import draw, ratio, seconds, sweep

COMMIT = "bfaad45"
ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "build" / COMMIT
DESIGNS = {"A": 200_000, "B": 200_000, "C": 30_000, "D": 5_000}


def with_pieces(kind):
    """With arrivals, so that it takes the event engine."""
    network = reference_like(np.random.default_rng(0), kind)
    return network.replace(arrival_rate=np.where(network.arrival_rate > 0, 0.7, 0))


@cache
def call_of(case):
    """What a case times. This runs on both sides, so it may use only the released interface."""
    name, _, detail = case.partition(", ")
    if detail == "tol 1e-4":
        return partial(sweep, *draw(name, DESIGNS[name]), tol=1e-4)
    if detail == "events":
        network = hospital() if name == "hospital" else draw(name, 1)[0] if name in DESIGNS else with_pieces(name)
        return partial(qn.simulate, network, seed=1, precision=1e-5, max_services=5_000_000, threads=1)
    if name in DESIGNS:
        return partial(sweep, *draw(name, DESIGNS[name]), measures=None if detail == "all measures" else detail)
    network, capacity = draw("A", 2_000)
    designs = qn.grid(network, capacity=dict.fromkeys(range(8), range(1, 7)))
    return {
        "solve": lambda: [qn.solve(network).throughput for _ in capacity],
        "solve(replace)": lambda: [qn.solve(network.replace(capacity=row)).throughput for row in capacity],
        "small sweeps": lambda: [sweep(network, capacity[:32]) for _ in range(200)],
        "the README's grid": partial(qn.solve_many, network, designs, measures="throughput"),
        "exact": partial(qn.solve, network, method="exact"),
        "cluster": partial(qn.solve, network, method="cluster"),
        "simulate": partial(qn.simulate, network, seed=1, precision=0.005, threads=1),
    }[case]


def environment(released):
    if released and not RELEASED.exists():
        archive = subprocess.check_output(["git", "archive", f"{COMMIT}:src"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(RELEASED, filter="data")
    return os.environ | {"PYTHONPATH": str(RELEASED if released else ROOT / "src")}


@contextlib.contextmanager
def timer(released, module=__spec__.name):
    """A function from a case to its seconds, in a process that runs `module`'s `serve`."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", module, "serve"], env=environment(released), **pipes) as process:

        def time(case):
            print(case, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield time


def serve(call_of):
    warnings.simplefilter("ignore")  # the runs of events are meant to use up their budget
    for line in sys.stdin:
        print(seconds(call_of(line.strip())), flush=True)


def compare(*cases, repeats=15):
    with timer(released=True) as then, timer(released=False) as now:
        for case in cases:
            times = np.array([[then(case), now(case)] for _ in range(repeats + 1)])[1:].T
            print(f"{case}: {ratio(*times)} times the release's speed", flush=True)


def sweeps():
    compare(*(f"{name}, {measures}" for name in DESIGNS for measures in ("throughput", "all measures")))
    compare("A, tol 1e-4", "B, tol 1e-4")


def single():
    compare("solve", "solve(replace)", "small sweeps", "the README's grid")


def methods():
    compare("exact", "cluster", "simulate", "A, events", "hospital, events", repeats=11)


def pieces():
    compare(*(f"{kind}, events" for kind in KINDS), repeats=7)


def start():
    def cold(released, call):
        code = f"import qnfast as qn; n = qn.Network.line([1] * 3, 3); qn.{call}"
        with tempfile.TemporaryDirectory() as folder:
            variables = environment(released) | {"NUMBA_CACHE_DIR": folder}
            return seconds(partial(subprocess.run, [sys.executable, "-c", code], env=variables, check=True))

    for call in (
        "solve_many(n, service_rate=[[1 + row / 999] for row in range(999)], method='calibrated'); qn.solve(n)",
        "solve(n)",
        "solve_many(n, measures='throughput')",
        "solve_many(n)",
        "solve(n.replace(service_scv=0.5))",
        "solve(n.replace(population={0: 4}))",
        "solve_many(n.replace(population={0: 4}))",
        "solve(qn.Network([9, 9, 0], [1] * 3, 3, {(0, 2): 1, (1, 2): 1}, assembles={2: True}))",
        "solve(n, method='exact')",
        "simulate(n.replace(arcs={(0, 1): 0.5, (0, 2): 0.5}))",
        "simulate(n.replace(arrival_rate={0: 1}, population={0: 4}))",
    ):
        then, now = np.min([[cold(True, call), cold(False, call)] for _ in range(2)], axis=0)
        print(f"cold {call}: {now:.1f} s, and the release {then:.1f} s", flush=True)


SECTIONS = {section.__name__: section for section in (sweeps, single, methods, pieces, start)}

if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        sys.exit(serve(call_of))
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
