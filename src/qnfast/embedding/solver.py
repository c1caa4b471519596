"""An evaluator's designs by any method, as a sweep would solve them."""

import contextlib
import copy
import dataclasses
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError, warn
from ..methods.protocol import Prepared
from ..methods.registry import METHODS, Listing
from ..methods.watch import Watch
from ..model.designs import ArrayDesigns, Designs
from ..model.graph import Floats
from ..solving.blocks import Shortfalls, solve_blocks
from .box import Box, valid_rows
from .picks import Pick, picked

_ROUNDING = 1e-9  # of the bounds' width, by which an optimiser may overstep them


def to_tolerance(prepared: Prepared, tol: float) -> Prepared:
    changed = copy.copy(prepared)
    changed.request = prepared.request._replace(tol=tol)
    return changed


@dataclass(frozen=True)
class Solver:
    box: Box
    picks: list[Pick]
    prepared: Prepared
    threads: int | None

    @property
    def method(self) -> Listing:
        return METHODS[self.prepared.request.method]

    @property
    def reach(self) -> Floats:
        """The least and the most of each variable that can have an answer. What was learnt holds only in the box."""
        low, high = self.box.bounds.T
        spare = _ROUNDING * (high - low) if self.method.learns else np.full(len(low), np.inf)
        return np.array([low - spare, high + spare])

    def with_tol(self, tol: float) -> "Solver":
        return dataclasses.replace(self, prepared=to_tolerance(self.prepared, tol))

    def designs_at(self, x: Floats) -> ArrayDesigns:
        """Those out of reach are made invalid."""
        x, (least, most) = self.box.rounded(x), self.reach
        return self.box.designs(np.where((x >= least) & (x <= most), x, np.nan))

    def at(self, x: Floats, suffix: str = "") -> Floats:
        """(designs, picks), with NaN for those that have no answer."""
        return self.of(self.designs_at(x), suffix)

    def of(self, designs: ArrayDesigns, suffix: str = "") -> Floats:
        found, rows = np.full((designs.count, len(self.picks)), np.nan), valid_rows(designs)
        if len(rows) and not designs.are_taken(self.method.taker):
            rows = rows[designs.lowered(rows).fit(self.method.takes)]
        found[rows] = self._of_valid(designs if len(rows) == designs.count else designs.at_rows(rows), suffix)
        return found

    def _of_valid(self, designs: Designs, suffix: str) -> Floats:
        found, shortfalls = np.full((designs.count, len(self.picks)), np.nan), Shortfalls()
        try:
            with contextlib.closing(solve_blocks(designs, self.prepared, Watch(), self.threads)) as blocks:
                for rows, block in blocks:
                    found[rows] = picked(self.picks, block.values, suffix)
                    shortfalls.count(block)
        except ModelError as refusal:  # of a shape that only some values give
            if designs.count > 1:
                halves = np.array_split(np.arange(designs.count), 2)
                return np.vstack([self._of_valid(designs.at_rows(half), suffix) for half in halves])
            warn(f"a design has no answer: {refusal}", RuntimeWarning)
        if not self.method.learns:  # whose intervals no budget of this call could narrow
            shortfalls.warn()
        return found
