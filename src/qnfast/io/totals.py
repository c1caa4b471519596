"""Rows of totals and of means, which their numbers give away in any language."""

import math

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
_WORDS |= {"razem", "toplam", "всего", "合计", "总计", "計", "합계", "promedio", "soma", "totalt", "yhteensä"}
_SLIGHT, _NOTEWORTHY = 2e-3, 0.2
SURE, DOUBTFUL = "sure", "doubtful"


def is_labelled_total(label: str) -> bool:
    return not _WORDS.isdisjoint(plain_key(label.replace(":", " ")).split("_"))


def is_just_total(label: str) -> bool:
    return plain_key(label.rstrip(": ")).removeprefix("grand_") in _WORDS


def totals_verdict(row: Floats, above: Floats, label: str) -> str | None:
    """Whether each number in a row is the sum or the mean of those above it. NaN is an empty cell.

    Small round numbers often add up by chance, so without a label that chance must be slight.
    """
    if len(above) < 2:
        return None
    chances = []
    for value, column in zip(row.tolist(), above.T):
        column = column[np.isfinite(column)]
        if not np.isfinite(value) or (len(column) and (column == value).all()):
            continue
        if not (len(column) and (_agrees(value, column.sum()) or _agrees(value, column.mean()))):
            return None
        chances += [_chance_of_agreeing(value, column)] * (len(column) > 1)
    chance = math.prod(chances)
    if chances and is_labelled_total(label) or (len(chances) > 1 and chance < _SLIGHT):
        return SURE
    return DOUBTFUL if chance < _NOTEWORTHY and (len(chances) > 1 or len(above) > 3) else None


def _chance_of_agreeing(value: float, column: Floats) -> float:
    """That a number as round as the column's, and no larger than the largest here, is their sum or their mean."""
    scale = 10.0 ** min(max(map(decimals_shown, [value, *column.tolist()])), 6)
    whole = [round(abs(number) * scale) for number in (value, *column.tolist())]
    return min(2 * math.gcd(*whole) / max(*whole, 1), 1)


def _agrees(shown: float, exact: float) -> bool:
    """To the decimals shown, if there are any."""
    decimals = decimals_shown(shown)
    return abs(shown - exact) <= (0.51 * 10.0**-decimals if decimals else 1e-9 * abs(exact))
