"""Shows how a chosen design fares in each step of its calendars, since its limits are on averages over them."""

import contextlib
import warnings

from ..errors import UnstableError
from ..methods.registry import METHODS
from ..model.lowering import lower
from ..model.span import BY_CALENDAR
from ..results.worst import worst_step
from ..solving.running import Runner
from ..solving.single import answer
from .problem import Problem, Quantity
from .search import Outcome

_SERVICES = 10_000_000


def add_worst_steps(found: Outcome, problem: Problem, runner: Runner) -> None:
    solution = found.solution
    if not lower(solution.network).has_calendars or found.stopped_by:
        return
    request = METHODS["simulation"].request(precision=runner.precision)._replace(seed=runner.fresh_seed())
    span = runner.span._replace(step=BY_CALENDAR, tails=tuple(problem.tails))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), contextlib.suppress(UnstableError):
        run = answer(solution.network, request._replace(span=span, max_services=_SERVICES, threads=runner.threads))
        assert run.over_time
        aims = [(aim, bound if aim.quantile else None, sign) for aim, bound, sign in problem.constraints]
        aims += [(problem.objective, None, -problem.sign)] if isinstance(problem.objective, Quantity) else []
        notes = tuple(worst_step(run.over_time, aim.measure, aim.station, limit, sign) for aim, limit, sign in aims)
        solution.over_time, solution.worst = run.over_time, notes or run.worst
        vars(solution).pop("notes", None)
