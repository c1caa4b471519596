"""Networks whose steady state is known from a formula or from the exact chain, and which are hard to simulate."""

from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

import qnfast as qn
from qnfast.results.measures import MEASURES

from .forward import Desk

line = qn.Network.line


class Case(NamedTuple):
    network: qn.Network
    measure: str  # the one at risk
    formulas: dict | None = None  # otherwise the exact chain gives every measure
    precision: float = 0.01  # where work in process is asked for, which could otherwise take the whole budget


def erlang_b(servers, erlangs):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = erlangs * loss / (count + erlangs * loss)
    return loss


def loss_station(servers, erlangs, **times):
    """Erlang's formula holds for any service times with mean 1."""
    loss = erlang_b(servers, erlangs)
    carried = erlangs * (1 - loss)
    formulas = dict.fromkeys(("throughput", "work_in_process", "station_throughput", "mean_number"), carried)
    formulas |= dict.fromkeys(("loss_fraction", "full_probability"), loss)
    formulas |= {"loss_rate": erlangs * loss, "lead_time": 1, "busy_fraction": carried / servers}
    network = line(capacity=[servers], arrival_rate=erlangs, servers=servers, **{"service_time": 1} | times)
    return Case(network, "loss_fraction", formulas)


def single_server(load, scv, mttf=inf, mttr=0, precision=0.01):
    """By Pollaczek and Khinchine, with repairs as part of the service."""
    mean = 1 + mttr / mttf
    square = (1 + scv) * mean**2 + 2 * mttr**2 / mttf
    wait = load * square / (2 * (1 - load * mean))
    formulas = {"throughput": load, "waiting_time": wait, "mean_waiting": load * wait, "lead_time": wait + mean}
    formulas |= {"work_in_process": load * (wait + mean), "idle_fraction": 1 - load * mean}
    return Case(line([1], inf, load, service_scv=scv, mttf=mttf, mttr=mttr), "work_in_process", formulas, precision)


def fixed(network, throughput, work_in_process, loss_fraction=0):
    formulas = {"throughput": throughput, "work_in_process": work_in_process, "loss_fraction": loss_fraction}
    return Case(network.replace(service_scv=0), "throughput", formulas | {"lead_time": work_in_process / throughput})


def ring(rates, units, capacity=inf, **fields):
    routing = {(at, (at + 1) % len(rates)): 1 for at in range(len(rates))}
    return qn.Network(0, rates, capacity, routing, population={0: units}, **fields)


def closed_ring(rates, units, measure="throughput", precision=0.01):
    """Gordon and Newell's, by Buzen's convolution."""
    demands, constants = min(rates) / np.array(rates), np.eye(1, units + 1)[0]
    for demand in demands:
        for count in range(1, units + 1):
            constants[count] += demand * constants[count - 1]
    numbers = demands[:, None] ** np.arange(1, units + 1) @ constants[-2::-1] / constants[-1]
    flow = min(rates) * constants[-2] / constants[-1]
    formulas = {"throughput": flow, "mean_number": numbers, "busy_fraction": flow / np.array(rates)}
    return Case(ring(rates, units), measure, formulas | {"lead_time": units / flow}, precision)


def finite_source(machines, life, **times):
    """One exponential repairer of rate 1. The machines at work are Erlang's loss system, whatever their lives."""
    flow = 1 - erlang_b(machines, life)
    formulas = {"throughput": flow, "mean_number": np.array([flow * life, machines - flow * life])}
    return Case(ring([1 / life, 1], machines, servers=[inf, 1], **times), "mean_number", formulas, 0.05)


def pure_delay(arrivals, stay):
    formulas = {"throughput": arrivals, "work_in_process": arrivals, "lead_time": 1}
    return Case(
        line(service_time=[stay], capacity=inf, arrival_rate=arrivals, servers=inf), "work_in_process", formulas
    )


def lognormal(sd):
    return {"distribution": "lognormal", "mean": 1, "sd": sd}


def priorities(rates, means, scv=1, precision=0.05):
    """Cobham's, at one server. The first class is the most urgent."""
    loads = np.cumsum([0, *np.multiply(rates, means)])
    waits = np.dot(rates, np.square(means)) * (1 + scv) / 2 / ((1 - loads[:-1]) * (1 - loads[1:]))
    classes, formulas = {}, {"throughput": sum(rates), "work_in_process": np.dot(rates, waits + means)}
    for rank, (rate, mean, wait) in enumerate(zip(rates, means, waits)):
        classes[f"c{rank}"] = {"priority": rank, "arrival_rate": rate, "service_time": mean}
        own = {"throughput": rate, "waiting_time": wait, "lead_time": wait + mean, "busy_fraction": rate * mean}
        formulas |= {f"c{rank}.{measure}": value for measure, value in own.items()}
    network = line(capacity=[inf], service_scv=scv, classes=classes)
    return Case(network, "c0.waiting_time", formulas, precision)


