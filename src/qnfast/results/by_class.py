"""The totals of a network with steps, and of each of its classes, from the areas of its steps.

Areas are means over time, or counts in a unit of time.

    units                 queued, or on a server: busy, holding or blocked. `unattended` is the part of busy that waits
                          for a repairer
    held, full            the units blocked elsewhere for want of room here; and the time without room for the class
    services, good, scrapped, lost, dropped, overflowed
    waits, visits         those that ended at the step
    spells, leads         the stays in the class that ended there, and the sum of their lengths
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.lowering import Lowered
from .totals import FORMULAS, Totals

_BY_STATION = {
    **{"station_throughput": "services", "mean_number": "units", "mean_waiting": "queued", "busy": "busy"},
    **{"holding": "holding", "held": "held", "overflow_rate": "overflowed", "unattended": "unattended"},
    **{"busy_off": "busy_off", "holding_off": "holding_off"},
}
_SUMMED = {"throughput": "good", "scrap_rate": "scrapped", "drop_rate": "dropped", "work_in_process": "units"}


class FromSteps(Totals):
    """Of all classes, or of one. An area is (designs, steps), and may have a last axis of samples."""

    def __init__(self, model: Lowered, areas: Callable[[str], Any], kind: int | None = None) -> None:
        super().__init__(model)
        self.areas, self.kind = areas, kind

    def area(self, name: str) -> Any:
        """By station."""
        area = self.areas(name)
        by_class = area.reshape(len(area), -1, len(self.model.network), *area.shape[2:])
        return by_class.sum(axis=1) if self.kind is None else by_class[:, self.kind]

    def total(self, name: str) -> Any:
        return (area := self.area(name)).sum(axis=1, keepdims=area.ndim > 2)

    def __missing__(self, name: str) -> Any:
        found = self[name] = self._total(name)
        return found

    def _total(self, name: str) -> Any:
        match name:
            case _ if name in _BY_STATION:
                return self.area(_BY_STATION[name])
            case _ if name in _SUMMED:
                return self.total(_SUMMED[name])
            case "blocked" | "blocked_off":
                return self.area(name) + self[name.replace("blocked", "holding")]
            case "loss_rate":
                return self.total("lost") + self["drop_rate"]
            case "exit_rate":
                return self["throughput"] + self["scrap_rate"]
        return self._of_class(name) if self.kind is not None else FORMULAS[name](self)

    def _of_class(self, name: str) -> Any:
        """A unit counts for a class while it is of that class."""
        match name:
            case "full_probability":
                return self.area("full")
            case "loss_fraction":
                return self.ratio(self["loss_rate"], self.total("lost") + self.total("spells"), 0.0)
            case "lead_time":
                units = self.total("leads") if self.model.given.forks.any() else self["work_in_process"]
                return self.ratio(units, self.total("spells"), lambda: self._if_unseen(lambda comes: comes.any(axis=1)))
            case "sojourn_time":
                return self.ratio(
                    self["mean_number"], self.area("visits"), lambda: self._if_unseen(lambda comes: comes)
                )
            case "waiting_time" | "admission_wait":
                return self.ratio(self["mean_waiting" if name == "waiting_time" else "ready"], self.area("waits"), 0.0)
        return FORMULAS[name](self)

    def _if_unseen(self, where: Callable[[np.ndarray], Any]) -> Any:
        """A class that never comes spends no time; one that has not come yet has no estimate."""
        reach = self.model.steps.reach
        comes = (reach.served | reach.routed).reshape(len(reach.served), -1, len(self.model.network))[:, self.kind]
        return self.aligned(np.where(where(comes), math.nan, 0.0))


class StepTotals(FromSteps):
    """Of the whole network, and under such names as "urgent.throughput" of its classes."""

    def __init__(self, model: Lowered, areas: Callable[[str], Any], known: Any = ()) -> None:
        super().__init__(model, areas)
        self.update(known)
        self._classes = {name: FromSteps(model, areas, kind) for kind, name in enumerate(model.layout.classes.names)}
        for totals in (self, *self._classes.values()) if "duty" in self else ():
            totals.is_timed, totals["duty"] = True, self["duty"]

    def _total(self, name: str) -> Any:
        owner, _, measure = name.rpartition(".")
        return self._classes[owner][measure] if owner else super()._total(name)
