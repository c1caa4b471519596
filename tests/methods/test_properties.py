import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qnfast as qn
from benches.networks import flow_imbalance, random_network

METHODS = pytest.mark.parametrize("method", ["decomposition", "cluster", "exact"])
networks = st.builds(
    random_network,
    st.integers(0, 10**6).map(np.random.default_rng),
    st.sampled_from(["line", "mesh"]),
    st.integers(1, 4),
    st.floats(0.1, 10),
    st.just((1, 3)),
    st.integers(1, 2),
)


@METHODS
@given(networks)
def test_conservation_and_littles_law(method, network):
    solution = qn.solve(network, method=method)
    assert flow_imbalance(solution) < 1e-6
    assert solution.throughput + solution.loss_rate == pytest.approx(network.arrival_rate.sum())
    assert solution.lead_time * solution.throughput == pytest.approx(solution.mean_number.sum())
    assert_allclose(solution.sojourn_time * solution.station_throughput, solution.mean_number)
    assert_allclose(solution.busy_fraction + solution.blocked_fraction + solution.idle_fraction, 1)
    assert_allclose(solution.busy_fraction * network.servers * network.service_rate, solution.station_throughput)
    for station in network.labels:
        occupancy = solution.occupancy(station)
        assert occupancy.sum() == pytest.approx(1)
        assert occupancy @ np.arange(len(occupancy)) == pytest.approx(solution.mean_number[station])


@pytest.mark.parametrize("method", ["decomposition", "exact"])
@given(networks, st.randoms())
def test_relabelling(method, network, random):
    order = random.sample(range(len(network)), len(network))
    routing = {(order.index(i), order.index(j)): p for (i, j), p in network.routing.items()}
    fields = (network.arrival_rate[order], network.service_rate[order], network.capacity[order])
    shuffled = qn.solve(qn.Network(*fields, routing, servers=network.servers[order]), method=method)
    original = qn.solve(network, method=method)
    assert_allclose(shuffled.mean_number, original.mean_number[order], rtol=1e-6)
    assert_allclose(shuffled.occupancy(0), original.occupancy(order[0]), atol=1e-7)
