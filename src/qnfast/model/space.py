"""The designs that a search may choose. A design is a row of indices, one into each axis's rising values."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from .designs import ArrayDesigns
from .graph import Floats, Integers
from .grids import Axis
from .network import Network, core_of
from .parameters import Setting

_BLOCK_ENTRIES = 2**19


class Total(NamedTuple):
    """A bound on a weighted sum of the values. An axis of weight 0 has no part in it."""

    weights: Floats
    most: float
    is_spent: bool  # no axis could take another step
    least: float = -math.inf

    @property
    def slack(self) -> float:
        """So that three places at 0.1 fit a budget of 0.3."""
        return 1e-9 * self.weights[self.weights > 0].min()

    def left(self, values: Floats) -> Floats:
        return self.most + self.slack - _weighted_sum(values, self.weights)


@dataclasses.dataclass
class Space:
    network: Network
    axes: list[Axis]
    prices: Floats  # of a unit of each axis's value
    price_lists: dict[int, Floats] = dataclasses.field(default_factory=dict)  # by axis: the price of each value
    totals: tuple[Total, ...] = ()
    cost_range: tuple[float, float] = (-math.inf, math.inf)
    where: Callable[[ArrayDesigns], np.ndarray] | None = None

    def __post_init__(self) -> None:
        self.sizes = np.array([len(axis.values) for axis in self.axes])
        ranges = [axis.values if isinstance(axis.values, range) else range(0) for axis in self.axes]
        self._first, self._step = np.array([[span.start, span.step] for span in ranges], np.float64).T
        self._listed = [position for position, span in enumerate(ranges) if not span]

    def within(self, budget: float, is_spent: bool = False) -> Self:
        """Where prices are plain, the budget is a total too, so that what it rules out is never listed."""
        is_plain = not self.price_lists and self.prices.min() >= 0 < self.prices.max()
        totals = (*self.totals, Total(self.prices, budget, is_spent)) if is_plain else self.totals
        return dataclasses.replace(self, totals=totals, cost_range=(self.cost_range[0], budget))

    def values(self, designs: Integers) -> Floats:
        values = self._first + self._step * designs
        for position in self._listed:
            values[:, position] = self.axes[position].at(designs[:, position])
        return values

    def cost(self, designs: Integers) -> Floats:
        listed = sum(prices[designs[:, position]] for position, prices in self.price_lists.items())
        return _weighted_sum(self.values(designs), self.prices) + listed

    def as_sweep(self, designs: Integers) -> ArrayDesigns:
        values, settings = self.values(designs), []
        for word in dict.fromkeys(axis.word for axis in self.axes):
            positions = [position for position, axis in enumerate(self.axes) if axis.word == word]
            settings.append(Setting(word, [self.axes[position].column for position in positions], values[:, positions]))
        return ArrayDesigns(self.network, settings, len(designs))

    def as_network(self, design: Integers) -> Network:
        return self.as_sweep(design[None]).design(0)

    def chosen(self, design: Integers) -> dict[str, float]:
        sweep, values = self.as_sweep(design[None]), self.values(design[None])[0].tolist()
        return {sweep.heading(axis.word, axis.column): value for axis, value in zip(self.axes, values)}

    def steps(self, design: Integers) -> Floats:
        """What one more step on each axis adds to its value."""
        below = np.clip(design, 0, np.maximum(self.sizes - 2, 0))[None]
        return (self.values(np.minimum(below + 1, self.sizes - 1)) - self.values(below))[0]

    def allowed(self, designs: Integers) -> Integers:
        cost, (least, most) = self.cost(designs), self.cost_range
        is_allowed = (cost >= least - 1e-9 * abs(least)) & (cost <= most + 1e-9 * abs(most))
        for total in self.totals:
            left = total.left(self.values(designs))
            is_allowed &= (left >= 0) & (left <= total.most - total.least + 2 * total.slack)
            if total.is_spent and total.least == -math.inf:
                is_allowed &= ((left[:, None] < total.weights * self._step) | (designs == self.sizes - 1)).all(axis=1)
        if len(designs := designs[is_allowed]):
            designs = designs[core_of(self.network).can_work(lambda: self.as_sweep(designs).lowered().given)]
        return designs[self.where(self.as_sweep(designs))] if self.where and len(designs) else designs

    def topped_up(self, designs: Integers, order: Iterable[int]) -> Integers:
        """The designs, with what they leave of each total that must be spent given to the axes in this order."""
        designs = designs.copy()
        for total in (total for total in self.totals if total.is_spent):
            left = total.left(self.values(designs))
            for position in (position for position in order if total.weights[position]):
                if not (rows := np.flatnonzero(left > 2 * total.slack)).size:
                    break
                axis, weight = self.axes[position], total.weights[position]
                free = left[rows] + weight * axis.at(designs[rows, position])
                designs[rows, position] = self._last_within(position, free / weight)
                left[rows] = free - weight * axis.at(designs[rows, position])
        return designs

    def scattered(self, random: np.random.Generator, count: int) -> Integers:
        """On and around the diagonal, from the least values to the most, each scaled to fit the totals."""
        rows = np.arange(count)[:, None]
        noise = np.where(rows % 8 < 2, 1e-6, 0.9) * random.random((count, len(self.sizes)))
        shape = np.where(rows % 2, self.sizes / self.sizes.max(), 1.0) * (1 - noise)
        reach = np.where(
            rows % 4 < 3, np.geomspace(1, self.sizes.max(), count)[:, None], self.sizes.max() * rows / count
        )
        points = shape * np.append(reach[:-1], [[2.0**100]], axis=0)
        for total in self.totals:
            low, high = np.full((count, 1), -120.0), np.full((count, 1), 60.0 * total.is_spent)
            for _ in range(64):
                middle = (low + high) / 2
                fits = total.left(self.values(self._rounded(points * 2**middle)))[:, None] >= 0
                low, high = np.where(fits, middle, low), np.where(fits, high, middle)
            points = np.where(total.weights > 0, points * 2**low, points)
        return self.allowed(self.topped_up(self._rounded(points), range(len(self.sizes))))

    def is_small(self, limit: float) -> bool:
        """Whether `everything` would go through at most so many."""
        left, ways = np.array([[total.most + total.slack for total in self.totals]]), np.ones(1)
        for position in range(len(self.axes)):
            first, counts = self._choices(left, position)
            if (ways * counts).sum() > limit:
                return False
            parents, _, left = self._extended(left, position, first, counts)
            _, kept, merged = np.unique(left.round(10) @ np.pi ** np.arange(left.shape[1]), True, True)
            left, ways = left[kept], np.bincount(merged, ways[parents]).astype(np.float64)
        return True

    def everything(self) -> Iterator[Integers]:
        """In blocks, none of which is empty."""
        size = max(1, _BLOCK_ENTRIES // len(self.axes))
        pending = [(np.zeros((1, 0), np.int64), np.array([[total.most + total.slack for total in self.totals]]))]
        while pending:
            begun, left = pending.pop()
            if begun.shape[1] == len(self.axes):
                yield from filter(len, [self.allowed(begun)])
                continue
            first, counts = self._choices(left, begun.shape[1])
            if (parts := min(len(begun), counts.sum() // size + 1)) > 1:
                pending += reversed(list(zip(np.array_split(begun, parts), np.array_split(left, parts))))
            else:
                parents, indices, left = self._extended(left, begun.shape[1], first, counts)
                pending.append((np.column_stack([begun[parents], indices]), left))

    def _choices(self, left: Floats, position: int) -> tuple[Integers, Integers]:
        """An axis's least index and its number of choices, given what the earlier ones leave of each total."""
        first, last = np.zeros(len(left), np.int64), np.full(len(left), self.sizes[position] - 1)
        ends = self.values(np.array([0 * self.sizes, self.sizes - 1]))[:, position + 1 :]
        for total, remaining in zip(self.totals, left.T):
            if weight := total.weights[position]:
                least, most = _weighted_sum(ends, total.weights[position + 1 :])
                last = np.minimum(last, self._last_within(position, (remaining - least) / weight))
                if total.is_spent:
                    first = np.maximum(first, self._last_within(position, (remaining - most) / weight))
        return first, np.maximum(last - first + 1, 0)

    def _extended(self, left: Floats, position: int, first: Integers, counts: Integers) -> tuple[Any, Any, Floats]:
        parents = np.repeat(np.arange(len(counts)), counts)
        indices = np.arange(len(parents)) + (first - np.cumsum(counts) + counts)[parents]
        weights = np.array([total.weights[position] for total in self.totals])
        return parents, indices, left[parents] - np.minimum(self.axes[position].at(indices), 1e300)[:, None] * weights

    def _last_within(self, position: int, value: Floats) -> Integers:
        """The index of the largest value that is no larger, or -1."""
        if position in self._listed:
            return np.searchsorted(self.axes[position].values, value, "right") - 1
        found = np.floor((value - self._first[position]) / self._step[position])
        return np.clip(found, -1, self.sizes[position] - 1).astype(np.int64)

    def _rounded(self, points: Floats) -> Integers:
        return np.minimum(points, self.sizes - 1).astype(np.int64)


def _weighted_sum(values: Floats, weights: Floats) -> Floats:
    return values @ weights if weights.all() else values[:, weights != 0] @ weights[weights != 0]
