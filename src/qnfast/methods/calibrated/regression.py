"""Kernel ridge regression of many targets on the same designs.

The kernel is (1 + d²)⁻², a mixture of Gaussians of all widths, plus a linear term that carries a trend into the
corners. Designs simulated with one seed share an offset, which is fitted and then left out.
"""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats, Integers
from .kernel import AT_ONCE, evaluate

WIDTHS: tuple[float, ...] = (1.5, 3.0, 6.0)  # in the features' own spread
_RIDGES = 10.0 ** np.arange(-5, 2.1, 0.5)
_LINEAR, _SEED, _CONSTANT = 1.0, 1.0, 100.0  # their variances, over the kernel's
_ROUNDING, _MOST_ROUNDING = 2.0**-25, 0.1  # of one term of a sum; and of a fitted value, over the fit's own error


class Regression(NamedTuple):
    """In single precision where that is enough, and with rows of zeros up to the kernel's multiple."""

    width: float
    centres: np.ndarray
    norms: np.ndarray
    weights: np.ndarray  # (targets, centres)
    intercept: Floats
    linear: float  # the weight of the kernel's linear term

    @classmethod
    def of(
        cls, width: float, points: Floats, weights: Floats, intercept: Floats, linear: float, dtype: type
    ) -> "Regression":
        centres = padded(points.astype(dtype), 0)
        norms = np.append((points * points).sum(axis=1), np.full(len(centres) - len(points), 1e4))
        return cls(width, centres, norms.astype(dtype), padded(padded(weights.astype(dtype), 0), 1), intercept, linear)

    def at(self, features: np.ndarray) -> tuple[Floats, Floats]:
        """(targets, designs); and how densely the sample lies around each design."""
        out = np.empty((len(self.intercept) + 1, features.shape[1]))
        evaluate(features * np.float32(1 / self.width), self.centres, self.norms, self.weights, self.linear, out)
        out[:-1] += self.intercept[:, None]
        return out[:-1], out[-1]


class Fit(NamedTuple):
    regression: Regression
    residuals: Floats  # (targets, designs), each held out of the fit
    leverage: Floats  # by target: the share of the sample's independent noise that a fitted value keeps
    density: Floats  # at each design, of the others


def fit(
    features: np.ndarray,
    targets: Floats,
    seeds: Integers,
    trust: Floats,
    deciding: np.ndarray,
    widths: tuple[float, ...],
) -> Fit:
    """Each target gets the ridge with the least error on designs left out, and the `deciding` ones pick the width.

    `trust` is 1 for a design with an ordinary run, and otherwise that run's noise over its own.
    """
    if len(widths) > 1:
        errors = [
            ((_fit(features, targets[deciding], seeds, trust, width).residuals * trust) ** 2).mean(axis=1)
            for width in widths
        ]
        widths = (widths[int(np.log(np.add(errors, 1e-30)).sum(axis=1).argmin())],)
    return _fit(features, targets, seeds, trust, widths[0])


def nearness_between(points: Floats, others: Floats) -> Floats:
    squares = (points * points).sum(axis=1)[:, None] + (others * others).sum(axis=1) - 2 * points @ others.T
    return (1 + np.maximum(squares, 0)) ** -2


def _fit(features: np.ndarray, targets: Floats, seeds: Integers, trust: Floats, width: float) -> Fit:
    points = (features * np.float32(1 / width)).T.astype(np.float64)
    products = points @ points.T
    nearness = nearness_between(points, points)
    # The offsets add up to 0, so that none of the level is left out with them.
    groups = len(np.unique(seeds))
    same_seed = ((seeds == seeds[:, None]) - 1 / groups) * (groups < len(seeds) / 2)
    spectrum, basis = np.linalg.eigh(
        (nearness + _LINEAR * products + _SEED * same_seed + _CONSTANT) * np.outer(trust, trust)
    )
    mean = np.average(targets, axis=1, weights=trust**2)
    projected, squares = (targets - mean[:, None]) * trust @ basis, basis * basis
    weights, residuals, leverage = np.empty_like(targets), np.empty_like(targets), np.empty(len(targets))
    least = np.full(len(targets), np.inf)
    for ridge in _RIDGES[::-1]:
        inverse = 1 / (np.maximum(spectrum, 0) + ridge)
        trial = (projected * inverse) @ basis.T
        left_out = trial / (squares @ inverse)
        is_better = (error := (left_out * left_out).mean(axis=1)) < least
        least[is_better], weights[is_better], residuals[is_better] = (
            error[is_better],
            trial[is_better],
            left_out[is_better],
        )
        leverage[is_better] = np.mean((1 - ridge * inverse) ** 2)
    weights, residuals = weights * trust, residuals / trust
    # Single precision would turn large weights that cancel into noise. A few hard designs can make up the mean error.
    rounding = _ROUNDING * (1 + _LINEAR * products.diagonal().max()) * np.sqrt(len(points) * (weights**2).sum(axis=1))
    is_single = (rounding <= _MOST_ROUNDING * np.median(np.abs(residuals), axis=1) + _ROUNDING).all()
    intercept = mean + _CONSTANT * weights.sum(axis=1)
    regression = Regression.of(width, points, weights, intercept, _LINEAR, np.float32 if is_single else np.float64)
    return Fit(regression, residuals, leverage, (nearness**8).sum(axis=1) - 1)


def padded(matrix: np.ndarray, axis: int) -> np.ndarray:
    extra = [(0, -matrix.shape[axis] % AT_ONCE * (dimension == axis)) for dimension in range(2)]
    return np.ascontiguousarray(np.pad(matrix, extra))
