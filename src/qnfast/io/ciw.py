"""To and from Ciw's networks. Ciw's queue capacity is ours less the servers."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ModelError, listed, naming, require, warn
from ..model.class_reading import calendar_in_force
from ..model.distributions import Shape
from ..model.fields import ROUND_ROBIN, SHORTEST_QUEUE
from ..model.graph import build_graph, has_loops
from ..model.lowering import Lowered, lower
from ..model.network import Network, check_network, core_of
from ..model.phases import Phases
from ..model.steps import Steps
from ..model.traits import ROUTES, TIMES, Taker
from .times import (
    NO_ARRIVALS,
    Times,
    as_keywords,
    constant,
    lognormal,
    phase_type,
    warn_of_round_robin,
    weibull,
    with_classes,
)

if TYPE_CHECKING:
    import ciw

_CIW = Taker("Ciw", (TIMES | ROUTES) - {"breakdowns"} | {"classes", "dispatch", "shifts"})
_LONGEST_CYCLE = 100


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
    ciw, model = require("ciw", "ciw"), lower(network)
    model.core.check_taken(_CIW)
    steps, names = model.steps, model.layout.classes.names
    _check_expressible(steps)
    if steps.scrap.any():
        warn("Ciw has no word for scrap: those units leave like any others")
    _warn_of_differences(network)
    own = [range(kind * len(network), (kind + 1) * len(network)) for kind in range(steps.classes.count)]
    rates, scv = (steps.inherited(name)[0].tolist() for name in ("service_rate", "service_scv"))
    by_class = {
        "arrival_distributions": [[_arrivals(ciw, model, step) for step in row] for row in own],
        "service_distributions": [
            [_distribution(ciw, rates[step], scv[step], steps.shape_of("service_time", step)) for step in row]
            for row in own
        ],
        "routing": [_routing(ciw, steps, row) for row in own],
    }
    words: dict[str, Any] = {word: dict(zip(names, rows)) if names else rows[0] for word, rows in by_class.items()}
    if names:
        words["priority_classes"] = dict(zip(names, np.unique(steps.priority[0], return_inverse=True)[1].tolist()))
    if steps.classes.becomes:
        words["class_change_matrices"] = changes = [{name: dict.fromkeys(names, 0.0) for name in names} for _ in own[0]]
        for served, routed, share in zip(*(array.tolist() for array in steps.changes)):
            changes[served % len(network)][names[served // len(network)]][names[routed // len(network)]] = share
    is_whole = (network.capacity == math.inf) | np.isin(np.arange(len(network)), [*model.layout.rosters])
    return ciw.create_network(
        number_of_servers=[_schedule(ciw, model, at) or count for at, count in enumerate(_counts(network.servers))],
        queue_capacities=_counts(np.where(is_whole, network.capacity, network.waiting_places)),
        **words,
    )


def _schedule(ciw: Any, model: Lowered, station: int) -> Any:
    if station not in model.layout.rosters:
        return None
    calendar = calendar_in_force(model.layout, model.given, "servers", station)
    starts, slots = calendar.from_zero()
    rule = "resume" if model.given.off_duty[0, station] else False
    ends = [*starts[1:].tolist(), min(calendar.every, 1e300)]
    return ciw.Schedule([int(calendar.values[slot]) for slot in slots], ends, rule)


def _check_expressible(steps: Steps) -> None:
    station, scrap = steps.of_station, steps.scrap
    can_drop = (steps.inherited("when_full") > 0) & (steps.limit < math.inf) & np.isin(steps.station, steps.way_target)
    is_shared = (station("arrival_rate") > 0) & (steps.shares[:, steps.kind] > 0)
    is_split = is_shared & ((steps.shares[:, steps.kind] < 1) | (steps.arrival_rate > 0))
    is_renewal = (station("arrival_scv") != 1) | (steps.arrival_scv != 1)
    changes = np.isin(steps.station, [at for _, at in steps.classes.becomes])
    dispatches = (station("dispatch") > 0) & (np.diff(steps.way_start) > 1)
    for problem, faulty in {
        "is saturated, which Ciw cannot express; give it an arrival rate": station("arrival_rate") == math.inf,
        "drops units from other stations, which Ciw cannot express": can_drop,
        "has a class with its own room or reserve, which Ciw cannot express": steps.limit != station("capacity"),
        "shares out arrivals that are not Poisson, which Ciw cannot express": is_split & is_renewal,
        "both scraps units and changes their class, which Ciw cannot express": changes & (scrap > 0),
        "both dispatches units and lets some leave, which Ciw cannot express": dispatches & (steps.leaving + scrap > 0),
    }.items():
        for step in np.flatnonzero(faulty).tolist():
            raise ModelError(f"station {steps.layout.labels[step % steps.stations]!r} {problem}")


def _arrivals(ciw: Any, model: Lowered, step: int) -> Any:
    steps, station = model.steps, step % model.steps.stations
    rate, scv = steps.outside_rate.item(0, step), steps.arrival_scv.item(0, step)
    shape = steps.shape_of("interarrival_time", step)
    if not steps.arrival_rate[0, step]:
        scv, shape = model.given.arrival_scv.item(0, station), model.shapes.get(("interarrival_time", station))
    return _distribution(ciw, rate, scv, shape) if rate else None


def _routing(ciw: Any, steps: Steps, own: range) -> Any:
    """Of one class: a matrix, unless a station dispatches."""
    matrix = [[0.0] * len(own) for _ in own]
    for way in range(steps.way_start[own.start], steps.way_start[own.stop]):
        share = steps.way_shares.item(0, way) * (1 - steps.scrap.item(0, steps.way_step[way]))
        matrix[steps.way_step[way] - own.start][steps.way_target[way]] = share
    for row in matrix:
        while sum(row) > 1:  # by rounding, which Ciw refuses
            row[row.index(max(row))] = math.nextafter(max(row) - (sum(row) - 1), 0)
    if not steps.values.dispatch.any():
        return matrix
    routers = []
    for row, rule in zip(matrix, steps.values.dispatch[0].tolist()):
        shares = {node: share for node, share in enumerate(row, 1) if share}
        if not rule or len(shares) < 2:
            routers.append(ciw.routing.Probabilistic(list(range(1, len(row) + 1)), row))
        else:
            routers.append(
                ciw.routing.Cycle(_cycle(shares)) if rule == ROUND_ROBIN else ciw.routing.LoadBalancing([*shares])
            )
    return ciw.routing.NetworkRouting(routers)


def _cycle(shares: Mapping[int, float]) -> list[int]:
    """The turns that a round robin takes, up to where they repeat."""
    length = math.lcm(*(Fraction(share).limit_denominator(_LONGEST_CYCLE).denominator for share in shares.values()))
    owed, turns = dict.fromkeys(shares, 0.0), []
    for _ in range(min(length, _LONGEST_CYCLE**2)):
        owed = {node: round(credit + shares[node], 9) for node, credit in owed.items()}
        turns.append(max(owed, key=owed.__getitem__))
        owed[turns[-1]] -= 1
    return turns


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
        Whether to take round-robin routing as an even random split, which is burstier but lets the decomposition in.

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
    centres, classes = ciw_network.service_centres, ciw_network.customer_classes
    dispatch: dict[int, str] = {}
    words = {name: _class_words(ciw, centres, own, dispatch, round_robin_as_random) for name, own in classes.items()}
    # Until it is checked, the stations go by Ciw's numbers, which start from 1.
    labels = [f"Ciw node {index + 1}" for index in range(len(centres))] if names is None else names
    fields: dict[str, Any] = {
        "names": labels,
        "servers": dict(enumerate(servers := [_servers(ciw, centre.number_of_servers) for centre in centres])),
        "dispatch": dispatch,
    }
    for index, (centre, own) in enumerate(zip(centres, servers)):
        if isinstance(own, dict):  # with a schedule, Ciw's queue capacity counts the units in service too
            fields.setdefault("waiting_places", {})[index] = max(centre.queueing_capacity - max(own["values"]), 0)
            fields.setdefault("off_duty", {})[index] = "pause" if centre.number_of_servers.preemption else "finish"
        else:
            fields.setdefault("capacity", {})[index] = centre.queueing_capacity + own
    if (most := getattr(ciw_network, "system_capacity", math.inf)) != math.inf:
        entries = {
            at for own in classes.values() for at, gaps in enumerate(own.arrival_distributions) if gaps is not None
        }
        if len(entries) != 1:
            raise ModelError(f"a system capacity is supported with one entry, and there are {len(entries)}")
        fields["population"] = {entries.pop(): most}
    for name, own in classes.items() if len(classes) > 1 else ():
        rows = {at: centre.class_change_matrix[name] for at, centre in enumerate(centres) if centre.class_change_matrix}
        changes = {
            at: {str(other): share for other, share in row.items() if share and other != name}
            for at, row in rows.items()
        }
        words[name] |= {"priority": own.priority_class, "becomes": {at: row for at, row in changes.items() if row}}
    network = Network(**fields, **with_classes({str(name): own for name, own in words.items()})).replace(names=names)
    core_of(network).stations.other_name = None if names else "Ciw node"
    _warn_of_differences(network)
    return network


def _servers(ciw: Any, servers: Any) -> Any:
    if type(servers) is not ciw.Schedule:
        return servers
    if servers.offset:
        warn("Ciw has no servers before a schedule's offset, and here the end of its cycle comes before it")
    starts = [(start + servers.offset) % servers.cyclelength for start in (0, *servers.shift_end_dates[:-1])]
    starts, values = map(list, zip(*sorted(zip(starts, servers.numbers_of_servers))))
    return {"starts": starts, "values": values} | ({"every": servers.cyclelength} if servers.cyclelength < 1e18 else {})


def _class_words(ciw: Any, centres: Any, customers: Any, dispatch: dict[int, str], as_random: bool) -> dict[str, Any]:
    """It adds to the stations' `dispatch`, on which the classes must agree."""
    if type(customers.routing) not in (ciw.routing.TransitionMatrix, ciw.routing.NetworkRouting):
        raise ModelError(f"routing by {type(customers.routing).__name__} is not supported")
    if len(customers.routing.routers) != len(centres):
        raise ModelError(f"the routing covers {len(customers.routing.routers)} of {len(centres)} nodes")
    if any(times is not None for times in customers.class_change_time_distributions.values()):
        raise ModelError("a change of class while waiting is not supported")
    all_gaps, all_services = {}, {}
    routing: dict[tuple[int, int], float] = defaultdict(float)
    for index, centre in enumerate(centres):
        with naming(f"Ciw node {index + 1}"):
            _check_features(ciw, centre, customers, index)
            arrivals = customers.arrival_distributions[index]
            all_gaps[index] = NO_ARRIVALS if arrivals is None else _times(ciw, arrivals, "arrival")
            if not isinstance(centre.queueing_capacity, Real):
                raise ModelError(f"its queue capacity is {centre.queueing_capacity!r}; give a number, or float('inf')")
            all_services[index] = _times(ciw, customers.service_distributions[index], "service")
            rule, split = _split(ciw, customers.routing.routers[index], as_random)
            if (
                len({node for node, probability in split if probability}) > 1
                and dispatch.setdefault(index, rule) != rule
            ):
                raise ModelError("its classes are routed by different rules, which is not supported")
            for node, probability in split:
                if node != -1 and node not in range(1, len(centres) + 1):
                    raise ModelError(f"it routes to node {node!r}, and the nodes are 1 to {len(centres)}")
                if node != -1 and probability:
                    routing[index, node - 1] += probability
    return {"routing": dict(routing), **as_keywords(all_gaps, all_services)}


