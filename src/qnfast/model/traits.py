"""What a network may have beyond the paper's model. Whatever reads a network lists those that it takes."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, listed
from .distributions import Shape, is_erlang
from .fields import ARC_HOLDS, FEWEST, SAME, SLOTS, choices_for
from .graph import backward_arcs
from .layout import Layout
from .parameters import Parameters


class Trait(NamedTuple):
    description: str
    fields: tuple[str, ...]  # those that it rests on; a refusal quotes the first
    test: Callable[[Parameters], np.ndarray] | None = None  # which designs and stations have it; None if all alike
    of_network: bool = False  # its test has one column


def _works(values: Parameters) -> np.ndarray:
    return values.service_rate < math.inf


def _lacks_repairers(values: Parameters) -> np.ndarray:
    return (values.repairers < math.inf) & ((values.mttf < math.inf) & (values.mttr > 0)).any(axis=1, keepdims=True)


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
    "classes": Trait("classes", (), of_network=True),
    "overflow": Trait("overflow", ()),
    "holds": Trait("holds", ("hold_time",), lambda values: values.hold_time > 0),
    "holds by arc": Trait(
        "holds", (ARC_HOLDS,), lambda values: (getattr(values, ARC_HOLDS) > 0).any(1, keepdims=True), True
    ),
    "dispatch": Trait("a dispatch that is not random", ("dispatch",), lambda values: values.dispatch > 0),
    "joins": Trait("joins of the same unit's pieces", ("assembles",), lambda values: values.assembles == SAME),
    "repairers": Trait("shared repairers", ("repairers", "mttf", "mttr"), _lacks_repairers, True),
    "shifts": Trait("calendars", (SLOTS, "servers"), lambda values: getattr(values, FEWEST) < values.servers),
    "peaks": Trait("calendars", ()),
}
# A change of service rate seldom changes the traits, and must stay quick.
TRAIT_FIELDS = frozenset(field for trait in TRAITS.values() for field in trait.fields) - {"service_rate"}

# For the lists. These are spelt out, so that a new trait is in none.
REPAIR_SHAPES = frozenset({"phased repairs", "shaped repairs"})
TIMES = frozenset({"erlang", "gamma", "shapes", "arrivals", "breakdowns", "instants"}) | REPAIR_SHAPES
ROUTES = frozenset({"drops", "delays", "loops", "scrap"})
PIECES = frozenset({"assembly", "forks", "population"})
STEPS = frozenset({"classes", "overflow", "holds", "holds by arc", "dispatch", "joins", "repairers"})
CALENDARS = frozenset({"shifts", "peaks"})


class Use(NamedTuple):
    """The first place at which a trait occurs."""

    row: int
    station: int
    value: str  # what the station has, in words


def traits_of(values: Parameters, layout: Layout, shapes: Mapping[tuple[str, int], Shape]) -> dict[str, Use]:
    graph, classes = layout.graph, layout.classes
    uses = {"classes": Use(0, 0, f"the classes {listed(classes.names)}")} if classes.names else {}
    if classes.overflow:
        uses["overflow"] = Use(0, next(iter(classes.overflow))[1], "an overflow")
    for (word, column), calendar in layout.calendars.items():
        if word != "servers" and not calendar.is_constant:
            uses.setdefault("peaks", Use(0, column % len(layout.labels), "a calendar of arrivals"))
    for (word, station), shape in (entry for entry in shapes.items() if entry[0][0] != "hold_time"):
        name = "shapes" if word != "mttr" else "phased repairs" if shape.phases else "shaped repairs"
        uses.setdefault(name, Use(0, station, f"{shape.family} {'repair' if word == 'mttr' else word}s"))
    for name, (_, fields, test, _) in TRAITS.items():
        if test and (used := test(values)).any():
            row, station = np.argwhere(used)[0].tolist()
            if (field := fields[0]) in (ARC_HOLDS, SLOTS):
                uses[name] = Use(row, station, "a calendar of servers" if field == SLOTS else "a hold_time by arc")
                continue
            number = np.broadcast_to(getattr(values, field), used.shape)[row, station]
            value = repr(choices[int(number)]) if (choices := choices_for(field)) else f"{number:g}"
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
                owner = "the network" if TRAITS[name].of_network else f"station {labels[use.station]!r}"
                raise ModelError(
                    f"{design}{owner} has {use.value}, and {self.name} cannot honour "
                    f"{TRAITS[name].description}{self.advice(uses.keys())}"
                )
