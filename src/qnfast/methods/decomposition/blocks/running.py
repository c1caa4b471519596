"""Runs the blocks' kernel, and holds what it finds."""

from typing import Any, NamedTuple

import numpy as np

from ....model.graph import Floats
from ...protocol import Request
from ...watch import Watch
from .iteration import iterate_in_lanes, iterate_singly

_ROUNDING = 2e-14  # of a round's imbalance, for each station
MOST_ROUNDS = 2000  # after which the quick equations answer instead


class Found(NamedTuple):
    status: np.ndarray
    rounds: np.ndarray
    totals: dict[str, Floats]  # as `results/totals.py` names them


def run(
    inputs: Any, shape: tuple[int, ...], in_lanes: bool, request: Request, watch: Watch, unknowns: Floats | None = None
) -> tuple[Floats, np.ndarray]:
    """Each design's report; and its rounds, which are not positive if it did not settle."""
    report, rounds = np.zeros(shape), np.zeros(shape[0], np.int32)
    tol = max(request.tol, _ROUNDING * shape[1])
    limit = min(request.max_iter or MOST_ROUNDS, MOST_ROUNDS)
    (iterate_in_lanes if in_lanes else iterate_singly)(
        inputs, tol, limit, watch.stop, report, rounds, np.empty((0, 0)) if unknowns is None else unknowns
    )
    return report, rounds


def stacked(designs: int, *arrays: Floats) -> Floats:
    """(designs, columns, arrays)"""
    found = np.empty((designs, arrays[0].shape[1], len(arrays)))
    for index, array in enumerate(arrays):
        found[..., index] = array
    return found
