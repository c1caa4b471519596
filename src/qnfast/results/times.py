"""The distribution of a simulated time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..display.rounding import interval_text
from ..model.graph import Floats
from ..model.hints import Amount
from ..model.network import Network
from ..model.units import in_time_unit
from .intervals import UNSEEN_BURSTS, enclosing, ratio, scatter, skewed
from .measures import Names

RECORDED = Names(("waiting_time", "admission_wait", "sojourn_time", "lead_time"))


def row_of(network: Network, measure: str, station: str | int | None) -> Any:
    """Of `Solution.times`: each measure's stations in turn, and lead times under None; a class's with its name."""
    owner, _, measure = measure.rpartition(".")
    row = None if station is None else RECORDED.index(measure) * len(network) + network.index(station)
    return (owner, row) if owner else row


class TimeDistribution:
    """Recorded in bins under 1% wide, each with its least and greatest time; so a time that recurs stays exact.

    `cdf`, `sf`, `ppf` and `half_width` take a number or an array, as in SciPy. They give NaN if no unit was seen.
    """

    def __init__(
        self, counts: np.ndarray, least: Floats, most: Floats, floor: float, have_met: bool, unit: str | None
    ) -> None:
        """`counts` has a row for each replication. Unless the two halves of those `have_met`, they are kept apart."""
        seen = counts.any(axis=0)
        self._counts, self._floor, self._have_met = counts[:, seen], floor, have_met
        self._unit = unit
        self.count = int(self._counts.sum())
        self._times = np.column_stack([least[seen], most[seen]]).ravel()
        self._shares = _running_sums(self._counts.sum(axis=0)) / max(self.count, 1)

    def cdf(self, time: "Amount | Iterable[Amount]") -> Any:
        """The share of units that took at most this long."""
        return self._below(time, self._shares)

    def half_width(self, time: "Amount | Iterable[Amount]") -> Any:
        """Of the 95% interval for `cdf` and `sf` at this time."""
        below = np.stack([self._below(time, _running_sums(row)) for row in self._counts], axis=-1)
        units, share = self._counts.sum(axis=1).astype(np.float64), self.cdf(time)
        floor = np.hypot(self._floor, UNSEEN_BURSTS / max(self.count, 1))
        intervals = []
        for part in np.split(np.arange(len(units)), 1 if self._have_met else 2):
            samples = ratio(below[..., part], units[part], np.nan)
            mean = samples.mean(axis=-1)
            intervals.append((mean, skewed(scatter(samples), np.minimum(mean, 1 - mean))))
        return np.minimum(enclosing(share, intervals, floor), 1.0)

    def folds(self, time: float, count: int) -> Floats:
        """So many independent estimates of `sf`."""
        groups = self._counts.reshape(len(self._counts) // count, count, -1).sum(axis=0)
        return np.array([1 - self._below(time, _running_sums(row)) / max(row.sum(), 1) for row in groups])

    def _below(self, time: Any, sums: Floats) -> Any:
        with np.errstate(over="ignore"):
            # Times are recorded to these digits.
            time = np.asarray(in_time_unit("waiting_time", time, self._unit), dtype=np.float32).astype(np.float64)
        return self._interpolate(time, self._times, sums, "right", 0.0)

    def sf(self, time: "Amount | Iterable[Amount]") -> Any:
        """The share of units that took longer."""
        return 1 - self.cdf(time)

    def ppf(self, share: "float | Iterable[float]") -> Any:
        """The time within which this share of units was done."""
        share = np.asarray(share, dtype=np.float64)
        share = np.where((share >= 0) & (share <= 1), share, np.nan)
        return self._interpolate(share, self._shares, self._times, "left", self._times[:1].sum())

    def _interpolate(self, at: Floats, known: Floats, values: Floats, side: Any, before: float) -> Any:
        """np.interp would not say which value a repeated point takes."""
        if not self.count:
            return np.full(at.shape, np.nan)[()]
        after = np.searchsorted(known, at, side)
        low, high = np.maximum(after - 1, 0), np.minimum(after, len(known) - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            progress = np.where(high > low, (at - known[low]) / (known[high] - known[low]), 0.0)
        found = np.where(after > 0, values[low] + progress * (values[high] - values[low]), before)
        return np.where(np.isnan(at), np.nan, found)[()]

    def __repr__(self) -> str:
        median, high = map(self._quantile_text, (0.5, 0.95))
        return f"TimeDistribution of {self.count:,} units: median {median}, 95% within {high}"

    def quantile(self, share: float) -> tuple[float, float]:
        """`ppf` and its half-width, which is that of the share, turned into times."""
        time = self.ppf(share)
        ends = self.ppf(np.clip(share + self.half_width(time) * np.array([-1, 1]), 0, 1))
        return float(time), float(np.abs(ends - time).max())

    def _quantile_text(self, share: float) -> str:
        return interval_text("", *self.quantile(share)) + (f" {self._unit}" if self._unit else "")


def _running_sums(counts: np.ndarray) -> Floats:
    """Before and after each bin."""
    return np.repeat(np.append(0.0, np.cumsum(counts)), 2)[1:-1]
