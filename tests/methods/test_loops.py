from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches.networks import PUBLISHED, figure, network_of
from qnfast.results.measures import MEASURES

from .test_simulation import WARDS, assert_covers

LOOPED = WARDS.replace(arcs={(0, 1): 0.4, (2, 1): 0.2, (0, 0): 0.2, (0, 2): 0.2})
JACKSON = qn.Network([0.3, 0], [1, 0.6], inf, {(0, 1): 1, (1, 0): 0.5}, servers=[1, 2])


@pytest.mark.parametrize("name", [name for name, case in PUBLISHED.items() if "exact" in case])
def test_the_published_loops(name):
    network, expected = network_of(PUBLISHED[name]), PUBLISHED[name]["exact"]
    exact = qn.solve(network, method="exact")
    assert {key: figure(exact, key) for key in expected} == pytest.approx(expected, abs=1e-4)
    assert_covers(qn.simulate(network, seed=1, precision=0.003), "mean_number", exact.mean_number)
    assert qn.solve(network).throughput == pytest.approx(exact.throughput, rel=0.01)


@pytest.mark.parametrize("network", [LOOPED, LOOPED.replace(mttf={0: 5}, mttr={0: 2}, service_scv={2: 0.5})])
def test_the_chain_and_the_simulation_agree(network):
    exact, simulated = qn.solve(network, method="exact"), qn.simulate(network, seed=1, precision=0.003)
    for name in MEASURES:
        assert_covers(simulated, name, getattr(exact, name))
    assert simulated.ring_rate == pytest.approx(exact.ring_rate, rel=0.02)
    assert exact.ring_rate > 0


def test_jackson():
    numbers = np.array([0.6 / 0.4, 2 * 0.5 / (1 - 0.5**2)])
    for method in ("decomposition", "exact"):
        solution = qn.solve(JACKSON, method=method)
        assert solution.mean_number == pytest.approx(numbers, rel=1e-6)
        assert solution.station_throughput == pytest.approx([0.6, 0.6])
        assert solution.lead_time == pytest.approx(numbers.sum() / 0.3, rel=1e-6)
    assert_covers(qn.simulate(JACKSON, seed=1), "mean_number", numbers)


@pytest.mark.parametrize("method", ["decomposition", "exact"])
def test_a_station_that_feeds_itself_is_only_slower(method):
    weights = (1 / (2 * 0.6)) ** np.arange(4)
    solution = qn.solve(qn.Network([1], 2, 3, {(0, 0): 0.4}), method=method)
    assert solution.occupancy(0) == pytest.approx(weights / weights.sum())


@pytest.mark.parametrize("method", ["decomposition", "exact", "simulation"])
def test_overload_through_a_loop(method):
    with pytest.raises(qn.UnstableError):
        qn.solve(JACKSON.replace(arrival_rate={0: 0.55}), method=method)


def test_a_trap_is_named_and_the_cluster_method_refuses_loops():
    with pytest.raises(qn.ModelError, match="'b'.*'c'"):
        qn.Network([1, 0, 0], 1, 2, {(0, 1): 0.5, (1, 2): 1, (2, 1): 1}, names=["a", "b", "c"])
    with pytest.raises(qn.ModelError, match="cannot honour loops"):
        qn.solve(LOOPED, method="cluster")


def test_sweeps_and_searches_follow():
    results = qn.solve_many(LOOPED, qn.grid(LOOPED, waiting_places={0: range(4), 2: range(4)}))
    assert [qn.solve(results.design(row)).throughput for row in range(16)] == results.throughput.tolist()
    best = results[results.waiting_places[:, [0, 2]].sum(axis=1) == 3].best()
    assert list(qn.allocate_buffers(LOOPED, 3, stations=[0, 2]).capacity) == list(best.capacity[0])
