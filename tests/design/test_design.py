from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from benches.allocation import search_shortfall, true_losses
from benches.networks import HARD, network_of

LINE = qn.Network.line([1, 0.9, 1.2, 1], 1)
FED = qn.Network.line([1.2, 1, 1.1], 1, 0.9)


def everything(network, stations, most, method="decomposition"):
    """Brute force: the places and results of every allocation up to `most` at each station."""
    results = qn.solve_many(
        network, qn.grid(network, capacity=dict.fromkeys(stations, range(1, most + 2))), method=method
    )
    return results.capacity[:, stations] - 1, results


def test_allocation_matches_brute_force():
    places, results = everything(LINE, [1, 2, 3], 9)
    found = qn.allocate_buffers(LINE, 9)
    assert found.throughput == pytest.approx(results.throughput[places.sum(axis=1) <= 9].max())
    assert (found.exhaustive, found.evaluations, found.cost) == (True, 55, 9)


@pytest.mark.parametrize("exhaustive", [True, False])
def test_bounds_and_costs(exhaustive):
    places, results = everything(LINE, [1, 2, 3], 30)
    allowed = (places @ [0.3, 0.1, 0.25] <= 2.5 + 1e-9) & (places[:, 1] <= 4) & (places[:, 2] >= 3)
    found = qn.allocate_buffers(
        LINE, 2.5, cost=[0.3, 0.1, 0.25], max_places={2: 4}, min_places={3: 3}, exhaustive=exhaustive
    )
    assert found.throughput == pytest.approx(results.throughput[allowed].max())
    assert list(qn.allocate_buffers(LINE, 99, max_places=2, exhaustive=exhaustive).capacity) == [1, 3, 3, 3]


@pytest.mark.parametrize("exhaustive", [True, False])
def test_a_single_station_and_an_empty_budget(exhaustive):
    assert list(qn.allocate_buffers(LINE, 4, stations=[2], exhaustive=exhaustive).capacity) == [1, 1, 5, 1]
    assert list(qn.allocate_buffers(LINE, 0, exhaustive=exhaustive, refine="exact").capacity) == [1, 1, 1, 1]


def test_search_finds_the_enumerated_optimum():
    shortfalls = np.array([search_shortfall(seed, with_costs=seed > 29, stations=(4, 7)) for seed in range(40)])
    assert (shortfalls < 1e-9).sum() >= 38
    assert shortfalls.max() <= 0.001


def test_a_long_line_is_searched_the_same_way_each_time():
    line = qn.Network.line([1] * 30, 1)
    first, second = (qn.allocate_buffers(line, 150, threads=threads) for threads in (1, 2))
    assert first.network == second.network
    assert (first.exhaustive, first.cost) == (False, 150)
    assert first.throughput > qn.solve(line.replace(capacity=[1] + [7] * 5 + [6] * 24)).throughput


def test_an_unbounded_entry_points_to_other_objectives(shop):
    for call in (qn.allocate_buffers, qn.buffer_frontier, qn.minimize_buffers):
        with pytest.raises(qn.ModelError, match="'saw' is unbounded.*fixed at 0.8.*lead_time"):
            call(shop, 1)
    places, results = everything(shop, [1, 2], 12)
    found = qn.allocate_buffers(shop, 6, objective="lead_time")
    assert found.solution.lead_time == pytest.approx(np.nanmin(results.lead_time[places.sum(axis=1) == 6]))
    assert qn.minimize_buffers(shop, 0.8, max_lead_time=8).cost == places.sum(axis=1)[results.lead_time <= 8].min()


def test_the_search_finds_its_way_out_of_instability():
    network = qn.Network.line([1, 1, 9, 9, 9, 9], [inf, 1, 1, 1, 1, 1], 0.93)
    searched, enumerated = (
        qn.allocate_buffers(network, 15, objective="work_in_process", exhaustive=each) for each in (False, True)
    )
    assert searched.network == enumerated.network
    with pytest.raises(qn.UnstableError):
        qn.allocate_buffers(network, 2, objective="work_in_process")


@pytest.mark.parametrize("cost", [[1, 1, 1], [2, 1, 1.5]])
@pytest.mark.parametrize("exhaustive", [None, False])
@pytest.mark.parametrize("target", [0.3, 0.6, 0.75])
def test_the_minimum_matches_brute_force(target, cost, exhaustive):
    places, results = everything(FED, [0, 1, 2], 20)
    found = qn.minimize_buffers(FED, target, cost=cost, exhaustive=exhaustive)
    assert found.throughput >= target
    assert found.cost == (places @ cost)[results.throughput >= target].min()


def test_caps_with_a_target():
    places, results = everything(FED, [0, 1, 2], 20)
    cap = 0.97 * qn.minimize_buffers(FED, 0.72).solution.lead_time
    meets = (results.throughput >= 0.72) & (results.lead_time <= cap)
    assert qn.minimize_buffers(FED, 0.72, max_lead_time=cap).cost == places.sum(axis=1)[meets].min()
    with pytest.raises(qn.ModelError, match="closest give"):
        qn.minimize_buffers(FED, 0.72, max_lead_time=1)


