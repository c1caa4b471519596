"""The recipes of docs/architecture.md, followed in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from .conftest import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
REFUSALS = """
import pytest
import qnfast as qn
from qnfast.methods.registry import METHODS

plain = qn.Network.line([1, 2], 2, 0.5)
setups = plain.replace(setup_time={1: 0.2})
qn.save(setups, "model.toml")
assert qn.load("model.toml") == setups != plain and list(setups.setup_time) == [0, 0.2]
calls = [
    lambda: qn.simulate(setups),
    lambda: qn.compare(setups),
    lambda: qn.sensitivity(setups),
    lambda: qn.compiled.flatten(setups),
    lambda: qn.to_ciw(setups),
]
for method in METHODS:
    calls += [
        lambda method=method: qn.solve(setups, method=method),
        lambda method=method: qn.solve_many(setups, capacity=[[2, 3]], method=method),
        lambda method=method: qn.solve_many(plain, setup_time={1: [0, 0.2]}, method=method),
    ]
for refine in (None, "auto", "cluster", "exact", "simulation"):
    calls += [
        lambda refine=refine: qn.allocate_buffers(setups, 3, refine=refine),
        lambda refine=refine: qn.minimize_buffers(setups, 0.4, refine=refine),
        lambda refine=refine: qn.buffer_frontier(setups, 3, refine=refine),
        lambda refine=refine: qn.optimize(setups, capacity={1: [2, 3]}, refine=refine),
        lambda refine=refine: qn.optimize(plain, setup_time={1: [0, 0.2]}, maximize="throughput", refine=refine),
    ]
for call in calls:
    with pytest.raises(qn.ModelError, match="station 1 has setup_time 0.2, and .* cannot honour setups"):
        call()
"""
ANSWERS = """
import pytest
from click.testing import CliRunner
import qnfast as qn
from qnfast.cli import main

desks = qn.Network([0.5, 0], [1, 2], float("inf"), {(0, 1): 1})
solution = qn.solve(desks, method="jackson")
assert solution.lead_time == pytest.approx(1 / 0.5 + 1 / 1.5) and list(solution.idle_fraction) == [0.5, 0.75]
results = qn.solve_many(desks, arrival_rate={0: [0.5, 0.8, 1.1]}, method="jackson")
assert list(results.status) == [0, 0, 1] and results.waiting_time[1, 0] == pytest.approx(4)
with pytest.raises(qn.ModelError, match="the jackson method cannot honour scrap"):
    qn.solve(desks.replace(scrap=0.1), method="jackson")
qn.save(desks, "desks.toml")
assert "Jackson" in CliRunner().invoke(main, "solve desks.toml --method jackson").output
"""


def follow(heading, folder):
    """Each block of code begins with its file, and with the text that it goes before unless the file is new."""
    source = shutil.copytree(ROOT / "src" / "qnfast", folder / "qnfast", ignore=shutil.ignore_patterns("__pycache__"))
    blocks = re.findall(
        r"```python\n# (\S+?)(?:, before (.*?))?\n(.*?)```", PAGE.split(heading)[1].split("\n## ")[0], re.S
    )
    assert blocks
    for name, before, code in blocks:
        (path := source / name).parent.mkdir(exist_ok=True)
        text = path.read_text(encoding="utf-8") if before else ""
        assert not before or text.count(before) == 1
        path.write_text(text.replace(before, code + before) if before else code, encoding="utf-8")


@pytest.mark.parametrize(
    ("heading", "program"), [("## Adding a field", REFUSALS), ("## Adding a method", ANSWERS)], ids=["field", "method"]
)
def test_a_recipe(heading, program, tmp_path):
    follow(heading, tmp_path)
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True
    )
