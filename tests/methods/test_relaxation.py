import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnfast as qn
from benches.networks import HARD, network_of, random_network
from qnfast.kernels.rows import keep_alive
from qnfast.methods.decomposition.fixed_point.relaxation import relaxed_round
from qnfast.methods.decomposition.inputs import inputs_of
from qnfast.methods.decomposition.paper.workspace import allocate
from qnfast.model.network import core_of

from . import naive


@numba.njit
def _relax(graph, inputs, share, rounds):
    space, memory = allocate(inputs, graph, 0.0)
    position = np.zeros(len(graph.source))
    for _ in range(rounds):
        relaxed_round(space, position, share)
    keep_alive(memory)
    return position


def clearance_times(network, share, rounds):
    """After so many relaxed rounds from no blocking, with no other scheme."""
    graph = core_of(network).layout.graph
    position = _relax(graph, inputs_of(core_of(network).parameters), share, rounds)
    return (1 + np.bincount(graph.user_station[graph.source], np.expm1(position), len(network))) / network.service_rate


@pytest.mark.parametrize("share", [1, 0.3])
def test_one_round_moves_by_its_share(share):
    # Unblocked, the first station offers rate 1, and M/M/1/1 is then full half of the time: a delay of 1/2.
    assert clearance_times(qn.Network.line([1, 1], 1), share, 1)[0] == pytest.approx(1.5**share)


def test_they_reach_the_fixed_point_of_the_literal_equations():
    network = random_network(np.random.default_rng(3), "mesh", 7, 0.6, (1, 4))
    assert_allclose(clearance_times(network, 0.3, 200), naive.decomposition(network)[1], rtol=1e-9)


def test_they_settle_a_mesh_on_which_undamped_rounds_swing():
    network = network_of(HARD["mesh of 50, load 1.5"])
    settled = qn.solve(network, tol=1e-11).clearance_time
    assert np.abs(clearance_times(network, 1, 2_000) / settled - 1).max() > 0.01
    assert_allclose(clearance_times(network, 0.06, 4_000), settled, rtol=1e-6)
