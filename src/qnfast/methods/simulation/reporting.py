"""A verdict as a `Solution`, or as a block of a sweep."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError, Status
from ...model.graph import Floats
from ...model.lowering import lower
from ...model.network import Network, core_of
from ...model.span import Span
from ...results.classes import HalfWidths
from ...results.measures import DERIVED, MEASURES, Block, measures_of
from ...results.solution import Histograms, Solution
from ...results.times import TimeDistribution
from ...results.totals import OneDesign
from ...version import VERSION
from ..watch import Watch
from .cohort import Cohort
from .course import add_course
from .estimates import Estimates
from .events.engine import EventEngine
from .events.units import merged
from .lines.engine import LineEngine
from .replicating import Replications
from .schemes import cohort_of
from .stopping import Verdict
from .transient import RUNS

_MOST_RERUN = 5e7  # services
_MOST_MATCHED = 100_000  # places


def to_block(verdict: Verdict, measures: tuple[str, ...]) -> Block:
    estimates = verdict.estimates
    status = np.where(verdict.may_be_unstable, Status.NOT_CONVERGED, Status.OK).astype(np.int8)
    status[list(verdict.errors)] = Status.UNSTABLE
    values = {name: estimates.mean(name) for name in measures}
    values |= {f"{name}_half_width": estimates.half_width(name) for name in measures}
    for column in values.values():
        column[status != Status.OK] = np.nan
    values["precision_met"] = np.array([not shortfall for shortfall in verdict.shortfalls]) & (status == Status.OK)
    return Block(status, np.full(len(status), _replications(verdict), np.int32), values)


def to_solution(network: Network, verdict: Verdict, seed: np.random.SeedSequence) -> Solution:
    estimates, tallies = verdict.estimates, verdict.estimates.window.tallies
    model, cohort = lower(network), estimates.cohort
    names, is_plain = measures_of(model), not (model.has_steps or cohort.is_timed)
    means = {name: estimates.mean(name)[0] for name in names if not (is_plain and name in DERIVED)}
    histograms = [np.add.reduce(stretches) for stretches in zip(*(tally.histograms for tally in tallies))]
    seen: Callable[[int, int], Floats] = (
        _Recorded(_normalised(histograms), estimates.cohort.values.capacity[0])
        if histograms
        else _Repeated(network, cohort.span, seed, _replications(verdict), verdict.services[0])
        if cohort.span.has_horizon
        else _Rerun(network, estimates.starts.start, seed, verdict.services[0])
        if estimates.cohort.has_pieces[0]
        else _Replayed(network, estimates.starts.start, seed, estimates.warm_up, verdict.length)
    )
    occupancy = _Matched(seen, network, means["mean_number"], means["full_probability"])
    solution = Solution(network, "simulation", _replications(verdict), OneDesign(model, means), occupancy)
    widths = {name: estimates.half_width(name)[0] for name in names}
    if estimates.cohort.layout.has_loops:
        solution.ring_rate, widths["ring_rate"] = (
            estimates.mean("ring_rate").item(),
            estimates.half_width("ring_rate")[0],
        )
    solution.half_width = HalfWidths(**{name: width if width.ndim else float(width) for name, width in widths.items()})
    solution.services, solution.precision_met = int(verdict.services[0]), not verdict.shortfalls[0]
    solution.seed, solution.version = seed.entropy, VERSION  # type: ignore[assignment]
    if tallies[0].record:
        solution.times = distributions_of(estimates)
    if cohort.is_timed:
        add_course(solution, verdict)
    return solution


def _replications(verdict: Verdict) -> int:
    return verdict.replications.count if verdict.replications else verdict.estimates.window.replications


def distributions_of(estimates: Estimates) -> dict[Any, TimeDistribution]:
    records = [tally.record for tally in estimates.window.tallies if tally.record]
    counts, least, most, _ = merged(records, np.add.reduce([record.counts for record in records]))
    # Time that is unlike what was seen holds that share of the units.
    floor = 1.0 if estimates.unseen.may_fill.item() else estimates.unseen.time.item()
    have_met, unit = bool(estimates.have_met[0]), estimates.cohort.network.time_unit
    return {
        key: TimeDistribution(counts[:, row], least[row], most[row], floor, have_met, unit)
        for key, row in estimates.window.tallies[0].record_rows.items()
    }


def _normalised(histograms: list[Floats]) -> Histograms:
    return Histograms([np.maximum(histogram, 0) / (histogram.sum() or np.nan) for histogram in histograms])


@dataclass
class _Matched:
    """A histogram is noisier than the means, which have control variates. So it is tilted to agree with them."""

    seen: Callable[[int, int], Floats]
    network: Network
    mean: Floats
    full: Floats

    def __call__(self, station: int, largest: int) -> Floats:
        network = lower(self.network).outline.network
        has_one_top = not (
            network.forks[station] or network.assembles[station] or station in core_of(self.network).layout.rosters
        )
        if network.capacity[station] <= _MOST_MATCHED and has_one_top:
            with contextlib.suppress(ModelError):
                with_room, full = self.seen(station, int(network.capacity[station]))[:-1], self.full[station]
                if with_room.any() and full < 1:
                    mean = (self.mean[station] - full * len(with_room)) / (1 - full)
                    return Histograms([np.append((1 - full) * _tilted(with_room, mean), full)])(0, largest)
        return self.seen(station, largest)


def _tilted(weights: Floats, mean: float) -> Floats:
    """The nearest distribution with that mean."""
    chances, counts = weights / weights.sum(), np.arange(len(weights))
    deviations = counts - chances @ counts
    slope = (mean - chances @ counts) / (chances @ deviations**2 or np.inf)
    chances = chances * np.maximum(1 + slope * deviations, 0)
    return chances / chances.sum()


@dataclass
class _Recorded:
    """Occupancy whose last bin may stand for all longer queues too."""

    histograms: Histograms
    capacity: Floats

    def __call__(self, station: int, largest: int) -> Floats:
        distribution = self.histograms.distributions[station]
        last = len(distribution) - 1
        if 0 < last < self.capacity[station] and largest >= last and distribution[last] > 0:
            raise ModelError(f"the simulation recorded this station's occupancy only up to {last - 1}: lower up_to")
        return self.histograms(station, largest)


class _OnDemand:
    """The recursions keep no occupancy, so it takes another run when it is first asked for."""

    _run: Callable[..., Callable[[int, int], Floats]]

    def __call__(self, station: int, largest: int) -> Floats:
        return self._found(station, largest)

    @functools.cached_property
    def _found(self) -> Callable[[int, int], Floats]:
        return self._run()


@dataclass
class _Replayed(_OnDemand):
    """A line's is the same run again."""

    network: Network
    start: Floats
    seed: np.random.SeedSequence
    warm_up: float
    length: float

    def _run(self) -> Histograms:
        engine = LineEngine(Cohort.of(lower(self.network)), self.start, self.seed, Watch(), MEASURES)
        return _normalised(engine.occupancy(self.warm_up, self.length))


@dataclass
class _Rerun(_OnDemand):
    """That of a network with pieces goes by events."""

    network: Network
    start: Floats
    seed: np.random.SeedSequence
    services: float

    def _run(self) -> _Recorded:
        cohort = Cohort.of(lower(self.network))
        engine = EventEngine(cohort, self.start, self.seed, Watch())
        length = engine.length_for(int(min(self.services, _MOST_RERUN) / engine.replications))
        engine.run(engine.loaded_at + length / 4)
        histograms = engine.run(engine.loaded_at + length).histograms
        return _Recorded(_normalised(list(histograms)), cohort.values.capacity[0])


@dataclass
class _Repeated(_OnDemand):
    """So do a horizon's replications."""

    network: Network
    span: Span
    seed: np.random.SeedSequence
    replications: int
    services: float

    def _run(self) -> _Recorded:
        cohort = cohort_of(lower(self.network), self.span)
        seen = Replications(EventEngine(cohort, 0 * cohort.net_rate, self.seed, Watch()), cohort, self.seed, 0)
        seen.go_on_to(max(int(self.replications * min(_MOST_RERUN / self.services, 1)), RUNS))
        return _Recorded(_normalised(list(seen.counts().tallies[0].histograms)), cohort.values.capacity[0])
