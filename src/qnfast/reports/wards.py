"""The sections on stations with several beds or servers."""

import contextlib
import warnings

import numpy as np

from ..errors import ModelError
from ..model.grids import grid
from ..model.lowering import lower
from ..model.network import Network
from ..model.span import Span, check_room
from ..model.words import plural
from ..plots import occupancy
from ..plots.planning import curves
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..results.wording import capitalised, spoken
from ..solving.many import make_request, solve_designs
from .checking import MOST_STATES
from .page import Section, picture

_MOST_WARDS, _PRECISION = 4, 0.02
_STEPS = np.arange(-2, 6)  # of half the root of the beds, which is about the scatter of their use


def wards(solution: Solution) -> list[Section]:
    """For those that are full the most."""
    network, model = solution.network, lower(solution.network)
    is_ward = (network.servers > 1) & (network.capacity < np.inf) & (network.servers < np.inf) & ~model.saturated[0]
    fullest = np.argsort(-solution.full_probability, kind="stable").tolist()
    chosen = sorted(
        [at for at in fullest if is_ward[at] and ("servers", at) not in model.layout.calendars][:_MOST_WARDS]
    )
    if not chosen:
        return []
    sections = []
    for section in (_sizing, _occupancy):
        # A method may have no occupancy for such a network, or refuse more servers. The page then goes without.
        with contextlib.suppress(ModelError):
            sections += section(solution, chosen, plural(network.words["server"]))
    return sections


def _sizing(solution: Solution, stations: list[int], beds: str) -> list[Section]:
    if not (sweeps := [(found, at) for at in stations if (found := _with_other_servers(solution, at)) is not None]):
        return []
    text = f"Each curve changes one station, and keeps the others as they are. A ring marks its present {beds}."
    drawn = picture(lambda: curves(sweeps, "full_probability"), f"The time full against the number of {beds}")
    return [Section(f"{capitalised(beds)} against the chance of being full", text, picture=drawn)]


def _occupancy(solution: Solution, stations: list[int], beds: str) -> list[Section]:
    text = f"A dotted line marks a station's {beds}. {spoken('Any units to its right are waiting.', solution.network)}"
    drawn = picture(lambda: occupancy(solution, stations), "The share of the time with each number present")
    return [Section(f"How many {beds} are occupied", text, picture=drawn)]


def _with_other_servers(solution: Solution, station: int) -> Solutions | None:
    """By the solution's own method, so that the curve passes through its figure."""
    network = solution.network.replace(waiting_places={station: solution.network.waiting_places[station]})
    today = network.servers[station]
    counts = today + np.ceil(today**0.5 / 2) * _STEPS
    counts = [count for count in counts if _can_have(network, station, count, solution.span)]
    designs = grid(network, servers={station: counts})
    request = make_request(
        designs,
        "full_probability",
        solution.method,
        1e-6,
        None,
        None,
        solution.seed or 0,
        _PRECISION,
        span=solution.span,
    )
    # With too few beds a run may never settle, so each gets a few times as long as the solution's own.
    request = request._replace(precise_measures=(), max_services=4 * (solution.services or 0))
    if request.method == "exact":  # a larger chain is left out, so that the page stays quick
        request = request._replace(max_states=MOST_STATES)
    with warnings.catch_warnings(action="ignore"):
        found = solve_designs(designs, request, None, False)
    return found if found.ok.sum() > 1 else None


def _can_have(network: Network, station: int, servers: float, span: Span) -> bool:
    """A reserve, a class's own room or the initial units may rule some out."""
    with contextlib.suppress(ModelError):
        check_room(lower(network.replace(servers={station: servers})), span)
        return True
    return False
