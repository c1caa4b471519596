"""Open single-class models of Java Modelling Tools. What the model cannot express is refused by name."""

import math
import re
from collections import defaultdict
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ..errors import ModelError, naming
from ..model.fields import ROUNDING_EXCESS
from ..model.network import Network
from ..model.records import to_number
from .text import choose_encoding, decode, is_utf8

_KINDS = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("Queue", "Server", "Router"): "station",
    ("Queue", "ServiceTunnel", "Router"): "router",
    ("JobSink",): "sink",
}
_REFUSED_SECTIONS = {
    "Fork": "fork and join",
    "Join": "fork and join",
    "Delay": "a delay station (use a queue with ample servers)",
    "PSServer": "processor sharing",
    "ClassSwitch": "class switching",
}
# The parameters that are read, and those that cannot matter with one class. Any other must be switched off.
_KNOWN_PARAMETERS = {
    *("size", "dropStrategies", "FCFSstrategy", "QueuePutStrategy", "maxJobs", "numberOfVisits", "ServiceStrategy"),
    *("ServerStrategy", "RoutingStrategy", "retrialDistributions", "classParallelism", "serverNames"),
    *("serversPerServerType", "serverCompatibilities", "schedulingPolicy"),
}


class _Node(NamedTuple):
    kind: str
    parameters: dict[str, Element]


def read_jmt(data: bytes, encoding: str | None, round_robin_as_random: bool) -> Network:
    model = _parse(data, encoding)
    _check_classes(model)
    nodes: dict[str, _Node] = {}
    for element in model.findall("node"):
        name = element.get("name", "")
        with naming(f"station {name!r}"):
            if name in nodes:
                raise ModelError("two nodes have this name")
            nodes[name] = _node(element)
    connections: dict[str, list[str]] = defaultdict(list)
    for connection in model.findall("connection"):
        source, target = connection.get("source", ""), connection.get("target", "")
        if source not in nodes or target not in nodes or nodes[target].kind == "source" or nodes[source].kind == "sink":
            raise ModelError(f"the connection from {source!r} to {target!r} has an unknown or impossible end")
        connections[source] += [target] * (target not in connections[source])
    splits = {}
    for name, node in nodes.items():
        if node.kind != "sink":
            with naming(f"station {name!r}"):
                splits[name] = _split(node, connections[name], round_robin_as_random)
    return _assemble(nodes, splits)


def _parse(data: bytes, encoding: str | None) -> Element:
    declared = re.match(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w.-]+)", data)
    # An editor may have saved it as UTF-8 under the old declaration.
    if declared and not encoding and not is_utf8(data) and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    try:
        root = ElementTree.fromstring(decode(data, choose_encoding(data, encoding)).lstrip())
    except DefusedXmlException:
        raise ModelError("the file declares XML entities, which are refused") from None
    except ParseError as error:
        raise ModelError(f"not valid XML: {error}") from None
    model = root if root.tag == "sim" else root.find("sim")
    if model is None:
        raise ModelError("not a JMT simulation model: it has no <sim> element")
    return model


def _check_classes(model: Element) -> None:
    classes = model.findall("userClass")
    names = ", ".join(repr(each.get("name")) for each in classes)
    if len(classes) != 1:
        raise ModelError(f"several classes are not supported: {names}" if classes else "the model has no class")
    if classes[0].get("type") != "open":
        raise ModelError(f"closed classes are not supported: {names}")
    for region in model.findall("blockingRegion"):
        raise ModelError(f"finite capacity regions are not supported: {region.get('name')!r}")


def _node(element: Element) -> _Node:
    sections = tuple(section.get("className", "") for section in element.findall("section"))
    if sections not in _KINDS:
        known = {name for kind in _KINDS for name in kind}
        odd = next((name for name in sections if name not in known), "+".join(sections))
        raise ModelError(f"{_REFUSED_SECTIONS.get(odd, f'a node of kind {odd!r}')} is not supported")
    parameters = {each.get("name", ""): each for each in element.findall("section/parameter")}
    for name, parameter in parameters.items():
        values = set(_values(parameter))
        if name not in _KNOWN_PARAMETERS and not (values and values <= {"null", "false"}):
            raise ModelError(f"{name} is not supported")
    for name in ("numberOfVisits", "classParallelism"):
        if name in parameters and _values(parameters[name]) != ["1"]:
            raise ModelError(f"{name} other than 1 is not supported")
    if "serversPerServerType" in parameters and len(_values(parameters["serversPerServerType"])) > 1:
        raise ModelError("several types of server are not supported")
    for strategy in parameters.get("QueuePutStrategy", Element("")).findall("subParameter"):
        if not _class_name(strategy).startswith("TailStrategy"):
            raise ModelError(
                f"the queue discipline {_class_name(strategy)} is not supported, only first come, first served"
            )
    return _Node(_KINDS[sections], parameters)


def _split(node: _Node, targets: list[str], round_robin_as_random: bool) -> dict[str, float]:
    """The probability of each node that this one feeds."""
    strategy = _child(_parameter(node, "RoutingStrategy"))
    kind = _class_name(strategy)
    if not targets or kind == "DisabledRoutingStrategy":
        raise ModelError("it sends its units nowhere; connect it to a sink")
    if kind == "EmpiricalStrategy":
        split: dict[str, float] = defaultdict(float)
        for entry in strategy.findall("subParameter/subParameter"):
            target, probability = (entry.findtext("*[@name='stationName']/value") or ""), _number(entry, "probability")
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
        raise ModelError(f"routing by {kind} is not supported")
    return dict.fromkeys(targets, 1 / len(targets))


