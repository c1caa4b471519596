"""A model as a table with a row for each station."""

import difflib
import math
import re
from typing import Any

from ..errors import ModelError, naming, nearest_hint, warn
from ..model.fields import FIELD_OF, RULES, SCV_FIELD_OF
from ..model.keys import plain_key
from ..model.network import Network, network_from_records
from ..model.records import STATION_KEYS
from .decimals import NumberReader
from .sheets import Header, as_text, looks_like_totals, open_sheet
from .syntax import parse
from .text import FilePath

_KEY_OF = {key.replace("_", ""): key for key in STATION_KEYS} | {"station": "name", "stationname": "name"}
# Passed over, such a column would leave the stations in a line.
_MEANING_TO = ("next", "next_station", "routing", "route", "goes_to", "to_station", "destination", "successor", "from")


def read_stations(path: FilePath, encoding: str | None, decimal: str | None, largest: int) -> Network:
    """An empty cell takes its key's default. Without a `to` column the rows are a line."""
    with open_sheet(path, Header(_header_score, "name, service_time and capacity"), encoding, ["∞"], largest) as sheet:
        positions = _positions(sheet.headings)
        numbered = [(line, row) for line, row in sheet.rows if any(as_text(row[each]) for each in positions.values())]
    if not numbered:
        raise ModelError("the file has a header but no stations")
    lines, rows = zip(*numbered)
    if "name" in positions and looks_like_totals(rows[-1][positions["name"]]):
        raise ModelError(f"{sheet.noun} {lines[-1]} looks like a row of totals; delete it, or rename that station")
    numeric = {
        key: sheet.headings[position]
        for key, position in positions.items()
        if key in FIELD_OF and not FIELD_OF[key].choices
    }
    cells = {
        heading: ["" if _is_table(row[positions[key]]) else row[positions[key]] for row in rows]
        for key, heading in numeric.items()
    }
    numbers = NumberReader(sheet, decimal).read(cells, lines, empty=math.nan)
    records: list[dict[str, Any]] = [{} for _ in rows]
    for key, position in positions.items():
        for index, (line, row, record) in enumerate(zip(lines, rows, records)):
            place, text = f"{sheet.noun} {line}, column {sheet.headings[position]!r}", as_text(row[position])
            if key == "name" and not text:
                raise ModelError(f"{place}: the cell is empty; name every station")
            if key in SCV_FIELD_OF and _is_table(text):
                with naming(place):
                    record[key] = parse(f"time = {text}", "toml")["time"]
                continue
            record[key] = None if not text else numbers[numeric[key]][index] if key in numeric else text
            if text and key in numeric and not RULES[key].allows([record[key]]):
                station = as_text(row[positions["name"]]) if "name" in positions else index
                raise ModelError(
                    f"{place}: {key} of station {station!r} is {text}; it must be {RULES[key].description}"
                )
    return network_from_records(records, line_by_default=True)


def _is_table(cell: Any) -> bool:
    """A distribution, as a model file has it."""
    return as_text(cell).startswith("{")


def _key(heading: str) -> str | None:
    return _KEY_OF.get(plain_key(heading).replace("_", ""))


def _header_score(cells: list[str]) -> int:
    known = len({_key(cell) for cell in cells} - {None})
    return known if known > 1 else 0


def _positions(headings: list[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, heading in enumerate(headings):
        if (key := _key(heading)) in positions:
            raise ModelError(f"columns {headings[positions[key]]!r} and {heading!r} both give {key!r}")
        if key:
            positions[key] = position
        elif heading:
            _pass_over(heading)
    return positions


def _pass_over(heading: str) -> None:
    """A column of remarks does no harm, but a misspelt key must not go unused."""
    bare = re.sub(r"[(\[].*", "", heading)
    if key := _key(bare):
        raise ModelError(f"column {heading!r}: head it just {key!r}; all times and rates must share one unit")
    if difflib.get_close_matches(plain_key(bare), FIELD_OF, cutoff=0.7) or plain_key(bare) in _MEANING_TO:
        hint = "did you mean 'to'?" if plain_key(bare) in _MEANING_TO else nearest_hint(plain_key(bare), STATION_KEYS)
        raise ModelError(f"unknown column {heading!r}; {hint}")
    warn(f"column {heading!r} is not a key of a station, and is ignored")
