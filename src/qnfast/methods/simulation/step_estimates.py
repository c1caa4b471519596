"""The samples and the floors of a design with steps."""

import math
from typing import Any

import numpy as np

from ...model.graph import Floats
from ...results.by_class import FromSteps
from ...results.intervals import UNSEEN_BURSTS
from ...results.measures import share
from .measures import Sampled, Samples
from .starts import Starts
from .step_cohort import StepCohort
from .times import draws_needed
from .unseen import Unseen
from .window import Window

_FROM_STEPS: tuple[str, ...] = ("throughput", "scrap_rate", "loss_rate", "drop_rate", "overflow_rate", "down_fraction")
_FROM_STEPS += ("holding", "holding_off")


class _SampledSteps(Sampled, FromSteps):
    pass


class StepSamples(Samples):
    """What the stations' own areas cannot tell comes from their steps'."""

    def __init__(self, cohort: StepCohort, window: Window, part: slice = slice(None)) -> None:
        super().__init__(cohort, window, part)
        kinds = {name: kind for kind, name in enumerate(cohort.steps.classes.names)} | {"": None}
        self._by_class = {name: _SampledSteps(cohort.source, self._step_rate, kind) for name, kind in kinds.items()}
        for totals in self._by_class.values() if self.is_timed else ():
            totals.is_timed = True
            totals.update(duty=self["duty"], down=self["down"])

    def _step_rate(self, area: str) -> Floats:
        return self._rate(f"step.{area}")

    def _total(self, name: str) -> Floats:
        owner, _, measure = name.rpartition(".")
        return self._by_class[owner][measure] if owner or name in _FROM_STEPS else super()._total(name)


