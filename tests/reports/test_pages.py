import pickle
import shlex
from math import inf
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from scipy.stats import poisson

import qnfast as qn
from qnfast.cli import main

from ..conftest import ROOT
from .reading import Read, figure, page_for

NAMES = ["<script>alert(1)</script>", '{{ 7*7 }} "A&B"', "$x^$ 病棟 </pre>"]
LINE = qn.Network.line([1.1, 0.9, 1.2], capacity=2, names=NAMES)
RESULTS = {
    "solution": lambda: qn.solve(LINE),
    "simulation": lambda: qn.simulate(LINE, seed=5),
    "curve": lambda: qn.solve_many(LINE, qn.grid(LINE, capacity={1: range(1, 9)}), method="simulation"),
    "map": lambda: qn.solve_many(LINE, qn.grid(LINE, capacity={1: range(1, 5), 2: range(1, 5)})),
    "histogram": lambda: qn.solve_many(LINE, qn.grid(LINE, service_rate=dict.fromkeys(range(3), [1, 2]))),
    "of a station": lambda: qn.solve_many(LINE, capacity=[[1, 2, 3], [3, 2, 1]], measures="mean_number"),
    "one design": lambda: qn.solve_many(LINE, capacity={1: [3]}),
    "allocation": lambda: qn.allocate_buffers(LINE, 6),
    "rates": lambda: qn.optimize(LINE, service_rate={1: [0.9, 1.2, 1.5]}, at_least={"throughput": 0.7}),
    "score": lambda: qn.optimize(LINE, capacity={1: range(1, 5)}, maximize=lambda each: each.throughput),
    "frontier": lambda: qn.buffer_frontier(LINE, 6),
    "checked frontier": lambda: qn.buffer_frontier(LINE, 3, refine="simulation", precision=0.02),
    "sensitivity": lambda: qn.sensitivity(LINE),
    "comparison": lambda: qn.compare(LINE),
}


def erlang_loss(beds, load=12):
    return poisson.pmf(beds, load) / poisson.cdf(beds, load)


@pytest.mark.parametrize("kind", RESULTS)
def test_a_page_keeps_names_as_text_and_ends_with_what_repeats_it(kind, tmp_path):
    page = page_for(RESULTS[kind](), tmp_path)
    assert "script" not in page.tags and "//" not in "".join(
        part for part in page.source.split('"') if "base64" not in part
    )
    assert any(name in text for name in NAMES for tag in ("th", "td") for text in page.texts[tag])
    assert all("script" not in part.tag for picture in page.pictures for part in ElementTree.fromstring(picture).iter())
    assert page.texts["h2"][-1] == "To repeat this" and page.settings["Version"] == f"qnfast {qn.__version__}"
    assert {"Method", "Seed"} <= page.settings.keys() and "nan" not in page.answer
    (tmp_path / "model.toml").write_text("\n".join(page.texts["pre"]), encoding="utf-8")
    assert qn.load(tmp_path / "model.toml") == LINE


def test_a_page_about_beds_has_erlangs_figures(tmp_path):
    ward = qn.Network.line(arrival_rate="3/d", service_time="4 d", servers=15, waiting_places=0, names=["ward"])
    best = qn.optimize(ward, servers={"ward": range(10, 30)}, cost={"servers": 100}, at_most={"loss_fraction": 0.01})
    page = page_for(pickle.loads(pickle.dumps(best)), tmp_path)
    assert page.answer == (
        "Change the servers or beds at ward from 15 to 20, at a cost of 2,000 against 1,500 today; the share lost "
        f"falls from {erlang_loss(15):.3%} to {erlang_loss(20):.3%}, as computed exactly."
    )
    assert page.row("What changes", "Servers") == ["15", "20", "+5"]
    assert page.row("What it gains", "Throughput (per day)") == [f"{3 * (1 - erlang_loss(n)):.3f}" for n in (15, 20)]
    steps = [figure(cell)[0] for cell in page.row("What one more", "Servers")]
    assert steps == pytest.approx([100 * (erlang_loss(n) - erlang_loss(20)) for n in (19, 21)], abs=1e-3)


