"""Iterates the wards' chains or a line's buffers to their fixed point. A lane that is done takes the next design."""

from typing import Any

import numpy as np

from ....kernels.jit import allocating, by_first_argument, kernel
from ....kernels.lanes import Lanes, zero_of
from ....kernels.rows import keep_alive, lane_count, one_lane
from ....model.graph import Floats
from ..lines import rounds as line_rounds
from ..lines import workspace as lines
from ..wards import rounds as ward_rounds
from ..wards import workspace as wards
from .mixing import begin_round, end_round

_allocate = by_first_argument({wards.WardInputs: wards.allocate, lines.LineInputs: lines.allocate})
_load = by_first_argument({wards.WardSpace: wards.load_design, lines.LineSpace: lines.load_design})
_store = by_first_argument({wards.WardSpace: wards.store_design, lines.LineSpace: lines.store_design})
_run_round = by_first_argument({wards.WardSpace: ward_rounds.run_round, lines.LineSpace: line_rounds.run_round})
WIDTH = 16
_vector_zero = zero_of(WIDTH)


@allocating
def _iterate(
    inputs: Any,
    zero: Lanes,
    tol: float,
    max_rounds: int,
    stop: np.ndarray,
    found: Floats,
    rounds: np.ndarray,
    unknowns: Floats,
) -> None:
    space, memory = _allocate(inputs, zero)
    mixer = space.mixer
    in_lane = np.full(lane_count(mixer.progress), -1)
    started = finished = 0
    while finished < len(found) and not stop[0]:
        for lane in range(len(in_lane)):
            if in_lane[lane] == -1:
                # A lane with nothing left to do repeats the last design, which costs no more than the others.
                design = min(started, len(found) - 1)
                _load(space, inputs, design, lane)
                for index in range(unknowns.shape[1]):
                    if unknowns[design, 0] > 0.0:
                        one_lane(mixer.unknowns[index], lane).value = unknowns[design, index]
                progress = one_lane(mixer.progress[0], lane)
                progress.rounds, progress.remembered, in_lane[lane], started = 0.0, 0.0, started, started + 1
        begin_round(mixer)
        _run_round(space)
        end_round(mixer)
        for lane in range(len(in_lane)):
            progress, design = one_lane(mixer.progress[0], lane), in_lane[lane]
            if design < len(found) and not (tol <= progress.imbalance < np.inf and progress.rounds < max_rounds):
                _store(space, lane, found[design])
                for index in range(unknowns.shape[1]):
                    unknowns[design, index] = one_lane(mixer.unknowns[index], lane).image
                rounds[design] = progress.rounds if progress.imbalance < tol else -progress.rounds
                in_lane[lane], finished = -1, finished + 1
    keep_alive(memory)


@kernel
def iterate_singly(
    inputs: Any, tol: float, max_rounds: int, stop: np.ndarray, found: Floats, rounds: np.ndarray, unknowns: Floats
) -> None:
    """Fill in each design's report, and its rounds, which are negated if it did not settle.

    `unknowns` is empty, or has a row for each design: where to start unless that is 0, and afterwards where it ended.
    """
    _iterate(inputs, 0.0, tol, max_rounds, stop, found, rounds, unknowns)


@kernel
def iterate_in_lanes(
    inputs: Any, tol: float, max_rounds: int, stop: np.ndarray, found: Floats, rounds: np.ndarray, unknowns: Floats
) -> None:
    """The same, to the bit."""
    _iterate(inputs, _vector_zero(), tol, max_rounds, stop, found, rounds, unknowns)
