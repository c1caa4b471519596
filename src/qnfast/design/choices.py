"""Reads the choices, prices and totals of `optimize`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..errors import ModelError, listed, warn
from ..model.arguments import as_numbers
from ..model.designs import Designs, by_column
from ..model.fields import SLOTS
from ..model.graph import Floats
from ..model.grids import Axis, axes_of
from ..model.network import Network, core_of
from ..model.places import is_optional, named, public_word, slot_of
from ..model.space import Space, Total
from ..model.units import in_time_unit
from ..results.measures import empty_block
from ..results.solutions import Solutions
from .problem import Problem

_MORE_COSTS_MORE = (
    "capacity",
    "waiting_places",
    "servers",
    "service_rate",
    "mttf",
    "availability",
    "input_places",
    "population",
    "repairers",
)


def read_space(problem: Problem, fields: dict[str, Any], cost: Any, total: Any, where: Any) -> Space:
    network, given = problem.network, axes_of(problem.network, fields)
    if not given:
        raise ModelError("give something to choose, such as servers={'ward': range(12, 29)}")
    if where is not None and not callable(where):
        raise ModelError("where must be a function from the designs' parameters to a mask")
    words = list(dict.fromkeys(public_word(axis.word) for axis in given))
    for name, what, mapping in (("cost", "price", cost), ("total", "sum", total)):
        if not isinstance(mapping, Mapping | None):
            raise ModelError(f"{name} must map fields to {what}s, such as {{{words[0]!r}: 1}}")
        for word in (mapping or {}).keys() - set(words):
            raise ModelError(f"{name} has a {what} for {word!r}, but the fields to choose are {listed(words)}")
    if cost is None and (problem.is_cost or problem.cost_range != (-math.inf, math.inf)):
        for word in (word for word in words if word not in _MORE_COSTS_MORE):
            warn(f"{word} needs a price, or its least value counts as the cheapest; give a cost for each value")
    prices = [_priced(network, axis, cost) for axis in given]
    space = Space(
        network,
        [axis._replace(values=_rising(axis.values)) for axis in given],
        np.array([0.0 if np.ndim(price) else price for price in prices]),
        {position: np.array(price) for position, price in enumerate(prices) if np.ndim(price)},
        tuple(_total(network, given, word, amount) for word, amount in (total or {}).items()),
        problem.cost_range,
        where and partial(_mask, where),
    )
    return space.within(problem.cost_range[1]) if problem.cost_range[1] < math.inf else space


def _mask(where: Any, designs: Designs) -> np.ndarray:
    mask = np.asarray(where(Solutions(designs, "", empty_block(designs.count, len(designs.network), ()))))
    if mask.dtype != bool or mask.shape != (designs.count,):
        raise ModelError(f"where must give True or False for each design, not {mask.dtype} of shape {mask.shape}")
    return mask


def _rising(values: Any) -> Any:
    return values[:: 1 if values.step > 0 else -1] if isinstance(values, range) else np.unique(values)


def _total(network: Network, axes: list[Axis], word: str, given: Any) -> Total:
    amount = as_numbers("total", in_time_unit(word, given, network.time_unit))
    if amount.ndim or not np.isfinite(amount):
        raise ModelError(f"the total of {word} must be one finite number, not {given!r}")
    return Total(
        np.array([public_word(axis.word) == word for axis in axes], np.float64), float(amount), True, float(amount)
    )


def _priced(network: Network, axis: Axis, cost: Mapping[str, Any] | None) -> float | Floats:
    """A step of a calendar has its own price or else its station's, for its share of the period."""
    if axis.word != SLOTS:
        return 1.0 if cost is None else _price(network, axis, cost.get(public_word(axis.word), 0))
    layout, given = core_of(network).layout, 1.0 if cost is None else cost.get("servers", 0)
    station, slot = slot_of(layout, axis.column)
    has_own = axis.column in dict(by_column(network, [("servers", given)])).get(SLOTS, ())
    price = _price(network, axis if has_own else axis._replace(word="servers", column=station), given)
    return price * layout.calendars["servers", station].shares[slot]


def _price(network: Network, axis: Axis, given: Any) -> float | Floats:
    """Of a unit; or, from a list or a mapping by value, of each of the rising values."""
    name, word = named(core_of(network).layout, axis.word, axis.column), public_word(axis.word)
    if isinstance(given, Mapping) or not is_optional(axis.word):
        given = dict(by_column(network, [(word, given)])).get(axis.word, {})
    if isinstance(given, Mapping):
        if axis.column not in given:
            raise ModelError(f"cost has no price for {name}; give one, which may be 0")
        given = given[axis.column]
    if isinstance(given, Mapping):
        values = as_numbers("cost", in_time_unit(axis.word, list(given), network.time_unit))
        matches = np.isclose(np.array(axis.values)[:, None], values, rtol=1e-9, atol=0)
        if not (is_priced := matches.any(axis=1)).all():
            raise ModelError(f"cost has no price for the value {axis.values[int(is_priced.argmin())]:g} of {name}")
        given = np.array(list(given.values()))[matches.argmax(axis=1)]
    price = as_numbers("cost", given)
    if price.shape not in ((), (len(axis.values),)) or not np.isfinite(price).all():
        raise ModelError(f"the cost of {name} must be one finite number, or one for each value, not {price}")
    return price[np.unique(axis.values, return_index=True)[1]] if price.ndim else float(price)
