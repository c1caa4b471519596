"""The networks that tests and benchmarks share: published ones, and seeded random ones."""

import json
import math
from pathlib import Path

import numpy as np

import qnfast as qn

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
PAPER, HARD, PUBLISHED, BUFFER_PROBLEMS = (
    {case["name"]: case for case in json.loads((REFERENCE / name).read_text())["cases"]}
    for name in ("paper_tables.json", "hard_networks.json", "published.json", "buffer_problems.json")
)
SIMULATED = json.loads((REFERENCE / "simulated_networks.json").read_text())["cases"]


def network_of(case):
    fields = dict(case["network"])
    routing = {(source, target): probability for source, target, probability in fields.pop("routing")}
    numbers = {name: [math.inf if value is None else value for value in values] for name, values in fields.items()}
    return qn.Network(routing=routing, **numbers)


def literature_line(name):
    """A line of BUFFER_PROBLEMS, with its best known places."""
    case = BUFFER_PROBLEMS[name]
    if "lognormal_sd" in case:
        pairs = zip(case["service_time"], case["lognormal_sd"])
        fields = {"service_time": [{"distribution": "lognormal", "mean": mean, "sd": sd} for mean, sd in pairs]}
    else:
        fields = {word: case[word] for word in ("service_time", "service_scv", "mttr")}
        fields["mttf"] = [math.inf if each is None else each for each in case["mttf"]]
    return qn.Network.line(**fields, waiting_places=[0, *case["places"]])


def hospital():
    """examples/hospital.toml, in a form that the last release can read too."""
    routing = {(0, 1): 0.08, (0, 2): 0.3, (1, 2): 0.85, (2, 3): 0.15}
    fields = {"service_time": [0.25, 3, 4, 10], "servers": [6, 5, 22, 9], "waiting_places": [4, 0, 0, 0]}
    return qn.Network([12, 0, 0, 0], routing=routing, **fields)


def plant_with_scrap():
    """An invented line of twelve machines with fixed cycles, in seconds."""
    good = [0.995, 1, 0.985, 0.99, 1, 0.98, 0.995, 1, 0.97, 0.98, 1]
    return qn.Network.line(
        service_time=[42, 38, 55, 54, 30, 112, 48, 57, 56, 25, 20, 45],
        service_scv=0,
        servers={5: 2},
        waiting_places=[0, 3, 4, 2, 6, 4, 3, 10, 4, 2, 2, 5],
        mttf=60 * np.array([240, 600, 180, 200, 900, 150, 300, 1200, 160, 800, 500, 400]),
        mttr=60 * np.array([8, 5, 12, 15, 20, 18, 6, 60, 10, 4, 3, 5]),
    ).replace(arcs={(station, station + 1): share for station, share in enumerate(good)})


def figure(solution, key):
    """A figure by the paper's name for it: P2(0) or L2, with stations counted from 1."""
    if key.startswith("L"):
        return solution.mean_number[int(key[1:]) - 1]
    station, units = map(int, key[1:-1].split("("))
    return solution.occupancy(station - 1, up_to=units)[units]


def unblocked_flows(arrival_rate, routing):
    """Jackson's traffic equations, for stations in topological order."""
    flow = np.array(arrival_rate, dtype=float)
    for (source, target), probability in sorted(routing.items()):
        flow[target] += flow[source] * probability
    return flow


def random_network(random, kind, stations, load, capacities, most_servers=1):
    """A line or a mesh whose bottleneck is offered `load`; the other stations get 50 to 100% of that.

    A mesh station is fed by one of the four before it, and by each of the others with probability 0.4. One in five
    has outside arrivals. Capacities are drawn from the inclusive range, plus one for each further server.
    """
    arrival_rate = np.append(1.0, np.zeros(stations - 1))
    routing = {(station, station + 1): 1.0 for station in range(stations - 1)}
    if kind == "mesh":
        shares = np.zeros((stations, stations))
        for target in range(1, stations):
            near = np.arange(max(0, target - 4), target)
            feeds = (random.random(len(near)) < 0.4) | (near == random.choice(near))
            shares[near[feeds], target] = random.uniform(0.2, 1, feeds.sum())
            arrival_rate[target] = random.uniform(0.1, 0.5) * (random.random() < 0.2)
        staying = np.where(random.random(stations) < 0.6, 1.0, random.uniform(0.6, 1, stations))
        shares *= (staying / np.maximum(shares.sum(axis=1), 1e-9))[:, None]
        routing = {(int(source), int(target)): shares[source, target] for source, target in zip(*shares.nonzero())}
    use = random.uniform(0.5, 1, stations)
    servers = random.integers(1, most_servers + 1, stations)
    service_rate = unblocked_flows(arrival_rate, routing) / (load * use / use.max() * servers)
    capacity = random.integers(capacities[0], capacities[1] + 1, stations) + servers - 1
    return qn.Network(arrival_rate, service_rate, capacity, routing, servers=servers)


def stress_network(seed, most_stations=50, largest_capacities=(3, 10, 30, 100)):
    """Lines and meshes of 2 or more stations, at a load from 0.1 to 10."""
    random = np.random.default_rng(seed)
    kind = "line" if seed % 3 == 0 else "mesh"
    stations, load = int(random.integers(2, most_stations + 1)), 10 ** random.uniform(-1, 1)
    return random_network(random, kind, stations, load, (1, random.choice(largest_capacities)))


def is_plain(network):
    """Within the paper's model, and with its stations in order."""
    exponential = (network.service_scv == 1) & (network.arrival_scv == 1) & (network.mttf == math.inf)
    in_order = all(network.index(source) < network.index(target) for source, target in network.arcs)
    return in_order and (exponential & (network.when_full == "block") & (network.servers < math.inf)).all()


def flow_imbalance(solution):
    """The largest gap in the balance of flows, over the station's throughput."""
    network, flow = solution.network, solution.station_throughput
    inflow, exits = np.zeros(len(network)), flow.copy()
    for (source, target), probability in network.routing.items():
        inflow[network.index(target)] += flow[network.index(source)] * probability
        exits[network.index(source)] -= flow[network.index(source)] * probability
    arrivals = network.arrival_rate
    if (arrivals < math.inf).all() and is_plain(network):
        accepted = arrivals * (1 - solution.full_probability)
        routing = {(network.index(i), network.index(j)): p for (i, j), p in network.routing.items()}
        return np.abs(unblocked_flows(accepted, routing) / flow - 1).max()
    # Otherwise the full probability is not quite the share lost, but the losses must still add up.
    closed = (arrivals == 0) & (network.when_full == "block")
    gaps = [*np.abs(inflow[closed] / flow[closed] - 1), abs(exits.sum() / solution.throughput - 1)]
    if (arrivals < math.inf).all():
        gaps.append(abs((solution.throughput + solution.loss_rate) / arrivals.sum() - 1))
    return max(gaps)
