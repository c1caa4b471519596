"""Where a population's units start, how old its services are, and what too many of them do."""

from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches.coverage import by_calibration
from benches.known_answers import CASES, ring, truth_of
from benches.pieces import hard_network, imbalance

line = qn.Network.line
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # short runs say that they fell short


def share_held(network, measure, truth, seeds, **settings):
    runs = [qn.simulate(network, seed=seed, threads=1, **settings) for seed in range(seeds)]
    return np.mean([abs(getattr(run, measure) - truth) <= run.half_width[measure] for run in runs])


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("a closed ring of 2,000, one station 2% slower", "throughput"),
        ("a closed ring of ten, with 300", "throughput"),
        ("a finite source of 80, with fixed lives", "mean_number"),
        ("200 lognormal servers with scv 16", "loss_fraction"),
        ("a pure delay of 1,000, lognormal with scv 9", "work_in_process"),
    ],
)
def test_a_run_does_not_remember_its_start(name, measure):
    settings = {"precision": 0.02, "max_services": 2_000_000}
    assert share_held(CASES[name].network, measure, truth_of(name)[measure], 20, **settings) >= 0.9


def test_an_open_population_spreads_evenly_over_like_stations():
    """The 300 pallets are a closed ring with the arrivals, at rate 2, as a fourth station. That holds one."""
    network = line([1] * 3, inf, 2, population={0: 300})
    assert share_held(network, "mean_number", 299.01 / 3, 8, max_services=3_000_000) >= 0.9


def test_a_wait_behind_a_long_tail_is_within_its_interval():
    network = line(service_time=[{"distribution": "pareto", "mean": 1, "sd": 2}], capacity=inf, arrival_rate=0.3)
    assert share_held(network, "waiting_time", 0.3 * 5 / (2 * 0.7), 10, max_services=1_000_000) >= 0.9


def test_a_calibrated_sweep_of_a_population_holds_gordon_and_newells_answer():
    units = np.arange(600) % 60 + 1
    found = qn.solve_many(ring([1] * 6, 3), population={0: units}, method="calibrated", measures="throughput")
    assert np.mean(abs(found.throughput - units / (units + 5)) <= found.half_width.throughput) >= 0.9


def test_calibration_does_not_average_away_what_all_runs_keep_of_their_start():
    assert min(by_calibration("a finite source of 50 to 109, with fixed lives", 0).values()) >= 0.9


def test_a_design_that_makes_nothing_leaves_the_others_their_intervals():
    sweep = {"scrap": {1: np.linspace(0, 1, 600)}, "measures": ("throughput", "station_throughput", "loss_rate")}
    found, truth = (qn.solve_many(line([1] * 3, 3), **sweep, method=method) for method in ("calibrated", "exact"))
    assert np.isfinite(found.half_width.station_throughput).all() and "nan" not in str(found.calibration)
    assert np.mean(abs(found.throughput - truth.throughput) <= found.half_width.throughput) >= 0.9


def test_too_many_pallets_slow_a_loop():
    sweep = {"network": ring([1] * 3, 3, 3), "population": {0: np.arange(1, 10)}}
    estimate, truth = qn.solve_many(**sweep).throughput, qn.solve_many(**sweep, method="exact").throughput
    assert (np.diff(estimate[5:]) < 0).all()
    assert list(estimate) == pytest.approx(list(truth), rel=0.07)
    assert truth[-1] == pytest.approx(6 / 11)  # a round takes the longest of three exponential times


@pytest.mark.parametrize("method", ["decomposition", "exact", "simulation"])
def test_a_ring_that_can_fill_says_so(method):
    rework = qn.Network([5, 0, 0], [1, 1, 1], 3, {(0, 1): 1, (1, 2): 1, (2, 0): 0.2})
    for network in (rework, ring([1] * 3, 9, 3)):
        found = qn.solve(network, method=method)
        assert "moves all its units at once" in found.notes[-1]
        assert "rate" in found.notes[-1] and (method == "decomposition" or found.ring_rate > 0)
    assert "gridlock" not in str(qn.solve(ring([1] * 3, 8, 3), method=method).notes)


@pytest.mark.parametrize(("method", "within"), [("decomposition", 0.01), ("exact", 1e-6), ("simulation", 0.02)])
def test_carriers_assemble_with_an_open_feeder(method, within):
    """That is the open line whose saturated entry has a population."""
    arcs, fields = {(0, 2): 1, (1, 2): 1, (2, 3): 1}, {"assembles": {2: True}, "population": {0: 3}}
    truth = qn.solve(qn.Network([inf, 0.4, 0, 0], [1] * 4, 3, arcs, **fields), method="exact")
    found = qn.solve(qn.Network({1: 0.4}, [1] * 4, 3, arcs | {(3, 0): 1}, **fields), method=method)
    assert [found.throughput, found.throughput + found.loss_rate] == pytest.approx([truth.throughput, 0.4], rel=within)


def test_thousands_of_servers_with_a_large_population():
    found = qn.solve(ring([0.01, 0.11], 30_000, servers=[inf, 3000]))
    assert found.throughput == pytest.approx(30_000 / (100 + 1 / 0.11), rel=0.01)  # hardly any waits


@pytest.mark.filterwarnings("ignore:.*endless supply")
@pytest.mark.parametrize("seed", [9249, 39069, 49221, 51653, 85911, 96829, 97289])
def test_an_overloaded_loop_behind_many_fast_servers_does_not_lock(seed):
    assert imbalance(qn.solve(hard_network(seed))) < 1e-6


def test_the_fewest_pallets_for_a_target():
    """N pallets on M like stations pass N / (N + M - 1)."""
    target = {"at_least": {"throughput": 0.99}}
    assert qn.optimize(ring([1] * 3, 10), population={0: range(10, 391, 10)}, **target).chosen["population[0]"] == 200
    with pytest.raises(qn.ModelError, match="0.980392"):
        qn.optimize(ring([1] * 10, 300), population={0: range(200, 451)}, **target)


def test_a_frontier_starts_where_the_pallets_fit():
    assert qn.buffer_frontier(ring([1, 0.8, 1.2], 8, 4), 10).budget[0] == 5
