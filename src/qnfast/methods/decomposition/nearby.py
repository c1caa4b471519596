"""Many designs next to one, from that one's fixed point and Jacobian.

With x a design's unknowns, F a round and g a measure, a step of Newton's method is x += (I - J)⁻¹ (F(x) - x). The
measure that it would give is g(x) + λ · (F(x) - x), where λ = ∇g (I - J)⁻¹, and its error is of second order. So a
derivative takes one round, and a larger change a few, where from nothing those of a long line grow with its length.
"""

import functools
from typing import Protocol

import numpy as np
from scipy import linalg

from ...kernels.jit import kernel, loops_are_short
from ...kernels.rows import keep_alive, lane_count, one_lane, row_count
from ...model.graph import Floats, Graph
from ...model.likeness import likeness_of
from ...model.lowering import Lowered
from ...model.passages import passages_of
from ...model.pieces import has_pieces
from ..protocol import Request
from ..watch import Watch
from .batches import fixed_point
from .blocks.solving import linear_totals
from .equations import allocate, run_round
from .fixed_point.convergence import Outcome, record
from .inputs import Inputs, is_real
from .line_gradient import Picker
from .lines import solving as lines
from .problem import measures_at, pose
from .stand_ins import with_stand_ins
from .totals import load_unknowns
from .widths import double_zero

_PROBE = 1e-5  # to both sides, since the fixed point can magnify the error of a one-sided difference too much
_LEAST_KINK = 3e-3  # the share by which the slopes on two sides differ
_STEPS = 25
_ROUNDING = 1e-14  # of the measure
_LEAST_CONTRACTION = 1e-3  # of the residual, since estimates also agree when the steps stall
_MOST_UNKNOWNS = 8_000
_SQUARES_PER_ROUND = 300  # the factors of a matrix of n unknowns take as long as n² over this many rounds
_ENTRIES_AT_ONCE = 2**18


