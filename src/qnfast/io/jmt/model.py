"""From JMT's nodes and connections to a network."""

import math
from collections import defaultdict
from xml.etree.ElementTree import Element

from ...errors import ModelError, naming
from ...model.fields import ROUNDING_EXCESS
from ...model.network import Network
from ..times import NO_ARRIVALS, Times, as_keywords, merged
from .elements import class_name, first_child, in_words, number_in, parse, values_in
from .nodes import Node, read_node
from .timing import is_switched_off, timing


def read_jmt(data: bytes, encoding: str | None, round_robin_as_random: bool) -> Network:
    model = parse(data, encoding)
    _check_classes(model)
    nodes: dict[str, Node] = {}
    silent = set()
    for element in model.findall("node"):
        name = element.get("name", "")
        with naming(f"station {name!r}"):
            if name in nodes:
                raise ModelError("two nodes have this name")
            nodes[name] = read_node(element)
            if nodes[name].kind == "source" and is_switched_off(nodes[name]):
                silent.add(name)
    connections: dict[str, list[str]] = defaultdict(list)
    for connection in model.findall("connection"):
        source, target = connection.get("source", ""), connection.get("target", "")
        if source not in nodes or target not in nodes or nodes[target].kind == "source" or nodes[source].kind == "sink":
            raise ModelError(f"the connection from {source!r} to {target!r} has an unknown or impossible end")
        connections[source] += [target] * (target not in connections[source])
    nodes = {name: node for name, node in nodes.items() if name not in silent}
    splits = {}
    for name, node in nodes.items():
        if node.kind != "sink":
            with naming(f"station {name!r}"):
                splits[name] = _split(node, connections[name], round_robin_as_random)
    return _assemble(nodes, splits)


def _check_classes(model: Element) -> None:
    classes = model.findall("userClass")
    names = ", ".join(repr(each.get("name")) for each in classes)
    if len(classes) != 1:
        raise ModelError(f"several classes are not supported: {names}" if classes else "the model has no class")
    if classes[0].get("type") != "open":
        raise ModelError(f"closed classes are not supported: {names}")
    for region in model.findall("blockingRegion"):
        raise ModelError(f"finite capacity regions are not supported: {region.get('name')!r}")


def _split(node: Node, targets: list[str], round_robin_as_random: bool) -> dict[str, float]:
    """The probability of each node that this one feeds."""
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
        return {target: probability / total for target, probability in split.items() if probability}
    if kind == "RoundRobinStrategy" and len(targets) > 1 and not round_robin_as_random:
        raise ModelError(
            "round-robin routing is not supported; round_robin_as_random=True (--round-robin-as-random) takes it as an "
            "even random split"
        )
    if kind not in ("RandomStrategy", "RoundRobinStrategy") and len(targets) > 1:
        raise ModelError(f"routing by {in_words(kind)!r} is not supported")
    return dict.fromkeys(targets, 1 / len(targets))


def _assemble(nodes: dict[str, Node], splits: dict[str, dict[str, float]]) -> Network:
    stations = [name for name, node in nodes.items() if node.kind == "station"]
    if not stations:
        raise ModelError("the model has no queueing station")
    streams: dict[str, list[tuple[Times, float]]] = {name: [] for name in stations}
    routing: dict[tuple[str, str], float] = defaultdict(float)
    for name, node in nodes.items():
        with naming(f"station {name!r}"):
            if node.takes_no_time and node.size < math.inf:
                raise ModelError(f"a {node.kind} with a finite queue is not supported")
            if node.kind not in ("source", "station"):
                continue
            gaps = timing(node, name) if node.kind == "source" else NO_ARRIVALS
            for target, probability in _past_routers(nodes, splits, name).items():
                if node.kind == "station" and nodes[target].kind == "station":
                    routing[name, target] += probability
                elif node.kind == "source":
                    if nodes[target].kind == "sink":
                        raise ModelError("a source that feeds a sink directly is not supported")
                    streams[target].append((gaps, probability))
    rows, fed = [], {target for _, target in routing}
    for name in stations:
        with naming(f"station {name!r}"):
            node = nodes[name]
            rule = _when_full(node, bool(streams[name]), name in fed) if node.size < math.inf else "block"
            gaps = merged(f"station {name!r}: the arrival time", streams[name])
            rows.append((gaps, timing(node, name), node.size, node.servers, rule))
    arrivals, services, capacity, servers, rules = zip(*rows)
    fields = {"names": stations, "servers": servers, "when_full": rules, **as_keywords(arrivals, services)}
    return Network(capacity=capacity, routing=routing, **fields)


def _past_routers(nodes: dict[str, Node], splits: dict[str, dict[str, float]], start: str) -> dict[str, float]:
    """Where a node's units end up, since a router takes no time."""
    reached: dict[str, float] = defaultdict(float)
    wave = splits[start]
    for hops in range(len(nodes)):
        onward: dict[str, float] = defaultdict(float)
        for name, share in wave.items():
            if nodes[name].takes_no_time:
                for target, probability in splits[name].items():
                    onward[target] += share * probability
                continue
            if hops and nodes[start].kind == nodes[name].kind == "station" and nodes[name].size < math.inf:
                raise ModelError(
                    f"a router or logger before the finite station {name!r} would absorb the blocking; remove it"
                )
            reached[name] += share
        if not onward:
            return reached
        wave = onward
    raise ModelError("routers that form a cycle are not supported")


def _when_full(node: Node, has_arrivals: bool, has_predecessors: bool) -> str:
    """JMT applies one rule to all who find a station full. Here outside arrivals are always lost."""
    rule = "".join(values_in(node.parameter("dropStrategies"))).lower()
    if rule not in ("drop", "bas blocking") and (has_arrivals or has_predecessors):
        raise ModelError(f"the drop rule {rule!r} is not supported at a finite station")
    if rule == "bas blocking" and has_arrivals:
        raise ModelError(
            "blocking a source is not supported: outside arrivals at a full station are lost (rule 'drop')"
        )
    return "drop" if rule == "drop" and has_predecessors else "block"
