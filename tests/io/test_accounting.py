"""Whatever a table holds is understood, reported or asked about."""

import datetime
import warnings
from math import inf

import openpyxl
import pytest
from click.testing import CliRunner

import qnfast as qn
from qnfast.cli import main

from .test_trade_sheets import load, written

LINE = "Machine,Cycle time (s),Buffer before"
WARDS = "Ward,Admissions per day,Length of stay (d),Beds,Waiting places\nAsh,3,4,18,0\nOak,{},5,16,0"
DAYS = "Mon,Tue,Wed,Thu,Fri,Sat,Sun"


def book(folder, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, text in sheets.items():
        sheet = workbook.create_sheet(title.replace("_", " "))
        for line in text.splitlines() if isinstance(text, str) else text:
            cells = line.split(",") if isinstance(line, str) else line
            sheet.append([float(cell) if str(cell).replace(".", "").isdecimal() else cell or None for cell in cells])
    workbook.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("text", "field", "values"),
    [
        ("Machine,Speed (1000 bottles/h),CV,Buffer before\na,18,0,0\nb,20,0,5", "service_rate", [18_000, 20_000]),
        ("machine,parts_per_hour,buffer_before\na,80,0\nb,90,2", "service_rate", [80, 90]),
        ("Machine,Capacity (parts/h),Buffer before\na,80,0\nb,90,2", "service_rate", [80, 90]),
        (f"{LINE},Availability (%),MTTR (min)\na,30,0,0.92,5\nb,28,5,97,5", "availability", [0.92, 0.97]),
        (f"{LINE},Uptime,MTTR (min)\na,30,0,90%,5\nb,28,5,,", "availability", [0.9, 1]),
        (f"{LINE},Std cycle time (s)\na,45,0,42\nb,45,0,44", "service_scv", [0, 0]),
        (f"{LINE},Std cycle time (s)\na,40,0,4\nb,40,0,8", "service_scv", [0.01, 0.04]),
        (f"{LINE},Process step\nC,30,0,cut\nW1,56,4,weld\nW2,56,4,weld", "servers", [1, 2]),
        (f"{LINE}\nwash,20,0\ndry,25,2\nmask,15,3\ncoat,60,5", "waiting_places", [0, 2, 3, 5]),
        (f"{LINE}\nhone,40,0", "arrival_rate", [inf]),
        ("Machine,Ideal cycle time (s),Buffer before,Performance,Quality\na,30,0,75%,95%", "service_time", [40]),
        ("Nom,Entrées par jour,DMS (j),Lits,Places d'attente\nA,3,4,18,0", "service_time", [4]),
        (WARDS.format(2), "arrival_rate", [3, 2]),
    ],
)
def test_what_is_understood(tmp_path, text, field, values):
    assert getattr(load(written(tmp_path, text))[0], field) == pytest.approx(values)


def test_wards_that_each_have_arrivals_are_separate_unless_told(tmp_path):
    network, said = load(path := written(tmp_path, WARDS.format(2)))
    assert not network.arcs and "separate" in said
    assert qn.load(path, layout="line").arcs == (("Ash", "Oak"),)


@pytest.mark.parametrize(
    ("text", "question", "answer"),
    [
        ("Machine,Arrivals (/h),Cycle time (s),Buffer before\na,9,30,2\nb,5,28,5", "--layout", {"layout": "line"}),
        (f"{LINE},Capacity\na,45,0,80\nb,40,2,90", "'Capacity='", {"columns": {"Capacity": None}}),
        (f"{LINE},Step\na,45,0,weld\nb,40,2,weld", "side by side", {"columns": {"Step": None}}),
        (
            "Machine,CT (cmin),Buffer before\na,45,0",
            "'cmin' is no unit",
            {"columns": {"CT (cmin)": "cycle_time (min/100)"}},
        ),
        ("Machine,CT,Buffer before\na,1:52,0", r"\(mm:ss\)", {"columns": {"CT": "cycle_time (mm:ss)"}}),
        (f"{LINE},Performance\na,45,0,80%", "part of the times", {"columns": {"Performance": None}}),
        (f"{LINE}\na,45,0\nb,40,2\n\nFrom,To\na,bin", "'bin' is no station", {"columns": {"bin": None}}),
    ],
)
def test_a_question_names_the_option_that_answers_it(tmp_path, text, question, answer):
    with pytest.raises(qn.ModelError, match=question):
        load(written(tmp_path, text))
    assert load(written(tmp_path, text), **answer)[0].names[0] == "a"


def test_a_meaning_does_not_drop_a_unit_that_is_not_known(tmp_path):
    with pytest.raises(qn.ModelError, match="'cmin' is no unit"):
        load(written(tmp_path, "Machine,Takt (cmin),Buffer before\na,45,0"), columns={"Takt (cmin)": "cycle_time"})


def test_all_questions_are_asked_at_once(tmp_path):
    text = "Machine,Cycle time,MTBF (shifts),Arrivals (/h),Buffer\na,1:52,3,9,2\nb,1:30,4,5,2"
    with pytest.raises(qn.ModelError, match="4 questions.*minutes and seconds.*'shifts'.*a line.*before or after"):
        load(written(tmp_path, text))


def test_every_other_sheet_is_accounted_for(tmp_path):
    stations = f"{LINE}\na,45,0\nb,40,2"
    assert "sheet 'Notes'" in load(book(tmp_path, Stations=stations, Notes="Ask Production"))[1]
    with pytest.raises(qn.ModelError, match="sheet 'Stops' gives 'MTBF"):
        load(path := book(tmp_path, Stations=stations, Stops="Machine,MTBF (h),MTTR (min)\na,3,5"))
    assert load(path, columns={"Stops": None})[0].mttr.tolist() == [0, 0]


