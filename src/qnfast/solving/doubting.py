"""Finds the designs of a sweep that would carry a caution.

A sweep need not have kept the measures, so they are solved again.
"""

import numpy as np

from ..methods.protocol import Request
from ..methods.registry import DEFAULT, QUICK, prepare
from ..methods.watch import Watch
from ..model.designs import Designs
from ..model.likeness import likeness_of
from ..results.symptoms import NEEDED_MEASURES
from ..results.trust import DoubtCount, doubtful_designs

_SAMPLED_ENTRIES, _SAMPLED_BY_BLOCKS = 2**15, 2**11
_LEAST_SAMPLE = 16


def count_doubtful(designs: Designs, rows: np.ndarray | None, method: str, judges_all: bool = False) -> DoubtCount:
    """Among these rows, or all; by default from a sample."""
    count = designs.count if rows is None else len(rows)
    if not count:
        return DoubtCount(0, True, np.zeros(0, bool))
    solver = DEFAULT if method == DEFAULT.name else QUICK
    has_blocks = solver is DEFAULT and likeness_of(designs.lowered(slice(designs.count - 1, designs.count)))
    size = max((_SAMPLED_BY_BLOCKS if has_blocks else _SAMPLED_ENTRIES) // len(designs.network), _LEAST_SAMPLE)
    is_exact, found, watch = judges_all or count <= size, [], Watch()
    sample = np.arange(count) if is_exact else np.sort(np.random.default_rng(0).integers(0, count, size))
    for part in np.split(sample if rows is None else rows[sample], range(size, len(sample), size)):
        model = (sampled := designs.at_rows(part)).lowered()
        block = prepare(sampled, Request(solver.name, NEEDED_MEASURES, 1e-6), watch).evaluate(model, watch)
        found.append(doubtful_designs(model, method, block.values.__getitem__))
    doubtful = np.concatenate(found)
    return DoubtCount(count * float(doubtful.mean()), is_exact, doubtful if is_exact else None)
