"""Cells that hold more than their number."""


class Spanned(str):
    """An empty cell, under a merged one that names a unit."""

    unit: str

    def __new__(cls, unit: str) -> "Spanned":
        cell = super().__new__(cls, "")
        cell.unit = unit
        return cell


class Formatted(float):
    """A workbook's number whose format gives it a unit, or "%"."""

    unit: str

    def __new__(cls, number: float, unit: str) -> "Formatted":
        cell = super().__new__(cls, number)
        cell.unit = unit
        return cell


class TimeCell(Formatted):
    """A cell that a workbook holds as a time."""


class HoursAndMinutes(TimeCell):
    """One that shows no seconds, as whatever is typed like 1:52 does."""
