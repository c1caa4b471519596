"""An arrival rate, or a number of servers, that changes with the time. A slot is one step of such a calendar.

A calendar of arrivals is a shape, whose mean is the station's or the class's `arrival_rate`. One of servers has a
column of `SLOTS` for each slot, and the station's `servers` are the most of those.
"""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..display.units import SECONDS
from ..errors import ModelError
from .arguments import as_numbers, shown
from .fields import RULES, SLOTS
from .graph import Floats, Integers
from .keys import keyed, plain_key

MOST_SLOTS = 10_000
TAKE_CALENDARS = ("arrival_rate", "servers")
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"\s*([a-z]{3,9})?\.?\s*(?:(\d{1,2}):([0-5]\d)(?::([0-5]\d))?)?\s*", re.I)
_MOST_PERIODS = 1000  # of the longest calendar, in the period that all share


class Calendar(NamedTuple):
    every: float  # inf if it is not repeated
    starts: tuple[float, ...]  # rising. The last slot runs on into the next period, up to the first start
    values: tuple[float, ...]

    @property
    def shares(self) -> Floats:
        """Of the period, by slot. Without one, all count alike."""
        if self.every == math.inf:
            return np.full(len(self.starts), 1 / len(self.starts))
        return np.diff(self.starts, append=self.every + self.starts[0]) / self.every

    @property
    def mean(self) -> float:
        return self.values[0] if self.is_constant else math.fsum(self.shares * self.values)

    @property
    def is_constant(self) -> bool:
        return min(self.values) == max(self.values)

    @property
    def factors(self) -> Floats:
        """The values over their mean."""
        return np.array(self.values) / mean if (mean := self.mean) else np.ones(len(self.values))

    def from_zero(self) -> tuple[Floats, Integers]:
        """Starts of which the first is 0, and the slot that each begins."""
        slots = np.arange(-1 if self.starts[0] else 0, len(self.starts))
        return np.append(0.0, self.starts)[slots + 1], slots % len(self.starts)

    def changes(self, start: float, end: float) -> Floats:
        """The times between these two at which a slot begins."""
        if self.every == math.inf:
            times = np.array(self.starts)
        else:
            times = np.add.outer(np.arange(start // self.every, end / self.every) * self.every, self.starts).ravel()
        return times[(times > start) & (times < end)]

    def count_between(self, start: float, end: float) -> float:
        """At least as many as those."""
        return len(self.starts) * ((end - start) / self.every + 1)

    def time_in_slots(self, times: Floats) -> Floats:
        """(times, slots): how long each has been in force by then."""
        starts, slots = self.from_zero()
        periods, rest = np.divmod(times, self.every)
        lengths, found = np.diff(starts, append=self.every), np.zeros((len(self.starts), len(times)))
        whole = np.where(lengths < math.inf, lengths, 0)[:, None] * periods
        np.add.at(found, slots, whole + np.clip(rest - starts[:, None], 0, lengths[:, None]))
        return found.T

    def table(self, is_whole: bool = False) -> dict[str, Any]:
        """What `read_calendar` takes."""
        is_even = self.every < math.inf and self.starts == _even_starts(self.every, len(self.starts))
        timing = ({} if self.every == math.inf else {"every": self.every}) | (
            {} if is_even else {"starts": [*self.starts]}
        )
        return timing | {"values": [int(value) if is_whole else value for value in self.values]}


Calendars = Mapping[tuple[str, int], Calendar]  # by stored word and column


def is_calendar(value: Any) -> bool:
    keys = set(map(plain_key, value)) if isinstance(value, Mapping) and 1 < len(value) < 6 else set()
    return "values" in keys and not keys.isdisjoint(("every", "starts"))


def holds_calendar(values: Any) -> bool:
    """Of a field's values, in any form."""
    entries = values.values() if isinstance(values, Mapping) else values if isinstance(values, list | tuple) else ()
    return is_calendar(values) or any(isinstance(entry, Mapping) and is_calendar(entry) for entry in entries)


def from_clock(start: Any) -> Any:
    """Such text as "Sat 08:00", "08:00" or "Sat" as a time with its unit; anything else as it is."""
    if not isinstance(start, str) or not (match := _CLOCK.fullmatch(start)) or not (match[1] or match[2]):
        return start
    days = [day for day, name in enumerate(_DAY_NAMES) if name.startswith((match[1] or "mon").casefold())]
    if not days:
        raise ModelError(f"{start!r} has no day of the week; write it as 'Sat 08:00'")
    hours, minutes, seconds = (int(part or 0) for part in match.groups()[1:])
    return f"{((24 * days[0] + hours) * 60 + minutes) * 60 + seconds} s"


def _even_starts(every: float, count: int) -> tuple[float, ...]:
    return tuple(every * slot / count for slot in range(count))


def read_calendar(word: str, table: Any) -> tuple[Calendar, float]:
    """Its times are bare numbers by now. Beside it, the value of the field: the mean rate, or the most servers."""
    table = keyed(table, ("every", "starts", "values", *["rescaled_to_rate"] * (word != "servers")))
    values, rule = as_numbers("values", table["values"]).astype(np.float64), RULES[SLOTS if word == "servers" else word]
    if values.ndim != 1 or not 0 < len(values) <= MOST_SLOTS:
        raise ModelError(
            f"a calendar's values must be a list of 1 to {MOST_SLOTS:,} numbers, not {shown(table['values'])}"
        )
    for value in values[~rule.mask(values) | (values == math.inf)]:
        raise ModelError(f"its calendar has the value {value:g}; each must be finite, and {rule.description}")
    every = as_numbers("every", table.get("every", math.inf))
    if every.ndim or not every >= 1e-18 or (every == math.inf and "starts" not in table):
        raise ModelError(f"a calendar's 'every' must be one time above 0, not {shown(table['every'])}")
    starts = as_numbers("starts", table.get("starts", _even_starts(float(every), len(values)))).astype(np.float64)
    if starts.shape != values.shape:
        raise ModelError(f"its calendar has {len(values)} values, and {starts.size} starts")
    if not (starts[0] >= 0 and (np.diff(starts) > 0).all() and starts[-1] < every):
        raise ModelError(
            f"a calendar's starts must rise from 0 or later to under 'every'; they are {shown(starts.tolist())}"
        )
    if every == math.inf and starts[0]:
        raise ModelError("a calendar without 'every' must start at 0")
    calendar = Calendar(float(every), tuple(starts.tolist()), tuple(values.tolist()))
    return calendar, max(*calendar.values, 1.0) if word == "servers" else table.get("rescaled_to_rate", calendar.mean)


def calendar_text(table: Mapping[str, Any]) -> str:
    repeat = f" every {table['every']:.4g}" if "every" in table else ""
    return f"{min(table['values']):.4g} to {max(table['values']):.4g} in {len(table['values'])} steps{repeat}"


def common_period(calendars: Iterable[Calendar]) -> float:
    """inf if one is not repeated."""
    periods = {calendar.every for calendar in calendars}
    if (longest := max(periods, default=math.inf)) == math.inf:
        return longest
    ratios = {period: Fraction(longest / period).limit_denominator(_MOST_PERIODS) for period in periods}
    count = math.lcm(*(ratio.denominator for ratio in ratios.values()))
    if count > _MOST_PERIODS or not all(math.isclose(longest / period, ratios[period]) for period in periods):
        raise ModelError(
            f"the calendars repeat every {', '.join(f'{period:g}' for period in sorted(periods))}, and so do not "
            f"repeat together within {_MOST_PERIODS:,} periods; give a horizon"
        )
    return longest * count


def time_text(time: float, unit: str | None, span: float) -> str:
    """For a person: by the clock within a day or a week, and otherwise as a number."""
    if unit is None or span * SECONDS[unit] > 1.001 * SECONDS["wk"] or span * SECONDS[unit] < SECONDS["h"]:
        return f"{time:.6g} {unit or ''}".rstrip()
    time, span = float(time), float(span)
    days, minutes = divmod(round(time * SECONDS[unit] / 60), 24 * 60)
    return (
        f"{DAYS[days % 7]} " * (span * SECONDS[unit] > 1.001 * SECONDS["d"]) + f"{minutes // 60:02}:{minutes % 60:02}"
    )
