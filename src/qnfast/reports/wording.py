"""A search's choices and limits as a manager reads them."""

from typing import Any

from ..design.problem import Constraint, Quantity
from ..model.calendars import time_text
from ..model.fields import SLOTS
from ..model.network import Network, core_of
from ..model.places import parts_of, public_word, slot_of
from ..model.span import Span
from ..results.wording import figure, scale_for, spoken, station_name, words_for


def quantity_name(quantity: Quantity, network: Network) -> str:
    place = "" if quantity.station is None else f" at {station_name(quantity.station)}"
    share = spoken(f" for {100 * quantity.quantile:g}% of units", network) if quantity.quantile else ""
    return words_for(quantity.measure, network) + place + share


def choice_name(network: Network, word: str, column: int) -> str:
    owner, stations = parts_of(core_of(network).layout, word, column)
    place = ("", " at {}", " from {} to {}")[len(stations)].format(
        *(station_name(network.labels[at]) for at in stations)
    )
    if word == SLOTS:
        station, slot = slot_of(layout := core_of(network).layout, column)
        every, starts, _ = layout.calendars["servers", station]
        place += f" from {time_text(starts[slot], network.time_unit, every)}"
    return words_for(public_word(word) if owner is None else f"{owner}.{public_word(word)}", network) + place


def limit_text(constraint: Constraint, unit: str | None) -> str:
    bound = figure(constraint.quantity.measure, constraint.bound, None, unit)
    return f"at {'least' if constraint.sign > 0 else 'most'} {bound}"


def values_text(word: str, values: Any, unit: str | None) -> str:
    """Those that a field may take, in rising order."""
    scale = scale_for(word, [values[0], values[-1]], unit)
    if len(values) <= 4:
        return ", ".join(scale.text(value) for value in values)
    count = "" if values[-1] - values[0] == len(values) - 1 else f" ({len(values):,} values)"
    return f"{scale.number(values[0])} to {scale.text(values[-1])}{count}"


def plain_note(note: str) -> str:
    """Without its advice to a programmer."""
    return note.replace('; check with method="auto"', "")


def span_text(span: Span, network: Network) -> str:
    if not span.has_horizon:
        return "These are averages over a long run."
    start, end = (
        figure("horizon", time, None, network.time_unit) for time in (span.warm_up, span.warm_up + span.horizon)
    )
    return f"These are averages from {start} to {end} after {'a given' if span.initial else 'an empty'} start."
