"""Checks of the arguments that many functions share."""

import math
import os
import re
import reprlib
import secrets
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..display.units import is_share
from ..errors import ModelError

_MOST_THREADS = 4096


def as_numbers(name: str, values: Any) -> np.ndarray:
    """An integer or float64 array of `values`; not a copy where it already is one."""
    if np.ma.is_masked(values):
        raise ModelError(f"{name} has masked entries: give every value")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError(f"{name} must be a rectangular array of numbers: its rows differ in length") from None
    if array.dtype.kind in "iu":
        return array
    if array.dtype.kind != "f":
        entries = np.asarray(values, dtype=object)
        if is_share(name.partition(" ")[0]):
            array = entries = np.asarray(np.frompyfunc(from_percent, 1, 1)(entries), dtype=object)
        for position, entry in np.ndenumerate(entries):
            if isinstance(entry, bool) or not isinstance(entry, Real):
                place = f" at position {', '.join(map(str, position))}" if position else ""
                raise ModelError(f"{name} must hold numbers, not {shown(entry)}{place}")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise ModelError(f"{name} holds a number too large for double precision") from None


def from_percent(value: Any) -> Any:
    """Such text as "85%" as a share; anything else as it is."""
    match = isinstance(value, str) and re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)
    return float(f"{match[1]}e-2") if match else value


def whole_number(name: str, value: Any, least: int) -> int:
    """Check an argument that counts something."""
    if _is_number(value) and least <= value < 2**62 and (isinstance(value, Integral) or float(value).is_integer()):
        return int(value)
    raise ModelError(f"{name} must be a whole number of at least {least} and below 2^62, not {shown(value)}")


def positive_number(name: str, value: Any, below: float = math.inf) -> float:
    """Check an argument that is a tolerance, a target or a limit."""
    if _is_number(value) and 0 < value < min(below, 1e308) and float(value) > 0:
        return float(value)
    limit = "finite" if below == math.inf else f"below {below:g}"
    raise ModelError(f"{name} must be a number above 0 and {limit}, not {shown(value)}")


def check_threads(threads: Any) -> int:
    if threads is not None:
        return min(whole_number("threads", threads, 1), _MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise ModelError(f"seed must be a whole number of at least 0, or None, not {shown(seed)}")
    # One that is drawn here has few enough digits for JSON and spreadsheets to keep.
    return np.random.SeedSequence(secrets.randbits(48) if seed is None else int(seed))


def shown(value: Any) -> str:
    """A value for a message, which must stay one short line."""
    if isinstance(value, int) and value.bit_length() > 128:
        return f"a number of about {round(value.bit_length() * math.log10(2))} digits"
    text = reprlib.repr(value) if isinstance(value, list | dict) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _is_number(value: Any) -> bool:
    return isinstance(value, (float, Real)) and not isinstance(value, bool)
