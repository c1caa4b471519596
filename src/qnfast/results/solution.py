"""The result for one design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..display.rounding import cells
from ..display.tables import Table, Tabular
from ..errors import ModelError
from ..model.arguments import whole_number
from ..model.graph import Floats
from ..model.network import Network
from .measures import NETWORK_MEASURES, STATION_MEASURES, as_shown

_LONGEST_DISTRIBUTION = 10**8


def _station_measure(name: str) -> Any:
    """Rows are taken on demand: making all the views would cost as much as a small solve."""
    row = STATION_MEASURES.index(name)
    return property(lambda solution: solution._station_rows[row])


class Solution(Tabular):
    """The steady state of one network. Arrays have an entry per station, in the user's order."""

    network: Network
    method: str
    iterations: int

    throughput: float
    loss_rate: float
    work_in_process: float
    lead_time: float

    station_throughput: Floats = _station_measure("station_throughput")
    mean_number: Floats = _station_measure("mean_number")
    sojourn_time: Floats = _station_measure("sojourn_time")
    clearance_time: Floats = _station_measure("clearance_time")
    full_probability: Floats = _station_measure("full_probability")
    busy_fraction: Floats = _station_measure("busy_fraction")
    blocked_fraction: Floats = _station_measure("blocked_fraction")
    idle_fraction: Floats = _station_measure("idle_fraction")

    half_width: "HalfWidths | None" = None  # of 95% intervals, from `simulate`
    precision_met: bool | None = None  # False if `simulate` ran out of budget first
    services: int | None = None  # that `simulate` completed
    states: int | None = None  # of the exact method's chain
    notes: tuple[str, ...] = ()  # anything about the run that bears on how far to trust it

    def __init__(
        self,
        network: Network,
        method: str,
        iterations: int,
        totals: tuple[float, float, float],
        station_rows: Floats | Sequence[Floats],  # in the order of STATION_MEASURES
        occupancy: Callable[[int, int], Floats],
    ) -> None:
        self.network, self.method, self.iterations = network, method, iterations
        self.throughput, self.loss_rate, self.work_in_process = totals
        self.lead_time = self.work_in_process / self.throughput if self.throughput else math.nan
        self._station_rows, self._occupancy = station_rows, occupancy

    def occupancy(self, station: str | int, up_to: int | None = None) -> Floats:
        """The probabilities of 0..capacity units at a station, or of 0..up_to, which an unbounded one needs."""
        index = self.network.index(station)
        largest = self.network.capacity[index]
        if up_to is not None:
            largest = min(largest, whole_number("up_to", up_to, 0))
        if largest > _LONGEST_DISTRIBUTION:
            size = "is unbounded" if largest == math.inf else f"would need {largest:,.0f} entries"
            raise ModelError(f"station {station!r} {size}: give up_to, at most {_LONGEST_DISTRIBUTION:,}")
        if self.network.arrival_rate[index] == math.inf:
            return (np.arange(largest + 1) == self.network.capacity[index]).astype(np.float64)
        return self._occupancy(index, int(largest))

    def _table(self, shown: int | None = None) -> Table:
        value_of = getattr if shown is None else as_shown
        summary: dict[str, Any] = {name: value_of(self, name) for name in NETWORK_MEASURES}
        columns = {"station": self.network.labels} | {name: getattr(self, name) for name in STATION_MEASURES}
        if self.half_width is not None and shown is None:
            summary |= {f"{name}_half_width": self.half_width[name] for name in NETWORK_MEASURES}
            columns |= {f"{name}_half_width": self.half_width[name] for name in STATION_MEASURES}
        elif self.half_width is not None:
            summary = {
                name: f"{cells(name, [value], 4)[0]} +- {self.half_width[name]:.2g}" for name, value in summary.items()
            }
        if self.notes:
            summary["note"] = " ".join(self.notes)
        count = f"{self.iterations:,} {'replications' if self.half_width else 'iterations'}"
        return Table(
            f"Solution ({self.method}, {f'{self.states:,} states' if self.states else count})", columns, summary
        )


class HalfWidths(SimpleNamespace):
    """A half-width for each measure, as an attribute or by name."""

    def __getitem__(self, measure: str) -> Any:
        return vars(self)[measure]


@dataclass
class Histograms:
    """Occupancy from a stored distribution per station, which is zero past its end."""

    distributions: list[Floats]

    def __call__(self, station: int, largest: int) -> Floats:
        known = self.distributions[station][: largest + 1]
        return np.pad(known, (0, largest + 1 - len(known)))
