"""Scores designs: by the decomposition, by a chain, or by simulation. Effort is counted in services by events."""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import ConvergenceError, Status
from ..kernels.blas import worker_pool
from ..methods.protocol import Prepared, Request
from ..methods.registry import DEFAULT, QUICK, Listing, prepare
from ..model.designs import Designs
from ..model.graph import Floats, Integers
from ..model.likeness import likeness_of
from ..model.lowering import lower
from ..model.pieces import is_solved_exactly
from ..model.space import Space
from ..results.measures import Block, joined_blocks
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..solving.blocks import solve_blocks
from ..solving.running import Runner
from ..solving.single import solve
from .climbing import Scored
from .problem import ANSWERED, Problem

TOLERANCE = 1e-10  # neighbouring designs can differ by little
LONG = 40  # stations; with more, a line may take hundreds of rounds to settle
_ROUND_EFFORT, _CALL_EFFORT = 0.3, 30_000  # of a station in one round of the decomposition, and of any batch


class Evaluator:
    def __init__(self, space: Space, problem: Problem, runner: Runner) -> None:
        self.space, self.problem, self.runner, self.effort = space, problem, runner, 0.0
        self.guide = QUICK if runner.decider else DEFAULT
        # A pooled estimate may propose designs, but never decide among them.
        alone = DEFAULT.taker._replace(advice=lambda traits: ', so pass refine="auto"')
        self._takers = [] if runner.simulates else [alone]
        if runner.decider:
            self._takers.append(runner.decider.taker._replace(advice=lambda traits: ', so pass refine="simulation"'))

    def estimate(self, designs: Integers) -> Scored:
        """A design without an answer has finite scores, but for its objective."""
        scores = np.zeros((0, len(self.problem.constraints) + 2))
        if len(designs):
            sweep = self._sweep(designs)
            block = self.runner.run(lambda: self._estimated(sweep), len(designs))
            self.effort += _CALL_EFFORT + _ROUND_EFFORT * len(sweep.network) * block.iterations.sum(dtype=float)
            scores = self._scores(designs, DEFAULT.name, block)  # as users' functions know an estimate
            scores[:, 1:] = np.nan_to_num(scores[:, 1:], nan=-1.0, posinf=ANSWERED, neginf=-ANSWERED)
        return Scored(designs, scores, scores)

    def _estimated(self, sweep: Designs) -> Block:
        from ..methods.decomposition import batches
        from ..methods.decomposition.fixed_point.shooting import line_throughputs
        from ..methods.pooling import guide

        request = Request(self.guide.name, self.problem.measures, TOLERANCE, span=self.runner.span)
        estimator: Any = guide.prepare(sweep, request, self.runner.watch)
        if (
            len(sweep.network) > LONG
            and not (self.uses_blocks or sweep.has_steps or self.is_timed)
            and all(axis.word == "waiting_places" for axis in self.space.axes)
        ):
            capacity = sweep.lowered().given.capacity
            found = line_throughputs(sweep.network, capacity) if request.measures == ("throughput",) else None
            if found is not None:
                return Block(np.zeros(len(found), np.int8), np.ones(len(found), np.int32), {"throughput": found})
            if np.ptp(np.minimum(capacity, 1e15), axis=0).max() <= LONG < sweep.count:
                estimator.start = batches.warm_start(lower(sweep.design(0)), TOLERANCE)
        return self._solved(sweep, estimator)

    @cached_property
    def is_timed(self) -> bool:
        """Its estimates then follow the clock, which takes far longer."""
        return self.runner.span.has_horizon or self.space.as_sweep(0 * self.space.sizes[None]).has_calendars

    @cached_property
    def _has_blocks(self) -> bool:
        sample = self.space.scattered(np.random.default_rng(0), 16)
        return bool(len(sample) and likeness_of(self._sweep(sample).lowered()))

    @property
    def uses_blocks(self) -> bool:
        """For wards or for lines that stop, which take far longer than the quick equations."""
        return self.guide is DEFAULT and self._has_blocks

    def chain_effort(self, design: Integers) -> tuple[int, float]:
        """Its states, and what it takes to solve them."""
        from ..methods.auto.driver import size_and_cost

        if self.problem.tails or self.is_timed:
            return 0, math.inf
        if self._is_estimate_exact(design[None]):
            return 1, _CALL_EFFORT / 100
        return size_and_cost(lower(self.space.as_sweep(design[None]).design(0)))

    def _is_estimate_exact(self, designs: Integers) -> bool:
        """For these and a sample of the rest. A search that is free to choose then needs no chain and no run."""
        return self.runner.simulates and self._is_sample_exact and self._are_exact(designs)

    @cached_property
    def _is_sample_exact(self) -> bool:
        sample = self.space.scattered(np.random.default_rng(0), 32)
        return not len(sample) or self._are_exact(sample)

    def _are_exact(self, designs: Integers) -> bool:
        model = self.space.as_sweep(designs).lowered()
        return not (model.has_steps or self.is_timed) and bool(is_solved_exactly(model.layout, model.given).all())

    def solve(self, designs: Integers, method: Listing, max_states: int | None) -> Floats:
        """By a method without noise. The scores of a design that is too large for it are all NaN."""
        if self._is_estimate_exact(designs):
            return self.estimate(designs).scores
        request = Request(method.name, self.problem.measures, method.tolerances[0], max_states=max_states)
        prepared = prepare(sweep := self._sweep(designs), request, self.runner.watch)
        block = self.runner.run(lambda: self._solved(sweep, prepared), len(designs))
        return np.where(block.status[:, None] == Status.TOO_LARGE, np.nan, self._scores(designs, method.name, block))

    def simulate(self, designs: Integers, effort: float) -> tuple[Floats, Floats, Floats, float]:
        """The scores, their folds and their half-widths; and the effort of so long a run for one design alone."""
        from ..methods.simulation.trials import FOLDS, plan_batch

        problem, sweep, watch = self.problem, self._sweep(designs), self.runner.watch
        batch = plan_batch(sweep, problem.measures, problem.tails, effort, self.runner.fresh_seed(), self.runner.span)
        parts = np.array_split(np.arange(len(designs)), min(self.runner.threads, len(designs)))

        def work() -> Block:
            with worker_pool(len(parts)) as pool:
                return joined_blocks([*pool.map(lambda rows: batch.run(sweep.lowered(rows), watch), parts)])

        block = self.runner.run(work, len(designs))
        self.effort += effort + _CALL_EFFORT * len(designs)
        folds = []
        for fold in range(FOLDS):
            values = {name: block.values[f"{name}_folds"][..., fold] for name in (*problem.measures, "tails")}
            folds.append(self._scores(designs, "simulation", block._replace(values=values)))
        results, scores = Solutions(sweep, "simulation", block), self._scores(designs, "simulation", block)
        figures = problem.figures(results, block.values["tails"])
        worst = problem.margins(figures, problem.figures(results.half_width, block.values["tails_half_width"]), 1.0)
        widths = np.column_stack([scores[:, 0], *worst, scores[:, -1]])
        widths[:, -1] -= 4 * ANSWERED * (block.status == Status.NOT_CONVERGED)  # a short run may yet settle
        return scores, np.stack(folds, axis=2), np.minimum(scores - widths, 4 * ANSWERED), batch.single_effort

    def looks(self, design: Integers) -> Iterator[tuple[Solution | None, float]]:
        """At a run on fresh random numbers, each time that it has doubled; with its effort so far."""
        from ..methods.simulation.trials import Settings, looks

        runner, spent = self.runner, 0.0
        recorded = frozenset(row for row, _ in self.problem.tails)
        settings = Settings(runner.fresh_seed(), runner.watch, (), None, runner.threads, recorded, runner.span)
        run = looks(self.space.as_network(design), settings, runner.precision)
        while look := runner.run(lambda: next(run, None), spent == 0):
            self.effort, spent = self.effort + look[1] - spent + _CALL_EFFORT, look[1]
            yield look

    def solution(self, design: Integers, method: Listing) -> Solution:
        method = DEFAULT if self._is_estimate_exact(design[None]) else method
        solved = partial(solve, self.space.as_network(design), method=method.name)
        # The best design evens out its bottlenecks, which can make the last digits slow to settle.
        for tol in method.tolerances[:-1]:
            with contextlib.suppress(ConvergenceError):
                return self.runner.run(partial(solved, tol=tol))
        return self.runner.run(partial(solved, tol=method.tolerances[-1]))

    def _sweep(self, designs: Integers) -> Designs:
        sweep = self.space.as_sweep(designs)
        sweep.check_all()
        for taker in self._takers:
            sweep.check_taken(taker)
        return sweep

    def _solved(self, sweep: Designs, prepared: Prepared) -> Block:
        watch, found = self.runner.watch, []
        with contextlib.closing(solve_blocks(sweep, prepared, watch, self.runner.threads)) as blocks:
            for _, block in blocks:
                watch.check()
                found.append(block)
        return joined_blocks(found)

    def _scores(self, designs: Integers, method: str, block: Block) -> Floats:
        results = Solutions(self.space.as_sweep(designs), method, block)
        return self.problem.scores(results, self.space.cost(designs), block.values.get("tails"))
