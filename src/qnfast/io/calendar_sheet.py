"""A calendar as a table: times down the side and stations across, or hours by weekdays for one station."""

import itertools
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..display.languages import folded, weekday_names
from ..display.units import RATE, SECONDS, TIME, read_unit
from ..errors import ModelError, warn
from ..model.keys import plain_key
from ..model.units import with_unit
from . import phrases
from .blocks import Block, Names, filled, is_a_time, words_of
from .cells import TimeCell
from .decimals import NumberReader
from .headings import Heading, read_heading
from .sheets import as_text
from .totals import is_just_total

_DAY, _WEEK = SECONDS["d"], SECONDS["wk"]
# A weekday, a time of day, or both; and perhaps when it ends.
_START = re.compile(r"([^\W\d_]+)?\.?\s*(?:(\d{1,2}):([0-5]\d)(?::00)?)?(?:\s*[-–]\s*\d{1,2}:\d\d)?")


class Timed(NamedTuple):
    word: str
    station: str | None  # None if nothing names it
    owner: str | None  # a class
    table: dict[str, Any]  # with units


def read_calendars(block: Block, names: Names, classes: Names, reader: NumberReader) -> list[Timed]:
    (first, head), *rows = block.rows
    side = next(position for position, cell in enumerate(rows[0][1]) if as_text(cell))
    for line, row in (
        entry
        for entry in rows
        if len(filled(entry[1])) == 1 and not is_a_time(filled(entry[1])[0]) or is_just_total(as_text(entry[1][side]))
    ):
        warn(f"{block.place}: row {line} is passed over: {as_text(filled(row)[0])[:40]!r}")
        rows = [entry for entry in rows if entry[0] != line]
    lines = [line for line, _ in rows]
    columns = [list(column) for column in itertools.zip_longest(head, *(row for _, row in rows), fillvalue="")][side:]
    (corner, *times), *columns = (
        column for column in columns if filled(column[1:]) and not is_just_total(as_text(column[0]))
    )
    if _weekday(times[0]) is not None and words_of(columns[0][0]) in phrases.TIMES_OF_DAY:  # a day, and then its times
        days: Iterable[str] = itertools.accumulate(map(as_text, times), lambda last, day: day or last)
        corner, *hours = columns.pop(0)
        starts = [(_weekday(day) or 0) * _DAY + start for day, start in zip(days, _starts(corner, hours)[0])]
        every: float | None = _WEEK
    else:
        starts, every = _starts(corner, times)
    headings, texts = [column[0] for column in columns], [as_text(corner), *block.titles]
    cells = [column[1:] for column in columns]
    if all(_weekday(heading) is not None for heading in headings) or (
        every == _WEEK and all(map(_is_an_hour, headings))
    ):
        across, span = _starts("hour", headings)
        if {every, span} != {_DAY, _WEEK} or len(set(starts if every == _WEEK else across)) != 7:
            raise ModelError("a table by weekdays needs all seven, and times of day beside them")
        starts, every = [one + other for one in across for other in starts], _WEEK
        headings, cells, lines = [""], [[cell for column in cells for cell in column]], lines * len(across)
    found = []
    for heading, column in zip(map(as_text, headings), cells):
        meant, station, owner = _subject([heading, *texts], names, classes)
        word = meant.meaning or ""
        numbers, units = reader.read_with_units({heading: column}, lines, {heading: RATE * (word != "servers")})
        values = [
            with_unit(number * (1 if own else meant.factor), RATE, unit) if (unit := own or meant.unit) else number
            for number, own in zip(numbers[heading].tolist(), units[heading])
        ]
        if word != "servers" and any(isinstance(value, float) and value for value in values):
            raise ModelError(
                f"are the arrivals{f' of {heading!r}' * bool(heading)} per hour or per day? Say so in their heading"
            )
        if len(set(starts)) < len(starts):
            raise ModelError("it has a time twice")
        order = sorted(range(len(starts)), key=starts.__getitem__)
        table = {"starts": [f"{starts[at]!r} s" for at in order], "values": [values[at] for at in order]}
        found.append(Timed(word, station, owner, ({"every": f"{every} s"} if every else {}) | table))
    return found


