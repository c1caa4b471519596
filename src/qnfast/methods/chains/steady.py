"""From the stations' stationary distributions to a Solution."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats, has_loops
from ...model.network import Network
from ...model.ordered import Ordered
from ...results.measures import STORED_STATION_MEASURES, share
from ...results.solution import Histograms, Solution


class Steady(NamedTuple):
    """Station by station, in topological order."""

    distributions: list[Floats]  # of 0..capacity units
    busy: Floats  # mean servers at work
    blocked: Floats  # mean servers blocked
    held: Floats  # mean units that are blocked elsewhere, for want of room here
    iterations: int
    states: int | None = None
    notes: tuple[str, ...] = ()
    drop_rate: float = 0.0
    ring_rate: float = 0.0
    instant_flow: Floats | float = 0.0  # through the stations that take no time

    def flow(self, model: Ordered) -> Floats:
        return self.busy * np.where(model.service_rate < np.inf, model.net_rate, 0.0) + self.instant_flow


def to_solution(network: Network, model: Ordered, method: str, steady: Steady) -> Solution:
    saturated, servers = model.arrival_rate == np.inf, network.servers[model.graph.user_station]
    full, accepting, mean_number, idle, waiting = np.zeros((5, len(network)))
    for station, distribution in enumerate(steady.distributions):
        units = np.arange(len(distribution))
        bounded = len(distribution) > 1 and not model.unbounded[station]
        full[station], accepting[station] = (distribution[-1], distribution[:-1].sum()) if bounded else (0.0, 1.0)
        mean_number[station] = (units * distribution).sum()
        idle[station] = (np.maximum(model.servers[station] - units, 0) * distribution).sum()
        waiting[station] = (np.maximum(units - model.servers[station], 0) * distribution).sum()
    mean_number[saturated] = network.capacity[model.graph.user_station][saturated]
    waiting[saturated] = mean_number[saturated] - servers[saturated]
    flow, scrap = steady.flow(model), network.scrap[model.graph.user_station]
    offered = np.where(saturated, 0.0, model.arrival_rate)
    admitted = (offered * accepting).sum() + (flow * (1 - model.repeating))[saturated].sum()
    throughput = (flow * (model.leaving - scrap)).sum() if steady.drop_rate or scrap.any() else admitted
    totals = throughput, (offered * full).sum() + steady.drop_rate, mean_number.sum(), admitted

    def time_spent(units: Floats) -> Floats:
        return np.divide(units, flow, out=1 / model.net_rate, where=flow > 0)

    values = {
        "station_throughput": flow,
        "mean_number": mean_number,
        "sojourn_time": time_spent(mean_number),
        "clearance_time": time_spent(steady.busy + steady.blocked),
        "full_probability": full,
        "busy_fraction": steady.busy / servers,
        "blocked_fraction": steady.blocked / servers,
        "idle_fraction": np.where(servers < np.inf, idle / model.servers, 1.0),
        "mean_waiting": waiting,
        "admission_wait": share(waiting + steady.held, flow),
    }
    position = np.argsort(model.graph.user_station)
    solution = Solution(
        network,
        method,
        steady.iterations,
        (float(totals[0]), float(totals[1]), float(totals[2]), float(totals[3])),
        [values[name][position] for name in STORED_STATION_MEASURES],
        Histograms([steady.distributions[station] for station in position]),
    )
    solution.states, solution.remarks = steady.states, steady.notes
    solution.scrap_rate = float(flow @ scrap)
    if has_loops(model.graph):
        solution.ring_rate = steady.ring_rate
    return solution
