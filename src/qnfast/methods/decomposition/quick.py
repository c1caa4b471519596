"""The quick equations: each design goes to the kernels, or first to `pieces/`."""

from ...model.graph import Floats
from ...model.lowering import Lowered
from ...model.pieces import has_pieces
from ...model.traits import PIECES
from ...results.measures import Block
from ...results.solution import Solution
from ..protocol import Request
from ..watch import Watch
from . import batches, solution
from .pieces import solving as pieces


def solve(model: Lowered, request: Request) -> Solution:
    return (solution if PIECES.isdisjoint(model.core.traits) else pieces).solve(model, request)


def solve_block(
    model: Lowered, request: Request, watch: Watch, into: Block | None = None, start: Floats | None = None
) -> Block:
    may_have = model.given.population is not model.core.parameters.population or PIECES & model.core.traits.keys()
    if may_have and has_pieces(model.given).any():
        return pieces.solve_block(model, request, watch, into)
    return batches.solve_block(model, request, watch, into, start)
