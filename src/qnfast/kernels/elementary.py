"""The logarithm and the exponential, for lanes and with the same bits for a float.

Each also gives the quotient that would be 0/0 near the origin.
"""

import math
from typing import NamedTuple

from .jit import inlined
from .lanes import Lanes, at_most, doubled, doublings_between, fma, magnitude, polynomial, where

_LN2, _LN2_HIGH, _LN2_LOW = math.log(2), 0.6931471803691238, 1.9082149292705877e-10
_SHIFTER = 2.0**52 + 4096
_atanh_series = polynomial([2 / (2 * power + 1) for power in range(11)])
_expm1_series = polynomial([1 / math.factorial(power + 1) for power in range(12)])
_NEGLIGIBLE_DECAY = 400.0  # beyond this it is 0, which keeps products clear of subnormal numbers


class LogRatio(NamedTuple):
    """log(a / b), and the logarithmic mean (a - b) / log(a / b) as a fraction."""

    log: Lanes
    mean_above: Lanes
    mean_below: Lanes


@inlined
def log_ratio(value: Lanes, base: Lanes) -> LogRatio:
    shifted = doublings_between(value, base) + 2048.0
    doublings, near = shifted - _SHIFTER, doubled(base, shifted)
    reduced = (value - near) / (value + near)
    series = _atanh_series(reduced * reduced)
    log, is_near = fma(doublings, _LN2, reduced * series), magnitude(doublings) < 0.5
    return LogRatio(log, where(is_near, value + base, value - base), where(is_near, series, log))


@inlined
def decay(rate: Lanes) -> tuple[Lanes, Lanes]:
    """exp(-x) and (1 - exp(-x)) / x, for x of at least 0."""
    bounded = at_most(rate, _NEGLIGIBLE_DECAY)
    shifted = fma(bounded, -1 / _LN2, _SHIFTER)
    doublings = shifted - _SHIFTER
    reduced = fma(doublings, -_LN2_LOW, fma(doublings, -_LN2_HIGH, 0.0 - bounded))
    series = _expm1_series(reduced)
    left = where(rate < _NEGLIGIBLE_DECAY, doubled(fma(series, reduced, 1.0), shifted), 0.0)
    return left, where(doublings > -0.5, series, (1.0 - left) / rate)
