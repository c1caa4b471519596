"""The result for one design."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display.tables import Interval, Table, Tabular, source_of, to_repeat, with_interval
from ..errors import ModelError
from ..model.arguments import whole_number
from ..model.bounds import most_units
from ..model.graph import Floats
from ..model.lowering import lower
from ..model.network import Network
from ..model.span import LONG_RUN, Span
from .classes import Classes, HalfWidths, by_class, overview, recorded
from .course import OverTime, Replications
from .measures import (
    ANY_MEASURES,
    LATER_MEASURES,
    LATEST_MEASURES,
    MEASURES,
    NETWORK_MEASURES,
    NEWEST_MEASURES,
    STEP_MEASURES,
    as_shown,
    latest_last,
    measures_of,
)
from .remarks import ring_notes, supply_remark
from .times import TimeDistribution
from .totals import OneDesign
from .trust import cautions

_LONGEST_DISTRIBUTION = 10**8
# Of the pickles of release 0.3.0.
_ROWS_AS_PICKLED = (*MEASURES[4:12], "mean_waiting", "admission_wait")


class _Measure:
    """Taken on demand: working them all out would cost more than a small solve."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, solution: "Solution | None", owner: type | None = None) -> Any:
        if solution is None:
            return self
        found = solution._totals[self.name]
        found = solution.__dict__[self.name] = float(found) if self.name in NETWORK_MEASURES else found
        return found


