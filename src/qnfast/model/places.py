"""What each column of a word stands for: a station, an arc, a class, a class at a station, a slot, or the network."""

from collections.abc import Mapping
from typing import Any

from ..errors import ModelError, nearest_hint
from .fields import ARC_HOLDS, ARC_WORDS, BY_CLASS, CLASS_ROUTING, SLOTS, STEP_WORDS
from .layout import Layout
from .stations import Stations


def public_word(stored: str) -> str:
    return stored.rpartition(".")[2]


def is_optional(stored: str) -> bool:
    """Whether only the networks that use it have an array for it."""
    return "." in stored or stored in (*BY_CLASS, "repairers")


def width_of(layout: Layout, stored: str) -> int:
    classes, arcs = layout.classes, len(layout.pairs)
    widths = {"repairers": 1, CLASS_ROUTING: len(classes.routes), ARC_HOLDS: arcs + len(classes.holds)}
    widths |= {SLOTS: sum(map(len, layout.rosters.values()))}
    widths |= dict.fromkeys(ARC_WORDS, arcs) | dict.fromkeys(BY_CLASS, classes.count)
    return widths.get(stored, len(layout.labels) * (classes.count if "." in stored else 1))


def parts_of(layout: Layout, stored: str, column: int) -> tuple[str | None, tuple[int, ...]]:
    """The column's class if it has one, and its station or its arc's two."""
    classes, arcs = layout.classes, len(layout.pairs)
    if stored == "repairers" or stored in BY_CLASS:
        return classes.names[column] if stored in BY_CLASS else None, ()
    if stored in ARC_WORDS or (stored == ARC_HOLDS and column < arcs):
        return None, layout.pairs[column]
    if stored in (CLASS_ROUTING, ARC_HOLDS):
        kind, *ends = classes.routes[column] if stored == CLASS_ROUTING else classes.holds[column - arcs]
        return classes.names[kind] if kind >= 0 else None, tuple(ends)
    if stored == SLOTS:
        return None, (slot_of(layout, column)[0],)
    kind, station = divmod(column, len(layout.labels))
    return classes.names[kind] if "." in stored else None, (station,)


def slot_of(layout: Layout, column: int) -> tuple[int, int]:
    """The station of a column of `SLOTS`, and its place in that station's calendar."""
    return next((station, own.index(column)) for station, own in layout.rosters.items() if column in own)


def key_of(layout: Layout, stored: str, column: int) -> Any:
    """As a user's mapping has it."""
    name, stations = parts_of(layout, stored, column)
    key = (*[name] * (name is not None), *(layout.labels[station] for station in stations))
    key += slot_of(layout, column)[1:] if stored == SLOTS else ()
    return key[0] if len(key) == 1 else key


def place_text(layout: Layout, stored: str, column: int) -> str:
    """As it is typed: ward, ward->rehab, urgent:ward, urgent, ward#2 for a slot, or nothing."""
    name, stations = parts_of(layout, stored, column)
    if stored == SLOTS:
        return f"{layout.labels[stations[0]]}#{slot_of(layout, column)[1]}"
    return ":".join(filter(None, [name, "->".join(str(layout.labels[station]) for station in stations)]))


def heading_of(layout: Layout, stored: str, column: int) -> str:
    return stored if stored == "repairers" else f"{public_word(stored)}[{place_text(layout, stored, column)}]"


def named(layout: Layout, stored: str, column: int) -> str:
    """For a message on an argument."""
    return stored if stored == "repairers" else f"{public_word(stored)} of {key_of(layout, stored, column)!r}"


def described(layout: Layout, stored: str, column: int) -> str:
    """For a message."""
    name, stations = parts_of(layout, stored, column)
    labels = [layout.labels[station] for station in stations]
    owner = f" of class {name!r}" * (name is not None)
    place = ("", f" {'at' if owner else 'of'} station {{!r}}", " from station {!r} to {!r}")[len(labels)]
    slot = f" in step {slot_of(layout, column)[1]}" if stored == SLOTS else ""
    return public_word(stored) + owner + place.format(*labels) + slot


