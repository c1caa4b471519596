"""The measures that an evaluator gives: each is one number."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..model.arguments import shown
from ..model.graph import Floats
from ..model.network import Network
from ..results.measures import NETWORK_MEASURES, check_measures


class Pick(NamedTuple):
    name: str
    station: int | None = None

    def label(self, network: Network) -> str:
        return self.name if self.station is None else f"{self.name}[{network.labels[self.station]}]"


def read_picks(network: Network, measures: Any) -> list[Pick]:
    """A station's measure that names no station stands for one at each."""
    is_one = isinstance(measures, str) or not isinstance(measures, Iterable) or _is_at_a_station(network, measures)
    picks = []
    for measure in [measures] if is_one else measures:
        name, *place = measure if isinstance(measure, tuple | list) and measure else (measure,)
        check_measures([name], network)
        if len(place) > (name not in NETWORK_MEASURES):
            form = "the whole network's" if name in NETWORK_MEASURES else f"given as ({name!r}, station)"
            raise ModelError(f"{shown(measure)} is no measure; {name} is {form}")
        stations = [None] if name in NETWORK_MEASURES else [*map(network.index, place)] or range(len(network))
        picks += [Pick(name, station) for station in stations]
    check_measures([pick.name for pick in picks], network)
    return picks


def _is_at_a_station(network: Network, measures: Any) -> bool:
    """And not a pair of measures."""
    if not isinstance(measures, tuple) or len(measures) != 2 or not isinstance(measures[0], str):
        return False
    return isinstance(measures[1], int | np.integer) or measures[1] in (network.names or ())


def picked(picks: list[Pick], values: Mapping[str, Floats], suffix: str = "") -> Floats:
    """(designs, picks)"""
    columns = [
        values[name + suffix] if station is None else values[name + suffix][:, station] for name, station in picks
    ]
    return np.array(columns).T
