"""Half of the replications start empty, and half full. A run has settled when the two halves have met.

To fill a long queue that is never used would waste the run on draining it, and an unbounded one has no full state.
So such a queue starts only part full, and the run begins again from higher up if the empty half comes near.
A population that binds has no empty or full state. Each replication then scatters it in a way of its own, and a pair
has met once each of the two has held more than the other.

A start is the units at each station, as (designs, stations); 0 where the two halves start alike.
"""

import numpy as np

from ...model.graph import Floats
from .cohort import Cohort
from .tallies import Tally, halves, per_time

_RISE = 8  # the first part start has this many waiting, and each later one this many times more
_ALWAYS_FILLED = 4096  # places, where the mean rates say that they fill: a wrong guess then costs little
_FILLING_PASSES = 12
_HEADROOM = 4  # times the empty half's queue; a geometric queue is longer than that 2% of the time


def first_start(cohort: Cohort) -> Floats:
    capacity = cohort.values.capacity
    start = _part_full(cohort, np.full(capacity.shape, float(_RISE)))
    is_cheap = capacity - cohort.finite_servers <= _ALWAYS_FILLED
    if cohort.is_deterministic.any() or (is_cheap & (start < capacity) & ~cohort.saturated).any():
        backs_up = _backs_up(cohort)
        # Without chance, a queue that nothing fills keeps what it starts with. The empty start is then the one meant.
        start = np.where(backs_up & is_cheap, capacity, start) * (backs_up | ~cohort.is_deterministic[:, None])
    return _with_population(cohort, np.where(cohort.saturated, 0.0, start))


def is_scattered(cohort: Cohort, start: Floats) -> np.ndarray:
    """The designs whose population is too small for their full start."""
    station, is_closed, holds, is_mixed = cohort.population
    if station < 0 or is_mixed:
        return np.zeros(cohort.count, bool)
    # The pallets at a saturated entry are only spare ones.
    wanted = (start * holds * (cohort.values.arrival_rate < np.inf)).sum(axis=1)
    return (is_closed | (wanted >= cohort.values.population[:, station])) & ~cohort.is_deterministic


def _with_population(cohort: Cohort, start: Floats) -> Floats:
    """Where it is scattered, any of its stations may get all of it."""
    most = np.minimum(cohort.values.capacity, cohort.values.population.min(axis=1, keepdims=True))
    return np.where(is_scattered(cohort, start)[:, None] & cohort.population.holds, most, start)


