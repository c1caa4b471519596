"""Breadth-first enumeration of the reachable states and the transitions between them."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import by_first_argument, inlined, int64, kernel, loops_are_short, step
from ...kernels.lanes import either
from ...model.graph import Floats, Integers
from ...model.ordered import Ordered
from . import moves, pieces
from .encoding import Encoding, add, get
from .moves import LEAVES, MOVED, Model, Scratch
from .pieces import OUTCOMES, PieceModel
from .repairs import Repairs

begin, can_arrive, arrive, complete, count_blocked = (
    by_first_argument({Ordered: getattr(moves, name), PieceModel: getattr(pieces, name)})
    for name in ("begin", "can_arrive", "arrive", "complete", "count_blocked")
)
PASSING = 2
BATCH = 512  # transitions whose targets are looked up together


class Chain(NamedTuple):
    keys: Integers  # (room for states, words)
    pending: Integers  # the keys that the transitions of this batch lead to
    slots: np.ndarray  # an open-addressing hash table of state numbers, each plus one
    start: Integers  # the transitions out of state s are start[s]:start[s + 1]
    target: np.ndarray
    rate: Floats
    marked: Floats  # three rows: each state's rate of drops, and of rings that move; and its passing station, plus one
    sizes: Integers  # states found, states expanded, transitions pending
    passing_rate: float  # any will do, and one like the others keeps the chain well scaled; 0 if not needed


@inlined
def _first_slot(chain: Chain, candidate: int) -> int:
    digest = np.uint64(0)
    for word in range(chain.keys.shape[1]):
        digest = (digest ^ np.uint64(chain.pending[candidate, word])) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    return int64(digest * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)) & (len(chain.slots) - 1)


@inlined
def _is_state(chain: Chain, candidate: int, state: int) -> bool:
    """Most keys are one word. Taking that apart keeps them clear of the vector code that LLVM makes of such loops."""
    same = chain.keys[np.uint64(state), 0] == chain.pending[np.uint64(candidate), 0]
    for word in range(1, chain.keys.shape[1]):
        same &= chain.keys[np.uint64(state), word] == chain.pending[np.uint64(candidate), word]
    return same


@inlined
def _number_of(chain: Chain, candidate: int) -> int:
    """The number of a pending key's state, which is added if it is new."""
    slot = _first_slot(chain, candidate)
    while chain.slots[slot]:
        if _is_state(chain, candidate, chain.slots[slot] - 1):
            return chain.slots[slot] - 1
        slot = (slot + 1) & (len(chain.slots) - 1)
    state = chain.sizes[0]
    for word in range(chain.keys.shape[1]):
        chain.keys[state, word] = chain.pending[candidate, word]
    chain.sizes[0] = chain.slots[slot] = state + 1
    return state


@inlined
def _number_pending(chain: Chain) -> None:
    """The first pass has no branch, so its misses of the cache overlap."""
    first = chain.start[chain.sizes[1]] - chain.sizes[2]
    for candidate in range(chain.sizes[2]):
        state = max(chain.slots[np.uint64(_first_slot(chain, candidate))] - 1, 0)
        chain.target[first + candidate] = either(_is_state(chain, candidate, state), state, -1)
    for candidate in range(chain.sizes[2]):
        if chain.target[first + candidate] < 0:
            chain.target[first + candidate] = _number_of(chain, candidate)
    chain.sizes[2] = 0


@inlined
def _copy_to_free_row(chain: Chain, state: int) -> int:
    chain.pending[chain.sizes[2], 0] = chain.keys[state, 0]
    for word in range(1, chain.keys.shape[1]):
        chain.pending[chain.sizes[2], word] = chain.keys[state, word]
    return chain.sizes[2]


@inlined
def _link(chain: Chain, state: int, rate: float) -> None:
    """To the key in the free row."""
    if not _is_state(chain, chain.sizes[2], state):
        chain.rate[chain.start[state + 1]] = rate
        chain.start[state + 1] += 1
        chain.sizes[2] += 1


@inlined
def _in_stage(model: Model, encoding: Encoding, key: Integers, scratch: Scratch, station: int, stage: int) -> int:
    if stage:
        return get(encoding, key, encoding.stage_start[station] + stage - 1)
    rest = min(get(encoding, key, station), model.servers[station]) - scratch.blocked[station]
    for field in range(encoding.stage_start[station], encoding.stage_start[station + 1]):
        rest -= get(encoding, key, field)
    return rest


@inlined
def _restage(encoding: Encoding, key: Integers, station: int, stage: int, new_stage: int) -> None:
    if stage:
        add(encoding, key, encoding.stage_start[station] + stage - 1, -1)
    if new_stage:
        add(encoding, key, encoding.stage_start[station] + new_stage - 1, 1)


@step
def _link_stage(
    encoding: Encoding, chain: Chain, state: int, station: int, stage: int, new_stage: int, rate: float
) -> None:
    if rate > 0:
        _restage(encoding, chain.pending[_copy_to_free_row(chain, state)], station, stage, new_stage)
        _link(chain, state, rate)


