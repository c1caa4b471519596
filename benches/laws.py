"""The laws that every result obeys, on random mixes of every feature: python -m benches.laws [COUNT] [METHOD...]."""

import sys
import warnings
from collections import Counter
from math import inf

import numpy as np

import qnfast as qn
from qnfast.results.measures import MEASURES

METHODS = {
    "decomposition": {"tol": 1e-10},
    "quick": {"tol": 1e-10},
    "cluster": {"tol": 1e-9},
    "exact": {"tol": 1e-11, "max_states": 30_000},
    "simulation": {"seed": 1, "precision": 0.05},
    "auto": {"seed": 1, "precision": 0.05},
    "calibrated": {"seed": 1, "precision": 0.05, "threads": 1},
}
_ROUNDING, _NOISE = 2e-6, 3  # of an iteration's last digits; and in half-widths
# Stations b and c are alike in every network.
_SPLIT = {"a": {"b": 0.5, "c": 0.5}, "b": {"d": 1}, "c": {"d": 1}, "d": {"e": 1}}
_FORK = _SPLIT | {"a": {"b": 1, "c": 1}}
_SHAPES = {
    "split": (_SPLIT, "a"),
    "closed": (_SPLIT | {"e": {"a": 1}}, ""),
    "fork": (_FORK, "a"),
    "closed fork": (_FORK | {"e": {"a": 1}}, ""),
    "assembly": ({"b": {"d": 1}, "c": {"d": 1}, "d": {"e": 1}, "e": {"a": 1}}, "bc"),
    "merge": ({"b": {"d": 1}, "c": {"d": 1}, "d": {"e": 1}, "e": {"a": 1}}, "bc"),
    "carriers": ({"b": {"d": 1}, "c": {"d": 1}, "d": {"e": 1}, "e": {"a": 1}, "a": {"d": 1}}, "bc"),
}


def random_stations(seed):
    """Five stations. Each feature is drawn on its own, so any two meet."""
    random = np.random.default_rng(seed)
    while True:
        shape = random.choice(list(_SHAPES))
        (arcs, entries), arrivals, rows = _SHAPES[shape], random.choice([inf, random.uniform(0.3, 1.5)]), {}
        is_plain = random.random() < 0.3
        for name in "abde":
            rows[name] = _station(random, is_plain) | {"to": dict(arcs.get(name, {}))}
            if name in entries:
                rows[name] |= {"arrival_rate": arrivals} | ({"waiting_places": 0} if arrivals == inf else {})
        rows["a"] |= {"forks": True} if "fork" in shape else {}
        rows["d"] |= {"assembles": True} if shape not in ("split", "closed", "merge") else {}
        if "closed" in shape or shape == "carriers" or entries == "a" and random.random() < 0.4:
            rows["a"]["population"] = int(random.integers(1, 7))
        if random.random() < 0.3:
            rows["e"]["to"] = dict.fromkeys(rows["e"]["to"], 0.7) | {str(random.choice(list("ade"))): 0.3}
        stations = [{"name": name} | rows["b" if name == "c" else name] for name in "abcde"]
        try:
            qn.solve(qn.Network.from_stations(stations), method="simulation", seed=1, precision=0.5)
            return stations
        except (qn.ModelError, qn.UnstableError, qn.ConvergenceError):
            continue


def _station(random, is_plain):
    row = {"service_rate": random.uniform(0.6, 1.6), "waiting_places": int(random.integers(0, 3))}
    extras = (
        {"servers": 2, "service_rate": row["service_rate"] / 2},
        {"service_scv": random.choice([0.5, 2])},
        {"mttf": 10, "mttr": 2},
        {"scrap": 0.15},
        {"when_full": "drop"},
        {"servers": inf, "waiting_places": inf},
        {"service_rate": inf},
    )
    for extra in extras:
        row |= extra if random.random() < 0.1 and not is_plain else {}
    return row


class Figures:
    """Of one design, with the slack that each is allowed."""

    def __init__(self, stations, method):
        self.network, self.solution = qn.Network.from_stations(stations), None
        self.counts_pieces = (self.network.assembles > 0) | (self.network.forks > 0)
        if method == "calibrated":
            rates = np.linspace(1, 1.3, 600)[:, None] * self.network.service_rate
            found = qn.solve_many(self.network, service_rate=rates, method=method, **METHODS[method])
        else:
            found = self.solution = qn.solve(self.network, method=method, **METHODS[method])
        row, self.values, self.slack = 0 if self.solution is None else (), {}, {}
        for name in MEASURES:
            self.values[name] = np.asarray(getattr(found, name))[row]
            width = np.asarray(found.half_width[name])[row] if found.half_width else 0
            self.slack[name] = _NOISE * width + _ROUNDING * (1 + self.values[name])

    def exceeds(self, law):
        """Whether a sum that should be at most 0 is above it by more than its figures' slack explains."""
        excess = np.asarray(law(self.values))
        slack = 0.0
        for name, values in self.values.items():
            for step in np.eye(values.size).reshape(-1, *values.shape):
                slack += np.abs(law(self.values | {name: values + step * self.slack[name]}) - excess)
        return not np.all(excess <= slack)

    def differs(self, law):
        return self.exceeds(law) or self.exceeds(lambda values: -law(values))


