from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, logsumexp

import qnfast as qn
from benches.networks import HARD, PAPER, figure, flow_imbalance, network_of, random_network, stress_network

from . import naive


@pytest.mark.parametrize("name", PAPER)
def test_paper_tables(name):
    case = PAPER[name]
    solution = qn.solve(network_of(case))
    for key, printed in case["printed"].items():
        assert figure(solution, key) == pytest.approx(case["recomputed"][key], abs=1e-6)
        if key not in case["misprinted"]:
            assert abs(figure(solution, key) - printed) <= 10 ** -case["decimals"]


@pytest.mark.parametrize("name", HARD)
def test_hard_networks(name):
    network = network_of(HARD[name])
    assert qn.solve(network).throughput == pytest.approx(HARD[name]["throughput"], rel=1e-6)
    assert qn.solve_many(network).throughput[0] == qn.solve(network).throughput


def test_random_networks_converge_and_conserve_flow():
    assert max(flow_imbalance(qn.solve(stress_network(seed))) for seed in range(1_500)) < 1e-6


def wide_merge():
    routing = {(source, 6): 0.9 for source in range(6)} | {(0, 1): 0.1}
    return qn.Network([0.1, 0.2, 0.15, 0.1, 0.05, 0.2, 0.1], [1, 1, 2, 1, 3, 1, 1.2], [2, 1, 2, 3, 1, 2, 2], routing)


@pytest.mark.parametrize("seed", range(7))
def test_against_the_literal_equations(seed):
    network = random_network(np.random.default_rng(seed), "mesh", 7, 0.6, (1, 4)) if seed else wide_merge()
    distributions, clearance_time = naive.decomposition(network)
    solution = qn.solve(network, tol=1e-12)
    assert_allclose(solution.clearance_time, clearance_time, rtol=1e-9)
    for station, expected in enumerate(distributions):
        assert_allclose(solution.occupancy(station), expected, rtol=1e-8)
        assert solution.mean_number[station] == pytest.approx(expected @ np.arange(len(expected)), rel=1e-8)


@pytest.mark.parametrize("load", [1e-3, 0.5, 1 - 1e-9, 1, 1 + 1e-9, 2, 1e6])
@pytest.mark.parametrize(("servers", "capacity"), [(1, 1), (1, 7), (1, 300), (3, 3), (4, 9), (500, 500), (500, 620)])
def test_a_lone_station_is_exact(load, servers, capacity):
    expected = naive.lone_station(load * servers, 1, servers, capacity)
    solution = qn.solve(qn.Network.line([1], capacity, load * servers, servers=servers))
    assert_allclose(solution.occupancy(0), expected, rtol=1e-9, atol=1e-200)
    assert solution.mean_number[0] == pytest.approx(expected @ np.arange(capacity + 1), rel=1e-9)
    assert solution.throughput == pytest.approx(load * servers * expected[:-1].sum(), rel=1e-9)


@pytest.mark.parametrize(("load", "mean_number"), [(0.5, 1), (1, 500_000), (2, 999_999)])
def test_capacity_of_a_million(load, mean_number):
    assert qn.solve(qn.Network.line([1], 10**6, load)).mean_number[0] == pytest.approx(mean_number, rel=1e-9)


@pytest.mark.parametrize("capacity", [400, 10**6, 10**15, inf])
def test_large_buffers_give_jacksons_result(eight, capacity):
    load = np.array([3, 0.6, 0.6, 1.2, 1.2, 0.66, 1.26, 3]) / eight.service_rate
    assert_allclose(qn.solve(eight.replace(capacity=capacity)).mean_number, load / (1 - load), rtol=1e-7)


def test_unbounded_erlang_c():
    expected = naive.lone_station(2.4, 1, 3, 400)
    solution = qn.solve(qn.Network.line([1], inf, 2.4, servers=3))
    assert_allclose(solution.occupancy(0, up_to=30), expected[:31], rtol=1e-10)
    assert solution.mean_number[0] == pytest.approx(expected @ np.arange(401))


@pytest.mark.parametrize(("sources", "load"), [(200, 0.5), (200, 1), (200, 50), (2000, 1), (2000, 1.3)])
def test_a_wide_merge_solves_its_equations(sources, load):
    """With equal sources, n! Ω_n is a falling factorial, which logarithms evaluate directly."""
    routing = {(source, sources): 1 for source in range(sources)}
    solution = qn.solve(qn.Network([load] * sources + [0], [100] * sources + [sources], 2, routing), tol=1e-11)
    wait = solution.clearance_time[0] - 1 / 100
    each = 1 / (1 / solution.station_throughput[0] - wait) / sources
    blocked = np.arange(sources)
    logs = 2 * np.log(sources * each) + gammaln(sources) - gammaln(sources - blocked) + blocked * np.log(each)
    expected = np.exp(logsumexp(logs, b=blocked + 1) - logsumexp([0, np.log(sources * each), *logs])) / sources
    assert wait == pytest.approx(expected, rel=1e-6)
    assert flow_imbalance(solution) < 1e-8


def test_a_merge_past_the_limit_is_refused_unless_unbounded():
    network = qn.Network.line([1, 1], [2001, 5000], 100, servers=[2001, 2000])
    with pytest.raises(qn.ModelError, match="fed by 2,001 servers"):
        qn.solve(network)
    with pytest.warns(RuntimeWarning, match="fed by 2,001 servers"):
        assert qn.solve_many(network).status[0] == qn.Status.TOO_LARGE
    assert qn.solve(network.replace(capacity={1: inf})).throughput == pytest.approx(100)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_changes_nothing_else(unit, method):
    network = network_of(HARD["mesh of 5, load 4"])
    scaled = network.replace(arrival_rate=network.arrival_rate * unit, service_rate=network.service_rate * unit)
    usual, other = qn.solve(network, method=method), qn.solve(scaled, method=method)
    assert other.throughput == pytest.approx(usual.throughput * unit, rel=1e-7)
    assert_allclose(other.mean_number, usual.mean_number, rtol=1e-7)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
