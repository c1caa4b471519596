"""The combinations with calendars that have no meaning."""

import math

import numpy as np

from ..errors import ModelError
from .checker import RowNames, design_name
from .class_reading import mean_arrivals
from .fields import SLOTS
from .layout import Layout
from .parameters import Parameters
from .places import described


def check_calendars(layout: Layout, values: Parameters, names: RowNames = None) -> None:
    def refuse(faulty: np.ndarray, word: str, column: int, fault: str) -> None:
        for row in np.flatnonzero(faulty)[:1].tolist():
            raise ModelError(f"{design_name(names, row)}{described(layout, word, column)} has a calendar, {fault}")

    for word, column in (place for place in layout.calendars if place[0] != "servers"):
        scv = getattr(values, word.replace("_rate", "_scv"))
        scv = scv[:, column % scv.shape[1]]
        refuse((scv != 1) & ~np.isnan(scv), word, column, "so its arrivals are Poisson, and their scv must be 1")
        refuse(
            mean_arrivals(values, word, column) == math.inf,
            word,
            column,
            "so it cannot be saturated; close its servers",
        )
    for station, columns in layout.rosters.items():
        most = getattr(values, SLOTS)[:, columns].max(axis=1)
        refuse(most == 0, "servers", station, "which needs a server at some time")
        refuse(most == math.inf, "servers", station, "so they cannot be inf")
    _check_paused_repairs(layout, values, names)


def have_servers(layout: Layout, values: Parameters) -> np.ndarray:
    """Of a search's designs."""
    is_open = [getattr(values, SLOTS)[:, columns].any(axis=1) for columns in layout.rosters.values()]
    return np.logical_and.reduce(np.broadcast_arrays(np.ones(values.designs, bool), *is_open))


def _check_paused_repairs(layout: Layout, values: Parameters, names: RowNames) -> None:
    """A repair pauses with its server. So shared repairers have one clock only if all their stations stop together."""
    failing = np.flatnonzero(((values.mttf < math.inf) & (values.mttr > 0)).any(axis=0)).tolist()
    pausing = [station for station in failing if station in layout.rosters and values.off_duty[0, station]]
    if not pausing:
        return
    first = layout.calendars["servers", pausing[0]]
    is_alike = np.full(values.designs, pausing == failing)
    for station in pausing:
        slots, own = getattr(values, SLOTS)[:, layout.rosters[station]], layout.calendars["servers", station]
        is_open = getattr(values, SLOTS)[:, layout.rosters[pausing[0]]] > 0
        is_alike &= own[:2] == first[:2] and (slots == is_open * values.servers[:, [station]]).all(axis=1)
    for row in np.flatnonzero(~is_alike & (values.repairers[:, 0] < math.inf))[:1].tolist():
        raise ModelError(
            f"{design_name(names, row)}station {layout.labels[pausing[0]]!r} pauses its repairs with its work, and it "
            "shares its repairers; so all stations that fail must pause, whole, by one calendar. Or let them 'finish'"
        )
