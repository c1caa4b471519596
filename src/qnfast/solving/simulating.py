"""Simulate one design."""

from collections.abc import Mapping
from typing import Any

from ..methods.protocol import MAX_SERVICES
from ..methods.registry import METHODS
from ..model.arguments import check_threads, whole_number
from ..model.hints import Amount
from ..model.network import Network, check_network
from ..model.span import read_span
from ..results.solution import Solution
from .single import answer


def simulate(
    network: Network,
    *,
    seed: int | None = None,
    precision: float = 0.01,
    max_services: int = MAX_SERVICES,
    threads: int | None = None,
    distributions: bool = False,
    horizon: "Amount | None" = None,
    warm_up: "Amount" = 0,
    initial: Mapping[Any, int] | None = None,
    step: "Amount | None" = None,
    replications: int | None = None,
) -> Solution:
    """Simulate a network until its figures, for the long run or over a horizon, are known to a given precision.

    A simulation honours every field and distribution.

    Parameters
    ----------
    network : Network
        The model.
    seed : int, optional
        It gives the same result on any number of threads. The result has a seed, also where none was given.
    precision : float, default 0.01
        The half-width to reach for the 95% intervals of throughput and work in process, as a share of each.
    max_services : int, default 200,000,000
        The budget. If it ends first, there is a warning and the result's `precision_met` is False.
    threads : int, optional
        By default there is one for each core.
    distributions : bool, default False
        Whether to record the result's `waiting_distribution`, `admission_distribution` and `lead_time_distribution`.
    horizon, warm_up : float or str, optional
        The figures are then for the time from `warm_up` to `warm_up + horizon`, over replications from time 0. Nothing
        is unstable, and the result has each one's figures in `replications`.
    initial : mapping, optional
        With a horizon, the units at time 0, by station or by ``(class, station)``. Their services begin then.
    step : float or str, optional
        The result's `over_time` then has the figures of each such step, across the horizon or else one period of the
        calendars. ``"calendar"`` takes the calendars' own steps.
    replications : int, optional
        With a horizon, so many are run whatever the precision; but at least 24.

    Returns
    -------
    Solution
        Its `half_width` has an interval for each measure, and `services` says how long the run was.

    Raises
    ------
    UnstableError
        If a queue grows without end.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> run = qn.simulate(line, seed=1, precision=0.002)
    >>> round(run.throughput, 2), run.half_width.throughput < 0.002
    (0.64, True)
    """
    check_network(network)
    request = METHODS["simulation"].request(seed=seed, precision=precision)
    budget, threads = whole_number("max_services", max_services, 1), check_threads(threads)
    request = request._replace(span=read_span(network, horizon, warm_up, initial, step, replications))
    return answer(network, request._replace(max_services=budget, threads=threads, records_times=bool(distributions)))
