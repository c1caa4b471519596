"""Control variates: take out of each area what the luck of the draws explains.

The batches' areas are regressed on their controls, whose means are 0. Each replication is corrected with the
coefficients of all the others, so the correction is unbiased and the scatter that remains includes its error.
The algebra is written out because BLAS would start threads of its own, and give other bits on other processors.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...kernels.jit import kernel, step
from ...model.graph import Floats
from .tallies import BATCHES, Tally, halves

# Each control costs a degree of freedom of the 240 or more. Past this many, neighbours are added together.
_MOST_CONTROLS = 32
_COLLINEAR = 1e-9  # of a control's sum of squares, left by those before it


class Regression:
    """Of one design's stretches, or of several designs that share their draws."""

    def __init__(self, tallies: Sequence[Tally], rows: np.ndarray) -> None:
        rows = rows[np.add.reduce([tally.controls.evidence[rows] for tally in tallies]) >= 1]
        controls = np.concatenate([tally.controls.values[rows] for tally in tallies], axis=1)
        if len(rows) > _MOST_CONTROLS:
            controls = _added(controls, np.arange(_MOST_CONTROLS) * len(rows) // _MOST_CONTROLS)
        count, _, replications = controls.shape
        lengths = np.concatenate([tally.lengths for tally in tallies])[:, None]
        # The two starts have an intercept each, and a batch's variance is in proportion to its length.
        regressors = np.concatenate([np.zeros((2, *controls.shape[1:])), controls])
        halves(regressors[0])[0][:] = halves(regressors[1])[1][:] = lengths
        regressors = np.ascontiguousarray(regressors.T)
        self._weighted = regressors / np.where(lengths > 0, lengths, np.inf)
        self._luck = regressors.reshape(replications, len(tallies), BATCHES, -1).sum(axis=2)
        self._luck[..., :2] = 0.0
        _solve_luck(regressors, self._weighted, self._luck, np.zeros((replications + 1, count + 2, count + 2)))

    def corrected(self, areas: Floats) -> Floats:
        """From (columns, batches, replications) to (columns, replications, stretches)."""
        replications, stretches, count = self._luck.shape
        found = np.empty((len(areas), replications, stretches))
        _correct(np.ascontiguousarray(areas), self._weighted, self._luck, np.empty((replications + 1, count)), found)
        return found


def _added(controls: Floats, firsts: np.ndarray) -> Floats:
    """The choices of one draw cancel. Their sum is then rounding, which follows the count and has no mean of 0."""
    sums, parts = np.add.reduceat(controls, firsts), np.add.reduceat((controls**2).sum(axis=(1, 2)), firsts)
    return sums * ((sums**2).sum(axis=(1, 2)) > _COLLINEAR * parts)[:, None, None]


@step
def _solve_in_place(matrix: Floats, total: Floats, sides: Floats) -> None:
    """By Cholesky's factors of `total` less `matrix`. A row that depends on earlier ones gets the coefficient 0."""
    count = len(matrix)
    for row in range(count):
        for column in range(row + 1):
            rest = total[row, column] - matrix[row, column]
            for earlier in range(column):
                rest -= matrix[row, earlier] * matrix[column, earlier]
            if column < row:
                matrix[row, column] = rest * matrix[column, column]
            else:  # the diagonal holds reciprocals
                matrix[row, row] = 1.0 / math.sqrt(rest) if rest > _COLLINEAR * total[row, row] else 0.0
    for side in range(len(sides)):
        for row in range(count):
            for earlier in range(row):
                sides[side, row] -= matrix[row, earlier] * sides[side, earlier]
            sides[side, row] *= matrix[row, row]
        for row in range(count - 1, -1, -1):
            sides[side, row] *= matrix[row, row]
            for earlier in range(row):
                sides[side, earlier] -= matrix[row, earlier] * sides[side, row]


@kernel
def _solve_luck(regressors: Floats, weighted: Floats, luck: Floats, products: Floats) -> None:
    """Multiply each replication's controls by the inverse of the other replications' matrix of products."""
    replications, batches, count = regressors.shape
    for replication in range(replications):
        for row in range(count):
            for batch in range(batches):
                weight = weighted[replication, batch, row]
                for column in range(row + 1):
                    products[replication, row, column] += weight * regressors[replication, batch, column]
            for column in range(row + 1):
                products[replications, row, column] += products[replication, row, column]
    for replication in range(replications):
        _solve_in_place(products[replication], products[replications], luck[replication])


@kernel
def _correct(areas: Floats, weighted: Floats, luck: Floats, products: Floats, found: Floats) -> None:
    replications, stretches, count = luck.shape
    for column in range(len(areas)):
        for control in range(count):
            products[replications, control] = 0.0
        for replication in range(replications):
            for control in range(count):
                products[replication, control] = 0.0
            for batch in range(stretches * BATCHES):
                area = areas[column, batch, replication]
                for control in range(count):
                    products[replication, control] += area * weighted[replication, batch, control]
            for control in range(count):
                products[replications, control] += products[replication, control]
        for replication in range(replications):
            for stretch in range(stretches):
                area = 0.0
                for batch in range(stretch * BATCHES, (stretch + 1) * BATCHES):
                    area += areas[column, batch, replication]
                for control in range(count):
                    others = products[replications, control] - products[replication, control]
                    area -= luck[replication, stretch, control] * others
                found[column, replication, stretch] = area
