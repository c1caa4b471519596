"""Solve one design."""

import warnings

from ..errors import ConvergenceError, ModelError, UnstableError
from ..methods.protocol import Request
from ..methods.registry import METHODS, UNNAMED, single_method
from ..methods.watch import Watch
from ..model.lowering import lower
from ..model.network import Network, core_of
from ..results.solution import Solution
from .progress import Progress

_UNWATCHED = Watch()  # nothing stops it


def solve(
    network: Network,
    *,
    method: str = UNNAMED,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
    seed: int | None = 0,
    precision: float = 0.01,
) -> Solution:
    """Find how a network performs in the long run.

    Parameters
    ----------
    network : Network
        The model.
    method : str, default "decomposition"
        ``"decomposition"`` is the estimate of Lee and Pollock, which takes microseconds; for wards and for lines that
        break down it has closer equations, which take about a millisecond. ``"quick"`` goes without those.
        ``"cluster"`` is a closer estimate of exponential networks. ``"exact"`` solves the Markov chain,
        ``"simulation"`` gives intervals, and ``"auto"`` takes the quicker of those two. Use it before a decision.
        It also answers where no method is named and the decomposition cannot honour the network, as with classes.
    tol : float, default 1e-8
        How closely the method's own equations are solved. It does not bound the error of an estimate.
    max_iter : int, optional
        The most iterations of the decomposition, the cluster method or the exact chain; a simulation has none. If they
        end before `tol` is reached, that is a `ConvergenceError`.
    max_states : int, optional
        The largest chain that ``"exact"`` or ``"cluster"`` may build.
    seed, precision : int and float
        For a simulation, as in `simulate`.

    Returns
    -------
    Solution
        Its `notes` say when an estimate should be checked.

    Raises
    ------
    ModelError
        If the input is bad, or the method cannot take the model.
    UnstableError
        If a station without a limit on its queue cannot keep up.
    ConvergenceError
        If the iteration does not settle.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> round(qn.solve(line).throughput, 3), round(qn.solve(line, method="exact").throughput, 3)
    (0.617, 0.638)
    """
    listing = single_method(core_of(network).traits, method)
    return answer(network, listing.request(tol, max_iter, max_states, seed, precision))


def answer(network: Network, request: Request) -> Solution:
    """By the request's method, which refuses what it does not take."""
    method, model = METHODS[request.method], lower(network)
    if model.core.traits:
        model.core.check_taken(method.taker)
    try:
        if not method.is_random:
            return method.driver.solve(model, request, _UNWATCHED)
        with Progress(None, None) as progress:
            return method.driver.solve(model, request, progress.watch)
    except UnstableError as error:
        explain(error, network)
        raise


def answer_or_reason(network: Network, request: Request) -> Solution | str:
    """For a check that the user did not ask for. If it ends short of the precision, only its notes say so."""
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return answer(network, request)
    except (UnstableError, ConvergenceError, ModelError) as error:
        return str(error)


def explain(error: UnstableError, network: Network) -> None:
    """In the terms that the model came in."""
    if other_name := core_of(network).stations.other_name:
        error.alias = f" ({other_name} {network.index(error.station) + 1})"
    if network.time_unit:
        error.time_unit = network.time_unit
