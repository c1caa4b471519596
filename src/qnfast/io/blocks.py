"""Finds the routes and the calendars that a file has beside its stations: below them, or on other sheets."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ..display.languages import folded, weekday_names
from ..model.keys import plain_key
from . import phrases
from .cells import TimeCell
from .decimals import looks_like_a_number
from .sheets import as_text

LIST, MATRIX, CALENDAR = "a list of routes", "a matrix of routes", "a calendar"
Numbered = list[tuple[int, list[Any]]]
_CLOCK = re.compile(r"(?:[^\W\d_]+\.?\s+)?\d{1,2}:\d\d")


class Block(NamedTuple):
    kind: str
    place: str  # for a message
    titles: list[str]  # the nearest first, and its sheet's last
    rows: Numbered  # the headings first


class Names(dict[str, str]):
    """Of the stations, by their plain keys."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__((plain_key(name), name) for name in names if name)

    def of(self, cell: Any) -> str | None:
        return self.get(plain_key(as_text(cell)))


def words_of(cell: Any) -> str:
    """Before any bracket."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"[(\[].*", "", as_text(cell)))))


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if as_text(cell)]


def lists_routes(row: Sequence[Any]) -> bool:
    words = [words_of(cell) for cell in filled(row)]
    return len(words) < 6 and len(words) > 1 and words[0] in phrases.FROM and words[1] in phrases.TO


def is_a_time(cell: Any) -> bool:
    if isinstance(cell, str) and not _CLOCK.match(cell.strip()):
        return cell.strip().isalpha() and len(cell) < 12 and folded(cell) in weekday_names()
    return isinstance(cell, TimeCell | str)


def _kind_of(head: Sequence[Any], below: Sequence[Any], names: Names) -> str | None:
    head, below = filled(head), filled(below)
    if len(below) < 2 or not head:
        return None
    if names.of(below[0]) and (lists_routes(head) or sum(bool(names.of(cell)) for cell in head) >= min(len(names), 2)):
        is_numeric = all(looks_like_a_number(as_text(cell)) for cell in below[1:])
        return LIST if lists_routes(head) and not is_numeric else MATRIX if is_numeric else None
    if lists_routes(head) and any(map(names.of, below)):
        return LIST
    if is_a_time(head[0]) and looks_like_a_number(as_text(head[-1])):  # a calendar that goes on after an empty row
        return None
    is_timed = words_of(head[0]) in phrases.TIMES_OF_DAY and looks_like_a_number(as_text(below[0]))
    has_values = any(looks_like_a_number(as_text(cell)) for cell in below[1:])
    return CALENDAR if has_values and not names.of(below[0]) and (is_timed or is_a_time(below[0])) else None


def split(numbered: Numbered, names: Names, noun: str, sheet: str | None, begins: bool) -> tuple[Numbered, list[Block]]:
    """The rows before the first block, and the blocks. One follows an empty row, or where it `begins` any titles."""
    rows = [(line, row) for line, row in numbered if filled(row)]
    starts, may_begin, first_title = [], begins, 0
    for at, ((line, row), (_, below)) in enumerate(itertools.pairwise(rows)):
        if at and line > rows[at - 1][0] + 1 and not may_begin:
            may_begin, first_title = True, at
        if may_begin and (kind := _kind_of(row, below, names)):
            starts.append((first_title, at, kind))
            may_begin = False
        may_begin = may_begin and len(filled(row)) < 2
    blocks = []
    for (first, at, kind), end in zip(starts, [first for first, *_ in starts[1:]] + [len(rows)]):
        titles = [as_text(filled(row)[0]) for _, row in reversed(rows[first:at])]
        place = (
            f"sheet {sheet!r}" if sheet and not first else f"sheet {sheet!r}, " * bool(sheet) + f"{noun} {rows[at][0]}"
        )
        titles = [title for title in titles if title[0] != "#"] + ([sheet] if sheet else [])
        blocks.append(Block(kind, place, titles, rows[at:end]))
    return rows[: starts[0][0]] if starts else rows, blocks
