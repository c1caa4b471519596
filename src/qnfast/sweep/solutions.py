"""The results for many designs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError, Status
from ..graph import Floats
from ..measures import MEASURES, MORE_IS_BETTER, NETWORK_MEASURES, Block, check_measures
from ..network import Network
from ..parameters import Parameters, whole_number
from ..tables import Table, Tabular
from .designs import Designs

STATUS_NAMES = np.array([status.name for status in Status], dtype=object)


class Solutions(Tabular):
    """The measures of `Solution` with a leading design axis, and the designs' parameters.

    A design without an answer holds NaN, and `status` says why. `index` is each design's row in the sweep.
    """

    throughput: Floats
    loss_rate: Floats
    work_in_process: Floats
    lead_time: Floats
    station_throughput: Floats
    mean_number: Floats
    sojourn_time: Floats
    clearance_time: Floats
    full_probability: Floats
    busy_fraction: Floats
    blocked_fraction: Floats
    idle_fraction: Floats

    def __init__(self, designs: Designs, method: str, block: Block, rows: np.ndarray | None = None) -> None:
        self.network, self.method = designs.network, method
        self.status, self.iterations = block.status, block.iterations
        self.measures = tuple(block.values)
        self.__dict__.update(block.values)
        self._designs, self._block, self._rows = designs, block, rows

    @property
    def ok(self) -> np.ndarray:
        return self.status == Status.OK

    @property
    def index(self) -> np.ndarray:
        return np.arange(len(self)) if self._rows is None else self._rows

    @property
    def arrival_rate(self) -> Floats:
        return self._parameter("arrival_rate")

    @property
    def service_rate(self) -> Floats:
        return self._parameter("service_rate")

    @property
    def capacity(self) -> Floats:
        return self._parameter("capacity")

    @property
    def servers(self) -> np.ndarray:
        return self._parameter("servers").astype(np.int64)

    @property
    def routing(self) -> Floats:
        return self._parameter("routing")

    def design(self, row: int) -> Network:
        """One design as a network, to solve it in full or check it."""
        return self.network._with(self[row]._parameters())

    def best(
        self, measure: str = "throughput", k: int = 1, *, station: str | int | None = None, largest: bool | None = None
    ) -> "Solutions":
        """The k leading designs among those with an answer, best first; ties go to the earlier design.

        More is better for throughputs and busy_fraction and less for the rest, unless `largest` says otherwise.
        A measure of a station needs `station`.
        """
        return self[self._leading_rows(measure, k, station, largest)]

    def _leading_rows(
        self, measure: str, k: int, station: str | int | None = None, largest: bool | None = None
    ) -> np.ndarray:
        values = self._values(measure, station)
        cost = -values if (measure in MORE_IS_BETTER if largest is None else largest) else values
        count = whole_number("k", k, 1)
        # NaN sorts last, and then no design is above the threshold.
        threshold = np.partition(cost, count - 1)[count - 1] if count < len(cost) else np.inf
        rows = np.flatnonzero(~(cost > threshold) & ~np.isnan(cost))
        return rows[np.argsort(cost[rows], kind="stable")[:count]]

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, selection: Any) -> "Solutions":
        """The designs at a row, a slice, a list of rows or a mask."""
        if isinstance(selection, int | np.integer | slice):
            chosen = range(len(self))[selection]
            rows = np.array([chosen]) if isinstance(chosen, int) else np.arange(chosen.start, chosen.stop, chosen.step)
        else:
            rows = np.arange(len(self))[selection]
        index = rows if self._rows is None else self._rows[rows]
        return Solutions(self._designs, self.method, self._block.take(rows), index)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            hint = ": it was not among this sweep's measures" if name in MEASURES else ""
            raise AttributeError(f"Solutions has no {name!r}{hint}")

    def _values(self, name: str, station: str | int | None) -> Floats:
        if check_measures([name])[0] not in self.measures:
            raise ModelError(f"{name} was not among this sweep's measures")
        if (station is None) != (name in NETWORK_MEASURES):
            raise ModelError(f"{name} {'needs a station' if station is None else 'takes no station'}")
        values = self._block.values[name]
        return values if station is None else values[:, self.network.index(station)]

    def _swept_columns(self) -> dict[str, Floats]:
        parameters = self._parameters()
        return {
            self._designs.heading(name, column): np.broadcast_to(getattr(parameters, name)[:, column], len(self))
            for name, column in self._designs.swept()
        }

    def _parameters(self) -> Parameters:
        rows = self.index
        # Consecutive rows of a grid are much quicker to produce than scattered ones.
        consecutive = len(rows) and (np.diff(rows) == 1).all()
        return self._designs.parameters(slice(rows[0], rows[-1] + 1) if consecutive else rows)

    def _parameter(self, name: str) -> Floats:
        values = getattr(self._parameters(), name)
        return np.broadcast_to(values, (len(self), values.shape[1]))

    def _table(self, shown: int | None = None) -> Table:
        part = self if shown is None else self[: shown // 2]
        columns: dict[str, Any] = {"design": part.index, **part._swept_columns(), "status": STATUS_NAMES[part.status]}
        totals = [name for name in self.measures if name in NETWORK_MEASURES]
        # A column per station and measure would not fit a screen.
        for name in totals if shown is not None and totals else self.measures:
            values = getattr(part, name)
            if name in NETWORK_MEASURES:
                columns[name] = values
            else:
                columns |= {f"{name}[{label}]": each for label, each in zip(self.network.labels, values.T)}
        title = f"Solutions ({self.method}): {len(self):,} designs, {np.count_nonzero(self.status):,} without an answer"
        return Table(title, columns, omitted=len(self) - len(part))
