"""Future events as the leaves of a tournament, which takes no branch that a processor could guess wrong.

Row 1 is the root, the children of row r are 2r and 2r + 1, and each holds the earliest time and leaf below it. A free
leaf's code names the next free one. Row 0 holds the clock, and the first of them.
"""

from typing import Any

import numpy as np

from ....kernels.jit import inlined
from ....kernels.lanes import either

# Times are never negative, so their bits have the same order, and integers are quicker to choose between.
_FIELDS: Any = {"time": (np.float64, 0), "bits": (np.int64, 0), "leaf": (np.uint64, 8), "code": (np.int64, 16)}
EVENT = np.dtype(_FIELDS)


def calendar_for(events: int, old: np.ndarray | None = None) -> np.ndarray:
    """With room for so many, and holding those of an old one. A new one's clock is negative."""
    leaves = 1 << max(events - 1, 1).bit_length()
    rows = np.zeros(2 * leaves, EVENT)
    rows["time"], rows["time"][0] = np.inf, -1.0
    pending = rows[:0]
    if old is not None:
        rows[0], pending = old[0], old[len(old) // 2 :][old["time"][len(old) // 2 :] < np.inf]
    rows["code"][leaves:], rows["code"][0] = np.arange(leaves + 1, 2 * leaves + 1), leaves + len(pending)
    rows[leaves : leaves + len(pending)] = pending
    rows["leaf"][leaves:] = np.arange(leaves, 2 * leaves)
    while leaves > 1:
        left = np.arange(leaves, 2 * leaves, 2)
        rows[leaves // 2 : leaves] = rows[left + (rows["time"][left + 1] < rows["time"][left])]
        leaves //= 2
    return rows


@inlined
def _replay(events: np.ndarray, leaf: int, time: float) -> None:
    one = np.uint64(1)
    row = winner = np.uint64(leaf)
    events[row].bits = bits = np.float64(time).view(np.int64)
    while row > one:
        rival, row = events[row ^ one], row >> one
        winner, bits = either(rival.bits < bits, rival.leaf, winner), either(rival.bits < bits, rival.bits, bits)
        events[row].bits, events[row].leaf = bits, winner


@inlined
def schedule(events: np.ndarray, time: float, code: int) -> None:
    leaf = events[0].code
    events[0].code, events[np.uint64(leaf)].code = events[np.uint64(leaf)].code, code
    _replay(events, leaf, time)


@inlined
def release(events: np.ndarray, leaf: int) -> None:
    """Free the leaf of the event in hand. It stays in the tournament until the next event takes it, or `retire`."""
    events[np.uint64(leaf)].code, events[0].code = events[0].code, leaf


@inlined
def cancel(events: np.ndarray, leaf: int) -> None:
    """Only between two events."""
    release(events, leaf)
    _replay(events, leaf, np.inf)


@inlined
def empty(events: np.ndarray) -> None:
    leaves = len(events) // 2
    for row in range(len(events) - 1, 0, -1):
        events[row].time, events[row].leaf = np.inf, np.uint64(row) if row >= leaves else events[2 * row].leaf
        events[row].code = row + 1
    events[0].time, events[0].code = -1.0, leaves


@inlined
def retire(events: np.ndarray, leaf: int) -> None:
    if events[0].code == leaf:
        _replay(events, leaf, np.inf)
