"""A lazy Cartesian product of parameter values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..network import Network, check_network
from ..parameters import RULES, Parameters, as_numbers
from .designs import Designs


class _Axis(NamedTuple):
    name: str
    column: int
    values: np.ndarray | range  # a range stays one, however long

    def at(self, positions: np.ndarray) -> np.ndarray:
        if isinstance(self.values, range):
            return self.values.start + self.values.step * positions.astype(np.float64)
        return self.values[positions]

    def end(self, largest: bool) -> int:
        """The position of the largest or smallest value."""
        if isinstance(self.values, range):
            return len(self.values) - 1 if largest == (self.values.step > 0) else 0
        return int(self.values.argmax() if largest else self.values.argmin())


class Grid(Designs):
    """Every combination of the axes' values, the last axis changing fastest. `grid[i]` is a design's Network."""

    def __init__(self, network: Network, axes: list[_Axis]) -> None:
        self.network, self._axes = network, axes
        self.shape = tuple(len(axis.values) for axis in axes)
        self.count = math.prod(self.shape)
        if self.count >= 2**62:
            raise ModelError(f"the grid has {self.count:,} designs, too many to enumerate; use allocate_buffers")
        self._strides = [math.prod(self.shape[position + 1 :]) for position in range(len(axes))]
        self._check()

    def parameters(self, rows: slice | np.ndarray) -> Parameters:
        parameters = self._unscaled(rows)
        if any(axis.name == "routing" for axis in self._axes):
            return parameters._replace(routing=self.network._checker.rescaled_routing(parameters.routing))
        return parameters

    def swept(self) -> list[tuple[str, int]]:
        return [(axis.name, axis.column) for axis in self._axes]

    def extremes(self) -> Parameters:
        return self.parameters(np.array([self._corner(capacity_is_largest=False)]))

    def __getitem__(self, design: int) -> Network:
        return self.network._with(self.parameters(np.array([range(self.count)[design]])))

    def __repr__(self) -> str:
        axes = " x ".join(f"{size} {self.heading(*pair)}" for pair, size in zip(self.swept(), self.shape))
        return f"Grid of {self.count:,} designs: {axes}"

    def _unscaled(self, rows: slice | np.ndarray) -> Parameters:
        count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        base = self.network._parameters
        changed = {name: np.repeat(getattr(base, name), count, axis=0) for name in {axis.name for axis in self._axes}}
        for axis, stride, size in zip(self._axes, self._strides, self.shape):
            if isinstance(rows, slice):
                values = _consecutive_values(axis, stride, rows.start, count)
            else:
                values = axis.at(rows // stride % size)
            changed[axis.name][:, axis.column] = values
        return base._replace(**changed)

    def _corner(self, capacity_is_largest: bool) -> int:
        ends = (axis.end(capacity_is_largest or axis.name != "capacity") for axis in self._axes)
        return sum(end * stride for end, stride in zip(ends, self._strides))

    def _check(self) -> None:
        """If any design breaks a rule, then one with a single bad value does, or a corner."""
        suspects = [self._corner(False), self._corner(True)]
        for axis, stride in zip(self._axes, self._strides):
            last = len(axis.values) - 1
            positions = np.array([0, min(1, last), last]) if isinstance(axis.values, range) else np.arange(last + 1)
            invalid = positions[~RULES[axis.name].mask(axis.at(positions))]
            suspects[:0] = [int(position) * stride for position in invalid[:1]]
        parameters, checker = self._unscaled(np.array(suspects)), self.network._checker
        for name, values in parameters._asdict().items():
            checker.values(name, values, suspects)
        checker.rescaled_routing(parameters.routing, suspects)
        checker.combination(parameters, suspects)


def grid(
    network: Network,
    *,
    arrival_rate: Mapping[Any, Any] | None = None,
    service_rate: Mapping[Any, Any] | None = None,
    capacity: Mapping[Any, Any] | None = None,
    servers: Mapping[Any, Any] | None = None,
    routing: Mapping[Any, Any] | None = None,
) -> Grid:
    """The designs that combine these values in every way, for `solve_many`. It stores only the values.

    Each keyword maps a station (for routing, a pair of them) to its values. Axes come in the order of this
    signature, then of each mapping, and the last changes fastest.
    """
    check_network(network)
    axes: list[_Axis] = []
    for name, choices in zip(Parameters._fields, (arrival_rate, service_rate, capacity, servers, routing)):
        if choices is not None and not isinstance(choices, Mapping):
            raise ModelError(f"a grid's {name} must map each station to its values, such as {{0: range(1, 9)}}")
        for place, values in (choices or {}).items():
            column = arc_column(network, place) if name == "routing" else network.index(place)
            if any((axis.name, axis.column) == (name, column) for axis in axes):
                raise ModelError(f"the grid gives {name} of {place!r} twice")
            axes.append(_Axis(name, column, _axis_values(f"{name} of {place!r}", values)))
    return Grid(network, axes)


def arc_column(network: Network, pair: Any) -> int:
    arc = tuple(network.labels[index] for index in network._stations.arc(pair))
    if arc not in network.arcs:
        raise ModelError(f"the network has no arc {pair!r}; to sweep it, give it probability 0 in a routing mapping")
    return network.arcs.index(arc)


def _axis_values(label: str, values: Any) -> np.ndarray | range:
    if not isinstance(values, range):
        listed = list(values) if isinstance(values, Iterator) else values
        values = np.array(as_numbers(label, listed), dtype=np.float64, ndmin=1)
        if values.ndim > 1:
            raise ModelError(f"{label} must be a flat sequence of values, not of shape {values.shape}")
    elif max(abs(values.start), abs(values.stop)) > 2**61:
        raise ModelError(f"{label} is {values!r}, which is beyond every limit")
    if not len(values):
        raise ModelError(f"{label} has no values")
    return values


def _consecutive_values(axis: _Axis, stride: int, start: int, count: int) -> np.ndarray:
    """An axis's values in consecutive rows, by repetition: a division per row would rival the solver's time."""
    size = len(axis.values)
    span = min(count, stride * size)
    runs = np.arange(start // stride, (start + span - 1) // stride + 1)
    lengths = np.diff(np.append(np.maximum(runs * stride, start), start + span))
    return np.tile(np.repeat(axis.at(runs % size), lengths), -(-count // span))[:count]
