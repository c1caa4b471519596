"""The one search. The decomposition proposes, checks correct it, and fresh random numbers confirm the incumbent.

docs/method.md has the algorithm.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import UnstableError, warn
from ..methods.registry import DEFAULT, METHODS
from ..model.graph import Floats, Integers
from ..results.solution import Solution
from ..solving.running import TimeIsUp
from ..solving.single import explain
from .climbing import Preference, Scored
from .evaluation import Evaluator
from .proposing import Proposer, descend
from .surrogate import Surrogate

# Efforts, in services by events, of which a core does about ten million a second.
EFFORT, _FIRST_ROUND, _BRIEF, _CHEAP_CHAIN = 2.4e8, 2e6, 2e6, 2e6
_SHARE_FOR_ROUNDS, _SHARE_FOR_A_TRIAL = 0.6, 0.25
_CAUTION = 1.25  # half-widths, since a run is looked at several times
_FIRST_RESERVE, _LEAST_RESERVE = 3.0, 1.2  # times the margin that a trial can show, for a design to be tried
_COST_DOUBT = 0.0125  # under the 2% promised, since the doubt is an estimate too
_PATIENCE, _MOST_ROUNDS = 3, 200
_CANDIDATES = 96  # for each preference


class Incumbent(NamedTuple):
    design: Integers
    solution: Solution
    later_looks: Iterator[tuple[Solution | None, float]] | None = None
    is_checked: bool = True


class Outcome(NamedTuple):
    design: Integers
    solution: Solution
    meets_limits: bool
    is_exhaustive: bool
    stopped_by: str  # empty if the search ran to its end
    doubt: float | None  # the share of the objective that a design nearby may yet gain, if simulations decided
    checked: int
    is_checked: bool  # False where its figures are the decomposition's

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
        self._doubt: float | None = None
        self._checked, self._reserve = 0, _FIRST_RESERVE

    def run(self, most_enumerated: float, starts: Integers | None = None, lists_cheaper: bool = False) -> Outcome:
        stopped_by = ""
        try:
            self._proposer.propose(most_enumerated, starts, lists_cheaper)
            if self._runner.decider:
                self._improve()
                self._finish_figures()
        except (KeyboardInterrupt, TimeIsUp) as stop:
            if not len(self._proposer.leaders.designs):
                raise
            stopped_by = "the time limit" if isinstance(stop, TimeIsUp) else "Ctrl-C"
        design, solution, _, is_checked = (
            self._incumbents[-1] if self._incumbents else self._fall_back(bool(stopped_by))
        )
        is_decided = is_checked or not self._runner.decider
        meets_limits = bool(is_decided and (self._problem.margins_of(solution, _CAUTION) >= 0).all())
        return Outcome(
            design,
            solution,
            meets_limits,
            self._proposer.is_exhaustive,
            stopped_by,
            self._doubt,
            self._checked,
            is_checked,
        )

    def _improve(self) -> None:
        evaluator, leaders = self._evaluator, self._proposer.leaders
        best = leaders.take([0]) if leaders.scores[0, 1:].min() >= 0 else self._proposer.nearly_as_good()
        surrogate, evaluator.effort = Surrogate(evaluator, best, leaders), 0.0
        if not self._runner.simulates:
            self._by_chains(surrogate, math.inf)
        elif not self._by_chains(surrogate, _FIRST_ROUND / surrogate.batch_size):
            self._by_simulation(surrogate)
            self._by_chains(surrogate, _CHEAP_CHAIN)

    def _by_chains(self, surrogate: Surrogate, most_effort: float) -> bool:
        """Until some rounds bring no new favourite. False if the chains are, or become, too large."""
        if not (decider := self._runner.decider) or not decider.chain:
            return False
        method, can_simulate, idle = METHODS[decider.chain], decider.is_random, 0
        for _ in range(_MOST_ROUNDS):
            states, effort = self._evaluator.chain_effort(surrogate.best.designs[0]) if can_simulate else (0, 0.0)
            if effort > most_effort:
                return False
            favourites, candidates = self._propose(surrogate, 0.0)
            idle = idle + 1 if surrogate.has_seen(favourites.designs, exactly=True).all() else 0
            batch = surrogate.most_telling(favourites, candidates, surrogate.draws(candidates))
            if (
                idle >= _PATIENCE
                or not len(batch.designs)
                or can_simulate
                and self._evaluator.effort > 2 * self._effort
            ):
                break
            surrogate.solve(batch, method, max(16 * states, 50_000) if states else None)
            self._evaluator.effort += effort * len(batch.designs)
            found, is_simulated = (
                Preference().leading(surrogate.solved),
                any(incumbent.later_looks for incumbent in self._incumbents[-1:]),
            )
            if self._is_gain(surrogate, found, ties_gain=is_simulated):
                self._adopt(Incumbent(found.designs[0], self._evaluator.solution(found.designs[0], method)))
                self._doubt = None
        return True

    def _by_simulation(self, surrogate: Surrogate) -> None:
        """In rounds that grow longer, until little doubt is left. The last of the effort only confirms."""
        evaluator, effort, idle, closing = self._evaluator, _FIRST_ROUND, 0, 0
        enough = _COST_DOUBT if self._problem.is_cost else self._runner.precision / 5
        for turn in range(_MOST_ROUNDS):
            closing += closing > 0 or evaluator.effort + effort > _SHARE_FOR_ROUNDS * self._effort
            trial = _SHARE_FOR_A_TRIAL * self._effort if closing else min(2 * effort, _SHARE_FOR_A_TRIAL * self._effort)
            favourites, candidates = self._propose(surrogate, self._reserve * _CAUTION * surrogate.width(trial))
            draws = surrogate.draws(candidates)
            idle = idle + 1 if surrogate.has_seen(favourites.designs[:2], exactly=False).all() else 0
            has_tried = turn > 0 and self._confirm(surrogate, favourites.take([-1]), trial)
            self._doubt = self._regret(candidates, draws) if turn >= _PATIENCE else None
            is_settled = self._doubt is not None and self._doubt <= enough and (self._incumbents or idle >= _PATIENCE)
            is_spent = evaluator.effort > self._effort * (1 if self._incumbents else 2)
            if is_settled or is_spent or closing and not has_tried and self._reserve == _LEAST_RESERVE:
                return
            self._reserve = self._reserve if has_tried else max(0.7 * self._reserve, _LEAST_RESERVE)
            if not closing and len((batch := surrogate.most_telling(favourites, candidates, draws)).designs):
                surrogate.simulate(batch, effort)
            effort *= 2 if idle else 1.25

    def _propose(self, surrogate: Surrogate, needed: Any) -> tuple[Scored, Scored]:
        """The best design, its cheaper challenger and one with the margins needed; and the candidates near those."""
        seen = [surrogate.known()]

        def score(designs: Integers) -> Scored:
            seen.append(surrogate.corrected(self._evaluator.estimate(designs)))
            return seen[-1]

        def climbed(preference: Preference) -> Scored:
            return descend(self._space, score, preference.leading(*seen), preference, 8)

        best = climbed(Preference())
        is_feasible = best.scores[0, 1:].min() >= 0
        challenge = Preference(ceiling=best.scores[0, 0] if self._problem.is_cost else math.inf)
        challenger = climbed(challenge) if self._problem.is_cost and is_feasible else best
        # Before any check, the estimates may only lead back to a design that is needlessly vast.
        best = surrogate.best = Preference().leading(best, challenger) if surrogate.checked else surrogate.best
        safe = climbed(Preference(needed)) if np.any(needed) and is_feasible else best
        self._likeliest, self._checked = safe.designs[0], surrogate.checked
        near = [
            preference.leading(*seen, count=_CANDIDATES) for preference in (Preference(), challenge, Preference(needed))
        ]
        held = [score(incumbent.design[None]) for incumbent in self._incumbents[-1:]]
        return Scored.joined(best, challenger, safe), Scored.joined(*held, best, safe, *near).distinct()

    def _is_gain(self, surrogate: Surrogate, candidate: Scored, ties_gain: bool = False) -> bool:
        if candidate.scores[0, 1:].min() < 0 or not self._incumbents:
            return bool(candidate.scores[0, 1:].min() >= 0)
        held = surrogate.corrected(self._evaluator.estimate(self._incumbents[-1].design[None])).scores[0, 0]
        return bool(held - candidate.scores[0, 0] > 1e-10 * abs(held) * (-1 if ties_gain else 1))

    def _confirm(self, surrogate: Surrogate, candidate: Scored, effort: float) -> bool:
        """Whether it was worth a trial. What ranks first was lucky too, so that takes fresh random numbers."""
        if surrogate.has_seen(candidate.designs, True).all() or not self._is_gain(surrogate, candidate):
            return False
        looks, solution = self._evaluator.looks(candidate.designs[0]), None
        with contextlib.suppress(UnstableError):
            for solution, spent in looks:
                if solution and (self._problem.margins_of(solution, _CAUTION) >= 0).all():
                    self._adopt(Incumbent(candidate.designs[0], solution, looks))
                    break
                if 1.5 * spent > effort or solution and (self._problem.margins_of(solution, -1) < 0).any():
                    break
        is_adopted = bool(self._incumbents) and self._incumbents[-1].later_looks is looks
        self._reserve = max(self._reserve * (0.7 if is_adopted else 1.5), _LEAST_RESERVE)
        if solution:
            surrogate.observe_run(candidate, solution, spent)
        return True

    def _adopt(self, incumbent: Incumbent) -> None:
        self._incumbents.append(incumbent)
        cost = self._space.cost(incumbent.design[None])[0]
        self._runner.remark = f"best so far: cost {cost:g}, throughput {incumbent.solution.throughput:.5g}"

    def _regret(self, candidates: Scored, draws: Floats) -> float:
        """What the incumbent gives away in all but 5% of the draws."""
        least = np.where(draws[:, 1:].min(axis=1) >= 0, draws[:, 0], math.inf).min(axis=0)
        if not self._incumbents:
            return 0.0 if np.mean(least < math.inf) < 0.05 else math.inf
        held = (candidates.designs == self._incumbents[-1].design).all(axis=1)
        regret = np.quantile(np.maximum(draws[held, 0] - least, 0), 0.95, method="lower")
        return float(regret / max(abs(candidates.scores[held, 0][0]), 1e-300))

    def _finish_figures(self) -> None:
        """The incumbent's run goes on to the precision asked for. If that refutes it, the one before it stands."""
        while self._incumbents and (held := self._incumbents[-1]).later_looks and not held.solution.precision_met:
            solution, spent = next(held.later_looks)
            if solution and (self._problem.margins_of(solution, _CAUTION) >= 0).all():
                self._incumbents[-1] = held._replace(solution=solution)
            elif solution and (self._problem.margins_of(solution, -_CAUTION) < 0).any():
                self._incumbents.pop()
            if 2 * spent > _SHARE_FOR_A_TRIAL * self._effort:
                return

    def _fall_back(self, is_stopped: bool) -> Incumbent:
        """The likeliest design, where none was confirmed. One without an answer raises the error that says why."""
        evaluator, decider = self._evaluator, self._runner.decider
        design = self._proposer.leaders.designs[0] if self._likeliest is None else self._likeliest
        deadline = self._runner.deadline
        self._runner.wind_up()
        try:
            solution = None
            if decider and decider.chain:
                is_quick = evaluator.chain_effort(design)[1] <= _CHEAP_CHAIN if decider.is_random else not is_stopped
                solution = evaluator.solution(design, METHODS[decider.chain]) if is_quick else None
            if decider and not solution:
                solution = next(solution for solution, spent in evaluator.looks(design) if 2 * spent > _BRIEF)
            return Incumbent(design, solution or evaluator.solution(design, DEFAULT), None, solution is not None)
        except UnstableError as error:
            explain(error, self._space.network)
            raise
        finally:
            self._runner.deadline = deadline
