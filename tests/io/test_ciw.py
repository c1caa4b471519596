import sys
from math import inf

import ciw
import numpy as np
import pytest

import qnfast as qn

EXPONENTIAL = ciw.dists.Exponential(2.0)
PAIR = {
    "arrival_distributions": [ciw.dists.Exponential(1.0), None],
    "service_distributions": [EXPONENTIAL, ciw.dists.Erlang(8.0, 4)],
    "number_of_servers": [2, 1],
    "queue_capacities": [inf, 3],
    "routing": [[0.0, 0.5], [0.0, 0.0]],
}
MEANT = qn.Network([1, 0], 2, [inf, 4], {(0, 1): 0.5}, servers=[2, 1], service_scv=[1, 0.25])
CYCLE = ciw.routing.NetworkRouting([ciw.routing.Cycle([2, -1]), ciw.routing.Leave()])


def test_from_ciw():
    assert qn.from_ciw(ciw.create_network(**PAIR)) == MEANT
    assert qn.from_ciw(ciw.create_network(**PAIR | {"routing": CYCLE}), round_robin_as_random=True) == MEANT


@pytest.mark.parametrize("order", [ciw.disciplines.LIFO, ciw.disciplines.SIRO])
def test_the_order_of_service_changes_no_mean(order):
    assert qn.from_ciw(ciw.create_network(**PAIR, service_disciplines=[order] * 2)) == MEANT


def test_round_trips(eight):
    for network in (eight, MEANT, MEANT.replace(service_scv=0)):
        assert qn.from_ciw(qn.to_ciw(network), names=network.names) == network


def test_a_row_that_rounding_takes_over_one():
    network = qn.Network([1] + [0] * 9, 1, 1, {(0, target): 1 / 9 for target in range(1, 10)})
    assert qn.from_ciw(qn.to_ciw(network)).routing == pytest.approx(network.routing)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"service_distributions": [EXPONENTIAL, ciw.dists.Sequential([1, 2])]}, "node 2: the service distribution"),
        ({"number_of_servers": [1, ciw.Schedule([1], [5.0], "restart")]}, "node 2: a schedule that restarts"),
        ({"reneging_time_distributions": [None, EXPONENTIAL]}, "node 2: reneging"),
        ({"batching_distributions": [ciw.dists.Deterministic(2)] * 2}, "node 1: arrival in batches"),
        ({"service_disciplines": [lambda units, time: units[0]] * 2}, "node 1: a discipline"),
        ({"routing": [[0.0], [0.0, 0.0]]}, "node 1: its routing has 1 probabilities for 2"),
        ({"routing": ciw.routing.NetworkRouting([ciw.routing.Direct(0), ciw.routing.Leave()])}, "routes to node 0"),
        ({"queue_capacities": ["Inf", 3]}, "node 1: its queue capacity is 'Inf'"),
        ({"number_of_servers": [1, 0]}, "'Ciw node 2'"),
    ],
)
def test_what_cannot_be_expressed_is_refused(change, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.from_ciw(ciw.create_network(**PAIR | change))


def test_saturation_is_refused():
    with pytest.raises(qn.ModelError, match="saturated"):
        qn.to_ciw(qn.Network.line([1], 1))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ciw", None)
    with pytest.raises(ImportError, match="pip install ciw"):
        qn.to_ciw(MEANT)


@pytest.mark.parametrize(
    "distribution",
    [
        ciw.dists.Uniform(1, 2),
        ciw.dists.Triangular(1, 2, 6),
        ciw.dists.Normal(1, 2),
        ciw.dists.Lognormal(0.5, 0.4),
        ciw.dists.Weibull(2, 1.5),
        ciw.dists.Empirical([1, 1, 4]),
        ciw.dists.HyperExponential([1, 4], [0.3, 0.7]),
        ciw.dists.Coxian([1, 4], [0.3, 1.0]),
    ],
    ids=lambda each: type(each).__name__,
)
def test_parameters_mean_what_ciws_sampler_takes_them_to(distribution):
    given = {"arrival_distributions": [distribution, None], "service_distributions": [EXPONENTIAL, distribution]}
    network = qn.from_ciw(ciw.create_network(**PAIR | given))
    returned = qn.from_ciw(qn.to_ciw(network))
    ciw.seed(0)
    times = np.array([distribution.sample() for _ in range(100_000)])
    for each in (network, returned):
        assert [each.arrival_rate[0], each.service_rate[1]] == pytest.approx([1 / times.mean()] * 2, rel=0.02)
        assert [each.arrival_scv[0], each.service_scv[1]] == pytest.approx([(times / times.mean()).var()] * 2, rel=0.05)


def test_delays_and_loops_go_both_ways():
    network = qn.Network([1, 0], [2, 1], [3, inf], {(0, 1): 1, (1, 0): 0.25}, servers=[1, inf])
    assert qn.from_ciw(qn.to_ciw(network)) == network


@pytest.mark.parametrize(
    ("fields", "message"), [({"mttf": 9, "mttr": 1}, "breakdowns"), ({"when_full": "drop"}, "drops")]
)
def test_what_ciw_lacks_is_refused(fields, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.to_ciw(qn.Network.line([1, 1], 2, 1, **fields))


def test_phase_types_and_zero_times_go_both_ways():
    phases = {"distribution": "hyperexponential", "probabilities": [0.9, 0.1], "means": [0.3, 7]}
    network = qn.Network.line(service_time=[phases, 0], capacity=3, arrival_rate=0.7)
    back = qn.from_ciw(qn.to_ciw(network))
    assert list(back.service_time) == pytest.approx([0.97, 0])
    assert back.service_scv[0] == pytest.approx(network.service_scv[0])
    assert back.to_pandas().service_shape.iloc[0] == "phase_type"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arcs": {(1, 0): 0.1}}, "Ciw deadlocks"),
        ({"arcs": {(1, 1): 0.1}}, "Ciw node 2 feeds itself"),
        ({"service_scv": 0}, "breaks ties at random"),
    ],
)
def test_where_ciw_behaves_otherwise_there_is_a_warning(change, message):
    with pytest.warns(UserWarning, match=message):
        theirs = qn.to_ciw(qn.Network.line([1, 1], 2, 0.5).replace(**change))
    with pytest.warns(UserWarning, match=message):
        qn.from_ciw(theirs)


