"""A user's program over the names, arguments and flags that release bfaad45 added.

results_bfaad45.json is what `python -m tests.release.program_bfaad45` printed at that commit. Neither may change,
except to correct a wrong result. `promises.py` says what the marks on some results allow.
"""

import contextlib
import inspect
import json
import shutil
import tempfile
import warnings
from functools import reduce
from math import inf
from pathlib import Path

import numpy as np

import qnfast as qn

from . import program_b22d5b0 as earlier
from .program_84225a4 import FUNCTIONS, LINE, fields, flags, frame
from .program_b22d5b0 import FORMATS, form_of, simulated, truly

ALL_MEASURES = f"{earlier.ALL_MEASURES} scrap_rate admission_wait"
WORDS = f"{earlier.WORDS} availability scrap assembles forks population time_unit"
NEW_FUNCTIONS = "report Solution.admission_distribution"
# All but the last of these have an exact chain.
PRESS = qn.Network.line(
    service_time=["40 s", 0, "1.5 min"],
    waiting_places=[0, 2, 1],
    servers=[1, 1, 2],
    availability={"press": 0.9},
    mttr={"press": {"distribution": "gamma", "mean": "4 min", "sd": "2 min"}},
    scrap={"oven": 0.05},
    names=["press", "belt", "oven"],
)
DOORS = qn.Network(
    arrival_rate={"body": inf, "door": inf},
    service_rate=[1, 1.2, 1.1, 1.5],
    waiting_places=[0, 0, 1, 1],
    routing={("body", "fit"): 1, ("door", "fit"): 1, ("fit", "test"): 1},
    assembles={"fit": True},
    input_places={("door", "fit"): 3},
    names=["body", "door", "fit", "test"],
)
SPLIT = qn.Network(
    arrival_rate={"cut": 0.6},
    service_rate=[2, 1, 1.3, 2],
    capacity=[3, 2, 2, 2],
    routing={("cut", "left"): 1, ("cut", "right"): 1, ("left", "join"): 1, ("right", "join"): 1},
    forks={"cut": True},
    assembles={"join": True},
    names=["cut", "left", "right", "join"],
)
PALLETS = qn.Network.line([1, 0.9, 1.2], [1, 3, 2], population={"load": 4}, names=["load", "drill", "unload"])
RING = qn.Network(0, [1, 0.8, 1.2], inf, {(0, 1): 1, (1, 2): 1, (2, 0): 1}, population={0: 5})
TAILED = qn.Network.line(
    service_time=[
        {"distribution": "hyperexponential", "probabilities": [0.9, 0.1], "means": [0.5, 3]},
        {"distribution": "phase_type", "initial": [1, 0], "generator": [[-3, 2], [0, -2]]},
        {"distribution": "pareto", "mean": 0.7, "sd": 0.2},
    ],
    arrival_rate="12/d",
    mttf={1: 30},
    mttr={1: {"distribution": "constant", "mean": 1}},
    capacity=3,
    time_unit="h",
)
SAVED = {"press": PRESS, "doors": DOORS, "split": SPLIT, "pallets": PALLETS, "ring": RING, "tailed": TAILED}
TABLES = ("trade.csv", "trade.xlsx", "joined.csv", "units.csv")
COMMANDS = """
solve press.toml --time-unit h --method exact --format json
solve doors.json --method exact --bom --format csv
solve split.toml --method exact -o out.xlsx
solve trade.csv --column Conveyor=waiting_places --column Cost= --method exact --format json
solve joined.csv --method exact --format csv
sweep press.toml --availability press=0.8,0.95 --scrap oven=0,0.1 --method exact --format csv
sweep press.toml --service-time oven=60:120:30s --measures scrap_rate,admission_wait --method exact --format json
sweep press.toml --designs units.csv --method exact --format csv
sweep doors.json --input-places "door->fit=0:2" --method exact --format csv
sweep pallets.toml --population load=1:5 --method calibrated --best 2 --format csv
plot pallets.toml -o out.png --kind heatmap --population load=1:3 --scrap drill=0,0.1
solve press.toml -o out.html
sweep line.toml --capacity 1:2 --format html --output out.html
""".strip().splitlines()
# Their digits or their picks may change, so only their form is held.
LOOSE_COMMANDS = """
solve split.toml --format json
simulate doors.json --format csv
compare ring.toml --format json
sensitivity press.toml --time-unit min --format json
sweep line.toml --capacity 1:5 --method calibrated --totals 8,12 --format csv
sweep line.toml --capacity 1:5 --method calibrated --best 2 --by lead_time --format json
optimize doors.json --budget 4 --format json
optimize doors.json --budget 2 --frontier --format json
optimize press.toml --throughput 50/h --time-limit 10min --format csv
optimize pallets.toml --population load=1:6 --at-least throughput=0.5 --cost population=1,2,3,5,8,13 --format json
optimize line.toml --capacity 1:4 --total capacity=10 --maximize throughput --format json
optimize tailed.toml --capacity 0=1:3 --maximize throughput --at-most admission_wait[1]@90%=1d --format json
""".strip().splitlines()


