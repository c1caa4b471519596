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
    if heading.partition("[")[0].endswith("_half_width"):
        return [f"{value:.2g}" for value in np.where(numbers < 1e-15, 0, numbers).tolist()]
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
