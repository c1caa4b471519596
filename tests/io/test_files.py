import json
import re
from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches.networks import PAPER, network_of, random_network
from qnfast.io import files
from qnfast.io.writing import whole_file

from ..conftest import ROOT

TYPED = """version = 1
[[station]]
name = "Säge"  # capacity = inf
arrival_rate = 0.5
service_time = 0.25
capacity = inf
to = "a = inf"
[[station]]
name = "a = inf"
service_rate = 1
servers = 2
waiting_places = 3
"""
MEANT = qn.Network.line([4, 1], [inf, 5], 0.5, names=["Säge", "a = inf"], servers=[1, 2])


def load(tmp_path, content, name="model.toml", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return qn.load(tmp_path / name, **options)


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize(
    "network",
    [
        MEANT,
        random_network(np.random.default_rng(0), "mesh", 30, 1, (1, 9), most_servers=3),
        qn.Network(
            [inf, 0, 0, 0],
            1 / 3,
            2,
            {(0, 1): 0.3334, (0, 2): 0.3334, (0, 3): 0.3334, (1, 2): 0},
            service_scv=[0, 1, 2, 0.1],
        ),
        qn.Network.line([1] * 7, 2, names=['"q" \\', "a.b", "1", " 1", "line\nbreak", "=∞ # x", "it's: inf, "]),
    ],
)
def test_round_trips_are_lossless(tmp_path, network, suffix):
    qn.save(network, tmp_path / f"model.{suffix}")
    assert qn.load(tmp_path / f"model.{suffix}") == network
    if suffix == "json":
        json.loads((tmp_path / "model.json").read_bytes(), parse_constant=pytest.fail)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_files_of_version_1_still_open(suffix):
    expected = MEANT.replace(service_scv=[0.5, 1])
    assert qn.load(ROOT / "tests" / "formats" / f"version_1.{suffix}") == expected


@pytest.mark.parametrize(("name", "table"), [("three", "III"), ("four", "XI.1"), ("eight", "VII")])
def test_the_examples_are_the_papers(name, table):
    assert qn.load(ROOT / "examples" / f"{name}_stations.toml").replace(names=None) == network_of(PAPER[table])


@pytest.mark.parametrize(
    "content",
    [
        *(TYPED.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(TYPED.replace("\n", end) for end in ("\r\n", "\r")),
        *(TYPED.replace("capacity = inf", f"capacity = {word}") for word in ("Inf", "∞", '"∞"', "INFINITY  ")),
        TYPED.replace("servers = 2", "servers\u00a0=\u202f2\u200b"),
        TYPED.replace("service_time", '"Service Time"').replace("[station]", "[Station]"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert load(tmp_path, content) == MEANT


def test_code_pages_are_not_guessed_silently(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(tmp_path, TYPED.encode("cp1252")) == MEANT
    assert load(tmp_path, TYPED.replace("Säge", "Пила").encode("cp1251"), encoding="cp1251").names[0] == "Пила"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servers", "server", "station 'a = inf': unknown key 'server'; did you mean 'servers'?"),
        ("servers = 2", "service_time = 2", "not both"),
        ("servers = 2", "capacity = 2", "not both"),
        ("waiting_places = 3", "", "give 'capacity' or 'waiting_places'"),
        ("waiting_places = 3", "waiting_places = -1", "waiting_places of station 'a = inf' is -1"),
        ("0.25", "-1", "service_time of station 'Säge' is -1"),
        ("0.25", "0,25", "decimals need a point"),
        ('"Säge"', "“Säge”", "quotes must be straight"),
        ("0.25", "true", "'service_time' must be a number"),
        ('to = "a = inf"', 'to = "a = in"', "key 'to' has unknown station 'a = in'"),
        ("version = 1", "version = 5\nnew = 1", "version is 5"),
        ("0.25", "[" * 5000, "nested too deeply"),
    ],
)
def test_errors_name_the_file_and_key(tmp_path, old, new, message):
    with pytest.raises(qn.ModelError, match="model.toml: .*" + re.escape(message)):
        load(tmp_path, TYPED.replace(old, new))


def test_a_repeated_json_key_is_refused(tmp_path):
    with pytest.raises(qn.ModelError, match="'capacity' is given twice"):
        load(tmp_path, '{"station": [{"service_rate": 1, "capacity": 1, "capacity": 2}]}', "model.json")


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "model.toml", "wb") as file:
        file.truncate(files.LARGEST_MODEL + 1)
    with pytest.raises(qn.ModelError, match="limit of 32 MB"):
        qn.load(tmp_path / "model.toml")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "out") as file:
        file.write("new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
