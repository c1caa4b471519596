import shutil

import pytest

from ..conftest import ROOT

SHORT_NAMES = {"three_stations": "shop", "eight_stations": "eight", "production_line": "line", "hospital": "hospital"}


@pytest.fixture(autouse=True)
def in_a_folder_of_models(tmp_path, monkeypatch):
    for name, short in SHORT_NAMES.items():
        shutil.copy(ROOT / "examples" / f"{name}.toml", tmp_path / f"{short}.toml")
    monkeypatch.chdir(tmp_path)
