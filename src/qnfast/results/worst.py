"""Says which step is worst, so that an average does not hide the night."""

from typing import Any

import numpy as np

from ..display.rounding import interval_text, supported
from ..display.units import as_read, figure_text, is_share
from .course import OverTime
from .times import row_of

_NOTEWORTHY_LOSS = 1e-3


def worst_steps(over_time: OverTime) -> tuple[str, ...]:
    """For the longest wait, and for losses if there are any to speak of."""
    waits, found = np.nan_to_num(over_time.admission_wait), []
    if waits.any():
        found.append(worst_step(over_time, "admission_wait", over_time.network.labels[int(waits.max(axis=0).argmax())]))
    if over_time.loss_fraction.max() > _NOTEWORTHY_LOSS:
        found.append(worst_step(over_time, "loss_fraction", None))
    return tuple(found) if len(over_time) > 1 else ()


def worst_step(over_time: OverTime, measure: str, station: Any, limit: float | None = None, sign: int = -1) -> str:
    """With a `limit`, of the share of the times that are over it. `sign` is 1 where more is better."""
    network, name = over_time.network, measure if station is None else f"{measure} of {station!r}"
    values, widths = (
        over_time.of(measure, station) if limit is None else over_time.beyond[row_of(network, measure, station)]
    )
    step = int(np.nan_to_num(-sign * values, nan=-np.inf).argmax())
    if limit is not None or is_share(measure):
        figure = "{}% +- {}%".format(*supported("", 100 * values[step], 100 * widths[step]))
    else:
        heading, pair = as_read(measure, np.array([values[step], widths[step]]), network.time_unit)
        figure = f"{interval_text(measure, *pair)} {heading.partition('(')[2][:-1]}".rstrip()
    what = f"it is {figure}" if limit is None else f"{figure} are over {figure_text(measure, limit, network.time_unit)}"
    return f"The worst step for {name} is {over_time.label(step)}, when {what}."
