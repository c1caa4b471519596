"""The answer for one design, in sentences and in the model's words. Pages and the terminal share them."""

from typing import Any

import numpy as np

from ..model.network import core_of
from .measures import as_shown
from .solution import Solution
from .wording import Scale, capitalised, figure, in_a_list, scale_for, server_share, spoken, station_name

NOTICEABLE = 0.005  # a smaller share of a server's time would be shown as 0%


def flow_text(part: Any) -> str:
    """How many get through, how many do not, and how long they take. `part` is a Solution, or a class of one."""
    network, is_whole = part.network, isinstance(part, Solution)
    rate = scale_for("throughput", part.throughput, network.time_unit)

    def told(measure: str, scale: Scale | None = None) -> str:
        value, width = getattr(part, measure), part.half_width and part.half_width[measure]
        return scale.text(value, width) if scale else figure(measure, value, width, network.time_unit)

    noun = spoken(" units", network) * is_whole
    period = " in a unit of time" * (is_whole and network.time_unit is None)
    phrases = [f"{told('throughput', rate._replace(suffix=noun + rate.suffix))} get through{period}"]
    if as_shown(part, "loss_rate") > 0:
        fate = "turned away or dropped" if "drops" in core_of(network).traits else "turned away"
        phrases.append(f"{told('loss_fraction')} are {fate}")
    if is_whole and part.scrap_rate > 0:
        phrases.append(f"{told('scrap_rate', rate)} are scrapped")
    if not is_whole:
        return f"{capitalised(part.name)}: {in_a_list([*phrases, 'each takes ' + told('lead_time')])}."
    stay = f" {capitalised(spoken('a unit', network))} takes {told('lead_time')} from entry to exit."
    return f"{in_a_list(phrases)}.{stay * bool(part.lead_time > 0)}"


def bottleneck_text(solution: Solution, where: str = "") -> str:
    """The busiest station, the most blocked, and the one that blocked units wait for."""
    network, names = solution.network, list(map(station_name, solution.network.labels))
    if (network.servers == np.inf).all():
        return spoken("Nothing holds units back, since every station has a server for each.", network)
    busy, blocked, down, held = (
        np.nan_to_num(getattr(solution, f"{state}_fraction")) for state in ("busy", "blocked", "down", "held")
    )
    busiest, stuck = int(busy.round(6).argmax()), int(blocked.argmax())
    repairs = f", which includes {server_share(down[busiest])} under repair" * bool(down[busiest] >= NOTICEABLE)
    text = f"The busiest station{where} is {names[busiest]}: it is busy {server_share(busy[busiest])} of the time"
    text += f"{repairs}."
    if blocked[stuck] >= NOTICEABLE:
        why = "but stay on or have" if held[stuck] else "but have"
        text += f" The most blocked is {names[stuck]}, which spends {server_share(blocked[stuck])} of its time holding "
        text += spoken(f"units that are done {why} nowhere to go.", network)
    # By Little's law, the mean number that are blocked elsewhere for want of room at each station.
    kept_out = np.nan_to_num((solution.admission_wait - solution.waiting_time) * solution.station_throughput)
    if (blocked - held).max() >= NOTICEABLE and kept_out.max() > 0:
        text += spoken(" Blocked units wait most", network) + f" for room at {names[int(kept_out.argmax())]}."
    return text
