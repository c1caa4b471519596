"""Which column of a table of stations gives what."""

import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..display.languages import folded
from ..display.units import RATE, read_scaled_unit, unit_words
from ..errors import ModelError, listed, nearest_hint, warn
from ..model.calendars import TAKE_CALENDARS
from ..model.fields import FIELDS, stored_as
from ..model.keys import plain_key
from ..model.records import CLASS_ROW_KEYS
from .blocks import lists_routes, words_of
from .decimals import looks_like_a_number
from .headings import MEANINGS, Heading, is_unit, power_of_meaning, read_heading, resembled
from .phrases import TIMES_OF_DAY
from .questions import Questions
from .sheets import Header, as_text
from .totals import is_just_total

# The field that each of the trade's meanings gives. A table may have only one column for a field, with the exceptions
# that `Translation` checks against each other.
GIVES = {"cycle_time": "service_time", "mtbf": "mttf", "buffer": "waiting_places", "buffer_before": "waiting_places"}


class Column(NamedTuple):
    position: int
    text: str
    heading: Heading
    units_at: int | None = None  # the position of a column that has each cell's unit


def header_with(given: dict[str, str | None]) -> Header:
    def is_heading(cell: str) -> bool:
        return plain_key(cell) in given or read_heading(cell) != Heading(None)

    def score(cells: list[str]) -> int:
        if any(cell.startswith("#") and len(cell) > 20 for cell in cells[:1]) or lists_routes(cells):
            return 0
        known = {plain_key(cell): read_heading(cell).meaning for cell in cells if len(cell) < 100 and is_heading(cell)}
        is_calendar = (
            set(known.values()) <= set(TAKE_CALENDARS) and words_of(next(filter(None, cells), "")) in TIMES_OF_DAY
        )
        return len(known) if len(known) > 1 and not is_calendar else 0

    return Header(
        score, "name, service_time and capacity", lambda upper, lower: _joined(upper, lower, is_heading), True
    )


def checked_meanings(columns: Any) -> dict[str, str | None]:
    if not isinstance(columns, Mapping):
        raise ModelError("columns must map headings to their meanings, such as {'Conveyor': 'waiting_places'}")
    for heading, meaning in columns.items():
        if meaning is not None and read_heading(str(meaning)).meaning is None:
            raise ModelError(f"column {heading!r} cannot mean {meaning!r}; {nearest_hint(meaning, MEANINGS)}")
    return {plain_key(heading): meaning for heading, meaning in columns.items()}


def _joined(upper: list[str], lower: list[str], is_heading: Callable[[str], bool]) -> list[str] | None:
    """The headings, if the row below the first holds units or the rest of them."""
    news = [below for above, below in zip(upper, lower) if below and below != above]
    words = [new for new in news if new not in ("-", "1")]
    has_numbers = any(looks_like_a_number(word) and not word.startswith("1/") for word in words)
    if not words or has_numbers or not any(is_unit(word) or is_heading(word) for word in words):
        return None
    joined, group = [], ""
    for above, below in zip(upper, lower):
        group = above or group
        if not below or below == above:
            joined.append(above)
        elif is_unit(below) and above:
            unit = below.strip("()[] ")
            is_said = unit == "-" or above.rstrip(")] ").endswith((f"({unit}", f"[{unit}"))
            joined.append(above if is_said else f"{above} ({unit})")
        else:
            joined.append(
                below if is_heading(below) and not is_heading(f"{group} {below}") else f"{group} {below}".strip()
            )
    return joined


def _said(text: str, given: Mapping[str, str | None]) -> str | None:
    return next((key for key in (plain_key(text), plain_key(re.sub(r"[(\[].*", "", text))) if key in given), None)


def _ranked(texts: list[str], questions: Questions) -> list[tuple[int, Column]]:
    """The user's word goes before a field's own, that before the trade's, and those before any further ones."""
    found = []
    for position, text in enumerate(texts):
        questions.used |= {key} if (key := _said(text, questions.given)) else set()
        if not text or (key and questions.given[key] is None):
            continue
        heading = read_heading(text)
        if key:
            meant = read_heading(said := str(questions.given[key]))
            heading = meant._replace(is_own=False) if meant.unit or "(" in said else read_heading(text, meant.meaning)
        rank = 0 if key else 1 if heading.is_own else 3 if heading.is_further else 2
        found.append((rank, Column(position, text, heading)))
    return found


