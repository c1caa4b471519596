"""The kinds of network in the survey of errors. Each is a function of a random generator."""

import math

import numpy as np

import qnfast as qn

from . import accuracy
from .networks import BUFFER_PROBLEMS, literature_line
from .real_networks import KINDS, dense_loops, heavy_loops, real_network


def hospital(random):
    """The example's pathway, with other stays, shares and beds."""
    stay = np.array([0.25, 3, 4, 10]) * random.uniform(0.6, 1.5, 4)
    critical, admitted, rehabilitated = random.uniform([0.04, 0.15, 0.08], [0.12, 0.4, 0.25])
    arrivals = random.uniform(6, 20)
    ward = admitted + 0.85 * critical
    load = arrivals * np.array([1, critical, ward, ward * rehabilitated]) * stay
    beds = np.ceil(load + np.sqrt(load) * random.uniform(0.3, 3, 4))
    routing = {(0, 1): critical, (0, 2): admitted, (1, 2): 0.85, (2, 3): rehabilitated}
    return qn.Network({0: arrivals}, 1 / stay, beds + [random.integers(0, 9), 0, 0, 0], routing, servers=beds)


def queue_ahead_of_a_ward(random):
    servers = random.integers([1, 4], [4, 30])
    share, load = random.uniform(0.1, 1), random.uniform([0.2, 0.4], [0.6, 0.85])
    places = [random.choice([2, 10, math.inf]), random.integers(0, 4)]
    return qn.Network([1, 0], [1, share] / (load * servers), servers + places, {(0, 1): share}, servers=servers)


def plain(kind, random):
    loads, capacities = (list(each.values())[random.integers(3)] for each in (accuracy.LOADS, accuracy.CAPACITIES))
    return accuracy.draw(random, kind, loads, capacities)


def _short_line(random, most_stations=5, most_places=None):
    """One station or a few, near balance, and fed at a load of 0.4 to 1.3 or saturated."""
    count = int(random.integers(1, most_stations + 1))
    servers = random.integers(1, random.choice([2, 2, 2, 4]), count)
    places = random.integers(0, 1 + (most_places or random.choice([0, 2, 6, 25])), count)
    arrival_rate = math.inf if count > 1 and random.random() < 0.35 else random.uniform(0.4, 1.3)
    rate = (1 + random.uniform(0, random.choice([0.1, 0.5]), count)) / servers
    return qn.Network.line(rate, servers + places, arrival_rate, servers=servers)


def _scv(random, network, choices):
    return random.choice(choices, len(network) if random.random() < 0.5 else 1) * np.ones(len(network))


def lines_of_four(random):
    arrival_rate = math.inf if random.random() < 0.5 else random.uniform(0.5, 1.1)
    return qn.Network.line(random.uniform(0.8, 1.2, 4), random.integers(1, 9, 4), arrival_rate)


def drops(random):
    network = _short_line(random) if random.random() < 0.7 else real_network(random, "mesh-scv", (3, 6))
    is_dropping = (random.random(len(network)) < random.choice([0.4, 1])) & (network.arrival_rate < math.inf)
    scv = _scv(random, network, [0, 0.02, 0.1, 0.5, 1, 1, 1, 2])
    return network.replace(when_full=np.where(is_dropping, "drop", "block"), service_scv=scv)


def steady_times(random):
    network = _short_line(random, 6)
    return network.replace(service_scv=_scv(random, network, [0, 0.01, 0.03, 0.05, 0.1, 0.2]))


def balanced_machines(random):
    """Steady ones with short buffers, as a plant that has levelled its cycles has."""
    count = random.integers(2, 5)
    times, capacity = random.uniform(0.92, 1.08, count), [1, *random.integers(1, 7, count - 1)]
    scv = random.choice([0.01, 0.02, 0.05, 0.1, 0.2]) * random.uniform(0.7, 1.3, count)
    return qn.Network.line(1 / times, capacity, service_scv=scv)


def reworked_bottleneck(random):
    """A saturated line whose slowest station is in a loop, which therefore stays full."""
    count = random.integers(3, 6)
    first = random.integers(1, count - 1)
    last, back = random.integers(first + 1, count), random.uniform(0.05, 0.5)
    speed, servers = np.exp(random.uniform(0.3, 4, count)), random.choice([1, 1, 1, 2, 3, 6], count)
    speed[random.choice([last, random.integers(first, last + 1)])] = 1
    routing = {(each, each + 1): 1 - back * (each == last) for each in range(count - 1)} | {(last, first): back}
    fields = {"servers": servers, "service_scv": random.choice([0, 0.3, 1, 1, 3], count)}
    return qn.Network({0: math.inf}, speed / servers, servers + random.integers(0, 25, count), routing, **fields)


