"""A line's horizon goes by the recursion, and the event loop is the independent method."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import qnfast as qn
from qnfast.methods.simulation import schemes
from qnfast.methods.simulation.events import engine
from qnfast.results.measures import MEASURES


def random_case(seed, has_same_draws):
    """The two draw alike for fixed and gamma times. Those that finish together at one station may go in any order."""
    random = np.random.default_rng(seed)
    count = random.integers(1, 6)
    servers = np.where(random.random(count) < 0.4, random.integers(2, 6, count), 1)
    capacity, arrivals = servers + random.integers(0, 5, count), np.zeros(count)
    rates = random.choice([0.5, 1, 1.25], count) if seed % 2 else random.uniform(0.7, 1.3, count) / servers
    scv = np.where((servers == 1) & (random.random(count) < 0.5), 0, random.choice([0.3, 2], count))
    fields = {"arrival_rate": arrivals, "service_rate": rates, "capacity": capacity, "servers": servers}
    arrivals[0] = np.inf
    if not has_same_draws:
        fails, scraps = random.random(count) < 0.3, (servers == 1) & (random.random(count) < 0.3)
        fields |= {"scrap": 0.2 * scraps, "mttf": np.where(fails, 8, np.inf), "mttr": 2.0 * fails}
        scv, arrivals[0] = np.where(random.random(count) < 0.4, 1, scv), random.choice([0.5, 1, 3, np.inf])
    listed = random.permutation(count)
    at = np.argsort(listed).tolist()
    fields = {name: values[listed] for name, values in fields.items()}
    network = qn.Network(routing=dict.fromkeys(zip(at, at[1:]), 1), service_scv=scv[listed], **fields)
    initial = {at[index]: int(random.integers(capacity[index] + 1)) for index in range(count) if arrivals[index] < 9}
    span = {"horizon": random.choice([3, 20, 60]).item(), "warm_up": random.choice([0, 0, 8]).item()}
    return network, span | {"initial": initial if seed % 3 else {}, "seed": seed}


def by_both(monkeypatch, network, **asked):
    with monkeypatch.context() as patch:
        patch.delattr(engine, "advance")
        found = qn.simulate(network, **asked)
    with monkeypatch.context() as patch:
        patch.setattr(schemes, "fits_horizon", lambda design: False)
        return found, qn.simulate(network, **asked)


def test_on_the_same_draws_each_replication_is_the_same(monkeypatch, seeds=range(60)):
    for seed in seeds:
        network, asked = random_case(seed, True)
        found, expected = by_both(monkeypatch, network, replications=61, **asked)
        assert found.services == expected.services, seed
        for name in MEASURES:
            ours, theirs = ((getattr(run.replications, name), run.half_width[name]) for run in (found, expected))
            np.testing.assert_allclose(np.append(*ours), np.append(*theirs), 1e-7, 1e-9, err_msg=f"{name}, seed {seed}")


def test_with_arrivals_scrap_and_stops_the_means_agree(monkeypatch, seeds=range(30)):
    for seed in seeds:
        network, asked = random_case(seed, False)
        found, expected = by_both(monkeypatch, network, replications=6000, **asked)
        for name in MEASURES:
            allowed = 2.5 * np.hypot(found.half_width[name], expected.half_width[name]) + 1e-9  # five deviations
            assert not np.any(np.abs(getattr(found, name) - getattr(expected, name)) > allowed), (name, seed)
        assert found.replications.loss_rate.std() == pytest.approx(expected.replications.loss_rate.std(), 0.1, 0.01)


def test_occupancy_after_a_pickle_is_that_of_the_forward_equations():
    generator = np.diag([0.9] * 4, 1) + np.diag([1.0] * 4, -1)
    generator -= np.diag(generator.sum(axis=1))
    truth = integrate.quad_vec(lambda time: linalg.expm(generator * time)[4] / 6, 0, 6)[0]
    run = qn.simulate(qn.Network.line([1], 4, 0.9), horizon=6, initial={0: 4}, seed=3, replications=50_000)
    assert pickle.loads(pickle.dumps(run)).occupancy(0) == pytest.approx(truth, abs=0.005)


def test_threads_change_no_digit():
    line = qn.Network.line([1.1, 0.5, 1.2], 4, servers=[1, 2, 1])
    one, two = (qn.simulate(line, horizon=400, replications=500, seed=1, threads=count) for count in (1, 2))
    assert np.array_equal(one.replications.lead_time, two.replications.lead_time)


def test_a_flood_is_counted():
    """All arrivals but those admitted are lost, and they are Poisson."""
    desk = qn.Network.line([1], 2, 1e6, service_scv=0)
    run = qn.simulate(desk, horizon=10, warm_up=2.5, replications=2000, seed=1)
    came = 10 * run.replications.loss_rate + 10
    assert stats.kstest(came, stats.norm(1e7, 1e7**0.5).cdf).pvalue > 0.01


def test_parallel_machines_are_down_for_their_share_of_the_time():
    line = qn.Network.line([1], 3, servers=3, mttf=8, mttr=2)
    run = qn.simulate(line, horizon=5, seed=1, precision=0.001)
    rate = 1 / 8 + 1 / 2  # at which a machine that starts up forgets it
    down = 0.2 * (1 - (1 - np.exp(-5 * rate)) / (5 * rate))
    assert run.down_fraction[0] == pytest.approx(down, abs=2 * run.half_width["down_fraction"][0])
    assert run.throughput == pytest.approx(3 * (1 - down), abs=2 * run.half_width["throughput"])
