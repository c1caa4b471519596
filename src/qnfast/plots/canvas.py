"""What all pictures share: axes, colours and labels."""

import textwrap
from typing import TYPE_CHECKING, Any

from ..display.rounding import printable
from ..errors import ModelError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BUSY = "#2f6fad"
STATES = {"busy": BUSY, "blocked": "#d1493f", "idle": "#d9dde1"}
_MOST_LINES = 4


def axes_of(ax: "Axes | None", width: float = 6.4, height: float = 4.0) -> "Axes":
    return ax or require("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")[1]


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
    lines = textwrap.wrap(printable(label), letters, max_lines=_MOST_LINES, placeholder="…")
    return "\n".join(lines).replace("$", r"\$")
