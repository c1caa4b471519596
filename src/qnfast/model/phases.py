"""Phase-type distributions: the time until a small Markov chain ends."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .graph import Floats

MOST_PHASES = 1000
_ROUNDING = 1e-3  # of probabilities that were typed


class Phases(NamedTuple):
    initial: Floats
    generator: Floats  # the rates among the phases; what a row lacks of 0 is the rate of ending

    @classmethod
    def checked(cls, initial: Floats, generator: Floats) -> "Phases":
        count = initial.size
        if initial.ndim != 1 or not 0 < count <= MOST_PHASES or generator.shape != (count, count):
            raise ModelError(f"give 1 to {MOST_PHASES} probabilities, and a mean or a row and column of rates for each")
        if not ((initial >= 0).all() and abs(initial.sum() - 1) <= _ROUNDING):
            raise ModelError(
                f"the probabilities of the phases add up to {initial.sum():g}; they must be 0 or more, and 1"
            )
        outflow = -np.diag(generator)
        moves = generator + np.diag(outflow)
        if not (
            np.isfinite(generator).all() and (moves >= 0).all() and (moves.sum(axis=1) <= outflow * (1 + 1e-9)).all()
        ):
            raise ModelError(
                "the generator needs rates of 0 or more off its diagonal, and rows that add up to 0 or less"
            )
        can_end = moves.sum(axis=1) < outflow * (1 - 1e-12)
        while (more := can_end | (moves[:, can_end] > 0).any(axis=1)).sum() > can_end.sum():
            can_end = more
        if not can_end.all():
            raise ModelError(f"phase {can_end.argmin() + 1} of the distribution never ends")
        return cls(initial / initial.sum(), generator)

    @classmethod
    def erlang(cls, count: int) -> "Phases":
        """With mean 1."""
        return cls(np.eye(count)[0], count * (np.eye(count, k=1) - np.eye(count)))

    @classmethod
    def unpacked(cls, values: tuple[float, ...]) -> "Phases":
        count = int(values[0])
        return cls(np.array(values[1 : count + 1]), np.reshape(values[count + 1 :], (count, count)))

    def packed(self) -> tuple[float, ...]:
        return (float(len(self.initial)), *self.initial.tolist(), *self.generator.ravel().tolist())

    def moment(self, order: int) -> float:
        remaining: Any = np.ones(len(self.initial))
        for _ in range(order):
            remaining = np.linalg.solve(-self.generator, remaining)
        return math.factorial(order) * float(self.initial @ remaining)

    def mean_of_shorter(self) -> float:
        """Of two independent times."""
        from scipy.linalg import solve_continuous_lyapunov

        return float(
            self.initial @ solve_continuous_lyapunov(self.generator, -np.ones_like(self.generator)) @ self.initial
        )
