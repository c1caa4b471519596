"""Designs of one kind as the kernels take them, and their measures in the user's terms."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.core import Core
from ...model.features import FEATURE_FIELDS
from ...model.graph import Floats, Graph
from ...model.parameters import Parameters
from ...results.measures import DERIVED, STORED_STATION_MEASURES, Block, derive
from .equations import count_unknowns
from .fixed_point.convergence import OK, Outcome
from .grouping import fit_lanes
from .inputs import inputs_of, is_real, real_inputs_of, without_repeats
from .lowering import lowered, restore
from .paper.workspace import STATION_ROWS, TOTAL_ROWS
from .report import report_in_lanes, report_singly


class Problem(NamedTuple):
    core: Core
    given: Parameters
    solved: Parameters  # the same object, unless it had to be lowered
    graph: Graph
    inputs: Any
    fits_lanes: bool

    def needs_report(self, measures: Sequence[str]) -> bool:
        return self.solved is not self.given or measures != ("throughput",)

    def empty_outcome(self, keeps_delays: bool) -> Outcome:
        designs = self.given.designs
        delay = np.empty((designs, count_unknowns(self.inputs, self.graph)))
        return Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), delay, keeps_delays)


def pose(core: Core, given: Parameters) -> Problem:
    """The first design speaks for all on the kind of equations."""
    solved, graph = lowered(core, given), core.graph
    inputs: Any
    if _may_be_real(core, solved) and is_real(core, solved.take(slice(1)))[0]:
        graph, inputs = without_repeats(graph) if "loops" in core.features else graph, real_inputs_of(core, solved)
    else:
        inputs = inputs_of(solved)
    return Problem(core, given, solved, graph, inputs, fit_lanes(core, given))


def _may_be_real(core: Core, parameters: Parameters) -> bool:
    return bool(core.features) or any(
        getattr(parameters, field) is not getattr(core.parameters, field) for field in FEATURE_FIELDS
    )


def measures_at(
    problem: Problem, outcome: Outcome, measures: Sequence[str], into: Block | None = None
) -> dict[str, Floats]:
    """These measures at the outcome's unknowns, among others. Those of stations go straight `into` a block."""
    if not problem.needs_report(measures):
        return {"throughput": outcome.throughput}
    needed = {need for name in measures for need in (DERIVED[name].needs if name in DERIVED else [name])}
    if is_lowered := problem.solved is not problem.given:
        needed.add("station_throughput")
    shape, places = (len(outcome.status), len(problem.graph.user_station)), into.values if into else {}
    values = {name: places[name] if name in places else np.empty(shape) for name in needed & {*STORED_STATION_MEASURES}}
    unwanted, totals = np.empty((0, shape[1])), np.empty((len(TOTAL_ROWS), shape[0], 1))
    out = (*(values.get(name, unwanted) for name in STATION_ROWS), *totals)
    (report_in_lanes if problem.fits_lanes else report_singly)(problem.graph, problem.inputs, outcome.delay, out)
    values |= zip(TOTAL_ROWS, totals[..., 0])
    if len(unanswered := np.flatnonzero(outcome.status != OK)):
        for each in values.values():
            each[unanswered] = np.nan
    values["throughput"], values["scrap_rate"] = outcome.throughput, 0.0 * outcome.throughput
    with np.errstate(invalid="ignore", divide="ignore"):
        values["lead_time"] = values["work_in_process"] / (outcome.throughput + values["drop_rate"])
    if is_lowered:
        restore(problem.core, problem.given, problem.solved, values)
    return values | {
        name: derive(name, values.__getitem__, lambda: problem.given) for name in measures if name in DERIVED
    }
