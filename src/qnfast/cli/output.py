"""Results as a table, CSV, JSON or a workbook."""

import contextlib
import csv
import dataclasses
import itertools
import json
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import click
import numpy as np

from ..design.allocation import Allocation
from ..design.derivatives import Sensitivity
from ..design.frontier import Frontier
from ..design.optimum import Optimum
from ..display.layout import terminal_width
from ..display.tables import Table, Tabular, table_of, to_repeat
from ..errors import ModelError, require, warn
from ..io.workbooks import write_workbook
from ..io.writing import whole_file
from ..reports import Page, check_installed, page_of, render
from ..results.classes import HalfWidths
from ..results.measures import LATER_MEASURES, MEASURES, STEP_MEASURES, latest_last, newest_last
from ..results.solution import Solution
from ..solving.comparing import Comparison

FORMATS = ("table", "csv", "json", "xlsx", "html")
_BINARY_SUFFIXES = (
    "xlsx",
    "xls",
    "xlsm",
    "xlsb",
    "ods",
    "numbers",
    "parquet",
    "feather",
    "pdf",
    "png",
    "docx",
    "gz",
    "zip",
)
_WIDTH_IN_A_FILE = 10**6
_PAGE_ROWS = 100
_ENDING = ("meets_limits", "notes", "doubt")  # of a search
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Output:
    def __init__(self, form: str, file: IO[Any]) -> None:
        self.form, self.file = form, file
        self.width = terminal_width() if file is sys.stdout else _WIDTH_IN_A_FILE

    @classmethod
    @contextlib.contextmanager
    def open(cls, form: str | None, path: Path | None) -> Iterator["Output"]:
        form = _choose_format(form, path)
        if form == "xlsx":
            require("openpyxl", "excel")
        if form == "html":
            check_installed()
        if path is not None and str(path) != "-":
            with whole_file(path, "wb" if form == "xlsx" else "w") as file:
                yield cls(form, file)
            return
        if form == "xlsx":
            raise click.UsageError("a workbook needs a file: give --output NAME.xlsx")
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(encoding=None if form == "table" else "utf-8", errors="backslashreplace")
        yield cls(form, sys.stdout)

    def result(self, result: Tabular) -> None:
        if self.form == "table":
            self.table(table_of(result, 0))
        elif self.form == "html":
            self.page(page_of(result))
        elif self.form == "json":
            print(
                json.dumps(
                    _plain(newest_last(_record(result) | _later_keys(result)) | _measure_keys(result)),
                    indent=2,
                    allow_nan=False,
                ),
                file=self.file,
            )
        else:
            table = table_of(result)
            totals = {name: [value] * len(table) for name, value in table.for_programs().items()}
            in_order = sorted({**table.columns, **totals}.items(), key=lambda column: _is_later(result, column[0]))
            self.rows([Table("", latest_last(dict(in_order), *(table.source.keys() - table.summary.keys())))])

    def page(self, page: Page) -> None:
        self.file.write(render(page, click.get_current_context().meta.get("qnfast.command")))

    def table(self, table: Table) -> None:
        print(table.text(shown=None, width=self.width), file=self.file)

    def rows(self, tables: Iterable[Table]) -> None:
        """Consecutive parts of one table, in any format but JSON."""
        tables = iter(tables)
        if (first := next(tables, None)) is None:
            return write_workbook(self.file, [], []) if self.form == "xlsx" else None
        tables = itertools.chain([first], tables)
        if self.form == "xlsx":
            rows = (row for table in tables for row in zip(*map(_listed, table.columns.values())))
            write_workbook(self.file, list(first.columns), rows)
        elif self.form == "csv":
            writer = csv.writer(self.file, lineterminator="\n")
            writer.writerow(map(_csv_cell, first.columns))
            for table in tables:
                writer.writerows(zip(*map(_csv_column, table.columns.values())))
        else:
            self._pages(tables)

    def _pages(self, tables: Iterable[Table]) -> None:
        """Each page has its headings, and all the panels that its columns need."""
        separator, rate_unit = "", None
        for page in _in_pages(tables):
            rate_unit = rate_unit or page.readable_rate_unit()
            self.file.write(separator)
            self.table(dataclasses.replace(page, rate_unit=rate_unit))
            separator = "\n"

    def records(self, batches: Iterable[dict[str, Any]]) -> None:
        """A JSON array with an object for each row of the batches' arrays."""
        separator = "\n"
        self.file.write("[")
        for batch in batches:
            for row in zip(*map(_plain, batch.values())):
                self.file.write(separator + json.dumps(dict(zip(batch, row)), allow_nan=False))
                separator = ",\n"
        self.file.write("\n]\n")


