"""Classes as a model file or the rows of a table have them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..errors import ModelError, listed, naming
from .calendars import calendar_text, is_calendar
from .cells import Known, find_target, holds_in, is_by_station, overflow_in, shares_in, targets_of, typed
from .class_reading import CLASS_KEYS
from .fields import BY_CLASS, FIELD_OF, STEP_WORDS
from .keys import keyed, number_at, plain_key

FILE_KEYS = (*CLASS_KEYS, "to", "hold_time_to")
_LEAVING = ("exit", "out", "leaves", "none")  # in a class's `to`, where an empty cell would mean the station's


def classes_have_arrivals(classes: Any) -> bool:
    """And none has a share, so that no station needs arrivals of its own."""
    tables = classes.values() if isinstance(classes, Mapping) else ()
    words = {plain_key(word) for table in tables if isinstance(table, Mapping) for word in table}
    return "share" not in words and not words.isdisjoint(FIELD_OF["arrival_rate"].words)


def with_rows(classes: Any, rows: Iterable[tuple[int, dict[str, Any]]], stations: Sequence[dict[str, Any]]) -> Any:
    """`rows` are the records that have a class, each with its station."""
    for station, record in rows:
        classes = dict(classes or {})
        name, own = str(record["class"]).strip(), {word: cell for word, cell in record.items() if cell is not None}
        words = classes[name] = dict(classes.get(name) or {})
        with naming(f"station {own.pop('name')!r}, class {name!r}"):
            for word in own.keys() - {"class", *FILE_KEYS}:
                if own[word] != stations[station].get(word):
                    raise ModelError(f"{word} is the same for every class; give it in the station's own row")
            for word in (word for word in own if word in FILE_KEYS):
                if word in BY_CLASS and words.setdefault(word, own[word]) != own[word]:
                    raise ModelError(f"its {word} is {own[word]} here, and {words[word]} elsewhere; a class has one")
                if word not in BY_CLASS:
                    if not is_by_station(earlier := words.get(word, {})) or station in earlier:
                        raise ModelError(f"{word} is given twice")
                    words[word] = {**earlier, station: own[word]}
    return classes


def typed_classes(classes: Any, known: Known, dispatches: Sequence[bool]) -> Any:
    """As `Network` takes them. What has its form already stays as it is."""
    if not isinstance(classes, Mapping):
        return classes
    found = {}
    for name, table in classes.items():
        with naming(f"class {name!r}"):
            found[name] = _typed_class(keyed(table or {}, FILE_KEYS), known, dispatches)
    return found


def _typed_class(words: dict[str, Any], known: Known, dispatches: Sequence[bool]) -> dict[str, Any]:
    def by_station(word: str) -> dict[Any, Any]:
        if not isinstance(given := words.pop(word, {}), Mapping):
            raise ModelError(f"key {word!r} must be a table by station")
        return {find_target(key, known, word) if isinstance(key, str) else key: cell for key, cell in given.items()}

    if "to" in words and "routing" in words:
        raise ModelError("give 'to' or 'routing', not both")
    for source, to in by_station("to").items():
        is_exit = isinstance(to, str) and to not in known and plain_key(to) in _LEAVING
        shares = {} if is_exit else shares_in(to, known, dispatches=dispatches[source])
        arcs: dict[Any, float] = {(source, end): share for end, share in shares.items()}
        words["routing"] = words.get("routing", {}) | (arcs or {(source, None): 1.0})
    by_arc = {
        arc: time for at, row in by_station("hold_time_to").items() for arc, time in holds_in(row, known, at).items()
    }
    if is_by_station(words.get("hold_time")):
        words["hold_time"] = holds = by_station("hold_time")
        for source in [station for station, row in holds.items() if is_by_station(row)]:
            by_arc |= holds_in(holds.pop(source), known, source)
    for word in words.keys() & {*STEP_WORDS, *BY_CLASS}:
        if is_by_station(words[word]):
            words[word] = {station: typed(word, cell) for station, cell in by_station(word).items()}
        elif isinstance(words[word], str):
            words[word] = typed(word, words[word])
    if by_arc:
        holds = words.get("hold_time", {})
        if isinstance(holds, list) or not is_by_station(holds):
            holds = dict(enumerate(holds)) if isinstance(holds, list) else dict.fromkeys(known.values(), holds)
        words["hold_time"] = holds | by_arc
    if "overflow" in words:
        words["overflow"] = {station: overflow_in(cell, known) for station, cell in by_station("overflow").items()}
    if "becomes" in words:
        words["becomes"] = {
            station: {name: 1.0 if share is None else number_at(name, share) for name, share in targets_of(cell, {})}
            for station, cell in by_station("becomes").items()
        }
    return words


def in_file_form(words: Mapping[str, Any]) -> dict[str, Any]:
    """A class's words, or the network's, whose stations are given by label. Arcs go by their source."""
    found: dict[str, Any] = {}
    for word, given in words.items():
        if not isinstance(given, Mapping):
            found[word] = given
        for key, value in given.items() if isinstance(given, Mapping) else ():
            if isinstance(key, tuple):
                row = found.setdefault("to" if word == "routing" else "hold_time_to", {}).setdefault(str(key[0]), {})
                row |= {} if key[1] is None else {str(key[1]): value}
            elif word == "overflow":
                ends = map(str, value)
                found.setdefault(word, {})[str(key)] = (
                    dict(zip(ends, value.values())) if isinstance(value, dict) else [*ends]
                )
            else:
                found.setdefault(word, {})[str(key)] = value
    return found


def added_entries(labels: Sequence[Any], added: dict[str, Any], shown: int | None) -> tuple[dict, dict]:
    """The columns and the summary that a network's table has for these words."""
    classes, whole = added.pop("classes", {}), in_file_form(added)
    summary = {"repairers": int(whole.pop("repairers"))} if "repairers" in whole else {}
    columns = {word: [cells.get(str(label)) for label in labels] for word, cells in whole.items()}
    if shown is None:
        return columns, summary | ({"classes": classes} if classes else {})
    texts = {word: ["" if cell is None else _text(cell) for cell in cells] for word, cells in columns.items()}
    for name, words in classes.items():
        parts = [f"{word} {_text(value)}" for word, value in in_file_form(words).items()]
        summary[f"class {name!r}"] = "; ".join(parts) or "as the stations"  # type: ignore[assignment]
    return texts, summary


def _text(value: Any, is_inner: bool = False) -> str:
    if is_calendar(value):
        return calendar_text(value)
    if isinstance(value, Mapping) and not is_by_station(value):
        return f"{value.get('distribution', 'observed')}" + (f" of mean {value['mean']:.4g}" if "mean" in value else "")
    if isinstance(value, Mapping | list):
        parts = [f"{key}: {_text(value[key], True)}" if isinstance(value, Mapping) else key for key in value]
        return f"({', '.join(parts) or 'none'})" if is_inner else ", ".join(parts)
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def refuse_class_words(record: Mapping[str, Any]) -> None:
    """In a station's own record."""
    if words := [word for word in (*BY_CLASS, "reserve", "becomes") if record.get(word) is not None]:
        raise ModelError(f"{listed(words)} belongs to a class; give it in a row with a 'class', or under [class.NAME]")