def _assemble(nodes: dict[str, _Node], splits: dict[str, dict[str, float]]) -> Network:
    stations = [name for name, node in nodes.items() if node.kind == "station"]
    if not stations:
        raise ModelError("the model has no queueing station")
    arrival_rate: dict[str, float] = dict.fromkeys(stations, 0.0)
    routing: dict[tuple[str, str], float] = defaultdict(float)
    for name, node in nodes.items():
        with naming(f"station {name!r}"):
            if node.kind == "router" and _size(node) < math.inf:
                raise ModelError("a router with a finite queue is not supported")
            if node.kind not in ("source", "station"):
                continue
            for target, probability in _past_routers(nodes, splits, name).items():
                if node.kind == "station" and nodes[target].kind == "station":
                    routing[name, target] += probability
                elif node.kind == "source":
                    rate, scv = _timing(node)
                    if scv != 1:
                        raise ModelError("arrivals other than Poisson are not supported")
                    if nodes[target].kind == "sink":
                        raise ModelError("a source that feeds a sink directly is not supported")
                    arrival_rate[target] += rate * probability
    rows, fed = [], {target for _, target in routing}
    for name in stations:
        with naming(f"station {name!r}"):
            node = nodes[name]
            if _size(node) < math.inf:
                _check_drop_rule(node, arrival_rate[name] > 0, name in fed)
            rows.append((*_timing(node), _size(node), _number(_parameter(node, "maxJobs"))))
    service_rate, scv_values, capacity, servers = zip(*rows)
    rates = list(arrival_rate.values())
    return Network(rates, service_rate, capacity, routing, names=stations, servers=servers, service_scv=scv_values)


def _past_routers(nodes: dict[str, _Node], splits: dict[str, dict[str, float]], start: str) -> dict[str, float]:
    """Where a node's units end up, since a router takes no time."""
    reached: dict[str, float] = defaultdict(float)
    wave = splits[start]
    for hops in range(len(nodes)):
        onward: dict[str, float] = defaultdict(float)
        for name, share in wave.items():
            if nodes[name].kind == "router":
                for target, probability in splits[name].items():
                    onward[target] += share * probability
                continue
            if hops and nodes[start].kind == nodes[name].kind == "station" and _size(nodes[name]) < math.inf:
                raise ModelError(
                    f"a router before the finite station {name!r} is not supported: it would absorb the blocking"
                )
            reached[name] += share
        if not onward:
            return reached
        wave = onward
    raise ModelError("routers that form a cycle are not supported")


def _check_drop_rule(node: _Node, has_arrivals: bool, has_predecessors: bool) -> None:
    """JMT applies one rule to all who find a station full. Here outside arrivals are lost, and the rest block."""
    rule = "".join(_values(_parameter(node, "dropStrategies"))).lower()
    if rule not in ("drop", "bas blocking") and (has_arrivals or has_predecessors):
        raise ModelError(f"the drop rule {rule!r} is not supported at a finite station")
    if rule == "drop" and has_predecessors:
        raise ModelError("dropping between stations is not supported; its drop rule must be 'BAS blocking'")
    if rule == "bas blocking" and has_arrivals:
        raise ModelError(
            "blocking a source is not supported: outside arrivals at a full station are lost (rule 'drop')"
        )


def _timing(node: _Node) -> tuple[float, float]:
    """The rate and the squared coefficient of variation."""
    strategy = _child(_parameter(node, "ServerStrategy" if "ServerStrategy" in node.parameters else "ServiceStrategy"))
    if _class_name(strategy) != "ServiceTimeStrategy" or len(strategy.findall("subParameter")) != 2:
        raise ModelError(f"timing by {_class_name(strategy)} without a fixed distribution is not supported")
    distribution, values = strategy.findall("subParameter")
    try:
        match _class_name(distribution):
            case "Exponential":
                return _number(values, "lambda"), 1.0
            case "DeterministicDistr":
                return 1 / _number(values, "t"), 0.0
            case "Erlang":
                return _number(values, "alpha") / _number(values, "r"), 1 / _number(values, "r")
            case "GammaDistr":
                return 1 / (_number(values, "alpha") * _number(values, "beta")), 1 / _number(values, "alpha")
    except ZeroDivisionError:
        raise ModelError(f"its {_class_name(distribution)} distribution has a parameter of 0") from None
    raise ModelError(f"the distribution {_class_name(distribution)} is not supported")


def _size(node: _Node) -> float:
    size = _number(_parameter(node, "size"))
    return math.inf if size == -1 else size


def _parameter(node: _Node, name: str) -> Element:
    if name not in node.parameters:
        raise ModelError(f"the parameter {name!r} is missing")
    return node.parameters[name]


def _child(parameter: Element) -> Element:
    child = parameter.find("subParameter")
    if child is None:
        raise ModelError(f"the parameter {parameter.get('name')!r} is empty")
    return child


def _class_name(element: Element) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def _values(element: Element) -> list[str]:
    return [(value.text or "").strip() for value in element.iter("value")]


def _number(element: Element, name: str | None = None) -> float:
    text = element.findtext(f"*[@name='{name}']/value" if name else "value")
    try:
        return to_number(text or "")
    except ValueError:
        raise ModelError(f"the parameter {name or element.get('name')!r} is {text!r}, not a number") from None
