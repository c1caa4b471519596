"""Numbers from a spreadsheet, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, warn
from ..model.graph import Floats
from ..model.keys import to_number
from .sheets import Sheet

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in _OTHER.items()
}
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")


class NumberReader:
    """Reads 1,234 only where the option, the delimiter or the file's other numbers say what it means."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        if decimal not in (None, *_OTHER):
            raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
        self._given, self._noun = decimal, sheet.noun
        self._usual = None if sheet.delimiter is None else "," if sheet.delimiter == ";" else "."
        self._is_conventional = sheet.delimiter in (",", ";")
        self._seen: set[str] = set()

    def read(
        self, cells: Mapping[str, Sequence[Any]], lines: Sequence[int], empty: float | None = None
    ) -> dict[str, Floats]:
        """Columns of cells as numbers. An empty cell is `empty`, or else an error."""
        texts = {cell for column in cells.values() for cell in set(column) if isinstance(cell, str)}
        distinct = {text: _SPACES.sub("", text.strip()) for text in texts}
        for text in distinct.values():
            self._seen.update(mark for mark in _OTHER if mark in text and not _GROUPED[mark].fullmatch(text))
        values = {}
        for heading, column in cells.items():
            numbers = {}
            # By type too, since True equals 1.
            for kind, cell in dict.fromkeys(zip(map(type, column), column)):
                try:
                    numbers[cell] = self._cell(distinct[cell] if kind is str else cell, empty)
                except ModelError as error:
                    line = next(line for line, each in zip(lines, column) if type(each) is kind and each == cell)
                    raise ModelError(f"{self._noun} {line}, column {heading!r}: {error}") from None
            values[heading] = np.array([numbers[cell] for cell in column])
        return values

    def _cell(self, cell: Any, empty: float | None) -> float:
        if isinstance(cell, str):
            return empty if not cell and empty is not None else self._number(cell)
        if type(cell) not in (int, float) or not abs(cell) < 1e308:
            raise ModelError(f"the cell holds the {type(cell).__name__} {str(cell)[:40]}; it must be a plain number")
        return float(cell)

    def _number(self, text: str) -> float:
        decimal = self._given or (min(self._seen) if len(self._seen) == 1 else None)
        plain = text
        for mark in _OTHER:
            if _GROUPED[mark].fullmatch(text):
                could_be_decimal = text.count(mark) == 1 and _OTHER[mark] not in text
                if could_be_decimal and decimal is None and (mark != self._usual or self._seen):
                    raise ModelError(
                        f"{text!r} could be a decimal or thousands; say which mark is decimal with --decimal"
                    )
                if could_be_decimal and decimal is None and not self._is_conventional:
                    warn(f"{text!r} is read as a decimal; if its mark sets off thousands, say so with --decimal")
                    self._is_conventional = True  # once is enough
                if not could_be_decimal or mark != (decimal or self._usual):
                    plain = text.replace(mark, "")
        try:
            if "_" not in plain and not (self._given and _OTHER[self._given] in plain):
                return to_number(plain.replace(",", "."))
        except ValueError:
            pass
        raise ModelError(f"{text[:70]!r} is not a number" if text else "the cell is empty")
