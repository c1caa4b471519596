"""How throughput answers to each parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..display.tables import Table, Tabular, source_of
from ..model.bounds import conserves_units
from ..model.fields import LARGEST_CAPACITY, LARGEST_RATE, SMALLEST_RATE
from ..model.graph import Floats, Integers
from ..model.network import Network, core_of
from ..results.solution import Solution
from ..solving.many import solve_many
from ..solving.single import solve

_TOLERANCE = 1e-13
# Large buffers bend the throughput sharply, and small steps drown in rounding, so each derivative picks its own.
_STEPS = 1e-2 / 4.0 ** np.arange(9)
_BATCH_ENTRIES = 2**22


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Tabular):
    """What each station could add to throughput, as `sensitivity` returns it.

    Attributes
    ----------
    throughput : float
        That of the network as it is.
    service_rate, arrival_rate : ndarray
        The derivatives of throughput by each station's rates.
    capacity : ndarray
        The gain from one more place at each station.
    bottleneck : str or int
        The station where 1% more speed gains most, or the busiest if none gains anything.
    notes : tuple of str
        Those of the estimate that the derivatives come from.
    """

    network: Network
    throughput: float
    service_rate: Floats
    arrival_rate: Floats
    capacity: Floats
    bottleneck: str | int
    notes: tuple[str, ...] = ()

    def _table(self, shown: int | None = None) -> Table:
        columns = {name: getattr(self, name) for name in ("service_rate", "arrival_rate", "capacity")}
        summary = {"throughput": self.throughput, "bottleneck": self.bottleneck}
        title = "Throughput gained per unit of each rate, and from one more place"
        unit = self.network.time_unit
        if unit and shown is not None:
            # The first two are ratios of rates, and the third is a rate.
            columns = {"per service rate": self.service_rate, "per arrival rate": self.arrival_rate}
            columns["added_throughput"] = self.capacity
        source = source_of("decomposition", self.notes)
        summary |= {} if shown is None else source
        return Table(title, {"station": self.network.labels, **columns}, summary, time_unit=unit, source=source)


def sensitivity(network: Network, *, threads: int | None = None) -> Sensitivity:
    """Find the bottleneck, and what more speed or one more place at each station would add to throughput.

    The derivatives are those of the decomposition, by extrapolated differences that are solved as one batch.

    Parameters
    ----------
    network : Network
        The model.
    threads : int, optional
        By default there is one for each core.

    Returns
    -------
    Sensitivity

    Notes
    -----
    An arrival rate of 0 has the derivative for a rise. It is 0 for the arrivals of a saturated station. It is NaN
    where a station cannot take any without becoming unstable, or has none in a network with assembly, forks or a
    population.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> gains = qn.sensitivity(line)
    >>> gains.bottleneck, gains.capacity.round(3)
    (2, array([0.   , 0.018, 0.033, 0.017]))
    """
    solution = solve(network, tol=_TOLERANCE)
    probe = _Probe(solution, threads)
    by_service, by_arrival = probe.derivatives("service_rate"), probe.derivatives("arrival_rate")
    more = np.where(network.capacity < LARGEST_CAPACITY, network.capacity + 1, network.capacity)
    by_capacity = probe.changes("capacity", more[:, None])[:, 0]
    gain = np.nan_to_num(by_service * np.where(network.service_rate < math.inf, network.service_rate, 0))
    bottleneck = (gain if gain.max() > 1e-9 * solution.throughput else solution.busy_fraction).argmax()
    return Sensitivity(
        network,
        solution.throughput,
        by_service,
        by_arrival,
        by_capacity,
        network.labels[int(bottleneck)],
        solution.notes,
    )


class _Probe:
    def __init__(self, solution: Solution, threads: int | None) -> None:
        from ..methods.decomposition.nearby import neighbourhood

        self.solution, self.network, self.threads = solution, solution.network, threads
        # Where little is lost, the loss rate holds digits that the throughput rounds away.
        is_lost_or_served = (self.network.arrival_rate < math.inf).all() and not solution.scrap_rate
        is_lost_or_served = is_lost_or_served and conserves_units(self.network)
        self.by_loss = solution.loss_rate < solution.throughput and is_lost_or_served
        self.measure = "loss_rate" if self.by_loss else "throughput"
        self.nearby = neighbourhood(self.network, self.measure, _TOLERANCE)

    def changes(self, name: str, values: Floats) -> Floats:
        """The change in throughput, beyond any in the arrivals if `by_loss`, when station i takes values[i, k]."""
        results, stations = np.full(values.shape, math.nan), np.arange(len(values))
        if self.nearby:
            results = self._measured(self._from_nearby, name, stations, values)
            # The steps come largest first, and a derivative needs three.
            stations = stations[np.isnan(results[:, -3:]).any(axis=1)]
        results[stations] = self._measured(self._from_nothing, name, stations, values[stations])
        change = results - getattr(self.solution, self.measure)
        return (0.0 - change) if self.by_loss else change

    def _measured(self, solver: Callable[[Any], Floats], name: str, stations: Integers, values: Floats) -> Floats:
        columns, flat = np.repeat(stations, values.shape[1]), values.ravel()
        results, size = np.empty(len(flat)), max(1, _BATCH_ENTRIES // len(self.network))
        for start in range(0, len(flat), size):
            part = slice(start, start + size)
            designs = np.tile(getattr(self.network, name), (len(flat[part]), 1))
            designs[np.arange(len(designs)), columns[part]] = flat[part]
            results[part] = solver({name: designs})
        return results.reshape(values.shape)

    def _from_nothing(self, arrays: Any) -> Floats:
        results = solve_many(self.network, **arrays, measures=self.measure, tol=_TOLERANCE, threads=self.threads)
        return getattr(results, self.measure)

    def _from_nearby(self, arrays: Any) -> Floats:
        assert self.nearby
        return self.nearby.values(core_of(self.network).parameters.changed(**arrays))

    def derivatives(self, name: str) -> Floats:
        rates = getattr(self.network, name)[:, None]
        saturated, at_zero = rates == math.inf, rates == 0
        scale = np.minimum(self.network.service_rate, self.solution.throughput or math.inf)[:, None]
        steps = np.where(at_zero | saturated, scale, rates) * _STEPS

        def changes_at(multiple: Floats) -> Floats:
            values = rates + multiple * steps
            legal = (values >= SMALLEST_RATE) & (values <= LARGEST_RATE) & (~at_zero | conserves_units(self.network))
            return np.where(legal, self.changes(name, np.where(legal, values, rates)), math.nan)

        above, other = changes_at(np.ones_like(rates)), changes_at(np.where(at_zero, 2.0, -1.0))
        slopes = np.where(at_zero, 4 * above - other, above - other) / (2 * steps)
        # Both formulas err by the step squared, which Richardson's extrapolation removes.
        slopes = (16 * slopes[:, 1:] - slopes[:, :-1]) / 15
        noise = 1e-14 * getattr(self.solution, self.measure) / steps[:, 2:]
        error = np.nan_to_num(np.abs(np.diff(slopes, axis=1)) + noise, nan=math.inf)
        best = slopes[np.arange(len(slopes)), error.argmin(axis=1) + 1]
        return np.where(saturated[:, 0], 0.0, best + (self.by_loss and name == "arrival_rate"))
