"""The rows that no other dominates."""

import numpy as np

from ..model.graph import Floats, Integers


def undominated(costs: Floats) -> Integers:
    """Less is better in each column. Of equal rows the first is kept, and rows with a NaN are left out."""
    rows = np.lexsort(costs.T[::-1])
    rows = rows[~np.isnan(costs[rows]).any(axis=1)]
    if costs.shape[1] == 2:
        second = costs[rows, 1]
        return np.concatenate([rows[:1], rows[1:][second[1:] < np.minimum.accumulate(second)[:-1]]])
    front = []
    while len(rows):
        front.append(rows[0])
        rows = rows[(costs[rows] < costs[rows[0]]).any(axis=1)]
    return np.array(front, dtype=np.int64)
