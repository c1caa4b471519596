"""The network as a diagram. Lengths are in inches at full size, so that labels and pies are laid out together."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import require
from ..model.graph import backward_arcs
from ..model.lowering import Lowered, lower
from ..model.network import Network, core_of
from ..results.solution import Solution
from ..results.wording import UNBROKEN, figure, server_share
from .canvas import add_caption, axes_of, expect, inches_of, states_of, wrapped
from .fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS_PER_BAND = 10
_LABEL_LETTERS = 15
_POINTS = 8
_RADIUS = 0.22
_LINE = 0.14
_GAP = 0.7  # beside a label, for the arrows
_LARGEST_FIGURE = 32
_TITLE_AND_LEGEND = 0.9
_RETURN_RISE = 0.7  # the most that a backward arc arches
_RETURN_STYLE = {"color": "#8e44ad", "linestyle": (0, (4, 2))}
_OVERFLOW_STYLE = {"color": "#d9822b", "linestyle": (0, (1, 1.5))}
_BENDS = (0, -0.15, 0.15, -0.3, 0.3, -0.45, 0.45)


@with_fonts
def network(solution: Solution, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the stations as pies of their time, joined by arrows as wide as their flow.

    Parameters
    ----------
    solution : Solution
        What `solve` or `simulate` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.plots.network(qn.solve(line)).figure.savefig("network.png")
    """
    given = lower(expect(solution, Solution).network)
    drawn = _pooled(given) if given.has_steps else given
    model, has_loops = drawn.network, drawn.layout.has_loops
    is_entry = given.steps.summed(given.steps.outside_rate)[0] > 0 if given.has_steps else model.arrival_rate > 0
    states = states_of(solution)
    colours, shares = (
        [colour for colour, _ in states.values()],
        np.column_stack([colour for _, colour in states.values()]),
    )
    texts = [
        f"{wrapped(label, _LABEL_LETTERS)}{_roles(model, station)}\n{_load(solution, station)}"
        for station, label in enumerate(model.labels)
    ]
    label_width, label_height = max(map(_inches_wide, texts)), _LINE * max(text.count("\n") + 1 for text in texts)
    centres = _positions(model, label_width + _GAP, 2 * _RADIUS + label_height + 0.2)
    margin = max(label_width / 2, 0.55) + 0.1
    x_limits = (centres.real.min() - margin, centres.real.max() + margin)
    headroom = 0.75 + _RETURN_RISE * has_loops
    y_limits = (centres.imag.min() - _RADIUS - label_height - 0.3, centres.imag.max() + headroom)
    width, height = np.ptp(x_limits), np.ptp(y_limits)
    shrink = min(1, _LARGEST_FIGURE / max(width, height))
    ax = axes_of(ax, max(5.0, width * shrink + 0.2), height * shrink + _TITLE_AND_LEGEND)
    room = inches_of(ax)
    scale = max(min(1, (room[0] - 0.2) / width, (room[1] - _TITLE_AND_LEGEND) / height), 0.02)

    patches = require("matplotlib.patches", "plot")
    discs = [_draw_pie(ax, centre, slices, colours) for centre, slices in zip(centres, shares)]
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5 * scale}
    for centre, text, has_arrivals in zip(centres, texts, is_entry):
        if _POINTS * scale >= 1:  # Matplotlib sets no smaller type
            style: dict[str, Any] = {"ha": "center", "va": "top", "size": _POINTS * scale, "bbox": box, "zorder": 5}
            ax.text(centre.real, centre.imag - _RADIUS - 0.04, text, **style)
        if has_arrivals:
            ends = (_point(centre - 0.55 + 0.3j), _point(centre - 0.19 + 0.11j))
            ax.add_patch(patches.FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=9 * scale, color="#2c8a4b"))
    _draw_arcs(ax, solution, drawn, centres, discs, scale)
    spills = sorted(
        {(at, other) for (_, at), spill in given.layout.classes.overflow.items() for other in spill.targets}
    )
    for source, target in spills:
        ends, clips = (
            (_point(centres[source]), _point(centres[target])),
            {"patchA": discs[source], "patchB": discs[target]},
        )
        arrow: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 9 * scale, "connectionstyle": "arc3,rad=0.6"}
        ax.add_patch(patches.FancyArrowPatch(*ends, lw=scale, zorder=6, **arrow, **clips, **_OVERFLOW_STYLE))
    ax.set(xlim=x_limits, ylim=y_limits, aspect="equal")
    throughput = figure(
        "throughput", solution.throughput, getattr(solution.half_width, "throughput", None), model.time_unit
    )
    ax.set_title(f"Throughput {throughput.replace(UNBROKEN, ' ')}; each station's busy / blocked time", size=10)
    handles = [patches.Patch(color=colour, label=state) for state, colour in zip(states, colours)]
    for label, style, is_used in (("goes back", _RETURN_STYLE, has_loops), ("overflow", _OVERFLOW_STYLE, bool(spills))):
        handles += [require("matplotlib.lines", "plot").Line2D([], [], label=label, **style)] * is_used
    legend = ax.legend(handles=handles, ncols=5, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=9)
    add_caption(ax, solution, "Throughput has its 95% interval." * bool(solution.half_width), legend)
    ax.set_axis_off()
    return ax


