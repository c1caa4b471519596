"""A plan that visits all cycles of a graph without listing them, since there can be exponentially many.

Stations are taken out one by one, as in Gaussian elimination. At each such pivot, a link in and a link out that
have the same neighbour close a ring. Every other such pair joins into a link between the two neighbours, which stands
for all paths between them through the pivots so far. `real/swaps.py` follows the plan with numbers.
"""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined
from ....model.graph import Graph, Integers, has_loops

NONE = -1
# A pivot with more pairs than this makes no new links. That keeps a round no dearer than the Ω of its stations.
_MOST_PAIRS = 1024
_HEADER = 4
_NO_CYCLES = np.zeros(_HEADER, np.int64)

Link = tuple[int, int]


class CyclePlan(NamedTuple):
    """Links are numbered as their pivots come: first a pivot's links in, and then its links out."""

    ring_arcs: int  # how many arcs lie on a cycle
    ins: Integers  # by pivot
    outs: Integers
    rings: Integers  # so many of its first links in and out pair up
    arc: Integers  # by link; NONE if it only stands for longer paths
    joined: Integers  # for each pivot, link in and link out, the link that they join into; or NONE


def plan_cycles(graph: Graph) -> Integers:
    """The plan in one array, for `read_plan`. The graph must have no arc from a station to itself."""
    if not has_loops(graph):
        return _NO_CYCLES
    arcs = _arcs_on_cycles(graph)
    pivots = _eliminate(list(arcs))
    number = {link: index for index, link in enumerate(link for ins, outs, _ in pivots for link in ins + outs)}
    joined = [
        number.get((source, target), NONE) if is_linked else NONE
        for ins, outs, linked in pivots
        for (source, _), row in zip(ins, linked)
        for (_, target), is_linked in zip(outs, row)
    ]
    return np.array(
        [len(arcs), len(pivots), len(number), len(joined)]
        + [len(ins) for ins, _, _ in pivots]
        + [len(outs) for _, outs, _ in pivots]
        + [len({link[::-1] for link in ins}.intersection(outs)) for ins, outs, _ in pivots]
        + [arcs.get(link, NONE) for link in number]
        + joined,
        np.int64,
    )


@inlined
def read_plan(numbers: Integers) -> CyclePlan:
    """Only for steps: a part that counts references would release views that were never counted."""
    pivots, by_link = numbers[1], _HEADER + 3 * numbers[1]
    return CyclePlan(
        numbers[0],
        numbers[_HEADER : _HEADER + pivots],
        numbers[_HEADER + pivots : _HEADER + 2 * pivots],
        numbers[_HEADER + 2 * pivots : by_link],
        numbers[by_link : by_link + numbers[2]],
        numbers[by_link + numbers[2] :],
    )


def _arcs_on_cycles(graph: Graph) -> dict[Link, int]:
    from scipy.sparse import csgraph, csr_array

    stations = len(graph.user_station)
    arcs_in = csr_array((np.ones(len(graph.source)), graph.source, graph.predecessor_start), (stations, stations))
    part = csgraph.connected_components(arcs_in, connection="strong")[1]
    inside = np.flatnonzero(part[graph.source] == part[graph.target])
    return dict(zip(zip(graph.source[inside].tolist(), graph.target[inside].tolist()), inside.tolist()))


def _eliminate(links: list[Link]) -> list[tuple[list[Link], list[Link], list[list[bool]]]]:
    """Each pivot's links in and out, and which pairs of them join. The one with the fewest pairs goes next."""
    before: defaultdict[int, set[int]] = defaultdict(set)
    after: defaultdict[int, set[int]] = defaultdict(set)
    for source, target in links:
        after[source].add(target)
        before[target].add(source)

    def pairs(station: int) -> int:
        return len(before[station]) * len(after[station])

    waiting, pivots = sorted((pairs(station), station) for station in before), []
    while waiting:
        count, pivot = heapq.heappop(waiting)
        if count != pairs(pivot) or not before[pivot] | after[pivot]:
            continue
        mutual = sorted(before[pivot] & after[pivot])
        sources, targets = (mutual + sorted(neighbours.pop(pivot).difference(mutual)) for neighbours in (before, after))
        for source in sources:
            after[source].remove(pivot)
            if count <= _MOST_PAIRS:
                after[source].update(target for target in targets if target != source)
        for target in targets:
            before[target].remove(pivot)
            if count <= _MOST_PAIRS:
                before[target].update(source for source in sources if source != target)
        linked = [[target in after[source] for target in targets] for source in sources]
        pivots.append(([(source, pivot) for source in sources], [(pivot, target) for target in targets], linked))
        for neighbour in {*sources, *targets}:
            heapq.heappush(waiting, (pairs(neighbour), neighbour))
    return pivots
