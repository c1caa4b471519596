import inspect
import json
import pickle
import subprocess
import sys
from math import inf
from unittest.mock import ANY

import pytest

import qnfast as qn

from ..conftest import ROOT
from . import program

RELEASED = json.loads((program.HERE / "results_84225a4.json").read_text())
FORMATS = ROOT / "tests" / "formats"
# These count work, which tuning may change.
EFFORT = ("iterations", "evaluations")


def assert_holds(released, now, place):
    """Numbers agree to the solvers' tolerance, and new keys come after the old ones."""
    if isinstance(released, dict):
        assert list(now)[: len(released)] == list(released), place
        if "notes" in released:  # more may be said, after what was
            now = now | {"notes": now["notes"][: len(released["notes"])]}
        for key in released.keys() - EFFORT:
            assert_holds(released[key], now[key], f"{place} / {key}")
    elif isinstance(released, list):
        assert len(now) == len(released), place
        for position, pair in enumerate(zip(released, now)):
            assert_holds(*pair, f"{place} / {position}")
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-6, abs=1e-7, nan_ok=True), place
    else:
        assert now == released, place


@pytest.mark.parametrize("name", [name for name in RELEASED if name not in ("signatures", "flags")])
def test_the_program_gives_what_it_gave(name):
    assert_holds(RELEASED[name], program.run(name), name)


def test_arguments_keep_their_places_and_defaults():
    now = program.run("signatures")
    for function, released in RELEASED["signatures"].items():
        for name, (kind, default) in released.items():
            was_required = default == repr(inspect.Parameter.empty)
            assert now[function][name] == [kind, ANY if was_required else default], function
        positional = [name for name, (kind, _) in released.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now[function])[: len(positional)] == positional, function


def test_no_flag_is_gone():
    now = program.run("flags")
    assert {name: set(flags) - set(now[name]) for name, flags in RELEASED["flags"].items()} == dict.fromkeys(
        RELEASED["flags"], set()
    )


@pytest.mark.parametrize("protocol", [2, 5])
def test_pickled_networks_load(protocol):
    networks = pickle.loads((FORMATS / f"networks_84225a4_protocol_{protocol}.pickle").read_bytes())
    assert networks == [program.SHOP, program.WARDS.replace(service_scv=[0, 0.5, 2]), program.LINE]
    assert list(networks[0].replace(servers={"drill": 2}).capacity) == [inf, 3, 2]
    assert qn.solve(networks[2]).throughput == qn.solve(program.LINE).throughput


def test_a_pickle_loads_before_anything_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))[0].names[0])"
    path = FORMATS / "networks_84225a4_protocol_5.pickle"
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == "saw"
