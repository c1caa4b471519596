"""Reads the keywords that the buffer functions share."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..display.units import figure_text
from ..errors import ModelError
from ..model.arguments import as_numbers, positive_number, whole_number
from ..model.bounds import conserves_units, unblocked_throughput
from ..model.designs import by_plain_column
from ..model.graph import Floats, Integers
from ..model.grids import Axis
from ..model.network import Network, check_network, core_of
from ..model.space import Space
from ..model.stations import is_labelled
from .evaluation import LONG

MOST_ENUMERATED = 3_000_000
_OTHER_OBJECTIVES = 'use allocate_buffers with objective="lead_time" or "work_in_process"'


class Buffers(Space):
    """The axes are the waiting places of some stations, and of each input queue of those that assemble."""

    def capacity(self, designs: Integers) -> Floats:
        return self.as_sweep(designs).parameters(slice(0, len(designs))).capacity

    def as_network(self, design: Integers) -> Network:
        """Each station keeps the word that it was given."""
        given, capacity = core_of(self.network).given().get("waiting_places", {}), self.capacity(design[None])[0]
        chosen = list(zip(self.axes, self.values(design[None])[0]))
        places = {axis.column: count for axis, count in chosen if axis.word == "waiting_places"}
        inputs = {self.network.arcs[axis.column]: count for axis, count in chosen if axis.word == "input_places"}
        return self.network.replace(
            waiting_places={station: count for station, count in places.items() if station in given},
            capacity={station: capacity[station] for station in places if station not in given},
            **({"input_places": inputs} if inputs else {}),
        )

    @property
    def least(self) -> Integers:
        return np.zeros((1, len(self.axes)), np.int64)

    def start(self, budget: float = math.inf, target: float | None = None) -> Integers | None:
        """For a long line on which local search would crawl, the design that dynamic programming finds."""
        if len(self.network) <= LONG or np.ptp(self.prices):
            return None
        from ..methods.decomposition.fixed_point.programming import line_buffers

        least, most = self.capacity(np.array([self.least[0], self.sizes - 1]))
        places = (budget - self.cost(self.least)[0]) / self.prices[0] + 1e-9
        if (found := line_buffers(self.network, least, most, places, target)) is None:
            return None
        columns = [axis.column for axis in self.axes]
        return self.topped_up((found[columns] - least[columns]).astype(np.int64)[None], range(len(columns)))

    def check_budget(self, name: str, budget: Any) -> float:
        value, least = as_numbers(name, budget), self.cost(self.least)[0]
        if value.ndim or not 0 <= value <= 1e14 * self.prices.min():
            raise ModelError(f"{name} must be one finite number of at least 0, not {budget!r}")
        if (self.prices == 1).all():
            whole_number(name, value.item(), 0)
        if value < least - 1e-9 * self.prices.min():
            raise ModelError(f"{name} is {budget}, but min_places alone needs {least:g}")
        return float(value)

    def has_fixed_throughput(self) -> bool:
        can_lose = (self.network.arrival_rate > 0) | (np.array(self.network.when_full) == "drop")
        return bool((self.capacity(self.least)[0, can_lose] == math.inf).all()) and conserves_units(self.network)

    def check_throughput_can_change(self, advice: str = _OTHER_OBJECTIVES) -> None:
        network = self.network
        entries = [repr(network.labels[entry]) for entry in network.arrival_rate.nonzero()[0].tolist()]
        if not entries and network.population.min() == math.inf:
            raise ModelError("no station has arrivals, so the throughput is 0 whatever the buffers")
        if self.has_fixed_throughput():
            fixed = figure_text("throughput", unblocked_throughput(network), network.time_unit)
            raise ModelError(
                f"the entry station {', '.join(entries)} is unbounded and loses nothing, so the throughput is fixed "
                f"at {fixed} whatever the buffers; {advice}"
            )


def read_buffers(
    network: Network, stations: Any, min_places: Any, max_places: Any, cost: Any, ample: int = 10**14
) -> Buffers:
    """`ample` places stand in for no limit."""
    check_network(network)
    chosen, axes, prices = choose_stations(network, stations), [], []
    settings = (("min_places", min_places, 0), ("max_places", max_places, math.inf), ("cost", cost, 1))
    for station, least, most, price in zip(chosen, *(_per_station(network, chosen, *setting) for setting in settings)):
        low = whole_number(least[0], least[1], 0)
        if low > (high := low + ample if most[1] == math.inf else whole_number(most[0], most[1], 0)):
            raise ModelError(f"{least[0]} is {low}, above its max_places of {high}")
        for word, column in _queues_of(network, station, stations is not None):
            axes.append(Axis(word, column, range(low, high + 1)))
            prices.append(positive_number(*price))
    return Buffers(network, axes, np.array(prices))


def _queues_of(network: Network, station: int, even_unbounded: bool) -> list[tuple[str, int]]:
    if not network.assembles[station]:
        return [("waiting_places", station)]
    inputs = {arc: places for arc, places in network.input_places.items() if arc[1] == network.labels[station]}
    return [("input_places", network.arcs.index(arc)) for arc in inputs if even_unbounded or inputs[arc] < math.inf]


def most_enumerated(exhaustive: Any) -> float:
    if exhaustive is not None and not isinstance(exhaustive, bool | np.bool_):
        raise ModelError(f"exhaustive must be True, False or None, not {exhaustive!r}")
    return MOST_ENUMERATED if exhaustive is None else math.inf if exhaustive else 0


def _per_station(network: Network, stations: list[int], name: str, given: Any, default: float) -> list[tuple[str, Any]]:
    """(description, value) for each chosen station, from one value, a sequence or a mapping."""
    values = dict.fromkeys(stations, default)
    if isinstance(chosen := by_plain_column(network, name, given), Mapping):
        # A table's column may well cover every station.
        for station in () if is_labelled(given) and len(chosen) == len(network) else chosen.keys() - values.keys():
            label = network.labels[station]
            raise ModelError(f"{name} names station {label!r}, which is not among those that get places")
        values = {station: chosen.get(station, default) for station in stations}
    elif given is not None:
        if (array := as_numbers(name, given)).shape == (len(network),) != (len(values),):
            array = array[stations]
        if array.shape not in ((), (len(values),)):
            raise ModelError(
                f"{name} has shape {array.shape}; give one value, or one for each of {len(values)} stations"
            )
        values = dict(zip(values, np.broadcast_to(array, len(values)).tolist()))
    return [(f"{name} of station {network.labels[station]!r}", value) for station, value in values.items()]


def choose_stations(network: Network, stations: Any) -> list[int]:
    saturated = network.arrival_rate == math.inf
    if stations is None:
        chosen = np.flatnonzero(~saturated & (network.capacity < math.inf)).tolist()
    else:
        listed = stations if isinstance(stations, Iterable) and not isinstance(stations, str) else [stations]
        chosen = [network.index(station) for station in listed]
    for position, station in enumerate(chosen):
        if saturated[station]:
            raise ModelError(f"station {network.labels[station]!r} is saturated, so places there change no flow")
        if network.servers[station] == math.inf:
            raise ModelError(f"station {network.labels[station]!r} is a pure delay, so nothing waits there")
        if station in chosen[:position]:
            raise ModelError(f"stations lists {network.labels[station]!r} twice")
    if not chosen:
        raise ModelError("no station can take waiting places: name some in `stations`, or give one a finite capacity")
    return chosen
