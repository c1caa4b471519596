"""From vectors to their measures in one kernel: the quick equations, with pieces and a calibration as hooks."""

from typing import Any

import numpy as np

from ..kernels.arrays import copied, zeros
from ..kernels.jit import allocating, by_first_argument, hook, inlined, int64, kernel, loops_are_short, step
from ..kernels.lanes import Lanes
from ..kernels.rows import keep_alive, lane_count, one_lane, row_count
from ..methods.decomposition.design import (
    EXIT_RATE,
    FOUND_ROWS,
    INPUT_COUNT,
    OPEN_UNITS,
    SUMS,
    UNITS,
    Design,
    design_in,
    store_inputs,
)
from ..methods.decomposition.equations import allocate, count_unknowns
from ..methods.decomposition.fixed_point.convergence import NOT_CONVERGED, OK, Limits, Outcome
from ..methods.decomposition.fixed_point.iteration import iterate
from ..methods.decomposition.inputs import Inputs, RealInputs, unpacked
from ..methods.decomposition.paper.workspace import STATION_ROWS, TOTAL_ROWS
from ..methods.decomposition.pieces.casting import cast, store_shadow
from ..methods.decomposition.pieces.measures import measure_design
from ..methods.decomposition.pieces.tables import Needs, plan_in
from ..methods.decomposition.totals import load_unknowns, measure
from ..methods.decomposition.widths import double_zero
from ..model.graph import Floats
from .cells import cell, restore
from .correcting import ESTIMATE, NOTED, correct, note
from .entering import INVALID, LEFT, ORDINARY, can_work, enter
from .job import Flat, Job, Paper, Real, job_in

NO_ANSWER_YET = -1.0  # in the first output of a design that is left to Python; no measure is negative
_REPORT_ROWS, _TOTAL_ROWS = len(STATION_ROWS), len(TOTAL_ROWS)


@allocating
def _rows(values: Floats, settings: Any, field: int, count: int) -> Floats:
    return values[: count if settings.varying >> field & 1 else 1]


@allocating
def _paper_inputs(equations: Paper, settings: Any, fields: Floats, routing: Floats, count: int) -> Inputs:
    first = int64(0)
    return Inputs(
        _rows(fields[0], settings, first, count),
        _rows(fields[1], settings, first + 1, count),
        _rows(fields[2], settings, first + 2, count),
        _rows(fields[3], settings, first + 3, count),
        _rows(routing, settings, first + INPUT_COUNT, count),
    )


@allocating
def _real_inputs(equations: Real, settings: Any, fields: Floats, routing: Floats, count: int) -> RealInputs:
    first, plain = int64(4), _paper_inputs(equations, settings, fields, routing, count)  # type: ignore[arg-type]
    times = (_rows(fields[4], settings, first, count), _rows(fields[5], settings, first + 1, count))
    stops = (_rows(fields[6], settings, first + 2, count), _rows(fields[7], settings, first + 3, count))
    rest = (fields[8][:1], _rows(fields[9], settings, first + 5, count), equations.cycles, settings.has_stops > 0)
    return RealInputs(*(plain[:] + times + stops + rest))


_inputs = by_first_argument({Paper: _paper_inputs, Real: _real_inputs})


@hook("plan")
@allocating
def _plan_of(flat: Flat) -> Floats:
    return copied(flat.plan)  # type: ignore[arg-type]


@hook("plan", otherwise=ORDINARY)
@step
def _cast(flat: Flat, memory: Floats, design: Design, job: Job, fields: Floats, routing: Floats, row: int) -> int:
    plan = plan_in(memory)
    if not can_work(design, plan, job):
        return INVALID
    cast(design, plan)
    store_shadow(design, plan, fields, routing, row)
    return ORDINARY


@hook("plan", otherwise=True)
@allocating
def _measure_pieces(flat: Flat, memory: Floats, design: Design, job: Job, found: Floats, sums: Floats) -> bool:
    plan = plan_in(memory)
    cast(design, plan)
    return measure_design(Needs(True, True, job.settings[0].needs_queues > 0), design, plan, found[1], found[0], sums)


@inlined
def _store(design: Design, fields: Floats, routing: Floats, row: int) -> None:
    for index in range(row_count(design.stations)):
        station = design.stations[index]
        first = (station.arrival_rate, station.rate, station.capacity, station.servers, station.scv)
        rest = (station.arrival_scv, station.uptime, station.repair, station.when_full, station.repeating)
        store_inputs(fields, row, index, first + rest)
    for index in range(row_count(design.arcs)):
        routing[np.uint64(row), np.uint64(index)] = design.arcs[index].share


