"""One JMT node: its kind, and the options that it must not use."""

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...errors import ModelError
from .elements import class_name, entry_for, in_words, number_in, values_in

_KINDS = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("Queue", "Server", "Router"): "station",
    ("Queue", "PSServer", "Router"): "station",
    ("Queue", "Delay", "Router"): "station",
    ("Queue", "ServiceTunnel", "Router"): "router",
    ("Queue", "ClassSwitch", "Router"): "switch",
    ("Queue", "LogTunnel", "Router"): "logger",
    ("Queue", "ServiceTunnel", "Fork"): "fork",
    ("Join", "ServiceTunnel", "Router"): "join",
    ("JobSink",): "sink",
}
_REFUSED_SECTIONS = {
    "PreemptiveServer": "pre-emption",
    "Storage": "a place of a Petri net",
    "Enabling": "a transition of a Petri net",
}
# The parameters that are read, and those that are checked apart. Any other must be switched off.
_KNOWN_PARAMETERS = {
    *("size", "dropStrategies", "maxJobs", "numberOfVisits", "ServiceStrategy", "ServerStrategy", "RoutingStrategy"),
    *("retrialDistributions", "classParallelism", "serverNames", "serversPerServerType", "serverCompatibilities"),
    *("schedulingPolicy", "FCFSstrategy", "LCFSstrategy", "PSStrategy", "serviceWeights", "ForkStrategy", "matrix"),
}
# The one value that each may have, and what any other asks for.
_FIXED_OPTIONS = {
    "numberOfVisits": ("1", "several visits at a time"),
    "classParallelism": ("1", "a unit that takes several servers"),
    "jobsPerLink": ("1", "a fork that sends several tasks down each link"),
    "block": ("-1", "a fork of finite capacity"),
    "isSimplifiedFork": ("true", "a fork with branch probabilities"),
}
# With one class these neither pre-empt nor look at a unit's own service time, so they change no mean.
_NEUTRAL_ORDERS = ("Tail", "Head", "Rand", "SEPT", "LEPT", "EDD")
_REFUSED_ORDERS = {
    "SJF": "shortest job first",
    "LJF": "longest job first",
    "SRPT": "shortest remaining time first",
    "LCFSPR": "last come, first served with pre-emption",
    "FCFSPR": "first come, first served with pre-emption",
    "EDF": "earliest deadline first with pre-emption",
}


class Node(NamedTuple):
    kind: str
    parameters: dict[str, Element]
    is_delay: bool
    shares_processor: bool

    def of_class(self, name: str) -> "Node":
        """With only this class's entry in each parameter that has one for every class."""
        return self._replace(parameters={key: entry_for(parameter, name) for key, parameter in self.parameters.items()})

    @property
    def orders(self) -> set[str]:
        return {order for name, parameter in self.parameters.items() for order in _orders(name, parameter)}

    @property
    def has_priorities(self) -> bool:
        strategies = (child for parameter in self.parameters.values() for child in parameter.findall("subParameter"))
        return any(class_name(strategy).endswith("StrategyPriority") for strategy in strategies)

    @property
    def takes_no_time(self) -> bool:
        return self.kind in ("router", "logger", "switch", "fork", "join")

    @property
    def size(self) -> float:
        size = -1 if self.kind == "join" else number_in(self.parameter("size"))
        return math.inf if size == -1 else size

    @property
    def servers(self) -> float:
        return 1 if self.takes_no_time else self.size if self.is_delay else number_in(self.parameter("maxJobs"))

    @property
    def rule(self) -> str:
        """For those who find it full."""
        return "".join(values_in(self.parameter("dropStrategies"))).lower()

    @property
    def reorders(self) -> bool:
        """Whether a unit can finish before one that came earlier, even at one server."""
        return self.shares_processor or not self.orders.isdisjoint({"Head", "Rand"})

    @property
    def blocks(self) -> bool:
        return self.kind not in ("source", "sink") and self.size < math.inf and self.rule != "drop"

    def parameter(self, name: str) -> Element:
        if name not in self.parameters:
            raise ModelError(f"the parameter {name!r} is missing")
        return self.parameters[name]


def read_node(element: Element) -> Node:
    sections = tuple(section.get("className", "") for section in element.findall("section"))
    if sections not in _KINDS:
        known = {name for kind in _KINDS for name in kind}
        odd = next((name for name in sections if name not in known), " ".join(sections))
        raise ModelError(f"{_REFUSED_SECTIONS.get(odd, f'a node of kind {in_words(odd)!r}')} is not supported")
    parameters: dict[str, Element] = {}
    for section in element.findall("section"):
        for parameter in section.findall("parameter") if section.get("className") != "LogTunnel" else ():
            # Recent versions gather a server's options in one map.
            options = parameter.findall("subParameter") if parameter.get("map") == "true" else [parameter]
            parameters |= {option.get("name", ""): option for option in options}
    for name, parameter in parameters.items():
        _check_option(name, parameter)
    node = Node(_KINDS[sections], parameters, "Delay" in sections, "PSServer" in sections)
    _check_servers(node)
    return node


def _orders(name: str, parameter: Element) -> list[str]:
    """Of service, if that is the parameter. Older versions call it NetStrategy."""
    strategies = parameter.findall("subParameter") if "QueuePutStrategy" in (name, class_name(parameter)) else []
    return [class_name(strategy).partition("Strategy")[0] for strategy in strategies]


def _check_option(name: str, parameter: Element) -> None:
    values = set(values_in(parameter))
    if orders := _orders(name, parameter):
        for order in orders:
            if order not in _NEUTRAL_ORDERS:
                raise ModelError(
                    f"the queue discipline {_REFUSED_ORDERS.get(order, in_words(order))!r} is not supported"
                )
    elif name in _FIXED_OPTIONS:
        if {value.lower() for value in values} != {_FIXED_OPTIONS[name][0]}:
            raise ModelError(f"{_FIXED_OPTIONS[name][1]} is not supported")
    elif name == "JoinStrategy":
        for strategy in (child for child in parameter.findall("subParameter") if class_name(child) != "NormalJoin"):
            raise ModelError(f"a join of the kind {in_words(class_name(strategy))!r} is not supported")
    elif name not in _KNOWN_PARAMETERS:
        is_off = (
            values == {"-1"}
            if name == "maxRunning"
            else values <= {"null", "false"}
            if values
            else class_name(parameter) == "NoVacationStrategy"
        )
        if not is_off:
            raise ModelError(f"the option {in_words(name)!r} is not supported")


def _check_servers(node: Node) -> None:
    if counts := node.parameters.get("serversPerServerType", Element("")).findall("subParameter"):
        if len(counts) > 1:
            raise ModelError("several types of server are not supported")
        of_type, in_all = number_in(counts[0]), number_in(node.parameter("maxJobs"))
        if of_type != in_all:
            raise ModelError(
                f"it has {in_all:g} servers (maxJobs), but {of_type:g} of its one server type (serversPerServerType)"
            )
    if "false" in map(str.lower, values_in(node.parameters.get("serverCompatibilities", Element("")))):
        raise ModelError("a server that is not compatible with the class (serverCompatibilities) is not supported")
