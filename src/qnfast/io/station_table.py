"""A model as a table with a row for each station."""

import contextlib
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ModelError, listed, naming, nearest_hint, warn
from ..model.calendars import TAKE_CALENDARS
from ..model.fields import RULES, TAKE_DISTRIBUTIONS, Rule
from ..model.graph import Floats
from ..model.network import Network, core_of, network_from_records
from ..model.units import check_time_unit, common_unit, in_time_unit, with_unit
from .blocks import Numbered
from .book import read_book
from .cells import TimeCell
from .columns import GIVES, Column, account_of, checked_meanings, find_columns, pass_over, stored_field
from .decimals import NumberReader, looks_like_a_number, shows_a_unit
from .formats import understood
from .headings import PERCENT, SHARES, power_of_meaning, words_in
from .questions import Options, Questions
from .sheets import Sheet, as_text, fitted
from .structure import Structure
from .syntax import parse
from .text import FilePath
from .totals import DOUBTFUL, SURE, is_just_total, is_labelled_total, totals_verdict
from .trade import Columns, Translation

_TEXTS: tuple[str, ...] = ("name", "to", "when_full", "distribution", "assembles", "forks", "input_places")
_TEXTS += ("dispatch", "overflow", "hold_time_to", "class", "becomes", "off_duty")
_EMPTY = ("", "-", "–", "—", "n/a", "na", "n.a.")
_RULE_OF = {"yield": RULES["scrap"], "buffer_after": RULES["waiting_places"]}
_RULE_OF |= dict.fromkeys(("sd", "cv"), Rule("a number of at least 0", 0, 1e18))
_RULE_OF["performance"] = Rule("a share above 0", 1e-9, 2)
_SEVERAL = re.compile("batch(e)?|lot|pallet|box(e)?|case|carton|tray|pack|lo|charge|palette|lote|caja")
_SUSPECT_SCRAP = 0.2  # a bare number from here on may well be a percentage


def read_stations(path: FilePath, options: Options, largest: int) -> Network:
    """An empty cell takes its key's default."""
    questions = Questions(checked_meanings(options.columns))
    sheet, numbered, blocks = read_book(path, options, largest, questions)
    numbered = [(line, [_blanked(cell) for cell in row]) for line, row in fitted(numbered, sheet.headings, sheet.noun)]
    numbered = _without_notes(sheet, [(line, row) for line, row in numbered if any(map(as_text, row))])
    columns, unknown = find_columns(sheet.headings, [row for _, row in numbered], questions)
    numbered = [
        (line, row) for line, row in numbered if any(as_text(row[column.position]) for column in columns.values())
    ]
    if not numbered:
        raise ModelError("the file has a header but no stations")
    reader = NumberReader(sheet, options.decimal)
    numbered, values = _read_cells(sheet, columns, numbered, reader, questions)
    places, rows = [f"{sheet.noun} {line}" for line, _ in numbered], [row for _, row in numbered]
    time_unit = _in_one_unit(values, columns, numbered, places, options, questions)
    structure = Structure(values, places, columns, options, questions)
    for block in blocks:
        structure.take_block(block, reader, time_unit)
    unknown = structure.take_columns(unknown, numbered, reader)
    pass_over(unknown, columns, rows, questions, not options.places_are_chosen)
    structure.settle_layout()
    for absent in sorted(questions.given.keys() - questions.used):
        questions.ask(f"there is no column {absent!r}; {nearest_hint(absent, filter(None, sheet.headings))}")
    headings = {meaning: column.text for meaning, column in columns.items()}
    if options.places_are_chosen and all(stored_field(meaning) != "capacity" for meaning in values):
        values["waiting_places"] = [None if owner else 0.0 for owner in values.get("class", [None] * len(places))]
    if questions and "class" not in values:
        with questions.noted():
            Translation(values, headings, places, options.tell).buffers()
    questions.settle()
    _account_for(columns, options)
    whole = {"words": words_in(headings.values()), "repairers": next(filter(None, values.pop("repairers", ())), None)}
    records = _records(values, headings, places, options.tell)
    return _with_scrap_once(network_from_records(records, True, time_unit, whole=whole))


