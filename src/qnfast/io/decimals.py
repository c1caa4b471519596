"""Numbers from a spreadsheet, whose decimal mark may be a point or a comma."""

import re

import numpy as np

from ..errors import ModelError
from ..model.graph import Floats
from ..model.records import to_number

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in _OTHER.items()
}
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")


class NumberReader:
    """Reads 1,234 only where the option, the delimiter or the file's other numbers say what it means."""

    def __init__(self, delimiter: str, decimal: str | None) -> None:
        self._given = decimal
        self._usual = "," if delimiter == ";" else "."
        self._seen: set[str] = set()

    def read(self, cells: dict[str, list[str]], lines: list[int]) -> dict[str, Floats]:
        distinct = {text: _SPACES.sub("", text.strip()) for column in cells.values() for text in set(column)}
        for text in distinct.values():
            self._seen.update(mark for mark in _OTHER if mark in text and not _GROUPED[mark].fullmatch(text))
        values = {}
        for heading, column in cells.items():
            numbers = dict.fromkeys(column, 0.0)
            for text in numbers:
                try:
                    numbers[text] = self._number(distinct[text])
                except ModelError as error:
                    raise ModelError(f"line {lines[column.index(text)]}, column {heading!r}: {error}") from None
            values[heading] = np.array([numbers[text] for text in column])
        return values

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
                if not could_be_decimal or mark != (decimal or self._usual):
                    plain = text.replace(mark, "")
        try:
            if "_" not in plain and not (self._given and _OTHER[self._given] in plain):
                return to_number(plain.replace(",", "."))
        except ValueError:
            pass
        raise ModelError(f"{text[:40]!r} is not a number" if text else "the cell is empty")
