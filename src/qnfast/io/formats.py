"""What a cell's format, a column of units or a heading says of a station's cell."""

import re
from typing import Any

from ..display.units import SECONDS, TIME, read_scaled_unit, read_unit
from ..errors import ModelError, warn
from .cells import Formatted, HoursAndMinutes, TimeCell
from .columns import Column
from .headings import MINUTES_AND_SECONDS, PERCENT, is_unit, power_of_meaning, words_in
from .sheets import as_text

_TWO_PARTS = re.compile(r"\s*(\d+):([0-5]\d(?:[.,]\d+)?)\s*")


def understood(meaning: str, column: Column, rows: list[list[Any]]) -> list[Any]:
    """The column's cells. Each unit that is left on one is known, and needs no scaling."""
    cells = [_of_clock(row[column.position], meaning, column) for row in rows]
    if column.units_at is not None:
        cells = [_with_unit(cell, as_text(row[column.units_at]), meaning) for cell, row in zip(cells, rows)]
    if meaning != "cycle_time" and not column.heading.clock and any(type(cell) is HoursAndMinutes for cell in cells):
        warn(f"column {column.text!r} is read as hours and minutes; if it is minutes and seconds, head it (mm:ss)")
    unknown = {cell.unit for cell in cells if isinstance(cell, Formatted) and not _is_known(cell.unit, meaning)}
    for text in sorted(unknown):
        if power_of_meaning(meaning) and not column.heading.unit:
            raise ModelError(
                f"its format shows {text!r}, which is no known unit; name one, as by --column "
                f"'{column.text}={meaning} (min)'"
            )
        warn(f"the format of column {column.text!r} shows {text!r}, which is passed over")
    return [float(cell) if isinstance(cell, Formatted) and cell.unit in unknown else _unscaled(cell) for cell in cells]


def _is_known(text: str, meaning: str) -> bool:
    return text == PERCENT or bool(read_scaled_unit(text)) or (not power_of_meaning(meaning) and is_unit(text))


def _unscaled(cell: Any) -> Any:
    if not isinstance(cell, Formatted) or read_unit(cell.unit) or not (unit := read_scaled_unit(cell.unit)):
        return cell
    return Formatted(cell * unit.factor, "/" * (unit.power != TIME) + unit.name)


def _with_unit(cell: Any, unit: str, meaning: str) -> Any:
    if not unit or not as_text(cell):
        return cell
    if isinstance(cell, Formatted) or (isinstance(cell, str) and re.search(r"[^\d\s.,+eE-]", cell)):
        raise ModelError(f"{as_text(cell)} has a unit of its own, beside {unit!r} in the column of units")
    return f"{cell} {re.sub('^1 */', '/', unit)}" if isinstance(cell, str) else Formatted(cell, unit)


def _of_clock(cell: Any, meaning: str, column: Column) -> Any:
    """A spreadsheet stores 1:52 as hours and minutes, whichever was meant."""
    clock, match = column.heading.clock, _TWO_PARTS.fullmatch(cell) if isinstance(cell, str) else None
    if clock and (match or type(cell) is HoursAndMinutes):
        seconds = 3600 * int(match[1]) + 60 * float(match[2].replace(",", ".")) if match else cell
        return TimeCell(seconds / SECONDS["min"] if clock == MINUTES_AND_SECONDS else seconds, "s")
    if clock and as_text(cell) not in ("", "0") and not isinstance(cell, TimeCell) and ":" not in as_text(cell):
        raise ModelError(f"{as_text(cell)!r} is not written as {clock}")
    is_a_stay = (
        column.heading.unit == "h"
        or words_in([column.text]).get("unit") == "patient"
        or "stay" in column.text.casefold()
    )
    if match or (type(cell) is HoursAndMinutes and meaning in ("cycle_time", "service_time") and not is_a_stay):
        shown = cell.strip() if match else "{}:{:02}".format(*divmod(round(cell / 60), 60))
        raise ModelError(
            f"{shown!r} could be hours and minutes, or minutes and seconds; write it as h:mm:ss, or say "
            f"--column '{column.text}={meaning} (mm:ss)' or (hh:mm)"
        )
    return cell
