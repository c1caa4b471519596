"""Which designs can share lanes, and which kernel they take. That rests on each design alone, and so do its bits."""

import math
from typing import Any

import numpy as np

from ...model.core import Core
from ...model.graph import DELAY_SOURCES, all_upstream_servers
from ...model.parameters import Parameters
from .inputs import is_real
from .lowering import lowered
from .paper.omega import MOST_SOURCES
from .paper.workspace import FEW_SOURCES

# A merge's triangle grows as the square of its sources, and lanes multiply it.
_MOST_SOURCES_IN_LANES = 256
SINGLE_PRECISION_TOL = 1e-4
_WIDEST_SINGLE_RATE = 1e9


def groups(core: Core, parameters: Parameters, tol: float) -> list[Any]:
    """The rows with the same kind of equations, the same pure delays and the same precision."""
    each = lowered(core, parameters)
    keys: list[Any] = [fits_single_precision(core, parameters, tol)]
    if len(each.servers) * len(each.service_scv) * len(each.arrival_scv) * len(each.mttf) > 1:
        keys += [is_real(core, each), (each.mttf < math.inf).any(axis=1)]
        keys += list(np.isinf(each.servers.T) if fit_lanes(core, each) else each.servers.T)
    if not (keys := [key for key in keys if len(key) > 1 and (key != key[0]).any()]):
        return [slice(None)]
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([key[order[1:]] != key[order[:-1]] for key in keys])
    return np.split(order, np.flatnonzero(changes) + 1)


def fits_single_precision(core: Core, parameters: Parameters, tol: float) -> np.ndarray:
    """For each design or for all: whether its weights need no rescaling, and its times leave room for them."""
    if tol < SINGLE_PRECISION_TOL or _arcs_in(core).max() > FEW_SOURCES:
        return np.zeros(1, bool)
    rates = parameters.service_rate
    fits = (rates <= _WIDEST_SINGLE_RATE) & (rates >= 1 / _WIDEST_SINGLE_RATE) & (parameters.servers == 1)
    return np.ones(1, bool) if fits.all() else fits.all(axis=1)


def fit_lanes(core: Core, parameters: Parameters) -> bool:
    if sum(_most_servers(parameters).tolist()) <= _MOST_SOURCES_IN_LANES:
        return True
    sources = most_sources(core, parameters)
    return sources.max() <= MOST_SOURCES and sources.max(where=_arcs_in(core) > 1, initial=0) <= _MOST_SOURCES_IN_LANES


def most_sources(core: Core, parameters: Parameters) -> np.ndarray:
    """The most servers that each station can block in any of the designs."""
    blocks = (parameters.capacity.min(axis=0) < math.inf) & (parameters.when_full[0] == 0)
    return all_upstream_servers(core.graph, _most_servers(parameters)) * blocks[core.graph.user_station]


def blocking_work(core: Core, parameters: Parameters) -> int:
    """The steps of one round's Ω recurrences."""
    return int((most_sources(core, parameters) ** np.minimum(_arcs_in(core), 2)).sum())


def _arcs_in(core: Core) -> np.ndarray:
    return np.diff(core.graph.predecessor_start)


def _most_servers(parameters: Parameters) -> np.ndarray:
    """By station. A pure delay counts as the sources that it stands for."""
    if len(parameters.servers) == 1:
        return parameters.servers[0]
    by_station = parameters.servers.T.copy()
    return np.where(by_station < math.inf, by_station, DELAY_SOURCES).max(axis=1)
