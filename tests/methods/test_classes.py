"""Classes, overflow, holds, dispatch and repairers in the simulation, against formulas, chains and published models."""

from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches.class_chain import random_chain
from benches.classes import with_classes
from benches.coverage import TARGET, holds
from benches.known_answers import CASES, line, ring, truth_of
from benches.published import published, time_of
from qnfast.results.measures import MEASURES

from .test_simulation import assert_covers

ALIKE = {"a": {"share": 0.3}, "b": {"share": 0.7}}


def assert_sharp(run, name, expected, within):
    """An interval holds anything if it is wide enough."""
    assert_covers(run, name, expected)
    assert np.all(run.half_width[name] <= within * np.max(expected) + 1e-12), name


@pytest.mark.parametrize(
    "name",
    [
        "two priorities at load 0.8",
        "five priorities with fixed times",
        "a reserve of 2 in 20 beds",
        "ordered hunting over four groups",
        "eight machines and one repairer",
        "30 beds with a fixed hold",
    ],
)
def test_closed_forms(name):
    run = qn.simulate(CASES[name].network, seed=1, precision=0.02 if "priorities" in name else 0.002)
    for measure, truth in truth_of(name).items():
        assert_sharp(run, measure, truth, 0.08)


@pytest.mark.parametrize("name", ["a first priority of one in 10,000", "a ward with a rare class of long stays"])
def test_intervals_cover_a_rare_class(name):
    runs = [qn.simulate(CASES[name].network, seed=seed, precision=0.05, threads=1) for seed in range(30)]
    for measure, truth in truth_of(name).items():
        assert np.mean([holds(getattr(run, measure), run.half_width[measure], truth) for run in runs]) >= TARGET


@pytest.mark.parametrize("seed", [2, 3, 6, 8, 15, 17, 18, 90, 121])
def test_random_mixtures_of_features_agree_with_a_literal_chain(seed):
    run = qn.simulate((chain := random_chain(seed)).network(), seed=seed, threads=1)
    for measure, truth in chain.measures().items():
        assert_covers(run, measure, truth)


def test_intervals_cover_where_controls_are_so_many_that_they_are_added():
    network, truth = random_chain(63).network(), random_chain(63).measures()["busy_fraction"]
    runs = [qn.simulate(network, seed=seed, threads=1) for seed in range(30)]
    assert np.mean([holds(run.busy_fraction, run.half_width.busy_fraction, truth) for run in runs]) >= TARGET


FORKED = qn.Network(
    {0: 0.5}, [2, 1, 1.2, 2], 2, {(0, 1): 1, (0, 2): 1, (1, 3): 1, (2, 3): 1}, forks={0: True}, assembles={3: True}
)
PLAIN = {
    "a saturated line with stops and scrap": line([1, 1.2, 0.9], 2, mttf={1: 20}, mttr={1: 3}, scrap={1: 0.1}),
    "a loop whose ring moves": qn.Network([0.9, 0], [1, 1], 2, {(0, 1): 1, (1, 0): 0.5}),
    "drops and a pure delay": line([1, 0.5, 1], [3, inf, 1], 0.8, servers=[1, inf, 1], when_full={2: "drop"}),
    "a fork and a join": FORKED,
    "a closed ring": ring([1, 0.8, 1.2], 4, 3),
    "pallets": line([1, 1, 1], 3, 0.8, population={0: 4}),
}


@pytest.mark.parametrize("name", PLAIN)
def test_identical_classes_give_the_result_of_one(name):
    network = PLAIN[name]
    exact = qn.solve(network, method="exact")
    run = qn.simulate(network.replace(classes=ALIKE), seed=2, precision=0.005)
    for measure in MEASURES:
        assert_sharp(run, measure, getattr(exact, measure), 0.1)
    for owner, words in ALIKE.items():
        for measure in ("throughput", "loss_rate", "mean_number", "busy_fraction", "blocked_fraction"):
            assert_covers(run, f"{owner}.{measure}", words["share"] * getattr(exact, measure))
        for measure in ("loss_fraction", "lead_time", "sojourn_time", "waiting_time", "admission_wait"):
            assert_covers(run, f"{owner}.{measure}", getattr(exact, measure))


