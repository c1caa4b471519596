"""The time that a line's stations spend at each count, from a trace of their arrivals and departures.

This costs several times the recursion itself, so it is done only on demand, by running the design again.
"""

import numpy as np

from ....kernels.jit import kernel
from ....kernels.lanes import WIDTH
from ....model.graph import Floats
from .layout import NO_UNIT

_WALKER = np.dtype([("time", np.float64)] + [(name, np.int64) for name in ("traced", "arrivals", "departures")])


class Occupancy:
    """Of one station."""

    def __init__(self, servers: int, capacity: int) -> None:
        self.histogram, self._pending = np.zeros(capacity + 1), servers - 1
        self._walkers, self._queues = np.zeros(WIDTH, _WALKER), np.zeros((WIDTH, capacity + 2, 2))

    def add(self, trace: Floats) -> None:
        _merge(np.ascontiguousarray(trace), self._pending, self._walkers, self._queues, self.histogram)


@kernel
def _merge(trace: Floats, pending: int, walkers: np.ndarray, queues: Floats, histogram: Floats) -> None:
    """Arrivals and departures each come in order. They wait in a queue until it is known which is next."""
    size = queues.shape[1]
    for lane in range(WIDTH):
        walker = walkers[lane]
        for offset in range(len(trace)):
            if trace[offset, 0, lane] == NO_UNIT:
                continue
            queues[lane, walker.traced % size, 0] = trace[offset, 0, lane]
            queues[lane, walker.traced % size, 1] = trace[offset, 1, lane]
            walker.traced += 1
            while max(walker.arrivals, walker.departures) < walker.traced:
                arrival, departure = queues[lane, walker.arrivals % size, 0], queues[lane, walker.departures % size, 1]
                count = pending + walker.arrivals - walker.departures
                leaves = count > 0 and departure <= arrival
                now = departure if leaves else arrival
                histogram[min(count, len(histogram) - 1)] += now - walker.time
                walker.time = now
                walker.departures += leaves
                walker.arrivals += not leaves
