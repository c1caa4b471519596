"""Sends each design to the block that it is like, or to the quick equations. The method "quick" has only those."""

from dataclasses import dataclass

import numpy as np

from ...model.designs import Designs
from ...model.graph import MOST_SOURCES, Floats
from ...model.likeness import likeness_of
from ...model.lowering import Lowered
from ...results.measures import Block
from ...results.solution import Solution
from ..protocol import Prepared, Request
from ..watch import Watch
from . import batches, quick, solution
from .blocks import solving as blocks
from .wards import solving as wards

_BLOCK_COST = 8  # of a design, over the quick equations'
_LEAST_BLOCK = 64  # designs, so that the lanes have some to take up
_SMALL_SWEEP = 1000  # designs, which are not worth a look
_SAMPLE, _SLOW_SWEEP = 8, 10  # designs, and seconds on one thread
_QUICKER = (
    'this sweep of wards would be far quicker by method="calibrated", which is as close, or by method="quick", whose '
    "losses and waits are only good for screening"
)


def solve(model: Lowered, request: Request, watch: Watch) -> Solution:
    servers = model.values.servers.tolist()[0]
    if not model.core.traits and sum(servers) == len(servers) <= MOST_SOURCES:  # the paper's model, without any detour
        return solution.solve(model, request, True)
    if request.method != "quick" and (likeness := likeness_of(model)):
        return blocks.solve(model, likeness, request, watch)
    return quick.solve(model, request)


@dataclass
class Estimator(Prepared):
    request: Request
    block_size: int
    start: Floats | None = None  # unknowns near every design's, from which Newton's method sets out
    advice: str = ""

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        if self.request.method != "quick" and (likeness := likeness_of(model)):
            return blocks.solve_block(model, likeness, self.request, watch, into)
        return quick.solve_block(model, self.request, watch, into, self.start)


def prepare(designs: Designs, request: Request, watch: Watch) -> Estimator:
    size = batches.block_size(designs)
    if request.method == "quick" or designs.count <= min(size, _SMALL_SWEEP):
        return Estimator(request, size)
    sample = designs.lowered(np.linspace(0, designs.count - 1, _SAMPLE).astype(np.int64))
    if not (likeness := likeness_of(sample)):
        return Estimator(request, size)
    is_slow = designs.count * np.mean((likeness.wards > 0) * wards.rough_seconds(likeness.passages)) > _SLOW_SWEEP
    return Estimator(request, max(size // _BLOCK_COST, _LEAST_BLOCK), advice=_QUICKER * bool(is_slow))
