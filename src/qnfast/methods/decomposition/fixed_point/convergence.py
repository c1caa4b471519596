"""When a design is finished.

An arc's residual is the change in its delay over its source's clearance time. That bounds the relative gap
between the flow that the source sends and the flow that the target takes, so the sum over all arcs bounds the
flow lost along any path. A test on the largest step would not, on a long line.
"""

from typing import NamedTuple

import numpy as np

from ....errors import Status
from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, magnitude, rough_reciprocal
from ....kernels.rows import Row, by_precision, row_count
from ..equations import AnyWorkspace

MAX_ROUNDS = 200_000
# A load this near to 1 cannot be told from 1.
LEAST_SLACK = 1e-12
_ROUNDING_PER_ARC, _SINGLE_ROUNDING_PER_ARC = 4e-15, 1.2e-7
OK, UNSTABLE, NOT_CONVERGED = int(Status.OK), int(Status.UNSTABLE), int(Status.NOT_CONVERGED)


class Limits(NamedTuple):
    tol: float
    max_rounds: int
    stop: np.ndarray  # one flag, which another thread sets to end the work early


class Outcome(NamedTuple):
    """What the iteration leaves for each design."""

    status: np.ndarray
    rounds: np.ndarray
    throughput: np.ndarray
    delay: np.ndarray  # (designs, arcs)
    keeps_delays: bool  # otherwise only those of the designs that did not converge are written


@inlined
def weight_of(space: AnyWorkspace, arc: Row) -> Lanes:
    return rough_reciprocal(space.stations[arc.source].clearance_time)


@inlined
def residual_of(space: AnyWorkspace, arc: Row) -> Lanes:
    return (arc.next_delay - arc.delay) * weight_of(space, arc)


@inlined
def allowed_imbalance(space: AnyWorkspace, tol: float) -> Lanes:
    """An unbounded station's mean number magnifies any error by 1 / slack.

    What is below the rounding of doubles passes. That of single precision counts against a design, which can so be
    left no allowance at all.
    """
    slack, terms = space.progress[0].slack, row_count(space.arcs) + 8
    rounding = by_precision(space.arcs, 0.0, _SINGLE_ROUNDING_PER_ARC)
    if rounding > 0.0:
        return tol * slack - rounding * terms
    return at_least(tol * magnitude(slack), _ROUNDING_PER_ARC * terms)


@inlined
def record(outcome: Outcome, design: int, converged: bool, progress: Row) -> None:
    status = NOT_CONVERGED
    if converged and progress.throughput >= 0.0:
        status = OK if progress.slack > LEAST_SLACK else UNSTABLE
    outcome.status[design] = status
    outcome.throughput[design] = progress.throughput if status == OK else np.nan
