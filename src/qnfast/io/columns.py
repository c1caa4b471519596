"""Which column of a table of stations gives what."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..display.units import RATE, unit_words
from ..errors import ModelError, listed, nearest_hint, warn
from ..model.fields import FIELDS, stored_as
from ..model.keys import plain_key
from ..model.records import CLASS_ROW_KEYS
from .decimals import looks_like_a_number
from .headings import MEANINGS, Heading, is_unit, power_of_meaning, read_heading, resembled
from .sheets import Header, as_text

# The field that each of the trade's meanings gives. A table may have only one column for a field, with the exceptions
# that `Translation` checks against each other.
GIVES = {"cycle_time": "service_time", "mtbf": "mttf", "buffer": "waiting_places", "buffer_before": "waiting_places"}


class Column(NamedTuple):
    position: int
    text: str
    heading: Heading


def header_with(given: dict[str, str | None]) -> Header:
    def is_heading(cell: str) -> bool:
        return plain_key(cell) in given or read_heading(cell) != Heading(None)

    def score(cells: list[str]) -> int:
        known = len({plain_key(cell) for cell in cells if len(cell) < 100 and is_heading(cell)})
        return known if known > 1 else 0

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


def find_columns(texts: list[str], rows: list[list[Any]], given: dict[str, str | None]) -> dict[str, Column]:
    """By meaning. The user's word goes before a field's own, and that before the trade's."""

    def said(text: str) -> str | None:
        return next((key for key in (plain_key(text), plain_key(re.sub(r"[(\[].*", "", text))) if key in given), None)

    for absent in given.keys() - set(map(said, texts)):
        raise ModelError(f"there is no column {absent!r}; {nearest_hint(absent, filter(None, texts))}")
    found = []
    for position, text in enumerate(texts):
        if not text or ((key := said(text)) and given[key] is None):
            continue
        heading = read_heading(text)
        if key:
            meant = read_heading(str(given[key]))
            heading = meant._replace(is_own=False) if meant.unit else read_heading(text, meant.meaning)
        found.append((0 if key else 1 if heading.is_own else 2, Column(position, text, heading)))
    idle = _idle_words(
        {
            column.heading.meaning: [as_text(row[column.position]) for row in rows]
            for _, column in sorted(found, reverse=True)
        }
    )
    columns: dict[str, Column] = {}
    taken: dict[str, tuple[int, Column]] = {}
    unknown = []
    for rank, column in sorted(found):
        meaning, cells = column.heading.meaning, [as_text(row[column.position]) for row in rows]
        field = GIVES.get(meaning or "", meaning or "")
        if meaning == "name" and "class" not in idle:  # a station's further rows repeat it
            cells = list(dict.fromkeys(cells))
        if meaning is None or (rank and meaning in idle) or (rank == 2 and _is_remark(meaning, cells, rows, taken)):
            unknown.append((column, any(map(looks_like_a_number, cells))))
        elif field in taken:
            raise ModelError(
                f"columns {taken[field][1].text!r} and {column.text!r} both give {field!r}; pass over one, as by "
                f"--column '{column.text}='"
            )
        else:
            columns[meaning], taken[field] = column, (rank, column)
    _pass_over(unknown, set(map(_stored, taken)))
    return dict(sorted(columns.items(), key=lambda entry: entry[1].position))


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
    return idle | ({"repairers"} if sum(map(bool, cells.get("repairers", ()))) != 1 else set())


def _is_remark(meaning: str, cells: list[str], rows: list[list[Any]], taken: dict[str, tuple[int, Column]]) -> bool:
    """A column in the trade's words gives way to one in the field's own, as it did before they were known."""
    if meaning != "name":
        return any(
            rank < 2 and field != "availability" and _stored(field) == _stored(meaning)
            for field, (rank, _) in taken.items()
        )
    # The words for a name are also those of remarks, such as the department that a machine is in.
    targets = " ".join(as_text(row[taken["to"][1].position]) for row in rows).strip() if "to" in taken else ""
    goes_by_index = re.fullmatch(r"[\d\s:.,;%=]+", targets) and not any(cell.isdecimal() for cell in cells)
    return "name" in taken or bool(goes_by_index) or len(set(cells) - {""}) < len(cells) - 1


def _stored(meaning: str) -> str:
    others = {"buffer_after": "capacity", "yield": "scrap", "sd": "service_scv", "cv": "service_scv"}
    return others.get(meaning) or stored_as(GIVES.get(meaning, meaning))


def _pass_over(unknown: list[tuple[Column, bool]], fields: set[str]) -> None:
    """A column of remarks does no harm, but one that is plainly a field must not go unused."""
    lacking = [word for word in ("service_time", "waiting_places") if stored_as(word) not in fields]
    for column, has_numbers in unknown:
        advice = f"say what it is by --column '{column.text}=MEANING', or pass over it by --column '{column.text}='"
        if column.heading.fault and has_numbers:
            raise ModelError(f"column {column.text!r}: {column.heading.fault}; {advice}")
        near = None if column.heading.meaning else resembled(column.text)
        if near and (has_numbers or near == "to") and _stored(near) not in fields:
            raise ModelError(f"unknown column {column.text!r}; did you mean {near!r}? Rename it, {advice}")
    if lacking and (numeric := [column.text for column, has_numbers in unknown if has_numbers]):
        raise ModelError(
            f"no column gives {lacking[0]}, and it is not known what {listed(numeric)} may be; say so, as by "
            f"--column '{numeric[-1]}={lacking[0]}', or in Python columns={{{numeric[-1]!r}: {lacking[0]!r}}}"
        )
    for column, _ in unknown:
        warn(f"column {column.text!r} is not a key of a station, and is ignored")


def account_of(heading: Heading, columns: dict[str, Column]) -> str:
    meaning = heading.meaning or ""
    words = {
        "sd": "the standard deviation of service_time",
        "cv": "the standard deviation of service_time over its mean",
    }
    words |= {
        "yield": "1 less scrap",
        "buffer_after": "the next machine's waiting_places",
        "distribution": "that of service_time",
    }
    account = words.get(meaning) or GIVES.get(meaning, meaning)
    if heading.unit:
        is_rate = power_of_meaning(meaning) == RATE
        account += f", {unit_words(heading.unit, RATE)}" if is_rate else f", in {heading.unit}"
    if not columns.keys() & {"sd", "cv", "service_scv", "distribution"}:
        account += {"cycle_time": ", constant", "service_time": ", exponential"}.get(meaning, "")
    is_checked = meaning == "availability" and "mttr" in columns and columns.keys() & {"mtbf", "mttf"}
    return account + ", to check mttf and mttr" * bool(is_checked)
