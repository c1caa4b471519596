"""Each step's flow, by Erlang's fixed point: a class is refused as often as a chain on the station's count says."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import int64, kernel, stays_apart, step
from ...model.graph import Floats, Integers

# The rows of a design's result. `ENTERED` is from outside, and `KEPT_OUT` is blocked. Of its tries, a class is
# `REFUSED` in one share and `QUEUES` in another.
SERVED, ROUTED, ENTERED, LOST, DROPPED, KEPT_OUT, SPILT, REFUSED, QUEUES, _TRIED, _COMING = range(11)
ROWS = _COMING + 1
_MOST_ROUNDS, _SETTLED = 300, 1e-11
_LONGEST_QUEUE = 200  # beyond which the chain is geometric
_RAREST = 1e-30  # a refusal that can happen


class Ways(NamedTuple):
    """Each `_start` spans the entries of a step, or for arcs of a station."""

    order: Integers
    inputs: Floats  # the pieces in a unit, by station
    change_start: Integers
    change_to: Integers
    change_share: Floats
    way_start: Integers
    way_target: Integers
    spill_start: Integers
    spill_target: Integers
    spill_share: Floats  # -1 where they are tried in order
    arc_start: Integers
    arc_target: Integers


class Rates(NamedTuple):
    """With a row for each design, or one for all."""

    outside: Floats
    supply: Floats  # of a saturated entry, or of a closed loop's rounds
    limit: Floats
    drops: Floats
    scrap: Floats
    time: Floats  # on a server
    way_shares: Floats
    servers: Floats
    is_closed: Floats


@step
def _at(values: Floats, design: int, column: int) -> float:
    return values[design if len(values) > 1 else 0, column]


@step
def _enter(ways: Ways, found: Floats, arcs: Floats, source: int, index: int, rate: float) -> None:
    stays_apart()
    found[_COMING, index] += rate
    if source < 0:
        found[ENTERED, index] += rate
        return
    for arc in range(ways.arc_start[source], ways.arc_start[source + 1]):
        arcs[arc] += rate * (ways.arc_target[arc] == index % len(ways.order))


@step
def _offer(ways: Ways, found: Floats, arcs: Floats, source: int, index: int, rate: float, drops: float) -> None:
    """From a station, or with -1 from outside."""
    stays_apart()
    station = index % len(ways.order)
    found[_TRIED, index] += rate
    rest = refused = rate * found[REFUSED, index] * (source != station)
    for spill in range(ways.spill_start[index], ways.spill_start[index + 1]):
        if ways.spill_target[spill] != source:
            other, share = index - station + ways.spill_target[spill], ways.spill_share[spill]
            tried = rest if share < 0.0 else share * refused
            taken = tried * (1.0 - found[REFUSED, other])
            found[_TRIED, other] += tried
            found[SPILT, index] += taken
            rest = max(rest - taken, 0.0)
            _enter(ways, found, arcs, source, other, taken)
    outcome = LOST if source < 0 else DROPPED if drops else KEPT_OUT
    found[outcome, index] += rest
    _enter(ways, found, arcs, source, index, rate - refused + rest * (outcome == KEPT_OUT))


@step
def _refusals(rates: Rates, design: int, station: int, found: Floats, chain: Floats) -> None:
    """From the top down, `chain` gets the odds of more units given at least so many; and then the chance of those."""
    stations, servers = rates.servers.shape[1], _at(rates.servers, design, station)
    tried = work = highest = 0.0
    for index in range(station, found.shape[1], stations):
        limit = _at(rates.limit, design, index)
        tried, work = tried + found[_TRIED, index], work + found[_TRIED, index] * _at(rates.time, design, index)
        highest = max(highest, limit if limit < np.inf else servers if servers < np.inf else 0.0)
    top = int(min(highest, servers + _LONGEST_QUEUE, len(chain) - 1))
    for count in range(top + 1):
        chain[count] = 0.0
    for index in range(station, found.shape[1], stations):
        chain[int(min(_at(rates.limit, design, index) - 1.0, top))] += found[_TRIED, index] * work / max(tried, 1e-300)
    load = chain[top]
    ratio = min(load / min(top + 1.0, servers), 0.999)
    odds = ratio / (1.0 - ratio)
    for count in range(top - 1, -1, -1):
        load += chain[count]
        odds = min(load / min(count + 1.0, servers) * (1.0 + odds), 1e200)
        chain[count + 1] = odds / (1.0 + odds)
    chain[0] = 1.0
    for count in range(top):
        chain[count + 1] *= chain[count]
    for index in range(station, found.shape[1], stations):
        limit = _at(rates.limit, design, index)
        refused = max(chain[int(min(limit, top))] * ratio ** max(limit - top, 0.0), _RAREST) if limit < np.inf else 0.0
        found[REFUSED, index], found[_TRIED, index] = refused, 0.0
        found[QUEUES, index] = max(chain[int(min(servers, top))] - refused, _RAREST) if limit > servers else 0.0


@step
def _serve(ways: Ways, rates: Rates, design: int, station: int, found: Floats) -> float:
    """Returns the largest change in a flow."""
    stations, work, change = len(ways.order), 0.0, 0.0
    for index in range(station, found.shape[1], stations):
        supply = _at(rates.supply, design, index)
        found[_COMING, index] = supply if supply > 0.0 else found[_COMING, index] / ways.inputs[station]
        found[ROUTED, index], work = 0.0, work + found[_COMING, index] * _at(rates.time, design, index)
    for index in range(station, found.shape[1], stations):
        flow = found[_COMING, index] * min(_at(rates.servers, design, station) / max(work, 1e-300), 1.0)
        change = max(change, abs(flow - found[SERVED, index]) / max(flow, 1e-300))
        found[SERVED, index], found[_COMING, index] = flow, 0.0
        for entry in range(ways.change_start[index], ways.change_start[index + 1]):
            good = flow * (1.0 - _at(rates.scrap, design, index))
            found[ROUTED, ways.change_to[entry]] += good * ways.change_share[entry]
    return change


@step
def _round(ways: Ways, rates: Rates, design: int, found: Floats, arcs: Floats, chain: Floats) -> float:
    """What goes back to an earlier station is served there in the next."""
    stations, change = len(ways.order), 0.0
    for arc in range(len(arcs)):
        arcs[arc] = 0.0
    for index in range(found.shape[1]):
        for row in range(ENTERED, SPILT + 1):
            found[row, index] = 0.0
    for index in range(found.shape[1]):
        if _at(rates.outside, design, index) > 0.0:
            _offer(ways, found, arcs, int64(-1), index, _at(rates.outside, design, index), 0.0)
    for station in ways.order:
        _refusals(rates, design, station, found, chain)
        change = max(change, _serve(ways, rates, design, station, found))
        for index in range(station, found.shape[1], stations):
            for way in range(ways.way_start[index], ways.way_start[index + 1]):
                target = ways.way_target[way]
                following, rate = index - station + target, found[ROUTED, index] * _at(rates.way_shares, design, way)
                if _at(rates.is_closed, design, target):
                    _enter(ways, found, arcs, station, following, rate)
                    found[_COMING, following] = 0.0
                else:
                    _offer(ways, found, arcs, station, following, rate, _at(rates.drops, design, following))
    return change


@kernel
def find_flows(ways: Ways, rates: Rates, found: Floats, arcs: Floats, chain: Floats) -> None:
    """`found` is (designs, ROWS, steps) and begins as zeros; `arcs` gets the flow on each arc of the outline."""
    for design in range(len(found)):
        for turn in range(_MOST_ROUNDS):
            if _round(ways, rates, design, found[design], arcs[design], chain) < _SETTLED and turn > 1:
                break
