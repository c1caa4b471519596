"""Many designs of a network with pieces, laid out for its recursion. They have their population at the same entry."""

import functools
from collections.abc import Callable

import numpy as np

from ....model.graph import Floats, Integers, reachable
from ....model.traits import PIECES, TIMES
from ..cohort import Cohort
from ..starts import opening_times, placements
from .assembly import ARC, STATION, SUMS, run_assemblies
from .engine import BRIEF_MEASURES, LARGEST_CAPACITY, MOST_SERVERS, LineEngine
from .layout import DESIGN, FIRST_RING

TAKES = TIMES | PIECES


def fits_assemblies(cohort: Cohort, initial: Integers) -> np.ndarray:
    """Which designs the recursion takes."""
    layout, values, nothing = cohort.layout, cohort.values, np.zeros(cohort.count, bool)
    source, target, count = layout.source, layout.target, values.servers.shape[1]
    ways_in, ways_out = np.bincount(target, minlength=count), np.bincount(source, minlength=count)
    if not cohort.has_pieces.any() or layout.has_loops:
        return nothing
    is_connected = len(reachable([0], [*layout.pairs, *zip(target.tolist(), source.tolist())])) == count
    if not is_connected or ((ways_in > 1) > values.assembles[0]).any() or ((ways_out > 1) > values.forks[0]).any():
        return nothing
    is_limited, places = values.population < np.inf, np.minimum(layout.arc_places(values), 1e9)
    servers = np.minimum(values.servers, MOST_SERVERS + 1).astype(np.int64)
    lags = _lags(cohort, servers, initial)
    finished, lags = lags + servers - 1, lags + initial
    returns = np.where(is_limited, values.population - initial.sum() + lags - finished[:, ways_out.argmin(), None], 1)
    return (
        cohort.has_pieces
        & cohort.fit(TAKES)
        & ((values.arrival_rate == np.inf) == (ways_in == 0)).all(axis=1)
        & ~cohort.outside_rate.any(axis=1)
        & (values.routing == 1).all(axis=1)
        & (servers.max(axis=1) <= MOST_SERVERS)
        & (np.hstack([places, values.capacity[:, ways_in == 0], returns]) <= LARGEST_CAPACITY).all(axis=1)
        # What a step reads must have been written before.
        & (places + finished[:, source] - lags[:, target] >= 0).all(axis=1)
        & (returns >= 1).all(axis=1)
        & (~is_limited.any(axis=1) | ((ways_out == 0).sum() == 1))
    )


def _exits(cohort: Cohort) -> Integers:
    return np.flatnonzero(np.bincount(cohort.layout.source, minlength=len(cohort.layout.labels)) == 0)


def _lags(cohort: Cohort, servers: Integers, initial: Integers) -> Integers:
    """Each station works as late as its outputs allow."""
    lags = np.full_like(servers, initial.sum())
    lags[:, _exits(cohort)] = 0
    for _, source, target in reversed(cohort.arcs()):
        lags[:, source] = np.minimum(lags[:, source], lags[:, target] + initial[0, target] - servers[:, source] + 1)
    return lags - lags.min(axis=1, keepdims=True)


