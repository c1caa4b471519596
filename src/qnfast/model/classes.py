"""The shape of a network's classes, overflow and holds by arc. Their numbers are among its `Parameters`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .distributions import Shape
from .graph import Graph

EVERY = -1  # in place of a class


class Overflow(NamedTuple):
    targets: tuple[int, ...]
    shares: tuple[float, ...] | None = None  # with these one is drawn; without, they are tried in order


@dataclass(frozen=True)
class Classes:
    """Classes and stations go by index. A `kind` is a class, since Python keeps that word."""

    names: tuple[str, ...] = ()
    rerouted: frozenset[tuple[int, int]] = frozenset()  # a class, and a station whose row of the routing it replaces
    routes: tuple[tuple[int, int, int], ...] = ()  # the columns of "class.routing": a class, a source and a target
    holds: tuple[tuple[int, int, int], ...] = ()  # likewise those of "arc.hold_time" that follow the network's arcs
    overflow: Mapping[tuple[int, int], Overflow] = field(default_factory=dict)  # by class and station
    becomes: Mapping[tuple[int, int], Mapping[int, float]] = field(default_factory=dict)
    shapes: Mapping[tuple[str, int], Shape] = field(default_factory=dict)  # by stored word and column
    graph: Graph | None = field(default=None, compare=False)  # of every way that a unit can go, if there are more

    @property
    def count(self) -> int:
        """Without classes, all units are of one."""
        return len(self.names) or 1

    def overflow_at(self, kind: int, station: int) -> Overflow | None:
        found = self.overflow.get((kind, station), self.overflow.get((EVERY, station)))
        return found if found and found.targets else None


NO_CLASSES = Classes()