def slow_end(random):
    """Fed at about the rate of its last machine, so that the queue backs up along the line in long spells."""
    count, slowest = random.integers(3, 9), random.uniform(0.5, 0.9)
    rates, capacity = (
        [*random.uniform(0.95, 1.15, count - 1), slowest],
        random.integers(3, 11) + random.integers(-1, 2, count),
    )
    return qn.Network.line(rates, capacity, slowest * random.uniform(0.85, 1.1))


def quick_stations(random):
    """Transfers or checks that take next to no time, and so only hold units between the slow stations."""
    count = random.integers(3, 8)
    speed = np.where(random.random(count) < 0.5, 10 ** random.uniform(0.5, 3, count), random.uniform(1, 1.3, count))
    speed[random.choice(count, 2, replace=False)] = random.uniform(1, 1.3, 2)
    arrival_rate = math.inf if random.random() < 0.6 else random.uniform(0.5, 1.2)
    line = qn.Network.line(speed, random.integers(1, random.choice([3, 4, 8]), count), arrival_rate)
    return line.replace(service_scv=random.choice([0.25, 1, 1, 2, 4], count) if random.random() < 0.6 else 1)


def other_arrivals(random):
    network = _short_line(random, 3)
    if random.random() < 0.3:
        servers = random.integers(3, 80)
        network = qn.Network.line([1 / servers], servers + random.choice([0, 0, 3, 20]), servers=servers)
    arrivals = {
        "arrival_rate": {0: random.uniform(0.5, 1.25)},
        "arrival_scv": {0: random.choice([0, 0, 0.2, 0.5, 2, 4, 8])},
    }
    return network.replace(**arrivals, service_scv=_scv(random, network, [0, 0.1, 0.3, 1, 2]))


def small_wards(random):
    count = int(random.integers(2, 4))
    servers, shares = random.integers(1, 5, count), random.uniform(0.2, 1, count - 1)
    load = random.uniform([0.1, 0.3, 0.3], [0.6, 0.9, 0.9])[:count]
    rate = np.append(1, np.cumprod(shares)) / (load * servers)
    places = random.integers(0, [6, 2, 2])[:count]
    routing = {(station, station + 1): share for station, share in enumerate(shares)}
    return qn.Network({0: 1}, rate, servers + places, routing, servers=servers)


def few_machines_with_stops(random):
    network = _short_line(random, 3, random.choice([3, 30, 60]))
    repair = 10 ** random.uniform(0, 2, len(network)) / network.service_rate
    stops = {"mttr": repair, "mttf": repair * 10 ** random.uniform(0.7, 2, len(network))}
    return network.replace(**stops, service_scv=_scv(random, network, [0, 0, 0.2, 1]))


def unbounded_queues(random):
    network = real_network(random, random.choice(["line-scv", "mesh-scv-servers", "line-down", "line-loop"]), (2, 6))
    is_unbounded = random.random(len(network)) < random.choice([0.4, 1])
    is_delay = is_unbounded & (random.random(len(network)) < 0.15) & (np.arange(len(network)) > 0)
    return network.replace(
        arrival_rate={0: random.uniform(0.25, 0.75)},
        capacity=np.where(is_unbounded, math.inf, network.capacity),
        servers=np.where(is_delay, math.inf, network.servers),
    )


def light_loads(random):
    network = real_network(random, random.choice(KINDS), (2, 20))
    return network.replace(arrival_rate={0: random.uniform(0.05, 0.6)})


def literature(random):
    """A line of the buffer problems, with its best known places shuffled or scaled."""
    line = literature_line(random.choice(list(BUFFER_PROBLEMS)))
    places = line.waiting_places[1:]
    places = (random.permutation(places) if random.random() < 0.5 else places) * random.uniform(0.2, 2)
    return line.replace(waiting_places=[0, *places.round()])


def lognormal_stays(random):
    network = hospital(random)
    pairs = zip(1 / network.service_rate, random.uniform(0.5, 1.5, 4))
    return network.replace(service_time=[{"distribution": "lognormal", "mean": m, "sd": m * cv} for m, cv in pairs])


