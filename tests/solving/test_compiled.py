import os
import subprocess
import sys
from math import inf, nan

import numpy as np
import pytest

import qnfast as qn
from benches.networks import HARD, network_of
from qnfast import compiled


def throughput(network, service_rate, capacity):
    return compiled.throughput(compiled.flatten(network), np.array(service_rate, float), np.array(capacity, float))


@pytest.mark.parametrize("name", HARD)
def test_the_bits_of_solve(name):
    network = network_of(HARD[name])
    assert throughput(network, network.service_rate, network.capacity) == qn.solve(network).throughput


@pytest.mark.parametrize(
    ("service_rate", "capacity"),
    [
        ([1, 1], [2, 2, 2]),
        ([1, 1, 1], [2, 2, 2, 2]),
        ([], []),
        ([1, nan, 1], [2, 2, 2]),
        ([1, -1, 1], [2, 2, 2]),
        ([1, 1, 1], [2, 0, 2]),
        ([1, 1, 1], [2, 2, 1]),
        ([1, 1, 1], [2, 2.5, 2]),
        ([1, 1, 1], [2, nan, 2]),
        ([1, 1, 1], [2, 1e300, 2]),
        ([1, 1, 1], [inf, 2, 2]),
        ([2, 1, 1], [2, inf, 2]),
    ],
)
def test_nan_where_there_is_no_answer(service_rate, capacity):
    assert np.isnan(throughput(qn.Network.line([1, 1, 1], 2, servers=[1, 1, 2]), service_rate, capacity))


def test_a_generic_processor_agrees_and_a_terminal_hears_of_compiling(tmp_path):
    code = """
import sys, qnfast as qn
sys.stderr.isatty = lambda: True
print(qn.solve_many(qn.Network.line([1, 2, 1], 3, 0.9), measures="throughput", progress=False).throughput[0])
"""
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    cold, warm = (
        subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert float(cold.stdout) == pytest.approx(qn.solve(qn.Network.line([1, 2, 1], 3, 0.9)).throughput, rel=1e-12)
    assert (cold.stderr.count("compiling"), warm.stderr, warm.stdout) == (1, "", cold.stdout)
