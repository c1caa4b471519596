"""Lays a shadow's shape out in the kernels' tables, once for all designs that are alike."""

import math
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ....kernels.images import image_of, positions_in
from ....model.core import Core
from ....model.fields import FIELDS
from ....model.graph import Arcs, Floats, build_graph, reachable, without_repeats
from ....model.layout import Layout
from ....model.lowering import Lowered, lower
from ....model.network import network_of
from ....model.parameters import Parameters
from ....model.pieces import can_overflow
from ....model.stations import Stations
from ..design import INPUTS, design_image
from ..equations import count_unknowns
from ..inputs import RealInputs, packed
from ..real.cycles import plan_cycles
from . import tables
from .casting import cast_shadows
from .shadow import Shadow

FITTED = tables.Constants()
_MOST_KEPT = 16  # plans, for each layout
_kept: weakref.WeakKeyDictionary[Layout, dict[Any, "Planned"]] = weakref.WeakKeyDictionary()


def planned_for(model: Lowered) -> tuple["Planned", Floats]:
    """Of designs that are alike; and their values, which go to the plan's `positions` in a design's image."""
    given, arrays = model.given, vars(model.given)
    is_one = given is model.core.parameters or model.count == 1
    first = np.concatenate([*arrays.values()] if is_one else [each[:1] for each in arrays.values()], axis=1)
    # This tells apart all that `alike_rows` does.
    marks = (np.sign(first), first < math.inf, given.routing[0] < 1, given.scrap[0] < 1)
    drops = can_overflow(model.layout, given)[0].tobytes() if "drops" in model.core.traits else None
    key = (*(mark.tobytes() for mark in marks), drops, *arrays, *model.shapes.items(), FITTED)
    planned = (kept := _kept.setdefault(model.layout, {})).get(key)
    if planned is None or planned.shadow.ranking_at(model.core.parameters.service_rate) != planned.shadow.ranking:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        planned = kept[key] = Planned(model)
    if is_one:
        return planned, first
    return planned, np.concatenate([*vars(given.spread()).values()], axis=1).astype(float, "C")


class Planned:
    """A plan's image, and the graph of its shadow."""

    def __init__(self, model: Lowered) -> None:
        self.shadow = shadow = Shadow(model)
        self.labels = [model.layout.labels[station] for station in shadow.origin]
        self.design_image, by_field = design_image(model)
        self.positions = np.concatenate([*by_field.values()])
        self.pairs, writer = sorted(shadow.links), _Writer(shadow)
        self.image = writer.image()
        inputs, routing = self.empty_inputs(1)
        memory = cast_shadows(self.design_image, self.image, np.zeros(0, np.int64), np.zeros((1, 0)), inputs, routing)
        arrival_rate, capacity = inputs[INPUTS.index("arrival_rate"), 0], inputs[INPUTS.index("capacity"), 0]
        unbounded = np.flatnonzero((capacity == math.inf) & (arrival_rate < math.inf)).tolist()
        writer.add_parts(reachable(unbounded, self.pairs), writer.units_in(memory) < math.inf)
        self.image = writer.image()
        kinds = (bool(writer.whole["limited"][0] >= 0) or None, bool(writer.whole["splits"][0]) or None)
        self.needs = [tables.Needs(*kinds, queues) for queues in (None, True)]
        self.whole_graph = build_graph(
            len(shadow.origin), dict.fromkeys(self.pairs, 1.0), lambda: [(float(rate > 0),) for rate in arrival_rate]
        )
        self.graph = without_repeats(self.whole_graph)
        self.packed_graph, self.cycles = packed(self.graph), plan_cycles(self.graph)
        shape = RealInputs(*inputs[:4], routing, *inputs[4:], self.cycles, False)  # type: ignore[call-arg]
        self.unknowns = [count_unknowns(shape._replace(has_stops=stops), self.graph) for stops in (False, True)]
        # The cache is keyed by the layout, and must not keep that alive.
        del shadow.layout

    def empty_inputs(self, designs: int) -> tuple[Floats, Floats]:
        return np.empty((len(INPUTS), designs, len(self.labels))), np.empty((designs, len(self.pairs)))

    def cast(self, values: Floats) -> tuple[Floats, Floats]:
        """The shadows' INPUTS, and their routing."""
        inputs, routing = self.empty_inputs(len(values))
        cast_shadows(self.design_image, self.image, self.positions, values, inputs, routing)
        return inputs, routing

    def shadow_model(self, inputs: Floats, routing: Floats) -> Lowered:
        arrays = {name: np.full((1, len(self.labels)), float(field.default or 0)) for name, field in FIELDS.items()}
        arrays |= dict(zip(INPUTS[:-1], inputs))
        parameters = Parameters(arrays | {"routing": routing, "input_places": np.full((1, len(self.pairs)), -1.0)})
        stations = Stations(None, len(self.labels))
        stations.labels = self.labels  # for errors
        return lower(network_of(Core.of(stations, self.whole_graph, parameters.take(slice(1)))), parameters)


