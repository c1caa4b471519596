"""To and from Ciw's networks. Ciw's queue capacity is ours less the servers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError, listed, naming, require, warn
from ..model.distributions import Shape
from ..model.graph import build_graph, has_loops
from ..model.lowering import lower
from ..model.network import Network, check_network, core_of
from ..model.phases import Phases
from ..model.traits import ROUTES, TIMES, Taker
from .times import NO_ARRIVALS, Times, as_keywords, constant, lognormal, phase_type, warn_of_round_robin, weibull

if TYPE_CHECKING:
    import ciw

_CIW = Taker("Ciw", (TIMES | ROUTES) - {"breakdowns"})


def to_ciw(network: Network) -> "ciw.network.Network":
    """Give the same model as a network of the simulator Ciw. This needs the extra ``ciw``.

    Parameters
    ----------
    network : Network
        The model. What Ciw cannot express is a `ModelError`.

    Returns
    -------
    ciw.network.Network
        Its node i + 1 is station i. Ciw keeps no names.

    Examples
    --------
    >>> import qnfast as qn
    >>> qn.to_ciw(qn.Network.line(arrival_rate=1, service_rate=[2, 3], capacity=4)).number_of_nodes
    2
    """
    check_network(network)
    ciw, core = require("ciw", "ciw"), core_of(network)
    core.check_taken(_CIW)
    is_fed = np.isin(np.arange(len(network)), [network.index(target) for _, target in network.routing])
    for problem, stations in {
        "is saturated, which Ciw cannot express; give it an arrival rate": network.arrival_rate == math.inf,
        "drops units from other stations, which Ciw cannot express": (np.array(network.when_full) == "drop")
        & (network.capacity < math.inf)
        & is_fed,
    }.items():
        for station in np.flatnonzero(stations).tolist():
            raise ModelError(f"station {network.labels[station]!r} {problem}")

    def distributions(word: str, rates: np.ndarray, scv_values: np.ndarray) -> list[Any]:
        return [
            _distribution(ciw, rate, scv, core.shapes.get((word, station))) if rate else None
            for station, (rate, scv) in enumerate(zip(rates.tolist(), scv_values.tolist()))
        ]

    matrix = [[0.0] * len(network) for _ in network.labels]
    for (source, target), probability in zip(core.layout.pairs, lower(network).values.routing[0].tolist()):
        matrix[source][target] = probability
    if network.scrap.any():
        warn("Ciw has no word for scrap: those units leave like any others")
    _warn_of_differences(network)
    for row in matrix:
        while sum(row) > 1:  # by rounding, which Ciw refuses
            row[row.index(max(row))] = math.nextafter(max(row) - (sum(row) - 1), 0)
    return ciw.create_network(
        arrival_distributions=distributions("interarrival_time", network.arrival_rate, network.arrival_scv),
        service_distributions=distributions("service_time", network.service_rate, network.service_scv),
        number_of_servers=_counts(network.servers),
        queue_capacities=_counts(np.where(network.capacity == math.inf, math.inf, network.waiting_places)),
        routing=matrix,
    )


def _counts(values: np.ndarray) -> list[float]:
    return [value if value == math.inf else int(value) for value in values.tolist()]


def _distribution(ciw: Any, rate: float, scv: float, shape: Shape | None) -> Any:
    if rate == math.inf:
        return ciw.dists.Deterministic(0.0)
    if shape is None:
        if scv == 1:
            return ciw.dists.Exponential(rate)
        return ciw.dists.Gamma(1 / scv, scv / rate) if scv else ciw.dists.Deterministic(1 / rate)
    times = [value / rate for value in shape.values]
    match shape.family:
        case "lognormal":
            return ciw.dists.Lognormal(shape.values[0] - math.log(rate), shape.values[1])
        case "weibull":
            return ciw.dists.Weibull(times[0], 1 / shape.values[1])
        case "hyperexponential" | "phase_type":
            initial, generator = Phases.unpacked(shape.values)
            rows = [[*row, max(-sum(row), 0.0)] for row in (generator * rate).tolist()]
            return ciw.dists.PhaseType([*initial.tolist(), 0.0], [*rows, [0.0] * (len(rows) + 1)])
        case "pareto":
            raise ModelError("Ciw has no Pareto distribution")
        case "observed":
            return ciw.dists.Empirical(times)
    return getattr(ciw.dists, shape.family.title())(*times)


def from_ciw(
    ciw_network: "ciw.network.Network", *, names: Sequence[str] | None = None, round_robin_as_random: bool = False
) -> Network:
    """Read a network of the simulator Ciw. This needs the extra ``ciw``.

    Parameters
    ----------
    ciw_network : ciw.network.Network
        What ``ciw.create_network`` returned. What qnfast cannot express is a `ModelError` that names the node.
    names : sequence of str, optional
        The stations' names.
    round_robin_as_random : bool, default False
        Whether to take round-robin routing as an even random split, which is burstier.

    Returns
    -------
    Network

    Notes
    -----
    Ciw picks the kind of node only at ``Simulation(node_class=...)``, which a network does not show. So one meant for
    ``ciw.PSNode``, or for a node class of your own, is read as having ordinary servers.

    Examples
    --------
    >>> import ciw
    >>> import qnfast as qn
    >>> desk = ciw.create_network(
    ...     arrival_distributions=[ciw.dists.Exponential(1)],
    ...     service_distributions=[ciw.dists.Exponential(2)],
    ...     number_of_servers=[1],
    ...     queue_capacities=[3],
    ... )
    >>> qn.from_ciw(desk).capacity
    array([4.])
    """
    ciw = require("ciw", "ciw")
    if not isinstance(ciw_network, ciw.network.Network):
        raise ModelError(f"expected the result of ciw.create_network, not {type(ciw_network).__name__}")
    if ciw_network.number_of_classes != 1:
        raise ModelError(f"several classes are not supported: {', '.join(map(repr, ciw_network.customer_class_names))}")
    (customers,) = ciw_network.customer_classes.values()
    if type(customers.routing) not in (ciw.routing.TransitionMatrix, ciw.routing.NetworkRouting):
        raise ModelError(f"routing by {type(customers.routing).__name__} is not supported")
    if len(customers.routing.routers) != ciw_network.number_of_nodes:
        raise ModelError(f"the routing covers {len(customers.routing.routers)} of {ciw_network.number_of_nodes} nodes")
    rows = []
    routing: dict[tuple[int, int], float] = defaultdict(float)
    for index, centre in enumerate(ciw_network.service_centres):
        with naming(f"Ciw node {index + 1}"):
            _check_features(ciw, centre, customers, index)
            arrivals = customers.arrival_distributions[index]
            gaps = NO_ARRIVALS if arrivals is None else _times(ciw, arrivals, "arrival")
            servers = centre.number_of_servers
            if not isinstance(centre.queueing_capacity, Real):
                raise ModelError(f"its queue capacity is {centre.queueing_capacity!r}; give a number, or float('inf')")
            services = _times(ciw, customers.service_distributions[index], "service")
            rows.append((gaps, services, servers, centre.queueing_capacity + servers))
            for node, probability in _split(ciw, customers.routing.routers[index], round_robin_as_random):
                if node != -1 and node not in range(1, ciw_network.number_of_nodes + 1):
                    raise ModelError(
                        f"it routes to node {node!r}, and the nodes are 1 to {ciw_network.number_of_nodes}"
                    )
                if node != -1 and probability:
                    routing[index, node - 1] += probability
    all_gaps, all_services, server_counts, capacity = zip(*rows)
    # Until it is checked, the stations go by Ciw's numbers, which start from 1.
    labels = [f"Ciw node {index + 1}" for index in range(len(rows))] if names is None else names
    fields = {"names": labels, "servers": server_counts, **as_keywords(all_gaps, all_services)}
    if (most := getattr(ciw_network, "system_capacity", math.inf)) != math.inf:
        entries = [index for index, gaps in enumerate(all_gaps) if gaps is not NO_ARRIVALS]
        if len(entries) != 1:
            raise ModelError(f"a system capacity is supported with one entry, and there are {len(entries)}")
        fields["population"] = {entries[0]: most}
    network = Network(capacity=capacity, routing=routing, **fields).replace(names=names)
    core_of(network).stations.other_name = None if names else "Ciw node"
    _warn_of_differences(network)
    return network


def _warn_of_differences(network: Network) -> None:
    core, is_bounded = core_of(network), network.capacity < math.inf
    arcs = [pair for pair, share in zip(core.layout.pairs, core.parameters.routing[0]) if share > 0]
    if repeating := [source + 1 for source, target in arcs if source == target]:
        warn(
            f"Ciw node {listed(repeating)} feeds itself: there a unit queues again, and here it is served again at once"
        )
    if has_loops(
        build_graph(len(network), {arc: 1.0 for arc in arcs if arc[0] != arc[1] and is_bounded[list(arc)].all()})
    ):
        warn(
            "the network has a loop of finite stations: when all are full Ciw deadlocks, and here the units swap places"
        )
    fixed = (network.service_scv == 0).sum() + ((network.arrival_scv == 0) & (network.arrival_rate > 0)).sum()
    if is_bounded.any() and fixed + sum(shape.family == "observed" for shape in core.shapes.values()) > 1:
        warn("times can tie: Ciw breaks ties at random, and here a departure goes before an arrival")


def _check_features(ciw: Any, centre: Any, customers: Any, index: int) -> None:
    neutral_orders = (ciw.disciplines.FIFO, ciw.disciplines.LIFO, ciw.disciplines.SIRO)  # they change no mean
    batches = customers.batching_distributions[index]
    if isinstance(centre.number_of_servers, str):
        raise ModelError(f"its number of servers is {centre.number_of_servers!r}; give a number")
    for feature, is_used in {
        "a server schedule": not isinstance(centre.number_of_servers, Real),
        "baulking": customers.baulking_functions[index] is not None,
        "reneging": customers.reneging_time_distributions[index] is not None,
        "arrival in batches": type(batches) is not ciw.dists.Deterministic or batches.value != 1,
        "processor sharing": centre.ps_threshold != 1,
        "a discipline other than FIFO, LIFO or SIRO": centre.service_discipline not in (None, *neutral_orders),
    }.items():
        if is_used:
            raise ModelError(f"{feature} is not supported")


def _times(ciw: Any, distribution: Any, role: str) -> Times:
    """A subclass could sample anything, so types must match."""
    kind = type(distribution)
    if kind is ciw.dists.Exponential:
        return distribution.rate, 1.0
    if kind is ciw.dists.Deterministic and (distribution.value > 0 or role == "service"):
        return constant(distribution.value)
    if kind is ciw.dists.Gamma and not distribution.shape * distribution.scale > 0:
        raise ModelError(f"the {role} distribution Gamma needs a shape and a scale above 0")
    if kind is ciw.dists.Gamma:
        return 1 / (distribution.shape * distribution.scale), 1 / distribution.shape
    if kind is ciw.dists.Erlang:
        return distribution.rate / distribution.num_phases, 1 / distribution.num_phases
    if kind is ciw.dists.Uniform:
        return {"distribution": "uniform", "min": distribution.lower, "max": distribution.upper}
    if kind is ciw.dists.Triangular:
        corners = {"min": distribution.lower, "mode": distribution.mode, "max": distribution.upper}
        return {"distribution": "triangular", **corners}
    if kind is ciw.dists.Empirical:
        return {"observed": distribution.observations}
    if kind is ciw.dists.Weibull:
        return weibull(distribution.scale, distribution.shape)
    if kind in (ciw.dists.Normal, ciw.dists.Lognormal):
        # Recent versions of Ciw keep `mean` for the true mean, and the parameter under `_mean`.
        mean, sd = (
            {key.lstrip("_"): value for key, value in vars(distribution).items()}[key] for key in ("mean", "sd")
        )
        return (
            lognormal(mean, sd) if kind is ciw.dists.Lognormal else {"distribution": "normal", "mean": mean, "sd": sd}
        )
    if kind in (ciw.dists.PhaseType, ciw.dists.HyperExponential, ciw.dists.HyperErlang, ciw.dists.Coxian):
        rates = np.array(distribution.absorbing_matrix)[:-1, :-1]
        return phase_type(distribution.initial_state[:-1], rates)
    raise ModelError(f"the {role} distribution {distribution!r} is not supported")


def _split(ciw: Any, router: Any, round_robin_as_random: bool) -> list[tuple[int, float]]:
    kind = type(router)
    if kind is ciw.routing.Probabilistic:
        if len(router.destinations) != len(router.probs):
            given, needed = len(router.probs) - 1, len(router.destinations) - 1
            raise ModelError(f"its routing has {given} probabilities for {needed} destinations")
        return list(zip(router.destinations, router.probs))
    if kind is ciw.routing.Direct:
        return [(router.to, 1.0)]
    if kind is ciw.routing.Leave:
        return []
    if kind is not ciw.routing.Cycle:
        raise ModelError(f"routing by {kind.__name__} is not supported")
    if len(set(router.cycle)) > 1 and not round_robin_as_random:
        raise ModelError("round-robin routing is not supported; round_robin_as_random=True takes it as a random split")
    if len(set(router.cycle)) > 1:
        warn_of_round_robin()
    return [(node, 1 / len(router.cycle)) for node in router.cycle]
