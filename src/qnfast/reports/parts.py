"""The sections that several pages share."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..design.problem import Quantity
from ..display.tables import Tabular, table_of
from ..model.network import Network, core_of
from ..plots import by_class as draw_classes
from ..plots import network as draw_network
from ..plots import over_time as draw_course
from ..plots.canvas import DELAY, states_of
from ..results.headline import NOTICEABLE, bottleneck_text
from ..results.measures import as_shown
from ..results.solution import Solution
from ..results.wording import UNBROKEN, capitalised, scale_for, server_share, spoken, station_name, words_for
from .page import Bars, Grid, Section, picture
from .wording import quantity_name

_MOST_DRAWN_STATIONS, _MOST_WAITS = 60, 3
_STATE_WORDS = {"repair": "under repair"}


def totals_of(*solutions: Solution) -> list[Quantity]:
    """The measures of the whole that say anything about these."""

    def is_telling(name: str) -> bool:
        return any(as_shown(solution, "loss_rate" if name == "loss_fraction" else name) > 0 for solution in solutions)

    names = ("loss_fraction", "scrap_rate", "lead_time", "work_in_process")
    return [Quantity(name) for name in ("throughput", *filter(is_telling, names))]


def figures_row(quantity: Quantity, solutions: Sequence[Solution | None]) -> list[str]:
    network = next(filter(None, solutions)).network
    figures = [quantity.read(solution) if solution else (np.nan, None) for solution in solutions]
    scale = scale_for(quantity.measure, [value for value, _ in figures], network.time_unit)
    return [scale.heading(quantity_name(quantity, network)), *(scale.number(*pair) for pair in figures)]


def bottleneck(solution: Solution, where: str = "") -> Section:
    network, text = solution.network, bottleneck_text(solution, where)
    states = {state: entry for state, entry in states_of(solution).items() if state != DELAY}
    names = list(map(station_name, network.labels))
    words, rows = [_STATE_WORDS.get(state, state) for state in states], []
    for station in np.flatnonzero(network.servers < np.inf).tolist():
        shares = [float(values[station]) for _, values in states.values()]
        told = ", ".join(f"{server_share(share)} {word}" for share, word in zip(shares, words) if share >= NOTICEABLE)
        rows.append((names[station], [round(100 * share, 2) for share in shares], told))
    if not rows:
        return Section("The bottleneck", text)
    return Section("The bottleneck", text, bars=Bars(dict(zip(words, (colour for colour, _ in states.values()))), rows))


def stations(solution: Solution) -> Section:
    network = solution.network
    columns = {"Station": list(map(station_name, network.labels))}
    for name in (
        "station_throughput",
        "mean_number",
        "admission_wait",
        "full_probability",
        *["overflow_rate"] * bool(solution.overflow_rate.any()),
    ):
        values = getattr(solution, name)
        widths = solution.half_width[name] if solution.half_width else 0 * values
        scale = scale_for(name, values, network.time_unit)
        columns[scale.heading(words_for(name, network).removeprefix("station "))] = list(
            map(scale.number, values, widths)
        )
    text = "The wait for admission runs from being ready for a station until its service starts."
    return Section("Station by station", text, Grid(list(columns), list(zip(*columns.values()))))


def classes(solution: Solution) -> list[Section]:
    """Their totals, and their waits where any has one."""
    network, names = solution.network, list(solution.by_class)
    totals = [Quantity(name) for name in ("throughput", "loss_fraction", "lead_time", "work_in_process")]
    waits = [Quantity("admission_wait", label) for label, wait in zip(network.labels, solution.admission_wait) if wait]
    columns = {"Class": names}
    for quantity in (*totals, *waits[:_MOST_WAITS]) if names else ():
        figures = [quantity._replace(measure=f"{name}.{quantity.measure}").read(solution) for name in names]
        if any(value for value, _ in figures):
            scale = scale_for(quantity.measure, [value for value, _ in figures], network.time_unit)
            columns[scale.heading(quantity_name(quantity, network))] = [scale.number(*pair) for pair in figures]
    text = spoken("These count the time that a unit spends in its class, which may change on the way.", network)
    text *= bool(core_of(network).layout.classes.becomes)
    if not names:
        return []
    measure = "loss_fraction" if solution.loss_fraction >= NOTICEABLE else "lead_time"
    drawn = picture(partial(draw_classes, solution, measure), f"The {words_for(measure, network)} of each class")
    return [Section("Class by class", text, Grid(list(columns), list(zip(*columns.values()))), picture=drawn)]


def over_time(solution: Solution) -> list[Section]:
    """The waits, or else the units present; and the losses if there are any."""
    if (course := solution.over_time) is None:
        return []
    measures = ["admission_wait" if np.nan_to_num(course.admission_wait).any() else "work_in_process"]
    sections = []
    for measure in measures + ["loss_fraction"] * bool(course.loss_fraction.any()):
        words = words_for(measure, solution.network)
        drawn = picture(partial(draw_course, solution, measure), f"The {words} in each step, below the calendars")
        sections.append(Section(f"{capitalised(words)} over time", picture=drawn))
    return sections


def diagram(solution: Solution) -> list[Section]:
    if len(solution.network) > _MOST_DRAWN_STATIONS:
        return []
    description = "The stations, joined by arrows as wide as their flows"
    return [Section("The flow", picture=picture(lambda: draw_network(solution), description))]


def printed_grid(result: Tabular) -> Grid:
    """The table that the result prints."""
    columns = table_of(result, 0).cells(None)
    headings = [
        capitalised(name.replace("_", " ")) + bracket + label
        for name, bracket, label in (column.partition("[") for column in columns)
    ]
    cells = ([cell.replace(" +- ", f" ±{UNBROKEN}") for cell in column] for column in columns.values())
    return Grid(headings, list(zip(*cells)))


def unit_remark(network: Network) -> str:
    return "" if network.time_unit else " Times and rates are in the model's own unit of time."
