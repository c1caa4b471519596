from math import inf

import ciw
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import qnfast as qn
from benches.networks import PAPER, network_of
from qnfast.results.intervals import STUDENT_T
from qnfast.results.measures import MEASURES

WARDS = qn.Network([0, 2, 0.3], [0.9, 1, 0.6], [2, 4, 3], {(1, 2): 0.5, (1, 0): 0.4, (2, 0): 0.7}, servers=[2, 3, 2])
SHAPED = WARDS.replace(
    service_time={
        0: {"distribution": "weibull", "mean": 1.1, "sd": 0.5},
        1: {"distribution": "lognormal", "mean": 1, "sd": 1.2},
        2: {"distribution": "normal", "mean": 1.2, "sd": 1},
    },
    interarrival_time={
        1: {"distribution": "triangular", "min": 0, "mode": 0.2, "max": 1.3},
        2: {"observed": [1, 2, 7]},
    },
)


def assert_covers(solution, name, expected):
    """Two half-widths is about four standard errors."""
    assert np.all(np.abs(getattr(solution, name) - expected) <= 2 * solution.half_width[name] + 1e-9), name


def test_the_quantile():
    for freedom, quantile in STUDENT_T.items():
        assert stats.t.ppf(0.975, freedom) == pytest.approx(quantile)


def test_intervals_cover_the_exact_value():
    network = network_of(PAPER["XI.1"])
    exact, runs = qn.solve(network, method="exact"), [qn.simulate(network, seed=seed, threads=1) for seed in range(200)]
    for name in ("throughput", "work_in_process"):
        assert 180 <= sum(abs(getattr(run, name) - getattr(exact, name)) <= run.half_width[name] for run in runs) <= 198
        assert all(run.half_width[name] <= 0.01 * getattr(run, name) for run in runs)


@pytest.mark.parametrize("network", [WARDS, qn.Network.line([1, 1, 0.6], [3, 1, 2], servers=[1, 1, 2])])
def test_every_measure_against_the_exact_chain(network):
    simulated, exact = qn.simulate(network, seed=1, precision=0.001), qn.solve(network, method="exact")
    for name in MEASURES:
        assert_covers(simulated, name, getattr(exact, name))
    assert simulated.occupancy(2) == pytest.approx(exact.occupancy(2), abs=0.005)


def test_a_seed_gives_the_same_result_on_any_threads(eight):
    one, three = (qn.simulate(eight, seed=5, threads=threads) for threads in (1, 3))
    for name in MEASURES:
        assert_array_equal(getattr(one, name), getattr(three, name))
    assert qn.simulate(eight, seed=6).throughput != one.throughput


@pytest.mark.parametrize("scv", [0, 0.3, 1, 4])
def test_pollaczek_khinchine(scv):
    solution = qn.simulate(qn.Network.line([1], inf, 0.6, service_scv=scv), seed=2)
    assert_covers(solution, "work_in_process", 0.6 + 0.6**2 * (1 + scv) / (2 * 0.4))


def test_a_deterministic_line_runs_at_its_slowest_rate():
    assert_covers(qn.simulate(qn.Network.line([1, 0.7, 2], 2, service_scv=0)), "throughput", 0.7)


def test_the_published_line_of_ten():
    solution = qn.simulate(qn.Network.line([1] * 10, [1] + [6] * 9), seed=0, precision=0.005)
    assert abs(solution.throughput - 0.764) <= 0.0005 + 2 * solution.half_width.throughput


@pytest.mark.parametrize("network", [WARDS, WARDS.replace(service_scv=[0, 0.5, 2]), SHAPED])
def test_against_ciw(network):
    samples = []
    for seed in range(10):
        ciw.seed(seed)
        simulation = ciw.Simulation(qn.to_ciw(network))
        simulation.simulate_until_max_time(1_100)
        records = [record for record in simulation.get_all_records(only=["service"]) if record.exit_date > 100]
        stays = [[each.exit_date - each.arrival_date for each in records if each.node == node] for node in (1, 2, 3)]
        samples.append([[len(each) / 1_000 for each in stays], [np.mean(each) for each in stays]])
    ours = qn.simulate(network, seed=0, precision=0.002)
    gaps = np.abs(np.mean(samples, axis=0) - [ours.station_throughput, ours.sojourn_time])
    our_errors = np.array([ours.half_width.station_throughput, ours.half_width.sojourn_time]) / STUDENT_T[23]
    assert (gaps < 4 * np.hypot(stats.sem(samples), our_errors)).all()


@pytest.mark.parametrize(
    ("network", "rate"), [(qn.Network.line([1, 1], [inf, 1], 0.72), 2 / 3), (qn.Network.line([1], inf, 1), 1)]
)
def test_instability_is_recognised(network, rate):
    with pytest.raises(qn.UnstableError) as caught:
        qn.simulate(network, seed=0)
    assert caught.value.sustainable_rate == pytest.approx(rate, rel=0.03)


def test_a_buffer_that_is_still_filling_is_not_taken_as_steady():
    with pytest.warns(RuntimeWarning, match="still drifting"):
        solution = qn.simulate(qn.Network.line([2, 1], [1, 10**9]), seed=0, max_services=10**6)
    assert solution.precision_met is False
    assert solution.services <= 10**6
    assert "budget" in str(solution)


def test_lost_arrivals_cost_nothing():
    assert_covers(qn.simulate(qn.Network.line([1], 2, 1e12), seed=0), "throughput", 1)


@pytest.mark.filterwarnings("ignore:no unit ever reaches")
def test_no_arrivals():
    assert qn.simulate(qn.Network.line([1, 1], 2, 0)).throughput == 0
