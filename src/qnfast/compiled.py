"""The decomposition for users' own `@njit` loops."""

import numpy as np

from .decomposition.embedded import FlatNetwork, throughput
from .graph import Graph
from .network import Network, check_network, require_exponential
from .parameters import Parameters

__all__ = ["flatten", "throughput"]


def flatten(network: Network) -> FlatNetwork:
    """The network as arrays, to pass into compiled code and on to `throughput`."""
    check_network(network)
    require_exponential(network, "decomposition")
    checker = network._checker
    sources = np.bincount(checker.target, network.servers[checker.source], len(network)).astype(np.int64)
    graph = Graph(*(array.copy() for array in network._graph))
    return FlatNetwork(graph, Parameters(*(array.copy() for array in network._parameters)), sources)
