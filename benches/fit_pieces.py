"""Fits the six constants of the estimate for forks and populations: python -m benches.fit_pieces [COUNT].

It prints them for `pieces/estimate.py`, with the mean error of throughput on the networks fitted and on fresh ones.
"""

import sys

import numpy as np
from scipy import optimize

import qnfast as qn
from qnfast.methods.decomposition.pieces import estimate

from .pieces import reference_like

NAMES = ("_POPULATION_NORM", "_BRANCH_NORM", "_SLACK_WORTH", "_SLACK_FROM_STOPS")


def survey(seed, count):
    random = np.random.default_rng(seed)
    networks = [reference_like(random, kind) for kind in ("fork", "population") for _ in range(count)]
    return [(network, qn.simulate(network, seed=1, precision=0.005).throughput) for network in networks]


def mean_error(constants, cases):
    for name, value in zip(NAMES, (constants[:2], constants[2:4], *constants[4:])):
        setattr(estimate, name, value)
    found = [qn.solve_many(network, measures="throughput").throughput[0] / truth for network, truth in cases]
    return np.abs(np.log(found)).mean()


def main(count=100):
    present = np.hstack([getattr(estimate, name) for name in NAMES])
    fitted_on, fresh = survey(1, int(count)), survey(2, int(count))
    found = optimize.minimize(
        lambda logs: mean_error(np.exp(logs), fitted_on), np.log(present), method="Nelder-Mead", options={"maxfev": 200}
    )
    print(*NAMES)
    for label, constants in (("present", present), ("fitted", np.exp(found.x))):
        errors = [mean_error(constants, cases) for cases in (fitted_on, fresh)]
        print(f"{label}: {constants.round(2)}, error {errors[0]:.2%}, and {errors[1]:.2%} on fresh networks")


if __name__ == "__main__":
    main(*sys.argv[1:])
