"""What can go wrong: exceptions for one design, a status for each of many."""

from enum import IntEnum


class ModelError(ValueError):
    """The input is not a valid model, or the request cannot be met."""


class UnstableError(RuntimeError):
    """An unbounded station receives work at least as fast as it can pass it on.

    `station` is its name or index, and `sustainable_rate` the most it can pass on.
    """

    def __init__(self, station: str | int, sustainable_rate: float, offered_rate: float) -> None:
        super().__init__(station, sustainable_rate, offered_rate)
        self.station = station
        self.sustainable_rate = sustainable_rate
        self.offered_rate = offered_rate

    def __str__(self) -> str:
        return (
            f"station {self.station!r} is unbounded and cannot keep up: it receives {self.offered_rate:.6g} units "
            f"per time and, blocking included, can sustain {self.sustainable_rate:.6g}"
        )


class ConvergenceError(RuntimeError):
    """The iteration did not reach its tolerance."""


class Status(IntEnum):
    """The outcome of one design in a sweep."""

    OK = 0
    UNSTABLE = 1
    NOT_CONVERGED = 2
