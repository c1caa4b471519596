"""The stretch of time that a simulation's figures are for, and how it begins."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .arguments import as_numbers, positive_number, shown, whole_number
from .calendars import Calendars, common_period
from .fields import SLOTS, SMALLEST_RATE
from .graph import Floats
from .lowering import Lowered, lower
from .network import Network, core_of
from .places import class_index
from .units import in_time_unit

BY_CALENDAR = "calendar"  # in place of a step's length
MOST_STEPS = 30_000  # times the stations, and their classes
_MOST_BY_CALENDAR = 400
_MOST_PLACED = 1_000_000


class Span(NamedTuple):
    horizon: float = math.inf  # for the long run
    warm_up: float = 0.0
    initial: tuple[tuple[int, int, int], ...] = ()  # a class or -1 for any, a station, and its units
    step: float | str | None = None
    replications: int | None = None
    tails: tuple[tuple[Any, float], ...] = ()  # a key of `Solution.times`, and a time: the share beyond it is by step

    @property
    def has_horizon(self) -> bool:
        return self.horizon < math.inf

    def period(self, calendars: Calendars) -> float:
        """Of the long run. It is inf with a horizon, or without calendars."""
        if self.has_horizon or not calendars:
            return math.inf
        if (period := common_period(calendars.values())) == math.inf:
            raise ModelError("a calendar without 'every' is not repeated, so there is no long run; give a horizon")
        return period

    def edges(self, calendars: Calendars, rows: int) -> Floats:
        """Of the steps, in a network with so many stations and steps of classes; none if no step was asked for."""
        if self.step is None:
            return np.zeros(0)
        start, length = self.warm_up, min(self.horizon, self.period(calendars))
        if length == math.inf:
            raise ModelError("step needs a calendar or a horizon, since nothing else changes with the time")
        end, most = start + length, min(_MOST_BY_CALENDAR, max(MOST_STEPS // rows, 1))
        if not isinstance(self.step, str):
            if (count := math.ceil(length / self.step - 1e-9)) * rows > MOST_STEPS:
                raise ModelError(
                    f"a step of {self.step:g} makes {count:,} steps, and this network can have {MOST_STEPS // rows:,}; "
                    "take a longer one"
                )
            return np.append(start + self.step * np.arange(count), end)
        if calendars and all(calendar.count_between(start, end) <= 3 * most for calendar in calendars.values()):
            times = np.unique(np.hstack([start, end, *(each.changes(start, end) for each in calendars.values())]))
            if 2 < len(times := times[np.diff(times, append=math.inf) > 1e-9 * length]) <= most + 1:
                return np.concatenate([[start], times[1:-1], [end]])
        return np.linspace(start, end, min(most, 24) + 1)


LONG_RUN = Span()


def read_span(
    network: Network,
    horizon: Any = None,
    warm_up: Any = 0,
    initial: Any = None,
    step: Any = None,
    replications: Any = None,
) -> Span:
    def time_of(name: str, given: Any, may_be_zero: bool = False) -> float:
        time = as_numbers(name, in_time_unit(name, given, network.time_unit))
        return 0.0 if may_be_zero and not time.ndim and time == 0 else positive_number(name, time.tolist(), below=1e18)

    if not (step is None or (isinstance(step, str) and step == BY_CALENDAR)):
        step = time_of("step", step)
    warm_up = 0.0 if warm_up is None or (type(warm_up) is int and not warm_up) else time_of("warm_up", warm_up, True)
    if horizon is None:
        for name, given in (("warm_up", warm_up or None), ("initial", initial), ("replications", replications)):
            if given is not None:
                raise ModelError(f"{name} needs a horizon; a long run finds its own start and length")
        return Span(step=step)
    count = None if replications is None else whole_number("replications", replications, 1)
    return Span(time_of("horizon", horizon), warm_up, _read_initial(network, initial), step, count)


def _read_initial(network: Network, initial: Any) -> tuple[tuple[int, int, int], ...]:
    core = core_of(network)
    if not isinstance(initial := core.stations.by_name("initial", {} if initial is None else initial), Mapping):
        raise ModelError(f"initial must map stations to their units, such as {{'ward': 20}}, not {shown(initial)}")
    found = []
    for key, units in initial.items():
        is_of_class = isinstance(key, tuple) and len(key) == 2
        kind = class_index(core.layout.classes.names, key[0]) if is_of_class else -1
        station = network.index(key[1] if is_of_class else key)
        found.append((kind, station, whole_number(f"initial of {key!r}", units, 0)))
    if sum(units for *_, units in found) > _MOST_PLACED:
        raise ModelError(f"initial may place at most {_MOST_PLACED:,} units")
    for station in (station for _, station, units in found if units):
        for is_so, fault in (
            (lower(network).saturated[0, station], "is saturated, and so always full"),
            (network.assembles[station], "assembles, and its units would be parts of no one input"),
            (
                "joins" in core.traits or ("population" in core.traits and core.traits.keys() & {"forks", "assembly"}),
                "is in a network whose pieces belong together, by a population or a join of the same unit",
            ),
        ):
            if is_so:
                raise ModelError(f"initial cannot place units at station {network.labels[station]!r}, which {fault}")
    return tuple(entry for entry in found if entry[2])


def check_room(model: Lowered, span: Span, name: Callable[[int], str] | None = None) -> None:
    """For the initial units. `name` is that of a design's row."""
    layout, given = model.layout, model.given
    for station in dict.fromkeys(station for _, station, _ in span.initial):
        units, room = sum(units for _, at, units in span.initial if at == station), given.capacity[:, station]
        if station in layout.rosters:
            first_slot = layout.calendars["servers", station].from_zero()[1][0]
            room = room - given.servers[:, station] + getattr(given, SLOTS)[:, layout.rosters[station]][:, first_slot]
        if units > room[row := int(room.argmin())]:
            raise ModelError(
                f"{f'in {name(row)}, ' if name else ''}initial places {units:,} units at station "
                f"{layout.labels[station]!r}, which has room for {room[row]:,.0f} at time 0"
            )


def with_initial_reached(model: Lowered, span: Span) -> Lowered:
    """Methods pass over what no unit comes to. So a first unit's place gets arrivals that are too rare to be seen."""
    if not span.initial:
        return model
    steps, has_classes, arrays = model.steps, bool(model.layout.classes.names), dict[str, Floats]()
    served = steps.reach.served.all(axis=0).reshape(-1, steps.stations)
    for kind, station, _ in span.initial:
        if served[kind, station] if kind >= 0 else served[:, station].any():
            continue
        if has_classes and kind < 0:
            raise ModelError(f"no class comes to station {model.layout.labels[station]!r}; give initial by class")
        for word, value in (("arrival_rate", SMALLEST_RATE), ("arrival_scv", 0.0)):
            given = getattr(model.given, word := "class." * has_classes + word)
            array = arrays.setdefault(word, np.broadcast_to(given, (len(given), steps.count)).copy())
            array[:, max(kind, 0) * steps.stations + station] = value
    # Arrivals of its own would stop a class from taking the rest of the shares.
    arrays |= {"share": steps.given_shares} if arrays and has_classes else {}
    return lower(model.network, model.given.changed(**arrays)) if arrays else model
