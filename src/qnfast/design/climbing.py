"""Local search: moves on one axis, exchanges between two, and combinations of the best of those."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.graph import Floats, Integers
from ..model.space import Space

_FEW, _MANY = 8, 40  # axes that give and that take in one step: at first, and before giving up
_ALWAYS_ALL = 12


class Scored(NamedTuple):
    designs: Integers
    scores: Floats
    estimates: Floats  # the scores by the decomposition alone

    def take(self, rows: Any) -> "Scored":
        return Scored(*(array[rows] for array in self))

    def distinct(self) -> "Scored":
        return self.take(distinct(self.designs))

    @staticmethod
    def joined(*parts: "Scored") -> "Scored":
        return Scored._make(map(np.concatenate, zip(*parts)))


class Preference(NamedTuple):
    """Those with an objective below `ceiling` first; then those nearest to feasible; then by objective and margin."""

    needed: Any = 0.0  # margins
    ceiling: float = math.inf

    def order(self, scores: Floats) -> Integers:
        margin, objective = (scores[:, 1:] - self.needed).min(axis=1), _rounded(scores[:, 0])
        shortfall = np.where(margin < 0, np.maximum(-margin.round(9), 1e-9), 0.0)
        return np.lexsort((-margin.round(9), objective, shortfall, ~(objective < _rounded(self.ceiling))))

    def leading(self, *parts: Scored, count: int = 1) -> Scored:
        """Distinct designs; ties go to the earlier."""
        joined = Scored.joined(*parts)
        rows = self.order(joined.scores)[: 4 * count]
        return joined.take(rows[distinct(joined.designs[rows])][:count])


Scorer = Callable[[Integers], Scored]


def climb(
    space: Space, score: Scorer, best: Scored, preference: Preference, stride: int, is_thorough: bool
) -> Iterator[Scored]:
    """Each better design in turn. The stride halves when nothing gains; a thorough climb then starts it over."""
    count, has_moved = len(space.axes), True
    breadth = few = _MANY if count <= _ALWAYS_ALL or space.where else max(_FEW, count // 12)
    while True:
        centre = best.designs[0]
        if stride > 1 or breadth == few:
            givers, takers = _ranked_axes(space, score, best, stride, few)
        moves = _moves(space, centre, stride, givers[:breadth], takers[:breadth])
        found = preference.leading(best, score(_reached(space, centre, moves, takers)), count=breadth + 1)
        combined = _combinations(found.designs - centre, is_thorough and stride == 1 and breadth >= min(count, _MANY))
        found = preference.leading(best, found, score(_reached(space, centre, combined, takers)))
        if (found.designs != centre).any():
            best, breadth, has_moved = found, few, True
            yield best
        elif stride > 1:
            stride //= 2
        elif is_thorough and breadth < min(count, _MANY):
            breadth = _MANY
        elif is_thorough and has_moved and count <= _MANY:
            stride, breadth, has_moved = max(int(centre.max()), 1), few, False
        else:
            return


def _weights(space: Space, centre: Integers) -> tuple[Floats, float]:
    """What a step on each axis takes of the last total, or else costs; and what is left of that total."""
    if not space.totals:
        return space.prices * np.minimum(space.steps(centre), 1e100), 0.0
    weights = np.max([total.weights for total in space.totals], axis=0) * np.minimum(space.steps(centre), 1e100)
    return weights, float(space.totals[-1].left(space.values(centre[None]))[0])


def _ranked_axes(space: Space, score: Scorer, best: Scored, stride: int, few: int) -> list[Integers]:
    """From the least loss for what a step down frees, and from the most gain for what a step up takes."""
    centre, weights = best.designs[0], _weights(space, best.designs[0])[0]
    if len(centre) <= few or space.where:  # which may rule out the probes for being invalid
        return list(np.random.default_rng(centre).permuted(np.tile(np.arange(len(centre)), (2, 1)), axis=1))
    orders, is_feasible = [], best.scores[0, 1:].min() >= 0
    for change in (-stride, stride):
        probes = np.clip(centre + change * np.eye(len(centre), dtype=np.int64), 0, space.sizes - 1)
        scores = np.vstack([best.scores, score(probes).scores])
        is_margin = not is_feasible or (np.abs(scores[1:, 0]) == np.abs(space.cost(probes))).all()
        merit = scores[:, 1:].min(axis=1) if is_margin else -scores[:, 0]
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = (merit[1:] - merit[0]) / np.abs(probes.diagonal() - centre) / np.maximum(np.abs(weights), 1e-300)
        orders.append(np.argsort(-gain, kind="stable"))
    return orders


def _moves(space: Space, centre: Integers, stride: int, givers: Integers, takers: Integers) -> Integers:
    giver, taker = (axes.ravel() for axes in np.meshgrid(givers, takers))
    (weights, spare), is_spent = _weights(space, centre), any(total.is_spent for total in space.totals)
    is_priced = (weights[giver] > 0) & (weights[taker] > 0)
    freed, taken = (np.where(is_priced, weights[axis], 1.0) for axis in (giver, taker))
    left = is_priced * spare
    down, up = np.minimum(stride, centre[giver]), np.minimum(stride, space.sizes[taker] - 1 - centre[taker])
    amounts = [(-down, (down * freed + left) / taken + 1e-9), (np.minimum((left - up * taken) / freed + 1e-9, 0), up)]
    if not is_spent or len(space.totals) > 1 or not weights.all():
        amounts += [(-down, 0), (0, up), (-down, up), (-2 * down, up), (-down, 2 * up)]
        amounts += [(-down, -stride), (stride, up)] * (len(givers) == len(centre))
    moves = np.concatenate([np.column_stack(np.broadcast_arrays(giver, taker, *pair)) for pair in amounts])
    giver, taker, given, gained = np.floor(np.clip(moves, -1e15, 1e15)).astype(np.int64).T
    moves = np.column_stack([giver * (given != 0), given, taker * (gained != 0), gained])
    moves = moves[distinct(moves)]
    changes = np.zeros((len(moves), len(centre)), np.int64)
    for axes, amount in (moves.T[:2], moves.T[2:]):
        changes[np.arange(len(moves)), axes] += amount
    return changes


def _combinations(changes: Integers, in_pairs: bool) -> Integers:
    """Of moves in order of merit: the gainful ones together, and the best repeated; or else pairs, to leave a ridge."""
    gainful = changes[: np.append(changes.any(axis=1), False).argmin()]
    if not len(gainful):
        first, second = np.triu_indices(len(changes) if in_pairs else min(len(changes), _FEW))
        return changes[first] + changes[second]
    touched, apart = np.zeros(changes.shape[1], bool), []
    for change in gainful:
        if not touched[change != 0].any():
            touched |= change != 0
            apart.append(change)
    return np.concatenate([np.cumsum(apart, axis=0)[1:], gainful[0] * np.array([[2], [4], [8]])])


def _reached(space: Space, centre: Integers, changes: Integers, takers: Integers) -> Integers:
    designs = space.topped_up(np.clip(centre + changes, 0, space.sizes - 1), takers.tolist())
    designs = designs[(designs != centre).any(axis=1)]
    return space.allowed(designs[distinct(designs)])


def keys_of(designs: Integers) -> Integers:
    """Hashes, which wrap around."""
    return designs @ (np.random.default_rng(1).integers(1, 2**62, designs.shape[1]) | 1)


def distinct(designs: Integers) -> Integers:
    """The first row of each kind, in order."""
    return np.sort(np.unique(keys_of(designs), return_index=True)[1])


def _rounded(values: Any) -> Any:
    """To the digits that the solver has."""
    digits, power = np.frexp(values)
    return np.ldexp(digits.round(10), power)
