"""Builds and solves the exact chain."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import ModelError, TooLargeError
from ...kernels.jit import IS_CHECKED
from ...model.designs import Designs
from ...model.graph import Floats, Integers
from ...model.lowering import Lowered
from ...model.ordered import Ordered, put_in_order
from ...model.traits import PIECES
from ...results.solution import Solution
from ..chains.steady import Steady, to_solution
from ..chains.truncation import likely_cuts, solve_truncated
from ..protocol import OneByOne, Request
from ..watch import Watch
from .counting import count_states
from .encoding import Encoding, count_stages, plan_encoding, read_field
from .enumeration import BATCH, Chain, expand_states, mean_servers
from .moves import Model, Scratch
from .piece_chain import likely_extent, solve_with_pieces
from .repairs import Repairs, repairs_of
from .stationary import NARROW_CUT, likely_steps, stationary_distribution

MAX_STATES = 2_000_000
MAX_ITERATIONS = 100
UNTOLD = 2**62
_WIDEST_LEVEL = 1.5  # over the mean one
_FIRST_ROOM = 2**23  # for transitions; what is never touched costs nothing
_MOST_NUMBERED = 2**31 - 2**20  # states are numbered in 32 bits


def solve(lowered: Lowered, request: Request, watch: Watch, worth: float = math.inf) -> Solution:
    """`worth` is what the answer would cost by other means, in the time of one service by events."""
    network, tol = lowered.network, request.tol
    max_states = min(request.max_states or MAX_STATES, _MOST_NUMBERED)
    limits = tol, request.max_iter or MAX_ITERATIONS, worth, max_states
    if not PIECES.isdisjoint(lowered.traits):
        return solve_with_pieces(lowered, lambda cut: _stationary(cut, repairs_of(network, cut.model), *limits), tol)
    model = put_in_order(lowered)
    steady = solve_truncated(network, model, lambda cut: _solve_chain(cut, repairs_of(network, cut), *limits), tol)
    return to_solution(lowered, model, "exact", steady)


def prepare(designs: Designs, request: Request, watch: Watch) -> OneByOne:
    return OneByOne(request, solve)


class Size(NamedTuple):
    """Of a chain that has not been built."""

    states: int  # seldom too few
    is_counted: bool  # otherwise they may be far too many
    has_cuts: bool  # of unbounded queues, which move
    narrow_cut: float  # about the states across its longest queue, if those are few enough for elimination; or 0
    steps: float  # about those of BiCGSTAB


def likely_size(lowered: Lowered) -> Size:
    """With `UNTOLD` states where the chain would not give every measure."""
    model = put_in_order(lowered)
    if PIECES.isdisjoint(lowered.traits):
        has_cuts = bool(model.unbounded.any())
        counted, is_exact = count_states(model := likely_cuts(model))
        states = min(counted * (1 if is_exact else 2), UNTOLD - 1)
        longest_queue = float(model.capacity[model.arrival_rate < math.inf].max(initial=1))
    else:
        (likely, longest_queue, has_cuts), is_exact = likely_extent(lowered), False
        states = int(min(likely, UNTOLD - 1)) if likely < math.inf else UNTOLD
    cut = _WIDEST_LEVEL * states / (longest_queue + 1)
    steps = likely_steps(longest_queue, bool(model.failure_rate.any()))
    return Size(states, is_exact and not has_cuts, has_cuts, cut * (cut <= NARROW_CUT), steps)


def _solve_chain(model: Ordered, repairs: Repairs, tol: float, max_iter: int, worth: float, max_states: int) -> Steady:
    states, is_exact = count_states(model)
    if states > max_states:
        raise _too_large(model, states, is_exact, max_states)
    encoding = plan_encoding(model)
    keys, probability, iterations, rates, instant_flow = _stationary(
        (model, model, encoding), repairs, tol, max_iter, worth, states if is_exact else max_states
    )
    busy, blocked, held = mean_servers(model, encoding, keys, probability)
    distributions = [np.bincount(level, probability).astype(np.float64) for level in _counts(encoding, keys)]
    return Steady(distributions, busy, blocked, held, iterations, len(keys), (), **rates, instant_flow=instant_flow)


def _stationary(
    layout: tuple[Ordered, Model, Encoding], repairs: Repairs, tol: float, max_iter: int, worth: float, most_states: int
) -> tuple[Integers, Floats, int, dict[str, float], Any]:
    """The layout has the model twice: as Python reads it, and as the kernels do."""
    model, moving, encoding = layout
    keys, generator, marked = _by_counts(encoding, *_build(model, moving, repairs, encoding, most_states))
    levels = _counts(encoding, keys) + _under_repair(model, encoding, keys)
    if moving is not model:
        if len(keys) > 1 and not np.diff(generator.indptr).all():
            raise (TooLargeError if model.unbounded.any() else ModelError)(
                "the chain can deadlock, with pieces that wait for each other"
            )
        levels += [read_field(encoding, keys, field) for field in range(encoding.stage_start[-1], len(encoding.word))]
        # Only a level that moves by single steps can be balanced, and two pieces may arrive at once.
        leaving = np.repeat(np.arange(len(keys)), np.diff(generator.indptr))
        steps = (np.abs(level[leaving] - level[generator.indices]).max(initial=0) for level in levels)
        levels = [level - level.min() for level, step in zip(levels, steps) if step <= 1]
    probability, iterations = stationary_distribution(generator, levels, tol, max_iter, worth)
    if IS_CHECKED:
        assert probability.min() >= 0 and abs(probability.sum() - 1) < 1e-9, "the probabilities add up to 1"
    drops, rings, passing = marked
    instant_flow: Any = 0.0
    if passing.any():
        flows = np.bincount(passing.astype(np.int64), probability, len(model.servers) + 1)
        probability = probability / flows[0]
        instant_flow = flows[1:] / flows[0] * _passing_rate(model)
    rates = {"drop_rate": float((drops * probability).sum()), "ring_rate": float((rings * probability).sum())}
    return keys, probability * (passing == 0), iterations, rates, instant_flow


def _counts(encoding: Encoding, keys: Integers) -> list[np.ndarray]:
    return [read_field(encoding, keys, station) for station in range(len(encoding.phases))]


def _by_counts(
    encoding: Encoding, keys: Integers, generator: sparse.csr_array, marked: np.ndarray
) -> tuple[Integers, sparse.csr_array, np.ndarray]:
    """The states in order of their counts, the last station's first. A sweep then reads memory in a few streams."""
    order = np.lexsort([level.astype(np.min_scalar_type(level.max())) for level in _counts(encoding, keys)])
    rank = np.empty(len(order), generator.indices.dtype)
    rank[order] = np.arange(len(order))
    rows = generator[order]
    generator = sparse.csr_array((rows.data, rank.take(rows.indices), rows.indptr), shape=rows.shape)
    return keys[order], generator, marked.take(order, axis=1)


