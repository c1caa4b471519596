"""How a table's rows connect. They are a line only if nothing says otherwise."""

import itertools
import math
import re
from typing import Any

from ..errors import ModelError, listed, naming, warn
from ..model.calendars import read_calendar
from ..model.units import in_time_unit
from .blocks import CALENDAR, Block, Names, Numbered, words_of
from .calendar_sheet import Timed, read_calendars
from .columns import Column
from .decimals import NumberReader
from .headings import words_in
from .phrases import STEPS
from .questions import LAYOUTS, Options, Questions
from .routes import Routes, read_routes, routes_of
from .sheets import as_text
from .trade import Columns


class Structure:
    """It changes the `values`, and the `places` that name their rows."""

    def __init__(
        self, values: Columns, places: list[str], columns: dict[str, Column], options: Options, questions: Questions
    ) -> None:
        self._values, self._places, self._columns, self._options, self._questions = (
            values,
            places,
            columns,
            options,
            questions,
        )
        self.names, self._classes = (Names(filter(None, values.get(meaning, ()))) for meaning in ("name", "class"))

    def _column(self, meaning: str) -> list[Any]:
        return self._values.get(meaning) or [None] * len(self._places)

    def _own_rows(self) -> list[int]:
        return [row for row, owner in enumerate(self._column("class")) if owner is None]

    def take_block(self, block: Block, reader: NumberReader, time_unit: str | None) -> None:
        if any(map(self._questions.is_passed_over, block.titles)):
            return
        advice = f"; or pass over it by --column '{block.titles[-1]}='" if block.titles else ""
        if block.kind != CALENDAR and "to" in self._columns:
            return warn(f"{block.place} is passed over, since the column {self._columns['to'].text!r} gives the routes")
        try:
            if block.kind == CALENDAR:
                for timed in read_calendars(block, self.names, self._classes, reader):
                    self._take_calendar(timed, time_unit)
            else:
                self.take_routes(read_routes(block, self.names, reader, self._questions))
        except ModelError as fault:
            self._questions.ask(f"{block.place} looks like {block.kind}: {fault}{advice}")
        self._options.record(f"{block.place} is read as {block.kind}")

    def take_columns(self, unknown: list[Column], numbered: Numbered, reader: NumberReader) -> list[Column]:
        """Of those that give no field, some are routes by destination, and some steps. Returns the rest."""
        targets = {column: self.names.of(re.sub(r"(?i)^(to|→)[\s_]+|\s*\(%\)$", "", column.text)) for column in unknown}
        routed = [column for column in unknown if targets[column] and "to" not in self._columns]
        entries = [
            (line, name, targets[column] or "", row[column.position])
            for (line, row), name in zip(numbered, self._column("name"))
            for column in routed
            if as_text(row[column.position])
        ]
        if entries:
            with self._questions.noted(), naming(f"the columns {listed(column.text for column in routed)}"):
                self.take_routes(routes_of(entries, "%" in routed[0].text, self.names, reader, self._questions))
            self._options.record(f"{listed(column.text for column in routed)} are read as a matrix of routes")
        named = [column for column in (*unknown, *self._columns.values()) if column.heading.meaning == "name"]
        steps = [column for column in named if not STEPS.isdisjoint(words_of(column.text).split())][:1]
        if steps and self._options.layout is None and self._values.keys().isdisjoint(("to", "class")):
            before = len(self._places)
            self._join_side_by_side(steps[0].text, [as_text(row[steps[0].position]) for _, row in numbered])
            routed += steps * (len(self._places) < before)
        return [column for column in unknown if column not in routed]

    def take_routes(self, routes: Routes) -> None:
        cells = self._values["to"] = self._column("to")
        for row in (row for row in self._own_rows() if self._values["name"][row] in routes):
            if cells[row] not in (None, own := routes[self._values["name"][row]]):
                raise ModelError(f"the routes of {self._values['name'][row]!r} are given twice, and differ")
            cells[row] = own

    def _take_calendar(self, timed: Timed, time_unit: str | None) -> None:
        word, station, owner, table = timed
        if time_unit is None:
            raise ModelError("it goes by the clock, and the stations' times have no unit; say which by --time-unit")
        names, rows = self._column("name"), self._own_rows()
        fed = [row for row in rows if self._column(word)[row] and word != "servers"]
        rows = [row for row in rows if names[row] == station] if station else fed if len(rows) > 1 else rows
        if len(rows) != 1:
            raise ModelError("which station is it for? Put its name in the sheet's name, or in the first heading")
        row = rows[0] if owner is None else self._row_of_class(names[rows[0]], owner)
        with naming(f"station {names[row]!r}"):
            table = in_time_unit(word, table, time_unit)
            value, cells = read_calendar(word, table)[1], self._values.setdefault(word, self._column(word))
            if cells[row] is not None and not (
                isinstance(cells[row], float) and math.isclose(cells[row], value, rel_tol=0.01)
            ):
                raise ModelError(
                    f"its {word} is given twice, and the two differ; empty its cell in {self._places[row]}"
                )
        cells[row] = table

    def _row_of_class(self, name: str, owner: str) -> int:
        if (name, owner) not in (keys := list(zip(self._values["name"], self._values["class"]))):
            for meaning, cells in self._values.items():
                cells.append({"name": name, "class": owner}.get(meaning))
            self._places.append("its calendar")
        return [*keys, (name, owner)].index((name, owner))

    def _join_side_by_side(self, heading: str, steps: list[str]) -> None:
        """Neighbouring rows of one step are one station, if they are alike."""
        values, advice = self._values, f"if they are in series, say --column '{heading}=' or --layout line"
        groups = [list(rows) for step, rows in itertools.groupby(range(len(steps)), lambda row: steps[row] or row)]
        for first, *others in reversed([group for group in groups if len(group) > 1]):
            places = " and ".join(self._places[row] for row in (first, *others))
            if any(
                cells[row] != cells[first]
                for meaning, cells in values.items()
                if meaning not in ("name", "servers")
                for row in others
            ):
                self._questions.ask(
                    f"{places} are all {steps[first]!r}, but differ. Are they side by side? Then give routes in a "
                    f"column 'to'; {advice}"
                )
                continue
            warn(f"{places} are all {steps[first]!r}, and are taken to stand side by side behind one buffer; {advice}")
            servers = values.setdefault("servers", self._column("servers"))
            servers[first] = sum(servers[row] or 1.0 for row in (first, *others))
            if "name" in values:
                values["name"][first] = " + ".join(dict.fromkeys(values["name"][first : others[-1] + 1]))
            for cells in (*values.values(), self._places):
                del cells[first + 1 : others[-1] + 1]

    def settle_layout(self) -> None:
        """Where no routes are given."""
        layout, rows, names = self._options.layout, self._own_rows(), self._column("name")
        if layout not in (None, *LAYOUTS):
            raise ModelError(f"layout must be one of {listed(LAYOUTS)}, not {layout!r}")
        if "to" in self._values:
            return warn("layout is not used, since routes are given") if layout else None
        arrivals = [
            (self._column("arrival_rate")[row], self._column("interarrival_time")[row]) for row in range(len(names))
        ]
        fed = {names[row] or row for row, (rate, gap) in enumerate(arrivals) if rate or gap not in (None, math.inf)}
        if len(rows) == 1 and arrivals.count((None, None)) == len(arrivals) and "population" not in self._values:
            warn("the table has no arrival_rate, so its one station is taken as saturated")
            self._values.setdefault("arrival_rate", self._column("arrival_rate"))[rows[0]] = math.inf
        if layout is None and len(fed) > 1:
            layout = self._layout_for(len(fed), len(rows))
        if layout == "separate":
            self._values["to"] = self._column("to")

    def _layout_for(self, entries: int, stations: int) -> str | None:
        headings = [column.text for column in self._columns.values()]
        if entries == stations and words_in(headings).get("unit") == "patient":
            warn(
                "every ward has its own arrivals and none has routes, so they are taken to be separate; or say "
                "--layout line"
            )
            return "separate"
        if entries < stations and all(column.heading.is_own for column in self._columns.values()):
            warn(f"the rows are taken as a line with {entries} entries, since no column 'to' says otherwise")
            return None
        self._questions.ask(
            f"{entries} rows have arrivals, and none has routes. Is it a line? Say --layout line or --layout separate, "
            "or add a column 'to'"
        )
        return None
