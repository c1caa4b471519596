"""Fills a tile with random times, for every design to run over while it is in the cache."""

from typing import NamedTuple

import numpy as np

from ....kernels.elementary import log_ratio
from ....kernels.jit import inlined, step
from ....kernels.lanes import WIDTH, Lanes, lane_bits, where
from ....kernels.rows import Rows
from ....kernels.streams import exponential, gamma_constants, gamma_trial, normal, poisson, uniform_lanes
from ....model.graph import Floats
from ..times import CONSTANT, EXPONENTIAL, FAILURES_PER_TIME, FAMILY, GAMMA, REPAIR, SCV, Law, draw_repairs, draw_work
from .layout import rows_of

_MOST_PHASES = 12  # an Erlang time takes a uniform deviate for each, but all lanes at once


class Draws(NamedTuple):
    """Column c has rows 2c and 2c + 1 of `streams` and of `luck`: for its work, and for its repairs."""

    columns: np.ndarray
    laws: Floats
    streams: np.ndarray
    luck: Floats  # the sums of the draws less their means
    lifetimes: Floats  # each column's work until its next failure; NaN until the first is drawn


def draw_cost(law: Law) -> float:
    """Roughly, in the time of one service by events."""
    is_erlang = law.scv * _MOST_PHASES >= 1 and abs(round(1 / law.scv) * law.scv - 1) < 1e-12
    work = 0.4 if law.shape else 0.01 if not law.scv else 0.04 if is_erlang else 0.2 if law.scv < 1 else 0.5
    return work + 2 * min(law.failures, 1)


@inlined
def _uniform(state: Rows) -> Lanes:
    state[0].value, deviates = uniform_lanes(state[0].value)
    return deviates


@step
def draw_column(draws: Draws, column: int, tile: Floats, steps: int) -> None:
    """The commonest laws are drawn in all lanes at once, and gamma has a loop of its own."""
    law, columns, row = draws.columns[column].law, len(draws.columns), 2 * column
    drawn, state = rows_of(tile, 0, steps * columns), rows_of(draws.streams, row, 1)
    family, scv = draws.laws[max(law, 0) + FAMILY], draws.laws[max(law, 0) + SCV]
    phases = int(1.0 / max(scv, 0.5 / _MOST_PHASES) + 0.5)
    if law < 0:
        for offset in range(steps):
            drawn[offset * columns + column].value = where(_uniform(state) < draws.columns[column].chance, 1.0, 0.0)
    elif family == CONSTANT:
        for offset in range(steps):
            drawn[offset * columns + column].value = 1.0
    elif family == EXPONENTIAL or (family == GAMMA and phases <= _MOST_PHASES and abs(phases * scv - 1.0) < 1e-12):
        for offset in range(steps):
            product = _uniform(state)
            for _ in range(1, phases):
                product *= _uniform(state)
            drawn[offset * columns + column].value = scv * log_ratio(1.0, product).log
    elif family == GAMMA and scv < 1.0:
        shift, spread = gamma_constants(1.0 / scv)
        for offset in range(steps):
            for lane in range(WIDTH):
                time = -1.0
                while time < 0.0:
                    time = gamma_trial(draws.streams, row, lane, normal(draws.streams, row, lane), shift, spread)
                tile[offset, column, lane] = scv * time
    else:
        for offset in range(steps):
            for lane in range(WIDTH):
                tile[offset, column, lane] = draw_work(draws.laws, law, draws.streams, row, lane)


@step
def renew(draws: Draws, column: int, lane: int) -> None:
    rate = draws.laws[draws.columns[column].law + FAILURES_PER_TIME]
    draws.lifetimes[column, lane] = exponential(draws.streams, 2 * column + 1, lane) / rate


@step
def _repair(draws: Draws, column: int, lane: int) -> float:
    """After a lifetime has run out. Work resumes, so further failures in the rest of it are Poisson."""
    law, row = draws.columns[column].law, 2 * column + 1
    rest = -draws.lifetimes[column, lane]
    failures = 1.0 + poisson(draws.streams, row, lane, rest * draws.laws[law + FAILURES_PER_TIME])
    renew(draws, column, lane)
    return draw_repairs(draws.laws, law, draws.streams, row, lane, failures)


@step
def _add_repairs(draws: Draws, column: int, tile: Floats, steps: int) -> None:
    columns, law = len(draws.columns), draws.columns[column].law
    drawn, lifetime = rows_of(tile, 0, steps * columns), rows_of(draws.lifetimes, column, 1)[0]
    luck = rows_of(draws.luck, 2 * column + 1, 1)[0]
    mean = draws.laws[law + FAILURES_PER_TIME] * draws.laws[law + REPAIR]
    for lane in range(WIDTH if np.isnan(draws.lifetimes[column, 0]) else 0):
        renew(draws, column, lane)
    for offset in range(steps):
        lifetime.value -= drawn[offset * columns + column].value
        luck.value -= mean
        failed, lane = lane_bits(lifetime.value < 0.0), 0
        while failed:
            if failed & 1:
                time = _repair(draws, column, lane)
                tile[offset, column, lane] += time
                draws.luck[2 * column + 1, lane] += time
            failed, lane = failed >> 1, lane + 1


@step
def draw_tile(draws: Draws, tile: Floats, first_column: int, steps: int) -> None:
    columns = len(draws.columns)
    drawn, luck = rows_of(tile, 0, steps * columns), rows_of(draws.luck, 0, 2 * columns)
    for column in range(first_column, columns):
        draw_column(draws, column, tile, steps)
        law = draws.columns[column].law
        total, mean = luck[2 * column].value, 1.0 if law >= 0 else draws.columns[column].chance
        for offset in range(steps):
            total += drawn[offset * columns + column].value - mean
        luck[2 * column].value = total
        if law >= 0 and draws.laws[law + FAILURES_PER_TIME] > 0.0:
            _add_repairs(draws, column, tile, steps)
