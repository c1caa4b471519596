"""Numbers from a spreadsheet, whose decimal mark may be a point or a comma."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..display.units import RATE, TIME, read_unit
from ..errors import ModelError, naming, warn
from ..model.graph import Floats
from ..model.keys import to_number
from .cells import Formatted, TimeCell
from .sheets import Sheet

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?") for mark, other in _OTHER.items()
}
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_PLAIN = re.compile(r"[\d.,\s+-]*")
_NUMBER_AND_REST = re.compile(r"\s*([+\-−]?[\d.,][\d.,\s'’]*(?:e[+-]?\d+)?)\s*([^\d\s.,:].*)", re.I)
_CLOCK = re.compile(r"\s*(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*")


def decimals_shown(number: float) -> int:
    return len(f"{number:.9f}".rstrip("0").partition(".")[2])


def looks_like_a_number(text: str) -> bool:
    """With a unit or without."""
    match = _NUMBER_AND_REST.fullmatch(text)
    has_unit = match and (match[2].strip() == "%" or read_unit(match[2]))
    is_plain = _PLAIN.fullmatch(text) and re.search(r"\d", text)
    return bool(
        is_plain
        or has_unit
        or _CLOCK.fullmatch(text)
        or re.fullmatch(r"\+?(inf|infinity|∞|[\d.]+e[+-]?\d+)", text, re.I)
    )


def _apart(cell: Any, power: int) -> tuple[Any, str | None]:
    """A cell's number and its unit. What has no known unit stays whole."""
    number: Any
    if isinstance(cell, Formatted):
        number, unit, found = float(cell), cell.unit, read_unit(cell.unit)
    elif clock := _CLOCK.fullmatch(cell):
        if clock[3] is None:
            raise ModelError(f"{cell!r} could be hours and minutes, or minutes and seconds; write it as h:mm:ss")
        number, unit, found = (
            3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", ".")),
            "s",
            ("s", TIME),
        )
    elif match := _NUMBER_AND_REST.fullmatch(cell):
        number, unit, found = match[1], match[2].strip(), read_unit(match[2])
    else:
        return cell, None
    if found is None:
        return number if isinstance(cell, Formatted) else cell, unit if unit == "%" else None
    if found[1] != power:
        kinds = {TIME: "a time", RATE: "a rate", 0: "a plain number"}
        raise ModelError(f"the cell holds {kinds[found[1]]}, in {unit!r}; it must be {kinds[power]}")
    return number, found[0]


class NumberReader:
    """Reads 1,234 only where the option, the delimiter or the file's other numbers say what it means."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        if decimal not in (None, *_OTHER):
            raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
        self._given, self._noun = decimal, sheet.noun
        self._usual = None if sheet.delimiter is None else "," if sheet.delimiter == ";" else "."
        self._is_conventional = sheet.delimiter in (",", ";")
        self._seen: set[str] = set()

    def read_with_units(
        self,
        cells: Mapping[str, Sequence[Any]],
        lines: Sequence[int],
        powers: Mapping[str, int],
        empty: float | None = None,
    ) -> tuple[dict[str, Floats], dict[str, list[str | None]]]:
        """Also each cell's own unit: of time, "%" for one that was a percentage, or None. `powers` go by heading."""
        plain, units = dict(cells), {}
        for heading, column in cells.items():
            marked = {cell for cell in set(column) if isinstance(cell, str) and not _PLAIN.fullmatch(cell)}
            own: list[str | None] = [None] * len(column)
            units[heading] = own
            if marked or {Formatted, TimeCell} & set(map(type, column)):
                plain[heading] = numbers = list(column)
                for row, cell in enumerate(column):
                    if isinstance(cell, Formatted) or cell in marked:
                        with naming(f"{self._noun} {lines[row]}, column {heading!r}"):
                            numbers[row], own[row] = _apart(cell, powers[heading])
        return self._read(plain, lines, empty), units

    def _read(self, cells: Mapping[str, Sequence[Any]], lines: Sequence[int], empty: float | None) -> dict[str, Floats]:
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
                    line = next(line for line, entry in zip(lines, column) if type(entry) is kind and entry == cell)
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


def shows_a_unit(text: str) -> bool:
    return bool(re.search(r"\d\s*[a-df-z/:]", text, re.I))
