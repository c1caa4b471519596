"""Random networks with assembly, forks or a population, like those of tests/reference/assembly_networks.json.

python -m benches.pieces accuracy|calibrated|speed|growth [COUNT]
"""

import math
import sys
import time
import timeit
import warnings

import numpy as np

import qnfast as qn

KINDS = ("assembly", "fork", "population", "closed loop")
_TOTALS = ("throughput", "work_in_process", "lead_time")


def _machine(random, name, has_stops):
    row = {"name": name, "service_time": random.uniform(0.8, 1), "waiting_places": _places(random, has_stops)}
    if has_stops:
        stops = {"mttr": random.uniform(2, 20), "availability": random.uniform(0.87, 0.98)}
        return row | {"service_scv": random.choice([0, 0.1])} | stops
    return row | {"service_scv": random.choice([0.1, 0.25, 0.5, 1, 2])}


def _places(random, has_stops):
    return int(random.integers(0, random.choice([6, 21] if has_stops else [4, 9])))


def reference_like(random, kind):
    has_stops, rows = random.random() < 0.5, []

    def chain(count, before=None):
        for _ in range(count):
            rows.append(_machine(random, f"m{len(rows)}", has_stops))
            if before is None:
                rows[-1] |= {"arrival_rate": math.inf, "waiting_places": 0}
            else:
                before.setdefault("to", {})[rows[-1]["name"]] = 1
            before = rows[-1]
        return before

    def joined(ends):
        join = chain(1, ends[0])
        for end in ends[1:]:
            end.setdefault("to", {})[join["name"]] = 1
        join |= {"assembles": True, "input_places": {end["name"]: _places(random, has_stops) for end in ends[1:]}}
        return chain(random.integers(0, 3), join)

    if kind == "assembly":
        last = joined([chain(random.integers(1, 4)) for _ in range(random.integers(2, 4))])
        if random.random() < 0.3:
            joined([last, chain(random.integers(1, 4))])
    elif kind == "fork":
        fork = chain(random.integers(1, 4))
        fork["forks"] = True
        joined([chain(random.integers(1, most), fork) for most in (8, 4, 4)[: random.choice([2, 2, 3])]])
    elif kind == "closed loop":
        chain(random.integers(3, 13))["to"] = {"m0": 1}
        rows[0] |= {"arrival_rate": 0, "waiting_places": _places(random, has_stops)}
        for row in rows:
            row |= {"servers": 2, "service_time": 2 * row["service_time"]} if random.random() < 0.15 else {}
        room = sum(row["waiting_places"] + row.get("servers", 1) for row in rows)
        rows[0]["population"] = int(random.integers(2, room + 1))
    else:
        chain(random.integers(3, 13))
        room = sum(row["waiting_places"] + 1 for row in rows)
        rows[0]["population"] = int(random.integers(max(2, len(rows) // 2), max(room, len(rows)) + 1))
    return qn.Network.from_stations(rows)


def with_any_field(random, most_places=3):
    """A small one with several servers, scrap, rework, drops, delays and Poisson entries, which the chain can take."""
    kind = random.choice(["assembly", "fork", "population", "closed", "closed fork", "parting"])
    arcs = {
        "assembly": [(0, 2), (1, 2), (2, 3)],
        "fork": [(0, 1), (0, 2), (1, 2), (2, 3)],
        "population": [(0, 1), (1, 2), (2, 3)],
        "closed": [(0, 1), (1, 2), (2, 3), (3, 0)],
        "closed fork": [(0, 1), (0, 2), (1, 3), (2, 3), (3, 0)],
        "parting": [(0, 1), (1, 2), (1, 3)],
    }[kind]
    routing, is_closed = dict.fromkeys(arcs, 1.0), "closed" in kind
    entries = [] if is_closed else [0, 1] if kind == "assembly" else [0]
    servers, scrap = random.choice([1.0, 1, 2], 4), np.zeros(4)
    fields = {
        "arrival_rate": {entry: random.choice([math.inf, random.uniform(0.4, 1.2)]) for entry in entries} or 0,
        "service_rate": random.uniform(0.7, 1.5, 4) / servers,
        "waiting_places": random.integers(0, most_places, 4).astype(float),
        "forks": {int(kind == "parting"): "fork" in kind or kind == "parting"},
        "assembles": {3 if is_closed else 2: kind in ("assembly", "fork", "closed fork")},
    }
    if is_closed or kind == "population" or (kind != "parting" and random.random() < 0.4):
        fields["population"] = {0: int(random.integers(1, 3 if kind == "closed fork" else 5 if is_closed else 7))}
    if kind in ("assembly", "fork") and random.random() < 0.5:
        fields["input_places"] = {(1, 2): int(random.integers(most_places))}
    extra = random.integers(8)
    if extra == 0 and not is_closed:
        scrap[[0, 2]] = random.uniform(0, 0.3, 2)
    elif extra == 1 and kind in ("population", "closed"):
        routing |= {(2, 1): 0.3, (2, 3): 0.7}
    elif extra == 2 and not is_closed:
        fields["when_full"] = {3: "drop", 2: "block" if "input_places" in fields or kind != "parting" else "drop"}
    elif extra == 3:
        fields |= {"mttf": {2: 10}, "mttr": {2: 2}}
    elif extra == 4:
        fields["service_scv"] = {1: 0.5}
    elif extra == 5 and "population" in fields:
        servers[3] = fields["waiting_places"][3] = math.inf
    elif extra == 6:
        fields["service_rate"][2] = math.inf
    return qn.Network(routing=routing, servers=servers, scrap=scrap, **fields)


def hard_network(seed):
    """One of either kind, with sizes and rates from far wider ranges."""
    random = np.random.default_rng(seed)
    while True:
        try:
            network = with_any_field(random, 30) if seed % 2 else reference_like(random, random.choice(KINDS[:3]))
            count, spread = len(network), random.choice([0, 1, 4])
            places = np.nan_to_num(network.capacity - np.minimum(network.servers, 1e9), posinf=np.inf)
            return network.replace(
                service_rate=network.service_rate * np.exp(spread * random.uniform(-1, 1, count)),
                service_scv=random.choice([0, 0.3, 1, 5], count) if spread else network.service_scv,
                servers=network.servers * random.choice([1, 1, 1, 3, 20] if spread else [1], count),
                waiting_places=places,
                population=network.population * random.choice([1, 1, 10]),
            )
        except qn.ModelError:
            continue


def imbalance(solution):
    """The largest relative gap between a station's flow and that on its way in, where none of it can be lost."""
    network, flows = solution.network, solution.station_throughput
    carried = {arc: flows[arc[0]] * share * (1 - network.scrap[arc[0]]) for arc, share in _arcs(network)}
    gaps = [0.0]
    for station in np.flatnonzero((network.arrival_rate == 0) & (network.when_full == "block")):
        ways = [flow for arc, flow in carried.items() if arc[1] == station]
        gaps += [abs(flow / flows[station] - 1) for flow in (ways if network.assembles[station] else [sum(ways)])]
    return max(gaps)


def _arcs(network):
    return [
        ((network.index(source), network.index(target)), share) for (source, target), share in network.routing.items()
    ]


def accuracy(count=300, seed=2):
    """The decomposition against simulation to 0.5%, in percent. Its constants were fitted on seed 1."""
    for kind in KINDS:
        random, errors = np.random.default_rng([int(seed), KINDS.index(kind)]), []
        for network in (reference_like(random, kind) for _ in range(int(count))):
            found, truth = qn.solve(network), qn.simulate(network, precision=0.005, threads=1)
            errors.append([abs(getattr(found, name) / getattr(truth, name) - 1) * 100 for name in _TOTALS])
        print(
            kind,
            *(
                f"{name} {each.mean():.1f} (worst {each.max():.0f});"
                for name, each in zip(_TOTALS, np.transpose(errors))
            ),
        )


def calibrated(count=5, seed=2):
    """Mean errors of throughput in sweeps of 20,000 designs, on 100 of them."""
    for kind in KINDS[:3]:
        random, found = np.random.default_rng([int(seed), KINDS.index(kind)]), []
        for network in (reference_like(random, kind) for _ in range(int(count))):
            swept = {"waiting_places": random.integers(0, 9, (20_000, len(network))) * (network.arrival_rate == 0)}
            if kind == "population":
                swept["population"] = {0: random.integers(len(network) // 2 + 1, 4 * len(network), 20_000)}
            results = qn.solve_many(network, **swept, method="calibrated", measures="throughput")
            truth = np.array(
                [qn.simulate(results.design(row), precision=0.002, seed=row + 1).throughput for row in range(100)]
            )
            gaps = np.abs(results.throughput[:100] - truth)
            found.append([100 * np.mean(gaps / truth), 100 * np.mean(gaps <= results.half_width.throughput[:100])])
        print(
            kind,
            "error {:.2f}%, covered {:.0f}%".format(*np.mean(found, axis=0)),
            f"worst {np.max(found, axis=0)[0]:.2f}%",
        )


def speed(count=10):
    """The recursion's services a second over a plain line's with the same machines; and the decomposition's pace."""
    warnings.simplefilter("ignore", RuntimeWarning)  # the runs are meant to use up their budget
    for kind in KINDS[:3]:
        random, ratios, paces = np.random.default_rng(0), [], []
        for network in (reference_like(random, kind) for _ in range(int(count))):
            size = len(network)
            fields = {
                name: getattr(network, name) for name in ("service_rate", "service_scv", "mttf", "mttr", "capacity")
            }
            line = qn.Network(routing={(at, at + 1): 1 for at in range(size - 1)}, arrival_rate={0: math.inf}, **fields)
            ratios.append(np.median([_services_a_second(network) / _services_a_second(line) for _ in range(3)]))
            places, start = random.integers(0, 9, (20_000, size)) * (network.arrival_rate == 0), time.perf_counter()
            qn.solve_many(network, waiting_places=places, measures="throughput", threads=1)
            paces.append((time.perf_counter() - start) / 0.02)
        print(
            f"{kind}: {np.median(ratios):.2f} of a line (least {min(ratios):.2f}); {np.median(paces):.1f} us a design"
        )


def _services_a_second(network):
    start = time.perf_counter()
    return qn.simulate(network, precision=1e-6, max_services=20_000_000, threads=1).services / (
        time.perf_counter() - start
    )


def _star(size, forks):
    """A fork and a join of so many branches, or an assembly of so many inputs."""
    routing = {(branch, size): 1 for branch in range(size)} | {(size + 1, branch): 1 for branch in range(size * forks)}
    entries = dict.fromkeys([size + 1] if forks else range(size), math.inf)
    return qn.Network(
        entries, np.ones(size + 1 + forks), 3, routing, assembles={size: True}, forks={size + forks: forks}
    )


def growth():
    from .known_answers import ring  # which the last release cannot import, as it does this module

    """The time to build and solve a network, over that for a tenth of its size."""
    warnings.simplefilter("ignore")
    makers = {
        "fork and join": (30, lambda size: _star(size, True)),
        "assembly": (100, lambda size: _star(size, False)),
        "ring": (100, lambda size: ring([1] * size, 2 * size)),
        "ring with blocking": (100, lambda size: ring([1] * size, 2 * size, 3)),
        "ring of double servers": (100, lambda size: ring([1] * size, 2 * size, servers=2)),
    }
    for name, (size, make) in makers.items():
        small, large = (
            min(timeit.repeat(lambda: qn.solve(make(each)), number=1, repeat=3))  # noqa: B023
            for each in (size, 10 * size)
        )
        print(f"{name} of {size}: {small:.3f} s; of {10 * size}: {large:.3f} s; {large / small:.0f} times", flush=True)


if __name__ == "__main__":
    {"accuracy": accuracy, "calibrated": calibrated, "speed": speed, "growth": growth}[sys.argv[1]](*sys.argv[2:])
