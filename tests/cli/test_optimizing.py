import warnings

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
    sweep = "sweep hospital.toml --servers ward=20:21"
    assert "2 of a kind on which the method can mislead" in " ".join(run(f"{sweep} --method quick").stdout.split())
    assert "mislead" not in run(sweep).stdout


def test_a_quantile_a_total_and_prices_by_value():
    beds = as_json("optimize hospital.toml --servers ward=20:40:10 --at-most admission_wait[ward]@95%=4h")
    assert beds["chosen"] == {"servers[ward]": 30} and beds["meets_limits"]
    shared = as_json("optimize line.toml --waiting-places 0:9 --total waiting_places=4 --maximize throughput")
    assert sum(shared["chosen"].values()) == 4
    assert (
        as_json("optimize line.toml --servers mill=1,2 --waiting-places mill=1 --cost servers[mill]=7,3")["cost"] == 3
    )


def test_a_search_that_is_stopped_short_of_its_limits_says_so_in_its_status(tmp_path):
    command = "optimize hospital.toml --servers ward=5:6 --at-most loss_fraction=0.01 --time-limit 1e-9 -o out.json"
    with pytest.warns(RuntimeWarning, match="not shown to meet"):
        qn.optimize(
            qn.load("hospital.toml"), servers={"ward": [5, 6]}, at_most={"loss_fraction": 0.01}, time_limit=1e-9
        )
    with warnings.catch_warnings(action="always", category=RuntimeWarning):
        run(command, status=3)
    assert '"meets_limits": false' in (tmp_path / "out.json").read_text()
