"""The line between long work and the user who waits for it."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

import numpy as np

from ..kernels.blas import worker_pool

Result = TypeVar("Result")
PATIENCE = 0.2  # seconds


class Watch:
    """Kernels read `stop`, which another thread sets. Python code calls `check` between short kernel calls."""

    def __init__(self, show: Callable[[float], None] | None = None) -> None:
        self.stop = np.zeros(1, np.bool_)
        self._show = show

    def check(self, services: float = 0.0) -> None:
        """End the work if it has been stopped, and otherwise show the services simulated since the last call."""
        if self.stop[0]:
            raise CancelledError
        if self._show:
            self._show(services)

    @contextlib.contextmanager
    def stopping_on_error(self) -> Iterator[None]:
        """So that Ctrl-C in this thread ends the others too."""
        try:
            yield
        except BaseException:
            self.stop[0] = True
            raise

    def on_threads(self, work: Callable[[int], Result], threads: int) -> list[Result]:
        """Each is given its number."""
        if threads == 1:
            return [work(0)]
        with worker_pool(threads) as pool, self.stopping_on_error():
            return list(map(awaited, [pool.submit(work, number) for number in range(threads)]))


def awaited(future: Future[Result]) -> Result:
    """On Windows, Ctrl-C does not end a wait that has no timeout."""
    while not future.done():
        wait([future], timeout=PATIENCE)
    return future.result()
