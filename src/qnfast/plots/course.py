"""A measure over time, under the calendars that drive it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..display.units import SECONDS, as_read
from ..errors import ModelError
from ..model.calendars import TAKE_CALENDARS, Calendar, time_text
from ..model.class_reading import calendar_in_force
from ..model.lowering import lower
from ..model.places import place_text
from ..model.words import plural
from ..results.course import OverTime
from ..results.measures import NETWORK_MEASURES
from ..results.solution import Solution
from .canvas import add_caption, axes_of, expect, label_of, wrapped
from .fonts import with_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES, _MOST_CHANGES = 6, 20_000
_STRIP_HEIGHT = 0.3  # of the main axes
_TICK_HOURS = (1, 2, 3, 6, 12, 24)


@with_fonts
def over_time(
    solution: Solution, measure: str = "work_in_process", station: str | int | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw a measure step by step with its 95% band, and above it the calendars of arrivals and servers.

    Parameters
    ----------
    solution : Solution
        What `simulate` returned for a ``step``.
    measure : str, default "work_in_process"
        The one to show.
    station : str or int, optional
        For a measure of a station. By default there is a curve for each of the six where it is largest.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qnfast as qn
    >>> desk = qn.Network.line(arrival_rate={"every": 24, "values": [1, 5, 2]}, service_rate=6, capacity=20)
    >>> qn.plots.over_time(qn.simulate(desk, seed=1, step=1), "waiting_time").figure.savefig("day.png")
    """
    if (course := expect(solution, Solution).over_time) is None:
        raise ModelError("this plot needs figures over time; give simulate a step")
    network, edges = solution.network, np.append(course.time, course.end[-1])
    labels = [station] if station is not None or measure in NETWORK_MEASURES else list(network.labels)
    curves = np.array([course.of(measure, label) for label in labels])
    shown = np.sort(np.argsort(-np.nan_to_num(curves[:, 0]).max(axis=1), kind="stable")[:_MOST_CURVES]).tolist()
    name, curves = label_of(measure, curves, network)
    ax = axes_of(ax, 7.4, 3.4 + 0.8 * len({word.endswith("servers") for word, _ in lower(network).layout.calendars}))
    for position in shown:
        (values, widths), label = curves[position], labels[position]
        colour = f"C{0 if label is None else network.index(label) % 10}"
        text = None if label is None else wrapped(label, 20)
        ax.stairs(values, edges, baseline=None, color=colour, linewidth=1.6, label=text)
        low, high = (np.append(side, side[-1]) for side in (np.maximum(values - widths, 0), values + widths))
        ax.fill_between(edges, low, high, step="post", color=colour, alpha=0.2, linewidth=0)
    ax.set(xlim=edges[[0, -1]], ylim=(0, None), ylabel=wrapped(name, 30))
    if labels != [None]:
        _legend(ax)
    ax.grid(alpha=0.3)
    _mark_times(ax, course)
    _draw_calendars(ax, course, edges)
    add_caption(ax, solution, "The band holds the 95% intervals.")
    return ax


def _legend(ax: "Axes") -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _mark_times(ax: "Axes", course: OverTime) -> None:
    unit, start, end = course.network.time_unit, course.time[0], course.end[-1]
    if unit is None or ":" not in time_text(end, unit, end):
        ax.set_xlabel(f"time ({unit})" if unit else "time")
        return
    hour = SECONDS["h"] / SECONDS[unit]
    stride = hour * next((hours for hours in _TICK_HOURS if (end - start) / hours / hour <= 8), 24)
    ticks = stride * np.arange(np.ceil(start / stride), end / stride + 1e-9)
    ax.set_xticks(ticks, [time_text(tick, unit, end).replace(" ", "\n") for tick in ticks])
    ax.set_xlabel("time")


def _draw_calendars(ax: "Axes", course: OverTime, edges: Any) -> None:
    """In strips, which take their room from the axes."""
    model, room = lower(course.network), ax.get_subplotspec()
    drawn = [
        place for place, own in model.layout.calendars.items() if own.count_between(*edges[[0, -1]]) < _MOST_CHANGES
    ]
    by_field = {
        field: [place for place in drawn if place[0].endswith(field)][:_MOST_CURVES] for field in TAKE_CALENDARS
    }
    if not room or not (fields := [field for field, places in by_field.items() if places]):
        return
    rows = room.subgridspec(len(fields) + 1, 1, height_ratios=[*[_STRIP_HEIGHT] * len(fields), 1])
    ax.set_subplotspec(rows[-1])
    for row, field in enumerate(fields):
        places, strip = by_field[field], ax.figure.add_subplot(rows[row], sharex=ax)
        calendars = [calendar_in_force(model.layout, model.given, *place) for place in places]
        largest = max(max(calendar.values) for calendar in calendars)
        name, shown = as_read(field, largest, course.network.time_unit)
        for position, ((word, column), calendar) in enumerate(zip(places, calendars)):
            times, values = _steps_of(calendar, edges[0], edges[-1])
            style: Any = {"color": f"C{column % len(course.network) % 10}", "linestyle": ("-", "--", ":")[position % 3]}
            label = wrapped(place_text(model.layout, word, column), 20)
            strip.stairs(values * shown / (largest or 1), times, baseline=None, label=label, **style)
        servers = (
            plural(course.network.words["server"]) if field == "servers" else name.replace("arrival_rate", "arrivals")
        )
        strip.set(ylabel=servers.replace(" (", "\n("), ylim=(0, 1.15 * shown or 1))
        strip.tick_params(labelbottom=False)
        _legend(strip)


def _steps_of(calendar: Calendar, start: float, end: float) -> tuple[Any, Any]:
    times = np.concatenate([[start], calendar.changes(start, end), [end]])
    return times, np.array(calendar.values)[
        np.searchsorted(calendar.starts, (times[:-1] + times[1:]) / 2 % calendar.every) - 1
    ]
