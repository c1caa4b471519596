"""One table form for every result, shown as text, HTML or a DataFrame."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import require
from .layout import lay_out, terminal_width
from .rounding import cells, interval_text, printable

SHOWN_ROWS = 40


@dataclass(frozen=True)
class Table:
    """Columns of equal length under a title, with figures that belong to the whole in `summary`."""

    title: str
    columns: Mapping[str, Any]
    summary: Mapping[str, Any] = field(default_factory=dict)
    omitted: int = 0  # rows of the result that the columns leave out
    digits: int = 4  # significant ones, for a person

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def text(self, shown: int | None = SHOWN_ROWS, width: int | None = None) -> str:
        """Within `width`, by default the terminal's. Columns that do not fit go below, beside the first again."""
        width = width or terminal_width()
        lines = textwrap.wrap(self.title, width)
        indent = min(max(map(len, self.summary), default=0) + 2, width // 2)
        for name, value in self.summary.items():
            text = f"{name + ' ':<{indent}}{cells(name, [value], self.digits)[0]}"
            lines += textwrap.wrap(text, width, subsequent_indent=" " * indent, break_on_hyphens=False)
        lines += [""] * bool(self.summary) + lay_out(self.cells(shown), width)
        hidden = len(self) - min(len(self), shown or len(self)) + self.omitted
        return "\n".join(lines + [f"... and {hidden:,} more rows"] * bool(hidden))

    def cells(self, shown: int | None) -> dict[str, list[str]]:
        columns = _with_intervals({name: values[:shown] for name, values in self.columns.items()})
        return {printable(name): cells(name, values, self.digits) for name, values in columns.items()}

    def html(self) -> str:
        def line(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

        columns = self.cells(SHOWN_ROWS)
        rows = list(zip(*columns.values()))
        hidden = len(self) - len(rows) + self.omitted
        summary = "".join(
            line("td", (name, *cells(name, [value], self.digits))) for name, value in self.summary.items()
        )
        return (
            # These classes stop notebooks from reading a name with dollar signs as mathematics.
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html.escape(self.title)}</strong></p>'
            + (f"<table>{summary}</table>" if summary else "")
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

    def to_pandas(self) -> Any:
        """A DataFrame indexed by the table's first column. Figures for the whole network are in its `attrs`."""
        table = self._table()
        frame = require("pandas", "pandas").DataFrame(dict(table.columns)).set_index(next(iter(table.columns)))
        frame.attrs.update(table.summary)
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
    return {name: interval_text(name, value, half_width)}


def to_repeat(result: Any) -> dict[str, Any]:
    """Entries of a summary: the seed and version, if the result was simulated."""
    return {} if result.seed is None else {"seed": result.seed, "version": result.version}


def _with_intervals(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A column and that of its half-widths become one, as text."""
    shown = dict(columns)
    for heading, widths in columns.items():
        name = heading.replace("_half_width", "", 1)
        if name != heading and name in columns and np.asarray(widths).dtype.kind == "f":
            shown[name] = [interval_text(name, *pair) for pair in zip(columns[name], shown.pop(heading))]
    return shown