def _warn_of_differences(network: Network) -> None:
    steps, whole = lower(network).steps, lower(network).outline
    layout, is_bounded = whole.layout, whole.given.capacity[0] < math.inf
    arcs = layout.taken(whole.given)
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
    fixed = ((steps.inherited("service_scv") == 0) & (steps.reach.served | (steps.classes.count == 1))).sum()
    fixed += ((network.arrival_scv == 0) & (network.arrival_rate > 0)).sum() + (steps.arrival_scv == 0).sum()
    shapes = (*core_of(network).shapes.values(), *steps.classes.shapes.values())
    if is_bounded.any() and fixed + sum(shape.family == "observed" for shape in shapes) > 1:
        warn("times can tie: Ciw breaks ties at random, and here a departure goes before an arrival")
    if np.ptp(steps.priority) and any(is_bounded[target] for source, target in arcs if source != target):
        warn("Ciw releases the unit that has been blocked longest, and here the most urgent goes first")
    for station in steps.layout.rosters:
        if not steps.values.off_duty[0, station]:
            warn(
                "at a change of shift Ciw starts the whole new crew while the old one finishes, and here the busy count"
            )
        if is_bounded[station]:
            warn("under a schedule Ciw keeps a node's whole capacity, and here a station keeps its waiting places")
    rules = steps.values.dispatch[0]
    if ((rules == ROUND_ROBIN) & (steps.summed(steps.reach.routed)[0] > 1)).any():
        warn("in Ciw each class takes its own turns in a round robin, and here all classes share them")
    if any(rules[source] == SHORTEST_QUEUE and is_bounded[target] for source, target in arcs):
        warn("Ciw may pick a full station as the shortest queue, and here one with room goes first")


