"""From the stations' stationary distributions to a Solution."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from ...model.network import Network
from ...model.ordered import Ordered
from ...results.measures import STATION_MEASURES
from ...results.solution import Histograms, Solution


class Steady(NamedTuple):
    """Station by station, in topological order."""

    distributions: list[Floats]  # of 0..capacity units
    busy: Floats  # mean servers at work
    blocked: Floats  # mean servers blocked
    iterations: int
    states: int | None = None
    notes: tuple[str, ...] = ()


def to_solution(network: Network, model: Ordered, method: str, steady: Steady) -> Solution:
    saturated = model.arrival_rate == np.inf
    full, accepting, mean_number, idle = np.zeros((4, len(network)))
    for station, distribution in enumerate(steady.distributions):
        units = np.arange(len(distribution))
        bounded = len(distribution) > 1 and not model.unbounded[station]
        full[station], accepting[station] = (distribution[-1], distribution[:-1].sum()) if bounded else (0.0, 1.0)
        mean_number[station] = (units * distribution).sum()
        idle[station] = (np.maximum(model.servers[station] - units, 0) * distribution).sum()
    mean_number[saturated] = network.capacity[model.graph.user_station][saturated]
    flow = steady.busy * model.service_rate
    offered = np.where(saturated, 0.0, model.arrival_rate)
    totals = (offered * accepting).sum() + flow[saturated].sum(), (offered * full).sum(), mean_number.sum()

    def time_spent(units: Floats) -> Floats:
        return np.divide(units, flow, out=1 / model.service_rate, where=flow > 0)

    values = {
        "station_throughput": flow,
        "mean_number": mean_number,
        "sojourn_time": time_spent(mean_number),
        "clearance_time": time_spent(steady.busy + steady.blocked),
        "full_probability": full,
        "busy_fraction": steady.busy / model.servers,
        "blocked_fraction": steady.blocked / model.servers,
        "idle_fraction": idle / model.servers,
    }
    position = np.argsort(model.graph.user_station)
    solution = Solution(
        network,
        method,
        steady.iterations,
        (float(totals[0]), float(totals[1]), float(totals[2])),
        [values[name][position] for name in STATION_MEASURES],
        Histograms([steady.distributions[station] for station in position]),
    )
    solution.states, solution.notes = steady.states, steady.notes
    return solution
