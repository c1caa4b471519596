"""Designs with steps. The statistics see their pooled network, and the engine their steps."""

import functools
import math
from typing import Any, Self

import numpy as np

from ...model.distributions import Shape
from ...model.fields import ROUND_ROBIN, SHORTEST_QUEUE
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.span import LONG_RUN, Span
from ...model.steps import Steps
from ..pooling import flows
from ..pooling.pooled import Pool
from .cohort import INSTANT_RATE, Cohort, ShapedTime
from .times import Law


class StepCohort(Cohort):
    @classmethod
    def of(cls, model: Lowered, span: Span = LONG_RUN) -> Self:
        pool = Pool(model)
        cohort = super().of(pool.plain, span)
        cohort.source, vars(cohort)["pool"] = model, pool
        return cohort

    def take(self, rows: slice | np.ndarray) -> Self:
        taken = super().take(rows)
        vars(taken).update({"pool": self.pool} if taken.source is self.source else {})
        return taken

    @functools.cached_property
    def pool(self) -> Pool:
        return Pool(self.source)

    @property
    def steps(self) -> Steps:
        return self.source.steps

    @functools.cached_property
    def splits(self) -> np.ndarray:
        steps, values = self.steps, self.steps.values

        def is_left_to_chance(shares: Floats) -> Any:
            return ((shares > 0) & (shares < 1)).any(axis=1)

        in_turn = steps.of_station("dispatch")[:, steps.way_step] == ROUND_ROBIN
        splits = is_left_to_chance(steps.way_shares * ~in_turn) | is_left_to_chance(steps.leaving)
        splits = splits | is_left_to_chance(steps.scrap) | is_left_to_chance(steps.changes[2][None])
        splits = splits | is_left_to_chance(steps.shares) & (
            values.arrival_rate.any(axis=1) | steps.is_closed.any(axis=1)
        )
        draws = (
            any(overflow.shares for overflow in steps.overflows.values()) or (values.dispatch == SHORTEST_QUEUE).any()
        )
        return np.broadcast_to(splits | draws, self.count)

    @functools.cached_property
    def is_deterministic(self) -> np.ndarray:
        steps, values = self.steps, self.steps.values
        varies = ((self.pool.work_scv > 0) & (self.pool.work > 0) & steps.reach.served).any(axis=1)
        varies = varies | ((steps.arrival_rate > 0) & (steps.arrival_scv > 0)).any(axis=1) | any(steps.holds[1])
        has_own = (values.arrival_rate > 0) & (values.arrival_rate < math.inf) & (values.arrival_scv > 0)
        return ~(varies | has_own.any(axis=1) | (self.values.mttf < math.inf).any(axis=1) | self.splits)

    @functools.cached_property
    def step_rate(self) -> Floats:
        return np.minimum(self.steps.inherited("service_rate"), INSTANT_RATE)

    def step_law(self, step: int) -> Law:
        """Of a service in the first design."""
        steps, rate, values = self.steps, self.step_rate.item(0, step), self.steps.values
        mttf, mttr = (array.item(0, step % steps.stations) for array in (values.mttf, values.mttr))
        if rate == INSTANT_RATE:
            return Law(0.0, None)
        stops = (1 / (mttf * rate), mttr * rate, self.source.shapes.get(("mttr", step % steps.stations)))
        law = Law(self.pool.work_scv.item(0, step), steps.shape_of("service_time", step))
        return Law(law.scv, law.shape, *stops) if mttf < math.inf and mttr > 0 else law

    @functools.cached_property
    def step_skewness(self) -> Floats:
        found = 2 * np.sqrt(self.pool.work_scv)
        for step, shape in self._service_shapes.items():
            found[:, step] = shape.skewness
        return found

    @functools.cached_property
    def _service_shapes(self) -> dict[int, Shape]:
        has_any = any("service_time" in word for word, _ in (*self.source.shapes, *self.steps.classes.shapes))
        reached = np.flatnonzero(self.steps.reach.served.any(axis=0) & has_any).tolist()
        return {step: shape for step in reached if (shape := self.steps.shape_of("service_time", step))}

    def skewness(self, word: str, scv: Floats) -> Floats:
        if word != "service_time":
            return super().skewness(word, scv)
        mean, cube = self.pool.moment(1), self.pool.moment(3, self.step_skewness)
        return np.abs(cube / np.maximum(mean**3, 1e-300) - 3 * scv - 1) / np.maximum(scv**1.5, 1e-6) * (scv > 0)

    @property
    def shaped_times(self) -> list[ShapedTime]:
        own = [
            ShapedTime(step % self.steps.stations, shape, self.pool.mix[:, [step]], self.pool.work[:, [step]])
            for step, shape in self._service_shapes.items()
        ]
        return [*super().shaped_times, *own]

    @functools.cached_property
    def step_at_work(self) -> Floats:
        """The mean number of each step's units on a server."""
        on_servers = self.pool.mix * np.maximum(self.pool.time, 1e-100)
        return on_servers * (self.mean_at_work / self.steps.summed(on_servers))[:, self.steps.station]

    @functools.cached_property
    def step_flow(self) -> Floats:
        """Roughly, of the units that come to each step or change into it."""
        return np.maximum(self.pool.flow(flows.SERVED), self.pool.flow(flows.ROUTED))
