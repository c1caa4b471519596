"""The best buffers for a budget, and the cheapest for a target."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, source_of, to_repeat, with_interval
from ..errors import ModelError, UnstableError, nearest_hint
from ..model.arguments import positive_number
from ..model.bounds import unblocked_throughput
from ..model.graph import Floats
from ..model.hints import PerStation, Station
from ..model.network import Network
from ..model.units import in_time_unit
from ..results.solution import Solution
from ..solving.running import Runner, needed_for
from .brief import Brief, brief_of
from .buffers import Buffers, most_enumerated, read_buffers
from .evaluation import Evaluator
from .problem import Problem
from .reach import check_found, check_within_reach
from .sacrifice import what_is_given_up
from .search import Search

OBJECTIVES = ("throughput", "work_in_process", "lead_time")
_AMPLE = 10**6  # places, which are as good as no limit


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Tabular):
    """A choice of buffers, as `allocate_buffers` and `minimize_buffers` return it.

    Attributes
    ----------
    network : Network
        The chosen design. `capacity` is a short way to its capacities.
    solution : Solution
        Its figures, from the method that decided. `throughput` is a short way to that one.
    cost : float
        Of the chosen stations' waiting places.
    notes : tuple of str
        What bears on how far to trust it.
    meets_limits : bool
        It is False only if the search was cut short.
    doubt : float or None
        If simulations decided, the share of the objective that a design nearby may yet gain.
    evaluations : int
        The designs that were scored.
    exhaustive : bool
        Whether the decomposition scored every allocation.
    seed, version : int and str, or None
        They repeat a search that may simulate.
    """

    solution: Solution
    cost: float
    evaluations: int
    exhaustive: bool
    check: Solution | None = None  # by a true method, where `solution` is an estimate; the command adds it
    seed: int | None = None
    version: str | None = None
    meets_limits: bool = True
    doubt: float | None = None
    remarks: tuple[str, ...] = ()  # on how the search ended
    brief: Brief | None = None
    given_up: str = ""  # the first remark, if the design does well by losing units

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.remarks, *self.solution.notes)

    @property
    def network(self) -> Network:
        return self.solution.network

    @property
    def capacity(self) -> Floats:
        return self.network.capacity

    @property
    def throughput(self) -> float:
        return self.solution.throughput

    def _table(self, shown: int | None = None) -> Table:
        is_first = bool(self.given_up) and shown is not None
        summary: dict[str, Any] = {"warning": self.given_up} if is_first else {}
        summary |= {name: getattr(self.solution, name) for name in OBJECTIVES}
        summary |= {"cost": self.cost, "evaluations": self.evaluations, "exhaustive": self.exhaustive}
        checked, prefix = (self.check, "checked_") if self.check else (self.solution, "")
        for name in OBJECTIVES:
            summary |= with_interval(
                prefix + name, getattr(checked, name), checked.half_width and checked.half_width[name], shown
            )
        if self.check:
            summary["checked_by"] = self.check.method
        elif self.notes[is_first:] and shown is not None:
            summary["note"] = " ".join(self.notes[is_first:])
        places = self.network.waiting_places
        columns = {"station": self.network.labels, "capacity": self.capacity, "waiting_places": places}
        if inputs := self.network.input_places:
            queues = [
                {source: count for (source, target), count in inputs.items() if target == label}
                for label in self.network.labels
            ]
            totals = np.array([sum(queue.values()) if queue else own for queue, own in zip(queues, places)])
            columns |= {
                "capacity": np.where(self.network.assembles, totals + self.network.servers, self.capacity),
                "waiting_places": totals,
            }
            columns["input_places"] = [
                ", ".join(f"{source} {count:g}" for source, count in queue.items()) for queue in queues
            ]
        title, source = f"Allocation ({self.solution.method})", source_of(self.solution.method, self.notes)
        return Table(title, columns, summary | to_repeat(self), time_unit=self.network.time_unit, source=source)


def allocate_buffers(
    network: Network,
    budget: float,
    *,
    stations: "Iterable[Station] | Station | None" = None,
    objective: str = "throughput",
    min_places: "PerStation" = 0,
    max_places: "PerStation" = None,
    cost: "PerStation" = 1,
    exhaustive: bool | None = None,
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
    time_limit: float | str | None = None,
    progress: bool | None = None,
) -> Allocation:
    """Spread a budget of waiting places where it does the most good.

    The whole budget is spent, even where a place does harm, as it can with several entries.

    Parameters
    ----------
    network : Network
        Today's design.
    budget : float
        The number of places, or their total cost. They replace those that the chosen stations have.
    stations : iterable of str or int, optional
        Where the places may go. By default that is every station that is bounded and not saturated.
    objective : {"throughput", "lead_time", "work_in_process"}
        The first is made as high as possible, and the others as low.
    min_places, max_places, cost : PerStation
        One value, one for each chosen station, or a mapping by station. `cost` is the price of a place.
    exhaustive : bool, optional
        True scores every allocation, and False searches. By default up to three million are all scored.
    refine : {"auto", "cluster", "exact", "simulation"}, optional
        The method that decides. By default the decomposition is trusted; where it cannot honour the network, as with
        classes, it is ``"auto"``.
    seed, precision, threads, time_limit, progress : optional
        As in `optimize`.

    Returns
    -------
    Allocation

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.allocate_buffers(line, budget=9).network.waiting_places
    array([1., 2., 4., 3.])
    """
    space = read_buffers(network, stations, min_places, max_places, cost)
    if objective not in OBJECTIVES:
        raise ModelError(f"unknown objective {objective!r}; {nearest_hint(objective, OBJECTIVES)}")
    budget, most = space.check_budget("budget", budget), most_enumerated(exhaustive)
    if objective == "throughput":
        space.check_throughput_can_change()
    problem = Problem(network, **{"maximize" if objective == "throughput" else "minimize": objective})
    with (runner := Runner(needed_for(network, refine), seed, precision, threads, time_limit)).started(progress):
        try:
            return _allocation(space.within(budget, is_spent=True), problem, runner, most)
        except UnstableError as error:
            # Places ahead of an unbounded station let more in, which can overload it.
            least, runner.decider = space.cost(space.least)[0], runner.decider if needed_for(network, None) else None
            for smaller in np.linspace(budget, least, min(int((budget - least) / space.prices.min()), 20) + 1)[1:]:
                with contextlib.suppress(UnstableError):
                    spent = _allocation(space.within(smaller, is_spent=True), problem, runner, 0).cost
                    error.advice = f". That is with the whole budget; spending less, such as {spent:g}, is stable"
                    break
            raise


def minimize_buffers(
    network: Network,
    throughput: float | str | None = None,
    *,
    stations: "Iterable[Station] | Station | None" = None,
    max_lead_time: float | str | None = None,
    max_work_in_process: float | None = None,
    min_places: "PerStation" = 0,
    max_places: "PerStation" = None,
    cost: "PerStation" = 1,
    exhaustive: bool | None = None,
    refine: str | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
    time_limit: float | str | None = None,
    progress: bool | None = None,
) -> Allocation:
    """Find the fewest waiting places, or the cheapest, that reach a throughput.

    Parameters
    ----------
    network : Network
        Today's design.
    throughput : float or str, optional
        The target, such as ``"300/h"``. It may be left out if there is a cap.
    max_lead_time, max_work_in_process : float or str, optional
        Caps that the design must stay within.
    refine : {"auto", "cluster", "exact", "simulation"}, optional
        The method that decides. With ``"auto"`` the design truly meets the limits in at least 95% of runs. By default
        the decomposition is trusted, and the design may miss them by its error.
    stations, min_places, max_places, cost, exhaustive : optional
        As in `allocate_buffers`.
    seed, precision, threads, time_limit, progress : optional
        As in `optimize`.

    Returns
    -------
    Allocation

    Raises
    ------
    ModelError
        If the limits are not reached. The message says why.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.minimize_buffers(line, throughput=0.75, refine="auto").cost
    9.0
    """
    space = read_buffers(network, stations, min_places, max_places, cost, _AMPLE)
    given = {"throughput": throughput, "max_lead_time": max_lead_time, "max_work_in_process": max_work_in_process}
    caps = {
        name.removeprefix("max_"): positive_number(name, in_time_unit(name, value, network.time_unit))
        for name, value in given.items()
        if value is not None
    }
    if not caps:
        raise ModelError("give a throughput to reach, or a max_lead_time or max_work_in_process")
    target = {"throughput": caps.pop("throughput")} if throughput is not None else {}
    if not caps:
        space.check_throughput_can_change("cap the lead time or work in process: max_lead_time, max_work_in_process")
    if space.has_fixed_throughput() and target.get("throughput", 0) <= unblocked_throughput(network) * (1 + 1e-12):
        target = {}  # every stable design has it
    refine = needed_for(network, refine)
    problem, most = Problem(network, at_most=caps, at_least=target), most_enumerated(exhaustive)
    with (runner := Runner(refine, seed, precision, threads, time_limit)).started(progress):
        return _allocation(space, problem, runner, 0 if refine else most)


def _allocation(space: Buffers, problem: Problem, runner: Runner, most: float) -> Allocation:
    check_within_reach(space, problem)
    target = next((constraint.bound for constraint in problem.constraints), None)
    is_plain = problem.measures == ("throughput",) and (target or space.totals)
    starts = space.start(space.cost_range[1], target) if is_plain else None
    found = Search(Evaluator(space, problem, runner)).run(most, starts, lists_cheaper=problem.is_cost)
    check_found(space, problem, found)
    if runner.decider and not runner.decider.chain:
        found.solution.precision_met = None  # as released: the search sets the length of its runs
    cost = float(space.cost(found.design[None])[0])
    ending: dict[str, Any] = {"meets_limits": found.meets_limits, "doubt": found.doubt, "remarks": found.remarks()}
    if given_up := what_is_given_up(space, problem, found.design, found.solution):
        ending |= {"remarks": given_up + found.remarks(), "given_up": given_up[0]}
    ending["brief"] = brief_of(space, problem, runner, found.design)
    return Allocation(found.solution, cost, runner.evaluations, found.is_exhaustive, **runner.to_repeat, **ending)
