"""The decomposition for users' own `@njit` loops.

A caller with `cache=True` holds its own copy of `throughput`, and Numba does not renew that when qnfast changes. Delete
the caller's cache after an upgrade.
"""

import copy

import numpy as np

from .errors import ModelError
from .methods.decomposition.embedded import FlatNetwork, throughput
from .methods.decomposition.inputs import inputs_of, is_real, real_inputs_of, without_repeats
from .methods.decomposition.lowering import lowered
from .model.graph import Graph, all_upstream_servers
from .model.lowering import good_shares
from .model.network import Network, core_of

__all__ = ["flatten", "throughput"]


def flatten(network: Network) -> FlatNetwork:
    """Turn a network into arrays, to pass into your own ``@njit`` code and on to `throughput`.

    Parameters
    ----------
    network : Network
        It may not have assembly, forks or a population.

    Returns
    -------
    FlatNetwork
        Its parts are not public.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> flat = qn.compiled.flatten(line)
    >>> round(qn.compiled.throughput(flat, line.service_rate.copy(), line.capacity + 2), 3)
    0.739
    """
    core = core_of(network)
    if core.has_pieces:
        raise ModelError("compiled.throughput takes no assembly, forks or population; use solve_many")
    graph, parameters = (
        Graph(*(array.copy() for array in without_repeats(core.graph))),
        copy.deepcopy(lowered(core, core.parameters)),
    )
    sources = all_upstream_servers(graph, network.servers)[np.argsort(graph.user_station)] * (
        network.when_full == "block"
    )
    inputs = real_inputs_of(core, parameters) if is_real(core, parameters)[0] else inputs_of(parameters)
    good = good_shares(core, parameters)[0] if "scrap" in core.features else None
    return FlatNetwork(graph, inputs, sources, good, network.service_rate == np.inf)
