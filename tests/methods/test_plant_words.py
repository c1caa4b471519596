"""Scrap, zero times, distributions of repairs and the wait for admission, in every method."""

from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from qnfast import compiled
from qnfast.results.measures import MEASURES

from .test_simulation import WARDS, assert_covers

line = qn.Network.line
TWO_SPEEDS = {"distribution": "hyperexponential", "probabilities": [0.9, 0.1], "means": [0.5, 8]}
COXIAN = {"distribution": "phase_type", "initial": [0.7, 0.3], "generator": [[-2, 1], [0.25, -1]]}
ERLANG = {"distribution": "gamma", "mean": 3, "sd": 1.5}
MARKOVIAN = {
    "scrap in a line": line([1, 0.7, 1.1], [2, 3, 2], 0.9, servers=[1, 2, 1], scrap=[0.1, 0, 0.3]),
    "scrap in wards": WARDS.replace(scrap=[0.2, 0.1, 0]),
    "scrap with drops": WARDS.replace(scrap=0.1, when_full="drop"),
    "a turntable": line(service_time=[1, 0, 1.2], capacity=[1, 2, 2], scrap=[0, 0.1, 0]),
    "a supply": line(service_time=[0, 1, 0], capacity=[1, 2, 1]),
    "a supply ahead of a delay": line(service_time=[0, 2, 3], capacity=[1, 2, inf], servers=[1, 1, inf]),
    "a router": WARDS.replace(service_time={1: 0}),
    "a router in a loop": WARDS.replace(service_time={2: 0}, arcs={(0, 2): 0.3}),
    "repairs in a line": line([1, 1.1], [1, 4], mttf=[20, 15], mttr=[TWO_SPEEDS, ERLANG], service_scv=[1, 0.5]),
    "repairs in wards": WARDS.replace(mttf={2: 5}, mttr={2: COXIAN}),
}


@pytest.mark.parametrize("name", MARKOVIAN)
def test_the_chain_and_the_simulation_agree(name):
    network = MARKOVIAN[name]
    exact = qn.solve(network, method="exact")
    swept = qn.solve_many(network, capacity=[network.capacity] * 4, method="simulation", precision=0.005)
    for simulated in (qn.simulate(network, seed=1, precision=0.003), swept):
        for measure in MEASURES:
            assert_covers(simulated, measure, getattr(exact, measure))


@pytest.mark.parametrize("name", MARKOVIAN)
def test_the_estimate_is_near_and_the_same_in_every_call(name):
    network = MARKOVIAN[name]
    exact, estimate = qn.solve(network, method="exact"), qn.solve(network)
    assert estimate.throughput == pytest.approx(exact.throughput, rel=0.06)
    assert estimate.scrap_rate == pytest.approx(exact.scrap_rate, rel=0.06)
    swept = qn.solve_many(network, capacity=[network.capacity] * 2)
    for measure in MEASURES:
        assert_allclose(getattr(swept, measure)[1], getattr(estimate, measure), rtol=1e-12, err_msg=measure)
    assert qn.solve_many(network, measures="throughput").throughput[0] == estimate.throughput
    arrays = (network.service_rate.copy(), network.capacity.copy())
    quick = qn.solve(network, method="quick").throughput
    assert compiled.throughput(compiled.flatten(network), *arrays) == pytest.approx(quick, rel=1e-12)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
def test_scrap_is_neither_throughput_nor_loss(method):
    """M/M/1/1 at load 1 loses half, and scraps a fifth of the rest."""
    solution = qn.solve(line([1], 1, 1, scrap=0.2), method=method)
    found = (solution.throughput, solution.scrap_rate, solution.loss_rate, solution.loss_fraction, solution.lead_time)
    assert found == pytest.approx((0.4, 0.1, 0.5, 0.5, 1))


