import pickle
from concurrent.futures import ThreadPoolExecutor
from math import inf, nan

import numba
import numpy as np
import pytest

import qnfast as qn
from benches import pieces
from benches.real_networks import hard_network
from qnfast.compiled import evaluate
from qnfast.embedding.box import own_values
from qnfast.model.fields import ARC_WORDS, RULES, SWEEPABLE
from qnfast.results.measures import MEASURES

from ..conftest import ROOT

LINE = qn.Network.line([1.1, 1.0, 0.9, 1.2], 2)
QUEUE = qn.Network.line([1.0], 4, arrival_rate=0.8)
HOSPITAL = qn.load(ROOT / "examples" / "hospital.toml")


@numba.njit
def in_numba(flat, x, measures):
    out = np.empty((len(x), measures))
    for row in range(len(x)):
        evaluate(flat, x[row], out[row])
    return out


ONLY_SIMULATED = ("hold_time", "reserve", "share", "priority", "repairers")


def by_solve(f, x, **settings):
    try:
        solution = qn.solve(f.network(x), **settings)
    except (qn.ModelError, qn.UnstableError, qn.ConvergenceError):
        return np.full(len(f.measures), nan)
    return np.hstack([getattr(solution, name) for name in MEASURES])


def some_bounds(network, word, random):
    places = network.arcs if word in ARC_WORDS else range(len(network))
    column = int(random.integers(len(places)))
    column = int(network.population.argmin()) if word == "population" else column
    value = own_values(network, [(word, column)])[0]
    value = value if 0 < value < inf else 3
    if RULES[word].whole:
        return {places[column]: (max(RULES[word].low, value - 3), value + 3)}
    shares = {"routing": (0, 1), "scrap": (0, 1), "availability": (0.5, 1)}
    return {places[column]: shares.get(word, (value / 2, min(2 * value, RULES[word].high)))}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("word", [word for word in SWEEPABLE if word not in ONLY_SIMULATED])
def test_every_field_and_measure_is_that_of_solve(word):
    """Also at the bounds, beyond them, and at the values that change a network's shape."""
    compared = 0
    for seed in range(16):
        random = np.random.default_rng(seed)
        network = (
            pieces.hard_network(seed)
            if seed % 2 or word in ("population", "input_places")
            else hard_network(seed, seed % 4)
        )
        bounds = some_bounds(network, word, random)
        try:
            f = qn.evaluator(network, MEASURES, method="quick", **{word: bounds})
        except qn.ModelError:
            continue
        low, high = f.bounds[0]
        x = np.array([[*random.uniform(low, high, 2), low, high, 1.2 * low - 0.2 * high, 0, inf]]).T
        expected = np.array([by_solve(f, row, method="quick") for row in x])
        if word.startswith("service") and network.assembles.any():  # the given rates pick the main input of a join
            is_valid = np.isfinite(expected[:, 0])
            swept = qn.solve_many(network, method="quick", **{word: {[*bounds][0]: x[is_valid, 0]}})
            expected[is_valid] = np.column_stack([getattr(swept, name) for name in MEASURES])
        assert f(x) == pytest.approx(expected, rel=1e-5, abs=1e-7, nan_ok=True), seed
        assert f(x[0]) == pytest.approx(expected[0], rel=1e-5, abs=1e-7, nan_ok=True), seed
        compared += np.isfinite(expected[:, 0]).sum()
    assert compared >= 6


def test_a_single_queue_by_its_formula():
    f = qn.evaluator(QUEUE, ["throughput", ("mean_number", 0)], capacity=(1, 50), arrival_rate=(0.1, 3))
    weights = 1.5 ** np.arange(8)
    expected = [1.5 * (1 - weights[-1] / weights.sum()), weights @ np.arange(8) / weights.sum()]
    assert f([7, 1.5]) == pytest.approx(expected, rel=1e-12)
    assert f([6.6, 1.5]) == pytest.approx(expected, rel=1e-12)
    assert (f.variables, f.measures) == (("capacity[0]", "arrival_rate[0]"), ("throughput", "mean_number[0]"))
    assert (f.bounds.tolist(), f.integrality.tolist()) == ([[1, 50], [0.1, 3]], [True, False])


