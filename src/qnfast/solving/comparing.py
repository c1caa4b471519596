"""The approximations beside the truth."""

import functools
import warnings
from typing import Any

import numpy as np

from ..display.rounding import cells, interval_text, supported
from ..display.tables import Table, Tabular, to_repeat
from ..errors import ConvergenceError, ModelError, UnstableError, nearest_hint
from ..methods.registry import METHODS, QUICK
from ..model.arguments import positive_number, seed_sequence, whole_number
from ..model.graph import Floats
from ..model.network import Network, check_network
from ..results.measures import MEASURES, NETWORK_MEASURES, as_shown, check_measures, share
from ..results.solution import Solution
from .simulating import simulate
from .single import solve


class Comparison(Tabular):
    """The estimates beside the true figures, as `compare` returns them.

    Attributes
    ----------
    reference : Solution
        The exact or simulated one.
    solutions : dict of str to Solution
        Each method's, starting with the reference.
    skipped : dict of str to str
        The reason for each method that gave none.
    """

    def __init__(self, reference: Solution, approximations: dict[str, Solution], skipped: dict[str, str]) -> None:
        self.reference, self.skipped = reference, skipped
        self.seed, self.version = reference.seed, reference.version
        self.solutions = {reference.method: reference, **approximations}

    def error(self, method: str = "decomposition", measure: str = "throughput") -> "float | Floats":
        """Give a method's error as a share of the reference.

        Parameters
        ----------
        method : str, default "decomposition"
            A key of `solutions`.
        measure : str, default "throughput"
            Any measure of a `Solution`.

        Returns
        -------
        float or ndarray
            It is 0 where both figures are 0, and NaN where only the reference is.

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> print(f"{qn.compare(line).error('decomposition'):+.1%}")
        -3.3%
        """
        if method not in self.solutions:
            raise ModelError(
                f"no result from {method!r}; {self.skipped.get(method) or nearest_hint(method, self.solutions)}"
            )
        check_measures([measure], self.reference.network)
        value, truth = getattr(self.solutions[method], measure), getattr(self.reference, measure)
        return np.where(value == truth, 0.0, (value - truth) / np.where(truth == 0, np.nan, truth))[()]

    def _table(self, shown: int | None = None) -> Table:
        def column(value_of: Any) -> Any:
            return np.hstack([value_of(name) for name in MEASURES])

        labels = [str(label) for label in self.reference.network.labels]
        rows = [(name, label) for name in MEASURES for label in ([""] if name in NETWORK_MEASURES else labels)]
        columns: dict[str, Any] = {"measure": [name for name, _ in rows], "station": [label for _, label in rows]}
        for method, solution in self.solutions.items():
            columns[method] = column(functools.partial(getattr if shown is None else as_shown, solution))
            if solution.half_width:
                columns["half_width"] = column(solution.half_width.__getitem__)
                if shown is not None:
                    texts = list(map(supported, columns["measure"], columns[method], columns["half_width"]))
                    columns[method], columns["half_width"] = map(list, zip(*texts))
                continue
            if shown is not None:
                values = {name: np.atleast_1d(as_shown(solution, name)) for name in MEASURES}
                columns[method] = [text for name in MEASURES for text in cells(name, values[name], 4)]
            if solution is not self.reference:
                errors = column(lambda name, method=method: self.error(method, name))
                columns[f"{method}_error"] = errors if shown is None else self._percentages(errors)
        notes = {f"{method} note": " ".join(found.notes) for method, found in self.solutions.items() if found.notes}
        skipped = {f"{method} skipped": reason for method, reason in self.skipped.items()}
        unit = self.reference.network.time_unit
        title = f"Comparison with {self.reference.method}" + (
            f"; times are in {unit}, and rates per {unit}" if unit else ""
        )
        return Table(title, columns, notes | skipped | to_repeat(self), time_unit=unit)

    def _percentages(self, errors: np.ndarray) -> list[str]:
        """Against a simulation, an error is only as sharp as the reference."""
        if not self.reference.half_width:
            return ["" if np.isnan(error) else f"{round(100 * error, 2) + 0.0:+.2f}%" for error in errors]
        truths = np.hstack([getattr(self.reference, name) for name in MEASURES])
        widths = (1 + errors) * share(np.hstack([self.reference.half_width[name] for name in MEASURES]), truths)
        texts = [interval_text("", 100 * error, 100 * width) for error, width in zip(errors, widths)]
        return ["" if np.isnan(error) else f"{'+' * (text[0] != '-')}{text}%" for error, text in zip(errors, texts)]

    def __repr__(self) -> str:
        return self._table(0).text(shown=200)


def compare(
    network: Network, *, seed: int | None = 0, precision: float = 0.005, max_states: int = 1_000_000
) -> Comparison:
    """Measure the errors of both estimates on your own network.

    Parameters
    ----------
    network : Network
        The model.
    seed, precision : int and float
        For the simulation, if there is one, as in `simulate`.
    max_states : int, default 1,000,000
        The reference is the exact chain up to this size, and beyond it a simulation.

    Returns
    -------
    Comparison

    Raises
    ------
    UnstableError
        If the reference finds that a queue grows without end.

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> comparison = qn.compare(line)
    >>> comparison.reference.method, list(comparison.solutions)
    ('exact', ['exact', 'decomposition', 'cluster'])
    """
    check_network(network)
    seed_sequence(seed)
    positive_number("precision", precision, below=1)
    max_states = whole_number("max_states", max_states, 1)
    skipped, approximations = {}, {}
    try:
        reference = solve(network, method="exact", max_states=max_states)
    except (ModelError, ConvergenceError) as error:
        skipped["exact"] = str(error)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The budget")  # the table shows it as a note
            reference = simulate(network, seed=seed, precision=precision)
    for method in (name for name, listing in METHODS.items() if listing.is_estimate and listing is not QUICK):
        try:
            approximations[method] = solve(network, method=method)
        except (ModelError, ConvergenceError, UnstableError) as error:
            skipped[method] = str(error)
    return Comparison(reference, approximations, skipped)