def test_a_time_of_over_a_day_and_a_unit_merged_above(tmp_path):
    path = book(tmp_path, Stations=",,Minutes,\nMachine,Buffer before,Cycle time,MTTR,MTBF\na,0,2,30,1.5")
    workbook = openpyxl.load_workbook(path)
    workbook.active.merge_cells("C1:D1")
    workbook.active["E3"].number_format = "h:mm:ss"
    workbook.save(path)
    network = load(path)[0]
    assert (network.service_time[0], network.mttr[0], network.mttf[0]) == (2, 30, 36 * 60)


@pytest.mark.parametrize(
    ("sheets", "field", "calendars"),
    [
        ({"Beds": "Time,Ash,Oak\nMon 00:00,18,16\nSat 00:00,12,16"}, "servers", {"Ash": (7, [0, 5], [18, 12])}),
        ({"Beds": f"Day,Ash\n{DAYS.replace(',', ',9' + chr(10))},4"}, "servers", {"Ash": (7, None, [9] * 6 + [4])}),
        (
            {"Rota": [["Start", "Oak beds"], [datetime.time(18), 9], [datetime.time(6), 16]]},
            "servers",
            {"Oak": (1, [0.25, 0.75], [16, 9])},
        ),
        ({"Oak": "Hour,Arrivals per hour\n0,1\n12,2"}, "arrival_rate", {"Oak": (1, None, [24, 48])}),
        (
            {"Oak_admissions_per_day": f"Hour,{DAYS}\n0,1,2,3,4,5,6,7\n12,0,0,0,0,0,0,0"},
            "arrival_rate",
            {"Oak": (7, None, [rate for day in range(1, 8) for rate in (day, 0)])},
        ),
    ],
)
def test_a_calendar_is_a_sheet(tmp_path, sheets, field, calendars):
    stations = WARDS.format("").replace(",18,", ",," if "Beds" in sheets else ",18,")
    found = load(book(tmp_path, Stations=stations, **sheets), layout="line")[0].calendars[field]
    for name, (every, starts, values) in calendars.items():
        assert found[name] == {"every": every, "values": values} | ({"starts": starts} if starts else {})


@pytest.mark.parametrize(
    ("sheets", "question"),
    [
        ({"Arrivals": "Time,Oak\n00:00,1\n12:00,2"}, "per hour or per day"),
        ({"Sheet2": "Time,Oak\n00:00,1\n12:00,2"}, "of arrivals or of servers"),
        ({"Beds": "Hour,Oak\n1,9\n24,16"}, "begin at time 0"),
        ({"Beds": "Time,Ash\n00:00,1\n12:00,2"}, "given twice"),
    ],
)
def test_a_calendar_in_doubt_is_asked_about(tmp_path, sheets, question):
    with pytest.raises(qn.ModelError, match=question):
        load(book(tmp_path, Stations=WARDS.format(""), **sheets))


@pytest.mark.parametrize("kind", ["line", "hospital"])
def test_a_template_loads_with_no_remark_and_is_read_back(tmp_path, kind):
    paths = [str(tmp_path / name) for name in ("start.xlsx", "start.csv", "model.toml")]
    for path in paths[:2]:
        assert CliRunner().invoke(main, ["template", kind, path]).exit_code == 0
        shown = CliRunner().invoke(main, ["show", path, "--output", paths[2]])
        assert "Calendars" in shown.stdout and "Assumed" not in shown.stdout and not shown.stderr
    with warnings.catch_warnings(action="error"):
        networks = [qn.load(path) for path in paths]
    assert networks[0] == networks[1] == networks[2] and len(networks[0].classes) == 2
    assert all(cell.comment for sheet in openpyxl.load_workbook(paths[0]) for cell in sheet[1])
    assert "exists already" in CliRunner().invoke(main, ["template", kind, paths[0]]).stderr


def test_places_that_are_to_be_chosen_need_no_column(tmp_path):
    path = written(tmp_path, "Machine,Cycle time (s),MTBF (min),MTTR (min)\na,40,60,5\nb,42,50,4")
    assert "capacity" in CliRunner().invoke(main, ["solve", str(path)]).stderr
    found = CliRunner().invoke(main, ["optimize", str(path), "--budget", "10", "--format", "csv"])
    assert [row.split(",")[1] for row in found.stdout.splitlines()] == ["capacity", "1", "11"]


def test_an_empty_row_does_not_end_a_calendar(tmp_path):
    stations = "Name,Service time (min),Servers,Waiting places\nclinic,20,3,10"
    path = book(tmp_path, Stations=stations, Day="Time,Arrivals per hour at clinic\n08:00,10\n\n12:00,5\n17:00,0")
    assert qn.load(path, time_unit="h").arrival_rate == pytest.approx([(4 * 10 + 5 * 5) / 24])


def test_a_row_of_totals_does_not_hide_the_repairers(tmp_path):
    rows = "a,1,5,1,50,4,1\nb,,2,1.2,80,6,\nTotal,1,7,2.2,130,10,1"
    path = written(tmp_path, f"name,arrival_rate,capacity,service_time,mttf,mttr,repairers\n{rows}")
    assert load(path)[0].repairers == 1


def test_a_name_is_the_same_however_its_accent_is_encoded(tmp_path):
    stations = "name,arrival_rate,capacity,service_time\nmontée,1,5,1\nb,,2,1"
    network = qn.load(book(tmp_path, Stations=stations, Routes="From,To,Share\nmonte\u0301e,b,0.5"))
    assert network == qn.Network.line([1, 1], [5, 2], 1, names=["montée", "b"]).replace(routing={(0, 1): 0.5})
