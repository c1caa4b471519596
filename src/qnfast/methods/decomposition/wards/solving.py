"""Designs as the wards' chains take them, and their totals."""

import numpy as np

from ....errors import Status
from ....model.distributions import gini_of_gamma
from ....model.graph import Floats
from ....model.lowering import Lowered
from ....model.passages import Passages
from ...protocol import Request
from ...watch import Watch
from ..blocks.running import Found, run, stacked
from .workspace import BLOCKS, LOSES, REPORTED, RETURNS, WardInputs

_ENDLESS = 2.0**50  # places
LONGEST_QUEUE = 1e11  # in the mean; an unbounded one with more cannot be told from one that grows without end
_SATURATING = 1e12  # times the most that a station can serve
_MOST_SERVERS_IN_LANES = 200  # the tables grow as their square
_FLOOR = 1e-45  # what is below this comes from the kernel's floors, and is 0


def solve(model: Lowered, passages: Passages, request: Request, watch: Watch, in_lanes: bool) -> Found:
    """Of designs with the same unbounded stations and pure delays."""
    inputs, position = _inputs(passages, model.count), model.layout.position
    in_lanes = in_lanes and inputs.most_servers.max() <= _MOST_SERVERS_IN_LANES
    report, rounds = run(inputs, (model.count, len(position), len(REPORTED)), in_lanes, request, watch)
    flow, waiting, blocked, held, full, offered = np.moveaxis(report, 2, 0)
    is_reached = flow > _FLOOR * inputs.stations[..., 0].max(axis=1, keepdims=True)
    waiting, blocked, held, full = (each * (is_reached & (each > _FLOOR)) for each in (waiting, blocked, held, full))
    is_open, is_fed = passages.places == np.inf, passages.arrival_rate < np.inf
    status = np.where((is_open & (waiting > LONGEST_QUEUE)).any(axis=1), Status.UNSTABLE, Status.OK)
    status[(rounds <= 0) | np.isnan(report).any(axis=(1, 2))] = Status.NOT_CONVERGED
    losing = full * is_fed * ~is_open
    totals = {
        "station_throughput": flow * is_reached * passages.visits,
        "mean_waiting": waiting,
        "blocked": blocked,
        "held": held,
        "full_probability": np.minimum(full, 1) * ~is_open,
        "offered": offered * passages.visits,
    }
    totals = {name: values[:, position] for name, values in totals.items()}
    totals["loss_rate"] = (losing * offered).sum(axis=1)
    totals["drop_rate"] = (losing * (offered - inputs.stations[..., 3])).sum(axis=1)
    return Found(status, np.abs(rounds), totals)


def rough_seconds(passages: Passages) -> Floats:
    """For each design, on one thread."""
    servers = np.where(passages.servers < np.inf, passages.servers, 0)
    total = servers.sum(axis=1)
    return np.where(servers.max(axis=1) <= _MOST_SERVERS_IN_LANES, 2e-6 * total, 1e-7 * total**2)


def occupancy(model: Lowered, passages: Passages, request: Request, station: int, largest: int) -> Floats:
    """Of one design, which is solved again."""
    index, record = model.layout.position[station], np.zeros(largest + 2)
    inputs = _inputs(passages, 1)._replace(watched=int(index), record=record)
    report = run(inputs, (1, len(model.network), len(REPORTED)), False, request, Watch())[0][0, index]
    if not inputs.most_servers[index]:  # Poisson
        mean = max(report[REPORTED.index("flow")] / inputs.stations[0, index, 0], 1e-300)
        return np.exp(np.cumsum(np.append(0.0, np.log(mean / np.arange(1, largest + 1)))) - mean)
    chances = record[:-1] * np.append(np.cumprod(1 - record[-2:0:-1])[::-1], 1) * record[-1]
    if largest == model.values.capacity[0, station]:
        chances[-1] = min(report[REPORTED.index("full")], 1)
    return chances * (chances > _FLOOR)


def _inputs(passages: Passages, designs: int) -> WardInputs:
    graph, time = passages.graph, passages.time + passages.down
    servers = np.where(passages.servers < np.inf, passages.servers, 0)
    stops = 2 * passages.down * passages.stop
    scv, body_scv = ((each * passages.time**2 + stops) / time**2 for each in (passages.scv, passages.body_scv))
    # A queue is (1 + scv) / 2 times the exponential one at one server, and at many 1/2 plus the Gini coefficient.
    gini = gini_of_gamma(body_scv)
    service_spread = gini - 0.5 + (scv / 2 - gini) / np.sqrt(np.maximum(servers, 1))
    arrivals = np.where(passages.arrival_rate < np.inf, passages.arrival_rate, _SATURATING * servers / time)
    arrival_spread = (passages.arrival_scv - 1) / 2 * ((passages.arrival_rate > 0) & (passages.arrival_rate < np.inf))
    places = np.minimum(passages.places, _ENDLESS) * (servers > 0)
    return WardInputs(
        stacked(designs, 1 / time, servers, places, arrivals, service_spread, arrival_spread),
        stacked(designs, passages.shares)[..., 0],
        graph.source,
        graph.target,
        np.where(passages.can_block[0], np.where(graph.source < graph.target, BLOCKS, RETURNS), LOSES),
        servers.max(axis=0).astype(np.int64),
        -1,
        np.empty(0),
    )
