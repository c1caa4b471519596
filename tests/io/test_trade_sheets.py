"""One line and one pathway, in sheets as different people keep them. Each gives the clean model or names the cause."""

import datetime
import warnings
import zipfile
from math import inf

import openpyxl
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import qnfast as qn
from qnfast.cli import main

PLANT = qn.Network.line(
    service_time=[42, 55, 112],
    service_scv=0,
    servers=[1, 1, 2],
    waiting_places=[0, 4, 3],
    mttf=[14400, 10800, 9000],
    mttr=[480, 720, 1080],
    scrap=[0.005, 0, 0.02],
    names=["Saw", "Lathe", "Mill"],
    time_unit="s",
)
WARDS = qn.Network.line(
    service_time=[0.25, 4],
    service_scv=[1, 0.25],
    servers=[6, 22],
    waiting_places=[4, 0],
    arrival_rate=4,
    names=["ED", "Ward"],
    time_unit="d",
)
HEAD = "Machine,Cycle time (s),Machines,MTBF (min),MTTR (min),Scrap (%),Buffer before"
ROWS = "Saw,42,1,240,8,0.5,0\nLathe,55,1,180,12,0,4\nMill,112,2,150,18,2,3"
SHEETS = {
    "plain": f"{HEAD}\n{ROWS}",
    "buffer after": "Operation,CT [s],No. of machines,MTBF [h],MTTR [min],Rejects %,Buffer after\n"
    "Saw,42,1,4,8,0.5,4\nLathe,55,1,3,12,,3\nMill,112,2,2.5,18,2,",
    "a bare buffer, before": f"{HEAD.removesuffix(' before')}\n{ROWS}",
    "a bare buffer, after": f"{HEAD.removesuffix(' before')}\n"
    "Saw,42,1,240,8,0.5,4\nLathe,55,1,180,12,0,3\nMill,112,2,150,18,2,-",
    "suffixes": "station,cycle_time_s,servers,mttf_min,mttr_min,scrap_pct,waiting_places\n" + ROWS,
    "units in words": "Process step;Cycle time in seconds;Parallel machines;MTBF, hours;Repair time / min;"
    "Yield;Input buffer\n"
    "Saw;42;1;4;8;99,5%;0\nLathe;55;1;3;12;100%;4\nMill;112;2;2,5;18;98%;3",
    "units in cells": "Equipment,Cycle,Machines,MTBF,MTTR,Scrap,Buffer before\n"
    "Saw,42 s,1,4 h,8 min,0.5%,0\nLathe,55 sec,1,3 hours,720 s,0%,4\nMill,112s,2,150 mins,0.3 h,2%,3",
    "clock times": "Machine,Cycle time,Machines,MTBF,MTTR,Scrap,Buffer before\n"
    "Saw,0:00:42,1,4:00:00,0:08:00,0.005,0\nLathe,0:00:55,1,3:00:00,0:12:00,0,4\nMill,0:01:52,2,2:30:00,0:18:00,0.02,3",
    "a row of units": f"Machine,Cycle time,Machines,MTBF,MTTR,Scrap,Buffer before\n,[s],-,[min],[min],%,pcs\n{ROWS}",
    "units given twice": f"{HEAD}\n,s,-,min,min,%,-\n{ROWS}",
    "two rows of headings": "Machine,Cycle time (s),Machines,Breakdowns,,Quality,Buffer\n"
    f",,,MTBF (min),MTTR (min),Scrap (%),before\n{ROWS}",
    "turned": "Machine,Saw,Lathe,Mill\nCycle time (s),42,55,112\nMachines,1,1,2\nMTBF (min),240,180,150\n"
    "MTTR (min),8,12,18\nScrap (%),0.5,0,2\nBuffer before,0,4,3",
    "availability agrees": f"{HEAD},Availability\n"
    "Saw,42,1,240,8,0.5,0,96.8\nLathe,55,1,180,12,0,4,93.8\nMill,112,2,150,18,2,3,89.3",
    "MTBF with the repair": f"{HEAD},Availability\n"
    "Saw,42,1,248,8,0.5,0,0.968\nLathe,55,1,192,12,0,4,0.938\nMill,112,2,168,18,2,3,0.893",
    "availability alone": HEAD.replace("MTBF (min)", "Availability (%)")
    + "\nSaw,42,1,96.7741935,8,0.5,0\nLathe,55,1,93.75,12,0,4\nMill,112,2,89.2857143,18,2,3",
    "title, totals and notes": f"Line 2,,\n\n{HEAD},Owner\n{ROWS}\nΣ,209,4,,,,7\n"
    "Ø,69.7,1.3,190,12.7,0.83,2.3\n\nAs of May",
    "a subtotal": f"{HEAD}\n" + ROWS.replace("\nMill", "\nSubtotal,97,2,,,,4\nMill"),
    "totals in Finnish": f"{HEAD}\n{ROWS}\nYhteensä,209,4,570,38,2.5,7",
    "numbered, with costs": "Machine no.,Name,Department,Cycle time (s),Machines,MTBF (min),MTTR (min),"
    "% scrap,Buffer before,Cost\n"
    "1,Saw,A,42,1,240,8,0.5,0,900\n2,Lathe,A,55,1,180,12,0,4,1200\n3,Mill,B,112,2,150,18,2,3,800",
    "100 title rows": "Title\n" * 100 + f"{HEAD}\n{ROWS}",
}
WARD_SHEETS = {
    "an analyst's": "Ward,Admissions per day,Mean LOS (days),LOS SD (days),Beds,Waiting places\n"
    "ED,4,0.25,,6,4\nWard,,4,2,22,0",
    "from a database": "wardName,admissionsPerDay,lengthOfStay（d）,cv,beds,waitingPlaces\n"
    "ED,4,0.25,1,6,4\nWard,,4,0.5,22,0",
    "in hours": "Unit,Arrivals (/d),Length of stay (h),CV,Number of beds,Waiting room\nED,4,6,1,6,4\nWard,,96,0.5,22,0",
    "with distributions": "Department,Arrivals,Average stay,Distribution,SD,Staffed beds,Queue size\n"
    "ED,4/d,6 h,Exponential,,6,4\nWard,,4 d,Gamma,48 h,22,0",
}
FAULTS = {
    "what 'Conveyor' may be": f"{HEAD.replace('Buffer before', 'Conveyor')}\n{ROWS}",
    "before or after": f"{HEAD.removesuffix(' before')}\n{ROWS.replace('0.5,0', '0.5,2')}",
    "give an availability of 96.8%": f"{HEAD},Availability\n{ROWS.replace('0.5,0', '0.5,0,85%')}",
    "these have none: 'mttf of Saw'": f"{HEAD.replace('MTBF (min)', 'MTBF')}\n{ROWS}",
    "'shifts' is no unit": f"{HEAD.replace('MTBF (min)', 'MTBF (shifts)')}\n{ROWS}",
    "did you mean 'mtbf'": f"{HEAD.replace('MTBF (min)', 'Estimated MTBF')}\n{ROWS}",
    "did you mean 'scrap'": f"{HEAD.replace('Scrap (%)', 'Scrap 2025')}\n{ROWS}",
    "hours and minutes, or minutes and seconds": f"{HEAD}\n{ROWS.replace('112', '1:52')}",
    "must be a time": f"{HEAD}\n{ROWS.replace('112', '32/h')}",
    "needs mttr": "Machine,Cycle time,Availability,Buffer before\nSaw,42,0.9,0\nMill,40,0.9,2",
    "both give 'service_time'": f"{HEAD},Processing time (s)\n{ROWS.replace('0.5,0', '0.5,0,40')}",
}


