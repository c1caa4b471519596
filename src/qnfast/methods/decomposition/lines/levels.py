"""A buffer's level of fluid as a number of waiting units.

The level is scaled to the waiting places and shared between the two nearest whole numbers, which keeps its mean.
"""

import numpy as np

from ....model.graph import Floats
from .workspace import REPORTED, TERMS

EMPTY, FULL = REPORTED.index("empty"), REPORTED.index("full")
_AT_AN_END = 1e30  # the exponent of a term that is no density, but rests there


def chance_of(report: Floats, places: Floats, waiting: Floats) -> Floats:
    """Of so many waiting units. The two broadcast with the report, less its last axis."""
    masses, exponents = report[..., len(REPORTED) : -TERMS], report[..., -TERMS:]
    count, whole = np.maximum(places, 1)[..., None], np.maximum(np.abs(exponents), 1e-30)
    step, from_peak = whole / count, np.where(exponents > 0, count - waiting[..., None], waiting[..., None])
    drop = -np.expm1(-step)
    peak = np.where(step > 1e-4, 1 - drop / step, step * (0.5 - step / 6))
    shares = np.exp(-step * np.maximum(from_peak - 1, 0)) * np.where(from_peak < count, drop * drop / step, drop - peak)
    shares = np.where(from_peak > 0, np.maximum(shares, 0), peak) / -np.expm1(-whole)
    chances = (
        (masses * shares).sum(axis=-1) + report[..., EMPTY] * (waiting == 0) + report[..., FULL] * (waiting == places)
    )
    return np.where(places > 0, np.clip(chances, 0, 1), 1.0)


def emptiness(report: Floats) -> Floats:
    """The probability of no fluid at all."""
    return np.clip(report[..., EMPTY] + report[..., -TERMS - 1] * (report[..., -1] < -_AT_AN_END), 0, 1)