def trunk_reservation(servers, urgent, planned, reserve):
    """A birth-and-death chain, whose births slow down within the reserve."""
    counts = np.arange(servers)
    chances = np.cumprod([1, *(urgent + planned * (counts < servers - reserve)) / (counts + 1)])
    chances /= chances.sum()
    classes = {"urgent": {"arrival_rate": urgent}, "planned": {"arrival_rate": planned, "reserve": reserve}}
    losses = {"urgent": chances[-1], "planned": chances[servers - reserve :].sum()}
    formulas = {f"{name}.{of}": losses[name] for name in losses for of in ("loss_fraction", "full_probability")}
    formulas["work_in_process"] = chances @ np.arange(servers + 1)
    return Case(line([1], servers, servers=servers, classes=classes), "urgent.loss_fraction", formulas)


def ordered_hunting(groups, erlangs):
    """The first k groups together are Erlang's loss system."""
    passed = np.array([erlangs * erlang_b(servers, erlangs) for servers in np.cumsum([0, *groups])])
    overflow = {0: list(range(1, len(groups)))}
    network = qn.Network({0: erlangs}, 1, groups, {}, servers=groups, overflow=overflow)
    formulas = {"mean_number": -np.diff(passed), "loss_fraction": passed[-1] / erlangs}
    return Case(
        network, "loss_fraction", formulas | {"overflow_rate": (passed[1] - passed[-1]) * np.eye(len(groups))[0]}
    )


def interference(machines, mttf, mttr):
    """Saturated machines that share one repairer. Those that are up are Erlang's loss system."""
    working = mttf / mttr * (1 - erlang_b(machines, mttf / mttr))
    network = qn.Network([inf] * machines, 1, 1, {}, mttf=mttf, mttr=mttr, repairers=1)
    return Case(network, "throughput", {"throughput": working, "down_fraction": 1 - working / machines})


def held_beds(servers, erlangs, hold):
    """Erlang's formula takes the hold as part of the stay."""
    case = loss_station(servers, erlangs * (1 + hold))
    served = erlangs * (1 - case.formulas["loss_fraction"])
    formulas = {"throughput": served, "loss_fraction": 1 - served / erlangs, "held_fraction": served * hold / servers}
    return case._replace(network=case.network.replace(arrival_rate=erlangs, hold_time=hold), formulas=formulas)


def mixed_ward(servers, rates, stays):
    """Erlang's formula holds for each class, whatever its stays."""
    loss = erlang_b(servers, np.dot(rates, stays))
    classes, formulas = {}, {}
    for kind, (rate, stay) in enumerate(zip(rates, stays)):
        classes[f"c{kind}"] = {"arrival_rate": rate, "service_time": lognormal(stay) | {"mean": stay}}
        own = {"loss_fraction": loss, "lead_time": stay, "work_in_process": rate * stay * (1 - loss)}
        formulas |= {f"c{kind}.{measure}": value for measure, value in own.items()}
    return Case(line(capacity=[servers], servers=servers, classes=classes), "c0.loss_fraction", formulas)


def under_calendars(desk):
    formulas = desk.overall()
    return Case(desk.network(), "loss_fraction", formulas, 0.02)


def daily_delay(rates, stay):
    """Whatever the calendar, the means over a period are those of its mean rate."""
    case = pure_delay(np.mean(rates), stay)
    return case._replace(network=case.network.replace(arrival_rate={"every": 3, "values": rates}))


def paused_machine(open_share, **fields):
    """Saturated. It works, and is repaired, only while it is open."""
    shifts = {"every": 24, "starts": [0, 24 * open_share], "values": [1, 0]}
    network = line([1], waiting_places=0, servers=shifts, off_duty="pause", mttf=20, mttr=5, scrap=0.1, **fields)
    formulas = {"throughput": 0.9 * 0.8 * open_share, "scrap_rate": 0.1 * 0.8 * open_share}
    return Case(network, "throughput", formulas | {"busy_fraction": 1, "down_fraction": 0.2})


