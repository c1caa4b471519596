"""Pictures of results. Each function draws on the Axes given, or on a new one, and returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .design.frontier import Frontier
from .errors import ModelError, require
from .model.graph import Floats
from .model.network import Network, core_of
from .results.measures import NETWORK_MEASURES
from .results.solution import Solution
from .results.solutions import Solutions, measure_values, swept_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frontier", "heatmap", "network", "occupancy", "utilization"]

_BUSY, _BLOCKED, _IDLE = "#2f6fad", "#d1493f", "#d9dde1"
_COLUMNS_PER_ROW = 10
_MOST_CURVES = 8
_LONGEST_OCCUPANCY = 200


def network(solution: Solution, *, ax: "Axes | None" = None) -> "Axes":
    """The stations as pies of busy, blocked and idle time, joined by arrows as wide as their flow."""
    model = _expect(solution, Solution).network
    x, y = _positions(model).T
    width, height = np.ptp(x) + 1.4, np.ptp(y) + 1.8
    ax = _axes(ax, max(5.0, min(1.15 * width, 16)), max(2.6, min(1.15 * height + 0.6, 16)))
    patches = require("matplotlib.patches", "plot")
    flows = {
        (model.index(i), model.index(j)): p * solution.station_throughput[model.index(i)]
        for (i, j), p in model.routing.items()
    }
    largest = max([*flows.values(), 1e-300])
    radius, discs = 0.2, []
    for station, label in enumerate(model.labels):
        shares = [solution.busy_fraction[station], solution.blocked_fraction[station], solution.idle_fraction[station]]
        edges = 90 - 360 * np.append(0, np.cumsum(shares))
        centre = (x[station], y[station])
        for colour, start, end in zip((_BUSY, _BLOCKED, _IDLE), edges, edges[1:]):
            if start - end > 0.1:
                ax.add_patch(patches.Wedge(centre, radius, end, start, facecolor=colour, zorder=3))
        discs.append(ax.add_patch(patches.Circle(centre, radius, fill=False, edgecolor="#333333", lw=0.8, zorder=4)))
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        text = f"{_plain(label)}\n{shares[0]:.0%} / {shares[1]:.0%}"
        ax.text(x[station], y[station] - radius - 0.04, text, ha="center", va="top", size=8, bbox=box, zorder=5)
        if model.arrival_rate[station] > 0:
            tail, head = (x[station] - 0.48, y[station] + 0.28), (x[station] - 0.17, y[station] + 0.1)
            ax.add_patch(patches.FancyArrowPatch(tail, head, arrowstyle="-|>", mutation_scale=9, color="#2c8a4b"))
    for (source, target), flow in flows.items():
        start, end = (x[source], y[source]), (x[target], y[target])
        style = {"lw": 0.4 + 2.2 * flow / largest, "color": "#7a828a", "arrowstyle": "-|>", "mutation_scale": 10}
        bend = f"arc3,rad={_clearest_bend(x + 1j * y, source, target)}"
        ax.add_patch(
            patches.FancyArrowPatch(
                start, end, patchA=discs[source], patchB=discs[target], connectionstyle=bend, **style
            )
        )
    ax.set(xlim=(x.min() - 0.7, x.max() + 0.7), ylim=(y.min() - 1.05, y.max() + 0.75), aspect="equal")
    ax.set_title(f"Throughput {solution.throughput:.4g}; each station's busy / blocked time", size=10)
    handles = [
        patches.Patch(color=colour, label=name)
        for colour, name in ((_BUSY, "busy"), (_BLOCKED, "blocked"), (_IDLE, "idle"))
    ]
    ax.legend(handles=handles, ncols=3, loc="lower center", frameon=False)
    ax.set_axis_off()
    return ax


def utilization(solution: Solution, *, ax: "Axes | None" = None) -> "Axes":
    """A bar for each station: the shares of server time that are busy, blocked and idle."""
    labels = _expect(solution, Solution).network.labels
    ax = _axes(ax, 6.4, min(1.4 + 0.24 * len(labels), 20))
    left = np.zeros(len(labels))
    for name, colour in (("busy", _BUSY), ("blocked", _BLOCKED), ("idle", _IDLE)):
        share = getattr(solution, f"{name}_fraction")
        ax.barh(np.arange(len(labels)), share, left=left, color=colour, label=name)
        left = left + share
    _label_stations(ax, labels)
    ax.set(xlim=(0, 1), xlabel="share of server time")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def occupancy(
    solution: Solution,
    stations: Sequence[str | int] | str | int | None = None,
    *,
    up_to: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The distribution of units at each station: as curves, or as rows of colour for more than eight."""
    model = _expect(solution, Solution).network
    listed = [stations] if isinstance(stations, str | int) else model.labels if stations is None else stations
    chosen = [model.index(station) for station in listed]
    if up_to is None:
        reach = np.minimum(model.capacity, 4 * solution.mean_number + model.servers + 8)
        up_to = int(min(reach[chosen].max(), _LONGEST_OCCUPANCY + model.servers.max()))
    distributions = [solution.occupancy(station, up_to) for station in chosen]
    labels = [model.labels[station] for station in chosen]
    if len(chosen) <= _MOST_CURVES:
        ax = _axes(ax)
        curves = [ax.plot(each, marker="o", markersize=4)[0] for each in distributions]
        ax.legend(curves, [_plain(label) for label in labels], title="station", frameon=False)
        ax.set(ylabel="probability", ylim=(0, None))
    else:
        ax = _axes(ax, 6.4, min(1.4 + 0.2 * len(chosen), 20))
        width = max(map(len, distributions))
        rows = [np.pad(each, (0, width - len(each)), constant_values=np.nan) for each in distributions]
        ax.figure.colorbar(ax.imshow(rows, aspect="auto", vmin=0, interpolation="nearest"), ax=ax, label="probability")
        _label_stations(ax, labels)
    ax.set_xlabel("units at the station")
    ax.locator_params(axis="x", integer=True)
    return ax


