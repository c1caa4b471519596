import subprocess
import sys

SCRIPT = """
import numpy as np
import qnfast as qn
from qnfast.methods.decomposition import borrowing, single
from qnfast.results.measures import MEASURES

line = qn.Network.line([1.1, 1, 1.2], 3, 0.9)
for kernel, networks in {
    single.solve_plain: [line, line.replace(arcs={(0, 1): 0.5, (0, 2): 0.5})],
    single.solve_real: [line.replace(service_scv=0.5), line.replace(population={0: 4})],
}.items():
    for network in networks:
        qn.solve_many(network, service_rate=np.linspace(1, 2, 64)[:, None] * network.service_rate)
    borrowing.solves_left = len(networks)
    borrowed = [qn.solve(network) for network in networks]
    assert not kernel.overloads
    for early, network in zip(borrowed, networks):
        late = qn.solve(network)
        assert kernel.overloads and early.iterations == late.iterations
        assert all(np.array_equal(getattr(early, name), getattr(late, name)) for name in MEASURES)
        assert network.population.min() < np.inf or np.array_equal(early.occupancy(1), late.occupancy(1))
"""


def test_the_first_solves_after_a_sweep_need_no_kernel_of_their_own_and_have_the_same_bits():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
