"""A user's program over the names, arguments and flags that release b22d5b0 added.

results_b22d5b0.json is what `python -m tests.release.program_b22d5b0` printed at that commit. Neither may change,
except to correct a wrong result. `promises.py` says what the marks on some results allow.
"""

import contextlib
import csv
import inspect
import io
import json
import shlex
import shutil
import tempfile
import warnings
from math import inf
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy import stats

import qnfast as qn
from qnfast import plots
from qnfast.cli import main

from .program_84225a4 import FUNCTIONS, LINE, MEASURES, SHOP, WARDS, fields, flags, frame, number

FORMATS = Path(__file__).parents[1] / "formats"
ALL_MEASURES = f"{MEASURES} loss_fraction mean_waiting waiting_time down_fraction"
WORDS = (
    "arrival_rate interarrival_time service_rate service_time capacity waiting_places servers service_scv arrival_scv "
    "mttf mttr when_full"
)
NEW_FUNCTIONS = (
    "optimize Network.from_stations Solutions.pareto Solution.waiting_distribution Solution.lead_time_distribution "
    "plots.pareto"
)
# Each of these three has an exact chain.
PLANT = qn.Network.line(
    service_time=[1, 1.8, 0.9],
    waiting_places=[0, 2, 1],
    servers=[1, 2, 1],
    service_scv=[0.5, 1, 1],
    mttf={"cut": 40, "pack": 25},
    mttr={"cut": 4, "pack": 2},
    names=["cut", "mill", "pack"],
)
REWORK = qn.Network(
    interarrival_time={"make": 2},
    service_time=[1, 0.8, 3],
    capacity=[3, 2, 2],
    routing={("make", "test"): 1, ("test", "fix"): 0.2, ("fix", "make"): 0.5},
    when_full={"fix": "drop"},
    names=["make", "test", "fix"],
)
DELAY = qn.Network([0.5, 0], [0.5, 1], [inf, 2], {(0, 1): 0.5}, servers=[inf, 1])
SHAPED = qn.Network.line(
    service_time=[
        {"distribution": "constant", "mean": 1},
        {"distribution": "exponential", "mean": 0.5},
        {"distribution": "gamma", "mean": 0.8, "sd": 0.5},
        {"distribution": "lognormal", "mean": 0.7, "sd": 0.6},
        {"distribution": "weibull", "mean": 0.9, "sd": 0.3},
        {"distribution": "normal", "mean": 0.6, "sd": 0.4},
        {"distribution": "triangular", "min": 0.2, "mode": 0.5, "max": 1.4},
        {"observed": [0.25, 0.5, 2]},
        stats.uniform(0.5, 0.5),
    ],
    interarrival_time={"distribution": "uniform", "min": 1, "max": 3},
    capacity=3,
)
SAVED = {"plant": PLANT, "rework": REWORK, "delay": DELAY, "shaped": SHAPED}
COMMANDS = """
solve plant.toml --method exact --format csv
solve rework.json --method exact --format json
solve stations.csv --decimal . --method exact --format json
solve stations.xlsx --method exact -o out.xlsx
solve line.toml --method auto --seed 1 --precision 0.02 --format json
sensitivity line.toml --threads 1 --format json
sensitivity line.toml --format csv
sweep plant.toml --mttr cut=2:4:2 --mttf pack=25,50 --service-scv mill=0.5,1 --method exact --format csv
sweep rework.json --interarrival-time 2,3 --service-time fix=2,3 --waiting-places test=0:1 --method exact -o out.xlsx
sweep rework.json --arrival-scv 1 --measures loss_fraction,waiting_time --method exact --format json
sweep line.toml --designs designs.xlsx --best 1 --by loss_fraction --format xlsx --output out.xlsx
optimize line.toml --budget 3 --frontier --format csv
plot plant.toml -o out.png --kind heatmap --mttr cut=1:2 --waiting-places mill=0:1 --measure loss_fraction
plot rework.json -o out.svg --method auto
""".strip().splitlines()
# Their digits or their picks may change, so only their form is held.
LOOSE_COMMANDS = """
solve plant.toml --method simulation --seed 2 --precision 0.02 --format json
solve shaped.toml --method auto --format csv
simulate rework.json --format json
sweep plant.toml --mttr cut=2,4 --method simulation --seed 1 --precision 0.02 --format csv
sweep shaped.toml --capacity 1=1:2 --method auto --measures lead_time --format json
compare shaped.toml --precision 0.02 --format csv
optimize plant.toml --budget 3 --format json
optimize plant.toml --budget 3 --refine none --format csv
optimize plant.toml --throughput 0.7 --refine auto --seed 1 --precision 0.02 --format json
optimize plant.toml --budget 2 --frontier --refine simulation --precision 0.02 --format csv
optimize wards.json --servers 0=1:2 --at-most loss_fraction=0.5 --cost servers[0]=2 --time-limit 100 --format json
optimize plant.toml --mttr cut=1:2 --maximize throughput --at-least busy_fraction[mill]=0.1 --format csv
optimize plant.toml --waiting-places mill=0:2 --minimize lead_time --refine exact --format json
""".strip().splitlines()


