import errno
import os
import re
from pathlib import Path

import openpyxl
import pytest

import qnfast as qn
from qnfast.io import workbooks

from .running import as_csv, as_json, run


def sheets_of(path):
    return [list(sheet.iter_rows(values_only=True)) for sheet in openpyxl.load_workbook(path)]


def test_a_workbook_holds_numbers_and_keeps_names_as_text():
    network = qn.Network.line([1, 1, 2], 1, names=["=1+1", "007", "bell\a"])
    qn.save(network, "names.toml")
    run("solve names.toml -o out.xlsx")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [
        ("=1+1", "s"),
        ("007", "s"),
        ("bell\\x07", "s"),
    ]
    assert [cell.value for cell in sheet["C"][1:]] == pytest.approx(qn.solve(network).mean_number, rel=1e-15)


def test_a_sweeps_workbook_reads_itself_back():
    command = "sweep shop.toml --capacity drill=1,inf --service-rate saw=0.5,1.25"
    run(f"{command} -o out.xlsx")
    assert as_json("sweep shop.toml --designs out.xlsx") == as_json(command)


def test_rows_past_a_sheets_end_go_on_in_the_next(monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_ROWS", 4)
    run("sweep line.toml --capacity mill=1:7 -o out.xlsx")
    numbers = [[row[0] for row in sheet] for sheet in sheets_of("out.xlsx")]
    assert numbers == [["design", 0, 1, 2], ["design", 3, 4, 5], ["design", 6]]


def test_other_columns_are_carried_after_the_results():
    Path("plans.csv").write_text("Design,capacity[mill],mill notes\ntoday,1,as built\nroomy,9,=ask\nmid,3,\n")
    rows = as_csv("sweep line.toml --designs plans.csv --best 2")
    assert (
        ",".join(rows[0])
        == "design,capacity[mill],status,throughput,Design (given),mill notes,time_unit,method,note,doubtful"
    )
    assert [(row["Design (given)"], row["mill notes"]) for row in rows] == [("roomy", "'=ask"), ("mid", "")]
    assert as_json("sweep line.toml --designs plans.csv")[0]["mill notes"] == "as built"
    assert "roomy" in run("sweep line.toml --designs plans.csv").stdout


def test_finished_results_are_kept_when_the_file_cannot_be_replaced(monkeypatch):
    def refuse(source, target):
        raise PermissionError(errno.EACCES, "Permission denied", source)

    expected = run("solve line.toml --format csv").stdout
    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    assert "kept as " + str(Path("out (2).csv").resolve()) in run("solve line.toml -o out.csv", status=1).stderr
    assert (Path("out.csv").read_text(), Path("out (2).csv").read_text()) == ("old", expected)


@pytest.mark.parametrize("width", [40, 80])
@pytest.mark.parametrize(
    "command",
    [
        "solve hospital.toml",
        "solve hospital.toml --all",
        "compare line.toml",
        "solve long.toml",
        "sweep long.toml --capacity 1,2 --measures all",
    ],
)
def test_tables_fit_the_terminal(monkeypatch, command, width):
    qn.save(qn.Network.line([1, 1, 2], 1, names=["a very long name " * 5, "x" * 90, "c"]), "long.toml")
    monkeypatch.setenv("COLUMNS", str(width))
    lines = run(command).stdout.splitlines()
    assert max(map(len, lines)) <= width


def test_no_dust_is_printed():
    qn.save(qn.Network.line([1, 1], 540, 0.5), "roomy.toml")
    for command in ("solve roomy.toml", "solve roomy.toml --all", "sweep roomy.toml --capacity 530,540 --measures all"):
        assert not re.search(r"\de-\d", run(command).stdout)
