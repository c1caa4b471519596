"""The threads, the clock and the progress that the searches of one call share."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from typing import Any

import numpy as np

from ..errors import ModelError, nearest_hint
from ..kernels.blas import one_blas_thread, worker_pool
from ..methods.registry import DEFAULT, METHODS, REFINEMENTS, TRUTH
from ..methods.watch import Result, Watch
from ..model.arguments import check_threads, positive_number, seed_sequence
from ..model.network import Network, core_of
from ..model.span import LONG_RUN, Span
from ..model.units import in_time_unit
from ..version import VERSION
from .progress import Progress


class TimeIsUp(Exception):  # noqa: N818
    pass


def needed_for(network: Network, refine: str | None) -> str | None:
    """For a search whose default is to trust the decomposition."""
    return refine if refine is not None or core_of(network).traits.keys() <= DEFAULT.takes else TRUTH.name


class Runner:
    def __init__(
        self, refine: Any, seed: Any, precision: Any, threads: Any, time_limit: Any, span: Span = LONG_RUN
    ) -> None:
        if refine is not None and refine not in REFINEMENTS:
            raise ModelError(f"unknown refine {refine!r}; {nearest_hint(refine, REFINEMENTS)}")
        self.decider, self.threads = None if refine is None else METHODS[refine], check_threads(threads)
        if span.has_horizon and not self.simulates:
            raise ModelError('only a simulation honours a horizon, so pass refine="auto"')
        self.span = span
        self.precision, self._seeds = positive_number("precision", precision, below=1), seed_sequence(seed)
        self.to_repeat: dict[str, Any] = {"seed": self._seeds.entropy, "version": VERSION} if self.simulates else {}
        self.deadline, self.watch, self.evaluations, self.remark = math.inf, Watch(), 0, ""
        if time_limit is not None:
            seconds = positive_number("time_limit", in_time_unit("waiting_time", time_limit, "s"))
            self.deadline = time.monotonic() + seconds

    @property
    def simulates(self) -> bool:
        return self.decider is not None and self.decider.is_random

    @contextlib.contextmanager
    def started(self, progress: bool | None) -> Iterator[None]:
        with Progress(None, progress) as self._progress, one_blas_thread():
            yield

    def fresh_seed(self) -> np.random.SeedSequence:
        return self._seeds.spawn(1)[0]

    def run(self, work: Callable[[], Result], designs: int = 0) -> Result:
        """On another thread, so that this one sees the clock and Ctrl-C even while a chain is solved."""
        pool = worker_pool(1)
        try:
            with self.watch.stopping_on_error():
                task = pool.submit(work)
                while True:
                    self._progress.advance(0, self.remark)
                    if self.evaluations and time.monotonic() > self.deadline:
                        raise TimeIsUp
                    if wait([task], timeout=0.05).done:
                        break
        finally:
            pool.shutdown(wait=False)
        self.evaluations += designs
        self._progress.advance(designs)
        return task.result()

    def wind_up(self) -> None:
        """After a stop, for the brief work that gives the best so far its figures."""
        self.deadline, self.watch = math.inf, Watch()