class Solution(Tabular):
    """How one network performs in the long run or over a horizon, as `solve` and `simulate` return it.

    Times and rates are in the network's `time_unit`. Arrays have an entry for each station, in the network's order.
    docs/model.md defines each measure.

    Attributes
    ----------
    throughput, loss_rate, scrap_rate : float
        The units in a unit of time that leave served, that are turned away or dropped, and that are scrapped.
    loss_fraction : float
        The share of all three that is turned away or dropped.
    work_in_process, lead_time : float
        The mean number of units in the network, and their mean stay.
    station_throughput, mean_number, sojourn_time : ndarray
        The flow, the mean number and the mean stay at each station.
    mean_waiting, waiting_time, admission_wait : ndarray
        The units without a server, and the time until service starts. The last adds the time blocked ahead.
    clearance_time : ndarray
        The mean time on a server, with repairs and blocking.
    full_probability, busy_fraction, blocked_fraction, idle_fraction, down_fraction : ndarray
        Shares of the time. The middle three add up to 1, and `down_fraction` is part of `busy_fraction`.
    occupied_fraction : ndarray
        Busy plus blocked: the share of the beds or machines that hold a unit.
    held_fraction, overflow_rate : ndarray
        The part of `blocked_fraction` that is in a `hold_time`, and the units in a unit of time that overflow.
    by_class : dict of str to ByClass
        Each class's own figures.
    over_time : OverTime or None
        The figures of each step, from a simulation with a ``step``.
    replications : Replications or None
        Each replication's figures, from a simulation with a ``horizon``.
    ring_rate : float or None
        How often a ring of blocked units moves, from the exact chain or a simulation of a network with loops.
    notes : tuple of str
        What bears on how far to trust the figures.
    half_width : HalfWidths or None
        Those of a simulation's 95% intervals, such as ``half_width.throughput``.
    precision_met, services : bool and int, or None
        Whether a simulation reached its precision, and how long it ran.
    seed, version : int and str, or None
        They repeat a simulation, also where no seed was given.
    network, method, iterations, states
        What was solved, and how. The last is the size of an exact chain.
    """

    network: Network
    method: str
    iterations: int

    throughput: float
    loss_rate: float
    work_in_process: float
    lead_time: float

    station_throughput: Floats
    mean_number: Floats
    sojourn_time: Floats
    clearance_time: Floats
    full_probability: Floats
    busy_fraction: Floats
    blocked_fraction: Floats
    idle_fraction: Floats
    loss_fraction: float
    mean_waiting: Floats
    waiting_time: Floats
    down_fraction: Floats
    scrap_rate: float
    admission_wait: Floats
    occupied_fraction: Floats
    held_fraction: Floats
    overflow_rate: Floats

    half_width: "HalfWidths | None" = None
    precision_met: bool | None = None
    services: int | None = None
    seed: int | None = None
    version: str | None = None
    states: int | None = None
    ring_rate: float | None = None
    times: Mapping[Any, TimeDistribution] | None = None  # by `row_of`
    span: Span = LONG_RUN
    over_time: OverTime | None = None
    replications: Replications | None = None
    worst: tuple[str, ...] = ()  # the notes on the steps of time
    remarks: tuple[str, ...] = ()  # the notes that come from the run itself
    judged_as: str | None = None  # the method whose equations gave the figures, if it is not `method`

    def __init__(
        self, network: Network, method: str, iterations: int, totals: OneDesign, occupancy: Callable[[int, int], Floats]
    ) -> None:
        self.network, self.method, self.iterations = network, method, iterations
        self._totals, self._occupancy = totals, occupancy

    def __getstate__(self) -> dict[str, Any]:
        # Pickles hold the measures and not the totals, so that they outlive changes to the internals.
        measures = {name: getattr(self, name) for name in (*self._measures, "notes")}
        return {name: value for name, value in vars(self).items() if name not in ("_totals", "by_class")} | measures

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(zip(_ROWS_AS_PICKLED, state.pop("_station_rows", ())), **{"scrap_rate": 0.0} | state)
        if "notes" not in state and self.method == "decomposition":  # it had only those equations then
            self.judged_as = "quick"
        if widths := self.half_width:  # an earlier release had only the two parts
            vars(widths).setdefault("occupied_fraction", widths.busy_fraction + widths.blocked_fraction)
        self._totals = OneDesign(
            lower(self.network), {name: vars(self)[name] for name in vars(self) if name in ANY_MEASURES}
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if "." not in name or name not in self._measures:
                raise AttributeError(f"'Solution' object has no attribute {name!r}")
            return _Measure(name).__get__(self)

    @property
    def _measures(self) -> tuple[str, ...]:
        return measures_of(lower(self.network))

    @functools.cached_property
    def by_class(self) -> Classes:
        return by_class(self, self._measures)

    @functools.cached_property
    def notes(self) -> tuple[str, ...]:
        """Anything that bears on how far to trust the figures."""
        model, width = lower(self.network), getattr(self.half_width, "ring_rate", None)
        rings = ring_notes(model, self._totals.get("ring_rate", self.ring_rate), width)
        return doubts(self) + self.worst + rings

    def occupancy(self, station: str | int, up_to: int | None = None) -> Floats:
        """Give the probabilities of 0, 1, 2 and more units at a station.

        Parameters
        ----------
        station : str or int
            Its name or index.
        up_to : int, optional
            The most units to give, by default the capacity. An unbounded station needs it.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import qnfast as qn
        >>> qn.solve(qn.Network.line(arrival_rate=1, service_rate=2, capacity=2)).occupancy(0).round(3)
        array([0.571, 0.286, 0.143])
        """
        index = self.network.index(station)
        largest = most_units(model := lower(self.network), index)
        if up_to is not None:
            largest = min(largest, whole_number("up_to", up_to, 0))
        if largest > _LONGEST_DISTRIBUTION:
            size = "is unbounded" if largest == math.inf else f"would need {largest:,.0f} entries"
            raise ModelError(f"station {station!r} {size}: give up_to, at most {_LONGEST_DISTRIBUTION:,}")
        if model.saturated[0, index] and index not in model.layout.rosters:
            return (np.arange(largest + 1) == self.network.capacity[index]).astype(np.float64)
        return self._occupancy(index, int(largest))

    def waiting_distribution(self, station: str | int) -> TimeDistribution:
        """Give the distribution of the time in a station's queue.

        It needs ``simulate(network, distributions=True)``, and is for service in order of priority and arrival.

        Parameters
        ----------
        station : str or int
            Its name or index.

        Returns
        -------
        TimeDistribution
            It has ``cdf``, ``sf`` and ``ppf`` as in SciPy, and ``half_width(time)`` for the first two.

        Examples
        --------
        >>> import qnfast as qn
        >>> desk = qn.Network.line(arrival_rate=1, service_rate=2, capacity=50)
        >>> run = qn.simulate(desk, seed=1, distributions=True)
        >>> print(f"{run.waiting_distribution(0).sf(0.5):.1f} of the units wait longer than 0.5")
        0.3 of the units wait longer than 0.5
        """
        return recorded(self, "waiting_time", station)

    def admission_distribution(self, station: str | int) -> TimeDistribution:
        """Give the distribution of the time from being ready for a station until its service starts.

        It needs ``simulate(network, distributions=True)``, and is for service in order of priority and arrival.

        Parameters
        ----------
        station : str or int
            Its name or index.

        Returns
        -------
        TimeDistribution
            It has ``cdf``, ``sf`` and ``ppf`` as in SciPy, and ``half_width(time)`` for the first two.

        Examples
        --------
        >>> import qnfast as qn
        >>> desk = qn.Network.line(arrival_rate=1, service_rate=2, capacity=50)
        >>> run = qn.simulate(desk, seed=1, distributions=True)
        >>> print(f"four in five are admitted within {run.admission_distribution(0).ppf(0.8):.1f}")
        four in five are admitted within 0.9
        """
        return recorded(self, "admission_wait", station)

    def lead_time_distribution(self) -> TimeDistribution:
        """Give the distribution of a unit's whole stay, until it leaves or is dropped or scrapped.

        It needs ``simulate(network, distributions=True)``, and is for service in order of priority and arrival.

        Returns
        -------
        TimeDistribution
            It has ``cdf``, ``sf`` and ``ppf`` as in SciPy, and ``half_width(time)`` for the first two.

        Examples
        --------
        >>> import qnfast as qn
        >>> desk = qn.Network.line(arrival_rate=1, service_rate=2, capacity=50)
        >>> run = qn.simulate(desk, seed=1, distributions=True)
        >>> print(f"half are through within {run.lead_time_distribution().ppf(0.5):.1f}")
        half are through within 0.7
        """
        return recorded(self, "lead_time", None)

    def _table(self, shown: int | None = None) -> Table:
        summary: dict[str, Any] = {}
        columns: dict[str, Any] = {"station": self.network.labels}
        first = MEASURES[: MEASURES.index(LATER_MEASURES[0])]
        groups = (first, LATER_MEASURES, LATEST_MEASURES, NEWEST_MEASURES, self._measures[len(MEASURES) :])
        for names in groups if shown is None else [self._worth_showing()]:
            values = {name: getattr(self, name) if shown is None else self._as_read(name) for name in names}
            if shown is None and self.half_width:
                values |= {f"{name}_half_width": self.half_width[name] for name in names}
            for name, value in values.items():
                (summary if name.removesuffix("_half_width") in NETWORK_MEASURES else columns)[name] = value
            if self.notes:
                summary["note"] = " ".join(self.notes)
        if self.ring_rate is not None:
            summary |= with_interval("ring_rate", self.ring_rate, self.half_width and self.half_width.ring_rate, shown)
        count = f"{self.iterations:,} {'replications' if self.half_width else 'iterations'}"
        title = f"Solution ({self.method}, {f'{self.states:,} states' if self.states else count})"
        summary |= {"horizon": self.span.horizon, "warm_up": self.span.warm_up} if self.span.has_horizon else {}
        summary |= to_repeat(self) | (supply_remark(self.network) if shown is not None else {})
        summary = latest_last(summary) if shown is None else summary
        classes, source = (
            overview(self.by_class) if shown is not None and self.by_class else None,
            source_of(self.method, ()),
        )
        return Table(title, columns, summary, time_unit=self.network.time_unit, source=source, above=classes)

    def _as_read(self, measure: str) -> Any:
        """By a person."""
        values = as_shown(self, measure)
        return Interval(values, self.half_width[measure]) if self.half_width else values

    def _worth_showing(self) -> list[str]:
        reasons: dict[str, Any] = {"down_fraction": self.down_fraction, "scrap_rate": self.scrap_rate}
        reasons["occupied_fraction"] = self.blocked_fraction[self.network.servers > 1]
        reasons |= {name: getattr(self, name) for name in STEP_MEASURES}
        return [name for name in ANY_MEASURES if np.any(reasons.get(name, True))]


for _name in ANY_MEASURES:
    setattr(Solution, _name, _Measure(_name))


def doubts(solution: Solution) -> tuple[str, ...]:
    """The notes on its method, which a check can settle, and not those on the model."""
    return solution.remarks + cautions(
        lower(solution.network), solution.judged_as or solution.method, solution.__getattribute__
    )


@dataclass
class Histograms:
    """Occupancy from a stored distribution per station, which is zero past its end."""

    distributions: list[Floats]

    def __call__(self, station: int, largest: int) -> Floats:
        known = self.distributions[station][: largest + 1]
        return np.pad(known, (0, largest + 1 - len(known)))
