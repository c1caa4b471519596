"""A calibration in the kernel, for the picked measures alone. `methods/calibrated/` defines each step."""

import math

import numpy as np

from ..kernels.jit import allocating, hook, inlined, int64, step
from ..kernels.rows import Row, row_count
from ..methods.calibrated.bounds import LEAST_SPARE
from ..methods.calibrated.correction import INTERVAL_POINT, LEAST_DENSITY
from ..methods.calibrated.kernel import evaluate
from ..methods.decomposition.design import CLEARANCE, FLOW, NUMBER, WAITING, Design
from ..model.graph import Floats
from .cells import ADMISSION, LEAD_TIME, LOSS, SCRAP, SOJOURN, THROUGHPUT, WAIT, WORK, cell
from .job import Flat, Job, Sums

ESTIMATE, OFFSET, LEAST, MOST, NOTED = range(5)  # of each target


@hook("regression")
@step
def note(
    flat: Flat, image: Floats, design: Design, job: Job, found: Floats, sums: Floats, noted: Floats, point: Floats
) -> bool:
    """All that `correct` needs of a design. `point` gets its features."""
    for index in range(row_count(job.features)):
        feature = job.features[index]
        is_measure = feature.measure >= 0
        value = cell(design, found, sums, feature.measure, feature.station) if is_measure else image[feature.station]
        point[index] = (feature.middle / (feature.middle + value) - feature.mean) * feature.scale
    for index in range(row_count(job.targets)):
        target = job.targets[index]
        noted[index, OFFSET] = target.offset * _natural_scale(design, found, sums, target)
        noted[index, LEAST], noted[index, MOST] = _bounds(design, target, job.settings[0].has_pieces > 0)
    return True


@inlined
def _natural_scale(design: Design, found: Floats, sums: Floats, target: Row) -> float:
    measure, station = target.measure, target.station
    if measure in (THROUGHPUT, WORK, LEAD_TIME):
        return 0.0
    if measure in (FLOW, LOSS, SCRAP):
        own = cell(design, found, sums, measure, station) if measure != FLOW else 0.0
        return cell(design, found, sums, int64(THROUGHPUT), station) + own
    if measure in (CLEARANCE, SOJOURN, WAIT, ADMISSION):
        gap = 1.0 / found[FLOW, station] if found[FLOW, station] else 0.0
        return max(cell(design, found, sums, int64(SOJOURN), station), gap)
    return 1.0


@inlined
def _bounds(design: Design, target: Row, has_pieces: bool) -> tuple[float, float]:
    measure, station, count = target.measure, design.stations[target.station], row_count(design.stations)
    service_time = (1.0 + station.mttr / station.mttf) / station.service_rate
    if measure in (SOJOURN, CLEARANCE):
        return service_time, np.inf
    if measure == FLOW:
        return 0.0, station.servers / service_time
    if measure in (NUMBER, WAITING):
        room = station.room * (1.0 + station.forks * count)
        return 0.0, room - (station.servers if measure == WAITING and room < np.inf else 0.0)
    arrivals = room = 0.0
    for index in range(count):
        other = design.stations[index]
        arrivals, room = arrivals + other.arrival_rate, room + other.room * (1.0 + other.forks * count)
    if measure in (THROUGHPUT, LOSS, SCRAP):
        return 0.0, np.inf if has_pieces else arrivals
    return 0.0, room if measure == WORK else np.inf if measure in (WAIT, ADMISSION, LEAD_TIME) else 1.0


@hook("regression")
@allocating
def correct(flat: Flat, job: Job, points: Floats, noted: Floats) -> bool:
    """Turn the estimates into corrected values; or into NaN, where a queue may not keep up."""
    settings, targets = job.settings[0], row_count(job.targets)
    fitted, local = np.empty((targets + settings.guards + 1, len(points))), np.zeros((targets + 1, len(points)))
    whole, refinement = flat.regression  # type: ignore[misc]
    _regress(whole, points, settings.per_width, settings.linear, fitted)
    if len(refinement[0]):
        _regress(refinement, points, settings.per_local_width, 0.0, local)
    for row in range(len(points)):
        keeps_up = True
        for index in range(targets - 1, -1, -1):
            estimate, offset = noted[row, index, ESTIMATE], noted[row, index, OFFSET]
            error = fitted[index, row] + job.targets[index].intercept
            shifted = (estimate + offset) * math.exp(error + local[index, row])
            value = shifted - offset if estimate or not job.targets[index].keeps_zero else 0.0
            value = min(max(value, noted[row, index, LEAST]), noted[row, index, MOST])
            if index >= settings.outputs:
                guard = job.guards[index - settings.outputs]
                log_noise = fitted[index + settings.guards, row] + guard.intercept
                width = _half_width(guard, error, log_noise, fitted[len(fitted) - 1, row], settings.shared_noise)
                keeps_up &= shifted * math.expm1(width) * LEAST_SPARE < value and estimate > guard.least_idle
            noted[row, index, ESTIMATE] = value if keeps_up and estimate == estimate else np.nan
    return True


@allocating
def _regress(sums: Sums, points: Floats, per_width: float, linear: float, out: Floats) -> None:
    features = np.empty((points.shape[1], len(points)), np.float32)
    for row in range(len(points)):
        for index in range(points.shape[1]):
            features[index, row] = points[row, index] * per_width
    evaluate(features, sums[0], sums[1], sums[2], linear, out)


@inlined
def _half_width(guard: Row, error: float, log_noise: float, density: float, shared_noise: float) -> float:
    unusual, noise = (error - guard.mean) / guard.spread, math.exp(log_noise)
    exponent = guard.constant + guard.by_noise * log_noise + guard.by_size * math.log1p(unusual * unusual)
    misfit = math.exp(exponent + guard.by_density * math.log(max(density, 0.0) + LEAST_DENSITY))
    return INTERVAL_POINT * math.sqrt(max(misfit, guard.least_misfit * noise) + noise * shared_noise)
