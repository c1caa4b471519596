"""For users' own `@njit` loops: `evaluate` for an evaluator, and `throughput` for rates and capacities alone.

A caller with `cache=True` holds its own copy of these, and Numba does not renew them when qnfast changes. Delete
the caller's cache after an upgrade.
"""

import copy

from .embedding.calling import evaluate
from .methods.decomposition.embedded import FlatNetwork, throughput
from .methods.decomposition.inputs import inputs_of, is_real, real_inputs_of
from .methods.decomposition.stand_ins import with_stand_ins
from .model.graph import Graph, all_upstream_servers, without_repeats
from .model.lowering import lower
from .model.network import Network, core_of
from .model.traits import ROUTES, TIMES, Taker

__all__ = ["evaluate", "flatten", "throughput"]

_TAKER = Taker("compiled.throughput", TIMES | ROUTES, lambda traits: "; use solve_many, or evaluate")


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
    core_of(network).check_taken(_TAKER)
    model = with_stand_ins(lower(network))
    model = model.with_values(copy.deepcopy(model.values))
    graph = Graph(*(array.copy() for array in without_repeats(model.layout.graph)))
    sources = all_upstream_servers(graph, network.servers)[model.layout.position] * (network.when_full == "block")
    inputs = real_inputs_of(model) if is_real(model)[0] else inputs_of(model.values)
    good = model.good_shares[0] if "scrap" in model.traits else None
    return FlatNetwork(graph, inputs, sources, good, model.is_instant[0])
