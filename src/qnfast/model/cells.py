"""Values as a model file or a table has them: stations by name, and numbers and lists that may be text."""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from ..display.units import power_of
from ..errors import ModelError, naming, nearest_hint
from .arguments import shown
from .calendars import is_calendar
from .distributions import is_distribution
from .fields import TAKE_DISTRIBUTIONS, choices_for
from .keys import number_at, plain_key
from .units import split_unit

Known = Mapping[str, int]  # each station's position, by its label as text
# A name, a colon and a share, up to a comma or semicolon. A comma between digits is a decimal mark.
_TARGET = re.compile(r"\s*(.+?)\s*[:=]\s*([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[+-]?\d+)?\s*%?)\s*(?:[,;\n]|$)", re.I)


def typed(word: str, value: Any) -> Any:
    """A number; or, as it is, a word, a distribution, a calendar or a figure with its unit."""
    with naming(f"key {word!r}"):
        has_unit = power_of(word) and split_unit(value, power_of(word))[1]
    as_it_is = (
        has_unit or choices_for(word) or is_calendar(value) or (word in TAKE_DISTRIBUTIONS and is_distribution(value))
    )
    return value if as_it_is else number_at(word, value)


def name_of(name: Any) -> str | None:
    if name is None or isinstance(name, str):
        return name
    if not _is_whole(name):
        raise ModelError(f"key 'name' must be text, not {shown(name)}")
    return str(int(name))


def _is_whole(value: Any) -> bool:
    # A DataFrame's column of whole numbers holds floats once it has an empty cell.
    is_integral = isinstance(value, Integral) and not isinstance(value, bool)
    return (is_integral or (isinstance(value, float) and value.is_integer())) and abs(value) < 1e30


def targets_of(to: Any, known: Known, is_list: bool = False, key: str = "to") -> list[tuple[str, Any]]:
    """Names and their probabilities, which are None where only names are given."""
    if isinstance(to, Mapping):
        return [(str(target), probability) for target, probability in to.items()]
    if to is None or _is_whole(to):
        return [] if to is None else [(str(int(to)), None)]
    if isinstance(to, list | tuple):
        return [pair for destination in to for pair in targets_of(name_of(destination), known, key=key)]
    if not isinstance(to, str):
        raise ModelError(
            f"key {key!r} must be a station's name, a list{' for a fork' * (key == 'to')}, or a table of names and "
            f"probabilities, not {shown(to)}"
        )
    if not to.strip():
        return []
    targets, end = [], 0
    while to.strip() not in known and (match := _TARGET.match(to, end)):
        targets.append((match[1], match[2].replace(",", ".")))
        end = match.end()
    if targets and to[end:].strip():
        raise ModelError(
            f"key {key!r} gives no probability for {to[end:].strip()!r}; write it as 'ward: 0.3, icu: 0.08'"
        )
    names = [name.strip() for name in re.split("[,;]", to)]
    return targets or [(name, None) for name in (names if is_list and to.strip() not in known else [to])]


def shares_in(to: Any, known: Known, forks: bool = False, dispatches: bool = False) -> dict[int, float]:
    """A `to` by station. A bare list is of a fork's branches, or of equals to dispatch among."""
    found, targets = {}, targets_of(to, known, forks or dispatches)
    for target, probability in targets:
        if (index := find_target(target, known)) in found:
            raise ModelError(f"key 'to' names {target!r} twice")
        bare = 1 / len(targets) if dispatches else 1.0
        found[index] = bare if probability is None else number_at(f"to.{target}", probability)
    return found


def overflow_in(given: Any, known: Known) -> list[int] | dict[int, float]:
    targets = targets_of(given, known, True, "overflow")
    if all(share is None for _, share in targets):
        return [find_target(target, known, "overflow") for target, _ in targets]
    return {find_target(name, known, "overflow"): number_at(f"overflow.{name}", share) for name, share in targets}


def entries_of(given: Any, key: str, example: str) -> list[tuple[str, Any]]:
    """A value for each of some stations."""
    if isinstance(given, Mapping):
        return [(str(station), value) for station, value in given.items()]
    entries = [
        re.fullmatch(r"\s*(.+?)\s*[:=]\s*([^\s:=]+(?: \w+)?)\s*", part)
        for part in re.split("[,;]", str(given).strip("{} "))
    ]
    if given not in (None, "") and not all(entries):
        raise ModelError(f"key {key!r} must give {example}, not {shown(given)}")
    return [(entry[1], entry[2]) for entry in entries if entry]


def holds_in(given: Any, known: Known, source: int) -> dict[tuple[int, int], Any]:
    entries = entries_of(given, "hold_time_to", "times by destination, as in 'care home: 2 d'")
    return {(source, find_target(name, known, "hold_time_to")): typed("hold_time", time) for name, time in entries}


def is_by_station(value: Any) -> bool:
    """A table that is no distribution and no calendar."""
    is_table = isinstance(value, Mapping) and not is_calendar(value)
    return is_table and not any(plain_key(key) in ("distribution", "observed") for key in value)


def find_target(target: str, known: Known, key: str = "to") -> int:
    if (index := known.get(target, known.get(target.strip()))) is not None:
        return index
    alike = [index for name, index in known.items() if plain_key(name) == plain_key(target)]
    if len(alike) == 1:
        return alike[0]
    several = "; several are written as 'ward: 0.3, icu: 0.08'" * bool(re.search("[,;]", target))
    raise ModelError(f"key {key!r} has unknown station {shown(target)}; {nearest_hint(target, known)}{several}")
