"""A few rows of `python -m benches.laws`."""

from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches import laws


@pytest.mark.parametrize(
    ("method", "seeds"),
    [
        ("decomposition", range(200)),
        ("cluster", range(100)),
        ("exact", range(40)),
        ("simulation", range(60)),
        ("auto", range(60, 75)),
        ("calibrated", (0, 10)),
    ],
)
def test_every_result_obeys_the_laws(method, seeds):
    found = {seed: broken for seed in seeds if (broken := laws.broken_laws(seed, method)) is not None}
    assert len(found) >= len(seeds) / 10
    assert not {seed: broken for seed, broken in found.items() if broken}


@pytest.mark.parametrize("measure", ["station_throughput", "mean_number", "full_probability", "loss_rate"])
def test_the_laws_see_a_figure_that_is_a_thousandth_off(measure):
    found = laws.Figures([{"arrival_rate": 1, "service_rate": 1, "capacity": 3}], "exact")
    found.values[measure] = found.values[measure] * 1.001
    assert any(is_broken for _, is_broken in laws.checks_of(found))


def test_a_rework_loop_through_a_fork_loses_nothing():
    routing = {(0, 1): 1, (1, 2): 1, (1, 3): 1, (2, 4): 1, (3, 4): 1, (4, 5): 1, (5, 0): 0.3}
    found = qn.solve(qn.Network({0: 0.2}, [1] * 6, [inf, *[3] * 5], routing, forks={1: True}, assembles={4: True}))
    assert found.throughput == pytest.approx(0.2)
    assert list(found.station_throughput) == pytest.approx([0.2 / 0.7] * 6)


def test_a_station_that_can_never_be_full_drops_nothing():
    loop = qn.Network(0, [2.5, 1], [2, inf], {(0, 1): 1, (1, 0): 1}, population={0: 3}, when_full={1: "drop"})
    assert qn.solve(loop).throughput == pytest.approx(1 - 1 / (1 + 2.5 + 2.5**2 + 2.5**3), rel=0.01)
    found = qn.solve(qn.Network.line([2.5, 1], [2, inf], 2, population={0: 10}, when_full={1: "drop"}))
    assert found.throughput + found.loss_rate == pytest.approx(2)


def test_an_entry_that_holds_every_pallet_is_full_as_often_as_its_occupancy_says():
    found = qn.solve(qn.Network.line([1, 1], 5, population={0: 5}))
    assert [found.full_probability[0], found.occupancy(0)[5]] == pytest.approx([1 / 6] * 2)


def test_a_calibration_corrects_an_estimate_that_was_cut_off_at_zero():
    ring = qn.Network.from_stations(laws.random_stations(14))
    truth = qn.solve(ring, method="exact").idle_fraction[4]
    assert qn.solve(ring).idle_fraction[4] == 0 and truth > 0.1
    rates = {4: np.linspace(1, 1.3, 600) * ring.service_rate[4]}
    found = qn.solve_many(ring, service_rate=rates, method="calibrated", measures="idle_fraction", seed=1)
    assert found.idle_fraction[0, 4] == pytest.approx(truth, abs=2 * found.half_width["idle_fraction"][0, 4])
    assert found.half_width["idle_fraction"][0, 4] < 0.01
