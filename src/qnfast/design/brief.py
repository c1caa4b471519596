"""What a search was asked, which its result keeps for a report."""

import dataclasses
from typing import NamedTuple

from ..model.graph import Integers
from ..model.space import Space
from ..model.span import LONG_RUN, Span
from ..solving.running import Runner
from .problem import Constraint, Problem, Quantity


class Brief(NamedTuple):
    space: Space  # its network is today's design
    design: Integers
    objective: Quantity | str  # "cost", or "your score" for a function
    is_maximised: bool
    constraints: tuple[Constraint, ...]
    refine: str | None
    precision: float
    span: Span = LONG_RUN


def brief_of(space: Space, problem: Problem, runner: Runner, design: Integers) -> Brief:
    """Without the user's functions, so that a result can be pickled."""
    objective = "your score" if callable(problem.objective) else problem.objective
    aims = (objective, problem.sign < 0, tuple(problem.constraints))
    return Brief(
        dataclasses.replace(space, where=None),
        design,
        *aims,
        runner.decider.name if runner.decider else None,
        runner.precision,
        runner.span,
    )
