"""From JMT's nodes and connections to a network."""

import math
from collections import Counter, defaultdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import ModelError, naming, warn
from ...model.fields import ROUNDING_EXCESS
from ...model.graph import reachable
from ...model.network import Network, core_of
from ..times import NO_TIME, Times, as_keywords, is_exponential, warn_of_round_robin
from .elements import class_name, first_child, in_words, number_in, parse
from .nodes import Node, read_node
from .timing import is_switched_off, timing


def read_jmt(data: bytes, encoding: str | None, round_robin_as_random: bool) -> Network:
    model = parse(data, encoding)
    population = _population(model)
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
    if population and (any(node.kind == "source" for node in nodes.values()) or not population.keys() <= splits.keys()):
        raise ModelError("a closed class needs a station as its reference, and no source")
    network = _assemble(nodes, splits, population)
    if network.assembles.any() and _can_overtake(network, nodes):
        warn(
            "JMT joins only the tasks of one job, and here any pieces join, so where tasks overtake "
            "JMT's waits are longer"
        )
    return network


def _can_overtake(network: Network, nodes: dict[str, Node]) -> bool:
    """Between a fork and its join."""
    core, forks = core_of(network), np.flatnonzero(network.forks).tolist()
    onward = [(source, target) for source, target in core.layout.pairs if not network.assembles[source]]
    inside = [station for station in reachable(forks, onward) if not network.assembles[station]]
    has_choices = (core.parameters.routing[0, np.isin(core.layout.source, inside)] < 1).any()
    reorders = any(nodes[str(network.labels[station])].reorders for station in inside if not network.forks[station])
    return bool(has_choices or reorders or (network.servers[inside] > 1).any())


def _population(model: Element) -> dict[str, float]:
    """Of a closed class, at its reference station."""
    classes = model.findall("userClass")
    names = ", ".join(repr(job_class.get("name")) for job_class in classes)
    if len(classes) != 1:
        raise ModelError(f"several classes are not supported: {names}" if classes else "the model has no class")
    for region in model.findall("blockingRegion"):
        raise ModelError(f"finite capacity regions are not supported: {region.get('name')!r}")
    if classes[0].get("type") == "open":
        return {}
    if not (customers := classes[0].get("customers", "").strip()).isdecimal():
        raise ModelError(f"the closed class {names} needs a whole number of customers")
    return {classes[0].get("referenceSource", ""): float(customers)}


def _split(node: Node, targets: list[str], round_robin_as_random: bool) -> dict[str, float]:
    """The probability of each node that this one feeds."""
    if node.kind == "fork":
        return dict.fromkeys(targets, 1.0)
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
    if kind == "RoundRobinStrategy" and len(targets) > 1:
        warn_of_round_robin()
    if kind not in ("RandomStrategy", "RoundRobinStrategy") and len(targets) > 1:
        raise ModelError(f"routing by {in_words(kind)!r} is not supported")
    return dict.fromkeys(targets, 1 / len(targets))


def _assemble(nodes: dict[str, Node], splits: dict[str, dict[str, float]], population: dict[str, float]) -> Network:
    if not any(node.kind == "station" for node in nodes.values()):
        raise ModelError("the model has no queueing station")
    times, routers = {}, set()
    # A router beside a fork or a join tells which branch a piece is in.
    kept = {*population, *(name for name, node in nodes.items() if node.kind in ("fork", "join"))}
    for name, targets in splits.items():
        kept |= (
            set(targets)
            if nodes[name].kind == "fork"
            else {name for destination in targets if nodes[destination].kind == "join"}
        )
        if nodes[name].kind == "fork" and any(nodes[destination].kind == "sink" for destination in targets):
            raise ModelError(f"station {name!r}: a fork that feeds a sink directly is not supported")
    for name, node in nodes.items():
        with naming(f"station {name!r}"):
            if node.kind != "sink":
                times[name] = timing(node)
            # A router that can fill or be blocked holds units, so it is a station that takes no time.
            if (
                node.takes_no_time
                and name not in kept
                and node.size == math.inf
                and not any(nodes[branch].blocks for branch in splits[name])
            ):
                routers.add(name)
    onward = {name: _past_routers(routers, splits, name) for name in times if name not in routers}
    sources = [name for name in onward if nodes[name].kind == "source"]
    feeding = Counter(target for name in sources for target in onward[name])
    # Only Poisson streams split and merge into their own kind. Any other such source is a station too.
    streams: dict[str, list[tuple[Times, float]]] = defaultdict(list)
    for name in sources:
        if any(nodes[target].kind == "sink" for target in onward[name]):
            raise ModelError(f"station {name!r}: a source that feeds a sink directly is not supported")
        if is_exponential(times[name]) or [feeding[target] for target in onward[name]] == [1]:
            for target, share in onward.pop(name).items():
                streams[target].append((times[name], share))
    routing = {(name, target): share for name in onward for target, share in onward[name].items() if target in onward}
    rows: list[tuple[Times, Times, float, float, str]] = []
    fed = {target for _, target in routing}
    for name in onward:
        with naming(f"station {name!r}"):
            if (node := nodes[name]).kind == "source":
                rows.append((times[name], NO_TIME, math.inf, 1, "block"))
                continue
            rule = _when_full(node, feeding[name] > 0, name in fed) if node.size < math.inf else "block"
            _check_blocking(
                name, node, times[name], [nodes[target].blocks for target in onward[name] if target != name]
            )
            rows.append((_merged(streams[name]), times[name], node.size, node.servers, rule))
    arrivals, services, capacity, servers, rules = zip(*rows)
    fields = {"names": list(onward), "servers": servers, "when_full": rules, **as_keywords(arrivals, services)}
    for word, kind in (("forks", "fork"), ("assembles", "join")):
        fields |= {word: chosen} if (chosen := {name: True for name in onward if nodes[name].kind == kind}) else {}
    fields |= {"population": population} if population else {}
    fields |= {"scrap": merged} if (merged := _merged_tasks(nodes, routing)) else {}
    return Network(capacity=capacity, routing=routing, **fields)


