import doctest
import re
import runpy
import shlex
import shutil
from math import inf

import pytest
from click.testing import CliRunner

import qnfast as qn
from qnfast.cli import main
from qnfast.methods.registry import METHODS
from qnfast.model.traits import TRAITS

from .conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = "|".join(main.commands)
HAVING = {
    "erlang": {"service_scv": 0.5},
    "gamma": {"service_scv": 0.7},
    "shapes": {"service_time": {"distribution": "uniform", "min": 0, "max": 2}},
    "arrivals": {"arrival_scv": 0.1, "capacity": 9},
    "breakdowns": {"mttf": 4, "mttr": 1},
    "drops": {"when_full": "drop"},
    "delays": {"servers": [1, inf], "capacity": [2, inf]},
    "loops": {"routing": {(0, 1): 1, (1, 0): 0.2}},
    "scrap": {"scrap": 0.1},
    "instants": {"service_time": [1, 0]},
    "phased repairs": {"mttf": 10, "mttr": {"distribution": "gamma", "mean": 1, "sd": 0.5}},
    "shaped repairs": {"mttf": 10, "mttr": {"distribution": "constant", "mean": 1}},
    "assembly": {"assembles": {2: True}, "arrival_rate": [0.8, 0.8, 0], "routing": {(0, 2): 1, (1, 2): 1}},
    "forks": {
        "forks": {0: True},
        "arrival_rate": [0.8, 0, 0],
        "routing": {(0, 1): 1, (0, 2): 1},
        "service_time": [1, 1, 3],
    },
    "population": {"population": [1, inf]},
    "classes": {"classes": {"slow": {"share": 0.5, "service_time": 2}, "others": {}}},
    "overflow": {"overflow": {0: [1]}},
    "holds": {"hold_time": 0.5},
    "holds by arc": {"hold_time": {(0, 1): 0.5}},
    "dispatch": {"dispatch": "round_robin", "routing": {(0, 1): 0.5, (0, 2): 0.5}, "service_time": [0.1, 2, 2]},
    "joins": {"forks": {0: True}, "assembles": {3: "same"}, "service_time": [0.1, 3, 3, 0.1], "capacity": inf},
    "repairers": {"mttf": 2, "mttr": 2, "repairers": 1},
    "shifts": {"servers": {0: 1, 1: {"every": 20, "values": [1, 0]}}},
    "peaks": {"arrival_rate": {0: {"every": 100, "values": [1.6, 0]}}, "capacity": 9},
}
HAVING["dispatch"] |= {"arrival_rate": [0.8, 0, 0], "capacity": 4}
HAVING["joins"] |= {"arrival_rate": {0: 0.8}, "routing": dict.fromkeys([(0, 1), (0, 2), (1, 3), (2, 3)], 1)}
HAVING["joins"] |= {"servers": [1, inf, inf, 1], "population": {0: 6}}
UNDONE = {"assembly": {"assembles": False}, "dispatch": {"dispatch": "random"}, "repairers": {"repairers": inf}}
UNDONE |= {"arrivals": {"arrival_scv": 1}, "joins": {"assembles": {3: True}}}
WITHOUT = {name: HAVING[name] | fields for name, fields in UNDONE.items()} | {"peaks": {"capacity": 9}}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_and_links(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"```(?:toml|csv)\n# ([\w.]+)\n(.*?)```", text, re.S):
        (tmp_path / name).write_text(content, encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, page.name, str(page), 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples).failed == 0
    monkeypatch.setenv("COLUMNS", "80")
    for command, shown in re.findall(rf"^qnfast ((?:{COMMANDS}) .*)(?=(?:\n```\n\n```text\n([^`]*))?)", text, re.M):
        result = CliRunner().invoke(main, shlex.split(command, comments=True))
        assert result.exit_code == 0, result.output
        assert not shown or result.stdout == shown
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", text):
        assert (page.parent / target).exists(), target


def test_the_readme_shows_what_its_command_prints(monkeypatch):
    def untimed(text):
        return re.sub(r"in [\d.]+ s:\s[\d,]+ designs", "", text)

    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("COLUMNS", "80")
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    command, shown = re.search(r"\.venv/bin/qnfast (.*?)\n```\n\n```text\n(.*?)```", text, re.S).groups()
    assert untimed(CliRunner().invoke(main, shlex.split(command)).stdout) == untimed(shown)


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in qn.__all__ if f"`{name}" not in text] == []


def test_the_table_of_methods_is_true():
    text = (ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    header, _, *rows = [
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", text, re.M)
    ]
    assert header[1:] == list(METHODS)
    table = {row[0]: row[1:] for row in rows}
    plain = {"arrival_rate": [0.8, 0], "capacity": 2, "routing": {(0, 1): 1}, "service_time": 1}
    for name, trait in TRAITS.items():
        network, without = (qn.Network(**plain | fields) for fields in (HAVING[name], WITHOUT.get(name, {})))
        truths = [qn.solve(case, method="auto", precision=0.002) for case in (network, without)]
        change = truths[0].lead_time - truths[1].lead_time
        for method, cell in zip(METHODS, table[trait.description], strict=True):
            if cell == "yes":
                # A method that ignored the trait would show no change.
                found = [qn.solve(case, method=method, precision=0.002).lead_time for case in (network, without)]
                assert found[0] - found[1] == pytest.approx(change, rel=0.5), (name, method)
            else:
                with pytest.raises(qn.ModelError, match="cannot honour"):
                    qn.solve(network, method=method)


def run_example(name):
    return runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")


def test_tuning_rates_equalises_their_marginal_gains():
    gains = qn.sensitivity(run_example("tune_rates.py")["tuned"]).service_rate
    assert gains == pytest.approx(gains.mean(), rel=1e-3)


def test_evolution_finds_the_most_profitable_buffers():
    example = run_example("evolve_buffers.py")
    frontier = qn.buffer_frontier(example["line"], 40)
    assert -example["result"].fun == pytest.approx(
        (frontier.throughput - example["PLACE_COST"] * frontier.budget).max(), rel=1e-3
    )


def test_the_annealer_reaches_the_enumerated_optimum():
    example = run_example("anneal_buffers.py")
    assert example["throughput"] == pytest.approx(qn.allocate_buffers(example["line"], 20).throughput)
