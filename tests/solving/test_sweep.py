import itertools
import multiprocessing
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from math import inf, nan

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qnfast as qn
from benches.workloads import draw
from qnfast.results.measures import MEASURES


def assert_same_bits(left, right):
    for name in (*left.measures, "status", "iterations"):
        assert_array_equal(getattr(left, name), getattr(right, name), err_msg=name)


def mixed_designs(network, count):
    random, shape = np.random.default_rng(1), (count, len(network))
    servers = random.choice([1, 1, 1, 1, 1, 1, 1, 3], shape)
    return {
        "arrival_rate": random.choice([0, 0, 0.3, 3], shape),
        "service_rate": random.uniform(0.5, 4, shape),
        "capacity": random.choice([0, 1, 4, 900, inf], shape) + servers,
        "routing": random.choice([0, 0.1, 0.2], (count, len(network.arcs))),
    }, servers


@pytest.mark.parametrize("sweeps_servers", [False, True])
def test_every_design_has_the_bits_of_its_own_solve(eight, sweeps_servers):
    arrays, servers = mixed_designs(eight, 400)
    results = qn.solve_many(eight, **arrays, servers=servers if sweeps_servers else None)
    assert set(results.status) == {qn.Status.OK, qn.Status.UNSTABLE}
    for row in range(len(results)):
        if results.ok[row]:
            alone = qn.solve(results.design(row))
            for name in MEASURES:
                assert_array_equal(getattr(results, name)[row], getattr(alone, name))
        else:
            assert all(np.isnan(getattr(results, name)[row]).all() for name in MEASURES)
            with pytest.raises(qn.UnstableError):
                qn.solve(results.design(row))


@pytest.mark.parametrize(("workload", "count"), [("A", 70_000), ("C", 4_000), ("D", 1_500)])
def test_bits_do_not_depend_on_threads_or_neighbours(workload, count):
    network, capacity = draw(workload, count)
    whole = qn.solve_many(network, capacity=capacity, threads=1)
    assert whole.ok.all()
    rows = np.random.default_rng(0).permutation(count)[: count // 2]
    assert_same_bits(qn.solve_many(network, capacity=capacity[rows], threads=3), whole[rows])
    assert_array_equal(qn.solve_many(network, capacity=capacity, measures="throughput").throughput, whole.throughput)


def test_a_grid_is_the_cartesian_product(shop):
    axes = ([0.9, 1.3], range(1, 200), range(400, 0, -3), [0.1, 0.7])
    designs = qn.grid(
        shop,
        service_rate={"saw": axes[0]},
        capacity={"drill": axes[1], 2: axes[2]},
        routing={("drill", "pack"): axes[3]},
    )
    rate, drill, pack, share = np.array(list(itertools.product(*axes))).T
    same = np.ones(len(rate))
    arrays = {
        "service_rate": np.column_stack([rate, same, same]),
        "capacity": np.column_stack([same * inf, drill, pack]),
        "routing": np.column_stack([same * 0.4, same * 0.4, share]),
    }
    results = qn.solve_many(shop, designs, threads=3)
    assert_same_bits(results, qn.solve_many(shop, **arrays))
    assert_array_equal(results.capacity, arrays["capacity"])
    assert designs[-1] == results.design(-1)


def test_any_layout_of_array_will_do(eight):
    capacity = draw("A", 50)[1]
    frozen = capacity.astype(float)
    frozen.flags.writeable = False
    for other in (
        frozen,
        np.asfortranarray(capacity),
        capacity.astype(np.float32),
        capacity.astype(">i2"),
        capacity.tolist(),
    ):
        assert_same_bits(qn.solve_many(eight, capacity=other), qn.solve_many(eight, capacity=capacity))
    assert_array_equal(qn.solve_many(eight, capacity=[[1], [300]]).capacity, [[1] * 8, [300] * 8])
    assert qn.solve_many(eight, capacity=np.ones((0, 8))).mean_number.shape == (0, 8)


def test_results_keep_their_parameters_when_a_buffer_is_reused(eight):
    capacity = np.full((2, 8), 3.0)
    results = qn.solve_many(eight, capacity=capacity)
    capacity[:] = 1
    assert (results.capacity == 3).all()


def test_best_skips_designs_without_an_answer(shop):
    results = qn.solve_many(shop, arrival_rate=[[0.3, 0, 0], [5, 0, 0], [0.6, 0, 0], [0.6, 0, 0]])
    assert list(results.best("throughput", 9).index) == [2, 3, 0]
    assert list(results.best("lead_time").index) == [0]
    assert list(results.best("mean_number", 1, station="pack", largest=True).index) == [2]


def test_only_the_chosen_measures_are_kept(eight):
    results = qn.solve_many(eight, measures=["lead_time"])
    assert results.lead_time[0] == qn.solve(eight).lead_time
    with pytest.raises(AttributeError, match="not among this sweep's measures"):
        _ = results.mean_number


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"capacity": np.vstack([np.ones((70_000, 3)), [1, 1.5, 1]])},
            "design 70000: capacity of station 'drill' is 1.5",
        ),
        ({"capacity": [[1, 1, 1], [1, -1, 1]]}, "design 1: capacity of station 'drill' is -1"),
        ({"service_rate": [[1, 1, 1], [1, 1, nan]]}, "design 1: service_rate of station 'pack' is nan"),
        ({"servers": [[1, 1, 1], [1, 1, 3]]}, "design 1: capacity of station 'pack' is 2"),
        ({"routing": [[0.1, 0.1, 1], [0.6, 0.6, 1]]}, "design 1: routing out of station 'saw' adds up to 1.2"),
        ({"arrival_rate": [[1, 0, 0], [0, inf, 0]]}, "design 1: station 'drill' is saturated"),
        ({"capacity": np.ones((4, 2))}, "capacity has shape (4, 2)"),
        ({"capacity": np.ones((4, 3)), "servers": np.ones((5, 3))}, "capacity has 4, servers has 5"),
        ({"measures": ["thruput"]}, "did you mean 'throughput'"),
        ({"threads": 0}, "threads"),
        ({"designs": [[1, 1, 1]]}, "qnfast.grid"),
    ],
)
def test_bad_designs(shop, arguments, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        qn.solve_many(shop, **arguments)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"capacity": {"drill": [1, 2, 2.5], "pack": range(1, 5)}}, "design 8: capacity of station 'drill' is 2.5"),
        ({"capacity": {"drill": range(3)}}, "design 0: capacity of station 'drill' is 0"),
        ({"capacity": {"pack": [4, 2]}, "servers": {"pack": [3, 1]}}, "design 2: capacity of station 'pack' is 2"),
        ({"routing": {("saw", "pack"): [0.1, 0.9]}}, "design 1: routing out of station 'saw'"),
        ({"routing": {("pack", "saw"): [0.1]}}, "no arc"),
        ({"capacity": {"drill": []}}, "no values"),
    ],
)
def test_a_bad_grid_is_refused_when_made(shop, axes, message):
    with pytest.raises(qn.ModelError, match=re.escape(message)):
        qn.grid(shop, **axes)