def _in_one_unit(
    values: Columns,
    columns: dict[str, Column],
    numbered: Numbered,
    places: list[str],
    options: Options,
    questions: Questions,
) -> str | None:
    """Returns the model's. A column that cannot be put in it leaves the `values`."""
    labels, time_unit = values.get("name") or list(range(len(places))), check_time_unit(options.time_unit)
    with questions.noted():
        time_unit = time_unit or _unit_of(values, labels, _only_formats_have_units(columns, numbered))
    for meaning in [meaning for meaning in values if meaning not in _TEXTS]:
        cells = values.pop(meaning)
        with questions.noted() if time_unit or not questions else contextlib.suppress(ModelError):
            values[meaning] = _checked(meaning, columns[meaning].text, cells, time_unit, places, labels)
    counted = {column.heading.counted.rstrip("s"): column.text for column in columns.values() if column.heading.counted}
    if len(counted) > 1 and any(_SEVERAL.fullmatch(noun) for noun in counted):
        questions.ask(
            f"{listed(counted.values())} count different things; give all for one unit, as in (min/100 parts)"
        )
    return time_unit


def _account_for(columns: dict[str, Column], options: Options) -> None:
    own = [column.text for column in columns.values() if column.heading.is_own and not column.heading.unit]
    if own:
        options.record(f"these are the fields' own words: {', '.join(own)}")
    for column in (column for column in columns.values() if column.text not in own):
        options.tell(f"{column.text!r} is read as {account_of(column.heading, columns)}")
    rate = columns.get("service_rate")
    if rate and not rate.heading.is_own and columns.keys().isdisjoint(("cv", "service_scv")):
        warn(f"the times behind {rate.text!r} are taken as exponential; for a steady machine, add a column CV with 0")


def _records(values: Columns, headings: dict[str, str], places: list[str], tell: Callable[[str], None]) -> list[dict]:
    """The rows of classes are translated apart, since a line's buffers go by the row above."""
    records, owners = [], values.get("class", [None] * len(places))
    for is_of_class in sorted({owner is not None for owner in owners}):
        rows = [row for row, owner in enumerate(owners) if (owner is not None) == is_of_class]
        part = {meaning: [cells[row] for row in rows] for meaning, cells in values.items()}
        if is_of_class:
            part = {meaning: cells for meaning, cells in part.items() if any(cell is not None for cell in cells)}
            for meaning in part.keys() & {"buffer", "buffer_after"}:
                raise ModelError(f"a class cannot have its own {headings[meaning]!r}; give it waiting_places")
            part.setdefault("to", [None] * len(rows))  # so that its first row is not taken to open a line
        fields = Translation(part, headings, [places[row] for row in rows], tell).fields()
        records += [dict(zip(fields, row)) for row in zip(*fields.values())]
    return records


def _blanked(cell: Any) -> Any:
    return "" if isinstance(cell, str) and cell.strip().casefold() in _EMPTY else cell


def _without_notes(sheet: Sheet, numbered: list[tuple[int, list[Any]]]) -> list[tuple[int, list[Any]]]:
    """Below the table, a lone text is a footnote if a gap or its wording sets it apart from the names."""
    texts = [[cell for cell in map(as_text, row) if cell] for _, row in numbered]
    first = len(numbered)
    while first > 1 and len(texts[first - 1]) == 1 and not looks_like_a_number(texts[first - 1][0]):
        first -= 1
    for index in range(first, len(numbered)):
        if numbered[index][0] > numbered[index - 1][0] + 1 or re.search(r"^[*†#]|:|(\s\S+){4}", texts[index][0]):
            if not all(row[0].startswith("# ") for row in texts[index:]):
                warn(
                    f"{sheet.noun} {numbered[index][0]} and any below are passed over as notes: "
                    f"{texts[index][0][:40]!r}"
                )
            return numbered[:index]
    return numbered


