"""Assembly, forks and populations in every method, against published figures and closed forms."""

import json
import math
from math import inf

import numpy as np
import pytest

import qnfast as qn
from benches import pieces, stress
from qnfast.results.measures import MEASURES

from ..conftest import ROOT


def cases(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text(encoding="utf-8"))["cases"]


PUBLISHED = cases("forks_and_closed_loops")
CLOSED = [case for case in PUBLISHED if "service_time" in case["parameters"]]
RANDOM = cases("assembly_networks")


def from_rows(case):
    return qn.Network.from_stations(
        [{key: inf if each == "inf" else each for key, each in row.items()} for row in case["station"]]
    )


def fork_and_join(rates, **arrivals):
    count = len(rates)
    arcs = {arc: 1 for branch in range(1, count + 1) for arc in ((0, branch), (branch, count + 1))}
    fields = {"forks": {0: True}, "assembles": {count + 1: True}, "capacity": inf}
    return qn.Network(service_rate=[inf, *rates, inf], routing=arcs, **fields, **arrivals)


def closed(case):
    given = case["parameters"]
    fields = {"capacity": given.get("capacity", inf), "routing": given.get("routing", [[0, 1], [1, 0]])}
    return qn.Network(service_time=given["service_time"], population={0: given["population"]}, **fields)


def ring(times, units, **fields):
    arcs = {(station, (station + 1) % len(times)): 1 for station in range(len(times))}
    return qn.Network(service_time=times, routing=arcs, population={0: units}, **{"capacity": inf} | fields)


def assert_near(solution, measure, truth):
    """Within two half-widths, which must be narrow enough to tell: small figures go by the network's scale."""
    scale = np.maximum(np.abs(truth), solution.throughput if measure.endswith("_rate") else 0.5)
    assert solution.precision_met and np.all(solution.half_width[measure] <= 0.05 * scale), measure
    assert np.all(np.abs(getattr(solution, measure) - truth) <= 2 * solution.half_width[measure] + 1e-9), measure


@pytest.mark.parametrize(("load", "time"), [(0.5, 2.875), (0.8, 7.0)])
def test_flatto_and_hahn(load, time):
    network = fork_and_join([1, 1], arrival_rate={0: load})
    assert qn.solve(network, method="exact").lead_time == pytest.approx(time, rel=1e-4)
    assert_near(qn.simulate(network, seed=1, precision=0.02), "lead_time", time)


def test_three_disks_with_hyperexponential_arrivals():
    case = PUBLISHED[2]
    given = case["parameters"]["arrivals"]
    gaps = {"distribution": "hyperexponential", "probabilities": [given["p"], 1 - given["p"]]}
    gaps["means"] = [1 / given["rate1"], 1 / given["rate2"]]
    solution = qn.simulate(fork_and_join([0.2] * 3, interarrival_time={0: gaps}), seed=1, precision=0.02)
    assert_near(solution, "lead_time", case["independent"]["response_time"])


@pytest.mark.parametrize("jobs", [1, 3, 7])
def test_a_closed_fork_and_join(jobs):
    given, times = PUBLISHED[3]["parameters"], []
    for each in (given[name] for name in "ABCDE"):
        if "erlang" in each:
            mean = each["erlang"] / each["phase_rate"]
            times.append({"distribution": "gamma", "mean": mean, "sd": mean / math.sqrt(each["erlang"])})
        else:
            share, *rates = each["h2"]
            times.append(
                {
                    "distribution": "hyperexponential",
                    "probabilities": [share, 1 - share],
                    "means": [1 / rate for rate in rates],
                }
            )
    arcs = dict.fromkeys([(0, 1), (1, 2), (0, 3), (2, 4), (3, 4), (4, 0)], 1)
    network = qn.Network(
        service_time=times, routing=arcs, capacity=inf, forks={0: True}, assembles={4: True}, population={0: jobs}
    )
    assert_near(qn.simulate(network, seed=1), "lead_time", PUBLISHED[3]["independent"]["cycle_time"][jobs - 1])


@pytest.mark.parametrize("case", CLOSED, ids=lambda case: case["name"])
def test_closed_networks_of_the_literature(case):
    truth = case["independent"].get("BAS", case["independent"])["mean_number"]
    assert qn.solve(closed(case), method="exact").mean_number == pytest.approx(truth, rel=1e-5)
    assert_near(qn.simulate(closed(case), seed=2), "mean_number", truth)


def test_simulation_matches_the_independent_recursion():
    for case in RANDOM[::5]:
        solution = qn.simulate(from_rows(case), seed=1, threads=1)
        assert (
            abs(solution.throughput - case["throughput"])
            <= 2 * solution.half_width.throughput + 0.003 * case["throughput"]
        )


def test_the_chain_and_simulation_agree_with_every_other_field():
    random, compared = np.random.default_rng(5), 0
    for _ in range(30):
        try:
            truth = qn.solve(network := pieces.with_any_field(random), method="exact", max_states=5000)
        except qn.ModelError:
            continue
        solution, compared = qn.simulate(network, seed=compared, precision=0.02, threads=1), compared + 1
        for measure in ("throughput", "work_in_process", "loss_rate", "scrap_rate"):
            assert_near(solution, measure, getattr(truth, measure))
    assert compared >= 20


