import json
import os
from concurrent.futures import Executor

import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

import qnfast as qn
from qnfast.cli import main

from ..conftest import ROOT
from .test_sweep import assert_same_bits


@pytest.fixture(scope="module")
def client():
    settings = {
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **settings) as cluster,
        Client(cluster) as client,
    ):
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