def _weekday(cell: Any) -> int | None:
    return weekday_names().get(folded(cell)) if isinstance(cell, str) else None


def _is_an_hour(cell: Any) -> bool:
    return is_a_time(cell) or as_text(cell).isdecimal()


def _starts(heading: Any, cells: Iterable[Any]) -> tuple[list[float], float | None]:
    """In seconds; and the period, if they are times of a day or a week."""
    found, has_days, counted = [], False, None
    for cell in cells:
        match = _START.fullmatch(cell.strip()) if isinstance(cell, str) else None
        if isinstance(cell, TimeCell):
            found.append(float(round(cell)))
        elif match and (match[1] or match[2]) and (not match[1] or _weekday(match[1]) is not None):
            found.append((_weekday(match[1]) or 0) * _DAY + 3600.0 * int(match[2] or 0) + 60 * int(match[3] or 0))
            has_days |= bool(match[1])
        elif re.fullmatch(r"\d+(\.\d+)?", as_text(cell)):
            units = (read_unit(word) for word in re.findall(r"[^\W\d_]+", as_text(heading)))
            if not (counted := next((unit[0] for unit in units if unit and unit[1] == TIME), None)):
                raise ModelError(f"what are the numbers under {as_text(heading)!r}? Head them 'Hour', or write 08:00")
            found.append(float(cell) * SECONDS[counted])
        else:
            raise ModelError(f"{as_text(cell)!r} is no time; write it as 08:00 or Mon 08:00")
    if counted and min(found) and (counted != "h" or max(found) in (_DAY, _WEEK)):
        raise ModelError(f"does the first row of {as_text(heading)!r} begin at time 0? Then count from 0")
    if counted in (None, "h") and max(found) < _DAY and not has_days:
        return found, _DAY
    return found, _WEEK if has_days or (counted == "h" and len(found) == 168) else None


def _subject(texts: list[str], names: Names, classes: Names) -> tuple[Heading, str | None, str | None]:
    """The field, the station and the class: each from the first text that has it. A column's heading must be clear."""
    meant, station, owner, unit = Heading(None), None, None, Heading(None)
    for position, text in enumerate(texts):
        (own, text), (kind, text) = _taken_from(text, names), _taken_from(_taken_from(text, names)[1], classes)
        station, owner, rest = (
            station or own,
            owner or kind,
            re.sub(r"\[\W*\]|^\W+|[\s:,-]+$|\b(at|of|calendar)\b", " ", text, flags=re.I).strip(),
        )
        read = Heading("servers") if words_of(rest) in phrases.STAFF else read_heading(rest)
        if read.meaning not in ("arrival_rate", "servers"):
            read = (
                Heading(None)
                if read_unit(rest.strip("()[]")) is None
                else read_heading(f"arrivals ({rest.strip('()[]')})")._replace(meaning=None)
            )
            if rest and not position and not read.unit:
                raise ModelError(f"it is not known what {texts[0]!r} is; head it with a station's name")
        meant, unit = meant if meant.meaning else read, unit if unit.unit else read
    if not meant.meaning:
        raise ModelError(
            "is it of arrivals or of servers? Name the sheet or the columns so, as in 'Arrivals per hour' or 'Beds'"
        )
    return meant if meant.meaning == "servers" else unit._replace(meaning=meant.meaning), station, owner


def _taken_from(text: str, names: Names) -> tuple[str | None, str]:
    """The longest name in it, and the rest."""
    for name in sorted(names.values(), key=len, reverse=True):
        if plain_key(name) == plain_key(text) or (
            match := re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", text, re.I)
        ):
            return name, "" if plain_key(name) == plain_key(text) else text.replace(match[0], " ", 1)  # type: ignore[index]
    return None, text
