"""Future events as a binary heap from row 1. Row 0 holds the clock and the heap's size."""

import numpy as np

from ....kernels.jit import inlined

EVENT = np.dtype([("time", np.float64), ("code", np.int64)])


@inlined
def schedule(events: np.ndarray, time: float, code: int) -> None:
    events[0].code += 1
    hole = np.uint64(events[0].code)
    while hole > 1 and events[hole >> np.uint64(1)].time > time:
        events[hole] = events[hole >> np.uint64(1)]
        hole >>= np.uint64(1)
    events[hole].time, events[hole].code = time, code


@inlined
def remove_first(events: np.ndarray) -> None:
    size = np.uint64(events[0].code)
    events[0].code -= 1
    time, code = events[size].time, events[size].code
    # The vacated row is the last child's sibling, so the choice of child needs no branch.
    events[size].time = np.inf
    hole, child = np.uint64(1), np.uint64(2)
    while child < size:
        child += np.uint64(events[child + np.uint64(1)].time < events[child].time)
        if events[child].time >= time:
            break
        events[hole] = events[child]
        hole, child = child, child + child
    events[hole].time, events[hole].code = time, code
