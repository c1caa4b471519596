"""The safeguard, for designs that the fast path leaves."""

import math

import numpy as np

from ....kernels.jit import by_first_argument, kernel
from ....kernels.rows import keep_alive, row_count
from ....model.graph import Graph
from ..equations import allocate, half_band, load_design
from ..inputs import Inputs
from ..paper.workspace import Workspace
from ..real.workspace import RealWorkspace
from .attempts import persist
from .convergence import Limits, Outcome, record
from .loops import persist_in_loops
from .newton import Vectors

_LARGEST_BASIS = 400

_safeguard = by_first_argument({Workspace: persist, RealWorkspace: persist_in_loops})


@kernel
def rescue(graph: Graph, inputs: Inputs, limits: Limits, outcome: Outcome, design: int) -> None:
    """Take one design on from where the fast path left it."""
    space, memory = allocate(inputs, graph, 0.0)
    load_design(space, graph, inputs, design, 0, False)
    arcs = row_count(space.arcs)
    half = half_band(space)
    size, band = min(arcs, _LARGEST_BASIS) * (half == 0), np.empty((2 * arcs * (half > 0), 3 * half + 2))
    store = np.zeros((size + 6, arcs))
    small = np.zeros((size + 3, size + 1))
    vectors = Vectors(store[0], store[1], store[2], store[3], store[4], store[5:], small[3:], small[:3], band)
    for index in range(arcs):
        start = math.log1p(outcome.delay[design, index] / space.stations[space.arcs[index].source].service_time)
        vectors.position[index] = start if start < math.inf else 0.0
    progress = space.progress[0]
    progress.rounds = outcome.rounds[design]
    record(outcome, design, _safeguard(space, vectors, limits), progress)
    outcome.rounds[design] = int(progress.rounds)
    for index in range(arcs):
        outcome.delay[design, index] = space.arcs[index].delay
    keep_alive(memory)
