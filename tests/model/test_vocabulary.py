import pickle
import re
from math import inf

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qnfast as qn

NAMES = ["cut", "turn", "mill"]
LINE = qn.Network.line([2, 1, 4], [1, 3, 4], names=NAMES, servers=[1, 1, 2])
ROWS = [
    {"name": "cut", "interarrival_time": 0, "service_time": 0.5, "waiting_places": 0, "to": "turn"},
    {"name": "turn", "service_rate": 1, "capacity": 3, "to": {"mill": 1}},
    {"name": "mill", "service_time": 0.25, "servers": 2, "waiting_places": 2},
]
MIXED = qn.Network.from_stations(ROWS)


def test_every_way_to_say_it_gives_an_equal_network():
    frame = pd.DataFrame(ROWS).assign(to=["turn", "mill: 100%", None])
    for network in (
        MIXED,
        qn.Network.from_stations(frame),
        qn.Network.from_stations(frame.drop(columns="to").set_index("name")),
        qn.Network.from_stations(LINE.to_pandas()),
        qn.Network.line(service_time=[0.5, 1, 0.25], waiting_places=[0, 2, 2], names=NAMES, servers={"mill": 2}),
        LINE.replace(service_rate=9, capacity=9).replace(service_time=[0.5, 1, 0.25], waiting_places=[0, 2, 2]),
    ):
        assert (network, hash(network)) == (LINE, hash(LINE))
    assert (list(LINE.service_time), list(LINE.waiting_places)) == ([0.5, 1, 0.25], [0, 2, 2])


def saved_and_loaded(network, tmp_path):
    qn.save(network, tmp_path / "model.toml")
    return qn.load(tmp_path / "model.toml")


def test_a_station_keeps_what_it_was_given(tmp_path):
    for network in (
        MIXED,
        saved_and_loaded(MIXED, tmp_path),
        pickle.loads(pickle.dumps(MIXED)),
        MIXED.replace(names=list("abc"), arcs={(0, 1): 1}),
        qn.solve_many(MIXED, service_rate=[2, 1, 4]).design(0),
        qn.allocate_buffers(MIXED, 4, min_places=2).network,
    ):
        assert list(network.replace(servers=3).capacity) == [3, 3, 5]
        assert qn.solve_many(network, servers=3).capacity.tolist() == [[3, 3, 5]]
        assert list(qn.grid(network, servers=dict.fromkeys(range(3), [3]))[0].capacity) == [3, 3, 5]
    assert "service_time = 0.25\nservers = 2\nwaiting_places = 2" in (tmp_path / "model.toml").read_text()
    swapped = MIXED.replace(capacity={"mill": 4}, waiting_places={"turn": 2})
    assert list(swapped.replace(servers=3).capacity) == [3, 5, 4]


def test_places_and_servers_sweep_together():
    results = qn.solve_many(LINE, qn.grid(LINE, waiting_places={"turn": [0, inf]}, servers={"turn": [2, 200]}))
    assert list(results.capacity[:, 1]) == [2, 200, inf, inf]
    small = qn.solve_many(LINE, waiting_places=np.full((1, 3), 200, np.uint8), servers=np.full(3, 100, np.uint8))
    assert small.capacity.tolist() == [[300] * 3]


def test_arcs_changes_only_those_given():
    assert LINE.replace(arcs={("cut", "turn"): 0.6, ("cut", "mill"): 0.4}).routing == {
        ("cut", "turn"): 0.6,
        ("cut", "mill"): 0.4,
        ("turn", "mill"): 1,
    }


