"""A progress bar, for those who wait at a terminal."""

import sys
from typing import Any


def progress_bar(total: int | None, wanted: bool | None) -> Any:
    """A bar on stderr: always, never, or by default at a terminal once a second has passed."""
    if wanted is None and not (sys.stderr is not None and sys.stderr.isatty()) or wanted is False:
        return _NoBar()
    from tqdm import tqdm

    return tqdm(total=total, unit=" designs", unit_scale=True, delay=0 if wanted else 1, leave=bool(wanted))


class _NoBar:
    def update(self, count: int) -> None:
        pass

    def close(self) -> None:
        pass
