"""What can go wrong: exceptions for one design, a status for each of many, and the helpers that word them."""

import contextlib
import difflib
import importlib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any

_MOST_LISTED = 14
# Names that differ only in these words look alike, but their numbers do not carry over.
_QUANTITIES = {
    word: words.split()[0]
    for words in ("time times duration interval mean", "rate rates speed", "scv", "cv", "sd std stdev", "variance var")
    for word in words.split()
}


class ModelError(ValueError):
    """The input is not a valid model, or the request cannot be met."""


class TooLargeError(ModelError):
    """The design is valid, but beyond the size that a method can take. In a sweep it is a status."""


class UnstableError(RuntimeError):
    """An unbounded station receives work at least as fast as it can pass it on.

    `station` is its name or index, and `sustainable_rate` the most it can pass on. With classes, the rates are
    those of `class_name`.
    """

    advice, alias, time_unit = "", "", "time"
    class_name: str | None = None

    def __init__(self, station: str | int, sustainable_rate: float, offered_rate: float) -> None:
        super().__init__(station, sustainable_rate, offered_rate)
        self.station = station
        self.sustainable_rate = sustainable_rate
        self.offered_rate = offered_rate

    def __str__(self) -> str:
        whom = "" if self.class_name is None else f" with class {self.class_name!r}"
        return (
            f"station {self.station!r}{self.alias} is unbounded and cannot keep up{whom}: it receives "
            f"{self.offered_rate:.6g} units per {self.time_unit} and, blocking included, can sustain "
            f"{self.sustainable_rate:.6g}{self.advice}"
        )


class ConvergenceError(RuntimeError):
    """The iteration did not reach its tolerance."""


class Status(IntEnum):
    """The outcome of one design in a sweep."""

    OK = 0
    UNSTABLE = 1
    NOT_CONVERGED = 2
    TOO_LARGE = 3


@contextlib.contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the file or key in front of any ModelError raised inside."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{place}: {error}") from None


def listed(words: Iterable[object]) -> str:
    words = list(words)
    more = f" and {len(words) - _MOST_LISTED:,} more" if len(words) > _MOST_LISTED else ""
    return ", ".join(map(repr, words[:_MOST_LISTED])) + more


def nearest_hint(word: object, choices: Iterable[object]) -> str:
    """The end of an error message about an unknown word. It never offers one quantity for another."""
    known = {str(choice).lower(): choice for choice in choices}
    quantity = _quantity(str(word).lower())
    alike = [text for text in known if quantity is None or _quantity(text) == quantity]
    nearest = difflib.get_close_matches(str(word).lower(), alike, n=1)
    return f"did you mean {known[nearest[0]]!r}?" if nearest else f"choose from {listed(known.values())}"


def _quantity(word: str) -> str | None:
    parts = re.findall("[a-z]+", word.partition("[")[0])
    return next((_QUANTITIES[part] for part in reversed(parts) if part in _QUANTITIES), None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'this needs {package}: run `pip install {package}`, or `pip install ".[{extra}]"` in a clone of qnfast'
        ) from error
