"""From JMT's nodes and connections to a network."""

import math
from collections import Counter, defaultdict
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import ModelError, listed, naming, warn
from ...model.graph import reachable
from ...model.lowering import lower
from ...model.network import Network
from ..times import NO_TIME, Times, as_keywords, is_exponential, with_classes
from .elements import parse
from .flows import Flow, dispatch_of, flows_of, priorities_of
from .nodes import Node, read_node
from .timing import timing


def read_jmt(data: bytes, encoding: str | None, round_robin_as_random: bool) -> Network:
    model = parse(data, encoding)
    population = _population(model)
    nodes: dict[str, Node] = {}
    for element in model.findall("node"):
        name = element.get("name", "")
        with naming(f"station {name!r}"):
            if name in nodes:
                raise ModelError("two nodes have this name")
            nodes[name] = read_node(element)
    connections: dict[str, list[str]] = defaultdict(list)
    for connection in model.findall("connection"):
        source, target = connection.get("source", ""), connection.get("target", "")
        if source not in nodes or target not in nodes or nodes[target].kind == "source" or nodes[source].kind == "sink":
            raise ModelError(f"the connection from {source!r} to {target!r} has an unknown or impossible end")
        connections[source] += [target] * (target not in connections[source])
    classes = [job_class.get("name", "") for job_class in model.findall("userClass")]
    flows = flows_of(nodes, connections, classes, round_robin_as_random)
    met = {name for flow in flows.values() for name in flow.nodes}
    nodes = {name: node for name, node in nodes.items() if name in met}
    is_open = any(node.kind == "source" for node in nodes.values())
    if population and (is_open or not population.keys() <= flows[classes[0]].splits.keys()):
        raise ModelError("a closed class needs a station as its reference, and no source")
    network = _assemble(nodes, flows, population, priorities_of(model, nodes, flows))
    return _with_joins_by_job(network, nodes) if network.assembles.any() else network


def _with_joins_by_job(network: Network, nodes: dict[str, Node]) -> Network:
    """JMT joins the tasks of one job. Where they keep their order that is any pieces, which every method takes."""
    whole, forks = lower(network).outline, np.flatnonzero(network.forks).tolist()
    layout, joins = whole.layout, np.flatnonzero(network.assembles).tolist()
    onward = [(source, target) for source, target in layout.pairs if source not in joins]
    inside = [station for station in reachable(forks, onward) if station not in joins]
    if any(nodes[str(network.labels[station])].reorders for station in inside if station not in forks):
        warn("in JMT a station between a fork and its join reorders the tasks, so its waits at the join are longer")
    has_choices = (whole.given.routing[0, np.isin(layout.source, inside)] < 1).any()
    if not (has_choices or (network.servers[inside] > 1).any() or network.classes):
        return network
    return network.replace(assembles={join: "same" for join in joins if (layout.target == join).sum() > 1})


def _population(model: Element) -> dict[str, float]:
    """Of a closed class, at its reference station."""
    if not (classes := model.findall("userClass")):
        raise ModelError("the model has no class")
    for region in model.findall("blockingRegion"):
        raise ModelError(f"finite capacity regions are not supported: {region.get('name')!r}")
    if not (closed := [job_class for job_class in classes if job_class.get("type") != "open"]):
        return {}
    names = listed(job_class.get("name") for job_class in closed)
    if len(classes) > 1:
        raise ModelError(f"a closed class is supported only as the one class: {names}")
    if not (customers := classes[0].get("customers", "").strip()).isdecimal():
        raise ModelError(f"the closed class {names} needs a whole number of customers")
    return {classes[0].get("referenceSource", ""): float(customers)}


def _kept_stations(
    nodes: dict[str, Node], flows: dict[str, Flow], kept: set[str], dispatch: dict[str, str]
) -> set[str]:
    """Of the nodes that take no time, those that must be stations all the same."""
    kept = {*kept, *dispatch, *(name for name, node in nodes.items() if node.kind in ("fork", "join"))}
    for name, targets in (entry for flow in flows.values() for entry in flow.splits.items()):
        is_fork = nodes[name].kind == "fork"
        if is_fork and any(nodes[destination].kind == "sink" for destination in targets):
            raise ModelError(f"station {name!r}: a fork that feeds a sink directly is not supported")
        # A router beside a fork or a join tells which branch a piece is in. A sink may have its turn.
        kept |= set(targets) if is_fork or name in dispatch else set()
        # One that can fill or be blocked holds units.
        if nodes[name].takes_no_time and (
            nodes[name].size < math.inf or any(nodes[end].kind == "join" or nodes[end].blocks for end in targets)
        ):
            kept.add(name)
    return kept | {name for flow in flows.values() for name in flow.becomes}


