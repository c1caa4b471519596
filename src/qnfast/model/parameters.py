"""The numbers of one or many designs."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .fields import BY_CLASS, RULES
from .graph import Floats


class Parameters:
    """An attribute for each field and for routing: a float64 array in the user's order, with a row per design or
    one row for all.

    Only a network that uses them has arrays for `repairers` and for what goes by class. For others the class's
    attributes stand in, with NaN for "not given".
    """

    repairers = np.full((1, 1), np.inf)

    def __init__(self, arrays: dict[str, Floats]) -> None:
        self.__dict__ = arrays

    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> Floats: ...

    @property
    def designs(self) -> int:
        lengths = [len(values) for values in vars(self).values()]
        return max(lengths) if min(lengths) else 0

    def take(self, rows: slice | np.ndarray) -> "Parameters":
        return Parameters({name: array if len(array) == 1 else array[rows] for name, array in vars(self).items()})

    def spread(self) -> "Parameters":
        """With a row for each design in every array."""
        rows = self.designs
        arrays = vars(self).items()
        return Parameters(
            {
                name: array if len(array) == rows else np.broadcast_to(array, (rows, array.shape[1]))
                for name, array in arrays
            }
        )

    def changed(self, **arrays: Floats) -> "Parameters":
        return Parameters(vars(self) | arrays)


for _word in (*BY_CLASS, *(word for word in RULES if "." in word)):
    setattr(Parameters, _word, np.full((1, 1), np.nan))


class Setting(NamedTuple):
    """Values for some stations or arcs, under any word of the vocabulary."""

    word: str
    columns: list[int] | None  # None for all
    values: np.ndarray  # (designs or 1, columns)

    @property
    def indices(self) -> list[int]:
        return list(range(self.values.shape[1])) if self.columns is None else self.columns

    def take(self, rows: slice | np.ndarray) -> "Setting":
        return self if len(self.values) == 1 else Setting(self.word, self.columns, self.values[rows])
