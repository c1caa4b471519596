"""Rounds that damp each delay as soon as it is found, for designs too stiff for Newton's method.

In a dense mesh with long buffers, a change grows at every station that it passes. Damping a whole round comes
too late for that, and damping within the backward sweep does not.
"""

import math

from ....kernels.jit import inlined, step
from ....kernels.rows import row_count
from ....model.graph import Floats
from ..equations import AnyWorkspace, backward_station, forward_sweep


@inlined
def _move(space: AnyWorkspace, position: Floats, row: int, share: float) -> None:
    arc = space.arcs[row]
    service_time = space.stations[arc.source].service_time
    position[row] += share * (math.log1p(arc.next_delay / service_time) - position[row])
    arc.delay = arc.next_delay = service_time * math.expm1(position[row])


@step
def relaxed_round(space: AnyWorkspace, position: Floats, share: float) -> None:
    """Move `position`, the arcs' log(1 + delay / service time), by `share` of the way. The delays must match it."""
    forward_sweep(space, False)
    for index in range(row_count(space.stations) - 1, -1, -1):
        backward_station(space, index)
        for row in range(space.stations[index].first_in, space.stations[index].last_in):
            _move(space, position, row, share)
    for row in range(row_count(space.successors), row_count(space.arcs)):
        _move(space, position, row, share)
    space.progress[0].rounds += 1.0