def test_fifty_classes_conserve_the_work_in_process():
    """With equal exponential times, the order of service changes no count."""
    network = line([1], 30, 0.9, classes={f"c{rank}": {"share": 0.02, "priority": rank} for rank in range(50)})
    run = qn.simulate(network, seed=1)
    assert_sharp(run, "work_in_process", qn.solve(line([1], 30, 0.9)).work_in_process, 0.011)
    assert sum(part.work_in_process for part in run.by_class.values()) == pytest.approx(run.work_in_process)
    assert run.by_class["c0"].lead_time < run.by_class["c25"].lead_time < run.by_class["c49"].lead_time


def test_a_join_of_the_same_unit_waits_for_its_slower_piece():
    """At two pure delays, that is the larger of two exponential times; any two pieces would be joined sooner."""
    network = FORKED.replace(arrival_rate={0: 5}, service_rate=[inf, 1, 1, inf], capacity=inf, servers=[1, inf, inf, 1])
    assert_sharp(qn.simulate(network.replace(assembles={3: "same"}), seed=1), "lead_time", 1.5, 0.02)


def test_round_robin_makes_erlang_arrivals():
    """Each of two servers is E2/M/1 at load 0.5, whose root is (3 - sqrt 5) / 2."""
    network = qn.Network({0: 1}, [inf, 1, 1], inf, {(0, 1): 0.5, (0, 2): 0.5}, dispatch={0: "round_robin"})
    assert_sharp(qn.simulate(network, seed=1), "lead_time", 2 / (5**0.5 - 1), 0.02)


def test_fixed_times_free_a_place_before_an_arrival_overflows():
    network = qn.Network({0: 2}, [1, 1], 1, {}, arrival_scv=0, service_scv=0, overflow={0: [1]})
    run = qn.simulate(network, seed=1, precision=0.001)
    assert run.loss_fraction == 0
    assert_sharp(run, "overflow_rate", np.array([1, 0]), 0.01)


def test_the_distribution_of_the_first_priority():
    """It waits with the chance that the server is busy, and then for an exponential time of rate 1 - 0.2."""
    run = qn.simulate(CASES["two priorities at load 0.8"].network, seed=1, precision=0.02, distributions=True)
    waits = run.by_class["c0"].waiting_distribution(0)
    for time in (0.5, 2, 5):
        assert abs(waits.sf(time) - 0.8 * np.exp(-0.8 * time)) <= 2 * waits.half_width(time) < 0.02


def test_a_class_that_cannot_keep_up_is_named():
    classes = {"urgent": {"arrival_rate": 0.7, "priority": 1}, "planned": {"arrival_rate": 0.5, "priority": 2}}
    with pytest.raises(qn.UnstableError, match="'planned'") as raised:
        qn.solve(line([1], inf, classes=classes))
    assert raised.value.class_name == "planned"
    # Here the mean rates would pass, and only blocking starves it.
    with pytest.raises(qn.UnstableError, match="'planned'"):
        qn.solve(line([1, 1], [inf, 1], classes={"urgent": {"arrival_rate": 0.3}, "planned": classes["planned"]}))


def test_threads_do_not_change_the_bits(eight):
    one, two = (qn.simulate(with_classes(eight, 3), seed=3, threads=threads) for threads in (1, 2))
    assert one.to_pandas().equals(two.to_pandas())


