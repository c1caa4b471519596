"""The table of a station's fields. Validation, `replace`, sweeps, files, table headings and options all read it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError, listed, nearest_hint

# These limits keep every product in the kernels inside double precision.
SMALLEST_RATE = 1e-18
LARGEST_RATE = 1e18
LARGEST_CAPACITY = 1e15
MOST_SERVERS = 100_000
# Probabilities typed to four decimals can add up to a little over 1.
ROUNDING_EXCESS = 1e-3


class Rule(NamedTuple):
    """The values that a word may take."""

    description: str
    low: float
    high: float
    whole: bool = False
    exceptions: tuple[float, ...] = ()

    def mask(self, values: np.ndarray) -> np.ndarray:
        valid = (values >= self.low) & (values <= self.high)
        if self.whole:
            valid &= np.floor(values) == values
        for exception in self.exceptions:
            valid |= values == exception
        return valid

    def allows(self, values: Sequence[float]) -> bool:
        """For a few values, this is several times quicker than the mask."""
        _, low, high, whole, exceptions = self
        return all((low <= value <= high and not (whole and value % 1)) or value in exceptions for value in values)


class Spelling(NamedTuple):
    """The other way to give a field. Both conversions take the values, and those of the field `beside`."""

    word: str
    rule: Rule
    to_field: Callable[[Any, Any], Any]
    from_field: Callable[[Any, Any], Any]
    scv_field: str | None = None  # for a time, which may be given as a distribution
    version: int = 1
    beside: str = "servers"


class Field(NamedTuple):
    name: str
    rule: Rule
    default: float | None = None  # None where it must be given
    other: Spelling | None = None
    sweepable: bool = True
    choices: tuple[Any, ...] = ()  # words in place of numbers; the value stored is a word's position
    version: int = 1  # of the model files that first had it

    @property
    def words(self) -> tuple[str, ...]:
        return (self.name, self.other.word) if self.other else (self.name,)


def _reciprocal(values: Any, servers: Any) -> Any:
    with np.errstate(divide="ignore"):
        return 1.0 / np.abs(values, dtype=np.float64)


def _time_to_failure(availability: Any, mttr: Any) -> Any:
    return np.where(availability < 1, mttr * availability / np.maximum(1 - availability, 1e-300), math.inf)


def _positive(description: str, *exceptions: float) -> Rule:
    return Rule(description.format("from 1e-18 to 1e18"), SMALLEST_RATE, LARGEST_RATE, False, exceptions)


_SCV = Rule("a number from 0 to 1000", 0, 1000)
_FLAG = Rule("true or false", 0, 1, True)
FIELDS = {
    field.name: field
    for field in (
        Field(
            "arrival_rate",
            _positive("0, a rate {}, or inf for a saturated station", 0, math.inf),
            default=0,
            other=Spelling(
                "interarrival_time",
                _positive("a time {}, inf for no arrivals, or 0 for a saturated station", 0, math.inf),
                _reciprocal,
                _reciprocal,
                scv_field="arrival_scv",
                version=2,
            ),
        ),
        Field(
            "service_rate",
            _positive("a rate {}, or inf for no time", math.inf),
            other=Spelling("service_time", _positive("0, or a time {}", 0), _reciprocal, _reciprocal, "service_scv"),
        ),
        Field(
            "capacity",
            Rule("a whole number from 1 to 1e15, or inf", 1, LARGEST_CAPACITY, True, (math.inf,)),
            other=Spelling(
                "waiting_places",
                Rule("a whole number from 0 to under 1e15, or inf", 0, LARGEST_CAPACITY - 1, True, (math.inf,)),
                lambda places, servers: np.add(places, servers, dtype=np.float64),
                lambda capacity, servers: capacity - np.where(servers < math.inf, servers, 0),
            ),
        ),
        Field(
            "servers",
            Rule(f"a whole number from 1 to {MOST_SERVERS:,}, or inf", 1, MOST_SERVERS, True, (math.inf,)),
            default=1,
        ),
        Field("service_scv", _SCV, default=1),
        Field("arrival_scv", _SCV, default=1, version=2),
        Field(
            "mttf",
            _positive("a time {}, or inf for no failures", 0, math.inf),
            default=math.inf,
            other=Spelling(
                "availability",
                Rule("a share above 0 and at most 1", 1e-9, 1),
                _time_to_failure,
                lambda mttf, mttr: 1 / (1 + mttr / mttf),
                version=3,
                beside="mttr",
            ),
            version=2,
        ),
        Field("mttr", _positive("0, or a time {}", 0), default=0, version=2),
        Field(
            "when_full", Rule("'block' or 'drop'", 0, 1, True), 0, sweepable=False, choices=("block", "drop"), version=2
        ),
        Field("scrap", Rule("a share from 0 to 1", 0, 1), default=0, version=3),
        Field("assembles", Rule("true, false or 'same'", 0, 2, True), 0, None, False, (False, True, "same"), version=3),
        Field("forks", _FLAG, 0, sweepable=False, choices=(False, True), version=3),
        Field(
            "population",
            Rule("a whole number from 1 to 100,000, or inf", 1, 1e5, True, (math.inf,)),
            math.inf,
            version=3,
        ),
        Field("hold_time", _positive("0, or a time {}", 0), default=0, version=4),
        Field(
            "dispatch",
            Rule("'random', 'round_robin' or 'shortest_queue'", 0, 2, True),
            default=0,
            sweepable=False,
            choices=("random", "round_robin", "shortest_queue"),
            version=4,
        ),
        Field("off_duty", Rule("'finish' or 'pause'", 0, 1, True), 0, None, False, ("finish", "pause"), version=4),
    )
}
SAME = FIELDS["assembles"].choices.index("same")
ROUND_ROBIN, SHORTEST_QUEUE = 1, 2
FIELD_OF = {word: field for field in FIELDS.values() for word in field.words}
SPELLINGS = {field.other.word: field.other for field in FIELDS.values() if field.other}
# These go by arc and not by station, but are checked and swept like a field.
ARC_WORDS = ("routing", "input_places")
# A class may give these by station. They are stored as "class.scrap" and so on, with a column for each step.
STEP_WORDS = (
    *("arrival_rate", "interarrival_time", "arrival_scv", "service_rate", "service_time", "service_scv"),
    *("capacity", "waiting_places", "reserve", "when_full", "scrap", "hold_time"),
)
BY_CLASS = ("share", "priority")
CLASS_ROUTING, ARC_HOLDS = "class.routing", "arc.hold_time"
# Only a network with a calendar of servers has these: the servers in each of its slots, and the fewest by station.
SLOTS, FEWEST = "slot.servers", "fewest.servers"
RULES = (
    {name: field.rule for name, field in FIELDS.items()}
    | {word: spelling.rule for word, spelling in SPELLINGS.items()}
    | {"routing": Rule("a probability from 0 to 1", 0, 1 + ROUNDING_EXCESS)}
    | {"input_places": SPELLINGS["waiting_places"].rule}
    | {"reserve": Rule(f"a whole number from 0 to {MOST_SERVERS:,}", 0, MOST_SERVERS, True)}
    | {"share": Rule("a share from 0 to 1", 0, 1), "priority": Rule("a number from -1e9 to 1e9", -1e9, 1e9)}
    | {"repairers": FIELDS["servers"].rule}
)
RULES |= {f"class.{word}": RULES[word] for word in (*STEP_WORDS, "routing")} | {ARC_HOLDS: RULES["hold_time"]}
RULES |= dict.fromkeys((SLOTS, FEWEST), RULES["reserve"])
STATION_WORDS = tuple(word for word, field in FIELD_OF.items() if field.sweepable)
SWEEPABLE = (*STATION_WORDS, *ARC_WORDS, "reserve", *BY_CLASS, "repairers")
SCV_FIELD_OF = {word: spelling.scv_field for word, spelling in SPELLINGS.items() if spelling.scv_field}
# These times have no field for their scv. A bare number has this one, and any other makes a `Shape`.
USUAL_SCV = {"mttr": 1.0, "hold_time": 0.0}
TAKE_DISTRIBUTIONS = (*SCV_FIELD_OF, *USUAL_SCV)


def stored_as(word: str) -> str:
    return FIELD_OF[word].name if word in FIELD_OF else word


def choices_for(word: str) -> tuple[Any, ...]:
    return FIELD_OF[word].choices if word in FIELD_OF else ()


def check_words(given: Iterable[str], known: Sequence[str]) -> None:
    for word in given:
        if word not in known:
            if word in (*FIELD_OF, "overflow", "becomes", "classes") and set(known) <= set(SWEEPABLE):
                raise ModelError(f"{word} cannot be swept; these can: {listed(SWEEPABLE)}")
            raise ModelError(f"unknown field {word!r}; {nearest_hint(word, known)}")
