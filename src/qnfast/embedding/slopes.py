"""Derivatives by differences, and the gains from one more of each whole number."""

import math
from collections.abc import Callable

import numpy as np

from ..methods.registry import DEFAULT, QUICK
from ..model.fields import RULES, STATION_WORDS
from ..model.graph import Floats, Integers
from .box import valid_rows
from .picks import picked
from .solver import Solver

TOLERANCE = 1e-13
# Large buffers bend a measure sharply, and small steps drown in rounding, so each derivative picks its own.
_STEPS = 1e-2 / 4.0 ** np.arange(9)
_FEW_ENTRIES = 1000  # variables times stations, for which every step is tried at once
_BENT = 1e-2  # the share by which the slopes on a step's two sides may differ, for an error of about its square
_LEAST_SCALE = 0.01  # of the upper bound, for a variable that may be 0
_SHORTER = 1 / 256  # the second step, where the first was too long for that
_SETTLED, _ACROSS_A_KINK = 1e-9, 1e-3  # the share of a change by which a neighbour's measure may be off
_NOISY_STEPS = {"calibrated": 0.01, "simulation": 0.05}  # of the bounds' width
_BATCH_ENTRIES = 2**21
_STATIONS_WORTH_A_JACOBIAN = 25
# Each acts at its own station alone.
_OWN_WORDS = {word for word in STATION_WORDS if not RULES[word].whole} - {"scrap"}


def jacobian(solver: Solver, x: Floats, quickly: Callable[[Floats], Floats] | None = None) -> Floats:
    """(picks, variables). `quickly` is a way to many vectors' measures at `TOLERANCE`, if there is a quicker one."""
    found = _along_a_line(solver, x)
    return _Slopes(solver, x, quickly).matrix() if found is None else found


def _along_a_line(solver: Solver, x: Floats) -> Floats | None:
    box, picks = solver.box, solver.picks
    is_long = solver.method in (DEFAULT, QUICK) and len(box.network) >= _STATIONS_WORTH_A_JACOBIAN
    if not (is_long and box.words <= _OWN_WORDS and x.all()):
        return None
    from ..methods.decomposition.line_gradient import PROBE, line_gradient

    if len(valid_rows(designs := box.by_word(x, PROBE))) < designs.count:
        return None
    request, stations = solver.prepared.request, [pick.station for pick in picks]
    found = line_gradient(designs.lowered(), request, lambda values: picked(picks, values), stations)
    return None if found is None else box.gathered(found).T / x


