"""The totals of fluid lines."""

from typing import NamedTuple

import numpy as np

from ....errors import ModelError, Status
from ....model.graph import Floats
from ....model.layout import by_station
from ....model.lowering import Lowered
from ....model.passages import Passages
from ....results.measures import FLOW_MEASURES, share
from ...protocol import Request
from ...watch import Watch
from ..blocks.running import Found, run
from . import machines
from .levels import chance_of, emptiness
from .workspace import MACHINE, REPORTED, TERMS

FLOW, LEVEL, STARVED, BLOCKED = range(4)  # of REPORTED


class Queues(NamedTuple):
    """By buffer. Its target has a spare server; or no free place; or else some of the other numbers wait."""

    spare: Floats
    full: Floats
    waiting: Floats  # the mean
    empty: Floats  # the share of the time in which its servers may be idle
    in_use: Floats  # the share of them that is in use then


def solve(
    model: Lowered, passages: Passages, request: Request, watch: Watch, in_lanes: bool, unknowns: Floats | None = None
) -> Found:
    """Of designs with the same saturated stations. With `unknowns`, one design may stand for all of their rows."""
    designs = model.count if unknowns is None else len(unknowns)
    fluid, report, rounds = _solved(designs, passages, request, watch, in_lanes, unknowns)
    added, count = len(fluid.fed), len(model.network)
    source, target, flow = fluid.inputs.source - added, fluid.inputs.target - added, report[:, -1:, FLOW]
    stopped, is_entry = flow * report[..., BLOCKED], source < 0
    totals = {"station_throughput": flow * fluid.volume[:, added:] * passages.visits}
    if not FLOW_MEASURES.issuperset(request.measures):
        waiting, blocked, full = _levels(fluid, report), np.zeros((designs, count)), np.ones((count, designs))
        blocked[:, source[~is_entry]] = stopped[:, ~is_entry] * passages.servers[:, source[~is_entry]]
        if added or "full_probability" in request.measures:  # it takes half as long as a round
            _, chances, waiting, *_ = _queues(fluid, passages, report)
            np.multiply.at(full, target, chances.T)
        else:
            full[:] = np.nan
        totals |= {
            "mean_waiting": by_station(waiting, target, count),
            "blocked": blocked,
            "full_probability": full.T,
        }
        totals["held"] = by_station(blocked[:, source[~is_entry]], target[~is_entry], count)
        if model.values.assembles.any():
            totals["sisters"] = _sisters(fluid, passages, flow, blocked, waiting)
    totals = {name: values[:, model.layout.position] for name, values in totals.items()}
    totals["loss_rate"] = (stopped[:, is_entry] * passages.arrival_rate[:, target[is_entry]]).sum(axis=1)
    totals["drop_rate"] = np.zeros(designs)
    return Found(np.where(rounds > 0, Status.OK, Status.NOT_CONVERGED), np.abs(rounds), totals)


def no_start(model: Lowered) -> Floats:
    """Unknowns for `solve` to fill in."""
    arrivals = model.values.arrival_rate[0]
    return np.zeros((1, MACHINE * (len(model.layout.source) + int(((arrivals > 0) & (arrivals < np.inf)).sum()))))


def occupancy(model: Lowered, passages: Passages, request: Request, station: int, largest: int) -> Floats:
    """Of one design, which is solved again."""
    from scipy.stats import binom

    fluid, report, _ = _solved(1, passages, request, Watch(), False)
    buffer, *others = np.flatnonzero(fluid.inputs.target - len(fluid.fed) == model.layout.position[station])
    if others:
        raise ModelError(
            'of an assembling station the decomposition gives only means; use method="auto" for a distribution'
        )
    spare, full, _, empty, in_use = (each[0, buffer] for each in _queues(fluid, passages, report))
    servers, places, terms = int(model.values.servers[0, station]), fluid.places[0, buffer], report[0, buffer]
    chances = np.zeros(largest + 1)
    chances[:servers] = empty * binom.pmf(np.arange(min(servers, largest + 1)), servers, in_use)
    if len(waiting := np.arange(min(places, largest + 1 - servers))):
        shape = np.maximum(chance_of(terms, places, waiting) - spare * (waiting == 0), 0)
        chances[servers : servers + len(waiting)] = shape * share(
            1 - spare - full, 1 - spare - chance_of(terms, places, places)
        )
    if largest == servers + places:
        chances[-1] = full
    return np.maximum(chances, 0)


def _solved(
    designs: int, passages: Passages, request: Request, watch: Watch, in_lanes: bool, unknowns: Floats | None = None
) -> tuple[machines.Fluid, Floats, np.ndarray]:
    fluid = machines.fluid_of(passages, designs, machines.FITTED)
    return fluid, *run(
        fluid.inputs, (designs, len(fluid.inputs.source), len(REPORTED) + 2 * TERMS), in_lanes, request, watch, unknowns
    )


def _levels(fluid: machines.Fluid, report: Floats) -> Floats:
    return np.clip(report[..., LEVEL], 0, 1) * fluid.places


def _queues(fluid: machines.Fluid, passages: Passages, report: Floats) -> Queues:
    places, target = fluid.places, fluid.inputs.target - len(fluid.fed)
    idle = np.minimum(report[:, -1:, FLOW] * report[..., STARVED], 1)
    # Parallel servers fall idle one by one. That is at least while there is no fluid, and at most while no unit waits.
    empty = emptiness(report)
    if passages.servers.max() > 1:
        empty = np.where(passages.servers[:, target] > 1, (empty + chance_of(report, places, 0 * places)) / 2, empty)
    empty = np.maximum(empty, idle)
    in_use = 1 - share(idle, empty)
    spare, top = empty * (1 - in_use ** passages.servers[:, target]), chance_of(report, places, places)
    full, waiting = np.where(places > 0, np.minimum(top, 1 - spare), 1 - spare), _levels(fluid, report)
    if len(fluid.fed):  # Poisson arrivals see the station as time does, so it is full for as many as are lost
        is_poisson = (fluid.inputs.source < len(fluid.fed)) & (passages.arrival_scv[:, target] == 1) & (places > 0)
        lost = np.minimum(report[:, -1:, FLOW] * report[..., BLOCKED], 1 - spare)
        between = np.clip(share(waiting - top * places, 1 - spare - top), 0, np.maximum(places - 1, 0))
        full, waiting = (
            np.where(is_poisson, lost, full),
            np.where(is_poisson, lost * places + (1 - spare - lost) * between, waiting),
        )
    return Queues(spare, full, waiting, empty, in_use)


def _sisters(fluid: machines.Fluid, passages: Passages, flow: Floats, blocked: Floats, waiting: Floats) -> Floats:
    """By station: the pieces on all but the fullest of the ways to it, which add nothing to a lead time."""
    added = len(fluid.fed)
    on_servers = flow * fluid.volume[:, added:] * (passages.time + passages.down) + blocked
    on_servers = on_servers + np.where(passages.arrival_rate == np.inf, passages.places, 0)
    fullest, pieces = np.zeros((2, *blocked.shape))
    for buffer, (source, target) in enumerate(zip(fluid.inputs.source - added, fluid.inputs.target - added)):
        way = waiting[:, buffer] + (fullest[:, source] + on_servers[:, source] if source >= 0 else 0)
        fullest[:, target], pieces[:, target] = np.maximum(fullest[:, target], way), pieces[:, target] + way
    return pieces - fullest