class _Equations(Protocol):
    """At one design's fixed point."""

    rounds: int  # that it took, or 0 if there is none
    unknowns: Floats
    scale: Floats  # beside which a change in each is small

    def round(self, model: Lowered, unknowns: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The unknowns after a round, and the measures before it. `model` has a design for each row, or one for all."""

    def takes(self, model: Lowered) -> np.ndarray:
        """The designs that these equations answer."""


def neighbourhood(model: Lowered, request: Request, pick: Picker, designs: int) -> "Neighbourhood | None":
    """None where it is quicker to solve so many designs from nothing, or where no one fixed point gives the answer."""
    likeness = likeness_of(model) if request.method != "quick" else None
    if likeness.line[0] < 1 if likeness else has_pieces(model.given)[0]:
        return None
    equations: _Equations = (_FluidLine if likeness else _Quick)(model, request)
    count = len(equations.unknowns)
    if not 0 < count <= _MOST_UNKNOWNS or designs * (equations.rounds - 2) < 2 * count + count**2 / _SQUARES_PER_ROUND:
        return None
    found = Neighbourhood(model, equations, pick)
    return found if np.isfinite(found.adjoint).all() else None


class Neighbourhood:
    def __init__(self, model: Lowered, equations: _Equations, pick: Picker) -> None:
        self._equations, self._pick = equations, pick
        centre, scale = equations.unknowns, equations.scale
        nudge = _PROBE * np.minimum(scale, centre) * np.random.default_rng(0).uniform(-1, 1, len(centre))
        (image, *sides), values = self._round(model, centre + np.outer([0, 1, -1], nudge))
        rise, fall, values = (sides[0] - image) / scale, (image - sides[1]) / scale, values[:1]
        # Such as between machines with the same fixed cycle. No change is then small enough for one step.
        self.has_kinks = bool(np.abs(rise - fall).max() > _LEAST_KINK * np.abs(rise).max())
        above, below = centre + scale * _PROBE, np.maximum(centre - scale * _PROBE, 0.0)
        slopes, gradient = np.empty((len(scale), len(scale))), np.empty((len(scale), values.shape[1]))

        def probed(rows: np.ndarray, changed: Floats) -> tuple[Floats, Floats]:
            unknowns = np.tile(centre, (len(rows), 1))
            unknowns[np.arange(len(rows)), rows] = changed[rows]
            return self._round(model, unknowns)

        for rows in self._batches(len(scale)):
            (high, high_values), (low, low_values) = probed(rows, above), probed(rows, below)
            per_span = (scale / (above - below))[rows, None]
            np.subtract(low, high, out=high)
            high /= scale
            np.multiply(high, per_span, out=slopes[rows[0] : rows[-1] + 1])
            gradient[rows] = (high_values - low_values) * per_span
        slopes[np.diag_indices_from(slopes)] += 1.0
        self._factors = linalg.lu_factor(slopes.T, overwrite_a=True, check_finite=False)
        self.adjoint = linalg.lu_solve(self._factors, gradient, trans=1, check_finite=False)
        self.values = (values + (image - centre) / scale @ self.adjoint)[0]

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        """The steps need no more than single precision, since each round corrects them."""
        return _single(linalg.lu_solve(self._factors, np.eye(len(self.adjoint)), check_finite=False).T)

    def near(self, model: Lowered, slack: float) -> Floats:
        """The measures of each design, to within this share of their change, or NaN. With inf, to first order."""
        centre, scale = self._equations.unknowns, self._equations.scale
        found, taken = np.full((model.count, len(self.values)), np.nan), np.flatnonzero(self._equations.takes(model))
        for rows in (taken[part] for part in self._batches(len(taken))):
            unknowns, last, first_size = np.tile(centre, (len(rows), 1)), np.inf, None
            for _ in range(_STEPS):
                residual, values = self._round(model if len(rows) == model.count else model.take(rows), unknowns)
                residual -= unknowns
                residual /= scale
                values = values + residual @ self.adjoint
                if slack == np.inf:
                    found[rows] = values
                    break
                size = np.abs(residual).sum(axis=1)
                first_size = size if first_size is None else first_size
                is_near = size <= max(_LEAST_CONTRACTION, slack**0.5) * first_size + _ROUNDING * len(centre)
                allowed = slack * np.abs(values - self.values) + _ROUNDING * np.abs(self.values)
                is_settled = is_near & (np.abs(values - last) <= allowed).all(axis=1)
                found[rows[is_settled]] = values[is_settled]
                if not (goes_on := ~is_settled & (size <= 10 * first_size) & np.isfinite(values).all(axis=1)).any():
                    break
                rows, last, first_size = rows[goes_on], values[goes_on], first_size[goes_on]
                move = _single(residual[goes_on]) @ self._inverse
                unknowns = np.maximum(unknowns[goes_on] + move * scale, 0.0)
        return found

    def _batches(self, count: int) -> list[np.ndarray]:
        parts = np.array_split(np.arange(count), 1 + count * len(self._equations.scale) // _ENTRIES_AT_ONCE)
        return [part for part in parts if len(part)]

    def _round(self, model: Lowered, unknowns: Floats) -> tuple[Floats, Floats]:
        following, measures = self._equations.round(model, unknowns)
        return following, self._pick(measures)


def _single(values: np.ndarray) -> np.ndarray:
    """Without what is lost in a round's rounding, whose products would be subnormal and slow."""
    single = values.astype(np.float32)
    single *= np.abs(single) > 1e-18
    return single


class _Quick:
    def __init__(self, model: Lowered, request: Request) -> None:
        self._request, self._centre = request, with_stand_ins(model)
        problem = pose(self._centre)
        self.rounds, self.unknowns = fixed_point(problem, request.tol) if problem.fits_lanes else (0, np.empty(0))
        self.scale = np.empty(len(self.unknowns))
        if self.rounds:
            self.round(model, self.unknowns[None], self.scale)

    def round(self, model: Lowered, unknowns: Floats, scale: Floats | None = None) -> tuple[Floats, dict[str, Floats]]:
        problem, designs, following = pose(with_stand_ins(model)), len(unknowns), np.empty_like(unknowns)
        outcome = Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), unknowns, True)
        _one_round(problem.graph, problem.inputs, outcome, following, np.empty(0) if scale is None else scale)
        return following, measures_at(problem, outcome, self._request.measures)

    def takes(self, model: Lowered) -> np.ndarray:
        own, values = self._centre.values, (model := with_stand_ins(model)).values
        is_alike = (is_real(model) == is_real(self._centre)) & ~has_pieces(values)
        is_alike = is_alike & ((values.mttf < np.inf).any(axis=1) == (own.mttf < np.inf).any())
        if self._request.method != "quick" and (likeness := likeness_of(model)):
            is_alike = is_alike & (likeness.wards + likeness.line == 0)
        return np.broadcast_to(is_alike, model.count)


class _FluidLine:
    def __init__(self, model: Lowered, request: Request) -> None:
        self._request, self._centre = request, model
        found = lines.solve(model, passages_of(model), request, Watch(), False, start := lines.no_start(model))
        self.rounds, self.unknowns = int(found.rounds[0] * (found.status[0] == 0)), start[0]
        self.scale = np.maximum(self.unknowns, 1e-100)

    def round(self, model: Lowered, unknowns: Floats) -> tuple[Floats, dict[str, Floats]]:
        following = unknowns.copy()
        found = lines.solve(model, passages_of(model), self._request._replace(max_iter=1), Watch(), True, following)
        return following, linear_totals(model, found, self._request).measures(self._request.measures)

    def takes(self, model: Lowered) -> np.ndarray:
        likeness = likeness_of(model)
        return likeness.line == 1 if likeness else np.zeros(model.count, bool)


@kernel
def _one_round(graph: Graph, inputs: Inputs, outcome: Outcome, following: Floats, scale: Floats) -> None:
    """`scale` gets the time that each unknown is weighed by."""
    loops_are_short()
    space, memory = allocate(inputs, graph, double_zero())
    for first in range(0, len(following), lane_count(space.stations)):
        lanes = load_unknowns(space, graph, inputs, outcome.delay, first)
        run_round(space, False)
        for lane in range(lanes):
            record(outcome, first + lane, True, one_lane(space.progress[0], lane))
            for index in range(row_count(space.arcs)):
                following[np.uint64(first + lane), np.uint64(index)] = one_lane(space.arcs[index], lane).next_delay
    for index in range(len(scale)):
        scale[index] = one_lane(space.stations[space.arcs[index].source], 0).clearance_time
    keep_alive(memory)
