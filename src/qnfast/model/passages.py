"""Designs by what a unit meets in one passage through each station, with its repeats there as one longer service."""

import weakref
from typing import NamedTuple

import numpy as np

from .distributions import gamma_with_gini
from .graph import Floats, Graph, without_repeats
from .layout import Layout
from .lowering import Lowered

QUICKNESS = 1e9  # of a station that takes no time, over the quickest that does
_graphs: weakref.WeakKeyDictionary[Layout, Graph] = weakref.WeakKeyDictionary()


class Passages(NamedTuple):
    """In the graph's order. Each array has a row for each design, or one for all."""

    graph: Graph
    visits: Floats
    time: Floats  # of work
    scv: Floats
    body_scv: Floats  # that of a gamma time with the same Gini coefficient, and so without a long tail
    skewness: Floats  # of a time that is not gamma
    down: Floats  # the time under repair
    stop: Floats  # the mean of an exponential repair that gives the same variance
    servers: Floats
    places: Floats
    arrival_rate: Floats
    arrival_scv: Floats
    shares: Floats  # by arc, and so are the next two
    arc_places: Floats
    can_block: np.ndarray


def passages_of(model: Lowered) -> Passages:
    layout, values = model.layout, model.values
    if (graph := _graphs.get(layout)) is None:
        graph = _graphs[layout] = without_repeats(layout.graph)
    order, again = graph.user_station, np.zeros((1, len(layout.labels)))
    if (to_itself := layout.source == layout.target).any():
        again = np.zeros((len(values.routing), len(order)))
        again[:, layout.position[layout.source[to_itself]]] = values.routing[:, to_itself]
    time, scv, stop = 1 / values.service_rate[:, order], values.service_scv[:, order], values.mttr[:, order]
    if (is_instant := time == 0).any():
        shortest = np.minimum(np.where(is_instant, np.inf, time).min(axis=1, keepdims=True), 1e18)
        time, scv = np.where(is_instant, shortest / QUICKNESS, time), np.where(is_instant, 1.0, scv)
    body_scv, skewness = scv.copy(), np.ones((1, len(order)))
    for (word, station), shape in model.shapes.items():
        column = layout.position[station]
        if word == "mttr":
            stop[:, column] *= (1 + shape.scv) / 2
        elif word == "service_time":
            body_scv[scv[:, column] == shape.scv, column], skewness[0, column] = (
                gamma_with_gini(shape.gini),
                shape.skewness,
            )
    visits, servers, arc_places = (
        1 / (1 - again),
        values.servers[:, order],
        layout.arc_places(values)[:, graph.user_arc],
    )
    return Passages(
        graph,
        visits,
        time * visits,
        again + scv / visits,
        again + body_scv / visits,
        skewness,
        time * visits * (values.mttr / values.mttf)[:, order],
        stop,
        servers,
        values.capacity[:, order] - np.where(servers < np.inf, servers, 0),
        values.arrival_rate[:, order],
        values.arrival_scv[:, order],
        values.routing[:, graph.user_arc] * visits[:, graph.source],
        arc_places,
        (arc_places < np.inf) & (values.when_full[:, order[graph.target]] == 0),
    )
