"""The decomposition's block for wards."""

import pickle
import warnings
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from benches import stress
from benches.kinds import network_at
from benches.networks import hospital
from qnfast.methods.decomposition.blocks import running
from qnfast.model.likeness import likeness_of
from qnfast.model.lowering import lower
from qnfast.results.measures import MEASURES

HOSPITAL = hospital()


def solved(network, **settings):
    assert likeness_of(lower(network)).wards[0] == 1
    return qn.solve(network, **settings)


def ahead_of_a_vast_ward(arrival_rate, servers, places, **fields):
    """The second station could block the first, but never fills."""
    routing = {(0, 1): 0.01 / max(arrival_rate, 1)}
    return qn.Network([arrival_rate, 0], 1, [servers + places, 60], routing, servers=[servers, 60], **fields)


def birth_death(rising, falling):
    logs = np.append(0, np.log(np.divide(rising, falling)).cumsum())
    return (weights := np.exp(logs - logs.max())) / weights.sum()


@pytest.mark.parametrize(
    ("load", "servers", "places"),
    [(3, 4, 0), (3, 4, 5), (1, 12, 2), (950, 1000, 0), (1100, 1000, 40), (3.9, 4, 700), (4, 4, 129), (4.1, 4, 100_000)],
)
def test_a_ward_that_is_never_blocked_is_erlangs(load, servers, places):
    units = np.arange(servers + places + 1)
    chances, found = (
        birth_death(load, np.minimum(units[1:], servers)),
        solved(ahead_of_a_vast_ward(load, servers, places)),
    )
    assert_allclose([found.loss_fraction, found.mean_number[0]], [chances[-1], chances @ units], rtol=1e-7)
    assert_allclose(found.occupancy(0), chances, rtol=1e-6, atol=1e-14)
    assert_allclose(found.occupancy(0, up_to=servers), chances[: servers + 1], rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("scv", [0.6, 1, 1.7])
@pytest.mark.parametrize("load", [0.5, 0.999])
def test_an_unbounded_queue_follows_pollaczek_and_khinchine(load, scv):
    found = solved(ahead_of_a_vast_ward(load, 1, inf, service_scv=[scv, 1]))
    assert found.mean_waiting[0] == pytest.approx(load**2 * (1 + scv) / (2 * (1 - load)), rel=1e-7)
    assert found.loss_rate == 0 and found.occupancy(0, up_to=0)[0] == pytest.approx(1 - load)


def test_erlangs_loss_holds_for_any_stay():
    stays = [{"distribution": "lognormal", "mean": 1, "sd": 2}, 1]
    found = solved(ahead_of_a_vast_ward(3, 4, 0).replace(service_time=stays))
    assert found.loss_fraction == pytest.approx(birth_death(3, [1, 2, 3, 4])[-1], rel=1e-9)


@pytest.mark.parametrize(("feeding", "beds", "places"), [(3, 2, 1), (40, 25, 0), (1000, 900, 10)])
def test_a_saturated_ward_ahead_of_another_is_exact(feeding, beds, places):
    """The units in the second, with those blocked for it, are one birth-death chain."""
    units = np.arange(beds + places + feeding + 1)
    blocked = np.maximum(units - beds - places, 0)
    chances = birth_death(feeding - blocked[:-1], np.minimum(units[1:], beds))
    found = solved(qn.Network.line([1, 1], [feeding, beds + places], servers=[feeding, beds]))
    assert found.throughput == pytest.approx(chances @ np.minimum(units, beds), rel=1e-7)
    assert found.blocked_fraction[0] * feeding == pytest.approx(chances @ blocked, rel=1e-6)


def test_an_unbounded_queue_is_unstable_beyond_what_the_ward_clears():
    network = qn.Network([1, 0], [2, 0.1], [inf, 6], {(0, 1): 0.7}, servers=[2, 6])
    with pytest.raises(qn.UnstableError) as raised:
        solved(network)
    saturated = qn.solve(network.replace(arrival_rate={0: inf}, capacity={0: 2}), method="exact").throughput
    assert (raised.value.station, raised.value.offered_rate) == (0, 1)
    assert raised.value.sustainable_rate == pytest.approx(saturated, rel=1e-6)
    assert list(qn.solve_many(network, arrival_rate={0: [0.5, 1]}).status) == [qn.Status.OK, qn.Status.UNSTABLE]


def test_small_wards_are_near_the_exact_chain():
    errors = []
    for network in (network_at("small wards", 3, index) for index in range(25)):
        exact, found = qn.solve(network, method="exact"), qn.solve(network)
        loss = found.loss_fraction / exact.loss_fraction if exact.loss_fraction > 0.005 else np.nan
        errors.append([loss - 1, found.admission_wait.sum() / exact.admission_wait.sum() - 1])
    assert (np.nanmean(np.abs(errors), axis=0) < 0.15).all()


def home_stay():
    routing = dict(HOSPITAL.routing) | {(2, 4): 0.1, (4, 0): 1}
    fields = {"servers": [7, 5, 24, 9, inf], "waiting_places": [4, 0, 0, 0, inf], "service_time": [0.25, 3, 4, 10, 20]}
    return qn.Network({0: 12}, routing=routing, **fields)


VARIANTS = {
    "as it is": HOSPITAL,
    "readmissions": HOSPITAL.replace(arcs={(2, 1): 0.05, (3, 2): 0.1}),
    "drops and deaths": HOSPITAL.replace(when_full={1: "drop"}, scrap={1: 0.2}, arrival_rate={2: 0.5}),
    "repeats and a desk": HOSPITAL.replace(arcs={(2, 2): 0.05}, service_time={0: 0}),
    "a stay at home": home_stay(),
    "lognormal stays": HOSPITAL.replace(
        service_time=[{"distribution": "lognormal", "mean": mean, "sd": 0.8 * mean} for mean in (0.25, 3, 4, 10)]
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_hospital_is_near_its_simulation(name):
    found, truth = solved(VARIANTS[name]), qn.simulate(VARIANTS[name], seed=1, precision=0.004)
    assert_allclose(found.mean_number, truth.mean_number, rtol=0.05, atol=0.02)
    assert found.loss_fraction == pytest.approx(truth.loss_fraction, rel=0.2)
    for station in range(4):
        assert np.abs((chances := found.occupancy(station)) - truth.occupancy(station)).sum() < 0.08
        assert_allclose([chances.sum(), chances @ np.arange(len(chances))], [1, found.mean_number[station]], atol=1e-6)
    assert not any("mislead" in note for note in found.notes)


def test_the_quick_equations_remain_and_say_that_they_mislead():
    quick = qn.solve(HOSPITAL, method="quick")
    assert quick.method == "quick" and quick.loss_fraction == pytest.approx(0.008085183, rel=1e-6)  # as in 0.3.0
    assert "mislead" in quick.notes[0]
    plain = qn.Network.line([1.1, 1.0, 0.9], 2, 0.8)
    assert qn.solve(plain, method="quick").throughput == qn.solve(plain).throughput


def test_a_design_has_the_same_bits_among_any_others():
    random = np.random.default_rng(0)
    fields = {
        "servers": np.where(random.random((40, 1)) < 0.1, 1, random.integers([3, 1, 12, 3], [13, 9, 30, 14], (40, 4))),
        "waiting_places": random.choice([0, 0, 3, 200, 5000], (40, 4)),
        "service_scv": random.choice([0.05, 1, 1, 2], (40, 4)),
        "arrival_scv": random.choice([1, 1, 2.3, 9], (40, 1)) ** np.array([1, 0, 0, 0]),
    }
    swept = qn.solve_many(VARIANTS["readmissions"], **fields)
    for row in range(len(swept)):
        alone = qn.solve(swept.design(row))
        assert swept.throughput[row] == pytest.approx(alone.throughput, rel=1e-14)
        for name in MEASURES:
            assert_allclose(getattr(swept, name)[row], getattr(alone, name), rtol=1e-9, atol=1e-12, err_msg=name)
    assert np.array_equal(
        qn.solve_many(swept.network, swept[::-1], measures="throughput").throughput[::-1], swept.throughput
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"arrival_scv": {0: np.linspace(1, 4, 200)}},
        {"mttr": {0: np.linspace(0, 2, 200)}, "mttf": {0: np.full(200, 10)}},
        {"routing": {(2, 1): np.linspace(0, 0.4, 200)}},
    ],
)
def test_no_figure_jumps_on_the_way_to_the_quick_equations(fields):
    network = HOSPITAL.replace(arcs={(2, 1): 0.01}) if "routing" in fields else HOSPITAL
    swept, quick = (qn.solve_many(network, **fields, method=method) for method in ("decomposition", "quick"))
    gap = np.abs(swept.loss_fraction - quick.loss_fraction)
    assert gap[-1] == 0 and np.abs(np.diff(gap)).max() < 0.1 * gap.max()


@pytest.mark.parametrize("seeds", [range(60), [640, 880, 954, 1190, 2885]])
def test_hard_wards_settle_and_conserve_flow(seeds):
    _, imbalance, gave_way = np.transpose([found for seed in seeds if (found := stress.check("wards", seed))])
    assert imbalance.max() < 1e-6 and not gave_way.any()


def test_the_quick_equations_answer_if_the_chains_do_not_settle(monkeypatch):
    monkeypatch.setattr(running, "MOST_ROUNDS", 2)
    found, quick = qn.solve(HOSPITAL), qn.solve(HOSPITAL, method="quick")
    assert found.throughput == quick.throughput == qn.solve_many(HOSPITAL).throughput[0]
    assert "did not settle" in found.notes[0] and found.notes[1:] == quick.notes


def test_a_pickled_solution_keeps_its_occupancy():
    found = qn.solve(HOSPITAL)
    assert np.array_equal(pickle.loads(pickle.dumps(found)).occupancy(2), found.occupancy(2))


def test_picked_designs_say_which_can_mislead():
    swept = qn.solve_many(HOSPITAL, qn.grid(HOSPITAL, servers={2: [20, 22, 60], 1: [5, 20], 3: [40]}), method="quick")
    for picked in (
        swept.best("loss_fraction", 6),
        swept.pareto("loss_fraction", lambda each: -each.servers.sum(axis=1)),
    ):
        expected = [bool(qn.solve(picked.design(row), method="quick").notes) for row in range(len(picked))]
        assert list(picked.doubtful) == expected and 0 < sum(expected) < len(picked)
        assert ", ".join(map(str, picked.index[expected])) in picked.notes[1]
        assert repr(picked).count("yes") == sum(expected)


def test_a_long_sweep_points_to_quicker_methods_as_it_starts():
    beds = qn.grid(HOSPITAL, servers=dict.fromkeys(range(4), range(3, 40)))
    with (
        pytest.raises(UserWarning, match='method="calibrated".*method="quick"'),
        warnings.catch_warnings(action="error"),
    ):
        qn.solve_many(HOSPITAL, beds, measures="throughput")
