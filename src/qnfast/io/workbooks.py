"""Excel workbooks, read and written through openpyxl a row at a time."""

import contextlib
import datetime
import functools
import itertools
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any
from xml.parsers import expat

from ..display.units import read_unit, unit_named_in
from ..errors import ModelError, listed, require, warn
from .cells import Formatted, HoursAndMinutes, Spanned, TimeCell
from .syntax import DEEPEST, too_deep
from .text import FilePath

LARGEST_WORKBOOK = 256 * 2**20  # unpacked
MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_PLAIN_NUMBER = re.compile(r"\d+(\.\d+)?")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_SHOWN_PERCENT = "%%"  # a sign in quotes, beside a number that is a percentage already
_STRICT_WORKBOOK = "http://purl.oclc.org/ooxml/spreadsheetml/main workbook"
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, LookupError, ValueError, TypeError, SyntaxError)

Rows = Iterator[tuple[int, list[Any]]]  # each with its number, from 1


class _Survey:
    """One pass over a part's XML: its depth, and what openpyxl would show as an empty cell although it is not."""

    def __init__(self, file: IO[bytes]) -> None:
        self.merged: list[str] = []
        self.uncalculated: list[str] = []
        self.calculated_as_zero: list[str] = []
        self.hidden_rows: set[int] = set()
        self.recalculates = False
        self._depth, self._cell, self._awaits_value = 0, {"": ""}, False
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        while chunk := file.read(2**20):
            parser.Parse(chunk)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            raise too_deep()
        if tag.endswith(" c"):
            self._cell = attributes
        elif tag.endswith(" f"):
            self._awaits_value = self._cell.get("t") != "str"  # a formula may well give empty text
        elif self._awaits_value and tag.endswith(" v"):
            self._parser.CharacterDataHandler = self._value
        elif tag.endswith(" mergeCell"):
            self.merged.append(attributes["ref"])
        elif tag.endswith(" row") and attributes.get("hidden") in ("1", "true"):
            self.hidden_rows.add(int(attributes.get("r", 0)))
        elif tag.endswith(" calcPr"):
            self.recalculates = attributes.get("fullCalcOnLoad") in ("1", "true")
        elif tag == _STRICT_WORKBOOK:
            raise ModelError("this is a Strict Open XML spreadsheet; save it as an ordinary Excel workbook (.xlsx)")

    def _value(self, text: str) -> None:
        if text == "0":
            self.calculated_as_zero.append(self._cell["r"])
        self._awaits_value, self._parser.CharacterDataHandler = False, None

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._awaits_value and tag.endswith(" c"):
            self.uncalculated.append(self._cell["r"])
            self._value("")

    def _refuse_doctype(self, *declaration: Any) -> None:
        raise ModelError("the workbook declares XML entities, which are refused")


@contextlib.contextmanager
def open_workbook(path: FilePath, largest: int, tell: Callable[[str], None]) -> Iterator[list[tuple[str, Rows]]]:
    """The visible sheets by name, the active one first. `largest` limits the unpacked bytes."""
    openpyxl = require("openpyxl", "excel")
    with open(path, "rb") as file:
        with _damage_reported(), zipfile.ZipFile(file) as archive:
            if sum(part.file_size for part in archive.infolist()) > largest:
                raise ModelError(f"the workbook unpacks to over the limit of {largest // 2**20} MB")
            surveys = {
                name: _Survey(archive.open(name)) for name in archive.namelist() if name.endswith((".xml", ".rels"))
            }
            # A program that cannot calculate stores 0 for every formula, and asks the next reader to do it.
            for survey in surveys.values() if any(survey.recalculates for survey in surveys.values()) else ():
                survey.uncalculated += survey.calculated_as_zero
            with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no values
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets.sort(key=lambda sheet: sheet is not book.active)
            for sheet in (sheet for sheet in book.worksheets if sheet not in sheets):
                tell(f"the hidden sheet {sheet.title!r} is passed over")
            named = [(sheet.title, _rows(sheet, surveys[sheet._worksheet_path])) for sheet in sheets]
        with contextlib.closing(book):
            yield named


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except (*_DAMAGE, OSError, RuntimeError, AttributeError) as error:
        raise ModelError(f"not a readable .xlsx workbook ({error}); save it as one, without a password") from None


