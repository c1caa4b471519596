"""What an estimate shows of each station and its neighbours, as numbers of about unit size."""

from collections.abc import Callable

import numpy as np

from ..model.graph import Floats, Graph
from ..model.layout import by_station
from ..model.likeness import likeness_of
from ..model.lowering import Lowered
from ..model.parameters import Parameters
from .measures import share

NEEDED_MEASURES = (
    *("station_throughput", "mean_number", "full_probability", "busy_fraction", "blocked_fraction"),
    *("loss_fraction", "mean_waiting"),
)


def symptoms(model: Lowered, value_of: Callable[[str], Floats], has_blocks: bool) -> Floats:
    """(designs, stations, symptoms): a station's own, the means of its targets and sources, and the whole's.

    The last two are the shares of the answer that came from the blocks for wards and for lines.
    """
    values, source, target = model.values, model.layout.source, model.layout.target
    flow, units, full, busy, blocked, loss, waiting = (np.nan_to_num(value_of(name)) for name in NEEDED_MEASURES)
    own = _own(model.layout.graph, values, flow, units, full, busy, blocked, waiting)
    routing = np.broadcast_to(values.routing * (source != target), (len(flow), len(source)))
    inflow = share(routing * flow[:, source], flow[:, target])
    # Blocking comes from where a unit is likeliest to find no room.
    refusals = routing * (full[:, target] + 1e-6)
    refusals = share(refusals, by_station(refusals[..., None], source, flow.shape[1])[:, source, 0])
    with np.errstate(all="ignore"):
        slowness = _squashed(np.nan_to_num(values.service_rate[:, source] / values.service_rate[:, target], nan=1.0), 2)
    ahead = np.concatenate([own[:, target], np.broadcast_to(slowness, routing.shape)[..., None]], axis=2)
    behind = np.concatenate([own[:, source], routing[..., None]], axis=2)
    whole = np.column_stack([_rarity(loss), np.full(len(loss), _squashed(flow.shape[1], 6)), own[..., 0].max(axis=1)])
    likeness = likeness_of(model) if has_blocks else None
    blocks = np.column_stack(likeness[:2]) if likeness else np.zeros((len(flow), 2))
    whole = np.hstack(
        [whole, (own * share(flow, flow.sum(axis=1, keepdims=True))[..., None]).sum(axis=1)[:, :8], blocks]
    )
    return np.concatenate(
        [
            own,
            by_station(ahead * refusals[..., None], source, flow.shape[1]),
            by_station(behind * np.minimum(inflow, 1)[..., None], target, flow.shape[1]),
            by_station(routing[..., None], source, flow.shape[1]),
            np.broadcast_to(whole[:, None], (*flow.shape, whole.shape[1])),
        ],
        axis=2,
    )


def _own(graph: Graph, values: Parameters, *measures: Floats) -> Floats:
    flow, units, full, busy, blocked, waiting = measures
    is_saturated, is_bounded = values.arrival_rate == np.inf, values.capacity < np.inf
    outside = np.where(is_saturated, 0.0, values.arrival_rate)
    with np.errstate(all="ignore"):
        places = np.where(is_saturated, 0.0, np.nan_to_num(values.capacity - values.servers, nan=0.0, posinf=1e9))
        down = np.nan_to_num(values.mttr / (values.mttf + values.mttr))
        stop = np.nan_to_num(values.mttr * values.service_rate, posinf=0.0) * (down > 0)  # in services
    has_arrivals = outside > 0
    found = (
        np.sqrt(share(blocked, busy + blocked)),
        _squashed(places, 3),
        _squashed(values.servers - 1, 3),
        _squashed(values.service_scv, 1) * 2 - 1,
        _squashed(2 * down * (1 - down) * stop, 2),
        np.sqrt(_returning(graph, values.routing).clip(0, 1)),
        share(waiting, places) * ~is_saturated,
        _rarity(full) * ~is_saturated,
        busy + blocked,
        full * ~is_saturated,
        _squashed(places, 25),
        _squashed(values.service_scv, 0.05),
        _squashed(share(stop, 1 + places), 1),
        _squashed(waiting * ~is_saturated, 2),
        _squashed(units, 0.3),
        is_saturated,
        ~is_bounded,
        (values.when_full != 0) & is_bounded,
        _squashed(share(outside, flow), 1),
        (_squashed(values.arrival_scv, 1) * 2 - 1) * has_arrivals,
        share(flow, flow.max(axis=1, keepdims=True)),
    )
    return np.stack(np.broadcast_arrays(*found), axis=2, dtype=np.float64)


def _squashed(values: Floats | int, middle: float) -> Floats:
    return 1 - middle / (middle + np.asarray(values))


def _rarity(probability: Floats) -> Floats:
    """1 for what is certain, and 0 from one in ten thousand down."""
    return 1 + np.log10(np.maximum(probability, 0) + 1e-4) / 4


def _returning(graph: Graph, routing: Floats) -> Floats:
    """The probabilities of the backward arcs that span a station, summed."""
    total = np.zeros((len(routing), len(graph.user_station)))
    for arc in np.flatnonzero(graph.source > graph.target).tolist():
        total[:, graph.user_station[graph.target[arc] : graph.source[arc] + 1]] += routing[:, graph.user_arc[arc], None]
    return total