def heatmap(
    solutions: Solutions, measure: str = "throughput", *, station: str | int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """A measure over a sweep in which exactly two parameters vary. Designs without an answer are blank."""
    values = measure_values(_expect(solutions, Solutions), measure, station)
    varying = {heading: column for heading, column in swept_columns(solutions).items() if (column != column[:1]).any()}
    if len(varying) != 2:
        raise ModelError(f"a heat map needs exactly two parameters that vary, not {len(varying)}: {', '.join(varying)}")
    (rows, row), (columns, column) = (np.unique(each, return_inverse=True) for each in varying.values())
    if len(rows) * len(columns) > 100 * len(solutions):
        raise ModelError("a heat map needs designs on a grid; these are scattered")
    image = np.full((len(rows), len(columns)), np.nan)
    image[row, column] = values
    ax = _axes(ax)
    name = measure if measure in NETWORK_MEASURES else f"{measure}[{station}]"
    ax.figure.colorbar(
        ax.imshow(image, origin="lower", aspect="auto", interpolation="nearest"), ax=ax, label=_plain(name)
    )
    for axis, heading, ticks in zip((ax.yaxis, ax.xaxis), varying, (rows, columns)):
        shown = range(0, len(ticks), -(-len(ticks) // 10))
        axis.set_ticks(shown, [f"{ticks[position]:.4g}" for position in shown])
        axis.set_label_text(_plain(heading))
    return ax


def frontier(result: Frontier, *, ax: "Axes | None" = None) -> "Axes":
    """The best throughput against the budget."""
    ax = _axes(ax)
    ax.plot(_expect(result, Frontier).budget, result.throughput, marker="o", markersize=3, color=_BUSY)
    ax.set(xlabel="budget for waiting places", ylabel="best throughput")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    return ax


def _axes(ax: "Axes | None", width: float = 6.4, height: float = 4.0) -> "Axes":
    return ax or require("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")[1]


def _expect(result: Any, kind: type) -> Any:
    if not isinstance(result, kind):
        raise ModelError(f"this plot takes a {kind.__name__}, not a {type(result).__name__}")
    return result


def _plain(label: object) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def _label_stations(ax: "Axes", labels: Sequence[str | int]) -> None:
    shown = range(0, len(labels), -(-len(labels) // 80))
    ax.set_yticks(shown, [_plain(labels[position]) for position in shown])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def _clearest_bend(points: np.ndarray, source: int, target: int) -> float:
    """The gentlest curve from one point of the complex plane to another that passes no other station."""
    start, end, others = points[source], points[target], np.delete(points, [source, target])
    along, bends, clearances = np.linspace(0, 1, 40)[:, None], (0, -0.15, 0.15, -0.3, 0.3, -0.45, 0.45), []
    for bend in bends:
        control = (start + end) / 2 - 1j * bend * (end - start)
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
        clearances.append(np.abs(curve - others).min(initial=0.3) * (abs(bend * (end - start)) < 2.4))
    return bends[int(np.argmax(clearances))]


def _positions(model: Network) -> Floats:
    """Columns by longest path from an entry; a long network winds back and forth in bands."""
    graph = core_of(model).graph
    depth = np.zeros(len(model), np.int64)
    for source, target in zip(graph.source, graph.target):
        depth[target] = max(depth[target], depth[source] + 1)
    heights = np.bincount(depth)
    is_line = heights.max() == 1 and (depth[graph.target] - depth[graph.source] == 1).all()
    positions = np.zeros((len(model), 2))
    for level, height in enumerate(heights):
        band, column = divmod(level, _COLUMNS_PER_ROW)
        stations = graph.user_station[depth == level]
        positions[stations, 0] = _COLUMNS_PER_ROW - 1 - column if band % 2 else column
        positions[stations, 1] = (
            (height - 1) / 2 - np.arange(height) - band * (heights.max() + (0.2 if is_line else 0.6))
        )
    return positions
