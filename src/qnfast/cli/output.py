"""Results as a table, CSV or JSON."""

import contextlib
import csv
import json
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..design.allocation import Allocation
from ..design.frontier import Frontier
from ..io.text import whole_file
from ..results.measures import MEASURES
from ..results.solution import Solution
from ..solving.comparing import Comparison
from ..tables import Table, cell, table_of

FORMATS = ("table", "csv", "json")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Output:
    def __init__(self, form: str, file: IO[str]) -> None:
        self.form, self.file = form, file

    @classmethod
    @contextlib.contextmanager
    def open(cls, form: str | None, path: Path | None) -> Iterator["Output"]:
        suffix = path.suffix.lower()[1:] if path else ""
        form = form or (suffix if suffix in FORMATS else "table")
        if path is None or str(path) == "-":
            if hasattr(sys.stdout, "reconfigure"):
                sys.stdout.reconfigure(encoding=None if form == "table" else "utf-8", errors="backslashreplace")
            yield cls(form, sys.stdout)
        else:
            with whole_file(path) as file:
                yield cls(form, file)

    def result(self, result: Solution | Allocation | Comparison | Frontier) -> None:
        if self.form == "table":
            print(table_of(result, 0).text(shown=None), file=self.file)
        elif self.form == "json":
            print(json.dumps(_plain(_record(result)), indent=2, allow_nan=False), file=self.file)
        else:
            table = table_of(result)
            totals = {name: [value] * len(table) for name, value in table.summary.items()}
            self.rows([Table("", {**table.columns, **totals})])

    def rows(self, tables: Iterable[Table]) -> None:
        """Consecutive parts of one table, as text or CSV."""
        writer = csv.writer(self.file, lineterminator="\n")
        for position, table in enumerate(tables):
            if self.form == "csv":
                writer.writerows([map(_csv_cell, table.columns)] * (position == 0))
                writer.writerows(zip(*map(_csv_column, table.columns.values())))
                continue
            widths = [max(len(cell(name)), 13 if name == "status" else 11) for name in table.columns]
            lines: list[Any] = [table.columns] * (position == 0)
            for line in (*lines, *zip(*table.columns.values())):
                print("  ".join(cell(value).rjust(width) for value, width in zip(line, widths)), file=self.file)

    def records(self, batches: Iterable[dict[str, Any]]) -> None:
        """A JSON array with an object for each row of the batches' arrays."""
        separator = "\n"
        self.file.write("[")
        for batch in batches:
            for row in zip(*map(_plain, batch.values())):
                self.file.write(separator + json.dumps(dict(zip(batch, row)), allow_nan=False))
                separator = ",\n"
        self.file.write("\n]\n")


def _record(result: Any) -> dict[str, Any]:
    if isinstance(result, Comparison):
        errors = {
            method: {name: result.error(method, name) for name in MEASURES} for method in list(result.solutions)[1:]
        }
        solutions = {method: _record(solution) for method, solution in result.solutions.items()}
        return {
            "reference": result.reference.method,
            "solutions": solutions,
            "errors": errors,
            "skipped": result.skipped,
        }
    fields = {
        Solution: ("method", "iterations", *MEASURES, "states", "services", "precision_met", "notes"),
        Allocation: ("capacity", "throughput", "cost", "evaluations", "exhaustive"),
        Frontier: ("budget", "throughput", "capacity", "evaluations", "exhaustive"),
    }[type(result)]
    record = {"stations": list(result.network.labels)}
    record |= {name: getattr(result, name) for name in fields if getattr(result, name) is not None}
    if isinstance(result, Allocation):
        return record | {"solution": _record(result.solution)}
    return record | ({"half_width": vars(result.half_width)} if getattr(result, "half_width", None) else {})


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _csv_column(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "if" and (np.abs(values) < 2**53).all():
        return (values.astype(np.int64) if (values % 1 == 0).all() else values).tolist()
    return [_csv_cell(value) for value in (values.tolist() if isinstance(values, np.ndarray) else values)]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula.
        return "'" + value if value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if value != value else value
