"""What classes cost, and how well searches and calibrations take them: python -m benches.classes [SECTION ...]."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import qnfast as qn

from .class_chain import random_chain
from .coverage import holds
from .networks import hospital
from .workloads import baseline, draw, interleaved, ratio, seconds

EXAMPLE = Path(__file__).parents[1] / "examples" / "hospital_classes.toml"
BEDS = {"assessment": range(5, 13), "medical": range(18, 37), "surgical": range(14, 31), "rehabilitation": range(6, 15)}
LIMITS = {("urgent.admission_wait", ward, 0.95): "4 h" for ward in ("assessment", "medical")}
LIMITS["planned.loss_fraction"] = 0.05


def with_classes(network, count):
    """Each has its own priority and its own times."""
    factors = np.linspace(0.8, 1.2, count)
    return network.replace(
        classes={
            f"c{rank}": {"share": 1 / count, "priority": rank, "service_rate": network.service_rate / factor}
            for rank, factor in enumerate(factors)
        }
    )


def long_run(network, services=20_000_000):
    return partial(qn.simulate, network, seed=1, precision=1e-6, max_services=services, threads=1)


def seconds_a_service(networks):
    calls = [long_run(each) for each in networks]
    return [times / call().services for times, call in zip(interleaved(*calls, repeats=9), calls)]


def engine():
    for name, network in {"Table VII": draw("A", 1)[0], "the hospital": hospital()}.items():
        plain, three, fifty = seconds_a_service([network, with_classes(network, 3), with_classes(network, 50)])
        print(
            f"{name}: {1e-6 / np.median(plain):.1f} million services a second, {1e-6 / np.median(three):.1f} with three"
        )
        print(f"   three over the plain speed: {ratio(plain, three)}; fifty over three: {ratio(three, fifty)}")


def rival():
    import ciw

    network = with_classes(draw("A", 1)[0], 3)
    run = ciw.Simulation(qn.to_ciw(network))
    took = seconds(partial(run.simulate_until_max_time, 10_000))
    theirs = took / sum(record.record_type == "service" for record in run.get_all_records())
    print(f"three classes: {theirs / np.median(seconds_a_service([network])):.0f} times Ciw's speed")


def search(seeds=4):
    network, (yardstick, capacity) = qn.load(EXAMPLE), draw("A", 20_000)
    for seed in range(seeds):
        unit = np.median(interleaved(partial(baseline, yardstick, capacity))) / len(capacity)
        found = []
        took = seconds(
            lambda seed=seed, found=found: found.append(
                qn.optimize(network, servers=BEDS, at_most=LIMITS, seed=seed, threads=1)
            )
        )
        truth = qn.simulate(found[0].network, seed=99, precision=0.001, distributions=True)
        late = max(truth.by_class["urgent"].admission_distribution(ward).sf("4 h") for ward in (0, 1))
        print(f"seed {seed}: {found[0].network.servers} in {took:.1f} s, or {took / unit / 1e6:.1f} million designs")
        print(f"   {late:.2%} wait longer, {truth.by_class['planned'].loss_fraction:.2%} are turned away")


def calibration(seeds=3):
    network = qn.load(EXAMPLE)
    designs, measures = qn.grid(network, servers=BEDS), ["throughput", "planned.loss_fraction", "urgent.lead_time"]
    for seed in range(seeds):
        found = []
        took = seconds(
            lambda seed=seed, found=found: found.append(qn.solve_many(network, designs, measures=measures, seed=seed))
        )
        rows = np.random.default_rng(seed).choice(np.flatnonzero(found[0].ok), 60)
        truth = qn.solve_many(network, found[0][rows], measures=measures, method="simulation", precision=0.005, seed=99)
        print(
            f"seed {seed}: {len(designs):,} designs in {took:.0f} s, of which {found[0].ok.mean():.0%} have an answer"
        )
        for name in measures:
            errors = np.abs(getattr(found[0], name)[rows] - getattr(truth, name))[truth.ok]
            held = errors <= np.hypot(found[0].half_width[name][rows], truth.half_width[name])[truth.ok]
            size = np.nanmean(getattr(truth, name))
            print(f"   {name}: off by {errors.mean():.2g} of {size:.3g}; {held.mean():.0%} hold")


def _against_the_chain(seed):
    if (truth := (chain := random_chain(seed)).measures(3000)) is None:
        return {}
    run = qn.simulate(chain.network(), seed=seed, threads=1)
    held = {name: holds(getattr(run, name), run.half_width[name], value) for name, value in truth.items()}
    return {name: held[name][(np.ravel(truth[name]) > 0) | ~held[name]] for name in truth}


def chains(count=1000):
    held, cells, networks = Counter(), Counter(), 0
    with ProcessPoolExecutor() as pool:
        for found in pool.map(_against_the_chain, range(count)):
            networks += bool(found)
            for name, hits in found.items():
                key = ("a class's " if "." in name else "") + name.rpartition(".")[2]
                held[key], cells[key] = held[key] + hits.sum(), cells[key] + len(hits)
    shares = sorted((held[key] / cells[key], key) for key in cells)
    print(f"{networks} networks: {held.total() / cells.total():.1%} of {cells.total():,} intervals hold;", end="")
    print(" least", ", ".join(f"{share:.1%} of {key}" for share, key in shares[:3]))


SECTIONS = {section.__name__: section for section in (engine, rival, search, calibration, chains)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[1:] or SECTIONS:
        print(f"== {chosen}", flush=True)
        SECTIONS[chosen]()
