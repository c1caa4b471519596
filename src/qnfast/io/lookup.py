"""Stations and arcs as they are typed in a heading or an option."""

import unicodedata

from ..errors import ModelError
from ..model.designs import arc_column
from ..model.keys import plain_key
from ..model.network import Network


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


def find_arc(network: Network, text: str) -> int:
    ends = text.split("->")
    if len(ends) != 2:
        raise ModelError(f"an arc is written FROM->TO, not {text!r}")
    return arc_column(network, tuple(find_station(network, end) for end in ends))
