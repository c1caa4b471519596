"""Every measure, defined once from the totals that a method finds.

Totals are means over time, or counts in a unit of time.

    by station      station_throughput, mean_number, mean_waiting and full_probability, which are measures as they are
                    busy, blocked: servers. held: the units that are blocked elsewhere for want of room here
                    holding: the part of blocked that is in a hold. unattended: the part of busy that awaits a repairer
                    where it is timed, duty: the servers on duty. down: those of them under repair. busy_off,
                    blocked_off, holding_off: the parts of those that are off duty
    of the network  loss_rate. exit_rate: served or scrapped. drop_rate: lost after they were admitted

A method may give any other quantity below too, where it has that with more digits or at no cost.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..model.lowering import Lowered


class Totals(dict[str, Any]):
    """Arrays are (designs, stations) or (designs,). What is missing is worked out when it is first asked for."""

    is_timed = False  # by calendars or a horizon

    def __init__(self, model: Lowered, known: Any = ()) -> None:
        dict.__init__(self, known)
        self.model = model

    def __missing__(self, name: str) -> Any:
        found = self[name] = FORMULAS[name](self)
        return found

    def measures(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: self[name] for name in names}

    def aligned(self, values: Any) -> Any:
        """An array of the model's, with a row for each design, so that it broadcasts with the totals."""
        return values

    def summed(self, name: str, weights: np.ndarray) -> Any:
        """Over the stations."""
        return (self[name] * self.aligned(weights)).sum(axis=-1)

    def ratio(self, part: Any, whole: Any, otherwise: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.divide(part, whole)
        return (
            found if np.all(whole) else np.where(whole == 0, otherwise() if callable(otherwise) else otherwise, found)
        )

    def not_negative(self, values: Any) -> Any:
        """Which only rounding would be."""
        return np.maximum(values, 0)


class OneDesign(Totals):
    """Without the axis of designs."""

    def aligned(self, values: Any) -> Any:
        return values[0]


def _throughput(totals: Totals) -> Any:
    if not (scraps := totals.model.values.scrap.any(axis=1)).any():
        return totals["exit_rate"]
    good = totals.summed("station_throughput", totals.model.good_shares)
    return np.where(totals.aligned(scraps), good, totals["exit_rate"])


def _scrap_rate(totals: Totals) -> Any:
    scrap = totals.model.values.scrap
    return totals.summed("station_throughput", scrap) if scrap.any() else 0.0 * totals["exit_rate"]


def _loss_fraction(totals: Totals) -> Any:
    return totals.ratio(totals["loss_rate"], totals["loss_rate"] + totals["throughput"] + totals["scrap_rate"], 0.0)


def _lead_time(totals: Totals) -> Any:
    """In a closed loop it is the time for one round."""
    if (closed_at := totals.model.closed_at).any():
        units = totals.aligned(totals.model.values.population.min(axis=1))
        return totals.ratio(units, totals.summed("station_throughput", closed_at), math.nan)
    return totals.ratio(totals["open_units"], totals["admitted_rate"], math.nan)


def _per_visit(totals: Totals, units: Any, otherwise: Any = 0.0) -> Any:
    """Little's law."""
    return totals.ratio(units, totals["station_throughput"], otherwise)


def _per_server(totals: Totals, name: str) -> Any:
    servers = totals.aligned(totals.model.values.servers)
    if not totals.is_timed:
        return totals[name] / servers
    on_duty = totals[name] if name == "down" else totals[name] - totals[f"{name}_off"]
    return totals.ratio(on_duty, totals["duty"], math.nan) * (servers < math.inf)


def _idle_fraction(totals: Totals) -> Any:
    if totals.is_timed:
        spare = totals.not_negative(1 - totals["occupied_fraction"])
        return spare * totals.aligned(~totals.model.saturated)
    return np.where(totals.aligned(totals.model.values.servers < math.inf), _per_server(totals, "idle"), 1.0)


def _idle(totals: Totals) -> Any:
    servers = totals.model.values.servers
    spare = totals.aligned(np.where(servers < math.inf, servers, 0)) - totals["busy"] - totals["blocked"]
    return np.where(totals.aligned(totals.model.saturated), 0.0, totals.not_negative(spare))


def _down_fraction(totals: Totals) -> Any:
    """Failures go by working time, so repairs are a fixed share of it."""
    if totals.is_timed:
        return _per_server(totals, "down")
    values = totals.model.values
    under_repair = totals.aligned(values.mttr / (values.mttf + values.mttr))
    if not totals.model.has_steps:
        return totals["busy_fraction"] * under_repair
    waiting = _per_server(totals, "unattended")
    return (totals["busy_fraction"] - waiting) * under_repair + waiting


FORMULAS: dict[str, Callable[[Totals], Any]] = {
    "throughput": _throughput,
    "scrap_rate": _scrap_rate,
    "admitted_rate": lambda totals: totals["exit_rate"] + totals["drop_rate"],
    "loss_fraction": _loss_fraction,
    "work_in_process": lambda totals: totals["mean_number"].sum(axis=-1),
    # The units whose time adds up to the lead times of all that leave. With pieces, a method must give it.
    "open_units": lambda totals: totals["work_in_process"],
    "lead_time": _lead_time,
    # The time on a server at a station that nothing comes to.
    "lone_visit": lambda totals: totals.aligned(1 / totals.model.net_rate),
    "clearance_time": lambda totals: _per_visit(
        totals, totals["busy"] + totals["blocked"], lambda: totals["lone_visit"]
    ),
    "sojourn_time": lambda totals: _per_visit(totals, totals["mean_number"], lambda: totals["clearance_time"]),
    "waiting_time": lambda totals: _per_visit(totals, totals["mean_waiting"]),
    "ready": lambda totals: totals["mean_waiting"] + totals["held"],
    "admission_wait": lambda totals: _per_visit(totals, totals["ready"]),
    "busy_fraction": lambda totals: _per_server(totals, "busy"),
    "blocked_fraction": lambda totals: _per_server(totals, "blocked"),
    "occupied_fraction": lambda totals: totals["busy_fraction"] + totals["blocked_fraction"],
    "idle": _idle,
    "idle_fraction": _idle_fraction,
    "down_fraction": _down_fraction,
    **dict.fromkeys(
        ("holding", "holding_off", "unattended", "overflow_rate"), lambda totals: 0.0 * totals["station_throughput"]
    ),
    "held_fraction": lambda totals: _per_server(totals, "holding"),
}
