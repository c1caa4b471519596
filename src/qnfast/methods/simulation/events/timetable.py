"""Lays out one design's calendars, its horizon and its steps of `over_time` for the event loop."""

import math
from typing import Any

import numpy as np

from ....model.calendars import Calendar
from ....model.class_reading import calendar_in_force
from ....model.graph import Floats, Integers
from ..cohort import Cohort
from .state import (
    CHANGE,
    GUIDES_A_SLOT,
    MARKS,
    NO_LIMIT,
    PERIOD,
    REPLICATION,
    SLOT,
    STEP,
    STEP_ENDS,
    WANTED,
    WINDOW,
    Run,
    TimeTables,
)

# After the horizon, `over_time` waits for the units that came within it. It looks after a part of the horizon, and
# then twice as late each time; up to so many horizons or periods, or so many of the longest service.
_FIRST_LOOK, _MOST_LENGTHS, _MOST_SERVICES = 1 / 64, 8, 200


class Timetable:
    """It changes the `rows`, which are the engine's stations and steps."""

    def __init__(self, cohort: Cohort, rows: np.ndarray, fields: int, span_rows: dict[Any, int]) -> None:
        self._cohort, self._source, self._span, self._rows, self._fields = (
            cohort,
            cohort.source,
            cohort.span,
            rows,
            fields,
        )
        layout, span = self._source.layout, cohort.span
        self.period, self.edges = span.period(layout.calendars), cohort.edges
        cohort.check_span()
        end = span.warm_up + span.horizon
        self.ends = np.array([*[span.warm_up] * (span.warm_up > 0), end])
        self._window = len(self.ends) - 1 if span.has_horizon else -1
        self.ends = np.append(self.ends, end + self._draining()) if len(self.edges) and span.has_horizon else self.ends
        self._limits = np.full(4 * len(rows) + 1 + layout.classes.count, math.inf)
        for key, time in span.tails:
            self._limits[span_rows[key]] = time
        self._slots, self._rosters, self._placed = [np.zeros(0, SLOT)], list[int](), list[int]()
        self._guides = [np.zeros(0, np.int64)]
        rows["on_duty"] = rows["most_servers"] = rows["servers"]
        rows["first_placed"] = -1
        for station in layout.rosters:
            self._add_roster(station)

    def _draining(self) -> Floats:
        horizon, periods = self._span.horizon, [calendar.every for calendar in self._source.layout.calendars.values()]
        longest = max([horizon, *filter(math.isfinite, periods)])
        most = max(_MOST_LENGTHS * longest, _MOST_SERVICES / self._cohort.net_rate.min())
        return horizon * _FIRST_LOOK * 2.0 ** np.arange(min(math.log2(most / horizon / _FIRST_LOOK) + 1, 40))

    def _add_slots(self, starts: Floats, phases: Any, values: Floats) -> tuple[int, int]:
        """Returns the first and the last."""
        first, slots = sum(map(len, self._slots)), np.zeros(len(starts), SLOT)
        slots["start"], slots["phase"], slots["value"] = starts, phases, values
        self._slots.append(slots)
        self._guides.append(np.zeros(GUIDES_A_SLOT * len(slots), np.int64))  # which only arrivals fill in
        return first, first + len(starts) - 1

    def _calendar(self, word: str, column: int) -> tuple[Floats, Floats, float]:
        """The starts from 0 and the values, with no two neighbours alike; and the period."""
        calendar: Calendar = calendar_in_force(self._source.layout, self._source.given, word, column)
        starts, slots = calendar.from_zero()
        values = np.array(calendar.values)[slots]
        is_new = np.diff(values, prepend=-1) != 0
        return starts[is_new], values[is_new], calendar.every if is_new.sum() > 1 else math.inf

    def add_arrivals(self, index: int, word: str, column: int) -> None:
        row = self._rows[index]
        if not 0 < row["arrival_gap"] < math.inf:
            return
        starts, rates, period = np.zeros(1), np.array([1 / row["arrival_gap"]]), math.inf
        if (word, column) in self._source.layout.calendars:
            starts, rates, period = self._calendar(word, column)
        expected = np.diff(starts, append=period)
        expected[expected < math.inf] *= rates[expected < math.inf]
        with np.errstate(divide="ignore"):
            gaps = 1 / rates
        phases = np.append(0, expected.cumsum())
        first, last = self._add_slots(np.append(starts, period), phases, np.append(gaps, gaps[0]))
        row["slot"], row["first_slot"], row["last_slot"] = first, first, last
        # The guides reach to the start of the last step, since that may never end.
        row["guides_a_phase"] = density = GUIDES_A_SLOT * len(starts) / max(phases.item(-2), 1e-100)
        self._guides[-1][:] = first + np.searchsorted(phases[1:-1] * density, np.arange(len(self._guides[-1])))

    def _add_roster(self, station: int) -> None:
        row = self._rows[index := self._cohort.layout.position[station]]
        starts, servers, period = self._calendar("servers", station)
        row["first_shift"], row["last_shift"] = self._add_slots(
            np.append(starts, period), 0, np.append(servers, servers[0])
        )
        row["next_shift"], row["shift_ends"] = row["first_shift"] + 1, np.append(starts, period)[1]
        row["places"] = NO_LIMIT if row["capacity"] == NO_LIMIT else max(row["capacity"] - row["servers"], 0)
        row["on_duty"] = row["servers"] = servers[0]
        row["capacity"], row["count"] = min(row["servers"] + row["places"], NO_LIMIT), min(row["count"], servers[0])
        row["pauses"] = self._source.given.off_duty[0, station]
        self._rosters.append(index)

    def add_limit(self, index: int, places: float, most: float) -> None:
        """Of a step at a station with a calendar of servers."""
        row = self._rows[index]
        row["places"], row["most_room"] = min(places, NO_LIMIT), min(most, NO_LIMIT)
        row["capacity"] = min(row["most_room"], self._rows["servers"][row["home"]] + row["places"])

    def initial_counts(self) -> Integers:
        """By row."""
        layout = self._cohort.layout
        for station in dict.fromkeys(station for _, station, _ in self._span.initial):
            self._rows["first_placed"][layout.position[station]] = len(self._placed)
            self._placed += [kind for kind, at, units in self._span.initial if at == station for _ in range(units)]
        return self._cohort.initial[0, layout.graph.user_station]

    def attached(self, run: Run) -> Run:
        """With its tables. What a replication changes moves into one array, which is quick to copy."""
        marks, steps, counters = np.zeros(len(MARKS)), max(len(self.edges) - 1, 0), run.counters
        marks[CHANGE], marks[PERIOD] = self._rows["shift_ends"][self._rosters].min(initial=math.inf), self.period
        counters[WINDOW], counters[STEP] = self._window, -1 if self._span.warm_up else 0
        marks[STEP_ENDS] = self.edges[counters[STEP] + 1] if steps else math.inf
        parts = [run.stations, run.arcs, marks]
        state = np.concatenate([part.view(np.int64) for part in parts])
        views = np.split(state, np.cumsum([part.nbytes // 8 for part in parts])[:-1])
        stations, arcs, marks = (view.view(part.dtype) for view, part in zip(views, parts))
        shapes = (len(stations), self._fields), (len(self._limits), 3)
        tables = TimeTables(
            slots=np.concatenate(self._slots),
            guides=np.concatenate(self._guides),
            rosters=np.array(self._rosters, np.int64),
            marks=marks,
            placed=np.array(self._placed, np.int64),
            edges=self.edges,
            by_step=np.zeros((steps, *shapes[0])),
            spans=np.zeros((1 + steps, *shapes[1])),
            limits=self._limits,
            areas=np.zeros((0, *shapes[0])),
            sums=np.zeros((0, *shapes[1])),
            state=state,
            fresh=state.copy(),
            fresh_counters=counters.copy(),
            streams=run.streams.copy(),
        )
        return run._replace(stations=stations, arcs=arcs, calendars=tables)

    def wanting(self, run: Run, replications: int) -> Run:
        run.counters[REPLICATION], run.counters[WANTED] = 0, replications
        areas, sums = (np.empty((replications, *old.shape[1:])) for old in (run.calendars.areas, run.calendars.sums))
        return run._replace(calendars=run.calendars._replace(areas=areas, sums=sums))

    def in_whole_periods(self, ends: Floats, start: float) -> Floats:
        """A batch may then be empty, but not a whole stretch."""
        done = round(start / self.period)
        periods = np.maximum((ends / self.period).round(), done)
        periods[-1] = max(periods[-1], done + 1)
        return periods * self.period
