from math import factorial, inf

import numpy as np
import pytest

import qnfast as qn
from qnfast.methods.decomposition.fixed_point.shooting import line_throughputs

from ..conftest import ROOT

BEDS = {
    "emergency": range(3, 13),
    "intensive care": range(2, 10),
    "ward": range(12, 29),
    "rehabilitation": range(4, 14),
}
REWORK = qn.Network([0.7, 0, 0], [1.2, 1.1, 1.3], 2, {(0, 1): 1, (1, 2): 1, (2, 1): 0.15}, mttf={1: 30}, mttr={1: 2})
PLACES = dict.fromkeys(range(3), range(5))


@pytest.fixture(scope="module")
def hospital():
    return qn.load(ROOT / "examples" / "hospital.toml")


@pytest.fixture(scope="module")
def truth():
    return qn.solve_many(REWORK, qn.grid(REWORK, waiting_places=PLACES), method="exact")


def test_the_fewest_beds_that_lose_under_five_percent(hospital):
    best = qn.optimize(hospital, servers=BEDS, at_most={"loss_fraction": 0.05})
    assert best.cost == 41 and list(best.network.waiting_places) == [4, 0, 0, 0]
    assert best.solution.loss_fraction + best.solution.half_width.loss_fraction < 0.05
    assert "fresh simulation" in " ".join(best.notes)
    assert qn.optimize(hospital, servers=BEDS, at_most={"loss_fraction": 0.05}, refine=None).cost == 41


def test_servers_meet_erlangs_loss_formula():
    def loss(servers):
        return 8**servers / factorial(servers) / sum(8**count / factorial(count) for count in range(servers + 1))

    ward = qn.Network([8], [1], routing={}, waiting_places=0)
    best = qn.optimize(ward, servers={0: range(1, 40)}, at_most={"loss_fraction": 0.01})
    assert best.cost == next(servers for servers in range(1, 40) if loss(servers) <= 0.01)


def test_the_rates_and_buffers_of_pichitlamken_nelson_and_hong():
    best = qn.optimize(
        qn.Network.line([1, 1, 1], 1),
        service_rate=dict.fromkeys(range(3), range(1, 19)),
        capacity=dict.fromkeys((1, 2), range(1, 20)),
        maximize="throughput",
        where=lambda each: (each.service_rate.sum(axis=1) <= 20) & (each.capacity[:, 1:].sum(axis=1) <= 20),
    )
    assert qn.solve(best.network, method="exact").throughput == pytest.approx(5.776, abs=5e-4)
    assert [*best.network.service_rate, *best.network.capacity[1:]] in ([6, 7, 7, 12, 8], [7, 7, 6, 8, 12])


@pytest.mark.parametrize("holding_cost", [0.02, 0.05, 0.1])
def test_profit_matches_enumeration(truth, holding_cost):
    def profit(each):
        return each.throughput - holding_cost * each.work_in_process

    best = qn.optimize(REWORK, waiting_places=PLACES, maximize=profit)
    assert profit(qn.solve(best.network, method="exact")) == pytest.approx(profit(truth).max(), rel=1e-6)
    assert profit(truth.best(profit))[0] == profit(truth).max()


def test_prices_by_station_and_a_limit_on_one(truth):
    prices, limit = np.array([3, 1, 2]), np.median(truth.mean_number[:, 1])
    allowed = (truth.throughput >= 0.58) & (truth.mean_number[:, 1] <= limit)
    best = qn.optimize(
        REWORK,
        waiting_places=PLACES,
        cost={"waiting_places": dict(enumerate(prices))},
        at_least={"throughput": 0.58},
        at_most={("mean_number", 1): limit * (1 + 1e-9)},
    )
    assert best.cost == (truth.waiting_places @ prices)[allowed].min()


def test_a_target_out_of_reach_gives_the_best_to_be_had(truth):
    with pytest.raises(qn.ModelError, match=f"the closest gives throughput {str(truth.throughput.max())[:4]}"):
        qn.optimize(REWORK, waiting_places=PLACES, at_least={"throughput": 0.69})


def test_the_time_limit_leaves_the_best_so_far(hospital):
    with pytest.warns(RuntimeWarning, match="stopped by the time limit"):
        best = qn.optimize(hospital, servers=BEDS, at_most={"loss_fraction": 0.05}, time_limit=1e-9)
    assert not best.meets_limits or best.solution.loss_fraction + best.solution.half_width.loss_fraction <= 0.05
    assert best.evaluations < 100 and "scored every" not in " ".join(best.notes)


