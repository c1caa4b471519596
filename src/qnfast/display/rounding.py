"""Values as a person would write them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_FRACTION_DECIMALS = 4
_NEGLIGIBLE = 1e-12  # of a column's largest value: beyond what any method resolves
_MOST_DECIMALS = 7


def printable(text: object) -> str:
    """Control characters in a name must reach neither a terminal nor a picture."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def cells(heading: str, values: Sequence[Any] | np.ndarray, digits: int) -> list[str]:
    """One column. Its numbers share their decimals, so that they line up."""
    if not len(values) or not all(isinstance(value, float | np.floating) for value in values):
        return [printable(value) for value in values]
    numbers = np.array(values, dtype=np.float64)
    if heading.partition("[")[0].endswith(("_fraction", "_probability")):
        return [_fraction(value) for value in numbers.tolist()]
    sizes = np.abs(numbers[np.isfinite(numbers)])
    largest = sizes.max(initial=0.0)
    sizes = sizes[sizes > _NEGLIGIBLE * largest]
    numbers = np.where(np.abs(numbers) <= _NEGLIGIBLE * largest, 0.0, numbers)
    if largest >= 1e12 or 0 < largest < 1e-4:
        return [f"{value:.{digits - 1}g}" for value in numbers.tolist()]
    decimals = _decimals(sizes, digits)
    least = 0.5 * 10.0**-decimals
    return [f"{value:.2g}" if 0 < abs(value) < least else f"{value:.{decimals}f}" for value in numbers.tolist()]


def interval_text(heading: str, value: float, half_width: float) -> str:
    value_text, width_text = supported(heading, value, half_width)
    return value_text if width_text in ("0", "nan") else f"{value_text} +- {width_text}"


def supported(heading: str, value: float, half_width: float) -> tuple[str, str]:
    """A value and its half-width, both to the half-width's first digit, or to its second after a 1 or a 2.

    The half-width is rounded up.
    """
    if not _NEGLIGIBLE * abs(value) < half_width < math.inf:
        is_exact = half_width < math.inf
        return cells(heading, [float(value)], 4 if is_exact else 2)[0], "0" if is_exact else f"{half_width}"
    place = math.floor(math.log10(half_width / 3))
    form = f".{max(-place, 0)}f" if abs(place) <= _MOST_DECIMALS else ".12g"
    steps = round(value / 10.0**place), math.ceil(half_width / 10.0**place - 1e-9)
    return format(steps[0] * 10.0**place, form), format(steps[1] * 10.0**place, form)


def _decimals(sizes: np.ndarray, digits: int) -> int:
    """Typed values keep theirs. Computed ones get `digits` in the largest, and three in any that is near."""
    for decimals in range(digits + 1):
        if (np.abs(sizes.round(decimals) - sizes) <= 1e-13 * sizes).all():
            return decimals
    for_largest, for_smallest = (-math.floor(math.log10(size)) for size in (sizes.max(), sizes.min()))
    least = max(for_largest + digits - 1, 0)
    return min(max(least, for_smallest + 2), least + 2, max(least, _MOST_DECIMALS))


def _fraction(value: float) -> str:
    least = 10.0**-_FRACTION_DECIMALS
    return (
        f"<{least:.{_FRACTION_DECIMALS}f}"
        if _NEGLIGIBLE < value < least / 2
        else f"{abs(value):.{_FRACTION_DECIMALS}f}"
    )
