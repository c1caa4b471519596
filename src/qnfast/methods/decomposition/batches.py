"""Runs the kernels for a block of designs."""

import math
from typing import Any

import numpy as np

from ...errors import Status, TooLargeError
from ...kernels.lanes import WIDTH
from ...model.core import Core
from ...model.designs import Designs
from ...model.features import FEATURE_FIELDS
from ...model.graph import DELAY_SOURCES, all_upstream_servers
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...results.measures import DERIVED, STATION_MEASURES, STORED_STATION_MEASURES, Block, derive, empty_block
from ..registry import Request
from ..watch import Watch
from .equations import count_unknowns
from .fixed_point.convergence import MAX_ROUNDS, NOT_CONVERGED, OK, Limits, Outcome
from .fixed_point.iteration import iterate_in_lanes, iterate_singly
from .fixed_point.rescue import rescue
from .inputs import inputs_of, is_real, real_inputs_of, without_repeats
from .lowering import lowered, restore
from .paper.omega import MOST_SOURCES
from .paper.workspace import STATION_ROWS, TOTAL_ROWS
from .report import report_in_lanes, report_singly

# The recurrence's triangle grows as the square of the sources, and lanes multiply it.
_MOST_SOURCES_IN_LANES = 256
_ROUNDS_WORTH_A_START = 450  # with fewer, the lanes lead as near to the fixed point as a neighbour's does
_MOST_ENTRIES = 2**21  # of a block's results
_ALWAYS_ONE_BLOCK = 50_000  # of work, by a bound that spares a small sweep the count of its sources
_REAL_COST = 6  # of a round, over the paper's


def check_size(core: Core, parameters: Parameters) -> None:
    sources = _sources(core, parameters)
    if sources.max() > MOST_SOURCES:
        label = core.stations.labels[core.graph.user_station[sources.argmax()]]
        raise TooLargeError(
            f"bounded station {label!r} is fed by {sources.max():,.0f} servers, and the decomposition takes at most "
            f"{MOST_SOURCES:,}; make it unbounded, or use simulate"
        )


