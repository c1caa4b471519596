"""One exponential station under calendars, by Kolmogorov's forward equations. It shares no code with the simulation.

A state is the units present, and those of them that hold a server. Every step has one length.
"""

import numpy as np
from scipy import linalg

import qnfast as qn


class Desk:
    def __init__(self, arrivals, servers, places, rate=1.0, length=1.0, off_duty="finish"):
        self.arrivals, self.servers, self.places, self.rate = arrivals, servers, places, rate
        self.length, self.off_duty = length, off_duty
        self.states = [(held + queued, held) for held in range(max(servers) + 1) for queued in range(places + 1)]
        self.units, self.held = np.array(self.states).T

    def network(self):
        rates, servers = (
            {"every": self.length * len(row), "values": list(row)} for row in (self.arrivals, self.servers)
        )
        return qn.Network.line(
            [self.rate], arrival_rate=rates, servers=servers, waiting_places=self.places, off_duty=self.off_duty
        )

    def started(self, units, held, servers):
        return self.states.index((units, max(held, min(units, servers))))

    def is_full(self, servers):
        return (self.units - self.held == self.places) & (self.held >= servers)

    def generator(self, arrivals, servers):
        found = np.zeros((len(self.states),) * 2)
        for state, ((units, held), is_full) in enumerate(zip(self.states, self.is_full(servers))):
            if not is_full:
                found[state, self.started(units + 1, held, servers)] += arrivals
            if held:
                working = held if self.off_duty == "finish" else min(held, servers)
                found[state, self.started(units - 1, held - 1, servers)] += working * self.rate
        return found - np.diag(found.sum(axis=1))

    def through(self, chances):
        """One period: the chances at its end, and the mean chances in each step."""
        means, count = [], len(self.states)
        for arrivals, servers in zip(self.arrivals, self.servers):
            chances = np.bincount([self.started(*state, servers) for state in self.states], chances, count)
            blocks = np.block([[self.generator(arrivals, servers), np.eye(count)], [np.zeros((count, 2 * count))]])
            whole = chances @ linalg.expm(blocks * self.length)[:count]
            chances, means = whole[:count], [*means, whole[count:] / self.length]
        return chances, np.array(means)

    def by_step(self, initial=None):
        """In the long run; or in the first period, from so many units."""
        chances = np.eye(len(self.states))[self.started(initial or 0, 0, self.servers[0]) if initial else 0]
        for _ in range(0 if initial is not None else 200):
            chances, before = self.through(chances)[0], chances
            if np.abs(chances - before).max() < 1e-12:
                break
        means, servers = self.through(chances)[1], np.array(self.servers)
        on_duty = (means * np.minimum(self.held, servers[:, None])).sum(axis=1)
        full = (means * [self.is_full(count) for count in servers]).sum(axis=1)
        return {
            "throughput": self.rate * (means @ self.held if self.off_duty == "finish" else on_duty),
            "work_in_process": means @ self.units,
            "mean_waiting": means @ (self.units - self.held),
            "full_probability": full,
            "loss_rate": full * self.arrivals,
            "busy": on_duty,
        }

    def overall(self, initial=None):
        found = {name: values.mean() for name, values in self.by_step(initial).items()}
        found["busy_fraction"] = found.pop("busy") / np.mean(self.servers)
        found["loss_fraction"] = found["loss_rate"] / np.mean(self.arrivals)
        if initial is None:
            found["waiting_time"] = found["mean_waiting"] / found["throughput"]
        return found


def random_desk(seed):
    random = np.random.default_rng(seed)
    steps = int(random.integers(2, 6))
    servers = [int(random.integers(1, 4)), *random.integers(0, 4, steps - 1).tolist()]
    arrivals = [1.5, *(random.uniform(0, 4, steps - 1) * (random.random(steps - 1) < 0.8)).tolist()]
    places, length = int(random.integers(0, 7)), float(random.choice([0.3, 1, 5]))
    return Desk(arrivals, servers, places, 1.0, length, ["finish", "pause"][seed % 2])
