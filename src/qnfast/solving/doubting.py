"""Counts the designs of a sweep that would carry a caution."""

import numpy as np

from ..methods.protocol import Request
from ..methods.registry import DEFAULT, prepare
from ..methods.watch import Watch
from ..model.designs import Designs
from ..results.symptoms import NEEDED_MEASURES
from ..results.trust import DoubtCount, doubtful_designs

_SAMPLED_ENTRIES = 2**15
_LEAST_SAMPLE = 16


def count_doubtful(designs: Designs, rows: np.ndarray | None, method: str) -> DoubtCount:
    """Among these rows, or all. A sweep need not have kept the measures, so a sample is solved again."""
    count = designs.count if rows is None else len(rows)
    size = min(count, max(_SAMPLED_ENTRIES // len(designs.network), _LEAST_SAMPLE))
    if not size:
        return DoubtCount(0, True)
    sample = np.arange(count) if size == count else np.sort(np.random.default_rng(0).integers(0, count, size))
    sampled = designs.at_rows(sample if rows is None else rows[sample])
    model, watch = sampled.lowered(), Watch()
    block = prepare(sampled, Request(DEFAULT.name, NEEDED_MEASURES, 1e-6), watch).evaluate(model, watch)
    doubtful = doubtful_designs(model, method, block.values.__getitem__)
    return DoubtCount(count * float(doubtful.mean()), size == count)
