from math import inf

import pytest

import qnfast as qn

from ..conftest import ROOT

MEANT = qn.Network(
    routing={("a", "b"): 1, ("b", "c"): 0.9, ("c", "a"): 0.1},
    names=["a", "b", "c"],
    interarrival_time={"a": {"distribution": "uniform", "min": 1, "max": 3}},
    service_time=[{"observed": [0.5, 1, 2.5]}, {"distribution": "lognormal", "mean": 1, "sd": 2}, 4],
    capacity=[3, 2, inf],
    servers=[1, 2, inf],
    mttf={"a": 50},
    mttr={"a": 5},
    when_full={"b": "drop"},
)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_saved_files_open(suffix):
    assert qn.load(ROOT / "tests" / "formats" / f"version_2.{suffix}") == MEANT


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_changed_rate_keeps_its_shape_and_its_last_bit(tmp_path, suffix):
    network = MEANT.replace(service_rate=[0.7, 1.3, 0.1])
    qn.save(network, tmp_path / f"model.{suffix}")
    assert qn.load(tmp_path / f"model.{suffix}") == network


def test_version_2_is_written_only_where_it_is_needed(tmp_path, shop):
    for network, version in ((shop, 1), (MEANT, 2)):
        qn.save(network, tmp_path / "model.toml")
        assert f"version = {version}" in (tmp_path / "model.toml").read_text()
