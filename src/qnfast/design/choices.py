"""What a search may choose. A design is a row of picks: one position in each axis's values."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError, listed
from ..model.arguments import as_numbers
from ..model.designs import by_column, shaped_designs
from ..model.graph import Floats, Integers
from ..model.grids import Axis, axes_of
from ..model.network import Network
from ..results.measures import empty_block
from ..results.solutions import Solutions

_LISTED_AT_ONCE = 2**16
_MOST_PAIRS = 4000


class Choices:
    def __init__(
        self,
        network: Network,
        fields: dict[str, Any],
        cost: Any,
        where: Callable[[Any], Any] | None,
        budget: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self.network, self._where, self._budget = network, where, budget
        # Neighbouring picks must be neighbouring values.
        self.axes = [
            axis if isinstance(axis.values, range) else axis._replace(values=np.unique(axis.values))
            for axis in axes_of(network, fields)
        ]
        if not self.axes:
            raise ModelError("give something to choose, such as servers={'ward': range(12, 29)}")
        if where is not None and not callable(where):
            raise ModelError("where must be a function from the designs' parameters to a mask")
        self.sizes = np.array([len(axis.values) for axis in self.axes])
        self.count = math.prod(self.sizes.tolist())
        self._prices = np.ones(len(self.axes)) if cost is None else self._read_prices(cost)

    def values(self, picks: Integers) -> Floats:
        return np.column_stack([axis.at(column) for axis, column in zip(self.axes, picks.T)])

    def cost(self, picks: Integers) -> Floats:
        priced = self._prices != 0
        return (self.values(picks)[:, priced] * self._prices[priced]).sum(axis=1)

    def arrays(self, picks: Integers) -> dict[str, Any]:
        """As keywords of `solve_many`."""
        arrays: dict[str, Any] = {}
        for axis, values in zip(self.axes, self.values(picks).T):
            place = self.network.arcs[axis.column] if axis.word == "routing" else axis.column
            arrays.setdefault(axis.word, {})[place] = values
        return arrays

    def design(self, picks: Integers) -> Network:
        return shaped_designs(self.network, self.arrays(picks[None])).design(0)

    def name(self, axis: Axis) -> str:
        labels = self.network.arcs if axis.word == "routing" else self.network.labels
        place = labels[axis.column]
        return f"{axis.word}[{'->'.join(map(str, place)) if isinstance(place, tuple) else place}]"

    def allowed(self, picks: Integers) -> Integers:
        picks = picks[((picks >= 0) & (picks < self.sizes)).all(axis=1)]
        cost, (least, most) = self.cost(picks), self._budget
        picks = picks[(cost >= least - 1e-9 * abs(least)) & (cost <= most + 1e-9 * abs(most))]
        if self._where is None or not len(picks):
            return picks
        designs = shaped_designs(self.network, self.arrays(picks))
        mask = np.asarray(self._where(Solutions(designs, "", empty_block(len(picks), len(self.network), ()))))
        if mask.dtype != bool or mask.shape != (len(picks),):
            raise ModelError(f"where must give True or False for each design, not {mask.dtype} of shape {mask.shape}")
        return picks[mask]

    def everything(self) -> Iterator[Integers]:
        for start in range(0, self.count, _LISTED_AT_ONCE):
            rows = np.arange(start, min(start + _LISTED_AT_ONCE, self.count))
            yield self.allowed(np.column_stack(np.unravel_index(rows, self.sizes.tolist())))

    def scattered(self, random: np.random.Generator, count: int) -> Integers:
        """Around the diagonal from the least values to the most, so that some meet a tight budget."""
        level = np.linspace(0, 1, count)[:, None] ** 2
        spread = random.random((count, 1)) * np.minimum(level, 1 - level)
        shares = level + spread * random.uniform(-1, 1, (count, len(self.sizes)))
        return self.allowed(np.rint(shares * (self.sizes - 1)).astype(np.int64))

    def neighbours(self, picks: Integers, random: np.random.Generator, stride: int = 1) -> Integers:
        """A move on one axis, or on two; and a trade of one step for two, for uneven prices."""
        moves = stride * np.concatenate([np.eye(len(picks), dtype=np.int64), -np.eye(len(picks), dtype=np.int64)])
        first, second = np.triu_indices(len(moves), 1)
        kept = random.permutation(len(first))[:_MOST_PAIRS]
        first, second = moves[first[kept]], moves[second[kept]]
        changes = np.concatenate([moves, first + second, 2 * first + second, first + 2 * second])
        return self.allowed(picks + changes[changes.any(axis=1)])

    def _read_prices(self, cost: Any) -> Floats:
        words = list(dict.fromkeys(axis.word for axis in self.axes))
        if not isinstance(cost, Mapping):
            raise ModelError(f"cost must map fields to prices, such as {{{words[0]!r}: 1}}")
        for word in cost.keys() - set(words):
            raise ModelError(f"cost has a price for {word!r}, but the fields to choose are {listed(words)}")
        prices = []
        for axis in self.axes:
            price = by_column(self.network, axis.word, cost.get(axis.word, 0))
            if isinstance(price, Mapping) and axis.column not in price:
                raise ModelError(f"cost has no price for {self.name(axis)}; give one, which may be 0")
            price = as_numbers("cost", price[axis.column] if isinstance(price, Mapping) else price)
            if price.ndim or not np.isfinite(price):
                raise ModelError(f"the cost of {self.name(axis)} must be one finite number, not {price}")
            prices.append(float(price))
        return np.array(prices)