@inlined
def _read_report(space: Any, lane: int, found: Floats, sums: Floats) -> None:
    nodes = found.shape[1]
    for row in range(FOUND_ROWS):
        for node in range(nodes):
            found[np.uint64(row), np.uint64(node)] = one_lane(space.report[row * nodes + node], lane).value
    for row in range(_TOTAL_ROWS):
        sums[row] = one_lane(space.report[_REPORT_ROWS * nodes + row], lane).value


@allocating
def solve_vectors(flat: Flat, x: Floats, out: Floats, tol: float, zero: Lanes) -> int:
    """Both arrays have one design after another. It gives the number of those that it left to Python."""
    job, image, memory = job_in(flat.job), copied(flat.design), _plan_of(flat)
    design, settings = design_in(image), job.settings[0]
    designs, count, left = len(x) // settings.variables, 0, 0
    fields, routing = np.empty((INPUT_COUNT, designs, settings.nodes)), np.empty((designs, settings.links))
    rows = np.empty(designs, np.int64)
    for row in range(designs):
        verdict = enter(image, design, job, x, row)
        if verdict == ORDINARY:
            verdict = _cast(flat, memory, design, job, fields, routing, count)
            if not settings.has_pieces:
                _store(design, fields, routing, count)
        for index in range(settings.outputs):
            out[row * settings.outputs + index] = NO_ANSWER_YET if verdict == LEFT else np.nan
        rows[count] = row
        count, left = count + (verdict == ORDINARY), left + (verdict == LEFT)
    if not count:
        return left

    graph, inputs = unpacked(flat.equations.graph), _inputs(flat.equations, settings, fields, routing, count)
    numbers, unknowns = np.empty((3, count)), np.empty((count, count_unknowns(inputs, graph)))
    outcome = Outcome(numbers[0], numbers[1], numbers[2], unknowns, settings.needs_report > 0)
    space, workspace = allocate(inputs, graph, zero)
    iterate(space, graph, inputs, Limits(tol, settings.fast_rounds, zeros(int64(1))), outcome)

    noted, points = np.empty((count, row_count(job.targets), NOTED)), np.empty((count, row_count(job.features)))
    found, sums = np.empty((2, FOUND_ROWS, settings.nodes)), np.empty(SUMS)
    for solved in range(count):
        lane, is_answered = solved % lane_count(space.stations), outcome.status[solved] == OK
        if settings.needs_report and not lane:
            load_unknowns(space, graph, inputs, unknowns, solved)
            measure(space, graph, True, None, int64(0))
        if settings.needs_report and is_answered:
            _read_report(space, lane, found[settings.has_pieces], sums)
            sums[EXIT_RATE], sums[OPEN_UNITS] = outcome.throughput[solved], sums[UNITS]
            if designs > 1:
                enter(image, design, job, x, rows[solved])
            is_answered = _measure_pieces(flat, memory, design, job, found, sums)
            if not settings.has_pieces:
                restore(design, found[0])
            note(flat, image, design, job, found[0], sums, noted[solved], points[solved])
        for index in range(row_count(job.targets)):
            target, value = job.targets[index], outcome.throughput[solved] if is_answered else np.nan
            if settings.needs_report and is_answered:
                value = cell(design, found[0], sums, target.measure, target.station)
            noted[solved, index, ESTIMATE] = value
    correct(flat, job, points, noted)

    for solved in range(count):
        # The safeguard is rarely needed, and slow to compile.
        is_left = outcome.status[solved] == NOT_CONVERGED and outcome.rounds[solved] < settings.max_rounds
        for index in range(settings.outputs):
            out[rows[solved] * settings.outputs + index] = NO_ANSWER_YET if is_left else noted[solved, index, ESTIMATE]
        left += is_left
    keep_alive(workspace)
    keep_alive(image)
    keep_alive(memory)
    return left


@kernel
def solve_singly(flat: Flat, x: Floats, out: Floats, tol: float) -> int:
    loops_are_short()
    return solve_vectors(flat, x, out, tol, 0.0)


@kernel
def solve_in_lanes(flat: Flat, x: Floats, out: Floats, tol: float) -> int:
    loops_are_short()
    return solve_vectors(flat, x, out, tol, double_zero())
