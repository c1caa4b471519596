"""The speed workloads, and the C baseline that they are measured against."""

import ctypes
import functools
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import qnfast as qn

from .networks import HARD, PAPER, hospital, network_of

# A network, and the inclusive range that its capacities are drawn from.
WORKLOADS = {
    "A": (network_of(PAPER["VII"]), (1, 8)),
    "B": (qn.Network.line([1] * 20, 4, arrival_rate=0.6), (4, 12)),
    "C": (qn.Network.line([1] * 20, 4, arrival_rate=0.9), (2, 12)),
    "D": (network_of(HARD["mesh of 50, load 1.5"]), (1, 10)),
}


def draw(name, designs):
    network, (low, high) = WORKLOADS[name]
    return network, np.random.default_rng(0).integers(low, high + 1, (designs, len(network)))


def sweep(network, capacity, threads=1, measures="throughput", **settings):
    return qn.solve_many(network, capacity=capacity, measures=measures, threads=threads, progress=False, **settings)


def hospital_beds(seed=0):
    network = hospital()
    beds = (range(3, 13), range(2, 10), range(12, 29), range(4, 14))
    return network, {"designs": qn.grid(network, servers=dict(zip(network.labels, beds)))}


def varied_line(seed=0, designs=20_000):
    random = np.random.default_rng(seed)
    line = qn.Network.line(random.uniform(0.9, 1.1, 20), 1, 0.85, service_scv=0.1 * 20 ** random.random(20))
    return line, {"capacity": 1 + random.integers(0, 9, (designs, 20))}


def unreliable_line(seed=0, designs=20_000):
    random = np.random.default_rng(seed)
    stops = {"mttf": random.uniform(50, 300, 10), "mttr": random.uniform(5, 15, 10)}
    line = qn.Network.line(random.uniform(0.9, 1.1, 10), 1, service_scv=0, **stops)
    return line, {"capacity": 1 + random.integers(0, 41, (designs, 10))}


# From a seed, each gives a network and the keywords of its designs.
REAL_SWEEPS = {"hospital's beds": hospital_beds, "line of 20": varied_line, "ten with breakdowns": unreliable_line}


@functools.cache
def native(name):
    """Compile a C file of this folder for this processor."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "library.so"
        source = Path(__file__).with_name(name)
        subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def baseline(network, capacity):
    """Throughputs by baseline.c, for a network whose stations are in topological order."""
    source, target = np.array(sorted(network.arcs, key=lambda arc: arc[::-1])).T.copy()
    routing = np.array([network.routing[arc] for arc in zip(source, target)])
    starts, throughput = np.searchsorted(target, np.arange(len(network) + 1)), np.empty(len(capacity))
    arrays = (network.arrival_rate, network.service_rate, capacity, starts, source, routing)
    integer = ctypes.c_int64
    settings = (ctypes.c_double(1e-8), integer(300), throughput.ctypes)
    native("baseline.c").sweep(
        integer(len(capacity)), integer(len(network)), *(each.ctypes for each in arrays), *settings
    )
    return throughput


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def interleaved(*calls, repeats=15):
    """Seconds as (calls, repeats), after one warm-up. Taking turns puts the machine's noise into all of them."""
    return np.array([[seconds(call) for call in calls] for _ in range(repeats + 1)])[1:].T


def ratio(numerators, denominators):
    low, middle, high = np.percentile(numerators / denominators, [25, 50, 75])
    return f"{middle:.2f} (quartiles {low:.2f} to {high:.2f})"
