"""What every engine gives: the designs that it runs, and what their replications saw."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ...model.core import Core
from ...model.distributions import Shape
from ...model.graph import Floats
from ...model.ordered import Ordered, order_core
from ...model.parameters import Parameters
from .times import Law
from .units import Record, merged


class Batch(NamedTuple):
    """Designs of one network. Every parameter has a row for each."""

    core: Core
    parameters: Parameters

    @classmethod
    def of(cls, core: Core, parameters: Parameters) -> "Batch":
        rows = parameters.designs
        return cls(
            core, Parameters({name: np.repeat(each, rows // len(each), 0) for name, each in vars(parameters).items()})
        )

    @property
    def size(self) -> int:
        return len(self.parameters.servers)

    @property
    def saturated(self) -> np.ndarray:
        return self.parameters.arrival_rate == np.inf

    @property
    def net_rate(self) -> Floats:
        """A server's rate, repairs included."""
        return self.parameters.service_rate / (1 + self.parameters.mttr / self.parameters.mttf)

    @property
    def poisson_rate(self) -> Floats:
        """Of the outside arrivals, where they are Poisson; otherwise 0."""
        is_poisson = ~self.saturated & (self.parameters.arrival_scv == 1)
        for word, station in self.core.shapes:
            if word == "interarrival_time":
                is_poisson[:, station] &= self.core.shapes[word, station].scv != 1
        return np.where(is_poisson, self.parameters.arrival_rate, 0.0)

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch(self.core, Parameters({name: each[rows] for name, each in vars(self.parameters).items()}))

    def ordered(self, row: int) -> Ordered:
        return order_core(self.core._replace(parameters=self.parameters.take(slice(row, row + 1))))

    def service_law(self, row: int, station: int) -> Law:
        each = self.parameters
        scv, rate, mttf, mttr = (
            values.item(row, station) for values in (each.service_scv, each.service_rate, each.mttf, each.mttr)
        )
        return Law(
            scv,
            self._shape("service_time", station, scv),
            *(() if mttf == np.inf else (1 / (mttf * rate), mttr * rate)),
        )

    def arrival_law(self, row: int, station: int) -> Law:
        scv = self.parameters.arrival_scv.item(row, station)
        return Law(scv, self._shape("interarrival_time", station, scv))

    def _shape(self, word: str, station: int, scv: float) -> Shape | None:
        shape = self.core.shapes.get((word, station))
        return shape if shape and shape.scv == scv else None


class Tally(NamedTuple):
    """One stretch of a run. An area that an engine leaves out is zero, or was not asked for."""

    duration: Floats  # (designs, replications)
    areas: dict[str, Floats]  # (designs, replications, stations), in the user's order
    histograms: Sequence[Floats] = ()  # of one design: each station's time by count, over all replications
    record: Record | None = None

    def take(self, rows: np.ndarray) -> "Tally":
        return self._replace(
            duration=self.duration[rows], areas={name: each[rows] for name, each in self.areas.items()}
        )

    def rate(self, name: str) -> Floats:
        """An area per time, as samples whose mean is the ratio of the totals."""
        if name not in self.areas:
            return np.zeros_like(self.areas["units"])
        return ratio(self.areas[name], self.duration[..., None], 0.0)


def combine(tallies: Sequence[Tally]) -> Tally:
    records = [tally.record for tally in tallies if tally.record]
    return Tally(
        np.add.reduce([tally.duration for tally in tallies]),
        {name: np.add.reduce([tally.areas[name] for tally in tallies]) for name in tallies[0].areas},
        [np.add.reduce(each) for each in zip(*(tally.histograms for tally in tallies))],
        merged(records) if records else None,
    )


def ratio(numerators: Floats, denominators: Floats, undefined: Floats | float) -> Floats:
    """Samples whose mean is the ratio of the means, and whose spread is that ratio's to first order."""
    scale = denominators.mean(axis=1, keepdims=True)
    safe = np.where(scale > 0, scale, 1.0)
    mean = numerators.mean(axis=1, keepdims=True) / safe
    return np.where(scale > 0, mean + (numerators - mean * denominators) / safe, undefined)


class Engine(Protocol):
    """Lengths are in the engine's own unit: time, units or events."""

    replications: int

    def length_for(self, events: int) -> float:
        """The length in which a replication sees about so many events."""

    def run_to(self, length: float) -> Tally: ...

    def keep(self, rows: np.ndarray) -> None:
        """Go on with only these designs."""