def _assemble(
    nodes: dict[str, Node], flows: dict[str, Flow], population: dict[str, float], priorities: dict[str, float]
) -> Network:
    if not any(node.kind == "station" for node in nodes.values()):
        raise ModelError("the model has no queueing station")
    dispatch = dispatch_of(nodes, flows)
    kept = _kept_stations(nodes, flows, set(population), dispatch)
    routers = {name for name, node in nodes.items() if node.takes_no_time and name not in kept}
    times, onward = {}, {}
    for owner, flow in flows.items():
        times[owner] = {name: _timing_of(name, node) for name, node in flow.nodes.items()}
        onward[owner] = {name: _past_routers(routers, flow.splits, name) for name in flow.splits if name not in routers}
        sources = [name for name in onward[owner] if nodes[name].kind == "source"]
        feeding = Counter(target for name in sources for target in onward[owner][name])
        for name in sources:
            if any(nodes[target].kind == "sink" and target not in kept for target in onward[owner][name]):
                raise ModelError(f"station {name!r}: a source that feeds a sink directly is not supported")
            # Only Poisson streams split and merge into their own kind. Any other such source is a station too.
            if not is_exponential(times[owner][name]) and [feeding[target] for target in onward[owner][name]] != [1]:
                kept.add(name)
    ends = {name for name, node in nodes.items() if node.kind in ("source", "sink")}
    names = [name for name in nodes if name in kept or name not in routers | ends]
    classes = {owner: _class_words(flow, times[owner], onward[owner], names, nodes) for owner, flow in flows.items()}
    for owner, words in classes.items() if len(classes) > 1 else ():
        words |= {"becomes": flows[owner].becomes, "priority": priorities.get(owner)}
    arcs = {arc: share for words in classes.values() for arc, share in words["routing"].items()}
    fields: dict[str, Any] = {
        "names": names,
        "servers": [1 if name in ends else nodes[name].servers for name in names],
        "capacity": [math.inf if name in ends else nodes[name].size for name in names],
        "dispatch": dispatch,
    }
    for word, kind in (("forks", "fork"), ("assembles", "join")):
        fields |= {word: chosen} if (chosen := {name: True for name in names if nodes[name].kind == kind}) else {}
    fields |= {"population": population} if population else {}
    fields |= {"scrap": merged} if (merged := _merged_tasks(nodes, arcs)) else {}
    keywords = with_classes(classes)
    if len(classes) > 1:  # a fork's arcs are every class's, and a station that none is served at needs a time too
        keywords["routing"] |= {arc: share for arc, share in arcs.items() if nodes[arc[0]].kind == "fork"}
        for words in (words for words in keywords["classes"].values() if "routing" in words):
            words["routing"] = {arc: share for arc, share in words["routing"].items() if arc not in keywords["routing"]}
        keywords["service_rate"] = {name: math.inf for name in names if nodes[name].kind != "station"}
    return Network(**fields, **keywords)


def _timing_of(name: str, node: Node) -> Times:
    with naming(f"station {name!r}"):
        return NO_TIME if node.kind == "sink" else timing(node)


def _class_words(
    flow: Flow, times: dict[str, Times], onward: dict[str, dict[str, float]], names: list[str], nodes: dict[str, Node]
) -> dict[str, Any]:
    """Its times and its rule for a full station go by the stations' positions."""
    streams: dict[str, list[tuple[Times, float]]] = defaultdict(list)
    for name in (name for name in onward if name not in names):
        for target, share in onward[name].items():
            streams[target].append((times[name], share))
    routing = {(name, end): share for name in names for end, share in onward.get(name, {}).items() if end in names}
    fed, rows = {target for _, target in routing}, dict[int, Any]()
    for position, name in enumerate(names):
        with naming(f"station {name!r}"):
            if (node := flow.nodes.get(name)) and node.kind in ("source", "sink"):
                is_source = node.kind == "source"
                rows[position] = times[name] if is_source else _merged(streams[name]), NO_TIME, "block"
            elif node:
                rule = _when_full(node, bool(streams[name]), name in fed) if node.size < math.inf else "block"
                targets = [flow.nodes.get(end, nodes[end]) for end in onward.get(name, ()) if end != name]
                _check_blocking(name, node, times[name], [target.blocks for target in targets])
                rows[position] = _merged(streams[name]), times[name], rule
    arrivals, services, rules = ({position: row[part] for position, row in rows.items()} for part in range(3))
    return {"routing": routing, "when_full": rules, **as_keywords(arrivals, services)}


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