def test_rates_eighteen_orders_apart(method):
    solution = qn.solve(qn.Network.line([1e9, 1, 1e-9, 1e9], 3, 1e9), method=method)
    assert_allclose(solution.station_throughput, 1e-9, rtol=1e-6)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
@pytest.mark.filterwarnings("ignore:no unit ever reaches")
def test_zero_probabilities_and_unreached_stations(method):
    network = qn.Network([1, 0, 0, 0], 1, [2, 2, inf, 1], {(0, 1): 1, (0, 2): 0, (3, 1): 1, (1, 0): 0})
    solution, plain = qn.solve(network, method=method), qn.solve(qn.Network.line([1, 1], 2, 1), method=method)
    assert_allclose(solution.mean_number, [*plain.mean_number, 0, 0], rtol=1e-7)
    assert list(solution.idle_fraction[2:]) == [1, 1]
    assert list(solution.occupancy(3)) == [1, 0]
    assert np.isfinite(solution.sojourn_time).all()


def test_a_balanced_line_of_a_thousand():
    # Far from the ends each station has load 1, and M/M/1/4 is busy 4/5 of a clearance time of 4/3.
    solution = qn.solve(qn.Network.line([1] * 1000, 3))
    assert solution.throughput == pytest.approx(0.6, abs=1e-5)
    assert_allclose(solution.station_throughput, solution.throughput, rtol=1e-6)


def test_ten_thousand_stations():
    assert flow_imbalance(qn.solve(qn.Network.line([1] * 10_000, 4, 0.5))) < 1e-6


def test_a_saturated_pair_is_exact():
    solution = qn.solve(qn.Network.line([1, 1], [5, 1]))
    assert solution.throughput == pytest.approx(2 / 3)
    assert (solution.mean_number[0], solution.loss_rate) == (5, 0)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
@pytest.mark.parametrize(
    ("network", "station", "sustainable"),
    [
        (qn.Network.line([1], inf, 1), 0, 1),
        (qn.Network.line([1, 1], [inf, 1], 0.7, names=["in", "out"]), "in", 2 / 3),
        (qn.Network.line([2, 0.5], [1, inf], servers=[1, 3]), 1, 1.5),
        (qn.Network.line([3, 1, 3], inf, 1.5), 1, 1),
    ],
)
def test_instability_names_the_station_and_its_rate(network, station, sustainable, method):
    with pytest.raises(qn.UnstableError, match=f"station {station!r}") as caught:
        qn.solve(network, method=method)
    assert caught.value.sustainable_rate == pytest.approx(sustainable, rel=1e-6)


def test_near_instability_the_mean_number_keeps_its_digits():
    network = qn.Network.line([1, 1], [inf, 1], 0.6666)
    # For this pair λ* = λ / (1 - λw) and w = λ* / (1 + λ*), so λw² - (1 + λ)w + λ = 0.
    load = 0.6666 * (1 + min(np.roots([0.6666, -1.6666, 0.6666])))
    assert qn.solve(network).mean_number[0] == pytest.approx(load / (1 - load), rel=1e-7)


def test_too_few_rounds_is_an_error_or_a_status(eight):
    with pytest.raises(qn.ConvergenceError, match="2 rounds"):
        qn.solve(eight, max_iter=2)
    results = qn.solve_many(eight, max_iter=2)
    assert results.status[0] == qn.Status.NOT_CONVERGED
    assert np.isnan(results.mean_number).all()


def test_several_servers_against_the_exact_chain():
    random = np.random.default_rng(0)
    networks = [random_network(random, kind, 3, 0.9, (1, 4), most_servers=5) for kind in ("line", "mesh") * 15]
    errors = [abs(qn.solve(each).throughput / qn.solve(each, method="exact").throughput - 1) for each in networks]
    assert np.mean(errors) < 0.025


def test_a_line_of_five_hundred_servers():
    solution = qn.solve(qn.Network.line([1, 0.9, 1], 500, 480, servers=500))
    assert 0.97 * 450 < solution.throughput <= 450
    assert flow_imbalance(solution) < 1e-7


@pytest.mark.parametrize("stations", [500, 5000])
def test_a_long_balanced_line_takes_few_rounds(stations):
    """Far from its ends every load is 1, so a capacity of N is idle 1 / (N + 2) and blocked as much."""
    solution = qn.solve(qn.Network.line([1] * stations, 3))
    assert 0 < solution.throughput - 3 / 5 < 5 / stations**2
    assert solution.iterations < 400 and np.ptp(solution.station_throughput) < 1e-8


def test_a_long_ladder_with_several_servers_conserves_flow():
    routing = {(station, station + step): 0.5 for station in range(1498) for step in (1, 2)} | {(1498, 1499): 1}
    servers = 1 + np.arange(1500) % 2
    rates = np.where(np.isin(np.arange(1500), (0, 1499)), 3, 1 / servers)
    solution = qn.solve(qn.Network({0: 5}, rates, servers + 2, routing, servers=servers))
    assert solution.station_throughput[[0, -1]] == pytest.approx(solution.throughput, rel=1e-7)
    assert 300 < solution.iterations < 400
