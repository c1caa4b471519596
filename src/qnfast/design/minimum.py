"""The cheapest buffers that meet a target."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..display.units import figure_text
from ..errors import ModelError
from ..methods.registry import seed_of
from ..model.arguments import positive_number
from ..model.graph import Integers
from ..model.network import Network
from ..model.ordered import unblocked_throughput
from ..model.units import in_time_unit
from .allocation import Allocation, check_throughput_can_change, checked_allocation, has_fixed_throughput, to_allocation
from .ceiling import roomiest, unreachable
from .checked_buffers import cheapest_for_limits
from .judges import Goal, Judge
from .search import check_exhaustive, enumerate_budget, search_budget, should_enumerate
from .search import refine as refine_winner
from .space import AMPLE, Space

_QUICKLY_ENUMERATED = 20_000
_STALLS = 6  # larger budgets that gain nothing, before giving up on the caps

Found = tuple[Integers, float]


def minimize_buffers(
    network: Network,
    throughput: float | str | None = None,
    *,
    stations: Any = None,
    max_lead_time: float | str | None = None,
    max_work_in_process: float | None = None,
    min_places: Any = 0,
    max_places: Any = None,
    cost: Any = 1,
    exhaustive: bool | None = None,
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
) -> Allocation:
    """The fewest waiting places, or the cheapest, that reach a throughput and stay within the caps.

    With `refine` the targets are met by that method; by simulation, at the worse end of its 95% interval.
    The other arguments are those of `allocate_buffers`. A target out of reach is a ModelError that says what is not.
    """
    space = Space(network, stations, min_places, max_places, cost)
    given = {"throughput": throughput, "max_lead_time": max_lead_time, "max_work_in_process": max_work_in_process}
    limits = {
        name.removeprefix("max_"): positive_number(name, in_time_unit(name, value, network.time_unit))
        for name, value in given.items()
        if value is not None
    }
    if not limits:
        raise ModelError("give a throughput to reach, or a max_lead_time or max_work_in_process")
    has_caps = set(limits) != {"throughput"}
    if not has_caps:
        check_throughput_can_change(space, "cap the lead time or work in process: max_lead_time, max_work_in_process")
    if has_fixed_throughput(space) and limits.get("throughput", 0) <= unblocked_throughput(network) * (1 + 1e-12):
        limits.pop("throughput", None)  # every stable design has it
    check_exhaustive(exhaustive)
    seed, repeating = seed_of(refine, seed)
    judge, goal = Judge(space, threads, None if refine == "auto" else refine, seed, precision), Goal(limits)

    def best_for(goal: Goal, refined: bool) -> Callable[[float], Found]:
        def best_at(budget: float) -> Found:
            is_quick = exhaustive is not False and space.is_small(budget, True, _QUICKLY_ENUMERATED)
            finalists = (enumerate_budget if is_quick else search_budget)(judge, goal, budget)
            if refined:
                return refine_winner(judge, goal, budget, finalists, is_target=True)
            return finalists.places[0], finalists.scores[0]

        return best_at

    places = space.least
    try:
        if "throughput" in limits:
            places = _reach_throughput(judge, limits["throughput"], best_for)
        if has_caps:
            places = _meet_caps(judge, goal, best_for(goal, judge.refine is not None), space.spent(places))
    except ModelError:
        # The truth may reach what the decomposition cannot, unless no buffers anywhere would.
        if refine != "auto" or limits.get("throughput", 0) > _flow_bound(judge):
            raise
    if refine == "auto":
        decision = cheapest_for_limits(space, limits, places, refine, seed, precision, threads)
        return replace(checked_allocation(judge, decision, False), **repeating)
    enumerates = refine is None and should_enumerate(space, space.spent(places), False, exhaustive)
    places = _cheapest_of_all(judge, goal, places) if enumerates else places
    return replace(to_allocation(judge, places, enumerates), **repeating)


def _reach_throughput(
    judge: Judge, target: float, best_for: Callable[[Goal, bool], Callable[[float], Found]]
) -> Integers:
    space, goal = judge.space, Goal({"throughput": target})
    ample = roomiest(judge)
    if judge.scores(goal, ample[None])[0] >= 0:
        places = _cheapest(space, best_for(goal, False), _smallest_cut(judge, goal, ample))
        if judge.refine is None:
            return places
    elif judge.refine is None or target > _flow_bound(judge):
        raise unreachable(judge, target, ample)
    else:
        places = space.least
    # The refining method may need more than the decomposition did, or reach what the decomposition cannot.
    best_at, best, extra = best_for(goal, True), -math.inf, 0
    while (found := best_at(space.spent(places) + extra * space.cost.min()))[1] < 0:
        if found[1] <= best + 1e-6 and extra > 8 * len(places):
            raise unreachable(judge, target, ample, target * math.exp(max(best, found[1])))
        best, extra = max(best, found[1]), 2 * extra + 1
    return _cheapest(space, best_at, found[0])


def _flow_bound(judge: Judge) -> float:
    """No method can give more than the network with ample places everywhere."""
    network = judge.space.network
    can_wait = (network.arrival_rate < math.inf) & (network.servers < math.inf)
    everywhere = Judge(Space(network, np.flatnonzero(can_wait), 0, None, 1), judge.threads)
    return float(np.exp(everywhere.scores(Goal({"throughput": 1.0}), roomiest(everywhere)[None])[0]))


def _smallest_cut(judge: Judge, goal: Goal, ample: Integers) -> Integers:
    """The ample allocation, cut down evenly as far as it still meets the goal."""
    cuts = np.unique(np.geomspace(1, 2 * AMPLE, 60).astype(np.int64)) - 1
    candidates = np.maximum(np.minimum(cuts[:, None], ample), judge.space.least)
    return candidates[np.argmax(judge.scores(goal, candidates) >= 0)]


def _cheapest(
    space: Space, best_at: Callable[[float], Found], places: Integers, too_little: float = -math.inf
) -> Integers:
    """From an allocation that meets the goal, gallop down and bisect until a little less no longer does."""
    drop, least = space.cost.min(), space.spent(space.least)
    while (just_under := space.spent(places) - 1e-6 * space.cost.min()) > max(least, too_little + space.slack):
        budget = max(space.spent(places) - drop, least, (too_little + space.spent(places)) / 2)
        if space.spent(places) - budget < space.cost.min():
            budget = just_under
        found, score = best_at(budget)
        if score >= 0:
            places, drop = found, 2 * drop
        else:
            too_little = budget
    return places


def _meet_caps(judge: Judge, goal: Goal, best_at: Callable[[float], Found], start: float) -> Integers:
    """Places can lengthen or shorten the lead time, so go up in small steps while the margin grows."""
    space, budget, too_little = judge.space, start, start
    closest, closest_score, stalls = space.least, -math.inf, 0
    while stalls < _STALLS and too_little < space.spent(np.minimum(space.most, AMPLE)) or budget == start:
        places, score = best_at(budget)
        if score >= 0:
            return _cheapest(space, best_at, places, too_little)
        stalls = 0 if score == -math.inf or score > closest_score + 1e-6 else stalls + 1
        if score >= closest_score:
            closest, closest_score = places, score
        too_little = budget
        budget += max(space.cost.min(), (budget - start) * (1 if score == -math.inf else 0.25))
    solution = to_allocation(judge, closest, False).solution
    unit = space.network.time_unit
    wanted = " and ".join(f"{name} {figure_text(name, limit, unit)}" for name, limit in goal.limits.items())
    reached = " and ".join(f"{name} {figure_text(name, getattr(solution, name), unit)}" for name in goal.limits)
    bottleneck = space.network.labels[int(solution.busy_fraction.argmax())]
    raise ModelError(
        f"no buffers were found that reach {wanted}: the closest give {reached}, "
        f"and the bottleneck is station {bottleneck!r}"
    )


def _cheapest_of_all(judge: Judge, goal: Goal, best: Integers) -> Integers:
    """Among all allocations that cost no more than `best`, the cheapest that meets the goal, by the widest margin."""
    space, best_score = judge.space, judge.scores(goal, best[None])[0]
    for block in space.allocations(space.spent(best), spend_all=False):
        places, scores = np.vstack([best, block]), np.append(max(best_score, 0), judge.scores(goal, block))
        costs = np.where(scores >= 0, np.round(space.spent(places) / (1000 * space.slack)), math.inf)
        winner = np.lexsort((-scores, costs))[0]
        best, best_score = places[winner], scores[winner]
    return best
