"""One station's birth-death chain up to its capacity: equations (3a) and (4)."""

from typing import NamedTuple

import numpy as np

from ....kernels.jit import inlined
from ....kernels.lanes import Lanes, at_least, at_most, fma, has_bit, lane_bits, where
from ....kernels.rows import Row, by_precision, filled
from .workspace import any_unbounded, places_bound

# Past this, weights are taken relative to the full state instead of the empty one.
_LARGEST_WEIGHT, _LARGEST_SINGLE_WEIGHT = 1e50, 1e10
_LEAST_TRAFFIC = 1e-300


class Weights(NamedTuple):
    """Unnormalised probabilities of a station with c servers and capacity N."""

    spare: Lanes  # fewer than c units: a server is idle
    queueing: Lanes  # c to N - 1 units
    full: Lanes  # N units, and none blocked upstream
    spare_utilisation: Lanes  # the share of servers in use while one is idle


@inlined
def _geometric(ratio: Lanes, station: Row) -> tuple[Lanes, Lanes]:
    """ratio + ... + ratio^M and ratio^(M + 1) for M waiting places, by doubling: O(log M), and sound at ratio 1.

    From the lowest bit up, each step waits on one operation of the last, and the backward sweep waits on this.
    """
    places, bit = station.places_code, 2
    total, power = where(has_bit(places, 1), ratio, 0.0), where(has_bit(places, 1), ratio * ratio, ratio)
    run, square = ratio, ratio  # the sum to ratio^bit, and that power
    while bit <= places_bound(station):
        run, square = fma(run, square, run), square * square
        odd = has_bit(places, bit)
        total, power = where(odd, fma(total, square, run), total), where(odd, power * square, power)
        bit <<= 1
    return total, power


@inlined
def erlang_loss(load: Lanes, station: Row) -> tuple[Lanes, Lanes]:
    """Given an idle server: the probability that it is the only one, and the share of servers in use."""
    per_traffic, odds = 1.0 / at_least(load * station.servers, _LEAST_TRAFFIC), filled(station, 0.0)
    # Erlang's recursion, on the odds of several idle. A lane with fewer servers joins in later.
    for to_come in range(station.most_servers - 1, 0, -1):
        ratio = at_least(station.servers - to_come, 0.0) * per_traffic
        odds = fma(ratio, odds, ratio)
    only_one = 1.0 / (1.0 + odds)
    return only_one, load * at_most(odds * only_one, 1.0)


@inlined
def station_weights(load: Lanes, station: Row) -> Weights:
    """The chain's weights when each server is offered `load`, which is ρ for a single one."""
    spare = filled(station, 1.0)
    queueing, full = _geometric(load, station)
    huge = full > by_precision(station, _LARGEST_WEIGHT, _LARGEST_SINGLE_WEIGHT)
    if lane_bits(huge):
        queueing_from_top, spare_from_top = _geometric(1.0 / load, station)
        spare = where(huge, spare_from_top, 1.0)
        queueing = where(huge, queueing_from_top, queueing)
        full = where(huge, 1.0, full)
    if any_unbounded(station):
        # In overload the station is never idle, so the iteration goes on and finds the rate it can sustain.
        unbounded = station.places_code >= np.inf
        spare = where(unbounded, at_least(1.0 - load, 0.0), spare)
        queueing = where(unbounded, load, queueing)
        full = where(unbounded, 0.0, full)
    spare_utilisation = filled(station, 0.0)
    if station.most_servers > 1:
        only_one_idle, spare_utilisation = erlang_loss(load, station)
        queueing *= only_one_idle
        full *= only_one_idle
    return Weights(spare, queueing, full, spare_utilisation)
