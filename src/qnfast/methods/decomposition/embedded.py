"""The whole solve as one kernel, with its own checks, for callers that are compiled themselves."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import allocating, by_first_argument, int64, kernel, step
from ...model.fields import LARGEST_CAPACITY, LARGEST_RATE, SMALLEST_RATE
from ...model.graph import MOST_SOURCES, Floats, Graph, Integers
from .equations import count_unknowns
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.iteration import iterate_singly
from .fixed_point.rescue import rescue
from .inputs import Inputs, RealInputs
from .stand_ins import QUICKNESS
from .totals import report_singly


class FlatNetwork(NamedTuple):
    """What `flatten` returns. Treat it as opaque: its fields may change."""

    graph: Graph
    inputs: Inputs | RealInputs
    sources: Integers  # the servers that each station can block, in the user's order
    good_shares: Floats | None  # of each station's flow, where there is scrap
    instant: np.ndarray


@allocating
def _plain_design(fixed: Inputs, service_rate: Floats, capacity: Floats) -> Inputs:
    return Inputs(fixed.arrival_rate, service_rate, capacity, fixed.servers, fixed.routing)


@allocating
def _real_design(fixed: RealInputs, service_rate: Floats, capacity: Floats) -> RealInputs:
    return RealInputs(fixed.arrival_rate, service_rate, capacity, *fixed[3:])


_design = by_first_argument({Inputs: _plain_design, RealInputs: _real_design})


@step
def _is_valid(flat: FlatNetwork, station: int, service_rate: float, capacity: float) -> bool:
    if not (service_rate == np.inf if flat.instant[station] else SMALLEST_RATE <= service_rate <= LARGEST_RATE):
        return False
    if capacity == np.inf:
        return flat.inputs.arrival_rate[0, station] < np.inf
    in_range = flat.inputs.servers[0, station] <= capacity <= LARGEST_CAPACITY
    return in_range and capacity == np.floor(capacity) and flat.sources[station] <= MOST_SOURCES


@allocating
def _good_throughput(good_shares: Floats | None, graph: Graph, inputs: Inputs, outcome: Outcome) -> float:
    if good_shares is not None:  # noqa: SIM102 (Numba leaves this branch out only if it stands alone)
        if outcome.status[0] == OK:
            flows, good = np.empty((1, len(good_shares))), 0.0
            report_singly(graph, inputs, outcome.delay, (flows,))
            for station in range(len(good_shares)):
                good += flows[0, station] * good_shares[station]
            return good
    return outcome.throughput[0]


@kernel
def throughput(flat: FlatNetwork, service_rate: Floats, capacity: Floats) -> float:
    """Give the throughput that `solve` would, from within ``@njit`` code.

    Parameters
    ----------
    flat : FlatNetwork
        What `flatten` returned.
    service_rate, capacity : ndarray of float64
        A value for each station.

    Returns
    -------
    float
        It is NaN where `solve` would raise: for arrays of the wrong length, invalid values, instability or no
        convergence. It is also NaN if the stations that take no time are not those of the flattened network.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> round(qn.compiled.throughput(qn.compiled.flatten(line), line.service_rate.copy(), line.capacity.copy()), 3)
    0.617
    """
    stations = len(flat.sources)
    if service_rate.ndim != 1 or capacity.ndim != 1 or len(service_rate) != stations or len(capacity) != stations:
        return np.nan
    design = np.empty((2, stations))
    for station in range(stations):
        design[0, station], design[1, station] = service_rate[station], capacity[station]
        if not _is_valid(flat, station, design[0, station], design[1, station]):
            return np.nan
    quickest = 0.0
    for station in range(stations):
        quickest = max(quickest, design[0, station] if design[0, station] < np.inf else 0.0)
    for station in range(stations):
        if design[0, station] == np.inf:
            design[0, station] = min(QUICKNESS * quickest, LARGEST_RATE) if quickest else LARGEST_RATE
    inputs = _design(flat.inputs, design[:1], design[1:])
    delay = np.empty((1, count_unknowns(inputs, flat.graph)))
    outcome = Outcome(np.empty(1, np.int8), np.empty(1, np.int32), np.empty(1), delay, flat.good_shares is not None)
    limits = Limits(1e-8, MAX_ROUNDS, np.zeros(1, np.bool_))
    iterate_singly(flat.graph, inputs, limits, outcome)
    if outcome.status[0] == NOT_CONVERGED:
        rescue(flat.graph, inputs, limits, outcome, int64(0))
    return _good_throughput(flat.good_shares, flat.graph, inputs, outcome)
