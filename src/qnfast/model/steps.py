"""A step is a class at a station, and has the column `class * stations + station`. Its values are the class's own, or
else the station's. A way is an arc of a step.

Arrays have a row for each design, or one for all.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .classes import EVERY, Overflow
from .distributions import Shape
from .fields import ARC_HOLDS, CLASS_ROUTING, FIELD_OF, FIELDS, SCV_FIELD_OF, SLOTS, SPELLINGS
from .graph import Arcs, Floats, Integers
from .layout import Layout, by_station
from .parameters import Parameters
from .places import public_word, width_of


class Reach(NamedTuple):
    """The steps that units can come to."""

    served: np.ndarray
    routed: np.ndarray  # after any change of class
    trapped: np.ndarray  # served, and with no way on to an exit or to the end of a closed loop's round


class Steps:
    def __init__(self, layout: Layout, values: Parameters, shapes: dict[tuple[str, int], Shape]) -> None:
        self.layout, self.classes, self.values, self._shapes = layout, layout.classes, values, shapes
        self.stations, self.count = len(layout.labels), layout.classes.count * len(layout.labels)
        self.kind, self.station = np.divmod(np.arange(self.count), self.stations)
        # Each way's step, its target station, and its column among the network's arcs and then the classes' own.
        own = np.array(self.classes.routes, np.int64).reshape(-1, 3)
        is_shared = np.ones((self.classes.count, self.stations), bool)
        is_shared[tuple(np.array([*self.classes.rerouted], np.int64).reshape(-1, 2).T)] = False
        kinds, arcs = np.nonzero(is_shared[:, layout.source])
        sources = np.append(kinds * self.stations + layout.source[arcs], own[:, 0] * self.stations + own[:, 1])
        order = np.argsort(sources, kind="stable")
        self.way_step, self.way_target = sources[order], np.append(layout.target[arcs], own[:, 2])[order]
        self._way_column = np.append(arcs, len(layout.pairs) + np.arange(len(own)))[order]
        self.way_start = np.searchsorted(self.way_step, np.arange(self.count + 1))

    def own(self, word: str) -> Floats:
        """NaN where the class leaves it out."""
        return self._whole(f"class.{word}")

    def _whole(self, stored: str) -> Floats:
        found = getattr(self.values, stored)
        return np.broadcast_to(found, (len(found), width_of(self.layout, stored)))

    def of_station(self, name: str) -> Floats:
        return getattr(self.values, name)[:, self.station]

    def inherited(self, name: str) -> Floats:
        return _first_given(self.own_in_any_spelling(name), self.of_station(name))

    def own_in_any_spelling(self, name: str) -> Floats:
        if not (other := FIELDS[name].other):
            return self.own(name)
        return _first_given(self.own(name), other.to_field(self.own(other.word), self.of_station("servers")))

    def in_force(self, stored: str) -> Floats:
        """A word that `is_optional`, with the value that holds where it is not given; NaN if there is none."""
        word = public_word(stored)
        if word not in FIELD_OF or stored in (ARC_HOLDS, SLOTS):
            return {"share": self.shares, "priority": self.priority}.get(stored, self._whole(stored))
        field, own = FIELD_OF[word], {"arrival_rate": self.arrival_rate, "arrival_scv": self.arrival_scv}
        found = own[field.name] if field.name in own else self.inherited(field.name)
        return SPELLINGS[word].from_field(found, self.of_station("servers")) if word in SPELLINGS else found

    def summed(self, by_step: np.ndarray) -> Floats:
        """By station."""
        return by_step.reshape(len(by_step), -1, self.stations).sum(axis=1)

    @functools.cached_property
    def arrival_rate(self) -> Floats:
        """The class's own, beside its share of the station's."""
        return _first_given(self.own_in_any_spelling("arrival_rate"), 0.0)

    @functools.cached_property
    def arrival_scv(self) -> Floats:
        return _first_given(self.own("arrival_scv"), 1.0)

    @functools.cached_property
    def scrap(self) -> Floats:
        return self.inherited("scrap")

    @functools.cached_property
    def priority(self) -> Floats:
        """By class."""
        return _first_given(self._whole("priority"), 0.0)

    @functools.cached_property
    def given_shares(self) -> Floats:
        """By class. If just one has neither a share nor any other origin, it takes the rest."""
        shares, changed_to = self._whole("share"), {kind for row in self.classes.becomes.values() for kind in row}
        has_arrivals = ~np.isnan(self.own_in_any_spelling("arrival_rate")).reshape(-1, len(shares.T), self.stations)
        takes_rest = np.isnan(shares) & ~has_arrivals.any(axis=2) & ~np.isin(np.arange(len(shares.T)), [*changed_to])
        takes_rest = (takes_rest & (takes_rest.sum(axis=1, keepdims=True) == 1)) | (
            np.isnan(shares) & (len(shares.T) == 1)
        )
        return np.where(takes_rest, np.maximum(1 - np.nansum(shares, axis=1, keepdims=True), 0), np.nan_to_num(shares))

    @functools.cached_property
    def shares(self) -> Floats:
        total = self.given_shares.sum(axis=1, keepdims=True)
        return self.given_shares / np.where(total > 0, total, 1)

    @functools.cached_property
    def outside_rate(self) -> Floats:
        """Of both kinds of arrivals; inf at a saturated station."""
        shares = self.shares[:, self.kind]
        return self.arrival_rate + np.where(shares > 0, self.of_station("arrival_rate"), 0) * shares

    @functools.cached_property
    def is_closed(self) -> np.ndarray:
        """By station: the one at which a closed loop's rounds begin, each with a class drawn anew."""
        return (self.values.population < math.inf) & (self.values.arrival_rate + self.summed(self.arrival_rate) == 0)

    @functools.cached_property
    def limit(self) -> Floats:
        """The class finds the station full once it holds so many."""
        return np.fmin(self.inherited("capacity"), self.of_station("servers") - self.own("reserve"))

    @functools.cached_property
    def overflows(self) -> dict[int, Overflow]:
        places = {station for _, station in self.classes.overflow}
        steps = (kind * self.stations + station for kind in range(self.classes.count) for station in sorted(places))
        return {step: found for step in steps if (found := self.classes.overflow_at(*divmod(step, self.stations)))}

    @functools.cached_property
    def changes(self) -> tuple[Integers, Integers, Floats]:
        """From the step in which a unit is served to the one in which it is routed, and the probability."""
        found = {(step, step): 1.0 for step in range(self.count)}
        for (kind, station), shares in self.classes.becomes.items():
            step, rest = kind * self.stations + station, 1 - sum(shares.values()) + shares.get(kind, 0)
            found |= {(step, other * self.stations + station): share for other, share in shares.items()}
            found[step, step] = rest * (rest > 1e-12)
        taken = sorted(pair for pair, share in found.items() if share)
        return *np.array(taken).T.copy(), np.array([found[pair] for pair in taken])  # type: ignore[return-value]

    @functools.cached_property
    def given_way_shares(self) -> Floats:
        parts = [self.values.routing, self._whole(CLASS_ROUTING)]
        rows = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])[:, self._way_column]

    @functools.cached_property
    def passed_on(self) -> Floats:
        """The sum of a step's ways, as they were given; 1 at a fork."""
        total = by_station(self.given_way_shares, self.way_step, self.count)
        return np.where(self.of_station("forks") > 0, np.minimum(total, 1), total)

    @functools.cached_property
    def way_shares(self) -> Floats:
        return self.given_way_shares / np.where(self.passed_on > 1 + 1e-12, self.passed_on, 1)[:, self.way_step]

    @functools.cached_property
    def leaving(self) -> Floats:
        """The share of its good units that leave."""
        return np.where(self.passed_on < 1 - 1e-12, 1 - self.passed_on, 0.0)

    def shape_of(self, word: str, step: int) -> Shape | None:
        """Of a time in the first design. A class that gives only the mean has its station's, but for arrivals."""
        own, scv = self.classes.shapes.get((f"class.{word}", step)), SCV_FIELD_OF.get(word)
        if not np.isnan(given := self.own(scv or word).item(0, step)):
            return own if own and (not scv or own.scv == given) else None
        shape = self._shapes.get((word, station := step % self.stations)) if word != "interarrival_time" else None
        return shape if shape and (not scv or shape.scv == getattr(self.values, scv).item(0, station)) else None

    @functools.cached_property
    def holds(self) -> tuple[Floats, list[Shape | None]]:
        """The mean and the shape for each way, and then for leaving from each step.

        A class's own goes before the network's, and within each an arc's before a station's.
        """
        steps = np.append(self.way_step, np.arange(self.count))
        means, by_arc = self.inherited("hold_time")[:, steps], self._whole(ARC_HOLDS)
        has_shapes = any(word.endswith("hold_time") for word, _ in (*self._shapes, *self.classes.shapes))
        shapes = [self.shape_of("hold_time", step) if has_shapes else None for step in steps.tolist()]
        if np.isnan(by_arc).all():
            return means, shapes
        means = np.repeat(means, len(by_arc) // len(means) or 1, axis=0)
        routes = [(EVERY, *pair) for pair in self.layout.pairs] + list(self.classes.holds)
        columns = {route: column for column, route in enumerate(routes) if not np.isnan(by_arc[0, column])}
        is_own = ~np.isnan(self.own("hold_time")[0])
        for way, (step, target) in enumerate(zip(self.way_step.tolist(), self.way_target.tolist())):
            kind, source = divmod(step, self.stations)
            shared = None if is_own[step] else columns.get((EVERY, source, target))
            if (column := columns.get((kind, source, target), shared)) is not None:
                means[:, way], shapes[way] = by_arc[:, column], self.classes.shapes.get((ARC_HOLDS, column))
        return means, shapes

    def tried(self, step: int, source: int = -1) -> Iterator[int]:
        """The steps that a unit from this station may overflow to."""
        targets, shares = self.overflows.get(step, ((), None))
        for position, target in enumerate(targets):
            if target != source and (shares is None or shares[position]):
                yield step + target - step % self.stations

    @functools.cached_property
    def reach(self) -> Reach:
        marks = (self.outside_rate > 0, self.way_shares > 0, self.leaving > 0, self.is_closed, self.shares > 0)
        marks += (self.scrap > 0, self.scrap < 1, self.limit < math.inf)  # type: ignore[assignment]
        varying = [mark[:, (mark != mark[0]).any(axis=0)] for mark in marks if len(mark) > 1]
        firsts, kinds = np.zeros(1, np.int64), np.zeros(1, np.int64)
        if sum(mark.shape[1] for mark in varying):
            _, firsts, kinds = np.unique(np.packbits(np.hstack(varying), axis=1), True, True, axis=0)
        found = np.array([self._reach_of(*(mark[row % len(mark)] for mark in marks)) for row in firsts.tolist()])
        return Reach(*found[kinds.ravel()].swapaxes(0, 1))

    def _reach_of(self, *marks: np.ndarray) -> list[np.ndarray]:
        """The nodes are the steps as served, and then as routed."""
        is_entry, is_taken, leaves, is_closed, has_share, scraps, passes, can_fill = marks
        served, routed, _ = self.changes
        onward = list(zip(served[passes[served]].tolist(), (self.count + routed[passes[served]]).tolist()))
        spills, ends = [], [*np.flatnonzero(scraps).tolist(), *(self.count + np.flatnonzero(leaves)).tolist()]
        for step, target in zip(self.way_step[is_taken].tolist(), self.way_target[is_taken].tolist()):
            following = step + target - (source := step % self.stations)
            if is_closed[target]:
                ends.append(self.count + step)
                continue
            onward.append((self.count + step, following))
            if can_fill[following] and target != source:
                spills += [(self.count + step, other) for other in self.tried(following, source)]
        starts = np.flatnonzero(is_entry | (is_closed[self.station] & has_share[self.kind])).tolist()
        starts += [other for step in starts if can_fill[step] for other in self.tried(step)]
        reached, free = np.zeros((2, 2 * self.count), bool)
        reached[list(Arcs(onward + spills).after(starts))] = free[list(Arcs(onward).ahead(ends))] = True
        return [reached[: self.count], reached[self.count :], (reached & ~free)[: self.count]]

    def mean_over(self, by_step: Floats, weights: np.ndarray) -> Floats:
        """By station. Where no class has any weight, they count alike."""
        weights = np.where(self.summed(weights)[:, self.station] > 0, weights, 1.0)
        return self.summed(np.where(weights > 0, by_step, 0) * weights) / self.summed(weights)

    @functools.cached_property
    def way_arcs(self) -> Integers:
        """Each way's arc in the outline."""
        columns = self.layout.outline.columns
        pairs = zip(self.station[self.way_step].tolist(), self.way_target.tolist())
        return np.array([columns[pair] for pair in pairs], np.int64)

    @functools.cached_property
    def outline(self) -> Parameters:
        """Values for `Layout.outline` in which all classes count alike. They show what is possible, not how likely."""
        values, layout, (served, routed, _) = self.values, self.layout.outline, self.reach
        counted = np.where(self.summed(routed)[:, self.station] > 0, routed, True)
        shares, arrivals = (
            self.way_shares * counted[:, self.way_step],
            values.arrival_rate + self.summed(self.arrival_rate),
        )
        routing, columns = by_station(shares, self.way_arcs, len(layout.pairs)), layout.columns
        can_fill, spilt = self.limit.min(axis=0) < math.inf, np.zeros_like(arrivals + self.summed(self.outside_rate))
        for way in np.flatnonzero(np.isin(self.way_target, self.station[list(self.overflows)])).tolist():
            source, target = int(self.station[self.way_step[way]]), int(self.way_target[way])
            step = int(self.way_step[way]) + target - source
            for other in self.tried(step, source) if can_fill[step] and target != source else ():
                routing[:, columns[source, other % self.stations]] += (part := shares[:, way] / (2 * self.stations))
                routing[:, self.way_arcs[way]] -= part
        for step in (step for step in self.overflows if can_fill[step]):
            for other in self.tried(step):
                spilt[:, other % self.stations] += np.minimum(self.outside_rate[:, step], 1e18) / (2 * self.stations)
        room = np.where(served | (self.summed(served) == 0)[:, self.station], self.limit, 0)
        places = np.full((len(values.input_places), len(layout.pairs)), -1.0)
        kept = [arc for arc, pair in enumerate(self.layout.pairs) if pair in columns]
        places[:, [columns[self.layout.pairs[arc]] for arc in kept]] = values.input_places[:, kept]
        held = by_station(self.holds[0], np.append(self.way_step, np.arange(self.count)), self.count)
        with np.errstate(divide="ignore"):
            rates = 1 / self.mean_over(1 / self.inherited("service_rate") + held, served)
        arrays = {
            "arrival_rate": arrivals + spilt,
            "service_rate": rates,
            "capacity": np.maximum(room.reshape(len(room), -1, self.stations).max(axis=1), values.servers),
            "when_full": 1.0 * (self.mean_over(self.inherited("when_full"), served) == 1).all(axis=0, keepdims=True),
            "scrap": self.mean_over(self.scrap, served),
            "assembles": np.minimum(values.assembles, 1),
            "routing": routing / self.summed(counted)[:, layout.source],
            "input_places": places,
        }
        blank = np.zeros((1, self.stations))
        plain = {name: getattr(values, name) for name in FIELDS} | {"hold_time": blank, "dispatch": blank}
        return Parameters(plain | {name: np.ascontiguousarray(array) for name, array in arrays.items()})


def _first_given(first: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(first), otherwise, first)
