"""What a network may have beyond the paper's model. Each method declares which of these it can honour."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .parameters import Parameters


class Feature(NamedTuple):
    description: str
    field: str
    test: Callable[[np.ndarray], np.ndarray]  # where the field's values need the feature


FEATURES = {
    "variable service": Feature("service times that are not exponential", "service_scv", lambda scv: scv != 1),
}
FEATURE_FIELDS = frozenset(feature.field for feature in FEATURES.values())


class Use(NamedTuple):
    """The first place at which a feature occurs."""

    row: int
    station: int
    value: float


def features_of(parameters: Parameters, names: Iterable[str] = FEATURES) -> dict[str, Use]:
    uses = {}
    for name in names:
        values = getattr(parameters, FEATURES[name].field)
        if (used := FEATURES[name].test(values)).any():
            row, station = np.argwhere(used)[0].tolist()
            uses[name] = Use(row, station, float(values[row, station]))
    return uses