def _read_cells(
    sheet: Sheet, columns: dict[str, Column], numbered: Numbered, reader: NumberReader, questions: Questions
) -> tuple[Numbered, Columns]:
    """Without the rows of totals. A time or rate that has a unit is text, and a distribution or a calendar a dict."""
    lines, rows = map(list, zip(*numbered))
    texts = {meaning: [as_text(row[column.position]) for row in rows] for meaning, column in columns.items()}
    numeric = {meaning: column for meaning, column in columns.items() if meaning not in _TEXTS}
    numbers, units = _numbers(numeric, numbered, reader, questions)
    labels = texts.get("name") or [next((as_text(cell) for cell in row if as_text(cell)), "") for row in rows]
    kept = _stations_among(
        sheet, lines, labels, np.array(list(numbers.values())).reshape(-1, len(rows)).T, _links(texts)
    )
    values: Columns = {
        meaning: [texts[meaning][row] or None for row in kept]
        for meaning, column in columns.items()
        if meaning in _TEXTS or column.text in numbers
    }
    for row in kept if "name" in columns else ():
        if not texts["name"][row]:
            raise ModelError(
                f"{sheet.noun} {lines[row]}, column {columns['name'].text!r}: the cell is empty; name every station"
            )
    for meaning in [meaning for meaning in numeric if meaning in values]:
        (_, text, heading, _), power = numeric[meaning], power_of_meaning(meaning)
        found, own = numbers[text][kept], [units[text][row] for row in kept]
        with questions.noted():
            if meaning in (*SHARES, "cv"):
                found = _as_shares(meaning, text, found, np.array([cell == PERCENT for cell in own]), heading.unit)
        for index, (row, number, unit) in enumerate(zip(kept, found.tolist(), own)):
            number *= heading.factor if unit in (None, heading.unit) else 1
            unit = (heading.unit if unit in (None, PERCENT) else unit) if power else None
            if _is_table(meaning, texts[meaning][row]):
                with naming(f"{sheet.noun} {lines[row]}, column {text!r}"):
                    table = parse(f"time = {texts[meaning][row]}", "toml")["time"]
                    if heading.factor != 1:
                        raise ModelError("a table cannot be scaled by its heading")
                    values[meaning][index] = with_unit(table, power, unit) if unit else table
            elif number == number:
                values[meaning][index] = with_unit(number, power, unit) if unit else number
    return [numbered[row] for row in kept], values


def _is_table(meaning: str, cell: Any) -> bool:
    return GIVES.get(meaning, meaning) in (*TAKE_DISTRIBUTIONS, *TAKE_CALENDARS) and as_text(cell).startswith("{")


def _numbers(
    columns: dict[str, Column], numbered: Numbered, reader: NumberReader, questions: Questions
) -> tuple[dict[str, Floats], dict[str, list[str | None]]]:
    """By heading, with each cell's own unit; but not of a column that raises a question."""
    lines, rows = map(list, zip(*numbered))
    cells, powers = {}, {column.text: power_of_meaning(meaning) for meaning, column in columns.items()}
    for meaning, column in columns.items():
        with questions.noted(), naming(f"column {column.text!r}"):
            cells[column.text] = [
                "" if _is_table(meaning, cell) else cell for cell in understood(meaning, column, rows)
            ]
    with contextlib.suppress(ModelError):  # together, since one column may show another's decimal mark
        return reader.read_with_units(cells, lines, powers, math.nan)
    numbers, units = {}, {}
    for text in cells:
        with questions.noted():
            found = reader.read_with_units({text: cells[text]}, lines, powers, math.nan)
            numbers[text], units[text] = found[0][text], found[1][text]
    return numbers, units


def _links(texts: dict[str, list[str]]) -> list[str] | None:
    """What ties each row into the network, and so shows that it is no total: its `to`, or its class."""
    columns = [texts[meaning] for meaning in ("to", "class") if meaning in texts]
    return [" ".join(cells).strip() for cells in zip(*columns)] if columns else None


def _stations_among(
    sheet: Sheet, lines: list[int], labels: list[str], numbers: np.ndarray, to: list[str] | None
) -> list[int]:
    """The rows that are not totals: of all the stations above, or of those since the last such row."""
    kept: list[int] = []
    since = 0
    for row, label in enumerate(labels):
        is_routed = to is not None and bool(to[row] or (label and any(label in target for target in to)))
        groups = [] if is_routed or not _may_be_total(row, labels) else [kept, kept[since:]]
        verdicts = {totals_verdict(numbers[row], numbers[group], label) for group in groups}
        if SURE in verdicts or (row == len(labels) - 1 and row and not is_routed and is_just_total(label)):
            warn(f"{sheet.noun} {lines[row]}, {label!r}, is passed over as a row of totals")
            since = len(kept)
            continue
        if DOUBTFUL in verdicts:
            warn(f"{sheet.noun} {lines[row]}, {label!r}, is read as a station, though it looks like a row of totals")
        kept.append(row)
    return kept


def _may_be_total(row: int, labels: list[str]) -> bool:
    """In a long table, only labelled rows and the last few are tried."""
    return row < 200 or row > len(labels) - 5 or is_labelled_total(labels[row])


