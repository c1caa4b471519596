"""A sweep whose results pass through memory a block at a time."""

import contextlib
import logging
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ..display.tables import Table, table_of
from ..errors import ModelError, require, warn
from ..io.design_table import Remarks
from ..kernels.waiting import clock
from ..methods.protocol import Request
from ..methods.registry import DEFAULT, METHODS, prepare
from ..methods.watch import Watch
from ..model.designs import Designs
from ..model.likeness import likeness_of
from ..model.places import is_optional
from ..reports.sweeps import MOST_DRAWN, Tally, sweep_page
from ..results.calibration import Calibration
from ..results.classes import HalfWidths
from ..results.measures import MORE_IS_BETTER, as_shown, latest_last, newest_last
from ..results.ranking import leading_rows
from ..results.solutions import (
    STATUS_NAMES,
    Solutions,
    designs_of,
    doubt_marks,
    joined,
    own_columns,
    own_words,
    swept_columns,
    swept_words,
)
from ..results.trust import IMPRECISE, DoubtCount
from ..solving.blocks import Shortfalls, solve_blocks
from ..solving.doubting import count_doubtful
from ..solving.executors import ready_executor
from ..solving.progress import Progress
from ..version import VERSION
from .checks import checked_afresh
from .output import Output
from .spooling import Spool


class Part(NamedTuple):
    """Some results, and their designs' numbers in the whole sweep."""

    solutions: Solutions
    numbers: np.ndarray
    remarks: Remarks

    def take(self, rows: np.ndarray) -> "Part":
        return Part(self.solutions[rows], self.numbers[rows], _at(self.remarks, rows))


class Sweep:
    """Iterates over parts, and keeps count."""

    def __init__(
        self, sources: Iterable[tuple[Designs, Remarks]], total: int | None, request: Request, **running: Any
    ) -> None:
        self.sources, self.total, self.request = sources, total, request._replace(threads=running["threads"])
        self.progress, self.running = running.pop("progress"), running
        self.designs = self.unanswered = 0
        self.seconds, self.doubtful = 0.0, DoubtCount(0, True)
        self.calibration: Calibration | None = None

    def __iter__(self) -> Iterator[Part]:
        started, shortfalls, whole = 0.0, Shortfalls(), None
        with Progress(self.total, self.progress) as shown, contextlib.ExitStack() as files:
            if METHODS[self.request.method].learns and self.total is None:
                from ..methods.calibrated.sample import pool_rows

                started = clock()
                self.sources = spool = Spool(self.sources, files.enter_context(tempfile.TemporaryFile()))
                whole = prepare(spool.at_rows(pool_rows(spool.count, self.request.seeds)), self.request, shown.watch)
            for source, remarks in self.sources:
                if not started:
                    self._compile(source)
                    started = clock()
                prepared = whole or prepare(source, self.request, shown.watch)
                if prepared.advice and not self.designs:
                    warn(re.sub(r'method="(\w+)"', r"--method \1", prepared.advice))
                # The later blocks of a table keep the method that "auto" chose for the first.
                offset, self.calibration, self.request = self.designs, prepared.calibration, prepared.request
                with contextlib.closing(solve_blocks(source, prepared, shown.watch, **self.running)) as blocks:
                    for rows, block in blocks:
                        index = np.arange(rows.start, rows.stop)
                        self.designs += len(index)
                        self.unanswered += int(np.count_nonzero(block.status))
                        shortfalls.count(block)
                        shown.advance(len(index))
                        solutions = Solutions(
                            source, self.request.method, block, index, seed=self.request.entropy, span=self.request.span
                        )
                        yield Part(solutions, offset + index, _at(remarks, index))
                started += self._count_doubtful(source)
        self.seconds = clock() - started
        shortfalls.warn()

    def summary(self) -> str:
        method = f" by {self.request.method}" * (self.request.method != DEFAULT.name)
        method += f" (seed {self.request.entropy}, version {VERSION})" * (self.request.seed is not None)
        speed = f"{self.designs / self.seconds:,.0f} designs per second"
        unanswered = f"{self.unanswered:,} without an answer"
        doubtful = self.doubtful.remark("--method calibrated") * METHODS[self.request.method].is_estimate
        learnt = f"\n{self.calibration.remark(self.request.precise_measures)}" if self.calibration else ""
        return f"{self.designs:,} designs{method} in {self.seconds:.2f} s: {speed}; {unanswered}{doubtful}{learnt}"

    def _count_doubtful(self, source: Designs) -> float:
        """Returns the seconds that it took, which are no part of the sweep's speed."""
        started = clock()
        if METHODS[self.request.method].is_estimate:
            found = count_doubtful(source, None, self.request.method)
            self.doubtful = DoubtCount(self.doubtful.designs + found.designs, self.doubtful.is_exact and found.is_exact)
        return clock() - started

    def _compile(self, source: Designs) -> None:
        """Solve one design first, so that the speed reported leaves out loading its kernels."""
        if METHODS[self.request.method].is_estimate and self.running["executor"] is None:
            first = source.lowered(slice(1))
            # A block that is cut short would hand over to the quick equations, and compile those too.
            request = self.request if likeness_of(first) else self.request._replace(max_iter=1)
            prepare(source, request, Watch()).evaluate(first, Watch())


