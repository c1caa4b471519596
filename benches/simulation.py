"""The simulation in lanes beside one `simulate` per design: python -m benches.simulation [SECTION ...]."""

import ctypes
import sys
from functools import cache, partial

import numpy as np

import qnfast as qn

from .release import ROOT, serve, timer
from .workloads import WORKLOADS, interleaved, native, ratio, seconds

DESIGNS = 256
SAMPLED = 16  # of them, where each is simulated alone
PRECISION = 0.005
LINE_SERVERS = np.array([1, 1, 2, 1, 1, 1, 3, 1, 1, 1])


@cache
def workload(name):
    """A network, and the arrays of its designs."""
    random = np.random.default_rng(0)
    if name == "Table VII":
        return WORKLOADS["A"][0], {"capacity": random.integers(1, 9, (DESIGNS, 8))}
    if name == "hospital":
        beds = random.integers([4, 4, 18, 7], [10, 9, 27, 13], (DESIGNS, 4))
        return qn.load(ROOT / "examples" / "hospital.toml"), {"servers": beds, "capacity": beds + [4, 0, 0, 0]}
    rates = np.array([1.1, 1, 1.2, 1.05, 1, 1.15, 1.1, 1, 1.2, 1.1]) / LINE_SERVERS
    arrival_rate = 0.9 if name == "fed line" else np.inf
    line = qn.Network.line(rates, LINE_SERVERS, arrival_rate, servers=LINE_SERVERS, service_scv=0.3)
    return line, {"capacity": LINE_SERVERS + random.integers(0, 6, (DESIGNS, 10))}


def design(name, row):
    network, arrays = workload(name)
    return network.replace(**{field: values[row] for field, values in arrays.items()})


def call_of(case):
    name, _, kind = case.partition(": ")
    if kind == "singly":
        designs = [design(name, row) for row in range(SAMPLED)]
        return lambda: [qn.simulate(each, seed=1, precision=PRECISION, threads=1) for each in designs]
    network, arrays = workload(name)
    settings = {"method": "simulation", "precision": PRECISION, "threads": 1, "seed": 1}
    return partial(qn.solve_many, network, **arrays, **settings, measures=["throughput", "work_in_process"])


def services_in(call):
    from qnfast.methods.watch import Watch

    counted, check = [], Watch.check
    Watch.check = lambda watch, services=0.0: counted.append(services)
    try:
        call()
    finally:
        Watch.check = check
    return sum(counted)


def sweeps():
    with timer(True, __spec__.name) as then, timer(False, __spec__.name) as now:
        for name in ("saturated line", "fed line", "Table VII", "hospital"):
            singly, swept = f"{name}: singly", f"{name}: swept"
            released, ours, alone = np.array([[then(singly), now(swept), now(singly)] for _ in range(4)])[1:].T
            speed = services_in(call_of(swept)) / np.median(ours) / 1e6
            gain = ratio(released / SAMPLED, ours / DESIGNS)
            print(f"{name}: {1e3 * np.median(ours) / DESIGNS:.2f} ms a design, {gain} times the release; ", end="")
            print(f"{speed:,.0f} million services a second; one simulate: {ratio(released, alone)} times", flush=True)


def limit():
    """A service of a line takes four operations on doubles at the least."""
    steps = 1_000_000
    call = partial(native("peak.c").multiply_add, ctypes.c_int64(steps), ctypes.c_double(0.7))
    print(
        f"the processor's limit: {64 * steps / np.median(interleaved(call)) / 4 / 1e6:,.0f} million services a second"
    )


def auto():
    cases = {
        "line of three": qn.Network.line([1, 1, 1], 3),
        "line of eight": qn.Network.line([1] * 8, 3),
        "unbounded entry": qn.load(ROOT / "examples" / "three_stations.toml"),
        "hospital": workload("hospital")[0],
        "Table VII": workload("Table VII")[0],
    }
    for name, network in cases.items():
        capacity = network.capacity + np.arange(32)[:, None] % 2
        for kind, solve in (
            ("one", partial(qn.solve, network)),
            ("32", partial(qn.solve_many, network, capacity=capacity)),
        ):
            methods = ("auto", "simulation", "exact")[: 2 if kind == "32" and len(network) > 3 else 3]
            chosen, *others = np.median(
                interleaved(*(partial(solve, method=each) for each in methods), repeats=3), axis=1
            )
            print(f"{name}, {kind}: {solve(method='auto').method}, {chosen / min(others):.2f} of the quicker's time")


def rivals():
    """Services a second on a line of four. Cimba needs the extra `rival`."""
    import ciw

    line = qn.Network.line([1] * 4, 3, 0.8)

    def run_ciw():
        ciw.seed(0)
        simulation = ciw.Simulation(qn.to_ciw(line))
        simulation.simulate_until_max_time(10_000)
        return len(simulation.get_all_records(only=["service"]))

    runs = {"qnfast": lambda: qn.simulate(line, seed=1, precision=0.001, threads=1).services, "Ciw": run_ciw}
    try:
        from .cimba_line import run_cimba

        runs["Cimba"] = run_cimba
    except ImportError:
        print("Cimba is not installed")
    for name, run in runs.items():
        print(f"{name}: {run() / min(seconds(run) for _ in range(3)) / 1e6:.3g} million services a second")


SECTIONS = {section.__name__: section for section in (sweeps, limit, auto, rivals)}

if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        sys.exit(serve(call_of))
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
