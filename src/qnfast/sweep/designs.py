"""A checked set of designs, given as arrays."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..errors import ModelError
from ..graph import Floats
from ..network import Network
from ..parameters import Parameters, as_numbers

_CHECKED_AT_ONCE = 2**16  # entries; few enough to stay in the cache


class Designs(ABC):
    """Variants of one network, handed out as parameters a few at a time."""

    network: Network
    count: int

    def __len__(self) -> int:
        return self.count

    @abstractmethod
    def parameters(self, rows: slice | np.ndarray) -> Parameters:
        """Kernel-ready parameters of the designs in these rows."""

    @abstractmethod
    def swept(self) -> list[tuple[str, int]]:
        """The (parameter, column) pairs that the sweep sets."""

    @abstractmethod
    def extremes(self) -> Parameters:
        """A single row with each station's least capacity and most servers."""

    def portable(self, rows: slice) -> tuple["Designs", slice]:
        """The least that another process needs in order to produce these rows."""
        return self, rows

    def heading(self, name: str, column: int) -> str:
        if name == "routing":
            return "routing[{}->{}]".format(*self.network.arcs[column])
        return f"{name}[{self.network.labels[column]}]"


class ArrayDesigns(Designs):
    """Arrays of shape (designs, stations), or that broadcast to it. They are converted a block at a time."""

    def __init__(
        self, network: Network, arrays: dict[str, np.ndarray], count: int, swept: list[tuple[str, int]] | None = None
    ) -> None:
        self.network, self.arrays, self.count, self._swept = network, arrays, count, swept

    def parameters(self, rows: slice | np.ndarray) -> Parameters:
        changed = {name: _kernel_ready(each if len(each) == 1 else each[rows]) for name, each in self.arrays.items()}
        if "routing" in changed:
            changed["routing"] = self.network._checker.rescaled_routing(changed["routing"])
        return self.network._parameters._replace(**changed)

    def swept(self) -> list[tuple[str, int]]:
        return self._swept or [
            (name, column) for name, values in self.arrays.items() for column in range(values.shape[1])
        ]

    def extremes(self) -> Parameters:
        extremes = self.network._parameters
        if "servers" in self.arrays:
            extremes = extremes._replace(servers=self.arrays["servers"].max(axis=0, keepdims=True))
        if "capacity" in self.arrays:
            capacity = self.arrays["capacity"]
            # Only whether a station is ever bounded matters, and the first design mostly settles that.
            bounded = np.isfinite(capacity[0]).all()
            extremes = extremes._replace(capacity=capacity[:1] if bounded else capacity.min(axis=0, keepdims=True))
        return extremes

    def portable(self, rows: slice) -> tuple[Designs, slice]:
        arrays = {name: values if len(values) == 1 else values[rows] for name, values in self.arrays.items()}
        count = rows.stop - rows.start
        return ArrayDesigns(self.network, arrays, count), slice(0, count)


def shaped_designs(network: Network, given: dict[str, Any]) -> ArrayDesigns:
    """Designs whose shapes agree. Their values still need `check_values`."""
    arrays = {}
    for name, values in given.items():
        array = as_numbers(name, values)
        columns, kind = (len(network._graph.source), "arcs") if name == "routing" else (len(network), "stations")
        if array.ndim > 2 or (array.ndim and array.shape[-1] not in (1, columns)):
            raise ModelError(f"{name} has shape {array.shape}; it must be (designs, {columns}) for {columns} {kind}")
        arrays[name] = np.broadcast_to(_snapshot(array), (len(array) if array.ndim == 2 else 1, columns))
    counts = {len(array) for array in arrays.values()} - {1}
    if len(counts) > 1:
        rows = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise ModelError(f"the parameters disagree on the number of designs: {rows}")
    return ArrayDesigns(network, arrays, counts.pop() if counts else 1)


def check_values(designs: ArrayDesigns, first_row: int = 0) -> None:
    """Check every design before any is solved, so that a bad one cannot end a long run."""
    network = designs.network
    stride = max(1, _CHECKED_AT_ONCE // len(network))
    for start in range(0, designs.count, stride):
        rows = range(first_row + start, first_row + start + stride)
        part = {name: each if len(each) == 1 else each[start : start + stride] for name, each in designs.arrays.items()}
        for name, values in part.items():
            network._checker.values(name, values, rows)
        if "routing" in part:
            network._checker.rescaled_routing(part["routing"], rows)
        network._checker.combination(network._parameters._replace(**part), rows)


def _snapshot(values: np.ndarray) -> np.ndarray:
    """A copy, because results show their parameters and callers reuse buffers; in bytes where that is enough."""
    values = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)] if values.ndim else values
    fits_a_byte = values.dtype.kind != "f" and 0 <= np.bitwise_or.reduce(values, axis=None) < 256
    return values.astype(np.uint8 if fits_a_byte else values.dtype)


def _kernel_ready(values: np.ndarray) -> Floats:
    # Read-only, strided or other-typed arrays would each compile the kernels anew.
    return np.array(values, dtype=np.float64, order="C")