def readmissions(random):
    """From the ward to intensive care or emergency, and from rehabilitation to the ward."""
    network = hospital(random)
    back = dict(zip([(2, 1), (2, 0), (3, 2)], random.uniform(0.01, [0.06, 0.15, 0.2]) * (random.random(3) < 0.6)))
    routing = dict(network.routing) | ({arc: share for arc, share in back.items() if share} or {(2, 0): 0.1})
    shares = np.zeros((4, 4))
    shares[tuple(np.transpose(list(routing)))] = list(routing.values())
    load = np.linalg.solve(np.eye(4) - shares.T, network.arrival_rate) / network.service_rate
    beds = np.ceil(load + np.sqrt(load) * random.uniform(0.3, 3, 4))
    return qn.Network(network.arrival_rate, network.service_rate, beds + network.waiting_places, routing, servers=beds)


def whole_hospitals(random):
    """With direct admissions, units that send their overflow elsewhere, deaths, and for some readmissions."""
    network = (hospital, readmissions)[int(random.random() < 0.3)](random)
    direct = network.arrival_rate[0] * random.uniform(0, [0, 0.02, 0.08, 0]) * (random.random(4) < 0.5)
    return network.replace(
        arrival_rate=network.arrival_rate + direct,
        when_full=np.where(random.random(4) < [0, 0.4, 0.1, 0.4], "drop", "block"),
        scrap=random.uniform(0, [0.02, 0.2, 0.05, 0.02]),
        service_scv=random.choice([0.4, 0.7, 1, 1.5], 4) if random.random() < 0.5 else 1,
    )


def _machines(random, unequal=0.0, repair_decades=0.0, most_servers=1):
    """A saturated line of 5 to 30 with fixed cycles, availabilities of 0.85 to 0.99, and up to 100 places."""
    count = int(random.integers(5, 31))
    servers = np.where(random.random(count) < 0.4, random.integers(1, most_servers + 1, count), 1)
    repair = 10 ** (random.uniform(0.5, 1.3 - repair_decades / 3) + random.uniform(0, repair_decades or 0.4, count))
    availability = 1 - random.uniform(0.01, random.choice([0.05, 0.15]), count)
    return qn.Network.line(
        service_time=servers * random.uniform(1 - unequal, 1, count),
        servers=servers,
        waiting_places=[0, *random.integers(0, 1 + random.choice([5, 20, 50, 100]), count - 1)],
        service_scv=0,
        mttr=repair,
        availability=availability,
    )


def equal_cycles(random):
    return _machines(random)


def unequal_cycles(random):
    return _machines(random, random.choice([0.1, 0.3]))


def repairs_far_apart(random):
    return _machines(random, random.choice([0, 0.1, 0.3]), random.uniform(1, 2))


def parallel_machines(random):
    return _machines(random, random.choice([0, 0.1, 0.3]), most_servers=4)


def whole_plants(random):
    """With some of: scrap, rework in place, arrivals, cycles that vary, and machines that never stop."""
    line = _machines(random, random.choice([0.1, 0.3, 0.6]), random.choice([0, 1.5]), random.choice([1, 3]))
    count = len(line)

    def some(most, share=0.3):
        return random.uniform(0, most, count) * (random.random(count) < share) * (random.random() < 0.5)

    again = some(0.15)
    routing = {(each, each + 1): 1 - again[each] for each in range(count - 1)}
    routing |= {(each, each): share for each, share in enumerate(again) if share}
    is_fed = random.random() < 0.4
    return qn.Network(
        {0: random.uniform(0.5, 1) if is_fed else math.inf},
        line.service_rate,
        line.capacity + is_fed * random.integers(0, 30) * (np.arange(count) == 0),
        routing,
        servers=line.servers,
        service_scv=some(random.choice([0.05, 0.3, 1]), 0.7),
        mttf=np.where(some(1, 0.5) > 0, math.inf, line.mttf),
        mttr=line.mttr,
        scrap=some(0.08),
    )


def brief_stops(random):
    """Steady machines with hardly any buffers, of which a few stop often for some cycles."""
    count = random.integers(4, 25)
    stops = (random.random(count) < 0.2) | (np.arange(count) == random.integers(count))
    return qn.Network.line(
        service_time=random.uniform(1 - random.choice([0, 0.2]), 1, count),
        waiting_places=[0, *random.geometric(random.uniform(0.25, 0.8), count - 1) - 1],
        service_scv=random.uniform(0, 0.4, count) * (random.random(count) < random.uniform(0, 1)),
        mttr=random.uniform(0.7, 5, count) * stops,
        availability=1 - random.uniform(0.05, 0.35, count) * stops,
    )


