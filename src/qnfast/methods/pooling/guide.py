"""The quick estimate of any network: with steps or over time, that of its pooled one, shared out among the classes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import Status
from ...model.designs import Designs
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.network import core_of
from ...model.span import with_initial_reached
from ...results.by_class import StepTotals
from ...results.measures import Block, share
from ..decomposition import batches, driver, quick
from ..protocol import Prepared, Request
from ..watch import Watch
from . import flows, timed
from .pooled import Pool

_NEEDED = (
    *("loss_rate", "lead_time", "station_throughput", "mean_number", "full_probability"),
    *("busy_fraction", "blocked_fraction", "mean_waiting", "admission_wait", "clearance_time"),
)
_ENTRIES_AT_ONCE = 2**16
_FULLEST = 0.98  # a load, as far as it weighs the classes' waits
_TRACE = 1e-12  # a calibration takes an estimate of 0 to mean that something cannot happen


def prepare(designs: Designs, request: Request, watch: Watch) -> Prepared:
    """`request` is for the decomposition or the quick equations."""
    steps = len(designs.network) * (core_of(designs.network).layout.classes.count)
    if designs.has_calendars or request.span.has_horizon:
        return Guide(request, max(_ENTRIES_AT_ONCE // 32 // steps, 16), is_timed=True)
    if not designs.has_steps:
        return driver.prepare(designs, request, watch)
    return Guide(request, min(batches.block_size(designs), max(_ENTRIES_AT_ONCE // steps, 16)))


@dataclass
class Guide(Prepared):
    request: Request
    block_size: int
    is_timed: bool = False

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        pool = Pool(with_initial_reached(model, self.request.span))
        if self.is_timed:
            block = timed.solve_block(pool, self.request.span)
        else:
            block = quick.solve_block(pool.plain, self.request._replace(measures=_NEEDED), watch)
        # Only the simulation can tell that a class cannot keep up, unless its mean rates do.
        load = (
            pool.steps.summed(pool.sure_flow * pool.time) / model.given.servers
            if block.status.any()
            else 0 * model.given.servers
        )
        block.status[(block.status == Status.UNSTABLE) & (load < 1).all(axis=1)] = Status.NOT_CONVERGED
        with np.errstate(invalid="ignore"):
            totals = StepTotals(model, _by_step(pool, block.values).__getitem__, _of_stations(block.values))
            values = {
                name: np.where(block.status.reshape(-1, *[1] * (totals[name].ndim - 1)), np.nan, totals[name])
                for name in self.request.measures
            }
        return block._replace(values=values)


def _of_stations(plain: dict[str, Floats]) -> dict[str, Any]:
    known = plain.keys() & {"full_probability", "lead_time", "duty", "down"}
    return {name: plain[name] + _TRACE * (name == "full_probability") for name in known}


def _by_step(pool: Pool, plain: dict[str, Floats]) -> dict[str, Floats]:
    """The areas of `StepTotals`."""
    steps, flow, values = pool.steps, pool.flow, pool.plain.values

    def spread(by_station: Floats) -> Floats:
        return by_station[:, steps.station]

    def parts(weights: Floats) -> Floats:
        return share(weights, spread(steps.summed(weights)))

    served, total = spread(plain["station_throughput"]) * pool.mix, plain["station_throughput"]
    scale = share(total, steps.summed(flow(flows.SERVED)))
    routed, servers = flow(flows.ROUTED) * spread(scale), np.minimum(values.servers, 1e9)
    on_servers, is_there = total * plain["clearance_time"], steps.reach.served | steps.reach.routed
    blocked = np.maximum(on_servers - total / pool.plain.net_rate, 0)
    # Cobham's weights.
    loads = (served * pool.time / spread(servers)).reshape(len(served), -1, steps.stations)
    is_ahead, is_level = (
        compare(steps.priority[:, None], steps.priority[..., None]) for compare in (np.less, np.less_equal)
    )
    slack = [1 - np.minimum(order @ loads, _FULLEST).reshape(served.shape) for order in (is_ahead, is_level)]
    patience = served / (slack[0] * slack[1])
    queued = spread(plain["mean_waiting"]) * parts(patience * (flow(flows.QUEUES) + _TRACE))
    held = spread(np.maximum(plain["admission_wait"] * total - plain["mean_waiting"], 0))
    is_lower = steps.limit < spread(values.capacity)
    held = held * parts(share(patience, served) * (flow(flows.KEPT_OUT) + _TRACE * served))
    held += is_lower * flow(flows.KEPT_OUT) * spread(plain["clearance_time"] / servers) / slack[1]
    # What blocking keeps out is lost beside what the chains refuse.
    is_entry = (values.arrival_rate > 0) & (values.arrival_rate < math.inf)
    lost = flow(flows.LOST) + flow(flows.ENTERED) * spread(np.maximum(1 - scale, 0) * is_entry)
    dropped = flow(flows.DROPPED) * spread(scale)
    if "lost" in plain:  # over time, which the chains do not see
        lost, dropped = (
            is_lower * flow(row) + spread(plain[name]) * parts(flow(row) + _TRACE * served)
            for name, row in (("lost", flows.LOST), ("dropped", flows.DROPPED))
        )
    areas = {
        "services": served,
        "waits": served,
        "visits": served + np.maximum(routed - served, 0),
        "busy": served * pool.work * (1 + (pool.stretch - 1) * pool.repair_stretch),
        "unattended": served * pool.work * (pool.stretch - 1) * (pool.repair_stretch - 1),
        "holding": routed * pool.hold,
        "blocked": spread(blocked) * parts(routed + _TRACE * served),
        "queued": queued,
        "held": held,
        "full": np.maximum(flow(flows.REFUSED), spread(plain["full_probability"]) * (steps.limit < math.inf)),
        "good": routed * steps.leaving + served * spread(steps.is_closed),
        "scrapped": served * steps.scrap,
        "lost": lost,
        "dropped": dropped,
        "overflowed": flow(flows.SPILT),
    }
    areas["units"] = areas["busy"] + areas["holding"] + areas["blocked"] + queued
    areas["leads"] = areas["units"]
    areas["spells"] = (
        areas["good"] + areas["scrapped"] + areas["dropped"] + np.maximum(served - areas["scrapped"] - routed, 0)
    )
    return (
        {name: (area + _TRACE * (served + routed)) * is_there for name, area in areas.items()}
        | {"full": areas["full"]}
        | dict.fromkeys(("busy_off", "blocked_off", "holding_off"), 0 * served)
    )