@pytest.mark.parametrize("variant", "abcd")
def test_the_ambulance_threshold(variant):
    """Ambulances park at a station of no time, blocked by the threshold."""
    case = published("ambulance")
    given, truth = case["parameters"][variant], case["reproduced"]["values"][variant]
    parking = given["parking_places"]
    network = line(
        [inf, given["service_rate"]],
        [parking, given["capacity_inside"]],
        servers=[parking, given["servers"]],
        classes={
            "walk-in": {"arrival_rate": {1: given["walk_in_rate"]}},
            "ambulance": {"arrival_rate": given["ambulance_rate"], "capacity": {1: given["threshold"]}},
        },
    )
    run = qn.simulate(network, seed=1, precision=0.005, distributions=variant == "d")
    assert_sharp(run, "mean_number", np.array([truth["mean_parked"], truth["mean_inside"]]), 0.02)
    assert_covers(run, "walk-in.waiting_time", np.array([0, truth["walk_in_wait"]]))
    assert_covers(run, "walk-in.loss_fraction", truth["walk_in_lost"])
    assert_covers(run, "ambulance.loss_fraction", truth["ambulance_lost"])
    assert_covers(run, "ambulance.waiting_time", np.array([0, truth["ambulance_wait_inside"]]))
    assert_covers(
        run, "ambulance.admission_wait", np.array([0, truth["ambulance_time_parked"] + truth["ambulance_wait_inside"]])
    )
    if variant == "d":
        stays = run.by_class["walk-in"].lead_time_distribution()
        assert abs(stays.cdf(1) - truth["walk_in_within_target"]) <= 2 * stays.half_width(1) < 0.01


@pytest.mark.parametrize("variant", ["test_1", "test_3", "test_6", "test_10"])
def test_wards_with_relocation(variant):
    case = published("relocation")
    wards, rate = case["parameters"]["variants"][variant].values()
    overflow = {ward: {other: 1 / (wards - 1) for other in range(wards) if other != ward} for ward in range(wards)}
    run = qn.simulate(qn.Network([rate] * wards, 0.1, 3, {}, servers=3, overflow=overflow), seed=1, precision=0.001)
    truth = case["reproduced"]["values"][variant]
    assert_sharp(run, "loss_fraction", truth["fraction_lost"], 0.05)
    assert_sharp(run, "overflow_rate", rate * truth["fraction_relocated"], 0.05)
    assert run.occupancy(0) == pytest.approx(truth["beds_occupied_distribution"], abs=0.005)


def test_stroke_beds():
    """Reading A of the case. A stroke's destination picks its stay, so each is a class from its arrival."""
    case = published("stroke")
    acute, rehab = case["parameters"]["acute"], case["parameters"]["rehab"]
    early = rehab["probability_early_discharge"]["stroke"]
    classes = {
        name: {
            "arrival_rate": [1 / acute["mean_interarrival"][name], 1 / rehab["mean_interarrival"].get(name, inf)],
            "service_time": [time_of(ward["stay"][name]) for ward in (acute, rehab)],
            "routing": {(0, 1): acute["routing"][name]["rehab"]},
        }
        for name in ("tia", "neuro", "other")
    }
    strokes, onward = 1 / acute["mean_interarrival"]["stroke"], acute["routing"]["stroke"]
    direct, sent_home = 1 / rehab["mean_interarrival"]["stroke"], onward["early_discharge"]
    to_rehab = onward["rehab"] / (1 - sent_home)
    classes["stroke"] = {
        "arrival_rate": [strokes * (1 - sent_home), direct * (1 - early)],
        "service_time": [time_of(ward["stay"]["stroke_no_early_discharge"]) for ward in (acute, rehab)],
        "routing": {(0, None): 1},
        "becomes": {0: {"early": early * to_rehab, "late": (1 - early) * to_rehab}},
    }
    classes["home"] = {
        "arrival_rate": {0: strokes * sent_home},
        "service_time": {0: time_of(acute["stay"]["stroke_early_discharge"])},
        "routing": {(0, None): 1},
    }
    classes["late"] = {"service_time": {1: time_of(rehab["stay"]["stroke_no_early_discharge"])}}
    classes["early"] = {
        "arrival_rate": {1: direct * early},
        "service_time": {1: time_of(rehab["stay"]["stroke_early_discharge"])},
    }
    run = qn.simulate(line(capacity=[inf, inf], servers=inf, classes=classes), seed=1, precision=0.003)
    truth = case["reproduced"]["reading_A"]
    assert_sharp(run, "mean_number", np.array(list(truth["mean_occupied"].values())), 0.01)
    for ward, delays in enumerate(list(truth["probability_of_delay"].values())[:2]):
        for beds, delay in delays.items():
            chances = run.occupancy(ward, int(beds))
            assert chances[-1] / chances.sum() == pytest.approx(delay, abs=0.006)
