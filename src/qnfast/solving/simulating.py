"""Simulate one design."""

from ..errors import UnstableError
from ..methods.registry import MAX_SERVICES, check_settings, find_driver
from ..model.arguments import check_threads, whole_number
from ..model.network import Network, check_network
from ..results.solution import Solution
from .progress import Progress
from .single import explain


def simulate(
    network: Network,
    *,
    seed: int | None = None,
    precision: float = 0.01,
    max_services: int = MAX_SERVICES,
    threads: int | None = None,
    distributions: bool = False,
) -> Solution:
    """Estimate the steady state by simulation. It honours every field and distribution.

    seed: gives the same result on any number of threads. The result has it, also where none was given.
    precision: the 95% half-width to reach, relative to throughput and to work in process.
    max_services: the budget. If it ends first, there is a warning and the result's `precision_met` is False.
    distributions: also record what the result's `waiting_distribution`, `admission_distribution` and
        `lead_time_distribution` give.

    The result's `half_width` has an interval for each measure. Raises UnstableError if a queue grows without end.
    """
    check_network(network)
    tol, _, options = check_settings("simulation", 0.5, None, None, seed, precision)
    options.update(max_services=whole_number("max_services", max_services, 1), threads=check_threads(threads))
    with Progress(None, None) as progress:
        try:
            return find_driver("simulation").solve_one(
                network, tol, None, watch=progress.watch, distributions=bool(distributions), **options
            )
        except UnstableError as error:
            explain(error, network)
            raise
