"""Slow, literal versions of the paper's equations and of the true model. They share no code with the package."""

import itertools
import math

import numpy as np


def omega(rates, degree):
    return sum(math.prod(chosen) for chosen in itertools.combinations(rates, degree))


def decomposition(network):
    """Equations (3) to (14) as printed, damped, for single servers in topological order. Gives occupancies and T."""
    arrival, service, capacity, routing = network.arrival_rate, network.service_rate, network.capacity, network.routing
    stations = range(len(network))
    time, rate, blocked = 1 / service, dict.fromkeys(routing, 0.0), dict.fromkeys(routing, 0.0)

    def chain(j):
        rates = [rate[arc] for arc in routing if arc[1] == j]
        births = [arrival[j] + sum(rates)] * int(capacity[j])  # (3a)
        births += [(n + 1) * omega(rates, n + 1) / omega(rates, n) for n in range(len(rates))]  # (3b)
        weights = np.cumprod([1, *(np.array(births) * time[j])])  # (4)
        return weights / weights.sum()

    for _ in range(5_000):
        before, flow = time.copy(), np.zeros(len(network))
        for j in stations:
            full = chain(j)[int(capacity[j]) :].sum()  # (5)
            flow[j] = arrival[j] * (1 - full) + sum(
                flow[i] * p for (i, k), p in routing.items() if k == j
            )  # (11), (12)
            for arc in routing:
                if arc[0] == j:
                    rate[arc] = (rate[arc] + flow[j] * routing[arc] / (1 - blocked[arc])) / 2  # (13), (14)
        wait = {}
        for j in reversed(stations):
            time[j] = (
                time[j] + 1 / service[j] + sum(routing[arc] * wait[arc] for arc in routing if arc[0] == j)
            ) / 2  # (10)
            inbound, tail = [arc for arc in routing if arc[1] == j], chain(j)[int(capacity[j]) :]
            rates = [rate[arc] for arc in inbound]
            for arc in inbound:
                others = [rate[other] for other in inbound if other != arc]
                b = [0] + [
                    rate[arc] * omega(others, n - 1) / omega(rates, n) * tail[n] for n in range(1, len(tail))
                ]  # (7)
                blocked[arc] = sum(b)
                wait[arc] = sum(
                    (n + 1) * (tail[n] - b[n]) / (1 - sum(b)) * time[j] for n in range(len(inbound))
                )  # (8), (9)
        if np.abs(time / before - 1).max() < 1e-14:
            break
    return [np.append(chain(j)[: int(capacity[j])], chain(j)[int(capacity[j]) :].sum()) for j in stations], time


def markov_chain(network):
    """Mean numbers, station throughputs and the count of states, for bounded stations without names."""
    saturated = network.arrival_rate == math.inf

    def leave(counts, lines, station):
        if lines[station]:
            upstream, lines[station] = lines[station][0], lines[station][1:]
            leave(counts, lines, upstream)
        elif not saturated[station]:
            counts[station] -= 1

    def completion_rate(state, i):
        return (min(state[0][i], network.servers[i]) - sum(line.count(i) for line in state[1])) * network.service_rate[
            i
        ]

    def moves(state):
        for i in network.labels:
            if state[0][i] < network.capacity[i]:
                yield network.arrival_rate[i], (tuple(count + (k == i) for k, count in enumerate(state[0])), state[1])
            onward = {j: p for (source, j), p in network.routing.items() if source == i}
            for j, p in [*onward.items(), (None, 1 - sum(onward.values()))]:
                counts, lines = list(state[0]), list(state[1])
                if j is not None and counts[j] == network.capacity[j]:
                    lines[j] += (i,)
                else:
                    if j is not None:
                        counts[j] += 1
                    leave(counts, lines, i)
                yield completion_rate(state, i) * p, (tuple(counts), tuple(lines))

    states = [(tuple(np.where(saturated, network.capacity, 0).astype(int)), ((),) * len(network))]
    number, entries = {states[0]: 0}, []
    for state in states:
        for rate, target in moves(state):
            if rate > 1e-12:
                if target not in number:
                    number[target] = len(states)
                    states.append(target)
                entries.append((number[state], number[target], rate))
    balance = np.zeros((len(states), len(states)))
    for source, target, rate in entries:
        balance[target, source] += rate
        balance[source, source] -= rate
    balance[0] = 1
    probability = np.linalg.solve(balance, np.eye(len(states))[0])
    flows = [[completion_rate(state, i) for i in network.labels] for state in states]
    return probability @ [state[0] for state in states], probability @ flows, len(states)


def lone_station(arrival_rate, service_rate, servers, capacity):
    """The distribution of M/M/c/N."""
    units = np.arange(1, capacity + 1)
    logs = np.append(0, np.cumsum(np.log(arrival_rate / (service_rate * np.minimum(units, servers)))))
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
