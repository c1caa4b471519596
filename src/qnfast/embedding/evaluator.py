"""A network as a function from a vector of its fields to a vector of its measures."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError, listed, warn
from ..methods.protocol import Prepared, Request
from ..methods.registry import DEFAULT, METHODS, QUICK, UNNAMED, prepare, sweep_method
from ..methods.watch import Watch
from ..model.arguments import as_numbers, check_threads
from ..model.designs import Designs
from ..model.graph import Floats
from ..model.hints import Amount, Bounds, Measures
from ..model.network import Network, check_network
from ..model.span import read_span
from ..results.calibration import Calibration
from ..results.measures import Block, check_measures, joined_blocks
from ..solving.blocks import solve_blocks
from ..solving.progress import Progress
from .box import read_box, valid_rows
from .picks import read_picks
from .slopes import TOLERANCE, jacobian
from .solver import Solver, to_tolerance

if TYPE_CHECKING:
    from .job import Deferred, Flat

_DRAWN, _DRAWN_TO_LEARN = 64, 2**14  # designs, from which a method sees what it will be asked
_FLOAT, _STRIDES = np.dtype(np.float64), (8,)
_COMPILED = [name for name, method in METHODS.items() if method in (DEFAULT, QUICK) or method.learns]
_refining = threading.Lock()


def evaluator(
    network: Network,
    measures: "Measures" = "throughput",
    *,
    method: str = UNNAMED,
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_states: int | None = None,
    seed: int | None = 0,
    precision: float = 0.01,
    threads: int | None = None,
    horizon: "Amount | None" = None,
    warm_up: "Amount" = 0,
    initial: Mapping[Any, int] | None = None,
    **fields: "Bounds",
) -> "Evaluator":
    """Make a network a function of a vector, for SciPy, pymoo, Optuna or a loop of your own.

    Parameters
    ----------
    network : Network
        It gives every value that is not varied.
    measures : str, tuple or list, default "throughput"
        Each is a name, or ``(name, station)``. A station's measure with no station stands for one at each.
    method : str, default "decomposition"
        As in `solve_many`. ``"calibrated"`` simulates now, within the bounds, and never again unless it is asked to
        `refine`. ``"simulation"`` uses the same random numbers in every call.
    tol, max_iter, max_states, seed, precision, threads : optional
        As in `solve_many`.
    horizon, warm_up, initial : optional
        As in `simulate`. They need a method that simulates.
    **fields : Bounds
        Any that `solve_many` takes, with bounds ``(low, high)`` in place of values: by station or arc, as in
        ``waiting_places={1: (0, 40)}``, or one pair for all. The variables are in the order given.

    Returns
    -------
    Evaluator

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> f = qn.evaluator(line, ["throughput", ("mean_number", 2)], capacity={2: (1, 9)}, service_rate={2: (0.8, 1.2)})
    >>> f.variables
    ('capacity[2]', 'service_rate[2]')
    >>> f([2, 0.9]).round(3)[0], f.jacobian([2, 0.9]).round(3)[0, 0]
    (np.float64(0.617), np.float64(0.033))
    """
    check_network(network)
    box, picks = read_box(network, fields), read_picks(network, measures)
    span = read_span(network, horizon, warm_up, initial)
    listing, names = (
        sweep_method(box.designs(box.bounds.T), method, span),
        check_measures([pick.name for pick in picks], network),
    )
    request = listing.request(tol, max_iter, max_states, seed, precision)
    request = request._replace(measures=names, precise_measures=names, has_intervals=not listing.is_estimate)
    request = request._replace(threads=None if threads is None else check_threads(threads), span=span)
    drawn = box.drawn(_DRAWN_TO_LEARN if listing.learns else _DRAWN, np.random.default_rng(request.seed or 0))
    # A box of few designs repeats them, so that it too is learnt once and not solved in every call.
    designs = box.designs(np.resize(drawn, (_DRAWN_TO_LEARN, drawn.shape[1])) if listing.learns else drawn)
    with Progress(None, None) as progress:
        prepared = prepare(designs, request, progress.watch)
    return Evaluator(
        Solver(box, picks, _with_close_estimates(prepared) if listing.learns else prepared, threads), drawn[0]
    )


def _with_close_estimates(corrector: Any) -> Prepared:
    """A sweep's loose ones would make the function rough."""
    if corrector.learnt is None:
        raise ModelError("too few designs within the bounds have a steady state to calibrate on; narrow the bounds")
    return dataclasses.replace(corrector, estimator=to_tolerance(corrector.estimator, corrector.request.tol))


def _solved(designs: Designs, request: Request, watch: Watch) -> Block:
    blocks = solve_blocks(designs, prepare(designs, request, watch), watch, request.threads)
    return joined_blocks([block for _, block in blocks])


class _Fitted:
    """All that `refine` replaces, at one stroke."""

    def __init__(self, solver: Solver, template: Floats) -> None:
        self.solver, self.template = solver, template
        self.kernels: Any = None
        if solver.method.name in _COMPILED:
            from .calls import Kernels

            self.kernels = Kernels(solver, template)
        self.has_kernel = self.kernels is not None and self.kernels.are_used

    def __reduce__(self) -> tuple[Any, ...]:
        return _Fitted, (self.solver, self.template)

    @functools.cached_property
    def one(self) -> Callable[[Floats], Floats]:
        return self.kernels.for_one() if self.has_kernel else lambda x: self.solver.at(x[None])[0]

    def many(self, x: Floats, tol: float | None = None) -> Floats:
        return self.kernels.many(x, tol) if self.has_kernel else self.solver.at(x)


