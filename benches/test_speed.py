"""For pytest-benchmark: pytest benches. These check answers, and leave the times to the report."""

import numpy as np
import pytest

import qnfast as qn

from .workloads import WORKLOADS, baseline, draw, sweep


@pytest.mark.parametrize("workload", WORKLOADS)
def test_solve_many(benchmark, workload):
    benchmark.group = workload
    network, capacity = draw(workload, 10_000)
    sweep(network, capacity)
    assert benchmark(sweep, network, capacity).ok.all()


@pytest.mark.parametrize("workload", "AB")
def test_baseline(benchmark, workload):
    benchmark.group = workload
    network, capacity = draw(workload, 10_000)
    expected = sweep(network, capacity).throughput
    np.testing.assert_allclose(benchmark(baseline, network, capacity), expected, rtol=1e-7)


@pytest.mark.parametrize("workload", WORKLOADS)
def test_solve(benchmark, workload):
    network = WORKLOADS[workload][0]
    expected = qn.solve_many(network).throughput[0]
    qn.solve(network)
    assert benchmark(qn.solve, network).throughput == expected
