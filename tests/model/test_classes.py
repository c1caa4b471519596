"""Classes as they are given, changed, saved and refused."""

import pickle
import re
from math import inf

import pytest

import qnfast as qn
from benches.class_chain import random_chain

from ..conftest import ROOT

PAIR = qn.Network.line([1, 2], 3, 0.5, names=["a", "b"], servers=2)
JOINED = qn.Network(
    {0: 0.5}, [2, 1, 1, 2], 2, {(0, 1): 1, (0, 2): 1, (1, 3): 1, (2, 3): 1}, forks={0: True}, assembles={3: True}
)


@pytest.fixture
def wards():
    return qn.load(ROOT / "examples" / "hospital_classes.toml")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(-1, 25))
def test_every_form_gives_the_network_back(seed, wards, tmp_path):
    network = wards if seed < 0 else random_chain(seed).network()
    for ending in ("toml", "json"):
        qn.save(network, tmp_path / f"model.{ending}")
        assert qn.load(tmp_path / f"model.{ending}") == network
    assert hash(pickle.loads(pickle.dumps(network))) == hash(network)
    assert network.replace(classes=network.classes) == network
    if network.names:
        assert qn.Network.from_stations(network.to_pandas()) == network


def test_only_a_model_that_needs_it_is_version_4(tmp_path):
    for network, version in ((PAIR, 1), (PAIR.replace(hold_time=0), 1), (PAIR.replace(overflow={"a": ["b"]}), 4)):
        qn.save(network, tmp_path / "model.toml")
        assert f"version = {version}" in (tmp_path / "model.toml").read_text(encoding="utf-8")


def test_one_value_of_a_class_is_replaced(wards):
    changed = wards.replace(arrival_rate={("planned", "surgical"): "21/week"}, priority={"delayed": 3})
    assert changed.classes["planned"]["arrival_rate"] == {"surgical": 3}
    assert changed.classes["delayed"]["priority"] == 3
    assert changed.classes["urgent"] == wards.classes["urgent"]


def test_a_change_of_unit_reaches_the_classes(wards):
    classes = wards.replace(time_unit="h").classes
    assert classes["planned"]["service_time"] == {"surgical": 60}
    assert classes["planned"]["arrival_rate"] == {"surgical": 0.125}
    assert classes["delayed"]["hold_time"]["medical"]["mean"] == 144


@pytest.mark.parametrize(
    ("network", "fields", "message"),
    [
        (PAIR, {"classes": {"x": {"share": 0.5}, "y": {"share": 0.3}}}, "add up to"),
        (PAIR, {"classes": {"x": {"priorty": 1}}}, "priority"),
        (PAIR, {"classes": {"x": {"servers": 1}}}, "servers"),
        (PAIR, {"classes": {"x": {"becomes": {"a": "z"}}}}, "unknown class 'z'"),
        (PAIR, {"classes": {"x": {"reserve": {"b": 2}}}}, "reserve"),
        (PAIR, {"classes": {"x": {"service_time": {"b": -1}}}}, "class 'x' at station 'b'"),
        (PAIR, {"classes": {"x": {"routing": {("b", "a"): 1}}}}, "class 'x'"),
        (PAIR, {"overflow": {"a": ["a"]}}, "other stations"),
        (PAIR, {"overflow": {"a": {"b": 1.5}}}, "add up to at most 1"),
        (PAIR, {"overflow": {"a": ["b"]}, "arrival_rate": {"a": inf}}, "saturated"),
        (PAIR, {"hold_time": {("b", "a"): 1}}, "no such arc"),
        (PAIR, {"dispatch": "fastest"}, "round_robin"),
        (PAIR, {"repairers": 0}, "repairers"),
        (JOINED, {"assembles": {3: "same"}}, "same"),
        (JOINED, {"overflow": {1: [2]}}, "fork"),
    ],
)
def test_what_has_no_meaning_is_refused(network, fields, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        network.replace(**fields)
