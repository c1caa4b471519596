import datetime
import re
import zipfile
from math import inf

import openpyxl
import pytest

import qnfast as qn
from qnfast.io.design_table import read_designs

CLEAN = """name,arrival_rate,service_time,servers,waiting_places,to
Säge,1.5,0.25,,inf,"ward: 0.3, icu: 0.08"
icu,,3,5,0,ward
ward,,4,22,0,
"""
ROWS = [
    ["name", "arrival_rate", "service_time", "servers", "waiting_places", "to"],
    ["Säge", 1.5, 0.25, None, "inf", "ward: 0.3, icu: 0.08"],
    ["icu", None, 3, 5, 0, "ward"],
    ["ward", None, 4, 22, 0],
]
MEANT = qn.Network(
    [1.5, 0, 0],
    [4, 1 / 3, 1 / 4],
    [inf, 5, 22],
    {(0, 2): 0.3, (0, 1): 0.08, (1, 2): 1},
    names=["Säge", "icu", "ward"],
    servers=[1, 5, 22],
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("0,3;", "0,3,")


def load(tmp_path, content, **options):
    (tmp_path / "line.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return qn.load(tmp_path / "line.csv", **options)


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    book.active.append(["This sheet has only remarks"])
    sheet = book.create_sheet("line")
    for row in rows:
        sheet.append(row)
    change(sheet)
    book.save(tmp_path / "line.xlsx")
    return tmp_path / "line.xlsx"


def with_part(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, data in parts.items():
            archive.writestr(each, change(data) if each == name else data)
    return path


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")),
        GERMAN,
        GERMAN.replace('"', ""),
        "Ward study,,\n\n" + CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace("name", "Station").replace("service_time", " Service Time").replace(",ward\n", ",Ward \n"),
        CLEAN.replace("0.3, icu: 0.08", "30%; icu = 8 %").replace("22,0,", "22,0"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    assert load(tmp_path, content) == MEANT


def test_a_code_page_and_a_column_of_remarks_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(tmp_path, CLEAN.encode("cp1252")) == MEANT
    with pytest.warns(UserWarning, match="'remarks' is not a key"):
        assert load(tmp_path, CLEAN.replace("to\n", "to,remarks\n") + ",,,,,,sum\n") == MEANT


def test_without_to_the_rows_are_a_line(tmp_path):
    assert load(tmp_path, "service_rate,capacity,arrival_rate\n1,2,0.5\n3,4,\n") == qn.Network.line([1, 3], [2, 4], 0.5)
    with pytest.warns(UserWarning, match="taken as saturated"):
        assert load(tmp_path, "service_rate,capacity\n1,2\n3,4\n") == qn.Network.line([1, 3], [2, 4])


def test_an_ambiguous_mark_needs_the_option(tmp_path):
    content = "service_time;capacity;arrival_rate\n1.250;3;1\n"
    with pytest.raises(qn.ModelError, match="line 2, column 'service_time'.*--decimal"):
        load(tmp_path, content)
    assert [load(tmp_path, content, decimal=mark).service_time[0] for mark in ".,"] == [1.25, 1250]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",3,5", ",three,5", "line 3, column 'service_time': 'three' is not a number"),
        (",3,5", ",3,5.5", "line 3, column 'servers': servers of station 'icu' is 5.5"),
        (",3,5", ",,5", "station 'icu': give 'service_rate' or 'service_time'"),
        ("icu,,", ",,", "line 3, column 'name': the cell is empty"),
        ('"', "", "line 2 has 7 cells"),
        ("0.08", "", "gives no probability for 'icu:'"),
        (": 0.3, icu: 0.08", ", icu", "several are written as"),
        ("servers", "server", "did you mean 'servers'"),
        ("service_time", "service time (min)", "these have none: 'arrival_rate of Säge'"),
        (",to", ",next station", "did you mean 'to'"),
        ("servers", "Service Time", "both give 'service_time'"),
    ],
)
def test_errors_name_the_place(tmp_path, old, new, message):
    with pytest.raises(qn.ModelError, match="line.csv: .*" + re.escape(message)):
        load(tmp_path, CLEAN.replace(old, new))


def test_a_workbook(tmp_path):
    rows = [[None, "Ward study"], [], *([None, *row] for row in ROWS[:3]), [], [None, "ward", None, "4,0", 22.0, 0]]
    assert qn.load(workbook(tmp_path, rows)) == MEANT


def test_a_merged_cell_holds_for_each_of_its_rows(tmp_path):
    assert list(qn.load(workbook(tmp_path, ROWS, lambda sheet: sheet.merge_cells("D3:D4"))).servers) == [1, 5, 5]


def test_a_formula_gives_its_stored_value(tmp_path):
    path = workbook(tmp_path, ROWS, lambda sheet: sheet.cell(3, 4, "=2+3"))
    with pytest.raises(qn.ModelError, match="row 3, column 'servers': 'a formula that has no value yet"):
        qn.load(path)
    calculated = with_part(path, "xl/worksheets/sheet2.xml", lambda data: re.sub(rb"<v ?/>|<v></v>", b"<v>5</v>", data))
    assert qn.load(calculated) == MEANT


@pytest.mark.parametrize("value", [datetime.datetime(2026, 5, 1), True, "#DIV/0!"])
def test_cells_that_only_look_like_numbers(tmp_path, value):
    with pytest.raises(qn.ModelError, match="row 3, column 'service_time'"):
        qn.load(workbook(tmp_path, ROWS, lambda sheet: sheet.cell(3, 3, value)))


def test_designs_from_a_workbook(tmp_path):
    path = workbook(tmp_path, [["Plans"], ["scenario", "servers[ward]"], ["lean", 20], ["2030 plan", 25.0]])
    ((designs, remarks),) = read_designs(path, MEANT.replace(waiting_places={"ward": 0}))
    assert list(designs.parameters(slice(None)).capacity[:, 2]) == [20, 25]
    assert list(remarks["scenario"]) == ["lean", "2030 plan"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data + b" " * 2**25, "unpacks to over the limit of 32 MB"),
        (lambda data: b"<a>" * 10**6, "the limit is 64 levels"),
        (lambda data: b'<!DOCTYPE a [<!ENTITY b "c">]>' + data, "entities"),
        (lambda data: data[:200], "not a readable .xlsx"),
        (lambda data: data.replace(b'<row r="4"', b'<row r="4000000000"'), "limit of 1,048,576 rows"),
    ],
)
def test_a_damaged_or_oversized_workbook_is_refused(tmp_path, change, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.load(with_part(workbook(tmp_path, ROWS), "xl/worksheets/sheet2.xml", change))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("key.toml", "a." * 20_000 + "a = 1"),
        ("quoted.toml", "[" + '"a" . ' * 20_000 + "a]"),
        ("inline.toml", "a = " + "{a = " * 20_000),
        ("list.json", "[" * 20_000),
        ("model.jsimg", "<a>" * 20_000),
    ],
    ids=lambda value: value[:12],
)
def test_deep_nesting_is_refused(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(qn.ModelError, match="the limit is 64 levels"):
        qn.load(tmp_path / name)
