"""What calendars and horizons cost, and how well searches take them: python -m benches.calendars [SECTION ...]."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import qnfast as qn

from .classes import long_run, seconds_a_service
from .coverage import holds
from .forward import random_desk
from .networks import hospital
from .published import urology
from .workloads import baseline, draw, interleaved, ratio, seconds

EMERGENCY, SHIFTS = (
    qn.load(Path(__file__).parents[1] / "examples" / f"{name}.toml") for name in ("emergency", "shifts")
)
ROSTER = {
    (name, shift): span for name, span in (("triage", range(1, 6)), ("treatment", range(2, 14))) for shift in range(3)
}
LIMITS = {("waiting_time", "triage", 0.95): "15 min", ("waiting_time", "treatment", 0.95): "1 h"}
_DIAMOND = dict.fromkeys([(0, 1), (0, 2), (1, 3), (2, 3)], 1)
_WAVE = np.sin(np.arange(168) * 2 * np.pi / 24)


def engine():
    for name, network, week in (("Table VII", draw("A", 1)[0], 168), ("the hospital", hospital(), 7)):
        peaks = network.replace(arrival_rate={0: {"every": week, "values": network.arrival_rate[0] * (1 + _WAVE / 2)}})
        roster = {0: {"every": week, "values": network.servers[0] + np.arange(168) // 8 % 2}}
        timed = [peaks, network.replace(servers=roster), peaks.replace(servers=roster)]
        plain, *others = seconds_a_service([network, *timed])
        for what, each, times in zip(("168 rates", "shifts of 8 steps", "both"), timed, others):
            changes = 168 / 8 / week if each is not peaks else 0
            # A run's `services` include these lost arrivals and changes of servers, which are the calendar's cost.
            flows = qn.simulate(each, seed=1)
            extra = (flows.loss_rate + changes) / flows.station_throughput.sum()
            print(f"{name}, {what}: {ratio(times * (1 + extra), plain)}")


def replications(count=10_000):
    line = qn.Network.line([1.1, 1, 1.2], 4)
    for name, network, horizon in (
        ("Table VII, 50 units of time", draw("A", 1)[0], 50),
        ("the emergency department, a day", EMERGENCY, 24),
        ("the line on shifts, a day", SHIFTS, 1440),
        ("a plain line, 480 parts", line, 480),
        ("the same, 48 parts", line, 48),
        ("fed", line.replace(arrival_rate={0: 0.9}), 480),
        ("with stops", line.replace(service_scv=0, mttf=100, mttr=8), 480),
        ("with scrap", line.replace(scrap={0: 0.05}), 480),
        ("with several servers", qn.Network.line([1.1, 0.25, 0.6], 6, servers=[1, 4, 2]), 480),
        ("that scrap", qn.Network.line([1.1, 0.25, 0.6], 6, servers=[1, 4, 2], scrap={1: 0.05}), 480),
        ("with pallets", line.replace(population={0: 6}), 480),
        ("an assembly", qn.Network([np.inf, np.inf, 0], 1, 4, {(0, 2): 1, (1, 2): 1}, assembles={2: True}), 480),
        ("a fork and join", qn.Network([np.inf, 0, 0, 0], 1, 4, _DIAMOND, assembles={3: True}, forks={0: True}), 480),
    ):
        short = partial(qn.simulate, network, seed=1, horizon=horizon, replications=count, threads=1)
        services = short().services
        whole = long_run(network, services)
        many, one = interleaved(short, whole)
        print(f"{name}: {ratio(many / services, one / whole().services)} of one run, for {services:,} services")


def rival():
    import ciw

    ours = partial(qn.simulate, urology(), seed=1, warm_up=336, horizon=168, replications=960, threads=1)
    theirs = [seconds(partial(ciw.Simulation(qn.to_ciw(urology())).simulate_until_max_time, 504)) for _ in range(5)]
    each = np.median(interleaved(ours, repeats=3)) / 960
    print(
        f"urology: {1e3 * each:.2f} ms a replication, and Ciw {1e3 * np.median(theirs):.0f}: "
        f"{np.median(theirs) / each:.0f} times"
    )


def search(seeds=3):
    yardstick, capacity = draw("A", 20_000)
    for seed in range(seeds):
        unit, found = np.median(interleaved(partial(baseline, yardstick, capacity))) / len(capacity), []
        asked = {"servers": ROSTER, "at_most": LIMITS, "seed": seed, "threads": 1}
        took = seconds(lambda asked=asked, found=found: found.append(qn.optimize(EMERGENCY, **asked)))
        truth = qn.simulate(found[0].network, seed=99, precision=0.003, distributions=True)
        late = ", ".join(f"{truth.waiting_distribution(key[1]).sf(time):.2%}" for key, time in LIMITS.items())
        print(
            f"seed {seed}: {[*found[0].chosen.values()]} in {took:.1f} s, or {took / unit / 1e6:.1f} million; late "
            f"{late}"
        )


def calibration(seeds=2):
    cases = {
        "rosters": (EMERGENCY, {"servers": {("treatment", shift): range(5, 14) for shift in range(3)}}, {}),
        "a day of the line": (SHIFTS, {"waiting_places": {1: range(30), 2: range(20)}}, {"horizon": "24 h"}),
    }
    for name, (network, fields, span) in cases.items():
        for seed in range(seeds):
            measures, found = ["throughput", "lead_time"], []
            sweep = partial(qn.solve_many, network, qn.grid(network, **fields), measures=measures, seed=seed, **span)
            took = seconds(lambda sweep=sweep, found=found: found.append(sweep()))
            rows = np.random.default_rng(seed).choice(np.flatnonzero(found[0].ok), 50)
            truth = qn.solve_many(
                network, found[0][rows], measures=measures, method="simulation", precision=0.003, seed=99, **span
            )
            print(f"{name}, seed {seed}: {len(found[0])} designs in {took:.0f} s, {found[0].ok.mean():.0%} answered")
            for measure in measures:
                errors = np.abs(getattr(found[0], measure)[rows] - getattr(truth, measure))
                held = errors <= np.hypot(found[0].half_width[measure][rows], truth.half_width[measure])
                print(f"   {measure}: off by {np.mean(errors / getattr(truth, measure)):.2%}; {held.mean():.0%} hold")


def _against_the_equations(seed):
    desk, found = random_desk(seed), {}
    for name, initial in (("long run", None), ("horizon", 1)):
        span = {"horizon": desk.length * len(desk.servers), "initial": {0: 1}} if initial else {}
        run = qn.simulate(desk.network(), seed=seed, step=desk.length, precision=0.02, threads=1, **span)
        for key, result, truth in (
            (name, run, desk.overall(initial)),
            (f"{name} by step", run.over_time, desk.by_step(initial)),
        ):
            found[key] = np.concatenate(
                [
                    holds(np.ravel(getattr(result, measure)), np.ravel(result.half_width[measure]), value)[
                        np.ravel(value) > 1e-9
                    ]
                    for measure, value in truth.items()
                    if measure != "busy"
                ]
            )
    return found


def equations(count=400):
    held, cells = Counter(), Counter()
    with ProcessPoolExecutor() as pool:
        for key, hits in (entry for found in pool.map(_against_the_equations, range(count)) for entry in found.items()):
            held[key], cells[key] = held[key] + hits.sum(), cells[key] + len(hits)
    print("; ".join(f"{key}: {held[key] / cells[key]:.1%} of {cells[key]:,}" for key in cells))


SECTIONS = {section.__name__: section for section in (engine, replications, rival, search, calibration, equations)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
