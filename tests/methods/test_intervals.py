"""A few rows of `python -m benches.coverage`, and the kinds of fault that a simulation's interval must not hide."""

import math
from math import inf

import numpy as np
import pytest
from scipy import stats

import qnfast as qn
from benches.coverage import TARGET, by_calls, by_engines
from benches.known_answers import CASES, erlang_b, line, truth_of
from benches.networks import literature_line

from ..conftest import ROOT
from .test_simulation import assert_covers


def swept(network, measure, **settings):
    return qn.solve_many(network, method="simulation", measures=measure, **settings)


@pytest.mark.parametrize(
    "name",
    [
        "two machines, 3,000 places",
        "M/M/1/44 at load 0.9, loss 1e-3",
        "M/M/1/88 at load 0.9, loss 1e-5",
        "M/M/1/200 at load 1",
        "42 servers with scv 2, loss 1e-5",
        "a queue with stops of 60",
    ],
)
def test_the_measure_at_risk_is_held_over_seeds(name):
    network, measure = CASES[name][:2]
    runs = [swept(network, measure, seed=seed) for seed in range(100)]
    held = [abs(getattr(run, measure) - truth_of(name)[measure]) <= run.half_width[measure] for run in runs]
    assert np.mean(held) >= TARGET
    assert all(run.precision_met for run in runs)


@pytest.mark.parametrize(
    "name", ["three machines, 100 places each", "a bottleneck that only blocking makes", "one unit in 2,000 takes 500"]
)
def test_each_engine_holds_each_measure_asked_for_alone(name):
    runs = [by_engines(name, seed) for seed in range(4)]
    for engine in ("events", "recursion", "clock"):
        assert np.mean([each.mean() for run in runs for (its, _), each in run.items() if its == engine]) >= TARGET


@pytest.mark.parametrize("name", list(CASES)[-6:-1])
def test_fixed_times(name):
    assert not [key for key, held in by_calls(name, 0).items() if not held.all()]


def test_fixed_times_that_keep_their_start_are_taken_from_empty():
    solution = qn.solve(line([1, 1, 1], [1, 100, 3], service_scv=0), method="simulation")
    assert solution.precision_met
    assert list(solution.mean_number) == pytest.approx([1, 1, 1])


def test_a_queue_that_creeps_up_is_full():
    solution = qn.solve(line([1 / 50, 1 / 60, 1 / 60.01], [1, 100, 100], service_scv=0), method="auto")
    assert solution.precision_met
    assert abs(solution.work_in_process - 201) <= solution.half_width.work_in_process


@pytest.mark.parametrize(
    "gaps", [1e-4, {"distribution": "constant", "mean": 1e-12}, {"distribution": "lognormal", "mean": 1e-3, "sd": 1e-3}]
)
def test_a_flooded_entry_is_as_good_as_saturated(gaps):
    solution = qn.solve(line([1, 1], 3, interarrival_time=gaps), method="simulation")
    assert solution.precision_met
    assert_covers(solution, "throughput", 4 / 5)


def test_lost_arrivals_are_counted_without_events():
    """A lone server turns away all that come while it works: for GI/M/1/1, the gap's transform at its rate."""
    solution = qn.simulate(line([1], 1, 200, arrival_scv=0.5), seed=1, precision=0.003)
    assert_covers(solution, "loss_rate", 200 * (1 + 0.5 / 200) ** -2)


def test_a_loss_that_was_never_seen_has_a_bound_above_it():
    solution = qn.simulate(line([1], 40, 20, servers=40).replace(servers=60, capacity=60), seed=0)
    assert solution.loss_fraction == 0
    assert erlang_b(60, 20) < solution.half_width.loss_fraction < 0.01
    assert qn.simulate(line([1], inf, 0.5), seed=0).half_width.loss_fraction == 0


@pytest.mark.parametrize("budget", [1, 10**4, 10**6])
@pytest.mark.parametrize("when_full", ["block", ["drop", "block"]], ids=["recursion", "events"])
def test_a_run_that_could_not_settle_says_so_with_a_wide_interval(budget, when_full):
    with pytest.warns(RuntimeWarning, match="budget"):
        solution = qn.simulate(line([1, 1], [1, 3001], when_full=when_full), seed=0, max_services=budget)
    assert solution.precision_met is False
    assert abs(solution.work_in_process - (1 + 3001 / 2)) <= solution.half_width.work_in_process


def test_a_stop_that_was_never_seen_widens_the_interval():
    with pytest.warns(RuntimeWarning, match="budget"):
        solution = qn.simulate(line([1], 1, mttf=1e7, mttr=1e6), seed=0, max_services=10**5)
    assert abs(solution.throughput - 1 / 1.1) <= solution.half_width.throughput


def test_a_huge_buffer_that_fills_still_gives_its_throughput():
    results = swept(line([2, 1], [1, 10**9]), "throughput")
    assert results.precision_met.all()
    assert_covers(results, "throughput", 1)


def test_a_bounded_network_always_gets_an_answer():
    beds = np.random.default_rng(0).integers([3, 2, 12, 4], [13, 10, 29, 14], (256, 4))
    results = swept(qn.load(ROOT / "examples" / "hospital.toml"), None, servers=beds, precision=0.003)
    assert results.ok.all()
    assert results.precision_met.all()


@pytest.mark.parametrize(
    "network",
    [line([1] * 5, [1] + [101] * 4, service_scv=0, mttf=570, mttr=30), literature_line("Tempelmeier A")],
)
def test_auto_answers_lines_with_long_stops(network):
    assert qn.solve(network, method="auto").precision_met


def test_control_variates_take_out_the_luck_of_the_draws():
    """One machine's throughput is all luck, and a plain count would need (2 / 0.001)² services."""
    for when_full in ("block", "drop"):
        solution = qn.simulate(line([1], 1, when_full=when_full), seed=0, precision=0.001)
        assert_covers(solution, "throughput", 1)
        assert solution.services < 1e6


def test_a_waiting_distribution_has_intervals():
    """In M/M/1 at load 0.5, the share that waits over t is exp(-t / 2) / 2."""
    times, queue = np.array([0, 1, 5, 40]), line([1], inf, 0.5)
    waits = [qn.simulate(queue, seed=seed, precision=0.05, distributions=True).times[0] for seed in range(100)]
    held = [np.abs(each.sf(times) - np.exp(-times / 2) / 2) <= each.half_width(times) for each in waits]
    assert np.mean(held, axis=0).min() >= TARGET
    assert 0 < waits[0].half_width(40) < waits[0].half_width(1) < 0.02
    assert repr(waits[0]).count("+-") == 2


@pytest.mark.parametrize(
    ("table", "frozen"),
    [
        ({"distribution": "lognormal", "mean": 1, "sd": 2}, stats.lognorm(math.sqrt(math.log(5)))),
        (stats.weibull_min(0.5), stats.weibull_min(0.5)),
        ({"observed": [1, 1, 1, 9]}, stats.bernoulli(0.25)),
    ],
)
def test_the_skewness_that_says_when_a_tail_has_been_seen(table, frozen):
    from qnfast.model.distributions import read_timing

    assert read_timing(table).shape.skewness == pytest.approx(frozen.stats("s"))


def test_a_tail_of_infinite_skewness_still_settles():
    case = CASES["three Pareto servers with scv 4"]
    solution = qn.simulate(case.network, seed=0, precision=0.02)
    assert solution.precision_met
    assert_covers(solution, "loss_fraction", case.formulas["loss_fraction"])
