"""The page for many designs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..design.problem import Quantity
from ..methods.registry import METHODS
from ..model.graph import Floats
from ..plots import heatmap as draw_heatmap
from ..plots.canvas import BUSY, add_caption, axes_of, wrapped
from ..results.calibration import Calibration
from ..results.measures import MORE_IS_BETTER, NETWORK_MEASURES
from ..results.solutions import Solutions, designs_of, doubt_count, swept_columns
from ..results.trust import DoubtCount
from ..results.wording import INTERVALS, in_a_list, scale_for, words_for
from . import parts
from .page import Grid, Page, Section, picture
from .wording import choice_name, quantity_name, span_text, values_text

LEADERS, MOST_DRAWN = 5, 20_000
_MOST_NAMED = 4


class Tally(NamedTuple):
    """Of the whole sweep."""

    designs: int
    unanswered: int
    doubtful: DoubtCount | None
    calibration: Calibration | None


def solutions_page(results: Solutions) -> Page:
    """Ranked by throughput if the sweep has that, or else by its first measure, of the last station if need be."""
    measure = next((name for name in results.measures if name in NETWORK_MEASURES), results.measures[0])
    station = None if measure in NETWORK_MEASURES else results.network.labels[-1]
    rows = np.sort(np.random.default_rng(0).choice(len(results), min(len(results), MOST_DRAWN), replace=False))
    tally = Tally(len(results), int(np.count_nonzero(results.status)), doubt_count(results), results.calibration)
    return sweep_page(results.best(measure, LEADERS, station=station), results[rows], tally, measure, station, {})


def sweep_page(
    best: Solutions,
    drawn: Solutions,
    tally: Tally,
    measure: str,
    station: str | int | None,
    first: Mapping[str, Floats],
) -> Page:
    """`drawn` is all of the designs, or a fair sample. `first` has any rows that lead the table of the best."""
    network, quantity = drawn.network, Quantity(measure, station)
    swept = designs_of(drawn).swept()
    names = [choice_name(network, *place) for place in swept]
    sections, answer = [], f"None of the {tally.designs:,} designs has an answer."
    if len(best):
        values = quantity.mean_of(best, network)
        top, scale = (
            int(values.argmax() if measure in MORE_IS_BETTER else values.argmin()),
            scale_for(measure, values, network.time_unit),
        )
        width = quantity.mean_of(best.half_width, network)[top] if best.half_width else None
        chosen = [
            f"{name} {scale_for(word, column, network.time_unit).text(column[top])}"
            for name, (word, _), column in zip(names, swept, swept_columns(best).values())
        ]
        answer = (
            f"The best of {tally.designs:,} designs has a {quantity_name(quantity, network)} of "
            f"{scale.text(values[top], width)}, as {METHODS[best.method].wording}."
        )
        answer += f" It has {in_a_list(chosen)}." * (0 < len(chosen) <= _MOST_NAMED)
        text = f"Each column is a design. {span_text(best.span, network)} {INTERVALS * bool(best.half_width)}"
        text += parts.unit_remark(network)
        sections = [Section("The leading designs", text, _leaders(best, quantity, first))]
    if drawn.ok.any():
        sections.append(_spread(drawn, tally, quantity))
    if tally.calibration:
        text = (
            f"{tally.calibration.designs:,} designs were simulated. These mean errors are of designs left out of the "
            "fit."
        )
        before, after = tally.calibration.error_before, tally.calibration.error_after
        rows = [[words_for(name, network).capitalize(), f"{before[name]:.2%}", f"{after[name]:.2%}"] for name in before]
        sections.append(Section("How far the estimates were corrected", text, Grid(["", "Before", "After"], rows)))
    ranges = [
        f"{name}: {values_text(word, np.unique(column), network.time_unit)}"
        for name, (word, _), column in zip(names, swept, swept_columns(drawn).values())
        if len(column)
    ]
    return Page(
        "A comparison of designs",
        answer,
        _cautions(best, drawn, tally),
        sections,
        network,
        drawn.method,
        drawn.seed,
        [("Swept", "; ".join(ranges))],
    )


def _cautions(best: Solutions, drawn: Solutions, tally: Tally) -> list[str]:
    cautions = list(best.notes)
    if METHODS[drawn.method].is_estimate:
        count = tally.doubtful.designs if tally.doubtful else 0
        doubt = (
            f", and about {count / tally.designs:.0%} of the designs are of a kind on which the method can mislead"
            if count
            else ""
        )
        cautions = [f"These are unchecked estimates{doubt}. A calibrated sweep measures and removes their error."]
    if METHODS[best.method].learns:
        cautions.append(
            "The leaders were not checked afresh, and whatever ranks first owes some of its figure to its error."
        )
    return cautions + [f"{tally.unanswered:,} designs have no answer, as when a queue grows without end."] * bool(
        tally.unanswered
    )


def _leaders(best: Solutions, ranked: Quantity, first: Mapping[str, Floats]) -> Grid:
    network, rows = best.network, [[name, *(f"{value:g}" for value in values)] for name, values in first.items()]
    totals = [Quantity(name) for name in best.measures if name in NETWORK_MEASURES and getattr(best, name).any()]
    for quantity in dict.fromkeys([ranked, *totals]):
        values = quantity.mean_of(best, network)
        widths = quantity.mean_of(best.half_width, network) if best.half_width else 0 * values
        scale = scale_for(quantity.measure, values, network.time_unit)
        rows.append([scale.heading(quantity_name(quantity, network)), *map(scale.number, values, widths)])
    for (word, column), values in zip(designs_of(best).swept(), swept_columns(best).values()):
        scale = scale_for(word, values, network.time_unit)
        rows.append([scale.heading(choice_name(network, word, column)), *map(scale.number, values)])
    return Grid(["", *(str(rank + 1) for rank in range(len(best)))], rows, [len(first)])


def _spread(drawn: Solutions, tally: Tally, quantity: Quantity) -> Section:
    network, values = drawn.network, quantity.mean_of(drawn, drawn.network)
    scale, is_whole = scale_for(quantity.measure, values, network.time_unit), len(drawn) == tally.designs
    low, middle, high = map(scale.text, np.nanquantile(values, [0, 0.5, 1], method="nearest"))
    text = (
        f"Over {'all' if is_whole else 'a sample of'} {len(drawn):,} designs, {quantity_name(quantity, network)} "
        f"runs from {low} to {high}, and half are below {middle}."
    )
    varying = {
        place: column
        for place, column in zip(designs_of(drawn).swept(), swept_columns(drawn).values())
        if (column != column[0]).any()
    }
    is_grid = np.prod([len(np.unique(column)) for column in varying.values()], dtype=float) == len(drawn)

    def draw() -> Any:
        if len(varying) == 2 and is_grid:
            return draw_heatmap(drawn, quantity.measure, station=quantity.station)
        ax, label = axes_of(None, 6.4, 3.0), wrapped(scale.heading(quantity_name(quantity, network)), 45)
        if has_curve := len(varying) == 1:
            ((word, column), along), widths = (
                *varying.items(),
                quantity.mean_of(drawn.half_width, network) if drawn.half_width else None,
            )
            across = scale_for(word, along, network.time_unit)
            ax.errorbar(
                along * across.factor,
                values * scale.factor,
                None if widths is None else widths * scale.factor,
                fmt="o",
                markersize=4,
                color=BUSY,
            )
            ax.set(xlabel=wrapped(across.heading(choice_name(network, word, column)), 60), ylabel=label)
        else:
            ax.hist(values[np.isfinite(values)].astype(np.float32).astype(float) * scale.factor, bins=40, color=BUSY)
            ax.set(xlabel=label, ylabel="Designs")
        add_caption(ax, drawn, "Whiskers are 95% intervals." * bool(has_curve and drawn.half_width))
        return ax

    return Section("How much the choice matters", text, picture=picture(draw, text))
