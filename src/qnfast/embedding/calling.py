"""The evaluator within users' own kernels. What `kernel.py` leaves goes back to Python."""

import hashlib
import pickle

import numba
import numpy as np

from ..errors import ModelError
from ..kernels.jit import allocating, by_first_argument, calling_python, kernel
from ..model.graph import Floats
from .job import Deferred, Flat, job_in
from .kernel import NO_ANSWER_YET, solve_vectors

_DIGEST_BYTES, _MOST_KEPT = 16, 32
_solvers: dict[bytes, object] = {}


def source_of(solver: object) -> np.ndarray:
    """So that a flat evaluator stands alone, in any process."""
    pickled = pickle.dumps(solver)
    return np.frombuffer(hashlib.sha256(pickled).digest()[:_DIGEST_BYTES] + pickled, np.uint8).copy()


def fill_in(solver: object, x: Floats, out: Floats) -> None:
    """The rows that the kernel has left."""
    rows = np.flatnonzero(out[:, 0] == NO_ANSWER_YET)
    out[rows] = solver.at(x[rows])  # type: ignore[attr-defined]


def _fill_in_from(source: np.ndarray, x: Floats, out: Floats, designs: int) -> None:
    if (solver := _solvers.get(digest := source[:_DIGEST_BYTES].tobytes())) is None:
        if len(_solvers) >= _MOST_KEPT:
            _solvers.clear()
        solver = _solvers[digest] = pickle.loads(source[_DIGEST_BYTES:].tobytes())
    fill_in(solver, x.reshape(designs, -1), out.reshape(designs, -1))


@calling_python
def _call_back(source: np.ndarray, x: Floats, out: Floats, designs: int) -> None:
    with numba.objmode():
        _fill_in_from(source, x, out, designs)


@allocating
def _solve_flat(flat: Flat, x: Floats, out: Floats) -> int:
    return solve_vectors(flat, x, out, job_in(flat.job).settings[0].tol, 0.0)


@allocating
def _leave_all(flat: Deferred, x: Floats, out: Floats) -> int:
    for index in range(len(out)):
        out[index] = NO_ANSWER_YET
    return len(out)


_solve = by_first_argument({Flat: _solve_flat, Deferred: _leave_all})


@kernel
def evaluate(flat: Flat, x: Floats, out: Floats) -> None:
    """Write what an evaluator gives for `x` into `out`, from within ``@njit`` code.

    Parameters
    ----------
    flat : Flat
        The evaluator's `flat`.
    x : ndarray
        A design, of shape (variables,); or several, of shape (designs, variables).
    out : ndarray of float64
        Of shape (measures,), or (designs, measures). A design without an answer gets NaN.

    Notes
    -----
    It calls back into Python, and so takes the GIL, for a design that is slow to settle or that changes the shape of
    the network; and for every design where ``"decomposition"`` may use its equations for wards or for lines that stop.

    Examples
    --------
    >>> import numpy as np
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> f, out = qn.evaluator(line, capacity={1: (1, 8), 2: (1, 8)}), np.empty(1)
    >>> qn.compiled.evaluate(f.flat, np.array([2.0, 2.0]), out)
    >>> out.round(3)
    array([0.617])
    """
    settings = job_in(flat.job).settings[0]
    designs = x.size // settings.variables
    if x.ndim > 2 or x.shape[-1] != settings.variables:
        raise ModelError("x must have a value for each of the evaluator's variables, or a row of them for each design")
    if out.size != designs * settings.outputs or (out.ndim > 1 and out.shape[-1] != settings.outputs):
        raise ModelError("out must have a place for each of the evaluator's measures, for each design")
    if out.itemsize != 8 or out.dtype.type(0.5) != 0.5:
        raise ModelError("out must be an array of float64")
    vectors, found = np.empty(x.size), np.empty(out.size)
    for index, value in enumerate(x.flat):
        vectors[index] = value
    if _solve(flat, vectors, found):
        _call_back(flat.source, vectors, found, designs)
    for index in range(len(found)):
        out.flat[index] = found[index]
