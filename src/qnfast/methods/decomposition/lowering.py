"""Scrap, zero times and distributions of repairs, around equations that know none of them."""

from typing import Any

import numpy as np

from ...model.core import Core
from ...model.fields import LARGEST_RATE
from ...model.lowering import as_routed, good_shares, is_instant, may_need_lowering
from ...model.parameters import Parameters

QUICKNESS = 1e9  # of a station that takes no time, over the quickest that does


def lowered(core: Core, parameters: Parameters) -> Parameters:
    """The same object, if there is nothing to change."""
    if not may_need_lowering(core, parameters):
        return parameters
    each = as_routed(core, parameters)
    if (instant := is_instant(each)).any():
        quickest = np.where(instant, 0, each.service_rate).max(axis=1, keepdims=True)
        quick = np.minimum(QUICKNESS * np.where(quickest > 0, quickest, np.inf), LARGEST_RATE)
        # An scv of 0 brings in the real stations' equations, which see that its clearance time is all waiting.
        each = each.changed(
            service_rate=np.where(instant, quick, each.service_rate),
            service_scv=np.where(instant, 0.0, each.service_scv),
        )
    # Exponential repairs of another length and frequency have the same share of the time, and the same variance.
    stretch = np.ones(len(core.stations.labels))
    for (word, station), shape in core.shapes.items():
        if word == "mttr":
            stretch[station] = (1 + shape.scv) / 2
    return each.changed(mttf=each.mttf * stretch, mttr=each.mttr * stretch) if (stretch != 1).any() else each


def restore(core: Core, given: Parameters, solved: Parameters, values: dict[str, Any]) -> None:
    """Put the designs' measures into the user's terms. Those of stations change in place."""
    flow = values["station_throughput"]
    if given.scrap.any():
        good = (flow * good_shares(core, solved)).sum(axis=1)
        values["throughput"] = np.where(given.scrap.any(axis=1), good, values["throughput"])
        values["scrap_rate"] = (flow * given.scrap).sum(axis=1)
    if (instant := is_instant(given)).any():
        time = instant / solved.service_rate
        excesses = {
            "clearance_time": time,
            "sojourn_time": time,
            "mean_number": time * flow * (given.arrival_rate < np.inf),
        }
        for name in excesses.keys() & values.keys():
            rest = values[name] - excesses[name]
            values[name][:] = np.where(rest < 1e-6 * excesses[name], 0.0, rest)
        if "busy_fraction" in values:
            values["busy_fraction"] *= ~instant