@pytest.mark.parametrize("method", ["decomposition", "exact", "simulation"])
def test_scrap_zero_times_and_availability_are_swept(method):
    network = line([1, 2], inf, 0.3, mttr={0: 2}, availability={0: 0.9})
    designs = qn.grid(network, service_time={1: [0, 0.5]}, availability={0: [0.8, 1]}, scrap={0: [0, 0.25]})
    results = qn.solve_many(network, designs, method=method, precision=0.003)
    assert results.throughput == pytest.approx(0.3 * (1 - results.scrap[:, 0]), rel=0.006)
    assert results.busy_fraction[:, 0] == pytest.approx(0.3 / results.availability[:, 0], rel=0.006)
    assert results.busy_fraction[:, 1] == pytest.approx(results.throughput * results.service_time[:, 1], rel=0.02)


def test_a_station_that_takes_no_time_is_so_many_more_places():
    """Two equal machines with M places between them give (M + 2) / (M + 3)."""
    solution = qn.solve(line(service_time=[1, 0, 1], capacity=[1, 3, 2]), method="exact")
    assert solution.throughput == pytest.approx(6 / 7)
    assert solution.busy_fraction[1] == 0


def test_a_supply_that_nothing_can_stop_is_refused():
    with pytest.raises(qn.ModelError, match="saturated and takes no time"):
        line(service_time=[0, 1], capacity=[1, inf])


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact", "simulation"])
def test_a_repair_that_takes_no_time_is_no_stop(method):
    plain = line([1, 1.2, 0.9], 3)
    assert (
        qn.solve(plain.replace(mttf=10, mttr=0), method=method).throughput == qn.solve(plain, method=method).throughput
    )


@pytest.mark.parametrize(
    ("repairs", "square"),
    [
        ({"distribution": "constant", "mean": 2}, 4),
        ({"distribution": "lognormal", "mean": 2, "sd": 3}, 13),
        ({"distribution": "pareto", "mean": 2, "sd": 0.5}, 4.25),
        ({"observed": [1, 3]}, 5),
        ({"distribution": "hyperexponential", "probabilities": [0.75, 0.25], "means": [1, 5]}, 14),
    ],
)
def test_the_variance_of_repairs_by_pollaczek_and_khinchine(repairs, square):
    network = line([1], inf, 0.4, service_scv=0, mttf=4, mttr=repairs)
    wait = 0.4 * (1.5**2 + square / 4) / (2 * (1 - 0.4 * 1.5))
    assert qn.solve(network).waiting_time[0] == pytest.approx(wait, rel=0.03)
    for each in (network, network.replace(capacity=2000)):
        assert_covers(qn.simulate(each, seed=1), "waiting_time", wait)


@pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
def test_admission_by_littles_law(method):
    """In a line, those that wait for a station are in its queue or blocked at the one before."""
    solution = qn.solve(line([2, 0.3, 1], [5, 4, 1], 1, servers=[2, 4, 1]), method=method)
    ready = solution.mean_waiting + np.append(0, (solution.blocked_fraction * [2, 4, 1])[:2])
    assert solution.admission_wait * solution.station_throughput == pytest.approx(ready)
    assert solution.waiting_time[1] == 0 < solution.admission_wait[1]


def test_every_blocked_unit_waits_for_some_station():
    network = WARDS.replace(arcs={(0, 1): 0.2, (2, 2): 0.1}, servers={0: inf}, capacity={0: inf})
    for method in ("decomposition", "exact"):
        solution = qn.solve(network, method=method)
        flow = solution.station_throughput
        blocked = flow @ (solution.clearance_time - network.service_time)
        assert flow @ (solution.admission_wait - solution.waiting_time) == pytest.approx(blocked)


def test_the_distribution_of_admissions():
    """Half of the units find the second of two equal machines busy, and wait an exponential time for it."""
    run = qn.simulate(line(service_time=["1 h", "1 h"], capacity=1), seed=1, precision=0.003, distributions=True)
    admissions, times = run.admission_distribution(1), np.array([0, 0.5, 2])
    assert (np.abs(admissions.sf(times) - np.exp(-times) / 2) <= 2 * admissions.half_width(times)).all()
    assert admissions.sf("30 min") == admissions.sf(0.5)
    assert run.waiting_distribution(1).sf(0) == 0
