import math
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import qnfast as qn
from benches.networks import PUBLISHED, SIMULATED, flow_imbalance, network_of
from benches.real_networks import hard_network
from qnfast import compiled
from qnfast.methods.decomposition.nearby import Neighbourhood
from qnfast.results.measures import MEASURES

from .test_simulation import WARDS, assert_covers

TIMES = [
    ({"distribution": "lognormal", "mean": 1, "sd": 0.5}, stats.lognorm(math.log(1.25) ** 0.5, scale=1.25**-0.5)),
    ({"distribution": "weibull", "mean": math.gamma(1.5), "sd": (1 - math.pi / 4) ** 0.5}, stats.weibull_min(2)),
    ({"distribution": "normal", "mean": 0.5, "sd": 1}, stats.truncnorm(-0.5, inf, 0.5, 1)),
    ({"distribution": "uniform", "min": 0.2, "max": 1.4}, stats.uniform(0.2, 1.2)),
    ({"distribution": "triangular", "min": 0, "mode": 0.5, "max": 2}, stats.triang(0.25, scale=2)),
    ({"distribution": "gamma", "mean": 1, "sd": 0.5}, stats.gamma(4, scale=0.25)),
    ({"observed": [0.5, 0.5, 2]}, stats.rv_discrete(values=([0.5, 2], [2 / 3, 1 / 3]))),
]
BROKEN = WARDS.replace(service_scv=[0.5, 1, 1 / 3], mttf=[5, inf, 20], mttr=[1, 0, 4])
DROPPING = WARDS.replace(when_full={0: "drop"})
DELAYED = qn.Network.line([1, 0.5, 2], [3, inf, 2], 1.0, servers=[1, inf, 1])


@pytest.mark.parametrize("capacity", [inf, 200], ids=["events", "recursion"])
@pytest.mark.parametrize(("table", "truth"), TIMES, ids=range(len(TIMES)))
def test_pollaczek_khinchine(table, truth, capacity):
    network = qn.Network.line(service_time=[table], capacity=capacity, arrival_rate=0.6)
    waiting = 0.6 * truth.moment(2) / (2 * (1 - 0.6 * truth.mean()))
    assert_covers(qn.simulate(network, seed=1, precision=0.005), "waiting_time", waiting)
    if capacity == inf:
        assert qn.solve(network).waiting_time[0] == pytest.approx(waiting)


def test_repairs_are_part_of_the_service_in_pollaczek_khinchine():
    mean, variance = 1 + 2 / 10, 2 * 2**2 / 10
    network = qn.Network.line([1], inf, 0.5, service_scv=0, mttf=10, mttr=2)
    waiting = 0.5 * (variance + mean**2) / (2 * (1 - 0.5 * mean))
    assert qn.solve(network).waiting_time[0] == pytest.approx(waiting)
    assert_covers(qn.simulate(network, seed=1), "waiting_time", waiting)


@pytest.mark.parametrize(("table", "truth"), TIMES[:-1], ids=range(len(TIMES) - 1))
def test_general_arrivals_at_an_exponential_server(table, truth):
    root = optimize.brentq(lambda z: truth.expect(lambda gap: math.exp(-2 * (1 - z) * gap)) - z, 0.01, 0.9)
    network = qn.Network(service_rate=[2], capacity=inf, routing={}, interarrival_time=[table])
    assert_covers(qn.simulate(network, seed=1, precision=0.005), "lead_time", 1 / (2 * (1 - root)))


@pytest.mark.parametrize("scv", [0, 0.5, 3])
def test_erlangs_loss_and_a_pure_delay_depend_only_on_the_mean(scv):
    loss = stats.poisson.pmf(4, 3) / stats.poisson.cdf(4, 3)
    for servers, name, expected in ((4, "loss_fraction", loss), (inf, "work_in_process", 3)):
        network = qn.Network.line([1], servers, 3, servers=servers, service_scv=scv)
        assert getattr(qn.solve(network), name) == pytest.approx(expected)
        assert_covers(qn.simulate(network, seed=1), name, expected)


def test_the_waiting_tail_with_several_servers():
    loss = stats.poisson.pmf(3, 2) / stats.poisson.cdf(3, 2)
    waits = loss / (1 - 2 / 3 * (1 - loss))
    solution = qn.simulate(qn.Network.line([1], inf, 2, servers=3), seed=1, precision=0.003, distributions=True)
    for time in (0, 0.5, 2):
        assert 1 - solution.waiting_distribution(0).cdf(time) == pytest.approx(waits * math.exp(-time), abs=0.005)


@pytest.mark.parametrize("network", [BROKEN, DROPPING, DELAYED], ids=["breakdowns", "drops", "delay"])
def test_the_chain_and_the_simulation_agree(network):
    exact, simulated = qn.solve(network, method="exact"), qn.simulate(network, seed=2, precision=0.003)
    for name in MEASURES:
        assert_covers(simulated, name, getattr(exact, name))


