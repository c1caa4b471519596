"""The measures that every method reports."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, nearest_hint

NETWORK_MEASURES = ("throughput", "loss_rate", "work_in_process", "lead_time")
STATION_MEASURES = (
    "station_throughput",
    "mean_number",
    "sojourn_time",
    "clearance_time",
    "full_probability",
    "busy_fraction",
    "blocked_fraction",
    "idle_fraction",
)
MEASURES = NETWORK_MEASURES + STATION_MEASURES
MORE_IS_BETTER = ("throughput", "station_throughput", "busy_fraction")


class Block(NamedTuple):
    """The results of consecutive designs. A design without an answer holds NaN."""

    status: np.ndarray
    iterations: np.ndarray
    values: dict[str, np.ndarray]

    def fill(self, rows: slice | np.ndarray, part: "Block") -> None:
        self.status[rows] = part.status
        self.iterations[rows] = part.iterations
        for name, values in self.values.items():
            values[rows] = part.values[name]

    def take(self, rows: slice | np.ndarray) -> "Block":
        return Block(self.status[rows], self.iterations[rows], {name: each[rows] for name, each in self.values.items()})


def empty_block(designs: int, stations: int, measures: Iterable[str]) -> Block:
    values = {name: np.empty((designs,) if name in NETWORK_MEASURES else (designs, stations)) for name in measures}
    return Block(np.empty(designs, np.int8), np.empty(designs, np.int32), values)


def joined_blocks(blocks: Sequence[Block]) -> Block:
    values = {name: np.concatenate([block.values[name] for block in blocks]) for name in blocks[0].values}
    status, iterations = (np.concatenate([block[column] for block in blocks]) for column in range(2))
    return Block(status, iterations, values)


def check_measures(measures: Any) -> tuple[str, ...]:
    """The chosen measures in their standard order; all of them for None."""
    if measures is None:
        return MEASURES
    chosen = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    for name in chosen:
        if name not in MEASURES:
            raise ModelError(f"unknown measure {name!r}; {nearest_hint(name, MEASURES)}")
    if not chosen:
        raise ModelError("measures is empty: name at least one, such as 'throughput'")
    return tuple(name for name in MEASURES if name in chosen)


def as_shown(result: Any, measure: str) -> Any:
    """For a person, a loss far below the rounding of the throughput is none."""
    value = getattr(result, measure)
    if measure != "loss_rate" or not hasattr(result, "throughput"):
        return value
    return np.where(value < 1e-12 * result.throughput, 0.0, value)[()]
