"""Solve one design."""

from ..methods.registry import check_honoured, check_settings, find_driver
from ..model.network import Network
from ..results.solution import Solution


def solve(
    network: Network,
    *,
    method: str = "decomposition",
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
) -> Solution:
    """The steady state of a network.

    method: "decomposition" (Lee and Pollock; fastest), "cluster" (closer) or "exact" (the Markov chain).
    tol: how closely the method's own equations are solved. It does not bound an approximation's error.
    max_iter: the most iterations to spend; by default enough for any network seen.
    max_states: the largest chain that "exact" or "cluster" may build.

    Raises ModelError for bad input, UnstableError if an unbounded station cannot keep up, or ConvergenceError.
    """
    driver = find_driver(method)
    check_honoured(network, method)
    tol, max_iter, options = check_settings(method, tol, max_iter, max_states)
    return driver.solve_one(network, tol, max_iter, **options)
