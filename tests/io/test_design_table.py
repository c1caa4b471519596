import re
from math import inf

import pytest

import qnfast as qn
from qnfast.io.design_table import read_designs
from qnfast.io.text import LONGEST_LINE

NETWORK = qn.Network.line([1, 1], 2, 1, names=["Säge", "drill press"])
CLEAN = "capacity[Säge],service_rate[drill press]\ninf,1.5\n1000,0.25\n"


def read(tmp_path, content, network=NETWORK, **options):
    (tmp_path / "designs.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    ((designs, _),) = read_designs(tmp_path / "designs.csv", network, **options)
    return designs.parameters(slice(None))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac-roman")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n\n")),
        *(CLEAN.replace("inf", word) for word in ("Inf", "∞", " infinity ")),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000"),
        CLEAN.replace("1000", '"1,000"'),
        "Capacity study\n,\n" + CLEAN,
        CLEAN.replace("capacity[Säge]", " Capacity [ SÄGE ] ").replace(
            "service_rate[drill press]", "Service Rate.Drill_Press"
        ),
        "design,waiting_places[0],service_time[1],throughput\n0,inf,0.6666666666666666,\n1,999,4,1\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    parameters = read(tmp_path, content)
    assert parameters.capacity.tolist() == [[inf, 2], [1000, 2]]
    assert parameters.service_rate.tolist() == [[1, 1.5], [1, 0.25]]


def test_the_names_tell_the_code_page(tmp_path):
    network = NETWORK.replace(names=["Пила", "b"])
    assert read(tmp_path, "capacity[Пила]\n7\n".encode("cp1251"), network).capacity[0, 0] == 7


def test_an_ambiguous_mark_needs_the_option(tmp_path):
    content = "service_rate[0];capacity[0]\n1.250;3\n"
    with pytest.raises(qn.ModelError, match="line 2.*'1.250' could be.*--decimal"):
        read(tmp_path, content)
    assert [read(tmp_path, content, decimal=mark).service_rate[0, 0] for mark in ".,"] == [1.25, 1250]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.5", "1,5"), "line 2 has 3 cells"),
        (CLEAN.replace("0.25", ""), "line 3, column 'service_rate[drill press]': the cell is empty"),
        (CLEAN.replace("0.25", "nan"), "'nan' is not a number"),
        (CLEAN.replace("1000", "2.5"), "line 3, column 'capacity[Säge]': capacity of station 'Säge' is 2.5"),
        (CLEAN.replace("service_rate", "servce_rate"), "did you mean 'service_rate[drill press]'"),
        (CLEAN.replace("service_rate[drill press]", "waiting_places[0]"), "sets the same parameter"),
        ('service_time[0]\n"1,200"\n950\n', "'1,200' could be a decimal or thousands"),
        ("service_time[0]\n1,200\n950\n", "'1,200' could be a decimal or thousands"),
        ('capacity[0],note\n2,"big\n3,b\n4,c\n', "line 2: a quote opens here"),
        ('capacity[0],note\n1,a\n2,"big\n3,"b\n4,c\n', "line 3: a quote opens here"),
        ("capacity[0],service_cv[0]\n2,1\n", "choose from"),
        ("1,2\n3,4\n", "found no header"),
        ("capacity[0]\n", "no designs"),
        ("PK\x03\x04", "workbook"),
        pytest.param("x" * LONGEST_LINE, "over the limit", id="long line"),
    ],
)
def test_errors_name_the_line_and_cause(tmp_path, content, message):
    with pytest.raises(qn.ModelError, match="designs.csv: .*" + re.escape(message)):
        read(tmp_path, content)


def test_a_column_of_remarks_is_passed_over_but_a_stations_is_not(tmp_path):
    with pytest.warns(UserWarning, match="'beds' holds numbers but names no parameter"):
        assert read(tmp_path, "beds,capacity[0]\n4,7\n").capacity[0, 0] == 7
    with pytest.raises(qn.ModelError, match="column 'drill press'"):
        read(tmp_path, "drill press,capacity[0]\n3,7\n")


def test_a_quote_may_span_lines_with_a_warning_if_they_look_like_rows(tmp_path):
    assert len(read(tmp_path, 'capacity[0],note\n2,"two\nlines"\n3,b\n').capacity) == 2
    with pytest.warns(UserWarning, match="lines 2 to 3 are read as one row"):
        assert len(read(tmp_path, 'capacity[0],note\n2,"big\n3,12"\n').capacity) == 1


@pytest.mark.filterwarnings("ignore:the file is not UTF-8")
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_the_first_accent_may_come_late(tmp_path, encoding):
    (tmp_path / "designs.csv").write_bytes(("capacity[0],note\n" + "2,plain\n" * 20_000 + "3,café").encode(encoding))
    ((_, remarks),) = read_designs(tmp_path / "designs.csv", NETWORK)
    assert remarks["note"][-1] == "café"