class Evaluator:
    """The measures of a network's designs, as `evaluator` returns it. Call it with a vector, or with rows of them.

    It can be pickled with its calibration, and called from several threads at once.

    Attributes
    ----------
    variables, measures : tuple of str
        Labels for the entries of a vector, and of a result.
    bounds : ndarray of shape (variables, 2)
    integrality : ndarray of bool
        The variables that are whole numbers, and are rounded. SciPy takes both arrays as they are.
    method : str
        The one that answers; for ``"auto"``, the one that it chose.
    seed : int or None
        It repeats a simulation or a calibration.
    """

    def __init__(self, solver: Solver, template: Floats) -> None:
        box = solver.box
        self._fitted, self._shape = _Fitted(solver, template), template.shape
        heading = box.designs(template[None]).heading
        self.variables = tuple(heading(*variable) for variable in box.variables)
        self.measures = tuple(pick.label(box.network) for pick in solver.picks)
        self.bounds, self.integrality = box.bounds.copy(), box.is_whole.copy()
        self.method, self.seed = solver.method.name, solver.prepared.request.entropy

    def __repr__(self) -> str:
        return f"<Evaluator of {listed(self.measures)} over {listed(self.variables)}, by the {self.method} method>"

    def __call__(self, x: ArrayLike) -> Floats:
        """Give the measures of a design, or a row of them for each of several.

        A design that is invalid, unstable or not converged gets NaN, and spoils no other. One outside the bounds is
        solved like any other, unless the method is ``"calibrated"``: that has learnt nothing there, and gives NaN.
        """
        if type(x) is not np.ndarray or x.shape != self._shape or x.dtype is not _FLOAT or x.strides != _STRIDES:
            x = self._vectors(x)
            if x.ndim == 2:
                return self._fitted.many(x)
        return self._fitted.one(x)

    def jacobian(self, x: ArrayLike) -> Floats:
        """Give each measure's derivative by each variable, as (measures, variables).

        For a whole number it is the gain from one more. At a limit of what is valid the derivative is one-sided, and
        at a kink it is the mean of the two sides. A simulation's is over a twentieth of the bounds' width, and a
        calibration's over a hundredth.
        """
        fitted = self._fitted
        is_quick = fitted.solver.method in (DEFAULT, QUICK) and fitted.has_kernel
        quickly = functools.partial(fitted.many, tol=TOLERANCE) if is_quick else None
        vectors = self._vectors(x)
        found = [jacobian(fitted.solver, row, quickly) for row in np.atleast_2d(vectors)]
        return np.reshape(found, (*vectors.shape[:-1], len(self.measures), len(self.variables)))

    def network(self, x: ArrayLike) -> Network:
        """Give a design as a `Network`. For an invalid one, the `ModelError` says why."""
        if (vector := self._vectors(x)).ndim != 1:
            raise ModelError(f"network takes one design, not {len(vector)}")
        box = self._fitted.solver.box
        return box.designs(box.rounded(vector)[None]).design(0)

    def half_width(self, x: ArrayLike) -> Floats:
        """Give the half-widths of the 95% intervals of what a call gives. They are 0 for an exact method."""
        solver, vectors = self._fitted.solver, self._vectors(x)
        if not solver.prepared.request.has_intervals:
            raise ModelError(f'the {self.method} method is an estimate with no interval; use method="calibrated"')
        return solver.at(np.atleast_2d(vectors), "_half_width").reshape(*vectors.shape[:-1], len(self.measures))

    def refine(self, x: ArrayLike) -> "Evaluator":
        """Simulate these designs at length, and fit the calibration to them too. It returns this same evaluator."""
        vectors = np.atleast_2d(self._vectors(x))
        with _refining, Progress(None, None) as progress:
            solver = self._fitted.solver
            if not solver.method.learns:
                raise ModelError(f'only method="calibrated" can be refined, and this is the {self.method} method')
            vectors = np.unique(solver.box.rounded(vectors), axis=0)
            designs = solver.designs_at(vectors)
            if len(rows := valid_rows(designs)) < len(vectors):
                warn(
                    f"{len(vectors) - len(rows):,} of the designs are invalid or outside the bounds, and were left out"
                )
            if len(rows):
                run = functools.partial(_solved, watch=progress.watch)
                corrector = solver.prepared.refined(designs.at_rows(rows), run, progress.watch)  # type: ignore[attr-defined]
                self._fitted = _Fitted(dataclasses.replace(solver, prepared=corrector), self._fitted.template)
        return self

    @property
    def calibration(self) -> Calibration | None:
        """What was learnt, if the method is ``"calibrated"``."""
        return self._fitted.solver.prepared.calibration

    @property
    def flat(self) -> "Flat | Deferred":
        """This evaluator as arrays, to pass into ``@njit`` code and on to `compiled.evaluate`."""
        if (kernels := self._fitted.kernels) is None:
            raise ModelError(
                f"only the methods {listed(_COMPILED)} can run in compiled code, not the {self.method} one"
            )
        return kernels.flat

    def _vectors(self, x: ArrayLike) -> Floats:
        try:
            vectors = np.array(x, np.float64, order="C")
        except (TypeError, ValueError):
            vectors = np.array(as_numbers("x", x), np.float64, order="C")
        if vectors.ndim > 2 or vectors.shape[-1:] != self._shape:
            count = len(self.variables)
            if not vectors.ndim and count == 1:  # as SciPy's scalar searches pass it
                return vectors.reshape(1)
            hint = "; transpose it" * (vectors.shape[:-1] == self._shape)
            raise ModelError(f"x has shape {vectors.shape}, and must have ({count},) or (designs, {count}){hint}")
        return vectors
