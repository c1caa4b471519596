"""Assembly, forks and populations: what they make of a network."""

import math
from typing import NamedTuple

import numpy as np

from .graph import Integers, reachable
from .layout import Layout, by_station
from .parameters import Parameters

PIECE_WORDS = frozenset({"assembles", "forks", "population", "input_places"})
MOST_CONVOLVED = 3000  # units, in the exact analysis of a closed network with several servers


def has_pieces(values: Parameters) -> np.ndarray:
    """For each design, or for all."""
    return np.asarray((values.population < math.inf).any(axis=1) | bool(values.assembles.any() or values.forks.any()))


class Population(NamedTuple):
    station: int  # -1 if there is none
    is_closed: bool  # its station has no arrivals, so that its units circulate
    holds: np.ndarray  # the stations that its units come to
    is_mixed: bool  # other units come to some of those too, and are not assembled with its own

    def bounds(self, station: int) -> bool:
        return bool(self.holds[station]) and not self.is_mixed


def population_of(layout: Layout, values: Parameters) -> Population:
    """Of the first design."""
    holds, limited = np.zeros(len(layout.labels), bool), np.flatnonzero(values.population[0] < math.inf).tolist()
    if not limited:
        return Population(-1, False, holds, False)
    arcs, entries = layout.taken(values), set(np.flatnonzero(values.arrival_rate[0]).tolist())
    holds[list(reachable(limited[:1], arcs))] = True
    others = reachable(
        entries - {limited[0]}, [arc for arc in arcs if not holds[arc[1]] or not values.assembles[0, arc[1]]]
    )
    return Population(limited[0], limited[0] not in entries, holds, bool(holds[list(others)].any()))


def within_population(layout: Layout, values: Parameters) -> Parameters:
    """With every queue's places spelt out, and `Layout.room` as the capacity. Each array has a row for each design.

    A queue that its population cannot fill gets one place more than that, which changes nothing but bounds it.
    """
    capacity, places = values.capacity.copy(), layout.arc_places(values)
    for rows in alike_rows(layout, values):
        station, _, holds, is_mixed = population_of(layout, values.take(rows[:1]))
        if station >= 0 and not is_mixed:
            most = values.population[rows, station, None] + 1
            capacity[rows] = np.minimum(
                capacity[rows], np.where(holds, np.maximum(most, values.servers[rows]), math.inf)
            )
            places[rows] = np.minimum(places[rows], np.where(holds[layout.source], most, math.inf))
    values = values.changed(capacity=capacity, input_places=places)
    return values.changed(capacity=layout.room(values))


def can_overflow(layout: Layout, values: Parameters) -> np.ndarray:
    """The stations with a queue that is too short for the whole population."""
    units = values.population.min(axis=1, keepdims=True)
    is_short = (layout.arc_places(values) < units) & layout.is_input
    return np.where(
        values.assembles > 0, by_station(is_short, layout.target, len(layout.labels)) > 0, values.capacity < units
    )


def has_product_form(layout: Layout, values: Parameters) -> np.ndarray:
    """Which designs, of those that are alike, are a closed exponential network in which nothing is ever blocked."""
    station, _, holds, is_mixed = population_of(layout, values)
    if station < 0 or is_mixed or values.assembles.any() or values.forks.any():
        return np.zeros(values.designs, bool)
    is_exponential = ((values.service_scv == 1) & (values.mttf == math.inf)) | (values.servers == math.inf)
    has_room = (values.capacity >= values.population[:, [station]]) | (values.arrival_rate == math.inf)
    return np.broadcast_to(
        (is_exponential & has_room & (values.arrival_scv == 1))[:, holds].all(axis=1), values.designs
    )


def is_solved_exactly(layout: Layout, values: Parameters) -> np.ndarray:
    """Which designs have a product form that mean value analysis gives in full."""
    found = np.zeros(values.designs, bool)
    for rows in alike_rows(layout, values):
        alike = values.take(rows)
        units = alike.population.min(axis=1, keepdims=True)
        is_clear = (alike.capacity >= units) | ((alike.capacity == alike.servers) & (alike.servers == 1))
        is_single = (alike.servers == 1) | (alike.servers == math.inf) | (units <= MOST_CONVOLVED)
        is_whole = population_of(layout, alike).holds.all()
        found[rows] = has_product_form(layout, alike) & (is_clear & is_single).all(axis=1) & is_whole
    return found


def keeps_order(layout: Layout, values: Parameters) -> bool:
    """Whether the parts of a unit are always those that entered in the same turn."""
    arcs = layout.taken(values)
    feeders = [source for source, target in arcs if values.assembles[0, target] and source != target]
    ahead = list(reachable(feeders, [(target, source) for source, target in arcs]))
    is_sure = (values.routing[0, np.isin(layout.source, ahead)] == 1).all() and not values.scrap[0, ahead].any()
    ways_in = np.bincount([target for _, target in arcs], minlength=len(layout.labels)) + (values.arrival_rate[0] > 0)
    is_single = (values.servers[0] == 1) | (values.service_rate[0] == math.inf)
    is_plain = is_single & ((ways_in == 1) | (values.assembles[0] > 0))
    return bool(
        is_sure and is_plain[ahead].all() and not values.when_full[0, [*ahead, *layout.target[layout.is_input]]].any()
    )


def alike_rows(layout: Layout, values: Parameters) -> list[Integers]:
    """The designs, in groups that differ only in the sizes of their numbers."""
    places = layout.arc_places(values)
    marks = (values.routing > 0, values.routing < 1, values.scrap > 0, places < math.inf, values.capacity < math.inf)
    marks += (values.population < math.inf, values.arrival_rate > 0, values.arrival_rate < math.inf)  # type: ignore[assignment]
    marks += (values.service_rate < math.inf, values.servers < math.inf, values.scrap < 1)  # type: ignore[assignment]
    if values.when_full.any():
        marks += (can_overflow(layout, values) & (values.when_full > 0),)  # type: ignore[assignment]
    varying = [mark[:, (mark != mark[0]).any(axis=0)] for mark in marks if len(mark) > 1]
    if not sum(mark.shape[1] for mark in varying):
        return [np.arange(values.designs)]
    kinds = np.unique(np.packbits(np.hstack(varying), axis=1), return_inverse=True, axis=0)[1].ravel()
    return [np.flatnonzero(kinds == kind) for kind in range(kinds.max() + 1)]