def _merged_tasks(nodes: dict[str, Node], routing: dict[tuple[str, str], float]) -> dict[str, float]:
    """Assembly takes a piece from each link. A join with one link instead lets one of a job's tasks go on."""
    sources, shares = defaultdict(list), {}
    for source, target in routing:
        sources[target].append(source)
    for join in (name for name, links in sources.items() if nodes[name].kind == "join" and len(links) == 1):
        # Tasks multiply at the nearest fork, so count its links that lead here.
        ahead, pending, tasks = {join}, [join], Counter[str]()
        while pending:
            for source in sources.get(pending.pop(), ()):
                tasks[source] += nodes[source].kind == "fork"
                if source not in ahead and nodes[source].kind not in ("fork", "join"):
                    ahead.add(source)
                    pending.append(source)
        if len(forks := +tasks) > 1 or any(nodes[name].kind == "join" and name != join for name in tasks):
            raise ModelError(f"station {join!r}: a join with one link is supported only behind a single fork")
        if (count := sum(forks.values())) > 1:
            shares[join] = 1 - 1 / count
            warn(
                f"the join {join!r} gets all {count} tasks of a job on one link. Here one in {count} goes on at once "
                "and the others count as scrap. Flows are right; the lead time is a task's, and too short for a job"
            )
    return shares


def _merged(streams: list[tuple[Any, float]]) -> Times:
    """One stream, or any number of Poisson ones."""
    if len(streams) == 1 and not is_exponential(streams[0][0]):
        return streams[0][0]
    return sum(times[0] * share for times, share in streams), 1.0


def _past_routers(routers: set[str], splits: dict[str, dict[str, float]], start: str) -> dict[str, float]:
    """Where a node's units end up, since a router takes no time."""
    reached: dict[str, float] = defaultdict(float)
    wave = splits[start]
    for _ in range(len(routers) + 1):
        onward: dict[str, float] = defaultdict(float)
        for name, share in wave.items():
            if name in routers:
                for target, probability in splits[name].items():
                    onward[target] += share * probability
            else:
                reached[name] += share
        if not onward:
            return reached
        wave = onward
    raise ModelError(f"station {start!r}: routers that form a cycle are not supported")


def _check_blocking(name: str, node: Node, times: Times, blocked_by: list[bool]) -> None:
    """Where JMT's `NetNode.send` and `Delay` block otherwise than the model does."""
    if node.shares_processor and (any(blocked_by) or not is_exponential(times)):
        raise ModelError("processor sharing is not supported, unless times are exponential and nothing blocks it")
    if any(blocked_by) and node.size < math.inf:
        warn(
            f"station {name!r} can be blocked. JMT takes a blocked job off its count, and here it keeps its place, "
            "so JMT's throughput will be higher"
        )
    if any(blocked_by) and node.is_delay and len(blocked_by) > 1:
        warn(
            f"the delay {name!r} can be blocked. JMT then holds all its finished jobs behind that one, and here "
            "the others go on, so JMT's waits may be far longer"
        )


def _when_full(node: Node, has_arrivals: bool, has_predecessors: bool) -> str:
    """JMT applies one rule to all who find a station full. Here outside arrivals are always lost."""
    rule = node.rule
    if rule not in ("drop", "bas blocking") and (has_arrivals or has_predecessors):
        raise ModelError(f"the drop rule {rule!r} is not supported at a finite station")
    if rule == "bas blocking" and has_arrivals:
        raise ModelError(
            "blocking a source is not supported: outside arrivals at a full station are lost (rule 'drop')"
        )
    return "drop" if rule == "drop" and has_predecessors else "block"
