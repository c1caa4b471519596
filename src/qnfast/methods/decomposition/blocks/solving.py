"""Solves each design by the block that it is like, by the quick equations, or by a mixture of the two."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....errors import Status, UnstableError
from ....model.graph import Floats
from ....model.layout import by_station
from ....model.likeness import Likeness, likeness_of
from ....model.lowering import Lowered, lower
from ....model.network import Network
from ....model.passages import passages_of
from ....results.measures import FLOW_MEASURES, Block, empty_block, share
from ....results.solution import Solution
from ....results.totals import OneDesign, Totals
from ...protocol import Request
from ...watch import Watch
from .. import quick
from ..grouping import rows_with_same
from ..lines import solving as lines
from ..wards import solving as wards
from .running import Found

_QUICK_FLOWS = ("throughput", "loss_rate", "station_throughput")
_QUICK_MEASURES = (
    *_QUICK_FLOWS,
    "work_in_process",
    "lead_time",
    "mean_number",
    "full_probability",
    "mean_waiting",
    "admission_wait",
)
_UNSETTLED = "The equations for this kind of network did not settle, so the figures are those of the quick method."


def solve_block(model: Lowered, likeness: Likeness, request: Request, watch: Watch, into: Block | None) -> Block:
    block, values = into or empty_block(model.count, len(model.network), request.measures), model.values
    weight = likeness.wards + likeness.line
    kinds = [
        likeness.wards > 0,
        *np.isinf(values.capacity.T),
        *np.isinf(values.servers.T),
        *np.isinf(values.arrival_rate.T),
    ]
    for rows in rows_with_same([weight > 0, *kinds]):
        if (weights := weight[rows])[0] == 0:
            continue
        alike, solver = model.take(rows), wards if likeness.wards[rows][0] > 0 else lines
        found = solver.solve(
            alike, likeness.passages if len(weights) == model.count else passages_of(alike), request, watch, True
        )
        totals = linear_totals(alike, found, request)
        if len(mixed := np.flatnonzero((weights < 1) & (found.status == Status.OK))):
            wanted = _QUICK_FLOWS if FLOW_MEASURES.issuperset(request.measures) else _QUICK_MEASURES
            other = quick.solve_block(alike.take(mixed), request._replace(measures=wanted), watch)
            _mix(totals, mixed, weights[mixed], other.values)
            found.status[mixed] = other.status
        is_answered = found.status == Status.OK
        with np.errstate(invalid="ignore"):
            measures = {name: np.where(is_answered, totals[name].T, np.nan).T for name in request.measures}
        block.fill(rows, Block(found.status, found.rounds, measures))
        weight[rows] *= found.status != Status.NOT_CONVERGED
    if len(rest := np.flatnonzero(weight == 0)) and not watch.stop[0]:
        block.fill(rest, part := quick.solve_block(model.take(rest), request, watch))
        block = block._replace(refusal=part.refusal)
    return block


def solve(model: Lowered, likeness: Likeness, request: Request, watch: Watch) -> Solution:
    weight, solver = likeness.wards + likeness.line, wards if likeness.wards[0] else lines
    found = solver.solve(model, likeness.passages, request, watch, False)
    if found.status[0] == Status.NOT_CONVERGED:
        solution = quick.solve(model, request)
        solution.remarks, solution.judged_as = (_UNSETTLED,), "quick"
        return solution
    if found.status[0] == Status.UNSTABLE:
        is_growing = (found.totals["mean_waiting"][0] > wards.LONGEST_QUEUE) & (model.values.capacity[0] == np.inf)
        station = next(each for each in model.layout.graph.user_station if is_growing[each])
        raise UnstableError(
            model.layout.labels[station],
            *(float(found.totals[name][0, station]) for name in ("station_throughput", "offered")),
        )
    totals = linear_totals(model, found, request)
    if weight[0] < 1:
        other = quick.solve(model, request)
        _mix(
            totals, np.zeros(1, np.int64), weight, {name: np.array([getattr(other, name)]) for name in _QUICK_MEASURES}
        )
    first = OneDesign(model, {name: values[0] for name, values in totals.items()})
    return Solution(
        model.network, request.method, int(found.rounds[0]), first, BlockOccupancy(model.network, request.tol)
    )


def linear_totals(model: Lowered, found: Found, request: Request) -> Totals:
    """Only those that mix linearly."""
    totals = Totals(model, found.totals)
    flow = totals["station_throughput"]
    totals |= {"exit_rate": totals.summed("station_throughput", model.leaving_shares)}
    totals["busy"] = np.minimum(flow / model.net_rate, model.values.servers)
    if not FLOW_MEASURES.issuperset(request.measures):
        if model.saturated.any():
            servers = np.where(model.saturated, model.values.servers, 0)
            for name, value in (
                ("blocked", servers - totals["busy"]),
                ("mean_waiting", model.values.capacity - servers),
                ("full_probability", 1.0),
            ):
                totals[name] = np.where(model.saturated, value, totals[name])
        totals["mean_number"] = np.minimum(
            totals["busy"] + totals["blocked"] + totals["mean_waiting"], model.layout.room(model.values)
        )
        totals["open_units"] = (totals["mean_number"] - totals.pop("sisters", 0)).sum(axis=1)
    return totals


def _mix(totals: Totals, rows: np.ndarray, weight: Floats, quick_measures: dict[str, Any]) -> None:
    """In place. Flows and mean numbers mix linearly, so every law holds for the mixture too."""
    model = totals.model.take(rows)
    other = Totals(model, quick_measures)
    other |= {"exit_rate": other.summed("station_throughput", model.leaving_shares)}
    other["busy"] = np.minimum(other["station_throughput"] / model.net_rate, model.values.servers)
    outside = np.where(model.values.arrival_rate < np.inf, model.values.arrival_rate, 0)
    sent = by_station(
        other["station_throughput"][:, model.layout.source] * model.values.routing,
        model.layout.target,
        len(model.network),
    )
    offered = outside + sent
    other["drop_rate"] = (
        share(sent, offered) * np.maximum(offered - other["station_throughput"], 0) * model.values.when_full
    ).sum(axis=1)
    if "mean_number" in other:
        other["blocked"] = np.maximum(other["mean_number"] - other["mean_waiting"] - other["busy"], 0)
        other["held"] = np.maximum(other["admission_wait"] * other["station_throughput"] - other["mean_waiting"], 0)
        other["open_units"] = np.nan_to_num(other["lead_time"] * other["admitted_rate"])
    for name in totals.keys() & other.keys():
        totals[name][rows] = (weight * totals[name][rows].T + (1 - weight) * other[name].T).T


@dataclass
class BlockOccupancy:
    network: Network
    tol: float

    def __call__(self, station: int, largest: int) -> Floats:
        model, request = lower(self.network), Request("decomposition", tol=self.tol)
        if (likeness := likeness_of(model)) is None:  # in a result that another release saved
            return quick.solve(model, request).occupancy(station, largest)
        weight, solver = (likeness.wards + likeness.line)[0], wards if likeness.wards[0] else lines
        chances = solver.occupancy(model, likeness.passages, request, station, largest)
        return (
            chances
            if weight == 1
            else weight * chances + (1 - weight) * quick.solve(model, request).occupancy(station, largest)
        )
