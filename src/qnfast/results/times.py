"""The distribution of a simulated time."""

from typing import Any

import numpy as np

from ..model.graph import Floats


class TimeDistribution:
    """Recorded in bins under 1% wide, each with its least and greatest time; so a time that recurs stays exact.

    `cdf`, `sf` and `ppf` take a number or an array, as in SciPy. They give NaN if no unit was seen.
    """

    def __init__(self, counts: Floats, least: Floats, most: Floats) -> None:
        seen = counts > 0
        self.count = int(counts.sum())
        self._times = np.column_stack([least[seen], most[seen]]).ravel()
        self._shares = np.repeat(np.append(0, np.cumsum(counts[seen])), 2)[1:-1] / max(self.count, 1)

    def cdf(self, time: Any) -> Any:
        """The share of units that took at most this long."""
        with np.errstate(over="ignore"):
            time = np.asarray(time, dtype=np.float32).astype(np.float64)  # times are recorded to these digits
        return self._interpolate(time, self._times, self._shares, "right", 0.0)

    def sf(self, time: Any) -> Any:
        """The share of units that took longer."""
        return 1 - self.cdf(time)

    def ppf(self, share: Any) -> Any:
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
        median, high = self.ppf([0.5, 0.95])
        return f"TimeDistribution of {self.count:,} units: median {median:.4g}, 95% within {high:.4g}"
