"""The designs that an engine runs together."""

import functools
from collections.abc import Set
from typing import NamedTuple, Self

import numpy as np

from ...errors import ModelError
from ...model.distributions import Shape
from ...model.fields import SLOTS
from ...model.graph import Floats, Integers
from ...model.layout import by_station
from ...model.lowering import Lowered
from ...model.ordered import Ordered, put_in_order
from ...model.parameters import Parameters
from ...model.pieces import has_pieces, within_population
from ...model.span import LONG_RUN, Span, check_room
from .times import Law, failures_needed

INSTANT_RATE = 1e50  # so that the time is lost in rounding beside any other
_LOOP_PASSES = 40
_MOST_BETWEEN_LOOKS = 2e9  # services


class ShapedTime(NamedTuple):
    """Of work or of repairs. The arrays are (designs, 1)."""

    station: int
    shape: Shape
    draws: Floats | float  # in a service
    mean: Floats


class Cohort(Lowered):
    """Its `values` have a row for each design in every array, and a population bounds its queues."""

    source: Lowered  # the designs as they were given
    span: Span = LONG_RUN

    @classmethod
    def of(cls, model: Lowered, span: Span = LONG_RUN) -> Self:
        rows, arrays = model.count, vars(model.with_instants_at(INSTANT_RATE).values)
        values = Parameters({name: np.repeat(array, rows // len(array), 0) for name, array in arrays.items()})
        values = within_population(model.layout, values) if has_pieces(values).any() else values
        cohort = cls(model.network, model.core, model.given, values)
        cohort.source, cohort.span = model, span
        return cohort

    @property
    def is_timed(self) -> bool:
        return self.span != LONG_RUN or self.source.has_calendars

    @functools.cached_property
    def edges(self) -> Floats:
        """Of the steps of `over_time`."""
        layout = self.source.layout
        return self.span.edges(
            layout.calendars, len(layout.labels) * (1 + self.source.has_steps * layout.classes.count)
        )

    @functools.cached_property
    def initial(self) -> Integers:
        """The units that a horizon begins with, as one row."""
        counts = np.zeros((1, len(self.layout.labels)), np.int64)
        for _, station, units in self.span.initial:
            counts[0, station] += units
        return counts

    @property
    def service_flow(self) -> float:
        """Of one design: its services in a unit of time, were units a fluid."""
        return float((self.mean_at_work * self.net_rate).sum())

    def check_span(self) -> None:
        """Of one design that is timed."""
        span = self.span
        period = span.period(self.source.layout.calendars)
        length, runs = (span.warm_up + span.horizon, 24) if span.has_horizon else (period, 120)
        if runs * (services := self.service_flow * length) > _MOST_BETWEEN_LOOKS:
            what, advice = ("horizon", "shorten it") if span.has_horizon else ("calendars' period", "give a horizon")
            raise ModelError(
                f"the {what} holds about {services:.2g} services, and a simulation goes through it at least {runs} "
                f"times; {advice}"
            )
        check_room(self.source, span)
        if (held := self.initial[0] @ self.population.holds) > (most := self.values.population.min()):
            raise ModelError(f"initial places {held:,} units within a population of {most:,.0f}")

    def fit(self, takes: Set[str]) -> np.ndarray:
        """For an engine of the long run that takes neither steps nor calendars."""
        return super().fit(takes) & (not (self.is_timed or self.source.has_steps))

    @functools.cached_property
    def lasting_servers(self) -> Floats:
        """The most that can be at work, on average. One that finishes its unit after hours may work on through them."""
        layout, given, servers = self.source.layout, self.source.given, self.values.servers.copy()
        for station, slots in layout.rosters.items():
            if given.off_duty[0, station]:
                servers[:, station] = getattr(given, SLOTS)[:, slots] @ layout.calendars["servers", station].shares
        return servers

    @property
    def count(self) -> int:
        return len(self.values.servers)

    @functools.cached_property
    def has_pieces(self) -> np.ndarray:
        return has_pieces(self.values)

    @functools.cached_property
    def outside_rate(self) -> Floats:
        """Of the outside arrivals; 0 at a saturated station."""
        return np.where(self.values.arrival_rate == np.inf, 0.0, self.values.arrival_rate)

    @functools.cached_property
    def poisson_rate(self) -> Floats:
        """Of the outside arrivals, where their losses follow from the time full; otherwise 0, and those are counted."""
        return self.outside_rate * self.is_poisson * (not (self.is_timed or self.source.has_steps))

    @functools.cached_property
    def is_poisson(self) -> np.ndarray:
        is_poisson = self.values.arrival_scv == 1
        for word, station in self.shapes:
            if word == "interarrival_time":
                is_poisson[:, station] &= self.shapes[word, station].scv != 1
        return is_poisson

    @functools.cached_property
    def finite_servers(self) -> Floats:
        """0 at a pure delay."""
        return np.where(self.values.servers < np.inf, self.values.servers, 0.0)

    @functools.cached_property
    def is_deterministic(self) -> np.ndarray:
        values = self.values
        is_random = (
            (values.service_scv > 0) | (values.mttf < np.inf) | ((values.arrival_scv > 0) & (self.outside_rate > 0))
        )
        return ~is_random.any(axis=1) & ~self.splits

    @functools.cached_property
    def splits(self) -> np.ndarray:
        """Whether any unit's route is left to chance."""
        return np.logical_or.reduce((self.values.routing > 0) & (self.values.routing < 1), axis=1)

    @functools.cached_property
    def mean_at_work(self) -> Floats:
        """The busy servers, were units a fluid."""
        values, target, population = self.values, self.layout.target, self.population
        units = values.population.min(axis=1, keepdims=True)
        most = np.minimum(np.minimum(values.servers, np.where(population.holds, units, np.inf)), 1e9) * self.net_rate
        supply, inputs = np.minimum(values.arrival_rate, 1e60), np.bincount(target, self.layout.is_input, most.shape[1])
        weights = values.routing / np.where(self.layout.is_input, inputs[target], 1)
        if population.is_closed:
            supply[:, population.station], weights[:, target == population.station] = 1e60, 0.0
        position, blocks = self.layout.position, (values.capacity < np.inf) & (values.when_full == 0)
        arcs, flow = self.arcs(), np.zeros_like(most)
        onward = [(arc, source, target) for arc, source, target in arcs if position[source] < position[target]]
        back = (position[self.layout.source] >= position[target]) * weights

        def offered_rates() -> Floats:
            for _ in range(_LOOP_PASSES if back.any() else 1):
                offered = supply + by_station(flow[:, self.layout.source] * back, target, most.shape[1])
                for arc, source, following in onward:
                    offered[:, following] += np.minimum(offered[:, source], most[:, source]) * weights[:, arc]
                flow[:] = np.minimum(offered, most)
            return offered

        offered = offered_rates()
        for arc, source, following in reversed(onward):
            passing = most[:, following] / np.maximum(offered[:, following], 1e-200)
            is_held = blocks[:, following] & (weights[:, arc] > 0) & (passing < 1)
            most[:, source] = np.where(is_held, np.minimum(most[:, source], flow[:, source] * passing), most[:, source])
        offered_rates()
        at_work = flow / self.net_rate
        inside = (at_work * population.holds).sum(axis=1, keepdims=True)
        return at_work * np.minimum(np.minimum(units, 1e100) / np.maximum(inside, 1e-200), 1)

    def arcs(self) -> list[tuple[int, int, int]]:
        """Each one's column, source and target by the user's indices; those into earlier stations first."""
        source, target = self.layout.source.tolist(), self.layout.target.tolist()
        return [(arc, source[arc], target[arc]) for arc in self.layout.graph.user_arc.tolist()]

    def take(self, rows: slice | np.ndarray) -> Self:
        values = Parameters({name: array[rows] for name, array in vars(self.values).items()})
        taken = type(self)(self.network, self.core, self.given.take(rows), values)
        taken.source, taken.span = self.source if taken.count == self.count == 1 else self.source.take(rows), self.span
        return taken

    def ordered(self, row: int) -> Ordered:
        return put_in_order(self.take(slice(row, row + 1)))

    def service_law(self, row: int, station: int) -> Law:
        parameters = self.values
        scv, rate, mttf, mttr = (
            values.item(row, station)
            for values in (parameters.service_scv, parameters.service_rate, parameters.mttf, parameters.mttr)
        )
        return Law(
            scv,
            self._shape("service_time", station, scv),
            *(() if mttf == np.inf else (1 / (mttf * rate), mttr * rate, self.shapes.get(("mttr", station)))),
        )

    def arrival_law(self, row: int, station: int) -> Law:
        scv = self.values.arrival_scv.item(row, station)
        return Law(scv, self._shape("interarrival_time", station, scv))

    def skewness(self, word: str, scv: Floats) -> Floats:
        """Of the service times or the interarrival times, which have this scv."""
        skewness = 2 * np.sqrt(scv)
        for (shaped, station), shape in self.shapes.items():
            if shaped == word:
                skewness[scv[:, station] == shape.scv, station] = shape.skewness
        return skewness

    @property
    def shaped_times(self) -> list[ShapedTime]:
        values, found = self.values, []
        for (word, station), shape in self.shapes.items():
            work = 1 / values.service_rate[:, [station]]
            if word == "mttr":
                found.append(ShapedTime(station, shape, work / values.mttf[:, [station]], values.mttr[:, [station]]))
            elif word == "service_time":
                found.append(ShapedTime(station, shape, 1.0, work))
        return found

    def repair_moments(self) -> tuple[Floats, Floats]:
        """Each station's scv of repairs, and the failures that Cochran's rule needs."""
        scv, needed = np.ones_like(self.net_rate), np.full_like(self.net_rate, failures_needed(None))
        for (word, station), shape in self.shapes.items():
            if word == "mttr":
                scv[:, station], needed[:, station] = shape.scv, failures_needed(shape)
        return scv, needed

    def _shape(self, word: str, station: int, scv: float) -> Shape | None:
        shape = self.shapes.get((word, station))
        return shape if shape and shape.scv == scv else None
