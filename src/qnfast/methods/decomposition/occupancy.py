"""A solved station's occupancy distribution, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.graph import Floats
from ...model.network import Network
from .paper.workspace import STATION_ROWS


@dataclass
class ChainOccupancy:
    network: Network
    rows: Floats  # STATION_ROWS by stations

    def __call__(self, station: int, largest: int) -> Floats:
        """The probabilities of 0..largest units, where largest is at most the capacity."""
        servers, capacity = self.network.servers[station], float(self.network.capacity[station])
        # The last rows are counted from the end, where the pickles of every release have them.
        measured = dict(zip(STATION_ROWS, self.rows[:, station])) | dict(
            zip(STATION_ROWS[-4:], self.rows[-4:, station])
        )
        probabilities = np.zeros(largest + 1)
        if measured["load"] == 0:
            probabilities[0] = 1.0
            return probabilities
        log_load = math.log(measured["load"])
        if servers == math.inf:  # Poisson, with the load as its mean
            return np.exp(np.cumsum(np.append(0.0, log_load - np.log(np.arange(1, largest + 1)))) - measured["load"])
        servers, log_ratio = int(servers), math.log(measured["queueing_ratio"])
        log_poisson = np.cumsum(np.append(0.0, log_load + np.log(servers / np.arange(1, servers))))
        poisson = np.exp(log_poisson - log_poisson.max())
        probabilities[:servers] = (measured["spare_probability"] * poisson / poisson.sum())[: largest + 1]

        places = capacity - servers
        waiting = np.arange(min(places, largest + 1 - servers))
        if len(waiting):
            decay = -abs(log_ratio)
            from_peak = places - 1 - waiting if log_ratio > 0 else waiting
            total = math.expm1(places * decay) / math.expm1(decay) if decay else places
            geometric = np.exp(decay * from_peak) / total
            probabilities[servers : servers + len(waiting)] = measured["queueing_probability"] * geometric
        if largest == capacity:
            probabilities[-1] = measured["full_probability"]
        return probabilities
