"""How far a design is like wards, or like a line that stops. The decomposition has a building block for each.

A likeness falls from 1 to 0 over the band in which that block stops beating the quick equations, and the two answers
are mixed in that proportion, so no figure jumps along a sweep. `python -m benches.fit_blocks bands` shows the bands.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .graph import MOST_SOURCES, Floats
from .layout import by_station
from .lowering import Lowered
from .passages import Passages, passages_of
from .traits import ROUTES, TIMES

_KNOWN = TIMES | ROUTES | {"assembly", "population"}
_FLOODED = 10  # a load
_STEADIEST = 0.01  # the scv that any cycle counts as having, so that a stop of next to no time is none

# For each way in which a design can be unlike: the most that does no harm, and the least that rules the block out.
WARD_BANDS = {"stops": (0.05, 0.25), "arrivals": (0.6, 1.0), "returns": (0.1, 0.16), "services": (0.45, 0.8)}
LINE_BANDS = {
    "cycles": (0.8, 0.95),
    "parallel cycles": (0.1, 0.2),
    "arrivals": (0.3, 0.6),
    "entries": (0.25, 0.5),
    "exits": (0.3, 0.5),
}


class Likeness(NamedTuple):
    """For each design. At most one of the two is above 0."""

    wards: Floats
    line: Floats
    passages: Passages


def likeness_of(model: Lowered) -> Likeness | None:
    """None if no design has any."""
    values, core = model.values, model.core
    may_stop = core.shapes or _extreme(values.mttf, min) < math.inf
    may_be_wards = "assembly" not in core.traits and _extreme(values.servers, max) > 1
    is_closed = "population" in core.traits and values.population is core.parameters.population
    if not (may_stop or may_be_wards) or is_closed or not len(model.layout.source) or core.traits.keys() - _KNOWN:
        return None
    passages, is_open = passages_of(model), (values.population == math.inf).all(axis=1)
    line, wards = np.zeros((2, model.count))
    if may_stop and (is_line := is_open & is_finite_line(model, passages)).any():
        line = line + is_line * _within(LINE_BANDS, line_strains(passages))
    if not values.assembles.any() and (are_wards := is_open & has_wards(passages) & (line < 1)).any():
        wards = wards + are_wards * _within(WARD_BANDS, ward_strains(passages))
    wards, line = np.maximum(wards - line, 0), np.maximum(line - wards, 0)
    return Likeness(wards, line, passages) if wards.any() or line.any() else None


def may_be_like(model: Lowered, may_stop: bool) -> bool:
    """Whether a design of this shape could have any, with no more servers than this one and whatever its times."""
    values, passages = model.values, passages_of(model)
    if not len(model.layout.source) or model.core.traits.keys() - _KNOWN or (values.population < math.inf).any():
        return False
    may_stop = may_stop or bool(model.shapes) or bool((model.given.mttf < math.inf).any())
    return bool(
        (may_stop and is_finite_line(model, passages)[0]) or (not values.assembles.any() and has_wards(passages)[0])
    )


def _extreme(values: Floats, pick: Callable[..., float]) -> float:
    """Python is far quicker than NumPy for the one row that most sweeps have."""
    return pick(values.tolist()[0]) if len(values) == 1 else getattr(values, pick.__name__)()


def _within(bands: dict[str, tuple[float, float]], strains: dict[str, Floats]) -> Floats:
    """It has no kinks at the ends of a band."""
    likeness = np.ones(1)
    for name, (low, high) in bands.items():
        left = np.minimum(np.maximum((high - strains[name]) / (high - low), 0), 1)
        likeness = likeness * left * left * (3 - 2 * left)
    return likeness


def has_wards(passages: Passages) -> np.ndarray:
    """Some blocking involves several servers, and none those of a pure delay."""
    graph, servers = passages.graph, passages.servers
    blocks, sources = passages.can_block & (graph.source < graph.target), servers[:, graph.source]
    feeding = np.where(blocks, sources, 0)
    found = (blocks & (np.maximum(sources, servers[:, graph.target]) > 1)).any(axis=1)
    if (feeding.sum(axis=1) > MOST_SOURCES).any():
        found = found & (by_station(feeding, graph.target, servers.shape[1]).max(axis=1) <= MOST_SOURCES)
    return found


def ward_strains(passages: Passages) -> dict[str, Floats]:
    graph, time, servers = passages.graph, passages.time + passages.down, passages.servers
    blocking, is_forward = passages.shares * passages.can_block, graph.source < graph.target
    # The spread of a service matters where it decides whether the next unit is blocked.
    slowness = np.maximum(servers[:, graph.source], time[:, graph.target] / time[:, graph.source])
    services = _unevenness(passages.body_scv)[:, graph.source] * blocking * is_forward / np.sqrt(slowness)
    return {
        "stops": (2 * passages.down * passages.stop / time**2 / servers).max(axis=1),
        "arrivals": (_unevenness(passages.arrival_scv) * (passages.arrival_rate > 0)).max(axis=1),
        "returns": np.zeros(1) if is_forward.all() else _returns(passages),
        "services": services.max(axis=1),
    }


def _returns(passages: Passages) -> Floats:
    """The chains let no returning unit wait. That is far off if many return, to few servers or a flooded loop."""
    graph, servers = passages.graph, passages.servers
    flow = np.minimum(passages.arrival_rate, 1e100) + np.zeros((len(passages.shares), 1))
    for arc in np.flatnonzero(graph.source < graph.target).tolist():
        flow[:, graph.target[arc]] += flow[:, graph.source[arc]] * passages.shares[:, arc]
    # A pure delay holds no bed that a ring could need, so only its share of the target's flow counts.
    sent = np.where(servers[:, graph.source] < math.inf, 1, flow[:, graph.source] / (flow[:, graph.target] + 1e-300))
    returning = (
        sent * passages.shares * passages.can_block * (graph.source > graph.target) / np.sqrt(servers[:, graph.target])
    )
    load = (flow * (passages.time + passages.down) / servers).max(axis=1)
    return by_station(returning, graph.target, servers.shape[1]).max(axis=1) * np.clip(load, 1, _FLOODED)


def _unevenness(scv: Floats) -> Floats:
    """0 for exponential times, and 2 at either extreme."""
    return 2 * np.abs(scv - 1) / (scv + 1)


def is_finite_line(model: Lowered, passages: Passages) -> np.ndarray:
    """Or several that are assembled into one; fed only where each begins."""
    graph, count = passages.graph, len(model.layout.labels)
    inputs, assembles = np.diff(graph.predecessor_start), model.values.assembles[0, graph.user_station] > 0
    is_tree = len(graph.source) == count - 1 and (np.diff(graph.successor_start)[:-1] == 1).all()
    if not is_tree or ((inputs > 1) & ~assembles).any() or (graph.source > graph.target).any():
        return np.zeros(1, bool)
    is_fed = ((passages.arrival_rate > 0) == (inputs == 0)).all(axis=1)
    return is_fed & passages.can_block.all(axis=1) & (passages.places[:, inputs == 0] < math.inf).all(axis=1)


def line_strains(passages: Passages) -> dict[str, Floats]:
    """The first three are shares of the variance of the times for a unit, with that of stops and long tails."""
    gap = passages.time / passages.servers
    body = np.minimum(passages.body_scv, passages.scv)
    stops = (2 * passages.down * passages.stop / passages.servers**2 + (passages.scv - body) * gap**2).sum(axis=1)
    cycles, parallel = ((body + _STEADIEST) * gap**2).sum(axis=1), (body * gap**2 * (passages.servers > 1)).sum(axis=1)
    is_fed = (passages.arrival_rate > 0) & (passages.arrival_rate < math.inf)
    arrivals = (1 / np.where(is_fed, passages.arrival_rate, math.inf) ** 2).sum(axis=1)
    return {
        "cycles": cycles / (cycles + stops),
        "parallel cycles": parallel / (cycles + stops),
        "arrivals": arrivals / (arrivals + stops + 1e-300),
        "entries": (is_fed / (1 + passages.places)).max(axis=1),
        "exits": 1 - passages.shares.min(axis=1),
    }
