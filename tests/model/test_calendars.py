"""Calendars as they are given, changed, saved and refused."""

import pickle
import re
from math import inf

import pytest

import qnfast as qn

DAY = {"every": "24 h", "values": ["2/h", "3/h", "9/h", "5/h"]}
SHIFTS = {"every": "1 d", "starts": ["06:00", "14:00", "22:00"], "values": [4, 3, 0]}
ED = qn.Network.line(
    names=["ed", "obs"],
    arrival_rate=DAY,
    service_time=["0.3 h", "1 h"],
    servers={"ed": SHIFTS, "obs": 6},
    waiting_places=[inf, 2],
)
WEEK = {"every": "7 d", "starts": ["Mon 00:00", "Sat"], "values": [1, 2]}
CHANGES = [
    {},
    {"arrival_rate": {"ed": 14}, "servers": {("ed", 2): 1}},
    {"time_unit": "min"},
    {"servers": {"obs": {"every": 24, "values": [0, 9]}}, "waiting_places": {"obs": 1}, "off_duty": "pause"},
    {"classes": {"a": {"arrival_rate": {"obs": WEEK}}, "b": {"share": 1}}},
    {"arrival_rate": {"obs": {"starts": [0, "30 d"], "values": ["12/d", "18/d"]}}},
]


@pytest.mark.parametrize("fields", CHANGES)
def test_every_form_gives_the_network_back(fields, tmp_path):
    network = ED.replace(**fields)
    for ending in ("toml", "json"):
        qn.save(network, tmp_path / f"model.{ending}")
        assert qn.load(tmp_path / f"model.{ending}") == network
    assert pickle.loads(pickle.dumps(network)) == network == qn.Network.from_stations(network.to_pandas())
    assert (network == ED) == (not fields)


def test_a_station_has_the_mean_arrivals_and_the_most_servers():
    assert (ED.arrival_rate[0], ED.servers[0]) == (4.75, 4)
    assert ED.calendars["servers"] == {"ed": {"every": 24, "starts": [6, 14, 22], "values": [4, 3, 0]}}
    assert ED.replace(arrival_rate={"obs": WEEK}).arrival_rate[1] == pytest.approx(9 / 7)
    assert "servers" not in ED.replace(servers={"ed": 3}).calendars


def test_a_station_keeps_its_waiting_places():
    with pytest.warns(UserWarning, match="keeps 3 waiting places"):
        desk = qn.Network.line([1], 5, 1, servers={"every": 2, "values": [2, 1]})
    assert desk.replace(servers={(0, 1): 4}).capacity == [7]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"servers": {"ed": SHIFTS | {"values": [0, 0, 0]}}}, "needs a server at some time"),
        ({"servers": {"ed": SHIFTS | {"values": [1, 2]}}}, "2 values, and 3 starts"),
        ({"servers": {"ed": SHIFTS | {"values": [1, 2.5, 1]}}}, "the value 2.5"),
        ({"servers": {"ed": SHIFTS | {"starts": ["14:00", "06:00", "22:00"]}}}, "must rise"),
        ({"servers": {"ed": SHIFTS | {"starts": ["Xyz 06:00", 7, 8]}}}, "no day of the week"),
        ({"servers": {("ed", 3): 1}}, "steps 0 to 2"),
        ({"servers": {("obs", 0): 1}}, "no calendar of servers"),
        ({"arrival_rate": {"ed": {"starts": [1, 2], "values": [1, 2]}}}, "must start at 0"),
        ({"arrival_rate": {"ed": {"every": 1, "values": [1] * 10_001}}}, "1 to 10,000"),
        ({"arrival_scv": 0.5}, "Poisson"),
        ({"mttr": {"ed": {"every": 1, "values": [1, 2]}}}, "only arrival_rate and servers"),
    ],
)
def test_what_has_no_meaning_is_refused(fields, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        ED.replace(**fields)


def test_a_long_run_needs_a_period():
    with pytest.raises(qn.ModelError, match="no long run; give a horizon"):
        qn.solve(ED.replace(**CHANGES[-1]))
    with pytest.raises(qn.ModelError, match="do not repeat together"):
        qn.solve(ED.replace(arrival_rate={"obs": {"every": 24 * 2**0.5, "values": [1, 2]}}))
