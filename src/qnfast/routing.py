"""Station names and routing, from the forms users give them in."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .errors import ModelError
from .parameters import as_numbers


def nearest_hint(word: object, choices: Iterable[object]) -> str:
    """The end of an error message about an unknown word."""
    known = {str(choice).lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), known, n=1)
    if nearest:
        return f"did you mean {known[nearest[0]]!r}?"
    return "choose from " + ", ".join(map(repr, list(known.values())[:12])) + (", ..." if len(known) > 12 else "")


class Stations:
    """Finds stations by name or index."""

    def __init__(self, names: Any, count: int) -> None:
        self.names: tuple[str, ...] | None = None
        self._positions: dict[str, int] = {}
        if names is not None:
            if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
                raise ModelError(f"names must be a sequence of strings, not {names!r}")
            for position, name in enumerate(names):
                if not isinstance(name, str) or not name.strip():
                    raise ModelError(f"the name of station {position} is {name!r}; it must be a non-empty string")
                if self._positions.setdefault(str(name), position) != position:
                    raise ModelError(f"two stations are named {name!r}")
            self.names = tuple(self._positions)
            if len(self.names) != count:
                raise ModelError(f"names has {len(self.names)} entries for {count} stations")
        self.labels: Sequence[str | int] = self.names or range(count)

    def index(self, station: Any) -> int:
        if isinstance(station, str) and self.names:
            if station not in self._positions:
                raise ModelError(f"unknown station {station!r}; {nearest_hint(station, self.names)}")
            return self._positions[station]
        if isinstance(station, Integral) and not isinstance(station, bool) and 0 <= int(station) < len(self.labels):
            return int(station)
        raise ModelError(f"unknown station {station!r}; indices run from 0 to {len(self.labels) - 1}")

    def arc(self, pair: Any) -> tuple[int, int]:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"a routing key must be a pair (from, to), not {pair!r}")
        return self.index(pair[0]), self.index(pair[1])


def read_routing(routing: Any, stations: Stations) -> dict[tuple[int, int], float]:
    """Probabilities by (source, target) index, sorted. A mapping keeps its zeros, so that they can be swept."""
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
