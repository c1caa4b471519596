"""Joins the arcs of a merge or a split into one, and shares the result out again.

An arc with k blocked units has the weight rate(0) ... rate(k - 1) / k!, and several arcs have the product of theirs.
As in the paper's Ω, the total then has a weight of the same form. It is found from the chances that one arc holds
k of the total, which stay within 0 and 1 however many servers there are.
"""

from typing import NamedTuple

from ....kernels.jit import inlined, step
from ....kernels.lanes import Lanes, fma, where
from ....kernels.rows import filled
from .workspace import WardSpace


class Counts(NamedTuple):
    """The rows of `counts` for 0 to `most` blocked units."""

    start: int
    most: int


@inlined
def _one_more(space: WardSpace, rest: Counts, own: Counts, total: int, rate: Lanes) -> None:
    """From the chances that `own` holds each number out of `total`, to those out of one more."""
    sharing, counts, scale = space.sharing, space.counts, where(rate > 0.0, 1.0 / rate, 0.0)
    lowest, highest = max(total - rest.most, 0), min(total, own.most)
    grown = filled(sharing, 0.0)
    for held in range(lowest, highest + 1):
        chance = sharing[held].value * scale
        sharing[held].value = fma(chance, counts[rest.start + total - held].rate, grown)
        grown = chance * counts[own.start + held].rate
    sharing[highest + 1].value = grown


@step
def join(space: WardSpace, rest: Counts, own: Counts, both: Counts) -> None:
    """Set the rates and chances of both together."""
    counts = space.counts
    space.sharing[0].value = 1.0
    for total in range(both.most + 1):
        rate = chance = filled(counts, 0.0)
        for held in range(max(total - rest.most, 0), min(total, own.most) + 1):
            mine, others, share = counts[own.start + held], counts[rest.start + total - held], space.sharing[held].value
            rate, chance = fma(share, mine.rate + others.rate, rate), fma(share, mine.chance + others.chance, chance)
        counts[both.start + total].rate, counts[both.start + total].chance = rate, chance
        _one_more(space, rest, own, total, rate)


@step
def share_out(space: WardSpace, rest: Counts, own: Counts, both: Counts) -> None:
    """Set each one's law, and the servers at work times that law, from those of both together."""
    counts = space.counts
    clear(space, rest)
    clear(space, own)
    space.sharing[0].value = 1.0
    for total in range(both.most + 1):
        whole = counts[both.start + total]
        for held in range(max(total - rest.most, 0), min(total, own.most) + 1):
            mine, others, share = counts[own.start + held], counts[rest.start + total - held], space.sharing[held].value
            law, working = share * whole.law, share * whole.working
            mine.law, mine.working = mine.law + law, mine.working + working
            others.law, others.working = others.law + law, others.working + working
        _one_more(space, rest, own, total, whole.rate)


@inlined
def clear(space: WardSpace, table: Counts) -> None:
    for count in range(table.most + 1):
        space.counts[table.start + count].law = space.counts[table.start + count].working = 0.0
