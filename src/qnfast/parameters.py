"""The numbers of one or many designs, and the checks that stand between them and the kernels."""

import math
import os
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .errors import ModelError
from .graph import Floats, Graph

# These limits keep every product in the kernels inside double precision.
SMALLEST_RATE = 1e-18
LARGEST_RATE = 1e18
LARGEST_CAPACITY = 1e15
MOST_SERVERS = 100_000
# Probabilities typed to four decimals can add up to a little over 1.
ROUNDING_EXCESS = 1e-3


class Parameters(NamedTuple):
    """C-ordered float64 arrays in the user's order, each with one row per design or one row for all."""

    arrival_rate: Floats
    service_rate: Floats
    capacity: Floats
    servers: Floats
    routing: Floats

    @property
    def designs(self) -> int:
        lengths = [len(values) for values in self]
        return max(lengths) if min(lengths) else 0

    def take(self, rows: slice | np.ndarray) -> "Parameters":
        return Parameters(*(values if len(values) == 1 else values[rows] for values in self))


class Rule(NamedTuple):
    """The values that a parameter may take."""

    low: float
    high: float
    whole: bool
    exceptions: tuple[float, ...]
    description: str

    def mask(self, values: np.ndarray) -> np.ndarray:
        valid = (values >= self.low) & (values <= self.high)
        if self.whole:
            valid &= np.floor(values) == values
        for exception in self.exceptions:
            valid |= values == exception
        return valid

    def allows(self, values: Sequence[float]) -> bool:
        """For a few values, this is several times quicker than the mask."""
        low, high, whole, exceptions, _ = self
        return all((low <= each <= high and not (whole and each % 1)) or each in exceptions for each in values)


RULES = {
    "arrival_rate": Rule(
        SMALLEST_RATE,
        LARGEST_RATE,
        False,
        (0, math.inf),
        "0, a rate from 1e-18 to 1e18, or inf for a saturated station",
    ),
    "service_rate": Rule(SMALLEST_RATE, LARGEST_RATE, False, (), "a rate from 1e-18 to 1e18"),
    "capacity": Rule(1, LARGEST_CAPACITY, True, (math.inf,), "a whole number from 1 to 1e15, or inf"),
    "servers": Rule(1, MOST_SERVERS, True, (), f"a whole number from 1 to {MOST_SERVERS:,}"),
    "service_scv": Rule(0, 1000, False, (), "a number from 0 to 1000"),
    "routing": Rule(0, 1 + ROUNDING_EXCESS, False, (), "a probability from 0 to 1"),
}
_FEW = 40


def as_numbers(name: str, values: Any) -> np.ndarray:
    """An integer or float64 array of `values`; not a copy where it already is one."""
    if np.ma.is_masked(values):
        raise ModelError(f"{name} has masked entries: give every value")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError(f"{name} must be a rectangular array of numbers: its rows differ in length") from None
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind != "f":
        entries = np.asarray(values, dtype=object)
        for position, entry in np.ndenumerate(entries):
            if isinstance(entry, bool) or not isinstance(entry, Real):
                place = f" at position {', '.join(map(str, position))}" if position else ""
                raise ModelError(f"{name} must hold numbers, not {entry!r}{place}")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise ModelError(f"{name} holds a number too large for double precision") from None


def whole_number(name: str, value: Any, least: int) -> int:
    """Check an argument that counts something."""
    if isinstance(value, Real) and not isinstance(value, bool):
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        if is_whole and least <= float(value) < 2**62:
            return int(value)  # type: ignore[call-overload]
    raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")


def positive_number(name: str, value: Any, below: float = math.inf) -> float:
    """Check an argument that is a tolerance, a target or a limit."""
    if not isinstance(value, (float, Real)) or isinstance(value, bool) or not 0 < float(value) < below:
        limit = "" if below == math.inf else f" and below {below:g}"
        raise ModelError(f"{name} must be a number above 0{limit}, not {value!r}")
    return float(value)


def check_threads(threads: Any) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Checker:
    """Checks parameters against one graph. Errors name the design's row, the station and the value."""

    def __init__(self, labels: Sequence[str | int], graph: Graph) -> None:
        self.labels = labels
        by_user_arc = np.argsort(graph.user_arc)
        self.source = graph.user_station[graph.source[by_user_arc]]
        self.target = graph.user_station[graph.target[by_user_arc]]

    def values(self, name: str, values: np.ndarray, rows: Sequence[int] | None = None) -> None:
        """Check each entry of a 2-D array by itself. `rows` numbers its designs."""
        rule = RULES[name]
        if values.size <= _FEW and rule.allows(values.ravel().tolist()):
            return
        # The valid integers of every rule form an interval.
        if values.dtype.kind != "f" and rule.allows([float(values.min()), float(values.max())]):
            return
        valid = rule.mask(values)
        if not valid.all():
            row, column = np.argwhere(~valid)[0]
            place = self._arc(column) if name == "routing" else f"of station {self.labels[column]!r}"
            raise ModelError(
                f"{_design(rows, row)}{name} {place} is {values[row, column]}; it must be {rule.description}"
            )

    def combination(self, parameters: Parameters, rows: Sequence[int] | None = None) -> None:
        """Check the rules that involve two parameters of a station."""
        if _largest(parameters.servers) > 1 and (too_small := parameters.capacity < parameters.servers).any():
            row, station = np.argwhere(too_small)[0]
            capacity, servers = (values[row, station] for values in np.broadcast_arrays(*parameters[2:4]))
            raise ModelError(
                f"{_design(rows, row)}capacity of station {self.labels[station]!r} is {capacity:g}, less than its "
                f"{servers:g} servers; capacity counts the units in service"
            )
        if _largest(parameters.arrival_rate) < math.inf:
            return
        saturated = parameters.arrival_rate == math.inf
        for faulty, stations, need in (
            (saturated & (parameters.capacity == math.inf), range(len(self.labels)), "a finite capacity"),
            (saturated[:, self.target] & (parameters.routing > 0), self.target, "no predecessors"),
        ):
            if faulty.any():
                row, column = np.argwhere(faulty)[0]
                raise ModelError(
                    f"{_design(rows, row)}station {self.labels[stations[column]]!r} is saturated "
                    f"(arrival_rate is inf), so it must have {need}"
                )

    def rescaled_routing(self, routing: np.ndarray, rows: Sequence[int] | None = None) -> Floats:
        """Routing whose rows add up to at most 1. An excess beyond rounding is an error."""
        totals = np.zeros((len(routing), len(self.labels)))
        np.add.at(totals.T, self.source, routing.T)
        if (totals > 1 + ROUNDING_EXCESS).any():
            row, station = np.argwhere(totals > 1 + ROUNDING_EXCESS)[0]
            raise ModelError(
                f"{_design(rows, row)}routing out of station {self.labels[station]!r} adds up to "
                f"{totals[row, station]:.6g}; it must be at most 1"
            )
        # Leaving the last few bits alone makes rescaling idempotent, so saved models reload unchanged.
        return np.ascontiguousarray(routing / np.where(totals > 1 + 1e-12, totals, 1.0)[:, self.source])

    def _arc(self, arc: int) -> str:
        return f"from station {self.labels[self.source[arc]]!r} to {self.labels[self.target[arc]]!r}"


def _largest(values: np.ndarray) -> float:
    return max(values.ravel().tolist()) if values.size <= _FEW else values.max()


def _design(rows: Sequence[int] | None, row: int) -> str:
    return "" if rows is None else f"design {rows[row]}: "
