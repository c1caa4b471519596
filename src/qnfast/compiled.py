"""The decomposition for users' own `@njit` loops.

A caller with `cache=True` holds its own copy of `throughput`, and Numba does not renew that when qnfast changes. Delete
the caller's cache after an upgrade.
"""

import numpy as np

from .methods.decomposition.embedded import FlatNetwork, throughput
from .methods.decomposition.inputs import Inputs, inputs_of
from .methods.registry import check_honoured
from .model.graph import Graph, all_upstream_servers
from .model.network import Network, core_of

__all__ = ["flatten", "throughput"]


def flatten(network: Network) -> FlatNetwork:
    """The network as arrays, to pass into compiled code and on to `throughput`."""
    check_honoured(network, "decomposition")
    core = core_of(network)
    sources = all_upstream_servers(core.graph, network.servers)[np.argsort(core.graph.user_station)]
    graph = Graph(*(array.copy() for array in core.graph))
    return FlatNetwork(graph, Inputs(*(array.copy() for array in inputs_of(core.parameters))), sources)