def long_tails(random):
    """Manual work with lognormal times."""
    count = random.integers(3, 13)
    means = random.uniform(random.choice([0.3, 0.8]), 1, count)
    spreads = means * random.uniform(0.5, 1, count) * random.uniform(0.8, 4)
    return qn.Network.line(
        service_time=[{"distribution": "lognormal", "mean": mean, "sd": sd} for mean, sd in zip(means, spreads)],
        waiting_places=[0, *random.integers(0, random.choice([3, 8, 20]), count - 1)],
    )


def varied_wards(random):
    """Of any size, with gamma stays, and for a third with arrivals that are booked or come in bursts."""
    network = (hospital, small_wards, queue_ahead_of_a_ward)[random.integers(3)](random)
    arrival_scv = random.choice([0.3, 0.7, 1.5, 2.5]) if random.random() < 1 / 3 else 1
    return network.replace(service_scv=2 ** random.uniform(-2.5, 1.5, len(network)), arrival_scv={0: arrival_scv})


def assembly_plants(random):
    """Machines as in `unequal_cycles`, in two to four saturated lines that join."""
    line = _machines(random, random.choice([0, 0.1, 0.3]), random.choice([0, 1.5]), random.choice([1, 1, 3]))
    count = len(line)
    targets = np.arange(1, count)
    for last in random.choice(count - 2, random.integers(1, min(4, count - 2)), replace=False):
        targets[last] = random.integers(last + 2, count)
    inputs = np.bincount(targets, minlength=count)
    fields = {word: getattr(line, word) for word in ("servers", "service_scv", "mttf", "mttr")}
    return qn.Network(
        np.where(inputs == 0, math.inf, 0),
        line.service_rate,
        routing=dict.fromkeys(enumerate(targets.tolist()), 1),
        waiting_places=line.waiting_places * (inputs > 0),
        assembles=inputs > 1,
        **fields,
    )


def manual_stations(random):
    """A short line with varying cycles, small buffers, some parallel stations and some stops of a few cycles."""
    network = _short_line(random, 6, random.choice([2, 6])).replace(arrival_rate={0: math.inf})
    count = len(network)
    stops = (random.random(count) < 0.5) | (np.arange(count) == random.integers(count))
    fields = {
        "mttr": random.uniform(1, 10, count) * stops,
        "availability": 1 - random.uniform(0.02, 0.15, count) * stops,
    }
    return network.replace(**fields, waiting_places={0: 0}, service_scv=_scv(random, network, [0.1, 0.3, 0.5, 1, 1]))


def few_servers(random):
    """Exponential lines and meshes with 1 to 4 of them."""
    return real_network(random, random.choice(["line-servers", "mesh-servers"]), (2, 6))


# A kind's place in this table is part of its seeds.
MAKERS = {kind: lambda random, kind=kind: plain(kind, random) for kind in accuracy.KINDS}
MAKERS |= {"hospital": hospital, "queue ahead of a ward": queue_ahead_of_a_ward}
PLAIN = [*MAKERS, "lines of four", "small wards", "slow end"]
MAKERS |= {kind: lambda random, kind=kind: real_network(random, kind) for kind in KINDS}
MAKERS |= {
    make.__name__.replace("_", " "): make
    for make in (
        *(heavy_loops, dense_loops, lines_of_four, small_wards, drops, steady_times, other_arrivals),
        *(
            few_machines_with_stops,
            unbounded_queues,
            light_loads,
            literature,
            balanced_machines,
            reworked_bottleneck,
            slow_end,
            quick_stations,
        ),
        *(lognormal_stays, readmissions, whole_hospitals),
        *(equal_cycles, unequal_cycles, repairs_far_apart, parallel_machines, whole_plants, brief_stops, long_tails),
        varied_wards,
        *(assembly_plants, manual_stations, few_servers),
    )
}
SURVEYED = [kind for kind in MAKERS if kind != "assembly plants"]  # the notes always warn of pieces


def network_at(kind, seed, index):
    return MAKERS[kind](np.random.default_rng([seed, list(MAKERS).index(kind), index]))