def _check_features(ciw: Any, centre: Any, customers: Any, index: int) -> None:
    neutral_orders = (ciw.disciplines.FIFO, ciw.disciplines.LIFO, ciw.disciplines.SIRO)  # they change no mean
    batches, is_schedule = customers.batching_distributions[index], type(centre.number_of_servers) is ciw.Schedule
    if isinstance(centre.number_of_servers, str):
        raise ModelError(f"its number of servers is {centre.number_of_servers!r}; give a number")
    for feature, is_used in {
        "slotted service": not (is_schedule or isinstance(centre.number_of_servers, Real)),
        "a schedule that restarts or reroutes": is_schedule
        and centre.number_of_servers.preemption not in (False, "resume"),
        "baulking": customers.baulking_functions[index] is not None,
        "reneging": customers.reneging_time_distributions[index] is not None,
        "arrival in batches": type(batches) is not ciw.dists.Deterministic or batches.value != 1,
        "pre-emption": bool(centre.priority_preempt),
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
    if kind is ciw.dists.PoissonIntervals and role == "arrival":
        ends = list(distribution.endpoints)
        return {"every": ends[-1], "starts": [0, *ends[:-1]], "values": list(distribution.rates)}, 1.0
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


def _split(ciw: Any, router: Any, round_robin_as_random: bool) -> tuple[str, list[tuple[int, float]]]:
    """The dispatch, and each node's share."""
    kind = type(router)
    if kind is ciw.routing.Probabilistic:
        if len(router.destinations) != len(router.probs):
            given, needed = len(router.probs) - 1, len(router.destinations) - 1
            raise ModelError(f"its routing has {given} probabilities for {needed} destinations")
        return "random", list(zip(router.destinations, router.probs))
    if kind in (ciw.routing.Direct, ciw.routing.Leave):
        return "random", [(getattr(router, "to", -1), 1.0)]
    if kind in (ciw.routing.JoinShortestQueue, ciw.routing.LoadBalancing):
        if kind is ciw.routing.JoinShortestQueue:
            warn("Ciw's JoinShortestQueue counts only those who wait, and here those in service count too")
        if router.tie_break != "random":
            warn("Ciw breaks ties between the shortest queues in order, and here at random")
        return "shortest_queue", [(node, 1 / len(router.destinations)) for node in router.destinations]
    if kind is not ciw.routing.Cycle:
        raise ModelError(f"routing by {kind.__name__} is not supported")
    shares = {node: router.cycle.count(node) / len(router.cycle) for node in router.cycle}
    if len(shares) > 1 and round_robin_as_random:
        warn_of_round_robin()
    elif len(shares) > 1 and (
        -1 in shares or list(router.cycle) != _cycle(shares) * (len(router.cycle) // len(_cycle(shares)))
    ):
        warn(f"the cycle {router.cycle} keeps its shares, but here turns are spread evenly, and exits are by chance")
    return "random" if round_robin_as_random else "round_robin", list(shares.items())
