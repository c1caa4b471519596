"""What a network may have beyond the paper's model. Each method declares which of these it can honour."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .distributions import Shape
from .graph import Graph, backward_arcs
from .parameters import Parameters

MOST_PHASES = 1000


class Feature(NamedTuple):
    description: str
    field: str
    test: Callable[[Parameters], np.ndarray] | None = None  # which designs and stations have it


def is_erlang(scv: np.ndarray) -> np.ndarray:
    """Where the scv is 1/k, to the five digits that someone might type."""
    phases = np.round(1 / np.maximum(scv, 0.5 / MOST_PHASES))
    return (phases <= MOST_PHASES) & (np.abs(phases * scv - 1) < 2e-5)


FEATURES = {
    "erlang": Feature(
        "Erlang service (scv 1/k)", "service_scv", lambda each: (each.service_scv != 1) & is_erlang(each.service_scv)
    ),
    "gamma": Feature("service of any other scv", "service_scv", lambda each: ~is_erlang(each.service_scv)),
    "shapes": Feature("distributions other than gamma", "service_scv"),
    "arrivals": Feature("arrivals that are not Poisson", "arrival_scv", lambda each: each.arrival_scv != 1),
    "breakdowns": Feature("breakdowns", "mttf", lambda each: each.mttf < math.inf),
    "drops": Feature("drops", "when_full", lambda each: each.when_full != 0),
    "delays": Feature("pure delays", "servers", lambda each: each.servers == math.inf),
    "loops": Feature("loops", "routing"),
}
FEATURE_FIELDS = frozenset(feature.field for feature in FEATURES.values())


class Use(NamedTuple):
    """The first place at which a feature occurs."""

    row: int
    station: int
    value: str  # what the station has, in words


def features_of(parameters: Parameters, graph: Graph, shapes: Mapping[tuple[str, int], Shape]) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    for (word, station), shape in shapes.items():
        uses.setdefault("shapes", Use(0, station, f"{shape.family} {word}s"))
    for name, (_, field, test) in FEATURES.items():
        if test and (used := test(parameters)).any():
            row, station = np.argwhere(used)[0].tolist()
            value = "'drop'" if name == "drops" else f"{getattr(parameters, field)[row, station]:g}"
            uses[name] = Use(row, station, f"{field} {value}")
    for arc in backward_arcs(graph)[:1]:
        uses["loops"] = Use(0, int(graph.user_station[graph.source[arc]]), "an arc that closes a loop")
    return uses
