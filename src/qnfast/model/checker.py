"""The checks that stand between a design's numbers and the kernels."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..errors import ModelError, listed
from .fields import ROUNDING_EXCESS, RULES
from .graph import Floats
from .layout import Layout
from .parameters import Parameters, Setting
from .places import described

RowNames = Callable[[int], str] | None  # says which design a row is, where there are several
_FEW = 40


class Checker:
    """Checks parameters against one graph. Errors name the design's row, the station and the value."""

    def __init__(self, layout: Layout) -> None:
        self.labels, self.source, self.target, graph = layout.labels, layout.source, layout.target, layout.graph
        self._by_target = graph.user_arc
        # Where classes go is for their own rules to check.
        self._downstream_first = graph.user_arc[::-1].tolist() if layout.has_loops and not layout.classes.names else []
        self._layout = layout

    def values(self, setting: Setting, rows: RowNames = None) -> None:
        """Check each entry by itself."""
        word, columns, values = setting
        rule = RULES[word]
        if values.size <= _FEW and rule.allows(values.ravel().tolist()):
            return
        # The valid integers of every rule form an interval.
        if values.dtype.kind != "f" and values.size and rule.allows([float(values.min()), float(values.max())]):
            return
        valid = rule.mask(values)
        if not valid.all():
            row, column = np.argwhere(~valid)[0]
            place = described(self._layout, word, column if columns is None else columns[column])
            raise ModelError(f"{design_name(rows, row)}{place} is {values[row, column]}; it must be {rule.description}")

    def combination(self, parameters: Parameters, settings: Sequence[Setting], rows: RowNames = None) -> None:
        """Check the rules that involve two parameters of a station."""
        if _largest(parameters.servers) > 1 and (too_small := parameters.capacity < parameters.servers).any():
            row, station = np.argwhere(too_small)[0]
            pair = np.broadcast_arrays(parameters.capacity, parameters.servers)
            capacity, servers = (values[row, station] for values in pair)
            raise ModelError(
                f"{design_name(rows, row)}capacity of station {self.labels[station]!r} is {capacity:g}, less than its "
                f"{servers:g} servers; capacity counts the units in service, and waiting_places does not"
            )
        if (least := _least(parameters.mttf)) == 0 or (least < math.inf and _least(parameters.mttr) == 0):
            self._check_repairs(parameters, settings, rows)
        if _largest(parameters.arrival_rate) == math.inf and not self._layout.classes.names:
            self.arcs(parameters, rows)

    def arcs(self, parameters: Parameters, rows: RowNames = None) -> None:
        """Check what a saturated station needs."""
        saturated = parameters.arrival_rate == math.inf
        for faulty, stations, need in (
            (
                saturated & (parameters.capacity == math.inf) & (parameters.population == math.inf),
                range(len(self.labels)),
                "a finite capacity",
            ),
            (
                saturated[:, self.target] & (parameters.routing > 0) & (self.source != self.target),
                self.target,
                "no predecessors",
            ),
        ):
            if faulty.any():
                row, column = np.argwhere(faulty)[0]
                raise ModelError(
                    f"{design_name(rows, row)}station {self.labels[stations[column]]!r} is saturated "
                    f"(arrival_rate is inf), so it must have {need}"
                )
        if _largest(parameters.service_rate) == math.inf:
            self._check_supplies(parameters, rows)

    def _check_repairs(self, parameters: Parameters, settings: Sequence[Setting], rows: RowNames) -> None:
        """An mttr that is given as 0 means no stop. One that is only left out is likelier to be forgotten."""
        given = {word: np.zeros(len(self.labels), bool) for word in ("mttf", "mttr")}
        for setting in settings:
            if setting.word in given:
                given[setting.word][setting.indices] = True
        forgotten = (parameters.mttf < math.inf) & (parameters.mttr == 0) & given["mttf"] & ~given["mttr"]
        for row, station in np.argwhere((parameters.mttf == 0) & (parameters.mttr > 0)):
            raise ModelError(
                f"{design_name(rows, row)}mttf of station {self.labels[station]!r} is 0, so it would never work; give "
                "inf, or an mttr of 0 too, for no failures"
            )
        for word, faulty in (("an availability below 1", parameters.mttf == 0), ("mttf", forgotten)):
            for row, station in np.argwhere(faulty):
                raise ModelError(
                    f"{design_name(rows, row)}station {self.labels[station]!r} has {word}, so it needs mttr above 0"
                )

    def _check_supplies(self, values: Parameters, rows: RowNames) -> None:
        """A saturated station that takes no time must come to be blocked."""
        shape = (values.designs, len(self.labels))
        instant = np.broadcast_to(values.service_rate == math.inf, shape)
        blocks = np.broadcast_to((values.capacity < math.inf) & (values.when_full == 0), shape)
        places = values.input_places
        blocks = np.where(
            places < 0, blocks[:, self.target], (places < math.inf) & (values.when_full[:, self.target] == 0)
        )
        pauses = ~instant | (values.population < math.inf)
        for arc in self._by_target[::-1]:
            source, target = self.source[arc], self.target[arc]
            pauses[:, source] |= (
                pauses[:, target] & blocks[:, arc] & (values.routing[:, arc] * (1 - values.scrap[:, source]) > 0)
            )
        for row, station in np.argwhere((values.arrival_rate == math.inf) & ~pauses):
            raise ModelError(
                f"{design_name(rows, row)}station {self.labels[station]!r} is saturated and takes no time, so it must "
                "feed a station that takes time and can block it"
            )

    def rescaled_routing(self, values: Parameters, rows: RowNames = None) -> Floats:
        """Routing whose rows add up to at most 1, but at a fork. An excess beyond rounding is an error."""
        routing, totals = values.routing, np.zeros((len(values.routing), len(self.labels)))
        np.add.at(totals.T, self.source, routing.T)
        totals = np.where(values.forks > 0, np.minimum(totals, 1), totals)
        if (totals > 1 + ROUNDING_EXCESS).any():
            row, station = np.argwhere(totals > 1 + ROUNDING_EXCESS)[0]
            raise ModelError(
                f"{design_name(rows, row)}routing out of station {self.labels[station]!r} adds up to "
                f"{totals[row, station]:.6g}; it must be at most 1, unless the station forks"
            )
        if self._downstream_first:
            # The units of a closed loop need not leave. Its own rules come later.
            is_closed = (values.population < math.inf) & (values.arrival_rate == 0)
            self._check_exits(routing, (totals < 1 - 1e-12) | is_closed, rows)
        # Leaving the last few bits alone makes rescaling idempotent, so saved models reload unchanged.
        return np.ascontiguousarray(routing / np.where(totals > 1 + 1e-12, totals, 1.0)[:, self.source])

    def _check_exits(self, routing: np.ndarray, can_leave: np.ndarray, rows: RowNames) -> None:
        known, routing = -1, np.broadcast_to(routing, (len(can_leave), routing.shape[1]))
        while known < (known := int(can_leave.sum())):
            for arc in self._downstream_first:
                can_leave[:, self.source[arc]] |= can_leave[:, self.target[arc]] & (routing[:, arc] > 0)
        for row in np.flatnonzero(~can_leave.all(axis=1)).tolist():
            trapped = ~can_leave[row]
            # Those that merely lead into the trap are not part of it.
            while (
                fed := np.isin(np.arange(len(trapped)), self.target[trapped[self.source] & (routing[row] > 0)])
            ).sum() < trapped.sum():
                trapped = fed
            stations = listed(self.labels[station] for station in np.flatnonzero(trapped).tolist())
            raise ModelError(
                f"{design_name(rows, row)}units can never leave the loop of {stations}; give it a way out, or a "
                "population and no arrivals"
            )


def _largest(values: np.ndarray) -> float:
    return max(values.ravel().tolist()) if values.size <= _FEW else values.max()


def _least(values: np.ndarray) -> float:
    return min(values.ravel().tolist()) if values.size <= _FEW else values.min()


def design_name(rows: RowNames, row: int) -> str:
    return "" if rows is None else f"{rows(row)}: "
