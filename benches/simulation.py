"""The simulation beside the last release and its rivals: python -m benches.simulation [SECTION ...]."""

import ctypes
import sys
from functools import cache, partial

import numpy as np

import qnfast as qn

from .networks import BUFFER_PROBLEMS, hospital, literature_line, plant_with_scrap
from .release import ROOT, serve, timer
from .workloads import WORKLOADS, interleaved, native, ratio, seconds

DESIGNS = 256
PRECISION = 0.005
LINE_SERVERS = np.array([1, 1, 2, 1, 1, 1, 3, 1, 1, 1])


@cache
def workload(name):
    """A network, and the arrays of its designs."""
    random = np.random.default_rng(0)
    if name == "Table VII":
        return WORKLOADS["A"][0], {"capacity": random.integers(1, 9, (DESIGNS, 8))}
    if name == "plant with scrap":
        return plant_with_scrap(), {"waiting_places": random.integers(0, 11, (8, 12)) * (np.arange(12) > 0)}
    if name == "hospital":
        beds = random.integers([4, 4, 18, 7], [10, 9, 27, 13], (DESIGNS, 4))
        return hospital(), {"servers": beds, "capacity": beds + [4, 0, 0, 0]}
    rates = np.array([1.1, 1, 1.2, 1.05, 1, 1.15, 1.1, 1, 1.2, 1.1]) / LINE_SERVERS
    arrival_rate = 0.9 if name == "fed line" else np.inf
    line = qn.Network.line(rates, LINE_SERVERS, arrival_rate, servers=LINE_SERVERS, service_scv=0.3)
    return line, {"capacity": LINE_SERVERS + random.integers(0, 6, (DESIGNS, 10))}


def call_of(name):
    settings = {"method": "simulation", "threads": 1, "seed": 1}
    if name in BUFFER_PROBLEMS:
        return partial(qn.solve_many, literature_line(name), **settings, precision=0.001, measures="throughput")
    network, arrays = workload(name)
    measures = ["throughput", "work_in_process"]
    return partial(qn.solve_many, network, **arrays, **settings, precision=PRECISION, measures=measures)


def services_in(call):
    from qnfast.methods.watch import Watch

    counted, check = [], Watch.check
    Watch.check = lambda watch, services=0.0: counted.append(services)
    try:
        call()
    finally:
        Watch.check = check
    return sum(counted)


def beside_the_release(names):
    """Each one's seconds at the release and now."""
    with timer(True, __spec__.name) as then, timer(False, __spec__.name) as now:
        for name in names:
            yield name, *np.array([[then(name), now(name)] for _ in range(4)])[1:].T


def sweeps():
    for name, released, ours in beside_the_release(
        ("saturated line", "fed line", "Table VII", "hospital", "plant with scrap")
    ):
        middle, designs = np.median(ours), len(next(iter(workload(name)[1].values())))
        print(
            f"{name}: {1e3 * middle / designs:.2f} ms a design, {ratio(ours, released)} of the release's time; ", end=""
        )
        print(f"{services_in(call_of(name)) / middle / 1e6:,.0f} million services a second", flush=True)


def breakdowns():
    """Throughput to 0.1%. The release ends short of that on two of them."""
    shares = []
    for name, released, ours in beside_the_release(name for name, case in BUFFER_PROBLEMS.items() if "mttf" in case):
        shares.append(np.median(ours / released))
        print(f"{name}: {np.median(ours):.3f} s, {shares[-1]:.3f} of the release's time", flush=True)
    print(f"geometric mean: {np.exp(np.log(shares).mean()):.3f}")


def controls():
    """The variance without control variates, over that with them, on the same run."""
    from qnfast.methods.simulation import cohort, estimates, schemes, stopping, window
    from qnfast.methods.simulation.clock.engine import envelope_of
    from qnfast.methods.watch import Watch
    from qnfast.model.lowering import lower

    cases = [(name, schemes.LINES, literature_line(name)) for name in BUFFER_PROBLEMS if name != "Lognormal 10"]
    cases += [(name, schemes.LINES, workload(name)[0]) for name in ("saturated line", "fed line")]
    for name in ("Table VII", "hospital"):
        cases += [(name, scheme, workload(name)[0]) for scheme in (schemes.EVENTS, schemes.CLOCK)]
    for name, scheme, network in cases:
        design, gains = cohort.Cohort.of(lower(network)), []
        for seed in range(5):
            settings = schemes.Settings(np.random.SeedSequence(seed), Watch(), (), envelope_of([design]))
            *_, verdict = schemes.run(scheme, design, stopping.Goal(PRECISION, max_services=5e8), settings)
            corrected = verdict.estimates
            plain = estimates.Estimates(design, window.Window(corrected.window.tallies, False), corrected.starts)
            gains.append(
                [(plain.noise(each) / corrected.noise(each)).item() ** 2 for each in stopping.DEFAULT_MEASURES]
            )
        print("{}, {}: throughput {:.1f}, work in process {:.1f}".format(name, scheme, *np.median(gains, axis=0)))


def limit():
    """A service of a line takes four operations on doubles at the least."""
    steps = 1_000_000
    call = partial(native("peak.c").multiply_add, ctypes.c_int64(steps), ctypes.c_double(0.7))
    print(
        f"the processor's limit: {64 * steps / np.median(interleaved(call)) / 4 / 1e6:,.0f} million services a second"
    )


def auto():
    """In sweeps. `benches.choosing` has single designs."""
    for name, network in {
        "line of three": qn.Network.line([1, 1, 1], 3),
        "line of eight": qn.Network.line([1] * 8, 3),
        "unbounded entry": qn.load(ROOT / "examples" / "three_stations.toml"),
        "hospital": workload("hospital")[0],
        "Table VII": workload("Table VII")[0],
    }.items():
        solve = partial(qn.solve_many, network, capacity=network.capacity + np.arange(32)[:, None] % 2)
        methods = ("auto", "simulation", "exact")[: 2 if len(network) > 3 else 3]
        chosen, *others = np.median(interleaved(*(partial(solve, method=each) for each in methods), repeats=3), axis=1)
        print(f"{name}: {solve(method='auto').method}, {chosen / min(others):.2f} of the quicker's time")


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


SECTIONS = {section.__name__: section for section in (sweeps, breakdowns, controls, limit, auto, rivals)}

if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        sys.exit(serve(call_of))
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
