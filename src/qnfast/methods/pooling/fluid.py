"""Queues as a fluid that changes slice by slice. Within one, a station is as in a steady state that holds as much.

That is known as the pointwise stationary fluid flow. Here it is stepped implicitly, so that a slice may
be long. A station's state is its utilisation, from which its queue follows by Sakasegawa's formula. The chance that it
is full is a power of it too. All this is only smooth and roughly right, which is what a guide needs.
"""

import math
from typing import NamedTuple

from ...kernels.jit import kernel, step
from ...model.graph import Floats, Integers

# The rows of a design's result, which are means over time; and then its state.
FLOW, ON_SERVERS, QUEUED, HELD, FULL, LOST, DROPPED, DUTY, SPARE, UNITS, _ODDS, _OUT, _BLOCKED = range(13)
ROWS = _BLOCKED + 1
_LOSS_POWER = 0.78  # Erlang's loss is near the utilisation to the power of the servers to this
_PLACE_POWER = 1.5  # what each waiting place adds to that power
_MOST_ROUNDS, _SETTLED = 40, 1e-6
_LARGEST_ODDS = 25.0  # of the utilisation, as a logarithm


class Stations(NamedTuple):
    """Of the designs in a block, as (designs, stations)."""

    time: Floats  # on a server
    variation: Floats  # the mean of the two scv
    places: Floats
    drops: Floats
    is_supplied: Floats
    overtime: Floats  # the share of a service in hand that is done after hours
    inputs: Floats
    initial: Floats


class Arcs(NamedTuple):
    order: Integers  # of the stations
    source: Integers
    target: Integers
    shares: Floats  # (designs, arcs)


@step
def _state(odds: float, servers: float, places: float, variation: float) -> tuple[float, float, float, float, float]:
    """The utilisation, the queue and the chance of being full; and the slopes of the last two by the odds."""
    idle = 1.0 / (1.0 + math.exp(odds))
    busy, logarithm, power = 1.0 - idle, math.log1p(-idle), math.sqrt(2.0 * servers + 2.0)
    queue = variation * math.exp(power * logarithm) / idle
    slope = queue * (power * idle + busy)
    if places == math.inf:
        return busy, queue, 0.0, slope, 0.0
    room = places / (places + queue + 1e-300)
    power = max(servers, 1.0) ** _LOSS_POWER + _PLACE_POWER * places / variation
    full = math.exp(power * logarithm)
    return busy, queue * room, full, slope * room * room, full * power * idle


@step
def _balanced(
    odds: float, servers: float, places: float, variation: float, turns: float, units: float, refusable: float
) -> tuple[float, float, float, float]:
    """So that what stays, leaves or is refused adds up to `units`. `turns` are of a busy server in the slice."""
    low, high = -2.0 * _LARGEST_ODDS, _LARGEST_ODDS
    busy = queue = full = 0.0
    for _ in range(_MOST_ROUNDS):
        busy, queue, full, queue_slope, full_slope = _state(odds, servers, places, variation)
        total = servers * busy * (1.0 + turns) + queue + refusable * full + 1e-300
        slope = servers * busy * (1.0 - busy) * (1.0 + turns) + queue_slope + refusable * full_slope
        error = math.log(total / (units + 1e-300))
        if abs(error) < _SETTLED:
            break
        low, high = (low, odds) if error > 0.0 else (odds, high)
        following = odds - error * total / (slope + 1e-300)
        odds = following if low < following < high else (low + high) / 2.0
    return odds, busy, queue, full


@step
def _pass(stations: Stations, arcs: Arcs, design: int, at: int, length: float, rates: Floats, found: Floats) -> None:
    """`rates` has the arrivals, the servers, those that have just gone, and the slice's weight."""
    arrivals, servers, gone, weight = rates[0], min(max(rates[1], 1e-9), 1e6), rates[2], rates[3]
    fed = blocked = 0.0
    for arc in range(len(arcs.source)):
        source, target, share = arcs.source[arc], arcs.target[arc], arcs.shares[design, arc]
        fed += (target == at) * share * found[_OUT, source] / stations.inputs[design, at]
        blocked += (source == at != target) * share * found[_BLOCKED, target]
    time, drops, places = stations.time[design, at], stations.drops[design, at], stations.places[design, at]
    turns, before = length / (time + blocked), found[UNITS, at]
    late = stations.overtime[design, at] * gone / (1.0 + math.exp(-found[_ODDS, at]))
    if stations.is_supplied[design, at]:
        busy, queue, full, found[_ODDS, at] = 1.0, places, 0.0, _LARGEST_ODDS
    else:
        late, refusable = min(late, before), length * (arrivals + fed * drops)
        units = before - late + length * (arrivals + fed)
        found[_ODDS, at], busy, queue, full = _balanced(
            found[_ODDS, at], servers, places, stations.variation[design, at], turns, units, refusable
        )
        found[UNITS, at] = max(units - servers * busy * turns - refusable * full, 0.0)
    found[_OUT, at] = flow = (servers * busy * turns + late) / length
    # The wait for a place is eased in, since those upstream hear of it a slice late.
    wait = (1.0 - drops) * min(full / (1.0 - full + 1e-3) * (time + blocked) / servers, length)
    found[_BLOCKED, at] = 0.5 * (found[_BLOCKED, at] + wait)
    found[FLOW, at] += weight * flow
    found[ON_SERVERS, at] += weight * flow * (time + blocked)
    found[QUEUED, at] += weight * queue
    found[HELD, at] += weight * fed * found[_BLOCKED, at]
    found[FULL, at] += weight * full
    found[LOST, at] += weight * full * arrivals
    found[DROPPED, at] += weight * full * fed * drops
    found[DUTY, at] += weight * (servers + late * time / length)
    found[SPARE, at] += weight * ((servers * turns + late) / length - arrivals - fed)


@kernel
def follow(stations: Stations, arcs: Arcs, lengths: Floats, rates: Floats, found: Floats) -> None:
    """`rates` is (designs, slices, stations, 4), and `found` (designs, ROWS, stations) begins as zeros."""
    for design in range(len(found)):
        for at in arcs.order:
            found[design, UNITS, at] = stations.initial[design, at]
        for part in range(len(lengths)):
            for at in arcs.order:
                _pass(stations, arcs, design, at, lengths[part], rates[design, part, at], found[design])
