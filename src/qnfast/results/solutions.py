"""The results for many designs."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..display.tables import Table, Tabular, source_of, to_repeat
from ..errors import Status, listed
from ..model.designs import Designs, joined_designs
from ..model.fields import ARC_WORDS, FIELD_OF, RULES, SPELLINGS, stored_as
from ..model.graph import Floats
from ..model.hints import Measure, Scores
from ..model.lowering import Lowered, lower
from ..model.network import Network, core_of, input_places_of, values_of
from ..model.parameters import Parameters
from ..model.span import LONG_RUN, Span
from ..model.stations import in_order_of, is_labelled
from ..version import VERSION
from .calibration import Calibration
from .classes import Classes, HalfWidths, by_class
from .measures import (
    ANY_MEASURES,
    DERIVED,
    NETWORK_MEASURES,
    Block,
    as_shown,
    is_of_a_class,
    joined_blocks,
    latest_last,
)
from .ranking import criteria, leading_rows, undominated
from .remarks import ring_notes
from .totals import Totals
from .trust import HAZARDS, UNCHECKED, DoubtCount

Criterion: TypeAlias = "Measure | Scores | Callable[[Solutions], Scores]"
_MOST_JUDGED = 10_000
_MOST_TOTALS = 6  # columns, for a person
STATUS_NAMES = np.array([status.name for status in Status], dtype=object)


class Solutions(Tabular):
    """The results for many designs, as `solve_many` returns them.

    Each measure of `Solution` that was kept is an attribute, with a leading axis of designs. So is each field of a
    station, such as `capacity`, and `routing` has a column for each arc. ``results[rows]`` selects designs by a row,
    a slice, a list or a mask. A pandas mask goes by its index.

    Attributes
    ----------
    status, ok : ndarray
        Each design's `Status`, and whether it has an answer. One without an answer holds NaN.
    index : ndarray
        Each design's row in the whole sweep.
    notes : tuple of str
        What bears on how far to trust the figures.
    doubtful : ndarray
        Whether each design's own estimate has a note that it can mislead. It solves them again, so select first.
    half_width, precision_met : HalfWidths and ndarray, or None
        For simulated or calibrated designs, their 95% intervals and whether those are as narrow as was asked.
    by_class : dict of str to ByClass
        Each class's own figures. They are also attributes, under names such as ``"urgent.throughput"``.
    calibration : Calibration or None
        What a calibrated sweep learnt.
    network, method, measures, iterations, seed, version
        What was solved, and how.
    """

    calibration: Calibration | None = None  # also of those that an earlier release pickled
    _is_pick = False  # by `best` or `pareto`, and so few enough to judge one by one

    span: Span = LONG_RUN

    def __init__(
        self,
        designs: Designs,
        method: str,
        block: Block,
        rows: np.ndarray | None = None,
        measures: Sequence[str] = (),
        count_doubtful: Callable[..., DoubtCount] | None = None,
        seed: int | None = None,
        calibration: Calibration | None = None,
        span: Span = LONG_RUN,
    ) -> None:
        self.network, self.method, self.span = designs.network, method, span
        self.status, self.iterations = block.status, block.iterations
        self.measures = tuple(measures or (name for name in block.values if name in ANY_MEASURES))
        self.__dict__.update({name: values for name, values in block.values.items() if name in ANY_MEASURES})
        # These are None unless the designs were simulated or calibrated.
        self.seed, self.version = seed, None if seed is None else VERSION
        self.precision_met = block.values.get("precision_met")
        widths = {name: block.values.get(f"{name}_half_width") for name in self.measures}
        self.half_width = None if self.precision_met is None else HalfWidths(**widths)
        self.calibration = calibration
        self._designs, self._block, self._rows = designs, block, rows
        self._count_doubtful = count_doubtful

    @property
    def ok(self) -> np.ndarray:
        return self.status == Status.OK

    @property
    def by_class(self) -> Classes:
        return by_class(self, self.measures)

    @property
    def notes(self) -> tuple[str, ...]:
        """What bears on how far to trust the figures."""
        if self.method in HAZARDS:
            names = listed(self.index[self.doubtful].tolist()) if self._is_pick else ""
            caution = f'The estimate can mislead for these designs: {names}; check with method="auto".'
            return (UNCHECKED, *[caution] * bool(names), *self._ring_notes())
        missed = 0 if self.precision_met is None else int((self.ok & ~self.precision_met).sum())
        return (f"{missed:,} of the designs have wider intervals than were asked for.",) * bool(
            missed
        ) + self._ring_notes()

    @functools.cached_property
    def doubtful(self) -> np.ndarray:
        count = self._count_doubtful
        which = count(self._designs, self._rows, self.method, True).which if count else None
        return np.zeros(len(self), bool) if which is None else which

    def _ring_notes(self) -> tuple[str, ...]:
        """Going by some thousands of the designs."""
        has_rings = len(self) and core_of(self.network).layout.outline.has_loops
        return ring_notes(self._designs.lowered(self.index[:: 1 + len(self) // 4096])) if has_rings else ()

    @property
    def index(self) -> np.ndarray:
        return np.arange(len(self)) if self._rows is None else self._rows

    def design(self, row: int) -> Network:
        """Give one design as a network, to solve it in full or to check it.

        Parameters
        ----------
        row : int
            Its position among these results.

        Returns
        -------
        Network

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 5), 2: range(1, 5)}))
        >>> results.design(-1).capacity
        array([2., 4., 4., 2.])
        """
        return self._designs.design(int(self[row].index[0]))

    def best(
        self,
        measure: "Criterion" = "throughput",
        k: int = 1,
        *,
        station: str | int | None = None,
        largest: bool | None = None,
    ) -> "Solutions":
        """Select the leading designs among those with an answer. Ties go to the earlier design.

        Parameters
        ----------
        measure : Criterion, default "throughput"
            A measure's name, a score for each design, or a function from `Solutions` to such scores.
        k : int, default 1
            How many to keep.
        station : str or int, optional
            A measure of a station needs it.
        largest : bool, optional
            Whether more is better. By default it is for scores, throughputs and `busy_fraction`, and not for the rest.

        Returns
        -------
        Solutions
            The best comes first. Their `notes`, `doubtful` and printed table say which estimates can mislead.

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 5), 2: range(1, 5)}))
        >>> results.best(lambda designs: designs.throughput - 0.02 * designs.capacity.sum(axis=1)).capacity
        array([[2., 2., 4., 2.]])
        """
        return self._picked(leading_rows(self, measure, k, station, largest))

    def pareto(
        self,
        measure: "Criterion | None" = None,
        other: "Criterion | None" = None,
        *,
        minimize: "Criterion | Sequence[Criterion]" = (),
        maximize: "Criterion | Sequence[Criterion]" = (),
    ) -> "Solutions":
        """Select the designs that no other matches on every criterion and beats on one.

        Parameters
        ----------
        measure, other : Criterion, optional
            A measure, ``(measure, station)``, scores, or a function that gives them. They go the way that they do in
            `best`.
        minimize, maximize : Criterion or list of them, optional
            More criteria, for which you say the way.

        Returns
        -------
        Solutions
            The best by the first criterion comes first. They say which can mislead, as in `best`.

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 5), 2: range(1, 5)}))
        >>> len(results), len(results.pareto("throughput", "lead_time"))
        (16, 8)
        """
        found = criteria(self, (measure, other), minimize, maximize)
        return self._picked(undominated(np.column_stack([scoring.sign * scoring.values for scoring in found])))

    def _picked(self, rows: np.ndarray) -> "Solutions":
        picked = self[rows]
        picked._is_pick = len(rows) <= _MOST_JUDGED
        return picked

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, selection: Any) -> "Solutions":
        """The designs at a row, a slice, a list of rows or a mask."""
        if isinstance(selection, int | np.integer | slice):
            chosen = range(len(self))[selection]
            rows = np.array([chosen]) if isinstance(chosen, int) else np.arange(chosen.start, chosen.stop, chosen.step)
        else:
            rows = np.arange(len(self))[self._by_label(selection)]
        index = rows if self._rows is None else self._rows[rows]
        block = self._block.take(rows)
        return Solutions(
            self._designs,
            self.method,
            block,
            index,
            self.measures,
            self._count_doubtful,
            self.seed,
            self.calibration,
            self.span,
        )

    def _by_label(self, selection: Any) -> Any:
        """A pandas mask goes by the designs' numbers, which index the frame of `to_pandas`."""
        is_mask = is_labelled(selection) and selection.ndim == 1 and selection.dtype.kind == "b"
        return in_order_of(selection, self.index) if is_mask else selection

    def __getattr__(self, name: str) -> Floats:
        if name in FIELD_OF or name in RULES:
            parameters = self._parameters()
            values = (
                input_places_of(core_of(self.network), parameters)
                if name == "input_places"
                else values_of(parameters, name)
            )
            if name == "repairers":
                return np.broadcast_to(values[:, 0], len(self))
            return np.broadcast_to(values, (len(self), values.shape[1]))
        if name in DERIVED and name in self.measures:
            return self.__dict__.setdefault(name, _Stored(self, DERIVED[name])[name])
        hint = ": it was not among this sweep's measures" if name in ANY_MEASURES else ""
        raise AttributeError(f"Solutions has no {name!r}{hint}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *FIELD_OF, *ARC_WORDS, *self.measures]

    def _parameters(self) -> Parameters:
        rows = self.index
        # Consecutive rows of a grid are much quicker to produce than scattered ones.
        consecutive = len(rows) and (np.diff(rows) == 1).all()
        return self._designs.parameters(slice(rows[0], rows[-1] + 1) if consecutive else rows)

    def _table(self, shown: int | None = None) -> Table:
        part = self if shown is None else self[: shown // 2]
        columns: dict[str, Any] = {"design": part.index, **swept_columns(part), "status": STATUS_NAMES[part.status]}
        totals = [name for name in self.measures if name in NETWORK_MEASURES]
        if shown is not None and len(totals) > 1 and not part.scrap.any():
            totals = [name for name in totals if name != "scrap_rate"]
        if shown is not None and not all(map(is_of_a_class, totals)) and len(totals) > _MOST_TOTALS:
            totals = [name for name in totals if not is_of_a_class(name)]
        # A column per station and measure would not fit a screen.
        names = totals if shown is not None and totals else self.measures
        found = {name: getattr(part, name) if shown is None else as_shown(part, name) for name in names}
        found |= {f"{name}_half_width": part.half_width[name] for name in names} if part.half_width else {}
        for name, values in found.items():
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}[{label}]": column for label, column in zip(self.network.labels, values.T)}
        if shown is not None and self._is_pick and self.doubtful.any():
            columns["doubtful"] = doubt_marks(self.doubtful[: len(part)])
        title = f"Solutions ({self.method}): {len(self):,} designs, {np.count_nonzero(self.status):,} without an answer"
        if shown is not None and (doubtful := doubt_count(self)):
            title += doubtful.remark()
        unit, source = self.network.time_unit, source_of(self.method, self.notes)
        return Table(title, latest_last(columns), to_repeat(self), len(self) - len(part), 5, unit, source=source)


class _Stored(Totals):
    """Some measures of a sweep. Its designs' values are costly to produce, and few formulas need them."""

    def __init__(self, solutions: Solutions, names: Sequence[str]) -> None:
        self.update((name, getattr(solutions, name)) for name in names)
        self._solutions = solutions

    @functools.cached_property
    def model(self) -> Lowered:  # type: ignore[override]
        return lower(self._solutions.network, self._solutions._parameters())


def doubt_marks(doubtful: np.ndarray) -> np.ndarray:
    """For a person."""
    return np.array(["", "yes"], object)[1 * doubtful]


def designs_of(solutions: Solutions) -> Designs:
    return solutions._designs.at_rows(solutions.index)


def doubt_count(solutions: Solutions) -> DoubtCount | None:
    count = solutions._count_doubtful
    return count(solutions._designs, solutions._rows, solutions.method) if count else None


def swept_words(solutions: Solutions) -> list[str]:
    return list(dict.fromkeys(word for word, _ in solutions._designs.swept()))


def swept_columns(solutions: Solutions) -> dict[str, Floats]:
    """Each swept value's column, by its heading."""
    designs, parameters = solutions._designs, solutions._parameters()
    values = {word: values_of(parameters, word).astype(np.float64, copy=False) for word in swept_words(solutions)}
    # As they were given, since a time that has been through its rate can lose its last bit.
    settings = designs.settings(solutions.index) if SPELLINGS.keys() & values.keys() else []
    given = {
        (setting.word, column): numbers
        for setting in settings
        if setting.word in SPELLINGS
        for column, numbers in zip(setting.indices, setting.values.T.astype(np.float64))
    }
    return {
        designs.heading(word, column): np.broadcast_to(
            given.get((word, column), values[word][:, column]), len(solutions)
        )
        for word, column in designs.swept()
    }


def own_words(solutions: Solutions) -> list[str]:
    """Those that designs were given in, where the results show the field itself."""
    used = (setting.word for setting in solutions._designs.settings(solutions.index[:0]))
    return [word for word in dict.fromkeys(used) if word not in swept_words(solutions)]


def own_columns(solutions: Solutions) -> dict[str, tuple[str, Floats]]:
    """By heading in those words: the heading that the field has, and the values."""
    designs, words = solutions._designs, own_words(solutions)
    return {
        designs.heading(word, column): (
            designs.heading(stored_as(word), column),
            np.broadcast_to(numbers, len(solutions)),
        )
        for word, columns, values in (designs.settings(solutions.index) if words else ())
        if word in words
        for column, numbers in zip(columns or (), values.T)
    }


def joined(parts: Sequence[Solutions]) -> Solutions:
    """Results of one sweep as one, which holds its own parameters so that the blocks that they came from can go."""
    first, block = parts[0], joined_blocks([part._block for part in parts])
    designs = joined_designs([designs_of(part) for part in parts])
    return Solutions(designs, first.method, block, None, first.measures, seed=first.seed, span=first.span)
