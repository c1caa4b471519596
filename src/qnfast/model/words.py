"""What a model calls its units and its servers."""

from typing import Any, NamedTuple

from ..errors import ModelError, naming
from .arguments import shown
from .keys import keyed


class Words(NamedTuple):
    unit: str = "unit"
    server: str = "server"


def read_words(given: Any) -> Words | None:
    """None for the usual ones."""
    with naming("words"):
        table = keyed({} if given is None else given, Words._fields)
        for key, word in table.items():
            if not isinstance(word, str) or not word.strip() or not word.isprintable():
                raise ModelError(
                    f"{key} is {shown(word)}; it must be a noun in the singular, such as 'patient' or 'bed'"
                )
    words = Words(**{key: word.strip() for key, word in table.items()})
    return None if words == Words() else words


def plural(noun: str) -> str:
    if noun.endswith(("s", "x", "ch", "sh")):
        return noun + "es"
    return noun[:-1] + "ies" if noun.endswith("y") and noun[-2:-1] not in "aeiou" else noun + "s"
