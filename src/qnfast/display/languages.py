"""The names of units of time and of weekdays in other languages, from Unicode's CLDR by way of Babel."""

import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

SPOKEN = ("de", "fr", "es")  # whose headings are known too
_OTHERS = ("it", "pt", "nl", "pl", "ru", "uk", "tr", "ar", "hi", "bn", "id", "vi", "ja", "ko", "zh", "zh_Hant")
_CLDR_UNITS = {"ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day", "wk": "week"}
_CLDR_UNITS |= {"month": "month", "yr": "year"}


def folded(text: str) -> str:
    """Without letter case, accents or a full stop at the end."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f\u200e\u200f]", "", letters)).strip().rstrip(".")


@functools.cache
def _units_in(language: str) -> list[tuple[str, str]]:
    from babel import units

    return [
        (folded(re.sub(r"\d", "", units.format_unit(count, f"duration-{name}", length, locale=language))), unit)
        for unit, name in _CLDR_UNITS.items()
        for length in ("long", "short", "narrow")
        for count in (1, 2, 5)
    ]


def _unambiguous(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    meanings = defaultdict(set)
    for word, unit in pairs:
        meanings[word].add(unit)
    return {word: found.pop() for word, found in meanings.items() if len(found) == 1}


@functools.cache
def unit_names(language: str | None = None) -> dict[str, str]:
    """Of one language, or of all. A word that could be two units is none; nor, among all, is a lone Latin letter."""
    if language:
        return {word: unit for word, unit in _unambiguous(_units_in(language)).items() if word not in ("m", "a")}
    names = _unambiguous(pair for own in (*SPOKEN, *_OTHERS) for pair in _units_in(own))
    return {word: unit for word, unit in names.items() if len(word) > 1 or not word.isascii()}


@functools.cache
def weekday_names() -> dict[str, int]:
    """From Monday as 0."""
    from babel import dates

    widths, languages = ("wide", "abbreviated"), (*SPOKEN, "en")
    tables = [dates.get_day_names(width, locale=language) for language in languages for width in widths]  # type: ignore[arg-type]
    return {folded(name): day for table in tables for day, name in table.items()}
