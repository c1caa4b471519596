"""Sends each design to the block that it is like, or to the quick equations. The method "quick" has only those."""

from dataclasses import dataclass

from ...model.designs import Designs
from ...model.graph import Floats
from ...model.likeness import likeness_of
from ...model.lowering import Lowered
from ...results.measures import Block
from ...results.solution import Solution
from ..protocol import Prepared, Request
from ..watch import Watch
from . import batches, quick, solution
from .blocks import solving as blocks

_BLOCK_COST = 8  # of a design, over the quick equations'
_LEAST_BLOCK = 64  # designs, so that the lanes have some to take up


def solve(model: Lowered, request: Request, watch: Watch) -> Solution:
    if not model.core.traits and max(model.values.servers.tolist()[0]) == 1:  # the paper's model, without any detour
        return solution.solve(model, request)
    if request.method != "quick" and (likeness := likeness_of(model)):
        return blocks.solve(model, likeness, request, watch)
    return quick.solve(model, request)


@dataclass
class Estimator(Prepared):
    request: Request
    block_size: int
    start: Floats | None = None  # unknowns near every design's, from which Newton's method sets out

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        if self.request.method != "quick" and (likeness := likeness_of(model)):
            return blocks.solve_block(model, likeness, self.request, watch, into)
        return quick.solve_block(model, self.request, watch, into, self.start)


def prepare(designs: Designs, request: Request, watch: Watch) -> Estimator:
    size = batches.block_size(designs, request)
    if (
        request.method != "quick"
        and designs.count > _LEAST_BLOCK
        and likeness_of(designs.lowered(slice(designs.count - 1, designs.count)))
    ):
        size = max(size // _BLOCK_COST, _LEAST_BLOCK)
    return Estimator(request, size)
