"""Charts of measures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..design.frontier import Frontier
from ..display.units import as_read
from ..errors import ModelError
from ..model.lowering import lower
from ..results.measures import NETWORK_MEASURES, share
from ..results.ranking import criteria, measure_values, undominated
from ..results.solution import Solution
from ..results.solutions import Criterion, Solutions
from ..results.wording import spoken
from .canvas import (
    BUSY,
    LABEL_LETTERS,
    WHISKERS,
    add_caption,
    axes_of,
    axes_with_rows,
    expect,
    states_of,
    varying_columns,
    wrapped,
)
from .fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 8
_LONGEST_OCCUPANCY = 200


@with_fonts
def utilization(solution: Solution, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a bar for each station, with its shares of time working, under repair, blocked and idle.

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
    >>> qn.plots.utilization(qn.solve(line)).figure.savefig("utilization.png")
    """
    labels = expect(solution, Solution).network.labels
    ax = axes_with_rows(ax, labels)
    left = np.zeros(len(labels))
    for name, (colour, part) in states_of(solution).items():
        ax.barh(np.arange(len(labels)), part, left=left, color=colour, label=name)
        left = left + part
    if widths := solution.half_width:
        for edge, width in (
            (solution.busy_fraction, widths.busy_fraction),
            (1 - solution.idle_fraction, widths.idle_fraction),
        ):
            edge = np.where(solution.network.servers < np.inf, edge, np.nan)
            ax.errorbar(edge, np.arange(len(labels)), xerr=np.nan_to_num(width, posinf=1.0), **WHISKERS)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set(xlim=(0, 1), xlabel=wrapped(spoken("share of server time", solution.network), 60))
    ax.legend(ncols=5, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    add_caption(ax, solution, "Whiskers are 95% intervals." * bool(widths))
    return ax


@with_fonts
def occupancy(
    solution: Solution,
    stations: Sequence[str | int] | str | int | None = None,
    *,
    up_to: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the distribution of units at each station, as curves or, for more than eight, as rows of colour.

    A dotted line marks several servers. Up to it the curve is the distribution of occupied beds.

    Parameters
    ----------
    solution : Solution
        What `solve` or `simulate` returned.
    stations : sequence of str or int, optional
        Those to show.
    up_to : int, optional
        The most units to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.plots.occupancy(qn.solve(line), [1, 2]).figure.savefig("occupancy.png")
    """
    model = lower(expect(solution, Solution).network).outline.network
    listed = [stations] if isinstance(stations, str | int) else model.labels if stations is None else stations
    chosen = [model.index(station) for station in listed]
    if up_to is None:
        servers = np.where(model.servers < np.inf, model.servers, 0)
        reach = np.minimum(model.capacity, 4 * solution.mean_number + servers + 8)
        up_to = int(
            min(
                reach[chosen].max(),
                _LONGEST_OCCUPANCY + np.maximum(servers, solution.mean_number * (servers == 0)).max(),
            )
        )
    distributions = [solution.occupancy(station, up_to) for station in chosen]
    labels = [model.labels[station] for station in chosen]
    if len(chosen) <= _MOST_CURVES:
        ax = axes_of(
            ax, 7.4, max(4.0, 0.8 + 0.2 * sum(wrapped(label, LABEL_LETTERS).count("\n") + 1.3 for label in labels))
        )
        curves = [ax.plot(distribution, marker="o", markersize=4)[0] for distribution in distributions]
        for servers, line in zip(model.servers[chosen], curves):
            if 1 < servers <= up_to:
                ax.vlines(servers, 0, 1, line.get_color(), ":", transform=ax.get_xaxis_transform())
        # Before Matplotlib 3.10, a legend drops the names that begin with an underscore.
        legend = ax.legend(curves, ["station"] * len(curves), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        for text, label in zip(legend.texts, labels):
            text.set_text(wrapped(label, LABEL_LETTERS))
        ax.set(ylabel="probability", ylim=(0, None))
    else:
        ax = axes_with_rows(ax, labels)
        width = max(map(len, distributions))
        rows = [
            np.pad(distribution, (0, width - len(distribution)), constant_values=np.nan)
            for distribution in distributions
        ]
        ax.figure.colorbar(ax.imshow(rows, aspect="auto", vmin=0, interpolation="nearest"), ax=ax, label="probability")
    ax.set_xlabel(wrapped(spoken("units at the station", solution.network), 60))
    ax.locator_params(axis="x", integer=True)
    add_caption(ax, solution, "These shares have no intervals." * bool(solution.half_width))
    return ax


@with_fonts
def heatmap(
    solutions: Solutions, measure: str = "throughput", *, station: str | int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a measure over a sweep in which exactly two values vary. Designs without an answer are blank.

    Parameters
    ----------
    solutions : Solutions
        What `solve_many` returned.
    measure : str, default "throughput"
        The one to show.
    station : str or int, optional
        A measure of a station needs it.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 5), 2: range(1, 5)}))
    >>> qn.plots.heatmap(results, "lead_time").figure.savefig("heatmap.png")
    """
    values = measure_values(expect(solutions, Solutions), measure, station)
    varying = varying_columns(solutions)
    if len(varying) != 2:
        raise ModelError(f"a heat map needs exactly two parameters that vary, not {len(varying)}: {', '.join(varying)}")
    (rows, row), (columns, column) = (np.unique(column, return_inverse=True) for column in varying.values())
    if len(rows) * len(columns) > 100 * len(solutions):
        raise ModelError("a heat map needs designs on a grid; these are scattered")
    unit = solutions.network.time_unit
    name, values = as_read(measure if measure in NETWORK_MEASURES else f"{measure}[{station}]", values, unit)
    image = np.full((len(rows), len(columns)), np.nan)
    image[row, column] = values
    ax = axes_of(ax)
    ax.figure.colorbar(
        ax.imshow(image, origin="lower", aspect="auto", interpolation="nearest"), ax=ax, label=wrapped(name, 40)
    )
    for axis, heading, ticks in zip((ax.yaxis, ax.xaxis), varying, (rows, columns)):
        heading, ticks = as_read(heading, ticks, unit)
        shown = range(0, len(ticks), -(-len(ticks) // 10))
        axis.set_ticks(shown, [f"{ticks[position]:.4g}" for position in shown])
        axis.set_label_text(wrapped(heading, 40))
    add_caption(ax, solutions, _widest_intervals(solutions, [(measure, station)]))
    return ax


@with_fonts
def frontier(result: Frontier, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the best throughput against the budget.

    Parameters
    ----------
    result : Frontier
        What `buffer_frontier` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> qn.plots.frontier(qn.buffer_frontier(line, 12)).figure.savefig("frontier.png")
    """
    ax = axes_of(ax)
    label, values = as_read("best throughput", expect(result, Frontier).throughput, result.network.time_unit)
    ax.plot(result.budget, values, marker="o", markersize=3, color=BUSY)
    if has_band := result.half_width is not None and bool(result.half_width.any()):
        width = values * share(result.half_width, result.throughput)
        ax.fill_between(result.budget, values - width, values + width, color=BUSY, alpha=0.2, linewidth=0)
    ax.set(xlabel="budget for waiting places", ylabel=label)
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.3)
    add_caption(ax, result, "The band holds the 95% intervals." * has_band)
    return ax


@with_fonts
def pareto(
    solutions: Solutions,
    measure: "Criterion | None" = None,
    other: "Criterion | None" = None,
    *,
    minimize: "Criterion | Sequence[Criterion]" = (),
    maximize: "Criterion | Sequence[Criterion]" = (),
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every design on two criteria, and join those that no other beats on both.

    Parameters
    ----------
    solutions : Solutions
        What `solve_many` returned.
    measure, other, minimize, maximize : Criterion, optional
        Two criteria in all, as in `Solutions.pareto`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> line = qn.Network.line(service_rate=[1.1, 1.0, 0.9, 1.2], capacity=2)
    >>> results = qn.solve_many(line, qn.grid(line, capacity={1: range(1, 5), 2: range(1, 5)}))
    >>> qn.plots.pareto(results, "throughput", "lead_time").figure.savefig("pareto.png")
    """
    found = criteria(expect(solutions, Solutions), (measure, other), minimize, maximize)
    if len(found) != 2:
        raise ModelError(f"a picture takes two criteria, not {len(found)}")
    (x_name, x_sign, x, *_), (y_name, y_sign, y, *_) = found
    front, ax = undominated(np.column_stack([x_sign * x, y_sign * y])), axes_of(ax)
    (x_name, x), (y_name, y) = (
        as_read(x_name, x, solutions.network.time_unit),
        as_read(y_name, y, solutions.network.time_unit),
    )
    ax.plot(x, y, ".", markersize=3, color="#b4bac0", label="dominated", rasterized=True)
    ax.plot(x[front], y[front], marker="o", markersize=4, color=BUSY, label="undominated")
    ax.set(xlabel=x_name.replace("_", " "), ylabel=y_name.replace("_", " "))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.grid(alpha=0.3)
    add_caption(ax, solutions, _widest_intervals(solutions, [(scoring.measure, scoring.station) for scoring in found]))
    return ax


def _widest_intervals(solutions: Solutions, measures: Sequence[tuple[str | None, str | int | None]]) -> str:
    """For a picture that has too many designs to give each its own."""
    texts = []
    for measure, station in measures if solutions.half_width and solutions.ok.any() else ():
        if measure:
            widths = getattr(solutions.half_width, measure)[solutions.ok]
            widths = widths if station is None else widths[:, solutions.network.index(station)]
            label, (_, widest) = as_read(
                measure, np.array([np.nanmax(getattr(solutions, measure)), widths.max()]), solutions.network.time_unit
            )
            texts.append(f"±{widest:.2g} in {label.replace('_', ' ')}")
    return f"The 95% intervals are at most {' and '.join(texts)}." * bool(texts)