def total_capacity(solutions: Solutions) -> np.ndarray:
    """Over the bounded stations."""
    capacity = solutions.capacity
    totals = np.einsum("ij->i", capacity)
    return totals if np.isfinite(totals).all() else np.where(capacity < np.inf, capacity, 0).sum(axis=1)


def leaders(parts: Iterable[Part], measure: str, count: int, totals: list[float]) -> list[Part]:
    """The best `count` designs: of all, or of each total capacity."""
    kept: dict[float | None, Part] = {}
    groups: list[float | None] = [*totals] or [None]
    for part in parts:
        sizes = total_capacity(part.solutions) if totals else None
        for total in groups:
            group = part if total is None else part.take(np.flatnonzero(sizes == total))
            best = group.take(leading_rows(group.solutions, measure, count))
            if len(best.numbers):
                both = _join([kept[total], best] if total in kept else [best])
                kept[total] = both.take(leading_rows(both.solutions, measure, count))
    return [kept[total] for total in groups if total in kept]


def with_fresh_figures(winners: list[Part], measure: str, request: Request, **running: Any) -> list[Part]:
    """Each part in the order of its checked figures. The one that it was chosen for follows its remarks."""
    whole = _join(winners)
    chosen_for = {f"calibrated_{measure}": getattr(whole.solutions, measure)}
    whole = Part(checked_afresh(whole.solutions, request, **running), whole.numbers, whole.remarks | chosen_for)
    cost = getattr(whole.solutions, measure) * (-1 if measure in MORE_IS_BETTER else 1)
    groups = np.split(np.arange(len(cost)), np.cumsum([len(part.numbers) for part in winners[:-1]], dtype=np.int64))
    return [whole.take(rows[np.argsort(cost[rows], kind="stable")]) for rows in groups]


def with_doubts(winners: list[Part], request: Request, for_a_person: bool) -> list[Part]:
    """A column that says whose estimate can mislead. A person gets it only if one can."""
    masks = [count_doubtful(designs_of(part.solutions), None, request.method, True).which for part in winners]
    if for_a_person and not any(map(np.any, masks)):
        return winners
    columns = [{"doubtful": doubt_marks(mask) if for_a_person else mask} for mask in masks if mask is not None]
    return [part._replace(remarks=column | part.remarks) for part, column in zip(winners, columns)]


class Sampler:
    """Passes parts on, and keeps about `MOST_DRAWN` of their designs for a report's chart."""

    def __init__(self, parts: Iterable[Part]) -> None:
        self._parts, self._kept = parts, list[Part]()

    def __iter__(self) -> Iterator[Part]:
        threshold = 1.0
        for part in self._parts:
            yield part
            self._kept.append(part.take(np.flatnonzero(_scrambled(part.numbers) < threshold)))
            if sum(len(kept.numbers) for kept in self._kept) > MOST_DRAWN:
                threshold /= 2
                self._kept = [(whole := _join(self._kept)).take(np.flatnonzero(_scrambled(whole.numbers) < threshold))]
            elif len(self._kept) > 16:
                self._kept = [_join(self._kept)]

    @property
    def solutions(self) -> Solutions:
        if not self._kept:
            raise ModelError("there are no designs to report on")
        return _join(self._kept).solutions


def _scrambled(numbers: np.ndarray) -> np.ndarray:
    """Evenly over (0, 1), and out of step with any grid."""
    return numbers * 0.6180339887498949 % 1


