"""A table of designs, read a block at a time."""

import difflib
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..display.units import TIME_UNITS, in_unit, power_of, read_unit
from ..errors import ModelError, Status, naming, nearest_hint, warn
from ..methods.registry import METHODS
from ..model.designs import ArrayDesigns, RowName
from ..model.fields import ARC_WORDS, BY_CLASS, FIELD_OF, STATION_WORDS, SWEEPABLE, check_words, stored_as
from ..model.graph import Floats
from ..model.keys import plain_key
from ..model.network import Network, core_of, values_of
from ..model.parameters import Setting
from ..results.measures import ANY_MEASURES, Names
from ..results.trust import IMPRECISE, UNCHECKED
from .cells import TimeCell
from .decimals import NumberReader, looks_like_a_number, shows_a_unit
from .lookup import find_place
from .sheets import Header, Sheet, as_text, fitted, open_sheet, sheet_in, warn_of_rivals
from .text import FilePath
from .totals import SURE, is_just_total, totals_verdict

_BLOCK_ENTRIES = 2**19
_OWN_REMARKS = {"method": set(METHODS), "note": {UNCHECKED, IMPRECISE}}  # of a sweep's output, and stale once read back
_WORDS = (*FIELD_OF, *ARC_WORDS)
_OF_CLASSES = ("reserve", *BY_CLASS)  # as bare words, these are often remarks
_HEADING = re.compile(
    "({})".format("|".join(word.replace("_", r"[\s_-]*") for word in (*_WORDS, *_OF_CLASSES)))
    + r"(?:\s*\[(.*)\]|\s*\((.*)\)|[\s._:-]+(.*))?",
    re.I | re.S,
)

Remarks = dict[str, np.ndarray]  # the table's other columns, which go on into the output


class _Column(NamedTuple):
    position: int
    heading: str
    word: str
    index: int  # type: ignore[assignment]
    unit: str | None
    is_echo: bool


