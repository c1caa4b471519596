"""What running side by side, at any width or precision, must leave as it is."""

from math import inf

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qnfast as qn
from benches.networks import hospital, stress_network
from benches.workloads import draw, varied_line
from qnfast.kernels.lanes import zero_of
from qnfast.kernels.rows import keep_alive
from qnfast.methods.decomposition.fixed_point.convergence import Limits
from qnfast.methods.decomposition.fixed_point.iteration import iterate
from qnfast.methods.decomposition.paper.workspace import allocate
from qnfast.methods.decomposition.problem import pose
from qnfast.methods.decomposition.widths import LANES
from qnfast.model.lowering import lower
from qnfast.model.network import core_of

_other_zero = zero_of(8 if LANES == 16 else 16)


@numba.njit(error_model="numpy")
def _iterate_at_the_other_width(graph, inputs, limits, outcome):
    space, memory = allocate(inputs, graph, _other_zero())
    iterate(space, graph, inputs, limits, outcome)
    keep_alive(memory)


def test_another_processors_width_gives_the_same_bits():
    network, capacity = draw("A", 1_000)
    swept = {
        "capacity": capacity.astype(float),
        "arrival_rate": network.arrival_rate * np.linspace(0.2, 3, 1_000)[:, None],
    }
    problem = pose(lower(network, core_of(network).parameters.changed(**swept)))
    outcome = problem.empty_outcome(False)
    _iterate_at_the_other_width(problem.graph, problem.inputs, Limits(1e-8, 1_000, np.zeros(1, bool)), outcome)
    assert_array_equal(outcome.throughput, qn.solve_many(network, **swept).throughput)


@pytest.mark.parametrize("scv", [1, 0.4])
def test_each_choice_of_servers_has_the_bits_of_its_own_solve(scv):
    network, random = hospital().replace(service_scv=scv), np.random.default_rng(0)
    servers = np.where(random.random((150, 4)) < 0.4, 1, random.integers(1, [40, 30, 400, 300], (150, 4)))
    results = qn.solve_many(network, servers=servers)
    for row in range(len(results)):
        alone = qn.solve(results.design(row))
        assert_array_equal(results.mean_number[row], alone.mean_number)
        assert (results.throughput[row], results.loss_rate[row]) == (alone.throughput, alone.loss_rate)


def test_a_sweep_of_servers_is_erlangs_loss_formula():
    servers = np.arange(1, 700)
    network = qn.Network.line([1], 1, 400)
    results = qn.solve_many(network, servers=servers[:, None], capacity=servers[:, None])
    assert_allclose(results.loss_fraction, stats.poisson.pmf(servers, 400) / stats.poisson.cdf(servers, 400), rtol=1e-9)


def test_creeping_congestion_stays_in_lanes():
    network, arrays = varied_line(designs=4_000)
    results = qn.solve_many(network, **arrays)
    assert (results.iterations > 300).mean() < 0.002
    assert_allclose(results.station_throughput / results.throughput[:, None], 1, rtol=1e-7)


@pytest.mark.parametrize("seed", [2, 3])
def test_nearly_equal_bottlenecks_settle_from_a_later_start(seed):
    network, arrays = varied_line(seed)
    results = qn.solve_many(network, **arrays, measures=["throughput", "station_throughput"])
    assert results.iterations.max() < 1_000  # the safeguard begins after 2,000
    assert_allclose(results.station_throughput / results.throughput[:, None], 1, rtol=1e-7)


def test_a_loose_tolerance_is_kept():
    for seed in range(150):
        network = stress_network(seed, 20)
        capacity = np.random.default_rng(seed).choice([1, 2, 5, 30, 1e4, 1e9, inf], (20, len(network)))
        rough, fine = (qn.solve_many(network, capacity=capacity, tol=tol) for tol in (1e-4, 1e-10))
        assert_array_equal(rough.status, fine.status)
        assert_allclose(rough.throughput, fine.throughput, rtol=2e-4)
        assert not (rough.throughput > network.arrival_rate.sum()).any()


@pytest.mark.parametrize("unit", [1e-17, 1e-9, 1, 1e8, 1e17])
@pytest.mark.parametrize("ratio", [1, 1e-9])
def test_a_loose_tolerance_at_the_ends_of_single_precision(unit, ratio):
    first, second = np.clip([unit, unit * ratio], 1e-18, None)
    places = np.array([0, 1, 30, 1e7, 1e14])
    found = qn.solve_many(qn.Network.line([first, second], 1), waiting_places={1: places}, tol=1e-4).throughput
    # A saturated pair is M/M/1/K with K = places + 2.
    load = second / first
    idle = 1 / (places + 3) if load == 1 else load ** (places + 2) * (1 - load) / (1 - load ** (places + 3))
    assert_allclose(found, second * (1 - idle), rtol=1e-4)


def test_at_a_loose_tolerance_bits_do_not_depend_on_neighbours(eight):
    random = np.random.default_rng(0)
    arrays = {
        "servers": random.choice([1] * 15 + [2], (600, 8)),
        "service_rate": random.choice([1, 2, 3] * 8 + [1e12], (600, 8)),
        "capacity": random.choice([2, 3, 9, inf], (600, 8)),
    }
    whole = qn.solve_many(eight, **arrays, tol=1e-4)
    for row in range(0, 600, 7):
        alone = qn.solve_many(eight, **{name: each[row] for name, each in arrays.items()}, tol=1e-4)
        assert_array_equal(alone.throughput, whole.throughput[row])
        assert_array_equal(alone.mean_number[0], whole.mean_number[row])
