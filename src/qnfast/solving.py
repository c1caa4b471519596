"""Solve one design."""

from .methods import check_settings, find_driver
from .network import Network, check_network, require_exponential
from .solution import Solution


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
    check_network(network)
    driver = find_driver(method)
    require_exponential(network, method)
    tol, max_iter, options = check_settings(method, tol, max_iter, max_states)
    return driver.solve_one(network, tol, max_iter, **options)