def _rows(sheet: Any, survey: _Survey) -> Rows:
    cells = require("openpyxl.utils.cell", "excel")
    with _damage_reported():
        uncalculated: dict[int, list[int]] = {}
        for row, column in map(cells.coordinate_to_tuple, survey.uncalculated):
            uncalculated.setdefault(row, []).append(column - 1)
        merged: dict[int, list[tuple[int, int]]] = {}
        across: dict[int, list[tuple[int, int]]] = {}
        for column, first, end, last in map(cells.range_boundaries, survey.merged):
            merged.setdefault(first, []).append((column - 1, last))
            across.setdefault(first, []).extend([(column - 1, end)] * (end > column))
        spanning: list[tuple[int, int, Any]] = []
        hidden: list[int] = []
        sheet.reset_dimensions()  # some programs write wrong ones
        for number, values in enumerate(_quietly(sheet.iter_rows()), 1):
            if number > MOST_ROWS:
                raise ModelError(f"the sheet has over the limit of {MOST_ROWS:,} rows")
            row = list(map(_value_of, values))
            if number in survey.hidden_rows and any(cell != "" for cell in row):
                hidden.append(number)
            for column in uncalculated.get(number, ()):
                row[column] = "a formula that has no value yet: open and save the workbook"
            # A unit merged across holds for each of its columns, and a number could be meant for any.
            for column, end in (span for span in across.get(number, ()) if span[0] < len(row)):
                if isinstance(row[column], float | int):
                    warn(f"row {number} has a number merged across columns, which is read only in the first")
                elif isinstance(row[column], str) and (unit := unit_named_in(row[column])):
                    row[column + 1 : end] = [Spanned(unit)] * (end - column - 1)
            # A cell merged down holds for each of its rows.
            spanning = [span for span in spanning if span[1] >= number]
            spanning += [(column, last, row[column]) for column, last in merged.get(number, ()) if column < len(row)]
            for column, _, value in spanning if any(cell != "" for cell in row) else ():
                row += [""] * (column + 1 - len(row))
                row[column] = value
            yield number, row
        if hidden:
            warn(f"hidden rows are read like the others: {listed(hidden)}; delete them to leave them out")


def _quietly(rows: Iterator[Any]) -> Iterator[Any]:
    """openpyxl warns of drop-down lists and the like, which hold no values."""
    while True:
        with warnings.catch_warnings(action="ignore"):
            some = list(itertools.islice(rows, 256))
        if not some:
            return
        yield from some


def _value_of(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, datetime.time | datetime.datetime | datetime.timedelta):
        return _time_of(value, cell)
    if isinstance(value, str) and "_x" in value:
        value = require("openpyxl.utils.escape", "excel").unescape(value)
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value) and read_unit(_unit_in(cell.number_format)):
        value = float(value)  # a number stored as text
    if type(value) in (int, float) and abs(value) < 1e308 and (unit := _unit_in(cell.number_format)):
        return Formatted(value / 100, "%") if unit == _SHOWN_PERCENT else Formatted(value, unit)
    return "" if value is None else value


def _time_of(value: Any, cell: Any) -> Any:
    """A length of time. One of over a day comes as a date, unless its format has the hours in brackets."""
    shown = _LITERAL.sub("", re.sub(r"\[\$[^]]*\]", "", cell.number_format)).casefold()
    if isinstance(value, datetime.datetime) and re.search("[dy]", shown):
        return value
    days = require("openpyxl.utils.datetime", "excel").to_excel(value, cell.parent.parent.epoch)
    return (TimeCell if "s" in shown else HoursAndMinutes)(round(days * 86_400, 3), "s")


@functools.lru_cache
def _unit_in(number_format: str) -> str:
    """The text that it shows beside a positive number. A percent sign outside quotes also multiplies by 100."""
    first = number_format.partition(";")[0]
    if "%" in _LITERAL.sub("", first):
        return "%"
    literal = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(first)).strip()
    return _SHOWN_PERCENT if literal == "%" else literal


def write_workbook(file: IO[bytes], headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Rows past a sheet's end go on in the next. Text stays text, whatever it looks like."""
    if len(headings) > MOST_COLUMNS:
        raise ModelError(f"the results have {len(headings):,} columns, and a workbook holds {MOST_COLUMNS:,}; use CSV")
    openpyxl = require("openpyxl", "excel")
    book, rows = openpyxl.Workbook(write_only=True), iter(rows)

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if value != value else value if math.isfinite(value) else str(value)
        value.encode()  # half of a character would make the workbook unreadable
        text = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda match: repr(match[0])[1:-1], value))
        text.data_type = "s"
        return text

    first = next(rows, None)
    try:
        while first is not None or not book.worksheets:
            sheet = book.create_sheet(f"results {len(book.worksheets) + 1}".removesuffix(" 1"))
            sheet.freeze_panes = "A2"
            for column, heading in enumerate(headings, 1):
                sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = max(len(heading), 10) + 2
            for row in itertools.chain([headings], [first] if first else [], itertools.islice(rows, MOST_ROWS - 2)):
                sheet.append([cell(sheet, value) for value in row])
            first = next(rows, None)
    except BaseException:
        for sheet in book.worksheets:
            sheet.close()
        raise
    book.save(file)
