"""The horizon of a line or an assembly goes by a recursion, and the event loop is the independent method."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import qnfast as qn
from qnfast.methods.simulation import schemes
from qnfast.methods.simulation.events import engine
from qnfast.model.lowering import lower
from qnfast.model.span import read_span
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
        fails, scraps = random.random(count) < 0.3, random.random(count) < 0.3
        fields |= {"scrap": 0.2 * scraps, "mttf": np.where(fails, 8, np.inf), "mttr": 2.0 * fails}
        scv, arrivals[0] = np.where(random.random(count) < 0.4, 1, scv), random.choice([0.5, 1, 3, np.inf])
    listed = random.permutation(count)
    at = np.argsort(listed).tolist()
    fields = {name: values[listed] for name, values in fields.items()}
    network = qn.Network(routing=dict.fromkeys(zip(at, at[1:]), 1), service_scv=scv[listed], **fields)
    initial = {at[index]: int(random.integers(capacity[index] + 1)) for index in range(count) if arrivals[index] < 9}
    span = {"horizon": random.choice([3, 20, 60]).item(), "warm_up": random.choice([0, 0, 8]).item()}
    return network, span | {"initial": initial if seed % 3 else {}, "seed": seed}


def random_pieces(seed, has_same_draws):
    """A tree of assemblies and forks, some of whose branches meet again; or a line with a population."""
    random = np.random.default_rng(seed)
    count, is_a_line = random.integers(3, 8), seed % 4 == 0
    arcs = set(zip(range(count - 1), range(1, count)))
    if not is_a_line:
        arcs = {(source, random.integers(source + 1, count).item()) for source in range(count - 1)}
        arcs |= {tuple(sorted(random.choice(count, 2, replace=False).tolist())) for _ in range(seed % 3)}
    ways_out, ways_in = (np.bincount(ends, minlength=count) for ends in zip(*arcs))
    servers = np.where(random.random(count) < 0.3, random.integers(2, 5, count), 1)
    places, is_random = random.integers(0, 5, count), servers > 1
    rates = random.choice([0.5, 1, 1.25], count) if seed % 2 else random.uniform(0.7, 1.3, count) / servers
    scv = np.where(is_random | (random.random(count) < 0.5), random.choice([0.3, 2], count), 0)
    fields = {"servers": servers, "assembles": ways_in > 1, "forks": ways_out > 1, "service_scv": scv}
    if not has_same_draws:
        fails = random.random(count) < 0.4
        fields |= {"mttf": np.where(fails, 8, np.inf), "mttr": 2.0 * fails, "service_scv": np.where(scv > 1, 1, scv)}
    takes_initial = np.flatnonzero(ways_in == 1).tolist() + [0] * is_a_line
    initial = {at: int(random.integers(servers[at] + places[at] + 1)) for at in takes_initial if seed % 5 < 3}
    if is_a_line:
        fields["population"] = {0: int(max(sum(initial.values()), servers.sum() - count) + random.integers(1, 4))}
    fields["input_places"] = {arc: int(random.integers(4)) for arc in sorted(arcs)[::2] if ways_in[arc[1]] > 1}
    arrivals = np.where(ways_in, 0, np.inf)
    network = qn.Network(arrivals, rates, routing=dict.fromkeys(sorted(arcs), 1), waiting_places=places, **fields)
    span = {"horizon": random.choice([3, 20, 60]).item(), "warm_up": random.choice([0, 0, 8]).item()}
    return network, span | {"initial": initial, "seed": seed}


def cases(draw, seeds, has_same_draws):
    """Of those with pieces, a few have too little room on a branch for the recursion, and go by events."""
    found = [(seed, *draw(seed, has_same_draws)) for seed in seeds]
    kept = [(seed, network, asked) for seed, network, asked in found if goes_in_lanes(network, asked)]
    assert len(kept) >= len(found) * (1 if draw is random_case else 0.8)
    return kept


def goes_in_lanes(network, asked):
    span = read_span(network, asked["horizon"], asked["warm_up"], asked["initial"])
    return schemes.fits_horizon(schemes.cohort_of(lower(network), span))


def by_both(monkeypatch, network, **asked):
    with monkeypatch.context() as patch:
        patch.delattr(engine, "advance")
        found = qn.simulate(network, **asked)
    with monkeypatch.context() as patch:
        patch.setattr(schemes, "fits_horizon", lambda design: False)
        return found, qn.simulate(network, **asked)


@pytest.mark.parametrize("draw", [random_case, random_pieces])
def test_on_the_same_draws_each_replication_is_the_same(monkeypatch, draw, seeds=range(50)):
    for seed, network, asked in cases(draw, seeds, True):
        found, expected = by_both(monkeypatch, network, replications=61, **asked)
        assert found.services == expected.services, seed
        for name in MEASURES:
            ours, theirs = ((getattr(run.replications, name), run.half_width[name]) for run in (found, expected))
            np.testing.assert_allclose(np.append(*ours), np.append(*theirs), 1e-7, 1e-9, err_msg=f"{name}, seed {seed}")


@pytest.mark.parametrize(("draw", "seeds"), [(random_case, range(30)), (random_pieces, range(10))])
def test_with_arrivals_scrap_and_stops_the_means_agree(monkeypatch, draw, seeds):
    for seed, network, asked in cases(draw, seeds, False):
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


def test_an_assembly_makes_as_many_as_its_slower_feeder():
    """With room to spare and no time to assemble, that is the smaller of two Poisson counts; often it is none."""
    fields = {"service_time": [1, 0.5, 0], "waiting_places": [0, 0, 50], "assembles": {2: True}}
    cell = qn.Network([np.inf, np.inf, 0], routing={(0, 2): 1, (1, 2): 1}, **fields)
    made, counts = qn.simulate(cell, horizon=2, replications=20_000, seed=1).replications.throughput * 2, np.arange(30)
    chances = stats.poisson.sf(counts, 2) * stats.poisson.sf(counts, 4)
    assert (made > counts[:, None]).mean(axis=1) == pytest.approx(chances, abs=4 * (0.25 / 20_000) ** 0.5)