def report_parts(
    output: Output, sweep: Sweep, best: list[Part], drawn: Solutions, measure: str, with_totals: bool
) -> None:
    leading = _join(best).solutions if best else drawn[:0]
    first = {"Total capacity": total_capacity(leading)} if with_totals else {}
    tally = Tally(sweep.designs, sweep.unanswered, sweep.doubtful, sweep.calibration)
    output.page(sweep_page(leading, drawn, tally, measure, None, first))


def write_parts(output: Output, parts: Iterable[Part], with_totals: bool, is_listed: bool) -> None:
    """`is_listed` says that the designs come from the user's table, so that their numbers mean something."""

    def extra(part: Part) -> dict[str, Any]:
        return {"design": part.numbers} | ({"total_capacity": total_capacity(part.solutions)} if with_totals else {})

    def repeating(part: Part) -> dict[str, Any]:
        """A person finds them in the summary."""
        if output.form == "table":
            return {}
        found, is_met = table_of(part.solutions[:0]).for_programs(), part.solutions.precision_met
        columns = {name: np.full(len(part.numbers), value, object) for name, value in found.items()}
        if is_met is not None:
            columns["note"] = np.array([IMPRECISE, ""], object)[1 * (is_met | ~part.solutions.ok)]
        # A user's own column keeps its name.
        return {f"qnfast_{name}" if name in part.remarks else name: values for name, values in columns.items()}

    def record(part: Part) -> dict[str, Any]:
        solutions = part.solutions
        fields = [word for word in swept_words(solutions) if not is_optional(word)]
        places = (
            zip(designs_of(solutions).swept(), swept_columns(solutions).items())
            if fields != swept_words(solutions)
            else ()
        )
        earlier = latest_last(
            extra(part)
            | {"status": STATUS_NAMES[solutions.status]}
            | {name: getattr(solutions, name) for name in (*fields, *solutions.measures)}
            | {f"{name}_half_width": width for name, width in vars(solutions.half_width or HalfWidths()).items()}
            | part.remarks
            | {word: getattr(solutions, word) for word in own_words(solutions)}
        )
        return newest_last(
            earlier | repeating(part) | dict(column for (word, _), column in places if is_optional(word))
        )

    def table(part: Part) -> Table:
        columns = {name: values for name, values in table_of(part.solutions).columns.items() if name != "design"}
        if output.form == "table" and "loss_rate" in columns:
            columns["loss_rate"] = as_shown(part.solutions, "loss_rate")
        if output.form == "table" and "scrap_rate" in columns and not part.solutions.scrap.any():
            columns = {name: values for name, values in columns.items() if not name.startswith("scrap_rate")}
        own, unit = own_columns(part.solutions), part.solutions.network.time_unit
        if output.form == "table":  # a person gets only the words that were used
            renamed = {stored: word for word, (stored, _) in own.items()}
            columns = {
                renamed.get(name, name): own[renamed[name]][1] if name in renamed else values
                for name, values in columns.items()
            }
        later = {word: values for word, (_, values) in own.items()}
        columns = newest_last(latest_last(extra(part) | columns | part.remarks | later) | repeating(part))
        if output.form == "table" and isinstance(parts, list):  # the leaders, which all have an answer
            hidden = ["status"] * bool(part.solutions.ok.all()) + ["design"] * (with_totals and not is_listed)
            columns = {name: values for name, values in columns.items() if name not in hidden}
        # Estimates need digits to tell designs apart, but a calibration supports only four.
        digits = 4 if any(name.startswith("calibrated_") for name in part.remarks) else 6
        return Table("", columns, digits=digits, time_unit=unit)

    if output.form == "json":
        output.records(map(record, parts))
    elif output.form == "table" and isinstance(parts, list) and parts:
        output.table(table(_join(parts)))
    else:
        output.rows(map(table, parts))


@contextlib.contextmanager
def executor_at(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    distributed = require("distributed", "dask")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks for what becomes our one line
    try:
        with warnings.catch_warnings(action="ignore"):  # of other packages' versions
            client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise ModelError(f"--scheduler {scheduler}: cannot connect ({error})") from None
    with client:
        yield ready_executor(client)


def _join(parts: list[Part]) -> Part:
    remarks = {name: np.concatenate([part.remarks[name] for part in parts]) for name in parts[0].remarks}
    return Part(joined([part.solutions for part in parts]), np.concatenate([part.numbers for part in parts]), remarks)


def _at(remarks: Remarks, rows: np.ndarray) -> Remarks:
    return {name: values[rows] for name, values in remarks.items()}
