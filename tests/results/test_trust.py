import pickle
from math import inf

import numpy as np
import pytest

import qnfast as qn

from ..conftest import ROOT

LINE = qn.Network.line


def test_the_hospitals_quick_estimate_is_doubted_and_rightly():
    hospital = qn.load(ROOT / "examples" / "hospital.toml")
    estimate, truth = qn.solve(hospital, method="quick"), qn.solve(hospital, method="auto")
    assert "notes" not in vars(estimate)
    (note,) = estimate.notes
    assert all(part in note for part in ("'emergency'", "loss", 'method="auto"'))
    assert "can mislead" in " ".join(repr(estimate).split())
    assert estimate.loss_fraction < truth.loss_fraction / 2 and truth.notes == ()


@pytest.mark.parametrize(
    ("network", "at_risk"),
    [
        (qn.Network.line([1] * 5, 1), "throughput"),
        (qn.Network.line([1] * 4, 6, service_scv=0, mttf=100, mttr=20), "mean numbers"),
        (qn.Network.line([1, 1, 1, 0.7], 6, 0.65), "mean number"),
        (qn.Network.line([1, 1, 1, 1, 0.7], 6, 0.68), "mean number"),
    ],
)
def test_each_kind_names_what_is_at_risk(network, at_risk):
    estimate = qn.solve(network, method="quick")
    assert at_risk in estimate.notes[0]
    assert pickle.loads(pickle.dumps(estimate)).notes == estimate.notes


@pytest.mark.parametrize(
    ("network", "measure", "truth"),
    [
        (LINE([3, 2], 1, 3, when_full={1: "drop"}), "throughput", 0.96),
        (LINE([1, 1.05, 1.1], 1, service_scv=0.02, when_full="drop"), "throughput", 0.648),
        (LINE([1], 1, 1.1, service_scv=0, arrival_scv=0), "throughput", 0.55),
        (LINE([1], 21, 0.5, mttf=540, mttr=60), "loss_fraction", 0.0305),
        (LINE([0.2], 50, 9, servers=50, arrival_scv=4, service_scv=0.3), "loss_fraction", 0.121),
        (qn.Network([0.6, 0], [1.25, 1 / 4.5], [4, 2], {(0, 1): 0.5}, servers=2), "loss_fraction", 0.072),
        (LINE([1 / 10.5, 0.1], [1, 3], service_scv=0.05), "full_probability", 0.113),
        (LINE([1.03, 1.05], [1, 21], service_scv=0, mttf=[81, 414], mttr=[11, 9.4]), "work_in_process", 3.7),
    ],
)
def test_a_note_names_the_risk_to_a_measure_that_is_far_off(network, measure, truth):
    """Every case is far off by the quick equations. By default it is mended, or has the note too."""
    estimate, default = qn.solve(network, method="quick"), qn.solve(network)
    risk = {"loss_fraction": "loss", "full_probability": "waiting", "work_in_process": "mean numbers"}.get(
        measure, measure
    )
    assert 0.1 < abs(np.ravel(getattr(estimate, measure))[-1] / truth - 1) < 0.85
    assert risk in estimate.notes[0]
    assert abs(np.ravel(getattr(default, measure))[-1] / truth - 1) < 0.02 or risk in default.notes[0]


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    ("rates", "capacity"), [([31, 42, 2.4, 1.1], [17, 11, 4]), ([344, 3.2, 0.33, 1.2], [22, 20, 6])]
)
def test_a_bottleneck_in_a_full_loop_works_nearly_all_the_time(rates, capacity, servers):
    """It is never idle, and a ring frees it at once, so it passes on 70% of its rate."""
    routing, rates = {(0, 1): 1, (1, 2): 1, (2, 1): 0.3, (2, 3): 0.7}, [rates[0] / servers, *rates[1:]]
    estimate = qn.solve(qn.Network({0: inf}, rates, [servers, *capacity], routing, servers=[servers, 3, 1, 3]))
    assert 0.96 < estimate.throughput / (0.7 * rates[2]) <= 1 + 1e-9


def test_most_sound_lines_have_no_note():
    random = np.random.default_rng(0)
    lines = [LINE(random.uniform(0.8, 1.2, 4), random.integers(1, 9, 4)) for _ in range(60)]
    assert sum(not qn.solve(line).notes for line in lines) >= 0.65 * 60


@pytest.mark.parametrize(
    "network",
    [
        qn.Network.line([1] * 5, 8, 0.4),
        qn.Network.line([1] * 3, inf, 0.9, service_scv=4),
        qn.Network([1], [2], 2, {(0, 0): 0.6}),
        qn.Network.line([1, 0.1], [inf, 12], 0.8, servers=[1, 12], when_full={1: "drop"}),
        qn.Network.line([1, 0.1], inf, 0.8, servers=[1, inf]),
    ],
)
def test_no_note_without_much_blocking(network):
    assert qn.solve(network).notes == ()


def test_an_allocation_prints_its_note():
    assert "can mislead" in " ".join(repr(qn.allocate_buffers(qn.Network.line([1] * 6, 1), 1)).split())


def test_a_sweep_counts_the_designs_that_would_have_a_note():
    line = qn.Network.line([1] * 3, 1, 0.7)
    results = qn.solve_many(line, qn.grid(line, capacity=dict.fromkeys(range(3), range(1, 5))), measures="throughput")
    for part in (results, results[:20], pickle.loads(pickle.dumps(results))):
        count = sum(bool(qn.solve(part.design(row)).notes) for row in range(len(part)))
        assert 0 < count < len(part) and f"; {count} of a kind" in " ".join(repr(part).split())