class StepUnseen(Unseen):
    """A class has its share of the station's floor, and one of its own for what so few units cannot show."""

    _cohort: StepCohort

    def __init__(self, cohort: StepCohort, window: Window, starts: Starts) -> None:
        super().__init__(cohort, window, starts)
        steps, self._window, self._length = cohort.steps, window, np.maximum(window.time, 1e-300)
        self._comes = np.broadcast_to(steps.reach.served | steps.reach.routed, (cohort.count, steps.count))
        seen, needed = window.count("step.visits"), draws_needed(cohort.step_skewness)
        self._visits = np.where(seen < draws_needed(0.0), np.maximum(seen, cohort.step_flow * self._length), seen)
        self._visits = np.maximum(self._visits, 1e-150) * self._comes
        # Two standard errors of a rare step's mean, or all of it.
        error = 2 * np.sqrt((1 + cohort.pool.work_scv) / np.maximum(self._visits, 1e-150))
        self._error = np.minimum(error, 1) * (self._visits < needed) * self._comes
        # A unit that meets a queue waits about as long as a service in hand has left, for each that is ahead of it.
        values, waiting = cohort.values, window.count("step.queued") + window.count("step.held")
        spell = (1 + values.service_scv) / (cohort.net_rate * np.minimum(values.servers, 1e9))
        self._one_wait = np.maximum(spell, share(steps.summed(waiting), steps.summed(self._visits)))[:, steps.station]
        self._weight = np.maximum(
            *(share(area, steps.summed(area)[:, steps.station]) for area in (self._visits, waiting))
        )

    def floor(self, measure: str, mean: Floats, apart: Floats) -> Floats:
        owner, _, name = measure.rpartition(".")
        steps = self._cohort.steps
        if owner:
            return self._of_steps(name, mean, apart, self._cohort.steps.classes.names.index(owner))
        if name in ("loss_rate", "loss_fraction", "overflow_rate", "held_fraction"):
            return self._of_steps(name, mean, apart, None)
        found = super().floor(measure, mean, apart)
        if name in ("admission_wait", "blocked_fraction", "occupied_fraction", "idle_fraction"):
            # A class with a limit of its own can be blocked where the pooled network blocks nobody.
            limited = ((steps.limit < math.inf) & self._comes).any(axis=1, keepdims=True)
            return np.maximum(
                found, limited * self._of_steps(name.replace("idle", "occupied"), mean, apart, None) * (found == 0)
            )
        return found

    def _of_steps(self, name: str, mean: Floats, apart: Floats, kind: int | None) -> Floats:
        cohort, steps, pool, time, length = self._cohort, self._cohort.steps, self._cohort.pool, self.time, self._length

        def own(by_step: Any) -> Floats:
            by_class = np.broadcast_to(by_step, self._comes.shape).reshape(cohort.count, -1, steps.stations)
            return by_class.sum(axis=1) if kind is None else by_class[:, kind]

        def total(by_station: Floats) -> Floats:
            return by_station.sum(axis=1, keepdims=True)

        flow, comes, bursts = own(self._visits) / length, own(self._comes) > 0, UNSEEN_BURSTS / length
        can_fill, servers = (steps.limit < math.inf) & self._comes, cohort.values.servers
        outside = np.where(steps.outside_rate < math.inf, steps.outside_rate, 0)
        is_limited = steps.of_station("population") < math.inf
        exposed = (can_fill | is_limited) * outside + can_fill * steps.inherited("when_full") * self._visits / length
        can_queue = (steps.limit > steps.of_station("servers")) & self._comes
        on_servers = own(self._error * self._visits / length * pool.time)

        def waiting(can_wait: np.ndarray) -> Floats:
            of_station = Unseen.floor(self, "admission_wait", 0 * flow, apart) * self._flow
            return own(can_wait * (self._weight * of_station[:, steps.station] + bursts * self._one_wait))

        def all_units() -> Floats:
            of_station = Unseen.floor(self, "mean_number", 0 * flow, apart)[:, steps.station]
            return on_servers + own(self._weight * of_station) + waiting(can_queue)

        match name:
            case "throughput" | "scrap_rate":
                ends = steps.scrap if name == "scrap_rate" else steps.leaving + steps.is_closed[:, steps.station]
                return time * mean + bursts * (total(own(ends * self._comes)) > 0)
            case "station_throughput":
                return (time + apart) * mean + bursts * (own(steps.reach.served) > 0)
            case "loss_rate" | "loss_fraction":
                lost = (time * total(own(exposed)) + bursts) * (total(own(exposed)) > 0)
                offered = np.maximum(total(own(outside)), total(own(self._window.count("step.spells"))) / length)
                return lost if name == "loss_rate" else np.minimum(lost / np.maximum(offered, 1e-150), 1)
            case "overflow_rate":
                spills = can_fill & np.isin(np.arange(steps.count), list(steps.overflows))
                return own(spills * (time * np.maximum(self._visits / length, outside) + bursts))
            case "full_probability":
                return np.minimum(time + self._disturbed + self.may_fill, 1) * (own(can_fill) > 0)
            case "mean_waiting" | "waiting_time" | "admission_wait":
                units = waiting(can_queue | can_fill if name == "admission_wait" else can_queue)
                return time * mean + (units if name == "mean_waiting" else units / np.maximum(flow, 1e-150))
            case "mean_number" | "sojourn_time":
                return time * mean + (all_units() if name == "mean_number" else all_units() / np.maximum(flow, 1e-150))
            case "work_in_process" | "lead_time":
                spells = np.maximum(
                    total(own(self._window.count("step.spells"))) / length, flow.max(axis=1, keepdims=True)
                )
                return time * mean + total(all_units()) / (
                    1 if name == "work_in_process" else np.maximum(spells, 1e-150)
                )
        holds = own(pool.hold * ((time + self._error) * self._visits / length + bursts) * self._comes) / servers
        busy = (time + apart) * mean + (on_servers + own(bursts * pool.time * self._comes)) / servers
        may_block = own(
            self._weight * np.minimum(time + apart, 1) + bursts * self._one_wait / steps.of_station("servers")
        )
        blocked = holds + may_block * comes * self._feeds_a_limit() * (servers < math.inf)
        return np.minimum(
            {"held_fraction": holds, "busy_fraction": busy, "blocked_fraction": blocked}.get(name, busy + blocked), 1
        )

    def _feeds_a_limit(self) -> np.ndarray:
        """By station."""
        steps, layout = self._cohort.steps, self._cohort.layout
        blocks = steps.summed((steps.limit < math.inf) & self._comes & (steps.inherited("when_full") == 0)) > 0
        found = np.zeros(blocks.shape, bool)
        np.logical_or.at(found.T, layout.source, (blocks[:, layout.target] & (layout.source != layout.target)).T)
        return found | self._can_block()
