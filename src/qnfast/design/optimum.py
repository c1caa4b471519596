"""Choose any fields, for least cost or best objective under limits."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.rounding import interval_text
from ..display.tables import Table, Tabular, to_repeat, with_interval
from ..display.units import as_read, figure_text
from ..errors import ModelError, warn
from ..methods.registry import seed_of
from ..model.arguments import positive_number
from ..model.network import Network, check_network
from ..model.units import in_time_unit
from ..results.solution import Solution
from .aims import Aims, Quantity
from .choices import Choices
from .deciding import Decider, Decision

_ALWAYS_SHOWN = ("throughput", "loss_fraction", "work_in_process", "lead_time")


@dataclass(frozen=True, repr=False, eq=False)
class Optimum(Tabular):
    """The chosen design. `solution` has its checked figures, and `notes` say how they were checked."""

    solution: Solution
    chosen: dict[str, float]  # by headings such as "servers[ward]"
    cost: float
    evaluations: int
    meets_limits: bool  # False only if the search was cut short
    notes: tuple[str, ...]
    limited: tuple[Quantity, ...]
    seed: int | None = None  # with `version`, repeats a search that may simulate
    version: str | None = None

    @property
    def network(self) -> Network:
        return self.solution.network

    def _table(self, shown: int | None = None) -> Table:
        summary: dict[str, Any] = {"cost": self.cost}
        for quantity in dict.fromkeys([*(Quantity(name, None) for name in _ALWAYS_SHOWN), *self.limited]):
            width = self.solution.half_width and float(quantity.of(self.solution.half_width, self.network))
            summary |= with_interval(str(quantity), float(quantity.of(self.solution, self.network)), width, shown)
        summary |= {"evaluations": self.evaluations, "note": " ".join(self.notes)}
        columns = {"choice": list(self.chosen), "value": np.array(list(self.chosen.values()))}
        return Table(
            f"Optimum ({self.solution.method})", columns, summary | to_repeat(self), time_unit=self.network.time_unit
        )


def optimize(
    network: Network,
    *,
    cost: Mapping[str, Any] | None = None,
    minimize: Any = None,
    maximize: Any = None,
    at_most: Mapping[Any, float] | None = None,
    at_least: Mapping[Any, float] | None = None,
    where: Callable[[Any], Any] | None = None,
    refine: str | None = "auto",
    time_limit: float | None = None,
    seed: int | None = 0,
    precision: float = 0.005,
    threads: int | None = None,
    progress: bool | None = None,
    **choices: Mapping[Any, Any],
) -> Optimum:
    """Choose among values given as in `grid`, such as servers={"ward": range(12, 29)}.

    cost: a price for each chosen field, or a mapping by station; a field left out is free. By default all cost 1.
    minimize, maximize: "cost" (the default), a measure, (measure, station), or a function from Solutions to scores.
    at_most, at_least: limits on "cost", a measure or (measure, station). A simulated design must meet them at the
        worse end of its 95% interval.
    where: a function from the designs' parameters, as attributes like those of Solutions, to a mask.
    refine: the method that decides; None trusts the decomposition.
    time_limit: in seconds, looked at between batches. It, or Ctrl-C, leaves the best so far.

    Limits out of reach are a ModelError that gives the closest design.
    """
    check_network(network)
    aims = Aims(network, minimize, maximize, at_most, at_least)
    space = Choices(network, choices, cost, where, aims.budget)
    seconds = (
        math.inf if time_limit is None else positive_number("time_limit", in_time_unit("waiting_time", time_limit, "s"))
    )
    seed, repeating = seed_of(refine, seed)
    decision = Decider(space, aims, refine, seed, precision, threads).decide(None, seconds, progress)
    chosen = dict(zip(map(space.name, space.axes), space.values(decision.picks[None])[0].tolist()))
    if not decision.meets_limits and not decision.stopped_by:
        raise out_of_reach(aims, decision, chosen)
    notes = _account(decision, refine)
    if decision.stopped_by:
        warn(notes[0], RuntimeWarning)
    return Optimum(
        decision.solution,
        chosen,
        float(space.cost(decision.picks[None])[0]),
        decision.evaluations,
        decision.meets_limits,
        (*notes, *decision.solution.notes),
        tuple(limit.quantity for limit in aims.limits),
        **repeating,
    )


def out_of_reach(aims: Aims, decision: Decision, chosen: dict[str, float]) -> ModelError:
    def figure(quantity: Quantity) -> str:
        value, widths = quantity.of(decision.solution, aims.network), decision.solution.half_width
        unit = aims.network.time_unit
        if not widths:
            return figure_text(quantity.measure, value, unit, ".5g")
        words, pair = as_read(quantity.measure, np.array([value, quantity.of(widths, aims.network)]), unit)
        return f"{interval_text(quantity.measure, *pair)} {words.partition('(')[2][:-1]}".rstrip()

    reached = " and ".join(f"{limit.quantity} {figure(limit.quantity)}" for limit in aims.limits)
    design = ", ".join(f"{name} {value:g}" for name, value in chosen.items())
    doubt = ", but its interval is too wide to be sure; lower `precision`" * aims.are_met_by(decision.solution)
    return ModelError(
        f"no design was found with {' and '.join(map(str, aims.limits))}: the closest gives {reached} "
        f"({decision.solution.method}), with {design}{doubt}"
    )


def _account(decision: Decision, refine: str | None) -> list[str]:
    notes = []
    if decision.stopped_by:
        outcome = "a better design may exist" if decision.meets_limits else "this design does not meet the limits"
        notes.append(f"The search was stopped by {decision.stopped_by}, and {outcome}.")
    notes.append(f"The decomposition {'scored every' if decision.exhaustive else 'searched for the best'} design.")
    if refine is None:
        return [*notes, "Nothing was checked by a closer method."]
    source = (
        "a fresh simulation, with 95% intervals"
        if decision.solution.half_width
        else f"the {decision.solution.method} method"
    )
    return [*notes, f"The method {refine!r} checked {decision.checked:,}; the figures are from {source}."]
