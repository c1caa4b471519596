"""Each measure as samples, from the areas of a window."""

import math

import numpy as np

from ...model.graph import Floats
from ...model.lowering import good_shares
from ...results.intervals import ratio
from .cohort import INSTANT_RATE, Cohort
from .window import Window


class Samples:
    """(designs, stations, samples), with one station for a measure of the network. Their mean is the estimate."""

    def __init__(self, cohort: Cohort, window: Window, part: slice = slice(None)) -> None:
        self._cohort, self._window, self._part = cohort, window, part
        self._found: dict[str, Floats] = {}

    def __getitem__(self, measure: str) -> Floats:
        if measure not in self._found:
            self._found[measure] = self._compute(measure)
        return self._found[measure]

    def _rate(self, name: str) -> Floats:
        if name not in self._found:
            rate = self._per_time(self._window.area(name))
            takes_time = self._cohort.parameters.service_rate[..., None] < INSTANT_RATE
            self._found[name] = rate * takes_time if name == "busy" else rate
        return self._found[name]

    def _total_rate(self, name: str, weights: Floats | None = None) -> Floats:
        return self._per_time(self._window.total(name, weights))

    def _per_time(self, area: Floats) -> Floats:
        return ratio(area[..., self._part], self._window.duration[..., self._part], 0.0)

    def _compute(self, measure: str) -> Floats:
        rate, total, cohort, each = self._rate, self._total_rate, self._cohort, self._cohort.parameters
        saturated, servers, capacity = (values[..., None] for values in (cohort.saturated, each.servers, each.capacity))
        match measure:
            case "throughput":
                if not each.scrap.any():
                    return total("exits")
                good = total("services", good_shares(cohort.core, each))
                return np.where(each.scrap.max(axis=1)[:, None, None] > 0, good, total("exits"))
            case "scrap_rate":
                return total("services", each.scrap)
            case "admission_wait":
                return ratio(self["mean_waiting"] + rate("held"), rate("services"), 0.0)
            case "loss_rate":
                return total("full", cohort.poisson_rate) + total("lost") + total("dropped")
            case "loss_fraction":
                return ratio(self["loss_rate"], self["loss_rate"] + total("exits"), 0.0)
            case "work_in_process":
                return total("units", ~cohort.saturated) + self._always_held().sum(axis=1, keepdims=True)
            case "admitted_rate":
                return total("exits") + total("dropped")
            case "lead_time":
                # With pieces, the units' own lead times add up to more or less than the work in process.
                stay = total("leads") if cohort.has_pieces.any() else self["work_in_process"]
                if not each.arrival_rate.any() and cohort.has_pieces.any():
                    stay = 0 * stay + each.population.min(axis=1)[:, None, None]
                return ratio(stay, self["admitted_rate"], math.nan)
            case "ring_rate":
                return total("rings")
            case "station_throughput":
                return rate("services")
            case "mean_number":
                return np.where(saturated, self._always_held(), rate("units"))
            case "mean_waiting":
                return np.where(saturated, capacity - np.where(saturated, servers, 0), self._waiting())
            case "sojourn_time":
                return self._time_spent(self["mean_number"])
            case "clearance_time":
                return self._time_spent(rate("busy") + rate("blocked"))
            case "waiting_time":
                return ratio(self["mean_waiting"], rate("services"), 0.0)
            case "full_probability":
                return np.where(saturated, 1.0, rate("full"))
            case "busy_fraction" | "blocked_fraction":
                return rate(measure.removesuffix("_fraction")) / servers
            case "idle_fraction":
                return np.where(saturated, 0.0, 1 - self["busy_fraction"] - self["blocked_fraction"])
            case _:
                return self["busy_fraction"] * (each.mttr / (each.mttf + each.mttr))[..., None]

    def _always_held(self) -> Floats:
        """By the saturated stations; a fork among them holds its blocked pieces too."""
        each, saturated = self._cohort.parameters, self._cohort.saturated[..., None]
        held = np.where(saturated, each.capacity[..., None], 0)
        if not (self._cohort.saturated * each.forks).any():
            return held
        beyond = self._rate("units") - np.where(saturated, each.servers[..., None], 0)
        return held + beyond * (saturated * each.forks[..., None])

    def _waiting(self) -> Floats:
        rate = self._rate
        waiting = rate("waiting") if self._window.has("waiting") else rate("units") - rate("busy") - rate("blocked")
        is_dust = np.abs(waiting).max(axis=2, keepdims=True) < 1e-9 * rate("units").mean(axis=2, keepdims=True)
        return np.where(is_dust, 0.0, waiting)

    def _time_spent(self, units: Floats) -> Floats:
        """A station that is reached but has served nobody yet has no estimate."""
        cohort, flow = self._cohort, self._rate("services")
        unserved = np.full_like(cohort.net_rate, math.nan)
        for row in np.flatnonzero((flow.sum(axis=2) == 0).any(axis=1)).tolist():
            unreached = list(cohort.core._replace(parameters=cohort.take(np.array([row])).parameters).unreached())
            unserved[row, unreached] = 1 / cohort.net_rate[row, unreached]
        return ratio(units, flow, unserved[..., None])
