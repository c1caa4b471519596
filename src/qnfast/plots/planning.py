"""What planners ask: what each further bed or place buys, and how each class fares."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..display.units import as_read
from ..errors import ModelError
from ..model.words import plural
from ..results.ranking import check_station, measure_values
from ..results.solution import Solution
from ..results.solutions import Solutions
from ..results.wording import scale_for
from .canvas import BUSY, WHISKERS, add_caption, axes_of, axes_with_rows, expect, label_of, varying_columns, wrapped
from .fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@with_fonts
def curve(
    solutions: Solutions, measure: str = "throughput", *, station: str | int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a measure over a sweep in which one value varies, such as beds against the chance of being full.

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
    >>> ward = qn.Network.line(arrival_rate=4, service_time=5, servers=22, waiting_places=0)
    >>> results = qn.solve_many(ward, qn.grid(ward, servers={0: range(18, 33)}))
    >>> qn.plots.curve(results, "full_probability", station=0).figure.savefig("beds.png")
    """
    return curves([(expect(solutions, Solutions), station)], measure, ax)


def curves(sweeps: Sequence[tuple[Solutions, str | int | None]], measure: str, ax: "Axes | None" = None) -> "Axes":
    """Of one network, and each with its station."""
    network, heading = sweeps[0][0].network, ""
    figures = [measure_values(solutions, measure, station) for solutions, station in sweeps]
    name, _ = label_of(measure, together := np.concatenate(figures), network)
    factor, ax = scale_for(measure, together, network.time_unit).factor, axes_of(ax, 7.4, 3.6)
    for (solutions, station), values in zip(sweeps, figures):
        varying = varying_columns(solutions)
        if len(varying) != 1:
            raise ModelError(f"a curve needs exactly one value that varies, not {len(varying)}: {', '.join(varying)}")
        heading, across = as_read(*varying.popitem(), network.time_unit)
        order = np.argsort(across)
        across, values = across[order], factor * values[order]
        text = None if station is None else wrapped(network.labels[network.index(station)], 20)
        line = ax.plot(across, values, marker="o", markersize=3, label=text)[0]
        if solutions.half_width:
            widths = solutions.half_width[measure][order] * factor
            widths = widths if station is None else widths[:, network.index(station)]
            ax.fill_between(across, np.maximum(values - widths, 0), values + widths, color=line.get_color(), alpha=0.2)
        if station is not None and heading == f"servers[{network.labels[network.index(station)]}]":
            heading, is_given = plural(network.words["server"]), across == network.servers[network.index(station)]
            ax.plot(across[is_given], values[is_given], "o", markersize=10, mfc="none", color=line.get_color())
        ax.locator_params(axis="x", integer=bool((across % 1 == 0).all()))
    ax.set(xlabel=wrapped(heading.replace("_", " "), 50), ylabel=wrapped(name, 30), ylim=(0, None))
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.grid(alpha=0.3)
    add_caption(ax, sweeps[0][0], "The band holds the 95% intervals." * bool(sweeps[0][0].half_width))
    return ax


@with_fonts
def by_class(
    solution: Solution, measure: str = "lead_time", station: str | int | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a bar for each class, with its 95% interval.

    Parameters
    ----------
    solution : Solution
        What `solve` or `simulate` returned for a network with classes.
    measure : str, default "lead_time"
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
    >>> classes = {"urgent": {"share": 0.2, "priority": 1}, "others": {}}
    >>> desk = qn.Network.line(arrival_rate=1, service_rate=1.5, capacity=20, classes=classes)
    >>> qn.plots.by_class(qn.solve(desk), "waiting_time", 0).figure.savefig("classes.png")
    """
    if not (parts := list(expect(solution, Solution).by_class.values())):
        raise ModelError("this plot needs a network with classes")
    if measure not in parts[0].measures:
        raise ModelError(f"a class has no {measure!r}; choose from {', '.join(parts[0].measures)}")
    check_station(measure, station)
    figures = np.array([(getattr(part, measure), part.half_width[measure]) for part in parts])
    figures = figures if station is None else figures[..., solution.network.index(station)]
    name, figures = label_of(measure, np.nan_to_num(figures, posinf=0.0), solution.network)
    ax, rows = axes_with_rows(ax, list(solution.by_class)), np.arange(len(parts))
    ax.barh(rows, figures[:, 0], color=BUSY)
    ax.errorbar(figures[:, 0], rows, xerr=figures[:, 1], **WHISKERS)
    ax.set(xlabel=wrapped(name + f" at {station}" * (station is not None), 60), xlim=(0, None))
    ax.set_ylim(len(parts) - 0.5, -0.5)
    add_caption(ax, solution, "Whiskers are 95% intervals.")
    return ax
