"""Random networks with assembly, forks or a population, like those of tests/reference/assembly_networks.json."""

import math

import numpy as np

import qnfast as qn

KINDS = ("assembly", "fork", "population")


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
