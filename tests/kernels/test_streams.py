import numba
import numpy as np
from scipy import stats

from qnfast.kernels.streams import exponential


@numba.njit
def _exponentials(count):
    streams = np.full((1, 1), 7, np.uint64)
    return np.array([exponential(streams, 0, 0) for _ in range(count)])


def test_exponential_times_have_their_distribution_far_into_the_tail():
    draws = _exponentials(10_000_000)
    edges = np.append(np.linspace(0, 12, 601), np.inf)
    assert draws.min() > 0
    assert stats.chisquare(np.histogram(draws, edges)[0], len(draws) * -np.diff(np.exp(-edges))).pvalue > 0.01
