"""What a search is after: an objective, and limits on measures."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..display.units import figure_text
from ..errors import ModelError
from ..model.arguments import as_numbers
from ..model.graph import Floats
from ..model.network import Network
from ..model.units import in_time_unit
from ..results.measures import NETWORK_MEASURES, check_measures
from ..results.ranking import measure_values, scores_of
from ..results.solutions import Solutions

_TINY = 1e-300


class Quantity(NamedTuple):
    measure: str
    station: str | int | None

    def __str__(self) -> str:
        return self.measure if self.station is None else f"{self.measure} of {self.station!r}"

    def of(self, result: Any, network: Network) -> Any:
        """From a Solution, Solutions, or their half-widths."""
        values = getattr(result, self.measure)
        return values if self.station is None else values[..., network.index(self.station)]


class Limit(NamedTuple):
    quantity: Quantity
    bound: float
    sign: int  # 1 for at least, -1 for at most
    time_unit: str | None

    def __str__(self) -> str:
        bound = figure_text(self.quantity.measure, self.bound, self.time_unit)
        return f"{self.quantity} at {'least' if self.sign > 0 else 'most'} {bound}"

    def margin(self, values: Any) -> Any:
        """A log ratio, since the decomposition's errors in small measures are more like factors than sums."""
        return self.sign * (np.log(np.maximum(values, _TINY)) - math.log(max(self.bound, _TINY))) + 1e-12


class Aims:
    def __init__(self, network: Network, minimize: Any, maximize: Any, at_most: Any, at_least: Any) -> None:
        if minimize is not None and maximize is not None:
            raise ModelError("give minimize or maximize, not both")
        self.network, self.sign = network, -1 if maximize is None else 1
        objective = next(each for each in (maximize, minimize, "cost") if each is not None)
        self.is_cost = isinstance(objective, str) and objective == "cost"
        self.objective = objective if self.is_cost or callable(objective) else _quantity(network, objective)
        self.limits: list[Limit] = []
        budget = {1: -math.inf, -1: math.inf}
        for name, sign, bounds in (("at_most", -1, at_most), ("at_least", 1, at_least)):
            if not isinstance(bounds, Mapping | None):
                raise ModelError(f"{name} must map measures to limits, such as {{'loss_fraction': 0.05}}")
            for key, given in (bounds or {}).items():
                measure = key[0] if isinstance(key, tuple) and key else key
                bound = as_numbers(name, in_time_unit(str(measure), given, network.time_unit))
                if bound.ndim or not (np.isfinite(bound) and (bound >= 0 or key == "cost")):
                    raise ModelError(f"{name} of {key!r} must be one finite number of at least 0, not {given!r}")
                if key == "cost":
                    budget[sign] = float(bound)
                else:
                    self.limits.append(Limit(_quantity(network, key), float(bound), sign, network.time_unit))
        self.budget = budget[1], budget[-1]

    @property
    def measures(self) -> list[str] | None:
        """None for all, since a function may read any."""
        if callable(self.objective):
            return None
        quantities = [limit.quantity for limit in self.limits]
        quantities += [self.objective] if isinstance(self.objective, Quantity) else []
        return list(dict.fromkeys(each.measure for each in quantities)) or ["throughput"]

    def gains(self, results: Solutions, cost: Floats) -> Floats:
        """More is better; -inf without an answer."""
        if self.is_cost:
            values = cost
        elif callable(self.objective):
            values = scores_of(results, self.objective)
        else:
            values = measure_values(results, *self.objective)
        return np.where(results.ok & ~np.isnan(values), self.sign * values, -math.inf)

    def margins(self, results: Solutions, hopeful: bool = False) -> Floats:
        """(designs, limits + 1), at the worse end of any interval, or the better; 0 or more is met.

        The last is having an answer.
        """
        margins = []
        for limit in self.limits:
            width = limit.quantity.of(results.half_width, self.network) if results.half_width else 0.0
            width = -width if hopeful else width
            margins.append(limit.margin(limit.quantity.of(results, self.network) - limit.sign * width))
        found = np.column_stack([*margins, np.where(results.ok, math.inf, -math.inf)])
        return np.where(np.isnan(found), -math.inf, found)

    def are_met_by(self, solution: Any) -> bool:
        return all(limit.margin(limit.quantity.of(solution, self.network)) >= 0 for limit in self.limits)


def _quantity(network: Network, key: Any) -> Quantity:
    measure, station = key if isinstance(key, tuple) and len(key) == 2 else (key, None)
    check_measures([measure])
    if (station is None) != (measure in NETWORK_MEASURES):
        advice = f"needs a station, as in ({measure!r}, {network.labels[0]!r})" if station is None else "takes none"
        raise ModelError(f"{measure} is a measure of {'a station' if station is None else 'the network'}, and {advice}")
    return Quantity(measure, None if station is None else network.labels[network.index(station)])
