"""Fits the constants of the estimate for pieces: python -m benches.fit_pieces loops|crowding [COUNT].

It prints them for `pieces/tables.py`, with the mean error of throughput on the networks fitted and on fresh ones.
"""

import sys

import numpy as np
from scipy import optimize

import qnfast as qn
from qnfast.methods.decomposition.pieces import plan

from .pieces import reference_like

GROUPS = {
    "loops": (plan.FITTED._fields[:6], ("fork", "population")),
    "crowding": (plan.FITTED._fields[6:], ("closed loop",)),
}


def survey(kinds, seed, count):
    random = np.random.default_rng(seed)
    networks = [reference_like(random, kind) for kind in kinds for _ in range(count)]
    return [(network, qn.simulate(network, seed=1, precision=0.005).throughput) for network in networks]


def mean_error(names, constants, cases):
    plan.FITTED = plan.FITTED._replace(**dict(zip(names, constants)))
    found = [qn.solve_many(network, measures="throughput").throughput[0] / truth for network, truth in cases]
    return np.abs(np.log(found)).mean()


def main(group, count=100):
    names, kinds = GROUPS[group]
    present = np.array([getattr(plan.FITTED, name) for name in names])
    fitted_on, fresh = (survey(kinds, seed, int(count)) for seed in (1, 2))
    steps = np.log(present) + 0.4 * np.eye(len(present) + 1, len(present), -1)
    found = optimize.minimize(
        lambda logs: mean_error(names, np.exp(logs), fitted_on),
        steps[0],
        method="Nelder-Mead",
        options={"maxfev": 30 * len(present), "initial_simplex": steps},
    )
    print(*names)
    for label, constants in (("present", present), ("fitted", np.exp(found.x))):
        errors = [mean_error(names, constants, cases) for cases in (fitted_on, fresh)]
        print(f"{label}: {constants.round(2)}, error {errors[0]:.2%}, and {errors[1]:.2%} on fresh networks")


if __name__ == "__main__":
    main(*sys.argv[1:])
