"""Seeded random networks with variable service, breakdowns and loops, like tests/reference/simulated_networks.json."""

import math

import numpy as np

import qnfast as qn

KINDS = (
    *("line-scv", "mesh-scv", "line-scv-servers", "mesh-scv-servers", "line-down", "mesh-down"),
    *("line-loop", "mesh-loop", "mesh-loop-wards"),
)
SCV = (0.05, 0.1, 0.1, 0.25, 0.25, 0.5, 0.5, 1, 1, 2, 2, 4)


def _routing(random, is_line, stations):
    if is_line:
        return np.eye(stations, k=1)
    shares = np.zeros((stations, stations))
    for target in range(1, stations):
        feeds = (random.random(target) < 0.2) | (np.arange(target) == random.integers(target))
        shares[:target, target] = feeds * random.uniform(0.3, 1, target)
    return shares * (random.choice([0.8, 1], stations) / np.maximum(shares.sum(axis=1), 1e-9))[:, None]


def _add_loops(random, shares, count, most_returning, to_itself=False):
    """Each leads back to a station that the unit may have come through."""
    reaches = np.linalg.inv(np.eye(len(shares)) - shares) > 1e-12
    for source in random.choice(np.arange(1, len(shares)), min(count, len(shares) - 1), replace=False):
        returning = random.uniform(0.05, most_returning)
        shares[source] *= 1 - returning
        shares[source, random.choice(np.flatnonzero(reaches[: source + to_itself, source]))] += returning


def _flows(shares, arrivals=None):
    """Without blocking. By default a unit flow enters the first station."""
    identity = np.eye(len(shares))
    return np.linalg.solve(identity - shares.T, identity[0] if arrivals is None else arrivals)


def real_network(random, kind, stations=(3, 10)):
    """Every station can serve 1 to 1.35 times its share of a unit flow."""
    count, is_line = int(random.integers(stations[0], stations[1] + 1)), kind.startswith("line")
    shares = _routing(random, is_line, count)
    if "loop" in kind:
        _add_loops(random, shares, random.integers(1, 3), 0.3)
    fewest, most = (4, 24) if "wards" in kind else (1, 4) if "servers" in kind else (1, 1)
    servers = random.integers(fewest, most + 1, count)
    rate = _flows(shares) * random.uniform(1, 1.35, count) / servers
    most_places = 0 if "wards" in kind else random.choice([4, 20, 60] if "down" in kind else [1, 4, 10])
    fields = {"servers": servers, "waiting_places": random.integers(0, most_places + 1, count)}
    if "scv" in kind:
        fields["service_scv"] = random.choice(SCV, count)
    if "down" in kind:
        repair, availability = random.uniform(3, 30, count) / rate, random.uniform(0.8, 0.97, count)
        fields |= {"mttr": repair, "mttf": repair * availability / (1 - availability)}
        fields["service_scv"] = random.choice([0, 0, 0.1, 1])
    is_saturated = is_line and "loop" not in kind and random.random() < 0.6
    return qn.Network({0: math.inf if is_saturated else random.uniform(0.6, 1.3)}, rate, None, shares, **fields)


def _loaded(random, shares, arrivals, servers):
    """At a load of 0.5 to 10 before blocking, with up to 1, 5 or 29 waiting places."""
    count, flows = len(shares), _flows(shares, arrivals)
    use = random.uniform(0.5, 1, count)
    rate = flows / (10 ** random.uniform(-0.3, 1) * use / use.max() * servers)
    places = random.integers(0, random.choice([2, 6, 30]), count)
    return qn.Network(arrivals, rate, None, shares, servers=servers, waiting_places=places)


def _some_with_several_servers(random, count):
    return np.where(random.random(count) < 0.5 * (random.random() < 1 / 3), random.integers(1, 5, count), 1)


def heavy_loops(random):
    """A line or mesh of 2 to 12 stations, with up to three loops that each return up to 90%."""
    count = int(random.integers(2, 13))
    shares = _routing(random, random.integers(2), count)
    _add_loops(random, shares, random.integers(1, 4), 0.9)
    return _loaded(random, shares, np.eye(count)[0], _some_with_several_servers(random, count))


def dense_loops(random):
    """3 to 10 stations that all reach each other, and pass on up to 90%. Half are fed by stations of many servers."""
    count = int(random.integers(3, 11))
    arcs = (random.random((count, count)) < random.uniform(0.1, 1)) | np.roll(np.eye(count, dtype=bool), 1, 1)
    shares = arcs * random.uniform(0.1, 1, (count, count)) * (1 - np.eye(count))
    shares *= (random.uniform(random.choice([0.3, 0.9]), 0.9, count) / shares.sum(axis=1))[:, None]
    servers, entries = (
        _some_with_several_servers(random, count),
        random.permutation(count)[: random.integers(count) + 1],
    )
    arrivals = np.zeros(count + len(entries) * random.integers(2))
    feeders = np.arange(count, len(arrivals))
    shares = np.pad(shares, (0, len(feeders)))
    shares[feeders, entries[: len(feeders)]] = 1
    arrivals[feeders if len(feeders) else entries] = random.uniform(0.1, 1, len(entries))
    return _loaded(random, shares, arrivals, np.append(servers, random.integers(1, 40, len(feeders))))


