"""The one form in which methods read a network: a layout, the values of some designs, and their traits."""

import functools
import math
from collections.abc import Set
from typing import Self

import numpy as np

from .checker import Checker
from .core import Core
from .distributions import Shape
from .graph import Floats
from .layout import Layout
from .network import Network, core_of, network_of
from .parameters import Parameters
from .pieces import Population, population_of
from .reading import Shapes
from .steps import Steps
from .traits import TRAITS, Use, traits_of


class Lowered:
    """Designs of one network. `given` has them as the user did, and `values` as methods take them.

    There scrap is one more way to leave, and a station fails only if both its work and its repairs take time. The
    two are one object if that changes nothing.
    """

    def __init__(self, network: Network, core: Core, given: Parameters, values: Parameters) -> None:
        self.network, self.core, self.given, self.values = network, core, given, values

    @property
    def layout(self) -> Layout:
        return self.core.layout

    @property
    def shapes(self) -> dict[tuple[str, int], Shape]:
        return self.core.shapes

    @property
    def count(self) -> int:
        return self.values.designs

    @functools.cached_property
    def traits(self) -> dict[str, Use]:
        """Those of any of the designs."""
        is_base = self.given is self.core.parameters
        return self.core.traits if is_base else traits_of(self.given, self.layout, self.shapes)

    @property
    def has_steps(self) -> bool:
        return self.core.has_steps(self.given)

    @property
    def has_calendars(self) -> bool:
        return self.core.has_calendars(self.given)

    @functools.cached_property
    def steps(self) -> Steps:
        return self.core.steps(self.given)

    @property
    def outline(self) -> "Lowered":
        """The same designs with one class and an arc for every way to go: for bounds, and for what is possible."""
        return self.with_outline(self.steps.outline) if self.has_steps else self

    def with_outline(self, values: Parameters) -> "Lowered":
        """A plain network's designs, with these values on the arcs of the outline."""
        base = self.steps if self.given is self.core.parameters else self.core.steps(self.core.parameters)
        layout = Layout(self.layout.labels, self.layout.outline.graph, base.outline.assembles[0])
        core = Core(self.core.stations, layout, Checker(layout), base.outline, {}, {}, {}, self.core.time_unit)
        repairs: Shapes = {key: shape for key, shape in self.shapes.items() if key[0] == "mttr"}
        core = core.with_parameters(base.outline, repairs)
        return lower(network_of(core), values.changed(hold_time=base.outline.hold_time))

    def fit(self, takes: Set[str]) -> np.ndarray:
        """The designs that have no other traits."""
        fits = np.ones(self.count, bool)
        for name in self.traits.keys() - takes:
            fits &= ~test(self.given).any(axis=1) if (test := TRAITS[name].test) else False
        return fits

    def take(self, rows: slice | np.ndarray) -> Self:
        given = self.given.take(rows)
        return type(self)(
            self.network, self.core, given, given if self.values is self.given else self.values.take(rows)
        )

    def design(self, row: int) -> "Lowered":
        """With a network of its own, for a `Solution`."""
        return lower(network_of(self.core.with_parameters(self.given.take(slice(row, row + 1)))))

    def with_values(self, values: Parameters) -> Self:
        return type(self)(self.network, self.core, self.given, values)

    @property
    def is_instant(self) -> np.ndarray:
        return self.given.service_rate == math.inf

    def with_instants_at(self, rate: Floats | float) -> Self:
        """For a method that needs every service to take time: a constant one, at this rate."""
        if not (instant := self.is_instant).any():
            return self
        rates, scv = np.where(instant, rate, self.values.service_rate), np.where(instant, 0.0, self.values.service_scv)
        return self.with_values(self.values.changed(service_rate=rates, service_scv=scv))

    @functools.cached_property
    def saturated(self) -> np.ndarray:
        """And so always full, which one that waits for pallets is not."""
        return (self.values.arrival_rate == math.inf) & (self.values.population == math.inf)

    @functools.cached_property
    def population(self) -> Population:
        """Of the first design."""
        return population_of(self.layout, self.values)

    @functools.cached_property
    def closed_at(self) -> np.ndarray:
        """The station at which a closed loop's rounds are counted, each as a unit served."""
        return (self.values.population < math.inf) & (self.values.arrival_rate == 0)

    @functools.cached_property
    def net_rate(self) -> Floats:
        """A server's rate, repairs included."""
        return self.values.service_rate / (1 + self.values.mttr / self.values.mttf)

    @functools.cached_property
    def leaving_shares(self) -> Floats:
        """Of each station's finished units, scrap included."""
        leaving = np.ones((len(self.values.routing), len(self.layout.labels)))
        np.subtract.at(leaving.T, self.layout.source, self.values.routing.T)
        leaving = np.where(self.values.forks > 0, self.values.scrap, np.where(leaving > 1e-12, leaving, 0.0))
        return leaving + self.closed_at if self.closed_at.any() else leaving

    @functools.cached_property
    def good_shares(self) -> Floats:
        """Those that leave as throughput."""
        good = self.leaving_shares - self.values.scrap
        return np.where(good > 1e-12 * (self.values.scrap > 0), good, 0.0)


def lower(network: Network, given: Parameters | None = None) -> Lowered:
    """By default, of the network's own design."""
    core = core_of(network)
    values = given = given or core.parameters
    if core.needs_lowering or (given is not core.parameters and _may_differ(core.parameters, given)):
        if given.scrap.any():
            values = values.changed(routing=given.routing * (1 - given.scrap[:, core.layout.source]))
        if (never_stops := (given.mttf < math.inf) & ((given.mttr == 0) | (given.service_rate == math.inf))).any():
            values = values.changed(mttf=np.where(never_stops, math.inf, given.mttf))
    return Lowered(network, core, given, values)


def _may_differ(base: Parameters, given: Parameters) -> bool:
    """A quick answer for the common case, in which a sweep sets none of these."""
    return given.scrap is not base.scrap or given.mttr is not base.mttr or given.mttf.min(initial=math.inf) < math.inf
