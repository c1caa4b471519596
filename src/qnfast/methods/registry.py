"""The methods, and what each takes. A driver is imported on first use, so `import qnfast` does not load Numba."""

import functools
import importlib
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import ModelError, listed, nearest_hint
from ..model.arguments import positive_number, seed_sequence, shown, whole_number
from ..model.designs import Designs
from ..model.span import LONG_RUN, Span
from ..model.traits import CALENDARS, PIECES, ROUTES, STEPS, TIMES, Taker
from ..results.measures import MEASURES
from ..results.trust import HAZARDS
from .protocol import Method, OneByOne, Prepared, Request
from .watch import Watch


@dataclass(frozen=True)
class Listing:
    name: str
    takes: frozenset[str]  # of TRAITS
    wording: str  # for a report: "the figures are ..."
    builds_chains: bool = False  # and so takes `max_states`
    is_random: bool = False  # and so takes `seed` and `precision`
    has_intervals: bool = False  # always, in a sweep
    learns: bool = False  # from a sample of the whole sweep, so that its winners need a fresh check
    chain: str | None = None  # the method without noise by which it decides a search
    tolerances: tuple[float, ...] = (1e-10, 1e-8, 1e-6)  # those that a search tries in turn
    folder: str | None = None  # of its driver, if it shares another's

    @functools.cached_property
    def driver(self) -> Method:
        return importlib.import_module(f"{__package__}.{self.folder or self.name}.driver")

    @functools.cached_property
    def taker(self) -> Taker:
        return Taker(f"the {self.name} method", self.takes, _those_that_can)

    @property
    def is_estimate(self) -> bool:
        return self.name in HAZARDS

    def request(
        self, tol: Any = 1e-8, max_iter: Any = None, max_states: Any = None, seed: Any = 0, precision: Any = 0.01
    ) -> Request:
        """Of every measure, with the settings checked."""
        if not self.is_random and max_iter is max_states is None and type(tol) is float:
            return _plain_request(self.name, tol)
        if max_states is not None:
            if not self.builds_chains:
                takers = listed(name for name, method in METHODS.items() if method.builds_chains)
                raise ModelError(f"max_states applies to the methods {takers}, not to the {self.name}")
            max_states = whole_number("max_states", max_states, 1)
        precision = positive_number("precision", precision, below=1) if self.is_random else 0.01
        seeds = seed_sequence(seed) if self.is_random else None
        rounds = None if max_iter is None else min(whole_number("max_iter", max_iter, 1), 2**31 - 1)
        tol = positive_number("tol", tol, below=1)
        return Request(self.name, MEASURES, tol, rounds, max_states, seeds, precision, self.has_intervals)


_DECOMPOSED = TIMES | ROUTES | PIECES
_SIMULATED = _DECOMPOSED | STEPS | CALENDARS
_MARKOVIAN = frozenset({"erlang", "breakdowns", "instants", "phased repairs"}) | ROUTES | PIECES
_EITHER: dict[str, Any] = {"builds_chains": True, "is_random": True}  # a chain or a simulation

METHODS = {
    method.name: method
    for method in (
        Listing("decomposition", _DECOMPOSED, "estimated by the decomposition"),
        Listing(
            "cluster",
            frozenset({"scrap"}),
            "estimated by the cluster method",
            builds_chains=True,
            chain="cluster",
            tolerances=(1e-8,),
        ),
        Listing("exact", _MARKOVIAN, "computed exactly", builds_chains=True, chain="exact"),
        Listing("simulation", _SIMULATED, "checked by simulation", is_random=True, has_intervals=True),
        Listing("auto", _SIMULATED, "checked", chain="exact", **_EITHER),
        Listing(
            "calibrated",
            _SIMULATED,  # by `pooling/`, where the decomposition cannot guide it
            "estimated, and corrected by simulation",
            has_intervals=True,
            learns=True,
            **_EITHER,
        ),
        Listing("quick", _DECOMPOSED, "estimated by the quick equations", folder="decomposition"),
    )
}
DEFAULT, TRUTH = METHODS["decomposition"], METHODS["auto"]  # what estimates unless told, and what checks it
QUICK = METHODS[
    "quick"
]  # what guides a search or a calibration, whose checks remove its error sooner than blocks would
REFINEMENTS = tuple(name for name, method in METHODS.items() if method.chain or method.is_random and not method.learns)

if TYPE_CHECKING:  # so that mypy holds each driver to the protocol
    from .auto import driver as auto
    from .calibrated import driver as calibrated
    from .cluster import driver as cluster
    from .decomposition import driver as decomposition
    from .exact import driver as exact
    from .simulation import driver as simulation

    _DRIVERS: list[Method] = [auto, calibrated, cluster, decomposition, exact, simulation]


class _Unnamed(str):
    """The default of `method`, which can be told from the same word given by a caller."""


UNNAMED = _Unnamed(DEFAULT.name)


def single_method(traits: Mapping[str, Any], name: Any) -> Listing:
    return TRUTH if traits and name is UNNAMED and not traits.keys() <= DEFAULT.takes else find_method(name)


def sweep_method(designs: Designs, name: Any, span: Span = LONG_RUN) -> Listing:
    may_be_beyond = name is UNNAMED and (span.has_horizon or designs.has_steps or designs.has_calendars)
    if may_be_beyond and (span.has_horizon or not designs.are_taken(DEFAULT.taker)):
        return METHODS["calibrated"]
    if span.has_horizon and not find_method(name).is_random:
        able = listed(other for other, method in METHODS.items() if method.is_random)
        raise ModelError(f"the {name} method knows only the long run, and cannot honour a horizon; these can: {able}")
    return find_method(name)


def find_method(name: Any) -> Listing:
    if not isinstance(name, str) or name not in METHODS:
        raise ModelError(f"unknown method {shown(name)}; {nearest_hint(name, METHODS)}")
    return METHODS[name]


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    """It refuses designs that the method does not take."""
    method = METHODS[request.method]
    designs.check_taken(method.taker)
    return method.driver.prepare(designs, request, watch) if designs.count else OneByOne(request, method.driver.solve)


@functools.lru_cache(maxsize=64)
def _plain_request(method: str, tol: float) -> Request:
    """Making one would add a tenth to a small solve."""
    return Request(method, tol=positive_number("tol", tol, below=1))


def _those_that_can(traits: Set[str]) -> str:
    able = [name for name, method in METHODS.items() if method.takes >= traits]
    return f"; these methods can: {listed(able)}" if able else "; nor can any other"
