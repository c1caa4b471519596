"""Filled tables to start from. They use the fields' own words, so that they load with no remark."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ModelError, require
from .writing import whole_file

_EXPLAINED = {
    "name": "The station. Give it one row of its own, and one more for each class that differs there.",
    "class": "Empty in a station's own row. In a further row, the kind of unit that the row is for.",
    "share": "The class's share of the supply or of the station's arrivals.",
    "priority": "Lower goes first. Nobody is interrupted.",
    "arrival_rate": "From outside, such as 3/d. inf means that it never runs out of work. Or by a calendar.",
    "service_time": "The mean time of work or of a stay, with its unit: 42 s, 8 min, 4 h or 2.5 d.",
    "service_scv": "How much that time varies: its variance over its squared mean. 0 is constant, and 1 exponential.",
    "servers": "Machines or beds side by side. Empty if a calendar gives them.",
    "waiting_places": "The room ahead of the servers, or inf.",
    "mttf": "The mean working time until a failure.",
    "mttr": "The mean time of a repair.",
    "scrap": "The share of finished units that is discarded.",
    "off_duty": "When its shift ends, a busy server may finish its unit, or pause.",
    "reserve": "The class is admitted only while more than so many servers are free.",
    "overflow": "The stations to try, in order, when this one is full.",
    "hold_time": "How long a server stays taken after a service, as for cleaning.",
    "to": "The next station, or several with their shares, as in ward: 0.3; icu: 0.1. The rest leave.",
    "time": "When each step of the calendar starts. It repeats daily; for a week, write Mon 08:00.",
}
_OF_A_CALENDAR = "Its {} from that time until the next."


class Sheet(NamedTuple):
    title: str
    rows: list[list[Any]]

    def explanations(self) -> list[str]:
        return [_EXPLAINED.get(heading) or _OF_A_CALENDAR.format(self.title.lower()) for heading in self.rows[0]]


def _sheet(title: str, text: str) -> Sheet:
    rows = [[cell.strip() for cell in line.split("|")] for line in text.strip().splitlines()]
    return Sheet(title, [[float(cell) if cell.replace(".", "").isdecimal() else cell for cell in row] for row in rows])


_LINE = """
name|class|share|arrival_rate|service_time|service_scv|servers|waiting_places|mttf|mttr|scrap|off_duty|to
press | | | inf | 50 s | 0 | | 0 | 3 h | 10 min | | pause | weld
press | door | 0.7 | | | | | | | | | |
press | hood | 0.3 | | 58 s | | | | | | | |
weld | | | | 54 s | 0 | | 10 | 2 h | 6 min | | pause | paint
paint | | | | 8 min | 0 | 10 | 5 | | | 2% | |
"""
_HOSPITAL = """
name|class|priority|arrival_rate|service_time|service_scv|servers|waiting_places|reserve|overflow|hold_time|to
assessment | | | | 10 h | 1 | 8 | inf | | | | medical: 0.4; surgical: 0.15
assessment | urgent | 1 | | | | | | | | |
medical | | | | 4.5 d | 0.8 | 23 | 0 | | surgical | 3 h |
surgical | | | | 4 d | 0.6 | 18 | 0 | | | 3 h |
surgical | planned | 2 | 3/d | 2.5 d | | | | 2 | | |
"""
TEMPLATES = {
    "line": [
        _sheet("Stations", _LINE),
        _sheet("Machines", "time | press | weld\n06:00 | 1 | 1\n12:00 | 0 | 0\n12:30 | 1 | 1\n22:00 | 0 | 0"),
    ],
    "hospital": [
        _sheet("Stations", _HOSPITAL),
        _sheet("Arrivals per day", "time | urgent:assessment\n00:00 | 4\n08:00 | 14\n14:00 | 16\n20:00 | 7"),
    ],
}


def write_template(kind: str, path: Path) -> None:
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise ModelError(f"{path}: a template's name must end in .xlsx or .csv")
    (_write_workbook if path.suffix.lower() == ".xlsx" else _write_text)(TEMPLATES[kind], path)


def _write_text(sheets: list[Sheet], path: Path) -> None:
    """The calendar goes below the stations, and the explanations above both."""
    with whole_file(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        explained = {heading: text for sheet in sheets for heading, text in zip(sheet.rows[0], sheet.explanations())}
        for heading, text in explained.items():
            file.write(f"# {heading}{' of the calendar' * (heading not in sheets[0].rows[0])}: {text}\n")
        for position, sheet in enumerate(sheets):
            writer.writerows([[], [sheet.title]] * bool(position))
            writer.writerows([f"{cell:g}" if isinstance(cell, float) else cell for cell in row] for row in sheet.rows)


def _write_workbook(sheets: list[Sheet], path: Path) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for sheet in sheets:
        page = book.create_sheet(sheet.title)
        for row in sheet.rows:
            page.append([None if cell == "" else cell for cell in row])
        for cell, text, column in zip(page[1], sheet.explanations(), zip(*sheet.rows)):
            cell.comment, cell.font = (
                openpyxl.comments.Comment(text, "qnfast", 120, 320),
                openpyxl.styles.Font(bold=True),
            )
            page.column_dimensions[cell.column_letter].width = max(len(str(entry)) for entry in column) + 3
            # So that the explanation shows whenever a cell of the column is selected.
            hint = openpyxl.worksheet.datavalidation.DataValidation(prompt=text, showInputMessage=True)
            hint.add(f"{cell.column_letter}2:{cell.column_letter}200")
            page.add_data_validation(hint)
        page.freeze_panes = "B2"
    with whole_file(path, "wb") as file:
        book.save(file)
