"""Learns a sweep's correction in rounds, and applies it block by block."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, Status
from ...kernels.blas import one_blas_thread
from ...model.arguments import check_threads
from ...model.bounds import bounding
from ...model.designs import Designs
from ...model.lowering import Lowered
from ...model.parameters import Parameters
from ...results.calibration import Calibration
from ...results.intervals import precision_scale
from ...results.measures import Block, empty_block, in_order, joined_blocks
from ..auto import driver as auto
from ..auto.driver import solve
from ..protocol import Prepared, Request
from ..simulation.stopping import DEFAULT_MEASURES
from ..watch import Watch
from .bounds import doubt_stability, keep_within_bounds, unbounded_queues
from .correction import Correction, learn, relative_errors
from .regression import WIDTHS
from .sample import POOL, Chooser, SampleRuns, child_seed, pool_rows
from .survey import Features, estimator_for, features_for

__all__ = ["prepare", "solve"]

TOO_FEW = 512  # designs, for which a sample would be all of them
_MOST_SIMULATED = 2048
_LEAST_FITTED = 32
_SHARE_TO_MEET = 0.95
_LEAST_GAIN = 0.85  # the intervals' width after a round that doubles the sample, for another to pay
_MOST_COST = 4e8  # of a further round, in services by events
_BLOCK_ENTRIES = 2**19
_WIDEST_QUEUE = 0.5  # a half-width, over the mean number
_MOST_REFINED = 1024  # runs
_SHARPER, _SHARPEST = 3, 20  # a refining run's intervals, beside the present ones and beside the precision


class Learnt(NamedTuple):
    features: Features
    correction: Correction
    least_idle: np.ndarray  # by station: an unbounded one that is estimated to idle less may not keep up
    has_horizon: bool = False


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

    @one_blas_thread()
    def refined(self, designs: Designs, run: Callable[[Designs, Request], Block], watch: Watch) -> "Corrector":
        """`run` simulates designs. Those without an estimate are passed over."""
        assert self.learnt and self.calibration
        (features, correction, least_idle, _), request = self.learnt, self.request
        estimates = self.estimator.evaluate(designs.lowered(), watch)
        if not len(rows := np.flatnonzero(estimates.status == Status.OK)):
            return self
        if (earlier := correction.refinement.points.shape[1] if correction.refinement else 0) + len(
            rows
        ) > _MOST_REFINED:
            raise ModelError(
                f"a calibration can be refined at {_MOST_REFINED:,} designs, and this makes {earlier + len(rows):,}"
            )
        model, estimates = designs.lowered(rows), estimates.take(rows)
        excess = np.median(np.nan_to_num(_excess(_corrected(model, self.learnt, estimates), estimates, request), nan=1))
        precision = request.precision * float(np.clip(excess / _SHARPER, 1 / _SHARPEST, 1))
        seed, measures = child_seed(request.seeds, 4, self.calibration.designs), tuple(correction.offsets)
        simulated = run(
            designs.at_rows(rows),
            request._replace(method="simulation", measures=measures, precision=precision, seed=seed),
        )
        failed = np.flatnonzero(simulated.status != Status.OK)
        least_idle = np.maximum(
            least_idle, _least_idle(bounding(model, request.span.has_horizon).take(failed), estimates.take(failed))
        )
        if len(known := np.flatnonzero((simulated.status == Status.OK) & (estimates.values["throughput"] > 0))):
            points = features.of(model.given, estimates)[:, known]
            correction = correction.refined(points, estimates.take(known), simulated.take(known))
        calibration = dataclasses.replace(self.calibration, designs=self.calibration.designs + len(rows))
        return dataclasses.replace(
            self, learnt=self.learnt._replace(correction=correction, least_idle=least_idle), calibration=calibration
        )


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    if designs.count <= TOO_FEW:
        return auto.prepare(designs, request, watch)
    precise = tuple(name for name in request.measures if name in (request.precise_measures or DEFAULT_MEASURES))
    request = request._replace(precise_measures=precise)
    typical = pool_rows(designs.count, request.seeds)
    edges = designs.edge_rows(np.random.default_rng(child_seed(request.seeds, 3)), POOL // 4)
    pool = designs.at_rows(np.concatenate([typical, np.setdiff1d(edges, typical)]))
    fitted = _with_what_is_needed(request, bounding(pool.lowered(), request.span.has_horizon))
    estimator, blocks = estimator_for(designs, fitted, watch), []
    for first in range(0, pool.count, estimator.block_size):
        watch.check()
        blocks.append(estimator.evaluate(pool.lowered(slice(first, first + estimator.block_size)), watch))
    estimates, size = (
        joined_blocks(blocks),
        min(estimator.block_size, max(32, _BLOCK_ENTRIES // 5 // len(pool.network))),
    )
    if len(answered := np.flatnonzero(estimates.status == Status.OK)) < _LEAST_FITTED:
        return Corrector(request, size, estimator)
    found = _calibrate(
        pool.at_rows(answered), estimates.take(answered), int((answered < len(typical)).sum()), fitted, watch
    )
    return Corrector(request, size, estimator, *found)


def _with_what_is_needed(request: Request, parameters: Parameters) -> Request:
    """An unbounded station's spare time decides whether there is an answer at all."""
    extra = ("idle_fraction", "mean_number") if unbounded_queues(parameters).any() else ()
    return request._replace(measures=in_order((*request.measures, *extra)))


