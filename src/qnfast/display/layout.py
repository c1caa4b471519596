"""Columns of text that fit a width."""

import itertools
import re
import shutil
import textwrap
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

_GAP = 2
_NUMBER = re.compile(r"(?:[<+-]?(?:[\d.][\d.,]*(?:e[+-]\d+)?%?|nan|inf)(?: \+- | to |$)){0,2}")


class _Column(NamedTuple):
    top: str  # a heading goes on two lines, and neighbours such as capacity[A] and capacity[B] share the upper one
    bottom: str
    is_shared: bool
    cells: list[str]
    width: int
    is_text: bool


def terminal_width() -> int:
    return max(shutil.get_terminal_size().columns, 30)


def lay_out(columns: Mapping[str, list[str]], width: int) -> list[str]:
    """Lines of at most `width`. Columns that do not fit go into further panels, each led by the first."""
    panels = _panels([_column(name, cells, width // 2 - _GAP) for name, cells in columns.items()], width)
    return [line for position, panel in enumerate(panels) for line in [""] * bool(position) + _lines(panel)]


def in_clauses(text: str, width: int) -> str:
    """Lines break after a colon or semicolon, where that is enough."""
    lines: list[str] = []
    for line in text.splitlines():
        lines.append("")
        for clause in re.split(r"(?<=[:;]) ", line):
            longer = f"{lines.pop()} {clause}".lstrip()
            parts = [longer] if len(longer) <= width else [longer.removesuffix(clause).rstrip(), clause]
            lines += [short for part in parts for short in textwrap.wrap(part, width, break_on_hyphens=False)]
    return "\n".join(lines)


def _column(name: str, cells: list[str], widest: int) -> _Column:
    measure, bracket, label = name.partition("[")
    top, bottom = (measure, bracket + label) if bracket else name.rpartition("_")[::2]
    if not bracket and " (" in name and name.endswith(")"):
        top, bottom = name.partition(" (")[0], "(" + name.partition(" (")[2]
    is_text = not all(map(_NUMBER.fullmatch, cells[:200]))
    widths = [_width(bottom), 0 if bracket else _width(top), *map(_width if is_text else len, cells)]
    return _Column(top, bottom, bool(bracket), cells, min(max(widths), widest), is_text)


def _panels(columns: list[_Column], width: int) -> list[list[_Column]]:
    panels = [columns[:1]]
    for column in columns[1:]:
        if (
            sum(widened.width + _GAP for widened in _widened([*panels[-1], column])) - _GAP > width
            and len(panels[-1]) > 1
        ):
            panels.append(columns[:1])
        panels[-1].append(column)
    return [_widened(panel) for panel in panels]


def _groups(panel: list[_Column]) -> list[list[_Column]]:
    runs = itertools.groupby(enumerate(panel), lambda pair: pair[1].top if pair[1].is_shared else pair[0])
    return [[column for _, column in run] for _, run in runs]


def _span(group: list[_Column]) -> int:
    return sum(column.width + _GAP for column in group) - _GAP


def _widened(panel: list[_Column]) -> list[_Column]:
    """With room for each shared heading."""
    widened = []
    for group in _groups(panel):
        lacking = max(_width(group[0].top) - _span(group), 0) * group[0].is_shared
        widened += [group[0]._replace(width=group[0].width + lacking), *group[1:]]
    return widened


def _lines(panel: list[_Column]) -> list[str]:
    groups, lines = _groups(panel), []
    if any(column.top for column in panel):
        tops = [
            f" {group[0].top} ".center(_span(group), "-")
            if _span(group) > _width(group[0].top) + 3 and len(group) > 1
            else group[0].top
            for group in groups
        ]
        lines += _row(tops, [group[0]._replace(width=_span(group)) for group in groups])
    for texts in ([column.bottom for column in panel], *zip(*(column.cells for column in panel))):
        lines += _row(list(texts), panel)
    return lines


def _row(texts: list[str], columns: list[_Column]) -> list[str]:
    """One line, or more where a text is wider than its column."""
    parts = [_wrapped(text, column.width) for text, column in zip(texts, columns)]
    return [
        (" " * _GAP).join(_padded(text, column) for text, column in zip(line, columns)).rstrip()
        for line in itertools.zip_longest(*parts, fillvalue="")
    ]


def _wrapped(text: str, width: int) -> list[str]:
    if _width(text) <= width:
        return [text]
    return textwrap.wrap(text, max(1, width if _width(text) == len(text) else width // 2))


def _padded(text: str, column: _Column) -> str:
    padding = " " * (column.width - _width(text))
    return text + padding if column.is_text else padding + text


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text
    )
