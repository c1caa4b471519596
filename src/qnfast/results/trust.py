"""The kinds of network on which an approximation is known to mislead.

It takes a station's successive blocking delays as independent, so every kind turns on the share of its time with a
unit that a station spends blocked. The thresholds come from the survey of benches/trust.py, with seed 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..model.graph import Floats, Graph
from ..model.network import Network, core_of
from ..model.parameters import Parameters
from .measures import share

NEEDED_MEASURES = ("mean_number", "busy_fraction", "blocked_fraction")
_WARD_SERVERS = 4
_WARD_SLOWNESS = 2


class Stations(NamedTuple):
    """Each as (designs, stations)."""

    places: Floats
    fill: Floats  # mean number over capacity
    feeds_ward: np.ndarray  # a bounded station with many servers, each much slower than this one's
    meets_stops: np.ndarray  # it, or a station that can block it, breaks down
    meets_bursts: np.ndarray  # likewise, has service more variable than exponential
    returning: Floats  # the probabilities of the backward arcs that span it, summed


class Doubt(NamedTuple):
    least_blocked: Callable[[Stations], Any]  # inf where it does not apply
    cause: str
    at_risk: str
    methods: tuple[str, ...] = ("decomposition",)


# The gravest first, since a note gives one for each station.
DOUBTS = (
    Doubt(
        lambda each: np.where(each.feeds_ward, 0.04, np.inf),
        "in long spells, by a slow station with several servers",
        "loss, waiting time and mean number may be far too low",
        ("decomposition", "cluster"),
    ),
    Doubt(
        lambda each: np.where(each.meets_stops, 0.02, np.where(each.meets_bursts & (each.places > 0), 0.2, np.inf)),
        "amid breakdowns or very variable service",
        "mean number and waiting time may be over 20% off, and throughput over 5%",
    ),
    Doubt(
        lambda each: np.where((each.places >= 3) & (each.fill < 0.65), 0.1, np.inf),
        "and its queue backs up",
        "mean number and waiting time may be over 20% off, and a small loss by half",
    ),
    Doubt(
        lambda each: np.where(each.places == 0, 0.27, np.where(each.places < 3, 0.45, np.inf)),
        "with little room to wait",
        "throughput may be over 5% off",
    ),
    Doubt(
        lambda each: np.where(each.returning >= 0.2, 0.2, np.inf),
        "in a loop that sends many units back",
        "throughput may be over 10% off",
    ),
)


class DoubtCount(NamedTuple):
    """How many designs are doubtful."""

    designs: float
    is_exact: bool

    def remark(self, option: str = 'method="auto"') -> str:
        """The end of a sweep's summary."""
        count = f"{self.designs:,.0f}" if self.is_exact else f"about {float(f'{self.designs:.2g}'):,.0f}"
        return f"; {count} of a kind on which the method can mislead (check with {option})" * (self.designs > 0)


def doubtful_designs(network: Network, method: str, parameters: Parameters, value_of: Callable[[str], Floats]) -> Any:
    return (_excess(network, method, parameters, value_of)[0] > 1).any(axis=(0, 2))


def cautions(network: Network, method: str, value_of: Callable[[str], Floats]) -> tuple[str, ...]:
    """One note, which for each doubt names the station that is furthest past its threshold; or none."""
    excess, blocked = _excess(network, method, core_of(network).parameters, lambda name: value_of(name)[None])
    worst: dict[int, Doubt] = {}
    for doubt, each in zip(DOUBTS, excess[:, 0]):
        if each.max() > 1:
            worst.setdefault(int(each.argmax()), doubt)
    found = [
        f"station {network.labels[station]!r} is blocked {blocked[0, station]:.0%} of the time that it holds a unit, "
        f"{doubt.cause}: {doubt.at_risk}"
        for station, doubt in worst.items()
    ]
    if not found:
        return ()
    return (f'The {method} method can mislead here, since {"; and ".join(found)}. Check with method="auto".',)


def _excess(
    network: Network, method: str, each: Parameters, value_of: Callable[[str], Floats]
) -> tuple[Floats, Floats]:
    """The blocked share over each doubt's threshold, as (doubts, designs, stations); and the blocked share."""
    mean_number, busy, blocked = map(value_of, NEEDED_MEASURES)
    checker, shape = core_of(network).checker, mean_number.shape
    source, target = checker.source, checker.target
    working_time = (1 + each.mttr / each.mttf) / each.service_rate
    blocked = np.nan_to_num(share(blocked, busy + blocked))
    blocks = ((each.capacity < np.inf) & (each.when_full == 0))[:, target] & (each.routing > 0) & (source != target)

    def by_source(arcs: np.ndarray) -> np.ndarray:
        found = np.zeros(shape[::-1], bool)
        np.logical_or.at(found, source, np.broadcast_to(arcs & blocks, (shape[0], len(source))).T)
        return found.T

    is_ward = each.servers[:, target] >= _WARD_SERVERS
    stops, bursts = (each.mttf < np.inf) & (each.mttr > 0), each.service_scv > 1
    with np.errstate(invalid="ignore"):
        stations = Stations(
            np.where(each.arrival_rate == np.inf, 0.0, np.nan_to_num(each.capacity - each.servers, nan=0.0)),
            mean_number / each.capacity,
            by_source(is_ward & (working_time[:, target] > _WARD_SLOWNESS * working_time[:, source])),
            stops | by_source(stops[:, target]),
            bursts | by_source(bursts[:, target]),
            _returning(core_of(network).graph, each.routing),
        )
    blocked *= method != "cluster" or len(network) > 2  # two stations are one cluster, which is exact
    return np.array([blocked / doubt.least_blocked(stations) * (method in doubt.methods) for doubt in DOUBTS]), blocked


def _returning(graph: Graph, routing: Floats) -> Floats:
    total = np.zeros((len(routing), len(graph.user_station)))
    for arc in np.flatnonzero(graph.source > graph.target).tolist():
        total[:, graph.user_station[graph.target[arc] : graph.source[arc] + 1]] += routing[:, graph.user_arc[arc], None]
    return total