class _Slopes:
    """At one vector."""

    def __init__(self, solver: Solver, x: Floats, quickly: Callable[[Floats], Floats] | None) -> None:
        method, box = solver.method, solver.box
        self._is_cheap, self._quickly, self._x = method in (DEFAULT, QUICK), quickly, box.rounded(x)
        self._tol = TOLERANCE if self._is_cheap else method.tolerances[0]
        self._solver, self._nearby = solver if method.is_random else solver.with_tol(self._tol), None
        centre = box.designs(self._x[None])
        if self._is_cheap and len(box.network) >= _STATIONS_WORTH_A_JACOBIAN and len(valid_rows(centre)):
            from ..methods.decomposition.nearby import neighbourhood

            self._nearby = neighbourhood(
                centre.lowered(), self._solver.prepared.request, lambda found: picked(solver.picks, found), 2 * len(x)
            )
        self.values = self._nearby.values if self._nearby else (quickly or self._solver.at)(self._x[None])[0]

    def matrix(self) -> Floats:
        """(picks, variables)"""
        is_whole, found = self._solver.box.is_whole, np.full((len(self._x), len(self.values)), np.nan)
        if not np.isnan(self.values).all():
            whole = np.flatnonzero(is_whole)
            found[whole] = self._changes(whole, self._x[whole, None] + 1)[:, 0]
            found[~is_whole] = self._derivatives(np.flatnonzero(~is_whole))
        return found.T

    def _derivatives(self, variables: Integers) -> Floats:
        x, (low, high) = self._x[variables, None], self._solver.box.bounds[variables].T[..., None]
        # An optimiser leaves a variable at 1e-17 as often as at 0, and a step in proportion to that would show nothing.
        least = np.where(x == 0, np.where(high > low, high - low, 1), (low == 0) * high * _LEAST_SCALE)
        scale = np.maximum(np.abs(x), least)
        if share := _NOISY_STEPS.get(self._solver.method.name):
            return self._differences(variables, share * np.where(high > low, high - low, scale))[0][:, 0]
        if self._is_cheap and len(x) * len(self._solver.box.network) <= _FEW_ENTRIES:
            return self._by_best_step(variables, scale * _STEPS)
        steps = scale * self._tol ** (1 / 3)
        if self._nearby and self._nearby.has_kinks:
            return self._differences(variables, steps, _ACROSS_A_KINK)[0][:, 0]
        found, gap = (each[:, 0] for each in self._differences(variables, steps, math.inf))
        # A slope is small beside the largest of its measure, or beside the noise.
        size = np.fmax(np.abs(found), np.fmax.reduce(np.abs(found) * scale, initial=0) / scale * _BENT)
        is_straight = gap <= _BENT * size + 10 * self._tol * np.abs(self.values) / steps
        bent = np.flatnonzero(~(is_straight | np.isnan(self.values)).all(axis=1))
        found[bent] = self._differences(variables[bent], steps[bent] * _SHORTER, _ACROSS_A_KINK)[0][:, 0]
        return found

    def _by_best_step(self, variables: Integers, steps: Floats) -> Floats:
        slopes = self._differences(variables, steps)[0]
        # Each formula errs by the step squared, which Richardson's extrapolation removes.
        slopes = (16 * slopes[:, 1:] - slopes[:, :-1]) / 15
        noise = 0.1 * self._tol * np.abs(self.values) / steps[:, 2:, None]
        error = np.nan_to_num(np.abs(np.diff(slopes, axis=1)) + noise, nan=np.inf)
        return np.take_along_axis(slopes, error.argmin(axis=1)[:, None] + 1, axis=1)[:, 0]

    def _differences(self, variables: Integers, steps: Floats, slack: float = _SETTLED) -> tuple[Floats, Floats]:
        """(variables, steps, picks): central where both sides have an answer; and how far those two's slopes differ."""
        x, count = self._x[variables, None], steps.shape[1]
        both = self._changes(variables, np.hstack([x + steps, x - steps]), slack)
        above, below, steps = both[:, :count], both[:, count:], steps[..., None]
        slopes, gap = (above - below) / (2 * steps), np.abs(above + below) / steps
        for near, sign in ((above, 1), (below, -1)):
            # One side serves only at a limit, where no step has both.
            rows = np.flatnonzero(np.isnan(slopes).all(axis=(1, 2)) & ~np.isnan(near).all(axis=(1, 2)))
            far = self._changes(variables[rows], x[rows] + 2 * sign * steps[rows, :, 0], slack)
            slopes[rows] = sign * (4 * near[rows] - far) / (2 * steps[rows])
            gap[rows] = np.abs(far - 2 * near[rows]) / steps[rows]
        return slopes, gap

    def _changes(self, variables: Integers, values: Floats, slack: float = _SETTLED) -> Floats:
        """(variables, values, picks), where each variable in turn takes each of its values."""
        changed, flat = np.repeat(variables, values.shape[1]), values.ravel()
        found = np.full((len(flat), len(self.values)), np.nan)
        size = max(1, _BATCH_ENTRIES // max(len(self._x), len(self._solver.box.network)))
        for start in range(0, len(flat), size):
            part = slice(start, start + size)
            found[part] = self._measured(changed[part], flat[part], slack)
        return found.reshape(*values.shape, len(self.values)) - self.values

    def _measured(self, changed: Integers, values: Floats, slack: float) -> Floats:
        if self._quickly and not self._nearby:
            x = np.tile(self._x, (len(changed), 1))
            x[np.arange(len(x)), changed] = values
            return self._quickly(x)
        designs = self._solver.box.neighbours(self._x, changed, values)
        if not self._nearby:
            return self._solver.of(designs)
        found, rows = np.full((len(changed), len(self.values)), np.nan), valid_rows(designs)
        if len(rows):
            found[rows] = self._nearby.near(designs.lowered(slice(None) if len(rows) == len(found) else rows), slack)
        if len(left := rows[np.isnan(found[rows]).all(axis=1)]):
            found[left] = self._solver.of(designs.at_rows(left))  # type: ignore[arg-type]
        return found
