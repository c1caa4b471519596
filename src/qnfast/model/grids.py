"""A lazy Cartesian product of parameter values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .arguments import as_numbers
from .designs import Designs, by_column, in_sweep_order, warn_if_overridden
from .fields import FIELD_OF, SWEEPABLE, check_words
from .hints import Choices
from .network import Network, core_of
from .parameters import Parameters, Setting
from .places import named
from .reading import check_no_overlap
from .units import in_time_unit

_SAMPLED_AT_ONCE = 4096


class Axis(NamedTuple):
    word: str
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

    def __init__(self, network: Network, axes: list[Axis]) -> None:
        self.network, self._axes = network, axes
        self.shape = tuple(len(axis.values) for axis in axes)
        self.count = math.prod(self.shape)
        if self.count >= 2**62:
            raise ModelError(f"the grid has {self.count:,} designs, too many to enumerate; use optimize")
        self._strides = [math.prod(self.shape[position + 1 :]) for position in range(len(axes))]
        # If any design breaks a rule, then one with a single bad value does, or a corner.
        for rows in (
            *self.samples(),
            np.array([self._corner(False), self._corner(True), self._corner(False, "servers")]),
        ):
            self.check(rows)

    def settings(self, rows: slice | np.ndarray) -> list[Setting]:
        settings = []
        for axis, stride, size in zip(self._axes, self._strides, self.shape):
            if isinstance(rows, slice):
                values = _consecutive_values(axis, stride, rows.start, rows.stop - rows.start)
            else:
                values = axis.at(rows // stride % size)
            settings.append(Setting(axis.word, [axis.column], values[:, None]))
        return settings

    def swept(self) -> list[tuple[str, int]]:
        return [(axis.word, axis.column) for axis in self._axes]

    def extremes(self) -> Parameters:
        settings = self.settings(np.array([self._corner(capacity_is_largest=False)]))
        for axis, setting in zip(self._axes, settings):
            if axis.word == "servers" and setting.values[0, 0] == np.inf:
                setting.values[0, 0] = max((count for count in axis.values if count < np.inf), default=1)
        return core_of(self.network).resolve(settings)

    def samples(self) -> Iterator[np.ndarray]:
        rows = [np.zeros(0, np.int64)]
        for axis, stride in zip(self._axes, self._strides):
            last = len(axis.values) - 1
            # Past its first values, a range holds nothing new until its end.
            few = np.minimum([0, 1, 2, last], last)
            rows.append((few if isinstance(axis.values, range) else np.arange(last + 1)) * stride)
        everything = np.concatenate(rows)
        return (everything[start : start + _SAMPLED_AT_ONCE] for start in range(0, len(everything), _SAMPLED_AT_ONCE))

    def edge_rows(self, random: np.random.Generator, count: int) -> np.ndarray:
        rows, (at_an_end, at_the_top) = np.zeros(count, np.int64), random.beta(0.5, 0.5, (2, count))
        for axis, stride, size in zip(self._axes, self._strides, self.shape):
            end = np.where(random.random(count) < at_the_top, axis.end(True), axis.end(False))
            rows += stride * np.where(random.random(count) < at_an_end, end, random.integers(size, size=count))
        return rows

    def __getitem__(self, design: int) -> Network:
        return self.design(range(self.count)[design])

    def __repr__(self) -> str:
        axes = " x ".join(f"{size} {self.heading(*pair)}" for pair, size in zip(self.swept(), self.shape))
        return f"Grid of {self.count:,} designs: {axes}"

    def _corner(self, capacity_is_largest: bool, *also_least: str) -> int:
        """With every value at its most demanding, and the capacities at either end."""
        least = (
            *also_least,
            "mttr",
            "mttf",
            "availability",
            "interarrival_time",
            "service_time",
            *(() if capacity_is_largest else (*FIELD_OF["capacity"].words, "input_places")),
        )
        ends = (axis.end(axis.word not in least) for axis in self._axes)
        return sum(end * stride for end, stride in zip(ends, self._strides))


def grid(
    network: Network,
    *,
    arrival_rate: "Choices | None" = None,
    service_rate: "Choices | None" = None,
    capacity: "Choices | None" = None,
    servers: "Choices | None" = None,
    routing: "Choices | None" = None,
    **fields: "Choices | None",
) -> Grid:
    """Describe the designs that combine some values in every way, for `solve_many`.

    A grid stores only the values, so it may stand for billions of designs.

    Parameters
    ----------
    network : Network
        It gives every value that is not swept.
    arrival_rate, service_rate, capacity, servers : Choices, optional
        A mapping from each station to the values that it takes.
    routing : Choices, optional
        A mapping from each ``(from, to)`` to its probabilities.
    **fields : Choices
        Any other numeric field, such as ``waiting_places`` or ``mttr``.

    Returns
    -------
    Grid
        Its axes come in the order of the fields in docs/model.md, and then of each mapping. The last changes fastest.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> designs = qn.grid(line, capacity={1: range(1, 9), 2: range(1, 9)}, service_rate={2: [0.9, 1.1]})
    >>> len(designs)
    128
    """
    fields.update(
        arrival_rate=arrival_rate, service_rate=service_rate, capacity=capacity, servers=servers, routing=routing
    )
    return Grid(network, axes_of(network, fields))


def axes_of(network: Network, fields: dict[str, Any]) -> list[Axis]:
    check_words(fields, SWEEPABLE)
    core = core_of(network)
    axes: list[Axis] = []
    for word, choices in by_column(network, in_sweep_order(fields)):
        if not isinstance(choices, Mapping):
            raise ModelError(f"a grid's {word} must map each station to its values, such as {{0: range(1, 9)}}")
        for column, values in choices.items():
            values = in_time_unit(word, list(values) if isinstance(values, Iterator) else values, network.time_unit)
            axes.append(Axis(word, column, _axis_values(named(core.layout, word, column), values)))
    check_no_overlap(core.stations, [Setting(axis.word, [axis.column], np.zeros((1, 1))) for axis in axes])
    warn_if_overridden(network, [axis[:2] for axis in axes])
    return axes


def _axis_values(label: str, values: Any) -> np.ndarray | range:
    if not isinstance(values, range):
        values = np.array(as_numbers(label, values), dtype=np.float64, ndmin=1)
        if values.ndim > 1:
            raise ModelError(f"{label} must be a flat sequence of values, not of shape {values.shape}")
    elif max(abs(values.start), abs(values.stop)) > 2**61:
        raise ModelError(f"{label} is {values!r}, which is beyond every limit")
    if not len(values):
        raise ModelError(f"{label} has no values")
    return values


def _consecutive_values(axis: Axis, stride: int, start: int, count: int) -> np.ndarray:
    """An axis's values in consecutive rows, by repetition: a division per row would rival the solver's time."""
    size = len(axis.values)
    span = min(count, stride * size)
    runs = np.arange(start // stride, (start + span - 1) // stride + 1)
    lengths = np.diff(np.append(np.maximum(runs * stride, start), start + span))
    return np.tile(np.repeat(axis.at(runs % size), lengths), -(-count // span))[:count]
