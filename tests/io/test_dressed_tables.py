"""One model in random layouts, units, formats and languages. It loads as itself or is refused, never as another."""

import csv
import datetime
import random
import warnings
from math import inf

import openpyxl
import pytest

import qnfast as qn

from .test_trade_sheets import assert_same

MODEL = qn.Network(
    names=["Saw", "Lathe", "Mill", "Pack"],
    arrival_rate={"Saw": 1 / 60},
    service_time=[42, 54, 108, 30],
    service_scv=0,
    servers=[1, 1, 2, 1],
    waiting_places=[5, 4, 3, 2],
    mttf=[14400, 10800, 9000, inf],
    mttr=[480, 720, 1080, 0],
    scrap=[0.005, 0, 0.02, 0],
    routing={("Saw", "Lathe"): 0.25, ("Saw", "Mill"): 0.75, ("Lathe", "Pack"): 1, ("Mill", "Pack"): 0.9},
    time_unit="s",
)
FIELDS = ("name", "arrival_rate", "service_time", "servers", "waiting_places", "mttf", "mttr", "scrap")
HEADINGS = {
    "en": "Machine|Arrivals|Cycle time|No. of machines|Buffer before|MTBF|Repair time|Scrap",
    "de": "Maschine|Ankünfte|Taktzeit|Anzahl Maschinen|Puffer davor|MTBF|Reparaturzeit|Ausschuss",
    "fr": "Poste|Arrivées|Temps de cycle|Nombre de machines|Stock amont|MTBF|Temps de réparation|Taux de rebut",
    "es": "Máquina|Llegadas|Tiempo de ciclo|Número de máquinas|Pulmón anterior|MTBF|Tiempo de reparación|Merma",
}
SECONDS = {
    1: "s sec Sekunden secondes seg 秒 сек",
    60: "min Minuten minutes minutos 分 мин",
    3600: "h Std heures horas 時間 ч",
}
UNKNOWN = {28_800: "shifts", 0.6: "cmin", 0.036: "TMU", 60: "m"}
ROUTES_HEADINGS = {"en": "From To Share", "de": "Von Nach Anteil", "fr": "De Vers Part", "es": "Desde Hacia Porcentaje"}