class _Writer:
    def __init__(self, shadow: Shadow) -> None:
        self.shadow, self.layout, self.count = shadow, shadow.layout, shadow.count
        self.items: list[int] = []
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.buffers, self.buffers_at = self._buffers(), defaultdict(list)
        for buffer, station in enumerate(self.buffers["station"].tolist()):
            self.buffers_at[station].append(buffer)
        self.last_queues = defaultdict(list)
        for arc in (arc for _, branches in shadow.sisters for arc in branches):
            self.last_queues[self.layout.pairs[arc][0]].append(int(shadow.queue_of[arc]))
        for fork, branches in shadow.sisters:
            self._add_group(fork, list(branches), branches)
        for join in self.layout.graph.user_station.tolist():
            if shadow.values.assembles[0, join]:
                self._add_group(join, np.flatnonzero(self.layout.is_input & (self.layout.target == join)).tolist(), {})
        limited, is_closed, holds, _ = shadow.population
        if limited >= 0:
            stations = set(np.flatnonzero(holds).tolist()) - shadow.aside
            self._add_loop(limited, True, stations, np.flatnonzero(holds[shadow.origin]).tolist())
        forks = bool(shadow.values.forks.any())
        kinds = {
            "limited": limited,
            "is_closed": is_closed,
            "forks": forks,
            "splits": forks or shadow.values.assembles.any(),
        }
        self.whole = tables.WHOLE.filled(1, **FITTED._asdict(), **kinds, **self._listed(turn=shadow.turns))
        self.nodes = self._nodes()

    def image(self) -> Floats:
        def table(kind: Any, name: str) -> np.ndarray:
            rows = self.rows[name]
            return kind.filled(len(rows), **{key: [row[key] for row in rows] for key in (rows[0] if rows else ())})

        pairs = sorted(self.shadow.links)
        source, target = np.array(pairs, np.int64).reshape(-1, 2).T
        links = tables.LINKS.filled(
            len(pairs), arc=[self.shadow.links[pair] for pair in pairs], source=source, target=target
        )
        self.tables = (
            *(self.whole, self.nodes, links, table(tables.LOOPS, "loops"), table(tables.GROUPS, "groups")),
            *(table(tables.WAYS, "ways"), table(tables.PARTS, "parts"), self.buffers),
            *(tables.MEMBERS.filled(self.count + 1), tables.ITEMS.filled(len(self.items), item=self.items)),
        )
        return image_of(*self.tables)

    def units_in(self, memory: Floats) -> Floats:
        return memory[positions_in(self.tables, tables.Plan._fields.index("loops"), "units")]

    def add_parts(self, pushed: set[int], is_limiting: np.ndarray) -> None:
        """The `pushed` nodes have an unbounded queue at or ahead of them, so that holding them up slows nothing."""
        shadow, layout, loops = self.shadow, self.layout, self.rows["loops"]
        links = Arcs([*shadow.links, *(pair[::-1] for pair in shadow.links)])

        def add(node: int, is_pushed: bool, held: Iterable[int], numbers: Sequence[int] = ()) -> None:
            lists = self._listed(node=sorted(links.after([node])), held=held, loop=numbers)
            self.rows["parts"].append({"node": node, "is_pushed": is_pushed, **lists})

        for join, copy in shadow.copies:
            for node in (join, copy):
                feeders = layout.source[(shadow.queue_of == node) & (layout.target == join)].tolist()
                add(
                    node, node in pushed, [held for feeder in feeders for held in shadow.onward.ahead([feeder], {join})]
                )
            links.successors[join].append(copy)
            links.successors[copy].append(join)
        for part in {frozenset(links.after([anchor])) for anchor in {loop["anchor"] for loop in loops}}:
            if numbers := [
                number for number, loop in enumerate(loops) if loop["anchor"] in part and is_limiting[number]
            ]:
                forks = [loops[number]["anchor"] for number in numbers if not loops[number]["is_population"]]
                is_pushed = any(loops[number]["anchor"] in pushed for number in numbers)
                add(min(part), is_pushed, shadow.onward.ahead(forks), numbers)

    def _listed(self, **lists: Iterable[int]) -> dict[str, int]:
        ends = {}
        for name, entries in lists.items():
            ends[f"first_{name}"] = len(self.items)
            self.items += entries
            ends[f"last_{name}"] = len(self.items)
        return ends

    def _nodes(self) -> np.ndarray:
        shadow, values = self.shadow, self.shadow.values
        origin, nodes, holds = np.array(shadow.origin), np.arange(len(shadow.origin)), shadow.population.holds
        # What a turned station drops are arrivals, and never holes.
        drops = (values.when_full[0] > 0) & ~shadow.is_turned
        drops &= can_overflow(self.layout, values)[0] | ~holds if drops.any() else False
        # A unit counts in the lead time of each of its pieces that leaves by itself.
        counted = np.ones(self.count)
        for fork in set(np.flatnonzero(values.forks[0]).tolist()) - {fork for fork, _ in shadow.sisters}:
            counted[list(shadow.onward.ahead([fork]))] += len(shadow.onward.successors[fork]) - 1
        is_source, is_apart = np.isin(nodes, shadow.sources), np.isin(nodes, [copy for _, copy in shadow.copies])
        by_origin = {"is_turned": shadow.is_turned, "holds": holds, "drops": drops, "counted": counted}
        return tables.NODES.filled(
            len(nodes),
            origin=origin,
            buffer=shadow.buffer,
            is_source=is_source,
            is_twin=(nodes >= self.count) & ~is_source & ~is_apart,
            **{name: column[origin] for name, column in by_origin.items()},
        )

    def _buffers(self) -> np.ndarray:
        shadow, layout, stations = self.shadow, self.layout, np.arange(self.count)
        node, holds = np.concatenate([stations, shadow.queue_of, stations]), shadow.population.holds
        for arc, (feeder, target) in enumerate(layout.pairs):
            if shadow.queue_of[arc] != target != feeder:
                node[target] = shadow.queue_of[arc]
        for added in range(self.count, len(shadow.origin)):
            if shadow.is_turned[shadow.origin[added]]:
                node[shadow.origin[added]] = added
        source = np.concatenate([stations, layout.source, stations])
        is_pooled = (np.arange(len(source)) < self.count) | (holds & ~shadow.is_turned)[source]
        return tables.BUFFERS.filled(
            len(source),
            station=np.append(layout.buffer_station, stations),
            source=source,
            node=node,
            has_holes=shadow.is_turned[source],
            is_pooled=is_pooled,
            holds=holds[source],
        )

    def _add_group(self, station: int, arcs: list[int], branches: dict[int, set[int]]) -> None:
        """With `branches`, the station is a fork."""
        pairs, first = self.layout.pairs, len(self.rows["ways"])
        ahead = [self.shadow.onward.ahead(pairs[arc][:1], pairs[arc][1:]) for arc in arcs]
        common = set.intersection(*ahead) if ahead else set()
        for arc, stations in zip(arcs, ahead):
            own, branch = sorted(stations - common), branches.get(arc, set())
            buffers = [self.count + arc, *(buffer for station in own for buffer in self.buffers_at[station])]
            back = self._back_from(pairs[arc][0], set(own))
            lists = self._listed(arc=self._arcs_within(station, branch), station=own, buffer=buffers, back=back)
            self.rows["ways"].append({"arc": arc, **lists})
            if branch:
                # A branch whose first arc is its last has the fork for its only station.
                inside = branch - {station}
                nodes = {node for node, origin in enumerate(self.shadow.origin) if origin in inside}
                self._add_loop(
                    station, False, branch, nodes.union(*map(self.last_queues.__getitem__, inside or {station}))
                )
        if arcs:
            ways = {"first_way": first, "last_way": len(self.rows["ways"])}
            self.rows["groups"].append({"station": station, "is_fork": bool(branches), **ways})

    def _add_loop(self, anchor: int, is_population: bool, stations: Iterable[int], nodes: Iterable[int]) -> None:
        lists = self._listed(station=sorted(stations), node=sorted(nodes))
        self.rows["loops"].append({"anchor": anchor, "is_population": is_population, **lists})

    def _arcs_within(self, fork: int, branch: set[int]) -> Iterator[int]:
        """Each after those that lead to its source."""
        passed = {fork}
        for station in sorted(branch - passed, key=self.layout.position.__getitem__):
            sources = self.shadow.onward.predecessors[station]
            yield from (self.shadow.arcs[source, station] for source in sources if source in passed)
            passed.add(station)

    def _back_from(self, station: int, branch: set[int]) -> Iterator[int]:
        while station in branch:
            yield station
            branch.remove(station)
            station = next(iter(self.shadow.onward.predecessors[station]), -1)
