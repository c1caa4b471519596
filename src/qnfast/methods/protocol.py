"""What every method implements. Callers know a method through this and its line in `registry.py`, and no further."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..errors import ConvergenceError, Status, TooLargeError, UnstableError
from ..model.designs import Designs
from ..model.lowering import Lowered
from ..model.span import LONG_RUN, Span
from ..results.calibration import Calibration
from ..results.measures import MEASURES, Block, empty_block
from ..results.solution import Solution
from .watch import Watch

MAX_SERVICES = 200_000_000  # a simulation's budget for one design
RecordedTimes = bool | frozenset[Any]  # all or none, or at least these keys of `Solution.times`


class Request(NamedTuple):
    """What is asked of each design. None leaves a setting to the method."""

    method: str
    measures: tuple[str, ...] = MEASURES
    tol: float = 1e-8
    max_iter: int | None = None
    max_states: int | None = None
    seed: np.random.SeedSequence | None = None  # None where nothing is random
    precision: float = 0.01
    has_intervals: bool = False  # in a sweep, also if the method is exact
    precise_measures: tuple[str, ...] = ()  # those that the precision applies to, if any were named
    threads: int | None = None
    max_services: int | None = None
    effort: float = 1.0  # the share of its usual budget that a simulation may spend
    fast_rounds: int | None = None  # of the decomposition, before its safeguard takes over
    records_times: RecordedTimes = False
    span: Span = LONG_RUN

    @property
    def seeds(self) -> np.random.SeedSequence:
        assert self.seed is not None, "a random method gets a seed"
        return self.seed

    @property
    def entropy(self) -> int | None:
        """The seed as results show it."""
        return None if self.seed is None else self.seed.entropy  # type: ignore[return-value]

    @property
    def columns(self) -> tuple[str, ...]:
        """What a block of results holds."""
        if not self.has_intervals:
            return self.measures
        return (*self.measures, *(f"{name}_half_width" for name in self.measures), "precision_met")


class Prepared(Protocol):
    """A method with all done that does not depend on the design. It can be pickled, and used by several threads."""

    request: Request  # its method is the one that will answer
    block_size: int  # designs
    calibration: Calibration | None = None
    advice: str = ""  # for whoever starts a sweep

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        """The request's columns, which it may write straight `into` a block. A design without an answer is a status."""


class Method(Protocol):
    """A method's `driver` module."""

    def solve(self, model: Lowered, request: Request, watch: Watch) -> Solution:
        """One design, with every measure. It raises `UnstableError`, `ConvergenceError` or a `ModelError`."""

    def prepare(self, designs: Designs, request: Request, watch: Watch) -> Prepared:
        """For these designs, or others like them."""


@dataclass
class OneByOne(Prepared):
    """For a method that gains nothing from a batch, and whose figures have no noise."""

    request: Request
    solve: Callable[[Lowered, Request, Watch], Solution]
    block_size: int = 1

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        block = into or empty_block(model.count, len(model.network), self.request.columns)
        for row in range(model.count):
            solution, status = None, Status.OK
            try:
                solution = self.solve(model.design(row), self.request, watch)
            except UnstableError:
                status = Status.UNSTABLE
            except ConvergenceError:
                status = Status.NOT_CONVERGED
            except TooLargeError as error:
                status, block = Status.TOO_LARGE, block._replace(refusal=block.refusal or str(error))
            block.status[row], block.iterations[row] = status, solution.iterations if solution else 0
            for name, values in block.values.items():
                if name == "precision_met":
                    values[row] = solution is not None
                else:
                    values[row] = 0.0 if solution and name.endswith("_half_width") else getattr(solution, name, np.nan)
        return block