def test_a_page_counts_waiting_places_and_checks_an_estimates_choice(tmp_path):
    """Two equal machines with n places between them deliver (n + 2) / (n + 3)."""
    page = page_for(qn.allocate_buffers(qn.Network.line([1, 1], capacity=[1, 2]), 7), tmp_path)
    assert page.row("What changes", "Waiting places") == ["1", "7", "+6"]
    assert page.row("What it gains", "Throughput") == ["0.75", "0.9"]
    steps = [figure(cell)[0] for cell in page.row("What one more", "Waiting places")]
    assert steps == pytest.approx([8 / 9 - 0.9, 10 / 11 - 0.9], rel=5e-3)
    assert "An estimate chose this design" in page.cautions


def test_simulated_steps_hold_the_truth(tmp_path):
    line = qn.Network.line([1, 0.9, 1.1], capacity=2, service_scv=0.5)
    nearly = line.replace(service_scv=0.5001)  # which no chain takes
    best = qn.allocate_buffers(nearly, 4, refine="auto")
    page, chosen = page_for(best, tmp_path), line.replace(capacity=best.capacity)
    for station in (1, 2):
        around = qn.grid(chosen, capacity={station: best.capacity[station] + [-1, 0, 1]})
        fewer, centre, more = qn.solve_many(chosen, around, method="exact").throughput
        for cell, truth in zip(page.row("What one more", f"Waiting places at station {station}"), (fewer, more)):
            value, width = figure(cell)
            assert 0 < width < 0.2 * abs(value) and abs(value - (truth - centre)) < 2 * width


def test_an_unstable_design_of_today_has_no_figures(tmp_path):
    desk = qn.Network.line(arrival_rate=1.5, service_rate=1, capacity=inf, names=["desk"])
    page = page_for(qn.optimize(desk, servers={"desk": range(1, 5)}, at_most={"lead_time": 3}), tmp_path)
    assert "lead time becomes 2.286" in page.answer  # M/M/2: 1 / (1 - 0.75^2)
    assert "cannot keep up" in page.cautions and page.row("What one more", "Servers")[0] == "no steady state"


def test_a_doubted_estimate_gives_way_to_its_check(tmp_path):
    hospital = qn.load(ROOT / "examples" / "hospital.toml")
    page, truth = page_for(qn.solve(hospital, method="quick"), tmp_path), qn.simulate(hospital, seed=9, precision=0.002)
    (checked, width), (estimated, _) = map(figure, page.row("The whole system", "Share lost"))
    assert abs(checked - 100 * truth.loss_fraction) < 2 * width and estimated < checked / 2
    assert "can mislead" in page.cautions and "checked by simulation" in page.answer


def test_a_sweep_without_answers_says_so(tmp_path):
    desk = qn.Network.line(arrival_rate=2, service_rate=1, capacity=inf)
    page = page_for(qn.solve_many(desk, service_rate=[[1], [1.5]]), tmp_path)
    assert page.answer == "None of the 2 designs has an answer."


def test_what_is_no_result_is_refused_and_nothing_is_lost(tmp_path):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(qn.ModelError, match="not a Network"):
        qn.report(LINE, path)
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("solve hospital.toml", "are turned away"),
        ("simulate bottling_line.toml", "an hour"),
        ("compare four_stations.toml", "as computed exactly"),
        ("sensitivity bottling_line.toml", "The bottleneck is fill"),
        ("optimize production_line.toml --budget 10", "waiting places"),
        ("optimize production_line.toml --budget 6 --frontier", "A budget of 6"),
        ("sweep eight_stations.toml --capacity 1:4", "The best of 65,536 designs"),
        ("sweep eight_stations.toml --capacity 1:3 --method calibrated --totals 12,16", "The best of 6,561 designs"),
    ],
)
def test_the_command_writes_a_page(command, answer, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    words = [*command.split(), "--output", str(tmp_path / "page.html")]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == 0, result.output
    page = Read(tmp_path / "page.html")
    assert answer in page.answer and page.settings["Command"] == shlex.join(["qnfast", *words])


def test_observed_times_are_summed_up_and_none_is_given_away(tmp_path):
    times = [1 + index / 99_991 for index in range(100_000)]
    qn.report(qn.solve(qn.Network.line(service_time=[{"observed": times}], capacity=2)), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert len(text) < 300_000 and f"{times[12_345]:.6f}"[:-1] not in text
