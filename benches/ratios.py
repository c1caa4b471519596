"""Print the speed figures: python -m benches.ratios [SECTION ...]."""

import itertools
import os
import subprocess
import sys
import tempfile
from functools import partial

import numba
import numpy as np

import qnfast as qn
from qnfast import compiled
from qnfast.methods.decomposition.equations import CHAIN_ROUNDS, INFLOW_ROUNDS

from .networks import hospital
from .workloads import REAL_SWEEPS, WORKLOADS, baseline, draw, interleaved, ratio, seconds, sweep


def sweeps():
    for name, designs in (("A", 200_000), ("B", 200_000), ("C", 50_000), ("D", 10_000)):
        network, capacity = draw(name, designs)
        sample = capacity[: designs // 10]
        ours, theirs = sweep(network, capacity), baseline(network, sample)
        yardstick, one, two, everything = interleaved(
            partial(baseline, network, sample),
            partial(sweep, network, capacity),
            partial(sweep, network, capacity, threads=2),
            partial(sweep, network, capacity, measures=None),
        )
        gap = np.nanmax(np.append(np.abs(theirs / ours.throughput[: len(sample)] - 1), 0))
        late = ours.iterations > CHAIN_ROUNDS
        straggling = np.median(
            interleaved(partial(sweep, network, capacity[~late]), partial(sweep, network, capacity)), axis=1
        )
        print(
            f"{name}: {1e6 * np.median(one) / designs:.2f} us a design, "
            f"{1e6 * np.median(everything) / designs:.2f} with all measures"
        )
        print(
            f"   baseline {1e7 * np.median(yardstick) / designs:.2f} us, fails on {np.isnan(theirs).mean():.0%}, "
            f"largest gap {gap:.0e}"
        )
        print(f"   times the baseline's speed: {ratio(10 * yardstick, one)}; two threads over one: {ratio(one, two)}")
        print(f"   all measures over throughput alone: {ratio(everything, one)}")
        print(
            f"   rounds {ours.iterations.mean():.1f}; past {INFLOW_ROUNDS}: "
            f"{(ours.iterations > INFLOW_ROUNDS).mean():.1%}",
            end="",
        )
        print(
            f"; leave the lanes: {late.mean():.2%}, for {1 - straggling[0] / straggling[1]:.0%} of the time; "
            f"failed: {(~ours.ok).sum()}"
        )


def real():
    network, capacity = draw("B", 100_000)
    for name, fields in {"scv 0.25": {"service_scv": 0.25}, "breakdowns": {"mttf": 200, "mttr": 10}}.items():
        yardstick, ours = interleaved(
            partial(baseline, network, capacity[:10_000]), partial(sweep, network.replace(**fields), capacity)
        )
        print(
            f"B with {name}: {1e6 * np.median(ours) / len(capacity):.2f} us; "
            f"over plain B's baseline: {ratio(10 * yardstick, ours)}"
        )


def users():
    network, capacity = draw("A", 10_000)
    for (name, make), method in itertools.product(REAL_SWEEPS.items(), ("decomposition", "quick")):
        found = []
        for line, designs in map(make, range(1 if "beds" in name else 10)):
            settings = {"measures": "throughput", "method": method, "threads": 1, "progress": False}
            call = partial(qn.solve_many, line, **designs, **settings)
            yardstick, ours = interleaved(partial(baseline, network, capacity), call, repeats=5)
            found.append(np.median(ours / yardstick) * len(capacity) / len(call()))
        print(f"{name}, {method}: {np.mean(found):.2f} baseline designs each ({min(found):.2f} to {max(found):.2f})")


def blocks():
    beds = {"servers": [290, 130, 1000, 340], "waiting_places": [20, 0, 0, 0], "arrival_rate": {0: 500}}
    for name, network in {
        "the hospital": hospital(),
        "with a ward of 1,000 beds": hospital().replace(**beds, service_time=[0.5, 3, 4.5, 10], arcs={(0, 2): 0.36}),
        **{
            f"{count} machines": qn.Network.line([1] * count, 10, service_scv=0, mttf=100, mttr=10)
            for count in (10, 1000)
        },
    }.items():
        print(f"{name}: one solve takes {1e3 * np.median(interleaved(partial(qn.solve, network), repeats=5)):.1f} ms")


def single():
    network, capacity = draw("A", 5_000)
    networks, rows = [network.replace(capacity=row) for row in capacity], capacity.astype(float)

    @numba.njit
    def loop(flat, service_rate, rows):
        return sum([compiled.throughput(flat, service_rate, row) for row in rows])

    yardstick, *others = interleaved(
        partial(baseline, network, capacity),
        lambda: sum(qn.solve(each).throughput for each in networks),
        lambda: sum(qn.solve(network.replace(capacity=row)).throughput for row in capacity),
        partial(loop, compiled.flatten(network), network.service_rate.copy(), rows),
    )
    for name, times in zip(("solve", "solve(replace)", "compiled.throughput"), others):
        print(
            f"{name}: {1e6 * np.median(times) / len(rows):.1f} us; over the baseline's time: {ratio(times, yardstick)}"
        )


def growth():
    random = np.random.default_rng(0)
    for stations in (10, 100, 1_000):
        line, designs = qn.Network.line([1] * stations, 4, arrival_rate=0.6), 2_000_000 // stations
        call = partial(sweep, line, random.integers(4, 13, (designs, stations)))
        each = np.median(interleaved(call, repeats=5)) / designs
        print(f"line of {stations}: {1e6 * each:.2f} us a design, {call().iterations.mean():.1f} rounds")
    for designs in (10**4, 10**5, 10**6, 10**7):
        taken = np.median(interleaved(partial(sweep, *draw("A", designs)), repeats=3))
        print(f"{designs:,} designs of A: {1e6 * taken / designs:.2f} us each")
    for name, network in {
        **{f"balanced line of {count:,}": qn.Network.line([1] * count, 3) for count in (500, 5_000)},
        **{f"balanced line of 20, capacity {size:g}": qn.Network.line([1] * 20, size) for size in (1e2, 1e4, 1e6)},
        **{f"merge of {count}": _merge(count) for count in (200, 400)},
    }.items():
        taken, rounds = np.median(interleaved(partial(qn.solve, network), repeats=5)), qn.solve(network).iterations
        print(f"{name}: {1e3 * taken:,.2f} ms, {rounds} rounds")
    for name, fields in {"fixed cycles": {"service_scv": 0}, "exponential": {}}.items():
        lines = [qn.Network.line([1] * count, 10, mttf=100, mttr=10, **fields) for count in (12, 120, 30, 300)]
        taken = np.median(interleaved(*(partial(qn.sensitivity, line, threads=1) for line in lines), repeats=1), axis=1)
        print(f"sensitivity with breakdowns, {name}, at 12, 120, 30 and 300 stations: {taken.round(3)} s")


def _merge(count):
    return qn.Network([1] * count + [0], [2] * count + [count], 3, {(source, count): 1 for source in range(count)})


def _python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, check=True, capture_output=True, text=True
    )


