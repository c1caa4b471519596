from math import comb, inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from benches.networks import PAPER, figure, network_of, random_network
from qnfast.methods.exact import counting, stationary
from qnfast.methods.exact.driver import likely_size
from qnfast.model.lowering import lower
from qnfast.model.ordered import put_in_order

from . import naive


def exact(network, **settings):
    return qn.solve(network, method="exact", **settings)


@pytest.mark.parametrize("name", [name for name in PAPER if "exact" in PAPER[name]])
def test_reference_chains(name):
    solution = exact(network_of(PAPER[name]))
    for key, expected in PAPER[name]["exact"].items():
        assert figure(solution, key) == pytest.approx(expected, abs=1e-5)


def test_saturated_lines():
    assert exact(qn.Network.line([1, 1], 1)).throughput == pytest.approx(2 / 3, rel=1e-10)
    assert exact(qn.Network.line([1, 1, 1], 1)).throughput == pytest.approx(22 / 39, rel=1e-10)
    assert exact(qn.Network.line([6, 7, 7], [1, 12, 8])).throughput == pytest.approx(5.77612, abs=5e-6)


def test_table_vii(eight):
    solution = exact(eight)
    assert solution.states == 420_051
    assert solution.throughput == pytest.approx(1.900583, abs=5e-7)


@pytest.mark.parametrize("seed", range(8))
def test_both_solvers_against_a_literal_chain(seed, monkeypatch):
    network = random_network(np.random.default_rng(seed), "mesh", 4, 1.2, (1, 1), most_servers=2)
    network = network.replace(arrival_rate={0: inf}) if seed % 2 else network
    mean_number, flow, states = naive.markov_chain(network)
    assert counting.count_states(put_in_order(lower(network))) == (states, True)
    for narrow_cut in (10**9, 0):
        monkeypatch.setattr(stationary, "NARROW_CUT", narrow_cut)
        solution = exact(network)
        assert solution.states == states
        assert_allclose(solution.mean_number, mean_number, rtol=1e-7)
        assert_allclose(solution.station_throughput, flow, rtol=1e-7)


def test_a_state_of_several_words():
    """A line of up to 63 blocked units from two feeders takes a bit for each."""
    network = qn.Network([0.01, 0.5, 0], [1e-3, 1, 1], [62, 1, 1], {(0, 2): 0.5, (1, 2): 1}, servers=[62, 1, 1])
    solution = exact(network)
    assert solution.station_throughput[2] == pytest.approx(solution.station_throughput[:2] @ [0.5, 1], rel=1e-7)


def test_unbounded_tandem_gives_jacksons_result():
    assert_allclose(exact(qn.Network.line([1, 1.2], inf, 0.8)).mean_number, [4, 2], rtol=1e-7)


def test_a_very_long_queue():
    assert exact(qn.Network.line([1], 200_000, 1)).mean_number[0] == pytest.approx(100_000, rel=1e-8)


def test_a_large_chain_is_refused_with_its_size(eight, monkeypatch):
    # A saturated line without buffers has a Fibonacci number of states: F(40) for twenty stations.
    with pytest.raises(qn.ModelError, match="102,334,155 states.*simulate"):
        exact(qn.Network.line([1] * 20, 1))
    with pytest.raises(qn.ModelError, match="420,051 states, more than max_states=1,000"):
        exact(eight, max_states=1000)
    monkeypatch.setattr(counting, "_MOST_STEPS", 1)
    with pytest.raises(qn.ModelError, match="at least 50,0"):
        exact(eight, max_states=50_000)


def test_compare_takes_the_best_affordable_truth(shop):
    comparison = qn.compare(shop)
    assert comparison.reference.method == "exact"
    assert comparison.error("decomposition", "mean_number")[0] == pytest.approx(8.5424571 / 8.670882 - 1, abs=1e-6)
    assert "-1.48%" in str(comparison)
    assert qn.compare(shop, max_states=10, precision=0.05).reference.method == "simulation"
    assert set(qn.compare(shop.replace(service_scv=0), precision=0.05).skipped) == {"exact", "cluster"}


def test_auto_does_without_an_elimination_that_costs_more_than_a_simulation(monkeypatch):
    line = qn.Network.line([1, 1.1, 0.9], [20, 14, 14], 0.8)
    eliminated = exact(line)
    monkeypatch.delattr(stationary, "_eliminator")
    found = qn.solve(line, method="auto")
    assert found.method == "exact"
    assert_allclose(found.mean_number, eliminated.mean_number, rtol=1e-7)


@pytest.mark.parametrize(("arrival_rate", "free_queues"), [(inf, 2), (0.8, 3)])
def test_auto_counts_the_ways_to_share_out_a_population(arrival_rate, free_queues):
    line = qn.Network.line([1, 1.1, 0.9], inf, arrival_rate, population={0: 20})
    size = likely_size(lower(line))
    assert size.states == comb(20 + free_queues, free_queues) == exact(line).states
    assert not size.has_cuts


def test_auto_foresees_that_long_buffers_with_stops_are_slow_to_settle(monkeypatch):
    line = qn.Network.line([1, 1.1], [83, 83], 0.7, mttf=1000, mttr=100)
    monkeypatch.delattr(stationary, "_polish")
    assert qn.solve(line, method="auto", precision=0.03).method == "simulation"


def test_auto_gives_up_a_chain_that_does_not_settle_within_its_worth(monkeypatch):
    steps = []

    def stalled(triangles, guess, tol):
        steps.append(60)
        return guess, steps[-1]

    monkeypatch.setattr(stationary, "krylov_steps", stalled)
    monkeypatch.setattr(stationary, "NARROW_CUT", 0)
    monkeypatch.setattr(stationary, "_WIDEST_CUT", 0)
    assert qn.solve(qn.Network.line([1] * 4, 6, 0.9), method="auto").method == "simulation"
    assert 0 < len(steps) < 12
