"""The phases of each station's repairs."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Floats
from ...model.network import Network, core_of
from ...model.ordered import Ordered


class Repairs(NamedTuple):
    entry: Floats  # (stations, the most phases): the probability to begin in each
    moves: Floats  # the rates among them, with a last column for the end


def repairs_of(network: Network, model: Ordered) -> Repairs:
    stations, most = len(model.servers), model.repair_phases.max()
    entry, moves = np.zeros((stations, most)), np.zeros((stations, most, most + 1))
    entry[:, 0], moves[:, 0, -1] = 1.0, model.repair_rate
    for index, station in enumerate(model.graph.user_station.tolist()):
        if (shape := core_of(network).shapes.get(("mttr", station))) and (phases := shape.phases):
            count, generator = len(phases.initial), phases.generator * model.repair_rate[index]
            entry[index, :count], moves[index, :count, :count] = phases.initial, np.maximum(generator, 0)
            moves[index, :count, -1] = np.maximum(-generator.sum(axis=1), 0)
    return Repairs(entry, moves)