class Dresser:
    """A cell is a value, or a pair of a value and its format."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.language, self.is_workbook = self.random.choice(list(HEADINGS)), self.random.random() < 0.5

    def unit(self):
        seconds, names = self.random.choice(list((UNKNOWN if self.random.random() < 0.04 else SECONDS).items()))
        return seconds, self.random.choice(names.split())

    def timed(self, heading, field, values):
        """Columns, each with what stands above its heading."""
        seconds, unit = self.unit()
        numbers = [value * seconds if field == "arrival_rate" else value / seconds for value in values]
        unit = f"{self.random.choice(['1', 'pcs', ''])}/{unit}" if field == "arrival_rate" else unit
        ways = ["bracket", "bracket", "cell", "column", "above", "scaled", "clock", "short clock", "format"]
        match self.random.choice(ways), field:
            case "cell", _:
                return [["", heading, *(f"{number!r} {unit.lstrip('1')}" if number else "" for number in numbers)]]
            case "column", _:
                return [["", heading, *numbers], ["", "Unit", *(unit if number else "" for number in numbers)]]
            case "above", _:
                return [[unit, heading, *numbers]]
            case "scaled", "service_time":
                return [["", f"{heading} ({unit}/100 pcs)", *(100 * number for number in numbers)]]
            case "scaled", "arrival_rate":
                return [["", f"{heading} (1000 pcs/{unit.partition('/')[2]})", *(number / 1000 for number in numbers)]]
            case "clock", "service_time" | "mttf" | "mttr":
                times = [datetime.timedelta(seconds=value) for value in values]
                return [
                    ["", heading, *((time, "h:mm:ss") if self.is_workbook else str(time) for time in times if time)]
                ]
            case "short clock", "service_time":  # typed as minutes and seconds, which a workbook takes for hours
                times = [
                    (datetime.timedelta(minutes=value), "h:mm")
                    if self.is_workbook
                    else "{:.0f}:{:02.0f}".format(*divmod(value, 60))
                    for value in values
                ]
                return [["", heading + self.random.choice(["", " (mm:ss)", " (mm:ss)"]), *times]]
            case "format", _ if self.is_workbook:
                return [["", heading, *((number, f'0.0 "{unit}"') if number else "" for number in numbers)]]
        return [["", self.random.choice(["{} ({})", "{} [{}]", "{}\n({})"]).format(heading, unit), *numbers]]

    def shares(self, heading, values):
        match self.random.randrange(4):
            case 0:
                return [["", f"{heading} (%)", *(100 * value for value in values)]]
            case 1:
                return [["", heading, *(f"{100 * value:g}%" for value in values)]]
            case 2 if self.is_workbook:
                return [
                    [
                        "",
                        heading,
                        *self.random.choice([[(at, "0.0%") for at in values], [(100 * at, '0.0"%"') for at in values]]),
                    ]
                ]
        return [["", heading, *values]]

    def stations(self):
        groups = []
        for field, heading in zip(FIELDS, HEADINGS[self.language].split("|")):
            values = (
                list(MODEL.names)
                if field == "name"
                else [0 if value == inf else value for value in getattr(MODEL, field).tolist()]
            )
            is_timed = field in ("arrival_rate", "service_time", "mttf", "mttr")
            groups.append(
                self.timed(heading, field, values)
                if is_timed
                else self.shares(heading, values)
                if field == "scrap"
                else [["", heading, *values]]
            )
        groups += [[["", "Cost", 900, 1200, 800, 100]]] * self.random.randrange(2)
        return [
            column + [""] * (6 - len(column))
            for group in [groups[0], *self.random.sample(groups[1:], len(groups) - 1)]
            for column in group
        ]

    def sheets(self):
        columns, names, routing, routes = self.stations(), MODEL.names, MODEL.routing, []
        match self.random.randrange(4):
            case 0:
                columns.append(
                    [
                        "",
                        "to",
                        *(
                            "; ".join(f"{to}: {share}" for (at, to), share in routing.items() if at == name)
                            for name in names
                        ),
                    ]
                )
            case 1:
                columns += [["", f"to {to}", *(routing.get((at, to), "") for at in names)] for to in names[1:]]
            case 2:
                routes = [["", *names], *([at, *(routing.get((at, to), 0) for to in names)] for at in names)]
            case _:
                routes = [
                    ROUTES_HEADINGS[self.language].split(),
                    *([*arc, f"{share:.0%}"] for arc, share in routing.items()),
                ]
        rows = [["Line 2"], []] * self.random.randrange(2) + [list(row) for row in zip(*columns) if any(row)]
        rows += [["Total", *[""] * (len(columns) - 1)]] * (self.random.random() < 0.2)
        return [rows, routes] if routes and self.is_workbook and self.random.random() < 0.7 else [[*rows, [], *routes]]

    def write(self, folder):
        sheets = self.sheets()
        if not self.is_workbook:
            delimiter = self.random.choice(",;\t")

            def marked(cell):
                return repr(cell).replace(".", ",") if delimiter == ";" and isinstance(cell, float) else cell

            with open(
                folder / "sheet.csv", "w", encoding=self.random.choice(["utf-8", "utf-8-sig", "utf-16"]), newline=""
            ) as file:
                csv.writer(file, delimiter=delimiter).writerows([map(marked, row) for row in sheets[0]])
            return folder / "sheet.csv"
        book = openpyxl.Workbook()
        for sheet, rows in zip([book.active, book.create_sheet()], sheets):
            for line, row in enumerate(rows, 1):
                for column, cell in enumerate(row, 1):
                    value, shown = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.cell(line, column, None if value == "" else value).number_format = shown
        book.active = self.random.randrange(2)
        book.save(folder / "sheet.xlsx")
        return folder / "sheet.xlsx"


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_it_is_that_model_or_a_question(first, tmp_path):
    loaded = 0
    for seed in range(first, first + 100):
        try:
            with warnings.catch_warnings(action="ignore"):
                network = qn.load(Dresser(seed).write(tmp_path))
        except qn.ModelError:
            continue
        assert_same(network.replace(time_unit="s"), MODEL, seed)
        loaded += 1
    assert loaded >= 70, "a reader that refused everything would pass too"