def hard_network(seed, with_loops):
    """Every field at once, at loads from 0.1 to 10, with scv 0, stops of 1,000 services and returns of 0.9."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 31))
    shares = _routing(random, seed % 2, count)
    if with_loops:
        _add_loops(random, shares, random.integers(1, 4), random.choice([0.3, 0.9]), to_itself=True)

    def some(share):
        """In two networks of three, a share of the stations."""
        return (random.random(count) < share) * (random.random() < 2 / 3)

    servers = np.where(some(0.4), random.integers(1, 7, count), 1).astype(float)
    use = random.uniform(0.5, 1, count)
    rate = _flows(shares) / (10 ** random.uniform(-1, 1) * use / use.max() * servers)
    places = random.integers(0, random.choice([2, 10, 30, 100]), count)
    repair, fails = 10 ** random.uniform(-1, 3, count) / rate, some(0.7)
    is_saturated = not with_loops and random.random() < 0.3
    servers[1:][some(0.05)[1:]] = math.inf
    return qn.Network(
        np.append(
            math.inf if is_saturated else 1, some(0.15)[1:] * random.uniform(0.05, 0.4, count - 1) * _flows(shares)[1:]
        ),
        rate,
        routing=shares,
        servers=servers,
        waiting_places=places,
        service_scv=np.where(some(0.9), random.choice([0, 0, 0.05, 0.3, 0.7, 2, 10], count), 1),
        arrival_scv=np.where(some(0.7), random.choice([0, 0.3, 4], count), 1),
        mttr=repair * fails,
        mttf=np.where(fails, repair * 10 ** random.uniform(0, 2, count), math.inf),
        when_full=np.where(some(0.1), "drop", "block"),
    )


def hard_wards(seed):
    """Up to 12 wards of up to 60 beds at loads from 0.1 to 10, with long queues, drops, a delay and some returns."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 13))
    shares = _routing(random, seed % 2, count)
    if random.random() < 0.3:
        _add_loops(random, shares, random.integers(1, 3), 0.1, to_itself=True)
    servers = random.integers(1, random.choice([3, 12, 60]), count) + (np.arange(count) == 1)
    use = random.uniform(0.5, 1, count) if random.random() < 0.8 else np.ones(count)
    rate = _flows(shares) / (10 ** random.uniform(-1, 1) ** 3 * use / use.max() * servers)
    places = random.choice([1, 3, 30, 300, 1e6], count, p=[0.5, 0.2, 0.2, 0.07, 0.03]) * random.random(count) // 1
    is_delay = (random.random(count) < 0.03) & (np.arange(count) > 1)
    return qn.Network(
        np.append(math.inf if random.random() < 0.1 and not shares[:, 0].any() else 1, np.zeros(count - 1)),
        rate,
        routing=shares,
        servers=np.where(is_delay, math.inf, servers),
        waiting_places=places,
        service_scv=random.choice([0, 0.5, 1, 2], count) if random.random() < 0.3 else 1,
        when_full=np.where((random.random(count) < 0.05) & (np.arange(count) > 0), "drop", "block"),
    )


def hard_line(seed):
    """Up to 60 machines, with equal bottlenecks, stops of up to 10,000 cycles and buffers of up to a million places."""
    random = np.random.default_rng(seed)
    count = int(random.integers(2, random.choice([6, 20, 61])))

    def drawn(low, high):
        """In one line of three, the same for every machine."""
        return 10 ** random.uniform(low, high, count if random.random() < 2 / 3 else 1) * np.ones(count)

    servers = np.where(random.random(count) < random.choice([0, 0.3]), random.integers(1, 9, count), 1)
    stops = (random.random(count) < random.choice([0.2, 1])) | (np.arange(count) == random.integers(count))
    passed = 1 - random.uniform(0, 0.1, count - 1) * (random.random() < 0.2)
    return qn.Network.line(
        service_time=servers * drawn(-random.choice([0.02, 0.3, 2]), 0),
        arrival_rate=math.inf if random.random() < 0.7 else 10 ** random.uniform(-1, 1),
        servers=servers,
        waiting_places=drawn(-0.3, random.choice([1, 2, 2, 3, 6])) // 1,
        service_scv=random.choice([0, 0, 0.1, 1, 4], count) * (random.random() < 0.4),
        mttr=drawn(0, random.choice([1, 2, 4])) * stops,
        availability=1 - drawn(-3, -0.3) * stops,
    ).replace(arcs={(each, each + 1): share for each, share in enumerate(passed)})
