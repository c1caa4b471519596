"""The pooled network's estimate with calendars or a horizon."""

import math

import numpy as np

from ...errors import Status
from ...model.class_reading import mean_arrivals
from ...model.fields import SLOTS
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.span import BY_CALENDAR, Span
from ...results.measures import Block, share
from . import fluid
from .pooled import Pool

_LEAST_SLICES, _MOST_SLICES = 24, 200  # of a period or a horizon
_SETTLING_SLICES, _PERIODS = 10, 3  # first at the mean rates, and then through the calendars


def solve_block(pool: Pool, span: Span) -> Block:
    model, plain = pool.model, pool.plain
    values, layout, count = plain.values, plain.layout, model.count
    edges = _edges(model, span)
    lengths, length = np.diff(edges), edges[-1] - span.warm_up
    rates = np.zeros((count, len(lengths), len(layout.labels), 4))
    rates[..., 0], rates[..., 1] = _by_slice(pool, edges)
    rates[..., 3] = (lengths * (edges[:-1] >= span.warm_up) / length)[:, None]
    rates[..., 2] = np.maximum(np.roll(rates[..., 1], 1, axis=1) - rates[..., 1], 0)
    time = np.maximum(1 / plain.net_rate, 1e-9 * length)
    if span.has_horizon:
        rates[:, 0, :, 2] = 0.0
    else:
        # Overtime may be what keeps a station stable, so the mean servers must not make a backlog to start from.
        offered = pool.steps.summed(pool.sure_flow)
        mean = (rates * rates[..., 3:]).sum(axis=1, keepdims=True) * (1, 1, 0, 0)
        mean[..., 1] = np.maximum(mean[..., 1], np.minimum(plain.given.servers, 1.2 * time * offered)[:, None])
        uncounted = rates * (1, 1, 1, 0)
        rates = np.concatenate([mean] * _SETTLING_SLICES + [uncounted] * (_PERIODS - 1) + [rates], axis=1)
        settling = np.full(_SETTLING_SLICES, 3 / model.core.parameters.service_rate.min() + length / 8)
        lengths = np.concatenate([settling, *[lengths] * _PERIODS])
    found = np.zeros((count, fluid.ROWS, len(layout.labels)))
    shares = np.broadcast_to(values.routing, (count, len(layout.source))).copy()
    arcs = fluid.Arcs(layout.graph.user_station, layout.source, layout.target, shares)
    fluid.follow(_stations(pool, span, time, length), arcs, lengths, rates, found)
    return _as_block(plain, dict(enumerate(found.swapaxes(0, 1))), span, len(lengths))


def _edges(model: Lowered, span: Span) -> Floats:
    """From time 0. The calendars' own are among them, unless those are too many."""
    calendars, found = model.layout.calendars, [np.zeros(1)]
    for part in [Span(span.warm_up)] * (span.warm_up > 0) + [span]:
        edges = part._replace(step=BY_CALENDAR).edges(calendars, 1)
        edges = np.linspace(edges[0], edges[-1], _MOST_SLICES) if len(edges) > _MOST_SLICES else edges
        cuts = np.ceil(np.diff(edges) / np.ptp(edges) * _LEAST_SLICES - 1e-9).astype(np.int64)
        found += [
            np.linspace(start, end, cut + 1)[1:] for start, end, cut in zip(edges, edges[1:], np.maximum(cuts, 1))
        ]
    return np.concatenate(found)


def _by_slice(pool: Pool, edges: Floats) -> tuple[Floats, Floats]:
    """The mean arrivals and servers in each, as (designs, slices, stations)."""
    model, steps = pool.model, pool.steps
    shape = (model.count, len(edges) - 1, steps.stations)
    own = np.where(model.given.arrival_rate < math.inf, model.given.arrival_rate, 0) + steps.summed(steps.arrival_rate)
    factors, servers = np.ones(shape), np.broadcast_to(np.minimum(model.given.servers, 1e6)[:, None], shape).copy()
    for (word, column), calendar in model.layout.calendars.items():
        shares, station = (
            np.diff(calendar.time_in_slots(edges), axis=0) / np.diff(edges)[:, None],
            column % steps.stations,
        )
        if word == "servers":
            servers[..., station] = getattr(model.given, SLOTS)[:, model.layout.rosters[station]] @ shares.T
        else:
            part = share(mean_arrivals(model.given, word, column), own[:, station])
            factors[..., station] += part[:, None] * (shares @ calendar.factors - 1)
    entering = pool.plain.values.arrival_rate
    return np.maximum(factors, 0) * np.where(entering < math.inf, entering, 0)[:, None], servers


def _stations(pool: Pool, span: Span, time: Floats, length: float) -> fluid.Stations:
    values, layout = pool.plain.values, pool.plain.layout
    initial = np.zeros((1, len(layout.labels)))
    for _, station, units in span.initial:
        initial[0, station] += units
    room = np.where(values.servers < math.inf, values.capacity - np.minimum(values.servers, 1e300), math.inf)
    each = np.where(pool.plain.population.holds, values.population.min(axis=1, keepdims=True), math.inf)
    stops = 2 * values.mttr**2 / values.mttf / np.maximum(time, 1e-150) / (1 + values.mttr / values.mttf)
    arrays = fluid.Stations(
        time,
        np.maximum((values.arrival_scv + values.service_scv + stops) / 2, 0.05),
        np.minimum(room, each / len(layout.labels)),
        values.when_full,
        (values.arrival_rate == math.inf) | pool.plain.closed_at,
        np.minimum(length / 4 / time, 1) * (1 - pool.model.given.off_duty),
        np.maximum(np.bincount(layout.target, layout.is_input, len(layout.labels)), 1),
        initial,
    )
    shape = (pool.model.count, len(layout.labels))
    return fluid.Stations(*(np.broadcast_to(array, shape).astype(np.float64, order="C") for array in arrays))


def _as_block(plain: Lowered, found: dict[int, Floats], span: Span, slices: int) -> Block:
    values, flow = plain.values, found[fluid.FLOW] + 1e-30
    is_over = (found[fluid.SPARE] <= 0) & (values.capacity == math.inf) & (values.population.min() == math.inf)
    status = np.where(is_over.any(axis=1) & (not span.has_horizon), Status.UNSTABLE, Status.OK).astype(np.int8)
    leaving = (flow * plain.leaving_shares + found[fluid.DROPPED]).sum(axis=1)
    measures = {
        "station_throughput": flow,
        "clearance_time": (found[fluid.ON_SERVERS] + 1e-30 / plain.net_rate) / flow,
        "mean_waiting": found[fluid.QUEUED],
        "admission_wait": (found[fluid.QUEUED] + found[fluid.HELD]) / flow,
        "full_probability": np.where(plain.saturated, 1.0, found[fluid.FULL]),
        "lead_time": share((found[fluid.ON_SERVERS] + found[fluid.QUEUED]).sum(axis=1), leaving),
        "lost": found[fluid.LOST],
        "dropped": found[fluid.DROPPED],
        "duty": found[fluid.DUTY],
        "down": flow * (1 / plain.net_rate - 1 / values.service_rate),
    }
    return Block(status, np.full(len(status), slices, np.int32), measures)
