import functools
import inspect
import json
import pickle
import subprocess
import sys
from math import inf
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest

import qnfast as qn
from qnfast.model import likeness
from qnfast.results import ranking

from . import program_84225a4 as first
from . import program_b22d5b0 as second
from . import program_bfaad45 as third
from .promises import assert_holds

PROGRAMS = {"84225a4": first, "b22d5b0": second, "bfaad45": third}
RELEASED = {commit: json.loads(Path(__file__).with_name(f"results_{commit}.json").read_text()) for commit in PROGRAMS}
FORMATS = second.FORMATS
COMPARED = "compare wards.json --seed 2 --precision 0.02 --max-states 10 --format json"
# The first program has no marks, so these are the paths to its simulated results, by part.
SIMULATED = {
    "solutions": [["simulated"], ["simulated, gamma"]],
    "comparisons": [[1, "solutions", "simulation"], [1, "errors"]],
    "designs": [["simulated"]],
    "simulate wards.json --seed 3 --precision 0.02 --max-services 5000000 --threads 1 --format json": [[]],
    "simulate wards.json --format csv": [[]],
    COMPARED: [["solutions", "simulation"], ["errors"]],
    "optimize wards.json --budget 1 --refine simulation --seed 1 --precision 0.01 --format json": [[]],
}
ESTIMATED_WARDS = (
    *("solutions", "sweeps", "comparisons", "designs", "solve split.jsimg", "compare wards.json", "sweep wards.json"),
    "sweep line.toml --designs",
)


def with_marks(results, paths):
    """Each simulated result keeps its form, and each of its measures that has an interval must agree."""
    if [] in paths:
        return [{"form": results}, measures_in(results.get("solution", results)) if isinstance(results, dict) else {}]
    for key in {path[0] for path in paths}:
        results = results.copy()
        results[key] = with_marks(results[key], [path[1:] for path in paths if path[0] == key])
    return results


def measures_in(record):
    widths = record.get("half_width", {name: record.get(f"{name}_half_width") for name in record})
    widths = widths[0] if isinstance(widths, list) else widths
    return {
        name: {"simulated": record[name], "half_width": widths[name]}
        for name in first.MEASURES.split()
        if widths.get(name) is not None
    }


@pytest.mark.parametrize(
    ("commit", "name"),
    [(commit, name) for commit in RELEASED for name in RELEASED[commit] if name not in ("signatures", "flags")],
)
def test_the_program_gives_what_it_gave(commit, name, monkeypatch):
    """The first program's estimates have no marks either. Where the block for wards now gives them, they keep their
    form, and the quick equations must still give their digits."""
    # The programs read the command's files, which are UTF-8, in the system's encoding. On Windows that is another.
    monkeypatch.setattr(Path, "read_text", functools.partialmethod(Path.read_text, encoding="utf-8"))
    paths = SIMULATED.get(name, []) if commit == "84225a4" else []
    released = with_marks(RELEASED[commit][name], paths)
    if (commit, name) == ("84225a4", "sweeps"):
        # Its two best designs agree to eleven digits, far within `tol`, so only rounding put them in order.
        values_of = ranking.measure_values
        monkeypatch.setattr(ranking, "measure_values", lambda *arguments: values_of(*arguments).round(9))
    if commit == "84225a4" and name.startswith(ESTIMATED_WARDS):
        assert_holds(released, with_marks(first.run(name), paths), name, only_form=True)
        monkeypatch.setitem(likeness.WARD_BANDS, "stops", (-2, -1))
    assert_holds(released, with_marks(PROGRAMS[commit].run(name), paths), name)


def test_the_first_programs_simulated_choices_are_right():
    """They had no intervals to be held to, so the exact chain judges them."""
    found = qn.allocate_buffers(first.WARDS, 1, refine="simulation", seed=2, precision=0.01)
    released = first.WARDS.replace(capacity=RELEASED["84225a4"]["designs"]["simulated"]["capacity"])
    assert second.truly(found.network) >= second.truly(released)
    comparison, exact = qn.compare(first.WARDS, seed=1, precision=0.02, max_states=10), qn.compare(first.WARDS)
    reference = comparison.reference
    assert abs(comparison.error() - exact.error()) <= 2 * reference.half_width.throughput / reference.throughput


@pytest.mark.parametrize("commit", PROGRAMS)
def test_arguments_keep_their_places_and_defaults(commit):
    now = PROGRAMS[commit].run("signatures")
    for function, released in RELEASED[commit]["signatures"].items():
        for name, (kind, default) in released.items():
            was_required = default == repr(inspect.Parameter.empty)
            assert now[function][name] == [kind, ANY if was_required else default], function
        positional = [name for name, (kind, _) in released.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now[function])[: len(positional)] == positional, function


@pytest.mark.parametrize("commit", PROGRAMS)
def test_no_flag_is_gone(commit):
    now, released = first.run("flags"), RELEASED[commit]["flags"]
    assert {name: set(flags) - set(now[name]) for name, flags in released.items()} == dict.fromkeys(released, set())


@pytest.mark.parametrize("protocol", [2, 5])
def test_pickled_networks_load(protocol):
    networks = pickle.loads((FORMATS / f"networks_84225a4_protocol_{protocol}.pickle").read_bytes())
    assert networks == [first.SHOP, first.WARDS.replace(service_scv=[0, 0.5, 2]), first.LINE]
    assert list(networks[0].replace(servers={"drill": 2}).capacity) == [inf, 3, 2]
    assert qn.solve(networks[2]).throughput == qn.solve(first.LINE).throughput
    networks = pickle.loads((FORMATS / f"networks_b22d5b0_protocol_{protocol}.pickle").read_bytes())
    assert networks == second.SAVED
    assert list(networks["plant"].replace(servers={"mill": 3}).capacity) == [1, 5, 2]
    networks = pickle.loads((FORMATS / f"networks_bfaad45_protocol_{protocol}.pickle").read_bytes())
    assert networks == third.SAVED
    assert networks["press"].replace(mttr={"press": 60}).availability[0] == 0.9


def test_pickled_results_say_what_they_said():
    results = pickle.loads((FORMATS / "results_bfaad45.pickle").read_bytes())
    released = json.loads((FORMATS / "results_bfaad45.json").read_text())
    found = {kind: third.as_json(third.described(results[kind])) for kind in results}
    del released["estimate"]["notes given"], found["estimate"]["notes given"]  # not in the file, but judged anew
    assert_holds(released, found, "pickled")


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize(
    ("commit", "name"), [(commit, name) for commit in ("b22d5b0", "bfaad45") for name in PROGRAMS[commit].SAVED]
)
def test_saved_models_open(commit, name, suffix):
    assert qn.load(FORMATS / f"{name}_{commit}.{suffix}") == PROGRAMS[commit].SAVED[name]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_tables_of_stations_open(suffix):
    assert qn.load(FORMATS / f"stations_b22d5b0.{suffix}") == second.PLANT.replace(arcs={("cut", "mill"): 0.9})


def test_a_sweeps_saved_workbook_is_read_back():
    rows = second.command("sweep line.toml --designs designs.xlsx --format csv")
    designs = qn.grid(first.LINE, capacity={"turn": [1, 2]}, service_rate={"mill": [1, 1.5]})
    assert np.array_equal(rows["throughput"], qn.solve_many(first.LINE, designs).throughput)


def test_a_pickle_loads_before_anything_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))[0].names[0])"
    path = FORMATS / "networks_84225a4_protocol_5.pickle"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "saw"
