"""The measures that every method reports, by name; `totals.py` defines them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, nearest_hint
from ..model.lowering import Lowered, lower
from ..model.network import Network, core_of
from ..model.places import class_index

_HUGE_PAGE = 2**21  # bytes
# Between the starts of a block's arrays. At equal offsets, a design's values would all compete for one set of a cache.
_STAGGER = 2**13 + 5 * 64


class Names(tuple[str, ...]):
    """Of measures. It also holds a class's, such as "urgent.throughput"."""

    def __contains__(self, name: object) -> bool:
        return tuple.__contains__(self, name.rpartition(".")[2] if isinstance(name, str) else name)


# Every output keeps this order. Those that each release added follow all that the one before had.
MEASURES = (
    *("throughput", "loss_rate", "work_in_process", "lead_time"),
    *("station_throughput", "mean_number", "sojourn_time", "clearance_time", "full_probability"),
    *("busy_fraction", "blocked_fraction", "idle_fraction"),
    *(LATER_MEASURES := ("loss_fraction", "mean_waiting", "waiting_time", "down_fraction")),
    *(LATEST_MEASURES := ("scrap_rate", "admission_wait")),
    *(NEWEST_MEASURES := ("occupied_fraction",)),
)
# These are 0 without holds and overflow, so only a network with steps has them unless they are asked for.
STEP_MEASURES = ("held_fraction", "overflow_rate")
ANY_MEASURES = Names((*MEASURES, *STEP_MEASURES))
CLASS_MEASURES = tuple(
    name for name in ANY_MEASURES if name not in ("clearance_time", "idle_fraction", "down_fraction")
)
NETWORK_MEASURES = Names((*MEASURES[:4], "loss_fraction", "scrap_rate"))
STATION_MEASURES = Names(name for name in ANY_MEASURES if name not in NETWORK_MEASURES)
MORE_IS_BETTER = Names(("throughput", "station_throughput", "busy_fraction"))
FLOW_MEASURES = frozenset(
    {"throughput", "loss_rate", "loss_fraction", "scrap_rate", "station_throughput", "busy_fraction", "down_fraction"}
)
# Results need not store these, where they have the measures that they follow from.
DERIVED = {
    "sojourn_time": ("mean_number", "station_throughput", "clearance_time"),
    "loss_fraction": ("loss_rate", "throughput", "scrap_rate"),
    "waiting_time": ("mean_waiting", "station_throughput"),
    "down_fraction": ("busy_fraction",),
    "occupied_fraction": ("busy_fraction", "blocked_fraction"),
    **dict.fromkeys(STEP_MEASURES, ("station_throughput",)),
}


def share(part: Any, whole: Any) -> Any:
    """0 where the whole is."""
    return part / np.where(whole == 0, 1.0, whole)


class Block(NamedTuple):
    """The results of consecutive designs. A design without an answer holds NaN."""

    status: np.ndarray
    iterations: np.ndarray
    values: dict[str, np.ndarray]
    refusal: str = ""  # why the first design that was too large was so

    def fill(self, rows: slice | np.ndarray, part: "Block") -> None:
        self.status[rows] = part.status
        self.iterations[rows] = part.iterations
        for name, values in self.values.items():
            values[rows] = part.values[name]

    def take(self, rows: slice | np.ndarray) -> "Block":
        return Block(
            self.status[rows], self.iterations[rows], {name: column[rows] for name, column in self.values.items()}
        )


def empty_block(designs: int, stations: int, measures: Iterable[str]) -> Block:
    values = {
        name: _empty(
            (designs, stations)
            if name.removesuffix("_half_width") in STATION_MEASURES or name == "ready"
            else (designs,),
            bool if name == "precision_met" else float,
            _STAGGER * index % _HUGE_PAGE,
        )
        for index, name in enumerate(measures)
    }
    return Block(np.empty(designs, np.int8), np.empty(designs, np.int32), values)


def _empty(shape: tuple[int, ...], kind: type, offset: int) -> np.ndarray:
    """A large array begins `offset` bytes into a huge page. Ahead of the first, the system maps small ones, slowly."""
    if (size := math.prod(shape) * np.dtype(kind).itemsize) < _HUGE_PAGE:
        return np.empty(shape, kind)
    memory = np.empty(size + _HUGE_PAGE + offset, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE + offset :][:size].view(kind).reshape(shape)


def joined_blocks(blocks: Sequence[Block]) -> Block:
    values = {name: np.concatenate([block.values[name] for block in blocks]) for name in blocks[0].values}
    status, iterations = (
        np.concatenate([block.status for block in blocks]),
        np.concatenate([block.iterations for block in blocks]),
    )
    return Block(status, iterations, values)


def measures_of(model: Lowered) -> tuple[str, ...]:
    """All that these designs have."""
    if not model.has_steps:
        return MEASURES
    return (*ANY_MEASURES, *(f"{owner}.{name}" for owner in model.layout.classes.names for name in CLASS_MEASURES))


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Each once, and those of the classes last."""
    distinct = dict.fromkeys(names)
    owners = list(dict.fromkeys(["", *(name.rpartition(".")[0] for name in distinct)]))
    return tuple(
        sorted(
            distinct, key=lambda name: (owners.index((parts := name.rpartition("."))[0]), ANY_MEASURES.index(parts[2]))
        )
    )


def check_measures(measures: Any, network: Network) -> tuple[str, ...]:
    """The chosen measures in their standard order; all of them for None."""
    if measures is None:
        return measures_of(lower(network))
    chosen = list(measures) if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    for name in chosen:
        owner, dot, own = name.rpartition(".") if isinstance(name, str) else ("", "", name)
        if dot:
            class_index(core_of(network).layout.classes.names, owner)
        if own in ANY_MEASURES and dot and own not in CLASS_MEASURES:
            raise ModelError(f"{own} is a measure of the servers, and no class has its own")
        if own not in ANY_MEASURES:
            raise ModelError(f"unknown measure {name!r}; {nearest_hint(own, ANY_MEASURES)}")
    if not chosen:
        raise ModelError("measures is empty: name at least one, such as 'throughput'")
    return in_order(chosen)


def latest_last(entries: dict[str, Any], *last: str) -> dict[str, Any]:
    """Columns or keys, with those that release 0.3 added after the earlier ones. `last` names more of them."""
    return newest_last(_moved_last(entries, (*LATEST_MEASURES, "seed", "version", "time_unit", *last)))


def newest_last(entries: dict[str, Any]) -> dict[str, Any]:
    """With those that no release had after all the others."""
    moved = _moved_last(entries, (*NEWEST_MEASURES, "doubtful", "by_class", *STEP_MEASURES))
    return dict(sorted(moved.items(), key=lambda entry: is_of_a_class(entry[0])))


def is_of_a_class(heading: str) -> bool:
    return "." in (name := heading.partition("[")[0].removesuffix("_half_width")) and name in ANY_MEASURES


def _moved_last(entries: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return dict(
        sorted(entries.items(), key=lambda entry: entry[0].partition("[")[0].removesuffix("_half_width") in names)
    )


def as_shown(result: Any, measure: str) -> Any:
    """For a person, a loss far below the rounding of the throughput is none."""
    value = getattr(result, measure)
    if measure != "loss_rate" or not hasattr(result, "throughput"):
        return value
    return np.where(value < 1e-12 * result.throughput, 0.0, value)[()]
