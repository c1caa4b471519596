"""Solve many designs."""

import contextlib
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ..errors import ModelError
from ..measures import NETWORK_MEASURES, check_measures, empty_block
from ..methods import Request, check_settings, find_driver
from ..network import Network, check_network, require_exponential
from ..parameters import Parameters
from .blocks import progress_bar, solve_blocks
from .designs import ArrayDesigns, Designs, check_values, shaped_designs
from .grids import Grid
from .solutions import Solutions

_ALWAYS_FITS = 2**27  # bytes


def solve_many(
    network: Network,
    designs: Grid | None = None,
    *,
    arrival_rate: ArrayLike | None = None,
    service_rate: ArrayLike | None = None,
    capacity: ArrayLike | None = None,
    routing: ArrayLike | None = None,
    servers: ArrayLike | None = None,
    measures: Sequence[str] | str | None = None,
    method: str = "decomposition",
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Solutions:
    """Solve variants of a network, given as a `grid` or as arrays.

    Each array is (designs, stations) or broadcasts to it; routing is (designs, arcs), in the order of network.arcs.
    measures: the names of those to compute and keep; by default all.
    threads: by default one for each core.
    progress: a bar on stderr; by default only at a terminal, after a second.
    executor: runs the work instead of local threads; for Dask, `client.get_executor()`.

    A design's result has the same bits whatever the threads, the executor or the other designs.
    """
    request = make_request(network, measures, method, tol, max_iter, max_states)
    arrays = zip(Parameters._fields, (arrival_rate, service_rate, capacity, servers, routing))
    source = _designs_of(network, designs, {name: values for name, values in arrays if values is not None})
    _check_memory(source, request.measures)
    if isinstance(source, ArrayDesigns):
        check_values(source)
    results = empty_block(source.count, len(network), request.measures)
    with (
        contextlib.closing(progress_bar(source.count, progress)) as bar,
        contextlib.closing(solve_blocks(source, request, threads, executor)) as blocks,
    ):
        for rows, block in blocks:
            results.fill(rows, block)
            bar.update(len(block.status))
    return Solutions(source, method, results)


def make_request(
    network: Network, measures: Any, method: str, tol: float, max_iter: int | None = None, max_states: int | None = None
) -> Request:
    check_network(network)
    find_driver(method)
    require_exponential(network, method)
    return Request(method, check_measures(measures), *check_settings(method, tol, max_iter, max_states))


def _designs_of(network: Network, designs: Grid | None, arrays: dict[str, Any]) -> Designs:
    if designs is None:
        return shaped_designs(network, arrays)
    if not isinstance(designs, Grid):
        raise ModelError("designs must come from qnfast.grid; pass arrays by keyword, such as capacity=...")
    if arrays:
        raise ModelError(f"give a grid or arrays, not both: put {', '.join(arrays)} in the grid or in the network")
    if designs.network is not network and designs.network != network:
        raise ModelError("the grid was made for another network")
    return designs


def _check_memory(designs: Designs, measures: tuple[str, ...]) -> None:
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
