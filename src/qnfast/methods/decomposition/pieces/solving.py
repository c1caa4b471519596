"""Solves designs with assembly, forks or a population."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....errors import ConvergenceError, ModelError, Status, UnstableError
from ....model.core import Core
from ....model.graph import Floats
from ....model.lowering import as_routed
from ....model.network import Network, core_of
from ....model.parameters import Parameters
from ....model.pieces import MOST_CONVOLVED, alike_rows, has_pieces, is_solved_exactly
from ....results.measures import DERIVED, MEASURES, STORED_STATION_MEASURES, Block, derive, empty_block
from ....results.solution import Solution
from ...registry import Request
from ...watch import Watch
from .. import batches
from .estimate import Estimate, demands, estimate, first_network
from .loops import marginals
from .measures import FLOW_MEASURES, Queues, flow_measures


def solve_block(network: Network, parameters: Parameters, request: Request, watch: Watch, into: Block | None) -> Block:
    core, block = core_of(network), into or empty_block(parameters.designs, len(network), request.measures)
    for rows in alike_rows(core.checker, parameters):
        given = parameters.take(rows)
        if has_pieces(given).any():
            found, values = _solve_alike(core, given, request, watch)
            part = found.solved._replace(values=values)
        else:
            part = batches.solve_block(network, given, request, watch)
        block.fill(rows, part)
        block = block._replace(refusal=block.refusal or part.refusal)
    return block


def solve_one(network: Network, tol: float, max_iter: int | None, solve_plain: Callable[..., Solution]) -> Solution:
    core, request = core_of(network), Request("decomposition", MEASURES, tol, max_iter, {})
    found, values = _solve_alike(core, core.parameters, request, Watch())
    if found.solved.status[0] != Status.OK:
        raise _failure(network, found, lambda: solve_plain(first_network(found.shadow), tol, max_iter))
    throughput, loss_rate, units, admitted = (values[name].item() for name in (*MEASURES[:3], "admitted_rate"))
    rows, totals = [values[name][0] for name in STORED_STATION_MEASURES], (throughput, loss_rate, units, admitted)
    occupancy = LoopOccupancy(network, _marginals(core, as_routed(core, core.parameters), found, 0))
    solution = Solution(network, "decomposition", int(found.solved.iterations[0]), totals, rows, occupancy)
    solution.lead_time, solution.scrap_rate = values["lead_time"].item(), values["scrap_rate"].item()
    return solution


def _solve_alike(core: Core, given: Parameters, request: Request, watch: Watch) -> tuple[Estimate, dict[str, Floats]]:
    needs_queues, each = not FLOW_MEASURES.issuperset(request.measures), as_routed(core, given).spread()
    found = estimate(core, given, request, watch, needs_queues)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        values = flow_measures(core, each, found)
        if needs_queues:
            values |= Queues(core, each, found).measures(values["admitted_rate"])
            holds_all = (each.capacity == each.population.min(axis=1, keepdims=True)) & (each.arrival_rate < math.inf)
            for row in np.flatnonzero(holds_all.any(axis=1) & is_solved_exactly(core.checker, each)).tolist():
                for station, chances in _marginals(core, each, found, row).items():
                    if holds_all[row, station]:
                        values["full_probability"][row, station] = chances[-1]
    values |= {name: derive(name, values.__getitem__, lambda: each) for name in request.measures if name in DERIVED}
    for array in values.values():
        array[found.solved.status != Status.OK] = np.nan
    return found, values


def _marginals(core: Core, each: Parameters, found: Estimate, row: int) -> dict[int, Floats]:
    """Each station's distribution of units, if that design is solved exactly."""
    design = each.take(slice(row, row + 1))
    if not is_solved_exactly(core.checker, design)[0] or (units := design.population.min()) > MOST_CONVOLVED:
        return {}
    loop = found.shadow.loops[-1]
    demand, servers, _ = demands(core.checker, design, loop, found.flows[row : row + 1])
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


def _failure(network: Network, found: Estimate, solve_shadow: Callable[[], Solution]) -> Exception:
    """In the user's stations."""
    try:
        flows = solve_shadow().station_throughput
    except UnstableError as error:
        label = network.labels[found.shadow.origin[int(error.station)]]
        return UnstableError(label, error.sustainable_rate, error.offered_rate)
    inner = found.shadow.core
    for station in inner.graph.user_station.tolist():
        if inner.parameters.capacity[0, station] == math.inf and (scale := float(found.scale[0, station])) < 1:
            return UnstableError(network.labels[found.shadow.origin[station]], flows[station] * scale, flows[station])
    return ConvergenceError('the decomposition did not settle; use method="auto"')
