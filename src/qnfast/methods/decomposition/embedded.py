"""The whole solve as one kernel, with its own checks, for callers that are compiled themselves."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import int64, kernel, step
from ...model.fields import LARGEST_CAPACITY, LARGEST_RATE, SMALLEST_RATE
from ...model.graph import Floats, Graph, Integers
from .convergence import MAX_ROUNDS, NOT_CONVERGED, Limits, Outcome
from .inputs import Inputs
from .iteration import iterate_singly
from .newton import rescue
from .omega import MOST_SOURCES


class FlatNetwork(NamedTuple):
    """What `flatten` returns. Treat it as opaque: its fields may change."""

    graph: Graph
    inputs: Inputs
    sources: Integers  # the servers upstream of each station, in the user's order


@step
def _is_valid(flat: FlatNetwork, station: int, service_rate: float, capacity: float) -> bool:
    if not SMALLEST_RATE <= service_rate <= LARGEST_RATE:
        return False
    if capacity == np.inf:
        return flat.inputs.arrival_rate[0, station] < np.inf
    in_range = flat.inputs.servers[0, station] <= capacity <= LARGEST_CAPACITY
    return in_range and capacity == np.floor(capacity) and flat.sources[station] <= MOST_SOURCES


@kernel
def throughput(flat: FlatNetwork, service_rate: Floats, capacity: Floats) -> float:
    """The throughput that `solve` gives with these service rates and capacities, each a float64 per station.

    NaN where `solve` would raise: arrays of the wrong length, invalid values, instability or no convergence.
    """
    stations = len(flat.sources)
    if service_rate.ndim != 1 or capacity.ndim != 1 or len(service_rate) != stations or len(capacity) != stations:
        return np.nan
    design = np.empty((2, stations))
    for station in range(stations):
        design[0, station], design[1, station] = service_rate[station], capacity[station]
        if not _is_valid(flat, station, design[0, station], design[1, station]):
            return np.nan
    fixed = flat.inputs
    inputs = Inputs(fixed.arrival_rate, design[:1], design[1:], fixed.servers, fixed.routing)
    delay = np.empty((1, len(flat.graph.source)))
    outcome = Outcome(np.empty(1, np.int8), np.empty(1, np.int32), np.empty(1), delay, False)
    limits = Limits(1e-8, MAX_ROUNDS, np.zeros(1, np.bool_))
    iterate_singly(flat.graph, inputs, limits, outcome)
    if outcome.status[0] == NOT_CONVERGED:
        rescue(flat.graph, inputs, limits, outcome, int64(0))
    return outcome.throughput[0]
