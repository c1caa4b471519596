"""Hands a question about buffers to the checked search, from the decomposition's answer."""

from typing import Any

import numpy as np

from ..model.graph import Integers
from ..results.measures import MORE_IS_BETTER
from .aims import Aims
from .choices import Choices
from .deciding import Decider, Decision
from .optimum import out_of_reach
from .space import Space

_MOST_PLACES = 2000  # beyond the decomposition's answer; more would be too slow to simulate


def _choices(space: Space, most: Integers, where: Any = None) -> Choices:
    ranges = {station: range(low, high + 1) for station, low, high in zip(space.stations, space.least, most)}
    prices = dict(zip(space.stations, space.cost))
    return Choices(space.network, {"waiting_places": ranges}, {"waiting_places": prices}, where)


def best_for_budget(space: Space, objective: str, budget: float, starts: Integers, *settings: Any) -> Decision:
    """`settings` are the Decider's. The decision's picks are places."""

    def spends_the_budget(designs: Any) -> np.ndarray:
        places = designs.waiting_places[:, space.stations]
        left = (budget - space.spent(places))[:, None] + space.slack
        return (left[:, 0] >= 0) & ((left < space.cost) | (places >= space.most)).all(axis=1)

    is_gain = objective in MORE_IS_BETTER
    aims = Aims(space.network, None if is_gain else objective, objective if is_gain else None, None, None)
    decision = Decider(_choices(space, space.most, spends_the_budget), aims, *settings).decide(starts - space.least)
    return decision._replace(picks=decision.picks + space.least)


def cheapest_for_limits(space: Space, limits: dict[str, float], start: Integers, *settings: Any) -> Decision:
    at_least = {name: limit for name, limit in limits.items() if name in MORE_IS_BETTER}
    aims = Aims(space.network, "cost", None, {name: limits[name] for name in limits.keys() - at_least}, at_least)
    choices = _choices(space, np.minimum(space.most, start + _MOST_PLACES))
    decision = Decider(choices, aims, *settings).decide((start - space.least)[None])
    places = decision.picks + space.least
    if not decision.meets_limits:
        if decision.stopped_by:
            raise KeyboardInterrupt
        raise out_of_reach(aims, decision, dict(zip(map(choices.name, choices.axes), places.tolist())))
    return decision._replace(picks=places)
