import os
import subprocess
import sys
from pathlib import Path

import pytest

import qnfast as qn

from .running import as_csv, as_json, run

WARD = '[[station]]\nname = "ward"\narrival_rate = 3\nservice_rate = 1\nservers = 4\nwaiting_places = 0\n'


@pytest.mark.parametrize("designs", ["--servers ward=2,3,6", "--designs beds.csv"])
def test_beds_taken_away_do_not_become_waiting_places(designs):
    Path("ward.toml").write_text(WARD)
    Path("beds.csv").write_text("servers[ward]\n2\n3\n6\n")
    erlang = [3 * 8 / 17, 3 * 17 / 26, 3 * (1 - 1.0125 / 19.4125)]
    assert [record["throughput"] for record in as_json(f"sweep ward.toml {designs}")] == pytest.approx(erlang)


def test_the_other_spellings_sweep_under_their_own_headings():
    rows = as_csv("sweep line.toml --service-time mill=0.9,1.3 --waiting-places mill=2 --capacity 3")
    assert [(row["service_time[mill]"], row["waiting_places[mill]"]) for row in rows] == [("0.9", "2"), ("1.3", "2")]
    expected = qn.solve(qn.load("line.toml").replace(service_rate={"mill": 1 / 1.3}, capacity=[1, 3, 3, 3, 3]))
    assert float(rows[1]["throughput"]) == expected.throughput


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep line.toml --service-rate mill=0.8:1.2", "give a step, as in 0.8:1.2:0.1"),
        ("sweep hospital.toml --routing 'emergency->ward=0.2:0.4'", "give a step"),
        ("sweep line.toml --capacity mill=1:4:5", "give a step"),
        ("sweep line.toml --service-rate mill=1 --service-time mill=1", "sets the same parameter"),
        ("solve line.toml --encoding idna", "unknown encoding"),
        ("solve line.toml --encoding unicode_escape", "unknown encoding"),
        ("solve half.json -o out.csv", "half of a Unicode character"),
        ("solve half.json -o out.xlsx", "half of a Unicode character"),
        ("solve line.toml -o out.xls", "cannot write .xls"),
        (f"solve line.toml --max-iter {10**400}", "max_iter must be"),
        (f"simulate line.toml --threads {10**400}", "threads must be"),
    ],
)
def test_errors_are_one_line(command, message):
    Path("half.json").write_text('{"station":[{"name":"a\\ud83d","arrival_rate":1,"service_rate":1,"capacity":2}]}')
    (line,) = run(command, status=1).stderr.splitlines()
    assert message in line
    assert not list(Path().glob("*out.*"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep line.toml --capacity mill=1:2 --by lead_time", "--by is ignored without --best"),
        ("sweep line.toml --capacity mill=1 --capacity MILL=2", "--capacity mill=1 is dropped"),
        ("sweep line.toml --capacity 1 --capacity 2", "--capacity 1 is dropped"),
        ("sweep line.toml --service-rate mill=0.5:2", "misses its end"),
        ("optimize line.toml --budget 2 --cost mill=1 --cost mill=2", "--cost mill=1 is dropped"),
        ("optimize line.toml --budget 2 --budget 3", "--budget is given 2 times"),
        ("plot line.toml --measure lead_time -o out.png", "--measure is ignored"),
        ("solve line.toml --format csv -o out.xlsx", "although its name says xlsx"),
    ],
)
def test_what_is_passed_over_gets_a_warning(command, message):
    assert message in run(command).stderr


def test_a_format_that_needs_another_program(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "cannot be drawn as pgf" in run("plot line.toml -o a.pgf", status=1).stderr


def test_without_the_compiler():
    command = [sys.executable, "-m", "qnfast", "solve", "line.toml"]
    ended = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    (line,) = ended.stderr.splitlines()
    assert "cannot run with NUMBA_DISABLE_JIT" in line


def test_sensitivity():
    waits = as_json("sensitivity line.toml --measure lead_time")["value"]
    assert waits == pytest.approx(qn.solve(qn.load("line.toml")).lead_time)
    record, expected = as_json("sensitivity line.toml"), qn.sensitivity(qn.load("line.toml"))
    assert (record["bottleneck"], record["service_rate"]) == ("mill", list(expected.service_rate))
    assert [float(row["capacity"]) for row in as_csv("sensitivity line.toml")] == list(expected.capacity)


def test_compiling_ahead_takes_a_model():
    assert run("compile line.toml").stdout.endswith("Ready.\n")
    assert "missing.toml" in run("compile missing.toml", status=1).stderr
