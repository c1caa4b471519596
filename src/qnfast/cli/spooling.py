"""A table of designs that must be seen whole before any of it is solved, without holding it in memory."""

import pickle
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ..io.design_table import Remarks
from ..model.designs import Designs, joined_designs


class Spool:
    """Reads the blocks once into a temporary file, and then gives them as often as asked."""

    def __init__(self, sources: Iterable[tuple[Designs, Remarks]], file: IO[bytes]) -> None:
        self._file, self._sizes = file, []
        for source in sources:
            pickle.dump(source, file)
            self._sizes.append(len(source[0]))
        self.count = sum(self._sizes)

    def __iter__(self) -> Iterator[tuple[Designs, Remarks]]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in self._sizes)

    def at_rows(self, rows: np.ndarray) -> Designs:
        """The rows must be sorted."""
        ends = np.cumsum(self._sizes)
        parts = zip(self, np.split(rows, np.searchsorted(rows, ends[:-1])), ends - self._sizes)
        return joined_designs([source.at_rows(own_rows - first) for (source, _), own_rows, first in parts])
