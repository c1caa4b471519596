"""The rules of docs/classes.md as a literal Markov chain, which shares no code with the simulation.

Times are exponential, holds too, and arcs and overflow lead only to later stations. A model is plain data: `stations`
and `classes` have the keywords of `Network`, by index, with rates in place of times.
"""

from collections import Counter, defaultdict
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

import qnfast as qn


class State(NamedTuple):
    waiting: tuple = ()  # (station, class), in the order of their arrival
    serving: tuple = ()  # likewise, but sorted
    down: tuple = ()  # in the order of their failure
    held: tuple = ()  # (station, class, target or None or "scrap"), sorted
    blocked: tuple = ()  # (station, class, target, the others that it would take), oldest first
    turns: tuple = ()  # by station


def without(entries, entry):
    position = entries.index(entry)
    return entries[:position] + entries[position + 1 :]


class Chain:
    """Each move is a generator of (probability, state, what was counted)."""

    def __init__(self, stations, classes, repairers=inf):
        self.stations, self.classes, self.repairers = stations, classes, repairers

    def word(self, name, station, kind, default=None):
        return self.classes[kind].get(name, {}).get(station, self.stations[station].get(name, default))

    def on_servers(self, state, station):
        return sum(entry[0] == station for part in state[1:5] for entry in part)

    def count(self, state, station):
        return self.on_servers(state, station) + sum(at == station for at, _ in state.waiting)

    def has_room(self, state, station, kind):
        free = max(self.stations[station]["servers"] - self.count(state, station), 0)
        return self.count(state, station) < self.word("capacity", station, kind) and free > self.word(
            "reserve", station, kind, -1
        )

    def priority(self, kind):
        return self.classes[kind].get("priority", 0)

    def started(self, state, station):
        queue = [entry for entry in state.waiting if entry[0] == station]
        if not queue or self.on_servers(state, station) == self.stations[station]["servers"]:
            return state
        first = min(queue, key=lambda entry: self.priority(entry[1]))
        return state._replace(waiting=without(state.waiting, first), serving=tuple(sorted((*state.serving, first))))

    def entered(self, state, station, kind):
        state = self.started(state._replace(waiting=(*state.waiting, (station, kind))), station)
        return state._replace(waiting=tuple(sorted(state.waiting, key=lambda entry: entry[0])))

    def freed(self, state, station, counted):
        """A unit has left."""
        takers = [entry for entry in state.blocked if station in (entry[2], *entry[3])]
        if not (takers := [entry for entry in takers if self.has_room(state, station, entry[1])]):
            return self.started(state, station), counted
        source, kind, target, _ = first = min(takers, key=lambda entry: self.priority(entry[1]))
        state = self.entered(state._replace(blocked=without(state.blocked, first)), station, kind)
        return self.freed(state, source, counted + [("overflow", target, kind)] * (target != station))

    def places(self, state, station, kind):
        """(probability, the station that takes it or None, those that it tried)"""
        overflow = self.word("overflow", station, kind, [])
        if self.has_room(state, station, kind):
            yield 1, station, ()
            return
        lists = [(1, overflow)] if isinstance(overflow, list) else [(p, [other]) for other, p in overflow.items()]
        for probability, others in [*lists, (1 - sum(p for p, _ in lists), [])]:
            yield probability, next((at for at in others if self.has_room(state, at, kind)), None), tuple(others)

    def arrival(self, state, station, kind):
        for probability, place, _ in self.places(state, station, kind):
            if place is None:
                yield probability, state, [("lost", station, kind)]
            else:
                yield probability, self.entered(state, place, kind), [("overflow", station, kind)] * (place != station)

    def leaving(self, state, station, kind, target):
        if target in (None, "scrap"):
            yield 1, *self.freed(state, station, [(target or "good", station, kind), ("spell", station, kind)])
            return
        if target == "shortest":
            ends = list(self.word("to", station, kind))
            ends = [end for end in ends if self.has_room(state, end, kind)] or ends
            ends = [end for end in ends if self.count(state, end) == min(self.count(state, at) for at in ends)]
            for end in ends:
                yield from ((p / len(ends), *rest) for p, *rest in self.leaving(state, station, kind, end))
            return
        for probability, place, tried in self.places(state, target, kind):
            if place is not None:
                counted = [("overflow", target, kind)] * (place != target)
                yield probability, *self.freed(self.entered(state, place, kind), station, counted)
            elif self.word("when_full", target, kind) == "drop":
                yield probability, *self.freed(state, station, [("dropped", target, kind), ("spell", target, kind)])
            else:
                yield probability, state._replace(blocked=(*state.blocked, (station, kind, target, tried))), []

    def routes(self, state, station, kind):
        to, rule = self.word("to", station, kind, {}), self.stations[station].get("dispatch")
        yield 1 - sum(to.values()), state, None
        if rule == "round_robin" and to:
            turns = list(state.turns)
            end, turns[station] = sorted(to)[turns[station]], (turns[station] + 1) % len(to)
            yield sum(to.values()), state._replace(turns=tuple(turns)), end
        else:
            yield from ((share, state, "shortest" if rule else end) for end, share in to.items())

    def completion(self, state, station, kind):
        state = state._replace(serving=without(state.serving, (station, kind)))
        scrap, becomes = self.word("scrap", station, kind, 0), self.word("becomes", station, kind, {})
        outcomes = [(scrap, kind, state, "scrap")]
        for other, share in (becomes | {kind: 1 - sum(becomes.values())}).items():
            outcomes += [((1 - scrap) * share * p, other, *rest) for p, *rest in self.routes(state, station, other)]
        for probability, other, routed, target in outcomes:
            counted = [("served", station, kind), ("visit", station, kind)]
            counted += [("spell", station, kind), ("visit", station, other)] * (other != kind)
            if self.word("hold_rate", station, other):
                held = tuple(sorted((*routed.held, (station, other, target)), key=repr))
                yield probability, routed._replace(held=held), counted
            else:
                for p, following, more in self.leaving(routed, station, other, target):
                    yield probability * p, following, counted + more

    def moves(self, state):
        for station, own in enumerate(self.stations):
            for kind, words in self.classes.items():
                rate = own.get("arrival_rate", 0) * words.get("share", 0)
                yield rate + words.get("arrival_rate", {}).get(station, 0), self.arrival(state, station, kind)
        for unit in state.serving:
            yield self.word("service_rate", *unit), self.completion(state, *unit)
            failed = state._replace(serving=without(state.serving, unit), down=(*state.down, unit))
            yield 1 / self.stations[unit[0]].get("mttf", inf), [(1, failed, [])]
        for position, unit in enumerate(state.down):
            down, serving = state.down[:position] + state.down[position + 1 :], tuple(sorted((*state.serving, unit)))
            rate = (position < self.repairers) / self.stations[unit[0]]["mttr"]
            yield rate, [(1, state._replace(down=down, serving=serving), [])]
        for unit in state.held:
            yield self.word("hold_rate", *unit[:2]), self.leaving(state._replace(held=without(state.held, unit)), *unit)

    def totals(self, most_states):
        """By (what, station, class); or None if there are too many states."""
        states, entries, rewards = [State(turns=(0,) * len(self.stations))], [], []
        number = {states[0]: 0}
        for row, state in enumerate(states):
            if row > most_states:
                return None
            rewards.append(reward := Counter())
            for part, units in zip(State._fields, state[:5]):
                reward.update((part, *unit[:2]) for unit in units)
            for station in range(len(self.stations)):
                reward.update(
                    ("full", station, kind) for kind in self.classes if not self.has_room(state, station, kind)
                )
            for rate, outcomes in self.moves(state):
                for probability, following, counted in outcomes if rate else ():
                    if probability > 1e-12:
                        states += [following] * (number.setdefault(following, len(states)) == len(states))
                        entries += [(rate * probability, number[following], row), (-rate * probability, row, row)]
                        for key in counted:
                            reward[key] += rate * probability
        rates, targets, sources = zip(*entries)
        balance = sparse.csc_array((rates, (targets, sources)))
        chances = np.append(1, linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
        found = defaultdict(float)
        for chance, reward in zip(chances / chances.sum(), rewards):
            for key, value in reward.items():
                found[key] += chance * value
        return found

    def measures(self, most_states=10**6):
        """Under the names that a `Solution` has."""
        if (totals := self.totals(most_states)) is None:
            return None
        found, servers = {}, np.array([station["servers"] for station in self.stations])
        for owner in (None, *self.classes):

            def total(*parts, owner=owner):
                kinds, stations = [owner] if owner else self.classes, range(len(servers))
                return np.array([sum(totals[part, at, kind] for part in parts for kind in kinds) for at in stations])

            def over(part, whole):
                return np.where(whole > 0, part / np.maximum(whole, 1e-300), 0)

            units = total("waiting", "serving", "down", "held", "blocked")
            ended = (total("spell") if owner else total("good", "scrap", "dropped")).sum()
            own = {
                "throughput": total("good").sum(),
                "scrap_rate": total("scrap").sum(),
                "loss_rate": total("lost", "dropped").sum(),
                "loss_fraction": over(total("lost", "dropped").sum(), total("lost").sum() + ended),
                "work_in_process": units.sum(),
                "lead_time": over(units.sum(), ended),
                "station_throughput": total("served"),
                "mean_number": units,
                "mean_waiting": total("waiting"),
                "waiting_time": over(total("waiting"), total("served")),
                "busy_fraction": total("serving", "down") / servers,
                "blocked_fraction": total("held", "blocked") / servers,
                "held_fraction": total("held") / servers,
                "overflow_rate": total("overflow"),
            }
            if owner:
                own |= {"sojourn_time": over(units, total("visit")), "full_probability": total("full") * (units > 0)}
            else:
                own["down_fraction"] = total("down") / servers
            found |= {f"{owner}.{name}" if owner else name: value for name, value in own.items()}
        return found

    def network(self):
        def own(words):
            holds = {at: {"distribution": "exponential", "mean": 1 / rate} for at, rate in words["hold_rate"].items()}
            routing = {(at, end): p for at, row in words["to"].items() for end, p in (row or {None: 1}).items()}
            kept = {word: given for word, given in words.items() if word not in ("hold_rate", "to")}
            return kept | {"hold_time": holds, "routing": routing}

        by_word = defaultdict(dict, hold_rate={}, to={})
        for index, station in enumerate(self.stations):
            for word, given in station.items():
                by_word[word] |= {index: given} if given != {} else {}
        classes = {name: own({"hold_rate": {}, "to": {}} | words) for name, words in self.classes.items()}
        return qn.Network(**own(by_word), classes=classes, repairers=self.repairers)


def random_chain(seed):
    """Three stations and two classes. Each feature is drawn on its own, so any two meet."""
    random = np.random.default_rng(seed)

    def sometimes(chance, words):
        return {word: given for word, given in words.items() if random.random() < chance}

    def extras(station):
        later = list(range(station + 1, 3))
        found = {"scrap": 0.2, "when_full": "drop", "hold_rate": random.uniform(1, 4)}
        return found | ({"overflow": [later, {later[-1]: 0.6}][random.integers(2)]} if later else {})

    stations = []
    for index, to in enumerate([{1: 0.45, 2: 0.45}, {2: random.choice([0.5, 1])}, {}]):
        servers = int(random.choice([1, 1, 2]))
        station = {"servers": servers, "capacity": servers + int(random.integers(2)), "to": to}
        station |= {"service_rate": random.uniform(0.6, 1.5) / servers} | sometimes(0.3, extras(index))
        stations.append(station | ({"mttf": 3, "mttr": 1} if random.random() < 0.3 else {}))
    stations[0] |= {"arrival_rate": 0.8} | sometimes(
        0.4, {"dispatch": random.choice(["round_robin", "shortest_queue"])}
    )
    classes = {"a": {"share": 0.3, "priority": int(random.integers(-1, 2))}, "b": {"share": 0.7}}
    for (name, words), other in zip(classes.items(), "ba"):
        for index, station in enumerate(stations):
            own = {"service_rate": random.uniform(0.3, 2), "arrival_rate": 0.3, "becomes": {other: 0.4}}
            own |= {"capacity": int(random.integers(1, station["capacity"] + 2)), "reserve": station["servers"] - 1}
            own |= extras(index) | ({"to": {}} if index == 1 else {})
            for word, given in sometimes(0.13, own).items():
                words.setdefault(word, {})[index] = given
        words.setdefault("service_rate", {}).setdefault(0, random.uniform(0.5, 2) * (1 + (name == "b")))
    return Chain(stations, classes, 1 if any("mttf" in station for station in stations) else inf)
