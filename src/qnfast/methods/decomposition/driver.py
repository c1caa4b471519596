"""Sends each design to the kernels, or first to `pieces/`."""

from dataclasses import dataclass

from ...model.designs import Designs
from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.pieces import has_pieces
from ...model.traits import PIECES
from ...results.measures import Block
from ...results.solution import Solution
from ..protocol import Prepared, Request
from ..watch import Watch
from . import batches, solution
from .pieces import solving as pieces


def solve(model: Lowered, request: Request, watch: Watch) -> Solution:
    return (solution if PIECES.isdisjoint(model.core.traits) else pieces).solve(model, request)


@dataclass
class Estimator(Prepared):
    request: Request
    block_size: int
    start: Floats | None = None  # unknowns near every design's, from which Newton's method sets out

    def evaluate(self, model: Lowered, watch: Watch, into: Block | None = None) -> Block:
        may_have = model.given.population is not model.core.parameters.population or PIECES & model.core.traits.keys()
        if may_have and has_pieces(model.given).any():
            return pieces.solve_block(model, self.request, watch, into)
        return batches.solve_block(model, self.request, watch, into, self.start)


def prepare(designs: Designs, request: Request, watch: Watch) -> Estimator:
    return Estimator(request, batches.block_size(designs, request))
