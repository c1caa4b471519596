"""Stations, arcs and classes as they are typed in a heading or an option."""

import re
import unicodedata
from typing import Any

from ..errors import ModelError
from ..model.designs import arc_column
from ..model.fields import ARC_WORDS, BY_CLASS
from ..model.keys import plain_key
from ..model.network import Network, core_of
from ..model.places import class_index, locate


def find_station(network: Network, text: str) -> int:
    """A station by its name, whatever the letter case and spacing, or by its index."""

    def loosely(name: object) -> str:
        return plain_key(unicodedata.normalize("NFKC", str(name)))

    if text in (network.names or ()):
        return network.index(text)
    matches = [index for index, label in enumerate(network.labels) if loosely(label) == loosely(text)]
    if len(matches) > 1 and text.strip() not in network.labels:
        raise ModelError(f"{text!r} could be any of {', '.join(repr(network.labels[index]) for index in matches)}")
    return (
        matches[0]
        if len(matches) == 1
        else network.index(int(text) if text.strip().isdecimal() and len(text) < 20 else text.strip())
    )


def find_place(network: Network, word: str, text: str) -> tuple[str, int]:
    """The stored word and its column, from STATION, FROM->TO, CLASS:either, CLASS or STATION#STEP."""
    core, names = core_of(network), core_of(network).layout.classes.names
    if word == "repairers" and text.strip():
        raise ModelError("repairers are the whole network's, and take no station")
    if word == "repairers" or word in BY_CLASS:
        return word, 0 if word == "repairers" else class_index(names, text.strip())
    if word == "servers" and (match := re.fullmatch(r"(.+)#\s*(\d{1,9})\s*", text)) and text not in network.labels:
        return locate(core.layout, core.stations, word, (find_station(network, match[1]), int(match[2]))) or (word, 0)
    owner, _, rest = text.partition(":")
    key: tuple[Any, ...] = (owner.strip(),) if rest and owner.strip() in names and text not in network.labels else ()
    place = rest if key else text
    is_arc = word in ARC_WORDS or (word == "hold_time" and "->" in place and place not in network.labels)
    if len(ends := place.split("->") if is_arc else [place]) != 1 + is_arc:
        raise ModelError(f"an arc is written FROM->TO, not {text!r}")
    key += tuple(find_station(network, end) for end in ends)
    if word == "reserve" and len(key) == 1:
        raise ModelError(f"reserve goes by class, as in CLASS:{place}")
    found = locate(core.layout, core.stations, word, key) if len(key) > 1 else None
    return found or (word, arc_column(network, key) if is_arc else key[0])
