"""A simulation's figures by step of time, and by replication."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display.tables import Table, Tabular
from ..errors import ModelError
from ..model.calendars import time_text
from ..model.graph import Floats
from ..model.network import Network
from .classes import OVERVIEW, Classes, HalfWidths, by_class
from .measures import MORE_IS_BETTER, NETWORK_MEASURES, check_measures


class _Rows(Tabular):
    method, axis = "simulation", ""
    half_width: HalfWidths | None = None

    def __init__(self, network: Network, values: Mapping[str, Floats]) -> None:
        self.network, self.measures = network, tuple(values)
        vars(self).update(values)

    if TYPE_CHECKING:

        def __getattr__(self, measure: str) -> Any: ...

    def __len__(self) -> int:
        return len(self.throughput)

    @property
    def index(self) -> Any:
        return np.arange(len(self))

    @functools.cached_property
    def by_class(self) -> Classes:
        return by_class(self, self.measures)

    def _columns(self, shown: int | None) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in self.measures if shown is None else (name for name in OVERVIEW if getattr(self, name).any()):
            parts = {name: getattr(self, name)} | (
                {f"{name}_half_width": self.half_width[name]} if self.half_width else {}
            )
            for heading, values in parts.items():
                by_station = {f"{heading}[{label}]": column for label, column in zip(self.network.labels, values.T)}
                found |= {heading: values} if name in NETWORK_MEASURES else by_station
        return found


class Replications(_Rows):
    """Each replication's own figures for the horizon, as `Solution.replications` gives them.

    Each of `measures` is an attribute, with the replications as its first axis. A time is NaN where none ended.

    Attributes
    ----------
    measures : tuple of str
    by_class : dict of str to ByClass
    """

    axis = "replication"

    def _table(self, shown: int | None = None) -> Table:
        columns = {self.axis: self.index} | self._columns(shown)
        return Table(f"{len(self):,} replications", columns, time_unit=self.network.time_unit)


class OverTime(_Rows):
    """The figures of each step, across a horizon or one period, as `Solution.over_time` gives them.

    Each of `measures` is an attribute, with the steps as its first axis. A wait or a stay belongs to the step in which
    it began, and is NaN where none did. A share of the servers is NaN while none is on duty.

    Attributes
    ----------
    time, end : ndarray
        Where each step starts, and where it ends.
    measures : tuple of str
    half_width : HalfWidths
        Those of the 95% intervals.
    by_class : dict of str to ByClass
    """

    axis = "time"
    half_width: HalfWidths

    def __init__(
        self, network: Network, edges: Floats, values: Mapping[str, Floats], widths: Mapping[str, Floats]
    ) -> None:
        super().__init__(network, values)
        self.time, self.end, self.half_width = edges[:-1], edges[1:], HalfWidths(**widths)
        self.beyond: dict[Any, tuple[Floats, Floats]] = {}  # by key of `Solution.times`: a share, and its half-width

    @property
    def index(self) -> Floats:
        return self.time

    def worst(self, measure: str = "work_in_process", station: str | int | None = None) -> int:
        """Find the step in which a measure is worst.

        Parameters
        ----------
        measure : str, default "work_in_process"
            Less is better, but for flows and `busy_fraction`.
        station : str or int, optional
            A measure of a station needs it.

        Returns
        -------
        int
            The step's position in `time`.

        Examples
        --------
        >>> import qnfast as qn
        >>> desk = qn.Network.line(arrival_rate={"every": 24, "values": [1, 5, 2]}, service_rate=6, capacity=20)
        >>> qn.simulate(desk, seed=1, step=8).over_time.worst("waiting_time", 0)
        1
        """
        values = self.of(measure, station)[0] * (-1 if measure in MORE_IS_BETTER else 1)
        return int(np.nan_to_num(values, nan=-np.inf).argmax())

    def of(self, measure: str, station: str | int | None = None) -> tuple[Floats, Floats]:
        """Give one figure for each step, and its half-widths."""
        (measure,) = check_measures([measure], self.network)
        if measure not in NETWORK_MEASURES and station is None and len(self.network) > 1:
            raise ModelError(f"{measure} is a measure of a station; name one")
        own = slice(None) if measure in NETWORK_MEASURES else np.s_[:, self.network.index(station or 0)]
        return getattr(self, measure, 0 * self.mean_number)[own], self.half_width[measure][own]

    def label(self, step: int) -> str:
        """Say when a step is, by the clock where that suits."""
        start, end = (time_text(times[step], self.network.time_unit, self.end[-1]) for times in (self.time, self.end))
        return f"{start} to {end}"

    def _table(self, shown: int | None = None) -> Table:
        unit = self.network.time_unit
        starts = self.time if shown is None else [time_text(time, unit, self.end[-1]) for time in self.time]
        return Table(f"Over time, in {len(self):,} steps", {self.axis: starts} | self._columns(shown), time_unit=unit)
