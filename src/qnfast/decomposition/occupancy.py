"""A solved station's occupancy distribution, in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from ..graph import Floats
from ..network import Network


@dataclass
class ChainOccupancy:
    network: Network
    load: Floats
    spare_probability: Floats
    queueing_probability: Floats
    full_probability: Floats

    def __call__(self, station: int, largest: int) -> Floats:
        """The probabilities of 0..largest units, where largest is at most the capacity."""
        servers, capacity = int(self.network.servers[station]), float(self.network.capacity[station])
        probabilities = np.zeros(largest + 1)
        if self.load[station] == 0:
            probabilities[0] = 1.0
            return probabilities
        log_load = math.log(self.load[station])
        log_poisson = np.cumsum(np.append(0.0, log_load + np.log(servers / np.arange(1, servers))))
        poisson = np.exp(log_poisson - log_poisson.max())
        probabilities[:servers] = (self.spare_probability[station] * poisson / poisson.sum())[: largest + 1]

        places = capacity - servers
        waiting = np.arange(min(places, largest + 1 - servers))
        if len(waiting):
            decay = -abs(log_load)
            from_peak = places - 1 - waiting if log_load > 0 else waiting
            total = math.expm1(places * decay) / math.expm1(decay) if decay else places
            geometric = np.exp(decay * from_peak) / total
            probabilities[servers : servers + len(waiting)] = self.queueing_probability[station] * geometric
        if largest == capacity:
            probabilities[-1] = self.full_probability[station]
        return probabilities
