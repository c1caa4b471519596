"""The designs that an engine runs together."""

import functools
from dataclasses import dataclass

import numpy as np

from ...model.core import Core
from ...model.distributions import Shape
from ...model.graph import Floats
from ...model.lowering import as_routed, is_instant
from ...model.ordered import Ordered, order_core
from ...model.parameters import Parameters
from ...model.pieces import has_pieces, within_population
from .times import Law, failures_needed

INSTANT_RATE = 1e50  # so that the time is lost in rounding beside any other


@dataclass
class Cohort:
    """Designs of one network. Every parameter has a row for each, and scrap is in the routing."""

    core: Core
    parameters: Parameters

    @classmethod
    def of(cls, core: Core, parameters: Parameters) -> "Cohort":
        rows, parameters = parameters.designs, as_routed(core, parameters)
        if (instant := is_instant(parameters)).any():
            parameters = parameters.changed(
                service_rate=np.where(instant, INSTANT_RATE, parameters.service_rate),
                service_scv=np.where(instant, 0.0, parameters.service_scv),
            )
        parameters = Parameters(
            {name: np.repeat(each, rows // len(each), 0) for name, each in vars(parameters).items()}
        )
        return cls(core, within_population(core.checker, parameters) if has_pieces(parameters).any() else parameters)

    @property
    def size(self) -> int:
        return len(self.parameters.servers)

    @functools.cached_property
    def saturated(self) -> np.ndarray:
        """And so always full, which one that waits for pallets is not."""
        return (self.parameters.arrival_rate == np.inf) & (self.parameters.population == np.inf)

    @functools.cached_property
    def has_pieces(self) -> np.ndarray:
        return has_pieces(self.parameters)

    @functools.cached_property
    def net_rate(self) -> Floats:
        """A server's rate, repairs included."""
        return self.parameters.service_rate / (1 + self.parameters.mttr / self.parameters.mttf)

    @functools.cached_property
    def outside_rate(self) -> Floats:
        """Of the outside arrivals; 0 at a saturated station."""
        return np.where(self.parameters.arrival_rate == np.inf, 0.0, self.parameters.arrival_rate)

    @functools.cached_property
    def poisson_rate(self) -> Floats:
        """Of the outside arrivals, where they are Poisson; otherwise 0."""
        is_poisson = self.parameters.arrival_scv == 1
        for word, station in self.core.shapes:
            if word == "interarrival_time":
                is_poisson[:, station] &= self.core.shapes[word, station].scv != 1
        return self.outside_rate * is_poisson

    @functools.cached_property
    def finite_servers(self) -> Floats:
        """0 at a pure delay."""
        return np.where(self.parameters.servers < np.inf, self.parameters.servers, 0.0)

    @functools.cached_property
    def is_deterministic(self) -> np.ndarray:
        each = self.parameters
        is_random = (each.service_scv > 0) | (each.mttf < np.inf) | ((each.arrival_scv > 0) & (self.outside_rate > 0))
        return ~is_random.any(axis=1) & ~self.splits

    @functools.cached_property
    def splits(self) -> np.ndarray:
        """Whether any unit's route is left to chance."""
        return np.logical_or.reduce((self.parameters.routing > 0) & (self.parameters.routing < 1), axis=1)

    def arcs(self) -> list[tuple[int, int, int]]:
        """Each one's column, source and target by the user's indices; those into earlier stations first."""
        source, target = self.core.checker.source.tolist(), self.core.checker.target.tolist()
        return [(arc, source[arc], target[arc]) for arc in self.core.graph.user_arc.tolist()]

    def take(self, rows: np.ndarray) -> "Cohort":
        return Cohort(self.core, Parameters({name: each[rows] for name, each in vars(self.parameters).items()}))

    def ordered(self, row: int) -> Ordered:
        return order_core(self.core._replace(parameters=self.parameters.take(slice(row, row + 1))), is_routed=True)

    def service_law(self, row: int, station: int) -> Law:
        each = self.parameters
        scv, rate, mttf, mttr = (
            values.item(row, station) for values in (each.service_scv, each.service_rate, each.mttf, each.mttr)
        )
        return Law(
            scv,
            self._shape("service_time", station, scv),
            *(() if mttf == np.inf else (1 / (mttf * rate), mttr * rate, self.core.shapes.get(("mttr", station)))),
        )

    def arrival_law(self, row: int, station: int) -> Law:
        scv = self.parameters.arrival_scv.item(row, station)
        return Law(scv, self._shape("interarrival_time", station, scv))

    def skewness(self, word: str, scv: Floats) -> Floats:
        """Of the service times or the interarrival times, which have this scv."""
        skewness = 2 * np.sqrt(scv)
        for (shaped, station), shape in self.core.shapes.items():
            if shaped == word:
                skewness[scv[:, station] == shape.scv, station] = shape.skewness
        return skewness

    def repair_moments(self) -> tuple[Floats, Floats]:
        """Each station's scv of repairs, and the failures that Cochran's rule needs."""
        scv, needed = np.ones_like(self.net_rate), np.full_like(self.net_rate, failures_needed(None))
        for (word, station), shape in self.core.shapes.items():
            if word == "mttr":
                scv[:, station], needed[:, station] = shape.scv, failures_needed(shape)
        return scv, needed

    def _shape(self, word: str, station: int, scv: float) -> Shape | None:
        shape = self.core.shapes.get((word, station))
        return shape if shape and shape.scv == scv else None
