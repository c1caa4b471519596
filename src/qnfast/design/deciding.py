"""The checked search: the decomposition proposes, and sweeps by a closer method decide.

The decomposition ranks designs better than it gets their levels. So each round shifts its margins by their error at
the best design so far, and checks those that then look best, the likeliest to gain, and that design's neighbours.
Simulations are rough at first. They grow more precise, and the search goes on, only while some design is in doubt.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, UnstableError, nearest_hint
from ..methods.registry import REFINEMENTS
from ..model.graph import Floats, Integers
from ..results.solution import Solution
from ..solving.many import solve_many
from ..solving.progress import Progress
from ..solving.single import solve
from .aims import Aims
from .choices import Choices
from .search import distinct_rows

_MOST_LISTED = 5_000_000
_MOST_ENUMERATED = 400_000
_SCATTERED = 2000
_PER_KIND = 21  # of three kinds of candidate; with the best so far, they take one pass of the clock's lanes
_BATCH = 2**13  # between looks at the time limit
_HASTY_PRECISION = 0.01  # for the figures of a search that was cut short
_PATIENCE = 2  # rounds that gain nothing
_ROUGHNESS = (8, 4, 2, 1)  # times the precision asked for
_LADDER = 2.0 ** np.arange(-2, 5)


class Scored(NamedTuple):
    picks: Integers
    gains: Floats
    margins: Floats  # (designs, limits + 1)
    hopes: Floats  # the least margin, at the better end of the intervals

    def take(self, rows: Any) -> "Scored":
        return Scored(*(each[rows] for each in self))

    def joined(self, other: "Scored") -> "Scored":
        return Scored._make(map(np.concatenate, zip(self, other)))

    def order(self, shift: Any = 0.0) -> Integers:
        """Those nearest to meeting the limits first, then by gain, then by margin."""
        margin = (self.margins + shift).min(axis=1)
        return np.lexsort((-margin, -self.gains.round(10), -np.minimum(margin, 0)))


class Decision(NamedTuple):
    picks: Integers
    solution: Solution
    evaluations: int
    checked: int
    exhaustive: bool
    meets_limits: bool
    stopped_by: str  # empty if the search ran to its end


class Decider:
    def __init__(
        self, choices: Choices, aims: Aims, refine: str | None, seed: Any, precision: float, threads: int | None
    ) -> None:
        if refine is not None and refine not in REFINEMENTS:
            raise ModelError(f"unknown refine {refine!r}; {nearest_hint(refine, REFINEMENTS)}")
        self._choices, self._aims, self._refine, self._threads = choices, aims, refine, threads
        self._seed, self._precision = seed, precision
        self._random = np.random.default_rng(0)
        nothing = np.zeros((0, len(choices.axes)), np.int64), np.zeros(0), np.zeros((0, len(aims.limits) + 1))
        self._proposed = self._checked = Scored(*nothing, np.zeros(0))
        self._evaluations, self._exhaustive, self._deadline = 0, False, math.inf
        self._roughness, self._has_simulated = _ROUGHNESS[0], False

    def decide(
        self, starts: Integers | None = None, time_limit: float = math.inf, progress: bool | None = None
    ) -> Decision:
        """With `starts`, the search goes on from those and enumerates nothing."""
        self._shows_progress = progress is not False
        self._deadline, stopped_by = time.monotonic() + time_limit, ""
        try:
            with Progress(None, progress) as self._progress:
                self._start(starts)
                self._search()
                for roughness in _ROUGHNESS[1:]:
                    if not self._has_simulated:
                        break
                    self._roughness = roughness
                    if self._sharpen():
                        self._search()
        except (KeyboardInterrupt, TimeoutError) as stop:
            if not len(self._proposed.picks):
                raise
            stopped_by = "the time limit" if isinstance(stop, TimeoutError) else "Ctrl-C"
        picks, solution, meets_limits = self._confirm(bool(stopped_by))
        counts = self._evaluations, len(self._checked.picks), self._exhaustive
        return Decision(picks, solution, *counts, meets_limits, stopped_by)

    def _start(self, starts: Integers | None) -> None:
        picks, is_everything = self._first_designs() if starts is None else (starts, False)
        # A sample goes first, so that a search that is cut short has seen all kinds.
        self._propose(picks[:: len(picks) // _SCATTERED + 1])
        self._propose(picks)
        self._exhaustive = is_everything
        if not len(self._proposed.picks):
            raise ModelError("no design was found that `where` and the limits on cost allow")

    def _search(self) -> None:
        stalls = 0
        while stalls < _PATIENCE:
            is_first = not len(self._checked.picks)
            known = self._proposed if is_first else self._checked
            best = known.take(known.order()[:1])
            estimate = self._score(best.picks, "decomposition")
            with np.errstate(invalid="ignore"):
                shift = np.nan_to_num(best.margins[0] - estimate.margins[0], posinf=0.0, neginf=0.0)
            self._climb(shift)
            if self._refine is None or not len(candidates := self._candidates(best, estimate, shift)):
                return
            self._check(candidates, None if is_first else best)
            stalls = 0 if is_first or _improves(self._checked.take(self._checked.order()[:1]), best) else stalls + 1

    def _first_designs(self) -> tuple[Integers, bool]:
        if self._choices.count > _MOST_LISTED:
            return self._choices.scattered(self._random, _SCATTERED), False
        picks = np.concatenate(list(self._choices.everything()))
        if len(picks) <= _MOST_ENUMERATED:
            return picks, True
        return self._random.permutation(picks)[: 10 * _SCATTERED], False

    def _score(self, picks: Integers, method: str) -> Scored:
        if len(self._proposed.picks) and time.monotonic() > self._deadline:
            raise TimeoutError
        results = solve_many(
            self._choices.network,
            **self._choices.arrays(picks),
            measures=self._aims.measures,
            method=method,
            seed=self._seed,
            precision=min(self._precision * self._roughness, 0.5),
            threads=self._threads,
            progress=None if self._shows_progress else False,
        )
        self._evaluations += len(picks)
        self._progress.advance(len(picks), f"{len(self._checked.picks):,} checked")
        self._has_simulated |= results.half_width is not None
        gains, hopes = self._aims.gains(results, self._choices.cost(picks)), self._aims.margins(results, hopeful=True)
        return Scored(picks, gains, self._aims.margins(results), hopes.min(axis=1))

    def _propose(self, picks: Integers) -> None:
        picks = _new_rows(picks, self._proposed.picks)
        for start in range(0, len(picks), _BATCH):
            self._proposed = self._proposed.joined(self._score(picks[start : start + _BATCH], "decomposition"))

    def _climb(self, shift: Floats) -> None:
        """By the decomposition, with strides that double while they gain."""
        stride = 1
        while stride and not self._exhaustive:
            leader = self._proposed.order(shift)[0]
            self._propose(self._choices.neighbours(self._proposed.picks[leader], self._random, stride))
            stride = 2 * stride if self._proposed.order(shift)[0] != leader else stride // 2

    def _candidates(self, best: Scored, estimate: Scored, shift: Floats) -> Integers:
        near = self._choices.neighbours(best.picks[0], self._random)
        if not self._exhaustive:
            self._propose(near)
        pool = self._proposed.take(~_is_among(self._proposed.picks, self._checked.picks))
        margin, deficit = (pool.margins + shift).min(axis=1), -best.margins.min()
        by_margin, by_merit = np.argsort(-margin, kind="stable"), pool.order(shift)
        if deficit > 0:
            # Nothing meets the limits yet: try ever safer designs, each the best at its level of safety.
            safer = [pool.order(shift - step * min(deficit, 10))[:2] for step in _LADDER]
            likeliest, among_near = np.concatenate([*safer, by_margin[:_PER_KIND]]), by_margin
        else:
            likeliest = by_margin[pool.gains[by_margin] > estimate.gains[0]]
            among_near = likeliest if self._aims.is_cost else np.column_stack([by_merit, _by_gain(pool)]).ravel()
            if self._aims.is_cost:
                by_merit = by_merit[pool.gains[by_merit] >= best.gains[0]]
        among_near = among_near[_is_among(pool.picks, near)[among_near]]
        rows = np.concatenate([each[:_PER_KIND] for each in (by_merit, likeliest, among_near)])
        return pool.picks[np.unique(rows)]

    def _check(self, picks: Integers, best: Scored | None) -> None:
        """The best so far runs again beside them: on shared random numbers, a difference is sharper than a level."""
        assert self._refine is not None
        found = self._score(picks if best is None else np.concatenate([best.picks, picks]), self._refine)
        if best is not None:
            offset = best.gains[0] - found.gains[0] if np.isfinite([best.gains[0], found.gains[0]]).all() else 0.0
            found = found._replace(gains=found.gains + offset).take(slice(1, None))
        self._checked = self._checked.joined(found)

    def _sharpen(self) -> bool:
        """Run the best again with those that might still beat it. Returns whether the limits had left any in doubt."""
        assert self._refine is not None
        ranked = self._checked.take(self._checked.order())
        rank, is_met = np.arange(len(ranked.picks)), ranked.margins.min(axis=1) >= 0
        in_doubt = (ranked.hopes >= 0) & ~is_met & ((ranked.gains > ranked.gains[0]) | ~is_met[0])
        # A cost is known exactly, and any other gain is not.
        is_rival = in_doubt | (is_met & (rank < (1 if self._aims.is_cost else _PER_KIND)))
        if not in_doubt.any() and np.count_nonzero(is_rival) < 2:
            return False
        rows = np.flatnonzero(is_rival)[: 3 * _PER_KIND]
        # The doubtful that find no room now are forgotten, so that the search can come back to them.
        found, rest = self._score(ranked.picks[rows], self._refine), ranked.take(~is_rival)
        if not self._aims.is_cost:
            # The others lost on rougher runs, and stay only in case all of these fail.
            rest = rest._replace(gains=np.minimum(rest.gains, np.nextafter(found.gains.min(), -math.inf)))
        self._checked = found.joined(rest)
        return bool(in_doubt.any())

    def _confirm(self, is_cut_short: bool) -> tuple[Integers, Solution, bool]:
        """The winner was lucky as well as good, so its figures come from fresh random numbers."""
        ranked = self._checked if len(self._checked.picks) else self._proposed
        ranked = ranked.take(ranked.order()[: 1 if is_cut_short else _PER_KIND])
        seed = self._seed + 1
        precision = max(self._precision, _HASTY_PRECISION * is_cut_short)
        closest: Any = None
        for picks in ranked.picks[: max(1, np.count_nonzero(ranked.margins.min(axis=1) >= 0))]:
            network = self._choices.design(picks)
            try:
                solution = solve(network, method=self._refine or "decomposition", seed=seed, precision=precision)
            except UnstableError as error:
                closest = closest or error
                continue
            if self._aims.are_met_by(solution) and (ranked.margins[0].min() >= 0 or is_cut_short):
                return picks, solution, True
            closest = closest if isinstance(closest, tuple) else (picks, solution, False)
        if isinstance(closest, UnstableError):
            raise closest
        return closest


def _by_gain(pool: Scored) -> Integers:
    return np.argsort(-pool.gains, kind="stable")


def _improves(new: Scored, old: Scored) -> bool:
    if old.margins.min() < 0:
        return bool(new.margins.min() > min(old.margins.min() + 1e-3, -1e-15))
    return bool(new.gains[0] > old.gains[0] + 1e-9 * abs(old.gains[0]))


def _is_among(picks: Integers, others: Integers) -> np.ndarray:
    weights = np.random.default_rng(1).integers(1, 2**62, picks.shape[1]) | 1
    return np.isin(picks @ weights, others @ weights)  # hashes, which wrap around


def _new_rows(picks: Integers, known: Integers) -> Integers:
    picks = picks[~_is_among(picks, known)]
    return picks[distinct_rows(picks)]
