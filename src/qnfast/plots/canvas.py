"""What all pictures share: axes, colours and labels."""

import contextlib
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..display.rounding import printable
from ..errors import ModelError, require
from ..model.graph import Floats
from ..model.network import Network
from ..results.solution import Solution
from ..results.solutions import Solutions, swept_columns
from ..results.wording import scale_for, words_for
from .fonts import drawable, is_for_a_page

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BUSY, DELAY = "#2f6fad", "pure delay"
LABEL_LETTERS = 24
WHISKERS: dict[str, Any] = {"fmt": "none", "ecolor": "#222222", "elinewidth": 1, "capsize": 2}
_LINE_INCHES = 0.17
_COLOURS = {
    "busy": BUSY,
    "working": BUSY,
    "repair": "#f0a830",
    "held": "#8e6bb0",
    "blocked": "#d1493f",
    "idle": "#d9dde1",
    DELAY: "#9fd0b4",
}
_MOST_LINES = 4
_CAPTION_POINTS, _CAPTION_LETTERS_AN_INCH = 7.5, 14


@contextlib.contextmanager
def detached() -> Iterator[None]:
    """New figures are kept from pyplot, which would hold on to them and may open a window."""
    token = is_for_a_page.set(True)
    try:
        yield
    finally:
        is_for_a_page.reset(token)


def axes_of(ax: "Axes | None", width: float = 6.4, height: float = 4.0) -> "Axes":
    if ax is not None:
        return ax
    new = (
        require("matplotlib.figure", "plot").Figure
        if is_for_a_page.get()
        else require("matplotlib.pyplot", "plot").figure
    )
    return new(figsize=(width, height + 0.4), layout="constrained").subplots()


def states_of(solution: Solution) -> dict[str, tuple[str, Floats]]:
    """The colour of each state of a server, and its share of the time at each station."""
    busy, down = solution.busy_fraction, solution.down_fraction
    shares = {"working": busy - down, "repair": down} if down.any() else {"busy": busy}
    shares |= {"held": held} if (held := solution.held_fraction).any() else {}
    shares |= {"blocked": np.maximum(solution.blocked_fraction - held, 0), "idle": solution.idle_fraction}
    if (is_delay := solution.network.servers == np.inf).any():  # it has no servers to be idle
        shares = {name: np.where(is_delay, 0, values) for name, values in shares.items()} | {DELAY: 1.0 * is_delay}
    return {name: (_COLOURS[name], np.nan_to_num(values)) for name, values in shares.items()}


def add_caption(ax: "Axes", result: Any, intervals: str = "", below: Any = None) -> None:
    """The method, a word on the intervals, and the cautions; under the label of the x axis, or another artist."""
    seed = "" if result.seed is None else f", seed {result.seed}"
    text = " ".join([f"Method: {result.method}{seed}.", *filter(None, [intervals]), *result.notes])
    lines = textwrap.wrap(drawable(printable(text)), max(20, int(_CAPTION_LETTERS_AN_INCH * (inches_of(ax)[0] - 0.9))))
    style: dict[str, Any] = {"ha": "center", "va": "top", "size": _CAPTION_POINTS, "color": "#555555"}
    place: dict[str, Any] = {"xycoords": below or ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate("\n".join(lines).replace("$", r"\$"), (0.5, 0), (0, -5), **place, **style, gid="caption")


def varying_columns(solutions: Solutions) -> dict[str, Floats]:
    return {heading: column for heading, column in swept_columns(solutions).items() if (column != column[:1]).any()}


def label_of(measure: str, values: Any, network: Network) -> tuple[str, Any]:
    """The label of an axis in the model's words, and the values in its unit."""
    scale = scale_for(measure, values, network.time_unit)
    return words_for(measure, network) + f" ({scale.unit})" * bool(scale.suffix), values * scale.factor


def inches_of(ax: "Axes") -> tuple[float, float]:
    """The room that the Axes has, with its labels."""
    spec = ax.get_subplotspec()
    rows, columns = spec.get_geometry()[:2] if spec else (1, 1)
    box = ax.figure.bbox if spec else ax.bbox
    return box.width / ax.figure.dpi / columns, box.height / ax.figure.dpi / rows


def expect(result: Any, kind: type) -> Any:
    if not isinstance(result, kind):
        raise ModelError(f"this plot takes a {kind.__name__}, not a {type(result).__name__}")
    return result


def wrapped(label: object, letters: int) -> str:
    """A name in short lines. Matplotlib would read text between dollar signs as mathematics."""
    lines = textwrap.wrap(drawable(printable(label)), letters, max_lines=_MOST_LINES, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")


def axes_with_rows(ax: "Axes | None", labels: Sequence[str | int]) -> "Axes":
    """Where the rows are too many for their labels, only every so many has one."""
    texts = [wrapped(label, LABEL_LETTERS) for label in labels]
    row_inches = _LINE_INCHES * max(text.count("\n") + 1.4 for text in texts)
    ax = axes_of(ax, 7.4, min(1.4 + row_inches * len(labels), 24))
    shown = range(0, len(labels), math.ceil(row_inches * len(labels) / max(inches_of(ax)[1] - 1.2, 1) - 1e-9))
    ax.set_yticks(shown, [texts[position] for position in shown])
    return ax