def block_size(designs: Designs, request: Request) -> int:
    """As many designs as take some tens of milliseconds."""
    core, extremes = core_of(designs.network), designs.extremes()
    servers = sum(each for each in extremes.servers[0].tolist() if each < math.inf)
    work = len(designs.network) * (1 + servers**2) + servers
    if work * designs.count > _ALWAYS_ONE_BLOCK:
        work = len(designs.network) + servers + (_sources(core, extremes) ** (1 + _is_merge(core))).sum()
    size = int(2e6 / work / (_REAL_COST if core.features else 1))
    if entries := len(designs.network) * sum(name in STATION_MEASURES for name in request.measures):
        size = min(size, _MOST_ENTRIES // entries)
    return max(WIDTH, size)


def solve_block(
    network: Network, parameters: Parameters, request: Request, watch: Watch, into: Block | None = None
) -> Block:
    core = core_of(network)
    groups = _groups(core, parameters)
    if len(groups) == 1:
        return _solve_alike(core, parameters, request, watch, into)
    block = into or empty_block(parameters.designs, len(network), request.measures)
    for rows in groups:
        if not watch.stop[0]:
            block.fill(rows, part := _solve_alike(core, parameters.take(rows), request, watch))
            block = block._replace(refusal=block.refusal or part.refusal) if part.refusal else block
    return block


def warm_start(network: Network, tol: float) -> dict[str, Any]:
    """Options of a request for designs near this one, if it is slow to settle: Newton's method then starts from
    its fixed point. The results are within `tol` of those without, and not equal to the bit."""
    core = core_of(network)
    if core.features:
        return {}
    block = _solve_alike(core, core.parameters, Request("decomposition", ("start",), tol, None, {}), Watch())
    is_slow = block.status[0] == OK and block.iterations[0] > _ROUNDS_WORTH_A_START
    return {"start": block.values["start"]} if is_slow else {}


def _groups(core: Core, parameters: Parameters) -> list[Any]:
    """The rows that can share lanes: those with the same kind of equations and the same pure delays."""
    each = lowered(core, parameters)
    if len(each.servers) == len(each.service_scv) == len(each.arrival_scv) == len(each.mttf) == 1:
        return [slice(None)]
    keys = [is_real(core, each), (each.mttf < math.inf).any(axis=1)]
    if len(each.servers) > 1:
        keys += list(each.servers.T == math.inf if _fit_lanes(core, each) else each.servers.T)
    if not (keys := [key for key in keys if (key != key[0]).any()]):
        return [slice(None)]
    order = np.lexsort(keys)
    changes = np.logical_or.reduce([key[order[1:]] != key[order[:-1]] for key in keys])
    return np.split(order, np.flatnonzero(changes) + 1)


def _fit_lanes(core: Core, parameters: Parameters) -> bool:
    if sum(_most_servers(parameters).tolist()) <= _MOST_SOURCES_IN_LANES:
        return True
    sources = _sources(core, parameters)
    return sources.max() <= MOST_SOURCES and (sources * _is_merge(core)).max() <= _MOST_SOURCES_IN_LANES


def _solve_alike(core: Core, parameters: Parameters, request: Request, watch: Watch, into: Block | None = None) -> Block:
    designs, graph, fit_lanes = parameters.designs, core.graph, _fit_lanes(core, parameters)
    if not fit_lanes and _sources(core, parameters).max() > MOST_SOURCES:
        return _solve_those_that_fit(core, parameters, request, watch)
    given, parameters = parameters, lowered(core, parameters)
    is_restored = parameters is not given
    inputs: Any
    if _may_be_real(core, parameters) and is_real(core, parameters.take(slice(1)))[0]:
        graph, inputs = without_repeats(graph) if "loops" in core.features else graph, real_inputs_of(core, parameters)
    else:
        inputs = inputs_of(parameters)
    # Both widths give the same bits. A block stays in lanes even when short, so that a sweep compiles only one.
    iterate, report = (iterate_in_lanes, report_in_lanes) if fit_lanes else (iterate_singly, report_singly)
    needs_report = is_restored or request.measures != ("throughput",)
    delay = np.empty((designs, count_unknowns(inputs, graph)))
    outcome = Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), delay, needs_report)
    limits = Limits(request.tol, request.max_iter or MAX_ROUNDS, watch.stop)
    if "start" in request.options:
        outcome.status[:], outcome.rounds[:], outcome.delay[:] = NOT_CONVERGED, 0, request.options["start"]
    else:
        iterate(graph, inputs, limits, outcome)
    for design in np.flatnonzero(outcome.status == NOT_CONVERGED).tolist():
        if outcome.rounds[design] < limits.max_rounds and not watch.stop[0]:
            rescue(graph, inputs, limits, outcome, design)
    values = {"throughput": outcome.throughput, "start": outcome.delay}
    if needs_report:
        needed = {need for name in request.measures for need in (DERIVED[name].needs if name in DERIVED else [name])}
        needed |= {"station_throughput"} if is_restored else set()
        out = dict.fromkeys(STATION_ROWS, np.empty((0, stations := len(graph.user_station))))
        for name in needed.intersection(STORED_STATION_MEASURES):
            out[name] = into.values[name] if into and name in into.values else np.empty((designs, stations))
        totals = np.empty((len(TOTAL_ROWS), designs, 1))
        report(graph, inputs, outcome.delay, (*out.values(), *totals))
        reported = {name: each for name, each in out.items() if name in needed} | dict(zip(TOTAL_ROWS, totals[..., 0]))
        if len(unanswered := np.flatnonzero(outcome.status != OK)):
            for each in reported.values():
                each[unanswered] = np.nan
        values |= reported
        with np.errstate(invalid="ignore", divide="ignore"):
            values["lead_time"] = values["work_in_process"] / (outcome.throughput + values["drop_rate"])
        values["scrap_rate"] = 0.0 * outcome.throughput
        if is_restored:
            restore(core, given, parameters, values)
        values |= {
            name: derive(name, values.__getitem__, lambda: given) for name in request.measures if name in DERIVED
        }
    return Block(outcome.status, outcome.rounds, {name: values[name] for name in request.measures})


def _may_be_real(core: Core, parameters: Parameters) -> bool:
    return bool(core.features) or any(
        getattr(parameters, field) is not getattr(core.parameters, field) for field in FEATURE_FIELDS
    )


def _solve_those_that_fit(core: Core, parameters: Parameters, request: Request, watch: Watch) -> Block:
    block = empty_block(parameters.designs, len(core.stations.labels), request.measures)
    for row in range(parameters.designs):
        design = parameters.take(rows := slice(row, row + 1))
        try:
            check_size(core, design)
            block.fill(rows, _solve_alike(core, design, request, watch))
        except TooLargeError as error:
            block = block._replace(refusal=block.refusal or str(error))
            block.status[row], block.iterations[row] = Status.TOO_LARGE, 0
            for values in block.values.values():
                values[row] = np.nan
    return block


def _sources(core: Core, parameters: Parameters) -> np.ndarray:
    """The most servers that each station can block in any of the designs."""
    blocks = (parameters.capacity.min(axis=0) < math.inf) & (parameters.when_full[0] == 0)
    return all_upstream_servers(core.graph, _most_servers(parameters)) * blocks[core.graph.user_station]


def _is_merge(core: Core) -> np.ndarray:
    return np.diff(core.graph.predecessor_start) > 1


def _most_servers(parameters: Parameters) -> np.ndarray:
    """By station. A pure delay counts as the sources that it stands for."""
    servers = parameters.servers
    return servers[0] if len(servers) == 1 else np.where(servers.T < math.inf, servers.T, DELAY_SOURCES).copy().max(axis=1)
