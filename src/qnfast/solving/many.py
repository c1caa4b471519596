"""Solve many designs."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from ..errors import ModelError, warn
from ..methods.protocol import Request
from ..methods.registry import METHODS, UNNAMED, find_method, prepare, sweep_method
from ..model.designs import ArrayDesigns, Designs, in_sweep_order, shaped_designs
from ..model.fields import SWEEPABLE, check_words
from ..model.grids import Grid
from ..model.hints import Amount, PerDesign
from ..model.network import Network, check_network
from ..model.span import LONG_RUN, Span, check_room, read_span
from ..results.measures import DERIVED, NETWORK_MEASURES, check_measures, empty_block, measures_of
from ..results.solutions import Solutions, designs_of
from .blocks import Shortfalls, solve_blocks
from .doubting import count_doubtful
from .executors import ready_executor
from .progress import Progress

_ALWAYS_FITS = 2**27  # bytes


def solve_many(
    network: Network,
    designs: Grid | Solutions | None = None,
    *,
    arrival_rate: "PerDesign" = None,
    service_rate: "PerDesign" = None,
    capacity: "PerDesign" = None,
    routing: "PerDesign" = None,
    servers: "PerDesign" = None,
    measures: Sequence[str] | str | None = None,
    method: str = UNNAMED,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
    seed: int | None = 0,
    precision: float = 0.01,
    horizon: "Amount | None" = None,
    warm_up: "Amount" = 0,
    initial: Mapping[Any, int] | None = None,
    **fields: "PerDesign",
) -> Solutions:
    """Solve many variants of a network, on all cores.

    Every design is checked before any is solved. The function is safe from several threads and after ``fork``.

    Parameters
    ----------
    network : Network
        It gives every value that is not swept.
    designs : Grid or Solutions, optional
        What `grid` returned, or other results whose designs are solved again. Without it, give arrays.
    arrival_rate, service_rate, capacity, servers : PerDesign, optional
        An array of shape (designs, stations), or one that broadcasts to it. A mapping or a labelled DataFrame sets
        only the stations that it names, and Series with the same labels are aligned by them.
    routing : PerDesign, optional
        An array of shape (designs, arcs), in the order of ``network.arcs``.
    measures : str or sequence of str, optional
        Those to compute and keep, by default all. Fewer take less time and memory.
    method : str, default "decomposition"
        As in `solve`. ``"calibrated"`` simulates a sample of the designs, learns the error of ``"quick"`` from it,
        and gives every design a corrected value and an interval.
        A long sweep of wards warns as it starts that those two would be quicker. Where no method is named and the
        decomposition cannot honour the designs, as with classes, it is ``"calibrated"``.
    tol, max_iter, max_states : optional
        As in `solve`.
    threads : int, optional
        By default there is one for each core.
    progress : bool, optional
        Whether to show a bar on stderr. By default it appears at a terminal, after a second.
    executor : concurrent.futures.Executor or Dask client, optional
        It runs the work in place of local threads, with at most 64 tasks in flight. Its workers need the same
        version of qnfast, and a lost or cancelled task is a ``BrokenExecutor``.
    seed, precision : int and float
        For a calibration or a simulation. The precision applies to the measures named, or else to throughput and
        work in process. It is relative, but a small measure is held to a tenth of its natural scale, so a loss
        fraction under 0.1 is given to ``precision / 10``.
    horizon, warm_up, initial : optional
        As in `simulate`. They need a method that simulates.
    **fields : PerDesign
        Any other numeric field, such as ``waiting_places`` or ``mttr``. A class's goes by ``(class, station)``, its
        ``share`` and ``priority`` by class, and ``repairers`` has one value for each design. One step of a calendar
        of servers goes by ``(station, step)``, and an ``arrival_rate`` scales a calendar to that mean.

    Returns
    -------
    Solutions

    Notes
    -----
    Results do not depend on the threads or the executor, on processors that agree in having fused multiply-add.
    Unless it is simulated or calibrated, each design has the bits of its own `solve`; but the main input of an
    assembling station rests on the network's own rates. From ``tol=1e-4`` up it may use single precision, and agrees to
    about `tol`. Simulated designs share their random numbers, so their differences are sharper than their intervals.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.solve_many(line, capacity=[[2, 2, 2, 2], [2, 4, 4, 4]]).throughput.round(3)
    array([0.617, 0.739])
    >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 9), 2: range(1, 9)}))
    >>> results.best("throughput").capacity
    array([[2., 8., 8., 2.]])
    """
    check_network(network)
    find_method(method)
    check_words(fields, SWEEPABLE)
    fields.update(
        arrival_rate=arrival_rate, service_rate=service_rate, capacity=capacity, servers=servers, routing=routing
    )
    source = _designs_of(network, designs, dict(in_sweep_order(fields)))
    if isinstance(source, ArrayDesigns):
        source.check_all()
    span = read_span(network, horizon, warm_up, initial)
    request = make_request(source, measures, method, tol, max_iter, max_states, seed, precision, span=span)
    return solve_designs(source, request, threads, progress, None if executor is None else ready_executor(executor))


def solve_designs(
    source: Designs, request: Request, threads: int | None, progress: bool | None, executor: Executor | None = None
) -> Solutions:
    """Of designs that are known to be valid."""
    wanted, shortfalls = request.measures, Shortfalls()
    stored = tuple(name for name in wanted if not _follows_from(name, wanted))
    _check_memory(source, wanted * 2 if request.has_intervals else stored)
    # A figure's interval does not follow from those of others.
    request = request._replace(measures=stored if request.seed is None else wanted, threads=threads)
    with Progress(source.count, progress) as shown:
        request = (prepared := prepare(source, request, shown.watch)).request
        if prepared.advice:
            warn(prepared.advice)
        results = empty_block(source.count, len(source.network), request.columns)
        with contextlib.closing(solve_blocks(source, prepared, shown.watch, threads, executor, results)) as blocks:
            for rows, block in blocks:
                results.fill(rows, block)
                shortfalls.count(block)
                shown.advance(len(block.status))
    shortfalls.warn()
    counter = count_doubtful if METHODS[request.method].is_estimate else None
    return Solutions(
        source, request.method, results, None, wanted, counter, request.entropy, prepared.calibration, request.span
    )


def make_request(designs: Designs, measures: Any, method: str, *settings: Any, span: Span = LONG_RUN) -> Request:
    """`settings` are those of `Listing.request`."""
    listing = sweep_method(designs, method, span)
    for rows in designs.samples() if span.initial else ():
        check_room(designs.lowered(rows), span, lambda row, rows=rows: designs.row_name(rows[row]))  # type: ignore[misc]
    has_more = measures is None and designs.has_steps
    chosen = measures_of(designs.lowered(slice(0, 1))) if has_more else check_measures(measures, designs.network)
    precise = () if measures is None else chosen
    return listing.request(*settings)._replace(measures=chosen, precise_measures=precise, span=span)


def _follows_from(name: str, measures: Sequence[str]) -> bool:
    return name in DERIVED and set(DERIVED[name]) <= set(measures)


def _designs_of(network: Network, designs: Grid | Solutions | None, arrays: dict[str, Any]) -> Designs:
    if designs is None:
        return shaped_designs(network, arrays)
    if not isinstance(designs, Grid | Solutions):
        raise ModelError(
            "designs must come from qnfast.grid or be other Solutions; pass arrays by keyword, such as capacity=..."
        )
    kind = "grid" if isinstance(designs, Grid) else "sweep"
    if arrays:
        raise ModelError(f"give a {kind} or arrays, not both: put {', '.join(arrays)} in the {kind} or in the network")
    if designs.network is not network and designs.network != network:
        raise ModelError(f"the {kind} was made for another network")
    return designs if isinstance(designs, Grid) else designs_of(designs)


def _check_memory(designs: Designs, measures: Sequence[str]) -> None:
    numbers = sum(1 if name in NETWORK_MEASURES else len(designs.network) for name in measures)
    needed = designs.count * (8 * numbers + 5)
    if needed > _ALWAYS_FITS and needed > (available := _available_memory()):
        raise ModelError(
            f"the results of {designs.count:,} designs need {needed / 1e9:,.1f} GB, and memory has "
            f"{available / 1e9:,.1f} GB; keep fewer measures (measures=['throughput']), split the designs, or stream "
            "them with the command `qnfast sweep --best K`"
        )


def _available_memory() -> float:
    """The least of the limits that this system shows. Where it shows none, NumPy's allocation refuses instead."""
    limits = [2.0**47]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
