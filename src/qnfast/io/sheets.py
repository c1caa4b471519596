"""A table under its headings, from CSV or a workbook, as people save them."""

import contextlib
import csv
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ModelError, listed, warn
from .text import LONGEST_LINE, FilePath, read_lines

WORKBOOKS = (".xlsx", ".xlsm")
_MOST_TITLE_ROWS, _MOST_BREAKS = 100, 40
_WORDS = re.compile(r"^\W*[^\W\d_]{2}")
_DELIMITERS = ";,\t|"

Rows = Iterator[tuple[int, list[Any]]]


class Header(NamedTuple):
    """How to tell the row of headings from the titles above it."""

    score: Callable[[list[str]], int]  # 0 for a row that is not it
    example: str
    # From that row and the next, the headings; or None if the next is no part of them.
    joined: Callable[[list[str], list[str]], list[str] | None] = lambda upper, lower: None
    may_be_a_column: bool = False


class Sheet(NamedTuple):
    headings: list[str]
    rows: Rows  # numbered; cells are text, or a workbook's numbers and dates
    noun: str  # "line", "row" or "column"
    delimiter: str | None  # None where there is none to hint at the decimal mark
    above: Sequence[tuple[int, list[Any]]] = ()  # the rows before the headings
    others: Sequence[tuple[str, Rows]] = ()  # the workbook's other sheets, by name
    title: str | None = None


@contextlib.contextmanager
def open_sheet(
    path: FilePath,
    header: Header,
    encoding: str | None,
    expected_words: Sequence[str],
    largest: int | None,
    tell: Callable[[str], None] = lambda remark: None,
) -> Iterator[Sheet]:
    """`largest` limits the bytes of any file. Without it, text may be of any length."""
    if Path(path).suffix.lower() in WORKBOOKS:
        from .workbooks import LARGEST_WORKBOOK, open_workbook

        with open_workbook(path, largest or LARGEST_WORKBOOK, tell) as sheets:
            yield _choose_sheet(sheets, header)
        return
    with open(path, "rb", buffering=2**16) as file:
        if largest and os.fstat(file.fileno()).st_size > largest:
            raise ModelError(f"the file is over the limit of {largest // 2**20} MB")
        yield _text_sheet(read_lines(file, encoding, expected_words), header)  # type: ignore[arg-type]


def as_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell).strip()


def sheet_in(title: str, rows: Rows, header: Header) -> tuple[Sheet | None, Rows]:
    """And, where there is none, all its rows again."""
    seen: list[tuple[int, list[Any]]] = []
    for number, row in itertools.islice(rows, _MOST_TITLE_ROWS + 1):
        if header.score(headings := [as_text(cell) for cell in row]):
            return _sheet(headings, rows, header, "row", None)._replace(above=seen, title=title), iter(())
        seen.append((number, row))
    turned = _turned([row for _, row in seen], header, None)
    return turned and turned._replace(title=title), itertools.chain(seen, rows)


def _choose_sheet(sheets: list[tuple[str, Rows]], header: Header) -> Sheet:
    passed: list[tuple[str, Rows]] = []
    for position, (title, rows) in enumerate(sheets):
        sheet, rows = sheet_in(title, rows, header)
        if sheet:
            return sheet._replace(others=[*passed, *sheets[position + 1 :]])
        passed.append((title, rows))
    raise ModelError(f"found no header with columns such as {header.example} on any sheet")


def warn_of_rivals(sheet: Sheet, rivals: Sequence[str]) -> None:
    if rivals:
        warn(f"sheet {sheet.title!r} is read, and not {listed(rivals)}; the one open when saved comes first")


def _text_sheet(lines: Iterator[str], header: Header) -> Sheet:
    first, delimiters, seen = "", _DELIMITERS, list[Any]()
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    number = 0
    while len(seen) <= _MOST_TITLE_ROWS and (line := next(lines, "")):
        line, lines = _with_its_breaks(line, lines)
        number += line.rstrip("\n").count("\n") + 1
        first = first or line.strip()
        seen.append(line)
        if line.rstrip("\n")[:-1].lower() == "sep=" and line[4] in _DELIMITERS:
            delimiters = line[4]
        candidates = []
        for delimiter in delimiters:
            with contextlib.suppress(csv.Error):
                cells = [cell.strip() for cell in next(_reader([line], delimiter), [])]
                candidates.append((header.score(cells), len(cells), delimiter, cells))
        score, width, delimiter, headings = max(candidates, key=lambda candidate: candidate[:2], default=(0, 0, "", []))
        if score:
            rows = _records(lines, delimiter, number, width)
            above = [(at, _cells_of(title, delimiter)) for at, title in enumerate(seen[:-1], 1)]
            mark = delimiter if width > 1 or len(delimiters) == 1 else None
            return _sheet(headings, rows, header, "line", mark)._replace(above=above)
    for delimiter in delimiters:
        with contextlib.suppress(csv.Error):
            if turned := _turned(list(_reader(seen, delimiter)), header, delimiter):
                return turned
    raise ModelError(f"found no header with columns such as {header.example}; the file begins {first[:60]!r}")