def placements(cohort: Cohort, start: Floats, seed: np.random.SeedSequence, replications: int) -> Floats:
    """(designs, replications, stations): the units that each begins with.

    A population's spare units are spread evenly at random, which is the steady state of a balanced loop.
    """
    found = start[:, None] * (np.arange(replications) >= replications // 2)[:, None]
    if not (rows := np.flatnonzero(is_scattered(cohort, start))).size:
        return found
    values, holds, entry = cohort.values, cohort.population.holds, cohort.population.station
    at_work = (cohort.mean_at_work * holds)[rows]
    spare = np.maximum(values.population[rows, entry] - at_work.sum(axis=1), 0)[:, None, None]
    # A last share stays outside, where pallets can wait for arrivals.
    room = np.where(holds & (values.servers[rows] < np.inf), np.maximum(start[rows] - at_work, 0), 0)
    room = np.column_stack([room, spare[:, 0, 0] * (cohort.outside_rate[rows, entry] > 0)])[:, None]
    shares = np.random.default_rng(seed).exponential(size=(replications, room.shape[2])) * (room > 0)
    for _ in range(_FILLING_PASSES):
        shares = np.minimum(shares * spare / np.maximum(shares.sum(axis=2, keepdims=True), 1e-200), room)
    found[rows] = np.where(holds, np.floor(at_work[:, None] + shares[..., :-1]), found[rows])
    return found


def opening_times(cohort: Cohort, placed: Floats) -> Floats:
    """Pieces cannot be put in place at will, so their networks come to those `placements` by keeping stations shut."""
    values, position = cohort.values, cohort.layout.position
    rates = np.hstack(
        [values.servers * cohort.net_rate, np.where(cohort.outside_rate > 0, cohort.outside_rate, np.inf)]
    )
    slowest = rates.min(axis=1)
    slowest = np.where(slowest < np.inf, slowest, cohort.net_rate.min(axis=1))
    units = placed.copy()
    for _, source, target in cohort.arcs():
        if position[source] < position[target]:
            units[..., target] = np.maximum(units[..., target], units[..., source] + placed[..., target])
    most = values.population.min(axis=1)[:, None, None] + position * (placed > 0)
    return np.minimum(units, most) / slowest[:, None, None]


def _part_full(cohort: Cohort, waiting: Floats) -> Floats:
    """Full, if the next rise would be."""
    capacity, servers = cohort.values.capacity, cohort.finite_servers
    return np.where(capacity - servers <= _RISE * waiting, capacity, servers + waiting)


def _backs_up(cohort: Cohort) -> np.ndarray:
    """The stations that are offered as much as they can serve, were units a fluid, and all that they block."""
    values, arcs = cohort.values, cohort.arcs()
    offered, most = values.arrival_rate.copy(), values.servers * cohort.net_rate
    for arc, source, target in arcs:
        offered[:, target] += np.minimum(offered[:, source], most[:, source]) * values.routing[:, arc]
    # At a load of exactly 1, only chance makes a queue.
    fills = offered > most * np.where(cohort.is_deterministic, 1 + 1e-12, 1 - 1e-12)[:, None]
    blocks = (values.capacity < np.inf) & (values.when_full == 0)
    for arc, source, target in reversed(arcs):
        fills[:, source] |= fills[:, target] & blocks[:, target] & (values.routing[:, arc] > 0)
    return fills


class Starts:
    """Follows pairs of replications, one from each start, through the stretches of a run.

    A pair has met at a station once the full one has held no more there than the empty one, over some batch.
    """

    def __init__(self, cohort: Cohort, start: Floats, loaded_at: Floats, pairs: int) -> None:
        self.start, self.loaded_at, self._servers = start, loaded_at, cohort.finite_servers
        self.length = 0.0
        self.is_scattered = is_scattered(cohort, start)[:, None] & cohort.population.holds
        self.is_partial = (start > 0) & (start < cohort.values.capacity) & ~self.is_scattered
        self._below_at, self._above_at = (
            np.repeat(np.where(differs, np.inf, 0.0)[..., None], pairs, axis=2)
            for differs in (start > 0, self.is_scattered)
        )
        # The queue of each half in the last stretch, over the queue of the start.
        self._empty_level, self._full_level = np.zeros(start.shape), np.ones(start.shape)

    def follow(self, tally: Tally) -> None:
        ends, self.length = self.length + tally.lengths.cumsum(), self.length + tally.lengths.sum()
        waits = np.flatnonzero(np.isinf(self.met_at).any(axis=(1, 2)))
        if len(waits):
            empty, full = halves(per_time(tally.areas["units"][waits], tally.duration[waits]))
            counts = ((ends - tally.lengths >= self.loaded_at[waits, None]) & (tally.lengths > 0))[:, None, :, None]
            for first_at, lower, higher in ((self._below_at, full, empty), (self._above_at, empty, full)):
                is_so = counts & (lower <= higher * (1 + 1e-9))
                first_at[waits] = np.minimum(first_at[waits], np.where(is_so, ends[:, None], np.inf).min(axis=2))
        if self.is_partial.any():
            waiting = np.where(self.is_partial, self.start - self._servers, np.inf)
            self._empty_level, self._full_level = (
                (half.mean(axis=2) - self._servers) / waiting for half in halves(tally.rates("units"))
            )

    @property
    def met_at(self) -> Floats:
        return np.maximum(self._below_at, self._above_at)

    @property
    def is_too_low(self) -> np.ndarray:
        return self.is_partial & (self._empty_level > 1 / _HEADROOM)

    @property
    def is_unproven(self) -> np.ndarray:
        """The part starts that are not yet known to lie above the steady state."""
        has_fallen = np.isfinite(self.met_at).all(axis=2) | (self._full_level < 1 / 2)
        return self.is_too_low | (self.is_partial & ~has_fallen)

    def raised(self, cohort: Cohort) -> Floats:
        higher = _part_full(cohort, _RISE * (self.start - self._servers))
        return _with_population(cohort, np.where(self.is_too_low, higher, self.start))

    def take(self, rows: np.ndarray) -> "Starts":
        taken = object.__new__(Starts)
        vars(taken).update({name: array[rows] if np.ndim(array) else array for name, array in vars(self).items()})
        return taken