MERGE = qn.Network([0.4, 0.5, 0], [1, 1, 1], [3, 3, 3], {(0, 2): 1, (1, 2): 1})
SATURATED_PAIR = 4 / 5  # two equal machines with two places
CASES = {
    "two machines, no places": Case(line([1, 1], 1), "throughput"),
    "two machines, 300 places": Case(line([1, 1], [1, 301]), "throughput", precision=0.05),
    "two machines, 3,000 places": Case(line([1, 1], [1, 3001]), "throughput", precision=0.4),
    "three machines, 100 places each": Case(line([1, 1, 1], [1, 101, 101]), "station_throughput", precision=0.05),
    "a bottleneck that only blocking makes": Case(line([0.67, 1, 1], [1, 1000, 1]), "throughput", precision=0.2),
    "M/M/1/3000 at load 0.5": Case(line([1], 3000, 0.5), "work_in_process"),
    "M/M/1/44 at load 0.9, loss 1e-3": Case(line([1], 44, 0.9), "loss_fraction"),
    "M/M/1/66 at load 0.9, loss 1e-4": Case(line([1], 66, 0.9), "loss_fraction"),
    "M/M/1/88 at load 0.9, loss 1e-5": Case(line([1], 88, 0.9), "loss_fraction"),
    "M/M/1/100 at load 0.95": Case(line([1], 100, 0.95), "loss_fraction", precision=0.05),
    "M/M/1/200 at load 1": Case(line([1], 200, 1), "loss_fraction", precision=0.05),
    "M/M/1/500 at load 1.05": Case(line([1], 500, 1.05), "loss_fraction"),
    "M/M/1/20 at load 1.5": Case(line([1], 20, 1.5), "idle_fraction"),
    "M/M/1 at load 0.97": single_server(0.97, 1, precision=0.2),
    "M/D/1 at load 0.8": single_server(0.8, 0, precision=0.03),
    "M/G/1 with scv 10": single_server(0.5, 10, precision=0.1),
    "M/M/1 with stops of 200, every 20,000": single_server(0.5, 1, 20_000, 200, precision=0.3),
    "M/M/150/400 at load 0.8": Case(line([1], 400, 120, servers=150), "waiting_time"),
    "500 servers, 450 erlangs": loss_station(500, 450),
    "500 fixed servers, 550 erlangs": loss_station(500, 550, service_scv=0),
    "200 fixed servers, 220 erlangs": loss_station(200, 220, service_scv=0),
    "42 servers with scv 2, loss 1e-5": loss_station(42, 20, service_scv=2),
    "three lognormal servers with scv 16": loss_station(3, 2, service_time=lognormal(4)),
    "200 lognormal servers with scv 16": loss_station(200, 180, service_time=lognormal(4)),
    "a pure delay of 1,000, lognormal with scv 9": pure_delay(1000, lognormal(3)),
    "a pure delay of 20, fixed": pure_delay(20, {"distribution": "constant", "mean": 1}),
    "a finite source of 80, with fixed lives": finite_source(80, 100, service_scv=[0, 1]),
    "a closed ring of 2,000, one station 2% slower": closed_ring([1, 1, 0.98], 2000, precision=0.1),
    "a closed ring of ten, with 300": closed_ring([1] * 10, 300, precision=0.1),
    "a closed ring of three, with 8": closed_ring([1, 0.8, 1.2], 8, "mean_number"),
    "three Pareto servers with scv 4": loss_station(3, 2, service_time={"distribution": "pareto", "mean": 1, "sd": 2}),
    "a line with stops of 500, every 10,000": Case(
        line([1, 1.2], [1, 11], mttf=[inf, 10_000], mttr=[0, 500]), "throughput"
    ),
    "a queue with stops of 60": Case(line([1], 21, 0.5, mttf=540, mttr=60), "loss_fraction"),
    "a merge with stops of 300, every 30,000": Case(
        MERGE.replace(mttf={2: 30_000}, mttr={2: 300}), "loss_fraction", precision=0.05
    ),
    "a quick unit ahead of a slow ward": Case(
        qn.Network([6, 0], [4, 0.1], [7, 8], {(0, 1): 0.08}, servers=[4, 8]), "waiting_time"
    ),
    "a merge with 100 places": Case(MERGE.replace(capacity={2: 101}, arrival_rate={0: 0.55}), "throughput", None, 0.1),
    "one unit in 2,000 takes 500": Case(
        qn.Network([0.6, 0], [1, 0.002], [5, 1], {(0, 1): 0.0005}), "loss_fraction", precision=0.05
    ),
    "a line with scrap and several servers": Case(
        line([1, 0.35, 0.5], [1, 4, 3], servers=[1, 3, 1]).replace(arcs={(0, 1): 0.9, (1, 2): 0.6}), "throughput"
    ),
    "rework with drops": Case(
        qn.Network([0.7, 0, 0], [1, 1.2, 0.3], 3, {(0, 1): 1, (1, 2): 0.3, (2, 0): 0.8}, when_full={2: "drop"}),
        "loss_fraction",
    ),
    "two priorities at load 0.8": priorities([0.2, 0.6], [1, 1]),
    "five priorities with fixed times": priorities([0.3, 0.2, 0.1, 0.1, 0.05], [0.5, 1, 1, 2, 3], 0),
    "a first priority of one in 10,000": priorities([7e-5, 0.7], [3, 1]),
    "a last priority of one in 1,000, at load 0.95": priorities([0.95, 0.001], [1, 1], precision=0.2),
    "a reserve of 2 in 20 beds": trunk_reservation(20, 10, 7, 2),
    "a reserve of 12 in 200 beds, loss 1e-4": trunk_reservation(200, 110, 80, 12),
    "ordered hunting over four groups": ordered_hunting([5, 3, 2, 2], 8),
    "eight machines and one repairer": interference(8, 20, 2),
    "30 beds with a fixed hold": held_beds(30, 20, 0.3),
    "a ward with a rare class of long stays": mixed_ward(40, [30, 0.003], [1, 300]),
    "a clinic that closes, with 30 places": under_calendars(Desk([3, 1, 0.5], [4, 2, 0], 30, length=8)),
    "a paused desk with a calendar, loss 1e-4": under_calendars(Desk([2, 1], [3, 1], 28, length=4, off_duty="pause")),
    "12 beds with a calendar of peaks": under_calendars(Desk([14, 6, 2, 9], [12] * 4, 0, length=0.25)),
    "a pure delay of 500 with a calendar, lognormal with scv 4": daily_delay([1400, 100, 0], lognormal(2)),
    "a machine with stops and scrap on a calendar": paused_machine(1 / 3),
    "ties at four stations that drop": fixed(line([1] * 4, 1, when_full="drop"), 1, 4),
    "ties of 0.1 with 0.3": Case(
        line(service_time=[0.1, 0.3], capacity=1, service_scv=0, when_full="drop"),
        "throughput",
        {"throughput": 10 / 3, "work_in_process": 2, "loss_fraction": 2 / 3},
    ),
    "arrivals that tie with departures": fixed(line([1 / 0.7], 1, 7 / 0.7, arrival_scv=0), 1 / 0.7, 1, 6 / 7),
    "fixed arrivals at load 1.1": fixed(line([1], 1, 1.1, arrival_scv=0), 0.55, 0.55, 0.5),
    "fixed cycles of 60 and 60.1": fixed(line([1 / 50, 1 / 60, 1 / 60.1], [1, 100, 100]), 1 / 60.1, 201),
    "a flooded entry": Case(
        line([1, 1], [1, 3], 1e9, arrival_scv=0.5),
        "throughput",
        {"throughput": SATURATED_PAIR, "loss_fraction": 1 - 0.8e-9},
    ),
}

