"""Replications of one design's horizon, by a recursion."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ....kernels.lanes import WIDTH
from ....kernels.rows import aligned_zeros
from ....kernels.streams import skipped
from ....model.graph import Floats
from ....results.times import RECORDED
from ...watch import Watch
from ..cohort import Cohort
from ..events.state import ROUNDING, WIDEST_TIE
from ..lines.assembly_engine import fits_assemblies, laid_out
from ..lines.draws import Draws
from ..lines.engine import LARGEST_CAPACITY, fits_lines
from ..lines.layout import COLUMN, lanes_of_zeros
from ..lines.scrap import FIRST_SLOT
from ..tallies import NO_CONTROLS, Tally
from ..times import ARRIVALS, FAILURES, ROUTES, SERVICES, Law, pack_laws, seeded_streams
from ..transient import RUNS
from .assemblies import Assembly, replicate_assembly
from .lines import STAGE, Line, replicate_line
from .serving import SEEN, STATION, UNIT, Horizon, Shop

_SERVICES_PER_CALL = 2**24  # few enough to answer Ctrl-C at once
_LEAST_WORTH_THREADS = 200_000  # services
_TILE_STEPS = 8  # a power of two; a replication wastes up to so many draws at each station
_AS_SEEN = ("busy", "down", "blocked", "services", "exits", "held", "lost")
_COUNTED_BY = dict(zip((*RECORDED[:-1], "clearance_time"), ("starts", "starts", "departures", "departures")))


def fits_horizon(design: Cohort) -> bool:
    """If its long run would go by a recursion. Here a saturated station's queue is followed too."""
    span, supplies = design.span, design.values.capacity[design.saturated]
    if span.step or span.tails or (supplies > LARGEST_CAPACITY).any():
        return False
    long_run = Cohort.of(design.source)
    return bool(fits_lines(long_run)[0] or fits_assemblies(long_run, design.initial)[0])


