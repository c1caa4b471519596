"""The one search. The decomposition proposes, checks correct it, and fresh random numbers confirm the incumbent.

docs/method.md has the algorithm.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import UnstableError, warn
from ..model.graph import Floats, Integers
from ..results.solution import Solution
from ..solving.single import explain
from .climbing import Preference, Scored
from .evaluation import Evaluator
from .proposing import Proposer, descend
from .running import TimeIsUp
from .surrogate import Surrogate

# Efforts, in services by events, of which a core does about ten million a second.
EFFORT, _FIRST_ROUND, _BRIEF, _CHEAP_CHAIN = 2.4e8, 2e6, 3e6, 2e6
_SHARE_FOR_ROUNDS, _SHARE_FOR_FIGURES = 0.7, 0.25
_CAUTION = 1.25  # half-widths, since a run is looked at several times
_COST_DOUBT = 0.02
_PATIENCE, _MOST_ROUNDS = 3, 200
_CANDIDATES = 96  # for each preference


class Incumbent(NamedTuple):
    design: Integers
    solution: Solution
    later_looks: Iterator[tuple[Solution | None, float]] | None = None


class Outcome(NamedTuple):
    design: Integers
    solution: Solution
    meets_limits: bool
    is_exhaustive: bool
    stopped_by: str  # empty if the search ran to its end
    doubt: float | None  # the share of the objective that a design nearby may yet gain, if simulations decided
    checked: int

    def remarks(self) -> tuple[str, ...]:
        if self.stopped_by:
            result = "a better design may exist" if self.meets_limits else "this design is not shown to meet the limits"
            return (f"The search was stopped by {self.stopped_by}, and {result}.",)
        return (f"A design nearby may be better by up to {self.doubt:.2%}.",) if self.doubt else ()

    def warn_if_stopped(self) -> None:
        if self.stopped_by:
            warn(self.remarks()[0], RuntimeWarning)


class Search:
    def __init__(self, evaluator: Evaluator, effort: float = EFFORT) -> None:
        self._evaluator, self._space, self._problem = evaluator, evaluator.space, evaluator.problem
        self._runner, self._proposer = evaluator.runner, Proposer(evaluator)
        self._effort = effort * np.clip((0.005 / self._runner.precision) ** 2, 1, 16)
        self._incumbents: list[Incumbent] = []
        self._likeliest: Integers | None = None
        self._doubt, self._checked = None, 0  # type: float | None, int

    def run(self, most_enumerated: float, starts: Integers | None = None) -> Outcome:
        stopped_by = ""
        try:
            self._proposer.propose(most_enumerated, starts)
            if self._runner.refine:
                self._improve()
                self._finish_figures()
        except (KeyboardInterrupt, TimeIsUp) as stop:
            if not len(self._proposer.leaders.designs):
                raise
            stopped_by = "the time limit" if isinstance(stop, TimeIsUp) else "Ctrl-C"
        design, solution, _ = self._incumbents[-1] if self._incumbents else self._fall_back(bool(stopped_by))
        is_checked = not self._runner.refine or solution.method != "decomposition"
        meets_limits = bool(is_checked and (self._problem.margins_of(solution, _CAUTION) >= 0).all())
        return Outcome(
            design, solution, meets_limits, self._proposer.is_exhaustive, stopped_by, self._doubt, self._checked
        )

    def _improve(self) -> None:
        evaluator, refine, leaders = self._evaluator, self._runner.refine, self._proposer.leaders
        best = leaders.take([0]) if leaders.scores[0, 1:].min() >= 0 else self._proposer.nearly_as_good()
        surrogate, size = Surrogate(evaluator, best, leaders), int(np.clip(4 * len(self._space.axes), 16, 48))
        evaluator.effort, effort, cheap_chain, idle = 0.0, _FIRST_ROUND, 0.0, 0
        # A run of effort 1 would leave these doubts about the margins.
        unit_widths: Any = 0.0
        for turn in range(_MOST_ROUNDS):
            states, chain = evaluator.chain_effort(best.designs[0]) if refine == "auto" else (0, math.inf)
            is_exact = refine in ("exact", "cluster") or chain <= max(effort / size, cheap_chain)
            is_last = evaluator.effort + effort > _SHARE_FOR_ROUNDS * self._effort and refine in ("auto", "simulation")
            trial = max(2 * effort, is_last * (1 - _SHARE_FOR_ROUNDS) * self._effort)
            safety = Preference(np.minimum(1.2 * _CAUTION * unit_widths / trial**0.5, 1.5) * (not is_exact))
            best, favourites, candidates = self._propose(surrogate, best, safety, turn > 0)
            if turn:
                self._confirm(surrogate, favourites.take([-1]), trial)
            draws = surrogate.draws(candidates)
            idle = idle + 1 if surrogate.has_seen(favourites.designs[:2], is_exact).all() else 0
            if not is_exact and turn >= _PATIENCE:
                self._doubt = self._regret(candidates, draws)
                enough = _COST_DOUBT if self._problem.is_cost else self._runner.precision / 5
                is_last |= self._doubt <= enough and (idle >= _PATIENCE or bool(self._incumbents))
            if is_exact and (idle >= _PATIENCE or is_last and cheap_chain == 0) or is_last and chain > _CHEAP_CHAIN:
                return
            if is_last and not is_exact:
                cheap_chain, is_exact, idle = _CHEAP_CHAIN, True, 0
            batch = surrogate.most_telling(favourites, candidates, draws, size, is_exact)
            self._checked += len(batch.designs)
            if not is_exact:
                unit_widths = surrogate.simulate(batch, effort)
                effort *= 2 if idle else 1.25
            elif len(batch.designs):
                method = "cluster" if refine == "cluster" else "exact"
                options = {"max_states": max(16 * states, 50_000)} if refine == "auto" else {}
                surrogate.solve(batch, method, options)
                evaluator.effort += chain * len(batch.designs) if refine == "auto" else 0.0
                self._doubt = None
                self._adopt_solved(surrogate, method)

    def _propose(
        self, surrogate: Surrogate, best: Scored, safety: Preference, may_move: bool
    ) -> tuple[Scored, Scored, Scored]:
        """The best design; it, its challenger and a safe one; and the candidates near those."""
        seen = [surrogate.recentred(best)]

        def score(designs: Integers) -> Scored:
            seen.append(surrogate.corrected(self._evaluator.estimate(designs)))
            return seen[-1]

        def climbed(preference: Preference) -> Scored:
            return descend(self._space, score, preference.leading(*seen), preference, 8)

        found = climbed(Preference())
        challenge = Preference(ceiling=found.scores[0, 0] if self._problem.is_cost else math.inf)
        is_feasible = found.scores[0, 1:].min() >= 0
        challenger = climbed(challenge) if self._problem.is_cost and is_feasible else found
        found = Preference().leading(found, challenger) if may_move else best
        safe = climbed(safety) if self._problem.constraints and np.any(safety.needed) and is_feasible else found
        self._likeliest = safe.designs[0]
        near = [each.leading(*seen, count=_CANDIDATES) for each in {0: Preference(), 1: challenge, 2: safety}.values()]
        held = [score(each.design[None]) for each in self._incumbents[-1:]]
        return found, Scored.joined(found, challenger, safe), Scored.joined(*held, found, *near).distinct()

    def _is_gain(self, surrogate: Surrogate, candidate: Scored, ties_gain: bool = False) -> bool:
        if candidate.scores[0, 1:].min() < 0 or not self._incumbents:
            return bool(candidate.scores[0, 1:].min() >= 0)
        held = surrogate.corrected(self._evaluator.estimate(self._incumbents[-1].design[None])).scores[0, 0]
        return bool(held - candidate.scores[0, 0] > 1e-10 * abs(held) * (-1 if ties_gain else 1))

    def _confirm(self, surrogate: Surrogate, candidate: Scored, effort: float) -> None:
        """Whatever ranks first was lucky as well as good, so only fresh random numbers can show it feasible."""
        if surrogate.has_seen(candidate.designs, True).all() or not self._is_gain(surrogate, candidate):
            return
        looks, solution = self._evaluator.looks(candidate.designs[0]), None
        with contextlib.suppress(UnstableError):
            for solution, spent in looks:
                if solution and (self._problem.margins_of(solution, _CAUTION) >= 0).all():
                    self._adopt(Incumbent(candidate.designs[0], solution, looks))
                    break
                if 1.5 * spent > effort or solution and (self._problem.margins_of(solution, -1) < 0).any():
                    break
        if solution:
            surrogate.observe_run(candidate, *(self._problem.margins_of(solution, share) for share in (0, 1)))

    def _adopt_solved(self, surrogate: Surrogate, method: str) -> None:
        best = Preference().leading(surrogate.solved)
        is_held = self._incumbents and self._incumbents[-1].later_looks is None
        if len(best.designs) and self._is_gain(surrogate, best, ties_gain=not is_held):
            self._adopt(Incumbent(best.designs[0], self._evaluator.solution(best.designs[0], method)))

    def _adopt(self, incumbent: Incumbent) -> None:
        self._incumbents.append(incumbent)
        cost = self._space.cost(incumbent.design[None])[0]
        self._runner.remark = f"best so far: cost {cost:g}, throughput {incumbent.solution.throughput:.5g}"

    def _regret(self, candidates: Scored, draws: Floats) -> float:
        """What the incumbent, the first candidate, gives away in all but 5% of the draws."""
        least = np.where(draws[:, 1:].min(axis=1) >= 0, draws[:, 0], math.inf).min(axis=0)
        if not self._incumbents:
            return 0.0 if np.mean(least < math.inf) < 0.05 else math.inf
        regret = np.quantile(np.maximum(draws[0, 0] - least, 0), 0.95, method="lower")
        return float(regret / max(abs(candidates.scores[0, 0]), 1e-300))

    def _finish_figures(self) -> None:
        """The incumbent's run goes on to the precision asked for. If that refutes it, the one before it stands."""
        while self._incumbents and (held := self._incumbents[-1]).later_looks and not held.solution.precision_met:
            solution, spent = next(held.later_looks)
            if solution and (self._problem.margins_of(solution, _CAUTION) >= 0).all():
                self._incumbents[-1] = held._replace(solution=solution)
            elif solution and (self._problem.margins_of(solution, -1) < 0).any():
                self._incumbents.pop()
            elif spent <= _SHARE_FOR_FIGURES * self._effort:
                continue
            if 2 * spent > _SHARE_FOR_FIGURES * self._effort:
                return

    def _fall_back(self, is_stopped: bool) -> Incumbent:
        """The likeliest design, where none was confirmed. One without an answer raises the error that says why."""
        evaluator, refine = self._evaluator, self._runner.refine
        design = self._proposer.leaders.designs[0] if self._likeliest is None else self._likeliest
        deadline = self._runner.deadline
        self._runner.wind_up()
        try:
            is_cheap = refine == "auto" and evaluator.chain_effort(design)[1] <= _CHEAP_CHAIN
            if not refine or is_cheap or refine in ("exact", "cluster") and not is_stopped:
                return Incumbent(design, evaluator.solution(design, "exact" if is_cheap else refine or "decomposition"))
            solution = next(solution for solution, spent in evaluator.looks(design) if 2 * spent > _BRIEF)
            return Incumbent(design, solution or evaluator.solution(design, "decomposition"))
        except UnstableError as error:
            explain(error, self._space.network)
            raise
        finally:
            self._runner.deadline = deadline
