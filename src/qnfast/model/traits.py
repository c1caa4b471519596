"""What a network may have beyond the paper's model. Whatever reads a network lists those that it takes."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from .distributions import Shape, is_erlang
from .fields import FIELDS
from .graph import Graph, backward_arcs
from .parameters import Parameters


class Trait(NamedTuple):
    description: str
    fields: tuple[str, ...]  # those that it rests on; a refusal quotes the first
    test: Callable[[Parameters], np.ndarray] | None = None  # which designs and stations have it; None if all alike


def _works(values: Parameters) -> np.ndarray:
    return values.service_rate < math.inf


TRAITS = {
    "erlang": Trait(
        "Erlang service (scv 1/k)",
        ("service_scv", "service_rate"),
        lambda values: (values.service_scv != 1) & is_erlang(values.service_scv) & _works(values),
    ),
    "gamma": Trait(
        "service of any other scv",
        ("service_scv", "service_rate"),
        lambda values: ~is_erlang(values.service_scv) & _works(values),
    ),
    "shapes": Trait("distributions other than gamma", ("service_scv",)),
    "arrivals": Trait("arrivals that are not Poisson", ("arrival_scv",), lambda values: values.arrival_scv != 1),
    "breakdowns": Trait("breakdowns", ("mttf", "mttr"), lambda values: (values.mttf < math.inf) & (values.mttr > 0)),
    "drops": Trait("drops", ("when_full",), lambda values: values.when_full != 0),
    "delays": Trait("pure delays", ("servers",), lambda values: values.servers == math.inf),
    "loops": Trait("loops", ("routing",)),
    "scrap": Trait("scrap", ("scrap",), lambda values: values.scrap > 0),
    "instants": Trait("zero service times", ("service_rate",), lambda values: ~_works(values)),
    "phased repairs": Trait("Erlang or phase-type repairs", ("mttr",)),
    "shaped repairs": Trait("any other distribution of repairs", ("mttr",)),
    "assembly": Trait("assembly", ("assembles",), lambda values: values.assembles > 0),
    "forks": Trait("forks", ("forks",), lambda values: values.forks > 0),
    "population": Trait("a population", ("population",), lambda values: values.population < math.inf),
}
# A change of service rate seldom changes the traits, and must stay quick.
TRAIT_FIELDS = frozenset(field for trait in TRAITS.values() for field in trait.fields) - {"service_rate"}

# For the lists. These are spelt out, so that a new trait is in none.
REPAIR_SHAPES = frozenset({"phased repairs", "shaped repairs"})
TIMES = frozenset({"erlang", "gamma", "shapes", "arrivals", "breakdowns", "instants"}) | REPAIR_SHAPES
ROUTES = frozenset({"drops", "delays", "loops", "scrap"})
PIECES = frozenset({"assembly", "forks", "population"})


class Use(NamedTuple):
    """The first place at which a trait occurs."""

    row: int
    station: int
    value: str  # what the station has, in words


def traits_of(values: Parameters, graph: Graph, shapes: Mapping[tuple[str, int], Shape]) -> dict[str, Use]:
    uses: dict[str, Use] = {}
    for (word, station), shape in shapes.items():
        name = "shapes" if word != "mttr" else "phased repairs" if shape.phases else "shaped repairs"
        uses.setdefault(name, Use(0, station, f"{shape.family} {'repair' if word == 'mttr' else word}s"))
    for name, (_, (field, *_), test) in TRAITS.items():
        if test and (used := test(values)).any():
            row, station = np.argwhere(used)[0].tolist()
            number = np.broadcast_to(getattr(values, field), used.shape)[row, station]
            value = repr(FIELDS[field].choices[1]) if FIELDS[field].choices else f"{number:g}"
            uses[name] = Use(row, station, f"{field} {value}")
    for arc in backward_arcs(graph)[:1]:
        uses["loops"] = Use(0, int(graph.user_station[graph.source[arc]]), "an arc that closes a loop")
    return uses


class Taker(NamedTuple):
    """A method, a search or another tool. It refuses every trait that it does not list."""

    name: str
    takes: frozenset[str]
    advice: Callable[[Set[str]], str] = lambda traits: ""  # the end of a refusal

    def check(self, labels: Sequence[str | int], uses: Mapping[str, Use], row_name: Callable | None = None) -> None:
        for name, use in uses.items():
            if name not in self.takes:
                design = f"{row_name(use.row)}: " if row_name else ""
                raise ModelError(
                    f"{design}station {labels[use.station]!r} has {use.value}, and {self.name} cannot honour "
                    f"{TRAITS[name].description}{self.advice(uses.keys())}"
                )