def _passing_rate(model: Ordered) -> float:
    if (model.service_rate < np.inf).all():
        return 0.0
    rates = np.concatenate([model.service_rate, model.arrival_rate])
    return float(rates[rates < np.inf].max()) or 1.0


def _under_repair(model: Ordered, encoding: Encoding, keys: Integers) -> list[np.ndarray]:
    """Rare long stops are slow to settle, so their counts are balanced like levels."""
    counts: list[Any] = []
    for station in np.flatnonzero(model.failure_rate * model.capacity):
        first, end = encoding.stage_start[station] + encoding.phases[station] - 1, encoding.stage_start[station + 1]
        fields = [read_field(encoding, keys, field) for field in range(first, end)]
        counts.append(np.sum(fields, axis=0, dtype=np.int32))
    return counts


def _build(
    model: Ordered, moving: Model, repairs: Repairs, encoding: Encoding, most_states: int
) -> tuple[Integers, sparse.csr_array, np.ndarray]:
    most_events = len(model.servers) + len(model.routing) + int(count_stages(model) @ (1 + model.repair_phases))
    scratch = Scratch(*np.zeros((len(Scratch._fields), len(model.servers)), np.int64))
    most_pending, words = most_events + BATCH, encoding.word[-1] + 1
    room = min(most_states * most_events, _FIRST_ROOM) + most_pending
    chain = Chain(
        np.zeros((most_states + most_pending + 1, words), np.int64),
        np.zeros((most_pending + 1, words), np.int64),
        np.zeros(1 << (2 * (most_states + most_pending)).bit_length(), np.int32),
        np.zeros(most_states + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room),
        np.zeros((3, most_states + 1)),
        np.zeros(3, np.int64),
        _passing_rate(model),
    )
    while not 0 < chain.sizes[0] == chain.sizes[1]:
        if chain.sizes[0]:
            chain.target.resize(room := 2 * room, refcheck=False)
            chain.rate.resize(room, refcheck=False)
        expand_states(moving, repairs, encoding, chain, scratch, most_events, most_states)
        if chain.sizes[0] > most_states:
            raise _too_large(model, int(chain.sizes[0]), False, most_states)
    states = chain.sizes[0]
    start = chain.start[: states + 1]
    start = start.astype(np.int32) if start[-1] < 2**31 else start
    entries = (chain.rate[: start[-1]], chain.target[: start[-1]], start)
    return chain.keys[:states], sparse.csr_array(entries, shape=(states, states)), chain.marked[:, :states]


def _too_large(model: Ordered, states: int, is_exact: bool, max_states: int) -> TooLargeError:
    size = f"{'' if is_exact else 'at least '}{states:,}" if states < 1e15 else f"over 1e{int(math.log10(states))}"
    cut = " with its unbounded queues cut as tol allows" if model.unbounded.any() else ""
    return TooLargeError(
        f"the exact chain has {size} states{cut}, more than max_states={max_states:,}; "
        "use simulate, or raise max_states"
    )
