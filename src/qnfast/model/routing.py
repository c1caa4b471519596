"""Routing, from the forms that users give it in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from .arguments import as_numbers
from .stations import Stations, is_labelled


def read_routing(routing: Any, stations: Stations) -> dict[tuple[int, int], float]:
    """Probabilities by (source, target) index, sorted. A mapping keeps its zeros, so that they can be swept."""
    routing = routing_by_name(routing, stations)
    if not isinstance(routing, Mapping):
        return _read_matrix(routing, len(stations.labels))
    probabilities: dict[tuple[int, int], float] = {}
    for pair, value in routing.items():
        arc = stations.arc(pair)
        probability = as_numbers(f"routing {pair!r}", value)
        if probability.ndim:
            raise ModelError(f"routing {pair!r} must be one probability, not {value!r}")
        if arc in probabilities:
            raise ModelError(f"routing gives the arc {pair!r} twice")
        probabilities[arc] = float(probability)
    return dict(sorted(probabilities.items()))


def read_input_places(given: Any, stations: Stations, pairs: list[tuple[int, int]]) -> dict[int, float]:
    """By the arc's position."""
    if not isinstance(given := {} if given is None else by_pair(given), Mapping):
        raise ModelError("input_places must be a mapping {(from, to): places}")
    found, positions = {}, {pair: arc for arc, pair in enumerate(pairs)}
    for pair, places in given.items():
        if stations.arc(pair) not in positions:
            raise ModelError(f"input_places names the arc {pair!r}, which the network does not have")
        if (number := as_numbers(f"input_places {pair!r}", places)).ndim:
            raise ModelError(f"input_places {pair!r} must be one number, not {places!r}")
        found[positions[stations.arc(pair)]] = float(number)
    return found


def routing_by_name(routing: Any, stations: Stations) -> Any:
    """A pandas object labelled with pairs, or a matrix labelled with station names, as a mapping."""
    if not is_labelled(routing):
        return routing
    if routing.ndim == 1:
        return by_pair(routing)
    named = [stations.are_named_by("routing", axis) for axis in routing.axes]
    if not any(named):
        return routing
    sources, targets = (list(axis) if is_named else range(len(axis)) for axis, is_named in zip(routing.axes, named))
    if not all(named):
        if len(sources) != len(targets):
            raise ModelError(f"routing has shape {routing.shape}; label both its rows and its columns")
        sources = targets = sources if named[0] else targets
    matrix = as_numbers("routing", routing)
    return {(sources[row], targets[column]): matrix[row, column] for row, column in zip(*np.nonzero(matrix))}


def by_pair(values: Any) -> Any:
    """A pandas object labelled with (from, to) pairs as a mapping; anything else as it is."""
    if not is_labelled(values) or not all(isinstance(label, tuple) for label in values.axes[-1]):
        return values
    if values.axes[-1].has_duplicates:
        raise ModelError("routing gives an arc twice")
    return dict(values.items())


def _read_matrix(routing: Any, count: int) -> dict[tuple[int, int], float]:
    is_sparse = hasattr(routing, "tocoo")
    matrix: Any = routing.tocoo(copy=True) if is_sparse else as_numbers("routing", routing)
    if matrix.shape != (count, count):
        raise ModelError(f"routing has shape {matrix.shape}; {count} stations need ({count}, {count}) or a mapping")
    if is_sparse:
        matrix.sum_duplicates()
        sources, targets, values = matrix.row, matrix.col, as_numbers("routing", matrix.data)
    else:
        sources, targets = np.nonzero(matrix)
        values = matrix[sources, targets]
    return {
        (int(source), int(target)): float(value)
        for source, target, value in sorted(zip(sources, targets, values))
        if value
    }
