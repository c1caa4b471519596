"""The methods, and what each can honour. A driver is imported on first use, so `import qnfast` does not load Numba.

A driver has `solve_one(network, tol, max_iter, **options)`. It may add `solve_block`, `block_size` and `check` to
solve many designs at once; without them a sweep calls `solve_one` for each.
"""

import functools
import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

from ..errors import ModelError, nearest_hint
from ..model.arguments import positive_number, shown, whole_number
from ..model.designs import Designs
from ..model.features import FEATURES, Use, features_of
from ..model.fields import stored_as
from ..model.network import Network, core_of


class Method(NamedTuple):
    name: str
    honours: frozenset[str]  # of FEATURES
    is_approximate: bool  # `compare` measures these against the truth
    takes_max_states: bool = False
    solves: bool = True  # through `solve` and `solve_many`
    refined_neighbours: int = 0  # how many a search can afford to judge by it at each step; 0 if it cannot refine


METHODS = {
    method.name: method
    for method in (
        Method("decomposition", frozenset(), is_approximate=True),
        Method("cluster", frozenset(), is_approximate=True, takes_max_states=True, refined_neighbours=60),
        Method("exact", frozenset(), is_approximate=False, takes_max_states=True, refined_neighbours=30),
        Method("simulation", frozenset(FEATURES), is_approximate=False, solves=False, refined_neighbours=10),
    )
}
SOLVERS = tuple(name for name, method in METHODS.items() if method.solves)
APPROXIMATIONS = tuple(name for name, method in METHODS.items() if method.is_approximate)
REFINEMENTS = tuple(name for name, method in METHODS.items() if method.refined_neighbours)


class Request(NamedTuple):
    """What a sweep asks of each design."""

    method: str
    measures: tuple[str, ...]
    tol: float
    max_iter: int | None
    options: dict[str, Any]


def find_driver(method: Any) -> ModuleType:
    if not isinstance(method, str) or method not in SOLVERS:
        raise ModelError(f"unknown method {shown(method)}; {nearest_hint(method, SOLVERS)}")
    return _import_driver(method)


@functools.cache
def _import_driver(method: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{method}.driver")


def check_settings(method: str, tol: Any, max_iter: Any, max_states: Any) -> tuple[float, int | None, dict[str, Any]]:
    """The checked tolerance, iteration limit and options of a method."""
    options = {}
    if max_states is not None:
        if not METHODS[method].takes_max_states:
            takers = " and ".join(name for name, each in METHODS.items() if each.takes_max_states)
            raise ModelError(f"max_states applies to the {takers} methods, not to the {method}")
        options["max_states"] = whole_number("max_states", max_states, 1)
    rounds = None if max_iter is None else min(whole_number("max_iter", max_iter, 1), 2**31 - 1)
    return positive_number("tol", tol, below=1), rounds, options


def check_honoured(network: Network, method: str) -> None:
    """Refuse a feature that `method` would otherwise ignore."""
    if features := core_of(network).features:
        _refuse(network, method, features, "")


def check_all_honoured(designs: Designs, method: str) -> None:
    """The same for a sweep, which may bring features in or take them out."""
    swept = {stored_as(word) for word, _ in designs.swept()}
    if not any(FEATURES[name].field in swept for name in FEATURES.keys() - METHODS[method].honours):
        return check_honoured(designs.network, method)
    for rows in designs.samples():
        features = features_of(designs.parameters(rows))
        refused = [use for name, use in features.items() if name not in METHODS[method].honours]
        _refuse(designs.network, method, features, f"{designs.row_name(rows[refused[0].row])}: " if refused else "")


def _refuse(network: Network, method: str, features: Mapping[str, Use], design: str) -> None:
    for name, use in features.items():
        if name not in METHODS[method].honours:
            feature = FEATURES[name]
            able = [
                each.name if each.solves else "simulate" for each in METHODS.values() if each.honours >= set(features)
            ]
            raise ModelError(
                f"{design}station {network.labels[use.station]!r} has {feature.field} {use.value:g}, and the {method} "
                f"method cannot honour {feature.description}; use {' or '.join(able)}"
            )
