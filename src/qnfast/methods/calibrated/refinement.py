"""Long runs of a few designs, which mend a correction around them.

What the fit leaves is taken as a Gaussian process with the variance of its own interval, and is conditioned on the
runs. Its range is short, since the fit has already taken all that varies slowly.
"""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from .regression import Regression, nearness_between

_RANGE = 0.5  # in the features' own spread
_LEAST_NOISE = 1e-3  # over the fit's variance; it keeps the weights within single precision


class Refinement(NamedTuple):
    points: np.ndarray  # (features, runs)
    residuals: Floats  # (errors, runs): what the fit missed
    noise: Floats  # the runs' variances, over the fit's there
    regression: Regression

    def unexplained(self, features: np.ndarray) -> Floats:
        """(errors, designs): the share of the fit's variance that even the most telling run leaves."""
        squares = nearness_between(features.T / _RANGE, self.points.T / _RANGE) ** 2
        return np.array([1 - (squares / (1 + noise)).max(axis=1) for noise in self.noise])


def refinement_of(earlier: Refinement | None, points: np.ndarray, residuals: Floats, noise: Floats) -> Refinement:
    runs = (points, residuals, np.maximum(noise, _LEAST_NOISE))
    points, residuals, noise = map(np.hstack, zip(earlier[:3], runs)) if earlier else runs
    centres = (points * np.float32(1 / _RANGE)).T.astype(np.float64)
    nearness = nearness_between(centres, centres)
    weights = np.array([np.linalg.solve(nearness + np.diag(own), missed) for own, missed in zip(noise, residuals)])
    return Refinement(
        points, residuals, noise, Regression.of(_RANGE, centres, weights, np.zeros(len(weights)), 0.0, np.float32)
    )
