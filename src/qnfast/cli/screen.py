"""One design's result on one screen: the answer, one table, and where the figures come from."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np

from ..display.layout import lay_out
from ..display.rounding import printable
from ..methods.registry import METHODS
from ..model.class_reading import calendar_in_force
from ..model.lowering import lower
from ..model.network import Network
from ..model.words import plural
from ..reports.wording import plain_note, span_text
from ..results.headline import NOTICEABLE, bottleneck_text, flow_text
from ..results.remarks import supply_remark
from ..results.solution import Solution
from ..results.wording import UNBROKEN, safe_text, scale_for, server_share

LINES, WIDTH = 24, 80
_MOST_CLASSES, _FEWEST_ROWS = 4, 5
_HEADINGS = {
    "full_probability": "time_full",
    "admission_wait": "wait",
    "mean_number": "mean_present",
    "overflow_rate": "sent on",
}


def screen(solution: Solution, width: int, check: Solution | str | None = None) -> str:
    """A check's figures, or its objection, come before an estimate's. Cautions are never cut, so stations give way."""
    width = min(width, WIDTH)
    alarm = f"Do not trust these figures. A check found that {check}." if isinstance(check, str) else ""
    solution = check if isinstance(check, Solution) else solution

    def lines_of(*texts: str) -> list[str]:
        return [line for text in texts for line in _wrapped(text, width)]

    cautions = [*map(plain_note, solution.notes)]
    cautions += [f"The {remark}." for remark in supply_remark(solution.network).values()]
    above = lines_of(alarm, flow_text(solution), *_classes(solution), bottleneck_text(solution))
    below = lines_of(" ".join(cautions), _source(solution, solution is check))
    return "\n".join([*above, "", *_table(solution, width, LINES - len(above) - len(below) - 2), "", *below])


def _classes(solution: Solution) -> list[str]:
    """Of many, those that fare worst."""
    parts = list(solution.by_class.values())
    worst = sorted(parts, key=lambda part: (-part.loss_fraction, -part.lead_time))[:_MOST_CLASSES]
    more = len(parts) - len(worst)
    return [flow_text(part) for part in parts if part in worst] + [f"{more:,} more classes fare better."] * bool(more)


def _source(solution: Solution, is_a_check: bool) -> str:
    text = f"{span_text(solution.span, solution.network)[:-1]}, as {METHODS[solution.method].wording}"
    if solution.half_width:
        text += f" (seed {solution.seed}, version {solution.version}), with 95% intervals"
    return f"{text}{', because the estimate was in doubt' * is_a_check}. --all shows every measure."


def _table(solution: Solution, width: int, room: int) -> list[str]:
    columns, count = _columns(solution), len(solution.network)
    pressure = np.nan_to_num(solution.occupied_fraction + solution.busy_fraction)
    for kept in range(min(count, max(room, _FEWEST_ROWS)), min(count, _FEWEST_ROWS) - 1, -1):
        rows = np.sort(np.argsort(-pressure, kind="stable")[:kept])
        lines = _in_one_panel({name: [cells[row] for row in rows] for name, cells in columns.items()}, width)
        lines += [f"... and {count - kept:,} less busy stations"] * (kept < count)
        if len(lines) <= room:
            break
    return lines


def _in_one_panel(columns: dict[str, list[str]], width: int) -> list[str]:
    """The last columns matter least."""
    while "" in (lines := lay_out(columns, width)):
        columns.popitem()
    return lines


def _columns(solution: Solution) -> dict[str, list[str]]:
    """Those that say something about this model."""
    network = solution.network
    columns = {"station": list(map(printable, network.labels))}
    if set(servers := _servers(network)) != {"1"}:
        columns[printable(plural(network.words["server"]))] = servers
    for state, heading in (("busy", "busy"), ("down", "of it_repair"), ("blocked", "blocked"), ("held", "of it_held")):
        shares = np.where(network.servers < np.inf, getattr(solution, f"{state}_fraction"), np.nan)
        if np.nan_to_num(shares).max() >= NOTICEABLE:
            columns[heading] = list(map(server_share, shares))
    can_fill = (network.capacity < np.inf) & ~lower(network).saturated[0]
    for name, heading in _HEADINGS.items():
        values = getattr(solution, name)
        widths = solution.half_width[name] if solution.half_width else 0 * values
        is_shown = can_fill if name == "full_probability" else np.ones(len(network), bool)
        if np.nan_to_num(values[is_shown]).max(initial=0) > 1e-12:
            scale = scale_for(name, values, network.time_unit)
            heading = f"{heading.replace('_', ' ')} ({scale.unit})" if scale.suffix else heading
            cells = [scale.number(value * (value > 1e-12), width) for value, width in zip(values, widths)]
            columns[_plain(heading)] = [_plain(cell) * shown for cell, shown in zip(cells, is_shown.tolist())]
    return columns


def _servers(network: Network) -> list[str]:
    model = lower(network)
    counts: list[Sequence[float]] = [
        calendar_in_force(model.layout, model.given, "servers", station).values
        if ("servers", station) in model.layout.calendars
        else [count]
        for station, count in enumerate(network.servers)
    ]
    return [" to ".join(dict.fromkeys(f"{end(values):.0f}" for end in (min, max))) for values in counts]


def _wrapped(text: str, width: int) -> list[str]:
    text = safe_text(re.sub(r"\s(±|\+-)\s", f"{UNBROKEN}+-{UNBROKEN}", text))
    return list(map(_plain, textwrap.wrap(text, width, break_on_hyphens=False)))


def _plain(text: str) -> str:
    """Not every console has these signs."""
    return text.replace("±", "+-").replace("−", "-").replace(UNBROKEN, " ")