def load(path, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return qn.load(path, **options), " ".join(str(each.message) for each in said)


def written(folder, text):
    (path := folder / "sheet.csv").write_text(text, encoding="utf-8")
    return path


def workbook(folder, change=lambda sheet: None, head=HEAD):
    book = openpyxl.Workbook()
    for row in f"{head}\n{ROWS}".splitlines():
        book.active.append([float(cell) if cell[0].isdigit() else cell for cell in row.split(",")])
    change(book.active)
    book.save(folder / "sheet.xlsx")
    return folder / "sheet.xlsx"


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[part]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data.replace(old, new) if name == part else data)
    return path


def assert_same(network, meant, case=""):
    assert (network.names, network.time_unit, network.routing) == (meant.names, meant.time_unit, meant.routing), case
    for word in ("arrival_rate", "service_time", "service_scv", "servers", "capacity", "mttf", "mttr", "scrap"):
        assert_allclose(getattr(network, word), getattr(meant, word), rtol=1e-6, err_msg=f"{word} {case}")


@pytest.mark.parametrize("name", SHEETS)
def test_a_plants_sheet(tmp_path, name):
    assert_same(load(written(tmp_path, SHEETS[name]))[0], PLANT)


@pytest.mark.parametrize("name", WARD_SHEETS)
def test_a_hospitals_sheet(tmp_path, name):
    assert_same(load(written(tmp_path, WARD_SHEETS[name]), time_unit="d")[0], WARDS)