def test_ctrl_c_leaves_the_best_so_far():
    def profit(each):
        if each.method != "decomposition":
            raise KeyboardInterrupt
        return each.throughput

    with pytest.warns(RuntimeWarning, match="stopped by Ctrl-C"):
        best = qn.optimize(REWORK, waiting_places=PLACES, maximize=profit)
    assert list(best.network.waiting_places) == [4, 4, 4]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "give something to choose"),
        ({"servers": {0: [1, 2]}, "minimize": "cost", "maximize": "throughput"}, "not both"),
        ({"servers": {0: [1, 2]}, "at_most": {"mean_number": 1}}, "needs a station"),
        ({"servers": {0: [1, 2]}, "cost": {"capacity": 1}}, "a price for 'capacity'"),
        ({"servers": {0: [1, 2]}, "where": lambda each: each.servers[:, 0] > 5}, "`where`"),
        ({"servers": {0: [1, 2]}, "refine": "exakt"}, "did you mean 'exact'"),
    ],
)
def test_a_bad_question_is_named(keywords, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.optimize(REWORK, **keywords)


def test_the_pareto_set_is_what_no_design_beats(truth):
    gain, time = truth.throughput, truth.lead_time
    beaten = ((gain[:, None] < gain) & (time[:, None] >= time) | (gain[:, None] <= gain) & (time[:, None] > time)).any(
        1
    )
    front = truth.pareto("throughput", "lead_time")
    assert set(front.index) == set(np.flatnonzero(~beaten)) and (np.diff(front.throughput) <= 0).all()
    assert set(truth.pareto(minimize="lead_time", maximize=gain).index) == set(front.index)
    drawn = qn.plots.pareto(truth, "throughput", "lead_time").lines[1]
    assert list(drawn.get_xdata()) == list(front.throughput)


def test_the_buffer_functions_decide_by_the_truth(truth):
    places = truth.waiting_places.sum(axis=1)
    best = [truth.throughput[places <= budget].max() for budget in range(5)]
    frontier = qn.buffer_frontier(REWORK, 4, refine="auto")
    assert frontier.throughput == pytest.approx(best, rel=1e-6)
    assert frontier.lead_time == pytest.approx(frontier.work_in_process / frontier.throughput)
    assert qn.allocate_buffers(REWORK, 4, refine="auto").throughput == pytest.approx(best[4], rel=1e-6)
    assert qn.minimize_buffers(REWORK, (best[3] + best[4]) / 2, refine="auto").cost == 4


def test_the_frontier_with_uneven_costs_matches_enumeration():
    routing = {(0, 1): 0.7, (0, 3): 0.2, (1, 2): 0.7, (2, 3): 0.7}
    network = qn.Network([inf, 0, 0, 0], [0.818, 1.27, 0.68, 0.718], [2, 2, 3, 3], routing, servers=[1, 1, 2, 2])
    searched, enumerated = (
        qn.buffer_frontier(network, 20, cost=[3, 1, 1], min_places=1, max_places=[5, 8, 7], exhaustive=exhaustive)
        for exhaustive in (False, True)
    )
    assert searched.throughput == pytest.approx(enumerated.throughput)
    assert searched.throughput[searched.budget == 8] == pytest.approx(0.794, abs=5e-4)


def test_an_unstable_budget_says_that_less_is_stable():
    with pytest.raises(qn.UnstableError, match="spending less, such as [01], is stable"):
        qn.allocate_buffers(qn.Network.line([1, 0.7], [1, inf], 1.0), 5)


@pytest.mark.parametrize("arrival_rate", [0.01, 0.8, 3, inf])
def test_bisection_on_a_line_agrees_with_the_iteration(arrival_rate):
    random = np.random.default_rng(0)
    line = qn.Network.line(10 ** random.uniform(-0.3, 0.3, 25), 1, arrival_rate)
    capacity = random.integers(1, [[3], [9], [100]] * 7, (21, 25))
    iterated = qn.solve_many(line, capacity=capacity, measures="throughput", tol=1e-12).throughput
    assert line_throughputs(line, capacity) == pytest.approx(iterated, rel=1e-10)
    for other in ({"servers": {3: 2}, "capacity": 2}, {"service_scv": 0.5}, {"arcs": {(0, 1): 0.9}}):
        assert line_throughputs(line.replace(**other), capacity + 1) is None


def test_no_move_improves_the_allocation_on_a_long_line():
    line = qn.Network.line(np.random.default_rng(0).uniform(0.9, 1.1, 45), 2, servers=[2] + [1] * 44)
    found = qn.allocate_buffers(line, 130)
    moves = np.eye(45)[1:, None] - np.eye(45)[1:]
    neighbours = np.maximum(found.capacity + moves.reshape(-1, 45), 1)
    neighbours = neighbours[neighbours.sum(axis=1) == found.capacity.sum()]
    assert qn.solve_many(line, capacity=neighbours, measures="throughput").throughput.max() < found.throughput + 1e-7
