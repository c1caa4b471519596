"""Tasks on an executor, local or Dask's, which may be cancelled or lost at any time."""

import contextlib
import itertools
import pkgutil
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from typing import Any, TypeVar

from ..errors import ModelError, warn
from ..methods.watch import PATIENCE

Task = TypeVar("Task")
Result = TypeVar("Result")
_VERSION = "qnfast:__version__"


def ready_executor(given: Any) -> Executor:
    """A Dask client becomes its executor, and a Dask cluster is checked before it gets any task."""
    executor = given.get_executor() if hasattr(given, "get_executor") else given
    if not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures.Executor or a Dask client, not {type(given).__name__}")
    if (client := _dask_client(executor)) is not None:
        with _losses_reported(executor):
            _check_cluster(client)
    return executor


def in_order(
    executor: Executor, submit: Callable[[Task], Future[Result]], tasks: Iterator[Task], in_flight: int
) -> Iterator[tuple[Task, Result]]:
    pending: deque[tuple[Task, Future[Result]]] = deque()
    try:
        while True:
            with _losses_reported(executor):
                for task in itertools.islice(tasks, in_flight - len(pending)):
                    pending.append((task, submit(task)))
                if not pending:
                    return
                while not pending[0][1].done():
                    if _is_lost(executor) or any(future.cancelled() for _, future in pending):
                        raise CancelledError
                    wait([pending[0][1]], timeout=PATIENCE)
                task, future = pending.popleft()
                result = future.result()
            yield task, result
    finally:
        for _, future in () if _is_lost(executor) else pending:
            future.cancel()


def _dask_client(executor: Executor) -> Any:
    # Dask's executor has no public way to its client, and its futures stay pending once that has closed.
    return getattr(executor, "_client", None) if type(executor).__module__.startswith("distributed.") else None


def _is_lost(executor: Executor) -> bool:
    client = _dask_client(executor)
    return client is not None and client.status != "running"


@contextlib.contextmanager
def _losses_reported(executor: Executor) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _is_lost(executor):
            raise BrokenExecutor("the sweep ended early: the Dask client has closed or lost its scheduler") from None
        if isinstance(error, CancelledError):
            raise BrokenExecutor("the sweep ended early: the executor's tasks were cancelled") from None
        if type(error).__module__.startswith("distributed."):
            raise BrokenExecutor(f"the sweep ended early on the Dask cluster: {error}") from error
        raise


def _check_cluster(client: Any) -> None:
    """A process that cannot unpickle a task dies of it, so ask with a function of the standard library."""
    if not client.nthreads():
        warn("the Dask cluster has no workers; waiting for one")
        demand = client.submit(int, pure=False)  # an adaptive cluster grows only for tasks
        while not (client.nthreads() or demand.done()):
            time.sleep(PATIENCE)
    answers = client.run(pkgutil.resolve_name, _VERSION, on_error="return")
    versions = {f"worker {address}": answer for address, answer in answers.items()}
    try:
        versions["scheduler"] = client.run_on_scheduler(pkgutil.resolve_name, _VERSION)
    except (ImportError, AttributeError) as error:
        versions["scheduler"] = error
    ours = pkgutil.resolve_name(_VERSION)
    for process, version in versions.items():
        if version != ours:
            fault = f"has qnfast {version}" if isinstance(version, str) else f"cannot import qnfast ({version})"
            raise ModelError(f"the Dask {process} {fault}; install version {ours} there")