def model(network):
    found = fields(network, f"names {WORDS} arcs") | {"routing": list(network.routing.values())}
    return found | {"input_places": list(network.input_places.items())}


def signatures():
    def of(path):
        parameters = inspect.signature(reduce(getattr, path.split("."), qn)).parameters.values()
        return {each.name: [each.kind.name, repr(each.default)] for each in parameters if each.kind != each.VAR_KEYWORD}

    return {path: of(path) for path in f"{FUNCTIONS} {earlier.NEW_FUNCTIONS} {NEW_FUNCTIONS}".split()}


def networks():
    rows = [{"name": "a", "arrival_rate": "3/d", "service_time": 4, "servers": 2, "waiting_places": 0, "scrap": 0.1}]
    return {name: model(network) | {"frame": frame(network)} for name, network in SAVED.items()} | {
        "converted": model(PRESS.replace(time_unit="min", mttr={"press": 2})),
        "records": model(qn.Network.from_stations(rows, time_unit="h")),
        "replaced": model(DOORS.replace(input_places={("body", "fit"): 0}, population={"body": 3})),
    }


def solutions():
    found = {}
    for name in list(SAVED)[:-1]:
        exact, estimate = qn.solve(SAVED[name], method="exact"), qn.solve(SAVED[name])
        found[name] = fields(exact, f"method states {ALL_MEASURES} ring_rate seed version") | {"frame": frame(exact)}
        found[f"{name}, occupancy"] = exact.occupancy(2)
        found[f"{name}, estimated"] = [
            {"estimated": estimate.throughput, "truth": exact.throughput},
            form_of(fields(estimate, ALL_MEASURES)),
        ]
    return found | {"a product form": qn.solve(RING).occupancy(1), "the paper's": fields(qn.solve(LINE), ALL_MEASURES)}


def simulations():
    found = {}
    for name, network in SAVED.items():
        solution = qn.simulate(network, seed=3, precision=0.02)
        found[name] = [simulated(solution, ALL_MEASURES), fields(solution, "seed precision_met")]
        found[name] += [form_of(fields(solution, "services version") | {"frame": frame(solution)})]
    # M/M/1: the share that waits over t is 0.5 exp(-t / 2).
    run = qn.simulate(qn.Network.line([1], inf, 0.5, time_unit="h"), seed=1, distributions=True)
    waits = run.admission_distribution(0)
    return found | {
        "admissions": {"near": waits.sf("60 min"), "truth": 0.5 * np.exp(-0.5), "within": 0.01},
        "intervals": form_of([waits.half_width(1), waits.quantile(0.9)]),
    }


def sweeps():
    grid = qn.grid(PRESS, availability={"press": [0.8, 1]}, scrap={"oven": [0, 0.2]}, service_time={"oven": ["1 min"]})
    exact = qn.solve_many(PRESS, grid, method="exact")
    parts = qn.solve_many(DOORS, input_places={("door", "fit"): [0, 4]}, population={"body": [2, 5]}, method="exact")
    many = qn.grid(LINE, capacity=dict.fromkeys(range(1, 4), range(1, 10)))
    calibrated = qn.solve_many(LINE, many, method="calibrated", measures=["throughput", "lead_time"], seed=2)
    again = qn.solve_many(LINE, calibrated[::100], method="exact", measures="throughput")
    return {
        "exact": fields(exact, f"{WORDS.removesuffix(' time_unit')} {ALL_MEASURES} notes") | {"frame": frame(exact)},
        "parts": fields(parts, f"input_places population {ALL_MEASURES}"),
        "calibrated": simulated(calibrated[::100], "throughput lead_time") | fields(calibrated, "method seed"),
        "calibration": form_of(fields(calibrated.calibration, "designs error_before error_after")),
        "its frames": form_of([frame(calibrated.calibration), frame(calibrated[:2])]),
        "its class": isinstance(calibrated.calibration, qn.Calibration),
        "again": fields(again, "capacity throughput"),
    }


