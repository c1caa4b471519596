"""Stations that are alike get equal figures, although the shadow has to treat one input of a join as the main one."""

import numpy as np

from ....model.fields import FIELDS
from ....model.lowering import Lowered
from ....results.totals import Totals


def even_out(model: Lowered, totals: Totals) -> None:
    """In place, by their mean."""
    if not (model.values.assembles.any() or model.values.forks.any()) or (kinds := _kinds(model)) is None:
        return
    members = np.bincount(kinds.ravel())[kinds]
    for name, values in totals.items():
        if values.ndim == 2:
            totals[name] = np.bincount(kinds.ravel(), values.ravel())[kinds] / members


def _kinds(model: Lowered) -> np.ndarray | None:
    """A number for each design's station, shared by those with the same values and the same kinds of neighbour."""
    layout, values = model.layout, model.values
    marks = np.arange(model.count, dtype=np.uint64)[:, None]
    for name in FIELDS:
        marks = _mixed(marks, getattr(values, name))
    arcs, known = _mixed(_mixed(np.uint64(0), values.routing), layout.arc_places(values)), 0
    while known < (known := len((found := np.unique(marks, return_inverse=True))[0])):
        if known == marks.size:
            return None
        ahead, behind = np.zeros_like(marks), np.zeros_like(marks)
        np.add.at(ahead.T, layout.source, _mixed(arcs, marks[:, layout.target]).T)
        np.add.at(behind.T, layout.target, _mixed(arcs, marks[:, layout.source]).T)
        marks = _mixed(_mixed(marks, ahead), behind)
    return found[1].reshape(marks.shape)


def _mixed(marks: np.ndarray | np.uint64, values: np.ndarray) -> np.ndarray:
    """A hash of both."""
    bits = (marks ^ np.ascontiguousarray(values).view(np.uint64)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(29)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(32)
