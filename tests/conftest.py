import os
from pathlib import Path

import pytest
from hypothesis import settings

import qnfast as qn
from qnfast.methods.decomposition import borrowing

borrowing.solves_left = 0  # so that no test depends on what ran before it
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture
def shop():
    """The paper's Table III, whose first station is unbounded."""
    return qn.load(ROOT / "examples" / "three_stations.toml")


@pytest.fixture
def eight():
    """The paper's Table VII."""
    return qn.load(ROOT / "examples" / "eight_stations.toml")