@pytest.mark.parametrize("cause", FAULTS)
def test_what_cannot_be_told_is_asked(tmp_path, cause):
    with pytest.raises(qn.ModelError, match=cause):
        load(written(tmp_path, FAULTS[cause]))


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("a bare buffer, after", "taken to lie after"),
        ("MTBF with the repair", "includes the repair"),
        ("availability agrees", "read as percentages"),
        ("totals in Finnish", "'Yhteensä', is passed over"),
        ("title, totals and notes", "As of May"),
    ],
)
def test_no_guess_is_silent(tmp_path, name, said):
    assert said in load(written(tmp_path, SHEETS[name]))[1]


@pytest.mark.parametrize("rows", ["a,1,2\nb,1,2\nc,1,2\nd,1,2", "a,1,0\nb,2,3\nc,3,3", "a,1,1\nb,3,3\nc,2,2"])
def test_stations_whose_numbers_add_up_by_chance_stay(tmp_path, rows):
    assert len(load(written(tmp_path, f"name,service_time,waiting_places\n{rows}"))[0]) == len(rows.split())


def test_the_command_says_how_it_read_the_sheet_and_gives_good_parts_an_hour(tmp_path):
    path = workbook(tmp_path, head=HEAD.replace("Buffer before", "Conveyor").replace("Machines", "Operators needed"))
    result = CliRunner().invoke(
        main, ["solve", str(path), "--column", "Conveyor=waiting_places", "--column", "Operators needed=servers"]
    )
    assert "'Cycle time (s)' is read as service_time, in s, constant" in result.stderr
    assert f"{3600 * qn.solve(PLANT).throughput:.2f} parts an hour get through" in result.stdout
    assert load(path, columns={"Conveyor": "waiting_places", "Operators needed": None})[0].servers.max() == 1
    with pytest.raises(qn.ModelError, match="no column 'belt'"):
        qn.load(path, columns={"Belt": "waiting_places"})


def test_a_workbooks_formats_and_time_cells(tmp_path):
    def change(sheet):
        for row in sheet.iter_rows(min_row=2):
            row[1].value = datetime.timedelta(seconds=row[1].value)
            row[3].number_format, row[4].number_format = '0" min"', r"0\ \m\i\n"
            row[5].value, row[5].number_format = row[5].value / 100, "0.0%"
        sheet["J3"], sheet.row_dimensions[3].hidden = "to be checked", True

    network, said = load(workbook(tmp_path, change, HEAD.replace(" (min)", "").replace(" (s)", "")))
    assert_same(network, PLANT)
    assert "hidden rows" in said
    assert "to be checked" in said


def test_a_unit_in_only_some_formats_leaves_a_released_table_readable(tmp_path):
    def change(sheet):
        for row in sheet.iter_rows(min_row=2):
            row[1].number_format, row[4].number_format, row[3].value = '0 "s"', '0 "min"', 60 * row[3].value
        sheet["E2"] = "8"

    network, said = load(workbook(tmp_path, change, HEAD.replace(" (min)", "").replace(" (s)", "")))
    assert_same(network, PLANT)
    assert "'mttf'; those are taken to be in s" in said


def test_formulas_that_were_stored_as_zero_and_strict_workbooks_are_refused(tmp_path):
    path = workbook(tmp_path, lambda sheet: sheet.__setitem__("G3", "=2+2"))
    with pytest.raises(qn.ModelError, match="no value yet"):
        qn.load(rewritten(path, "xl/worksheets/sheet1.xml", b"</f><v />", b"</f><v>0</v>"))
    names = (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
        b"http://purl.oclc.org/ooxml/spreadsheetml/main",
    )
    with pytest.raises(qn.ModelError, match="Strict Open XML"):
        qn.load(rewritten(path, "xl/workbook.xml", *names))