def _in_pages(tables: Iterable[Table]) -> Iterator[Table]:
    """Of the same rows, however the work was cut into blocks."""
    pending = None
    for table in tables:
        columns = table.columns
        if pending is not None:
            columns = {name: np.concatenate([pending.columns[name], values]) for name, values in columns.items()}
        rows = len(next(iter(columns.values())))
        pending = None
        for start in range(0, rows, _PAGE_ROWS):
            page = dataclasses.replace(
                table, columns={name: cells[start : start + _PAGE_ROWS] for name, cells in columns.items()}
            )
            if len(page) == _PAGE_ROWS:
                yield page
            else:
                pending = page
    if pending is not None:
        yield pending


def _later_keys(result: Any) -> dict[str, Any]:
    """Of JSON, which come after all that the last release had."""
    network = (result.reference if isinstance(result, Comparison) else result).network
    keys: dict[str, Any] = {"time_unit": network.time_unit} if network.time_unit else {}
    if isinstance(result, Frontier | Sensitivity):
        keys |= {"method": result.method if isinstance(result, Frontier) else "decomposition", "notes": result.notes}
    if isinstance(result, Frontier | Allocation):
        chosen = result.input_places if isinstance(result, Frontier) else network.input_places
        keys |= {"input_places": {"{}->{}".format(*arc): places for arc, places in chosen.items()}} if chosen else {}
    return keys


def _choose_format(form: str | None, path: Path | None) -> str:
    suffix = {".htm": "html"}.get(path.suffix.lower(), path.suffix.lower()[1:]) if path else ""
    chosen = form or (suffix if suffix in FORMATS else "table")
    if suffix in _BINARY_SUFFIXES and chosen != suffix:
        if form is None:
            raise ModelError(f"{path}: cannot write .{suffix}; end the name in .xlsx, .csv, .json, .html or .txt")
        warn(f"{path} will hold the format {form}, although its name says {suffix}")
    return chosen


def _is_later(result: Tabular, key: str) -> bool:
    """What the first release did not have comes after all that it had."""
    if isinstance(result, Frontier):
        return key in ("work_in_process", "lead_time", "seed", "version") or key.endswith("_half_width")
    return key.removesuffix("_half_width") in (*LATER_MEASURES, "ring_rate", "seed", "version")


def _measure_keys(result: Any) -> dict[str, Any]:
    is_other = isinstance(result, Sensitivity) and result.measure != "throughput"
    return {"measure": result.measure, "value": result.value} if is_other else {}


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
        } | to_repeat(result)
    fields = {
        Solution: ("method", "iterations", *MEASURES, "states", "services", "precision_met", "notes", "ring_rate"),
        Allocation: ("capacity", "throughput", "cost", "evaluations", "exhaustive"),
        Sensitivity: ("throughput", "service_rate", "arrival_rate", "capacity", "bottleneck"),
        Frontier: (
            "budget",
            "throughput",
            "capacity",
            "evaluations",
            "exhaustive",
            "work_in_process",
            "lead_time",
            "half_width",
            "work_in_process_half_width",
            "lead_time_half_width",
        ),
        Optimum: ("chosen", "cost", "evaluations", "meets_limits", "notes"),
    }[type(result)]
    record: dict[str, Any] = {"stations": list(result.network.labels)}
    record |= {name: getattr(result, name) for name in fields if getattr(result, name) is not None}
    if isinstance(result, Allocation | Optimum):
        check = getattr(result, "check", None)
        record |= {"solution": _record(result.solution)} | ({"check": _record(check)} if check else {})
    if isinstance(result, Sensitivity):
        return record
    if not isinstance(result, Solution):
        return record | to_repeat(result) | {name: getattr(result, name) for name in _ENDING if hasattr(result, name)}
    widths = {name: width for name, width in vars(result.half_width or HalfWidths()).items() if "." not in name}
    record |= {name: getattr(result, name) for name in STEP_MEASURES if name in widths}
    record |= {"half_width": latest_last(widths)} if widths else {}
    record = latest_last(dict(sorted(record.items(), key=lambda entry: _is_later(result, entry[0]))))
    classes = {
        name: {measure: getattr(part, measure) for measure in part.measures} | {"half_width": vars(part.half_width)}
        for name, part in result.by_class.items()
    }
    record = newest_last(record | to_repeat(result) | ({"by_class": classes} if classes else {}))
    record |= {"horizon": result.span.horizon, "warm_up": result.span.warm_up} if result.span.has_horizon else {}
    if course := result.over_time:
        figures = {name: getattr(course, name) for name in ("time", *course.measures)}
        record["over_time"] = figures | {"half_width": vars(course.half_width)}
    return record


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null and "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _csv_column(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "if" and (np.abs(values) < 2**53).all():
        return (values.astype(np.int64) if (values % 1 == 0).all() else values).tolist()
    return [_csv_cell(value) for value in _listed(values)]


def _listed(values: Any) -> Any:
    return values.tolist() if isinstance(values, np.ndarray) else values


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run such a name as a formula.
        return "'" + value if value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if value != value else value
