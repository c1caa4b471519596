"""How often the 95% intervals hold the truth: python -m benches.coverage [SECTION] [SEEDS] [PRECISION] [PATTERN].

`calls` goes through `solve` and `solve_many`. `engines` puts each case through every engine that takes it, with each
measure asked for alone. Its budget is small, so that many runs end unsettled and must say so by their intervals.
`calibrated` has sweeps, and counts their designs.
"""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import qnfast as qn
from qnfast.methods.simulation.clock.engine import ClockEngine, envelope_of, fits_clock
from qnfast.methods.simulation.events.engine import EventEngine
from qnfast.methods.simulation.events.step_engine import StepEngine
from qnfast.methods.simulation.lines.engine import LineEngine, fits_lines
from qnfast.methods.simulation.schemes import cohort_of
from qnfast.methods.simulation.stopping import Goal, verdicts
from qnfast.methods.watch import Watch
from qnfast.model.lowering import lower
from qnfast.results.measures import MEASURES

from .known_answers import CASES, SWEEPS, truth_of

TARGET = 0.9
BUDGETS = {"events": 1e6, "recursion": 3e7, "clock": 3e5}


def holds(value, half_width, truth):
    """By station. The slack is the exact chain's own error; a NaN claims nothing."""
    return np.ravel(~(np.abs(value - truth) > half_width + 1e-9 * np.abs(truth) + 1e-12))


def by_calls(name, seed, precision=0.01):
    case, truth = CASES[name], truth_of(name)
    settings, coarse = {"method": "simulation", "seed": seed}, max(case.precision, precision)
    precision = coarse if case.measure == "work_in_process" else precision
    with warnings.catch_warnings(action="ignore"):
        one = qn.solve(case.network, **settings, precision=coarse)
        swept = qn.solve_many(case.network, **settings, precision=precision, measures=case.measure, threads=1)
    found = {("solve", each): holds(getattr(one, each), one.half_width[each], truth[each]) for each in truth}
    value, width = getattr(swept, case.measure), swept.half_width[case.measure]
    return found | {("solve_many", case.measure): holds(value, width, truth[case.measure]) & swept.ok}


def by_calibration(name, seed, precision=0.01):
    network, swept, measure, truth = SWEEPS[name]
    settings = {"method": "calibrated", "seed": seed, "precision": precision, "threads": 1}
    with warnings.catch_warnings(action="ignore"):
        found = qn.solve_many(network, **swept, measures=measure, **settings)
    held = holds(getattr(found, measure), found.half_width[measure], np.array(truth)) & found.ok
    return {("calibrated", measure): held.mean()}


class Replay:
    """An engine's run is the same whatever is asked of it, so the measures share one."""

    def __init__(self, engine, tallies):
        self.engine, self.tallies, self.position = engine, tallies, 0
        self.replications, self.unit, self.loaded_at = engine.replications, engine.unit, engine.loaded_at

    def length_for(self, events):
        if not self.tallies:
            self.engine.first_length = self.engine.length_for(events)
        return self.engine.first_length

    def run(self, ends):
        if self.position == len(self.tallies):
            self.tallies.append(self.engine.run(ends))
        self.position += 1
        return self.tallies[self.position - 1]

    def keep(self, rows):
        pass


def engines_for(cohort, seed):
    shared = {"seed": np.random.SeedSequence(seed), "watch": Watch()}
    yield "events", partial(StepEngine if cohort.source.has_steps else EventEngine, **shared)
    if fits_lines(cohort)[0]:
        yield "recursion", partial(LineEngine, **shared, measures=MEASURES)
    if fits_clock(cohort)[0]:
        yield "clock", partial(ClockEngine, **shared, envelope=envelope_of([cohort]))


def by_engines(name, seed, precision=0.01):
    cohort, found = cohort_of(lower(CASES[name].network)), {}
    for engine, make in engines_for(cohort, seed):
        runs = {}

        def replayed(members, start, make=make, runs=runs):
            if start.tobytes() not in runs:
                runs[start.tobytes()] = make(members, start), []
            return Replay(*runs[start.tobytes()])

        for measure, truth in truth_of(name).items():
            *_, last = verdicts(replayed, cohort, Goal(precision, (measure,), BUDGETS[engine]))
            held = holds(last.estimates.mean(measure), last.estimates.half_width(measure), truth)
            found[engine, measure] = held & (not last.errors)
    return found


def shares(section, name, seeds, precision=0.01):
    """By way and measure, the share of the seeds whose interval held the truth, at the worst station."""
    runs = [section(name, seed, precision) for seed in range(seeds)]
    return {key: np.mean([run[key] for run in runs], axis=0).min() for key in runs[0]}


def table(section="calls", seeds=200, precision=0.01, word=""):
    run = {"calls": by_calls, "engines": by_engines, "calibrated": by_calibration}[section]
    names = [name for name in (SWEEPS if run is by_calibration else CASES) if re.search(word, name)]
    work, everything = partial(shares, run, seeds=int(seeds), precision=float(precision)), []
    with ProcessPoolExecutor() as pool:
        for name, found in zip(names, pool.map(work, names)):
            ways = dict.fromkeys(way for way, _ in found)
            worst = {way: min((share, each) for (its, each), share in found.items() if its == way) for way in ways}
            cells = [f"{way} {share:.1%} ({measure})" for way, (share, measure) in worst.items()]
            print(f"{name}: {', '.join(cells)}", flush=True)
            everything += found.values()
    misses = sum(share < TARGET for share in everything)
    print(
        f"{len(everything):,} cells: least {min(everything):.1%}, median {np.median(everything):.1%}, {misses} missed"
    )


if __name__ == "__main__":
    table(*sys.argv[1:])
