"""The stationary distribution of a large sparse chain."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ...errors import ConvergenceError
from ...model.graph import Floats
from ..chains.balance import LEAST_PROBABILITY, Transitions, rebalance_levels, sweep_both_ways
from .krylov import krylov_steps, triangles_of

_SHIFT = 1e-13
# Elimination costs about the cube of a cut through the chain: use it at once below the first, and as a rescue
# below the second.
NARROW_CUT, _WIDEST_CUT = 500, 6000
_PATIENCE = 12
OVERRUN = 2  # times its worth. A chain that has had half of that is mostly nearer its end than a simulation is.


def elimination_cost(states: int, cut: float) -> float:
    """Like all costs here, in the time of one service by events."""
    return states * cut * (0.35 + 0.0002 * cut)


def krylov_cost(states: int, steps: float) -> float:
    return steps * (400 + 0.23 * states)


def likely_steps(longest_queue: float, has_stops: bool) -> float:
    """Of BiCGSTAB. Each carries probability only a few places along a queue, and long stops can slow it further."""
    return 8 + (4.5 if has_stops else 2.25) * longest_queue


def stationary_distribution(
    generator: sparse.csr_array, levels: Sequence[np.ndarray], tol: float, max_iter: int, worth: float
) -> tuple[Floats, int]:
    """The distribution and the iterations taken, from the rates between different states and each station's count.

    Elimination, which keeps the digits of tiny probabilities, is left out if it would cost more than `worth`.
    BiCGSTAB gives up once it has cost `OVERRUN` times that.
    """
    states = generator.shape[0]
    probability = np.full(states, 1 / states)
    if states == 1:
        return probability, 0
    incoming = generator.tocsc()
    transitions = Transitions(
        incoming.indptr.astype(np.int64),
        incoming.indices.astype(np.int32, copy=False),
        incoming.data,
        generator.sum(axis=1),
    )
    cut = min(np.bincount(level).max() for level in levels)
    is_affordable = elimination_cost(states, cut) <= worth
    improve = _eliminator(incoming, transitions.outflow) if cut <= NARROW_CUT and is_affordable else None
    triangles = None if improve else triangles_of(transitions)
    for level in levels:
        sweep_both_ways(transitions, probability)
        rebalance_levels(transitions, level, probability)
    allowed = max(tol / 10, 1e-15 * sum(int(level.max()) + 10 for level in levels))
    spent = 0.0
    for iteration in range(1, max_iter + 1):
        if iteration == _PATIENCE and improve is None and cut <= _WIDEST_CUT and is_affordable:
            improve = _eliminator(incoming, transitions.outflow)
        probability, steps = (improve(probability), 0) if improve else krylov_steps(triangles, probability, tol)  # type: ignore[arg-type]
        probability = np.maximum(probability / probability.sum(), LEAST_PROBABILITY)
        error = _polish(transitions, levels, probability)
        if improve and iteration > 1:
            # What elimination leaves twice is its own rounding along a long queue, which the polish has just removed.
            error = _polish(transitions, levels, probability)
        if error <= allowed:
            return probability, iteration
        if (spent := spent + krylov_cost(states, steps)) > OVERRUN * worth:
            break
    raise ConvergenceError(
        f"the exact chain of {states:,} states was {error:.1g} from balance after {iteration} iterations; "
        "raise max_iter or tol, or use simulate"
    )


def _polish(transitions: Transitions, levels: Sequence[np.ndarray], probability: Floats) -> float:
    """A sweep and a rebalancing of every station; the probability that they moved."""
    before = probability.copy()
    sweep_both_ways(transitions, probability)
    return np.abs(probability - before).sum() + sum(
        rebalance_levels(transitions, level, probability) for level in levels
    )


def _eliminator(incoming: sparse.csc_array, outflow: Floats) -> Callable[[Floats], Floats]:
    """Inverse iteration. The shift makes the matrix regular without pinning a state, which might be improbable."""
    matrix = (sparse.diags_array(outflow * (1 + _SHIFT)) - incoming.T).tocsc()
    factors = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return lambda probability: factors.solve(outflow * probability)