def _as_shares(meaning: str, text: str, numbers: np.ndarray, is_marked: np.ndarray, unit: str | None) -> np.ndarray:
    """A cell with its own percent sign has been divided already."""
    bare = numbers[~is_marked & ~np.isnan(numbers)]
    if unit == PERCENT and meaning in ("availability", "yield", "performance") and (bare <= 1).any():
        warn(f"in column {text!r}, numbers that are not above 1 are read as shares and not as percentages")
        return np.where(is_marked | (numbers <= 1), numbers, numbers / 100)
    is_percent = unit == PERCENT or (meaning != "cv" and (bare > 1).any())
    if is_percent and unit != PERCENT:
        if meaning != "scrap" and (bare <= 1).any():
            raise ModelError(f"column {text!r} mixes shares with percentages")
        warn(f"column {text!r} holds numbers above 1, so it is read as percentages")
    elif not is_percent and meaning == "scrap" and (bare >= _SUSPECT_SCRAP).any():
        warn(f"column {text!r} is read as shares, so {bare.max():g} is {bare.max():.0%}; head percentages (%)")
    return np.where(is_marked, numbers, numbers / 100) if is_percent else numbers


def _only_formats_have_units(columns: dict[str, Column], numbered: list[tuple[int, list[Any]]]) -> bool:
    timed = [column for meaning, column in columns.items() if power_of_meaning(meaning)]
    cells = (row[column.position] for column in timed for _, row in numbered)
    return not any(column.heading.unit for column in timed) and not any(
        isinstance(cell, TimeCell) or (isinstance(cell, str) and shows_a_unit(cell)) for cell in cells
    )


def _unit_of(values: Columns, labels: list[Any], is_by_formats: bool) -> str | None:
    """Earlier releases passed over a number's format, so a unit in some formats must not make a table unreadable."""
    timed = {_timed_word(meaning): column for meaning, column in values.items() if power_of_meaning(meaning)}
    marked = {word: [cell for cell in column if isinstance(cell, str)] for word, column in timed.items()}
    units = {cell.split()[1].lstrip("/") for column in marked.values() for cell in column}
    try:
        return common_unit(timed, labels)
    except ModelError:
        if not is_by_formats or not (len(units) == 1 or marked.get("service_time")):
            raise
    unit = common_unit(marked, None)
    bare = [
        word
        for word, column in timed.items()
        if any(isinstance(cell, float) and 0 < cell < math.inf for cell in column)
    ]
    warn(f"the cells' formats give units, but not in all of {listed(bare)}; those are taken to be in {unit}")
    return unit


def _timed_word(meaning: str) -> str:
    return "sd of service_time" if meaning == "sd" else GIVES.get(meaning, meaning)


def _checked(
    meaning: str, text: str, cells: list[Any], time_unit: str | None, places: list[str], labels: list[Any]
) -> list[Any]:
    """As numbers in the model's unit."""
    word, found = GIVES.get(meaning, meaning), []
    rule = _RULE_OF.get(word) or RULES[word]
    for cell, place, label in zip(cells, places, labels):
        with naming(f"{place}, column {text!r}"):
            found.append(value := in_time_unit(_timed_word(meaning), cell, time_unit))
            if isinstance(value, float) and not rule.allows([value]):
                raise ModelError(f"{word} of station {label!r} is {as_text(cell)}; it must be {rule.description}")
    return found


def _with_scrap_once(network: Network) -> Network:
    """Scrap could once be given only as routing, with perhaps a column beside it for the reader."""
    if (core := core_of(network)).layout.classes.names:
        return network
    passed_on = np.bincount(core.layout.source, core.parameters.routing[0], len(network))
    both = (network.scrap > 0) & (passed_on > 0)
    if both.any() and np.allclose(passed_on[both] + network.scrap[both], 1, 0, 1e-9):
        warn("'to' already leaves out the scrap, so it is not taken again, and counts as throughput")
        return network.replace(scrap=0)
    is_line = core.layout.pairs == [(station, station + 1) for station in range(len(network) - 1)]
    partial = [source for (source, _), share in network.routing.items() if share < 1]
    if is_line and partial and not network.scrap.any():
        warn(
            f"the units that {listed(partial)} do{'es' * (len(partial) == 1)} not pass on count as throughput; if they "
            "are rejects, give their share in a column 'scrap'"
        )
    return network
