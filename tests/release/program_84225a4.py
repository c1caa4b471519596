"""A user's program over every public function, command and flag of release 84225a4.

results_84225a4.json is what `python -m tests.release.program_84225a4` printed at that commit. Neither may change,
except to correct a wrong result.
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
from concurrent.futures import ThreadPoolExecutor
from math import inf
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import qnfast as qn
from qnfast import compiled, plots
from qnfast.cli import main

HERE = Path(__file__).parent
TOTALS = "throughput loss_rate work_in_process lead_time"
MEASURES = (
    f"{TOTALS} station_throughput mean_number sojourn_time clearance_time full_probability busy_fraction "
    "blocked_fraction idle_fraction"
)
PARAMETERS = "arrival_rate service_rate capacity servers"
FUNCTIONS = (
    "Network Network.line Network.replace Network.index Solution.occupancy Solutions.best Solutions.design "
    "Comparison.error UnstableError allocate_buffers buffer_frontier compare from_ciw grid load minimize_buffers save "
    "sensitivity simulate solve solve_many to_ciw compiled.flatten plots.network plots.utilization plots.occupancy "
    "plots.heatmap plots.frontier"
)
SHOP = qn.Network(
    [0.8, 0, 0],
    1,
    [inf, 3, 2],
    {("saw", "drill"): 0.4, ("saw", "pack"): 0.4, ("drill", "pack"): 0.7},
    names=["saw", "drill", "pack"],
)
WARDS = qn.Network([0, 2, 0.3], [0.9, 1, 0.6], [2, 4, 3], {(1, 2): 0.5, (1, 0): 0.4, (2, 0): 0.7}, servers=[2, 3, 2])
LINE = qn.Network.line([1.1, 0.9, 1.25, 1], [1, 2, 2, 2], names=["cut", "turn", "mill", "pack"])
COMMANDS = """
solve shop.toml --format json
solve shop.toml --method exact --tol 1e-9 --max-iter 50 --max-states 100000 --format csv
solve wards.json --method cluster --encoding utf-8 -o out.json
solve split.jsimg --round-robin-as-random --output out.csv
simulate wards.json --seed 3 --precision 0.02 --max-services 5000000 --threads 1 --format json
simulate wards.json --format csv
compare line.toml --format json
compare wards.json --seed 2 --precision 0.02 --max-states 10 --format json
sweep shop.toml --capacity drill=1,inf --service-rate saw=0.7:1.1:0.2 --measures all --format csv
sweep wards.json --arrival-rate 1,2 --servers 0=1:2 --routing "1->2=0.1,0.5" --threads 1 --progress --format json
sweep line.toml --capacity 1:4 --best 3 --by lead_time --no-progress --format csv
sweep line.toml --capacity 1:4 --totals 6,9 --method exact --tol 1e-9 --max-states 9999 --format json
sweep line.toml --designs designs.csv --decimal , --measures throughput,mean_number --format csv
optimize line.toml --budget 7 --station turn --station mill --min-places 1 --max-places mill=2 --format json
optimize line.toml --budget 7 --cost turn=2 --search --objective lead_time --threads 1 --format csv
optimize line.toml --budget 4 --frontier --exhaustive --format csv
optimize line.toml --budget 4 --frontier --format json
optimize line.toml --throughput 0.7 --refine exact --format json
optimize shop.toml --max-lead-time 9 --max-work-in-process 8 --refine cluster --format json
optimize wards.json --budget 1 --refine simulation --seed 1 --precision 0.01 --format json
plot line.toml -o out.svg --kind heatmap --capacity turn=1:2 --service-rate mill=1,2 --measure lead_time
plot line.toml --output out.png --kind frontier --budget 3
plot wards.json -o out.pdf --kind utilization --method simulation
solve shop.toml --format table
solve missing.toml
sweep shop.toml
--version
""".strip().splitlines()


def fields(result, names):
    return {name: getattr(result, name) for name in names.split()}


def frame(result):
    table = result.to_pandas()
    return {"index": [table.index.name, *table.index], "columns": table.to_dict("list"), "attrs": table.attrs}


def model(network):
    return fields(network, f"names {PARAMETERS} service_scv arcs") | {"routing": list(network.routing.values())}


def allocation(found):
    return fields(found, "capacity throughput cost evaluations exhaustive") | {
        "solution": fields(found.solution, f"method {TOTALS}"),
        "network": model(found.network),
        "frame": frame(found),
    }


def signatures():
    def of(path):
        function = qn
        for name in path.split("."):
            function = getattr(function, name)
        parameters = inspect.signature(function).parameters.values()
        return {each.name: [each.kind.name, repr(each.default)] for each in parameters if each.name != "keywords"}

    return {path: of(path) for path in FUNCTIONS.split()}


def flags():
    return {
        name: sorted(flag for each in command.params for flag in each.opts + each.secondary_opts)
        for name, command in main.commands.items()
    }


def networks():
    return {
        "matrix": model(qn.Network([1, 0], [1, 2], 3, [[0, 0.5], [0, 0]], servers=2, service_scv=[0, 2])),
        "line": model(qn.Network.line([1, 2], [2, inf], 0.5, names=["a", "b"], servers=[1, 2], service_scv=0.5)),
        "replaced": model(SHOP.replace(capacity={"pack": 5}, service_rate=[1, 2, 3], servers={2: 2}, service_scv=2)),
        "rerouted": model(SHOP.replace(routing={(0, 1): 1, (1, 2): 0.5}, names=["x", "y", "z"], arrival_rate={0: 0.1})),
        "lookups": [SHOP.index("pack"), list(SHOP.labels), list(WARDS.labels), len(SHOP), SHOP.replace() == SHOP],
        "types": [str(getattr(SHOP, name).dtype) for name in PARAMETERS.split()],
        "frame": frame(SHOP),
    }


def solutions():
    def described(solution):
        return fields(solution, f"method iterations states {MEASURES}") | {
            "occupancy": [solution.occupancy(0, up_to=2), solution.occupancy(2)],
            "frame": frame(solution),
        }

    found = {
        f"{method} {position}": described(qn.solve(network, method=method))
        for method in ("decomposition", "cluster", "exact")
        for position, network in enumerate((SHOP, WARDS, LINE))
    }
    found["settings"] = described(qn.solve(LINE, method="exact", tol=1e-10, max_iter=40, max_states=999))
    found["long line"] = qn.solve(qn.Network.line([1] * 100, 3)).throughput
    for name, network in (("simulated", WARDS), ("simulated, gamma", WARDS.replace(service_scv=[0, 0.5, 2]))):
        simulated = qn.simulate(network, seed=1, precision=0.02, max_services=10**7, threads=2)
        found[name] = described(simulated) | fields(simulated, "services precision_met")
        found[name]["half_width"] = [fields(simulated.half_width, MEASURES), simulated.half_width["throughput"]]
    return found


def errors():
    def caught(call):
        try:
            call()
        except (qn.ModelError, qn.UnstableError, qn.ConvergenceError) as error:
            kind = next(each.__name__ for each in type(error).__mro__ if each.__name__ in qn.__all__)
            return [kind, isinstance(error, ValueError), isinstance(error, RuntimeError), vars(error)]

    return {
        "model": caught(lambda: SHOP.replace(capacity=0)),
        "unstable": caught(lambda: qn.solve(SHOP.replace(arrival_rate={"saw": 2}))),
        "convergence": caught(lambda: qn.solve(SHOP, max_iter=1)),
        "too large": caught(lambda: qn.solve(LINE, method="exact", max_states=2)),
        "out of reach": caught(lambda: qn.minimize_buffers(LINE, 5)),
        "status": {status.name: int(status) for status in qn.Status},
    }


def sweeps():
    def described(results):
        names = f"method status ok index iterations {PARAMETERS} routing {' '.join(results.measures[:12])}"
        return fields(results, names) | {"frame": frame(results), "design": model(results.design(0))}

    grid = qn.grid(
        SHOP,
        arrival_rate={"saw": [0.5, 2]},
        service_rate={1: [1.5]},
        capacity={"drill": range(2, 4)},
        servers={"pack": [1, 2]},
        routing={("drill", "pack"): [0.2]},
    )
    results = qn.solve_many(SHOP, grid, threads=1, progress=False)
    arrays = {"arrival_rate": [0, 1, 0.5], "service_rate": [[1], [2]], "capacity": [[2, 4, 3], [5, 5, 5]]}
    with ThreadPoolExecutor(2) as pool:
        pooled = qn.solve_many(WARDS, **arrays, servers=2, routing=[0.1, 0.2, 0.3], executor=pool)
    return {
        "grid": [len(grid), grid.shape, model(grid[3])],
        "results": described(results),
        "best": described(results.best("mean_number", 2, station="pack", largest=True)),
        "selected": [results[1:3].index, results[results.ok].index, results[[2, 0]].index, results.best().index],
        "arrays": described(pooled),
        "exact": described(
            qn.solve_many(
                WARDS, **arrays, measures=["lead_time"], method="exact", tol=1e-9, max_iter=50, max_states=9999
            )
        ),
        "cluster": described(qn.solve_many(WARDS, **arrays, measures="idle_fraction", method="cluster")),
    }


def comparisons():
    def described(comparison):
        return {
            "reference": comparison.reference.method,
            "solutions": {method: each.throughput for method, each in comparison.solutions.items()},
            "errors": [comparison.error(), comparison.error("cluster", "mean_number")],
            "skipped": list(comparison.skipped),
        }

    return [described(qn.compare(LINE)), described(qn.compare(WARDS, seed=1, precision=0.02, max_states=10))]


def designs():
    bounds = {"stations": ["turn", "pack"], "min_places": 1, "max_places": {"pack": 6}, "cost": [1, 2], "threads": 1}
    frontier, slopes = qn.buffer_frontier(LINE, 8, **bounds, exhaustive=True), qn.sensitivity(WARDS, threads=1)
    return {
        "allocated": allocation(qn.allocate_buffers(LINE, 7)),
        "bounded": allocation(qn.allocate_buffers(LINE, 9, **bounds, exhaustive=False, refine="cluster")),
        "lead time": allocation(qn.allocate_buffers(SHOP, 4, objective="lead_time", refine="exact")),
        "simulated": allocation(qn.allocate_buffers(WARDS, 1, refine="simulation", seed=2, precision=0.01)),
        "least": allocation(qn.minimize_buffers(LINE, 0.7)),
        "capped": allocation(qn.minimize_buffers(LINE, 0.66, max_lead_time=12, max_work_in_process=9, **bounds)),
        "frontier": fields(frontier, "budget throughput capacity evaluations exhaustive") | frame(frontier),
        "sensitivity": fields(slopes, "throughput service_rate arrival_rate capacity bottleneck") | frame(slopes),
        "compiled": compiled.throughput(compiled.flatten(LINE), np.ones(4), np.full(4, 3.0)),
    }


def files():
    steady = WARDS.replace(service_scv=[0, 0.5, 1])
    with folder_of_models():
        return {
            "saved": json.loads(Path("wards.json").read_text()),
            "loaded": [model(qn.load("shop.toml", encoding="utf-8")), model(qn.load("wards.json"))],
            "jmt": model(qn.load("split.jsimg", round_robin_as_random=True)),
            "ciw": model(qn.from_ciw(qn.to_ciw(steady), names=["a", "b", "c"], round_robin_as_random=True)),
        }


def pictures():
    import matplotlib.pyplot as plt

    solution, results = qn.solve(LINE), qn.solve_many(LINE, qn.grid(LINE, capacity={1: [1, 2], 2: [1, 2]}))
    ax = plt.subplots()[1]
    drawn = {
        "network": plots.network(solution, ax=ax) is ax,
        "utilization": [bar.get_width() for bar in plots.utilization(solution).patches],
        "occupancy": plots.occupancy(solution, ["turn"], up_to=2).lines[0].get_ydata(),
        "heatmap": np.array(plots.heatmap(results, "mean_number", station="mill").images[0].get_array()),
        "frontier": plots.frontier(qn.buffer_frontier(LINE, 2)).lines[0].get_ydata(),
    }
    plt.close("all")
    return drawn


def command(line):
    words = shlex.split(line)
    with folder_of_models():
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        written = next(Path().glob("out.*"), None)
        form = written.suffix[1:] if written else words[-1]
        text = written.read_text(errors="replace") if written else result.stdout
    if form == "json":
        return json.loads(text)
    if form == "csv":
        return {heading: list(map(number, cells)) for heading, *cells in zip(*csv.reader(io.StringIO(text)))}
    return [result.exit_code, bool(text)]


def number(text):
    try:
        return float(text)
    except ValueError:
        return text


@contextlib.contextmanager
def folder_of_models():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, network in (("shop.toml", SHOP), ("wards.json", WARDS), ("line.toml", LINE)):
            qn.save(network, name)
        shutil.copy(HERE / "split.jsimg", ".")
        Path("designs.csv").write_text("waiting_places[turn];service_time[mill];servers[pack]\n1;1,250;2\n4;0,5;1\n")
        yield


PARTS = {
    each.__name__: each
    for each in (signatures, flags, networks, solutions, errors, sweeps, comparisons, designs, files, pictures)
} | {line: lambda line=line: command(line) for line in COMMANDS}


def run(name):
    """One part's results, as JSON would hold them."""
    with warnings.catch_warnings(action="ignore"):
        return json.loads(json.dumps(PARTS[name](), default=lambda array: array.tolist()))


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(run(name))}" for name in PARTS) + "\n}")
