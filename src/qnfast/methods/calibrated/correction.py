"""The decomposition's error as a function of a design, with an interval.

The error is log((truth + c) / (estimate + c)), where c is half the mean of a measure that can come near 0. What
remains of it after the fit has two parts:

    misfit   the variance of designs held out of the fit, less their own noise. It is fitted by maximum likelihood, as a
             power of the noise there, of the density of the sample, and of the size of the correction.
    shared   the noise that no held-out design can show, since its seed was in the fit: a run's variance over the number
             of seeds, or all of it where runs did not settle; and what all runs keep of their start.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from ...results.intervals import natural_scale
from ...results.measures import NETWORK_MEASURES, Block, share
from ..simulation.trials import FOLDS
from .refinement import Refinement, refinement_of
from .regression import Regression, fit

_SMALL = 0.01
_NORMAL_POINT = 1.96
INTERVAL_POINT = 2.0  # for a variance that is itself estimated
LEAST_DENSITY = 0.03  # of the sample, as far as the misfit follows it
_LEAST_HONESTY = 0.25  # beyond that, an interval is wide for what its run has not seen
_ORDINARY_NOISE = 4.0  # a run's variance over the median one, up to which it counts in full
_LEAST_VARIANCE = 1e-14
_LEAST_LEVEL = 1e-100  # whose square is still a number
_POWERS, _POWER_SPREAD = np.array([0.0, 0.5, -0.2, 0.0]), 0.3  # before any design is seen
_SCORING_STEPS = 30


class Correction(NamedTuple):
    offsets: dict[str, Floats]  # c by measure and station, over the measure's natural scale
    regression: Regression  # each measure's error by station, and then likewise the log of a run's variance
    powers: Floats  # (errors, terms)
    least_misfit: Floats  # over a run's variance
    shared: float  # of a run's variance
    error_range: Floats  # (errors, 2), as seen in the sample
    keeps_zero: np.ndarray  # by error: the runs agree that an estimate of exactly 0 is for what cannot happen
    refinement: Refinement | None = None

    def at(self, features: np.ndarray) -> tuple[Floats, Floats]:
        """The errors and their half-widths, as (errors, designs)."""
        found, density = self.regression.at(features)
        errors, log_noise = found[: len(self.powers)], found[len(self.powers) :]
        exponent = sum(
            power[:, None] * term
            for power, term in zip(self.powers.T, _terms(errors, log_noise, density, self.error_range))
        )
        noise = np.exp(log_noise)
        misfit = np.maximum(np.exp(exponent), self.least_misfit[:, None] * noise)
        variance = misfit + noise * self.shared
        if self.refinement:
            errors = errors + self.refinement.regression.at(features)[0]
            variance *= self.refinement.unexplained(features)
        return errors, INTERVAL_POINT * np.sqrt(variance)

    def refined(self, features: np.ndarray, estimates: Block, simulated: Block) -> "Correction":
        """By long runs of these designs."""
        errors, widths = self._replace(refinement=None).at(features)
        seen, noise = [], []
        for name, part in self.offsets.items():
            offset = part * _natural(name, estimates)
            level, estimate = (
                np.maximum(block.values[name] + offset, _LEAST_LEVEL) for block in (simulated, estimates)
            )
            seen.append(np.log(level / estimate).T)
            noise.append((simulated.values[f"{name}_half_width"] / level).T)
        ratios = np.minimum(np.vstack(noise) / widths, 1e9) ** 2
        return self._replace(refinement=refinement_of(self.refinement, features, np.vstack(seen) - errors, ratios))

    def applied(self, features: np.ndarray, estimates: Block) -> dict[str, Floats]:
        """Each measure and its half-width."""
        errors, widths = self.at(features)
        values, first = {}, 0
        for name, part in self.offsets.items():
            estimate, offset = estimates.values[name], part * _natural(name, estimates)
            rows = first if name in NETWORK_MEASURES else slice(first, first + estimate.shape[1])
            shifted = (estimate + offset) * np.exp(errors[rows]).T
            values[name] = np.where((estimate == 0) & self.keeps_zero[rows], 0.0, np.maximum(shifted - offset, 0))
            values[f"{name}_half_width"] = shifted * np.expm1(widths[rows]).T
            first += 1 if name in NETWORK_MEASURES else estimate.shape[1]
        return values


def learn(
    features: np.ndarray,
    estimates: Block,
    simulated: Block,
    measures: tuple[str, ...],
    deciding: tuple[str, ...],
    widths: tuple[float, ...],
    start_share: float,
) -> Correction:
    """From designs that have both an estimate and a run."""

    offsets = {
        name: np.maximum(share(simulated.values[name], _natural(name, estimates)).mean(axis=0) / 2, _SMALL / 10)
        for name in measures
    }

    def shifted(name: str, block: Block) -> Floats:
        return np.maximum(block.values[name] + offsets[name] * _natural(name, estimates), _LEAST_LEVEL)

    def stacked(rows_of: Callable[[str], np.ndarray]) -> np.ndarray:
        return np.vstack([rows_of(name).T for name in measures])

    def level(name: str) -> Floats:
        return shifted(name, simulated)

    _, seeds, sizes = np.unique(simulated.values["seed"], return_inverse=True, return_counts=True)
    shared = 1 / len(sizes) + start_share
    errors = stacked(lambda name: np.log(level(name) / shifted(name, estimates)))
    noise = stacked(lambda name: (simulated.values[f"{name}_half_width"] / level(name) / _NORMAL_POINT) ** 2)
    # A run's interval errs on the safe side. Between them, the runs show by how much.
    scatter = stacked(lambda name: simulated.values[f"{name}_folds"].var(axis=-1) / (FOLDS - 1) / level(name) ** 2)
    honesty = np.clip(share(scatter, noise).mean(axis=1, keepdims=True), _LEAST_HONESTY, 1)
    noise = noise * np.where(simulated.values["is_settled"], honesty, 1 / shared) + _LEAST_VARIANCE
    own_noise = stacked(lambda name: _own_variance(simulated.values[f"{name}_folds"] / level(name)[..., None], seeds))
    is_deciding = stacked(lambda name: np.full_like(estimates.values[name][:1], name in deciding))[:, 0] > 0
    # Near instability a few runs are so noisy that they would bend the fit, and their seeds' offsets, everywhere.
    excess = (
        (noise / np.median(noise, axis=1, keepdims=True))[is_deciding].mean(axis=0)
        if is_deciding.any()
        else np.ones(len(seeds))
    )
    trust = np.sqrt(np.minimum(_ORDINARY_NOISE / excess, 1))
    found = fit(features, np.vstack([errors, np.log(noise)]), seeds, trust, np.flatnonzero(is_deciding), widths)
    count, error_range = len(errors), np.column_stack([errors.mean(axis=1), errors.std(axis=1) + 1e-9])
    residuals, log_noise = found.residuals[:count], np.log(noise) - found.residuals[count:]
    # A design's own noise is known to a few degrees of freedom only, so it is taken as a share of the fitted noise.
    own_share = own_noise.mean(axis=1) / np.exp(log_noise).mean(axis=1)
    terms = np.stack(np.broadcast_arrays(*_terms(errors - residuals, log_noise, found.density, error_range)), axis=2)
    powers = _likeliest_powers(terms, residuals**2, own_share[:, None] * np.exp(log_noise))
    # An estimate can also be 0 because it was cut off there.
    is_zero = stacked(lambda name: estimates.values[name] == 0)
    is_seen = stacked(lambda name: simulated.values[name] > simulated.values[f"{name}_half_width"])
    keeps_zero = is_zero.any(axis=1) & ~(is_zero & is_seen).any(axis=1)
    least_misfit = own_share * found.leverage[:count]
    return Correction(offsets, found.regression, powers, least_misfit, shared, error_range, keeps_zero)


def relative_errors(found: Block, estimates: Block, measures: tuple[str, ...]) -> tuple[dict[str, float], ...]:
    """The mean errors before and after, over designs that were corrected and are typical of the sweep."""
    before, after = {}, {}
    for name in measures:
        is_answer = ~np.isnan(found.values[name])
        level = np.maximum(found.values[name] + _SMALL * _natural(name, estimates), 1e-300)[is_answer]
        change = np.abs(found.values[name] - estimates.values[name])[is_answer]
        remaining = found.values[f"{name}_half_width"][is_answer] / INTERVAL_POINT * math.sqrt(2 / math.pi)
        before[name], after[name] = (
            float((error / level).sum() / max(len(level), 1)) for error in (np.hypot(change, remaining), remaining)
        )
    return before, after


def _natural(name: str, estimates: Block) -> Floats:
    return natural_scale(name, estimates.values.__getitem__)


def _own_variance(folds: Floats, seeds: np.ndarray) -> Floats:
    """Of a run, beyond what its group has in common."""
    deviations = folds - folds.mean(axis=-1, keepdims=True)
    if seeds.max() + 1 < len(seeds) / 2:
        for seed in range(seeds.max() + 1):
            deviations[seeds == seed] -= deviations[seeds == seed].mean(axis=0)
    return (deviations**2).sum(axis=-1) / (FOLDS * (FOLDS - 1))


def _terms(errors: Floats, log_noise: Floats, density: Floats, error_range: Floats) -> tuple:
    unusual = (errors - error_range[:, :1]) / error_range[:, 1:]
    return 1.0, log_noise, np.log(np.maximum(density, 0) + LEAST_DENSITY), np.log1p(unusual * unusual)


def _likeliest_powers(terms: Floats, squares: Floats, noise: Floats) -> Floats:
    """Fisher's scoring for squares ~ (exp(terms · powers) + noise) χ², for every error at once."""
    centre = terms.mean(axis=1) * (np.arange(terms.shape[2]) > 0)
    terms, prior = terms - centre[:, None], np.append(1e-3, np.full(terms.shape[2] - 1, _POWER_SPREAD**-2))
    start = np.tile(_POWERS, (len(terms), 1))
    start[:, 0] = np.log(squares.mean(axis=1) + _LEAST_VARIANCE)
    powers = start.copy()
    for _ in range(_SCORING_STEPS):
        misfit = np.exp(np.einsum("edt,et->ed", terms, powers))
        weighted = terms * (misfit / (misfit + noise))[..., None]
        score = np.einsum("edt,ed->et", weighted, squares / (misfit + noise) - 1) / 2 - prior * (powers - start)
        step = np.linalg.solve(weighted.transpose(0, 2, 1) @ weighted / 2 + np.diag(prior), score[..., None])[..., 0]
        powers += step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
    powers[:, 0] -= (powers * centre).sum(axis=1)
    return powers
