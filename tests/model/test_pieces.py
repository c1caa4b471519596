"""Assembly, forks and populations in models, files and searches."""

import itertools
import pickle
from math import inf

import pytest

import qnfast as qn

from ..conftest import ROOT

GEARBOXES = qn.load(ROOT / "examples" / "assembly_line.toml")
DIAMOND = dict.fromkeys([(0, 1), (0, 2), (1, 3), (2, 3)], 1)
FORKED = {"arrival_rate": {0: inf}, "service_rate": [1] * 4, "capacity": 2, "routing": DIAMOND}
FORKED |= {"forks": {0: True}, "assembles": {3: True}}
RING = {"service_rate": [1, 0.8, 1.2], "capacity": 2, "routing": {(0, 1): 1, (1, 2): 1, (2, 0): 1}}


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize(
    "network",
    [GEARBOXES, qn.Network(**FORKED, names=list("abcd")), qn.Network(**RING, names=list("abc"), population={0: 4})],
)
def test_files_and_pickles_carry_them(tmp_path, network, suffix):
    qn.save(network, tmp_path / f"model.{suffix}")
    assert qn.load(tmp_path / f"model.{suffix}") == network == pickle.loads(pickle.dumps(network))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (FORKED | {"scrap": {1: 0.1}}, "can deadlock, since a forked piece can be scrapped"),
        (FORKED | {"routing": DIAMOND | {(2, 3): 0.9}}, "routed away at 2"),
        (FORKED | {"when_full": {1: "drop"}}, "dropped"),
        (FORKED | {"forks": False, "routing": DIAMOND | {(0, 1): 0.5, (0, 2): 0.5}}, "by chance"),
        (FORKED | {"arrival_rate": {0: inf, 3: 1}}, "cannot have arrivals of its own"),
        (FORKED | {"routing": DIAMOND | {(0, 1): 0.5}}, "forks, so"),
        (FORKED | {"assembles": False, "population": {0: 3}}, "never assembled"),
        (RING | {"population": {0: 7}}, "a population of 7 cannot fit: the stations hold 6"),
        (RING | {"population": 2}, "at most one"),
        (RING | {"population": {0: 2}, "scrap": {1: 0.1}}, "no unit may leave"),
        (
            FORKED | {"routing": DIAMOND | {(3, 0): 1}, "arrival_rate": 0, "population": {0: 6}},
            "would deadlock when full",
        ),
    ],
)
def test_what_cannot_work_is_named(fields, message):
    with pytest.raises(qn.ModelError, match=message):
        qn.Network(**fields)


def test_the_buffer_functions_spend_places_on_input_queues():
    network = qn.Network([inf, inf, 0], [1, 3, 1.1], 1, {(0, 2): 1, (1, 2): 1}, assembles={2: True})
    ways = [{(0, 2): first, (1, 2): 5 - first} for first in range(6)]
    best = max(ways, key=lambda places: qn.solve(network.replace(input_places=places), method="exact").throughput)
    found = qn.allocate_buffers(network, 5, refine="exact")
    assert found.network.input_places == best and f"0 {best[0, 2]}, 1 {best[1, 2]}" in str(found)
    assert sum(qn.buffer_frontier(network, 3).input_places.values()).tolist() == [0, 1, 2, 3]
    assert qn.minimize_buffers(network, found.throughput - 1e-9, refine="exact").cost == 5


def test_pallets_and_places_are_chosen_together_and_what_cannot_fit_is_passed_over():
    network, ways = qn.Network(**RING, population={0: 2}), []
    for units, *places in itertools.product(range(1, 9), *[range(3)] * 3):
        if units <= 3 + sum(places):
            design = network.replace(population={0: units}, waiting_places=places)
            ways += [units + sum(places)] * (qn.solve(design, method="exact").throughput >= 0.65)
    found = qn.optimize(
        network,
        population={0: range(1, 9)},
        waiting_places=dict.fromkeys(range(3), range(3)),
        at_least={"throughput": 0.65},
    )
    assert found.cost == min(ways)


def test_sensitivity_of_a_balanced_ring():
    found = qn.sensitivity(qn.Network(**RING | {"service_rate": [1] * 3, "capacity": inf}, population={0: 4}))
    assert found.service_rate == pytest.approx([4 / 6 / 3] * 3, rel=1e-6)


def test_the_diagram_names_each_role():
    from qnfast import plots

    texts = " ".join(text.get_text() for text in plots.network(qn.solve(GEARBOXES)).texts)
    assert "(population 8)" in texts and "(assembles)" in texts


def test_a_table_of_stations_carries_them(tmp_path):
    (tmp_path / "line.csv").write_text(
        "name,arrival_rate,service_time,waiting_places,to,assembles,input_places,forks,population\n"
        'cut,inf,1,0,"left, right",,,yes,5\nleft,,2,1,weld,,,,\nright,,3,1,weld,,,,\nweld,,1,2,,yes,left: 4,,\n'
    )
    network = qn.load(tmp_path / "line.csv")
    assert network.input_places == {("left", "weld"): 4, ("right", "weld"): 2}
    assert network.forks.tolist() == [True, False, False, False] and network.population[0] == 5
