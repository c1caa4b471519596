from concurrent.futures import ThreadPoolExecutor
from math import inf

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import qnfast as qn
from benches.networks import random_network
from qnfast.kernels.rows import aligned_zeros
from qnfast.kernels.streams import normal, uniform, uniform_lanes
from qnfast.methods.simulation.lines.layout import rows_of
from qnfast.results.measures import MEASURES

from .test_simulation import WARDS, assert_covers

MACHINES = {"servers": [1, 2, 1], "mttf": [inf, 10, 30], "mttr": [0, 2, 3], "service_scv": [0.5, 1, 1]}
SATURATED = qn.Network.line([1, 0.6, 1.2], 3, **MACHINES)
FED = SATURATED.replace(arrival_rate={0: 0.8})
SCRAPPING = [each.replace(arcs={(0, 1): 0.9, (1, 2): 0.6}) for each in (SATURATED, FED)]
MESHES = [random_network(np.random.default_rng(seed), "mesh", 4, 1.1, (1, 3), 2) for seed in range(3)]


def sweep(network, designs=6, **settings):
    capacity = network.servers + np.random.default_rng(1).integers(0, 4, (designs, len(network)))
    return qn.solve_many(network, capacity=capacity, **{"method": "simulation"} | settings)


@pytest.mark.parametrize("network", [SATURATED, FED, *SCRAPPING, WARDS, *MESHES, WARDS.replace(when_full="drop")])
def test_every_measure_against_the_chain(network):
    simulated, exact = sweep(network, seed=3, precision=0.005), sweep(network, method="exact")
    for name in MEASURES:
        assert_covers(simulated, name, getattr(exact, name))
    assert simulated.precision_met.all()


def test_rates_and_servers_may_differ_between_lanes():
    designs = qn.grid(WARDS, servers={1: [1, 2, 4]}, service_rate={0: [0.5, 1.2]}, arrival_rate={1: [1, 3]})
    simulated, exact = (qn.solve_many(WARDS, designs, method=method) for method in ("simulation", "exact"))
    assert_covers(simulated, "mean_number", exact.mean_number)


@pytest.mark.parametrize("network", [SATURATED, WARDS], ids=["recursion", "clock"])
def test_intervals_cover(network):
    exact, runs = sweep(network, method="exact"), [sweep(network, seed=seed, threads=1) for seed in range(200)]
    for name in ("throughput", "work_in_process"):
        covered = [np.abs(getattr(run, name) - getattr(exact, name)) <= run.half_width[name] for run in runs]
        assert 0.9 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("network", [FED, SCRAPPING[1], WARDS], ids=["recursion", "scrap", "clock"])
def test_threads_and_executors_change_nothing(network):
    with ThreadPoolExecutor(2) as executor:
        first, *others = (
            sweep(network, 300, precision=0.03, **each)
            for each in ({"threads": 1}, {"threads": 3}, {"executor": executor})
        )
    for other in others:
        assert_array_equal(other.mean_number, first.mean_number)


@pytest.mark.parametrize("method", ["simulation", "auto"])
def test_unstable_and_huge_designs_do_not_end_the_sweep(method):
    line = qn.Network.line([1, 1], 1, 0.75)
    results = qn.solve_many(line, capacity=[[inf, 1], [10**9, 10**9], [2, 2]], method=method, measures="throughput")
    assert list(results.status) == [qn.Status.UNSTABLE, qn.Status.OK, qn.Status.OK]
    assert results.throughput[1] == pytest.approx(0.75, rel=0.02)


def test_auto_takes_the_chain_where_it_is_small():
    assert qn.solve(qn.Network.line([1] * 3, 2), method="auto").method == "exact"
    assert qn.solve(qn.Network.line([1] * 12, 5), method="auto").method == "simulation"


def test_the_ziggurat_is_normal():
    @numba.njit
    def sample(streams, count):
        return np.array([normal(streams, 0, 0) for _ in range(count)])

    deviates = sample(np.ones((1, 1), np.uint64), 4_000_000)
    edges = np.array([-inf, *np.linspace(-4.2, 4.2, 85), inf])
    expected = len(deviates) * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(deviates, edges)[0], expected).pvalue > 0.001


@pytest.mark.parametrize("network", [SATURATED, FED, *SCRAPPING], ids=["saturated", "fed", "scrap", "fed scrap"])
def test_a_lines_occupancy_against_the_chain(network):
    simulated, exact = qn.simulate(network, seed=1, precision=0.002), qn.solve(network, method="exact")
    assert simulated.iterations == 16  # the replications of the lanes
    for station in network.labels:
        assert simulated.occupancy(station) == pytest.approx(exact.occupancy(station), abs=0.005)


def test_scrap_and_breakdowns_may_differ_between_designs():
    designs = qn.grid(FED, routing={(0, 1): [0.3, 1], (1, 2): [0.9, 1]}, mttr={1: [1, 4]})
    simulated, exact = (qn.solve_many(FED, designs, method=method) for method in ("simulation", "exact"))
    for name in MEASURES:
        assert_covers(simulated, name, getattr(exact, name))


def test_lanes_draw_the_same_numbers_as_single_streams():
    @numba.njit
    def sample(together, singly, found):
        state = rows_of(together, 0, 1)[0]
        state.value, rows_of(found, 0, 1)[0].value = uniform_lanes(state.value)
        return np.array([uniform(singly, 0, lane) for lane in range(16)])

    seeds = np.random.SeedSequence(1).generate_state(16, np.uint64)[None]
    together, found = aligned_zeros((1, 16), np.uint64), aligned_zeros((1, 16), np.float64)
    together[:] = seeds
    assert_array_equal(sample(together, seeds, found), found[0])
    assert_array_equal(together, seeds)
