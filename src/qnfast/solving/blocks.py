"""Solves a set of designs block by block, on threads or on an executor."""

import secrets
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np

from ..errors import ConvergenceError, Status, UnstableError, naming
from ..methods.registry import Request, check_all_honoured, find_driver
from ..model.arguments import check_threads
from ..model.designs import Designs
from ..model.network import Network
from ..results.measures import Block, empty_block
from .executors import in_order

# A task on another process costs milliseconds to schedule, so it gets this many blocks.
_BLOCKS_PER_TASK = 16
_LEAST_WORTH_A_THREAD = 1 / 32  # of a block
_ALWAYS_QUICK = 200  # stations; with more, one hard design could hold up Ctrl-C
_TASKS_IN_FLIGHT = 64
_LARGEST_TASK_BYTES = 2**23


def solve_blocks(
    designs: Designs, request: Request, threads: Any = None, executor: Executor | None = None
) -> Generator[tuple[slice, Block], None, None]:
    """Yield (rows, results) in order, with a bounded number of blocks in memory. Closing it stops the work."""
    threads = check_threads(threads)
    if not designs.count:
        return
    check_all_honoured(designs, request.method)
    driver, extremes = find_driver(request.method), designs.extremes()
    if hasattr(driver, "check"):
        driver.check(designs.network, extremes)
    size = driver.block_size(designs.network, extremes) if hasattr(driver, "block_size") else 1
    stop = np.zeros(1, np.bool_)

    if executor is not None:
        design_bytes = sum(
            each.nbytes for each in empty_block(1, len(designs.network), request.measures).values.values()
        )
        task_size = max(1, min(size * _BLOCKS_PER_TASK, _LARGEST_TASK_BYTES // design_bytes))
        task_size = min(task_size, max(size, -(-designs.count // _TASKS_IN_FLIGHT)))
        # Dask names a task by its arguments, so equal sweeps would share their tasks, and their cancellation.
        token = secrets.token_hex(8)
        yield from in_order(
            executor,
            lambda rows: executor.submit(_solve_task, *designs.portable(rows), request, size, token),
            _slices(0, designs.count, task_size),
            _TASKS_IN_FLIGHT,
        )
    elif designs.count <= size * _LEAST_WORTH_A_THREAD and len(designs.network) <= _ALWAYS_QUICK:
        rows = slice(0, designs.count)
        yield rows, _solve_block(designs, rows, request, stop)
    else:
        # Even one thread is a worker: the caller must stay free to see Ctrl-C. A pool per call survives fork.
        pool = ThreadPoolExecutor(threads, thread_name_prefix="qnfast")
        blocks = -(-designs.count // (size * threads)) * threads
        try:
            yield from in_order(
                pool,
                lambda rows: pool.submit(_solve_block, designs, rows, request, stop),
                _slices(0, designs.count, -(-designs.count // blocks)),
                3 * threads,
            )
        finally:
            stop[0] = True
            pool.shutdown(wait=False, cancel_futures=True)


def _slices(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _solve_task(designs: Designs, rows: slice, request: Request, size: int, token: str) -> Block:
    results = empty_block(rows.stop - rows.start, len(designs.network), request.measures)
    for part in _slices(rows.start, rows.stop, size):
        block = _solve_block(designs, part, request, np.zeros(1, np.bool_))
        results.fill(slice(part.start - rows.start, part.stop - rows.start), block)
    return results


def _solve_block(designs: Designs, rows: slice, request: Request, stop: np.ndarray) -> Block:
    driver = find_driver(request.method)
    if hasattr(driver, "solve_block"):
        return driver.solve_block(designs.network, designs.parameters(rows), request, stop)
    block = empty_block(rows.stop - rows.start, len(designs.network), request.measures)
    for row in range(rows.start, rows.stop):
        with naming(designs.row_name(row)):
            _solve_into(block, row - rows.start, designs.design(row), request)
    return block


def _solve_into(block: Block, row: int, network: Network, request: Request) -> None:
    solution, status = None, Status.OK
    try:
        solution = find_driver(request.method).solve_one(network, request.tol, request.max_iter, **request.options)
    except UnstableError:
        status = Status.UNSTABLE
    except ConvergenceError:
        status = Status.NOT_CONVERGED
    block.status[row], block.iterations[row] = status, solution.iterations if solution else 0
    for name, values in block.values.items():
        values[row] = getattr(solution, name, np.nan)