def simulated(result, names=ALL_MEASURES):
    return {name: {"simulated": getattr(result, name), "half_width": result.half_width[name]} for name in names.split()}


def form_of(value):
    return {"form": value}


def model(network):
    return fields(network, f"names {WORDS} arcs") | {"routing": list(network.routing.values())}


def truly(network, measure="throughput"):
    return getattr(qn.solve(network, method="exact"), measure)


def signatures():
    def of(path):
        function = qn
        for name in path.split("."):
            function = getattr(function, name)
        parameters = inspect.signature(function).parameters.values()
        return {each.name: [each.kind.name, repr(each.default)] for each in parameters if each.kind != each.VAR_KEYWORD}

    return {path: of(path) for path in f"{FUNCTIONS} {NEW_FUNCTIONS}".split()}


def networks():
    import pandas as pd

    rows = [{"name": "a", "arrival_rate": 1, "service_time": 0.5, "capacity": 2, "to": {"b": 0.5}}]
    rows += [{"name": "b", "service_rate": 2, "waiting_places": 1, "mttf": 9, "mttr": 1}]
    table = pd.DataFrame({"arrival_rate": [inf, 0], "service_time": [1, 2], "waiting_places": [0, 3]})
    return {name: model(network) | {"frame": frame(network)} for name, network in SAVED.items()} | {
        "records": model(qn.Network.from_stations(rows)),
        "data frame": model(qn.Network.from_stations(table)),
        "replaced": model(PLANT.replace(servers={"mill": 3}, mttr=pd.Series({"cut": 1}), arrival_scv=1)),
        "arcs": model(REWORK.replace(arcs={("test", "fix"): 0.3, ("test", "make"): 0})),
        "status": {status.name: int(status) for status in qn.Status},
    }


def solutions():
    found = {}
    for name in ("plant", "rework", "delay"):
        exact, estimate = qn.solve(SAVED[name], method="exact"), qn.solve(SAVED[name])
        found[name] = fields(exact, f"method states {ALL_MEASURES} ring_rate") | {"frame": frame(exact)}
        found[f"{name}, estimated"] = {
            measure: {"estimated": getattr(estimate, measure), "truth": getattr(exact, measure)}
            for measure in ("throughput", "work_in_process", "lead_time")
        } | {"frame": form_of(frame(estimate))}
    return found | {
        "the paper's model": fields(qn.solve(SHOP), ALL_MEASURES),
        "auto": fields(qn.solve(LINE, method="auto", seed=1, precision=0.02, max_states=10**4), "method throughput"),
    }


def simulations():
    found = {}
    for name, network in SAVED.items():
        solution = qn.solve(network, method="simulation", seed=3, precision=0.02)
        found[name] = simulated(solution) | fields(solution, "method precision_met")
        found[name]["frame"] = form_of(frame(solution))
    # M/M/1: the share that waits over t is 0.5 exp(-t / 2), and stays are exponential with mean 2.
    run = qn.simulate(qn.Network.line([1], inf, 0.5), seed=1, distributions=True)
    waits, stays = run.waiting_distribution(0), run.lead_time_distribution()
    return found | {
        "distributions": {
            "near": [waits.sf(1), *waits.cdf([0, 2]), stays.ppf(0.5) / 2],
            "truth": [0.5 * np.exp(-0.5), 0.5, 1 - 0.5 * np.exp(-1), np.log(2)],
            "within": 0.01,
        },
        "count": form_of(waits.count),
    }


def sweeps():
    grid = qn.grid(PLANT, mttr={"cut": [2, 4]}, waiting_places={"mill": [0, 3]}, service_time={"pack": [0.8]})
    exact = qn.solve_many(PLANT, grid, method="exact")
    run = qn.solve_many(PLANT, grid, method="simulation", seed=1, precision=0.02, measures=["throughput", "lead_time"])
    plain = qn.solve_many(LINE, qn.grid(LINE, capacity={1: range(1, 5), 2: range(1, 5)}))
    arrays = qn.solve_many(PLANT, mttf=[[20, inf, 30]], service_scv={"mill": [0.5]}, method="auto", precision=1e-4)
    return {
        "exact": fields(exact, f"method {WORDS} {ALL_MEASURES} half_width precision_met") | {"frame": frame(exact)},
        "simulated": simulated(run, "throughput lead_time") | fields(run, "method status precision_met"),
        "simulated frame": form_of(frame(run)),
        "arrays": fields(arrays, "method mttf service_scv throughput"),
        "too large": qn.solve_many(LINE, capacity=[[1] * 4, [9] * 4], method="exact", max_states=99).status,
        "pareto": [
            plain.pareto("throughput", "lead_time").index,
            plain.pareto(maximize="throughput", minimize=[("mean_number", "mill"), "work_in_process"]).index,
        ],
        "scores": [plain.best(lambda each: each.throughput - 0.02 * each.capacity.sum(axis=1), 3).index],
    }


