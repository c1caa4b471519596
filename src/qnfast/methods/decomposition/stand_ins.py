"""Zero times and distributions of repairs, around equations that know neither."""

import numpy as np

from ...model.fields import LARGEST_RATE
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.passages import QUICKNESS


def with_stand_ins(model: Lowered) -> Lowered:
    """The same object, if there is nothing to change."""
    if (instant := model.is_instant).any():
        quickest = np.where(instant, 0, model.values.service_rate).max(axis=1, keepdims=True)
        # A constant time brings in the real stations' equations, which see that its clearance time is all waiting.
        model = model.with_instants_at(np.minimum(QUICKNESS * np.where(quickest > 0, quickest, np.inf), LARGEST_RATE))
    if not any(word == "mttr" for word, _ in model.shapes):
        return model
    stretch, values = repair_stretches(model), model.values
    return model.with_values(values.changed(mttf=values.mttf * stretch, mttr=values.mttr * stretch))


def repair_stretches(model: Lowered) -> Floats:
    """Exponential repairs that are so much longer and rarer have the same share of the time, and the same variance."""
    stretches = np.ones(len(model.network))
    for (word, station), shape in model.shapes.items():
        stretches[station] *= (1 + shape.scv) / 2 if word == "mttr" else 1
    return stretches


def restore(model: Lowered, found: dict[str, Floats]) -> None:
    """Take the stand-ins' time out of the designs' totals, in place."""
    if not (instant := model.is_instant).any():
        return
    time = instant / model.values.service_rate
    held = time * found["station_throughput"] * (model.given.arrival_rate < np.inf)
    for name, excess in (("clearance_time", time), ("mean_number", held)):
        if name in found:
            rest = found[name] - excess
            found[name][:] = np.where(rest < 1e-6 * excess, 0.0, rest)
    if "busy_fraction" in found:
        found["busy_fraction"] *= ~instant
