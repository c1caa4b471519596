"""Where each of JMT's classes goes, by what rule, and in what order it is served."""

import math
from collections import defaultdict, deque
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...errors import ModelError, listed, naming, warn
from ...model.fields import ROUNDING_EXCESS
from ...model.keys import number_at
from ..times import warn_of_round_robin
from .elements import class_name, entries_by_class, first_child, in_words, number_in
from .nodes import Node
from .timing import is_switched_off, timing

_DISPATCH = {
    "RandomStrategy": "random",
    "RoundRobinStrategy": "round_robin",
    "ShortestQueueLengthRoutingStrategy": "shortest_queue",
}


class Flow(NamedTuple):
    """Of one class, at the nodes that it comes to."""

    nodes: dict[str, Node]
    splits: dict[str, dict[str, float]]
    rules: dict[str, str]  # of dispatch, where there is a choice
    becomes: dict[str, dict[str, float]]


def flows_of(
    nodes: dict[str, Node], connections: dict[str, list[str]], classes: list[str], as_random: bool
) -> dict[str, Flow]:
    """A lone class is taken to come to every node."""
    flows, is_alone = {name: Flow({}, {}, {}, {}) for name in classes}, len(classes) == 1
    pending = deque((name, place) for name in classes for place in nodes if is_alone or nodes[place].kind == "source")
    while pending:
        name, place = pending.popleft()
        if place in (flow := flows[name]).nodes:
            continue
        with naming(f"station {place!r}" + f", class {name!r}" * (not is_alone)):
            node = nodes[place] if is_alone else nodes[place].of_class(name)
            if node.kind == "source" and is_switched_off(node):
                continue
            flow.nodes[place], changes = node, _switches(node, classes) if node.kind == "switch" else {name: 1.0}
            if changes != {name: 1.0}:
                flow.becomes[place] = changes
            for other in changes if node.kind != "sink" else ():
                own = nodes[place] if is_alone else nodes[place].of_class(other)
                rule, split = _split(own, connections[place], as_random)
                flows[other].splits[place] = split
                flows[other].rules.update({place: rule} if len(split) > 1 else {})
                pending += [(other, target) for target in split]
    return flows


def _switches(node: Node, classes: list[str]) -> dict[str, float]:
    cells = entries_by_class(first_child(node.parameter("matrix")))
    weights = {name: weight for name, cell in cells.items() if (weight := number_in(cell))}
    if not weights or min(weights.values()) < 0 or not weights.keys() <= set(classes):
        raise ModelError("its row of the class switch needs weights of at least 0 for known classes, and one above")
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _split(node: Node, targets: list[str], round_robin_as_random: bool) -> tuple[str, dict[str, float]]:
    """The dispatch, and the probability of each node that this one feeds."""
    if node.kind == "fork":
        return "random", dict.fromkeys(targets, 1.0)
    strategy = first_child(node.parameter("RoutingStrategy"))
    kind = class_name(strategy)
    if not targets or kind == "DisabledRoutingStrategy":
        raise ModelError("it sends its units nowhere; connect it to a sink")
    if kind == "EmpiricalStrategy":
        split: dict[str, float] = defaultdict(float)
        for entry in strategy.findall("subParameter/subParameter"):
            target, probability = (
                (entry.findtext("*[@name='stationName']/value") or ""),
                number_in(entry, "probability"),
            )
            if probability < 0 or (probability and target not in targets):
                raise ModelError(f"it routes to {target!r} with a negative probability or without a connection")
            split[target] += probability
        total = sum(split.values())
        if abs(total - 1) > ROUNDING_EXCESS:
            raise ModelError(f"its routing probabilities add up to {total:g}, not 1")
        return "random", {target: probability / total for target, probability in split.items() if probability}
    if kind not in _DISPATCH and len(targets) > 1:
        raise ModelError(f"routing by {in_words(kind)!r} is not supported")
    if is_spread := kind == "RoundRobinStrategy" and len(targets) > 1 and round_robin_as_random:
        warn_of_round_robin()
    return "random" if is_spread else _DISPATCH.get(kind, "random"), dict.fromkeys(targets, 1 / len(targets))


def dispatch_of(nodes: dict[str, Node], flows: dict[str, Flow]) -> dict[str, str]:
    found = {}
    for place in nodes:
        rules = [(flow.rules[place], flow.splits[place]) for flow in flows.values() if place in flow.rules]
        if len({rule for rule, _ in rules}) > 1:
            raise ModelError(f"station {place!r}: its classes are routed by different rules, which is not supported")
        if not rules or (rule := rules[0][0]) == "random":
            continue
        found[place], targets = rule, [nodes[target] for target in rules[0][1]]
        if rule == "shortest_queue" and any(target.kind != "station" for target in targets):
            raise ModelError(f"station {place!r}: the shortest queue is supported only among queueing stations")
        if rule == "shortest_queue" and any(target.size < math.inf for target in targets):
            warn(f"at {place!r} JMT may pick a full station as the shortest queue, and here one with room goes first")
        if rule == "round_robin" and len(rules) > 1:
            warn(f"at {place!r} each class takes its own turns in JMT, and here all classes share them")
    return found


def priorities_of(model: Element, nodes: dict[str, Node], flows: dict[str, Flow]) -> dict[str, float]:
    """JMT's highest goes first, and only at the stations that ask for it."""
    given = {entry.get("name", ""): entry.get("priority", "0") for entry in model.findall("userClass")}
    ranks = {name: 0 - number_at("priority", priority) for name, priority in given.items()}
    ordered, plain = list[str](), list[str]()
    for place, node in nodes.items():
        comers = [name for name, flow in flows.items() if place in flow.nodes]
        if node.kind != "station" or node.is_delay or len(comers) < 2:
            continue
        times = [timing(flows[name].nodes[place]) for name in comers] if node.shares_processor else []
        if node.orders & {"SEPT", "LEPT", "EDD"} or any(own != times[0] for own in times):
            raise ModelError(f"station {place!r}: a discipline that goes by the classes' times is not supported")
        if node.shares_processor and (
            "GPS" in (weighs := "".join(map(class_name, node.parameters.get("PSStrategy", ())))) or "DPS" in weighs
        ):
            raise ModelError(f"station {place!r}: processor sharing with weights by class is not supported")
        if len({ranks[name] for name in comers}) > 1:
            (ordered if node.has_priorities else plain).append(place)
    if ordered and plain:
        warn(f"in JMT, {listed(plain)} serves without regard to priority, and here priorities hold at every station")
    return ranks if ordered else {}
