"""Which designs can share lanes, and which kernel they take. That rests on each design alone, and so do its bits."""

import math
from typing import Any

import numpy as np

from ...model.graph import DELAY_SOURCES, MOST_SOURCES, all_upstream_servers
from ...model.layout import Layout
from ...model.lowering import Lowered
from ...model.parameters import Parameters
from .inputs import is_real
from .paper.workspace import FEW_SOURCES

# A merge's triangle grows as the square of its sources, and lanes multiply it.
MOST_SOURCES_IN_LANES = 256
SINGLE_PRECISION_TOL = 1e-4
_WIDEST_SINGLE_RATE = 1e9


def groups(model: Lowered, tol: float) -> list[Any]:
    """The rows with the same kind of equations, the same pure delays and the same precision."""
    values = model.values
    keys: list[Any] = [fits_single_precision(model, tol)]
    if len(values.servers) * len(values.service_scv) * len(values.arrival_scv) * len(values.mttf) > 1:
        keys += [is_real(model), (values.mttf < math.inf).any(axis=1)]
        keys += list(np.isinf(values.servers.T) if fit_lanes(model.layout, values) else values.servers.T)
    return rows_with_same(keys)


def rows_with_same(keys: list[np.ndarray]) -> list[Any]:
    """Each key has a value for each design, or one for all."""
    if not (keys := [key for key in keys if len(key) > 1 and (key != key[0]).any()]):
        return [slice(None)]
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([key[order[1:]] != key[order[:-1]] for key in keys])
    return np.split(order, np.flatnonzero(changes) + 1)


def fits_single_precision(model: Lowered, tol: float) -> np.ndarray:
    """For each design or for all: whether its weights need no rescaling, and its times leave room for them."""
    if tol < SINGLE_PRECISION_TOL or _arcs_in(model.layout).max() > FEW_SOURCES:
        return np.zeros(1, bool)
    rates = model.given.service_rate
    fits = (rates <= _WIDEST_SINGLE_RATE) & (rates >= 1 / _WIDEST_SINGLE_RATE) & (model.given.servers == 1)
    return np.ones(1, bool) if fits.all() else fits.all(axis=1)


def fit_lanes(layout: Layout, parameters: Parameters) -> bool:
    if sum(_most_servers(parameters).tolist()) <= MOST_SOURCES_IN_LANES:
        return True
    sources = most_sources(layout, parameters)
    return sources.max() <= MOST_SOURCES and sources.max(where=_arcs_in(layout) > 1, initial=0) <= MOST_SOURCES_IN_LANES


def most_sources(layout: Layout, parameters: Parameters) -> np.ndarray:
    """The most servers that each station can block in any of the designs."""
    blocks = (parameters.capacity.min(axis=0) < math.inf) & (parameters.when_full[0] == 0)
    return all_upstream_servers(layout.graph, _most_servers(parameters)) * blocks[layout.graph.user_station]


def blocking_work(layout: Layout, parameters: Parameters) -> int:
    """The steps of one round's Ω recurrences."""
    return int((most_sources(layout, parameters) ** np.minimum(_arcs_in(layout), 2)).sum())


def _arcs_in(layout: Layout) -> np.ndarray:
    return np.diff(layout.graph.predecessor_start)


def _most_servers(parameters: Parameters) -> np.ndarray:
    """By station. A pure delay counts as the sources that it stands for."""
    if len(parameters.servers) == 1:
        return parameters.servers[0]
    by_station = parameters.servers.T.copy()
    return np.where(by_station < math.inf, by_station, DELAY_SOURCES).max(axis=1)
