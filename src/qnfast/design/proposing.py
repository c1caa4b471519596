"""The best designs by the decomposition alone: by local search from several starts, or by enumeration."""

import dataclasses
import math

import numpy as np

from ..errors import ModelError
from ..methods.registry import QUICK
from ..model.graph import Integers
from ..model.space import Space
from .climbing import Preference, Scored, Scorer, climb
from .evaluation import LONG, Evaluator
from .problem import Problem

_KEPT, _HANDED_ON = 1024, 64
_BLOCK_COST = 30  # of a design, over the quick equations'
_MOST_FOR_SEVERAL_STARTS = 16  # axes; with more, one step matters too little to make deep local optima
_MOST_LISTED, _MOST_DRAWN, _DRAWN_AT_ONCE = 5_000_000, 2**24, 2**16  # for `where` to choose from


class NoDesignError(ModelError):
    pass


def _why_there_is_none(space: Space) -> str:
    """The choices may leave the network unable to work, and then its own rules say why."""
    try:
        space.as_sweep(design := space.topped_up(0 * space.sizes[None], range(len(space.axes)))).design(0)
    except ModelError as error:
        chosen = ", ".join(f"{name} {value:g}" for name, value in space.chosen(design[0]).items())
        return f"no design was found that can work; with {chosen}, {error}"
    return "no design was found that `where`, `total` and the limits on cost allow"


class Proposer:
    """`leaders` holds the best so far, whenever the work is stopped."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._space, self._random = evaluator, evaluator.space, np.random.default_rng(0)
        self.leaders, self.is_exhaustive = evaluator.estimate(np.zeros((0, len(self._space.axes)), np.int64)), False

    def propose(self, most_enumerated: float, starts: Integers | None, lists_cheaper: bool) -> None:
        """`lists_cheaper` enumerates only what costs no more than the search's best."""
        space, evaluator = self._space, self._evaluator
        most_enumerated /= _BLOCK_COST if evaluator.uses_blocks or evaluator.is_timed else 1
        if not space.is_small(min(most_enumerated, _KEPT)):
            if evaluator.uses_blocks and starts is None:
                self._search_by_stages()
            else:
                self._search(starts, not evaluator.uses_blocks)
            if lists_cheaper and self.leaders.scores[0, 1:].min() >= 0:
                space = space.within(self.leaders.scores[0, 0])
            elif lists_cheaper:
                most_enumerated = min(most_enumerated, _MOST_LISTED)
        if space.is_small(_MOST_LISTED if space.where else most_enumerated):
            for designs in space.everything():
                self._keep(evaluator.estimate(designs))
                if (most_enumerated := most_enumerated - len(designs)) < 0:
                    return
            self.is_exhaustive = True
        if not len(self.leaders.designs):
            raise NoDesignError(_why_there_is_none(self._space))

    def nearly_as_good(self) -> Scored:
        """Where the estimates fall short, the closest design may be needlessly vast: this is one within 1% of it."""
        preference = Preference(np.minimum(self.leaders.scores[0, 1:].min() - 0.01, 0))
        start = preference.leading(self.leaders, self._evaluator.estimate(self._scattered(64)))
        return descend(self._space, self._evaluator.estimate, start, preference)

    def _keep(self, found: Scored) -> Scored:
        self.leaders = Preference().leading(self.leaders, found, count=_KEPT)
        return found

    @property
    def _is_knapsack(self) -> bool:
        """Uneven prices make one of a budget, with more local optima."""
        return bool(np.ptp(self._space.prices) > 0) and any(total.is_spent for total in self._space.totals)

    def _search_by_stages(self) -> None:
        """The quick equations lead near, and the blocks go the rest of the way."""
        evaluator, guide = self._evaluator, self._evaluator.guide
        evaluator.guide = QUICK
        try:
            self._search(None, is_thorough=False)
        finally:
            evaluator.guide = guide
        self.leaders = Preference().leading(evaluator.estimate(self.leaders.designs[:_HANDED_ON]), count=_HANDED_ON)
        if len(self.leaders.designs):
            self._climb(self.leaders.take([0]), self._is_knapsack)

    def _search(self, starts: Integers | None, is_thorough: bool = True) -> None:
        space, evaluator = self._space, self._evaluator
        count = 4 if len(space.axes) <= _MOST_FOR_SEVERAL_STARTS else 2 if len(space.axes) <= LONG else 1
        is_knapsack = self._is_knapsack
        is_thorough = is_thorough or is_knapsack
        count = count if is_thorough else 1
        if starts is None or is_knapsack:
            scattered = self._scattered(64 if count > 1 or evaluator.problem.constraints else 8)
            found = evaluator.estimate(scattered if starts is None else np.concatenate([scattered, starts]))
            leading = Preference().leading(self._keep(found), count=count * (3 if is_knapsack and count > 2 else 1))
            # The first is an even spread, if there is a total to spread.
            found = Scored.joined(leading, found.take(slice(count > 1 and bool(space.totals)))).distinct()
        else:
            found = Preference().leading(self._keep(evaluator.estimate(starts)))
        for row in range(len(found.designs)):
            self._climb(found.take([row]), is_thorough)
        unbounded = np.flatnonzero((space.network.capacity == math.inf) & (space.network.servers < math.inf))
        if len(found.designs) and self.leaders.scores[0, -1] < 0 and len(unbounded):
            # Unstable designs have no slope, but the throughput with the queues cut leads to stable ones.
            cut = dataclasses.replace(
                space, network=space.network.replace(waiting_places=dict.fromkeys(unbounded, 100))
            )
            estimate = Evaluator(cut, Problem(cut.network, maximize="throughput"), evaluator.runner).estimate
            steadiest = descend(cut, estimate, estimate(found.designs[:1]), Preference())
            self._climb(self._keep(evaluator.estimate(steadiest.designs)))

    def _climb(self, best: Scored, is_thorough: bool = True) -> None:
        """Then, while it pays, for the most margin at a lower cost, which may be several moves away."""
        space, estimate = self._space, self._evaluator.estimate
        preference, stride = Preference(), first_stride(best, 3)
        while True:
            for best in climb(space, estimate, best, preference, stride, is_thorough):  # noqa: B020
                self._keep(best)
            is_stuck = best.scores[0, 1:].min() < 0 or best.scores[0, 0] >= preference.ceiling
            if is_stuck or not self._evaluator.problem.is_cost:
                return
            preference, stride = Preference(ceiling=best.scores[0, 0]), 1

    def _scattered(self, count: int) -> Integers:
        space = self._space
        found = [space.scattered(self._random, count)]
        draws = min(_MOST_DRAWN, 4 * math.prod(space.sizes.tolist())) // _DRAWN_AT_ONCE + 1
        while sum(map(len, found)) < count / 4 and (draws := draws - 1) >= 0 and (space.where or space.totals):
            designs = self._random.integers(space.sizes, size=(_DRAWN_AT_ONCE, len(space.sizes)))
            found.append(space.allowed(space.topped_up(designs, range(len(space.sizes))))[:count])
        return np.concatenate(found)


def first_stride(start: Scored, divisor: int) -> int:
    return max(1, int(start.designs.mean()) // divisor)


def descend(space: Space, score: Scorer, start: Scored, preference: Preference, divisor: int = 3) -> Scored:
    return [start, *climb(space, score, start, preference, first_stride(start, divisor), False)][-1]
