"""Tells a waiting user that a kernel is compiling, and keeps the time that this takes."""

import gc
import math
import sys
import time
from typing import Any

_NEW_WAIT = 5.0  # seconds since the last compilation, after which another is announced again


class Compilations:
    """Numba compiles one kernel at a time, with its parts inside it."""

    def __init__(self) -> None:
        self.seconds, self.is_announced = 0.0, True
        self._depth, self._started, self._ended = 0, 0.0, -math.inf
        self._was_collecting = False

    def notify(self, event: Any) -> None:
        if not (getattr(event.data["dispatcher"].py_func, "__module__", None) or "").startswith("qnfast."):
            return
        now, self._depth = time.perf_counter(), self._depth + (1 if event.is_start else -1)
        if event.is_start and self._depth == 1:
            # A compiler's objects are many and long-lived, and looking for cycles among them is an eighth of the wait.
            self._started, self._was_collecting = now, gc.isenabled()
            gc.disable()
            if self.is_announced and now - self._ended > _NEW_WAIT and _is_watched():
                print(
                    "qnfast: compiling for this processor (up to about 30 s; later runs reuse it)",
                    file=sys.stderr,
                    flush=True,
                )
        elif not self._depth:
            self.seconds, self._ended = self.seconds + now - self._started, now
            if self._was_collecting:
                if not gc.get_freeze_count():  # this pair counts them all as old, and leaves them to a full collection
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()


COMPILATIONS = Compilations()


def _is_watched() -> bool:
    """At a terminal or in a notebook."""
    return sys.stderr is not None and (sys.stderr.isatty() or not {"ipykernel", "marimo"}.isdisjoint(sys.modules))


def listen() -> None:
    from numba.core import event

    event.Listener.register(Compilations)
    event.register("numba:compile", COMPILATIONS)


def clock() -> float:
    """Seconds, which stand still while a kernel compiles."""
    return time.perf_counter() - COMPILATIONS.seconds
