"""The event engine for a design with steps: it adds their rows, their choices and their areas."""

import copy
import math
from typing import Any

import numpy as np

from ....errors import ModelError
from ....model.fields import SAME
from ....model.graph import Floats
from ....results.times import RECORDED
from ..ages import Ages
from ..step_cohort import StepCohort
from ..tallies import Controls
from ..times import Law, choices_needed
from .engine import EventEngine
from .state import ARC, DRAWS, HOOKED, NO_LIMIT, SHARE_BITS, STATES, STEP_AREAS, StepTables
from .timetable import Timetable
from .units import CLASSED_UNIT, PartRecord, empty_record

_TURNS = 2**30  # a share of 1, in the credit of a round robin


class StepEngine(EventEngine):
    _cohort: StepCohort
    _unit_type, _has_steps = CLASSED_UNIT, True

    def _lay_out(self) -> None:
        """The steps that no unit comes to share a last, idle row."""
        cohort, steps, stations = self._cohort, self._cohort.steps, self._blank_stations()
        if (steps.limit < 1).any():
            raise ModelError("a class has a reserve of all of a station's servers, so it could never enter")
        self._used = np.flatnonzero(steps.reach.served[0] | steps.reach.routed[0])
        self._row_of = np.full(steps.count, len(stations) + len(self._used))
        self._row_of[self._used] = len(stations) + np.arange(len(self._used))
        self._blank = np.concatenate([stations, np.zeros(len(self._used) + 1, stations.dtype)])
        self._stream_order = np.concatenate([self._stream_order, steps.stations + np.append(self._used, steps.count)])
        self._streams = steps.stations + steps.count + 1
        self._set_stations()
        self._set_steps()
        self._choices: list[tuple[int, float, int]] = []  # each one's target, share and first of its group
        self._ways: dict[int, tuple[int, float, Law]] = {}  # by choice: the station's arc, and the hold
        for station in range(steps.stations):
            self._add_station_choices(station)
        for step in self._used.tolist():
            self._add_step_choices(step)
        self._set_choices()
        self._set_step_laws()
        ranks = np.unique(steps.priority[0], return_inverse=True)[1].astype(np.int64)
        rows = self._row_of.reshape(-1, steps.stations)[:, self._model.graph.user_station].copy()
        failing = cohort.values.servers[cohort.values.mttf < math.inf].sum()
        crew = int(repairers) if (repairers := steps.values.repairers.item(0)) < failing else 0
        tails, stays = np.zeros((steps.stations, ranks.max() + 1), np.int64), np.zeros((len(self._blank), len(STATES)))
        self._tables = StepTables(rows, ranks, tails, stays, np.zeros(crew))

    def _hooks(self) -> tuple[Any, ...]:
        """All three of pieces or none, so that there are fewer kernels to compile."""
        return *[self._has_pieces or None] * len(HOOKED), copy.deepcopy(self._tables)

    def _timetable(self) -> Timetable:
        steps, timetable = self._cohort.steps, super()._timetable()
        # A class keeps its waiting places and its reserve as the servers change, and likewise a capacity of its own.
        most, servers = steps.own("capacity")[0], steps.of_station("servers")[0]
        places = np.where(np.isnan(most), steps.inherited("capacity")[0] - np.minimum(servers, 1e300), math.inf)
        places = np.where(steps.of_station("assembles")[0] > 0, math.inf, np.fmin(places, -steps.own("reserve")[0]))
        for step in self._used.tolist():
            timetable.add_arrivals(self._row_of[step], "class.arrival_rate", step)
            if steps.station[step] in steps.layout.rosters:
                timetable.add_limit(self._row_of[step], places[step], np.fmin(most[step], math.inf))
        return timetable

    def _span_rows(self) -> dict[str, np.ndarray]:
        rows, steps = len(self._blank), self._cohort.steps
        found = {f"step.{name}": self._row_of + rows * block for block, name in enumerate(RECORDED[:-1])}
        return super()._span_rows() | found | {"class.lead_time": 3 * rows + 1 + np.arange(steps.classes.count)}

    def _set_stations(self) -> None:
        steps, order = self._cohort.steps, self._model.graph.user_station
        stations = self._blank[: steps.stations]
        with np.errstate(divide="ignore"):
            stations["arrival_gap"] = 1 / np.abs(steps.values.arrival_rate[0, order])
        stations["home"], stations["joins_same"] = np.arange(steps.stations), steps.values.assembles[0, order] == SAME

    def _set_steps(self) -> None:
        cohort, steps, used = self._cohort, self._cohort.steps, self._used
        rows = self._blank[steps.stations :]
        rows["arrival_gap"], rows["capacity"], rows["awaited"] = math.inf, 1, -1
        rows["first_bin"] = rows["last_bin"] = self._blank["last_bin"].max() + 1
        rows, home = rows[:-1], self._position[steps.station[used]]
        rows["home"], rows["kind"], rows["service_time"] = home, steps.kind[used], 1 / cohort.step_rate[0, used]
        with np.errstate(divide="ignore"):
            rows["arrival_gap"] = 1 / np.abs(steps.arrival_rate[0, used])
        room = self._blank["capacity"][home]
        limit = np.where(steps.of_station("assembles") > 0, math.inf, steps.limit)[0, used]
        rows["capacity"] = np.minimum(np.minimum(limit, NO_LIMIT).astype(np.int64), room)
        rows["drops"], rows["dispatch"] = steps.inherited("when_full")[0, used], steps.of_station("dispatch")[0, used]
        self._is_limited = np.zeros(steps.count, bool)
        self._is_limited[used] = (rows["capacity"] < room) | np.isin(steps.station[used], [*steps.layout.rosters])
        for position in np.flatnonzero(self._is_limited[used]).tolist():
            station = self._blank[home[position]]
            rows["next_limited"][position], station["next_limited"] = station["next_limited"], steps.stations + position

    def _add(self, row: int, name: str, targets: Any, shares: Any = None) -> None:
        """A group of a row's choices. Those of no share are left out, but for a step's last way."""
        first = len(self._arcs) + len(self._choices)
        pairs = list(zip(targets, [0.0] * len(targets) if shares is None else shares))
        kept = [pair for pair in pairs if pair[1] > 0 or shares is None or (name == "arc" and pair[0] < 0)]
        self._choices += [(target, share, first) for target, share in kept]
        self._blank[f"first_{name}"][row], self._blank[f"last_{name}"][row] = first, first + len(kept)

    def _add_station_choices(self, station: int) -> None:
        cohort, steps, row = self._cohort, self._cohort.steps, self._position[station]
        kinds, own = range(steps.classes.count), slice(station, None, steps.stations)
        shares = steps.shares[0] if steps.shares[0].any() else np.ones(len(kinds)) / len(kinds)
        self._add(row, "share", kinds, shares)
        # A full start has the classes as the servers do; but at a saturated station, as its supply does.
        present = (cohort.step_at_work[0, own] + 1e-200) * steps.reach.served[0, own]
        self._add(
            row,
            "change",
            kinds,
            shares if cohort.saturated[0, station] or not present.any() else present / present.sum(),
        )
        sources = {step % steps.stations for step, overflow in steps.overflows.items() if station in overflow.targets}
        self._add(row, "spill", self._position[[station, *sorted(sources)]])

    def _add_step_choices(self, step: int) -> None:
        steps, row, station = self._cohort.steps, self._row_of[step], step % self._cohort.steps.stations
        served, routed, shares = steps.changes
        scrap, changes = steps.scrap.item(0, step), slice(*np.searchsorted(served, (step, step + 1)))
        self._add(row, "change", [*self._row_of[routed[changes]], -1], [*shares[changes] * (1 - scrap), scrap])
        home, leaving = self._blank[self._position[station]], steps.leaving.item(0, step)
        ways = [way for way in range(*steps.way_start[step : step + 2]) if steps.way_shares[0, way] > 0]
        ways = ways[: 1 if steps.values.forks[0, station] else None] if steps.reach.routed[0, step] else []
        targets, first = self._position[steps.way_target[ways]].tolist(), len(self._arcs) + len(self._choices)
        self._add(row, "arc", [*targets, -1], [*steps.way_shares[0, ways], leaving])
        self._blank["never_leaves"][row] = bool(ways) and not leaving
        arcs = self._arcs["target"][home["first_arc"] : home["last_arc"]].tolist()
        via = [0 if steps.values.forks[0, station] else arcs.index(target) for target in targets] + [len(arcs)]
        for position, (way, arc) in enumerate(zip([*ways, len(steps.way_step) + step], via)):
            shape = steps.holds[1][way]
            law = Law(shape.scv if shape else 0.0, shape)
            self._ways[first + position] = home["first_arc"] + arc, steps.holds[0].item(0, way), law
        if (overflow := steps.overflows.get(step)) and steps.limit[0, step] < math.inf:
            others, drawn = self._position[list(overflow.targets)].tolist(), overflow.shares
            self._blank["draws_spill"][row] = drawn is not None
            self._add(row, "spill", [*others, -1] if drawn else others, drawn and [*drawn, max(1 - sum(drawn), 0)])

    def _set_choices(self) -> None:
        choices, own = np.zeros(len(self._choices), ARC), len(self._arcs)
        choices["target"], shares, first = map(np.array, zip(*self._choices))
        for group in np.split(np.arange(len(first)), np.flatnonzero(np.diff(first)) + 1):
            choices["reach"][group] = np.minimum(shares[group].cumsum(), 1) * 2.0**SHARE_BITS
        choices["credit"] = (shares * _TURNS).round()
        self._arcs, self._shares, self._groups = np.concatenate([self._arcs, choices]), shares, first - own
        ways = list(self._ways)
        self._arcs["via"][ways], self._arcs["hold_time"][ways], _ = zip(*self._ways.values())

    def _set_step_laws(self) -> None:
        cohort, steps, order = self._cohort, self._cohort.steps, self._model.graph.user_station.tolist()
        used = self._used.tolist()
        scv, shapes = steps.values.arrival_scv[0].tolist(), cohort.source.shapes
        own = [(scv[station], shapes.get(("interarrival_time", station))) for station in order]
        arrivals = [Law(scv, shape if shape and shape.scv == scv else None) for scv, shape in own]
        arrivals += [Law(steps.arrival_scv.item(0, step), steps.shape_of("interarrival_time", step)) for step in used]
        services = [*[Law(1.0, None)] * len(order), *map(cohort.step_law, used), Law(1.0, None)]
        holds = {way: law for way, (_, time, law) in self._ways.items() if time}
        starts = self._set_laws(services, [*arrivals, Law(1.0, None)], list(holds.values()))
        self._arcs["hold_law"][list(holds)] = starts
        is_first = self._groups == np.arange(len(self._groups))  # its luck follows from that of the others
        self._draws_needed = np.append(self._draws_needed, np.where(is_first, math.inf, choices_needed(self._shares)))

    def _shortest_time(self) -> float:
        times = np.append(self._blank["service_time"][self._cohort.steps.stations :], self._arcs["hold_time"])
        return times.min(initial=self.unit, where=times > 1e-40)

    def _first_times(self, ages: Ages, counts: np.ndarray) -> dict[int, Floats]:
        cohort, steps, found = self._cohort, self._cohort.steps, {}
        for step in np.flatnonzero(steps.reach.served[0]).tolist():
            station, law = step % steps.stations, cohort.step_law(step)
            if law != Law(1.0, None) and cohort.step_rate[0, step] < 1e40 and ages.may_differ[0, station]:
                at_work = cohort.step_at_work[0, step]
                busy = counts[:, self._position[station]] * at_work / max(cohort.mean_at_work[0, station], 1e-200)
                found[self._row_of[step]] = ages.of_law(0, station, law, at_work, busy, steps.stations + step)
        return found

    def _controls(self, found: dict[str, Floats], taken: Floats) -> Controls:
        taken = taken[-len(self._shares) :]
        drawn = np.add.reduceat(taken, starts := np.unique(self._groups))[np.searchsorted(starts, self._groups)]
        services = found["services"] * (np.arange(len(self._blank)) >= self._cohort.steps.stations)[:, None, None]
        return self._as_controls(found, services, taken - drawn * self._shares[:, None, None], drawn)

    def _areas(self, found: dict[str, Floats]) -> dict[str, Floats]:
        """The steps' own are named as "step.units"."""
        homes = self._blank["home"][self._row_of]
        by_step = {name: area[self._row_of] for name, area in found.items() if name not in ("spare", "rings", "pieces")}
        by_step["full"][~self._is_limited] = found["full"][homes[~self._is_limited]]
        by_step["full"][self._row_of == len(self._blank) - 1] = 0.0
        by_step["busy"][self._cohort.step_rate[0] > 1e40] = 0.0
        areas = super()._areas({name: found[name] for name in found.keys() - {*STEP_AREAS}})
        for part in ("", "_off") if self.timetable else ("",):
            holding = by_step[f"holding{part}"].reshape(-1, *areas["busy"].shape).sum(axis=0)
            areas[f"busy{part}"] = np.maximum(areas[f"busy{part}"] - holding, 0)
            areas[f"blocked{part}"] = areas[f"blocked{part}"] + holding
        return areas | {f"step.{name}": by_step[name][None] for name in by_step.keys() - {*DRAWS}}

    def _span_keys(self) -> list[tuple[Any, int]]:
        steps, rows, names = self._cohort.steps, len(self._blank), self._cohort.steps.classes.names
        found = super()._span_keys()
        for kind, name in enumerate(names):
            own = self._row_of[kind * steps.stations : (kind + 1) * steps.stations].tolist()
            for measure in range(len(RECORDED) - 1):
                found += [((name, measure * steps.stations + at), measure * rows + row) for at, row in enumerate(own)]
            found.append(((name, None), 3 * rows + 1 + kind))
        return found

    def _record_keys(self) -> list[tuple[Any, int]]:
        return [entry for entry in self._span_keys() if self._records_times is True or entry[0] in self._records_times]  # type: ignore[operator]

    def _empty_record(self, replications: int) -> Any:
        rows = sorted({row for _, row in self._record_keys()}) if self._records_times else []
        times = np.where(self._takes_time, 1 / self._model.net_rate, self.unit)[self._blank["home"]]
        lead = np.median(times) * len(self._position)
        typical = np.append([times] * 3, [lead] * (1 + self._cohort.steps.classes.count))
        kept = np.full(len(typical), -1)
        kept[rows] = np.arange(len(rows))
        return PartRecord(*empty_record(typical[rows], replications), kept)

    def _kept_rows(self) -> dict[Any, int]:
        kept = self._empty_record(0).kept
        return {key: int(kept[row]) for key, row in self._record_keys()}
