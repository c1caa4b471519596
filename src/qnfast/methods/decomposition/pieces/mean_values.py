"""A loop that holds so many units and never blocks, by mean value analysis.

A unit waits v times the work that it finds, where v stands for the loop's variability. At v = 1 that is exact for
single servers and delays. Several servers count as one that is so much faster, and a delay for the rest of the time;
where that would lose the exact result, `marginals` gives it.
"""

import math

import numpy as np

from ....kernels.jit import allocating, inlined, step
from ....kernels.rows import Row, Rows
from ....model.graph import Floats


@step
def mean_values(members: Rows, count: int, variability: float, units: float) -> float:
    """The time between two units. It sets the units that wait at each of the first so many members."""
    total = slowest = 0.0
    for index in range(count):
        member = members[index]
        total, slowest = total + member.demand, max(slowest, member.demand / member.servers)
        member.found = 0.0
    time = now = total
    for inside in range(1, int(units) + 1):
        time = total
        for index in range(count):
            member = members[index]
            member.waiting = member.demand / member.servers * variability * member.found
            time += member.waiting
        time /= inside
        now = max(time, slowest)
        for index in range(count):
            members[index].found = (members[index].demand / members[index].servers + members[index].waiting) / now
    ties = 0
    for index in range(count):
        ties += members[index].demand / members[index].servers == slowest
    for index in range(count):
        member = members[index]
        member.waiting /= now
        if member.demand / member.servers == slowest:  # what steady times do not queue by chance, they queue here
            member.waiting += units * (1.0 - time / now) / ties
    return now


@inlined
def _log_sum(first: float, second: float) -> float:
    larger, smaller = max(first, second), min(first, second)
    return larger + math.log1p(math.exp(smaller - larger)) if smaller > -np.inf else larger


@step
def _set_weights(weights: Floats, member: Row) -> None:
    weights[0] = 0.0
    for units in range(1, len(weights)):
        weights[units] = weights[units - 1] + math.log(member.demand / min(units, member.servers))


@step
def _add_station(constants: Floats, member: Row, weights: Floats, before: Floats) -> None:
    """Convolve logarithms. Once every server is busy the weights are geometric, and those take a single pass."""
    if member.demand > 0.0:
        _set_weights(weights, member)
        first, tail = int(min(member.servers - 1.0, len(constants))), -np.inf
        log_ratio = math.log(member.demand / member.servers)
        for units in range(len(constants)):
            before[units] = constants[units]
            if units >= first:
                tail = _log_sum(tail + log_ratio, weights[first] + before[units - first])
            constants[units] = tail
            for here in range(min(first, units + 1)):
                constants[units] = _log_sum(constants[units], weights[here] + before[units - here])


@inlined
def _is_single(member: Row) -> bool:
    return member.servers == 1.0 and member.demand > 0.0


@allocating
def marginals(members: Rows, count: int, units: int) -> tuple[float, Floats]:
    """For exponential stations: the time between two units, and each one's distribution of units."""
    rest, others, depth = np.empty(count, np.int64), 0, 0
    for index in range(count):
        rest[others] = index
        others += not _is_single(members[index])
    while 1 << depth < others:
        depth += 1
    # Level k has the constants of all but a block of 2^k stations. So each is added only once for each level.
    levels, chances = np.empty((depth + 4, units + 1)), np.empty((count, units + 1))
    whole, weights, spare = levels[depth + 1], levels[depth + 2], levels[depth + 3]
    for inside in range(units + 1):
        whole[inside] = -np.inf if inside else 0.0
    for index in range(count):
        if _is_single(members[index]):
            _add_station(whole, members[index], weights, spare)
    for inside in range(units + 1):
        levels[depth, inside] = whole[inside]
    for position in range(others):
        _add_station(whole, members[rest[position]], weights, spare)
    for position in range(others):
        for level in range(depth - 1, -1, -1):
            if position % (1 << level) == 0:
                for inside in range(units + 1):
                    levels[level, inside] = levels[level + 1, inside]
                start = ((position >> level) ^ 1) << level
                for sibling in range(start, min(start + (1 << level), others)):
                    _add_station(levels[level], members[rest[sibling]], weights, spare)
        _set_weights(weights, members[rest[position]])
        for here in range(units + 1):
            chances[rest[position], here] = math.exp(weights[here] + levels[0, units - here] - whole[units])
    for index in range(count):
        if _is_single(members[index]):
            _set_weights(weights, members[index])
            more = 0.0
            for here in range(units, -1, -1):
                at_least = math.exp(weights[here] + whole[units - here] - whole[units])
                chances[index, here], more = max(at_least - more, 0.0), at_least
    return math.exp(whole[units] - whole[units - 1]), chances
