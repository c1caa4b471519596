"""The page for a frontier."""

import numpy as np

from ..design.frontier import Frontier
from ..methods.registry import METHODS
from ..plots import frontier as draw_frontier
from ..results.wording import INTERVALS, in_a_list, scale_for, station_name
from . import parts
from .page import Grid, Page, Section, picture
from .wording import plain_note

_MOST_BUDGETS = 21


def frontier_page(result: Frontier) -> Page:
    network, cautions = result.network, list(map(plain_note, result.notes))
    answered = np.flatnonzero(~np.isnan(result.throughput))
    scale, answer = scale_for("throughput", result.throughput, network.time_unit), "No budget gives a steady state."
    widths = 0 * result.throughput if result.half_width is None else result.half_width
    if len(answered):
        first, last, values = answered[0], answered[-1], result.throughput
        most = int(np.argmax(values >= values[first] + 0.8 * (values[last] - values[first])))
        how = in_a_list([METHODS[method].wording for method in result.method.split(" and ")])
        answer = (
            f"A budget of {result.budget[last]:g} takes throughput from {scale.text(values[first], widths[first])} to "
            f"{scale.text(values[last], widths[last])}, and a budget of {result.budget[most]:g} gives four fifths of "
            f"that gain, as {how}."
        )
    columns = {"Budget": result.budget}
    for station in np.flatnonzero((result.capacity != result.capacity[0]).any(axis=0)).tolist():
        columns[f"Places at {station_name(network.labels[station])}"] = (
            result.capacity[:, station] - network.servers[station]
        )
    for (source, target), places in (result.input_places or {}).items():
        columns[f"Places from {station_name(source)} to {station_name(target)}"] = places
    shown = np.unique(np.linspace(0, len(result.budget) - 1, _MOST_BUDGETS).round().astype(np.int64))
    rows = [
        [f"{column[row]:g}" for column in columns.values()] + [scale.number(result.throughput[row], widths[row])]
        for row in shown
    ]
    text = f"{INTERVALS * bool(widths.any())}{parts.unit_remark(network)}"
    sections = [
        Section(
            "What each budget buys", picture=picture(lambda: draw_frontier(result), "Throughput against the budget")
        ),
        Section("Where the waiting places go", text, Grid([*columns, scale.heading("throughput")], rows)),
    ]
    return Page("What buffers can buy", answer, cautions, sections, network, result.method, result.seed)
