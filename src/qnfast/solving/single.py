"""Solve one design."""

from ..errors import UnstableError
from ..methods.registry import check_honoured, check_settings, find_driver
from ..model.network import Network, core_of
from ..results.solution import Solution
from .progress import Progress


def solve(
    network: Network,
    *,
    method: str = "decomposition",
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
    seed: int | None = 0,
    precision: float = 0.01,
) -> Solution:
    """The steady state of a network.

    method: "decomposition" (Lee and Pollock; fastest), "cluster" (closer), "exact" (the Markov chain),
        "simulation", or "auto" for the quicker of the last two.
    tol: how closely the method's own equations are solved. It does not bound an approximation's error.
    max_iter: the most iterations to spend; by default enough for any network seen.
    max_states: the largest chain that "exact" or "cluster" may build.
    seed, precision: for a simulation, as in `simulate`.

    Raises ModelError for bad input, UnstableError if an unbounded station cannot keep up, or ConvergenceError.
    """
    driver = find_driver(method)
    check_honoured(network, method)
    tol, max_iter, options = check_settings(method, tol, max_iter, max_states, seed, precision)
    try:
        if "seed" not in options:
            return driver.solve_one(network, tol, max_iter, **options)
        with Progress(None, None) as progress:
            return driver.solve_one(network, tol, max_iter, watch=progress.watch, **options)
    except UnstableError as error:
        explain(error, network)
        raise


def explain(error: UnstableError, network: Network) -> None:
    """In the terms that the model came in."""
    if other_name := core_of(network).stations.other_name:
        error.alias = f" ({other_name} {network.index(error.station) + 1})"
    if network.time_unit:
        error.time_unit = network.time_unit
