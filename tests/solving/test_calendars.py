"""Calendars and horizons in sweeps, searches, the evaluator, pages and the command."""

import itertools
import pickle
import shutil

import numpy as np
import pytest

import qnfast as qn
from benches.coverage import TARGET
from benches.forward import Desk

from ..cli.running import as_csv, as_json, run
from ..conftest import ROOT

ARRIVALS = np.array([0.5, 3, 1.5])


def desk(servers=(2, 2, 2), mean=5 / 3):
    return Desk(ARRIVALS * mean / ARRIVALS.mean(), [int(count) for count in servers], 4, length=4)


NETWORK = desk().network()


@pytest.mark.parametrize("span", [{}, {"horizon": 12, "initial": {0: 1}}], ids=["long run", "horizon"])
def test_a_calibrated_sweep_holds_the_forward_equations(span):
    choices = {"servers": {(0, 0): [1, 2, 3], (0, 1): range(5)}, "arrival_rate": {0: np.linspace(1, 2.5, 40)}}
    found = qn.solve_many(NETWORK, qn.grid(NETWORK, **choices), measures="loss_fraction", precision=0.03, **span)
    assert found.method == "calibrated" and found.ok.all()
    rows = np.arange(0, 600, 7)
    designs = [found.design(row) for row in rows]
    truth = [
        desk(own.calendars["servers"][0]["values"], own.arrival_rate[0]).overall(1 if span else None)["loss_fraction"]
        for own in designs
    ]
    assert np.mean(np.abs(found.loss_fraction[rows] - truth) <= found.half_width.loss_fraction[rows]) >= TARGET
    assert np.median(found.half_width.loss_fraction) < 0.005


def test_the_cheapest_roster_and_its_worst_step():
    rosters = itertools.product([1, 2], range(1, 6), range(1, 5))
    losses = {roster: desk(roster).overall()["loss_fraction"] for roster in rosters}
    choices = {(0, 0): [1, 2], (0, 1): range(1, 6), (0, 2): range(1, 5)}
    best = qn.optimize(NETWORK, servers=choices, cost={"servers": 3}, at_most={"loss_fraction": 0.05})
    assert best.cost == pytest.approx(min(sum(roster) for roster, loss in losses.items() if loss <= 0.05))
    worst = desk(best.chosen.values()).by_step()["full_probability"].argmax()
    assert f"The worst step for loss_fraction is {4 * worst} to {4 * worst + 4}" in " ".join(best.notes)


def test_a_horizon_has_common_random_numbers_and_needs_a_simulation():
    f = qn.evaluator(NETWORK, "loss_rate", method="simulation", horizon=12, precision=0.05, arrival_rate={0: (1, 2)})
    assert f([1.5]) == pickle.loads(pickle.dumps(f))([1.5])
    slope = (desk(mean=1.51).overall(0)["loss_rate"] - desk(mean=1.49).overall(0)["loss_rate"]) / 0.02
    assert f.jacobian([1.5]).item() == pytest.approx(slope, rel=0.15)
    with pytest.raises(qn.ModelError, match="cannot honour a horizon"):
        qn.solve_many(qn.Network.line([1], 2), capacity=[[2]], method="exact", horizon=5)


def test_the_command_and_the_page(tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples" / "emergency.toml", tmp_path / "ed.toml")
    monkeypatch.chdir(tmp_path)
    day = "ed.toml --horizon 24h --initial treatment=5 --precision 0.05"
    assert [row["time"] for row in as_csv(f"simulate {day} --step 8h")] == ["0", "8", "16"]
    assert as_json(f"simulate {day} --step 8h")["over_time"]["time"] == [0, 8, 16]
    rows = as_csv(f"sweep {day} --servers treatment#0=5,9 --measures lead_time")
    assert float(rows[0]["lead_time"]) > float(rows[1]["lead_time"])
    run("solve ed.toml --precision 0.05 --output ed.html")
    page = (tmp_path / "ed.html").read_text(encoding="utf-8")
    assert "over time" in page and "The worst step" in page


def test_the_fewest_beds_over_a_horizon():
    """After a warm-up of ten stays, Erlang's formula holds: at a load of 5, eight beds lose 7.0% and seven 12.1%."""
    ward = qn.Network.line(arrival_rate=5, service_time=1, servers=4, waiting_places=0)
    best = qn.optimize(ward, servers={0: range(4, 14)}, at_most={"loss_fraction": 0.09}, warm_up=10, horizon=20)
    assert best.network.servers[0] == 8 and best.meets_limits


def test_a_search_refuses_at_once_a_range_without_room_for_the_first_units():
    ward = qn.Network.line(arrival_rate=5, service_time=1, servers=9, waiting_places=1)
    with pytest.raises(qn.ModelError, match="least of the values.*places 8 units .* room for 5 at time 0"):
        qn.optimize(ward, servers={0: range(4, 14)}, at_most={"loss_fraction": 0.001}, horizon=20, initial={0: 8})


def test_so_does_a_sweep_and_it_names_the_design():
    with pytest.raises(qn.ModelError, match="in design 2, initial places 8 units .* room for 7 at time 0"):
        qn.solve_many(qn.Network.line([1], 9, 1), capacity=[[9], [8], [7]], horizon=20, initial={0: 8})


@pytest.mark.parametrize("owner", ["", "second."])
def test_a_quantile_over_a_horizon_in_a_search(owner):
    """Each class waits as in M/M/c: at a load of 5, 11.9% wait over 0.5 at seven servers, and 3.7% at eight."""
    classes = {"classes": {"first": {"share": 0.5}, "second": {}}} if owner else {}
    desk = qn.Network.line(arrival_rate=5, service_time=1, servers=6, waiting_places=np.inf).replace(**classes)
    limit = {(f"{owner}waiting_time", 0, 0.95): 0.5}
    best = qn.optimize(desk, servers={0: range(6, 12)}, at_most=limit, warm_up=15, horizon=20, initial={0: 6})
    assert best.network.servers[0] == 8 and best.meets_limits
