import json
import pickle
import re

import numpy as np
import pytest
from click.testing import CliRunner

import qnfast as qn
from qnfast.cli import main
from qnfast.display.rounding import interval_text

from ..conftest import ROOT

LINE = qn.Network.line([1, 1.2, 0.9], 3, 0.8, service_scv=0.3, names=["a", "b", "c"])


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (0.028431, 0.0051, "0.028 +- 0.006"),
        (30.6131, 0.284, "30.61 +- 0.29"),
        (12345.6, 440, "12300 +- 500"),
        (0.0, 2.2e-5, "0.000000 +- 0.000022"),
        (1.23456e-18, 4e-21, "1.235e-18 +- 4e-21"),
        (3.0, 0.0, "3"),
        (41.234, np.inf, "41.2 +- inf"),
    ],
)
def test_only_the_digits_that_an_interval_supports(value, half_width, text):
    assert interval_text("", value, half_width) == text


def test_every_printed_figure_has_its_interval():
    hospital = qn.load(ROOT / "examples" / "hospital.toml").replace(arcs={("ward", "intensive care"): 0.1})
    for result in (qn.solve(hospital, method="simulation"), qn.solve_many(LINE, capacity=[[2], [3]], method="auto")):
        text = str(result).replace(qn.__version__, "")
        bare = re.findall(r"\d+\.\d+", re.sub(r"[\d.]+ \+- [\d.]+", "", text))
        assert "+-" in text
        assert {float(each) for each in bare} <= {0}


@pytest.mark.parametrize(
    "call",
    [
        lambda seed: qn.simulate(LINE, seed=seed),
        lambda seed: qn.solve_many(LINE, capacity=[[2], [3]], method="simulation", seed=seed).best(),
        lambda seed: qn.compare(LINE, seed=seed, precision=0.02),
        lambda seed: qn.allocate_buffers(LINE, 2, refine="auto", seed=seed, precision=0.02),
        lambda seed: qn.minimize_buffers(LINE, 0.5, refine="simulation", seed=seed, precision=0.02),
        lambda seed: qn.buffer_frontier(LINE, 1, refine="auto", seed=seed, precision=0.02),
        lambda seed: qn.optimize(LINE, capacity={"a": [1, 2]}, maximize="throughput", seed=seed, precision=0.02),
    ],
)
def test_a_result_carries_the_seed_that_repeats_it(call):
    first = call(None)
    assert first.version == qn.__version__
    assert first.to_pandas().attrs["seed"] == first.seed < 10**15
    assert str(call(first.seed)) == str(first)


def test_a_result_that_was_not_simulated_has_no_seed():
    for result in (qn.solve(LINE), qn.solve_many(LINE, capacity=[[2]]), qn.allocate_buffers(LINE, 2)):
        assert (result.seed, result.version) == (None, None)


def test_a_pickled_solution_still_gives_its_occupancy():
    solution = qn.simulate(LINE, seed=1)
    assert list(pickle.loads(pickle.dumps(solution)).occupancy("b")) == list(solution.occupancy("b"))


def test_a_simulated_sweeps_file_names_its_seed_and_can_be_read_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qn.save(LINE, "line.toml")

    def sweep(options):
        result = CliRunner().invoke(main, f"sweep line.toml {options}")
        assert result.exit_code == 0
        assert "warning" not in result.output.lower()
        return result.stdout

    sweep("--capacity b=1:2 --method simulation --seed 7 -o first.csv")
    again = json.loads(sweep("--designs first.csv --method simulation --seed 8 --format json"))
    assert (tmp_path / "first.csv").read_text().splitlines()[1].endswith(f",7,{qn.__version__},simulation,")
    assert list(again[0].items())[-4:-1] == [("seed", 8), ("version", qn.__version__), ("method", "simulation")]
