"""The best allocation of one budget: by enumeration or local search, then by a closer method."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..methods.registry import METHODS
from ..model.graph import Floats, Integers
from .judges import Goal, Judge, objective_goal
from .space import Space

ENUMERATION_LIMIT = 3_000_000
_FINALISTS = 8
_MOVABLE_STATIONS = 40  # with more, only the most promising give or take places in one step
_COMBINED_MOVES = 40
_RANDOM_STARTS = 3
_MOST_FOR_RANDOM_STARTS = 16  # stations; with more, one place matters too little to make deep local optima
_LEAST_GAIN = 1e-9

Scorer = Callable[[Integers], Floats]


class Ranking(NamedTuple):
    """Distinct allocations, best first."""

    places: Integers
    scores: Floats


def rank(rankings: Sequence[Ranking], keep: int = _FINALISTS) -> Ranking:
    places, scores = (
        np.concatenate([each.places for each in rankings]),
        np.concatenate([each.scores for each in rankings]),
    )
    order = np.argsort(-scores, kind="stable")[: keep * len(rankings)]
    order = order[distinct_rows(places[order])][:keep]
    return Ranking(places[order], scores[order])


def check_exhaustive(exhaustive: object) -> None:
    if exhaustive is not None and not isinstance(exhaustive, bool | np.bool_):
        raise ModelError(f"exhaustive must be True, False or None, not {exhaustive!r}")


def should_enumerate(space: Space, budget: float, spend_all: bool, exhaustive: bool | None) -> bool:
    check_exhaustive(exhaustive)
    return space.is_small(budget, spend_all, ENUMERATION_LIMIT) if exhaustive is None else bool(exhaustive)


def enumerate_budget(judge: Judge, goal: Goal, budget: float) -> Ranking:
    best = Ranking(np.zeros((0, len(judge.space.stations)), np.int64), np.zeros(0))
    for places in judge.space.allocations(budget, spend_all=True):
        best = rank([best, Ranking(places, judge.scores(goal, places))])
    return best


def search_budget(judge: Judge, goal: Goal, budget: float, near: Integers | None = None) -> Ranking:
    """Climb from an even spread and a few seeded random ones; or only from what a smaller allocation can grow into."""
    space, count = judge.space, len(judge.space.stations)
    if near is None:
        random = np.random.default_rng(0)
        # Uneven costs make a knapsack of it, with more local optima.
        extra = _RANDOM_STARTS * (1 if space.has_even_costs else 4) * (count <= _MOST_FOR_RANDOM_STARTS)
        weights = [np.ones(count), *random.uniform(0.1, 1, (extra, count))]
        starts = [space.spread(budget, each) for each in weights]
    else:
        grown = np.concatenate([space.topped_up(near[None], budget, [first, *range(count)]) for first in range(count)])
        starts = [grown[judge.scores(goal, grown).argmax()]]
    best = rank([_climb(judge, goal, budget, start) for start in starts])
    if best.scores[0] == -math.inf:
        # Unstable designs have no slope, but the throughput of the network with its queues cut leads to stable ones.
        steadiest = _climb(judge, objective_goal("throughput"), budget, starts[0], bounded=True)
        best = _climb(judge, goal, budget, steadiest.places[0])
    return best


def refine(
    judge: Judge, goal: Goal, budget: float, finalists: Ranking, is_target: bool = False
) -> tuple[Integers, float]:
    """The winner by the refining method, and its score. A target needs no more than the first that meets it."""
    if judge.refine is None:
        return finalists.places[0], finalists.scores[0]
    space, candidates = judge.space, finalists.places
    best, best_score = candidates[0], -math.inf
    for visit in itertools.count():
        centre = best
        for places in candidates:
            score = judge.refined_score(goal, places, cautious=is_target)
            if score > best_score + _LEAST_GAIN:
                best, best_score = places, score
            if is_target and score >= 0:
                return places, score
        if visit and best is centre:
            break
        everywhere = np.arange(len(best))
        neighbours = _neighbours(space, best, budget, 1, everywhere, everywhere)
        candidates = rank(
            [Ranking(neighbours, judge.scores(goal, neighbours))], METHODS[judge.refine].refined_neighbours
        ).places
    return best, best_score


def _climb(judge: Judge, goal: Goal, budget: float, start: Integers, bounded: bool = False) -> Ranking:
    """Steepest ascent over moves of places between two stations, in shrinking steps, then over pairs of moves."""
    space, score = judge.space, functools.partial(judge.scores, goal, bounded=bounded)
    best = Ranking(start[None], score(start[None]))
    step = max(1, int((start - space.least).mean()) // 3)
    while True:
        centre, centre_score = best.places[0], best.scores[0]
        judge.centre_on(centre)
        neighbours = _neighbours(space, centre, budget, step, *_givers_and_takers(space, score, centre, step))
        moved = rank([Ranking(neighbours, score(neighbours))], _COMBINED_MOVES)
        combined = _combinations(space, centre, budget, moved, centre_score)
        best = rank([best, moved, Ranking(combined, score(combined))])
        if not best.scores[0] > centre_score + _LEAST_GAIN:
            if step == 1:
                return best
            step //= 2


def _givers_and_takers(space: Space, score: Scorer, centre: Integers, step: int) -> tuple[Integers, Integers]:
    """Stations from the least loss per cost of giving up places, and from the most gain of taking them."""
    everywhere = np.arange(len(centre))
    if len(centre) <= _MOVABLE_STATIONS and space.has_even_costs:
        return everywhere, everywhere
    base, orders = max(score(centre[None])[0], -1e9), []
    for change in (-step, step):
        places = np.clip(centre + change * np.eye(len(centre), dtype=np.int64), space.least, space.most)
        gain = np.where(places.diagonal() == centre, -math.inf, (score(places) - base) / space.cost)
        orders.append(np.argsort(-gain, kind="stable"))
    return orders[0], orders[1]


def _neighbours(
    space: Space, centre: Integers, budget: float, step: int, givers: Integers, takers: Integers
) -> Integers:
    """Allocations that spend the budget after a station takes `step` places from another, or gives them up."""
    giver, taker = (each.ravel() for each in np.meshgrid(givers[:_MOVABLE_STATIONS], takers[:_MOVABLE_STATIONS]))
    giver, taker = giver[giver != taker], taker[giver != taker]
    rows, left = np.arange(len(giver)), budget - space.spent(centre)
    needed = np.ceil((step * space.cost[taker] - left - space.slack) / space.cost[giver]).astype(np.int64)
    candidates = []
    for given in (np.maximum(needed, 0), step):
        places = np.tile(centre, (len(giver), 1))
        places[rows, giver] = np.maximum(centre[giver] - given, space.least[giver])
        taken = space.affordable(budget - space.spent(places), taker)
        places[rows, taker] = np.minimum(centre[taker] + taken, space.most[taker])
        candidates.append(places)
    return _completed(space, np.concatenate(candidates), centre, budget, takers)


def _combinations(space: Space, centre: Integers, budget: float, moved: Ranking, centre_score: float) -> Integers:
    """Several gainful moves at once, to stride; or, where none gains, every pair of the best, to leave a ridge."""
    changes = moved.places - centre
    gainful = changes[moved.scores > centre_score + _LEAST_GAIN]
    if len(gainful):
        touched, apart = np.zeros(len(centre), bool), []
        for change in gainful:
            if not touched[change != 0].any():
                touched |= change != 0
                apart.append(change)
        places = centre + np.cumsum(apart, axis=0)[1:]
    else:
        first, second = np.triu_indices(len(changes))
        places = centre + changes[first] + changes[second]
    allowed = ((places >= space.least) & (places <= space.most)).all(axis=1) & (
        space.spent(places) <= budget + space.slack
    )
    return _completed(space, places[allowed], centre, budget, np.arange(len(centre)))


def _completed(space: Space, places: Integers, centre: Integers, budget: float, order: Integers) -> Integers:
    places = space.topped_up(places, budget, order)
    places = places[(places != centre).any(axis=1)]
    return places[distinct_rows(places)]


def distinct_rows(places: Integers) -> Integers:
    """The first row of each kind, in order."""
    rows = np.ascontiguousarray(places).view(np.dtype((np.void, 8 * places.shape[1])))
    return np.sort(np.unique(rows.ravel(), return_index=True)[1])
