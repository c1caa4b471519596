from math import factorial, inf

import numpy as np
import pytest

import qnfast as qn
from qnfast.plots.canvas import states_of

from ..conftest import ROOT

WARD = {"arrival_rate": 4, "service_time": 2, "servers": 10, "waiting_places": 0}


def page_of(result, folder):
    qn.report(result, folder / "page.html")
    return (folder / "page.html").read_text(encoding="utf-8")


def test_beds_against_the_chance_of_being_full_is_erlangs_curve():
    ward, beds = qn.Network.line(**WARD), range(6, 14)
    results = qn.solve_many(ward, qn.grid(ward, servers={0: beds}))
    curve, today = qn.plots.curve(results, "full_probability", station=0).lines
    erlang = [100 * 8**count / factorial(count) / sum(8**n / factorial(n) for n in range(count + 1)) for count in beds]
    assert curve.get_xydata() == pytest.approx(np.column_stack([beds, erlang]), rel=1e-6)
    assert today.get_xydata().ravel() == pytest.approx([10, erlang[4]], rel=1e-6)
    with pytest.raises(qn.ModelError, match="exactly one value that varies, not 2"):
        qn.plots.curve(qn.solve_many(ward, qn.grid(ward, servers={0: beds}, arrival_rate={0: [3, 4]})))


def test_each_class_has_its_bar():
    run = qn.solve(qn.load(ROOT / "examples/hospital_classes.toml"))
    bars = qn.plots.by_class(run, "mean_number", "medical").patches
    assert [bar.get_width() for bar in bars] == [part.mean_number[1] for part in run.by_class.values()]
    with pytest.raises(qn.ModelError, match="needs a station"):
        qn.plots.by_class(run, "mean_number")


@pytest.mark.parametrize("example", ["hospital", "hospital_classes"])
def test_a_hospitals_page_shows_its_beds(example, tmp_path):
    text = page_of(qn.solve(qn.load(ROOT / f"examples/{example}.toml")), tmp_path)
    assert "Beds against the chance of being full" in text and "How many beds are occupied" in text
    assert ("of each class" in text) == (example == "hospital_classes")


def test_a_pure_delay_is_not_drawn_as_idle():
    solution = qn.solve(qn.Network.line([0.5, 2], inf, 1, servers=[inf, 1]))
    shares = {state: values.tolist() for state, (_, values) in states_of(solution).items()}
    assert shares["idle"] == pytest.approx([0, 0.5]) and shares["pure delay"] == [1, 0]
    assert "0\n2 present" in [text.get_text() for text in qn.plots.network(solution).texts]


@pytest.mark.parametrize("times", [[1.23456, 7.65432], [1.23456, 1.23456, 7.65432], [1.23456, 7.65432, 3.0]])
def test_no_field_gives_away_an_observation(times, tmp_path):
    seen = {"observed": times}
    classes = {"slow": {"share": 0.5, "service_time": {1: seen}}, "others": {}}
    line = qn.Network.line(service_time=[seen, 1], capacity=2, mttf=50, mttr=seen, hold_time=seen, classes=classes)
    text = page_of(qn.solve(line, precision=0.1), tmp_path)
    assert "1.234" not in text and "1.235" not in text and "7.654" not in text


def test_a_sweeps_page_and_its_rows_keep_the_horizon(tmp_path):
    ward = qn.Network.line(**WARD)
    results = qn.solve_many(ward, qn.grid(ward, servers={0: [8, 9]}), horizon=5, precision=0.1)
    assert "from 0 to 5 after an empty start" in page_of(results[:1], tmp_path)


def test_a_page_tries_no_fewer_beds_than_the_initial_patients_need(tmp_path):
    ward, span = qn.Network.line(arrival_rate=5, service_time=1, servers=9, waiting_places=0), {"initial": {0: 9}}
    best = qn.optimize(ward, servers={0: range(9, 12)}, at_most={"loss_fraction": 0.2}, horizon=5, **span)
    assert best.network.servers[0] == 9
    assert "against the chance of being full" in page_of(best, tmp_path)
