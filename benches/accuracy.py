"""The figures of docs/accuracy.md, as Markdown: python -m benches.accuracy [SECTION ...]."""

import itertools
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np

import qnfast as qn

from .networks import PAPER, figure, network_of, random_network
from .workloads import interleaved

APPROXIMATIONS = ("decomposition", "cluster")
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "accuracy.png"
KINDS = {
    "short line": ("line", 3, 6),
    "long line": ("line", 10, 20),
    "small mesh": ("mesh", 3, 6),
    "large mesh": ("mesh", 8, 14),
}
LOADS = {"0.3-0.7": (0.3, 0.7), "0.7-1.1": (0.7, 1.1), "1.1-2": (1.1, 2)}
CAPACITIES = {"1": (1, 1), "2-3": (2, 3), "4-8": (4, 8)}


def draw(random, kind, loads, capacities, most_servers=1):
    shape, fewest, most = KINDS[kind]
    stations = int(random.integers(fewest, most + 1))
    return random_network(random, shape, stations, random.uniform(*loads), capacities, most_servers)


def truth(network):
    try:
        return qn.solve(network, method="exact", max_states=150_000)
    except qn.ModelError:
        return qn.simulate(network, seed=0, precision=0.002)


def errors(solution, reference):
    """The relative error of throughput, and of mean number averaged over the stations."""
    return abs(solution.throughput / reference.throughput - 1), np.abs(
        solution.mean_number / reference.mean_number - 1
    ).mean()


def measure(networks, reference_of=truth):
    """(networks, methods, 2) errors; NaN where a method refuses."""

    def attempt(network, method, reference):
        try:
            return errors(qn.solve(network, method=method), reference)
        except qn.ModelError:
            return math.nan, math.nan

    pairs = ((network, reference_of(network)) for network in networks)
    return np.array(
        [[attempt(network, method, reference) for method in APPROXIMATIONS] for network, reference in pairs]
    )


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def error_row(name, found):
    found = found.reshape(-1, 4)
    row(name, *(f"{np.nanmean(each):.2%} ({np.nanmax(each):.1%})" for each in found.T))


def survey():
    random = np.random.default_rng(3)
    cells = itertools.product(KINDS, LOADS.values(), CAPACITIES.values())
    found = np.array([measure([draw(random, *cell) for _ in range(8)]) for cell in cells]).reshape(4, 3, 3, -1, 2, 2)
    for axis, (title, names) in enumerate((("", KINDS), ("load ", LOADS), ("capacity ", CAPACITIES))):
        for position, name in enumerate(names):
            error_row(title + name, found.take(position, axis))
    print(f"refused, by method: {np.isnan(found[..., 0]).reshape(-1, 2).sum(axis=0)}")
    _draw_survey(100 * np.nanmean(found[..., 0], axis=3))


def _draw_survey(percent):
    import matplotlib.pyplot as plt

    picture, axes = plt.subplots(1, len(KINDS), figsize=(11, 3.3), sharey=True, layout="constrained")
    for ax, kind, by_load in zip(axes, KINDS, percent):
        for load, colour, by_capacity in zip(LOADS, ("#2c8a4b", "#2f6fad", "#d1493f"), by_load):
            for method, style, values in zip(APPROXIMATIONS, ("o-", "s--"), by_capacity.T):
                ax.semilogy(list(CAPACITIES), values, style, color=colour, markersize=4, label=f"{method}, load {load}")
        ax.set(title=kind, xlabel="capacity", ylim=(1e-3, 30))
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("mean error of throughput, %")
    picture.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    picture.savefig(PICTURE, dpi=100)


def small():
    """These seeds were not used in developing the cluster method."""
    random = np.random.default_rng(20261220)
    for kind in ("short line", "small mesh"):
        networks = [draw(random, kind, (0.6, 1.3), (1, 3)) for _ in range(200)]
        error_row(kind, measure(networks, partial(qn.solve, method="exact")))


def servers():
    random = np.random.default_rng(5)
    networks = [draw(random, kind, (0.6, 1.3), (1, 4), most_servers=5) for kind in ("short line", "small mesh") * 50]
    found = measure(networks, partial(qn.simulate, seed=0, precision=0.002))
    error_row("1 to 5 servers", found)
    print(f"the cluster method refused {np.isnan(found[:, 1, 0]).sum()} of {len(found)}")


def eight_stations():
    for name in ("VI", "VII", "VIII", "IX"):
        case, network = PAPER[name], network_of(PAPER[name])
        reference = qn.simulate(network, seed=0, precision=0.01 if name == "VI" else 0.001, max_services=10**10)
        keys = [key for key in case["printed"] if key.startswith("P")]
        settings = {"max_states": 10**7, "tol": 1e-4} if name == "VI" else {}
        solutions = qn.solve(network), qn.solve(network, method="cluster", **settings)
        deviations = (np.mean([abs(figure(each, key) - figure(reference, key)) for key in keys]) for each in solutions)
        row(
            name,
            *(f"{each:.4f}" for each in deviations),
            *(f"{each.mean_number[0]:.2f}" for each in (*solutions, reference)),
        )


def error_against_time():
    for name, network in {"line of ten": qn.Network.line([1] * 10, 2), "Table VII": network_of(PAPER["VII"])}.items():
        calls = {method: partial(qn.solve, network, method=method) for method in (*APPROXIMATIONS, "exact")}
        calls["simulation"] = partial(qn.simulate, network, seed=0, precision=0.005)
        reference = calls["exact"]()
        for (method, call), times in zip(calls.items(), interleaved(*calls.values(), repeats=3)):
            runs = [call(seed=seed) for seed in range(20)] if method == "simulation" else [call()]
            found = np.mean([errors(each, reference) for each in runs], axis=0)
            taken = np.median(interleaved(call)) if times.max() < 0.05 else np.median(times)
            row(name, method, *(f"{each:.2%}" for each in found), f"{1e3 * taken:.3g} ms")


def rival():
    """Needs the extra `rival`. Only this solver of line-solver is used: others download files or hang."""
    import line_solver as line

    network = network_of(PAPER["VII"])
    model = line.Network("Table VII")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queues = [line.Queue(model, f"station {station}", line.SchedStrategy.FCFS) for station in network.labels]
    units = line.OpenClass(model, "units")
    source.set_arrival(units, line.Exp(network.arrival_rate[0]))
    routing = model.init_routing_matrix()
    for station, queue in enumerate(queues):
        queue.set_service(units, line.Exp(network.service_rate[station]))
        queue.set_capacity(int(network.capacity[station]))
        queue.set_drop_rule(units, line.DropStrategy.BAS if station else line.DropStrategy.DROP)
    for (start, end), probability in network.routing.items():
        routing.set(units, units, queues[start], queues[end], probability)
    routing.set(units, units, source, queues[0], 1.0)
    routing.set(units, units, queues[-1], sink, 1.0)
    model.link(routing)
    calls = {
        "line-solver": lambda: np.ravel(line.SolverNC(model, method="mem", verbose=False).getAvgQLen())[
            -len(network) :
        ],
        **{method: lambda method=method: qn.solve(network, method=method).mean_number for method in APPROXIMATIONS},
    }
    exact = qn.solve(network, method="exact").mean_number
    for name, call in calls.items():
        row(name, f"{np.abs(call() / exact - 1).mean():.1%}", f"{1e3 * np.median(interleaved(call)):.3g} ms")


SECTIONS = {each.__name__: each for each in (survey, small, servers, eight_stations, error_against_time, rival)}

if __name__ == "__main__":
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
