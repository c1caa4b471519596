"""Anderson mixing of positive unknowns, with shorter steps where they swing.

Each lane has its own history, newest first.
"""

from typing import NamedTuple

from ....kernels.jit import inlined, int64
from ....kernels.lanes import Lanes, at_least, at_most, fma, magnitude, where
from ....kernels.rows import Rows, filled, row_count, table_of

DEPTH = 4
_REGULARISATION = 1 + 1e-8
_REACH = 2.0  # the factor by which mixing may move an unknown from the plain step
_SETBACK = 2.0  # the growth of the residual at which the history is dropped
_SWING = 0.7  # of the last residual; one that turns round and is larger has its step cut
_CUT, _RECOVERY = 0.6, 1.2
_PATIENCE = 25.0  # rounds, after which the steps shrink anyway, since a cycle can be longer than two

# A round changes `value` in place, and sets `weight` so that a weighted change is a relative one of the flows.
_unknowns = table_of("value weight before residual image mixed")
_history = table_of("residual_change image_change")
_numbers = table_of("value")
_progress = table_of("rounds remembered imbalance step")


class Mixer(NamedTuple):
    unknowns: Rows
    history: Rows
    normal: Rows  # the least-squares equations, with their right side as the last column
    progress: Rows
    least_step: float


@inlined
def place_mixer(address: int, count: int, least_step: float, zero: Lanes) -> tuple[Mixer, int]:
    unknowns, end = _unknowns(address, count, zero)
    history, end = _history(end, count * DEPTH, zero)
    normal, end = _numbers(end, int64(DEPTH * (DEPTH + 1)), zero)
    progress, end = _progress(end, int64(1), zero)
    return Mixer(unknowns, history, normal, progress, least_step), end


@inlined
def begin_round(mixer: Mixer) -> None:
    for index in range(row_count(mixer.unknowns)):
        mixer.unknowns[index].before = mixer.unknowns[index].value


@inlined
def end_round(mixer: Mixer) -> None:
    """Record the round and its imbalance, and set the unknowns for the next."""
    progress, normal = mixer.progress[0], mixer.normal
    imbalance = turn = filled(progress, 0.0)
    for index in range(row_count(normal)):
        normal[index].value = 0.0
    for index in range(row_count(mixer.unknowns)):
        unknown, first = mixer.unknowns[index], index * DEPTH
        residual = unknown.value - unknown.before
        for age in range(DEPTH - 1, -1, -1):
            entry, newer, is_known = (
                mixer.history[first + age],
                mixer.history[first + max(age - 1, 0)],
                progress.remembered > age,
            )
            entry.residual_change = where(is_known, newer.residual_change if age else residual - unknown.residual, 0.0)
            entry.image_change = where(is_known, newer.image_change if age else unknown.value - unknown.image, 0.0)
        unknown.weight *= where(
            residual < 0.0, unknown.value / unknown.before, 1.0
        )  # a change is relative to the larger
        imbalance = fma(magnitude(residual), unknown.weight, imbalance)
        turn = fma(residual * unknown.weight, unknown.residual * unknown.weight, turn)
        unknown.residual, unknown.image = residual, unknown.value
        for row in range(DEPTH):
            weighted = mixer.history[first + row].residual_change * unknown.weight * unknown.weight
            for column in range(row, DEPTH + 1):
                other = mixer.history[first + column].residual_change if column < DEPTH else residual
                entry = normal[row * (DEPTH + 1) + column]
                entry.value = fma(weighted, other, entry.value)
    is_useful = (progress.rounds < 2.0) | (imbalance < _SETBACK * progress.imbalance)
    # The first round starts too far away to be worth remembering.
    progress.remembered = where(is_useful, at_most(progress.remembered + 1.0, progress.rounds), 0.0)
    step = progress.step * where((turn < 0.0) & (imbalance > _SWING * progress.imbalance), _CUT, _RECOVERY)
    step = at_most(step, _PATIENCE / progress.rounds)
    progress.step = where(progress.rounds < 2.0, 1.0, at_most(at_least(step, mixer.least_step), 1.0))
    progress.rounds, progress.imbalance = progress.rounds + 1.0, imbalance
    _solve_normal(normal)
    advance, short = filled(progress, 0.0), progress.step - 1.0
    for index in range(row_count(mixer.unknowns)):
        unknown = mixer.unknowns[index]
        mixed = unknown.value = fma(short, unknown.residual, unknown.value)
        for age in range(DEPTH):
            past = mixer.history[index * DEPTH + age]
            mixed -= normal[age * (DEPTH + 1) + DEPTH].value * fma(short, past.residual_change, past.image_change)
        unknown.mixed = at_most(at_least(mixed, unknown.value / _REACH), unknown.value * _REACH)
        advance = fma((unknown.mixed - unknown.before) * unknown.weight, unknown.residual * unknown.weight, advance)
    # While congestion creeps along a line the residual hardly changes, and mixing would undo that progress.
    for index in range(row_count(mixer.unknowns)):
        unknown = mixer.unknowns[index]
        unknown.value = where(is_useful & (advance > 0.0), unknown.mixed, unknown.value)


@inlined
def _solve_normal(normal: Rows) -> None:
    """In place, from the upper triangle. A step that is not known has a row of zeros, and gets no weight."""
    width = DEPTH + 1
    for pivot in range(DEPTH):
        normal[pivot * width + pivot].value *= _REGULARISATION
    for pivot in range(DEPTH):
        diagonal = normal[pivot * width + pivot]
        diagonal.value = where(diagonal.value > 0.0, 1.0 / diagonal.value, 0.0)
        for row in range(pivot + 1, DEPTH):
            factor = normal[pivot * width + row].value * diagonal.value
            for column in range(row, width):
                normal[row * width + column].value -= factor * normal[pivot * width + column].value
    for row in range(DEPTH - 1, -1, -1):
        rest = normal[row * width + DEPTH].value
        for column in range(row + 1, DEPTH):
            rest -= normal[row * width + column].value * normal[column * width + DEPTH].value
        normal[row * width + DEPTH].value = rest * normal[row * width + row].value
