"""Learns a sweep's correction in rounds, and applies it block by block."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import Status
from ...kernels.blas import one_blas_thread
from ...model.bounds import bounding
from ...model.designs import Designs
from ...model.lowering import Lowered
from ...model.parameters import Parameters
from ...results.calibration import Calibration
from ...results.intervals import precision_scale
from ...results.measures import MEASURES, Block, empty_block, joined_blocks
from ..auto import driver as auto
from ..auto.driver import solve
from ..protocol import Prepared, Request
from ..simulation.stopping import DEFAULT_MEASURES
from ..watch import Watch
from .bounds import doubt_stability, keep_within_bounds, unbounded_queues
from .correction import relative_errors
from .learning import LEAST_FITTED, Learner, Learnt
from .regression import WIDTHS
from .sample import POOL, Chooser, SampleRuns, child_seed, pool_rows
from .survey import estimator_for, features_for

__all__ = ["prepare", "solve"]

TOO_FEW = 512  # designs, for which a sample would be all of them
_MOST_SIMULATED = 2048
_SHARE_TO_MEET = 0.95
_LEAST_GAIN = 0.85  # the intervals' width after a round that doubles the sample, for another to pay
_MOST_COST = 4e8  # of a further round, in services by events
_BLOCK_ENTRIES = 2**19


@dataclass
class Corrector(Prepared):
    request: Request
    block_size: int
    estimator: Prepared
    learnt: Learnt | None = None  # None if too few designs had an answer
    calibration: Calibration | None = None

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        request, estimates = self.request, self.estimator.evaluate(model, watch)
        if self.learnt is None:
            block = empty_block(model.count, len(model.network), request.columns)
            for values in block.values.values():
                values[:] = False if values.dtype == bool else np.nan
            status = np.where(estimates.status == Status.OK, np.int8(Status.NOT_CONVERGED), estimates.status)
            return Block(status, estimates.iterations, block.values, estimates.refusal)
        found = _corrected(model, self.learnt, estimates)
        found.values["precision_met"] = _excess(found, estimates, request) <= 1
        return found._replace(values={name: found.values[name] for name in request.columns})


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    return auto.prepare(designs, request, watch) if designs.count <= TOO_FEW else calibrate(designs, request, watch)[0]


def calibrate(designs: Designs, request: Request, watch: Watch) -> tuple[Corrector, Learner | None]:
    """The learner can take more designs, and is too large to go with each block."""
    precise = tuple(name for name in request.measures if name in (request.precise_measures or DEFAULT_MEASURES))
    request = request._replace(precise_measures=precise)
    typical = pool_rows(designs.count, request.seeds)
    edges = designs.edge_rows(np.random.default_rng(child_seed(request.seeds, 3)), POOL // 4)
    pool = designs.at_rows(np.concatenate([typical, np.setdiff1d(edges, typical)]))
    fitted = _with_what_is_needed(request, bounding(pool.lowered()))
    estimator, blocks = estimator_for(designs, fitted, watch), []
    for first in range(0, pool.count, estimator.block_size):
        watch.check()
        blocks.append(estimator.evaluate(pool.lowered(slice(first, first + estimator.block_size)), watch))
    estimates, size = (
        joined_blocks(blocks),
        min(estimator.block_size, max(32, _BLOCK_ENTRIES // 5 // len(pool.network))),
    )
    if len(answered := np.flatnonzero(estimates.status == Status.OK)) < LEAST_FITTED:
        return Corrector(request, size, estimator), None
    learner, learnt, calibration = _in_rounds(
        pool.at_rows(answered), estimates.take(answered), int((answered < len(typical)).sum()), fitted, watch
    )
    return Corrector(request, size, estimator, learnt, calibration), learner if learnt else None


def _with_what_is_needed(request: Request, parameters: Parameters) -> Request:
    """An unbounded station's spare time decides whether there is an answer at all."""
    extra = ("idle_fraction", "mean_number") if unbounded_queues(parameters).any() else ()
    return request._replace(measures=tuple(name for name in MEASURES if name in (*request.measures, *extra)))


@one_blas_thread()
def _in_rounds(
    pool: Designs, estimates: Block, typical: int, request: Request, watch: Watch
) -> tuple[Learner, Learnt | None, Calibration | None]:
    parameters = (model := pool.lowered()).given
    features = features_for(pool, parameters, estimates)
    chooser = Chooser(features.of(parameters, estimates), estimates, typical, request)
    runs = SampleRuns(pool.at_rows(np.linspace(0, typical - 1, 512).astype(np.int64)), request, watch)
    checked = np.linspace(0, typical - 1, min(typical, 2048)).astype(np.int64)
    learner, widths, last_excess = Learner(request, features, runs), WIDTHS, math.inf
    while True:
        chosen = chooser.choose(learner.count or runs.first_round)
        learner = learner.after(model.take(chosen), estimates.take(chosen), watch)
        if (learnt := learner.fit(widths)) is None:
            return learner, None, None
        found = _corrected(model.take(checked), learnt, estimates.take(checked))
        excess = float(np.quantile(np.nan_to_num(_excess(found, estimates.take(checked), request)), _SHARE_TO_MEET))
        is_affordable = (
            2 * learner.count <= min(_MOST_SIMULATED, pool.count / 2) and learner.count * runs.cost <= _MOST_COST
        )
        if excess <= 1 or excess > _LEAST_GAIN * last_excess or not is_affordable:
            errors = relative_errors(found, estimates.take(checked), request.measures)
            return learner, learnt, Calibration(learner.count, *errors)
        widths, last_excess = (learnt.correction.regression.width,), excess


def _corrected(model: Lowered, learnt: Learnt, estimates: Block) -> Block:
    with np.errstate(invalid="ignore", over="ignore"):
        values = learnt.correction.applied(learnt.features.of(model.given, estimates), estimates)
    keep_within_bounds(values, parameters := bounding(model))
    block = Block(estimates.status.copy(), estimates.iterations, values, estimates.refusal)
    doubt_stability(block, parameters)
    if learnt.least_idle.max() >= 0:
        is_beyond = unbounded_queues(parameters) & (estimates.values["idle_fraction"] <= learnt.least_idle)
        block.status[(block.status == Status.OK) & is_beyond.any(axis=1)] = Status.NOT_CONVERGED
    if len(unanswered := np.flatnonzero(block.status != Status.OK)):
        for column in values.values():
            column[unanswered] = np.nan
    return block


def _excess(found: Block, estimates: Block, request: Request) -> np.ndarray:
    """Each design's widest interval, over the one allowed."""
    value_of, excess = (estimates.values | found.values).__getitem__, np.zeros(len(found.status))
    for name in request.precise_measures:
        share = value_of(f"{name}_half_width") / np.maximum(precision_scale(name, value_of), 1e-300)
        excess = np.maximum(excess, share if share.ndim == 1 else share.max(axis=1))
    return excess / request.precision
