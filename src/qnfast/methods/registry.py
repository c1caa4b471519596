"""The methods, and what each can honour. A driver is imported on first use, so `import qnfast` does not load Numba.

A driver has `solve_one(network, tol, max_iter, **options)`. It may add `solve_block` and `block_size` to solve many
designs at once; without them a sweep calls `solve_one` for each. It may add `prepare`, which sees a whole sweep first.
"""

import functools
import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

from ..errors import ModelError, listed, nearest_hint
from ..model.arguments import positive_number, seed_sequence, shown, whole_number
from ..model.designs import Designs
from ..model.features import FEATURES, Use, features_of
from ..model.fields import stored_as
from ..model.network import Network, core_of
from ..model.pieces import PIECE_FEATURES

MAX_SERVICES = 200_000_000  # a simulation's budget for one design


class Method(NamedTuple):
    name: str
    honours: frozenset[str]  # of FEATURES
    is_approximate: bool  # `compare` measures these against the truth
    options: tuple[str, ...] = ()  # the settings that its driver takes, beyond tol and max_iter


_EVERYTHING = frozenset(FEATURES)
_MARKOVIAN = (
    frozenset({"erlang", "breakdowns", "drops", "delays", "loops", "scrap", "instants", "phased repairs"})
    | PIECE_FEATURES
)
METHODS = {
    method.name: method
    for method in (
        Method("decomposition", _EVERYTHING, True),
        Method("cluster", frozenset({"scrap"}), True, ("max_states",)),
        Method("exact", _MARKOVIAN, False, ("max_states",)),
        Method("simulation", _EVERYTHING, False, ("seed", "precision")),
        Method("auto", _EVERYTHING, False, ("max_states", "seed", "precision")),
        Method("calibrated", _EVERYTHING, False, ("max_states", "seed", "precision")),
    )
}
APPROXIMATIONS = tuple(name for name, method in METHODS.items() if method.is_approximate)
REFINEMENTS = ("cluster", "exact", "simulation", "auto")  # those that can decide a search


class Request(NamedTuple):
    """What a sweep asks of each design."""

    method: str
    measures: tuple[str, ...]
    tol: float
    max_iter: int | None
    options: dict[str, Any]
    precise_measures: tuple[str, ...] = ()  # those that a simulation's precision applies to, if any were named
    threads: int | None = None  # for what `prepare` does
    has_intervals: bool = False  # also if the method is exact

    @property
    def seed(self) -> int | None:
        return self.options["seed"].entropy if "seed" in self.options else None

    @property
    def columns(self) -> tuple[str, ...]:
        """What a block of results holds."""
        if self.method not in ("simulation", "calibrated") and not self.has_intervals:
            return self.measures
        return (*self.measures, *(f"{name}_half_width" for name in self.measures), "precision_met")


def find_driver(method: Any) -> ModuleType:
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"unknown method {shown(method)}; {nearest_hint(method, METHODS)}")
    return _import_driver(method)


@functools.cache
def _import_driver(method: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{method}.driver")


def check_settings(
    method: str, tol: Any, max_iter: Any, max_states: Any, seed: Any = 0, precision: Any = 0.01
) -> tuple[float, int | None, dict[str, Any]]:
    """The checked tolerance, iteration limit and options of a method."""
    options: dict[str, Any] = {}
    if max_states is not None:
        if "max_states" not in METHODS[method].options:
            takers = listed(name for name, each in METHODS.items() if "max_states" in each.options)
            raise ModelError(f"max_states applies to the methods {takers}, not to the {method}")
        options["max_states"] = whole_number("max_states", max_states, 1)
    if "seed" in METHODS[method].options:
        options.update(seed=seed_sequence(seed), precision=positive_number("precision", precision, below=1))
    rounds = None if max_iter is None else min(whole_number("max_iter", max_iter, 1), 2**31 - 1)
    return positive_number("tol", tol, below=1), rounds, options


def check_honoured(network: Network, method: str) -> None:
    """Refuse a feature that `method` would otherwise ignore."""
    if features := core_of(network).features:
        _refuse(network, method, features, "")


def check_all_honoured(designs: Designs, method: str) -> None:
    """The same for a sweep, which may bring features in or take them out."""
    swept = {stored_as(word) for word, _ in designs.swept()}
    swept |= {"mttf"} if "mttr" in swept else set()
    if not any(FEATURES[name].field in swept for name in FEATURES.keys() - METHODS[method].honours):
        return check_honoured(designs.network, method)
    core = core_of(designs.network)
    for rows in designs.samples():
        features = features_of(designs.parameters(rows), core.graph, core.shapes)
        refused = [use for name, use in features.items() if name not in METHODS[method].honours]
        _refuse(designs.network, method, features, f"{designs.row_name(rows[refused[0].row])}: " if refused else "")


def honours_all(designs: Designs, method: str) -> bool:
    try:
        check_all_honoured(designs, method)
    except ModelError:
        return False
    return True


def _refuse(network: Network, method: str, features: Mapping[str, Use], design: str) -> None:
    for name, use in features.items():
        if name not in METHODS[method].honours:
            feature = FEATURES[name]
            able = [repr(each.name) for each in METHODS.values() if each.honours >= set(features)]
            raise ModelError(
                f"{design}station {network.labels[use.station]!r} has {use.value}, and the {method} "
                f"method cannot honour {feature.description}; these methods can: {', '.join(able)}"
            )