def read_designs(
    path: FilePath, network: Network, encoding: str | None = None, decimal: str | None = None
) -> Iterator[tuple[ArrayDesigns, Remarks]]:
    """Checked blocks of designs. Columns such as capacity[drill] set parameters, and the rest are the network's."""
    header = Header(_header_score, "capacity[NAME]")
    with naming(path), open_sheet(path, header, encoding, [*(network.names or ()), "∞"], None) as sheet:
        warn_of_rivals(sheet, [title for title, rows in sheet.others if sheet_in(title, rows, header)[0]])
        sheet = sheet._replace(rows=fitted(sheet.rows, sheet.headings, sheet.noun))
        size = max(1, _BLOCK_ENTRIES // max(len(network), len(sheet.headings)))
        if not (block := list(itertools.islice(sheet.rows, size))):
            raise ModelError("the file has a header but no designs")
        columns, others = _columns(network, sheet.headings, [row for _, row in block])
        numbers = NumberReader(sheet, decimal)
        earlier = np.zeros((0, len(columns)))
        while block:
            following = list(itertools.islice(sheet.rows, size))
            if not following and _ends_in_totals(network, sheet, columns, others, numbers, block, earlier):
                block = block[:-1]
            values = _values(network, columns, numbers, block)
            # For the sums, a row of the totals so far will do.
            earlier = np.vstack([earlier, values]).sum(axis=0, keepdims=True)
            remarks = {
                heading: np.array([_remark(row[position]) for _, row in block], dtype=object)
                for heading, position in others.items()
            }
            if block:
                yield _designs(network, sheet, columns, values, [line for line, _ in block]), remarks
            block = following


def _ends_in_totals(
    network: Network,
    sheet: Sheet,
    columns: list[_Column],
    others: dict[str, int],
    reader: NumberReader,
    block: list[tuple[int, list[Any]]],
    earlier: Floats,
) -> bool:
    """Designs are often regular, so numbers alone can deceive; a row of totals has a label too."""
    line, row = block[-1]
    label = " ".join(cell for position in others.values() if isinstance(cell := row[position], str)).strip()
    values = _values(network, columns, reader, block, math.nan)
    verdict = totals_verdict(values[-1], np.vstack([earlier, values[:-1]]), label)
    if (verdict == SURE and label) or (is_just_total(label) and np.isnan(values[-1]).any() and len(block) > 1):
        warn(f"{sheet.noun} {line}, {label!r}, is passed over as a row of totals")
        return True
    if verdict == SURE or is_just_total(label):
        warn(f"{sheet.noun} {line} looks like a row of totals, but is solved as a design")
    return False


def _header_score(cells: list[str]) -> int:
    named = [cell for cell in cells if all(_split_heading(cell))]
    # A title such as "Capacity study" looks like a heading too, but has neither brackets nor company.
    return len(named) if len(named) > 1 or (named and re.search(r"\[.*\]|\w\.\S", " ".join(cells))) else 0


def _without_unit(heading: str) -> tuple[str, tuple[str, int] | None]:
    """As in "mttr[fill] (min)"."""
    match = re.fullmatch(r"(.*[\])])\s*\((.*)\)", heading)
    return (match[1], unit) if match and (unit := read_unit(match[2])) else (heading, None)


def _split_heading(heading: str) -> tuple[str, str]:
    if plain_key(heading) == "repairers":
        return "repairers", " "
    if not (match := _HEADING.fullmatch(_without_unit(heading)[0])):
        return "", ""
    letters = plain_key(match[1]).replace("_", "")
    word = next(
        (word for word in (*_WORDS, *_OF_CLASSES * (match[2] is not None)) if word.replace("_", "") == letters), ""
    )
    return word, match[2] or match[3] or match[4] or ""


def _columns(network: Network, headings: list[str], rows: list[list[Any]]) -> tuple[list[_Column], dict[str, int]]:
    """The columns that set parameters, and the positions of those that are carried along."""
    columns: dict[tuple[str, int], _Column] = {}
    others: dict[str, int] = {}
    is_output = headings[0] == "design" and "status" in headings
    is_simulated = any("_half_width" in heading for heading in headings)
    for position, heading in enumerate(headings):
        if not heading:
            continue
        cells = {as_text(row[position]) for row in rows} - {""}
        if heading == "time_unit" and cells <= set(TIME_UNITS):
            if cells - {network.time_unit}:
                raise ModelError(
                    f"the table's time_unit is {min(cells)!r}, and not the model's; convert it with --time-unit"
                )
            continue
        if _is_result(heading, cells) or (is_simulated and heading.removeprefix("qnfast_") in ("seed", "version")):
            continue
        if is_output and (own := _OWN_REMARKS.get(heading.removeprefix("qnfast_"))) and cells <= own:
            continue
        has_numbers = any(map(looks_like_a_number, cells))
        word, place = _split_heading(heading)
        with naming(f"column {heading!r}"):
            if not (word and place and (has_numbers or "[" in heading or _is_station(network, place))):
                # A remark such as "5 min" is no sign of a parameter, unless the heading has that form.
                is_plain = any(looks_like_a_number(cell) and not shows_a_unit(cell) for cell in cells)
                _check_is_no_parameter(network, heading, has_numbers and (is_plain or "[" in heading or bool(word)))
                while heading in others or plain_key(heading) in ("design", "status", *_WORDS):
                    heading += " (given)"
                others[heading] = position
                continue
            check_words([word], SWEEPABLE)
            word, index = find_place(network, word, place)
            key = (stored_as(word), index)
            # A sweep's output gives a parameter again in the user's own word.
            is_echo = is_output and key in columns and word != columns[key].word
            key = (word, index) if is_echo else key
            if key in columns:
                raise ModelError(f"column {columns[key].heading!r} sets the same parameter")
            if (unit := _without_unit(heading)[1]) and unit[1] != power_of(word):
                raise ModelError(f"its unit does not suit {word}")
            columns[key] = _Column(position, heading, word, index, unit[0] if unit else None, is_echo)
    if not columns:
        raise ModelError("no column sets a parameter; a heading has the form capacity[NAME]")
    return list(columns.values()), others


def _is_result(heading: str, cells: set[str]) -> bool:
    """A sweep's own output can be fed back in."""
    name = plain_key(heading.partition("[")[0])
    if name == "design":
        return all(cell.isdecimal() for cell in cells)
    if name == "status":
        return cells <= Status.__members__.keys()
    return name.removesuffix("_half_width") in Names(("total_capacity", *ANY_MEASURES))


def _is_station(network: Network, text: str) -> bool:
    return plain_key(text) in map(plain_key, network.labels)


def _check_is_no_parameter(network: Network, heading: str, has_numbers: bool) -> None:
    """A column of remarks does no harm, but a misspelt parameter must not go unused."""
    if not has_numbers:
        return
    words = set(re.split(r"[\W_]+", heading.casefold()))
    names_a_station = any(set(re.split(r"[\W_]+", str(label).casefold())) <= words for label in network.labels)
    if names_a_station or "[" in heading or difflib.get_close_matches(heading.casefold(), _WORDS):
        choices = [f"{word}[{label}]" for label in network.labels[:200] for word in STATION_WORDS]
        raise ModelError(f"a parameter's heading has the form capacity[NAME]; {nearest_hint(heading, choices)}")
    warn(f"column {heading!r} holds numbers but names no parameter, so it is only carried into the output")


def _remark(cell: Any) -> Any:
    return float(cell) if isinstance(cell, float) else cell if type(cell) is int else as_text(cell)


def _values(
    network: Network,
    columns: list[_Column],
    reader: NumberReader,
    block: list[tuple[int, list[Any]]],
    empty: float | None = None,
) -> Floats:
    """(designs, columns), in the network's unit."""
    cells = {column.heading: [row[column.position] for _, row in block] for column in columns}
    powers = {column.heading: power_of(column.word) for column in columns}
    numbers, units = reader.read_with_units(cells, [line for line, _ in block], powers, empty)
    for column in (column for column in columns if powers[column.heading]):
        values, own = numbers[column.heading], units[column.heading]
        for unit in set(own):
            if (meant := column.unit if unit in (None, "%") else unit) is None:
                continue
            # Earlier releases passed over a number's format, so their tables may have one.
            if (
                network.time_unit is None
                and not column.unit
                and all(type(cell) not in (str, TimeCell) for cell in cells[column.heading])
            ):
                warn(
                    f"column {column.heading!r} is shown in {meant}; the model has no time_unit, "
                    "so nothing is converted"
                )
                continue
            if network.time_unit is None:
                raise ModelError(f"column {column.heading!r} has a unit, and the model has none; give it a time_unit")
            rows = np.array(own, object) == unit
            values[rows] = in_unit(values[rows], meant, network.time_unit, powers[column.heading])
    return np.column_stack(list(numbers.values()))


def _designs(network: Network, sheet: Sheet, columns: list[_Column], values: Floats, lines: list[int]) -> ArrayDesigns:
    echoes = [(column, numbers) for column, numbers in zip(columns, values.T) if column.is_echo]
    settings = [
        Setting(column.word, [column.index], numbers[:, None])
        for column, numbers in zip(columns, values.T)
        if not column.is_echo
    ]
    columns = [column for column in columns if not column.is_echo]
    for column, setting in zip(columns, settings):
        place = f", column {column.heading!r}"
        core_of(network).checker.values(setting, lambda row, place=place: f"{sheet.noun} {lines[row]}{place}")  # type: ignore[misc]
    shown = [(stored_as(column.word), column.index) for column in columns]
    designs = ArrayDesigns(network, settings, len(lines), shown, RowName(sheet.noun, lines))
    designs.check_all()
    for column, given in echoes:
        implied = values_of(designs.parameters(slice(0, len(lines))), column.word)[:, column.index]
        for row in np.flatnonzero(~np.isclose(given, implied, 1e-9, 0)).tolist():
            raise ModelError(
                f"{sheet.noun} {lines[row]}: {column.heading!r} does not go with {stored_as(column.word)}; keep one"
            )
    return designs
