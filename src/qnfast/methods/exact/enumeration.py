"""Breadth-first enumeration of the reachable states and the transitions between them."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import inlined, kernel, step
from ...model.graph import Floats, Integers
from ...model.ordered import Ordered
from .encoding import Encoding, add, get

_LEAVES = -1


class Chain(NamedTuple):
    keys: Integers  # (room for states, words)
    slots: np.ndarray  # an open-addressing hash table of state numbers, each plus one
    start: Integers  # the transitions out of state s are start[s]:start[s + 1]
    target: np.ndarray
    rate: Floats
    sizes: Integers  # states found, states expanded


@inlined
def _waiting_source(model: Ordered, encoding: Encoding, key: Integers, station: int, place: int) -> int:
    first = encoding.line_start[station]
    choice = get(encoding, key, first + place) if encoding.line_start[station + 1] > first else 0
    return model.graph.source[model.graph.predecessor_start[station] + choice]


@step
def _count_blocked(model: Ordered, encoding: Encoding, key: Integers, blocked: Integers) -> None:
    stations = len(blocked)
    for station in range(stations):
        blocked[station] = 0
        for place in range(get(encoding, key, stations + station)):
            blocked[_waiting_source(model, encoding, key, station, place)] += 1


@step
def _depart(model: Ordered, encoding: Encoding, key: Integers, station: int) -> None:
    """A unit leaves a station. The first in line takes its place, which frees a place upstream, and so on."""
    stations = len(model.servers)
    while get(encoding, key, stations + station):
        upstream = _waiting_source(model, encoding, key, station, 0)
        add(encoding, key, stations + station, -1)
        end = encoding.line_start[station + 1]
        for field in range(encoding.line_start[station], end):
            behind = get(encoding, key, field + 1) if field + 1 < end else 0
            add(encoding, key, field, behind - get(encoding, key, field))
        station = upstream
    if model.arrival_rate[station] < np.inf:
        add(encoding, key, station, -1)


@step
def _complete(model: Ordered, encoding: Encoding, key: Integers, station: int, arc: int) -> None:
    if arc != _LEAVES:
        target = model.graph.target[arc]
        if get(encoding, key, target) < model.capacity[target]:
            add(encoding, key, target, 1)
        elif not model.unbounded[target]:
            length_field = len(model.servers) + target
            if encoding.line_start[target + 1] > encoding.line_start[target]:
                place = encoding.line_start[target] + get(encoding, key, length_field)
                add(encoding, key, place, arc - model.graph.predecessor_start[target])
            add(encoding, key, length_field, 1)
            return
    _depart(model, encoding, key, station)


@step
def _number_of(chain: Chain) -> int:
    """The number of the state in the first free row of keys, which stays there if it is new."""
    keys, candidate = chain.keys, chain.sizes[0]
    digest = np.uint64(0)
    for word in range(keys.shape[1]):
        digest = (digest ^ np.uint64(keys[candidate, word])) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    slot = np.int64(digest * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(32)) & (len(chain.slots) - 1)
    while chain.slots[slot]:
        known = chain.slots[slot] - 1
        same = True
        for word in range(keys.shape[1]):
            same &= keys[known, word] == keys[candidate, word]
        if same:
            return known
        slot = (slot + 1) & (len(chain.slots) - 1)
    chain.sizes[0] += 1
    chain.slots[slot] = candidate + 1
    return candidate


@inlined
def _copy_to_free_row(chain: Chain, state: int) -> int:
    for word in range(chain.keys.shape[1]):
        chain.keys[chain.sizes[0], word] = chain.keys[state, word]
    return chain.sizes[0]


@step
def _link(chain: Chain, state: int, rate: float) -> None:
    target = _number_of(chain)
    if target != state:
        entry = chain.start[state + 1]
        chain.target[entry], chain.rate[entry] = target, rate
        chain.start[state + 1] += 1


@step
def _expand(model: Ordered, encoding: Encoding, chain: Chain, state: int, blocked: Integers) -> None:
    graph = model.graph
    chain.start[state + 1] = chain.start[state]
    _count_blocked(model, encoding, chain.keys[state], blocked)
    for station in range(len(blocked)):
        count = get(encoding, chain.keys[state], station)
        if model.arrival_rate[station] > 0 and count < model.capacity[station]:
            add(encoding, chain.keys[_copy_to_free_row(chain, state)], station, 1)
            _link(chain, state, model.arrival_rate[station])
        completion_rate = (min(count, model.servers[station]) - blocked[station]) * model.service_rate[station]
        end = graph.successor_start[station + 1]
        for position in range(graph.successor_start[station], end + 1):
            arc = graph.successor_arc[position] if position < end else _LEAVES
            rate = completion_rate * (model.routing[arc] if position < end else model.leaving[station])
            if rate > 0:
                _complete(model, encoding, chain.keys[_copy_to_free_row(chain, state)], station, arc)
                _link(chain, state, rate)


@kernel
def expand_states(model: Ordered, encoding: Encoding, chain: Chain, most_events: int, most_states: int) -> None:
    """Go on until no state is left, `most_states` are found, or the transitions' arrays are full."""
    if chain.sizes[0] == 0:
        for station in range(len(model.servers)):
            if model.arrival_rate[station] == np.inf:
                add(encoding, chain.keys[0], station, model.capacity[station])
        _number_of(chain)
    blocked = np.zeros(len(model.servers), np.int64)
    while chain.sizes[1] < chain.sizes[0] <= most_states and chain.start[chain.sizes[1]] + most_events <= len(
        chain.rate
    ):
        _expand(model, encoding, chain, chain.sizes[1], blocked)
        chain.sizes[1] += 1


@kernel
def mean_servers(model: Ordered, encoding: Encoding, keys: Integers, probability: Floats) -> Floats:
    """Two rows: the mean servers at work, and blocked, at each station."""
    blocked = np.zeros(len(model.servers), np.int64)
    means = np.zeros((2, len(blocked)))
    for state in range(len(keys)):
        _count_blocked(model, encoding, keys[state], blocked)
        for station in range(len(blocked)):
            in_use = min(get(encoding, keys[state], station), model.servers[station])
            means[0, station] += probability[state] * (in_use - blocked[station])
            means[1, station] += probability[state] * blocked[station]
    return means
