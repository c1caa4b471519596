"""Newton's step for the delays along a run of lone servers. It moves no fixed point.

A longer delay leaves its source less idle, so that the source offers more, and the delay grows again. A plain round
takes that in one turn at a time. With the effective places held, a buffer between a feeding time u and a clearance
time T passes a unit in a·u + b·T, to first order, and the equations of a run are tridiagonal. A pass forward
eliminates them, and the backward sweep substitutes as it goes.
"""

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, lane_bits, magnitude, where
from ....kernels.rows import Row
from .workspace import RealWorkspace

_LEAST_PIVOT = 0.02  # between two bottlenecks it tends to 0, and the slopes hold only nearby
_LARGEST_CUT, _LARGEST_RISE = -0.5, 0.5  # of the plain step's delay
_NEAR_BALANCE = 1e-3


@inlined
def _slopes(side: Row) -> tuple[Lanes, Lanes, Lanes]:
    """1 - a, b, and the wait over T; of a lone server behind another."""
    load, exponent = side.load, side.effective_places + 2.0
    per_use = 1.0 / fma(load, side.all_in_use, side.all_in_use)
    wait, idle = side.full * load * per_use, fma(load, side.spare, side.spare) * per_use
    is_apart = magnitude(exponent * (1.0 - load)) > _NEAR_BALANCE  # at a load of 1 the quotient is 0 / 0
    above = where(is_apart, load * wait * fma(exponent, idle, -1.0), exponent + 1.0)
    by_clearing = at_most(at_least(above / where(is_apart, 1.0 - load, 2.0 * exponent), 0.0), 1.0)
    return at_most(at_least(load * (by_clearing - wait), 0.0), 1.0), by_clearing, wait


@inlined
def _eliminate_arc(arc: Row, source: Row, side: Row, is_in_run: Lanes) -> None:
    backflow, by_clearing, wait = _slopes(side)
    pivot = at_least(1.0 - backflow * source.idle_slope, _LEAST_PIVOT)
    inverse = 1.0 / (pivot * arc.routing)
    gain, push = arc.routing * inverse, backflow * source.idle_fall
    step = gain * (fma(arc.routing * side.gap, wait, push) - arc.delay)
    slope = fma((1.0 - backflow) * source.idle_slope * gain, by_clearing, 1.0 - by_clearing)
    fall = (1.0 - backflow) * (pivot * inverse) * fma(source.idle_slope, step, source.idle_fall)
    side.idle_slope, side.idle_fall = (
        where(is_in_run, at_most(slope, 1.0), side.idle_slope),
        where(is_in_run, fall, 0.0),
    )
    side.echo, side.push = where(is_in_run, gain - 1.0, 0.0), where(is_in_run, gain * push, 0.0)


@inlined
def eliminate(space: RealWorkspace, station: Row, side: Row) -> None:
    """In the forward sweep. The station's idle time will fall by `idle_fall` + `idle_slope` · its delay's rise."""
    side.idle_slope = at_least(side.spare / (side.spare + side.full), 0.0)  # roughly, for the head of a run
    side.idle_fall = side.echo = side.push = 0.0
    if station.last_in - station.first_in == 1 and not (side.drops or side.is_delay):
        arc = space.arcs[station.first_in]
        are_lone = station.servers + space.stations[arc.source].servers < 3.0
        is_in_run = are_lone & (station.arrival_rate <= 0.0) & (side.offered_rate > 0.0)
        if lane_bits(is_in_run):
            _eliminate_arc(arc, space.sides[arc.source], side, is_in_run)


@inlined
def substitute(space: RealWorkspace, station: Row, side: Row) -> None:
    """Lengthen the step that the backward sweep has just found for the arc in."""
    if station.last_in - station.first_in == 1:
        arc = space.arcs[station.first_in]
        plain = arc.next_delay
        further = fma(side.echo, plain - arc.delay, side.push)
        arc.next_delay = plain + at_most(at_least(further, _LARGEST_CUT * plain), _LARGEST_RISE * plain)
