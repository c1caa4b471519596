"""The decomposition's error near the designs that were checked, as a Gaussian process for each score.

Its covariance is σ² exp(-d / 6), where d sums the differences in log(index + 2), plus a constant and a multiple of the
estimate. That is nearly additive, so a few checks of single moves foretell their combinations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.graph import Floats, Integers

_RANGE, _SLOPE_VARIANCE = 6.0, 0.1
_JITTER = 1e-10


class Observations(NamedTuple):
    """Of one batch. Its noise is correlated, since its designs share their random numbers."""

    designs: Integers
    estimates: Floats
    scores: Floats  # NaN where there is none
    noise: Floats  # (scores, designs, designs)


class Process:
    def __init__(self, batches: Sequence[Observations], column: int, spread: float) -> None:
        """`spread` is a first guess at σ."""
        from scipy import linalg  # not at the top, which `import qnfast` runs

        estimates, scores = (np.concatenate([batch[part][:, column] for batch in batches]) for part in (1, 2))
        seen = np.isfinite(scores)
        self._designs = np.concatenate([batch.designs for batch in batches])[seen]
        errors, self._estimates = (scores - estimates)[seen], estimates[seen]
        self.is_zero, self.spread = len(errors) > 0 and not errors.any(), spread
        if self.is_zero or not len(errors):
            return
        self._centre, self._level = self._estimates[-1], np.median(errors)
        noise = linalg.block_diag(*(batch.noise[column] for batch in batches))[np.ix_(seen, seen)]
        nearness, errors = _nearness(self._designs, self._designs), errors - self._level
        drift = _SLOPE_VARIANCE * np.outer(self._estimates - self._centre, self._estimates - self._centre)
        guess = self._level**2 / 4 + np.mean(errors**2) + np.median(noise.diagonal()) + 1e-30
        for _ in range(2 if spread else 5):
            self.spread = self.spread or guess**0.5
            covariance = self.spread**2 * (nearness + 1) + drift + noise
            covariance[np.diag_indices(len(errors))] *= 1 + _JITTER
            self._factor = linalg.cholesky(covariance, lower=True, check_finite=False)
            self._weights = linalg.cho_solve((self._factor, True), errors, check_finite=False)
            self._variance = self.spread**2
            # MacKay's step toward the likeliest σ, with the guess as one more observation.
            inverse = np.tril(linalg.lapack.dpotri(self._factor, lower=True)[0])
            freedom = self._variance * (2 * np.vdot(inverse, nearness) - inverse.trace())
            self.spread = (
                (self._variance**2 * self._weights @ nearness @ self._weights + guess) / (freedom + 1)
            ) ** 0.5

    def mean(self, nearness: Floats, estimates: Floats) -> Floats:
        return self._level + self._covariance(nearness, estimates, self._estimates) @ self._weights

    def _covariance(self, nearness: Floats, first: Floats, second: Floats) -> Floats:
        return self._variance * (nearness + 1) + _SLOPE_VARIANCE * np.outer(first - self._centre, second - self._centre)

    def corrected(self, designs: Integers, estimates: Floats) -> Floats:
        if self.is_zero or not len(self._designs):
            return estimates
        return estimates + self.mean(_nearness(designs, self._designs), estimates)

    def deviations(self, designs: Integers, estimates: Floats, normals: Floats) -> Floats:
        """Joint draws about the mean, as (designs, draws)."""
        from scipy import linalg

        if self.is_zero or not len(self._designs):
            return 0 * normals
        across = self._covariance(_nearness(designs, self._designs), estimates, self._estimates)
        explained = linalg.solve_triangular(self._factor, across.T, lower=True, check_finite=False)
        prior = self._covariance(_nearness(designs, designs), estimates, estimates)
        spectrum, basis = np.linalg.eigh(prior - explained.T @ explained)
        return basis * np.sqrt(np.maximum(spectrum, 0)) @ normals


def _nearness(first: Integers, second: Integers) -> Floats:
    from scipy.spatial.distance import cdist

    return np.exp(cdist(np.log(first + 2), np.log(second + 2), "cityblock") / -_RANGE)


def paired_noise(designs: Integers, folds: Floats, half_widths: Floats) -> Floats:
    """The covariance of a batch's runs, from their folds as (designs, scores, folds).

    Their intervals are taken as shared. What sets a run apart from the others varies over the designs as the error
    itself does, since designs that make the same move meet the same luck.
    """
    deviations = np.nan_to_num(folds - folds.mean(axis=2, keepdims=True)).transpose(1, 0, 2)
    scatter, own = (
        (spread**2).mean(axis=2) / (folds.shape[2] - 1)
        for spread in (deviations, deviations - deviations.mean(1)[:, None])
    )
    shared = np.nan_to_num(np.maximum(half_widths.T / 2, np.sqrt(scatter)))
    # An interval that is wider than its scatter tells of what the run has not seen, and nor have the differences.
    unseen = np.clip((shared**2).mean(axis=1) / (2 * scatter.mean(axis=1) + 1e-300), 1, 16)[:, None]
    nearness, typical = _nearness(designs, designs), unseen * own.mean(axis=1, keepdims=True)
    smooth = typical[..., None] * nearness / max(1 - nearness.mean(), 1e-6)
    return shared[:, :, None] * shared[:, None] + smooth + np.eye(len(folds)) * (unseen * own + typical)[:, None] / 4
