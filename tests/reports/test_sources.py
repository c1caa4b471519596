"""The method, the intervals and the cautions go with the numbers in every output."""

import csv
import io
import json

import matplotlib.pyplot as plt
import openpyxl
import pytest
from click.testing import CliRunner

import qnfast as qn
from qnfast.cli import main

from ..conftest import ROOT

HOSPITAL = ROOT / "examples" / "hospital.toml"
DOUBTFUL = qn.load(HOSPITAL).replace(arrival_scv={0: 8})


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.stdout


def caption(ax):
    text = next(each.get_text() for each in ax.texts if each.get_gid() == "caption")
    plt.close(ax.figure)
    return " ".join(text.split())


@pytest.mark.parametrize(
    "command", ["solve", "sensitivity", "sweep --servers ward=20:22", "optimize --budget 2 --frontier --refine none"]
)
def test_files_have_the_method_and_its_note(command, tmp_path):
    name, *options = command.split()
    qn.save(DOUBTFUL, model := tmp_path / "bursts.toml")
    row = next(csv.DictReader(io.StringIO(run(name, model, *options, "--format", "csv"))))
    assert row["method"] == "decomposition" and "estimate" in row["note"]
    run(name, model, *options, "--output", tmp_path / "book.xlsx")
    cells = dict(zip(*list(openpyxl.load_workbook(tmp_path / "book.xlsx").active.values)[:2]))
    assert (cells["method"], cells["note"]) == (row["method"], row["note"])
    record = json.loads(run(name, model, *options, "--format", "json"))
    record = record[0] if name == "sweep" else record
    assert record["method"] == "decomposition" and (record.get("note") or record["notes"])


def test_a_sweep_that_is_read_back_drops_its_stale_method(tmp_path):
    run("sweep", HOSPITAL, "--servers", "ward=20:21", "--output", path := tmp_path / "designs.csv")
    again = run("sweep", HOSPITAL, "--designs", path, "--method", "simulation", "--precision", 0.05, "--format", "csv")
    row = next(csv.DictReader(io.StringIO(again)))
    assert (row["method"], row["note"]) == ("simulation", "") and "qnfast_method" not in row


def test_frames_have_the_method_and_its_note():
    for result in (qn.solve(DOUBTFUL), qn.solve_many(DOUBTFUL), qn.sensitivity(DOUBTFUL)):
        attributes = result.to_pandas().attrs
        assert attributes["method"] == "decomposition" and attributes["note"] == " ".join(result.notes) != ""


@pytest.mark.parametrize("kind", ["network", "utilization", "occupancy"])
def test_plots_have_the_method_and_its_note(kind):
    hospital, draw = DOUBTFUL, getattr(qn.plots, kind)
    estimate = qn.solve(hospital)
    assert caption(draw(estimate)) == f"Method: decomposition. {estimate.notes[0]}"
    assert caption(draw(qn.simulate(hospital, seed=3, precision=0.05))).startswith("Method: simulation, seed 3.")


def test_plots_show_repair_apart_from_work():
    ax = qn.plots.utilization(qn.solve(qn.Network.line([1], capacity=1, mttf=30, mttr=10)))
    widths = {bars.get_label(): bars[0].get_width() for bars in ax.containers}
    assert widths == pytest.approx({"working": 0.75, "repair": 0.25, "blocked": 0, "idle": 0})
    plt.close(ax.figure)
