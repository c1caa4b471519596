"""One table form for every result, shown as text, HTML or a DataFrame."""

import dataclasses
import html
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import require
from .layout import lay_out, terminal_width
from .rounding import cells, interval_text, printable
from .units import RATE, heading_words, in_unit, power_of, readable_rate_unit, unit_words

if TYPE_CHECKING:
    import pandas

SHOWN_ROWS = 40


@dataclass(frozen=True)
class Interval:
    """A figure or a column with its half-widths, for a person."""

    value: Any
    half_width: Any


@dataclass(frozen=True)
class Table:
    """Columns of equal length under a title, with figures that belong to the whole in `summary`."""

    title: str
    columns: Mapping[str, Any]
    summary: Mapping[str, Any] = field(default_factory=dict)
    omitted: int = 0  # rows of the result that the columns leave out
    digits: int = 4  # significant ones, for a person
    time_unit: str | None = None  # of the figures whose names say that they are times or rates
    rate_unit: str | None = None  # that a person gets rates in; by default one that suits them
    source: Mapping[str, Any] = field(default_factory=dict)  # the method and cautions, where the summary lacks them
    above: "Table | None" = None  # for a person, between the summary and the columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def for_programs(self) -> dict[str, Any]:
        """The summary, with what a person finds in the title or beside each figure."""
        found = {**self.summary, **({"time_unit": self.time_unit} if self.time_unit else {})}
        return found | {name: value for name, value in self.source.items() if name not in found}

    def text(self, shown: int | None = SHOWN_ROWS, width: int | None = None) -> str:
        """Within `width`, by default the terminal's. Columns that do not fit go below, beside the first again."""
        width = width or terminal_width()
        lines = textwrap.wrap(self.title, width)
        indent = min(max(map(len, self.summary), default=0) + 2, width // 2)
        for name, value in self._summary_texts().items():
            text = f"{name + ' ':<{indent}}{value}"
            lines += textwrap.wrap(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)
        lines += [""] * bool(self.summary) + ([self._above(self.above).text(shown, width), ""] if self.above else [])
        lines += lay_out(self.cells(shown), width)
        hidden = len(self) - min(len(self), shown or len(self)) + self.omitted
        return "\n".join(lines + [f"... and {hidden:,} more rows"] * bool(hidden))

    def _above(self, table: "Table") -> "Table":
        return dataclasses.replace(table, rate_unit=self.readable_rate_unit())

    def cells(self, shown: int | None) -> dict[str, list[str]]:
        found, rate_unit = {}, self.readable_rate_unit()
        for name, values in _with_intervals(self.columns).items():
            texts, unit = self._texts(name, values, rate_unit, slice(shown))
            unit = unit and heading_words(unit, power_of(name))
            measure, bracket, station = printable(name).partition("[")
            found[f"{measure} ({unit}){bracket}{station}" if unit else printable(name)] = texts
        return found

    def readable_rate_unit(self) -> str | None:
        """One for all the rates, which suits the throughput if there is any."""
        if self.time_unit is None or self.rate_unit:
            return self.rate_unit
        rates = {name: entry for name, entry in {**self.summary, **self.columns}.items() if power_of(name) == RATE}
        chosen = [rates["throughput"]] if "throughput" in rates else list(rates.values())
        return readable_rate_unit(
            np.hstack([0, *(getattr(choice, "value", choice) for choice in chosen)]), self.time_unit
        )

    def _summary_texts(self) -> dict[str, str]:
        found, rate_unit = {}, self.readable_rate_unit()
        for name, value in self.summary.items():
            column = Interval([value.value], [value.half_width]) if isinstance(value, Interval) else [value]
            texts, unit = self._texts(name, column, rate_unit, slice(None))
            found[name] = f"{texts[0]} {unit_words(unit, power_of(name))}" if unit else texts[0]
        return found

    def _texts(self, name: str, values: Any, rate_unit: str | None, rows: slice) -> tuple[list[str], str]:
        """The cells of a column, and the unit of time that they are in."""
        parts = [
            column[rows] for column in ([values.value, values.half_width] if isinstance(values, Interval) else [values])
        ]
        power, unit = power_of(name), ""
        if self.time_unit and rate_unit and power and np.asarray(parts[0]).dtype.kind == "f":
            unit = rate_unit if power == RATE else self.time_unit
            parts = [in_unit(np.asarray(part), self.time_unit, unit, power) for part in parts]
        if len(parts) == 1:
            return cells(name, parts[0], self.digits), unit
        return [interval_text(name, *pair) for pair in zip(*parts)], unit

    def html(self) -> str:
        def line(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

        columns = self.cells(SHOWN_ROWS)
        rows = list(zip(*columns.values()))
        hidden = len(self) - len(rows) + self.omitted
        summary = "".join(line("td", pair) for pair in self._summary_texts().items())
        return (
            # These classes stop notebooks from reading a name with dollar signs as mathematics.
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html.escape(self.title)}</strong></p>'
            + (f"<table>{summary}</table>" if summary else "")
            + (self._above(self.above).html() if self.above else "")
            + f"<table><thead>{line('th', columns)}</thead><tbody>{''.join(line('td', row) for row in rows)}"
            + "</tbody></table>"
            + (f"<p>... and {hidden:,} more rows</p>" if hidden else "")
            + "</div>"
        )


class Tabular:
    """Gives a result its printed form, its notebook view and `to_pandas`."""

    def _table(self, shown: int | None = None) -> Table:
        """The result as a table. It may leave out the rows past `shown`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table(SHOWN_ROWS).text()

    def _repr_html_(self) -> str:
        return self._table(SHOWN_ROWS).html()

    def to_pandas(self) -> "pandas.DataFrame":
        """Give the table as a DataFrame. This needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            The table's first column is its index. Its ``attrs`` hold the figures for the whole network, the method and
            any note.

        Examples
        --------
        >>> import qnfast as qn
        >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
        >>> frame = qn.solve(line).to_pandas()
        >>> len(frame), frame.attrs["method"]
        (4, 'decomposition')
        """
        table = self._table()
        frame = require("pandas", "pandas").DataFrame(dict(table.columns)).set_index(next(iter(table.columns)))
        frame.attrs.update(table.for_programs())
        return frame


def table_of(result: Tabular, shown: int | None = None) -> Table:
    """With `shown`, the table for a person to read; otherwise the whole one, for a program."""
    return result._table(shown)


def with_interval(name: str, value: float, half_width: Any, shown: int | None) -> dict[str, Any]:
    """Entries of a summary: one for a person, and two for a program. `half_width` is None without an interval."""
    if half_width is None:
        return {name: value}
    if shown is None:
        return {name: value, f"{name}_half_width": half_width}
    return {name: Interval(value, half_width)}


def to_repeat(result: Any) -> dict[str, Any]:
    """Entries of a summary: the seed and version, if the result was simulated."""
    return {} if result.seed is None else {"seed": result.seed, "version": result.version}


def source_of(method: str, notes: Sequence[str]) -> dict[str, Any]:
    """For a table's `source`."""
    return {"method": method} | ({"note": " ".join(notes)} if notes else {})


def _with_intervals(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A column and that of its half-widths become one."""
    shown = dict(columns)
    for heading, widths in columns.items():
        name = heading.replace("_half_width", "", 1)
        if name != heading and name in columns and np.asarray(widths).dtype.kind == "f":
            shown[name] = Interval(columns[name], shown.pop(heading))
    return shown
