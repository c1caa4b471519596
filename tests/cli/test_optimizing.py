import pytest

import qnfast as qn

from .running import as_csv, as_json, run


def test_a_target_is_checked_unless_told_otherwise():
    line = qn.load("line.toml")
    checked, unchecked = (as_json(f"optimize line.toml --throughput 0.7 {flag}") for flag in ("", "--refine none"))
    assert checked["solution"]["method"] in ("exact", "simulation")
    assert qn.solve(line.replace(capacity=checked["capacity"]), method="exact").throughput >= 0.7
    assert unchecked["solution"]["method"] == "decomposition"


def test_a_budget_shows_the_checked_figures_beside_the_estimate():
    row = as_csv("optimize line.toml --budget 3")[0]
    truth = qn.solve(qn.allocate_buffers(qn.load("line.toml"), 3).network, method="exact").throughput
    assert (
        float(row["checked_throughput"]) == pytest.approx(truth, rel=0.01) and float(row["throughput"]) < 0.99 * truth
    )


def test_ranges_choose_as_python_does():
    found = as_json(
        "optimize line.toml --waiting-places mill=0:4 --servers mill=1:2 "
        "--at-least throughput=0.55 --cost servers=3 --cost waiting_places=1"
    )
    choices = {"waiting_places": {"mill": range(5)}, "servers": {"mill": [1, 2]}}
    best = qn.optimize(
        qn.load("line.toml"), **choices, at_least={"throughput": 0.55}, cost={"servers": 3, "waiting_places": 1}
    )
    assert (found["chosen"], found["cost"]) == (best.chosen, best.cost)


def test_options_of_the_other_form_are_refused():
    assert "need ranges" in run("optimize line.toml --budget 3 --maximize throughput", status=2).stderr


def test_a_sweeps_summary_counts_doubtful_designs():
    assert "2 of a kind on which the method can mislead" in run("sweep hospital.toml --servers ward=20:21").stdout
