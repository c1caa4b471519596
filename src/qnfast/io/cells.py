"""Cells that hold more than their number."""


class Formatted(float):
    """A workbook's number whose format gives it a unit, or "%"."""

    unit: str

    def __new__(cls, number: float, unit: str) -> "Formatted":
        cell = super().__new__(cls, number)
        cell.unit = unit
        return cell


class TimeCell(Formatted):
    """A cell that a workbook holds as a time."""
