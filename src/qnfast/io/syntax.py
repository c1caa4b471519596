"""TOML and JSON as people type them, and the limit on nesting that every format shares."""

import json
import re
import tomllib
from typing import Any

from ..errors import ModelError

DEEPEST = 64

# Strings and comments are matched first, so that what is inside them is passed over.
_TEXT = (
    r"""\"{3}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|'{3}(?:[^']|'(?!''))*+'{0,5}|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|\#.*"""
)
_STRUCTURE = re.compile(rf"{_TEXT}|([\[\]{{}}.=,\n])")
_ODD_SPACE = re.compile(rf"({_TEXT})|[\u00a0\u2000-\u200b\u202f\u2060\u3000\ufeff]")
_BARE_INFINITY = re.compile(rf"({_TEXT})|(?<=[=:])\s*+\+?(?:infinity|inf|∞)(?=\s*(?:[,}}\#]|$))", re.I | re.M)


def too_deep() -> ModelError:
    return ModelError(f"the file is nested too deeply to be a model: the limit is {DEEPEST} levels")


def parse(text: str, form: str) -> Any:
    """`form` is "toml" or "json"."""
    _check_nesting(text)
    if not text.isascii():
        text = _ODD_SPACE.sub(lambda match: match[1] or " ", text)
    text = _BARE_INFINITY.sub(lambda match: match[1] or match[0].replace(match[0].strip(), '"inf"'), text)
    try:
        return tomllib.loads(text) if form == "toml" else json.loads(text, object_pairs_hook=_unique_keys)
    except ValueError as error:
        hint = "; decimals need a point, not a comma" if re.search(r"[=:]\s*+\d++,\d", text) else ""
        hint += "; quotes must be straight, not curly" if re.search(r"[=:{,]\s*+[“”„‘’]", text) else ""
        raise ModelError(f"not valid {form.upper()}: {error}{hint}") from None


def _check_nesting(text: str) -> None:
    """Before the parser, whose time and memory grow with the square of a dotted key's length."""
    brackets = dots = 0
    for match in _STRUCTURE.finditer(text):
        if mark := match[1]:
            dots = dots + 1 if mark == "." else 0
            brackets = max(brackets + (mark in "[{") - (mark in "]}"), 0)
            if brackets + dots > DEEPEST:
                raise too_deep()


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"key {key!r} is given twice")
        table[key] = value
    return table