def laid_out(cohort: Cohort, initial: Integers) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The designs, their stations and their arcs. An input's pieces queue behind the `initial` units."""
    values, layout, order = cohort.values, cohort.layout, cohort.layout.graph.user_station
    stations, designs = np.zeros(values.servers.shape, STATION), np.zeros(cohort.count, DESIGN)
    stations["service_time"], stations["servers"] = 1 / values.service_rate, values.servers
    stations["lag"] = _lags(cohort, stations["servers"], initial)
    stations["supply"] = np.where(cohort.saturated, values.capacity - values.servers, -1)
    entries = np.flatnonzero(values.population[0] < np.inf)
    source, target = np.append(layout.source, 0 * entries + _exits(cohort)[0]), np.append(layout.target, entries)
    places = np.hstack([layout.arc_places(values), (values.capacity - values.servers)[:, entries]]).astype(np.int64)
    pallets = np.where(values.population < np.inf, values.population - initial.sum(), 0).astype(np.int64)
    finished, lags, real = stations["lag"] + stations["servers"] - 1, stations["lag"] + initial, len(layout.source)
    inputs, outputs = np.zeros(places.shape, ARC), np.zeros((cohort.count, real), ARC)
    inputs["back"] = lags[:, target] - finished[:, source] + np.pad(pallets[:, entries], ((0, 0), (real, 0)))
    inputs["places"], inputs["source"] = places, np.append(layout.position[layout.source], 0 * entries - 1)
    outputs["back"] = places[:, :real] + 1 + finished[:, layout.source] - lags[:, layout.target]
    np.maximum.at(stations["look_back"].T, target, places.T)
    reach = np.maximum(stations["look_back"], stations["supply"])
    np.maximum.at(reach.T, source, (inputs["back"] + stations["look_back"][:, target] - places + 1).T)
    np.maximum.at(reach.T, source, inputs["back"].T)
    np.maximum.at(reach.T, layout.target, outputs["back"].T)
    ring = 2 ** np.ceil(np.log2(reach + 2)).astype(np.int64)
    rows = 4 * ring + 2 * (stations["servers"] - 1) + 1
    for number, name in enumerate(("starts", "finishes", "entries", "departures", "pending")):
        stations[name] = FIRST_RING + rows.cumsum(axis=1) - rows + number * ring
    stations["mask"], stations["opening"] = ring - 1, FIRST_RING + rows.cumsum(axis=1) - 1
    for name, field in (("ring", "finishes"), ("entries", "entries"), ("mask", "mask")):
        inputs[name] = stations[field][:, source]
    outputs["ring"], outputs["mask"] = stations["starts"][:, layout.target], stations["mask"][:, layout.target]
    owners = np.append(target, len(order) + layout.source)
    bounds = np.searchsorted(np.sort(owners), np.arange(2 * len(order) + 1))
    stations["first_input"], stations["first_output"] = bounds[:-1].reshape(2, -1)
    stations["last_input"], stations["last_output"] = bounds[1:].reshape(2, -1)
    arcs = np.ascontiguousarray(np.hstack([inputs, outputs])[:, np.argsort(owners, kind="stable")])
    designs["rows"] = FIRST_RING + rows.sum(axis=1)
    designs["first_row"] = designs["rows"].cumsum() - designs["rows"]
    return designs, np.ascontiguousarray(stations[:, order]), arcs


class AssemblyEngine(LineEngine):
    sums = SUMS
    brief_measures = BRIEF_MEASURES - {"lead_time"}

    def _lay_out(self, cohort: Cohort, start: Floats) -> tuple[np.ndarray, np.ndarray]:
        designs, stations, self._arcs = laid_out(cohort, cohort.initial)
        self._exits, units = _exits(cohort), np.minimum(start.sum(axis=1), cohort.values.population.min(axis=1))
        designs["loaded_at"] = units + (stations["lag"] + stations["servers"] - 1).max(axis=1)
        return designs, stations

    def _set_start(self, cohort: Cohort, start: Floats, seed: np.random.SeedSequence) -> None:
        super()._set_start(cohort, start, seed)
        lines, times = self._lines, opening_times(cohort, placements(cohort, start, seed, self.replications))
        rows = lines.designs["first_row"][:, None] + lines.stations["opening"][:, self._position]
        lines.times[rows] = times.swapaxes(1, 2)

    def _kernel(self) -> Callable[..., None]:
        return functools.partial(run_assemblies, self._arcs)

    def _completed(self, areas: dict[str, Floats]) -> dict[str, Floats]:
        return areas | {"exits": areas["exits"] * len(self._exits)}

    def keep(self, rows: np.ndarray) -> None:
        self._arcs = self._arcs[rows]
        super().keep(rows)