@one_blas_thread()
def _calibrate(
    pool: Designs, estimates: Block, typical: int, request: Request, watch: Watch
) -> tuple[Learnt | None, Calibration | None]:
    parameters = (model := pool.lowered()).given
    bounds = bounding(model, request.span.has_horizon)
    features = features_for(pool, parameters, estimates)
    points = features.of(parameters, estimates)
    chooser = Chooser(points, estimates, typical, request)
    simulator = SampleRuns(pool.at_rows(np.linspace(0, typical - 1, 512).astype(np.int64)), request, watch)
    checked = np.linspace(0, typical - 1, min(typical, 2048)).astype(np.int64)
    rows, runs = np.zeros(0, np.int64), []
    widths, last_excess = WIDTHS, math.inf
    while True:
        chosen = chooser.choose(len(rows) or simulator.first_round)
        runs.append(simulator.run(model.take(chosen), check_threads(request.threads)))
        rows, simulated = np.append(rows, chosen), joined_blocks(runs)
        is_run = _has_steady_state(bounds.take(rows), simulated)
        if is_run.sum() < _LEAST_FITTED:
            return None, None
        # A design that makes nothing has no relative error to learn from.
        is_telling = is_run & (estimates.values["throughput"][rows] > 0)
        is_telling = is_telling if is_telling.sum() >= _LEAST_FITTED else is_run
        known, failed = rows[is_telling], rows[~is_run]
        correction = learn(
            points[:, known],
            estimates.take(known),
            simulated.take(is_telling),
            request.measures,
            request.precise_measures,
            widths,
            simulator.start_share,
        )
        least_idle = _least_idle(bounds.take(failed), estimates.take(failed))
        learnt = Learnt(features, correction, least_idle, request.span.has_horizon)
        found = _corrected(model.take(checked), learnt, estimates.take(checked))
        excess = float(np.quantile(np.nan_to_num(_excess(found, estimates.take(checked), request)), _SHARE_TO_MEET))
        is_affordable = (
            2 * len(rows) <= min(_MOST_SIMULATED, pool.count / 2) and len(rows) * simulator.cost <= _MOST_COST
        )
        if excess <= 1 or excess > _LEAST_GAIN * last_excess or not is_affordable:
            return learnt, Calibration(len(rows), *relative_errors(found, estimates.take(checked), request.measures))
        widths, last_excess = (correction.regression.width,), excess


def _has_steady_state(designs: Parameters, simulated: Block) -> np.ndarray:
    """A run that never settled, and leaves an unbounded queue's length open, has found none: it shows its start."""
    is_run, values = simulated.status == Status.OK, simulated.values
    if not (is_unbounded := unbounded_queues(designs)).any():
        return is_run
    is_open = is_unbounded & (values["mean_number_half_width"] > _WIDEST_QUEUE * values["mean_number"])
    return is_run & (values["is_settled"] | ~is_open.any(axis=1))


def _least_idle(failed: Parameters, estimates: Block) -> np.ndarray:
    """The most that was estimated for the busiest unbounded station of a design whose run found no steady state."""
    idle = np.where(unbounded_queues(failed), estimates.values["idle_fraction"], np.inf)
    return np.where((idle == idle.min(axis=1, keepdims=True)) & (idle < np.inf), idle, -1.0).max(axis=0, initial=-1.0)


def _corrected(model: Lowered, learnt: Learnt, estimates: Block) -> Block:
    with np.errstate(invalid="ignore", over="ignore"):
        values = learnt.correction.applied(learnt.features.of(model.given, estimates), estimates)
    keep_within_bounds(values, parameters := bounding(model, learnt.has_horizon))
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