@pytest.mark.parametrize("refine", [None, "exact"])
def test_an_unreachable_target_states_the_most_and_the_bottleneck(refine):
    with pytest.raises(qn.ModelError, match=r"is 0\.9, and the bottleneck is station 1"):
        qn.minimize_buffers(LINE, 0.95, refine=refine)
    with pytest.raises(qn.ModelError, match=r"is 0\.9, and the bottleneck is the arrivals"):
        qn.minimize_buffers(FED, 0.95, refine=refine)
    most = qn.solve(LINE.replace(capacity=[1, 3, 3, 3]), method=refine or "decomposition").throughput
    with pytest.raises(qn.ModelError, match=f"no design was found.* gives throughput {most:.6g}"):
        qn.minimize_buffers(LINE, 0.85, max_places=2, refine=refine)


def test_refining_finds_the_true_optimum():
    unrefined, _, refined = np.array([true_losses(seed) for seed in range(8)]).T
    assert refined.max() < 1e-8 < unrefined.max()


def test_a_refined_minimum_is_met_by_that_method():
    places, results = everything(LINE, [1, 2, 3], 5, "exact")
    fewest = places.sum(axis=1)[results.throughput >= 0.7].min()
    assert qn.minimize_buffers(LINE, 0.7, refine="exact").cost == fewest
    simulated = qn.minimize_buffers(LINE, 0.7, refine="simulation", precision=0.01)
    assert qn.solve(simulated.network, method="exact").throughput >= 0.7
    assert simulated.cost <= fewest + 1
    assert qn.minimize_buffers(LINE, 0.7, refine="cluster").solution.method == "cluster"


def test_refining_reaches_what_the_decomposition_cannot():
    roomiest = LINE.replace(capacity=[1, 2, 2, 2])
    target = (qn.solve(roomiest).throughput + 3 * qn.solve(roomiest, method="exact").throughput) / 4
    assert qn.minimize_buffers(LINE, target, max_places=1, refine="exact").network == roomiest


def test_a_refining_method_must_honour_the_service_times():
    steady = LINE.replace(service_scv=0)
    with pytest.raises(qn.ModelError, match='refine="simulation"'):
        qn.allocate_buffers(steady, 3, refine="exact")
    assert qn.minimize_buffers(steady, 0.8).cost == 0
    assert qn.minimize_buffers(steady, 0.8, refine="simulation").cost == 0


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_frontier(exhaustive):
    places, results = everything(LINE, [1, 2, 3], 10)
    frontier = qn.buffer_frontier(LINE, 10, exhaustive=exhaustive)
    assert list(frontier.budget) == list(range(11))
    assert_allclose(
        frontier.throughput, [results.throughput[places.sum(axis=1) <= budget].max() for budget in range(11)]
    )
    assert_allclose(qn.solve_many(LINE, capacity=frontier.capacity).throughput, frontier.throughput)


def test_the_frontier_never_falls_where_places_do_harm():
    # Places at the entry that needs the shared station crowd out the entry that mostly leaves at once.
    network = qn.Network([5, 2, 0], [9, 9, 1], 1, {(0, 2): 0.2, (1, 2): 1})
    assert qn.solve(network.replace(capacity={1: 6})).throughput < qn.solve(network).throughput
    assert (np.diff(qn.buffer_frontier(network, 5, stations=[1]).throughput) >= 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": -1}, "budget"),
        ({"budget": 2.5}, "whole number"),
        ({"budget": 2, "min_places": 1}, "min_places alone needs 3"),
        ({"budget": 2, "stations": [0]}, "saturated"),
        ({"budget": 2, "cost": [1, 0, 1]}, "cost of station 2"),
        ({"budget": 2, "refine": "exakt"}, "did you mean 'exact'"),
        ({"budget": 2, "objective": "speed"}, "unknown objective"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.allocate_buffers(LINE, **arguments)


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 3), (0.5, 60), (1, 10), (1, 5000), (1.5, 4)])
def test_derivatives_of_a_lone_station(load, capacity):
    """With full probability f and mean number L, df/dlog ρ is f (N - L)."""
    solution = qn.solve(qn.Network.line([1], capacity, load))
    full = solution.full_probability[0]
    slope = full * (capacity - solution.mean_number[0])
    found = qn.sensitivity(solution.network)
    assert found.service_rate[0] == pytest.approx(load * slope, rel=1e-6, abs=0)
    assert found.arrival_rate[0] == pytest.approx(1 - full - slope, rel=1e-6)
    assert found.capacity[0] == pytest.approx(load * full * (1 - load / (1 + load * full)), rel=1e-6, abs=0)


@pytest.mark.parametrize("name", ["mesh of 6, load 1.5", "mesh of 20, load 0.9", "plain line of 20"])
def test_derivatives_satisfy_eulers_identity(name):
    """Throughput is homogeneous of degree one in the rates."""
    network = network_of(HARD[name])
    found = qn.sensitivity(network)
    total = found.service_rate @ network.service_rate + found.arrival_rate @ network.arrival_rate
    assert total == pytest.approx(found.throughput, rel=1e-7)


@pytest.mark.filterwarnings("ignore:no unit ever reaches")
def test_derivatives_at_the_edges(shop):
    # A new arrival at the second of two separate stations finds it empty.
    assert qn.sensitivity(qn.Network([1, 0], 1, 1, {})).arrival_rate[1] == pytest.approx(1, rel=1e-6)
    assert (qn.sensitivity(LINE).bottleneck, qn.sensitivity(LINE).arrival_rate[0]) == (1, 0)
    fixed = qn.sensitivity(shop)
    assert (fixed.bottleneck, fixed.arrival_rate[0], fixed.service_rate.any()) == ("saw", 1, False)
