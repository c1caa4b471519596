"""A search's objective and constraints.

A design's scores are a row: the objective, of which less is better; then a margin for each constraint, which is met
from 0 up; and last a margin for having an answer at all.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..display.units import figure_text
from ..errors import ModelError
from ..model.arguments import as_numbers, from_percent, positive_number
from ..model.graph import Floats
from ..model.network import Network
from ..model.units import in_time_unit
from ..results.measures import NETWORK_MEASURES, Names, check_measures
from ..results.ranking import scores_of
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..results.times import RECORDED, row_of

ANSWERED = 1000.0  # beyond any other margin
_STAYS = Names(("sojourn_time", "lead_time"))
_ROUNDING = 1e-11


class Quantity(NamedTuple):
    measure: str
    station: str | int | None = None
    quantile: float | None = None

    def __str__(self) -> str:
        name = self.measure if self.station is None else f"{self.measure} of {self.station!r}"
        return name if self.quantile is None else f"{name} @{100 * self.quantile:g}%"

    def mean_of(self, result: Any, network: Network) -> Any:
        """From a Solution, Solutions, or their half-widths."""
        values = getattr(result, self.measure)
        return values if self.station is None else values[..., network.index(self.station)]

    def row(self, network: Network) -> Any:
        return row_of(network, self.measure, self.station)

    def read(self, solution: Solution) -> tuple[float, float | None]:
        """Its value, and its half-width if simulated."""
        if self.quantile is not None and solution.times:
            return solution.times[self.row(solution.network)].quantile(self.quantile)
        width = float(self.mean_of(solution.half_width, solution.network)) if solution.half_width else None
        return (math.nan if self.quantile else float(self.mean_of(solution, solution.network))), width


class Constraint(NamedTuple):
    quantity: Quantity
    bound: float
    sign: int  # 1 for at least, -1 for at most

    def text(self, unit: str | None) -> str:
        bound = figure_text(self.quantity.measure, self.bound, unit)
        return f"{self.quantity} at {'least' if self.sign > 0 else 'most'} {bound}"

    def margin(self, figure: Any) -> Any:
        """A log ratio, so relative to the limit however small. A quantile's figure is the share beyond its bound."""
        level = max(self.bound if self.quantity.quantile is None else 1 - self.quantity.quantile, 1e-200)
        ratio = np.maximum(figure, 0) / level if self.bound or self.quantity.quantile else figure / level + 1
        return self.sign * np.log((ratio + 0.1) / 1.1) + _ROUNDING


class Problem:
    def __init__(
        self, network: Network, minimize: Any = None, maximize: Any = None, at_most: Any = None, at_least: Any = None
    ) -> None:
        if minimize is not None and maximize is not None:
            raise ModelError("give minimize or maximize, not both")
        self.network, self.sign = network, 1 if maximize is None else -1
        objective = next(aim for aim in (maximize, minimize, "cost") if aim is not None)
        self.is_cost = isinstance(objective, str) and objective == "cost"
        self.objective: Any = objective if self.is_cost or callable(objective) else _quantity(network, objective)
        if getattr(self.objective, "quantile", None):
            raise ModelError("a quantile can be limited, but not minimised or maximised; use its mean")
        self.constraints: list[Constraint] = []
        costs = {1: -math.inf, -1: math.inf}
        for name, sign, bounds in (("at_most", -1, at_most), ("at_least", 1, at_least)):
            if not isinstance(bounds, Mapping | None):
                raise ModelError(f"{name} must map measures to limits, such as {{'loss_fraction': 0.05}}")
            for key, given in (bounds or {}).items():
                measure = key[0] if isinstance(key, tuple) and key else key
                bound = as_numbers(f"{measure} in {name}", in_time_unit(str(measure), given, network.time_unit))
                if bound.ndim or not (np.isfinite(bound) and (bound >= 0 or key == "cost")):
                    raise ModelError(f"{name} of {key!r} must be one finite number of at least 0, not {given!r}")
                if key == "cost":
                    costs[sign] = float(bound)
                else:
                    self.constraints.append(Constraint(_quantity(network, key), float(bound), sign))
        self.cost_range = costs[1], costs[-1]
        self.tails = [(quantity.row(network), bound) for quantity, bound, _ in self.constraints if quantity.quantile]
        read = [quantity.measure for quantity in (self.objective, *self.limited) if isinstance(quantity, Quantity)]
        self.measures = check_measures(None if callable(objective) else read or ["throughput"], network)

    @property
    def limited(self) -> tuple[Quantity, ...]:
        return tuple(constraint.quantity for constraint in self.constraints)

    def figures(self, results: Any, tails: Any = None) -> list[Any]:
        """What each constraint bounds. Without simulated `tails`, a guess from the mean stands in for them."""
        found, tails = [], None if tails is None else iter(np.transpose(tails))
        for quantity, bound, _ in self.constraints:
            mean = quantity.mean_of(results, self.network)
            if quantity.quantile and tails is not None:
                mean = next(tails)
            elif quantity.quantile:  # most waits are 0, and no stay is
                mean = (
                    np.exp(-bound / (mean + 1e-300)) if quantity.measure in _STAYS else mean / (mean + bound + 1e-300)
                )
            found.append(mean)
        return found

    def margins(self, figures: list[Any], half_widths: Any = (), share: float = 0.0) -> list[Any]:
        """At this share of the way to the worse end of the intervals."""
        widths = half_widths or [0.0] * len(figures)
        return [
            constraint.margin(at - constraint.sign * share * by)
            for constraint, at, by in zip(self.constraints, figures, widths)
        ]

    def scores(self, results: Solutions, cost: Floats, tails: Floats | None = None) -> Floats:
        """NaN where a design has no answer."""
        if self.is_cost or callable(self.objective):
            objective = cost if self.is_cost else scores_of(results, self.objective)
        else:
            objective = self.objective.mean_of(results, self.network)
        found = np.column_stack([self.sign * objective, *self.margins(self.figures(results, tails))])
        return np.column_stack([found, np.where(results.ok & ~np.isnan(found).any(axis=1), ANSWERED, -ANSWERED)])

    def margins_of(self, solution: Solution, share: float) -> Floats:
        times = [(solution.times[row], time) for row, time in self.tails] if solution.times else []
        figures = self.figures(solution, [distribution.sf(time) for distribution, time in times] or None)
        widths = solution.half_width and self.figures(
            solution.half_width, [distribution.half_width(at) for distribution, at in times]
        )
        return np.array(self.margins(figures, widths, share))


def _quantity(network: Network, key: Any) -> Quantity:
    measure, station, quantile = (
        (*key, None)[:3] if isinstance(key, tuple) and len(key) in (2, 3) else (key, None, None)
    )
    (measure,) = check_measures([measure], network)
    if (station is None) != (measure in NETWORK_MEASURES):
        advice = f"needs a station, as in ({measure!r}, {network.labels[0]!r})" if station is None else "takes none"
        raise ModelError(f"{measure} is a measure of {'a station' if station is None else 'the network'}, and {advice}")
    if quantile is not None and measure not in RECORDED:
        raise ModelError(f"{measure} has no quantiles; {', '.join(RECORDED)} have")
    quantile = None if quantile is None else positive_number("a quantile", from_percent(quantile), below=1)
    return Quantity(measure, None if station is None else network.labels[network.index(station)], quantile)