def test_faults_are_named_in_ciws_terms():
    theirs = qn.to_ciw(qn.Network.line([2, 0.5], float("inf"), 1))
    with pytest.raises(qn.UnstableError, match=r"station 1 \(Ciw node 2\)"):
        qn.solve(qn.from_ciw(theirs))
    theirs.customer_classes["Customer"].service_distributions[0] = ciw.dists.Gamma(0, 1)
    with pytest.raises(qn.ModelError, match="Ciw node 1: .*Gamma needs"):
        qn.from_ciw(theirs)


@pytest.mark.parametrize("dispatch", ["random", "round_robin", "shortest_queue"])
@pytest.mark.filterwarnings("ignore:in Ciw each class")
def test_classes_go_both_ways_and_ciw_finds_the_same(dispatch):
    classes = {
        "a": {"arrival_rate": {0: 0.4}, "priority": 0, "service_time": [0.5, 1.5, 1], "becomes": {0: {"b": 0.5}}},
        "b": {"arrival_rate": {1: 0.1, 2: 0.2}, "priority": 1, "service_time": [1, 1, 2]},
    }
    if dispatch == "round_robin":  # with one class there, the two tools take the same turns
        classes["a"]["becomes"] = {0: {"b": 1}}
    network = qn.Network(0, 1, inf, {(0, 1): 0.5, (0, 2): 0.5}, classes=classes, dispatch={0: dispatch})
    run, back = (qn.simulate(each, seed=1) for each in (network, qn.from_ciw(qn.to_ciw(network))))
    assert back.by_class["b"].waiting_time == pytest.approx(run.by_class["b"].waiting_time, rel=0.05)
    ciw.seed(1)
    (theirs := ciw.Simulation(qn.to_ciw(network))).simulate_until_max_time(30_000)
    records = theirs.get_all_records()
    for name, node in (("a", 1), ("b", 2), ("b", 3)):
        waits = np.array(
            [each.waiting_time for each in records if (each.original_customer_class, each.node) == (name, node)]
        )
        means = [batch.mean() for batch in np.array_split(waits, 20)]
        assert abs(waits.mean() - run.by_class[name].waiting_time[node - 1]) < 4 * np.std(means) / 20**0.5


@pytest.mark.filterwarnings("ignore:at a change of shift")
def test_schedules_and_poisson_intervals():
    timed = {
        "arrival_distributions": [ciw.dists.PoissonIntervals([1, 3], [8, 24], 100), None],
        "number_of_servers": [ciw.Schedule([2, 0], [10, 24], "resume"), ciw.Schedule([1, 2], [12, 24])],
        "queue_capacities": [inf, inf],
    }
    network = qn.from_ciw(ciw.create_network(**PAIR | timed))
    assert network == MEANT.replace(
        arrival_rate={0: {"every": 24, "starts": [0, 8], "values": [1, 3]}},
        servers=[{"every": 24, "starts": [0, 10], "values": [2, 0]}, {"every": 24, "values": [1, 2]}],
        waiting_places=inf,
        off_duty=["pause", "finish"],
    )
    steady = MEANT.replace(servers=network.calendars["servers"], waiting_places=inf, off_duty=["pause", "finish"])
    assert qn.from_ciw(qn.to_ciw(steady)) == steady


def test_a_system_capacity_is_a_population():
    times = {"arrival_distributions": [ciw.dists.Exponential(1)], "service_distributions": [ciw.dists.Exponential(2)]}
    network = qn.from_ciw(ciw.create_network(**times, number_of_servers=[1], system_capacity=3))
    assert qn.solve(network).throughput == pytest.approx(14 / 15)  # M/M/1/3
