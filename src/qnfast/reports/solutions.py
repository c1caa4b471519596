"""The pages for one design."""

import numpy as np

from ..design.derivatives import Sensitivity
from ..design.problem import Quantity
from ..methods.registry import DEFAULT, METHODS
from ..results.headline import flow_text
from ..results.solution import Solution, doubts
from ..results.wording import INTERVALS, capitalised, figure, in_a_list, scale_for, station_name
from ..solving.comparing import Comparison
from . import parts
from .checking import checked, with_steps
from .page import Grid, Page, Section
from .wards import wards
from .wording import plain_note, span_text


def solution_page(solution: Solution) -> Page:
    """An estimate that is in doubt gives way to its check."""
    solution = with_steps(solution)
    shown, columns, cautions = solution, [solution], list(map(plain_note, solution.notes))
    if METHODS[solution.method].is_estimate and doubts(solution):
        if isinstance(truth := checked(solution.network, 0, 0.005), str):
            cautions.insert(0, f"Do not trust these figures. A check of them found that {truth}.")
        else:
            shown, columns = truth, [truth, solution]
            cautions = [
                *truth.notes,
                f"{' '.join(cautions)} So this page shows checked figures, with the estimate beside them.",
            ]
    totals = parts.totals_of(*columns)
    grid = Grid(
        ["", *(capitalised(column.method) for column in columns)],
        [parts.figures_row(total, columns) for total in totals],
    )
    text = (
        f"{span_text(shown.span, shown.network)} {INTERVALS * bool(shown.half_width)}{parts.unit_remark(shown.network)}"
    )
    sections = [
        Section("The whole system", text, grid),
        *parts.over_time(shown),
        *parts.classes(shown),
        parts.bottleneck(shown),
        parts.stations(shown),
        *wards(shown),
        *parts.diagram(shown),
    ]
    answer = f"{flow_text(shown)} These figures are {METHODS[shown.method].wording}."
    method = ", checked by ".join(column.method for column in columns[::-1])
    return Page("How the system performs", answer, cautions, sections, solution.network, method, shown.seed)


def comparison_page(comparison: Comparison) -> Page:
    truth, solutions = comparison.reference, list(comparison.solutions.values())
    unit = truth.network.time_unit
    errors = [f"{comparison.error(solution.method):+.2%} by the {solution.method} method" for solution in solutions[1:]]
    answer = (
        f"Throughput is {figure('throughput', *Quantity('throughput').read(truth), unit)}, as "
        f"{METHODS[truth.method].wording}."
    )
    answer += f" Its estimate is off by {in_a_list(errors)}." * bool(errors)
    cautions = [
        f"{capitalised(solution.method)}: {plain_note(note)}" for solution in solutions for note in solution.notes
    ]
    cautions += [f"The {method} method was left out: {reason}." for method, reason in comparison.skipped.items()]
    rows = [parts.figures_row(total, solutions) for total in parts.totals_of(*solutions)]
    text = f"The first column is the reference. {INTERVALS * bool(truth.half_width)}{parts.unit_remark(truth.network)}"
    sections = [
        Section("The whole system", text, Grid(["", *map(capitalised, comparison.solutions)], rows)),
        *parts.classes(truth),
        parts.bottleneck(truth),
        Section("Every measure", _units_of(comparison), parts.printed_grid(comparison)),
    ]
    return Page(
        "How close the estimates are",
        answer,
        cautions,
        sections,
        truth.network,
        in_a_list(list(comparison.solutions)),
        truth.seed,
    )


def _units_of(comparison: Comparison) -> str:
    unit = comparison.reference.network.time_unit
    return f"Times are in {unit}, and rates are per {unit}." if unit else ""


def sensitivity_page(result: Sensitivity) -> Page:
    network = result.network
    gains = {
        "1% more speed": result.service_rate * np.where(network.service_rate < np.inf, network.service_rate, 0) / 100
    }
    gains["One more place"] = result.capacity
    name, value = (
        result.measure.partition("[")[0],
        result.value if result.measure != "throughput" else result.throughput,
    )
    scale, words = scale_for(name, value, network.time_unit), result.measure.replace("_", " ")
    cells = (
        [scale.number(gain * (abs(gain) > 1e-9 * value), signed=True) for gain in column] for column in gains.values()
    )
    station = network.index(result.bottleneck)
    gain = gains["1% more speed"][station]
    grid = Grid(
        ["Station", *map(scale.heading, gains)], list(zip(map(station_name, network.labels), *cells)), [station]
    )
    answer = (
        f"The bottleneck is {station_name(result.bottleneck)}: 1% more speed there {'adds' if gain >= 0 else 'takes'} "
        f"{scale.text(abs(gain))} {'to' if gain >= 0 else 'from'} a {words} of {scale.text(value)}, as "
        f"{DEFAULT.wording}."
    )
    section = Section(f"What each station could add to {words}", parts.unit_remark(network), grid)
    return Page(
        "Where an improvement pays", answer, list(map(plain_note, result.notes)), [section], network, "decomposition"
    )