def find_columns(
    texts: list[str], rows: list[list[Any]], questions: Questions
) -> tuple[dict[str, Column], list[Column]]:
    """By meaning; and those that give no field."""
    found, cells_at = (
        _ranked(texts, questions),
        [[as_text(row[at]) for row in rows] for at in range(len(texts)) if rows and at < len(rows[0])],
    )
    cells_at += [[]] * (len(texts) - len(cells_at))
    of_units = {column.position for _, column in found if _holds_units(column, cells_at[column.position])}
    found = [
        (
            rank,
            column._replace(units_at=column.position + 1)
            if column.position + 1 in of_units and power_of_meaning(column.heading.meaning or "")
            else column,
        )
        for rank, column in found
    ]
    found = [entry for entry in found if entry[1].position not in {column.units_at for _, column in found}]
    idle = _idle_words({column.heading.meaning: cells_at[column.position] for _, column in sorted(found, reverse=True)})
    columns: dict[str, Column] = {}
    taken: dict[str, tuple[int, Column]] = {}
    unknown = []
    for rank, column in sorted(found):
        meaning, cells = column.heading.meaning, cells_at[column.position]
        field = GIVES.get(meaning or "", meaning or "")
        if meaning == "name" and "class" not in idle:  # a station's further rows repeat it
            cells = list(dict.fromkeys(cells))
        if column.position in of_units and not rank < 1:
            questions.ask(
                f"which column is {column.text!r} the unit of? Put it right after that one, or the units in the cells"
            )
        elif (
            meaning is None
            or (rank and meaning in idle)
            or (rank > 1 and _is_remark(meaning, cells, rows, taken, rank))
        ):
            unknown.append(column)
        elif field in taken:
            questions.ask(
                f"columns {taken[field][1].text!r} and {column.text!r} both give {field!r}; pass over one, as by "
                f"--column '{column.text}='"
            )
        else:
            columns[meaning], taken[field] = column, (rank, column)
    return dict(sorted(columns.items(), key=lambda entry: entry[1].position)), unknown


def _holds_units(column: Column, cells: list[str]) -> bool:
    is_so_headed = re.fullmatch(r"(time )?(units?|uom|einheit|unite|unidad)", folded(column.text).replace("_", " "))
    return bool(is_so_headed) and any(read_scaled_unit(cell) for cell in cells if cell)


def _idle_words(cells: dict[str | None, list[str]]) -> set[str]:
    """These are common headings of remarks too, so they count only where their cells bear them out."""
    names, classes = cells.get("name", []), cells.get("class", [])
    own = {name for name, owner in zip(names, classes) if not owner}
    has_class_rows = any(owner and name in own for name, owner in zip(names, classes))
    idle = set() if has_class_rows else set(CLASS_ROW_KEYS)
    named = {plain_key(name) for name in names} - {""}
    if not any(
        plain_key(part.partition(":")[0]) in named
        for cell in cells.get("overflow", ())
        for part in [cell, *re.split("[,;]", cell)]
    ):
        idle.add("overflow")
    if set(map(plain_key, cells.get("dispatch", ()))).isdisjoint(FIELDS["dispatch"].choices):
        idle.add("dispatch")
    crews = itertools.zip_longest(cells.get("repairers", ()), cells.get("name", ()), fillvalue="")
    return idle | ({"repairers"} if sum(bool(crew) and not is_just_total(name) for crew, name in crews) != 1 else set())


def _is_remark(
    meaning: str, cells: list[str], rows: list[list[Any]], taken: dict[str, tuple[int, Column]], own_rank: int
) -> bool:
    """A column in the trade's words gives way to one in the field's own, as it did before they were known."""
    if own_rank > 2 and meaning not in ("name", "to") and not any(cell[:1].isdigit() for cell in cells):
        return True
    if meaning != "name":
        return any(
            rank < own_rank
            and (field != "availability" or field == meaning)
            and stored_field(field) == stored_field(meaning)
            and not (meaning == "availability" and own_rank > 2 and field != meaning and "mttr" not in taken)
            for field, (rank, _) in taken.items()
        )
    # The words for a name are also those of remarks, such as the department that a machine is in.
    targets = " ".join(as_text(row[taken["to"][1].position]) for row in rows).strip() if "to" in taken else ""
    goes_by_index = re.fullmatch(r"[\d\s:.,;%=]+", targets) and not any(cell.isdecimal() for cell in cells)
    return "name" in taken or bool(goes_by_index) or len(set(cells) - {""}) < len(cells) - 1


def stored_field(meaning: str) -> str:
    others = {"buffer_after": "capacity", "yield": "scrap", "sd": "service_scv", "cv": "service_scv"}
    return others.get(meaning) or stored_as(GIVES.get(meaning, meaning))


