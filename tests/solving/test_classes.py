"""Classes in sweeps, searches, the evaluator, pictures and the command."""

import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qnfast as qn
from benches.coverage import TARGET, by_calibration
from benches.known_answers import erlang_b, interference, trunk_reservation

from ..cli.running import as_csv, as_json, run
from ..conftest import ROOT

WARD = trunk_reservation(20, 10, 7, 2).network.replace(waiting_places=0)
RESERVES = {("planned", 0): [0, 1, 2, 3]}


def truth(measure, beds=20, reserve=2):
    return trunk_reservation(int(beds), 10, 7, int(reserve)).formulas[measure]


def test_a_method_is_chosen_only_where_none_is_named():
    assert qn.solve(WARD).method == "simulation"
    assert qn.solve_many(WARD, reserve=RESERVES, precision=0.1).half_width
    for call in (qn.solve, qn.solve_many):
        with pytest.raises(qn.ModelError, match="cannot honour classes.*'simulation'"):
            call(WARD, method="decomposition")


def test_a_simulated_sweep_of_a_classs_field():
    asked = {"reserve": RESERVES, "measures": ["urgent.loss_fraction"], "method": "simulation"}
    found = qn.solve_many(WARD, **asked)
    urgent = pickle.loads(pickle.dumps(found)).by_class["urgent"]
    errors = urgent.loss_fraction - [truth("urgent.loss_fraction", reserve=reserve) for reserve in range(4)]
    assert (np.abs(errors) <= 2 * urgent.half_width.loss_fraction).all()
    assert urgent.half_width.loss_fraction.max() <= 0.001
    assert found.best("urgent.loss_fraction").design(0).classes["planned"]["reserve"] == {0: 3}
    with ThreadPoolExecutor(2) as pool:
        assert qn.solve_many(WARD, **asked, executor=pool).to_pandas().equals(found.to_pandas())


def test_a_sweep_of_repairers():
    found = qn.solve_many(interference(8, 20, 2).network, repairers=[1, 8], measures="throughput", precision=0.005)
    assert found.throughput == pytest.approx([10 * (1 - erlang_b(8, 10)), 8 / 1.1], rel=0.01)


def test_a_calibrated_sweep_holds_the_truth():
    (held,) = by_calibration("a reserve of 0 to 5 in 15 to 24 beds", 0, 0.03).values()
    assert held >= TARGET


def test_the_fewest_beds_and_their_reserve():
    limits = {"urgent.loss_fraction": 0.01, "planned.loss_fraction": 0.15}
    able = [
        beds
        for beds in range(15, 30)
        for reserve in range(4)
        if all(truth(name, beds, reserve) <= limit for name, limit in limits.items())
    ]
    best = qn.optimize(WARD, servers={0: range(15, 30)}, reserve=RESERVES, cost={"servers": 1}, at_most=limits)
    assert best.cost == min(able)
    assert all(truth(name, *best.chosen.values()) <= limit for name, limit in limits.items())


def test_a_calibrated_evaluator():
    f = qn.evaluator(WARD, measures=["planned.loss_fraction"], servers={0: (16, 24)}, reserve={("planned", 0): (0, 3)})
    designs = np.array([[17, 1], [20, 2], [24, 3]])
    found = pickle.loads(pickle.dumps(f))(designs)[:, 0]
    assert found == pytest.approx([truth("planned.loss_fraction", *design) for design in designs], abs=0.005)
    assert f.variables == ("servers[0]", "reserve[planned:0]")


def test_a_plain_network_has_no_holds_and_no_overflow(shop):
    found = qn.solve_many(shop, capacity={1: [2, 3]}, measures=["held_fraction", "overflow_rate"])
    assert not found.held_fraction.any() and not found.overflow_rate.any() and not qn.solve(shop).by_class
    assert qn.evaluator(shop, measures=[("held_fraction", 1)], capacity={1: (2, 3)})([2]) == 0


def test_the_command(tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "hospital_classes.toml", tmp_path / "wards.toml")
    monkeypatch.chdir(tmp_path)
    solution = qn.solve(qn.load("wards.toml"))
    assert as_json("solve wards.toml")["by_class"]["planned"]["throughput"] == solution.by_class["planned"].throughput
    rows = as_csv("sweep wards.toml --reserve planned:surgical=0,4 --measures planned.loss_fraction --precision 0.1")
    assert [row["reserve[planned:surgical]"] for row in rows] == ["0", "4"]
    assert float(rows[0]["planned.loss_fraction"]) < float(rows[1]["planned.loss_fraction"])
    run("solve wards.toml --output wards.html")
    assert "planned" in (tmp_path / "wards.html").read_text(encoding="utf-8")
