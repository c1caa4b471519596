"""Rows of totals and of means, which their numbers give away in any language."""

import numpy as np

from ..model.graph import Floats
from ..model.keys import plain_key
from .decimals import decimals_shown

_WORDS = {"total", "totals", "subtotal", "sum", "mean", "average", "avg", "overall", "σ", "∑", "ø", "⌀"}
_WORDS |= {
    "summe",
    "gesamt",
    "zwischensumme",
    "mittelwert",
    "totaal",
    "totale",
    "somme",
    "moyenne",
    "suma",
    "итого",
    "合計",
}
SURE, DOUBTFUL = "sure", "doubtful"


def is_labelled_total(label: str) -> bool:
    return not _WORDS.isdisjoint(plain_key(label.replace(":", " ")).split("_"))


def is_just_total(label: str) -> bool:
    return plain_key(label.rstrip(": ")).removeprefix("grand_") in _WORDS


def totals_verdict(row: Floats, above: Floats, label: str) -> str | None:
    """Whether each number in a row is the sum or the mean of those above it. NaN is an empty cell.

    One such column can be chance, and so can two over two rows of small whole numbers; a label then decides.
    """
    if len(above) < 2:
        return None
    telling = 0
    for value, column in zip(row.tolist(), above.T):
        column = column[np.isfinite(column)]
        if not np.isfinite(value) or (len(column) and (column == value).all()):
            continue
        if not (len(column) and (_agrees(value, column.sum()) or _agrees(value, column.mean()))):
            return None
        telling += len(column) > 1
    is_large = bool((np.abs(row[np.isfinite(row)]) > 20).any())
    if telling and is_labelled_total(label) or (telling > 1 and (len(above) > 2 or is_large)):
        return SURE
    return DOUBTFUL if telling > 1 or (telling and len(above) > 3 and is_large) else None


def _agrees(shown: float, exact: float) -> bool:
    """To the decimals shown, if there are any."""
    decimals = decimals_shown(shown)
    return abs(shown - exact) <= (0.51 * 10.0**-decimals if decimals else 1e-9 * abs(exact))
