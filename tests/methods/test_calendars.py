"""Calendars and horizons in the simulation, against forward equations, formulas and published models."""

from math import inf

import numpy as np
import pytest
from scipy import integrate, stats

import qnfast as qn
from benches.coverage import TARGET, holds
from benches.forward import Desk, random_desk
from benches.known_answers import CASES, line, lognormal, paused_machine, truth_of
from benches.published import calendar_of, published, time_of, urology
from qnfast.results.measures import MEASURES

from .test_classes import ALIKE, PLAIN, assert_sharp
from .test_simulation import assert_covers

OPEN_AND_SHUT = {"every": 10, "values": [1, 0]}


def assert_by_step(over_time, truth):
    for measure in truth.keys() - {"busy"}:
        found, widths = over_time.of(measure, 0)
        assert (np.abs(found - truth[measure]) <= 2 * widths + 1e-9).all(), measure
        assert widths.max() < 0.05 * max(truth[measure].max(), 1), measure


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("classes", [{}, ALIKE], ids=["plain", "classes"])
def test_the_forward_equations(seed, classes):
    network = (desk := random_desk(seed)).network().replace(classes=classes)
    asked = {"seed": seed, "step": desk.length, "precision": 0.005}
    long_run = qn.simulate(network, **asked)
    first_period = qn.simulate(network, horizon=desk.length * len(desk.servers), initial={0: 1}, **asked)
    for run, initial in ((long_run, None), (first_period, 1)):
        assert_by_step(run.over_time, desk.by_step(initial))
        for measure, truth in desk.overall(initial).items():
            assert_covers(run, measure, truth)
    for measure in ("busy_fraction", "mean_waiting", "loss_rate") if classes else ():
        assert_covers(long_run, f"a.{measure}", 0.3 * desk.overall()[measure])


@pytest.mark.parametrize("name", ["a clinic that closes, with 30 places", "12 beds with a calendar of peaks"])
def test_long_run_intervals_cover(name):
    runs = [qn.simulate(CASES[name].network, seed=seed, precision=0.03, threads=1) for seed in range(40)]
    for measure, truth in truth_of(name).items():
        assert np.mean([holds(getattr(run, measure), run.half_width[measure], truth) for run in runs]) >= TARGET


def test_a_horizons_intervals_cover():
    desk = Desk([1, 4, 0], [2, 3, 1], 12, length=2)
    runs = [qn.simulate(desk.network(), seed=seed, horizon=6, precision=0.05, threads=1) for seed in range(100)]
    for measure, truth in desk.overall(0).items():
        assert np.mean([holds(getattr(run, measure), run.half_width[measure], truth) for run in runs]) >= TARGET


def test_the_mean_of_a_pure_delay_over_time():
    """It is the rate in force some time ago, times the chance of staying so long, summed over that time."""
    rates, stay = {"starts": [0, 2, 3], "values": [10, 0, 40]}, stats.lognorm(np.log(2) ** 0.5, scale=0.5**0.5)
    network = line(service_time=[lognormal(1)], servers=inf, arrival_rate=rates)
    run = qn.simulate(network, seed=1, horizon=4, warm_up=1, step=0.5, precision=0.003)
    times = np.linspace(0, 5, 5001)
    survived = integrate.cumulative_trapezoid(stay.sf(times), times, initial=0)
    mean = sum(rise * np.interp(times - start, times, survived) for start, rise in ((0, 10), (2, -10), (3, 40)))
    assert_by_step(run.over_time, {"work_in_process": mean[1000:-1].reshape(8, -1).mean(axis=1)})
    # A stay belongs to the step in which it began, and the last ones are followed to their end.
    assert np.isnan(run.over_time.lead_time).tolist() == [False, False, True, True, *[False] * 4]
    assert not (np.abs(run.over_time.lead_time - 1) > 2 * run.over_time.half_width.lead_time).any()


@pytest.mark.parametrize("name", PLAIN)
def test_a_calendar_that_hardly_changes_gives_the_plain_result(name):
    """For a millionth of the time a station has no servers."""
    network = PLAIN[name]
    last, exact = len(network) - 1, qn.solve(network, method="exact")
    blink = {"every": 7, "starts": [0, 7 - 7e-6], "values": [network.servers[last], 0]}
    timed = network.replace(servers={last: blink}, off_duty="pause")
    for span in ({}, {"warm_up": 200, "horizon": 2000}):
        run = qn.simulate(timed, seed=1, precision=0.005, **span)
        for measure in MEASURES:
            assert_sharp(run, measure, getattr(exact, measure), 0.2)


def test_a_constant_calendar_is_none(shop):
    constant = {"every": 24, "values": [shop.arrival_rate[0]] * 3}
    timed = shop.replace(arrival_rate={0: constant}, servers={1: constant | {"values": [1, 1]}})
    for call in (qn.solve, lambda network: qn.simulate(network, seed=1)):
        assert call(timed).to_pandas().equals(call(shop).to_pandas())


