"""Searches against closed forms."""

import math

import numpy as np
import pytest

import qnfast as qn
from benches.decisions import erlang_loss
from benches.networks import BUFFER_PROBLEMS, literature_line
from qnfast.design import evaluation
from qnfast.solving import running

LINE = qn.Network.line
BREAKING = LINE([1, 1.1, 0.95, 1.05, 1], 1, service_scv=0.3, mttf=80, mttr=8)


def ward(load, **fields):
    return qn.Network([load], [1], routing={}, waiting_places=0, **fields)


@pytest.mark.parametrize("places", [1, 10, 97, 500, 2000])
def test_two_equal_machines(places):
    found = qn.minimize_buffers(LINE([1, 1], 2), (places + 2) / (places + 3), refine="auto")
    assert (found.cost, found.solution.method, found.meets_limits) == (places, "exact", True)


def test_two_machines_that_break_down_on_every_seed():
    line = LINE([1, 1], 2, mttf=95, mttr=5)
    less, enough = (qn.solve(line.replace(waiting_places={1: each}), method="exact").throughput for each in (134, 135))
    assert less < 0.94 <= enough
    assert {qn.minimize_buffers(line, 0.94, refine="auto", seed=seed).cost for seed in range(3)} == {135}


@pytest.mark.parametrize("load", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("loss", [1e-1, 1e-4, 1e-5])
def test_the_room_of_one_server(load, loss):
    best = qn.optimize(LINE([1], 5, load), capacity={0: range(1, 2001)}, at_most={"loss_fraction": loss})
    assert best.cost == next(
        room for room in range(1, 2001) if (1 - load) * load**room <= loss * (1 - load ** (room + 1))
    )


@pytest.mark.parametrize("load", [0.05, 20, 400])
@pytest.mark.parametrize("loss", [1e-1, 1e-3, 1e-5])
def test_the_servers_of_erlangs_loss_station(load, loss):
    best = qn.optimize(ward(load), servers={0: range(1, 501)}, at_most={"loss_fraction": loss})
    assert best.cost == next(servers for servers in range(1, 501) if erlang_loss(load, servers) <= loss)


def test_a_small_loss_by_simulation():
    best = qn.optimize(ward(5, service_scv=2), servers={0: range(1, 40)}, at_most={"loss_fraction": 1e-4})
    assert erlang_loss(5, int(best.cost)) <= 1e-4 < erlang_loss(5, int(best.cost) - 1)
    assert best.solution.method == "simulation" and best.doubt == 0


@pytest.mark.parametrize("measure", ["waiting_time", "admission_wait"])
def test_a_quantile_of_waiting_follows_erlangs_delay_formula(measure):
    def late(servers):
        loss = erlang_loss(8, servers)
        return loss / (1 - 8 / servers * (1 - loss)) * math.exp(-(servers - 8) * 0.5)

    queue = qn.Network([8], [1], routing={}, waiting_places=math.inf, servers=20)
    best = qn.optimize(queue, servers={0: range(1, 30)}, at_most={(measure, 0, 0.95): 0.5})
    assert best.cost == next(servers for servers in range(9, 30) if late(servers) <= 0.05)
    assert "@95%" in repr(best)


@pytest.mark.parametrize("way", ["total", "where"])
def test_a_million_ways_to_share_rates_and_room(way):
    ways = {
        "total": {"service_rate": 128, "capacity": 128},
        "where": lambda each: (each.service_rate.sum(axis=1) == 128) & (each.capacity[:, 1:].sum(axis=1) == 128),
    }
    choices = {"service_rate": dict.fromkeys(range(3), range(1, 127)), "capacity": dict.fromkeys((1, 2), range(1, 128))}
    best = qn.optimize(LINE([1, 1, 1], 1), **choices, maximize="throughput", **{way: ways[way]})
    assert best.solution.throughput == pytest.approx(41.6582, abs=5e-5)
    assert list(best.chosen.values()) in ([43, 43, 42, 54, 74], [42, 43, 43, 74, 54])


@pytest.mark.parametrize("name", ["Zhou 9", "Stolletz 24, short stops"])
def test_a_line_of_the_literature(name):
    case = BUFFER_PROBLEMS[name]
    found = qn.minimize_buffers(literature_line(name), case["target"], max_places=case["max_places"], refine="auto")
    truth = qn.solve_many(found.network, method="simulation", measures="throughput", precision=5e-4, seed=99)
    assert found.cost <= case["best_known"] + 1 and truth.throughput + truth.half_width.throughput >= case["target"]


def test_a_refusal_by_the_decomposition_says_that_it_is_an_estimate():
    line = qn.Network.line([1] * 6, 2)
    with pytest.raises(qn.ModelError, match="no design was found.*only an estimate"):
        qn.minimize_buffers(line, 0.99 * qn.solve(line, method="exact").throughput, max_places=1)


def test_the_decomposition_alone_comes_near_the_best_known_buffers_for_long_tails():
    found = qn.minimize_buffers(literature_line("Lognormal 10"), 0.02297, min_places=1, max_places=20)
    assert abs(found.cost - 27) <= 2


def test_dynamic_programming_matches_enumeration_and_its_dual():
    for arrival_rate in (math.inf, 0.9):
        line = LINE(np.random.default_rng(0).uniform(0.7, 1.3, 42), 2, arrival_rate)
        call = {"network": line, "stations": [int(arrival_rate == math.inf), 9, 20, 21, 33]}
        best, found = (qn.allocate_buffers(**call, budget=10, exhaustive=each) for each in (True, False))
        assert found.throughput == pytest.approx(best.throughput, rel=1e-8)
        spread = qn.allocate_buffers(line, 120)
        assert qn.minimize_buffers(line, spread.throughput * (1 - 1e-7)).cost == 120


def test_prices_by_value():
    line, repairs = LINE([1, 1], 3, mttf=20, mttr=4), {0: [4, 2, 1]}
    target = qn.solve(line.replace(mttr={0: 3}), method="exact").throughput
    for prices in ([0, 50, 200], {1: 200, 2: 50, 4: 0}):
        best = qn.optimize(line, mttr=repairs, cost={"mttr": {0: prices}}, at_least={"throughput": target})
        assert (best.chosen, best.cost) == ({"mttr[0]": 2}, 50)
    with pytest.warns(UserWarning, match="mttr needs a price"):
        qn.optimize(line, mttr=repairs, at_least={"throughput": target})


def test_a_limit_that_always_holds_is_named():
    with pytest.warns(match="turning away"), pytest.warns(match="always holds; limit the loss_fraction"):
        qn.optimize(ward(5), servers={0: range(1, 15)}, at_most={("waiting_time", 0): 0.1})


@pytest.mark.parametrize("stop", [KeyboardInterrupt, running.TimeIsUp])
def test_a_stopped_search_keeps_a_design_that_meets_the_limits(stop, monkeypatch):
    simulate = evaluation.Evaluator.simulate

    def stopping(self, *arguments):
        if self.runner.remark:
            raise stop
        return simulate(self, *arguments)

    monkeypatch.setattr(evaluation.Evaluator, "simulate", stopping)
    with pytest.warns(RuntimeWarning, match="stopped by .*a better design may exist"):
        found = qn.minimize_buffers(BREAKING, 0.75, refine="auto")
    assert found.meets_limits and qn.simulate(found.network, seed=1, precision=0.002).throughput > 0.749


def test_a_stopped_frontier_keeps_the_budgets_that_it_had(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(running, "time", type("Clock", (), {"monotonic": staticmethod(lambda: next(ticks))}))
    with pytest.warns(RuntimeWarning, match="frontier ends at a budget of"):
        part = qn.buffer_frontier(BREAKING, 200, time_limit=20)
    assert 1 < len(part.budget) < 200
    assert part.throughput == pytest.approx(qn.buffer_frontier(BREAKING, part.budget[-1]).throughput)


def test_threads_change_nothing_and_progress_shows_the_incumbent(capsys):
    one, two = (qn.minimize_buffers(BREAKING, 0.65, refine="auto", threads=each, progress=True) for each in (1, 2))
    assert (one.network, one.throughput) == (two.network, two.throughput)
    assert "best so far: cost" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at_most": {("mean_number", 0, 0.9): 1}}, "has no quantiles"),
        ({"at_most": {("waiting_time", 0, 95): 1}}, "a quantile"),
        ({"at_most": {("waiting_time", 0, 0.9): 1}, "refine": "exact"}, "only a simulation"),
        ({"minimize": ("waiting_time", 0, 0.9)}, "can be limited"),
        ({"total": {"capacity": 3}}, "a sum for 'capacity'"),
        ({"total": {"servers": 9}}, "`total`"),
        ({"cost": {"servers": {0: [1, 2, 3]}}}, "one for each value"),
        ({"cost": {"servers": {0: {1: 5}}}}, "no price for the value 2"),
    ],
)
def test_a_bad_question_is_named(keywords, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.optimize(LINE([1], 5, 0.9), servers={0: [1, 2]}, **keywords)
