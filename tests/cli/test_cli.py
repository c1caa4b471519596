import numpy as np
import pytest

import qnfast as qn
from qnfast.results.measures import MEASURES

from .running import as_csv, as_json, run


def test_solve_in_every_format(shop):
    expected, record = qn.solve(shop), as_json("solve shop.toml")
    assert {name: record[name] for name in MEASURES} == {
        name: np.array(getattr(expected, name)).tolist() for name in MEASURES
    }
    assert [float(row["mean_number"]) for row in as_csv("solve shop.toml")] == list(expected.mean_number)
    assert "8.542" in run("solve shop.toml --all").stdout


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("simulate line.toml", "half_width"),
        ("compare line.toml", "errors"),
        ("solve line.toml --method cluster", "throughput"),
        ("optimize line.toml --budget 6 --cost mill=2 --max-places 3 --refine cluster", "capacity"),
        ("optimize line.toml --budget 4 --frontier --station turn --station mill", "budget"),
        ("optimize shop.toml --max-lead-time 9", "exhaustive"),
    ],
)
def test_the_other_commands(command, key):
    assert key in as_json(command)
    assert len(as_csv(command)) >= 3
    assert "through" in run(command).stdout


def test_a_sweep_streams_every_design_and_reads_itself_back(shop):
    command = "sweep shop.toml --capacity drill=1,inf --service-rate saw=0.7:1.1:0.2 --measures all"
    expected = qn.solve_many(
        shop, qn.grid(shop, service_rate={"saw": [0.7, 0.9, 1.1]}, capacity={"drill": [1, np.inf]})
    )
    records = as_json(command)
    assert [record["lead_time"] for record in records] == [
        None if np.isnan(each) else each for each in expected.lead_time
    ]
    assert (records[1]["status"], records[1]["capacity"]) == ("UNSTABLE", ["inf", "inf", 2])
    assert run(command).stdout.count("UNSTABLE") == (~expected.ok).sum()
    run(f"{command} -o out.csv")
    assert as_json("sweep shop.toml --designs out.csv --measures all") == records


def test_the_best_designs_are_those_of_the_whole_sweep(eight):
    results = qn.solve_many(eight, qn.grid(eight, capacity=dict.fromkeys(range(8), range(1, 5))))
    found = as_json("sweep eight.toml --capacity 1:4 --best 5 --by lead_time")
    assert [record["design"] for record in found] == list(results.best("lead_time", 5).index)
    totals = results.capacity.sum(axis=1)
    found = as_csv("sweep eight.toml --capacity 1:4 --totals 12,20")
    assert [int(row["design"]) for row in found] == [results[totals == total].best().index[0] for total in (12, 20)]


def test_names_are_not_formulas():
    qn.save(qn.Network.line([1, 1], 1, names=["=1+1", "@x"]), "names.toml")
    assert [row["station"] for row in as_csv("solve names.toml")] == ["'=1+1", "'@x"]


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("solve missing.toml", 1, "missing.toml: No such file"),
        ("solve bad.toml", 1, "bad.toml: station 0: unknown key 'capcity'"),
        ("solve eight.toml --method exact --max-states 10", 1, "eight.toml: the exact chain"),
        ("solve shop.toml -o nowhere/out.csv", 1, "out.csv: No such file"),
        ("solve shop.toml -o shop.toml", 1, "would overwrite an input"),
        ("sweep shop.toml --capacity dril=1:3", 1, "did you mean 'drill'"),
        ("sweep shop.toml --capacity 3:1", 1, "rising"),
        ("sweep shop.toml", 2, "either ranges"),
        ("optimize shop.toml --budget 3 --throughput 1", 2, "either --budget"),
        ("plot shop.toml -o picture.txt", 1, "known format"),
    ],
)
def test_errors_are_one_line(tmp_path, command, status, message):
    (tmp_path / "bad.toml").write_text("[[station]]\ncapcity = 1")
    (line,) = run(command, status).stderr.splitlines()
    assert message in line


def test_a_failed_sweep_leaves_the_old_output(tmp_path):
    (tmp_path / "designs.csv").write_text("capacity[A]\n" + "2\n" * 70_000 + "oops\n")
    (tmp_path / "out.csv").write_text("old")
    assert "line 70002" in run("sweep eight.toml --designs designs.csv -o out.csv", status=1).stderr
    assert (tmp_path / "out.csv").read_text() == "old"
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(
    "kind",
    ["network", "utilization", "occupancy", "frontier --budget 4", "heatmap --capacity turn=1:3 --capacity mill=1:3"],
)
def test_plot(tmp_path, kind):
    run(f"plot line.toml -o picture.png --kind {kind}")
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