class HorizonEngine:
    cut_short = 0  # it follows no wait past the horizon

    def __init__(self, design: Cohort, seed: np.random.SeedSequence, watch: Watch, threads: int) -> None:
        design.check_span()
        self._design, self._watch, self._threads, self._done = design, watch, threads, 0
        self._order = order = design.layout.graph.user_station
        self._scrap = np.zeros(len(order))
        self._scrap[design.layout.position[design.layout.source]] = 1 - design.values.routing[0]
        self._kernels = dict[int, Callable[..., None]]()  # by thread, with arrays of its own
        own = seeded_streams(seed, RUNS, len(order))[:, order]
        arrivals = np.stack([own[:, :1, ARRIVALS], ~own[:, :1, ARRIVALS]], axis=2)  # the second counts those lost
        self._seeds = np.hstack([own[:, :, [SERVICES, FAILURES]], own[:, :, [ROUTES, ROUTES]], arrivals])

    def replicate(self, count: int) -> Tally:
        """So many more times through the horizon."""
        design, span, groups = self._design, self._design.span, -(-count // WIDTH)
        seen, streams = lanes_of_zeros(groups, len(self._order), len(SEEN)), self._next_streams(groups)
        services = 1 + design.service_flow * (span.warm_up + span.horizon)
        threads = min(self._threads, groups) if services * count > _LEAST_WORTH_THREADS else 1
        at_once = int(np.clip(_SERVICES_PER_CALL / WIDTH / services, 1, -(-groups // threads)))

        def work(turn: int) -> None:
            if turn not in self._kernels:
                self._kernels[turn] = self._assembly() if design.has_pieces[0] else self._line()
            for first in range(turn * at_once, groups, threads * at_once):
                self._kernels[turn](streams[first : first + at_once], seen[first : first + at_once])
                self._watch.check()

        self._watch.on_threads(work, threads)
        self._done += count
        by_name = seen.transpose(2, 1, 0, 3)[:, design.layout.position].reshape(len(SEEN), 1, len(self._order), 1, -1)
        areas = self._areas(dict(zip(SEEN, by_name[..., :count])))
        spent = (1 + span.warm_up / span.horizon) * areas["services"].sum()
        self._watch.check(spent)
        return Tally(np.array([span.horizon]), np.full((1, 1, 1, count), span.horizon), areas, NO_CONTROLS, spent[None])

    def _next_streams(self, groups: int) -> np.ndarray:
        """(groups, rows, lanes). Each replication has those that it would have by events."""
        turns, runs = np.divmod(self._done + np.arange(groups * WIDTH).reshape(groups, 1, WIDTH), RUNS)
        by_row = self._seeds.reshape(RUNS, -1)
        return skipped(by_row[runs, np.arange(by_row.shape[1])[:, None]], turns)

    def _assembly(self) -> Callable[..., None]:
        designs, stages, arcs = laid_out(self._design, self._design.initial)
        return partial(replicate_assembly, Assembly(stages[0], arcs[0]), self._shop(designs["rows"][0]))

    def _line(self) -> Callable[..., None]:
        values, order, stages = self._design.values, self._order, np.zeros(len(self._order), STAGE)
        stages["places"] = (values.capacity - values.servers)[0, order]
        stages["initial"] = self._design.initial[0, order]
        stages["scraps"], stages["follows_scrap"][1:] = self._scrap > 0, self._scrap.cumsum()[:-1] > 0
        rings = FIRST_SLOT + stages["places"] + 1
        stages["ring"] = rings.cumsum() - rings
        line = Line(stages, 1 / values.arrival_rate.item(0, order[0]), np.zeros((len(order), WIDTH), np.int64))
        return partial(replicate_line, line, self._shop(rings.sum()))

    def _shop(self, rows: int) -> Shop:
        design, order, count = self._design, self._order, len(self._order)
        laws = [design.service_law(0, station) for station in order.tolist()]
        numbers, starts = pack_laws([*laws, Law(1.0, None)])
        columns, stations = np.zeros(2 * count + 1, COLUMN), np.zeros(count, STATION)
        columns["law"], columns["chance"][count:-1] = np.insert(starts, count, [-1] * count), self._scrap
        stations["service_time"] = 1 / design.values.service_rate[0, order]
        stations["servers"], stations["can_fail"] = design.values.servers[0, order], [law.failures > 0 for law in laws]
        stations["first_in_hand"] = stations["servers"].cumsum() - stations["servers"]
        tie = WIDEST_TIE * stations["service_time"].min(initial=np.inf, where=~design.is_instant[0, order])
        begins, ends = float(design.span.warm_up), float(design.span.warm_up + design.span.horizon)
        after, until = (edge + min(edge * ROUNDING, tie) for edge in (begins, ends))
        streams = aligned_zeros((2 * len(columns), WIDTH), np.uint64)
        return Shop(
            stations,
            Horizon(begins, ends, after or -1.0, until),
            Draws(columns, numbers, streams, lanes_of_zeros(0), lanes_of_zeros(count)),
            lanes_of_zeros(_TILE_STEPS, len(columns)),
            lanes_of_zeros(rows + 1),
            lanes_of_zeros(stations["servers"].sum(), len(UNIT)),
        )

    def _areas(self, seen: dict[str, Floats]) -> dict[str, Floats]:
        design, horizon, areas = self._design, self._design.span.horizon, {name: seen[name] for name in _AS_SEEN}
        saturated = design.saturated[..., None, None]
        servers, forks = design.values.servers[..., None, None], design.values.forks[..., None, None]
        areas["duty"] = np.broadcast_to(horizon * servers, seen["busy"].shape)
        areas["waiting"], areas["full"] = seen["queued"] * ~saturated, np.where(saturated, horizon, seen["full"])
        areas["units"] = np.where(saturated, areas["duty"], seen["queued"] + seen["busy"] + seen["blocked"])
        areas["units"] += forks * (seen["blocked_pieces"] - seen["blocked"])
        areas["admitted"] = np.where(saturated, seen["departures"], seen["admitted"])
        for name, counted_by in _COUNTED_BY.items():
            areas[f"{name}.count"], areas[f"{name}.sum"] = seen[counted_by], seen[name]
        for part, name in (("count", "exits"), ("sum", "lead_time")):
            areas[f"lead_time.{part}"] = seen[name].sum(axis=1, keepdims=True)
        return areas