def test_a_result_too_large_for_memory_is_refused(eight):
    with pytest.raises(qn.ModelError, match="GB.*measures="):
        qn.solve_many(eight, qn.grid(eight, capacity=dict.fromkeys(range(8), range(1, 60))))


@pytest.mark.parametrize("method", ["exact", "cluster"])
def test_the_other_methods_sweep(shop, method):
    results = qn.solve_many(shop, arrival_rate=[[0.5, 0, 0], [2, 0, 0]], method=method)
    assert list(results.status) == [qn.Status.OK, qn.Status.UNSTABLE]
    assert_array_equal(results.mean_number[0], qn.solve(results.design(0), method=method).mean_number)
    assert np.isnan(results.mean_number[1]).all()


def sweep_a(_=None, **settings):
    network, capacity = draw("A", 60_000)
    return qn.solve_many(network, capacity=capacity, measures="throughput", **settings)


def test_several_python_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        for results in pool.map(sweep_a, range(4)):
            assert_same_bits(results, sweep_a())


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_fork_and_on_a_process_pool():
    expected = sweep_a()
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert_same_bits(pool.submit(sweep_a).result(timeout=120), expected)
        assert_same_bits(sweep_a(executor=pool), expected)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_ends_a_sweep_and_its_threads():
    code = """
import signal, qnfast as qn
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job inherits "ignore"
line = qn.Network.line([1] * 300, 3)
qn.solve_many(line, measures="throughput")
designs = qn.grid(line, capacity=dict.fromkeys(range(1, 8), range(1, 10)))
qn.solve_many(line, designs, measures="throughput", progress=True)
"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as child:
        watchdog = threading.Timer(200, child.kill)  # the sweep itself would take hours
        watchdog.start()
        child.stderr.read(1)
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate()[1]
        watchdog.cancel()
    assert child.returncode == -signal.SIGINT


def test_progress_shows_only_when_wanted(capsys):
    sweep_a()
    assert capsys.readouterr().err == ""
    sweep_a(progress=True)
    assert "100%" in capsys.readouterr().err
