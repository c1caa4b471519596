import pickle
from math import inf

import pytest

import qnfast as qn

from ..conftest import ROOT


def test_the_hospital_is_doubted_and_rightly():
    hospital = qn.load(ROOT / "examples" / "hospital.toml")
    estimate, truth = qn.solve(hospital), qn.solve(hospital, method="auto")
    assert "notes" not in vars(estimate)
    (note,) = estimate.notes
    assert all(part in note for part in ("'emergency'", "loss", 'method="auto"'))
    assert "can mislead" in " ".join(repr(estimate).split())
    assert estimate.loss_fraction < truth.loss_fraction / 2 and truth.notes == ()


@pytest.mark.parametrize(
    ("network", "at_risk"),
    [
        (qn.Network.line([1] * 5, 1), "throughput"),
        (qn.Network.line([1] * 4, 6, service_scv=0, mttf=100, mttr=20), "breakdowns"),
        (qn.Network.line([1, 1, 1, 0.7], 6, 0.65), "mean number"),
    ],
)
def test_each_kind_names_what_is_at_risk(network, at_risk):
    assert at_risk in qn.solve(network).notes[0]
    assert pickle.loads(pickle.dumps(qn.solve(network))).notes == qn.solve(network).notes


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
