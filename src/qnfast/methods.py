"""The analytic methods, by name. Each is imported on first use, so that `import qnfast` does not load Numba.

A method's driver has `solve_one(network, tol, max_iter, **options)`. It may add `solve_block`, `block_size` and
`check` to solve many designs at once; without them a sweep calls `solve_one` for each.
"""

import functools
import importlib
from types import ModuleType
from typing import Any, NamedTuple

from .errors import ModelError
from .parameters import positive_number, whole_number
from .routing import nearest_hint

METHODS = ("decomposition", "cluster", "exact")


class Request(NamedTuple):
    """What a sweep asks of each design."""

    method: str
    measures: tuple[str, ...]
    tol: float
    max_iter: int | None
    options: dict[str, Any]


def find_driver(method: Any) -> ModuleType:
    if method not in METHODS:
        raise ModelError(f"unknown method {method!r}; {nearest_hint(method, METHODS)}")
    return _import_driver(method)


@functools.cache
def _import_driver(method: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{method}.driver")


def check_settings(method: str, tol: Any, max_iter: Any, max_states: Any) -> tuple[float, int | None, dict[str, Any]]:
    """The checked tolerance, iteration limit and options of a method."""
    options = {}
    if max_states is not None:
        if method == "decomposition":
            raise ModelError("max_states applies to the exact and cluster methods, not to the decomposition")
        options["max_states"] = whole_number("max_states", max_states, 1)
    rounds = None if max_iter is None else min(whole_number("max_iter", max_iter, 1), 2**31 - 1)
    return positive_number("tol", tol, below=1), rounds, options