def _pooled(model: Lowered) -> Lowered:
    from ..methods.pooling.pooled import Pool

    return Pool(model).plain


def _load(solution: Solution, station: int) -> str:
    if solution.network.servers[station] == np.inf:
        width = solution.half_width.mean_number[station] if solution.half_width else None
        return f"{figure('mean_number', solution.mean_number[station], width, None)} present"
    shares = (solution.busy_fraction[station], solution.blocked_fraction[station])
    return "off duty" if np.isnan(shares[0]) else " / ".join(map(server_share, shares))


def _roles(model: Network, station: int) -> str:
    roles = [word for word in ("assembles", "forks") if getattr(model, word)[station]]
    roles += [f"population {model.population[station]:g}"] * bool(model.population[station] < np.inf)
    return "".join(f"\n({role})" for role in roles)


def _inches_wide(text: str) -> float:
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    font = require("matplotlib.font_manager", "plot").FontProperties(size=_POINTS)
    return max(measure(line, font, ismath=False)[0] for line in text.split("\n")) / 72


def _point(position: complex) -> tuple[float, float]:
    return position.real, position.imag


def _draw_pie(ax: "Axes", centre: complex, shares: np.ndarray, colours: list[str]) -> Any:
    patches = require("matplotlib.patches", "plot")
    edges = 90 - 360 * np.append(0, np.cumsum(shares))
    for colour, start, end in zip(colours, edges, edges[1:]):
        if start - end > 0.1:
            ax.add_patch(patches.Wedge(_point(centre), _RADIUS, end, start, facecolor=colour, zorder=3))
    return ax.add_patch(patches.Circle(_point(centre), _RADIUS, fill=False, edgecolor="#333333", lw=0.8, zorder=4))


def _draw_arcs(
    ax: "Axes", solution: Solution, drawn: Lowered, centres: np.ndarray, discs: list[Any], scale: float
) -> None:
    patches, core = require("matplotlib.patches", "plot"), drawn.core
    flows = drawn.values.routing[0] * solution.station_throughput[core.layout.source]
    backward = set(core.layout.graph.user_arc[backward_arcs(core.layout.graph)].tolist())
    for arc, ((source, target), share) in enumerate(zip(core.layout.pairs, flows / flows.max(initial=1e-300))):
        style = {
            "lw": (0.4 + 2.2 * share) * scale,
            "color": "#7a828a",
            "arrowstyle": "-|>",
            "mutation_scale": 10 * scale,
        }
        start, end = centres[source], centres[target]
        if source == target:
            start, end, bend = start + _RADIUS * (0.7 + 0.7j), end + _RADIUS * (-0.3 + 0.95j), 2.2
        else:
            style |= {"patchA": discs[source], "patchB": discs[target]}
            bend = _arch(start, end) if arc in backward else _clearest_bend(centres, source, target)
        style |= _RETURN_STYLE if arc in backward else {}
        ax.add_patch(patches.FancyArrowPatch(_point(start), _point(end), connectionstyle=f"arc3,rad={bend}", **style))


def _arch(start: complex, end: complex) -> float:
    """The bend that takes a backward arc over the stations between, away from their labels."""
    return min(0.6, 2 * _RETURN_RISE / abs(end - start)) * (1 if start.real >= end.real else -1)


def _clearest_bend(points: np.ndarray, source: int, target: int) -> float:
    """The gentlest curve from one point of the complex plane to another that passes no other station."""
    start, end, others = points[source], points[target], np.delete(points, [source, target])
    if not ((others.real - start.real) * (others.real - end.real) < 0).any():
        return 0.0
    along, clearances = np.linspace(0, 1, 40)[:, None], []
    for bend in _BENDS:
        control = (start + end) / 2 - 1j * bend * (end - start)
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
        clearances.append(np.abs(curve - others).min(initial=0.35) * (abs(bend * (end - start).real) < 1.5))
    return _BENDS[int(np.argmax(clearances))]


def _positions(model: Network, column_width: float, row_height: float) -> np.ndarray:
    """Columns by longest path from an entry; a long network winds back and forth in bands."""
    graph = core_of(model).layout.graph
    depth = np.zeros(len(model), np.int64)
    for source, target in zip(graph.source, graph.target):
        if source < target:
            depth[target] = max(depth[target], depth[source] + 1)
    heights = np.bincount(depth)
    # A tall column needs room for the fan of its arrows.
    column_width = max(column_width, heights.max() * row_height / 4)
    positions = np.zeros(len(model), complex)
    for level, height in enumerate(heights):
        band, column = divmod(level, _COLUMNS_PER_BAND)
        rows = (height - 1) / 2 - np.arange(height) - band * (heights.max() + 0.4)
        across = _COLUMNS_PER_BAND - 1 - column if band % 2 else column
        positions[graph.user_station[depth == level]] = across * column_width + 1j * rows * row_height
    return positions