@pytest.mark.parametrize("name", [name for name, case in PUBLISHED.items() if "simulated_throughput" in case])
def test_published_lines(name):
    solution = qn.simulate(network_of(PUBLISHED[name]), seed=1, precision=0.005)
    assert solution.throughput == pytest.approx(PUBLISHED[name]["simulated_throughput"], rel=0.005)


@pytest.mark.parametrize(
    ("kind", "most"),
    [
        *[("line-scv", 0.025), ("mesh-scv", 0.035), ("line-scv-servers", 0.025), ("mesh-scv-servers", 0.025)],
        *[
            ("line-down", 0.04),
            ("mesh-down", 0.05),
            ("line-loop", 0.04),
            ("mesh-loop", 0.03),
            ("mesh-loop-wards", 0.01),
        ],
    ],
)
def test_the_decompositions_mean_error(kind, most):
    errors = [
        qn.solve(network_of(case)).throughput / case["throughput"] - 1 for case in SIMULATED if case["kind"] == kind
    ]
    assert len(errors) == 40
    assert np.abs(errors).mean() < most


def test_the_decomposition_is_continuous_at_the_papers_model(eight):
    for network in (eight, WARDS):
        plain, near = qn.solve(network), qn.solve(network.replace(service_scv=1 + 1e-9))
        for name in MEASURES:
            assert_allclose(getattr(near, name), getattr(plain, name), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("network", [BROKEN, DROPPING], ids=["breakdowns", "drops"])
def test_a_design_has_its_own_bits_in_any_company(network):
    random = np.random.default_rng(0)
    capacity, scv = network.servers + random.integers(0, 9, (40, 3)), random.choice([0, 0.3, 1, 1, 1, 3], (40, 3))
    results = qn.solve_many(network, capacity=capacity, service_scv=scv)
    for row in range(40):
        design = results.design(row)
        assert_array_equal(qn.solve(design).mean_number, results.mean_number[row])
    flat = compiled.flatten(design)
    throughput = compiled.throughput(flat, design.service_rate.copy(), design.capacity.copy())
    assert throughput == pytest.approx(qn.solve(design, method="quick").throughput)


@pytest.mark.parametrize("network", [BROKEN, DROPPING], ids=["breakdowns", "drops"])
def test_sensitivity_is_the_slope_of_solve(network):
    found = qn.sensitivity(network)
    for name in ("service_rate", "arrival_rate"):
        rate = getattr(network, name)[1]
        low, high = (qn.solve(network.replace(**{name: {1: rate + step}}), tol=1e-13) for step in (-1e-4, 1e-4))
        assert getattr(found, name)[1] == pytest.approx((high.throughput - low.throughput) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(("arrival_rate", "stops"), [(inf, 0), (0.8, 0), (inf, 5)])
def test_sensitivity_of_a_long_line_is_the_slope_of_solve(arrival_rate, stops, monkeypatch):
    """Without stops, the larger capacities take Newton's steps from its fixed point."""
    steps, near = [], Neighbourhood.near
    monkeypatch.setattr(Neighbourhood, "near", lambda *arguments: steps.append(1) or near(*arguments))
    network = qn.Network.line([1] * 70, 5, arrival_rate, service_scv=1.5, mttf=100, mttr=stops)
    found = qn.sensitivity(network)

    def throughput(**change):
        return qn.solve(network.replace(**change), tol=1e-13).throughput

    assert stops or steps
    for station in (0, 20, 69):
        low, high = (throughput(service_rate={station: 1 + step}) for step in (-1e-4, 1e-4))
        assert found.service_rate[station] == pytest.approx((high - low) / 2e-4, rel=1e-5)
        assert found.capacity[station] == pytest.approx(throughput(capacity={station: 6}) - found.throughput, abs=1e-11)


@pytest.mark.filterwarnings("ignore")
def test_hard_networks_conserve_flow():
    solved = 0
    for seed in range(200):
        try:
            solution = qn.solve(hard_network(seed, with_loops=False))
        except qn.UnstableError:
            continue
        assert flow_imbalance(solution) < 1e-6, seed
        solved += 1
    assert solved > 100


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_time": {"b": {"distribution": "uniform", "min": 3, "max": 1}}}, "min is 3, above its max"),
        ({"service_time": {"b": {"observed": [1, -2]}}}, "observed time 2 is -2"),
        ({"mttf": {"b": 10}}, "mttr"),
        ({"when_full": {"b": "wait"}}, "'block', 'drop'"),
    ],
)
def test_impossible_input_names_the_station(fields, message):
    with pytest.raises(qn.ModelError, match=f"'b'.*{message}"):
        qn.Network.line([1, 1], 2, names=["a", "b"]).replace(**fields)


def test_the_chain_refuses_other_shapes_by_name():
    with pytest.raises(qn.ModelError, match="lognormal"):
        qn.solve(WARDS.replace(service_time={1: TIMES[0][0]}), method="exact")
