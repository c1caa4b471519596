"""The decomposition's block for lines that stop."""

from math import inf

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import qnfast as qn
from benches import stress
from benches.kinds import network_at
from benches.networks import BUFFER_PROBLEMS, flow_imbalance, literature_line, plant_with_scrap
from qnfast.methods.decomposition.lines.machines import FITTED
from qnfast.model.distributions import gini_of_gamma
from qnfast.model.likeness import likeness_of
from qnfast.model.lowering import lower
from qnfast.results.measures import MEASURES


def machines(times, places, mttf=100, mttr=10, **fields):
    return qn.Network.line(
        service_time=times, waiting_places=[0, *places], mttf=mttf, mttr=mttr, **{"service_scv": 0} | fields
    )


def solved(network, **settings):
    assert likeness_of(lower(network)).line[0] == 1
    return qn.solve(network, **settings)


def fluid_in_drops(times, mttf, mttr, capacity, cells):
    """Throughput and the mean level's share, by a Markov chain that moves the fluid in so many small drops."""
    rates, drop = np.zeros((cells + 1, 2, 2) * 2), capacity / cells
    for level, first, second in np.ndindex(cells + 1, 2, 2):
        speeds = np.array([first, second]) / times
        speeds[0], speeds[1] = speeds.min() if level == cells else speeds[0], speeds.min() if level == 0 else speeds[1]
        moves, change = rates[level, first, second], speeds[0] - speeds[1]
        moves[level + int(np.sign(change)), first, second] += abs(change) / drop
        moves[level, 1 - first, second] += speeds[0] * times[0] / mttf[0] if first else 1 / mttr[0]
        moves[level, first, 1 - second] += speeds[1] * times[1] / mttf[1] if second else 1 / mttr[1]
    rates = rates.reshape(4 * cells + 4, -1)
    chances = null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0].reshape(-1, 2, 2)
    chances /= chances.sum()
    # A machine is down for a fixed share of its work.
    return np.array(
        [chances[:, :, 0].sum() * mttf[1] / mttr[1] / times[1], chances.sum(axis=(1, 2)) @ np.linspace(0, 1, cells + 1)]
    )


@pytest.mark.parametrize("times", [[1, 1], [1, 0.8], [0.9, 1]])
def test_two_machines_are_the_fluid_line(times):
    mttf, mttr, places = [80, 150], [8, 20], 12
    coarse, fine = (fluid_in_drops(times, mttf, mttr, places + FITTED.base_places, cells) for cells in (100, 200))
    found = solved(machines(times, [places], mttf, mttr))
    assert_allclose([found.throughput, found.mean_waiting[1] / places], 2 * fine - coarse, rtol=5e-4)


def test_vast_buffers_leave_the_slowest_machine():
    found = solved(machines([0.9, 1, 0.8, 0.95], [1e9] * 3))
    assert found.throughput == pytest.approx(1 / 1.1, rel=1e-7)
    assert found.mean_waiting[1] > 0.999e9 and found.mean_waiting[2:].max() < 100


def test_without_buffers_long_stops_add_up():
    """Buzacott's formula. The unit on each machine covers next to nothing of such stops."""
    mttr = np.array([1, 3, 10, 2]) * 1e4
    assert solved(machines([1] * 4, [0] * 3, 1e5, mttr)).throughput == pytest.approx(
        1 / (1 + mttr.sum() / 1e5), rel=1e-4
    )


def test_a_reversed_line_has_the_same_throughput_and_mirrored_levels():
    times, places, mttr = np.array([1, 0.9, 0.95, 0.8, 1]), np.array([4, 20, 1, 9]), np.array([3, 30, 10, 5, 8])
    line, reverse = (
        solved(machines(times, places, mttr=mttr)),
        solved(machines(times[::-1], places[::-1], mttr=mttr[::-1])),
    )
    assert line.throughput == pytest.approx(reverse.throughput, rel=1e-7)
    assert_allclose(line.mean_waiting[1:] + reverse.mean_waiting[:0:-1], places, rtol=1e-6)


def test_the_unit_of_time_changes_nothing():
    line, slow = machines([1, 0.9, 1], [5, 8]), machines([1e9, 0.9e9, 1e9], [5, 8], 1e11, 1e10)
    assert_allclose(solved(slow).mean_number, solved(line).mean_number, rtol=1e-7)


def test_throughput_is_smooth_through_equal_cycles():
    line, steps = literature_line("Zhou 9"), np.array([1e-3, 1e-4, 1e-5])
    above, below = (qn.solve_many(line, service_rate={4: 1 + sign * steps}, tol=1e-12).throughput for sign in (1, -1))
    assert_allclose(slopes := (above - below) / (2 * steps), slopes[0], rtol=0.01)


def test_the_lines_of_the_literature_are_near_their_simulations():
    lines = [literature_line(name) for name in BUFFER_PROBLEMS]
    truths = [
        qn.solve_many(line, method="simulation", measures="throughput", precision=0.004).throughput[0] for line in lines
    ]
    assert np.mean([abs(solved(line).throughput / truth - 1) for line, truth in zip(lines, truths)]) < 0.025


