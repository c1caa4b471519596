"""What a network may have beyond the paper's model. Each method declares which of these it can honour."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .distributions import Shape, is_erlang
from .fields import FIELDS
from .graph import Graph, backward_arcs
from .parameters import Parameters


class Feature(NamedTuple):
    description: str
    field: str
    test: Callable[[Parameters], np.ndarray] | None = None  # which designs and stations have it


def _works(each: Parameters) -> np.ndarray:
    return each.service_rate < math.inf


FEATURES = {
    "erlang": Feature(
        "Erlang service (scv 1/k)",
        "service_scv",
        lambda each: (each.service_scv != 1) & is_erlang(each.service_scv) & _works(each),
    ),
    "gamma": Feature(
        "service of any other scv", "service_scv", lambda each: ~is_erlang(each.service_scv) & _works(each)
    ),
    "shapes": Feature("distributions other than gamma", "service_scv"),
    "arrivals": Feature("arrivals that are not Poisson", "arrival_scv", lambda each: each.arrival_scv != 1),
    "breakdowns": Feature("breakdowns", "mttf", lambda each: (each.mttf < math.inf) & (each.mttr > 0)),
    "drops": Feature("drops", "when_full", lambda each: each.when_full != 0),
    "delays": Feature("pure delays", "servers", lambda each: each.servers == math.inf),
    "loops": Feature("loops", "routing"),
    "scrap": Feature("scrap", "scrap", lambda each: each.scrap > 0),
    "instants": Feature("zero service times", "service_rate", lambda each: ~_works(each)),
    "phased repairs": Feature("Erlang or phase-type repairs", "mttr"),
    "shaped repairs": Feature("any other distribution of repairs", "mttr"),
    "assembly": Feature("assembly", "assembles", lambda each: each.assembles > 0),
    "forks": Feature("forks", "forks", lambda each: each.forks > 0),
    "population": Feature("a population", "population", lambda each: each.population < math.inf),
}
# A change of service rate seldom changes the features, and must stay quick.
FEATURE_FIELDS = frozenset(feature.field for feature in FEATURES.values()) - {"service_rate"}


class Use(NamedTuple):
    """The first place at which a feature occurs."""

    row: int
    station: int
    value: str  # what the station has, in words


def features_of(parameters: Parameters, graph: Graph, shapes: Mapping[tuple[str, int], Shape]) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    for (word, station), shape in shapes.items():
        name = "shapes" if word != "mttr" else "phased repairs" if shape.phases else "shaped repairs"
        uses.setdefault(name, Use(0, station, f"{shape.family} {'repair' if word == 'mttr' else word}s"))
    for name, (_, field, test) in FEATURES.items():
        if test and (used := test(parameters)).any():
            row, station = np.argwhere(used)[0].tolist()
            number = np.broadcast_to(getattr(parameters, field), used.shape)[row, station]
            value = repr(FIELDS[field].choices[1]) if FIELDS[field].choices else f"{number:g}"
            uses[name] = Use(row, station, f"{field} {value}")
    for arc in backward_arcs(graph)[:1]:
        uses["loops"] = Use(0, int(graph.user_station[graph.source[arc]]), "an arc that closes a loop")
    return uses
