import numba
import numpy as np
import pytest

import qnfast as qn
from qnfast.compiled import flatten
from qnfast.kernels.rows import keep_alive
from qnfast.methods.decomposition.equations import allocate, count_unknowns, forward_sweep, is_gridlocked


@numba.njit(error_model="numpy")
def locks(graph, inputs, delays):
    space, memory = allocate(inputs, graph, 0.0)
    for arc in range(count_unknowns(inputs, graph)):
        space.arcs[arc].delay = delays[graph.user_arc[arc]] if arc < len(delays) else 1.0
    forward_sweep(space, False)
    found = is_gridlocked(space, 0)
    keep_alive(memory)
    return found


@pytest.mark.parametrize(
    ("forward", "back", "onward", "expected"),
    [(0.1, 0.1, 0, False), (100, 0, 0, False), (100, 100, 0, True), (1e12, 1e12, 0, True), (100, 0, 100, False)],
)
def test_stations_that_only_wait_for_each_other_are_gridlocked(forward, back, onward, expected):
    """The last station is always at work, but that frees the loop only if the loop waits for it."""
    network = qn.Network([10, 10, 10], [1, 1, 0.01], 1, {(0, 1): 1, (1, 0): 0.5, (1, 2): 0.5})
    delays = {(0, 1): forward, (1, 0): back, (1, 2): onward}
    flat = flatten(network)
    assert locks(flat.graph, flat.inputs, np.array([delays[arc] for arc in network.arcs], float)) == expected