def _sheet(headings: list[str], rows: Rows, header: Header, noun: str, delimiter: str | None) -> Sheet:
    for number, row in itertools.islice(rows, 1):
        pairs = list(itertools.zip_longest(headings, map(as_text, row), fillvalue=""))
        joined = header.joined([upper for upper, _ in pairs], [lower for _, lower in pairs])
        headings, rows = (joined, rows) if joined else (headings, itertools.chain([(number, row)], rows))
    return Sheet(headings, rows, noun, delimiter)


def _turned(rows: list[list[Any]], header: Header, delimiter: str | None) -> Sheet | None:
    """A table whose headings run down a column."""
    if not header.may_be_a_column or len(rows) > _MOST_TITLE_ROWS:
        return None
    rows = [row for row in rows if sum(bool(as_text(cell)) for cell in row) > 1]  # without titles and notes
    columns = enumerate(map(list, itertools.zip_longest(*rows, fillvalue="")), 1)
    for _, column in itertools.islice(columns, 3):
        if header.score(headings := [as_text(cell) for cell in column]):
            return _sheet(headings, columns, header, "column", delimiter)
    return None


def _with_its_breaks(line: str, lines: Iterator[str]) -> tuple[str, Iterator[str]]:
    """A heading may have line breaks within its quotes. The lines that follow it are returned too."""
    if line.count('"') % 2 == 0 or not re.search(f'(^|[{_DELIMITERS}]) *"[^"]*$', line):
        return line, lines
    ahead = list(itertools.islice(lines, _MOST_BREAKS))
    for count in range(1, len(ahead) + 1):
        if (whole := "".join([line, *ahead[:count]])).count('"') % 2 == 0:
            return whole, itertools.chain(ahead[count:], lines)
    return line, itertools.chain(ahead, lines)


def _cells_of(line: str, delimiter: str) -> list[str]:
    with contextlib.suppress(csv.Error):
        return [line.strip()] if line.startswith("#") else next(_reader([line], delimiter), [])
    return [line]


def _reader(lines: Any, delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _records(lines: Iterator[str], delimiter: str, number: int, width: int) -> Rows:
    """Rows by their first line. The csv module would let an open quote swallow the rows after it."""
    taken: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    try:
        for row in _reader(remembered(), delimiter):
            if len(taken) > 1:
                list(_reader(taken, delimiter, strict=True))
                if all(line.count(delimiter) >= width - 1 for line in taken[1:]):
                    warn(f"lines {number + 1} to {number + len(taken)} are read as one row, since a quote spans them")
            yield number + 1, row
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        cause = "a quote opens here and is not closed" if len(taken) > 1 else error
        raise ModelError(f"line {number + 1}: {cause}") from None


def fitted(rows: Iterable[tuple[int, list[Any]]], headings: list[str], noun: str) -> Rows:
    """Without empty ones, and as wide as the headings."""
    width = max(position for position, heading in enumerate(headings) if heading) + 1
    unnamed = [position for position in range(width) if not headings[position]][not headings[0] :]
    for number, row in rows:
        if not any(not isinstance(cell, str) or cell.strip() for cell in row):
            continue
        row += [""] * (width - len(row))
        strays = [cell for cell in (*row[width:], *(row[position] for position in unnamed)) if as_text(cell)]
        # A separator inside a cell pushes the rest along, and leaves no gap.
        is_apart = noun != "line" or not any(
            as_text(row[position]) for position in (*unnamed, width) if position < len(row)
        )
        if strays and is_apart and all(isinstance(cell, str) and _WORDS.search(cell) for cell in strays):
            warn(f"{noun} {number} has a note beside the table, which is passed over: {as_text(strays[0])[:40]!r}")
            row, strays = [cell if position not in unnamed else "" for position, cell in enumerate(row[:width])], []
        if strays and noun != "line":
            raise ModelError(f"{noun} {number} has {as_text(strays[0])[:40]!r} in a column without a heading")
        if strays:
            raise ModelError(
                f"line {number} has {len(row)} cells that do not fit the {width} headings; put a cell that holds the "
                "separator in quotes, and with decimal commas separate cells by semicolons"
            )
        yield number, row
