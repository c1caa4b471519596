"""Many designs next to one that is slow to settle, by Newton's method with that one's Jacobian.

With x a design's unknowns, F a round and g a measure, each step is x += (I - J)⁻¹ (F(x) - x). The measure that the
next step would give is g(x) + λ · (F(x) - x), where λ = ∇g (I - J)⁻¹, and its error is of second order. So a design
takes a few rounds, where from nothing those of a long line grow with its length.
"""

import contextlib

import numpy as np

from ...kernels.jit import kernel, loops_are_short
from ...kernels.rows import keep_alive, lane_count, one_lane, row_count
from ...model.graph import Floats, Graph
from ...model.likeness import likeness_of
from ...model.lowering import lower
from ...model.network import Network, core_of
from ...model.parameters import Parameters
from ...model.traits import PIECES
from .batches import fixed_point
from .equations import allocate, lanes_for, run_round
from .fixed_point.convergence import Outcome, record
from .inputs import Inputs
from .problem import measures_at, pose
from .stand_ins import with_stand_ins
from .totals import load_unknowns

_ROUNDS_WORTH_IT = 60
_PROBE = 1e-5
_STEPS = 25
_SETTLED = 1e-9  # of the change in the measure
_ROUNDING = 1e-14  # of the measure
_LEAST_CONTRACTION = 1e-3  # of the residual, since estimates also agree when the steps stall
_MOST_UNKNOWNS = 8_000
_ENTRIES_AT_ONCE = 2**19
_NONE = np.empty(0)


def neighbourhood(network: Network, measure: str, tol: float) -> "Neighbourhood | None":
    """None where it is quicker to solve each design from nothing."""
    if not PIECES.isdisjoint(core_of(network).traits) or likeness_of(lower(network)):
        return None
    problem = pose(with_stand_ins(lower(network)))
    rounds, unknowns = fixed_point(problem, tol)
    # A step's product with the inverse costs a round for some hundreds of unknowns.
    if not problem.fits_lanes or len(unknowns) > _MOST_UNKNOWNS or rounds < _ROUNDS_WORTH_IT + len(unknowns) / 50:
        return None
    with contextlib.suppress(np.linalg.LinAlgError):
        return Neighbourhood(network, unknowns, measure)
    return None


class Neighbourhood:
    def __init__(self, network: Network, unknowns: Floats, measure: str) -> None:
        self._network, given = network, core_of(network).parameters
        self._measure, self._centre, self._scale = measure, unknowns, (scale := np.empty(len(unknowns)))
        self._value = self._round(given, unknowns[None], scale)[1][0]
        slopes, gradient = np.empty((len(scale), len(scale))), np.empty(len(scale))
        for rows in self._batches(len(scale)):
            nudges = np.zeros((len(rows), len(scale)))
            nudges[np.arange(len(rows)), rows] = _PROBE * scale[rows]
            below = np.maximum(unknowns - nudges, 0.0)
            (high, high_value), (low, low_value) = (self._round(given, x) for x in (unknowns + nudges, below))
            span = ((unknowns + nudges - below) / scale).sum(axis=1)
            slopes[rows], gradient[rows] = (low - high) / scale / span[:, None], (high_value - low_value) / span
        slopes[np.diag_indices_from(slopes)] += 1.0
        inverse = np.linalg.inv(slopes)
        # The steps need no more than single precision, since each round corrects them.
        self._adjoint, self._inverse = inverse @ gradient, _single(inverse)

    def values(self, parameters: Parameters) -> Floats:
        """The measure of each design; NaN where the steps do not settle."""
        found = np.full(parameters.designs, np.nan)
        for rows in self._batches(len(found)):
            unknowns, last, first_size = np.tile(self._centre, (len(rows), 1)), np.inf, None
            for _ in range(_STEPS):
                following, value = self._round(parameters.take(rows), unknowns)
                residual = (following - unknowns) / self._scale
                value += residual @ self._adjoint
                size = np.abs(residual).sum(axis=1)
                first_size = size if first_size is None else first_size
                is_near = size <= _LEAST_CONTRACTION * first_size + _ROUNDING * len(self._centre)
                allowed = _SETTLED * np.abs(value - self._value) + _ROUNDING * self._value
                is_settled = is_near & (np.abs(value - last) <= allowed)
                found[rows[is_settled]] = value[is_settled]
                if not (goes_on := ~is_settled & (size <= 10 * first_size) & np.isfinite(value)).any():
                    break
                rows, last, first_size = rows[goes_on], value[goes_on], first_size[goes_on]
                move = _single(residual[goes_on]) @ self._inverse
                unknowns = np.maximum(unknowns[goes_on] + move * self._scale, 0.0)
        return found

    def _batches(self, count: int) -> list[np.ndarray]:
        return np.array_split(np.arange(count), 1 + count * len(self._centre) // _ENTRIES_AT_ONCE)

    def _round(self, parameters: Parameters, unknowns: Floats, scale: Floats = _NONE) -> tuple[Floats, Floats]:
        """The unknowns after a round, and the measure before it. `scale` gets the time that each is weighed by."""
        problem = pose(with_stand_ins(lower(self._network, parameters)))
        designs, following = len(unknowns), np.empty_like(unknowns)
        outcome = Outcome(np.empty(designs, np.int8), np.empty(designs, np.int32), np.empty(designs), unknowns, True)
        _one_round(problem.graph, problem.inputs, outcome, following, scale)
        return following, measures_at(problem, outcome, (self._measure,))[self._measure]


def _single(values: np.ndarray) -> np.ndarray:
    """Without what is lost in a round's rounding, whose products would be subnormal and slow."""
    single = values.astype(np.float32)
    single *= np.abs(single) > 1e-18
    return single


@kernel
def _one_round(graph: Graph, inputs: Inputs, outcome: Outcome, following: Floats, scale: Floats) -> None:
    loops_are_short()
    space, memory = allocate(inputs, graph, lanes_for(inputs))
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
