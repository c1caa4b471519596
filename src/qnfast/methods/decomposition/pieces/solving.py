"""Solves designs with assembly, forks or a population."""

import math
from dataclasses import dataclass

import numpy as np

from ....errors import ConvergenceError, ModelError, Status, UnstableError
from ....model.graph import Floats
from ....model.lowering import Lowered, lower
from ....model.network import Network
from ....model.pieces import MOST_CONVOLVED, alike_rows, has_pieces, is_solved_exactly
from ....results.measures import Block, empty_block
from ....results.solution import Solution
from ....results.totals import OneDesign, Totals
from ...protocol import Request
from ...watch import Watch
from .. import batches, solution
from .estimate import Estimate, demands, estimate
from .mean_values import marginals
from .measures import FLOW_MEASURES, Queues, flow_totals
from .symmetry import even_out


def solve_block(model: Lowered, request: Request, watch: Watch, into: Block | None) -> Block:
    block = into or empty_block(model.count, len(model.network), request.measures)
    for rows in alike_rows(model.layout, model.given):
        if has_pieces((alike := model.take(rows)).given).any():
            found, totals = _solve_alike(alike, request, watch)
            is_answered = found.solved.status == Status.OK
            values = {name: np.where(is_answered, totals[name].T, np.nan).T for name in request.measures}
            part = found.solved._replace(values=values)
        else:
            part = batches.solve_block(alike, request, watch)
        block.fill(rows, part)
        block = block._replace(refusal=block.refusal or part.refusal)
    return block


def solve(model: Lowered, request: Request) -> Solution:
    found, totals = _solve_alike(model, request, Watch())
    if found.solved.status[0] != Status.OK:
        raise _failure(model.network, found, request)
    totals = OneDesign(model, {name: values[0] for name, values in totals.items()})
    occupancy = LoopOccupancy(model.network, _marginals(model, found, 0))
    return Solution(model.network, request.method, int(found.solved.iterations[0]), totals, occupancy)


def _solve_alike(model: Lowered, request: Request, watch: Watch) -> tuple[Estimate, Totals]:
    needs_queues = not FLOW_MEASURES.issuperset(request.measures)
    found, model = estimate(model, request, watch, needs_queues), model.with_values(values := model.values.spread())
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        totals = Totals(model, flow_totals(model, found))
        if needs_queues:
            totals |= Queues(model, found).totals()
            can_fill = values.capacity <= values.population.min(axis=1, keepdims=True)
            for row in np.flatnonzero(can_fill.any(axis=1) & is_solved_exactly(model.layout, values)).tolist():
                for station, chances in _marginals(model, found, row).items():
                    totals["full_probability"][row, station] = chances[
                        int(min(values.capacity[row, station], 1e6)) :
                    ].sum()
            even_out(model, totals)
    return found, totals


def _marginals(model: Lowered, found: Estimate, row: int) -> dict[int, Floats]:
    """Each station's distribution of units, if that design is solved exactly."""
    design = model.values.take(slice(row, row + 1))
    if not is_solved_exactly(model.layout, design)[0] or (units := design.population.min()) > MOST_CONVOLVED:
        return {}
    loop = found.shadow.loops[-1]
    demand, servers, _ = demands(model.layout, design, loop, found.flows[row : row + 1])
    return dict(zip(loop.stations, marginals(demand[0], servers[0], int(units))[1]))


@dataclass
class LoopOccupancy:
    network: Network
    distributions: dict[int, Floats]

    def __call__(self, station: int, largest: int) -> Floats:
        if station not in self.distributions:
            raise ModelError(
                "with assembly, forks or a population that is blocked, the decomposition gives only means; use "
                'method="auto" for a distribution'
            )
        chances, capacity = self.distributions[station].copy(), self.network.capacity[station]
        if capacity < len(chances):  # of a saturated entry, whose spare pallets wait outside
            chances = np.append(chances[: int(capacity)], chances[int(capacity) :].sum())
        return np.pad(chances, (0, max(largest + 1 - len(chances), 0)))[: largest + 1]


def _failure(network: Network, found: Estimate, request: Request) -> Exception:
    """In the user's stations."""
    try:
        flows = solution.solve(lower(found.shadow.model.network), request).station_throughput
    except UnstableError as error:
        return error
    inner = found.shadow.model
    for station in inner.layout.graph.user_station.tolist():
        if inner.values.capacity[0, station] == math.inf and (scale := float(found.scale[0, station])) < 1:
            return UnstableError(network.labels[found.shadow.origin[station]], flows[station] * scale, flows[station])
    return ConvergenceError('the decomposition did not settle; use method="auto"')