def _flow_laws(found):
    network = found.network
    routing = np.zeros((len(network), len(network)))
    for (source, target), share in network.routing.items():
        routing[network.index(source), network.index(target)] = share * (1 - network.scrap[network.index(source)])
    is_saturated, is_joined = network.arrival_rate == inf, network.assembles > 0
    outside, keeps_all = np.where(is_saturated, 0, network.arrival_rate), network.when_full == "block"

    def surplus(values):
        flows = values["station_throughput"]
        return (outside + flows @ routing - flows) * ~is_saturated * ~is_joined

    def unjoined(values):
        flows = values["station_throughput"]
        return (flows[:, None] * routing - flows) * (routing > 0) * (is_joined & keeps_all)

    yield "no station makes units", found.exceeds(lambda values: -surplus(values))
    yield "what comes to a station leaves it", found.differs(lambda v: surplus(v) * keeps_all * (outside == 0))
    yield "a join takes one from each input", found.differs(unjoined)
    if not is_joined.any():
        yield "what is not served is lost", found.differs(lambda values: surplus(values).sum() - values["loss_rate"])
    if (leaving := np.maximum(1 - network.scrap - routing.sum(axis=1), 0).round(9)).any():
        yield "throughput is what leaves", found.differs(lambda v: v["station_throughput"] @ leaving - v["throughput"])
    yield "scrap is a share", found.differs(lambda v: v["station_throughput"] @ network.scrap - v["scrap_rate"])


def _station_laws(found):
    network = found.network
    is_limited, work = network.servers < inf, (1 + network.mttr / network.mttf) / network.service_rate
    servers, is_simple = np.where(is_limited, network.servers, 0), is_limited & ~found.counts_pieces
    yield "nothing is negative", found.exceeds(lambda values: -np.hstack([*values.values()]))
    yield (
        "no station outruns its servers",
        found.exceeds(lambda v: v["station_throughput"] * work / network.servers - 1),
    )
    equalities = {
        "servers are busy for their work": lambda v: (
            v["station_throughput"] * work / network.servers - v["busy_fraction"]
        ),
        "shares add up": lambda v: v["busy_fraction"] + v["blocked_fraction"] + v["idle_fraction"] - 1,
        "Little's law at a station": lambda v: v["station_throughput"] * v["sojourn_time"] - v["mean_number"],
        "Little's law in a queue": lambda v: v["station_throughput"] * v["waiting_time"] - v["mean_waiting"],
        "units wait or hold a server": lambda v: (
            is_simple * (v["mean_waiting"] + servers * v["occupied_fraction"] - v["mean_number"])
        ),
        "stations add up": lambda v: v["mean_number"].sum() - v["work_in_process"],
    }
    if not (network.forks.any() or network.assembles.any()):
        units = network.population.min()
        yield "a population is a limit", units < inf and found.exceeds(lambda v: v["work_in_process"] - units)
        if not network.arrival_rate.any():
            equalities["a closed loop keeps its units"] = lambda v: v["work_in_process"] - units
        if (network.when_full == "block").all():
            equalities["Little's law overall"] = lambda v: (
                (v["throughput"] + v["scrap_rate"]) * v["lead_time"] - v["work_in_process"]
            )
    yield from ((name, found.differs(law)) for name, law in equalities.items())


def _occupancy_laws(found):
    network = found.network
    for station in np.flatnonzero((network.capacity < inf) & ~found.counts_pieces) if found.solution else ():
        try:
            chances = found.solution.occupancy(int(station))
        except qn.ModelError:  # an estimate with pieces has only means
            return
        mean, full = chances @ np.arange(len(chances)), chances[int(network.capacity[station]) :].sum()
        yield "occupancy has the mean", found.differs(lambda v, at=station, mean=mean: v["mean_number"][at] - mean)
        yield "and the full share", found.differs(lambda v, at=station, full=full: v["full_probability"][at] - full)


def _symmetry_laws(found, stations, method, seed):
    order = np.random.default_rng(seed).permutation(len(stations))
    other = Figures([stations[at] for at in order], method)
    for name, values in found.values.items():
        again, slack = (each[name][np.argsort(order) if values.ndim else ()] for each in (other.values, other.slack))
        yield "order does not matter", not np.all(np.abs(values - again) <= slack + found.slack[name])
        if values.ndim:
            yield "like stations are equal", not abs(values[1] - values[2]) <= found.slack[name][1:3].sum()


def checks_of(found):
    """Each law, and whether it is broken."""
    return [*_flow_laws(found), *_station_laws(found), *_occupancy_laws(found)]


def broken_laws(seed, method):
    """Their names; None if the method refuses the network."""
    with warnings.catch_warnings(action="ignore"):
        stations = random_stations(seed)
        try:
            found = Figures(stations, method)
        except (qn.ModelError, qn.UnstableError):
            return None
        checks = (*checks_of(found), *_symmetry_laws(found, stations, method, seed))
        return {name for name, is_broken in checks if is_broken}


def main(count=2000, *methods):
    is_any_broken = False
    for method in methods or METHODS:
        seeds = range(int(count) // (50 if method == "calibrated" else 1))
        found = {seed: laws for seed in seeds if (laws := broken_laws(seed, method)) is not None}
        print(f"{method}: {len(found):,} networks, {sum(map(bool, found.values()))} break a law", flush=True)
        for law, times in Counter(law for laws in found.values() for law in laws).items():
            print(f"  {law}: {times}, first at seeds {[seed for seed in found if law in found[seed]][:8]}")
            is_any_broken = True
    return is_any_broken


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
