"""The plain network whose stations have the mean and variance of their classes' mix."""

import functools
import math

import numpy as np

from ...model.fields import SHORTEST_QUEUE
from ...model.graph import Floats
from ...model.layout import by_station
from ...model.lowering import Lowered
from ...model.steps import Steps
from ...results.measures import share
from . import flows

_LONGEST_CHAIN = 100_300
_TRACE = 1e-9  # of the outline, so that whatever can happen does


class Pool:
    """Arrays are (designs or 1, steps)."""

    def __init__(self, model: Lowered) -> None:
        self.model, self.steps = model, (steps := model.steps)
        self.work = 1 / steps.inherited("service_rate")
        self.work_scv = steps.inherited("service_scv")
        self.stretch = 1 + steps.of_station("mttr") / steps.of_station("mttf")
        self.hold, self.hold_square = _hold_moments(steps)  # of a unit that is routed at the step
        self.time = self.work * self.stretch + self._after_change(self.hold)
        self._rates = self._given_rates()

    def _after_change(self, by_routed: Floats) -> Floats:
        served, routed, shares = self.steps.changes
        return by_station(by_routed[:, routed] * shares, served, self.steps.count)

    def _given_rates(self) -> flows.Rates:
        steps, values = self.steps, self.steps.values
        shares, is_supplied = steps.shares[:, steps.kind], (values.arrival_rate == math.inf) | steps.is_closed
        times = steps.mean_over(self.time, steps.reach.served)
        most = np.minimum(values.servers, 1e9) / np.maximum(steps.mean_over(self.time, shares), 1e-18)
        round_trip = np.maximum(times.sum(axis=1, keepdims=True), 1e-18)
        supply = (is_supplied * np.minimum(most, values.population / round_trip))[:, steps.station] * shares
        outside = np.where(steps.outside_rate < math.inf, steps.outside_rate, 0.0)
        limit = np.where(steps.of_station("assembles") > 0, math.inf, steps.limit)
        inherited = map(steps.inherited, ("when_full", "scrap"))
        return flows.Rates(
            outside, supply, limit, *inherited, self.time, steps.way_shares, values.servers, steps.is_closed
        )  # type: ignore[call-arg]

    def _solved(self, rates: flows.Rates) -> tuple[Floats, Floats]:
        steps, layout, rows = self.steps, self.steps.layout.outline, max(map(len, rates))
        served, routed, shares = steps.changes
        spills = [
            (step, target, -1.0 if shares is None else shares[position])
            for step, (targets, shares) in steps.overflows.items()
            for position, target in enumerate(targets)
        ]
        spill_step, spill_target, spill_share = np.array(spills).reshape(-1, 3).T.copy()
        bounds, inputs = np.arange(steps.count + 1), np.bincount(layout.target, layout.is_input, steps.stations)
        ways = flows.Ways(
            *(layout.graph.user_station, np.maximum(inputs, 1.0), np.searchsorted(served, bounds), routed, shares),
            *(steps.way_start, steps.way_target, np.searchsorted(spill_step, bounds), spill_target.astype(np.int64)),
            *(spill_share, np.searchsorted(layout.source, bounds[: steps.stations + 1]), layout.target.copy()),
        )
        found, arcs = np.zeros((rows, flows.ROWS, steps.count)), np.zeros((rows, len(layout.pairs)))
        arrays = flows.Rates(*(np.array(array, np.float64, order="C") for array in rates))
        flows.find_flows(ways, arrays, found, arcs, np.empty(_LONGEST_CHAIN))
        return found, arcs

    @functools.cached_property
    def _flows(self) -> tuple[Floats, Floats]:
        return self._solved(self._rates)

    def flow(self, row: int) -> Floats:
        """One of the rows of `flows`."""
        return self._flows[0][:, row]

    @functools.cached_property
    def mix(self) -> Floats:
        """Each class's share of its station's services."""
        steps = self.steps
        is_there = steps.reach.served | (steps.summed(steps.reach.served) == 0)[:, steps.station]
        weights = self.flow(flows.SERVED) + 1e-150 * is_there
        return weights / steps.summed(weights)[:, steps.station]

    @functools.cached_property
    def sure_flow(self) -> Floats:
        """The least that each step must serve: of the units that nothing can turn away or send elsewhere."""
        steps, rates = self.steps, self._rates
        following = steps.way_step + steps.way_target - steps.station[steps.way_step]
        waits = (steps.limit == math.inf) | (
            (rates.drops == 0) & ~np.isin(np.arange(steps.count), list(steps.overflows))
        )
        is_sure = waits[:, following] & (steps.of_station("dispatch")[:, steps.way_step] != SHORTEST_QUEUE)
        sure = rates._replace(outside=rates.outside * (steps.limit == math.inf), way_shares=rates.way_shares * is_sure)
        sure = sure._replace(supply=0 * rates.supply, limit=np.full((1, steps.count), math.inf))
        return self._solved(sure._replace(servers=np.full((1, steps.stations), math.inf)))[0][:, flows.SERVED]

    @functools.cached_property
    def repair_stretch(self) -> Floats:
        """The time down over the time under repair: exact for one repairer who is seldom or always wanted."""
        values = self.steps.values
        wanted = (self.flow(flows.SERVED) * self.work * (self.stretch - 1)).sum(axis=1, keepdims=True)
        crew = np.minimum(values.repairers, 50)
        return np.where(
            values.repairers < math.inf, (1 + np.minimum(wanted / values.repairers, 1e3) ** crew) ** (1 / crew), 1
        )

    def moment(self, order: int, skewness: Floats | None = None) -> Floats:
        """By station, of a unit's work and hold. The third takes the work's skewness, and the hold as exponential."""
        work, hold, scv = self.work, self._after_change(self.hold), self.work_scv
        square, hold_square = work**2 * (1 + scv), self._after_change(self.hold_square)
        found = work + hold if order == 1 else square + 2 * work * hold + hold_square
        if skewness is not None:
            cube = work**3 * (1 + 3 * scv + skewness * scv**1.5)
            found = (
                cube + 3 * square * hold + 3 * work * hold_square + hold_square * (2 * share(hold_square, hold) - hold)
            )
        return self.steps.summed(self.mix * found)

    @functools.cached_property
    def plain(self) -> Lowered:
        steps, outline, layout = self.steps, self.steps.outline, self.steps.layout.outline
        summed, mean, work = steps.summed, self.moment(1), steps.summed(self.mix * self.work)
        scv = np.clip(share(self.moment(2), mean**2) - 1, 0, 1000).round(9)
        # Arrivals that a lower limit refuses never reach the plain station, and those that its own refuses do.
        is_last = steps.limit >= outline.capacity[:, steps.station]
        refused = (
            np.where(is_last, self.flow(flows.REFUSED), 0).reshape(-1, steps.classes.count, steps.stations).max(axis=1)
        )
        entering = summed(self.flow(flows.ENTERED)) / np.maximum(1 - refused, 1e-9)
        streams = summed(steps.arrival_rate * steps.arrival_scv)
        own = np.where(steps.values.arrival_rate < math.inf, steps.values.arrival_rate, 0)
        gaps = 1 + share(streams + own * steps.values.arrival_scv - (total := own + summed(steps.arrival_rate)), total)
        # A station that drops all its classes sees what it refuses come, too.
        dropping = 1 + outline.when_full * share(
            summed(self.flow(flows.DROPPED)), by_station(self._flows[1], layout.target, steps.stations)
        )
        passed = summed(self.flow(flows.ROUTED))[:, layout.source]
        routing = np.where(passed > 0, share(self._flows[1] * dropping[:, layout.target], passed), outline.routing)
        routing = np.where(
            outline.forks[:, layout.source] > 0, outline.routing, routing + _TRACE * (outline.routing - routing)
        )
        sent = by_station(routing, layout.source, steps.stations) * (1 - outline.forks)
        is_whole = by_station(outline.routing, layout.source, steps.stations) * (1 - outline.forks) > 1 - 1e-12
        is_whole = is_whole & (sent > 1 - 1e-6)
        with np.errstate(divide="ignore"):
            arrays = {
                "arrival_rate": np.where(
                    outline.arrival_rate < math.inf, entering + _TRACE * outline.arrival_rate, math.inf
                ),
                "arrival_scv": gaps.round(9),
                "service_rate": 1 / mean,
                "service_scv": scv,
                "mttf": outline.mttf * np.where(work > 0, share(mean, work), math.inf),
                "mttr": outline.mttr * self.repair_stretch,
                "scrap": summed(self.mix * steps.scrap),
                "routing": routing / np.where(is_whole | (sent > 1), sent, 1)[:, layout.source],
            }
        arrays["scrap"] = np.where(outline.scrap == 1, 1.0, np.minimum(arrays["scrap"], 1))
        count = self.model.count
        whole = {name: np.repeat(array, count // len(array), axis=0) for name, array in arrays.items()}
        return self.model.with_outline(outline.changed(**whole))


def _hold_moments(steps: Steps) -> tuple[Floats, Floats]:
    means, shapes = steps.holds
    rows, owners = max(len(steps.way_shares), len(steps.leaving)), np.append(steps.way_step, np.arange(steps.count))
    weights = np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in (steps.way_shares, steps.leaving)])
    weights = weights / np.maximum(by_station(weights, owners, steps.count), 1)[:, owners]  # a fork holds once
    squares = means**2 * (1 + np.array([shape.scv if shape else 0.0 for shape in shapes]))
    return by_station(weights * means, owners, steps.count), by_station(weights * squares, owners, steps.count)
