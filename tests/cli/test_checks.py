import pytest

import qnfast as qn

from .running import as_csv, run


def test_a_doubtful_table_gets_a_brief_check_unless_a_method_is_named():
    qn.save(qn.Network.line([1] * 20, 1), "unbuffered.toml")
    assert "A brief check" in run("solve unbuffered.toml --all").stdout
    assert "A brief check" not in run("solve unbuffered.toml --all --method decomposition").stdout
    assert "A brief check" not in run("solve hospital.toml --all").stdout
    assert len(as_csv("solve unbuffered.toml")) == 20


def test_the_best_designs_say_which_can_mislead():
    sweep = "sweep hospital.toml --servers ward=20:21 --best 2"
    assert [row["doubtful"] for row in as_csv(sweep)] == ["False"] * 2 and "doubtful" not in run(sweep).stdout
    assert [row["doubtful"] for row in as_csv(f"{sweep} --method quick")] == ["True"] * 2
    assert run(f"{sweep} --method quick").stdout.count("yes") == 2


def test_a_plain_sweep_points_to_calibration():
    assert "--method calibrated" in " ".join(run("sweep hospital.toml --servers ward=20:21").stdout.split())


def test_the_winners_of_a_calibrated_sweep_are_checked_afresh():
    line = qn.load("line.toml")
    for row in as_csv("sweep line.toml --capacity 1:9 --method calibrated --totals 8,12"):
        capacity = [float(row.get(f"capacity[{label}]", each)) for label, each in zip(line.labels, line.capacity)]
        truth = qn.solve(line.replace(capacity=capacity), method="exact").throughput
        assert abs(float(row["throughput"]) - truth) <= 2 * float(row["throughput_half_width"]) + 1e-6 * truth
        assert float(row["calibrated_throughput"]) == pytest.approx(truth, rel=0.01)
