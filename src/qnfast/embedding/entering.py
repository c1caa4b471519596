"""From a vector to a design's tables, with the checks that its values need."""

import numpy as np

from ..kernels.jit import inlined, step
from ..kernels.rows import row_count
from ..methods.decomposition.design import Design, lower_design
from ..methods.decomposition.pieces.tables import Plan
from ..model.fields import ROUNDING_EXCESS
from ..model.graph import Floats
from .job import AVAILABILITY, PLACES, RECIPROCAL, Job

ORDINARY, LEFT, INVALID = range(3)  # the second is left to Python


@step
def enter(image: Floats, design: Design, job: Job, x: Floats, row: int) -> int:
    """`design` lies in `image`, and `x` has one vector after another."""
    verdict, settings = ORDINARY, job.settings[0]
    for index in range(row_count(job.assignments)):
        assignment = job.assignments[index]
        value = (
            x[np.uint64(row * settings.variables + assignment.column)]
            if assignment.column >= 0
            else assignment.constant
        )
        value = np.rint(value) if assignment.is_whole else value
        if not assignment.least <= value <= assignment.most:
            verdict = max(verdict, LEFT if assignment.low <= value <= assignment.high else INVALID)
        if assignment.spelling == RECIPROCAL:
            value = 1.0 / abs(value)
        elif assignment.spelling == PLACES:
            value += image[assignment.beside]
        elif assignment.spelling == AVAILABILITY:
            value = image[assignment.beside] * value / (1.0 - value) if value < 1.0 else np.inf
        image[np.uint64(assignment.position)] = value
    if verdict != ORDINARY:
        return verdict
    lower_design(design)
    for index in range(row_count(design.stations)):
        station = design.stations[index]
        sent = station.sent if not station.forks else 1.0
        if station.capacity < station.servers or sent > 1.0 + ROUNDING_EXCESS:
            return INVALID
        has_changed = settings.is_delicate and (sent >= 1.0 - 1e-12) != job.stations[index].passes_all
        if has_changed or station.mttf == 0.0 or sent > 1.0 + 1e-12:
            verdict = LEFT
    return verdict


@step
def can_work(design: Design, plan: Plan, job: Job) -> bool:
    """The rules of `model.piece_rules` that rest on the sizes of the numbers."""
    whole, room = plan.whole[0], 0.0
    units = design.stations[whole.limited].population if whole.limited >= 0 else np.inf
    for index in range(row_count(design.stations)):
        station, holds = design.stations[index], plan.nodes[index].holds
        room += station.room if holds else 0.0
        if job.settings[0].can_deadlock and station.assembles + station.forks > 0.0:
            ring = _least_ring(design, plan, index)
            if ring < np.inf and (ring <= units or not holds):
                return False
    return not whole.is_closed or units <= room


@inlined
def _least_ring(design: Design, plan: Plan, station: int) -> float:
    """The fewest units that fill a loop through this station."""
    for index in range(row_count(design.stations)):
        plan.nodes[index].reach = np.inf
    has_changed = True
    while has_changed:
        has_changed = False
        for index in range(row_count(design.arcs)):
            arc = design.arcs[index]
            before = 0.0 if arc.source == station else plan.nodes[arc.source].reach
            reach = before + arc.places + design.stations[arc.target].servers
            if arc.share > 0.0 and arc.source != arc.target and reach < plan.nodes[arc.target].reach:
                plan.nodes[arc.target].reach, has_changed = reach, True
    return plan.nodes[station].reach
