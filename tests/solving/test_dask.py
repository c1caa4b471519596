import contextlib
import json
import os
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import qnfast as qn
from qnfast.cli import main

from ..conftest import ROOT
from .test_sweep import assert_same_bits


@contextlib.contextmanager
def local_client(workers, processes=True):
    settings = {
        "processes": processes,
        "protocol": "tcp://",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


class Fatal(Executor):
    """Kills the worker that first runs the fourth task."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.tasks = executor, marker, []

    def submit(self, function, *arguments):
        marker, is_fatal = self.marker, len(self.tasks) == 3
        self.tasks.append(arguments)

        def run(*arguments):
            if is_fatal and not marker.exists():
                marker.touch()
                os._exit(1)
            return function(*arguments)

        return self.executor.submit(run, *arguments)


def test_the_same_bits_when_a_worker_dies(client, eight, tmp_path):
    designs = qn.grid(eight, capacity=dict.fromkeys(range(8), range(1, 6)))
    local = qn.solve_many(eight, designs, measures=["throughput", "lead_time"])
    executor = Fatal(client.get_executor(), tmp_path / "died")
    assert_same_bits(qn.solve_many(eight, designs, measures=local.measures, executor=executor), local)
    assert executor.marker.exists()
    assert all(task[0] is designs and isinstance(task[1], slice) for task in executor.tasks)


def test_the_command_takes_a_scheduler(client):
    command = [
        "sweep",
        str(ROOT / "examples/eight_stations.toml"),
        "--capacity",
        "1:4",
        "--best",
        "3",
        "--format",
        "json",
    ]
    local, remote = (
        CliRunner().invoke(main, command + extra) for extra in ([], ["--scheduler", client.scheduler.address])
    )
    assert len(json.loads(remote.stdout)) == 3
    assert remote.stdout == local.stdout


def large_sweep(network, executor):
    designs = qn.grid(network, capacity=dict.fromkeys(range(8), range(1, 7)))
    return qn.solve_many(network, designs, measures="throughput", executor=executor)


class Watched(Executor):
    def __init__(self, executor):
        self.executor, self.futures, self.started = executor, [], threading.Event()

    def submit(self, function, *arguments):
        self.futures.append(self.executor.submit(function, *arguments))
        if len(self.futures) == 20:
            self.started.set()
        return self.futures[-1]


def test_a_client_serves_as_executor(client, eight):
    assert_same_bits(qn.solve_many(eight, executor=client), qn.solve_many(eight))


def test_cancelling_one_sweep_leaves_an_equal_one_to_finish(client, eight):
    doomed, other = Watched(client.get_executor()), Watched(client.get_executor())
    with ThreadPoolExecutor(2) as pool:
        first, second = (pool.submit(large_sweep, eight, executor) for executor in (doomed, other))
        assert doomed.started.wait(60) and other.started.wait(60)
        for future in doomed.futures:
            future.cancel()
        with pytest.raises(BrokenExecutor, match="cancelled"):
            first.result(60)
        assert second.result(120).ok.all()


def test_cancelled_local_futures_end_the_sweep(eight):
    with ThreadPoolExecutor(1) as workers, ThreadPoolExecutor(1) as pool:
        release = threading.Event()
        workers.submit(release.wait)
        sweep = pool.submit(large_sweep, eight, watched := Watched(workers))
        assert watched.started.wait(60)
        watched.futures[5].cancel()
        error = sweep.exception(60)
        release.set()
    assert isinstance(error, BrokenExecutor)


@pytest.mark.parametrize("end", [lambda client: client.close(), lambda client: client.cluster.close()])
def test_losing_the_client_or_its_scheduler_ends_the_sweep(eight, end):
    with local_client(1, processes=False) as client, ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(large_sweep, eight, client.get_executor())
        while len(client.futures) < 5:
            time.sleep(0.01)
        end(client)
        assert isinstance(sweep.exception(60), BrokenExecutor)


def test_an_empty_cluster_is_waited_for_with_a_word(eight):
    with local_client(0, processes=False) as client, pytest.warns(UserWarning, match="no workers; waiting"):
        threading.Timer(1, client.cluster.scale, [1]).start()
        assert qn.solve_many(eight, executor=client).ok.all()


def test_an_adaptive_cluster_gets_a_task_to_grow_for(eight):
    with local_client(0, processes=False) as client, pytest.warns(UserWarning, match="no workers; waiting"):
        client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=100)
        assert qn.solve_many(eight, executor=client).ok.all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: setattr(sys.modules["qnfast"], "__version__", "0.0.1"), "has qnfast 0.0.1"),
        (lambda: sys.modules.update(qnfast=None), "cannot import qnfast"),
    ],
)
def test_a_worker_is_checked_before_it_gets_a_task(client, eight, spoil, message):
    qn.solve_many(eight, executor=client)
    client.run(lambda: setattr(sys, "saved", (sys.modules["qnfast"], sys.modules["qnfast"].__version__)))
    client.run(spoil)
    try:
        with pytest.raises(qn.ModelError, match=f"worker tcp.* {message}"):
            qn.solve_many(eight, executor=client)
    finally:
        client.run(
            lambda: (sys.modules.update(qnfast=sys.saved[0]), setattr(sys.saved[0], "__version__", sys.saved[1]))
        )


@pytest.mark.parametrize(("example", "span"), [("hospital_classes", {}), ("emergency", {"horizon": "24 h"})])
def test_classes_and_calendars_have_the_same_bits_on_a_cluster(client, example, span):
    network = qn.load(ROOT / f"examples/{example}.toml")
    asked = {"waiting_places": {1: [0, 2, 4]}, "method": "simulation", "precision": 0.05, **span}
    assert_same_bits(qn.solve_many(network, executor=client, **asked), qn.solve_many(network, **asked))


def test_a_calibrated_sweep_has_the_same_bits_on_a_cluster(client):
    line = qn.Network.line([1.1, 0.9, 1.2, 1.0], 1, 0.9)
    designs = qn.grid(line, capacity=dict.fromkeys(range(4), range(1, 7)))
    here, there = (
        qn.solve_many(line, designs, method="calibrated", measures="throughput", executor=each)
        for each in (None, client)
    )
    assert (here.throughput == there.throughput).all()
    assert (here.half_width.throughput == there.half_width.throughput).all()