def test_the_paper_model_has_the_bits_of_a_sweep(eight):
    x = np.random.default_rng(0).integers(1, 9, (3000, 8))
    f, swept = qn.evaluator(eight, ["work_in_process", "throughput"], capacity=(1, 8)), qn.solve_many(eight, capacity=x)
    assert np.array_equal(f(x), np.column_stack([swept.work_in_process, swept.throughput]))
    assert np.array_equal(f(x[5]), f(x)[5]) and np.array_equal(in_numba(f.flat, x[:50], 2), f(x)[:50])
    assert f(np.empty((0, 8))).shape == (0, 2)


@pytest.mark.parametrize("method", ["decomposition", "exact", "cluster", "simulation", "auto"])
def test_a_design_without_an_answer_spoils_no_other(method):
    network = qn.Network.line([1, 1], [3, inf], 0.8, servers=[2, 1])
    f = qn.evaluator(network, method=method, capacity={0: (2, 6)}, service_rate={1: (1, 3)}, precision=0.02)
    found = f([[3, 2], [1, 2], [3, -1], [nan, 2], [3, 0.2], [4, 2]])[:, 0]
    expected = [qn.solve(f.network(x), method="exact").throughput for x in ([3, 2], [4, 2])]
    assert np.isnan(found[1:5]).all() and found[[0, 5]] == pytest.approx(expected, rel=0.03)


def test_wards_and_lines_that_stop_get_their_blocks_in_compiled_code_too():
    stopping = LINE.replace(service_scv=0, mttf=50, mttr=5)
    for network, fields in ((HOSPITAL, {"servers": (4, 24)}), (stopping, {"waiting_places": (0, 24)})):
        f, x = qn.evaluator(network, MEASURES, **fields), np.array([[6.0, 5, 22, 9], [6, -1, 22, 9], [9, 4, 12, 7]])
        expected = np.array([by_solve(f, row) for row in x])
        assert np.array_equal(f(x), expected, equal_nan=True)
        assert np.array_equal(in_numba(f.flat, x, len(f.measures)), expected, equal_nan=True)
        assert qn.evaluator(network, method="quick", **fields)(x[0]) != pytest.approx(expected[0, 0], rel=1e-5)


def test_pallets_in_compiled_code_by_their_formula():
    ring = qn.Network(0, 1, [9, 9, 9], {(0, 1): 1, (1, 2): 1, (2, 0): 1}, population={0: 4})
    flat = pickle.loads(pickle.dumps(qn.evaluator(ring, ["throughput", "lead_time"], population={0: (1, 9)}).flat))
    units = np.array([1.0, 5, 9])
    found = in_numba(flat, np.array([[*units, 28, 0]]).T.copy(), 2)
    assert found[:3] == pytest.approx(np.column_stack([units / (units + 2), units + 2])) and np.isnan(found[3:]).all()


def test_a_design_that_is_slow_to_settle_is_solved_in_compiled_code():
    line = qn.Network.line([1] * 150, 3)
    f = qn.evaluator(line, capacity={1: (1, 9)})
    assert in_numba(f.flat, np.array([[3.0]]), 1)[0] == f([3]) == qn.solve(line).throughput


def test_a_supply_that_is_all_scrapped_is_refused_and_spoils_no_other():
    join = qn.Network([inf, inf, 0], 1, 2, {(0, 2): 1, (1, 2): 1}, assembles={2: True})
    with pytest.warns(RuntimeWarning, match="every part from 0 is scrapped"):
        found = qn.evaluator(join, scrap={0: (0, 1)})([[1], [0.2], [0]])[:, 0]
    assert np.isnan(found[0]) and found[1:] == pytest.approx(qn.solve_many(join, scrap={0: [0.2, 0]}).throughput)


def test_a_sweep_keeps_a_station_that_scraps_everything_apart():
    line = LINE.replace(population={0: 3})
    expected = [qn.solve(line.replace(scrap={1: scrap})).throughput for scrap in (1, 0.3)]
    assert qn.solve_many(line, scrap={1: [1, 0.3]}).throughput.tolist() == expected and expected[1] > 0.3


