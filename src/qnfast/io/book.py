"""Accounts for all that a file of stations holds: titles, the table, what lies below it, and any other sheets."""

from collections.abc import Sequence
from pathlib import Path

from ..display.units import unit_named_in
from ..errors import ModelError, listed, naming, warn
from ..model.keys import plain_key
from .blocks import CALENDAR, Block, Names, Numbered, filled, split
from .cells import Spanned
from .columns import header_with, stored_field
from .headings import power_of_meaning, read_heading
from .questions import Options, Questions
from .sheets import Header, Sheet, as_text, open_sheet, sheet_in, warn_of_rivals
from .text import FilePath


def read_book(
    path: FilePath, options: Options, largest: int, questions: Questions
) -> tuple[Sheet, Numbered, list[Block]]:
    """The sheet of stations, its rows, and the routes and calendars from wherever they are."""
    header = header_with(dict(questions.given))
    with open_sheet(path, header, options.encoding, ["∞"], largest, options.record) as sheet:
        rows, others = list(sheet.rows), [(title, list(own)) for title, own in sheet.others]
    names = _names_in(sheet, rows, questions)
    rows, blocks = split(rows, names, sheet.noun, None, False)
    titles, earlier = split(list(sheet.above), names, sheet.noun, None, True)
    sheet, rivals = _with_titles(sheet, titles, options), []
    for title, own in (entry for entry in others if not questions.is_passed_over(entry[0])):
        rest, found = split(own, names, "row", title, True)
        if rest and (rival := sheet_in(title, iter(rest), header)[0]):
            _check_adds_nothing(rival, sheet, names, questions)
            rivals.append(title)
        elif rest:
            warn(
                f"{'the top of ' * bool(found)}sheet {title!r} holds no stations, routes or calendar, and is passed "
                "over"
            )
        blocks += found
    warn_of_rivals(sheet, rivals)
    return sheet, rows, [*earlier, *blocks, *_calendars_in(options, names, largest)]


def _names_in(sheet: Sheet, rows: Numbered, questions: Questions | None = None) -> Names:
    """Those in any column of names, down to the first gap after which the rows may be something else."""
    given = questions.given if questions else {}
    columns = [
        at
        for at, text in enumerate(sheet.headings)
        if "name" in (read_heading(text).meaning, given.get(plain_key(text)))
    ]
    rows = [(line, row) for line, row in rows if filled(row)]
    run = [row for at, (line, row) in enumerate(rows) if line == rows[0][0] + at]
    return Names(as_text(row[at]) for row in run for at in columns if at < len(row))


def _with_titles(sheet: Sheet, titles: Numbered, options: Options) -> Sheet:
    """A unit that stands right above a time's heading is its own."""
    headings = list(sheet.headings)
    for line, row in titles:
        units = [cell.unit if isinstance(cell, Spanned) else unit_named_in(as_text(cell)) for cell in row]
        is_taken = False
        for position, unit in enumerate(units[: len(headings)] if line == titles[-1][0] else ()):
            heading = read_heading(headings[position])
            if power_of_meaning(heading.meaning or "") and not heading.unit:
                # Among units, any other text is one too.
                if unit := unit or (as_text(row[position]) if any(units) else ""):
                    headings[position], is_taken = f"{headings[position]} ({unit})", True
                elif as_text(row[position]):
                    warn(
                        f"{as_text(row[position])!r} above {headings[position]!r} is no known unit, and is passed over"
                    )
        text = " ".join(map(as_text, filled(row)))
        has_bare_times = any(
            power_of_meaning((own := read_heading(cell)).meaning or "") and not own.unit for cell in headings
        )
        if not is_taken and not text.startswith(("#", "sep=")):
            says_a_unit = has_bare_times and any(map(unit_named_in, text.replace(",", " ").split()))
            (warn if says_a_unit else options.record)(f"{sheet.noun} {line} is passed over as a title: {text[:60]!r}")
    return sheet._replace(headings=headings)


def _check_adds_nothing(rival: Sheet, sheet: Sheet, names: Names, questions: Questions) -> None:
    """Another scenario has the same columns, and more of the same stations has others."""

    def fields(headings: Sequence[str]) -> dict[str, str]:
        return {stored_field(meaning): text for text in headings if (meaning := read_heading(text).meaning)}

    own, theirs = fields(sheet.headings), fields(rival.headings)
    is_whole = {"service_rate", "capacity"} <= theirs.keys()
    if (
        not is_whole
        and (more := theirs.keys() - own.keys())
        and _names_in(rival, list(rival.rows)).keys() & names.keys()
    ):
        questions.ask(
            f"sheet {rival.title!r} gives {listed(sorted(theirs[field] for field in more))} for the same stations; "
            "move "
            f"that to sheet {sheet.title!r}, or pass over it by --column '{rival.title}='"
        )


def _calendars_in(options: Options, names: Names, largest: int) -> list[Block]:
    if options.calendar is None:
        return []
    with naming(options.calendar):
        any_row = Header(lambda cells: len(filled(cells)) * (len(filled(cells)) > 1), "a time and a station")
        with open_sheet(options.calendar, any_row, options.encoding, [*names.values()], largest) as sheet:
            first = [*sheet.above, (len(sheet.above) + 1, list(sheet.headings)), *sheet.rows]
            sheets = [
                (sheet.title or Path(options.calendar).stem, first),
                *((title, list(own)) for title, own in sheet.others),
            ]
        if not (
            found := [
                block
                for title, own in sheets
                for block in split(own, names, "row", title, True)[1]
                if block.kind == CALENDAR
            ]
        ):
            raise ModelError("it has no times down the side, such as 08:00, with numbers beside them")
    return found