def test_labelled_objects_are_aligned_by_name():
    rates = pd.Series({"mill": 4, "cut": 2, "turn": 1})
    matrix = pd.DataFrame([[0, 0, 1], [1, 0, 0]], index=["cut", "turn"], columns=["mill", "cut", "turn"])
    blank = LINE.replace(service_rate=9)
    assert blank.replace(service_rate=rates) == LINE == LINE.replace(service_rate=rates[:1])
    assert LINE.replace(routing=matrix) == LINE == LINE.replace(routing=pd.Series(LINE.routing))
    assert qn.Network({"cut": inf}, rates, [1, 3, 4], matrix, names=NAMES, servers=pd.Series({"mill": 2})) == LINE
    frame = pd.DataFrame({"mill": [5, 6], "turn": [7, 8], "cut": [1, 2]})
    for designs in (frame, frame.T, frame.to_dict("list")):
        assert qn.solve_many(LINE, capacity=designs).capacity.tolist() == [[1, 7, 5], [2, 8, 6]]
    assert qn.solve_many(LINE, capacity=frame[["mill"]]).capacity.tolist() == [[1, 3, 5], [1, 3, 6]]
    shares = pd.DataFrame({("turn", "mill"): [0.5], ("cut", "turn"): [0.9]})
    assert qn.solve_many(LINE, routing=shares).routing.tolist() == [[0.9, 0.5]]
    assert list(qn.grid(LINE, capacity=pd.Series({"mill": [7], "turn": [8]}))[0].capacity) == [1, 8, 7]
    most = pd.Series({"mill": 0, "cut": 0, "turn": 5})
    assert list(qn.allocate_buffers(LINE, 5, max_places=most).capacity) == [1, 6, 2]


@pytest.mark.parametrize("labels", [["x", "y", "z"], [2, 0, 1]])
def test_other_labels_go_by_position_with_a_warning(labels):
    with pytest.warns(UserWarning, match="read by position"):
        assert_array_equal(LINE.replace(service_rate=pd.Series([7, 8, 9], labels)).service_rate, [7, 8, 9])


@pytest.mark.parametrize("call", [qn.Network.replace, qn.solve_many])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_rate": pd.Series({"mill": 1, "cut": 2, "tunr": 3})}, "also with 'tunr'; did you mean 'turn'"),
        ({"service_rate": pd.Series([1, 2, 3], ["mill", "cut", "mill"])}, "station 'mill' twice"),
        ({"service_rate": {"cut": 1, 0: 2}}, "twice"),
        ({"service_rate": 1, "service_time": {"mill": 1}}, "station 'mill': give 'service_rate' or 'service_time'"),
        ({"service_time": {"mill": -1}}, "service_time of station 'mill' is -1"),
        ({"waiting_places": {"mill": 1.5}}, "waiting_places of station 'mill' is 1.5"),
        ({"arrival_time": 1}, "did you mean 'interarrival_time'"),
        ({"service_sd": 1}, "choose from"),
        ({"service_cv": 1}, "choose from"),
    ],
)
def test_bad_values(call, fields, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        call(LINE, **fields)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LINE.replace(routing={("cut", "turn"): 1}), "station 'mill'.*arcs="),
        (lambda: LINE.replace(arcs={("cut", "turn"): 0}), "stations 'turn', 'mill'"),
        (lambda: LINE.replace(arrival_rate=0), "no station has arrivals"),
        (lambda: qn.Network.from_stations([ROWS[0] | {"to": None}, *ROWS[1:]]), "stations 'turn', 'mill'"),
    ],
)
def test_stations_without_flow_are_named(make, message):
    with pytest.warns(UserWarning, match=message) as caught:
        assert qn.solve(make()).station_throughput[2] == 0
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("name", ["tol", "threads", "max_iter", "precision"])
def test_a_huge_setting_is_an_error(name):
    with pytest.raises(qn.ModelError, match=f"{name} must be"):
        (qn.simulate if name == "precision" else qn.solve_many)(LINE, **{name: 10**400})


@pytest.mark.parametrize(
    ("given", "mean", "sd"),
    [({"median": 3, "mean": 4}, 4, 4 * 7**0.5 / 3), ({"meanlog": 1, "sdlog": 0.5}, 3.080217, 1.641572)],
)
def test_a_lognormal_as_statisticians_give_it(given, mean, sd):
    network = qn.Network.line(service_time=[{"distribution": "lognormal", **given}], capacity=1)
    assert [network.service_time[0], network.service_scv[0] ** 0.5] == pytest.approx([mean, sd / mean])


def test_no_time_between_failures_and_none_to_repair_is_no_failure():
    assert qn.solve(qn.Network.line([1], 1, mttf=0, mttr=0)).throughput == pytest.approx(1)


def test_a_supply_that_is_counted_as_work_in_process_is_named():
    with pytest.warns(UserWarning, match="20 waiting places are always full"):
        found = qn.solve(qn.Network.line([1, 1], [21, 2]))
    assert "count the 20 waiting at a saturated station" in " ".join(str(found).split())
