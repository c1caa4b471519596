import pickle
from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qnfast as qn
from qnfast.results.measures import MEASURES

LINE = qn.Network.line([1.1, 0.9, 1.2, 1.0], 1, 0.9)
GRID = qn.grid(LINE, capacity=dict.fromkeys(range(4), range(1, 7)))


def calibrated(network, designs=None, **keywords):
    return qn.solve_many(network, designs, method="calibrated", **keywords)


def share_held(results, measure, truth):
    return np.mean(np.abs(getattr(results, measure) - truth) <= results.half_width[measure] + 1e-9)


@pytest.fixture(scope="module")
def swept():
    return calibrated(LINE, GRID)


@pytest.fixture(scope="module")
def truth(swept):
    return qn.solve_many(LINE, swept[::7], method="exact")


def test_the_error_is_measured_and_removed(swept, truth):
    before = np.abs(qn.solve_many(LINE, truth).throughput / truth.throughput - 1).mean()
    after = np.abs(swept[::7].throughput / truth.throughput - 1).mean()
    assert after < 0.0025 < 0.01 < before
    assert swept.calibration.error_before["throughput"] == pytest.approx(before, rel=0.25)
    assert swept.calibration.error_after["throughput"] < 0.0025 and swept.calibration.designs < len(swept) / 2
    assert "held out of the fit" in repr(swept.calibration) and swept.seed == 0


def test_every_measure_has_an_interval_that_holds(swept, truth):
    held = {name: share_held(swept[::7], name, getattr(truth, name)) for name in MEASURES}
    assert min(held.values()) > 0.8 and np.mean(list(held.values())) > 0.9, held


def test_values_keep_within_their_bounds(swept):
    assert all((getattr(swept, name) >= 0).all() for name in MEASURES)
    assert (swept.mean_number <= swept.capacity).all() and (swept.throughput <= 0.9).all()
    assert (swept.full_probability <= 1).all() and not swept.blocked_fraction[:, -1].any()


def test_precision_met_is_what_the_intervals_say(swept):
    widths = [swept.half_width[name] / getattr(swept, name) for name in ("throughput", "work_in_process")]
    assert_array_equal(swept.precision_met, np.maximum(*widths) <= 0.01)


def test_results_depend_on_neither_threads_nor_executor(swept):
    with ThreadPoolExecutor(3) as pool:
        others = [calibrated(LINE, GRID, threads=1), calibrated(LINE, GRID, executor=pool)]
    for other in (*others, pickle.loads(pickle.dumps(swept))):
        assert_array_equal(other.mean_number, swept.mean_number)
        assert_array_equal(other.half_width.throughput, swept.half_width.throughput)


def test_a_small_sweep_is_solved_by_auto():
    small = calibrated(LINE, capacity=[[1] * 4, [2] * 4])
    assert small.calibration is None
    assert share_held(small, "throughput", qn.solve_many(LINE, small, method="exact").throughput) == 1


def test_long_buffers():
    pair, places = qn.Network.line([1, 1], 2), np.arange(600)
    results = calibrated(pair, waiting_places={1: places}, measures="throughput")
    assert share_held(results, "throughput", (places + 2) / (places + 3)) >= 0.9


def test_tiny_losses():
    queue = qn.Network.line([1], 5, 0.9)
    designs = qn.grid(queue, capacity={0: range(1, 61)}, arrival_rate={0: np.linspace(0.5, 0.9, 10)})
    results = calibrated(queue, designs, measures="loss_fraction")
    load, room = results.arrival_rate[:, 0], results.capacity[:, 0]
    assert share_held(results, "loss_fraction", (1 - load) * load**room / (1 - load ** (room + 1))) >= 0.9


def test_hundreds_of_servers():
    ward = qn.Network([300], [1], routing={}, waiting_places=0)
    designs = qn.grid(ward, servers={0: range(250, 350)}, arrival_rate={0: range(280, 320, 6)})
    results = calibrated(ward, designs, measures="loss_fraction")
    loss, load = np.ones(len(results)), results.arrival_rate[:, 0]
    for count in range(1, 350):
        loss = np.where(count <= results.servers[:, 0], load * loss / (count + load * loss), loss)
    assert share_held(results, "loss_fraction", loss) >= 0.9


def test_fixed_times():
    line = qn.Network.line([1, 1, 1], 2, service_scv=0)
    rates = np.random.default_rng(0).uniform(0.5, 1.5, (700, 3))
    results = calibrated(line, service_rate=rates, measures="throughput")
    assert share_held(results, "throughput", rates.min(axis=1)) >= 0.9


def test_a_sweep_into_instability_invents_no_number():
    """With no room between them, two machines of rate 1 pass on 2/3; the decomposition says less."""
    line, arrivals = qn.Network.line([1, 1], [inf, 1], 0.5), np.linspace(0.3, 0.9, 600)
    with pytest.warns(RuntimeWarning, match="short of the precision"):
        results = calibrated(line, arrival_rate={0: arrivals}, measures="work_in_process", precision=0.02)
    assert not results.ok[arrivals >= 2 / 3].any() and results.ok[arrivals < 0.6].all()
    assert np.isnan(results.work_in_process[~results.ok]).all()
    some = results[np.flatnonzero(results.ok)[::20]]
    assert share_held(some, "work_in_process", qn.solve_many(line, some, method="exact").work_in_process) >= 0.85


def test_swept_routing_and_servers():
    split = qn.Network([1, 0, 0], [2, 0.6, 0.7], 3, {(0, 1): 0.5, (0, 2): 0.3})
    shares = {(0, 1): np.linspace(0, 0.6, 25), (0, 2): np.linspace(0, 0.4, 9)}
    results = calibrated(split, qn.grid(split, routing=shares, servers={1: [1, 2, 3]}), measures="throughput")[::5]
    assert share_held(results, "throughput", qn.solve_many(split, results, method="exact").throughput) >= 0.85
