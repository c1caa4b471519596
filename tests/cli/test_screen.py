import re
from math import inf

import pytest

import qnfast as qn

from ..conftest import ROOT
from .running import as_json, run


def prose(command):
    return " ".join(run(command).stdout.split())


@pytest.mark.parametrize("command", ["solve", "simulate --precision 0.05"])
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_a_shipped_example_fits_one_screen(monkeypatch, path, command):
    monkeypatch.setenv("COLUMNS", "200")
    qn.save(network := qn.load(path), "model.toml")
    lines = run(f"{command} model.toml").stdout.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80 and lines.count("") == 2
    assert f" {network.words['unit']}" in lines[0] and "get through" in lines[0]
    assert all(any(line.startswith(f"{label} ") for line in lines) for label in network.labels)


def test_the_answer_is_erlangs_in_the_models_words():
    words = {"unit": "patient", "server": "bed"}
    qn.save(qn.Network.line(arrival_rate="1/d", service_time="2 d", servers=2, capacity=2, words=words), "ward.toml")
    assert prose("solve ward.toml").startswith(
        "0.6 patients a day get through and 40% are turned away. A patient takes 2 d from entry to exit."
    )


def test_a_checks_figures_are_the_answer():
    qn.save(line := qn.Network.line([1] * 7, 1), "unbuffered.toml")
    truth, text = qn.solve(line, method="exact").throughput, prose("solve unbuffered.toml")
    assert text.startswith(f"{truth:.3f} units") and "computed exactly, because the estimate was in doubt" in text
    assert as_json("solve unbuffered.toml")["method"] == "decomposition"


def test_many_stations_give_way_to_the_busiest():
    qn.save(qn.Network.line([2] * 70 + [1] + [2] * 9, 9, 0.8), "long.toml")
    lines = run("solve long.toml --method decomposition").stdout.splitlines()
    assert len(lines) <= 24 and any(re.match(r" *70 ", line) for line in lines)
    assert any(line.endswith("less busy stations") for line in lines)


def test_a_pure_delay_has_no_share_of_busy_time():
    qn.save(qn.Network.line([1, 2], [inf, 9], 1, servers=[inf, 1], names=["walk", "desk"]), "walk.toml")
    assert re.search(r"^walk +inf +0 +1(\.00\d)?$", run("solve walk.toml --method decomposition").stdout, re.M)