PLANTS = {
    "scrap and parallel machines": plant_with_scrap(),
    "rework in place": machines([1, 0.8, 1, 0.9], [6, 10, 3]).replace(arcs={(1, 1): 0.1, (1, 2): 0.9}),
    "arrivals": machines([1, 0.9, 1], [9, 9], 150, 15).replace(arrival_rate={0: 0.8}, waiting_places={0: 10}),
    "a conveyor that takes no time": machines([1, 0, 1], [5, 5]),
    "lognormal repairs": machines([1] * 3, [20, 20], mttr={"distribution": "lognormal", "mean": 10, "sd": 8}),
    "assembly": qn.Network(
        {0: inf, 1: inf},
        [1, 1.1, 1, 1.05],
        [1, 1, 9, 6],
        {(0, 2): 1, (1, 2): 1, (2, 3): 1},
        assembles={2: True},
        **{"service_scv": 0, "mttf": 100, "mttr": 8},
    ),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_is_near_its_simulation(name):
    found, truth = solved(network := PLANTS[name]), qn.simulate(network, seed=1, precision=0.01)
    assert found.throughput == pytest.approx(truth.throughput, rel=0.025)
    assert_allclose([found.work_in_process, found.lead_time], [truth.work_in_process, truth.lead_time], rtol=0.12)
    assert np.abs(found.blocked_fraction - truth.blocked_fraction).mean() < 0.03
    assert network.assembles.any() or flow_imbalance(found) < 1e-6
    for station in np.flatnonzero(network.assembles == 0).tolist():
        chances, servers = found.occupancy(station), network.servers[station]
        units = np.arange(len(chances))
        assert_allclose(
            [chances.sum(), chances @ units, chances @ np.maximum(units - servers, 0), chances[-1]],
            [1, found.mean_number[station], found.mean_waiting[station], found.full_probability[station]],
            atol=1e-6,
        )


def test_poisson_arrivals_are_lost_as_often_as_the_entry_is_full():
    found = solved(PLANTS["arrivals"])
    assert found.loss_fraction == pytest.approx(found.full_probability[0], rel=1e-6)


@pytest.mark.parametrize("kind", ["whole plants", "assembly plants"])
def test_a_design_has_the_same_bits_among_any_others(kind):
    network, random = network_at(kind, 3, 1), np.random.default_rng(0)
    places = random.integers(0, 40, (40, len(network))) * (network.arrival_rate < inf)
    swept = qn.solve_many(network, waiting_places=places, mttr=network.mttr * 10 ** random.uniform(-3, 0, (40, 1)))
    for row in range(len(swept)):
        alone = qn.solve(swept.design(row))
        for name in MEASURES:
            assert_allclose(getattr(swept, name)[row], getattr(alone, name), rtol=1e-9, atol=1e-12, err_msg=name)
    assert np.array_equal(qn.solve_many(network, swept[::-1], measures="throughput").throughput[::-1], swept.throughput)


def test_no_figure_jumps_as_the_stops_vanish():
    line, repairs = machines([1, 0.9, 1], [3, 3], service_scv=0.3), {"mttr": np.linspace(0, 6, 200)[:, None]}
    swept, quick = (qn.solve_many(line, **repairs, method=method) for method in ("decomposition", "quick"))
    gap = np.abs(swept.work_in_process - quick.work_in_process)
    assert gap[0] == 0 and np.abs(np.diff(gap)).max() < 0.1 * gap.max()


def test_hard_lines_have_answers_that_conserve_flow():
    _, imbalance, gave_way = np.transpose([stress.check("lines", seed) for seed in range(200)])
    assert imbalance.max() < 1e-6 and gave_way.mean() < 0.02


@pytest.mark.parametrize(
    "time",
    [
        *({"distribution": family, "mean": 1, "sd": 0.7} for family in ("lognormal", "weibull", "pareto")),
        {"distribution": "hyperexponential", "probabilities": [0.9, 0.1], "means": [1, 8]},
        {"observed": [1, 2, 2, 7]},
    ],
)
def test_gini_coefficients_are_those_of_drawn_times(time):
    shape, random = (
        lower(qn.Network.line(service_time=[time], capacity=1)).shapes["service_time", 0],
        np.random.default_rng(0),
    )
    size = (2, 10**6)
    first, second = {
        "lognormal": lambda: random.lognormal(*shape.values, size),
        "weibull": lambda: random.weibull(1 / shape.values[1], size),
        "pareto": lambda: 1 + random.pareto(1 / shape.values[1], size),
        "hyperexponential": lambda: random.exponential(random.choice([1, 8], size, p=[0.9, 0.1])),
        "observed": lambda: random.choice([1, 2, 2, 7], size),
    }[shape.family]()
    assert shape.gini == pytest.approx(np.abs(first - second).mean() / (first + second).mean(), rel=0.01)
    assert gini_of_gamma(0.5) == pytest.approx(3 / 8, rel=0.02)  # Erlang's, of two phases
