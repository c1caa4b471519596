"""Designs of one kind as the kernels take them, and their measures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...model.graph import Floats, Graph, without_repeats
from ...model.lowering import Lowered
from ...model.traits import TRAIT_FIELDS
from ...results.measures import DERIVED, Block
from ...results.totals import Totals
from .equations import count_unknowns
from .fixed_point.convergence import OK, Outcome
from .grouping import fit_lanes
from .inputs import inputs_of, is_real, real_inputs_of
from .paper.workspace import STATION_ROWS, TOTAL_ROWS
from .stand_ins import restore
from .totals import report_in_lanes, report_singly


class Problem(NamedTuple):
    model: Lowered  # with its stand-ins
    graph: Graph
    inputs: Any
    fits_lanes: bool

    def needs_report(self, measures: Sequence[str]) -> bool:
        return self.model.values is not self.model.given or measures != ("throughput",)

    def empty_outcome(self, keeps_delays: bool) -> Outcome:
        designs = self.model.count
        delay = np.empty((designs, count_unknowns(self.inputs, self.graph)))
        return Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), delay, keeps_delays)


def pose(model: Lowered, in_lanes: bool = True) -> Problem:
    """The first design speaks for all on the kind of equations."""
    graph, base, values = model.layout.graph, model.core.parameters, model.values
    fits_lanes = in_lanes and fit_lanes(model.layout, values)
    may_be_real = model.core.traits or any(getattr(values, name) is not getattr(base, name) for name in TRAIT_FIELDS)
    if may_be_real and is_real(model.take(slice(1)))[0]:
        graph = without_repeats(graph) if model.layout.has_loops else graph
        return Problem(model, graph, real_inputs_of(model), fits_lanes)
    return Problem(model, graph, inputs_of(values), fits_lanes)


def measures_at(
    problem: Problem, outcome: Outcome, measures: Sequence[str], into: Block | None = None
) -> dict[str, Floats]:
    """At the outcome's unknowns. Those that the kernel has go straight `into` a block."""
    if not problem.needs_report(measures):
        return {"throughput": outcome.throughput}
    model, places = problem.model, into.values if into else {}
    needed = {need for name in measures for need in DERIVED.get(name, [name])}
    if is_changed := model.values is not model.given:
        needed.add("station_throughput")
    shape = (len(outcome.status), len(model.network))
    found = {name: places[name] if name in places else np.empty(shape) for name in needed.intersection(STATION_ROWS)}
    unwanted, sums = np.empty((0, shape[1])), np.empty((len(TOTAL_ROWS), shape[0], 1))
    out = (*(found.get(name, unwanted) for name in STATION_ROWS), *sums)
    (report_in_lanes if problem.fits_lanes else report_singly)(problem.graph, problem.inputs, outcome.delay, out)
    found |= zip(TOTAL_ROWS, sums[..., 0])
    if len(unanswered := np.flatnonzero(outcome.status != OK)):
        for values in found.values():
            values[unanswered] = np.nan
    if is_changed:
        restore(model, found)
    return Totals(model, found | {"exit_rate": outcome.throughput}).measures(measures)