def searches():
    beds = {"servers": {0: [1, 2], 1: [2, 3, 4]}}
    cheapest = qn.optimize(WARDS, **beds, cost={"servers": {0: 2, 1: 1}}, at_most={"loss_fraction": 0.35}, seed=1)
    fastest = qn.optimize(
        PLANT,
        waiting_places={"mill": range(5), "pack": range(5)},
        maximize="throughput",
        at_most={"cost": 4},
        at_least={("busy_fraction", "cut"): 0.5},
        where=lambda designs: designs.waiting_places[:, 1] > 0,
        refine="exact",
        time_limit=600,
        precision=0.01,
        threads=1,
        progress=False,
    )
    leanest = qn.optimize(LINE, capacity={1: range(1, 4)}, minimize=lambda each: each.lead_time, refine=None)
    spread, least = qn.allocate_buffers(PLANT, 4, refine="auto"), qn.minimize_buffers(PLANT, 0.72, refine="auto")
    frontier = qn.buffer_frontier(LINE, 3, refine="exact", seed=1, precision=0.02)
    return {
        "cheapest": [{"at_most": cheapest.cost}, truly(cheapest.network, "loss_fraction") <= 0.35],
        "its form": form_of(fields(cheapest, "chosen evaluations meets_limits") | {"frame": frame(cheapest)}),
        "fastest": [{"at_least": fastest.solution.throughput}, fastest.meets_limits, isinstance(fastest, qn.Optimum)],
        "leanest": {"at_most": leanest.solution.lead_time},
        "spread": [{"at_least": truly(spread.network)}, spread.cost, isinstance(spread.notes, tuple)],
        "least": [{"at_most": least.cost}, truly(least.network) >= 0.72],
        "frontier": [{"at_least": frontier.throughput}, form_of(fields(frontier, "work_in_process half_width"))],
    }


def files():
    with folder_of_models():
        return {
            "saved": json.loads(Path("rework.json").read_text()),
            "tables": [model(qn.load("stations.csv", decimal=".")), model(qn.load("stations.xlsx"))],
            "ciw": [model(qn.from_ciw(qn.to_ciw(network))) for network in (DELAY, SHAPED)],
        }


def pictures():
    import matplotlib.pyplot as plt

    results, ax = qn.solve_many(LINE, qn.grid(LINE, capacity={1: [1, 2, 3]})), plt.subplots()[1]
    drawn = plots.pareto(results, "throughput", minimize="lead_time", ax=ax) is ax
    plt.close("all")
    return drawn


def command(line, folder=None):
    import openpyxl

    words = shlex.split(line)
    with (folder or folder_of_models)():
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        if Path("out.xlsx").exists():
            return {heading: cells for heading, *cells in zip(*openpyxl.load_workbook("out.xlsx").active.values)}
        if written := next(Path().glob("out.*"), None):
            return written.stat().st_size > 0
    if words[-1] == "json":
        return json.loads(result.stdout)
    return {heading: list(map(number, cells)) for heading, *cells in zip(*csv.reader(io.StringIO(result.stdout)))}


@contextlib.contextmanager
def folder_of_models():
    models = {"plant.toml": PLANT, "rework.json": REWORK, "shaped.toml": SHAPED, "line.toml": LINE, "wards.json": WARDS}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, network in models.items():
            qn.save(network, name)
        for name in ("stations.csv", "stations.xlsx", "designs.xlsx"):
            shutil.copy(FORMATS / name.replace(".", "_b22d5b0."), name)
        yield


PARTS = (
    {
        each.__name__: each
        for each in (signatures, flags, networks, solutions, simulations, sweeps, searches, files, pictures)
    }
    | {line: lambda line=line: command(line) for line in COMMANDS}
    | {line: lambda line=line: form_of(command(line)) for line in LOOSE_COMMANDS}
)


def run(name):
    """One part's results, as JSON would hold them."""
    with warnings.catch_warnings(action="ignore"):
        return json.loads(json.dumps(PARTS[name](), default=lambda array: array.tolist()))


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(run(name))}" for name in PARTS) + "\n}")
