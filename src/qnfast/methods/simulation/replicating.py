"""Adds replications of one design's horizon until its intervals are narrow enough.

The nth replication has the same random numbers in every design. They are summed into cells, which are the samples.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...errors import ModelError
from ...model.graph import Floats
from .cohort import Cohort
from .events.units import merged
from .stopping import Goal, Verdict, shortfalls_of
from .tallies import Tally
from .transient import RUNS, Counts, TransientEstimates
from .window import STRETCHES

MOST_KEPT = 500_000  # replications, times the stations and their classes
_CELLS = RUNS * STRETCHES
_ROWS_AT_ONCE = 2**15  # replications times rows
_CHEAP = 5e6  # services, within which a first look has four replications from each run
_LEAST_WORK = 20  # of a replication, in services
_MOST_EMPTY = 3000  # replications in which nothing gets through. No number of them gives 0 to a share of itself
_LEAST_GROWTH = math.sqrt(2)


class Replicator(Protocol):
    @property
    def cut_short(self) -> int: ...

    def replicate(self, count: int) -> Tally: ...


class Replications:
    """What they have seen so far."""

    def __init__(self, engine: Replicator, cohort: Cohort, seed: np.random.SeedSequence, most_kept: int) -> None:
        self._engine, self._cohort, self._most_kept = engine, cohort, most_kept
        self._random = np.random.default_rng(seed)
        self.count, self.work = 0, 0.0
        self._cells: dict[str, Floats] = {}
        self._kept: list[dict[str, Floats]] = []
        self._whole: Tally | None = None

    def go_on_to(self, count: int) -> None:
        at_once = max(_ROWS_AT_ONCE // self._cohort.source.steps.count // _CELLS, 1) * _CELLS
        while self.count < count:
            self._add(self._engine.replicate(min(count - self.count, at_once)))

    def _add(self, tally: Tally) -> None:
        areas = {name: area[0, :, 0] for name, area in tally.areas.items()} | {"time": tally.duration[0, 0]}
        areas |= self._good_and_scrapped(areas)
        added, ahead = areas["time"].shape[1], self.count % _CELLS
        for name, area in areas.items():
            padded = np.zeros((len(area), -(-(ahead + added) // _CELLS) * _CELLS))
            padded[:, ahead : ahead + added] = area
            self._cells[name] = self._cells.get(name, 0) + padded.reshape(len(area), -1, _CELLS).sum(axis=1)
        if (room := self._most_kept - self.count) > 0:
            self._kept.append({name: area[:, :room] for name, area in areas.items()})
        self.count, self.work = self.count + added, self.work + max(tally.work.item(), _LEAST_WORK * added)
        if before := self._whole:
            records = [record for record in (before.record, tally.record) if record]
            tally = tally._replace(
                histograms=list(map(np.add, before.histograms, tally.histograms)),
                record=merged(records, records[0].counts + records[1].counts) if records else None,
                by_step={name: before.by_step[name] + area for name, area in tally.by_step.items()},
            )
        self._whole = tally._replace(areas={})

    def _good_and_scrapped(self, areas: dict[str, Floats]) -> dict[str, Floats]:
        """Without steps the engine lets both leave alike. A quota needs their counts, and not what is expected."""
        cohort = self._cohort
        if cohort.source.has_steps or not cohort.values.scrap.any():
            return {}
        shares = np.minimum(cohort.good_shares / np.maximum(cohort.leaving_shares, 1e-300), 1)
        good = self._random.binomial(areas["exits"].astype(np.int64), shares.T).astype(np.float64)
        return {"good": good, "scrapped": areas["exits"] - good}

    def counts(self) -> Counts:
        """By run, and within that by turn once each has had them all."""
        assert self._whole
        cells = {name: area.reshape(1, len(area), STRETCHES, RUNS) for name, area in self._cells.items()}
        areas = {
            name: area.swapaxes(2, 3).reshape(1, -1, _CELLS) if self.count >= _CELLS else area.sum(axis=2)
            for name, area in cells.items()
        }
        return Counts(areas, areas["time"], [self._whole])

    def each(self) -> Counts | None:
        """Those that were kept, if any were."""
        if not self._kept:
            return None
        areas = {name: np.hstack([part[name] for part in self._kept]).T[..., None] for name in self._kept[0]}
        return Counts(areas, areas["time"])

    @property
    def cut_short(self) -> int:
        return self._engine.cut_short


def verdicts(engine: Replicator, cohort: Cohort, goal: Goal, seed: np.random.SeedSequence) -> Iterator[Verdict]:
    """At each look. A goal's lengths are replications."""
    asked, most_kept = cohort.span.replications, MOST_KEPT // cohort.source.steps.count * goal.keeps_replications
    if asked and asked > max(most_kept, RUNS):
        raise ModelError(f"replications is {asked:,}, and at most {most_kept:,} of this network's can be kept")
    seen = Replications(engine, cohort, seed, most_kept and max(most_kept, RUNS))
    seen.go_on_to(max(asked or 0, RUNS))
    each = seen.work / seen.count
    affordable = goal.max_services / each
    wanted = max(min(goal.least_length, goal.most_events * RUNS / each), _CELLS * (_CELLS * each <= _CHEAP))
    while True:
        seen.go_on_to(0 if asked else _in_whole_turns(wanted, affordable))
        estimates = TransientEstimates.of_horizon(cohort, seen.counts())
        shortfalls, noise, excess = shortfalls_of(estimates, goal, np.zeros(1, bool))
        wanted = seen.count * np.clip(1.1 * noise[0] * excess[0], _LEAST_GROWTH, 2.0 ** (goal.most_skipped * 0.5))
        if not asked and seen.count >= _MOST_EMPTY and not estimates.mean("throughput").any():
            shortfalls, affordable = [f"nothing got through in {seen.count:,} replications"], 0
        ends = bool(asked) or not shortfalls[0] or _in_whole_turns(wanted, affordable) < 1.1 * seen.count
        yield Verdict(
            *(np.zeros(1, np.int64), estimates, np.array([ends]), shortfalls, {}, np.zeros(1, bool)),
            *(np.array([seen.work]), noise, excess, seen.count, seen),
        )
        if ends:
            return


def _in_whole_turns(wanted: float, affordable: float) -> int:
    """So that the cells are alike."""
    turn = _CELLS if min(wanted, affordable) >= _CELLS else RUNS
    return turn * int(min(math.ceil(min(wanted, 1e18) / turn), affordable // turn))