@pytest.mark.parametrize("fields", [{}, {"classes": ALIKE}])
def test_repairs_pause_with_the_work(fields):
    network, _, formulas, _ = paused_machine(1 / 3, **fields)
    run = qn.simulate(network, seed=1)
    for measure, truth in formulas.items():
        assert_sharp(run, measure, truth, 0.05)


def test_shared_repairers_pause_with_the_plant():
    plant, _, formulas, _ = CASES["eight machines and one repairer"]
    run = qn.simulate(plant.replace(servers=OPEN_AND_SHUT, off_duty="pause"), seed=1, precision=0.005)
    assert_sharp(run, "throughput", formulas["throughput"] / 2, 0.01)
    assert_sharp(run, "down_fraction", formulas["down_fraction"], 0.1)
    with pytest.raises(qn.ModelError, match="all stations that fail must pause"):
        plant.replace(servers={0: OPEN_AND_SHUT}, off_duty="pause")


def test_a_machine_starts_a_horizon_in_working_order():
    """It is down with the chance 0.2 (1 - exp(-t / 4))."""
    run = qn.simulate(line([1], 1, mttf=20, mttr=5), seed=1, horizon=8, replications=20_000)
    assert_sharp(run, "down_fraction", 0.2 * (1 - (1 - np.exp(-2)) / 2), 0.05)


def test_a_reserve_follows_the_servers():
    """With one bed, and that in reserve, planned patients are all turned away."""
    classes = {"urgent": {"arrival_rate": 1e-9}, "planned": {"arrival_rate": 1, "reserve": 1}}
    ward = line([1e6], waiting_places=0, servers={"every": 4, "values": [3, 1, 3, 3]}, classes=classes)
    assert_sharp(qn.simulate(ward, seed=1), "planned.loss_fraction", 0.25, 0.05)


def test_stability_goes_by_the_period():
    desk = line([1], inf, 0.6, servers={"every": 100, "values": [1, 0]})
    for off_duty in ("finish", "pause"):
        with pytest.raises(qn.UnstableError) as raised:
            qn.solve(desk.replace(off_duty=off_duty))
        assert raised.value.sustainable_rate == pytest.approx(0.5, abs=0.03)
    assert_sharp(qn.simulate(desk.replace(arrival_rate=0.4), seed=1), "throughput", 0.4, 0.01)
    # Overtime can make up for short hours, and nothing is unstable over a horizon.
    assert_sharp(qn.simulate(desk.replace(servers={"every": 1, "values": [1, 0]}), seed=1), "throughput", 0.6, 0.01)
    assert qn.simulate(desk.replace(arrival_rate=9), seed=1, horizon=100).work_in_process > 400


def test_a_flood_is_counted_in_strides():
    run = qn.simulate(line([1], 1, {"every": 2, "values": [2e9, 1e9]}), seed=1, horizon=50)
    assert_sharp(run, "loss_rate", 1.5e9, 0.01)


def test_no_arrival_is_missed_where_a_stride_begins():
    """About 40 are lost in each service, so one too few would show as 1%."""
    run = qn.simulate(line([1], 1, {"every": 2, "values": [60, 20]}), seed=1, horizon=200, replications=2000)
    assert run.loss_rate + run.throughput == pytest.approx(40, rel=1e-3)


def test_a_horizon_in_which_nothing_can_happen_ends_soon():
    closed = line(service_time=[1], waiting_places=2, arrival_rate={"every": 24, "values": [0, 5]})
    with pytest.warns(RuntimeWarning, match="nothing got through"):
        run = qn.simulate(closed, seed=1, horizon=6)
    assert run.throughput == 0 and run.iterations < 100_000


def test_replications_count_whole_units():
    """Of 480 parts, each is good with the chance 0.9."""
    machine = line(service_time=[0.1], capacity=1, service_scv=0, scrap=0.1)
    made = qn.simulate(machine, seed=1, horizon=48, replications=4000).replications.throughput * 48
    assert (made.astype(int) == made.round()).all()
    assert (made >= 435).mean() == pytest.approx(stats.binom.sf(434, 480, 0.9), abs=0.025)


