"""The totals as samples, from the areas of a window."""

import math
from typing import Any

import numpy as np

from ...model.graph import Floats
from ...results.intervals import ratio
from ...results.totals import Totals
from .cohort import Cohort
from .window import Window

_AREA_OF = {"station_throughput": "services", "blocked": "blocked", "held": "held"}
_SUM_OF = {"exit_rate": "exits", "drop_rate": "dropped", "ring_rate": "rings"}


class Sampled(Totals):
    """(designs, stations, samples), with one station for a total of the network. Their mean is the estimate."""

    def aligned(self, values: np.ndarray) -> Any:
        return values.reshape(len(values), -1, 1)

    def ratio(self, part: Any, whole: Any, otherwise: Any) -> Floats:
        return ratio(part, whole, otherwise() if callable(otherwise) else otherwise)

    def not_negative(self, values: Any) -> Any:
        """A sample may be, or their mean would be too high."""
        return values


class Samples(Sampled):
    model: Cohort

    def __init__(self, cohort: Cohort, window: Window, part: slice = slice(None)) -> None:
        super().__init__(cohort)
        self.is_timed = cohort.is_timed
        self._window, self._part, self._rates = window, part, dict[str, Floats]()

    def __missing__(self, name: str) -> Floats:
        found = self[name] = self._total(name)
        return found

    def summed(self, name: str, weights: np.ndarray) -> Floats:
        return self._summed_rate(_AREA_OF[name], weights)

    def _rate(self, area: str) -> Floats:
        if area not in self._rates:
            self._rates[area] = self._per_time(self._window.area(area))
        return self._rates[area]

    def _summed_rate(self, area: str, weights: Floats | None = None) -> Floats:
        return self._per_time(self._window.total(area, weights))

    def _per_time(self, area: Floats) -> Floats:
        return ratio(area[..., self._part], self._window.duration[..., self._part], 0.0)

    def _total(self, name: str) -> Floats:
        cohort, values, summed = self.model, self.model.values, self._summed_rate
        saturated, servers, capacity = map(self.aligned, (cohort.saturated, values.servers, values.capacity))
        match name:
            case _ if name in _AREA_OF:
                return self._rate(_AREA_OF[name])
            case _ if name in _SUM_OF:
                return summed(_SUM_OF[name])
            case "down" | "blocked_off":
                return self._rate(name)
            case "duty":
                return np.where(servers < math.inf, self._rate("duty"), 1.0)
            case "busy" | "busy_off":
                return self._rate(name) * self.aligned(~cohort.is_instant)
            case "loss_rate":
                return summed("full", cohort.poisson_rate) + summed("lost") + self["drop_rate"]
            case "work_in_process":
                return summed("units", ~cohort.saturated) + self._always_held().sum(axis=1, keepdims=True)
            case "open_units" if cohort.has_pieces.any():
                return summed("leads")
            case "mean_number":
                return np.where(saturated, self._always_held(), self._rate("units"))
            case "mean_waiting":
                return np.where(saturated, capacity - np.where(saturated, servers, 0), self._waiting())
            case "full_probability":
                return np.where(saturated, 1.0, self._rate("full"))
            case "lone_visit":
                return self._lone_visit()
        return super().__missing__(name)

    def _always_held(self) -> Floats:
        """By the saturated stations. A fork holds its blocked pieces too, and a calendar takes servers away."""
        values, saturated = self.model.values, self.model.saturated[..., None]
        held = np.where(saturated, values.capacity[..., None], 0)
        varies = self.model.saturated & ((values.forks > 0) | self.is_timed)
        if not varies.any():
            return held
        beyond = self._rate("units") - np.where(saturated, values.servers[..., None], 0)
        return held + beyond * varies[..., None]

    def _waiting(self) -> Floats:
        rate = self._rate
        waiting = rate("waiting") if self._window.has("waiting") else rate("units") - self["busy"] - self["blocked"]
        is_dust = np.abs(waiting).max(axis=2, keepdims=True) < 1e-9 * rate("units").mean(axis=2, keepdims=True)
        return np.where(is_dust, 0.0, waiting)

    def _lone_visit(self) -> Floats:
        """A station that is reached but has served nobody yet has no estimate."""
        cohort, times = self.model, np.full_like(self.model.net_rate, math.nan)
        # One design may have many rows: its replications, or its steps.
        is_unserved = (self["station_throughput"].sum(axis=2) == 0).reshape(cohort.count, -1)
        for row in np.flatnonzero(is_unserved.any(axis=1)).tolist():
            unreached = list(cohort.layout.unreached(cohort.values.take(slice(row, row + 1))))
            times[row, unreached] = 1 / cohort.net_rate[row, unreached]
        return self.aligned(times)
