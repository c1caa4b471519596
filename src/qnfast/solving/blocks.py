"""Solves a set of designs block by block, on threads or on an executor."""

import secrets
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from ..errors import Status, warn
from ..kernels.blas import worker_pool
from ..methods.protocol import Prepared
from ..methods.watch import Watch
from ..model.arguments import check_threads
from ..model.designs import Designs
from ..results.measures import Block, empty_block
from .executors import in_order

# A task on another process costs milliseconds to schedule, so it gets this many blocks.
_BLOCKS_PER_TASK = 16
_LEAST_WORTH_A_THREAD = 1 / 32  # of a block
_ALWAYS_QUICK = 200  # stations; with more, one hard design could hold up Ctrl-C
_TASKS_IN_FLIGHT = 64
_LARGEST_TASK_BYTES, _LARGEST_BLOCK_BYTES = 2**23, 2**24


def solve_blocks(
    designs: Designs,
    prepared: Prepared,
    watch: Watch,
    threads: Any = None,
    executor: Executor | None = None,
    into: Block | None = None,
) -> Generator[tuple[slice, Block], None, None]:
    """Yield (rows, results) in order, with a bounded number of blocks in memory.

    Results may be written straight `into` the whole sweep's, which spares a copy.
    """
    threads = check_threads(threads)
    if not designs.count:
        return
    size = prepared.block_size
    if into is None:
        size = min(size, _designs_within(_LARGEST_BLOCK_BYTES, designs, prepared))
    if executor is not None:
        task_size = min(size * _BLOCKS_PER_TASK, _designs_within(_LARGEST_TASK_BYTES, designs, prepared))
        task_size = min(task_size, max(size, -(-designs.count // _TASKS_IN_FLIGHT)))
        # Dask names a task by its arguments, so equal sweeps would share their tasks, and their cancellation.
        token = secrets.token_hex(8)
        yield from in_order(
            executor,
            lambda rows: executor.submit(_solve_task, *designs.portable(rows), prepared, token),
            _slices(0, designs.count, task_size),
            _TASKS_IN_FLIGHT,
        )
    elif designs.count <= size * _LEAST_WORTH_A_THREAD and len(designs.network) <= _ALWAYS_QUICK:
        rows = slice(0, designs.count)
        yield rows, _solve_block(designs, rows, prepared, watch, into)
    else:
        from ..kernels.pages import map_pages  # which loads Numba

        # Even one thread is a worker: the caller must stay free to see Ctrl-C. A pool per call survives fork.
        pool = worker_pool(threads)
        blocks = -(-designs.count // (size * threads)) * threads

        def submit(rows: slice) -> Future[Block]:
            future = pool.submit(_solve_block, designs, rows, prepared, watch, part := into and into.take(rows))
            # The system clears each new page at its first touch. The caller has time for that, and a worker has not.
            for values in part.values.values() if part else ():
                map_pages(values)
            return future

        try:
            with watch.stopping_on_error():
                yield from in_order(pool, submit, _slices(0, designs.count, -(-designs.count // blocks)), 2 * threads)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class Shortfalls:
    """Counts what a sweep's statuses alone would not explain, to warn of it once."""

    def __init__(self) -> None:
        self._too_large = self._imprecise = 0
        self._refusal = ""

    def count(self, block: Block) -> None:
        if block.refusal:
            self._too_large += int(np.count_nonzero(block.status == Status.TOO_LARGE))
            self._refusal = self._refusal or block.refusal
        if "precision_met" in block.values:
            self._imprecise += int(np.count_nonzero(~block.values["precision_met"] & (block.status == Status.OK)))

    def warn(self) -> None:
        if self._too_large:
            warn(
                f"{self._too_large:,} of the designs have the status TOO_LARGE. The first is {self._refusal}",
                RuntimeWarning,
            )
        if self._imprecise:
            warn(
                f"{self._imprecise:,} of the designs used up their budget short of the precision; see half_width",
                RuntimeWarning,
            )


def _designs_within(size: int, designs: Designs, prepared: Prepared) -> int:
    """Those whose results take so many bytes."""
    one = empty_block(1, len(designs.network), prepared.request.columns)
    return max(1, size // sum(column.nbytes for column in one.values.values()))


def _slices(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _solve_task(designs: Designs, rows: slice, prepared: Prepared, token: str) -> Block:
    results = empty_block(rows.stop - rows.start, len(designs.network), prepared.request.columns)
    for part in _slices(rows.start, rows.stop, prepared.block_size):
        block = _solve_block(designs, part, prepared, Watch())
        results.fill(slice(part.start - rows.start, part.stop - rows.start), block)
        results = results._replace(refusal=results.refusal or block.refusal)
    return results


def _solve_block(designs: Designs, rows: slice, prepared: Prepared, watch: Watch, into: Block | None = None) -> Block:
    block = prepared.evaluate(designs.lowered(rows), watch, into)
    if not block.refusal:
        return block
    first = rows.start + int(np.argmax(block.status == Status.TOO_LARGE))
    return block._replace(refusal=f"{designs.row_name(first)}: {block.refusal}")