@pytest.mark.parametrize(("kind", "most"), [("assembly", 0.035), ("fork", 0.04), ("population", 0.04)])
def test_the_estimates_mean_error(kind, most):
    solved = [(qn.solve(from_rows(case)), case["throughput"]) for case in RANDOM if case["kind"] == kind]
    assert np.mean([abs(solution.throughput / truth - 1) for solution, truth in solved]) < most
    assert all(solution.notes for solution, _ in solved)


@pytest.mark.parametrize(
    "network",
    [
        closed(PUBLISHED[-1]),
        ring([1, 4, 0.5], 6, servers=[1, 3, inf]),
        ring([1, 0, 2], 3, capacity=3),
        qn.Network.line([1, 0.8, 1.3], [1, inf, inf], population={0: 4}),
        qn.Network.line([1, 0.8], inf, arrival_rate=0.7, population={0: 5}, scrap=[0.2, 0]),
    ],
)
def test_without_blocking_an_exponential_population_is_solved_exactly(network):
    found, truth = qn.solve(network), qn.solve(network, method="exact")
    for measure in MEASURES:
        assert getattr(found, measure) == pytest.approx(getattr(truth, measure), rel=1e-6, abs=1e-7), measure
    assert found.occupancy(1, 3) == pytest.approx(truth.occupancy(1, 3), abs=1e-7)
    assert not found.notes


@pytest.mark.parametrize("units", [1, 50, 5000])
def test_a_balanced_ring_of_any_size(units):
    assert qn.solve(ring([2.0] * 7, units)).throughput == pytest.approx(units / (units + 6) / 2, rel=1e-9)


def test_hundreds_of_servers_in_a_loop_give_the_repairman_formula():
    weights = np.cumprod([1, *((400 - down) * 0.5 / min(down + 1, 150) for down in range(400))])
    in_use = weights @ np.minimum(np.arange(401), 150) / weights.sum()
    assert qn.solve(ring([2, 1], 400, servers=[inf, 150])).throughput == pytest.approx(in_use, rel=1e-9)


@pytest.mark.parametrize("method", ["decomposition", "simulation"])
@pytest.mark.parametrize(("pallets", "throughput"), [(2, 2 / 6), (1, 1 / 6), (9, 1 / 3)])
def test_fixed_times_on_pallets(method, pallets, throughput):
    line = qn.Network.line(service_time=[1, 3, 2], capacity=[1, 10, 10], service_scv=0, population={0: pallets})
    assert qn.solve(line, method=method).throughput == pytest.approx(throughput, rel=1e-3)


def test_a_sweep_gives_each_design_its_own_solution():
    network = qn.load(ROOT / "examples" / "assembly_line.toml")
    designs = qn.grid(network, population={"load": [2, 7, inf]}, input_places={("gears", "fit"): [0, 5]})
    results = qn.solve_many(network, designs)
    for row in range(6):
        for measure in MEASURES:
            assert getattr(results, measure)[row] == pytest.approx(
                getattr(qn.solve(results.design(row)), measure), rel=1e-9
            )


def test_a_sweep_can_bring_in_a_population():
    line = qn.Network.line([1, 1], [1, 20])
    found = qn.solve_many(line, population={0: [3, inf]}, measures="throughput").throughput
    assert found == pytest.approx([3 / 4, qn.solve(line).throughput])


def test_a_calibrated_sweep_of_a_closed_network():
    network = ring([1, 0.9, 0.8, 1], 4, capacity=3)
    designs = qn.grid(network, capacity=dict.fromkeys(range(4), range(2, 6)), population={0: range(2, 8)})
    results = qn.solve_many(network, designs, method="calibrated", measures=["throughput", "work_in_process"])
    truth = qn.solve_many(network, results[np.arange(0, len(results), 50)], method="exact")
    assert np.mean(np.abs(results.throughput[::50] / truth.throughput - 1)) < 0.005
    assert results.work_in_process[::50] == pytest.approx(truth.work_in_process, rel=0.005)


@pytest.mark.parametrize("method", ["decomposition", "simulation"])
def test_an_unbounded_input_that_outruns_its_partner_is_named(method):
    fields = {"assembles": {2: True}, "input_places": {(0, 2): inf}, "capacity": [inf, 1, 3]}
    network = qn.Network([0.9, inf, 0], [2, 0.5, 3], routing={(0, 2): 1, (1, 2): 1}, **fields)
    with pytest.raises(qn.UnstableError) as caught:
        qn.solve(network, method=method)
    assert caught.value.station == 2 and caught.value.sustainable_rate == pytest.approx(0.5, rel=0.1)


def test_hard_networks_are_solved():
    assert max(stress.check("pieces", seed)[1] for seed in (*range(60), 557, 825, 903, 1337, 5530)) < 1e-6


def test_compiled_code_refuses_them():
    from qnfast import compiled

    with pytest.raises(qn.ModelError, match="compiled.throughput cannot honour a population; use solve_many"):
        compiled.flatten(ring([1, 1], 2))