def start():
    line = "import qnfast as qn; n = qn.Network.line([1] * {}, 3); "
    for name, code in {
        "solve": line.format(3) + "qn.solve(n)",
        "solve that needs Newton": line.format(100) + "qn.solve(n)",
        "solve_many, throughput": line.format(3) + "qn.solve_many(n, measures='throughput')",
        "solve_many, all measures, with Newton": line.format(100) + "qn.solve_many(n)",
        "exact": line.format(3) + "qn.solve(n, method='exact')",
        "cluster": line.format(3) + "qn.solve(n, method='cluster')",
        "simulate": line.format(3) + "qn.simulate(n)",
        "solve, real stations": line.format(3) + "qn.solve(n.replace(service_scv=0.5))",
        "solve, wards": line.format(3) + "qn.solve(n.replace(servers=2))",
        "solve_many, breakdowns": line.format(3) + "qn.solve_many(n, mttf=50, mttr=5)",
        "solve_many, real stations": line.format(3) + "qn.solve_many(n, service_scv=0.5)",
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            call = partial(_python, code, NUMBA_CACHE_DIR=cache)
            cold = seconds(call)
            warm, bare = interleaved(call, partial(_python, "import numba"), repeats=5)
        print(f"{name}: cold {cold:.1f} s; warm {np.median(warm):.2f} s, over `import numba`: {ratio(warm, bare)}")


def memory():
    setup = (
        "import qnfast as qn; from benches.workloads import WORKLOADS; n = WORKLOADS['A'][0]; "
        "peak = lambda: int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024; "
    )
    sweeping = (
        "qn.solve_many(n, measures='throughput'); before = peak(); "
        "r = qn.solve_many(n, qn.grid(n, capacity=dict.fromkeys(range(7), range(1, 11))), measures='throughput'); "
        "print(f'grid of 10 million: {peak() - before - 13 * len(r) / 2**20:.0f} MB '"
        "f'beyond its results and the loaded process ({before:.0f} MB)')"
    )
    for code in (
        sweeping,
        "qn.solve(n, method='exact'); print(f'exact Table VII: {peak():.0f} MB, the whole process')",
    ):
        print(_python(setup + code).stdout, end="")


def methods():
    import ciw

    network, capacity = draw("A", 50_000)
    line, long_line = qn.Network.line([1] * 10, 3), qn.Network.line([1] * 30, 1)
    yardstick, exact, allocation = interleaved(
        partial(baseline, network, capacity),
        partial(qn.solve, network, method="exact"),
        partial(qn.allocate_buffers, long_line, 150),
        repeats=5,
    )
    print(
        f"exact Table VII: {np.median(exact):.2f} s; over 1.5 million baseline designs: {ratio(exact, 30 * yardstick)}"
    )
    print(
        f"150 places on 30 stations: {np.median(allocation):.2f} s; over a million: {ratio(allocation, 20 * yardstick)}"
    )
    for name, each in (("line of ten", line), ("Table VII", network)):
        cluster, simulation = interleaved(
            partial(qn.solve, each, method="cluster"), partial(qn.simulate, each, seed=1, precision=0.005)
        )
        print(
            f"cluster, {name}: {1e3 * np.median(cluster):.1f} ms; times simulate's speed: {ratio(simulation, cluster)}"
        )
    for stations in (10, 100, 1_000):
        call = partial(qn.solve, qn.Network.line([1] * stations, 3, arrival_rate=0.5), method="cluster")
        print(
            f"cluster, line of {stations}: "
            f"{1e6 * np.median(interleaved(call, repeats=3)) / call().iterations / stations:.0f} us a round and station"
        )

    def run_ciw():
        ciw.seed(0)
        simulation = ciw.Simulation(qn.to_ciw(network))
        simulation.simulate_until_max_time(3_000)
        return simulation

    run_ours = partial(qn.simulate, network, seed=1, precision=0.002, threads=1)
    counts = np.array([[len(run_ciw().get_all_records(only=["service"]))], [run_ours().services]])
    theirs, ours = counts / interleaved(run_ciw, run_ours, repeats=9)
    print(f"services a second: {np.median(ours):,.0f}, Ciw {np.median(theirs):,.0f}; ratio {ratio(ours, theirs)}")


def dask():
    from distributed import Client, LocalCluster

    network = WORKLOADS["A"][0]
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        for axes in (4, 5, 6, 7):
            designs = qn.grid(network, capacity=dict.fromkeys(range(axes), range(1, 11)))
            call = partial(qn.solve_many, network, designs, measures="throughput", progress=False)
            one, two, remote = np.median(
                interleaved(
                    partial(call, threads=1),
                    partial(call, threads=2),
                    partial(call, executor=client.get_executor()),
                    repeats=5,
                ),
                axis=1,
            )
            print(
                f"{len(designs):,} designs: one thread {one:.3f} s, two threads {two:.3f} s, "
                f"two Dask workers {remote:.3f} s"
            )


SECTIONS = {
    section.__name__: section for section in (sweeps, real, users, blocks, single, growth, start, memory, methods, dask)
}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
