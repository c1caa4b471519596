"""What no design changes: a network's stations, buffers, routes, classes and calendars."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .calendars import Calendars
from .classes import NO_CLASSES, Classes
from .graph import Floats, Graph, Integers, has_loops, reachable
from .parameters import Parameters


class Layout:
    """Stations and arcs are in the user's order, but for those of `graph`. Copies of a network share one.

    There is a buffer for each station, and then one for each arc, of which those that are an input are used.
    """

    def __init__(
        self,
        labels: Sequence[str | int],
        graph: Graph,
        assembles: np.ndarray,
        classes: Classes = NO_CLASSES,
        calendars: Calendars | None = None,
    ) -> None:
        self.calendars = dict(sorted((calendars or {}).items()))
        self.rosters: dict[int, range] = {}  # by station, its columns of `SLOTS`
        first = 0
        for station in (column for word, column in self.calendars if word == "servers"):
            self.rosters[station] = range(first, first := first + len(self.calendars["servers", station].starts))
        self.labels, self.graph, self.has_loops = labels, graph, has_loops(graph)
        count, by_user_arc = len(labels), np.argsort(graph.user_arc)
        self.position = np.argsort(graph.user_station)  # of each station in the graph
        self.source = graph.user_station[graph.source[by_user_arc]]
        self.target = graph.user_station[graph.target[by_user_arc]]
        self.pairs: list[tuple[int, int]] = list(zip(self.source.tolist(), self.target.tolist()))
        self.classes, self._outline = classes, classes.graph and Layout(labels, classes.graph, assembles)
        self.is_input = (assembles[self.target] > 0) & (self.source != self.target)
        self.buffer_station = np.append(np.arange(count), self.target)

    @functools.cached_property
    def columns(self) -> dict[tuple[int, int], int]:
        return {pair: arc for arc, pair in enumerate(self.pairs)}

    @property
    def outline(self) -> "Layout":
        """With an arc for every way that a unit can go, whichever its class and by overflow too."""
        return self._outline or self

    def arc_places(self, values: Parameters) -> Floats:
        """Those in which a unit on each arc can wait."""
        places = (values.capacity - np.where(values.servers < math.inf, values.servers, 0))[:, self.target]
        return np.where(self.is_input & (values.input_places >= 0), values.input_places, places)

    def room(self, values: Parameters) -> Floats:
        """The capacities; but of an assembling station, its servers and all of its buffers."""
        if not self.is_input.any():
            return values.capacity
        room = np.broadcast_to(values.servers, (values.designs, len(self.labels))).copy()
        np.add.at(room.T, self.target[self.is_input], self.arc_places(values)[:, self.is_input].T)
        return np.where(values.assembles > 0, room, values.capacity)

    def taken(self, values: Parameters) -> list[tuple[int, int]]:
        """The arcs that the first design's units can take."""
        return [pair for pair, share in zip(self.pairs, values.routing[0].tolist()) if share > 0]

    def unreached(self, values: Parameters) -> set[int]:
        """The stations that no unit of the first design can come to."""
        entries = np.flatnonzero((values.arrival_rate[0] > 0) | (values.population[0] < math.inf)).tolist()
        return set(range(len(self.labels))) - reachable(entries, self.taken(values))


def by_station(by_part: np.ndarray, station: Integers, stations: int) -> Floats:
    """Sums over the second axis, which is of arcs or buffers."""
    total = np.zeros((stations, len(by_part), *by_part.shape[2:]))
    np.add.at(total, station, by_part.swapaxes(0, 1))
    return total.swapaxes(0, 1)
