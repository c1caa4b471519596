"""Says why no design met the limits."""

import math

import numpy as np

from ..display.rounding import interval_text
from ..display.units import as_read, figure_text
from ..errors import ModelError
from ..model.bounds import throughput_bound
from ..model.fields import stored_as
from ..model.space import Space
from .problem import Problem, Quantity
from .search import Outcome


def check_within_reach(space: Space, problem: Problem) -> None:
    """No buffers give more than the mean rates allow."""
    target = max(
        (bound for quantity, bound, sign in problem.constraints if quantity.measure == "throughput" and sign > 0),
        default=0,
    )
    if target and all(stored_as(axis.word) == "capacity" for axis in space.axes):
        most, station = throughput_bound(space.network)
        if target > most * (1 + 1e-9):
            wanted, best = (figure_text("throughput", rate, space.network.time_unit) for rate in (target, most))
            cause = "the arrivals, which are all served" if station is None else f"station {station!r}"
            raise ModelError(
                f"a throughput of {wanted} cannot be reached: the most that any buffers could give is {best}, "
                f"and the bottleneck is {cause}"
            )


def check_found(space: Space, problem: Problem, outcome: Outcome) -> None:
    if outcome.meets_limits or outcome.stopped_by:
        return outcome.warn_if_stopped()
    solution, unit = outcome.solution, space.network.time_unit

    def figure(quantity: Quantity) -> str:
        value, width = quantity.read(solution)
        if width is None or math.isnan(value):
            return figure_text(quantity.measure, value, unit)
        words, pair = as_read(quantity.measure, np.array([value, width]), unit)
        return f"{interval_text(quantity.measure, *pair)} {words.partition('(')[2][:-1]}".rstrip()

    wanted = " and ".join(constraint.text(unit) for constraint in problem.constraints) or "a steady state"
    reached = " and ".join(f"{quantity} {figure(quantity)}" for quantity in problem.limited or [Quantity("throughput")])
    design = ", ".join(f"{name} {value:g}" for name, value in space.chosen(outcome.design).items())
    doubt = ""
    if not outcome.is_checked:
        doubt = '. That is only an estimate, and refine="auto" may find one'
    elif (problem.margins_of(solution, -1) >= 0).all():
        doubt = ". Its interval is too wide to be sure; a lower `precision` allows longer runs"
    bottleneck = space.network.labels[int(solution.busy_fraction.round(6).argmax())]
    raise ModelError(
        f"no design was found with {wanted}: the closest gives {reached} ({solution.method}), with {design}; "
        f"its busiest station is {bottleneck!r}{doubt}"
    )