def test_bounds_and_measures_in_each_form():
    f = qn.evaluator(
        HOSPITAL, ("admission_wait", "ward"), service_time={"ward": ("72 h", "5 d")}, servers={2: range(20, 25)}
    )
    assert (f.measures, f.bounds.tolist()) == (("admission_wait[ward]",), [[3, 5], [20, 24]])
    assert f.network([4, 22]) == HOSPITAL and "admission_wait[ward]" in repr(f)
    f = qn.evaluator(LINE, "idle_fraction", routing={(1, 2): (0.5, 1)}, capacity=[(1, 2), (1, 3), (1, 4), (1, 5)])
    assert (len(f.measures), f.variables[0], f.bounds[1:, 1].tolist()) == (4, "routing[1->2]", [2, 3, 4, 5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qn.evaluator(LINE), "something to vary"),
        (lambda: qn.evaluator(LINE, capacity={1: 3}), "as a pair"),
        (lambda: qn.evaluator(LINE, capacity={1: (5, 2)}), "above the upper"),
        (lambda: qn.evaluator(LINE, capacity={1: (0, 2)}), "a whole number from 1"),
        (lambda: qn.evaluator(LINE, capacity={1: (1, inf)}), "must be finite"),
        (lambda: qn.evaluator(LINE, capacity=[(1, 2)] * 3), "needs 4"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2), waiting_places={1: (0, 2)}), "capacity"),
        (lambda: qn.evaluator(LINE, capacty=(1, 2)), "capacity"),
        (lambda: qn.evaluator(LINE, servers={1: (3, 5)}), "no design within the bounds is valid.*less than its"),
        (lambda: qn.evaluator(LINE, "througput", capacity=(1, 2)), "throughput"),
        (lambda: qn.evaluator(LINE, [], capacity=(1, 2)), "empty"),
        (lambda: qn.evaluator(LINE, [("throughput", 1)], capacity=(1, 2)), "the whole network's"),
        (lambda: qn.evaluator(LINE, [("mean_number", 9)], capacity=(1, 2)), "unknown station"),
        (lambda: qn.evaluator(LINE, method="exact", service_scv=(0.1, 2)), "cannot honour"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2))(np.ones((4, 9))), "transpose"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2))("many"), "x"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2)).network([1, 0, 1, 1]), "capacity of station 1 is 0"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2)).half_width([1] * 4), "no interval"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2)).refine([1] * 4), "calibrated"),
        (lambda: qn.evaluator(LINE, capacity=(1, 2), method="exact").flat, "compiled code"),
        (lambda: in_numba(qn.evaluator(LINE, capacity=(1, 2)).flat, np.ones((1, 3)), 1), "x must have"),
        (lambda: in_numba(qn.evaluator(LINE, capacity=(1, 2)).flat, np.ones((1, 4)), 2), "out must have"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(qn.ModelError, match=message):
        call()


def test_a_simulation_has_common_random_numbers_from_call_to_call():
    f = qn.evaluator(LINE, method="simulation", seed=3, service_rate={2: (0.8, 1.0)})
    exact = qn.evaluator(LINE, method="exact", service_rate={2: (0.8, 1.0)})
    assert f([0.9]) == f([[0.85], [0.9]])[1] == pickle.loads(pickle.dumps(f))([0.9])
    assert abs(f([0.9]) - exact([0.9])) < 2 * f.half_width([0.9]) and exact.half_width([0.9]) == 0
    # This step is a fifth of the interval.
    assert f([0.901]) - f([0.9]) == pytest.approx(exact([0.901]) - exact([0.9]), rel=0.1)
    assert f.jacobian([0.9]) == pytest.approx(exact.jacobian([0.9]), rel=0.1)


def test_a_simulation_beyond_the_bounds_is_not_held_to_their_rates():
    """Such networks share one clock, whose ticks come as often as the quickest design in the bounds needs."""
    split = qn.Network([0.8, 0, 0], 1, 3, {(0, 1): 0.5, (0, 2): 0.5})
    bounds = {"arrival_rate": {0: (0.5, 0.9)}, "service_rate": {0: (1, 1)}, "servers": {1: (1, 2)}}
    f, exact = (qn.evaluator(split, method=method, **bounds) for method in ("simulation", "exact"))
    x = [[0.9, 1, 2], [1.8, 1, 1], [0.9, 0.5, 1], [0.9, 1, 3]]
    assert f(x) == pytest.approx(exact(x), rel=0.02)


@pytest.fixture(scope="module")
def calibrated():
    line = qn.Network.line([1.1, 1.0, 0.9, 1.2], 2, 0.9)
    bounds = {"capacity": (1, 5), "service_rate": {2: (0.7, 1.3)}}
    measures = ["throughput", "work_in_process", ("waiting_time", 1), "loss_fraction", ("station_throughput", 2)]
    f, exact = (qn.evaluator(line, measures, method=method, **bounds) for method in ("calibrated", "exact"))
    x = np.random.default_rng(0).uniform(*f.bounds.T, (60, 5))
    return f, exact, x, exact(x)


def test_a_calibration_is_near_the_truth_and_knows_how_near(calibrated):
    f, _, x, truth = calibrated
    assert np.abs(f(x)[:, :2] / truth[:, :2] - 1).mean() < 0.004 < 0.01 < f.calibration.error_before["work_in_process"]
    assert (np.abs(f(x) - truth) <= f.half_width(x)).mean() > 0.9
    assert np.median(f.half_width(x) / np.maximum(truth, 0.1)) < 0.01
    assert np.isnan(f([6, 2, 2, 2, 1])).all() and np.isnan(f.half_width([2, 2, 2, 2, 1.4])).all()


def test_a_calibration_is_the_same_everywhere(calibrated):
    f, _, x, _ = calibrated
    found = f(x)
    assert f._fitted.solver.at(x) == pytest.approx(found, rel=1e-3, abs=1e-5)  # as a sweep corrects them
    assert np.array_equal(pickle.loads(pickle.dumps(f))(x), found) and np.array_equal(in_numba(f.flat, x, 5), found)
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal([*pool.map(f, [*x] * 20)], np.tile(found, (20, 1)))


def test_a_calibration_has_the_slopes_of_the_truth(calibrated):
    f, exact, _, _ = calibrated
    for x in ([2, 3, 2, 2, 0.9], [5, 5, 5, 5, 1.3]):
        assert f.jacobian(x)[0] == pytest.approx(exact.jacobian(x)[0], rel=0.15, abs=0.003)


def test_refining_narrows_the_interval_there(calibrated):
    f, exact, _, _ = calibrated
    corner, f = [1, 5, 1, 5, 0.7], pickle.loads(pickle.dumps(f))
    before, designs = f.half_width(corner), f.calibration.designs
    with pytest.warns(UserWarning, match="1 of the designs"):
        f.refine([corner, [9, 9, 9, 9, 1]])
    assert (f.half_width(corner)[:2] < 0.8 * before[:2]).all() and f.calibration.designs == designs + 1
    assert (np.abs(f(corner) - exact(corner)) < 1.5 * f.half_width(corner) + 1e-12).all()
    assert f(corner) == pytest.approx(f._fitted.solver.at(np.array([corner]))[0], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_calibration_up_to_instability_is_true_below_it_and_has_no_answer_above(seed):
    """The fit follows the steep end with weights that cancel, beyond what single precision can sum."""
    line, bounds = qn.Network.line([1, 1], [inf, 2], 0.5), {"arrival_rate": {0: (0.3, 0.9)}}
    f = qn.evaluator(line, "work_in_process", method="calibrated", precision=0.05, seed=seed, **bounds)
    x = np.linspace(0.3, 0.9, 61)[:, None]
    found, truth = f(x), qn.evaluator(line, "work_in_process", method="exact", **bounds)(x[:36])
    assert found == pytest.approx(f._fitted.solver.at(x), rel=1e-3, nan_ok=True)
    assert np.isnan(found[x[:, 0] >= 0.75]).all()  # two servers with one place between them make 3/4
    assert (
        np.abs(found[:36] / truth - 1).mean() < 0.02
        and (np.abs(found[:36] - truth) < f.half_width(x[:36])).mean() > 0.8
    )
