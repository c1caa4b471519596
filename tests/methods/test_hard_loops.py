"""Loops that overlap, return most of their units, or are long."""

from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches.networks import flow_imbalance
from benches.real_networks import dense_loops, hard_network
from benches.stress import check, work_over_its_bound
from qnfast.results.measures import MEASURES


def all_to_all(stations, capacity=1):
    """Each passes 90% on to the others, and is offered ten times what it can serve."""
    return qn.Network([1] * stations, 1, capacity, (1 - np.eye(stations)) * 0.9 / (stations - 1))


def line_with_returns(stations, returns):
    shares = np.eye(stations, k=1)
    for (source, target), share in returns.items():
        shares[source] *= 1 - share
        shares[source, target] = share
    visits = np.linalg.solve(np.eye(stations) - shares.T, np.eye(stations)[0])
    return qn.Network({0: 1.5}, visits * (1.1 + 0.1 * np.sin(np.arange(stations))), 5, shares)


@pytest.mark.parametrize("seed", [927, 1611, 3199, 3899, 3953, 4973, 6187, 9065, 69411, 115849, 154017])
def test_fixed_points_that_repel_the_rounds_are_found(seed):
    assert check("loops", seed)[1] < 1e-6


@pytest.mark.parametrize("kind", ["loops", "dense"])
def test_random_loops_balance_their_flows_and_never_lock(kind):
    assert max(found[1] for seed in range(300) if (found := check(kind, seed))) < 1e-6


@pytest.mark.parametrize(("stations", "capacity"), [(2, 1), (3, 1), (4, 1), (3, 3), (4, 2)])
def test_overloaded_loops_stay_near_the_exact_chain(stations, capacity):
    network = all_to_all(stations, capacity)
    assert qn.solve(network).throughput == pytest.approx(qn.solve(network, method="exact").throughput, rel=0.2)


def test_more_cycles_than_the_plan_follows():
    solution = qn.solve(all_to_all(40))
    assert flow_imbalance(solution) < 1e-6
    assert work_over_its_bound(solution) > 1


def test_rings_round_a_long_loop_do_not_inflate_throughput():
    network = line_with_returns(40, {(30, 2): 0.25}).replace(capacity=8)
    assert qn.solve(network).throughput == pytest.approx(qn.simulate(network, seed=1).throughput, rel=0.05)


def test_a_loop_that_returns_much_under_load_has_a_note():
    network = line_with_returns(10, {(8, 1): 0.5}).replace(capacity=10)
    assert qn.solve(network).throughput > 1.05 * qn.simulate(network, seed=1).throughput
    assert "can mislead" in qn.solve(network).notes[0]
    assert "can mislead" not in str(qn.solve(network.replace(arrival_rate={0: 0.5})).notes)


def test_a_long_line_with_overlapping_loops():
    network = line_with_returns(130, {(source, source - 35): 0.15 for source in range(40, 130, 15)})
    assert flow_imbalance(qn.solve(network)) < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_lanes_give_each_design_its_own_bits(seed):
    random = np.random.default_rng(seed)
    network = dense_loops(random)
    places = random.choice([0, 1, 8, 30, inf], (40, len(network)), p=[0.3, 0.3, 0.2, 0.17, 0.03])
    results = qn.solve_many(network, capacity=network.servers + places)
    assert np.isfinite(results.throughput[np.isfinite(places).all(axis=1)]).all()
    for row in np.flatnonzero(np.isfinite(results.throughput)):
        alone = qn.solve(results.design(row))
        assert all(np.array_equal(getattr(alone, name), getattr(results, name)[row]) for name in MEASURES)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_time_does_not_matter(scale):
    network = all_to_all(4, 2)
    scaled = network.replace(arrival_rate=network.arrival_rate * scale, service_rate=network.service_rate * scale)
    assert qn.solve(scaled).throughput == pytest.approx(scale * qn.solve(network).throughput, rel=1e-7, abs=0)


def test_an_arc_swept_to_nothing_closes_no_ring():
    network = qn.Network([1, 0, 0], 1, 1, {(0, 1): 1, (1, 2): 0.5, (1, 0): 0.3, (2, 0): 0.3})
    swept = qn.solve_many(network, routing={(2, 0): [0, 1e-9]}).throughput
    assert swept == pytest.approx([qn.solve(network.replace(arcs={(2, 0): 0})).throughput] * 2, rel=1e-6)


@pytest.mark.parametrize("seed", [235, 671, 5653, 6819, 30650, 39741, 69132, 96688, 120216])
def test_a_delay_that_floods_a_loop_is_named_with_a_rate_that_it_exceeds(seed):
    network = hard_network(seed, True)
    with pytest.raises(qn.UnstableError) as raised:
        qn.solve(network)
    assert network.servers[raised.value.station] == inf
    assert 0 < raised.value.sustainable_rate <= raised.value.offered_rate


@pytest.mark.parametrize("max_iter", [301, 400, 5000])
def test_a_search_that_is_cut_short_gives_no_number(max_iter):
    network = hard_network(1611, True)
    with pytest.raises(qn.ConvergenceError, match="raise max_iter"):
        qn.solve(network, max_iter=max_iter)
    assert np.isnan(qn.solve_many(network, capacity=[network.capacity], max_iter=max_iter).throughput).all()


def test_neither_the_order_of_stations_nor_a_faint_arc_changes_an_estimate():
    rates, scv, capacity = np.array([[1.5, 0.8, 1, 0.9, 1.1], [0, 2, 0, 0.5, 4], [2, 3, 1, 4, 5]])
    arcs = {(0, 1): 0.8, (1, 2): 1, (2, 3): 0.8, (3, 4): 0.8}

    def solved(order, returning):
        routing = {(order.index(i), order.index(j)): share for (i, j), share in (arcs | returning).items()}
        arrivals = np.array([np.inf, 0, 0, 0.2, 0])[order]
        found = qn.solve(qn.Network(arrivals, rates[order], capacity[order], routing, service_scv=scv[order]))
        return found.waiting_time[np.argsort(order)]

    plain, shuffled = [0, 1, 2, 3, 4], [2, 1, 3, 4, 0]
    assert solved(shuffled, {(4, 1): 0.08}) == pytest.approx(solved(plain, {(4, 1): 0.08}), rel=1e-6)
    assert solved(shuffled, {(4, 1): 1e-9}) == pytest.approx(solved(plain, {}), rel=1e-5)


def test_an_unbounded_real_station_is_the_limit_of_a_long_one():
    line = qn.Network.line([1.2, 1.5, 1.3], [3, np.inf, 2], 0.8, mttf=[20, 4, 9], mttr=[3, 0.5, 1])
    assert qn.solve(line.replace(capacity={1: 1e9})).waiting_time == pytest.approx(
        qn.solve(line).waiting_time, rel=1e-5
    )
