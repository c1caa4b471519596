"""Keys and numbers as people type them."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from ..errors import ModelError, nearest_hint
from .arguments import shown

INFINITY = ("inf", "infinity", "∞")


def plain_key(key: Any) -> str:
    """A field's name, whatever its letter case, its spacing and how its accents are encoded."""
    return "_".join(unicodedata.normalize("NFC", str(key)).casefold().replace("-", " ").replace("_", " ").split())


def to_number(text: str) -> float:
    """A number with a decimal point, a percentage, or infinity. Raises ValueError."""
    text = text.strip().replace("\u2212", "-")
    if text.casefold().removeprefix("+") in INFINITY:
        return math.inf
    number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    if not math.isfinite(number):
        raise ValueError(text)
    return number


def keyed(table: Any, keys: Sequence[str]) -> dict[str, Any]:
    """A mapping under its plain keys, all of which must be known."""
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table with the keys {', '.join(keys)}, not {shown(table)}")
    plain: dict[str, Any] = {}
    for key, value in table.items():
        if plain_key(key) not in keys:
            raise ModelError(f"unknown key {shown(key)}; {nearest_hint(key, keys)}")
        if plain_key(key) in plain:
            raise ModelError(f"key {key!r} is given twice")
        plain[plain_key(key)] = value
    return plain


def number_at(key: str, value: Any) -> float:
    try:
        if isinstance(value, str | Real) and not isinstance(value, bool):
            return to_number(value) if isinstance(value, str) else float(value)
    except (ValueError, OverflowError):
        pass
    raise ModelError(f"key {key!r} must be a number with a decimal point, or inf, not {shown(value)}")
