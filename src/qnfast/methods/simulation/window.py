"""The stretches that are kept after the warm-up."""

import functools
from collections.abc import Sequence

import numpy as np

from ...model.graph import Floats
from .controls import Regression
from .tallies import Tally

STRETCHES = 4


class Window:
    """Its samples are (designs, stations, replications and their stretches), corrected by the controls."""

    stretches = STRETCHES

    def __init__(self, tallies: Sequence[Tally], uses_controls: bool) -> None:
        self.tallies, self._uses_controls = tallies, uses_controls
        self.replications = tallies[0].duration.shape[-1]
        self.time = np.add.reduce([tally.duration.sum(axis=3).sum(axis=2) for tally in tallies])  # (designs, 1)
        self._samples: dict[tuple[str, bytes | None], Floats] = {}

    def has(self, name: str) -> bool:
        return name in self.tallies[0].areas

    def count(self, name: str) -> Floats:
        """An area as it was seen, over all replications: (designs, stations)."""
        return np.add.reduce([tally.areas[name].sum(axis=3).sum(axis=2) for tally in self.tallies])

    @functools.cached_property
    def duration(self) -> Floats:
        return self._corrected([tally.duration for tally in self.tallies])

    def area(self, name: str) -> Floats:
        if not self.has(name):
            return np.zeros_like(self.duration)
        if (name, None) not in self._samples:
            self._samples[name, None] = self._corrected([tally.areas[name] for tally in self.tallies])
        return self._samples[name, None]

    def total(self, name: str, weights: Floats | None = None) -> Floats:
        """Over the stations."""
        if not self.has(name) or (weights is not None and not weights.any()):
            return np.zeros_like(self.duration)
        if (key := (name, b"all" if weights is None else weights.tobytes())) not in self._samples:
            factor = 1.0 if weights is None else weights[..., None, None]
            parts = [(tally.areas[name] * factor).sum(axis=1, keepdims=True) for tally in self.tallies]
            self._samples[key] = self._corrected(parts)
        return self._samples[key]

    @functools.cached_property
    def _regressions(self) -> list[tuple[list[int], Regression]]:
        designs_of: dict[bytes, list[int]] = {}
        rows = self.tallies[0].controls.rows[:, : None if self._uses_controls else 0]
        for design, own_rows in enumerate(rows):
            designs_of.setdefault(own_rows.tobytes(), []).append(design)
        return [(designs, Regression(self.tallies, rows[designs[0]])) for designs in designs_of.values()]

    def _corrected(self, parts: Sequence[Floats]) -> Floats:
        areas = np.concatenate(parts, axis=2)
        found = np.empty((*areas.shape[:2], self.replications * len(parts)))
        for designs, regression in self._regressions:
            columns = (areas if len(designs) == len(areas) else areas[designs]).reshape(-1, *areas.shape[2:])
            found[designs] = regression.corrected(columns).reshape(len(designs), *found.shape[1:])
        return found