def searches():
    fewest = qn.optimize(PALLETS, population={"load": range(1, 7)}, at_least={"throughput": 0.6}, seed=1)
    sizes = dict.fromkeys(range(4), range(1, 5))
    balanced = qn.optimize(LINE, capacity=sizes, total={"capacity": 10}, maximize="throughput", refine="exact")
    prices = {"mttr": {"press": {"1 min": 9, "2 min": 4, "4 min": 0}}}
    repairs = qn.optimize(PRESS, mttr={"press": [60, 120, 240]}, cost=prices, at_least={"throughput": "50/h"})
    spread = qn.allocate_buffers(DOORS, 4, refine="exact", time_limit="10 min", progress=False)
    least = qn.minimize_buffers(PRESS, "50/h", max_lead_time="1 h", refine="auto", time_limit=600, progress=False)
    frontier = qn.buffer_frontier(DOORS, 2, refine="exact", time_limit=600, progress=False)
    return {
        "fewest": [{"at_most": fewest.cost}, truly(fewest.network) >= 0.6, fewest.seed],
        "balanced": [{"at_least": balanced.solution.throughput}, sum(balanced.chosen.values()), balanced.doubt],
        "repairs": [{"at_most": repairs.cost}, truly(repairs.network) >= 50 / 3600],
        "spread": [{"at_least": spread.throughput}, fields(spread, "cost meets_limits doubt seed version")],
        "least": [{"at_most": least.cost}, truly(least.network) >= 50 / 3600, form_of(frame(least))],
        "frontier": [{"at_least": frontier.throughput}, list(frontier.input_places), fields(frontier, "method notes")],
        "sensitivity": fields(qn.sensitivity(LINE), "notes"),
    }


def files():
    with folder_of_models():
        qn.report(qn.compare(LINE), "page.html")
        explained = {"columns": {"Conveyor": "waiting_places", "Cost": None}, "time_unit": "h"}
        return {
            "saved": json.loads(Path("doors.json").read_text()),
            "tables": [model(qn.load(name, **explained)) for name in TABLES[:2]] + [model(qn.load("joined.csv"))],
            "page": Path("page.html").read_text(encoding="utf-8").lower().startswith("<!doctype html"),
        }


def results():
    """Those that were pickled, by kind."""
    return {
        "estimate": qn.solve(qn.Network.line([1, 1, 0.2], 2, servers=[1, 1, 2], service_scv=[0, 0, 4])),
        "product form": qn.solve(RING),
        "exact": qn.solve(SPLIT, method="exact"),
        "simulated": qn.simulate(SPLIT, seed=1),
        "simulated line": qn.simulate(LINE, seed=1),
        "sweep": qn.solve_many(LINE, qn.grid(LINE, capacity={1: [1, 2], 2: [1, 3]})),
        "optimum": qn.optimize(PALLETS, population={"load": range(1, 7)}, at_least={"throughput": 0.6}),
        "allocation": qn.allocate_buffers(LINE, 4),
    }


def described(result):
    """What a pickled result must still say."""
    solution = getattr(result, "solution", result)
    found = fields(solution, f"method {ALL_MEASURES}") | {"notes given": len(result.notes), "frame": frame(result)}
    return found | ({"occupancy": solution.occupancy(1).round(1)} if isinstance(solution, qn.Solution) else {})


def command(line):
    return earlier.command(line, folder_of_models)


@contextlib.contextmanager
def folder_of_models():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, network in (SAVED | {"line": LINE}).items():
            qn.save(network, f"{name}.{'json' if name == 'doors' else 'toml'}")
        for name in TABLES:
            shutil.copy(FORMATS / name.replace(".", "_bfaad45."), name)
        yield


PARTS = (
    {each.__name__: each for each in (signatures, flags, networks, solutions, simulations, sweeps, searches, files)}
    | {line: lambda line=line: command(line) for line in COMMANDS}
    | {line: lambda line=line: form_of(command(line)) for line in LOOSE_COMMANDS}
)


def as_json(results):
    return json.loads(json.dumps(results, default=lambda array: array.tolist()))


def run(name):
    """One part's results, as JSON would hold them."""
    with warnings.catch_warnings(action="ignore"):
        return as_json(PARTS[name]())


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(run(name))}" for name in PARTS) + "\n}")
