"""Fonts for names in any script."""

import contextvars
import functools
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import require, warn

Plot = TypeVar("Plot", bound=Callable[..., Any])

is_for_a_page = contextvars.ContextVar("is_for_a_page", default=False)  # whose browser finds the fonts
_undrawable = contextvars.ContextVar("undrawable", default=frozenset[str]())


def with_fonts(plot: Plot) -> Plot:
    """Adds installed fonts for the letters that the usual one lacks."""

    @functools.wraps(plot)
    def drawn(*arguments: Any, **keywords: Any) -> Any:
        networks = [value.network for value in (*arguments, *keywords.values()) if hasattr(value, "network")]
        letters = {letter for network in networks for label in network.labels for letter in str(label)}
        if is_for_a_page.get() or not (
            letters := {letter for letter in letters if letter > "~" and letter.isprintable()}
        ):
            return plot(*arguments, **keywords)
        matplotlib = require("matplotlib", "plot")
        families, missing = _families_for(letters)
        if missing:
            warn(f"no installed font has {''.join(sorted(missing))!r}, so the picture shows their codes; install one")
        token = _undrawable.set(frozenset(missing))
        try:
            with matplotlib.rc_context({"font.family": [*matplotlib.rcParams["font.family"], *families]}):
                return plot(*arguments, **keywords)
        finally:
            _undrawable.reset(token)

    return drawn  # type: ignore[return-value]


def drawable(text: str) -> str:
    missing = _undrawable.get()
    return "".join(f"U+{ord(letter):04X} " if letter in missing else letter for letter in text)


def _families_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """And the letters that no font has."""
    fonts, families = require("matplotlib.font_manager", "plot"), list[str]()
    installed = {font.name: font.fname for font in fonts.fontManager.ttflist if "Last Resort" not in font.name}
    for family, file in (("", fonts.findfont(fonts.FontProperties())), *sorted(installed.items())):
        font = fonts.get_font(file)
        if found := {letter for letter in letters if font.get_char_index(ord(letter))}:
            families, letters = families + [family] * bool(family), letters - found
        if not letters:
            break
    return families, letters