def class_index(names: tuple[str, ...], name: Any) -> int:
    if name not in names:
        hint = nearest_hint(name, names) if names else "the network has no classes"
        raise ModelError(f"unknown class {name!r}; {hint}")
    return names.index(name)


def locate(layout: Layout, stations: Stations, word: str, key: Any) -> tuple[str, int] | None:
    """The stored word and the column, unless the key is a plain station's or arc's."""
    classes = layout.classes
    if word in BY_CLASS:
        return word, class_index(classes.names, key)
    if word == "reserve" and not isinstance(key, tuple):
        raise ModelError(f"reserve goes by class and station, as in {{(CLASS, {key!r}): 2}}")
    if not isinstance(key, tuple) or len(key) not in (2, 3) or (word in ARC_WORDS and len(key) == 2):
        return None
    if word == "servers" and len(key) == 2 and (key[0] not in classes.names or key[0] in layout.labels):
        if (own := layout.rosters.get(stations.index(key[0]))) is None:
            raise ModelError(f"servers of {key!r} names a step, and that station has no calendar of servers")
        if key[1] not in range(len(own)):
            raise ModelError(f"servers of {key!r} names no step; that calendar has steps 0 to {len(own) - 1}")
        return SLOTS, own[int(key[1])]
    if word == "arrival_rate" and key[0] in layout.labels and key[0] not in classes.names:
        raise ModelError(f"arrival_rate of {key!r}: a calendar of arrivals is only scaled whole, by its station's mean")
    if word == "hold_time" and len(key) == 2:
        is_arc = all(end in layout.labels for end in key) and stations.arc(key) in layout.pairs
        if is_arc and key[0] in classes.names:
            raise ModelError(f"hold_time of {key!r} could be a class's or an arc's; give the class another name")
        if key[0] not in classes.names:
            return ARC_HOLDS, hold_column(layout, (-1, *stations.arc(key)))
    kind = class_index(classes.names, key[0])
    if len(key) == 2 and word in STEP_WORDS:
        return f"class.{word}", kind * len(layout.labels) + stations.index(key[1])
    if len(key) == 2 or word not in ("routing", "hold_time"):
        raise ModelError(f"{word} cannot be given by {key!r}, since it is the same for every class")
    route = (kind, *stations.arc(key[1:]))
    if word == "hold_time":
        return ARC_HOLDS, hold_column(layout, route)
    if route not in classes.routes:
        raise ModelError(f"class {key[0]!r} has no arc {key[1:]!r} of its own; add it to the class's routing")
    return CLASS_ROUTING, classes.routes.index(route)


def hold_column(layout: Layout, route: tuple[int, int, int]) -> int:
    if route[0] < 0 and route[1:] in layout.pairs:
        return layout.pairs.index(route[1:])
    if route not in layout.classes.holds:
        ends = tuple(layout.labels[station] for station in route[1:])
        raise ModelError(f"the network has no hold_time to change on the arc {ends!r}; give it one first, even of 0")
    return len(layout.pairs) + layout.classes.holds.index(route)


def by_stored_word(layout: Layout, stations: Stations, word: str, values: Any) -> dict[str, Any]:
    """What goes by plain station or arc stays as it is, under its word. The rest become mappings by column."""
    if word == "repairers":
        return {word: {0: values}}
    if not isinstance(values, Mapping):
        if word in (*BY_CLASS, "reserve"):
            form = "CLASS" if word in BY_CLASS else "(CLASS, STATION)"
            raise ModelError(f"{word} goes by class, so give it as a mapping {{{form}: values}}")
        return {word: values}
    found: dict[str, Any] = {}
    for key, value in values.items():
        stored, column = locate(layout, stations, word, key) or (word, key)
        if column in found.setdefault(stored, {}):
            raise ModelError(f"{word} gives {key!r} twice")
        found[stored][column] = value
    return found or {word: values}
