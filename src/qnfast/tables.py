"""One table form for every result, shown as text, HTML or a DataFrame."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import require

SHOWN_ROWS = 40


@dataclass(frozen=True)
class Table:
    """Columns of equal length under a title, with figures that belong to the whole in `summary`."""

    title: str
    columns: Mapping[str, Any]
    summary: Mapping[str, Any] = field(default_factory=dict)
    omitted: int = 0  # rows of the result that the columns leave out

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def text(self, shown: int | None = SHOWN_ROWS) -> str:
        rows, hidden = self._cells(shown)
        # Long headings go on two lines, so that a solution fits a terminal.
        headings = [name.rpartition("_")[::2] if "[" not in name else _split_label(name) for name in self.columns]
        rows = [list(line) for line in zip(*headings) if any(line)] + rows
        widths = [max(map(len, column)) for column in zip(*rows)]
        is_text = [len(values) > 0 and isinstance(values[0], str) for values in self.columns.values()]
        lines = [self.title]
        name_width = max(map(len, self.summary), default=0)
        lines += [f"{name:<{name_width}}  {cell(value)}" for name, value in self.summary.items()]
        lines += [""] * bool(self.summary)
        for row in rows:
            cells = (
                text.ljust(width) if left else text.rjust(width) for text, width, left in zip(row, widths, is_text)
            )
            lines.append("  ".join(cells).rstrip())
        return "\n".join(lines + [f"... and {hidden:,} more rows"] * bool(hidden))

    def html(self) -> str:
        def line(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in cells) + "</tr>"

        rows, hidden = self._cells(SHOWN_ROWS)
        summary = "".join(line("td", (name, cell(value))) for name, value in self.summary.items())
        return (
            # These classes stop notebooks from reading a name with dollar signs as mathematics.
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html.escape(self.title)}</strong></p>'
            + (f"<table>{summary}</table>" if summary else "")
            + f"<table><thead>{line('th', self.columns)}</thead><tbody>{''.join(line('td', row) for row in rows)}"
            + "</tbody></table>"
            + (f"<p>... and {hidden:,} more rows</p>" if hidden else "")
            + "</div>"
        )

    def _cells(self, shown: int | None) -> tuple[list[list[str]], int]:
        rows = [[cell(value) for value in row] for row in zip(*(values[:shown] for values in self.columns.values()))]
        return rows, len(self) - len(rows) + self.omitted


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


def cell(value: Any) -> str:
    """A value as it is shown to a person."""
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if float(value).is_integer() and abs(float(value)) < 1e12 else f"{value:.6g}"
    # Control characters in a name must not reach the terminal.
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(value))


def _split_label(name: str) -> tuple[str, str]:
    measure, bracket, label = name.partition("[")
    return measure, cell(bracket + label)
