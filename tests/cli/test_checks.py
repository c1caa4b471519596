import pytest

import qnfast as qn

from .running import as_csv, run


def test_a_doubtful_table_gets_a_brief_check_unless_a_method_is_named():
    assert "A brief check" in run("solve hospital.toml").stdout
    assert "A brief check" not in run("solve hospital.toml --method decomposition").stdout
    assert len(as_csv("solve hospital.toml")) == 4


def test_a_plain_sweep_points_to_calibration():
    assert "--method calibrated" in " ".join(run("sweep hospital.toml --servers ward=20:21").stdout.split())


def test_the_winners_of_a_calibrated_sweep_are_checked_afresh():
    line = qn.load("line.toml")
    for row in as_csv("sweep line.toml --capacity 1:9 --method calibrated --totals 8,12"):
        capacity = [float(row.get(f"capacity[{label}]", each)) for label, each in zip(line.labels, line.capacity)]
        truth = qn.solve(line.replace(capacity=capacity), method="exact").throughput
        assert abs(float(row["throughput"]) - truth) <= 2 * float(row["throughput_half_width"]) + 1e-6 * truth
        assert float(row["calibrated_throughput"]) == pytest.approx(truth, rel=0.01)
