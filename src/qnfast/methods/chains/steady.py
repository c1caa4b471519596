"""From the stations' stationary distributions to a Solution."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.ordered import Ordered
from ...results.solution import Histograms, Solution
from ...results.totals import OneDesign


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


def to_solution(lowered: Lowered, model: Ordered, method: str, steady: Steady) -> Solution:
    network, order, position = lowered.network, model.graph.user_station, lowered.layout.position
    saturated, servers = model.arrival_rate == np.inf, network.servers[order]
    full, accepting, mean_number, idle, waiting = np.zeros((5, len(network)))
    for station, distribution in enumerate(steady.distributions):
        units = np.arange(len(distribution))
        bounded = len(distribution) > 1 and not model.unbounded[station]
        full[station], accepting[station] = (distribution[-1], distribution[:-1].sum()) if bounded else (0.0, 1.0)
        mean_number[station] = (units * distribution).sum()
        idle[station] = (np.maximum(model.servers[station] - units, 0) * distribution).sum()
        waiting[station] = (np.maximum(units - model.servers[station], 0) * distribution).sum()
    mean_number[saturated] = network.capacity[order][saturated]
    waiting[saturated] = mean_number[saturated] - servers[saturated]
    flow, offered = steady.flow(model), np.where(saturated, 0.0, model.arrival_rate)
    admitted = (offered * accepting).sum() + (flow * (1 - model.repeating))[saturated].sum()
    by_station = {"station_throughput": flow, "mean_number": mean_number, "full_probability": full}
    by_station |= {"busy": steady.busy, "blocked": steady.blocked, "idle": idle}
    by_station |= {"mean_waiting": waiting, "held": steady.held}
    totals = OneDesign(lowered, {name: values[position] for name, values in by_station.items()})
    totals["exit_rate"] = (flow * model.leaving).sum() if steady.drop_rate else admitted
    totals |= {"loss_rate": (offered * full).sum() + steady.drop_rate, "drop_rate": steady.drop_rate}
    occupancy = Histograms([steady.distributions[station] for station in position])
    solution = Solution(network, method, steady.iterations, totals, occupancy)
    solution.states, solution.remarks = steady.states, steady.notes
    if lowered.layout.has_loops:
        solution.ring_rate = steady.ring_rate
    return solution
