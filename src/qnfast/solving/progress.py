"""A progress bar, for those who wait at a terminal."""

import sys
import threading
from typing import Any, Self

from ..methods.watch import Watch


class Progress:
    """On stderr: always, never, or by default at a terminal once a second has passed.

    Use it in a `with` block. Its `watch` goes to the work, and is stopped at the end of the block.
    """

    def __init__(self, designs: int | None, wanted: bool | None) -> None:
        self._bar: Any = None
        self._services, self._lock = 0.0, threading.Lock()
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            from tqdm import tqdm

            form = None if designs else "{elapsed}{postfix}"
            style = {"unit": " designs", "unit_scale": True, "miniters": 0, "bar_format": form}
            self._bar = tqdm(total=designs, delay=0 if wanted else 1, leave=bool(wanted), **style)
        self.watch = Watch(None if self._bar is None else self._show_services)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.watch.stop[0] = True
        if self._bar is not None:
            with self._lock:
                self._bar.close()

    def advance(self, designs: int, remark: str = "") -> None:
        if self._bar is not None:
            with self._lock:
                if remark:
                    self._bar.set_postfix_str(remark, refresh=False)
                if designs and self._bar.total is None:
                    self._bar.bar_format = None
                self._bar.update(designs)

    def _show_services(self, services: float) -> None:
        self._services += services
        self.advance(0, f"{self._services / 1e6:,.0f} million services simulated")
