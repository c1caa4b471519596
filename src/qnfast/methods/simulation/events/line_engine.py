"""Replications of a line's horizon. The event engine lays them out and checks them, and the recursion runs them."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ....kernels.lanes import WIDTH
from ....kernels.rows import aligned_zeros
from ....kernels.streams import skipped
from ....model.graph import Floats
from ....model.lowering import Lowered
from ....results.times import RECORDED
from ..cohort import Cohort
from ..lines.draws import Draws
from ..lines.engine import TAKES, is_shaped_for_lines
from ..lines.horizon import IN_HAND, SEEN, STATION, Horizon, Line, replicate
from ..lines.layout import COLUMN, lanes_of_zeros
from ..lines.scrap import FIRST_SLOT
from ..times import ARRIVALS, FAILURES, ROUTES, SERVICES, Law, pack_laws
from .engine import EventEngine
from .state import ROUNDING

_SERVICES_PER_CALL = 2**24  # few enough to answer Ctrl-C at once
_TILE_STEPS = 8  # a power of two; a replication wastes up to so many draws at each station
_AS_SEEN = ("busy", "down", "blocked", "full", "admitted", "lost", "services", "exits", "held")


def fits_horizon(design: Cohort) -> bool:
    """Scrap at one of several servers would overtake a blocked unit, and the recursion needs departures in order."""
    source, span, values = design.source, design.span, design.values
    if source.has_calendars or source.has_steps or span.step or span.tails:
        return False
    overtakes = (values.servers[0, design.layout.source][values.routing[0] < 1] > 1).any()
    return Lowered.fit(design, TAKES)[0] and is_shaped_for_lines(design)[0] and not overtakes


class LineHorizonEngine(EventEngine):
    _done = 0  # replications
    cut_short = 0

    def _replication(self, streams: np.ndarray, start: np.ndarray, *_: Any) -> Any:
        return SimpleNamespace(streams=streams, stations={"count": start})

    def _replicated(self, count: int) -> tuple[dict[str, Floats], dict[str, Floats], None]:
        groups, span, threads = -(-count // WIDTH), self._cohort.span, self._threads_to_use()
        seen, streams = lanes_of_zeros(groups, len(self._blank), len(SEEN)), self._next_streams(groups)
        services = (self._cohort.mean_at_work * self._cohort.net_rate).sum() * (span.warm_up + span.horizon)
        at_once = int(np.clip(_SERVICES_PER_CALL / WIDTH / (1 + services), 1, -(-groups // threads)))

        def work(turn: int) -> None:
            line = self._line()
            for first in range(turn * at_once, groups, threads * at_once):
                replicate(line, streams[first : first + at_once], seen[first : first + at_once])
                self._watch.check()

        self._on_threads(work, threads)
        self._done += count
        found = dict(zip(SEEN, seen.transpose(2, 1, 0, 3).reshape(len(SEEN), len(self._blank), 1, -1)[..., :count]))
        return self._fields(found), self._sums(found), None

    def _next_streams(self, groups: int) -> np.ndarray:
        """(groups, rows, lanes). Each replication has those that it would have by events."""
        own = np.array([run.streams for run in self._runs[:-1]])
        rows = [own[:, :, [SERVICES, FAILURES]], own[:, :, [ROUTES, ROUTES]], own[:, :1, [ARRIVALS, ROUTES]]]
        rows[-1][..., 1] = ~own[:, :1, ARRIVALS]  # for the count of those lost
        turns, runs = np.divmod(self._done + np.arange(groups * WIDTH).reshape(groups, 1, WIDTH), self.replications)
        by_row = np.hstack(rows).reshape(self.replications, -1)
        return skipped(by_row[runs, np.arange(by_row.shape[1])[:, None]], turns)

    def _line(self) -> Line:
        rows, span, count = self._blank, self._cohort.span, len(self._blank)
        laws = [self._cohort.service_law(0, station) for station in self._model.graph.user_station.tolist()]
        numbers, starts = pack_laws([*laws, Law(1.0, None)])
        columns, scrap = np.zeros(2 * count + 1, COLUMN), np.append(1 - self._routing, 0.0)
        columns["law"], columns["chance"][count:-1] = np.insert(starts, count, [-1] * count), scrap
        streams = aligned_zeros((2 * len(columns), WIDTH), np.uint64)
        stations, is_saturated = np.zeros(count, STATION), rows["supply"] > 0
        stations[["service_time", "servers"]] = rows[["service_time", "servers"]]
        stations["places"] = np.where(is_saturated, rows["supply"], rows["capacity"]) - rows["servers"]
        stations["initial"] = self._runs[0].stations["count"]
        stations["can_fail"], stations["goes_on"][:-1] = [law.failures > 0 for law in laws], True
        stations["scrap_column"] = (count + np.arange(count)) * (scrap > 0)
        stations["follows_scrap"] = np.maximum.accumulate(np.append(0, scrap[:-1])) > 0
        rings, in_hand = FIRST_SLOT + stations["places"] + 1, rows["servers"] - 1
        stations["ring"], stations["first_in_hand"] = rings.cumsum() - rings, in_hand.cumsum() - in_hand
        begins, ends = float(span.warm_up), float(span.warm_up + span.horizon)
        after, until = (edge + min(edge * ROUNDING, self._widest_tie) for edge in (begins, ends))
        return Line(
            stations,
            0.0 if is_saturated[0] else float(rows["arrival_gap"][0]),
            Horizon(begins, ends, after or -1.0, until),
            Draws(columns, numbers, streams, lanes_of_zeros(0), lanes_of_zeros(count)),
            np.zeros((count, WIDTH), np.int64),
            lanes_of_zeros(_TILE_STEPS, len(columns)),
            lanes_of_zeros(rings.sum() + 1),
            lanes_of_zeros(in_hand.sum(), len(IN_HAND)),
        )

    def _fields(self, seen: dict[str, Floats]) -> dict[str, Floats]:
        horizon, found = self._cohort.span.horizon, {name: seen[name] for name in _AS_SEEN}
        found["units"], found["spare"] = seen["queued"] + seen["busy"] + seen["blocked"], horizon - seen["all_busy"]
        found["duty"] = np.broadcast_to(horizon * self._blank["servers"][:, None, None], seen["busy"].shape)
        if self._blank["supply"][0]:
            found["units"][0], found["full"][0], found["spare"][0] = found["duty"][0], horizon, 0.0
            found["admitted"][0] = seen["departures"][0]
        return found | {"spare": np.maximum(found["spare"], 0.0), "lost_gaps": np.zeros(0)}

    def _sums(self, seen: dict[str, Floats]) -> dict[str, Floats]:
        ends = dict(zip((*RECORDED[:-1], "clearance_time"), ("starts", "starts", "departures", "departures")))
        found = {f"{name}.count": seen[ends[name]][None, self._position] for name in ends}
        found |= {f"{name}.sum": seen[name][None, self._position] for name in ends}
        lead = {"lead_time.count": seen["exits"], "lead_time.sum": seen["lead_time"]}
        return found | {name: values.sum(axis=0)[None, None] for name, values in lead.items()}

    def _histograms(self) -> list[Floats]:
        return []
