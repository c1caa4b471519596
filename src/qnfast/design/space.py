"""The allocations of waiting places that bounds and costs allow."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from ..model.arguments import as_numbers, positive_number, whole_number
from ..model.designs import by_column
from ..model.graph import Floats, Integers
from ..model.network import Network, check_network, core_of
from ..model.stations import is_labelled

# Stands in for "no limit": a station with this many places is as good as unbounded.
AMPLE = 10**6
_BLOCK_ENTRIES = 2**20
_ROUNDING = 1e-9  # of the least cost, so that three places at 0.1 fit a budget of 0.3


class Space:
    """An allocation is a row of waiting places, one for each chosen station."""

    def __init__(self, network: Network, stations: Any, min_places: Any, max_places: Any, cost: Any) -> None:
        check_network(network)
        self.network = network
        self.stations = choose_stations(network, stations)
        least = self._per_station("min_places", min_places, 0)
        most = self._per_station("max_places", max_places, math.inf)
        self.least = np.array([whole_number(*pair, 0) for pair in least])
        self.most = np.array([10**14 if value == math.inf else whole_number(name, value, 0) for name, value in most])
        self.cost = np.array([positive_number(*pair) for pair in self._per_station("cost", cost, 1)])
        for (name, _), low, high in zip(least, self.least, self.most):
            if low > high:
                raise ModelError(f"{name} is {low}, above its max_places of {high}")
        self.has_even_costs = bool((self.cost == self.cost[0]).all())
        self.slack = _ROUNDING * self.cost.min()

    def spent(self, places: Integers) -> Any:
        return (places * self.cost).sum(axis=-1)

    def capacity(self, places: Integers) -> Floats:
        capacity = np.tile(self.network.capacity, (*places.shape[:-1], 1))
        capacity[..., self.stations] = places + self.network.servers[self.stations]
        return capacity

    def network_with(self, places: Integers) -> Network:
        """Each station keeps the word that it was given."""
        given = core_of(self.network).given().get("waiting_places", {})
        capacity = self.capacity(places)
        return self.network.replace(
            waiting_places={station: count for station, count in zip(self.stations, places) if station in given},
            capacity={station: capacity[station] for station in self.stations if station not in given},
        )

    def check_budget(self, name: str, budget: Any) -> float:
        value = as_numbers(name, budget)
        if value.ndim or not 0 <= value <= 1e14 * self.cost.min():
            raise ModelError(f"{name} must be one finite number of at least 0, not {budget!r}")
        if (self.cost == 1).all():
            whole_number(name, value.item(), 0)
        if value + self.slack < self.spent(self.least):
            raise ModelError(f"{name} is {budget}, but min_places alone needs {self.spent(self.least):g}")
        return float(value)

    def affordable(self, money: Any, position: Any) -> Integers:
        return np.floor((money + self.slack) / self.cost[position]).astype(np.int64)

    def topped_up(self, places: Integers, budget: float, order: Iterable[int]) -> Integers:
        """The allocations, with what they leave of the budget spent on stations in this order."""
        places, left = places.copy(), budget - self.spent(places)
        for position in order:
            if not (left + self.slack >= self.cost.min()).any():
                break
            added = np.clip(self.affordable(left, position), 0, self.most[position] - places[:, position])
            places[:, position] += added
            left -= added * self.cost[position]
        return places

    def spread(self, budget: float, weights: Floats) -> Integers:
        """The allocation nearest to proportional to the weights."""
        low, high = 0.0, (budget + 1) / (weights * self.cost).min()
        for _ in range(80):
            middle = (low + high) / 2
            fits = self.spent(np.clip(np.floor(middle * weights), self.least, self.most)) <= budget + self.slack
            low, high = (middle, high) if fits else (low, middle)
        places = np.clip(np.floor(low * weights), self.least, self.most).astype(np.int64)
        for position in np.argsort(places - low * weights, kind="stable"):
            places[position] += (
                places[position] < self.most[position] and self.affordable(budget - self.spent(places), position) > 0
            )
        return self.topped_up(places[None], budget, range(len(places)))[0]

    def is_small(self, budget: float, spend_all: bool, limit: int) -> bool:
        """Whether `allocations` would go through at most `limit` of them."""
        left, ways = np.array([budget]), np.ones(1)
        for position in range(len(self.stations)):
            first, counts = self._choices(left, position, spend_all)
            if (ways * counts).sum() > limit:
                return False
            parents, places = _expand(first, counts)
            left, merged = np.unique((left[parents] - places * self.cost[position]).round(10), return_inverse=True)
            ways = np.bincount(merged, ways[parents]).astype(np.float64)
        return True

    def allocations(self, budget: float, spend_all: bool) -> Iterator[Integers]:
        """Blocks of all allocations within the budget; with `spend_all`, of those that cannot afford another place."""
        size = max(1, _BLOCK_ENTRIES // len(self.stations))
        pending = [np.zeros((1, 0), np.int64)]
        while pending:
            begun = pending.pop()
            position = begun.shape[1]
            left = budget - (begun * self.cost[:position]).sum(axis=1)
            if position == len(self.stations):
                can_add = ((begun < self.most) & (left[:, None] + self.slack >= self.cost)).any(axis=1)
                yield begun[~can_add] if spend_all else begun
                continue
            first, counts = self._choices(left, position, spend_all)
            if counts.sum() > size and len(begun) > 1:
                pending += reversed(np.array_split(begun, min(len(begun), counts.sum() // size + 1)))
            else:
                parents, places = _expand(first, counts)
                pending.append(np.column_stack([begun[parents], places]))

    def _choices(self, left: Floats, position: int, spend_all: bool) -> tuple[Integers, Integers]:
        """The least places at a station and the number of choices, given the budget that earlier ones leave."""
        later_cost = self.cost[position + 1 :]
        last = self.affordable(left - (self.least[position + 1 :] * later_cost).sum(), position)
        last = np.minimum(last, self.most[position])
        first = np.full(len(left), self.least[position])
        if spend_all:
            # With fewer, this station could afford another place even when the later ones are at their most.
            beyond = np.maximum(left - (self.most[position + 1 :] * later_cost).sum(), 0)
            first = np.clip(self.affordable(beyond, position), self.least[position], self.most[position])
        return first, np.maximum(last - first + 1, 0)

    def _per_station(self, name: str, given: Any, default: float) -> list[tuple[str, Any]]:
        """(description, value) for each chosen station, from one value, a sequence or a mapping."""
        network, values = self.network, dict.fromkeys(self.stations, default)
        chosen = by_column(network, name, given)
        if isinstance(chosen, Mapping):
            # A table's column may well cover every station.
            covers_all = is_labelled(given) and len(chosen) == len(network)
            for station, value in chosen.items():
                if station in values:
                    values[station] = value
                elif not covers_all:
                    label = network.labels[station]
                    raise ModelError(f"{name} names station {label!r}, which is not among those that get places")
        elif given is not None:
            array = as_numbers(name, given)
            if array.shape == (len(network),) != (len(values),):
                array = array[self.stations]
            if array.shape not in ((), (len(values),)):
                raise ModelError(
                    f"{name} has shape {array.shape}; give one value, or one for each of {len(values)} stations"
                )
            values = dict(zip(values, np.broadcast_to(array, len(values)).tolist()))
        return [(f"{name} of station {network.labels[station]!r}", value) for station, value in values.items()]


def _expand(first: Integers, counts: Integers) -> tuple[Integers, Integers]:
    parents = np.repeat(np.arange(len(counts)), counts)
    return parents, np.arange(len(parents)) + (first - np.cumsum(counts) + counts)[parents]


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