_COUNTS = np.arange(1, 601)
_FEW = _COUNTS % 60
# For calibration: a network, what is swept, and a measure with its truth in each design.
SWEEPS = {
    "a closed ring of six, with 1 to 600": (
        *(ring([1] * 6, 3), {"population": {0: _COUNTS}}),
        *("throughput", _COUNTS / (_COUNTS + 5)),
    ),
    "a finite source of 50 to 109, with fixed lives": (
        *(finite_source(80, 100, service_scv=[0, 1]).network, {"population": {0: 50 + _FEW}}),
        *("throughput", [1 - erlang_b(machines, 100) for machines in 50 + _FEW]),
    ),
    "a pure delay of 1 to 600, lognormal with scv 9": (
        *(pure_delay(1, lognormal(3)).network, {"arrival_rate": {0: _COUNTS}}),
        *("work_in_process", _COUNTS),
    ),
    "a reserve of 0 to 5 in 15 to 24 beds": (
        trunk_reservation(20, 10, 7, 2).network,
        {"servers": {0: 15 + _FEW // 6}, "capacity": {0: 15 + _FEW // 6}, "reserve": {("planned", 0): _FEW % 6}},
        "planned.loss_fraction",
        [trunk_reservation(15 + few // 6, 10, 7, few % 6).formulas["planned.loss_fraction"] for few in _FEW],
    ),
    "150 to 209 lognormal servers with scv 16": (
        loss_station(200, 180, service_time=lognormal(4)).network,
        {"servers": {0: 150 + _FEW}, "capacity": {0: 150 + _FEW}},
        *("loss_fraction", [erlang_b(servers, 180) for servers in 150 + _FEW]),
    ),
}


@cache
def truth_of(name):
    case = CASES[name]
    if case.formulas:
        return case.formulas
    exact = qn.solve(case.network, method="exact", tol=1e-12)
    return {measure: getattr(exact, measure) for measure in MEASURES}
