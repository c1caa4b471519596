"""What every engine gives: what its replications saw in each batch of a stretch."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...model.graph import Floats, Integers
from .events.units import Record

BATCHES = 4  # in a stretch


class Controls(NamedTuple):
    """How far the random draws were from their known means."""

    values: Floats  # (controls, batches, replications)
    evidence: Floats  # each one's draws, over the number that would make their sum nearly normal
    rows: Integers  # (designs, their controls)


NO_CONTROLS = Controls(np.zeros(0), np.zeros(0), np.zeros((1, 0), np.int64))


class Tally(NamedTuple):
    """One stretch. An area that an engine leaves out is zero, or was not asked for."""

    lengths: Floats  # of the batches, in the engine's unit
    duration: Floats  # (designs, 1, batches, replications)
    areas: dict[str, Floats]  # (designs, stations, batches, replications) in the user's order, or totals over stations
    controls: Controls
    work: Floats  # what each design spent of its budget
    histograms: Sequence[Floats] = ()  # of one design: each station's time by count, over all replications
    record: Record | None = None
    record_rows: Mapping[Any, int] = {}  # by the keys of `Solution.times`
    by_step: Mapping[str, Floats] = {}  # the areas again, with the steps of `over_time` in place of the batches

    def take(self, rows: np.ndarray) -> "Tally":
        if rows.all():
            return self
        return self._replace(
            duration=self.duration[rows],
            areas={name: area[rows] for name, area in self.areas.items()},
            controls=self.controls._replace(rows=self.controls.rows[rows]),
            work=self.work[rows],
        )

    def rates(self, name: str) -> Floats:
        """An area per time over the whole stretch, as (designs, stations, replications)."""
        return per_time(self.areas[name].sum(axis=2), self.duration.sum(axis=2))


def per_time(area: Floats, duration: Floats) -> Floats:
    """No time passes in a line while its full start is being loaded."""
    return area / np.where(duration > 0, duration, np.inf)


def halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a last axis of replications: those that started empty, and those that started full."""
    middle = values.shape[-1] // 2
    return values[..., :middle], values[..., middle:]


class Engine(Protocol):
    """Lengths are in the engine's own unit: time, units or samples."""

    replications: int
    unit: float  # a length that all the designs of a sweep share
    loaded_at: Floats  # the length at which each design's full start is in place

    def length_for(self, events: int) -> float:
        """The length in which a replication sees about so many events."""

    def run(self, ends: Floats) -> Tally:
        """Go on, in batches that end at these lengths."""

    def keep(self, rows: np.ndarray) -> None:
        """Go on with only these designs."""
