"""A line of discrete machines as one of fluid. `python -m benches.fit_blocks lines` fits the constants.

Parallel machines are one that is as quick as them all. A cycle that varies is a shorter one with brief stops, of the
same variance; a long tail adds rare stops. Arrivals are one more machine, which is blocked when they are lost.
"""

from typing import NamedTuple

import numpy as np

from ....model.graph import Floats, Integers
from ....model.passages import Passages
from ..blocks.running import stacked
from .workspace import LineInputs


class Constants(NamedTuple):
    # The share of a cycle that is stops is `most_stopped` at any large scv, and half of that at `half_scv`.
    most_stopped: float = 0.769
    half_scv: float = 0.023
    tail_power: float = 0.525  # how far the brief stops' variance follows the body's, and not the whole time's
    tail_length: float = 3.425  # of a tail's stops, over the length that would give its skewness
    parallel_power: float = 1.415  # by which a repair seems shorter among parallel machines
    # Places of fluid beyond the waiting ones: always; for each further server; for the two cycles' deviation, which
    # fades as that grows; and ahead of an entry.
    base_places: float = 0.286
    server_places: float = 0.091
    spread_places: float = 0.427
    spread_fading: float = 0.077
    entry_places: float = -1.11
    # How much longer a stop seems beyond a buffer that absorbs most others: see `rounds.py`.
    burst: float = 1.289


FITTED = Constants()
_LEAST_PLACES, _LEAST_STOP = 0.01, 1e-3  # the second is in cycles


class Fluid(NamedTuple):
    """Its machines are the `fed` stations' arrivals, and then the stations. Its buffers are sorted by target."""

    inputs: LineInputs
    fed: Integers
    volume: Floats  # by machine: the units that pass for each that passes the last
    places: Floats  # by buffer


def fluid_of(passages: Passages, designs: int, constants: Constants) -> Fluid:
    """Of designs with the same saturated stations."""
    graph = passages.graph
    fed = np.flatnonzero((passages.arrival_rate[0] > 0) & (passages.arrival_rate[0] < np.inf))

    def with_arrivals(values: Floats, theirs: Floats | float) -> Floats:
        if not len(fed):
            return values
        rows = max(len(values), len(np.atleast_2d(theirs)))
        return np.hstack([np.broadcast_to(theirs, (rows, len(fed))), np.broadcast_to(values, (rows, values.shape[1]))])

    volume, passed = np.ones((2, len(passages.shares), len(graph.user_station)))
    passed[:, graph.source] = passages.shares
    for arc in np.argsort(-graph.source).tolist():
        volume[:, graph.source[arc]] = volume[:, graph.target[arc]] / passages.shares[:, arc]
    volume, servers = with_arrivals(volume, volume[:, fed]), with_arrivals(passages.servers, 1)
    time, down = with_arrivals(passages.time, 1 / passages.arrival_rate[:, fed]), with_arrivals(passages.down, 0)
    # Scrap thins the stream to one of a machine's two buffers.
    scv, body = (
        with_arrivals(each + (1 - passed) / 2, passages.arrival_scv[:, fed])
        for each in (passages.scv, passages.body_scv)
    )

    brief_scv = scv * np.minimum((body + 1e-300) / (scv + 1e-300), 1) ** constants.tail_power
    tail_stop = time * np.maximum(
        constants.tail_length * with_arrivals(passages.skewness, 1) * np.sqrt(scv) / 3, scv + _LEAST_STOP
    )
    tail_down = (scv - brief_scv) * time**2 / (2 * tail_stop)
    stopped, rest = constants.most_stopped * (brief_scv + 1e-10) / (brief_scv + constants.half_scv), time - tail_down
    brief_stop = time**2 * (brief_scv + constants.half_scv) / (2 * constants.most_stopped * rest) / servers
    repair = with_arrivals(passages.stop, 0) / servers**constants.parallel_power
    pace = volume / servers
    machines = (
        *(rest * (1 - stopped) * pace, down * pace, np.where(down > 0, repair, brief_stop)),
        *(
            rest * stopped * pace,
            brief_stop,
            tail_down * pace,
            np.where(tail_down > 0, tail_stop / servers, brief_stop),
        ),
    )

    source, target = np.append(np.arange(len(fed)), graph.source + len(fed)), np.append(fed, graph.target) + len(fed)
    order, places = np.argsort(target, kind="stable"), with_arrivals(passages.arc_places, passages.places[:, fed])
    more = (servers - 1) * constants.server_places
    spread = brief_scv[:, source] + brief_scv[:, target]
    more = (
        more[:, source]
        + more[:, target]
        + constants.spread_places * np.sqrt(spread) / (1 + constants.spread_fading * spread)
    )
    capacity = np.maximum(
        places + (more + constants.base_places + constants.entry_places * (source < len(fed))), _LEAST_PLACES
    )
    inputs = LineInputs(
        stacked(max(map(len, machines)), *machines),
        stacked(designs, (capacity / volume[:, target])[:, order])[..., 0],
        source[order],
        target[order],
        constants.burst,
    )
    return Fluid(inputs, fed, volume, places[:, order])
