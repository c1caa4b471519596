from functools import partial
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from benches.accuracy import draw, measure
from benches.networks import PAPER, figure, flow_imbalance, network_of, stress_network
from benches.stress import SIZES
from qnfast.results.measures import MEASURES

cluster, exact = (partial(qn.solve, method=method) for method in ("cluster", "exact"))


@pytest.mark.parametrize(
    "network",
    [
        qn.Network.line([1], 3, 2),
        qn.Network.line([1, 2], [2, 3]),
        qn.Network([1, 0.4], [1.5, 1], [3, 2], {(0, 1): 0.7}),
        qn.Network.line([1, 1], [inf, 2], 0.6),
        qn.Network.line([1, 1], [2, inf], 0.7),
        qn.Network.line([0.5, 0.6], [5, 3], 2, servers=[4, 3]),
    ],
)
def test_exact_for_two_stations(network):
    ours, truth = cluster(network, tol=1e-10), exact(network, tol=1e-10)
    for name in MEASURES:
        assert_allclose(getattr(ours, name), getattr(truth, name), rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("kind", "limit"), [("short line", 0.005), ("small mesh", 0.008)])
def test_accuracy_against_the_exact_chain(kind, limit):
    random = np.random.default_rng(99)
    paper, ours = measure([draw(random, kind, (0.6, 1.3), (1, 3)) for _ in range(40)], exact).mean(axis=0)
    assert ours[0] <= limit
    assert ours[1] <= paper[1] / 2


@pytest.mark.parametrize("name", ["VII", "IX"])
def test_closer_to_the_papers_simulations_than_its_method(name):
    case = PAPER[name]
    keys = [key for key in case["printed"] if key.startswith("P")]
    solutions = cluster(network_of(case)), qn.solve(network_of(case))
    ours, paper = (
        np.mean([abs(figure(each, key) - case["printed_comparison"][key]) for key in keys]) for each in solutions
    )
    assert ours < paper


# In 397 and 434, clusters disagree on which sources of an overloaded merge are blocked. In 5287 they swing.
@pytest.mark.parametrize("seed", [*range(25), 397, 434, 5287])
def test_random_networks_converge_and_conserve_flow(seed):
    assert flow_imbalance(cluster(stress_network(seed, **SIZES["cluster"]))) < 1e-6


def test_shrinking_is_noted_and_a_large_pair_refused(eight):
    assert "Triangles left split" in str(cluster(eight))
    with pytest.raises(qn.ModelError, match="station 0 and 1 needs more than max_states"):
        cluster(qn.Network.line([1, 1], 10**6, 1))