@inlined
def _link_completions(
    model: Model, encoding: Encoding, chain: Chain, scratch: Scratch, state: int, station: int, total_rate: float
) -> None:
    graph, last_phase = model.graph, encoding.phases[station] - 1
    end = graph.successor_start[station + 1]
    for position in range(graph.successor_start[station], end + 1):
        arc = graph.successor_arc[position] if position < end else LEAVES
        rate = total_rate * (model.routing[arc] if position < end else model.leaving[station])
        if rate > 0:
            key = chain.pending[_copy_to_free_row(chain, state)]
            _restage(encoding, key, station, last_phase, int64(0))
            outcome = complete(model, encoding, key, scratch, station, arc)
            if outcome != MOVED:
                chain.marked[outcome % OUTCOMES - 1, state] += rate * (1 + outcome // OUTCOMES)
            _link(chain, state, rate)


@inlined
def _link_repairs(
    model: Model,
    repairs: Repairs,
    encoding: Encoding,
    chain: Chain,
    scratch: Scratch,
    state: int,
    station: int,
    phase: int,
    working: int,
) -> None:
    phases, rates = encoding.phases[station], repairs.moves
    for part in range(model.repair_phases[station]):
        stage = phase + phases * (1 + part)
        down = _in_stage(model, encoding, chain.keys[state], scratch, station, stage)
        rate = working * model.failure_rate[station] * repairs.entry[station, part]
        _link_stage(encoding, chain, state, station, phase, stage, rate)
        _link_stage(encoding, chain, state, station, stage, phase, down * rates[station, part, rates.shape[2] - 1])
        for following in range(model.repair_phases[station] if down else 0):
            rate = down * rates[station, part, following]
            _link_stage(encoding, chain, state, station, stage, phase + phases * (1 + following), rate)


@inlined
def _passing_station(model: Model, encoding: Encoding, key: Integers, scratch: Scratch) -> int:
    """The last that takes no time and has a unit to pass on, or -1."""
    for station in range(len(model.servers) - 1, -1, -1):
        if model.service_rate[station] == np.inf and _in_stage(model, encoding, key, scratch, station, int64(0)):
            return station
    return -1


@inlined
def _expand(model: Model, repairs: Repairs, encoding: Encoding, chain: Chain, scratch: Scratch, state: int) -> None:
    key = chain.keys[state]
    chain.start[state + 1] = chain.start[state]
    count_blocked(model, encoding, key, scratch.blocked)
    # While a unit passes such a station, all else stands still. The driver takes those states out again.
    passing = _passing_station(model, encoding, key, scratch) if chain.passing_rate else -1
    if passing >= 0:
        chain.marked[PASSING, state] = passing + 1
    for station in range(max(passing, 0), passing + 1 if passing >= 0 else len(model.servers)):
        if passing < 0 and can_arrive(model, encoding, key, station):
            arrive(model, encoding, chain.pending[_copy_to_free_row(chain, state)], station)
            _link(chain, state, model.arrival_rate[station])
        phases = encoding.phases[station]
        for phase in range(phases):
            working = _in_stage(model, encoding, key, scratch, station, phase)
            rate = working * phases * model.service_rate[station] if working else 0.0
            rate = chain.passing_rate if passing >= 0 else rate
            if phase + 1 < phases:
                _link_stage(encoding, chain, state, station, phase, phase + 1, rate)
            else:
                _link_completions(model, encoding, chain, scratch, state, station, rate)
            if model.failure_rate[station] > 0:
                _link_repairs(model, repairs, encoding, chain, scratch, state, station, phase, working)


@kernel
def expand_states(
    model: Model,
    repairs: Repairs,
    encoding: Encoding,
    chain: Chain,
    scratch: Scratch,
    most_events: int,
    most_states: int,
) -> None:
    """Go on until no state is left, `most_states` are found, or the transitions' arrays are full."""
    loops_are_short()
    sizes = chain.sizes
    if sizes[0] == 0:
        begin(model, encoding, chain.pending[0], scratch)
        _number_of(chain, int64(0))
    while sizes[1] < sizes[0] <= most_states and chain.start[sizes[1]] + most_events + BATCH <= len(chain.rate):
        while sizes[1] < sizes[0] and sizes[2] < BATCH:
            _expand(model, repairs, encoding, chain, scratch, sizes[1])
            sizes[1] += 1
        _number_pending(chain)


@kernel
def mean_servers(model: Model, encoding: Encoding, keys: Integers, probability: Floats) -> Floats:
    """Three rows: each station's mean servers at work or under repair, those blocked, and the units that it blocks."""
    loops_are_short()
    blocked = np.zeros(len(model.servers), np.int64)
    means = np.zeros((3, len(blocked)))
    for state in range(len(keys)):
        count_blocked(model, encoding, keys[state], blocked)
        for station in range(len(blocked)):
            in_use = min(get(encoding, keys[state], station), model.servers[station])
            means[0, station] += probability[state] * (in_use - blocked[station])
            means[1, station] += probability[state] * blocked[station]
            means[2, station] += probability[state] * get(encoding, keys[state], len(blocked) + station)
    return means