def test_threads_do_not_change_the_bits():
    asked = {"seed": 3, "horizon": 30, "step": 5, "precision": 0.003, "distributions": True}
    one, two = (qn.simulate(random_desk(1).network(), threads=threads, **asked) for threads in (1, 2))
    assert one.over_time.to_pandas().equals(two.over_time.to_pandas())
    assert one.replications.to_pandas().equals(two.replications.to_pandas())
    assert one.waiting_distribution(0).ppf(0.9) == two.waiting_distribution(0).ppf(0.9)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"horizon": 10, "step": 1e-5}, "1,000,000 steps"),
        ({"horizon": 10, "replications": 10**7}, "at most 500,000"),
        ({"horizon": 1e12}, "shorten it"),
        ({"horizon": 0}, "horizon"),
        ({"step": 1}, "needs a calendar or a horizon"),
        ({"warm_up": 5}, "needs a horizon"),
        ({"horizon": 1, "initial": {0: 4}}, "room for 3"),
    ],
)
def test_quick_refusals(asked, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.simulate(line([1], 3, 0.5), **asked)


@pytest.mark.parametrize(
    ("variant", "off_duty"), [("resume", "pause"), ("resume_ten_shifts", "pause"), ("finish",) * 2]
)
def test_manpys_machine_on_shifts(variant, off_duty):
    case = published("one machine on shifts")
    given, departures = case["parameters"]["manpy"], case["reproduced"]["manpy"][variant]["departures"]
    machine = line(
        [1 / 3], inf, 2, service_scv=0, arrival_scv=0, servers=calendar_of(given["servers"]), off_duty=off_duty
    )
    run = qn.simulate(machine, seed=1, horizon=given["horizon"][variant], initial={0: 1}, step=1)
    assert run.over_time.end[run.over_time.throughput > 0].tolist() == departures
    assert run.throughput * given["horizon"][variant] == pytest.approx(case["published"]["manpy"][variant]["parts"])


@pytest.mark.filterwarnings("ignore:no unit")
def test_ciws_interrupted_service():
    desk = line([0.1], inf, 0, service_scv=0, servers={"starts": [0, 4, 8], "values": [1, 0, 1]}, off_duty="pause")
    departure = published("one machine on shifts")["published"]["ciw_interrupted_departure"]["resume"]
    run = qn.simulate(desk, horizon=39, initial={0: 1})  # the clock starts at the one arrival, at 1
    assert (run.lead_time, run.half_width.lead_time) == pytest.approx((departure - 1, 0))


@pytest.mark.filterwarnings("ignore:no unit")
@pytest.mark.parametrize("order", ["priority", "earliest_due_date"])
def test_a_job_shop_from_its_starting_state(order):
    case = published("job shop")
    ranks = case["parameters"]["priority" if order == "priority" else "due_date"]
    classes = {
        job: {
            "priority": ranks[job],
            "service_time": {machine - 1: time for machine, time in route},
            "routing": {(one[0] - 1, other[0] - 1): 1 for one, other in zip(route, route[1:])},
        }
        for job, route in case["parameters"]["route_as_machine_and_fixed_time"].items()
    }
    shop = qn.Network(0, [1, 1, 1], inf, {}, service_scv=0, classes=classes)
    run = qn.simulate(shop, horizon=30, initial={(job, 0): 1 for job in classes})
    assert {job: part.lead_time for job, part in run.by_class.items()} == pytest.approx(
        case["published"]["departure"][order]
    )


def assert_reproduced(found, widths, entries):
    truth, doubt = (np.array([entry[key] for entry in entries]) for key in ("mean", "half_width"))
    assert (np.abs(found - truth) <= 2 * np.hypot(widths, doubt)).all()


def test_the_urology_clinics():
    run, truth = qn.simulate(urology(), seed=1, warm_up=336, horizon=168), published("urology")["reproduced"]
    assert_reproduced(run.mean_waiting, run.half_width.mean_waiting, truth["queue"].values())
    occupied, widths = run.mean_number - run.mean_waiting, 0.02 * (run.mean_number - run.mean_waiting)
    assert_reproduced(occupied, widths / 2, truth["occupied"].values())


@pytest.mark.parametrize("beds", [23, 28])
def test_the_critical_care_unit(beds):
    case = published("critical care")
    classes = {
        name: {"interarrival_time": time_of(own["interarrival"]), "service_time": time_of(own["stay"])}
        | ({"reserve": 0} if own["when_full"] == "lost" else {})
        for name, own in case["parameters"]["classes"].items()
    }
    unit = line(capacity=[inf], servers=beds, hold_time=5, classes=classes)
    run, truth = (
        qn.simulate(unit, seed=1, warm_up=720, horizon=8640, replications=1500),
        case["reproduced"]["by_beds"][str(beds)],
    )
    for measure, scale, key in (
        ("elective.loss_rate", 8640, "electives_cancelled"),
        ("busy_fraction", beds, "beds_occupied_time_average"),
        ("occupied_fraction", beds, "beds_occupied_or_cleaning_time_average"),
    ):
        assert_reproduced(scale * getattr(run, measure), scale * run.half_width[measure], [truth[key]])
    cancelled = 8640 * run.replications.by_class["elective"].loss_rate
    assert cancelled.std() == pytest.approx(truth["electives_cancelled"]["run_sd"], rel=0.08)
