"""Second opinions that a command adds by itself: on a doubtful estimate, and on the winners of a calibrated sweep."""

from typing import Any

import numpy as np

from ..display.tables import Interval, Table, to_repeat
from ..methods.protocol import Request
from ..methods.registry import TRUTH
from ..model.network import Network
from ..results.classes import OVERVIEW
from ..results.measures import as_shown
from ..results.solution import Solution
from ..results.solutions import Solutions, designs_of
from ..solving.many import solve_designs
from ..solving.single import answer_or_reason

# Either takes about a second.
_MOST_STATES, _SHARE_OF_BUDGET = 100_000, 0.05
_BY_STATION = ("mean_number", "waiting_time")
_SHARPENING = 4  # a winner's check must be no rougher than the calibration that it checks


def brief_check(network: Network, seed: int, precision: float) -> Solution | str:
    """The truth, as far as about a second can show it; or the reason that there is none."""
    request = TRUTH.request(1e-6, None, _MOST_STATES, seed, precision)._replace(effort=_SHARE_OF_BUDGET)
    return answer_or_reason(network, request)


def side_by_side(estimate: Solution, truth: Solution | str) -> list[Table]:
    network, title = estimate.network, "A brief check (--method decomposition skips it)"
    if isinstance(truth, str):
        return [Table(title, {"by": ["auto"]}, {"do not trust the estimate": truth})]

    def width(name: str) -> Any:
        return truth.half_width[name] if truth.half_width else 0.0 * getattr(truth, name)

    totals: dict[str, Any] = {"by": [estimate.method, truth.method]}
    totals |= {
        name: Interval([as_shown(estimate, name), as_shown(truth, name)], [0.0, width(name)]) for name in OVERVIEW
    }
    stations: dict[str, Any] = {"station": network.labels}
    for name in _BY_STATION:
        stations |= {name: getattr(estimate, name), f"checked_{name}": Interval(getattr(truth, name), width(name))}
    unit = network.time_unit
    return [Table(title, totals, to_repeat(truth), time_unit=unit), Table("", stations, time_unit=unit)]


def checked_afresh(winners: Solutions, request: Request, **running: Any) -> Solutions:
    """By "auto", on other random numbers: whatever ranks first owes some of its figure to its error."""
    seed = np.random.SeedSequence(request.entropy, spawn_key=(9,))
    precise = tuple(name for name in request.precise_measures if name in request.measures)
    again = request._replace(
        method=TRUTH.name, seed=seed, precision=request.precision / _SHARPENING, precise_measures=precise
    )
    return solve_designs(designs_of(winners), again, **running)
