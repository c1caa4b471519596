"""Newton's step along a run of lone servers: it spares rounds, and changes no answer."""

from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qnfast as qn

NEARLY_EXPONENTIAL = 1 + 1e-12  # takes the equations of real stations to the paper's answers


def uneven_line(stations, arrival_rate, passed_on=1.0, seed=0, **fields):
    random = np.random.default_rng(seed)
    line = qn.Network.line(random.uniform(0.9, 1.1, stations), random.integers(1, 10, stations), arrival_rate, **fields)
    return line.replace(arcs={(station, station + 1): passed_on for station in range(stations - 1)})


@pytest.mark.parametrize(("arrival_rate", "passed_on"), [(inf, 1), (0.85, 1), (inf, 0.99), (0.01, 1)])
def test_the_answers_are_those_of_the_papers_own_iteration(arrival_rate, passed_on):
    line = uneven_line(40, arrival_rate, passed_on)
    plain, real = qn.solve(line, tol=1e-12), qn.solve(line.replace(service_scv=NEARLY_EXPONENTIAL), tol=1e-12)
    for name in ("station_throughput", "mean_number", "full_probability", "blocked_fraction"):
        assert_allclose(getattr(real, name), getattr(plain, name), rtol=1e-7, err_msg=name)


@pytest.mark.parametrize(("arrival_rate", "passed_on"), [(inf, 1), (0.6, 1), (inf, 0.999)])
@pytest.mark.parametrize("seed", range(3))
def test_a_long_line_settles_in_fewer_rounds_than_it_has_stations(arrival_rate, passed_on, seed):
    assert qn.solve(uneven_line(300, arrival_rate, passed_on, seed, service_scv=0.5)).iterations < 300


def test_a_design_has_its_own_bits_beside_those_whose_runs_break_elsewhere():
    random, shape = np.random.default_rng(0), (48, 8)
    servers = random.choice([1, 1, 1, 2], shape)
    designs = {
        "servers": servers,
        "capacity": servers + np.where(random.random(shape) < 0.1, inf, random.integers(0, 5, shape)),
        "arrival_rate": random.choice([0, 0, 0, 0.02], shape) + 0.5 * (np.arange(8) == 0),
    }
    results = qn.solve_many(uneven_line(8, 0.5, service_scv=0.4), **designs, method="quick")
    for row in range(len(results)):
        alone = qn.solve(results.design(row), method="quick")
        assert_array_equal(alone.mean_number, results.mean_number[row])
        assert alone.iterations == results.iterations[row]
