import pickle
import re
import subprocess
import sys
from math import inf, nan

import numpy as np
import pytest
from scipy import sparse

import qnfast as qn
from qnfast.model.network import core_of

GOOD = {
    "arrival_rate": [1, 0, 1],
    "service_rate": 1,
    "capacity": 2,
    "routing": {("a", "b"): 1},
    "names": ["a", "b", "c"],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"service_rate": [1, nan, 1]}, "service_rate of station 'b' is nan"),
        ({"service_rate": [1, 0, 1]}, "service_rate of station 'b' is 0"),
        ({"arrival_rate": [1, 0, -2]}, "arrival_rate of station 'c' is -2"),
        ({"capacity": [1, 2.5, 1]}, "capacity of station 'b' is 2.5"),
        ({"capacity": [1, None, 1]}, "not None at position 1"),
        ({"capacity": ["1", "2", "3"]}, "must hold numbers"),
        ({"capacity": [1, 2]}, "capacity has shape (2,)"),
        ({"capacity": [[1], [2, 3]]}, "rectangular"),
        ({"servers": [1, 3, 1]}, "station 'b' is 2, less than its 3 servers"),
        ({"service_scv": -1}, "service_scv of station 'a' is -1"),
        ({"routing": {("a", "b"): 0.7, ("a", "c"): 0.7}}, "out of station 'a' adds up to 1.4"),
        ({"routing": {("a", "b"): nan}}, "from station 'a' to 'b' is nan"),
        ({"routing": {("a", "bb"): 1}}, "unknown station 'bb'; did you mean 'b'"),
        ({"routing": {("a", 3): 1}}, "unknown station 3"),
        ({"routing": {("a", "b"): 0.1, (0, 1): 0.1}}, "twice"),
        ({"routing": {("a", "b"): 1, ("b", "c"): 1, ("c", "b"): 1}}, "never leave"),
        ({"routing": np.eye(3)}, "never leave"),
        ({"routing": np.zeros((3, 2))}, "routing has shape (3, 2)"),
        ({"names": ["a", "b", "a"]}, "two stations are named 'a'"),
        ({"arrival_rate": [inf, 0, 0], "capacity": inf}, "'a' is saturated"),
        ({"arrival_rate": [0, inf, 0]}, "no predecessors"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        qn.Network(**GOOD | change)
    if "names" not in change:
        with pytest.raises(qn.ModelError, match=re.escape(message)):
            qn.Network(**GOOD).replace(**change)


@pytest.mark.parametrize(
    "settings", [{"tol": 0}, {"tol": nan}, {"tol": "1"}, {"max_iter": 0}, {"method": "exakt"}, {"max_states": 9}]
)
def test_bad_settings(shop, settings):
    with pytest.raises(qn.ModelError, match=next(iter(settings))):
        qn.solve(shop, **settings)


def test_every_form_of_routing_gives_the_same_network():
    matrix = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    for routing in (
        matrix,
        np.array(matrix),
        sparse.csr_array(matrix),
        sparse.dok_array(np.array(matrix)),
        {(0, "b"): 1},
    ):
        assert qn.Network(**GOOD | {"routing": routing}) == qn.Network(**GOOD)


def test_rounding_in_a_row_is_rescaled():
    network = qn.Network([1, 0, 0, 0], 1, 1, {(0, target): 0.3334 for target in (1, 2, 3)})
    assert list(network.routing.values()) == pytest.approx([1 / 3] * 3)


def test_a_network_is_immutable_and_pickles(shop):
    rates = np.ones(3)
    network = shop.replace(service_rate=rates)
    rates[0] = 9
    with pytest.raises(ValueError, match="read-only"):
        network.service_rate[0] = 9
    with pytest.raises(AttributeError, match="immutable"):
        network.capacity = 1
    assert pickle.loads(pickle.dumps(network)) == shop
    assert hash(network) == hash(shop)


def test_results_and_errors_pickle(shop):
    for result in (
        qn.solve(shop),
        qn.solve_many(shop),
        qn.simulate(shop, seed=0, precision=0.2),
        qn.UnstableError("a", 1, 2),
    ):
        assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_replace_keeps_the_graph(shop):
    changed = shop.replace(capacity={"drill": 5})
    assert list(changed.capacity) == [inf, 5, 2]
    assert core_of(changed).layout is core_of(shop).layout


@pytest.mark.parametrize("method", ["cluster", "exact"])
def test_service_scv_is_never_ignored(shop, method):
    for call in (qn.solve, qn.solve_many):
        with pytest.raises(qn.ModelError, match="'drill' has service_scv 0.4.*simulation"):
            call(shop.replace(service_scv={"drill": 0.4}), method=method)


def test_an_unbounded_occupancy_needs_a_bound(shop):
    with pytest.raises(qn.ModelError, match="up_to"):
        qn.solve(shop).occupancy("saw")


def test_the_import_is_light():
    code = "import sys, qnfast.cli; print({'numba', 'scipy', 'pandas', 'matplotlib', 'ciw', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
