"""The best throughput for every budget."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, source_of, to_repeat
from ..errors import ConvergenceError, ModelError, UnstableError, warn
from ..methods.registry import DEFAULT
from ..model.graph import Floats
from ..model.hints import PerStation, Station
from ..model.network import Network
from ..solving.running import Runner, TimeIsUp, needed_for
from .allocation import OBJECTIVES
from .buffers import most_enumerated, read_buffers
from .evaluation import Evaluator
from .problem import Problem
from .proposing import NoDesignError
from .search import EFFORT, Outcome, Search

_MOST_BUDGETS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class Frontier(Tabular):
    """The most throughput that each budget or less buys, as `buffer_frontier` returns it.

    Attributes
    ----------
    budget : ndarray
        The other arrays have a row for each budget, from the least with which the network can work.
    throughput, work_in_process, lead_time : ndarray
        They are NaN while no allocation is stable.
    capacity : ndarray
        Its shape is (budgets, stations).
    input_places : dict or None
        Where stations assemble, the places of each arc.
    half_width, work_in_process_half_width, lead_time_half_width : ndarray or None
        With `refine`, those of the 95% intervals. The first is for throughput, and an exact figure has 0.
    method, notes : str and tuple of str
        What gave the figures, and what bears on how far to trust them.
    evaluations, exhaustive, seed, version
        As in `Allocation`.
    """

    network: Network
    budget: Floats
    throughput: Floats
    capacity: Floats
    evaluations: int
    exhaustive: bool
    work_in_process: Floats
    lead_time: Floats
    half_width: Floats | None = None
    work_in_process_half_width: Floats | None = None
    lead_time_half_width: Floats | None = None
    seed: int | None = None
    version: str | None = None
    input_places: dict[Any, Floats] | None = None
    method: str = "decomposition"
    notes: tuple[str, ...] = ()

    def _table(self, shown: int | None = None) -> Table:
        capacities = {f"capacity[{label}]": values for label, values in zip(self.network.labels, self.capacity.T)}
        columns = {"budget": self.budget, "throughput": self.throughput, **capacities}
        columns |= {"work_in_process": self.work_in_process, "lead_time": self.lead_time}
        if self.half_width is not None:
            widths = (self.half_width, self.work_in_process_half_width, self.lead_time_half_width)
            columns |= {f"{name}_half_width": width for name, width in zip(OBJECTIVES, widths)}
        columns |= {
            f"input_places[{source}->{target}]": places
            for (source, target), places in (self.input_places or {}).items()
        }
        summary = {"evaluations": self.evaluations, "exhaustive": self.exhaustive}
        source = source_of(self.method, self.notes)
        summary |= to_repeat(self) | ({} if shown is None else source)
        return Table("Buffer frontier", columns, summary, time_unit=self.network.time_unit, source=source)


def buffer_frontier(
    network: Network,
    max_budget: float,
    *,
    stations: "Iterable[Station] | Station | None" = None,
    min_places: "PerStation" = 0,
    max_places: "PerStation" = None,
    cost: "PerStation" = 1,
    exhaustive: bool | None = None,
    threads: int | None = None,
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    time_limit: float | str | None = None,
    progress: bool | None = None,
) -> Frontier:
    """Show how much throughput each budget of waiting places buys.

    Parameters
    ----------
    network : Network
        Today's design.
    max_budget : float
        Budgets rise to this by the greatest common divisor of the costs if those are whole, or else by the least cost.
    stations, min_places, max_places, cost, exhaustive, refine : optional
        As in `allocate_buffers`.
    seed, precision, threads, time_limit, progress : optional
        As in `optimize`. A search that is stopped gives the budgets that it had finished.

    Returns
    -------
    Frontier

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.buffer_frontier(line, 12).throughput[::4].round(2)
    array([0.49, 0.65, 0.73, 0.78])
    """
    space = read_buffers(network, stations, min_places, max_places, cost)
    max_budget, least = space.check_budget("max_budget", max_budget), space.cost(space.least)[0]
    space.check_throughput_can_change()
    step = math.gcd(*map(int, space.prices)) if (space.prices % 1 == 0).all() else space.prices.min()
    if (max_budget - least) / step > _MOST_BUDGETS:
        raise ModelError(f"max_budget={max_budget:g} makes over {_MOST_BUDGETS:,} budgets; use allocate_buffers")
    budgets = np.append(np.arange(least, max_budget - 1e-9 * space.prices.min(), step), max_budget)
    most, refine = most_enumerated(exhaustive), needed_for(network, refine)
    enumerates = most == math.inf or space.within(max_budget).is_small(most)
    problem, last, rows = Problem(network, maximize="throughput"), space.least, list[Outcome | None]()
    best: Outcome | None = None
    with (runner := Runner(refine, seed, precision, threads, time_limit)).started(progress):
        for budget in budgets:
            within, order = space.within(budget, is_spent=True), range(len(space.axes))
            grown = np.concatenate([within.topped_up(last, [first, *order]) for first in order])
            grown = grown if (programmed := within.start(budget)) is None else programmed
            search = Search(Evaluator(within, problem, runner), EFFORT / math.sqrt(len(budgets)))
            try:
                found = search.run(math.inf if enumerates else 0, grown)
            except NoDesignError:
                if budget == max_budget and not rows:
                    raise
                if rows:
                    rows.append(best)
                else:  # too little for the network to work
                    budgets = budgets[1:]
                continue
            except (UnstableError, ConvergenceError):
                rows.append(best)
                continue
            except (KeyboardInterrupt, TimeIsUp):
                if not rows:
                    raise
                break
            if found.stopped_by and rows:
                break
            last = found.design[None]
            best = found if best is None or found.solution.throughput >= best.solution.throughput else best
            rows.append(best)
            if found.stopped_by:
                break
    if len(rows) < len(budgets):
        warn(f"The search was stopped, so the frontier ends at a budget of {budgets[len(rows) - 1]:g}.", RuntimeWarning)
    solutions = [outcome and outcome.solution for outcome in rows]
    throughput, *others = (
        np.array([getattr(solution, name, math.nan) for solution in solutions]) for name in OBJECTIVES
    )
    for name in OBJECTIVES if refine else ():
        others.append(
            np.array([solution.half_width[name] if solution and solution.half_width else 0.0 for solution in solutions])
        )
    designs = np.array([outcome.design if outcome else space.least[0] for outcome in rows])
    capacity, chosen = space.capacity(designs), zip(space.axes, space.values(designs).T)
    inputs = {network.arcs[axis.column]: places for axis, places in chosen if axis.word == "input_places"}
    figures: list[Any] = [budgets[: len(rows)], throughput, capacity, runner.evaluations, enumerates, *others]
    later: dict[str, Any] = runner.to_repeat | {"input_places": inputs or None}
    later["method"] = " and ".join(dict.fromkeys(solution.method for solution in solutions if solution)) or DEFAULT.name
    later["notes"] = next((solution.notes for solution in solutions if solution and solution.notes), ())
    return Frontier(network, *figures, **later)
