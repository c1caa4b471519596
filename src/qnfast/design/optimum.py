"""Choose any fields, for least cost or best objective under limits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, source_of, to_repeat, with_interval
from ..errors import ModelError, naming, warn
from ..model.hints import Amount, Choices, Limits, Measure, PerDesign, Scores
from ..model.network import Network, check_network
from ..model.space import Space
from ..model.span import check_room, read_span
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..solving.running import Runner
from .brief import Brief, brief_of
from .choices import read_space
from .evaluation import Evaluator
from .problem import Problem, Quantity
from .reach import check_found, check_within_reach
from .sacrifice import what_is_given_up
from .search import Outcome, Search
from .worst import add_worst_steps

_MOST_ENUMERATED = 400_000
_ALWAYS_SHOWN = ("throughput", "loss_fraction", "work_in_process", "lead_time")


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Tabular):
    """The design that `optimize` chose.

    Attributes
    ----------
    network : Network
        The design.
    chosen : dict of str to float
        Its values, under headings such as ``"servers[ward]"``.
    solution : Solution
        Its checked figures.
    cost : float
        The price of the chosen values.
    notes : tuple of str
        What it gives up, if it meets its limits by losing units; and how it was checked.
    meets_limits : bool
        It is False only if the search was cut short. When it is True, that holds in at least 95% of runs.
    doubt, evaluations, seed, version
        As in `Allocation`.
    """

    solution: Solution
    chosen: dict[str, float]
    cost: float
    evaluations: int
    meets_limits: bool
    notes: tuple[str, ...]
    limited: tuple[Quantity, ...]
    seed: int | None = None
    version: str | None = None
    doubt: float | None = None
    brief: Brief | None = None
    remarks: tuple[str, ...] = ()  # on how the search ended; the notes begin with them
    given_up: str = ""  # the first of those, if the design does well by losing units

    @property
    def network(self) -> Network:
        return self.solution.network

    def _table(self, shown: int | None = None) -> Table:
        is_first = bool(self.given_up) and shown is not None
        summary: dict[str, Any] = ({"warning": self.given_up} if is_first else {}) | {"cost": self.cost}
        for quantity in dict.fromkeys([*map(Quantity, _ALWAYS_SHOWN), *self.limited]):
            summary |= with_interval(str(quantity), *quantity.read(self.solution), shown)
        summary |= {"evaluations": self.evaluations, "note": " ".join(self.notes[is_first:])}
        columns = {"choice": list(self.chosen), "value": np.array(list(self.chosen.values()))}
        title, source = f"Optimum ({self.solution.method})", source_of(self.solution.method, ())
        return Table(title, columns, summary | to_repeat(self), time_unit=self.network.time_unit, source=source)


def optimize(
    network: Network,
    *,
    cost: "Mapping[str, PerDesign] | None" = None,
    minimize: "Measure | Callable[[Solutions], Scores] | None" = None,
    maximize: "Measure | Callable[[Solutions], Scores] | None" = None,
    at_most: "Limits | None" = None,
    at_least: "Limits | None" = None,
    where: "Callable[[Solutions], Scores] | None" = None,
    refine: str | None = "auto",
    time_limit: float | str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
    progress: bool | None = None,
    total: Mapping[str, float | str] | None = None,
    horizon: "Amount | None" = None,
    warm_up: "Amount" = 0,
    initial: Mapping[Any, int] | None = None,
    **choices: "Choices",
) -> Optimum:
    """Choose the values of any fields, for the least cost or the best figure within limits.

    The decomposition proposes designs, and the exact chain or a simulation decides among them.

    Parameters
    ----------
    network : Network
        Today's design.
    cost : mapping, optional
        For each chosen field, the price of a unit or a mapping by station. A field that is left out is free. A
        station's price may be a list with one for each value, or a mapping by value, as ``mttr`` needs. By default
        every unit costs 1.
    minimize, maximize : Measure or callable, optional
        ``"cost"``, which is the default; a measure; ``(measure, station)``; or a function from `Solutions` to scores.
    at_most, at_least : Limits, optional
        Bounds on ``"cost"``, a measure, or ``(measure, station)``. ``{("admission_wait", "ward", 0.95): "4 h"}`` bounds
        a quantile, and so can ``waiting_time``, ``sojourn_time`` and ``("lead_time", None, 0.95)``. A share may be
        written ``"85%"``, and a class's measure ``"urgent.loss_fraction"``.
    where : callable, optional
        It gets some designs' fields, as attributes like those of `Solutions`, and returns a mask of those allowed.
    refine : str or None, default "auto"
        The method that decides. None trusts the decomposition.
    time_limit : float or str, optional
        In seconds. It, or Ctrl-C, leaves the best so far with a warning. Compiling, on first use, can overrun it.
    seed : int, default 0
        It repeats the search.
    precision : float, default 0.005
        That of the figures reported. The search sharpens its own comparisons, and a lower value allows it up to 16
        times the effort.
    threads, progress : optional
        As in `solve_many`. Progress shows the best design so far.
    total : mapping, optional
        The sum of a field's chosen values, such as ``{"service_rate": 128}``.
    horizon, warm_up, initial : optional
        As in `simulate`.
    **choices : Choices
        The values to choose among, as in `grid`. ``servers={(station, step): ...}`` is one step of a calendar, whose
        price is weighted by its share of the period.

    Returns
    -------
    Optimum

    Raises
    ------
    ModelError
        If no design was found to meet the limits. The message gives the closest.

    Examples
    --------
    This finds the fewest beds that turn away at most 1% of three patients a day, who stay four days.

    >>> import qnfast as qn
    >>> ward = qn.Network.line(arrival_rate="3/d", service_time="4 d", servers=15, waiting_places=0, names=["ward"])
    >>> qn.optimize(ward, servers={"ward": range(10, 30)}, at_most={"loss_fraction": 0.01}).chosen
    {'servers[ward]': 20.0}
    """
    check_network(network)
    runner = Runner(refine, seed, precision, threads, time_limit, read_span(network, horizon, warm_up, initial))
    problem = Problem(network, minimize, maximize, at_most, at_least)
    if problem.tails and not runner.simulates:
        raise ModelError('only a simulation gives quantiles of waiting, so pass refine="auto"')
    space = read_space(problem, choices, cost, total, where)
    if not runner.span.has_horizon:
        check_within_reach(space, problem)
    if runner.span.initial:
        with naming("with the least of the values to choose among"):
            check_room(space.as_sweep(0 * space.sizes[None]).lowered(), runner.span)
    _warn_of_idle_limits(space, problem)
    with runner.started(progress):
        found = Search(Evaluator(space, problem, runner)).run(_MOST_ENUMERATED)
    check_found(space, problem, found)
    add_worst_steps(found, problem, runner)
    given_up = what_is_given_up(space, problem, found.design, found.solution)
    notes = (*given_up, *found.remarks(), *_account(found, refine), *found.solution.notes)
    design, cost_of_it = space.chosen(found.design), float(space.cost(found.design[None])[0])
    ending: dict[str, Any] = runner.to_repeat | {
        "doubt": found.doubt,
        "remarks": given_up + found.remarks(),
        "given_up": "".join(given_up),
        "brief": brief_of(space, problem, runner, found.design),
    }
    return Optimum(
        found.solution, design, cost_of_it, runner.evaluations, found.meets_limits, notes, problem.limited, **ending
    )


def _warn_of_idle_limits(space: Space, problem: Problem) -> None:
    ends = space.as_sweep(np.array([0 * space.sizes, space.sizes - 1])).lowered().outline.given
    has_no_queue = ends.capacity.max(axis=0) <= ends.servers.min(axis=0)
    if all(axis.word != "capacity" for axis in space.axes):
        has_no_queue = (ends.capacity == ends.servers).all(axis=0)
    for (measure, station, _), _, sign in problem.constraints:
        if (
            sign < 0
            and measure.endswith(("waiting_time", "mean_waiting"))
            and has_no_queue[space.network.index(station or 0)]
        ):
            warn(
                f"station {station!r} has no waiting places, so the limit on its {measure} always holds; "
                "limit the loss_fraction, and its admission_wait if units can be blocked ahead of it"
            )


def _account(found: Outcome, refine: str | None) -> list[str]:
    scored = f"The decomposition {'scored every' if found.is_exhaustive else 'searched for the best'} design."
    if refine is None:
        return [scored, "Nothing was checked by a closer method."]
    source = (
        "a fresh simulation, with 95% intervals" if found.solution.half_width else f"the {found.solution.method} method"
    )
    return [scored, f"The method {refine!r} checked {found.checked:,}; the figures are from {source}."]