def pass_over(
    unknown: list[Column], columns: dict[str, Column], rows: list[list[Any]], questions: Questions, needs_places: bool
) -> None:
    """A column of remarks does no harm, but one that is plainly a field must not go unused."""
    fields, asked, numeric = set(map(stored_field, columns)), len(questions), []
    lacking = [word for word in ("service_time", *["waiting_places"] * needs_places) if stored_as(word) not in fields]
    for column in unknown:
        has_numbers = any(looks_like_a_number(as_text(row[column.position])) for row in rows)
        advice = f"say what it is by --column '{column.text}=MEANING', or pass over it by --column '{column.text}='"
        near = None if column.heading.meaning else resembled(column.text)
        if column.heading.fault and has_numbers and not _may_be_a_remark(column.heading, fields):
            questions.ask(
                f"column {column.text!r}: {column.heading.fault}; {advice.replace('MEANING', 'MEANING (UNIT)')}"
            )
        elif near and (has_numbers or near == "to") and stored_field(near) not in fields:
            questions.ask(f"unknown column {column.text!r}; did you mean {near!r}? Rename it, {advice}")
        elif (
            plain_key(column.text) == "from"
            and "to" in columns
            and "name" in columns
            and any(as_text(row[column.position]) != as_text(row[columns["name"].position]) for row in rows)
        ):
            questions.ask(
                f"are {column.text!r} and {columns['to'].text!r} a list of routes? Move that below the stations, or "
                f"to a sheet of its own; or pass over it by --column '{column.text}='"
            )
        elif has_numbers and _is_a_rival_of_capacity(column, columns, rows):
            questions.ask(
                f"is {columns['capacity'].text!r} the room for units, or {column.text!r}? Pass over one, as by "
                f"--column '{columns['capacity'].text}='"
            )
        else:
            numeric += [column.text] * has_numbers
    if lacking and numeric and len(questions) == asked:
        guess = "service_rate" if lacking[0] == "service_time" and re.search(r"(?i)per.|/", numeric[-1]) else lacking[0]
        questions.ask(
            f"no column gives {lacking[0]}, and it is not known what {listed(numeric)} may be; say so, as by "
            f"--column '{numeric[-1]}={guess}', or in Python columns={{{numeric[-1]!r}: {guess!r}}}"
        )
    for column in () if questions else unknown:
        warn(f"column {column.text!r} is not a key of a station, and is ignored")


def _may_be_a_remark(heading: Heading, fields: set[str]) -> bool:
    """A further word whose unit does not suit it, such as "Quality (grade)"."""
    return heading.is_further and (not heading.language or stored_field(heading.meant) in fields)


def _is_a_rival_of_capacity(column: Column, columns: dict[str, Column], rows: list[list[Any]]) -> bool:
    """A plant's "capacity" is as often a rate. Beside a buffer it is the room only if it holds a few units more."""
    if "capacity" not in columns or stored_field(column.heading.meaning or "") != "capacity":
        return False
    is_a_plants = any(not own.heading.is_own for meaning, own in columns.items() if meaning != "capacity")
    servers = [as_text(row[columns["servers"].position]) if "servers" in columns else "" for row in rows]
    triples = [
        (as_text(row[columns["capacity"].position]), as_text(row[column.position]), count or "1")
        for row, count in zip(rows, servers)
    ]
    return is_a_plants and not all(
        all(map(str.isdecimal, cells)) and int(cells[0]) == int(cells[1]) + int(cells[2]) for cells in triples
    )


def account_of(heading: Heading, columns: dict[str, Column]) -> str:
    meaning = heading.meaning or ""
    words = {
        "sd": "the standard deviation of service_time",
        "cv": "the standard deviation of service_time over its mean",
    }
    words |= {
        "yield": "1 less scrap",
        "performance": "the share of its ideal speed at which it runs",
        "buffer_after": "the next machine's waiting_places",
        "distribution": "that of service_time",
    }
    account = words.get(meaning) or GIVES.get(meaning, meaning)
    if heading.unit:
        is_rate = power_of_meaning(meaning) == RATE
        account += f", {unit_words(heading.unit, RATE)}" if is_rate else f", in {heading.unit}"
    account += f", times {heading.factor:g}" * (heading.factor != 1) + f", written as {heading.clock}" * bool(
        heading.clock
    )
    if not columns.keys() & {"sd", "cv", "service_scv", "distribution"}:
        account += {"cycle_time": ", constant", "service_time": ", exponential", "service_rate": ", exponential"}.get(
            meaning, ""
        )
    is_checked = meaning == "availability" and "mttr" in columns and columns.keys() & {"mtbf", "mttf"}
    return account + ", to check mttf and mttr" * bool(is_checked)