def test_a_drop_down_list_is_read_in_silence(tmp_path):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    said = load(rewritten(workbook(tmp_path), "xl/worksheets/sheet1.xml", b"</worksheet>", extension))[1]
    assert "xtension" not in said


def test_scrap_given_as_routing_gets_a_hint(tmp_path):
    network, said = load(written(tmp_path, "name,service_time,capacity,arrival_rate,to\na,1,1,inf,b: 80%\nb,1,2,,"))
    assert network.routing == {("a", "b"): 0.8}
    assert "column 'scrap'" in said


def test_a_cell_of_many_observations(tmp_path):
    observed = ", ".join(["1.25", "2.75"] * 20_000)
    text = f'name,service_time (min),capacity,arrival_rate\na,"{{ observed = [{observed}] }}",1,inf'
    network = load(written(tmp_path, text))[0]
    assert (network.service_time[0], network.time_unit, network.arrival_rate[0]) == (2, "min", inf)


def test_a_table_of_designs_takes_units_and_passes_over_its_totals(tmp_path):
    qn.save(PLANT, tmp_path / "plant.toml")
    designs = written(tmp_path, "case,mttr[Saw] (min),mttf[Mill]\nnow,8,2.5 h\nfast,4,9000\nslow,9,3 h\nΣ,21,")
    designs.write_text(designs.read_text(encoding="utf-8") + "8 h", encoding="utf-8")
    result = CliRunner().invoke(
        main, ["sweep", str(tmp_path / "plant.toml"), "--designs", str(designs), "--format", "csv"]
    )
    assert [row.split(",")[1:3] for row in result.stdout.splitlines()[1:]] == [
        ["480", "9000"],
        ["240", "9000"],
        ["540", "10800"],
    ]
    assert "passed over as a row of totals" in result.stderr


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Scrap (%)", (20, 0)), ("Speed", (5, 6)), ("Buffer", (7, 7)), ("Repair cost", (90, 50)), ("Machine", ("x", "y"))],
)
def test_a_column_that_was_rightly_ignored_still_is(tmp_path, heading, cells):
    table = "service_time,capacity,arrival_rate,to,{}\n1,1,inf,1: 0.8,{}\n2,2,,,{}"
    network, said = load(written(tmp_path, table.format(heading, *cells)))
    assert network == qn.Network([inf, 0], [1, 0.5], [1, 2], {(0, 1): 0.8})
    assert said


def test_a_sweep_of_a_table_gives_the_users_own_words_too_and_can_be_read_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qn.save(PLANT, "plant.toml")
    written(tmp_path, "case,waiting_places[Mill],mttr[Saw]\nnow,3,480\nmore,7,480\nTotal,10,")
    CliRunner().invoke(main, "sweep plant.toml --designs sheet.csv -o out.csv")
    text = (tmp_path / "out.csv").read_text()
    headings = "design,capacity[Mill],mttr[Saw],status,throughput,case,waiting_places[Mill],time_unit,method,note"
    assert text.split()[0] == headings
    assert CliRunner().invoke(main, "sweep plant.toml --designs out.csv --format csv").stdout == text.replace(
        ",waiting_places[Mill]", ""
    ).replace("now,3", "now").replace("more,7", "more")
    (tmp_path / "out.csv").write_text(text.replace("more,7", "more,8"))
    assert (
        "line 3: 'waiting_places[Mill]' does not go"
        in CliRunner().invoke(main, "sweep plant.toml --designs out.csv").stderr
    )


def test_a_released_workbook_of_designs_with_units_for_show_still_opens(tmp_path):
    book = openpyxl.Workbook()
    for row in (["mttr[Saw]", "Saw changeover"], [8, "5 min"], [4, "2 min"]):
        book.active.append(row)
    book.active["A2"].number_format = '0 "min"'
    book.save(tmp_path / "designs.xlsx")
    qn.save(PLANT.replace(time_unit=None), tmp_path / "plant.toml")
    words = ["sweep", str(tmp_path / "plant.toml"), "--designs", str(tmp_path / "designs.xlsx"), "--format", "csv"]
    result = CliRunner().invoke(main, words)
    assert [row.split(",")[1::3] for row in result.stdout.splitlines()[1:]] == [["8", "5 min"], ["4", "2 min"]]
    assert "nothing is converted" in result.stderr
