"""The constants of the blocks for wards and lines: python -m benches.fit_blocks lines, or bands [STRAIN...].

`lines` fits those of `lines/machines.py`, and prints them to be copied there. `bands` gives each block's errors and the
quick equations' by each strain of `model/likeness.py`, from which its bands are read. Both use networks of seed 7;
`benches.trust` judges the result on others, and the lines of the literature are not fitted to at all.
"""

import sys
import warnings
from unittest import mock

import numpy as np
from scipy.optimize import least_squares

import qnfast as qn
from qnfast.methods.decomposition.lines import machines
from qnfast.model import likeness
from qnfast.model.lowering import lower
from qnfast.model.passages import passages_of

from .kinds import MAKERS
from .trust import cases, errors_of, row_of

SEED, EACH = 7, 100
LINES = (
    *("equal cycles", "unequal cycles", "repairs far apart", "parallel machines", "whole plants", "brief stops"),
    *("long tails", "line-down", "few machines with stops", "manual stations"),
)
SCALES = np.array([0.01, 0.1])  # errors of throughput and of the average station's mean number that count alike


def lines():
    examples = [case[1:] for kind in LINES for case in cases(kind, SEED, EACH)]
    examples = [each for each in examples if (found := likeness.likeness_of(lower(each[0]))) and found.line[0] == 1]

    def residuals(constants):
        with mock.patch.object(machines, "FITTED", machines.Constants(*constants)):
            solved = [(qn.solve(network, tol=1e-6), truth) for network, truth in examples]
        errors = [[found.throughput / truth[0] - 1, errors_of(found, truth)[4]] for found, truth in solved] / SCALES
        return (errors / (1 + errors**2) ** 0.25).ravel()  # so that large errors count by their size, not its square

    def slopes(constants):
        centre = residuals(constants)
        return np.transpose([(residuals(constants + step) - centre) / 0.003 for step in 0.003 * np.eye(len(constants))])

    fit = least_squares(residuals, machines.FITTED, slopes, max_nfev=10)
    print(
        f"{len(examples)} lines; the cost goes from {(residuals(machines.FITTED) ** 2).sum() / 2:.1f} to {fit.cost:.1f}"
    )
    print(machines.Constants(*fit.x.round(3).tolist()))


def bands(*names):
    examples = [case[1:] for kind in MAKERS if kind != "literature" for case in cases(kind, SEED, EACH)]
    blocks = {"wards": ("WARD_BANDS", likeness.ward_strains), "line": ("LINE_BANDS", likeness.line_strains)}
    for block, (table, strains_of) in blocks.items():
        for name, (low, high) in getattr(likeness, table).items():
            if names and name not in names:
                continue
            rows = []
            with mock.patch.dict(getattr(likeness, table), {name: (1e99, 2e99)}):
                for network, truth in examples:
                    if (found := likeness.likeness_of(model := lower(network))) and getattr(found, block)[0] == 1:
                        errors = [
                            errors_of(qn.solve(network, method=each), truth) for each in ("decomposition", "quick")
                        ]
                        rows.append((strains_of(passages_of(model))[name][0], errors))
            edges = [-1, low / 2, low, (low + high) / 2, high, 2 * high - low, np.inf]
            for start, end in zip(edges, edges[1:]):
                if within := [errors for strain, errors in rows if start < strain <= end]:
                    ours, quick = np.swapaxes(within, 0, 1)
                    print(f"{block}, {name} to {end:.3g}, {len(within)} networks: {row_of(ours)}")
                    print(f"{'quick:':>36} {row_of(quick)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"lines": lines, "bands": bands}[sys.argv[1]](*sys.argv[2:])
