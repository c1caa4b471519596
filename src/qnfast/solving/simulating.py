"""Simulate one design."""

from ..errors import warn
from ..model.arguments import check_threads, positive_number, seed_sequence, whole_number
from ..model.network import Network, check_network
from ..results.solution import Solution

MAX_SERVICES = 200_000_000


def simulate(
    network: Network,
    *,
    seed: int | None = None,
    precision: float = 0.01,
    max_services: int = MAX_SERVICES,
    threads: int | None = None,
) -> Solution:
    """Estimate the steady state by simulation. It honours service_scv: 0 is deterministic, any other value gamma.

    seed: gives the same result on any number of threads.
    precision: the 95% half-width to reach, relative to throughput and to work in process.
    max_services: the budget. If it ends first, there is a warning and the result's `precision_met` is False.

    The result's `half_width` has an interval for each measure. Raises UnstableError if a queue grows without end.
    """
    from ..methods.simulation.driver import run_to_precision

    check_network(network)
    precision = positive_number("precision", precision, below=1)
    budget = whole_number("max_services", max_services, 1)
    solution, _ = run_to_precision(network, seed_sequence(seed), precision, budget, check_threads(threads))
    if not solution.precision_met:
        warn(solution.notes[0], RuntimeWarning)
    return solution
