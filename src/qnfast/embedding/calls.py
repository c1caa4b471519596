"""Calls an evaluator's kernels from Python."""

import functools
from collections.abc import Callable

import numba
import numpy as np

from ..model.graph import Floats
from .calling import fill_in, source_of
from .flat import lay_out
from .job import Deferred, Flat
from .kernel import solve_in_lanes, solve_singly
from .solver import Solver

_WORTH_LANES = 4  # designs
_ENTRIES_AT_ONCE = 2**13  # designs times stations: few enough for the cache, and for Ctrl-C
_LEAST_AT_ONCE = 64
_VECTOR = numba.float64[::1]


class Kernels:
    def __init__(self, solver: Solver, template: Floats) -> None:
        self._solver, (self._flat, self._fits_lanes) = solver, lay_out(solver, template)
        self.are_used = isinstance(self._flat, Flat)

    @functools.cached_property
    def flat(self) -> Flat | Deferred:
        """It stands alone."""
        return self._flat._replace(source=source_of(self._solver))

    @functools.cached_property
    def _singly(self) -> Callable[..., int]:
        return self._compiled(solve_singly)

    @functools.cached_property
    def _in_lanes(self) -> Callable[..., int]:
        return self._compiled(solve_in_lanes)

    def _compiled(self, kernel: Callable[..., int]) -> Callable[..., int]:
        """Numba would take longer to work out the arguments' types than the kernel does to solve a design."""
        return kernel.compile((numba.typeof(self._flat), _VECTOR, _VECTOR, numba.float64))  # type: ignore[attr-defined]

    def for_one(self) -> Callable[[Floats], Floats]:
        solver, flat, kernel, empty = self._solver, self._flat, self._singly, np.empty
        outputs, tol = len(solver.picks), solver.prepared.request.tol

        def one(x: Floats) -> Floats:
            out = empty(outputs)
            return solver.at(x[None])[0] if kernel(flat, x, out, tol) else out

        return one

    def many(self, x: Floats, tol: float | None) -> Floats:
        solver, out, left = self._solver, np.empty((len(x), len(self._solver.picks))), 0
        kernel = self._in_lanes if self._fits_lanes and len(x) >= _WORTH_LANES else self._singly
        size, request = max(_LEAST_AT_ONCE, _ENTRIES_AT_ONCE // len(solver.box.network)), solver.prepared.request
        for start in range(0, len(x), size):
            left += kernel(
                self._flat, x[start : start + size].ravel(), out[start : start + size].ravel(), tol or request.tol
            )
        if left:
            fill_in(solver.with_tol(tol) if tol else solver, x, out)
        return out
