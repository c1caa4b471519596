"""A CSV file of designs, read a block at a time."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import IO, NamedTuple

from ..errors import ModelError, naming, nearest_hint
from ..model.designs import ArrayDesigns, RowName, arc_column
from ..model.fields import SWEEPABLE, stored_as
from ..model.graph import Floats
from ..model.network import Network
from ..model.parameters import Setting
from ..model.records import plain_key
from ..results.measures import MEASURES
from .decimals import NumberReader
from .text import FilePath, choose_encoding

LONGEST_LINE = 2**22
_MOST_TITLE_LINES = 100
_BLOCK_ENTRIES = 2**19
# A sweep's own output can be fed back in.
_IGNORED = ("design", "status", "total_capacity", *MEASURES)
_HEADING = re.compile(
    "({})".format("|".join(name.replace("_", r"[\s_-]*") for name in (*SWEEPABLE, *_IGNORED)))
    + r"(?:\s*\[(.*)\]|\s*\((.*)\)|[\s._:-]+(.*))?",
    re.I | re.S,
)


class _Column(NamedTuple):
    position: int
    heading: str
    field: str
    index: int  # type: ignore[assignment]


def read_designs(
    path: FilePath, network: Network, encoding: str | None = None, decimal: str | None = None
) -> Iterator[ArrayDesigns]:
    """Checked blocks of designs. Columns such as capacity[drill] set parameters, and the rest are the network's."""
    with naming(path), open(path, "rb", buffering=2**16) as raw:
        encoding = choose_encoding(raw.peek(2**16), encoding, [*(network.names or ()), "∞"])  # type: ignore[attr-defined]
        lines = _lines(io.TextIOWrapper(raw, encoding, newline=None))
        skipped, delimiter, headings = _find_header(lines)
        columns = _columns(network, headings)
        numbers, reader = (
            NumberReader(delimiter, decimal),
            csv.reader(lines, delimiter=delimiter, skipinitialspace=True),
        )
        rows = _rows(reader, skipped, headings)
        count = 0
        while block := list(itertools.islice(rows, max(1, _BLOCK_ENTRIES // max(len(network), len(headings))))):
            cells = {column.heading: [row[column.position] for _, row in block] for column in columns}
            line_numbers = [line for line, _ in block]
            designs = _designs(network, columns, numbers.read(cells, line_numbers), line_numbers)
            designs.check_all()
            count += len(block)
            yield designs
        if not count:
            raise ModelError("the file has a header but no designs")


def _lines(file: IO[str]) -> Iterator[str]:
    try:
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise ModelError(f"a line is over the limit of {LONGEST_LINE:,} characters")
            yield line.lstrip("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        raise ModelError(f"the file is not valid text ({error}); save it as UTF-8, or give its encoding") from None


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The line number, delimiter and cells of the first line that names parameters; titles may come before it."""
    first = ""
    for number, line in enumerate(itertools.islice(lines, _MOST_TITLE_LINES), 1):
        first = first or line.strip()
        candidates = []
        for delimiter in ";,\t|":
            try:
                cells = [
                    cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                ]
            except csv.Error:
                continue
            parts = [parts for parts in map(_split_heading, cells) if parts[0] in SWEEPABLE and parts[1]]
            # A title such as "Capacity study" looks like a heading too, but has neither brackets nor company.
            if len(parts) > 1 or (parts and re.search(r"\[.*\]|\w\.\S", line)):
                candidates.append((len(parts), len(cells), delimiter, cells))
        if candidates:
            return number, *max(candidates, key=lambda candidate: candidate[:2])[2:]
    raise ModelError(f"found no header with columns such as capacity[NAME]; the file begins {first[:60]!r}")


def _split_heading(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading)
    if not match:
        return "", ""
    letters = plain_key(match[1]).replace("_", "")
    field = next(name for name in (*SWEEPABLE, *_IGNORED) if name.replace("_", "") == letters)
    return field, match[2] or match[3] or match[4] or ""


def _columns(network: Network, headings: list[str]) -> list[_Column]:
    columns: dict[tuple[str, int], _Column] = {}
    for position, heading in enumerate(headings):
        field, place = _split_heading(heading)
        if not heading or field in _IGNORED:
            continue
        with naming(f"column {heading!r}"):
            if not field or not place:
                _pass_over(network, heading)
                continue
            index = find_arc(network, place) if field == "routing" else find_station(network, place)
            key = (stored_as(field), index)
            if key in columns:
                raise ModelError(f"column {columns[key].heading!r} sets the same parameter")
            columns[key] = _Column(position, heading, field, index)
    return list(columns.values())


def _pass_over(network: Network, heading: str) -> None:
    """A column of remarks does no harm, but a misspelt parameter must not go unused."""
    words = set(re.split(r"[\W_]+", heading.casefold()))
    names_a_station = any(set(re.split(r"[\W_]+", str(label).casefold())) <= words for label in network.labels)
    if names_a_station or "[" in heading or difflib.get_close_matches(heading.casefold(), SWEEPABLE):
        choices = [f"{name}[{label}]" for name in SWEEPABLE[:-1] for label in network.labels[:200]]
        raise ModelError(f"a parameter's heading has the form capacity[NAME]; {nearest_hint(heading, choices)}")
    warnings.warn(f"column {heading!r} names no parameter, and is ignored", stacklevel=1)


def find_station(network: Network, text: str) -> int:
    """A station by its name, whatever the letter case and spacing, or by its index."""

    def loosely(name: object) -> str:
        return plain_key(unicodedata.normalize("NFKC", str(name)))

    if text in (network.names or ()):
        return network.index(text)
    matches = [index for index, label in enumerate(network.labels) if loosely(label) == loosely(text)]
    if len(matches) > 1 and text.strip() not in network.labels:
        raise ModelError(f"{text!r} could be any of {', '.join(repr(network.labels[index]) for index in matches)}")
    return matches[0] if len(matches) == 1 else network.index(int(text) if text.strip().isdecimal() else text.strip())


def find_arc(network: Network, text: str) -> int:
    ends = text.split("->")
    if len(ends) != 2:
        raise ModelError(f"an arc is written FROM->TO, not {text!r}")
    return arc_column(network, tuple(find_station(network, end) for end in ends))


def _rows(reader: "csv.Reader", skipped: int, headings: list[str]) -> Iterator[tuple[int, list[str]]]:  # type: ignore[name-defined]
    width = max(position for position, heading in enumerate(headings) if heading) + 1
    unnamed = [position for position in range(width) if not headings[position]][not headings[0] :]
    try:
        for row in reader:
            if not "".join(row).strip():
                continue
            line = skipped + reader.line_num
            if len(row) < width or "".join(row[width:]).strip() or any(row[position].strip() for position in unnamed):
                raise ModelError(
                    f"line {line} has {len(row)} cells that do not fit the {width} headings; "
                    "with decimal commas, separate cells by semicolons"
                )
            yield line, row
    except csv.Error as error:
        raise ModelError(f"line {skipped + reader.line_num}: {error}") from None


def _designs(network: Network, columns: list[_Column], values: dict[str, Floats], lines: list[int]) -> ArrayDesigns:
    settings = [Setting(column.field, [column.index], values[column.heading][:, None]) for column in columns]
    shown = [(stored_as(column.field), column.index) for column in columns]
    return ArrayDesigns(network, settings, len(lines), shown, RowName("line", lines))
